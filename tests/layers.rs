//! The source must agree with docs/architecture.md.

use std::fs;
use std::path::{Path, PathBuf};

fn sources(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

#[test]
fn imports_run_downward() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let diagram = page.split("```").nth(1).unwrap().lines().skip(1);
    let layers: Vec<&str> = diagram.filter_map(|line| line.split_whitespace().next()).collect();
    let depth = |name: &str| layers.iter().position(|layer| *layer == name);
    let mut imports = 0;
    for path in sources(&root.join("src")).into_iter().filter(|path| !path.ends_with("lib.rs")) {
        let own = path.strip_prefix(root.join("src")).unwrap().iter().next().unwrap().to_str().unwrap();
        let own = depth(own.trim_end_matches(".rs")).unwrap_or_else(|| panic!("{own} is not in the diagram"));
        for line in fs::read_to_string(&path).unwrap().lines().filter(|line| !line.trim_start().starts_with("//")) {
            assert!(!line.contains("super::super"), "{path:?} hides an import: {line}");
            for import in line.split("crate::").skip(1) {
                let name = import.split(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap();
                // Only the top layer may use the public names of the crate's root.
                assert!(depth(name).unwrap_or(0) >= own, "{path:?} imports from above: {line}");
                imports += 1;
            }
        }
    }
    assert!(imports > 100);
}

/// Each line of code in `src`, with its path there.
fn lines_of_code() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut lines = Vec::new();
    for path in sources(&root) {
        let text = fs::read_to_string(&path).unwrap();
        let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        lines.extend(code.map(|line| (path.strip_prefix(&root).unwrap().to_owned(), line.to_owned())));
    }
    lines
}

#[test]
fn only_adaptors_know_the_forms() {
    let is_adaptor = |path: &Path| {
        ["model", "ffi/callbacks.rs", "jobs/boundary/homogeneous.rs"].iter().any(|home| path.starts_with(home))
    };
    for (path, line) in lines_of_code().into_iter().filter(|(_, line)| line.contains("Form::")) {
        assert!(is_adaptor(&path), "{path:?} tests a form: {line}");
    }
}

#[test]
fn each_type_is_named_once() {
    let mut homes = std::collections::HashMap::new();
    // A build has only one of the platforms' files.
    let is_built = |path: &Path| path != Path::new("platform/windows.rs");
    for (path, line) in lines_of_code().into_iter().filter(|(path, line)| is_built(path) && !line.starts_with(' ')) {
        let mut words = line.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        if words.any(|word| ["struct", "enum", "trait"].contains(&word)) {
            let earlier = homes.insert(words.next().unwrap().to_owned(), path.clone());
            assert_eq!(earlier, None, "{path:?} uses the name again: {line}");
        }
    }
    assert!(homes.len() > 100);
}
