//! Imports point one way: between crates as the diagram shows, and between the modules of each.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::read_to_string;
use std::path::{Path, PathBuf};

use crate::rig::files;

type Graph = BTreeMap<String, BTreeSet<String>>;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// Each crate's folder by its name, as the workspace lists them.
fn crates() -> BTreeMap<String, PathBuf> {
    let workspace = read_to_string(root().join("Cargo.toml")).unwrap();
    let members = workspace.split("members = [").nth(1).unwrap().split(']').next().unwrap();
    let folders = members.split('"').skip(1).step_by(2).map(|member| root().join(member));
    let name = |folder: &Path| {
        let manifest = read_to_string(folder.join("Cargo.toml")).unwrap();
        manifest.split('"').nth(1).unwrap().to_owned()
    };
    folders.map(|folder| (name(&folder), folder)).collect()
}

#[test]
fn the_diagram_has_an_arrow_for_each_dependency_and_no_other() {
    let (crates, mut used, mut drawn) = (crates(), Graph::new(), Graph::new());
    for (name, folder) in &crates {
        let manifest = read_to_string(folder.join("Cargo.toml")).unwrap();
        let listed =
            manifest.split("\n[dependencies]").nth(1).unwrap().split("\n[").next().unwrap();
        let names = listed.lines().filter_map(|line| line.split([' ', '.']).next());
        for other in names.filter(|other| crates.contains_key(*other)) {
            used.entry(name.clone()).or_default().insert(other.to_owned());
        }
    }
    let page = read_to_string(root().join("docs/architecture.md")).unwrap();
    for (from, to) in page.lines().filter_map(|line| line.trim().split_once(" --> ")) {
        drawn.insert(from.to_owned(), to.split(" & ").map(str::to_owned).collect());
    }
    assert_eq!(drawn, used);
}

#[test]
fn no_modules_import_each_other_in_a_ring() {
    let libraries = crates().into_values().map(|folder| folder.join("src"));
    for source in libraries.chain([root().join("pir-client/src/bin/pir")]) {
        let graph = imports(&source);
        assert!(!graph.is_empty() || source.ends_with("pir-text/src"), "{source:?}");
        assert_eq!(in_rings(graph), Graph::new(), "{source:?}");
    }
}

/// What is left once every module that imports none of the rest, or that none imports, is gone.
fn in_rings(mut graph: Graph) -> Graph {
    loop {
        let before = graph.clone();
        graph.values_mut().for_each(|used| used.retain(|other| before.contains_key(other)));
        graph
            .retain(|name, used| !used.is_empty() && before.values().any(|all| all.contains(name)));
        if graph == before {
            return graph;
        }
    }
}

/// For each module, the modules beside it that it or its children import from.
fn imports(source: &Path) -> Graph {
    let mut modules = BTreeMap::new();
    for file in files(source) {
        let path = file.strip_prefix(source).unwrap().with_extension("");
        let mut module: Vec<_> =
            path.iter().map(|part| part.to_str().unwrap().to_owned()).collect();
        module.pop_if(|last| ["mod", "lib", "main"].contains(&&last[..]));
        let text = read_to_string(&file).unwrap();
        let code = text.split("\nmod tests {").next().unwrap().lines();
        let code = Vec::from_iter(code.filter(|line| !line.trim().starts_with("//"))).join("\n");
        if !path.starts_with("bin") {
            modules.entry(module).or_insert_with(String::new).push_str(&code);
        }
    }
    let mut graph = Graph::new();
    for (module, code) in &modules {
        for path in paths(code, module) {
            let target = home(&path, &modules);
            if let Some(at) = module.iter().zip(&target).position(|(own, other)| own != other) {
                graph.entry(module[..=at].join("::")).or_default().insert(target[..=at].join("::"));
            }
        }
    }
    graph
}

/// Every path into its own crate that `code` names, from the crate's root.
fn paths(code: &str, module: &[String]) -> Vec<Vec<String>> {
    let mut found = Vec::new();
    for (start, depth) in [("crate::", 0), ("super::", module.len().saturating_sub(1))] {
        for (at, _) in code.match_indices(start) {
            expand(&mut &code[at + start.len()..], module[..depth].to_vec(), &mut found);
        }
    }
    found
}

/// Takes `a::{b, c::d}` off the start of `text`.
fn expand(text: &mut &str, mut path: Vec<String>, found: &mut Vec<Vec<String>>) {
    loop {
        if let Some(inside) = text.strip_prefix('{') {
            *text = inside;
            while !text.trim_start().starts_with('}') {
                *text = text.trim_start();
                expand(text, path.clone(), found);
                *text = text.trim_start_matches(|c| c != ',' && c != '}').trim_start_matches(',');
            }
            *text = &text.trim_start()[1..];
            return;
        }
        let rest = text.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
        path.push(text[..text.len() - rest.len()].to_owned());
        *text = rest.trim_start_matches("::");
        if !rest.starts_with("::") {
            return found.push(path);
        }
    }
}

/// The module that defines what `path` names, behind any re-export.
fn home(path: &[String], modules: &BTreeMap<Vec<String>, String>) -> Vec<String> {
    let len = (0..=path.len()).rfind(|&len| modules.contains_key(&path[..len])).unwrap();
    let defines = |line: &str| {
        let words: Vec<_> = line.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
        let is_keyword = |word| ["struct", "enum", "trait", "type", "fn", "const"].contains(&word);
        let name = words.array_windows().find(|[word, _]| is_keyword(word)).map(|[_, name]| *name);
        !line.starts_with(' ') && name.is_some() && name == path.get(len).map(String::as_str)
    };
    let mut below = modules.iter().filter(|(module, _)| module.starts_with(&path[..len]));
    below
        .find(|(_, code)| code.lines().any(defines))
        .map_or(&path[..len], |(module, _)| module)
        .to_vec()
}
