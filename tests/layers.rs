//! Every import must agree with the diagram in docs/architecture.md.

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
